//! A lender's own Postgres: statements from a query, and scores into a table, both streamed with COPY.
//!
//! It is apart from the registry, and has a setting of its own. Each stream has its own connection.

mod dates;
mod query;
mod scores;

use sqlx::{ConnectOptions, PgConnection};
use tokio::runtime::Runtime;

pub use scores::MonthlyTable;

use crate::error::{Class, Code, Error, Result};
use crate::postgres;
use crate::statements::Files;

const URL_SETTING: &str = "ROLLRATE_DATA_URL";
const CONNECT_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(30);

/// With a query, its rows stand in for the files of statements.
pub fn with_query(files: Files, query: Option<&String>) -> Files {
    let Some(query) = query.cloned() else { return files };
    files.with_opener("the query", move |options, expected| query::open_query(&query, options, expected))
}

/// A connection for code that blocks.
struct Session {
    connection: PgConnection,
    runtime: Runtime,
}

impl Session {
    fn open() -> Result<Self> {
        let unset = format!(
            "set {URL_SETTING} to the database that holds the statements and scores, like postgres://user:password@host/database"
        );
        let url = std::env::var(URL_SETTING).ok().filter(|url| !url.is_empty());
        let options = postgres::options(URL_SETTING, &url.ok_or_else(|| Error::invalid(Code::InvalidOption, unset))?)?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let connected = runtime.block_on(async { tokio::time::timeout(CONNECT_TIMEOUT, options.connect()).await });
        Ok(Self { connection: connected.unwrap_or(Err(sqlx::Error::PoolTimedOut)).map_err(failure)?, runtime })
    }
}

/// Text as a constant of SQL. Nothing here is prepared, since a pooler may move a statement's steps between connections.
fn literal(text: &str) -> String {
    format!("E'{}'", text.replace('\\', "\\\\").replace('\'', "''"))
}

/// The user is at a terminal and wrote the query, so Postgres's own words are shown.
fn failure(cause: sqlx::Error) -> Error {
    match cause.as_database_error() {
        Some(answer) => {
            Error::invalid(Code::DatabaseRefused, format!("Postgres at {URL_SETTING} says: {}", answer.message()))
        }
        None => {
            let lost = || {
                Error::new(
                    Class::Unavailable,
                    Code::DatabaseUnavailable,
                    format!("Postgres at {URL_SETTING} is not answering; run this again"),
                )
            };
            postgres::refusal(&cause).unwrap_or_else(lost).caused_by(cause)
        }
    }
}
