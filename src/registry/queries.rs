//! The SQL for models and scenarios.

use serde::Serialize;
use sqlx::postgres::PgRow;
use sqlx::{PgConnection, Row};
use utoipa::ToSchema;

use super::catalog::{Catalog, LIVE, Listing};
use super::database::{query, utc};
use super::{Author, Published, keys};
use crate::error::Result;
use crate::model::Model;

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Event {
    /// UTC.
    pub at: String,
    /// The key's name, or the user of the command line.
    pub actor: String,
    /// How the change came: `http`, or the command and its file.
    pub source: String,
    /// `publish`, `move_alias` or `remove_alias`.
    pub action: String,
    pub version: i32,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub alias: Option<String>,
    /// Where the alias pointed before.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub previous_version: Option<i32>,
}

/// One round trip, and so a transaction of its own.
pub async fn revision(connection: &mut PgConnection) -> Result<String> {
    Ok(sqlx::raw_sql("SELECT revision::text FROM registry").fetch_one(connection).await?.try_get(0)?)
}

/// Everything but the contents of versions.
pub async fn catalog(connection: &mut PgConnection) -> Result<Catalog> {
    const MODELS: &str = concat!(
        "SELECT name, version, digest, kind, ",
        utc!("published_at"),
        ", published_by FROM model_versions ORDER BY version"
    );
    const SCENARIOS: &str = concat!(
        "SELECT name, version, digest, NULL::text, ",
        utc!("published_at"),
        ", published_by FROM scenario_versions ORDER BY version"
    );
    let mut catalog =
        Catalog { revision: revision(connection).await?, keys: keys::by_hash(connection).await?, ..Catalog::default() };
    for (sql, entries) in [(MODELS, &mut catalog.models), (SCENARIOS, &mut catalog.scenarios)] {
        for row in query(sql).fetch_all(&mut *connection).await? {
            let listing = Listing {
                version: row.try_get(1)?,
                digest: row.try_get(2)?,
                kind: row.try_get(3)?,
                published_at: row.try_get(4)?,
                published_by: row.try_get(5)?,
            };
            entries.entry(row.try_get(0)?).or_default().versions.push(listing);
        }
    }
    for row in query("SELECT name, alias, version FROM model_aliases").fetch_all(connection).await? {
        catalog.models.entry(row.try_get(0)?).or_default().aliases.insert(row.try_get(1)?, row.try_get(2)?);
    }
    Ok(catalog)
}

pub async fn publish_model(
    connection: &mut PgConnection,
    name: &str,
    model: &Model,
    author: &Author,
) -> Result<Published> {
    let digest = &model.document.digest;
    let published = |version, created| Published {
        name: name.to_owned(),
        version,
        digest: digest.clone(),
        created,
        breaks: vec![],
    };
    let same = query("SELECT version FROM model_versions WHERE name = $1 AND digest = $2").bind(name).bind(digest);
    if let Some(row) = same.fetch_optional(&mut *connection).await? {
        return Ok(published(row.try_get(0)?, false));
    }
    const INSERT: &str = "INSERT INTO model_versions (name, version, digest, kind, content, published_by)
        SELECT $1, coalesce(max(version), 0) + 1, $2, $3, $4, $5 FROM model_versions WHERE name = $1 RETURNING version";
    let insert = query(INSERT)
        .bind(name)
        .bind(digest)
        .bind(model.kind_name())
        .bind(model.document.canonical.as_bytes())
        .bind(&author.actor);
    let number: i32 = insert.fetch_one(&mut *connection).await?.try_get(0)?;
    record(connection, author, "publish", name, number, None, None).await?;
    if number == 1 {
        move_alias(connection, name, LIVE, number, author).await?;
    }
    Ok(published(number, true))
}

