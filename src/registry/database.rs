//! Connections, transactions and time limits.
//!
//! There is no pool: writes are rare, and a connection that is dropped on any failure cannot be left hanging. Every
//! statement is unnamed and runs inside a transaction, which is what PgBouncer's transaction mode needs.

use std::time::Duration;

use sqlx::migrate::{MigrateError, Migrator};
use sqlx::postgres::{PgArguments, PgConnectOptions};
use sqlx::query::Query;
use sqlx::{ConnectOptions, Connection, PgConnection, Postgres, Row};
use tokio::sync::Semaphore;

use crate::error::{Class, Code, Error, Result};
use crate::postgres;

const OPERATION_TIMEOUT: Duration = Duration::from_secs(5);
const MIGRATION_TIMEOUT: Duration = Duration::from_secs(120);
const MOST_CONNECTIONS: usize = 8;
const BEGIN_READING: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";

pub struct Database {
    options: PgConnectOptions,
    connections: Semaphore,
}

pub fn unavailable() -> Error {
    let detail =
        "the registry's database is not answering; try again shortly. Repeating a publish or an alias move is safe";
    Error::new(Class::Unavailable, Code::DatabaseUnavailable, detail)
}

/// Callers get a fixed message. The cause, which may name hosts and users, is for the log and the terminal.
impl From<sqlx::Error> for Error {
    fn from(cause: sqlx::Error) -> Self {
        postgres::refusal(&cause).unwrap_or_else(unavailable).caused_by(cause)
    }
}

