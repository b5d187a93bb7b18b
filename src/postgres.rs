//! Connecting to Postgres, for the registry and for a lender's own tables.

use sqlx::ConnectOptions;
use sqlx::postgres::{PgConnectOptions, PgSslMode};

use crate::error::{Class, Code, Error, Result, choices, quoted};
use crate::names::are_near;

const TLS_OPTIONS: [&str; 4] = ["sslmode", "sslrootcert", "sslcert", "sslkey"];
const OTHER_SPELLINGS: [&str; 5] = ["ssl-mode", "ssl-root-cert", "ssl-ca", "ssl-cert", "ssl-key"];

/// `setting` names where the URL came from. No message repeats a value, as it may be a password.
pub fn options(setting: &str, url: &str) -> Result<PgConnectOptions> {
    let invalid = |detail: String| Error::invalid(Code::InvalidOption, format!("{setting} {detail}"));
    let query = url.split_once('?').map_or("", |(_, query)| query);
    let mut has_authority = std::env::var_os("PGSSLROOTCERT").is_some();
    for (name, value) in form_urlencoded::parse(query.as_bytes()) {
        has_authority |= ["sslrootcert", "ssl-root-cert", "ssl-ca"].contains(&&*name);
        if ["sslrootcert", "sslcert", "sslkey"].contains(&&*name)
            && !value.starts_with("-----")
            && !std::path::Path::new(&*value).is_file()
        {
            return Err(invalid(format!("names a file as {name} that is not there; correct its path")));
        }
        if asks_for_security(&name, &value) && !TLS_OPTIONS.contains(&&*name) && !OTHER_SPELLINGS.contains(&&*name) {
            return Err(invalid(format!(
                "has the option {}, which is not offered, so the connection would be less safe than it asks; {}",
                quoted(&name),
                choices(&name, TLS_OPTIONS)
            )));
        }
    }
    let is_postgres = url.starts_with("postgres://") || url.starts_with("postgresql://");
    let malformed = || {
        invalid("is not a Postgres URL; write it like postgres://user:password@host:5432/database?sslmode=verify-full, with special characters percent-encoded".into())
    };
    let mut options: PgConnectOptions = url.parse().ok().filter(|_| is_postgres).ok_or_else(malformed)?;
    // As in libpq, naming an authority has the certificate checked against it.
    if has_authority && matches!(options.get_ssl_mode(), PgSslMode::Require) {
        options = options.ssl_mode(PgSslMode::VerifyCa);
    }
    // PgBouncer refuses `extra_float_digits` at start-up.
    Ok(options.application_name("rollrate").extra_float_digits(None).disable_statement_logging())
}

fn asks_for_security(name: &str, value: &str) -> bool {
    let name = name.to_lowercase();
    let is_demand = ["channel_binding", "gssencmode"].contains(&name.as_str()) && value == "require";
    is_demand || ["ssl", "tls", "require", "cert"].iter().any(|word| name.contains(word)) || are_near(&name, "sslmode")
}

/// The cure, for a failure that trying again will not mend.
pub fn refusal(cause: &sqlx::Error) -> Option<Error> {
    let cure = match cause {
        sqlx::Error::Database(answer) => match answer.code()?.as_ref() {
            "28000" | "28P01" => "the role or its password; check them, and the server's pg_hba.conf",
            "3D000" => "the database's name; create it, or correct the URL",
            "42501" => "this for want of a privilege; use a role that has it",
            "25006" => {
                return Some(Error::new(
                    Class::Conflict,
                    Code::ReadOnly,
                    "this database is read-only, as a standby is; write to the primary",
                ));
            }
            "42P01" | "42703" => {
                "a statement, as a table or column is not there; check that the URL names the right database"
            }
            _ => return None,
        },
        sqlx::Error::Tls(_) => return Some(untrusted()),
        sqlx::Error::Io(cause) if matches!(cause.kind(), std::io::ErrorKind::InvalidData) => return Some(untrusted()),
        _ => return None,
    };
    Some(Error::new(Class::Unavailable, Code::DatabaseRefused, format!("Postgres refuses {cure}")))
}

fn untrusted() -> Error {
    Error::new(
        Class::Unavailable,
        Code::DatabaseRefused,
        "no trusted TLS connection to Postgres can be made; check sslmode, sslrootcert and the server's certificate",
    )
}
