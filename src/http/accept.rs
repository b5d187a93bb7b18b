//! Which format and encoding a caller takes.

use axum::http::{HeaderMap, HeaderName, header};

use crate::error::{Class, Code, Error, Result};
use crate::score::write::Format;

/// The values of an `Accept` header with their weights, most wanted first. A weight of 0 refuses one.
fn preferences(headers: &HeaderMap, name: HeaderName) -> Vec<(String, f64)> {
    let items =
        headers.get_all(name).into_iter().filter_map(|value| value.to_str().ok()).flat_map(|value| value.split(','));
    let weigh = |item: &str| {
        let weight =
            item.split(';').find_map(|parameter| parameter.trim().strip_prefix("q=")?.parse().ok()).unwrap_or(1.0);
        (item.split(';').next().unwrap_or_default().trim().to_ascii_lowercase(), weight)
    };
    let mut weighed: Vec<(String, f64)> = items.map(weigh).filter(|(value, _)| !value.is_empty()).collect();
    weighed.sort_by(|a, b| b.1.total_cmp(&a.1).then(a.0.contains('*').cmp(&b.0.contains('*'))));
    weighed
}

pub struct Accepted {
    /// None takes the format of the request, unless that is refused.
    wanted: Option<Format>,
    refused: Vec<Format>,
}

impl Accepted {
    pub fn new(headers: &HeaderMap) -> Result<Self> {
        let (taken, refused): (Vec<_>, Vec<_>) =
            preferences(headers, header::ACCEPT).into_iter().partition(|(_, weight)| *weight > 0.0);
        let is_named = |format: &Format| taken.iter().any(|(media, _)| format.media_type().starts_with(media.as_str()));
        let refused: Vec<Format> = refused
            .iter()
            .filter_map(|(media, _)| Format::from_media_type(media))
            .filter(|format| !is_named(format))
            .collect();
        let is_offered = |media: &&String| {
            *media == "*/*" || Format::from_media_type(media).is_some_and(|format| !refused.contains(&format))
        };
        match taken.iter().map(|(media, _)| media).find(is_offered) {
            None if !taken.is_empty() => Err(not_acceptable()),
            found => Ok(Self { wanted: found.and_then(|media| Format::from_media_type(media)), refused }),
        }
    }

    pub fn choose(&self, of_request: Format) -> Result<Format> {
        self.wanted
            .into_iter()
            .chain([of_request, Format::Json, Format::Ndjson, Format::Csv])
            .find(|format| !self.refused.contains(format))
            .ok_or_else(not_acceptable)
    }
}

fn not_acceptable() -> Error {
    let detail = "set Accept to application/json, text/csv, application/x-ndjson, application/vnd.apache.parquet or application/vnd.apache.arrow.stream";
    Error::new(Class::NotAcceptable, Code::NotAcceptable, detail)
}

pub fn takes_gzip(headers: &HeaderMap) -> bool {
    preferences(headers, header::ACCEPT_ENCODING).iter().any(|(name, weight)| name == "gzip" && *weight > 0.0)
}