pub fn query(sql: &'static str) -> Query<'static, Postgres, PgArguments> {
    sqlx::query(sql).persistent(false)
}

pub async fn within<T>(limit: Duration, work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::time::timeout(limit, work)
        .await
        .unwrap_or_else(|_| Err(unavailable().caused_by(format!("no answer within {limit:?}"))))
}

impl Database {
    pub fn new(url: &str) -> Result<Self> {
        let options = postgres::options("DATABASE_URL", url)?;
        Ok(Self { options, connections: Semaphore::new(MOST_CONNECTIONS) })
    }

    pub fn another(&self) -> Self {
        Self { options: self.options.clone(), connections: Semaphore::new(MOST_CONNECTIONS) }
    }

    pub async fn connect(&self) -> Result<PgConnection> {
        within(OPERATION_TIMEOUT, async { Ok(self.options.connect().await?) }).await
    }

    async fn begin(&self, statement: &'static str) -> Result<PgConnection> {
        let mut connection = self.connect().await?;
        sqlx::raw_sql(statement).execute(&mut connection).await?;
        Ok(connection)
    }

    async fn transaction<T>(
        &self,
        begin: &'static str,
        limit: Duration,
        work: impl AsyncFnOnce(&mut PgConnection) -> Result<T>,
    ) -> Result<T> {
        within(limit, async {
            let _turn = self.connections.acquire().await.map_err(Error::internal)?;
            let mut connection = self.begin(begin).await?;
            let outcome = work(&mut connection).await;
            let ended = end(connection, if outcome.is_ok() { "COMMIT" } else { "ROLLBACK" }).await;
            outcome.and_then(|outcome| ended.map(|()| outcome))
        })
        .await
    }

    /// Sees the database as of one instant.
    pub async fn read<T>(&self, work: impl AsyncFnOnce(&mut PgConnection) -> Result<T>) -> Result<T> {
        self.transaction(BEGIN_READING, OPERATION_TIMEOUT, work).await
    }

    /// The same, for loading every live model at once.
    pub async fn read_at_length<T>(&self, work: impl AsyncFnOnce(&mut PgConnection) -> Result<T>) -> Result<T> {
        self.transaction(BEGIN_READING, MIGRATION_TIMEOUT, work).await
    }

    /// A write that no replica needs to hear of.
    pub async fn annotate<T>(&self, work: impl AsyncFnOnce(&mut PgConnection) -> Result<T>) -> Result<T> {
        self.transaction("BEGIN", OPERATION_TIMEOUT, work).await
    }

    /// Runs alone among writers, and is on disk when it returns. A writer that vanishes frees the lock in 10 s.
    pub async fn write<T>(&self, work: impl AsyncFnOnce(&mut PgConnection) -> Result<T>) -> Result<T> {
        const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED;
            SET LOCAL idle_in_transaction_session_timeout = '10s';
            SET LOCAL lock_timeout = '5s';
            SET LOCAL synchronous_commit = on;
            UPDATE registry SET revision = gen_random_uuid()";
        self.transaction(BEGIN, OPERATION_TIMEOUT, work).await
    }

    /// Writes nothing if no migration is due. It takes a transaction's lock in place of the migrator's own, which
    /// belongs to a session.
    pub async fn migrate(&self) -> Result<()> {
        let applied = self.read(applied_migrations).await?;
        let all = sqlx::migrate!();
        let due = all.iter().filter(|migration| !applied.contains(&migration.version));
        let mut migrator = Migrator::with_migrations(due.cloned().collect());
        if migrator.migrations.is_empty() {
            return Ok(());
        }
        migrator.set_locking(false).set_ignore_missing(true);
        let mut connection = self.connect().await?;
        within(MIGRATION_TIMEOUT, async {
            let mut transaction = connection.begin().await?;
            // The migrator names its statements, and a pooled server connection would keep them.
            const LOCK: &str = "SET LOCAL client_min_messages = warning; SELECT pg_advisory_xact_lock(8245928625653314661); DEALLOCATE ALL";
            sqlx::raw_sql(LOCK).execute(&mut *transaction).await?;
            migrator.run_direct(None, &mut *transaction, false).await.map_err(|cause| match cause {
                MigrateError::Execute(cause) | MigrateError::ExecuteMigration(cause, _) => cause.into(),
                other => unavailable().caused_by(other),
            })?;
            sqlx::raw_sql("DEALLOCATE ALL").execute(&mut *transaction).await?;
            transaction.commit().await?;
            Ok(connection.close().await?)
        })
        .await
    }
}

async fn end(mut connection: PgConnection, statement: &'static str) -> Result<()> {
    let ended = sqlx::raw_sql(statement).execute(&mut connection).await;
    // The transaction has ended, however the goodbye goes.
    drop(connection.close().await);
    Ok(ended.map(drop)?)
}

pub async fn has_table(connection: &mut PgConnection, name: &str) -> Result<bool> {
    Ok(query("SELECT to_regclass($1) IS NOT NULL").bind(name).fetch_one(connection).await?.try_get(0)?)
}

async fn applied_migrations(connection: &mut PgConnection) -> Result<Vec<i64>> {
    if !has_table(connection, "_sqlx_migrations").await? {
        return Ok(vec![]);
    }
    let rows = query("SELECT version FROM _sqlx_migrations").fetch_all(&mut *connection).await?;
    if !rows.is_empty() && !has_table(connection, "model_versions").await? {
        let detail = "this database holds another application's migrations; give the registry a database of its own";
        return Err(Error::new(Class::Unavailable, Code::DatabaseRefused, detail));
    }
    rows.iter().map(|row| Ok(row.try_get(0)?)).collect()
}

/// A timestamp column as RFC 3339 text.
macro_rules! utc {
    ($column:literal) => {
        concat!("to_char(", $column, " AT TIME ZONE 'UTC', 'YYYY-MM-DD\"T\"HH24:MI:SS.MS\"Z\"')")
    };
}
pub(super) use utc;

#[cfg(test)]
mod tests {
    /// Cargo does not notice a new file by itself. Touch this one to build it in.
    #[test]
    fn every_migration_file_is_built_in() {
        let folder = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/migrations")).unwrap();
        assert_eq!(folder.count(), sqlx::migrate!().iter().count());
    }
}
