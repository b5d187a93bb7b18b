//! The OpenAPI document's routes, and Swagger UI to show it.

use std::collections::HashMap;
use std::io::{Cursor, Read};
use std::sync::{Arc, LazyLock};

use axum::Router;
use axum::response::{Redirect, Response};
use axum::routing::get;

use super::reply::{self, InPath};
use super::{Service, openapi};
use crate::error::{Class, Code, Error, Result};

/// Takes the place of Swagger UI's own, which opens an example on another host.
const INITIALIZER: &str = r##"window.onload = () => {
  window.ui = SwaggerUIBundle({"dom_id": "#swagger-ui", "url": "../openapi.json", "deepLinking": true, "validatorUrl": "none"});
};
"##;

static DOCUMENT: LazyLock<String> = LazyLock::new(openapi::document);
static SWAGGER_FILES: LazyLock<Result<HashMap<String, Vec<u8>>>> =
    LazyLock::new(|| unpack_swagger().map_err(Error::internal));

/// The crate holds Swagger UI's repository as a zip file, with the built page in `dist`.
fn unpack_swagger() -> zip::result::ZipResult<HashMap<String, Vec<u8>>> {
    let mut archive = zip::ZipArchive::new(Cursor::new(utoipa_swagger_ui_vendored::SWAGGER_UI_VENDORED))?;
    let mut files = HashMap::new();
    for index in 0..archive.len() {
        let path = archive.name_for_index(index).transpose()?.unwrap_or_default().into_owned();
        if let [_, "dist", name] = path.split('/').collect::<Vec<_>>()[..] {
            archive.by_index(index)?.read_to_end(files.entry(name.to_owned()).or_default())?;
        }
    }
    files.insert("swagger-initializer.js".into(), INITIALIZER.into());
    Ok(files)
}

fn swagger_file(name: &str) -> Result<Response> {
    let missing =
        || Error::new(Class::NotFound, Code::UnknownRoute, "there is no such file; the API docs are at /docs");
    let content_type = match name.rsplit('.').next() {
        Some("html") => "text/html",
        Some("css") => "text/css",
        Some("js") => "text/javascript",
        Some("png") => "image/png",
        _ => return Err(missing()),
    };
    let files = SWAGGER_FILES.as_ref().map_err(Error::clone)?;
    Ok(reply::typed(content_type, files.get(name).ok_or_else(missing)?.as_slice()))
}

/// These hold no model or account data, and need no key: a browser must load them before it can ask for one.
pub fn routes() -> Router<Arc<Service>> {
    Router::new()
        .route("/openapi.json", get(async || reply::typed(reply::JSON, DOCUMENT.as_str())))
        .route("/docs", get(async || Redirect::temporary("docs/")))
        .route("/docs/", get(async || swagger_file("index.html")))
        .route("/docs/{name}", get(async |InPath(name): InPath<String>| swagger_file(&name)))
}
