//! The model registry's routes.

use std::collections::BTreeMap;

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::auth::{Admin, Reader};
use super::reply::{self, InPath};
use super::{Shared, body};
use crate::error::Result;
use crate::json;
use crate::model::{Document, Reference};
use crate::parallel::blocking;
use crate::registry::{Event, Listing, Moved, Published};
use crate::score::Profile;

#[derive(Serialize, ToSchema)]
struct ModelList<'a> {
    /// True when there is no database.
    read_only: bool,
    models: Vec<ModelEntry<'a>>,
}

#[derive(Serialize, ToSchema)]
struct ModelEntry<'a> {
    name: &'a str,
    /// The `live` version's, unless that cannot be read.
    #[serde(skip_serializing_if = "Option::is_none")]
    kind: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    description: Option<&'a str>,
    aliases: &'a BTreeMap<String, i32>,
    versions: &'a [Listing],
}

#[derive(Serialize, ToSchema)]
struct History {
    /// Oldest first.
    events: Vec<Event>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct AliasTarget {
    version: i32,
    /// Refuse, with a 409, if the move would break callers.
    check: Option<bool>,
}

#[derive(Serialize, ToSchema)]
struct Removed {
    /// The aliases that there were.
    removed: Vec<String>,
}

/// List the models, with their versions and aliases
#[utoipa::path(get, path = "/models", tag = "models", responses((status = 200, description = "Every model", body = ModelList)))]
pub async fn list_models(State(service): Shared, Reader(catalog, _): Reader) -> Response {
    let models = catalog.models.iter().map(|(name, entry)| {
        let live = catalog.live(entry);
        let kind = live.map(|model| model.kind_name());
        let description = live.map(|model| model.description());
        ModelEntry { name, kind, description, aliases: &entry.aliases, versions: &entry.versions }
    });
    reply::json(&ModelList { read_only: service.registry.is_read_only(), models: models.collect() })
}

/// Show a version's inputs, and a request that it answers
#[utoipa::path(get, path = "/models/{ref}", tag = "models",
    params(("ref" = String, Path, description = "`name`, `name@3` or `name@alias`", example = "regis-artes")),
    responses((status = 200, description = "The version", body = Profile)))]
pub async fn get_model(
    State(service): Shared,
    Reader(catalog, _): Reader,
    InPath(reference): InPath<String>,
) -> Result<Response> {
    let version = service.registry.model(&catalog, &Reference::parse(&reference)?).await?;
    let aliases = catalog.entry(&version.name)?.aliases.clone();
    blocking(move || reply::json(&Profile::new(&version, &aliases))).await
}

/// Get the stored artefact
///
/// These are the bytes that the digest is of.
#[utoipa::path(get, path = "/models/{ref}/artefact", tag = "models",
    params(("ref" = String, Path, description = "`name`, `name@3` or `name@alias`", example = "regis-artes")),
    responses((status = 200, description = "The artefact, as canonical JSON", body = BTreeMap<String, Value>)))]
pub async fn get_artefact(
    State(service): Shared,
    Reader(catalog, _): Reader,
    InPath(reference): InPath<String>,
) -> Result<Response> {
    let version = service.registry.model(&catalog, &Reference::parse(&reference)?).await?;
    Ok(reply::typed(reply::JSON, version.model.document.canonical.clone()))
}

/// List a model's publishes and alias moves
#[utoipa::path(get, path = "/models/{name}/history", tag = "models", params(("name" = String, Path, example = "regis-artes")),
    responses((status = 200, description = "Who changed what, and when", body = History)))]
pub async fn get_history(State(service): Shared, _: Reader, InPath(name): InPath<String>) -> Result<Response> {
    Ok(reply::json(&History { events: service.registry.history(&name).await? }))
}

/// Publish an artefact
///
/// Needs an admin key. A name's first version becomes `live`; a later one changes nothing until an alias is moved.
#[utoipa::path(post, path = "/models/{name}/versions", tag = "models", params(("name" = String, Path)),
    request_body(content = BTreeMap<String, Value>, description = "An artefact, as `docs/models.md` describes it"),
    responses((status = 201, description = "A new version", body = Published), (status = 200, description = "This artefact is already a version", body = Published)))]
pub async fn publish_model(
    State(service): Shared,
    Admin(author): Admin,
    InPath(name): InPath<String>,
    request: Request,
) -> Result<Response> {
    let (bytes, _job) = body::bytes(&service, request, body::DOCUMENT_BYTES).await?;
    let document = blocking(move || Document::parse(&bytes)).await??;
    Ok(published(&service.registry.publish(&name, document, &author).await?))
}

pub fn published(published: &Published) -> Response {
    (if published.created { StatusCode::CREATED } else { StatusCode::OK }, reply::json(published)).into_response()
}

/// Point an alias at a version
///
/// Needs an admin key. Moving `live` promotes a version, and moving it back is the rollback.
#[utoipa::path(put, path = "/models/{name}/aliases/{alias}", tag = "models",
    params(("name" = String, Path), ("alias" = String, Path, example = "live")), request_body = AliasTarget,
    responses((status = 200, description = "Where the alias points now, and where it did", body = Moved)))]
pub async fn move_alias(
    State(service): Shared,
    Admin(author): Admin,
    InPath((name, alias)): InPath<(String, String)>,
    request: Request,
) -> Result<Response> {
    let (bytes, _job) = body::bytes(&service, request, body::SINGLE_BYTES).await?;
    let target: AliasTarget = json::from_text(json::text_of(&bytes)?)?;
    Ok(reply::json(
        &service.registry.move_alias(&name, &alias, target.version, target.check == Some(true), &author).await?,
    ))
}

/// Remove an alias
///
/// Needs an admin key. `live` goes only when the name is retired.
#[utoipa::path(delete, path = "/models/{name}/aliases/{alias}", tag = "models",
    params(("name" = String, Path), ("alias" = String, Path, example = "challenger")),
    responses((status = 200, description = "It is not there now", body = Removed)))]
pub async fn remove_alias(
    State(service): Shared,
    Admin(author): Admin,
    InPath((name, alias)): InPath<(String, String)>,
) -> Result<Response> {
    Ok(reply::json(&Removed { removed: service.registry.remove_aliases(&name, Some(&alias), &author).await? }))
}

/// Retire a name
///
/// Needs an admin key. All its aliases go. Its versions still answer by number, and setting `live` brings it back.
#[utoipa::path(delete, path = "/models/{name}/aliases", tag = "models", params(("name" = String, Path)),
    responses((status = 200, description = "It is retired", body = Removed)))]
pub async fn retire(State(service): Shared, Admin(author): Admin, InPath(name): InPath<String>) -> Result<Response> {
    Ok(reply::json(&Removed { removed: service.registry.remove_aliases(&name, None, &author).await? }))
}
