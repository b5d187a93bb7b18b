//! The OpenAPI document.

use serde_json::{Map, Value, json};
use utoipa::OpenApi;

use super::reply;
use crate::score::result::Problem;

#[derive(OpenApi)]
#[openapi(
    info(
        title = "rollrate",
        description = "Where each card account is heading: transition matrices, PD, EAD, loss and behaviour scores."
    ),
    components(schemas(Problem))
)]
struct Base;

pub fn base() -> utoipa::openapi::OpenApi {
    Base::openapi()
}

/// The routes' own entries, with what holds for all of them: keys, and problem documents.
pub fn document() -> String {
    let mut document = json!(super::api().into_openapi());
    super::job::describe(&mut document);
    super::books::describe(&mut document);
    document["paths"].as_object_mut().into_iter().for_each(Map::sort_keys);
    document["components"]["schemas"].as_object_mut().into_iter().for_each(Map::sort_keys);
    document["components"]["securitySchemes"] = json!({"key": {"type": "http", "scheme": "bearer", "description": "From `rollrate keys create`. Not needed on loopback while no key exists."}});
    let problem = json!({"description": "A problem document (RFC 9457)", "content": {reply::PROBLEM: {"schema": {"$ref": "#/components/schemas/Problem"}}}});
    for (path, item) in document["paths"].as_object_mut().into_iter().flatten() {
        for operation in item.as_object_mut().into_iter().flat_map(|item| item.values_mut()) {
            operation["responses"]["default"] = problem.clone();
            operation["security"] =
                if path.starts_with("/health/") { Value::Array(vec![]) } else { json!([{"key": []}]) };
        }
    }
    format!("{document:#}\n")
}