/// Returns where the alias pointed before.
pub async fn move_alias(
    connection: &mut PgConnection,
    name: &str,
    alias: &str,
    number: i32,
    author: &Author,
) -> Result<Option<i32>> {
    let current = query("SELECT version FROM model_aliases WHERE name = $1 AND alias = $2").bind(name).bind(alias);
    let previous = current.fetch_optional(&mut *connection).await?.map(|row| row.try_get(0)).transpose()?;
    if previous != Some(number) {
        const MOVE: &str = "INSERT INTO model_aliases (name, alias, version) VALUES ($1, $2, $3) ON CONFLICT (name, alias) DO UPDATE SET version = $3";
        query(MOVE).bind(name).bind(alias).bind(number).execute(&mut *connection).await?;
        record(connection, author, "move_alias", name, number, Some(alias), previous).await?;
    }
    Ok(previous)
}

/// Removes one alias, or with None all of them, and returns those that there were.
pub async fn remove_aliases(
    connection: &mut PgConnection,
    name: &str,
    alias: Option<&str>,
    author: &Author,
) -> Result<Vec<String>> {
    let remove =
        query("DELETE FROM model_aliases WHERE name = $1 AND alias = coalesce($2, alias) RETURNING alias, version");
    let mut removed = Vec::new();
    for row in remove.bind(name).bind(alias).fetch_all(&mut *connection).await? {
        let alias: String = row.try_get(0)?;
        record(connection, author, "remove_alias", name, row.try_get(1)?, Some(&alias), None).await?;
        removed.push(alias);
    }
    Ok(removed)
}

async fn record(
    connection: &mut PgConnection,
    author: &Author,
    action: &str,
    name: &str,
    number: i32,
    alias: Option<&str>,
    previous: Option<i32>,
) -> Result<()> {
    const INSERT: &str = "INSERT INTO model_events (actor, source, action, name, version, alias, previous_version) VALUES ($1, $2, $3, $4, $5, $6, $7)";

    query(INSERT)
        .bind(&author.actor)
        .bind(&author.source)
        .bind(action)
        .bind(name)
        .bind(number)
        .bind(alias)
        .bind(previous)
        .execute(connection)
        .await?;
    Ok(())
}

pub async fn history(connection: &mut PgConnection, name: &str) -> Result<Vec<Event>> {
    const SELECT: &str = concat!(
        "SELECT ",
        utc!("happened_at"),
        ", actor, source, action, version, alias, previous_version FROM model_events WHERE name = $1 ORDER BY id"
    );
    let event = |row: PgRow| {
        let at = row.try_get(0)?;
        let actor = row.try_get(1)?;
        let source = row.try_get(2)?;
        let action = row.try_get(3)?;
        Ok(Event {
            at,
            actor,
            source,
            action,
            version: row.try_get(4)?,
            alias: row.try_get(5)?,
            previous_version: row.try_get(6)?,
        })
    };
    query(SELECT).bind(name).fetch_all(connection).await?.into_iter().map(event).collect()
}

/// A name means its newest version, so only a repeat of that one is not a change.
pub async fn publish_scenario(
    connection: &mut PgConnection,
    name: &str,
    content: &str,
    digest: &str,
    author: &Author,
) -> Result<Published> {
    let newest =
        query("SELECT version, digest = $2 FROM scenario_versions WHERE name = $1 ORDER BY version DESC LIMIT 1")
            .bind(name)
            .bind(digest);
    let (newest, is_same): (i32, bool) = match newest.fetch_optional(&mut *connection).await? {
        Some(row) => (row.try_get(0)?, row.try_get(1)?),
        None => (0, false),
    };
    if !is_same {
        const INSERT: &str =
            "INSERT INTO scenario_versions (name, version, digest, content, published_by) VALUES ($1, $2, $3, $4, $5)";
        query(INSERT)
            .bind(name)
            .bind(newest + 1)
            .bind(digest)
            .bind(content.as_bytes())
            .bind(&author.actor)
            .execute(connection)
            .await?;
    }
    Ok(Published {
        name: name.to_owned(),
        version: newest + i32::from(!is_same),
        digest: digest.to_owned(),
        created: !is_same,
        breaks: vec![],
    })
}
