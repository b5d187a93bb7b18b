//! The routes of stored scenarios.

use axum::extract::{Request, State};
use axum::response::Response;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::auth::{Admin, Reader};
use super::reply::{self, InPath};
use super::request::InputValue;
use super::{Shared, body, models};
use crate::error::Result;
use crate::json::{self, Json};
use crate::model::Reference;
use crate::registry::{Listing, Published};
use crate::terms::Scenario;

#[derive(Serialize, ToSchema)]
struct ScenarioList<'a> {
    scenarios: Vec<ScenarioEntry<'a>>,
}

#[derive(Serialize, ToSchema)]
struct ScenarioEntry<'a> {
    name: &'a str,
    versions: &'a [Listing],
}

#[derive(Serialize, ToSchema)]
struct ScenarioVersion {
    name: String,
    version: i32,
    digest: String,
    #[schema(value_type = BTreeMap<String, InputValue>)]
    inputs: Value,
}

/// List the stored scenarios
#[utoipa::path(get, path = "/scenarios", tag = "scenarios", responses((status = 200, description = "Every scenario", body = ScenarioList)))]
pub async fn list_scenarios(Reader(catalog, _): Reader) -> Response {
    let scenarios = catalog.scenarios.iter().map(|(name, entry)| ScenarioEntry { name, versions: &entry.versions });
    reply::json(&ScenarioList { scenarios: scenarios.collect() })
}

/// Show a scenario
#[utoipa::path(get, path = "/scenarios/{ref}", tag = "scenarios",
    params(("ref" = String, Path, description = "`name` (its newest version) or `name@2`")),
    responses((status = 200, description = "The version", body = ScenarioVersion)))]
pub async fn get_scenario(
    State(service): Shared,
    Reader(catalog, _): Reader,
    InPath(reference): InPath<String>,
) -> Result<Response> {
    let stored = service.registry.scenario(&catalog, &Reference::parse(&reference)?).await?;
    Ok(reply::json(&ScenarioVersion {
        inputs: stored.content.to_value(),
        name: stored.name,
        version: stored.number,
        digest: stored.digest,
    }))
}

/// Store a scenario
///
/// Needs an admin key. From then on the bare name means this version.
#[utoipa::path(post, path = "/scenarios/{name}/versions", tag = "scenarios",
    params(("name" = String, Path), ("check" = Option<bool>, Query, description = "Refuse, with a 409, if it drops or shortens an input of the version before")),
    request_body(content = BTreeMap<String, InputValue>, example = json!({"unemployment": {"2025-01": 4.1, "2026-06": 6.5}})),
    responses((status = 201, description = "A new version", body = Published), (status = 200, description = "The newest version already has this content", body = Published)))]
pub async fn publish_scenario(
    State(service): Shared,
    Admin(author): Admin,
    InPath(name): InPath<String>,
    request: Request,
) -> Result<Response> {
    let mut query = form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes());
    let check = query.any(|(name, value)| name == "check" && value != "false");
    let (bytes, _job) = body::bytes(&service, request, body::SINGLE_BYTES).await?;
    let scenario = Scenario::from_json(&Json::parse(json::text_of(&bytes)?)?)?;
    Ok(models::published(&service.registry.publish_scenario(&name, &scenario, check, &author).await?))
}
