//! The OpenAPI document, and the page that shows it.

use std::sync::Arc;

use axum::Router;
use axum::response::Redirect;
use axum::routing::get;
use serde_json::{Value, json};
use utoipa::OpenApi;
use utoipa_swagger_ui::Config;

use super::Service;
use super::reply::{self, InPath};
use crate::error::{Class, Code, Error};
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

/// These hold no model or account data, and need no key: a browser must load them before it can ask for one.
pub fn docs() -> Router<Arc<Service>> {
    let document = bytes::Bytes::from(document());
    let config = Arc::new(Config::from("../openapi.json").validator_url("none").use_base_layout());
    let file = move |name: String| match utoipa_swagger_ui::serve(&name, config.clone()) {
        Ok(Some(file)) => Ok(([(axum::http::header::CONTENT_TYPE, file.content_type)], file.bytes)),
        _ => Err(Error::new(Class::NotFound, Code::UnknownRoute, "there is no such file; the API docs are at /docs")),
    };
    let index = file.clone();
    Router::new()
        .route("/openapi.json", get(async move || reply::typed(reply::JSON, document)))
        .route("/docs", get(async || Redirect::temporary("docs/")))
        .route("/docs/", get(async move || index(String::new())))
        .route("/docs/{name}", get(async move |InPath(name): InPath<String>| file(name)))
}
