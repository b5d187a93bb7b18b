//! A month's scores into a table. They replace that month's rows in one transaction.

use std::io::Write;

use sqlx::postgres::PgCopyIn;
use sqlx::{AssertSqlSafe, PgConnection, Row};
use tokio::runtime::Runtime;

use super::{Session, failure};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, quoted};
use crate::score::write::Tally;
use crate::score::write::labels::MONTH;
use crate::table::output::ColumnType;

/// Postgres cuts a longer name short.
const LONGEST_NAME: usize = 63;

pub struct ScoreTable {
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

impl ScoreTable {
    /// `name` may be `schema.table`. Case counts in it.
    pub fn connect(url: &str, name: &str) -> Result<Self> {
        let name = name.splitn(2, '.').map(identifier).collect::<Result<Vec<_>>>()?.join(".");
        Ok(Self { session: Session::open(url)?, name })
    }

    /// `write` gives CSV with a header. Until it has succeeded, readers see the month as it was.
    pub fn replace(
        self,
        month: YearMonth,
        columns: &[(String, ColumnType)],
        write: impl FnOnce(&mut dyn Write) -> Result<Tally>,
    ) -> Result<Tally> {
        let Self { session: Session { mut connection, runtime }, name } = self;
        runtime.block_on(make_room(&mut connection, &name, columns))?;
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

/// Makes the table, or the columns that it lacks. It commits at once, as that locks readers out.
async fn make_room(connection: &mut PgConnection, table: &str, columns: &[(String, ColumnType)]) -> Result<()> {
    const SELECT: &str =
        "SELECT attname::text FROM pg_attribute WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped";
    let present: Vec<String> =
        sqlx::query_scalar(SELECT).persistent(false).bind(table).fetch_all(&mut *connection).await.map_err(failure)?;
    let lacking = columns.iter().filter(|(name, _)| !present.contains(name));
    let definitions = lacking
        .map(|(name, kind)| Ok(format!("{} {}", identifier(name)?, sql_type(*kind))))
        .collect::<Result<Vec<_>>>()?;
    if present.is_empty() {
        return execute(
            connection,
            format!("CREATE TABLE {table} ({}); CREATE INDEX ON {table} ({MONTH})", definitions.join(", ")),
        )
        .await;
    }
    if !present.iter().any(|name| name == "model_digest") {
        return Err(Error::invalid(
            Code::InvalidOption,
            format!("{table} is not a table of scores, and a run would delete its rows; name another"),
        ));
    }
    if definitions.is_empty() {
        return Ok(());
    }
    execute(connection, format!("ALTER TABLE {table} ADD COLUMN {}", definitions.join(", ADD COLUMN "))).await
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
