//! Connections, transactions and time limits.
//!
//! There is no pool: writes are rare, and a connection that is dropped on any failure cannot be left hanging. Every
//! statement is unnamed and runs inside a transaction, which is what PgBouncer's transaction mode needs.

use std::time::Duration;

use sqlx::postgres::{PgArguments, PgConnectOptions};
use sqlx::query::Query;
use sqlx::{ConnectOptions, Connection, PgConnection, Postgres};
use tokio::sync::Semaphore;

use crate::error::{Class, Code, Error, Result};

const OPERATION_TIMEOUT: Duration = Duration::from_secs(5);
const MIGRATION_TIMEOUT: Duration = Duration::from_secs(120);
const MOST_CONNECTIONS: usize = 8;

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
        unavailable().caused_by(cause)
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
        // The parser's own message could repeat the password.
        let malformed = || {
            Error::invalid(
                Code::InvalidOption,
                "DATABASE_URL is not a Postgres URL; write it like postgres://user:password@host:5432/database, with special characters percent-encoded",
            )
        };
        let is_postgres = url.starts_with("postgres://") || url.starts_with("postgresql://");
        let options: PgConnectOptions = url.parse().ok().filter(|_| is_postgres).ok_or_else(malformed)?;
        // PgBouncer refuses `extra_float_digits` at start-up.
        let options = options.application_name("rollrate").extra_float_digits(None).disable_statement_logging();
        Ok(Self { options, connections: Semaphore::new(MOST_CONNECTIONS) })
    }

    pub fn another(&self) -> Self {
        Self { options: self.options.clone(), connections: Semaphore::new(MOST_CONNECTIONS) }
    }

    pub async fn connect(&self) -> Result<PgConnection> {
        within(OPERATION_TIMEOUT, async { Ok(self.options.connect().await?) }).await
    }

    async fn transaction<T>(
        &self,
        begin: &'static str,
        work: impl AsyncFnOnce(&mut PgConnection) -> Result<T>,
    ) -> Result<T> {
        within(OPERATION_TIMEOUT, async {
            let _turn = self.connections.acquire().await.map_err(Error::internal)?;
            let mut connection = self.connect().await?;
            sqlx::raw_sql(begin).execute(&mut connection).await?;
            let outcome = work(&mut connection).await;
            let ended =
                sqlx::raw_sql(if outcome.is_ok() { "COMMIT" } else { "ROLLBACK" }).execute(&mut connection).await;
            // The transaction has ended, however the goodbye goes.
            drop(connection.close().await);
            outcome.and_then(|outcome| Ok(ended.map(|_| outcome)?))
        })
        .await
    }

    /// Sees the database as of one instant.
    pub async fn read<T>(&self, work: impl AsyncFnOnce(&mut PgConnection) -> Result<T>) -> Result<T> {
        self.transaction("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY", work).await
    }

    /// Runs alone among writers, and is on disk when it returns. A writer that vanishes frees the lock in 10 s.
    pub async fn write<T>(&self, work: impl AsyncFnOnce(&mut PgConnection) -> Result<T>) -> Result<T> {
        const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED;
            SET LOCAL idle_in_transaction_session_timeout = '10s';
            SET LOCAL lock_timeout = '5s';
            SET LOCAL synchronous_commit = on;
            UPDATE registry SET revision = gen_random_uuid()";
        self.transaction(BEGIN, work).await
    }

    /// Takes a transaction's lock in place of the migrator's own, which belongs to a session.
    pub async fn migrate(&self) -> Result<()> {
        let mut migrator = sqlx::migrate!();
        // An older replica may restart while a newer one has already migrated.
        migrator.set_locking(false).set_ignore_missing(true);
        let mut connection = self.connect().await?;
        within(MIGRATION_TIMEOUT, async {
            let mut transaction = connection.begin().await?;
            // The migrator names its statements, and a pooled server connection would keep them.
            const LOCK: &str = "SET LOCAL client_min_messages = warning; SELECT pg_advisory_xact_lock(8245928625653314661); DEALLOCATE ALL";
            sqlx::raw_sql(LOCK).execute(&mut *transaction).await?;
            migrator.run_direct(None, &mut *transaction, false).await.map_err(|cause| unavailable().caused_by(cause))?;
            sqlx::raw_sql("DEALLOCATE ALL").execute(&mut *transaction).await?;
            transaction.commit().await?;
            Ok(connection.close().await?)
        })
        .await
    }
}

/// A timestamp column as RFC 3339 text.
macro_rules! utc {
    ($column:literal) => {
        concat!("to_char(", $column, " AT TIME ZONE 'UTC', 'YYYY-MM-DD\"T\"HH24:MI:SS.MS\"Z\"')")
    };
}
pub(super) use utc;
