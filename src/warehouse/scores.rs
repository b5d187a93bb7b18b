//! A month's scores into a table. They replace that month's rows in one transaction.

use std::io::Write;

use sqlx::postgres::PgCopyIn;
use sqlx::{AssertSqlSafe, PgConnection, Row};
use tokio::runtime::Runtime;

use super::{Session, failure, literal};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, quoted};
use crate::score::write::Tally;
use crate::score::write::labels::MONTH;
use crate::table::output::ColumnType;

/// Postgres cuts a longer name short.
const LONGEST_NAME: usize = 63;
const IDENTITY: &str = "REPLICA IDENTITY FULL";

pub struct MonthlyTable {
    session: Session,
    /// Quoted, with its schema if it was given one.
    name: String,
}

fn identifier(name: &str) -> Result<String> {
    if name.is_empty() || name.len() > LONGEST_NAME {
        return Err(Error::invalid(
            Code::InvalidOption,
            format!("{} cannot be a name in Postgres, which takes 1 to {LONGEST_NAME} bytes; shorten it", quoted(name)),
        ));
    }
    Ok(format!("\"{}\"", name.replace('"', "\"\"")))
}

fn sql_type(kind: ColumnType) -> &'static str {
    match kind {
        ColumnType::Text => "text",
        ColumnType::Integer => "integer",
        ColumnType::Number => "double precision",
    }
}

impl MonthlyTable {
    /// `name` may be `schema.table`. Case counts in it.
    pub fn connect(name: &str) -> Result<Self> {
        let name = name.splitn(2, '.').map(identifier).collect::<Result<Vec<_>>>()?.join(".");
        Ok(Self { session: Session::open()?, name })
    }

    /// `write` gives CSV with a header. Until it has succeeded, readers see the month as it was. The column `mark` tells
    /// this command's tables from others.
    pub fn replace(
        self,
        month: YearMonth,
        columns: &[(String, ColumnType)],
        mark: &str,
        write: impl FnOnce(&mut dyn Write) -> Result<Tally>,
    ) -> Result<Tally> {
        let Self { session: Session { mut connection, runtime }, name } = self;
        runtime.block_on(make_room(&mut connection, &name, columns, mark))?;
        let listed = columns.iter().map(|(name, _)| identifier(name)).collect::<Result<Vec<_>>>()?.join(", ");
        // The lock lets readers in, and keeps a second run from adding its rows to this one's.
        let begin =
            format!("BEGIN; LOCK {name} IN SHARE UPDATE EXCLUSIVE MODE; DELETE FROM {name} WHERE {MONTH} = '{month}'");
        runtime.block_on(execute(&mut connection, begin))?;
        let (tally, written) =
            copy(&mut connection, &runtime, &format!("COPY {name} ({listed}) FROM STDIN (FORMAT csv, HEADER)"), write)?;
        let count = format!("SELECT count(*) FROM {name} WHERE {MONTH} = '{month}'");
        let of_month: i64 = runtime
            .block_on(sqlx::raw_sql(AssertSqlSafe(count)).fetch_one(&mut connection))
            .and_then(|row| row.try_get(0))
            .map_err(failure)?;
        if of_month as u64 != written {
            return Err(Error::invalid(
                Code::InvalidMonth,
                format!(
                    "some accounts give another `as_of` than {month}, so the table is unchanged; score one month at a time"
                ),
            ));
        }
        if tally.scored == 0 {
            return Err(Error::invalid(
                Code::NoRows,
                format!(
                    "no account was scored and {} failed, so the table is unchanged; run without --table to see why",
                    tally.failed
                ),
            ));
        }
        runtime.block_on(execute(&mut connection, "COMMIT".into())).map(|()| tally)
    }
}

/// With the number of rows that Postgres took.
fn copy(
    connection: &mut PgConnection,
    runtime: &Runtime,
    sql: &str,
    write: impl FnOnce(&mut dyn Write) -> Result<Tally>,
) -> Result<(Tally, u64)> {
    let mut rows = CopyWriter { copy: runtime.block_on(connection.copy_in_raw(sql)).map_err(failure)?, runtime };
    let tally = write(&mut rows)?;
    Ok((tally, runtime.block_on(rows.copy.finish()).map_err(failure)?))
}

