//! The OpenAPI document's routes, and Swagger UI to show it.

use std::sync::{Arc, LazyLock};

use axum::Router;
use axum::http::header;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use utoipa_swagger_ui::Config;

use super::reply::{self, InPath};
use super::{Service, openapi};
use crate::error::{Class, Code, Error, Result};

static DOCUMENT: LazyLock<String> = LazyLock::new(openapi::document);

fn swagger_file(name: &str) -> Result<Response> {
    // The default validator is on another host.
    let config = Config::from("../openapi.json").validator_url("none").use_base_layout();
    match utoipa_swagger_ui::serve(name, Arc::new(config)) {
        Ok(Some(file)) => Ok(([(header::CONTENT_TYPE, file.content_type)], file.bytes).into_response()),
        _ => Err(Error::new(Class::NotFound, Code::UnknownRoute, "there is no such file; the API docs are at /docs")),
    }
}

/// These hold no model or account data, and need no key: a browser must load them before it can ask for one.
pub fn routes() -> Router<Arc<Service>> {
    Router::new()
        .route("/openapi.json", get(async || reply::typed(reply::JSON, DOCUMENT.as_str())))
        .route("/docs", get(async || Redirect::temporary("docs/")))
        .route("/docs/", get(async || swagger_file("index.html")))
        .route("/docs/{name}", get(async |InPath(name): InPath<String>| swagger_file(&name)))
}
