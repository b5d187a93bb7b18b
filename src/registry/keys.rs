//! API keys. A generated key is 256 random bits, so a plain SHA-256 protects it as well as a slow hash would.
//!
//! The later columns are read through `to_jsonb`, which also works on a database that has yet to be migrated.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, SystemTime};

use serde::Serialize;
use sha2::{Digest, Sha256};
use sqlx::postgres::PgRow;
use sqlx::{PgConnection, Row};

use super::database::{query, utc};
use crate::error::{Class, Code, Error, Result, quoted};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Score,
    Admin,
}

#[derive(Debug)]
pub struct Key {
    pub name: Arc<str>,
    pub role: Role,
    pub(super) expires_at: Option<SystemTime>,
    /// Since its last use was recorded.
    pub(super) was_used: AtomicBool,
}

impl Key {
    pub(super) fn new(name: &str, role: Role) -> Self {
        Self { name: name.into(), role, expires_at: None, was_used: AtomicBool::new(false) }
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct KeyListing {
    pub name: String,
    pub role: String,
    pub created_at: String,
    pub revoked_at: Option<String>,
    pub expires_at: Option<String>,
    pub last_used_at: Option<String>,
}

pub fn hash(secret: &str) -> Vec<u8> {
    Sha256::digest(secret).to_vec()
}

pub async fn create(
    connection: &mut PgConnection,
    name: &str,
    role: Role,
    lifetime: Option<Duration>,
) -> Result<String> {
    let secret = format!("rr_{}", hex::encode(rand::random::<[u8; 32]>()));
    let insert = query(
        "INSERT INTO api_keys (name, sha256, role, expires_at) VALUES ($1, $2, $3, clock_timestamp() + make_interval(secs => $4)) ON CONFLICT DO NOTHING",
    );
    let role = if role == Role::Admin { "admin" } else { "score" };
    if insert
        .bind(name)
        .bind(hash(&secret))
        .bind(role)
        .bind(lifetime.map(|lifetime| lifetime.as_secs_f64()))
        .execute(connection)
        .await?
        .rows_affected()
        == 0
    {
        let detail = format!(
            "there is or was a key named {}; choose another name, so that the history stays clear",
            quoted(name)
        );
        return Err(Error::new(Class::Conflict, Code::NameTaken, detail));
    }
    Ok(secret)
}

/// A new value retires the one before it. A value that was revoked stays revoked.
pub async fn store_from_environment(connection: &mut PgConnection, secret: &str) -> Result<()> {
    const INSERT: &str = "INSERT INTO api_keys (name, sha256, role, from_environment)
        SELECT 'environment:' || count(*) + 1, $1, 'admin', true FROM api_keys WHERE from_environment ON CONFLICT DO NOTHING";
    if query(INSERT).bind(hash(secret)).execute(&mut *connection).await?.rows_affected() == 1 {
        const RETIRE: &str = "UPDATE api_keys SET revoked_at = clock_timestamp() WHERE from_environment AND revoked_at IS NULL AND sha256 <> $1";
        query(RETIRE).bind(hash(secret)).execute(connection).await?;
    }
    Ok(())
}

pub async fn revoke(connection: &mut PgConnection, name: &str) -> Result<()> {
    let update = query("UPDATE api_keys SET revoked_at = coalesce(revoked_at, clock_timestamp()) WHERE name = $1");
    if update.bind(name).execute(connection).await?.rows_affected() == 0 {
        // The name is not repeated, in case the key itself was pasted in its place.
        return Err(Error::new(
            Class::NotFound,
            Code::UnknownKey,
            "no key has that name; `rollrate keys list` shows the names",
        ));
    }
    Ok(())
}

pub async fn list(connection: &mut PgConnection) -> Result<Vec<KeyListing>> {
    const SELECT: &str = concat!(
        "SELECT name, role, ",
        utc!("created_at"),
        ", ",
        utc!("revoked_at"),
        ", ",
        utc!("(to_jsonb(api_keys) ->> 'expires_at')::timestamptz"),
        ", ",
        utc!("(to_jsonb(api_keys) ->> 'last_used_at')::timestamptz"),
        " FROM api_keys ORDER BY created_at"
    );
    let listing = |row: PgRow| {
        Ok(KeyListing {
            name: row.try_get(0)?,
            role: row.try_get(1)?,
            created_at: row.try_get(2)?,
            revoked_at: row.try_get(3)?,
            expires_at: row.try_get(4)?,
            last_used_at: row.try_get(5)?,
        })
    };
    query(SELECT).fetch_all(connection).await?.into_iter().map(listing).collect()
}

pub async fn by_hash(connection: &mut PgConnection) -> Result<HashMap<Vec<u8>, Option<Key>>> {
    let key = |row: PgRow| {
        let role = if row.try_get(2)? { Role::Admin } else { Role::Score };
        let expires_at = row
            .try_get::<Option<f64>, _>(4)?
            .map(|seconds| SystemTime::UNIX_EPOCH + Duration::try_from_secs_f64(seconds).unwrap_or_default());
        let key = Key { expires_at, ..Key::new(row.try_get(1)?, role) };
        Ok((row.try_get(0)?, row.try_get::<bool, _>(3)?.then_some(key)))
    };
    query(
        "SELECT sha256, name, role = 'admin', revoked_at IS NULL,
        extract(epoch FROM (to_jsonb(api_keys) ->> 'expires_at')::timestamptz)::float8 FROM api_keys",
    )
    .fetch_all(connection)
    .await?
    .into_iter()
    .map(key)
    .collect()
}

pub async fn record_uses(connection: &mut PgConnection, names: &[String]) -> Result<()> {
    query("UPDATE api_keys SET last_used_at = clock_timestamp() WHERE name = ANY($1)")
        .bind(names)
        .execute(connection)
        .await?;
    Ok(())
}
