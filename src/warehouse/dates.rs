//! The time zone and the order of day and month that psql would have.
//!
//! The driver sets UTC and month-first on each connection, which hides the server's own settings. So they are looked up.

use sqlx::{AssertSqlSafe, PgConnection, Row};

use super::literal;
use crate::table::Notices;

/// The role's or the database's setting, the most specific first.
const OF_ROLE: &str = "SELECT substr(entry, strpos(entry, '=') + 1) FROM pg_db_role_setting, unnest(setconfig) entry
    WHERE setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
    AND setrole IN (0, (SELECT oid FROM pg_roles WHERE rolname = session_user))
    AND lower(split_part(entry, '=', 1)) = {name} ORDER BY setrole DESC, setdatabase DESC LIMIT 1";
const OF_SERVER: &str = "SELECT setting FROM pg_file_settings WHERE lower(name) = {name} ORDER BY seqno DESC LIMIT 1";
const MAY_READ_SERVERS: &str = "SELECT (has_table_privilege('pg_file_settings', 'SELECT')
    AND has_function_privilege('pg_show_all_file_settings()', 'EXECUTE'))::text";

async fn first_value(connection: &mut PgConnection, sql: &str, name: &str) -> sqlx::Result<Option<String>> {
    let rows = sqlx::raw_sql(AssertSqlSafe(sql.replace("{name}", &literal(name)))).fetch_all(connection).await?;
    rows.first().map(|row| row.try_get(0)).transpose()
}

/// Sets them for the transaction that is under way, and gives the zone.
pub async fn adopt(connection: &mut PgConnection, query: &str, notices: &Notices) -> sqlx::Result<String> {
    let sees_server = first_value(connection, MAY_READ_SERVERS, "").await?.is_some_and(|answer| answer == "true");
    let mut found = Vec::new();
    for (name, variable) in [("timezone", "PGTZ"), ("datestyle", "PGDATESTYLE")] {
        let mut value = std::env::var(variable).ok().filter(|value| !value.is_empty());
        for sql in [OF_ROLE].into_iter().chain(sees_server.then_some(OF_SERVER)) {
            if value.is_none() {
                value = first_value(connection, sql, name).await?;
            }
        }
        found.push(value);
    }
    let (style, stated_zone) = (found.pop().flatten(), found.pop().flatten());
    // A new cluster logs in its own zone.
    let logged_zone = first_value(connection, "SELECT current_setting('log_timezone')", "").await?;
    let zone = stated_zone.clone().or(logged_zone).unwrap_or("UTC".into());
    if !sees_server && stated_zone.is_none() {
        notices.add(format!(
            "this role cannot see the server's time zone, so that of its log is taken, {zone}; to settle it, set PGTZ"
        ));
    }
    if !sees_server && style.is_none() && has_slashed_date(query) {
        notices.doubt("this role cannot see the server's DateStyle, so a date like 01/04/2026 in the query is read month first; write it like 2026-04-01, or set PGDATESTYLE".into());
    }
    // The second setting keeps the order of day and month, and has dates printed year first.
    let settings = format!(
        "SELECT set_config('timezone', {}, true), set_config('datestyle', {}, true); SET LOCAL datestyle = ISO",
        literal(&zone),
        literal(style.as_deref().unwrap_or("ISO"))
    );
    sqlx::raw_sql(AssertSqlSafe(settings)).execute(connection).await.map(|_| zone)
}

fn has_slashed_date(query: &str) -> bool {
    let is_date = |text: &str| {
        let parts: Vec<&str> = text.split(' ').next().unwrap_or_default().split(['/', '-', '.']).collect();
        parts.len() == 3 && parts[0].len() <= 2 && parts.iter().all(|part| part.parse::<u16>().is_ok())
    };
    query.split('\'').any(is_date)
}
