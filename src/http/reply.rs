//! JSON replies and problem documents.

use axum::body::Body;
use axum::extract::FromRequestParts;
use axum::http::{HeaderValue, StatusCode, header, request::Parts};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Class, Code, Error};
use crate::score::result::{Problem, write_json};

pub const JSON: &str = "application/json";
pub const PROBLEM: &str = "application/problem+json";

pub fn typed(content_type: &'static str, body: impl Into<Body>) -> Response {
    let mut response = Response::new(body.into());
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}

pub fn json(value: &impl Serialize) -> Response {
    typed(JSON, line(value))
}

/// The line end keeps a terminal's prompt on its own line.
fn line(value: &impl Serialize) -> Vec<u8> {
    let mut text = Vec::new();
    write_json(&mut text, value);
    text.push(b'\n');
    text
}

/// The error travels on in the extensions, for the log.
impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let mut problem = Problem::from(&self);
        if self.class == Class::Internal {
            problem.code = Code::Internal;
            problem.detail = "the service failed; its log has the cause, under this reply's X-Request-Id".into();
        }
        let mut response = typed(PROBLEM, line(&problem));
        *response.status_mut() = StatusCode::from_u16(problem.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        match self.class {
            Class::Unauthorized => {
                response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))
            }
            Class::Unavailable => response.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from_static("1")),
            _ => None,
        };
        response.extensions_mut().insert(self);
        response
    }
}

/// axum's `Path`, refusing with a problem document.
pub struct InPath<T>(pub T);

impl<T: DeserializeOwned + Send, S: Send + Sync> FromRequestParts<S> for InPath<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Error> {
        let found = axum::extract::Path::from_request_parts(parts, state).await;
        found
            .map(|path| Self(path.0))
            .map_err(|_| Error::malformed(Code::MalformedPath, "the path is not UTF-8; percent-encode names as UTF-8"))
    }
}
