//! `POST /read/table` and `POST /read/series`: a file as the service reads it. Nothing is scored or kept.

use std::collections::BTreeMap;

use axum::extract::{Request, State};
use axum::response::Response;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::auth::Reader;
use super::batch::ReadingQuery;
use super::file_body::FileBody;
use super::query::Fields;
use super::submission::FILE_MEMORY_BYTES;
use super::{Shared, reply, request};
use crate::error::{Error, Place, Result};
use crate::json;
use crate::limits;
use crate::survey::Preview;
use crate::table::{self, Content, Expected};

/// A daily series of some centuries.
const MOST_SERIES_ROWS: u64 = 200_000;

#[derive(Serialize, ToSchema)]
struct SeriesRead {
    /// By `YYYY-MM`, as a scenario takes it.
    series: BTreeMap<String, f64>,
    notices: Vec<String>,
}

/// Show what is read of a file
///
/// Gives its columns, and which of them a model would take. The start of a text file is enough.
#[utoipa::path(post, path = "/read/table", tag = "files",
    params(("model" = Option<String>, Query), ("rows" = Option<String>, Query, description = "`accounts` or `statements`, in place of the guess"), ReadingQuery),
    request_body(content((String = "text/csv"), (String = "application/octet-stream"))),
    responses((status = 200, description = "What was read", body = Preview)))]
pub async fn read_table(State(service): Shared, Reader(catalog, _): Reader, request: Request) -> Result<Response> {
    let (parts, body) = request.into_parts();
    let (mut file, question) = FileBody::receive(&service, &parts, body, &Fields::texts(&["model", "rows"])).await?;
    let rows = question.get("rows").map(json::from_value).transpose().at("rows")?;
    let version = match question.get("model").and_then(Value::as_str) {
        Some(name) => Some(request::find_model(&service, &catalog, name).await?),
        None => None,
    };
    let job = file.job(&service, FILE_MEMORY_BYTES).await?;
    job.run(file.allowance, move |watch| {
        file.check_size(watch, |_| 0.0)?;
        Ok(reply::json(&Preview::new(|expected| Ok(file.open(expected)?.0), version.as_ref(), rows)?))
    })
    .await
}

/// Read a macro series from a file of dates and values
#[utoipa::path(post, path = "/read/series", tag = "files",
    params(("name" = Option<String>, Query, description = "The column of values, where there are several"), ReadingQuery),
    request_body(content((String = "text/csv"), (String = "application/octet-stream"))),
    responses((status = 200, description = "The series", body = SeriesRead)))]
pub async fn read_series(State(service): Shared, _: Reader, request: Request) -> Result<Response> {
    let (parts, body) = request.into_parts();
    let (mut file, question) = FileBody::receive(&service, &parts, body, &Fields::texts(&["name"])).await?;
    let job = file.job(&service, FILE_MEMORY_BYTES).await?;
    job.run(file.allowance, move |watch| {
        file.check_size(watch, |_| 0.0)?;
        let too_long = || {
            Error::too_large(format!(
                "a series holds at most {} months, in {MOST_SERIES_ROWS} rows; shorten it",
                limits::SERIES_POINTS
            ))
        };
        let open = |expected: Expected| {
            let mut opened = file.open(expected)?.0;
            opened.content = Content::Table(
                opened
                    .content
                    .into_table()?
                    .watched(move |rows| if rows > MOST_SERIES_ROWS { Err(too_long()) } else { Ok(()) }),
            );
            Ok(opened)
        };
        let (points, notices) =
            table::read_series(question.get("name").and_then(Value::as_str).unwrap_or("value"), open)?;
        if points.len() > limits::SERIES_POINTS {
            return Err(too_long());
        }
        Ok(reply::json(&SeriesRead {
            series: points.into_iter().map(|(month, value)| (month.to_string(), value)).collect(),
            notices,
        }))
    })
    .await
}
