//! API keys. A generated key is 256 random bits, so a plain SHA-256 protects it as well as a slow hash would.

use std::collections::HashMap;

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

#[derive(Clone, Debug)]
pub struct Key {
    pub name: String,
    pub role: Role,
}

#[derive(Clone, Debug, Serialize)]
pub struct KeyListing {
    pub name: String,
    pub role: String,
    pub created_at: String,
    pub revoked_at: Option<String>,
}

pub fn hash(secret: &str) -> Vec<u8> {
    Sha256::digest(secret).to_vec()
}

pub async fn create(connection: &mut PgConnection, name: &str, role: Role) -> Result<String> {
    let secret = format!("rr_{}", hex::encode(rand::random::<[u8; 32]>()));
    let insert = query("INSERT INTO api_keys (name, sha256, role) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING");
    let role = if role == Role::Admin { "admin" } else { "score" };
    if insert.bind(name).bind(hash(&secret)).bind(role).execute(connection).await?.rows_affected() == 0 {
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
        " FROM api_keys ORDER BY created_at"
    );
    let listing = |row: PgRow| {
        Ok(KeyListing {
            name: row.try_get(0)?,
            role: row.try_get(1)?,
            created_at: row.try_get(2)?,
            revoked_at: row.try_get(3)?,
        })
    };
    query(SELECT).fetch_all(connection).await?.into_iter().map(listing).collect()
}

pub async fn by_hash(connection: &mut PgConnection) -> Result<HashMap<Vec<u8>, Option<Key>>> {
    let key = |row: PgRow| {
        let key = Key { name: row.try_get(1)?, role: if row.try_get(2)? { Role::Admin } else { Role::Score } };
        Ok((row.try_get(0)?, row.try_get::<bool, _>(3)?.then_some(key)))
    };
    query("SELECT sha256, name, role = 'admin', revoked_at IS NULL FROM api_keys")
        .fetch_all(connection)
        .await?
        .into_iter()
        .map(key)
        .collect()
}