/// Every name in `sql` has passed through [`identifier`].
async fn execute(connection: &mut PgConnection, sql: String) -> Result<()> {
    sqlx::raw_sql(AssertSqlSafe(sql)).execute(connection).await.map(drop).map_err(failure)
}

/// Makes the table, or the columns that it lacks. One that exists must have the column `mark`.
async fn make_room(
    connection: &mut PgConnection,
    table: &str,
    columns: &[(String, ColumnType)],
    mark: &str,
) -> Result<()> {
    let select = format!(
        "SELECT attname::text, relreplident = 'd' AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = attrelid AND indisprimary)
            AND pg_has_role(relowner, 'USAGE') AND EXISTS (SELECT FROM pg_publication)
        FROM pg_attribute JOIN pg_class ON pg_class.oid = attrelid WHERE attrelid = to_regclass({}) AND attnum > 0 AND NOT attisdropped",
        literal(table)
    );
    let rows = sqlx::raw_sql(AssertSqlSafe(select)).fetch_all(&mut *connection).await.map_err(failure)?;
    let present: Vec<String> = rows.iter().map(|row| row.try_get(0)).collect::<Result<_, _>>().map_err(failure)?;
    // A table that is published cannot have rows deleted until it says how to identify them.
    let lacks_identity = rows.first().is_some_and(|row| row.try_get(1).unwrap_or(false));
    let lacking = columns.iter().filter(|(name, _)| !present.contains(name));
    let definitions = lacking
        .map(|(name, kind)| Ok(format!("{} {}", identifier(name)?, sql_type(*kind))))
        .collect::<Result<Vec<_>>>()?;
    if present.is_empty() {
        let create = format!("CREATE TABLE {table} ({})", definitions.join(", "));
        return execute(
            connection,
            format!("{create}; ALTER TABLE {table} {IDENTITY}; CREATE INDEX ON {table} ({MONTH})"),
        )
        .await;
    }
    if !["model_digest", mark].iter().all(|wanted| present.iter().any(|name| name == wanted)) {
        return Err(Error::invalid(
            Code::InvalidOption,
            format!(
                "{table} is not a table of scores from this command, and a run would delete its rows; name another"
            ),
        ));
    }
    let added = definitions.iter().map(|definition| format!("ADD COLUMN IF NOT EXISTS {definition}"));
    let changes: Vec<String> = added.chain(lacks_identity.then(|| IDENTITY.into())).collect();
    if changes.is_empty() { Ok(()) } else { alter(connection, table, &changes.join(", ")).await }
}

/// While a change waits for its lock, all new readers wait behind it. So it waits briefly, and tries again.
async fn alter(connection: &mut PgConnection, table: &str, changes: &str) -> Result<()> {
    const ATTEMPTS: u32 = 20;
    const LOCK_NOT_AVAILABLE: &str = "55P03";
    for _ in 0..ATTEMPTS {
        let sql = format!("SET LOCAL lock_timeout = '1s'; ALTER TABLE {table} {changes}");
        match sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut *connection).await {
            Err(sqlx::Error::Database(answer)) if answer.code().as_deref() == Some(LOCK_NOT_AVAILABLE) => {
                tokio::time::sleep(std::time::Duration::from_secs(2)).await
            }
            outcome => return outcome.map(drop).map_err(failure),
        }
    }
    let detail = format!(
        "{table} needs a new column, and a reader has held it for a minute, so it is unchanged; run this again when that ends"
    );
    Err(Error::invalid(Code::DatabaseRefused, detail))
}

struct CopyWriter<'a> {
    copy: PgCopyIn<&'a mut PgConnection>,
    runtime: &'a Runtime,
}

impl Write for CopyWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.runtime
            .block_on(self.copy.send(bytes))
            .map(|_| bytes.len())
            .map_err(|cause| std::io::Error::other(failure(cause)))
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}
