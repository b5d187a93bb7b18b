//! The page at `/`. It is static, calls only the public API, and is built into the binary.

use std::sync::Arc;

use axum::Router;
use axum::http::{HeaderValue, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use rust_embed::Embed;

use super::Service;
use super::reply::InPath;
use crate::error::{Class, Code, Error, Result};

#[derive(Embed)]
#[folder = "src/http/page"]
#[exclude = "*.rs"]
struct Page;

#[derive(Embed)]
#[folder = "examples/sample"]
struct Sample;

#[derive(Embed)]
#[folder = "examples/scenarios"]
struct Scenarios;

/// Nothing may come from, or go to, another origin.
const POLICY: &str = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; form-action 'none'";

fn file(name: &str) -> Result<Response> {
    let Some(file) = [Page::get, Sample::get, Scenarios::get].iter().find_map(|get| get(name)) else {
        return Err(Error::new(Class::NotFound, Code::UnknownRoute, "there is no such file; the page is at /"));
    };
    let content_type = format!("{}; charset=utf-8", file.metadata.mimetype());
    let mut response = ([(header::CONTENT_TYPE, content_type)], file.data).into_response();
    let headers = [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-cache"),
    ];
    response.headers_mut().extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    Ok(response)
}

/// Like the API docs, these need no key.
pub fn routes() -> Router<Arc<Service>> {
    Router::new()
        .route("/", get(async || file("index.html")))
        .route("/page/{name}", get(async |InPath(name): InPath<String>| file(&name)))
}
