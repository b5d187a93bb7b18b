//! The page at `/`. It is static, calls only the public API, and is built into the binary.

use std::sync::Arc;

use axum::Router;
use axum::http::{HeaderValue, header};
use axum::response::Response;
use axum::routing::get;

use super::Service;
use super::reply::{self, InPath};
use crate::error::{Class, Code, Error, Result};

const SCRIPT: &str = "text/javascript; charset=utf-8";
const CSV: &str = "text/csv; charset=utf-8";
const LICENCES: &str =
    concat!(include_str!("../../../licences/NOTICE.txt"), "\n", include_str!("../../../licences/Apache-2.0.txt"));
/// Nothing may come from, or go to, another origin.
const POLICY: &str = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; form-action 'none'";

fn file(name: &str) -> Result<Response> {
    let (content_type, text) = match name {
        "index.html" => ("text/html; charset=utf-8", include_str!("index.html")),
        "style.css" => ("text/css; charset=utf-8", include_str!("style.css")),
        "account.js" => (SCRIPT, include_str!("account.js")),
        "api.js" => (SCRIPT, include_str!("api.js")),
        "app.js" => (SCRIPT, include_str!("app.js")),
        "charts.js" => (SCRIPT, include_str!("charts.js")),
        "dom.js" => (SCRIPT, include_str!("dom.js")),
        "models.js" => (SCRIPT, include_str!("models.js")),
        "portfolio.js" => (SCRIPT, include_str!("portfolio.js")),
        "forms.js" => (SCRIPT, include_str!("forms.js")),
        "worklist.js" => (SCRIPT, include_str!("worklist.js")),
        "address.js" => (SCRIPT, include_str!("address.js")),
        "answer.js" => (SCRIPT, include_str!("answer.js")),
        "book.js" => (SCRIPT, include_str!("book.js")),
        "columns.js" => (SCRIPT, include_str!("columns.js")),
        "format.js" => (SCRIPT, include_str!("format.js")),
        "rolls.js" => (SCRIPT, include_str!("rolls.js")),
        "scenarios.js" => (SCRIPT, include_str!("scenarios.js")),
        "signs.js" => (SCRIPT, include_str!("signs.js")),
        "source.js" => (SCRIPT, include_str!("source.js")),
        "curves.js" => (SCRIPT, include_str!("curves.js")),
        "ticks.js" => (SCRIPT, include_str!("ticks.js")),
        "accounts.csv" => (CSV, include_str!("../../../examples/sample/accounts.csv")),
        "panel.csv" => (CSV, include_str!("../../../examples/sample/panel.csv")),
        "applications.csv" => (CSV, include_str!("../../../examples/sample/applications.csv")),
        "licences.txt" => ("text/plain; charset=utf-8", LICENCES),
        "base.json" => (reply::JSON, include_str!("../../../examples/scenarios/base.json")),
        "recession.json" => (reply::JSON, include_str!("../../../examples/scenarios/recession.json")),
        _ => return Err(Error::new(Class::NotFound, Code::UnknownRoute, "there is no such file; the page is at /")),
    };
    let mut response = reply::typed(content_type, text);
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
