//! `POST /rolls`.

use axum::extract::{Request, State};
use axum::response::Response;
use serde::Deserialize;
use serde_json::Value;

use super::accept::takes_gzip;
use super::auth::Reader;
use super::batch::ReadingQuery;
use super::file_body::FileBody;
use super::query::Fields;
use super::submission::FILE_MEMORY_BYTES;
use super::{Shared, job, request};
use crate::error::Result;
use crate::json::{self, Json};
use crate::rolls::{Rolls, RollsQuestion};
use crate::score::write::Format;
use crate::statements::Files;

#[derive(Deserialize, utoipa::ToSchema)]
struct Asked<'a> {
    model: Option<String>,
    horizon: Option<u32>,
    #[serde(borrow)]
    #[schema(value_type = Option<String>)]
    scenario: Option<Json<'a>>,
    segment: Option<String>,
}

/// Show what rolled
///
/// From a file of statements: roll rates, flows and vintages, in accounts and in money. With no model, the columns and
/// the states are guessed, and `assumptions` says how. A model reads the file by its own rules, and continues each line.
#[utoipa::path(post, path = "/rolls", tag = "files",
    params(("model" = Option<String>, Query), ("horizon" = Option<u32>, Query, description = "Months to forecast, up to 60; the default is 12"),
        ("scenario" = Option<String>, Query, description = "A stored scenario's name, or a JSON object"),
        ("segment" = Option<String>, Query, description = "Also give every figure for each value of this column"), ReadingQuery),
    request_body(content((String = "text/csv"), (String = "application/octet-stream"))),
    responses((status = 200, description = "Every month's figures. `Accept: text/csv` gives one figure a row", content((Rolls = "application/json"), (String = "text/csv")))))]
pub async fn rolls(State(service): Shared, Reader(catalog, _): Reader, request: Request) -> Result<Response> {
    let (parts, body) = request.into_parts();
    // Any `Accept` that names no table gets JSON.
    let format = job::choose_format(&parts.headers).unwrap_or(Format::Json);
    let gzip = takes_gzip(&parts.headers);
    let (mut file, question) = FileBody::receive(&service, &parts, body, &Fields::of::<Asked>()).await?;
    let text = Value::from(question).to_string();
    let asked: Asked = json::from_text(&text)?;
    let version = match &asked.model {
        Some(name) => Some(request::find_model(&service, &catalog, name).await?),
        None => None,
    };
    let (scenario, _) = request::find_any_scenario(&service, &catalog, asked.scenario.as_ref()).await?;
    let Asked { horizon, segment, .. } = asked;
    let task = file.job(&service, FILE_MEMORY_BYTES).await?;
    task.run_until(file.allowance, move |deadline| {
        let watch = || deadline.check();
        file.check_size(&watch, |_| 0.0)?;
        let files = Files { series: (*scenario).clone(), options: file.options.clone(), ..Files::default() };
        let files = files.with_opener("the file", move |_, expected| Ok(file.open(expected)?.0));
        let question =
            RollsQuestion { rules: None, weight: None, model: version.as_ref(), horizon, segment: segment.as_deref() };
        job::reply(&service, &Rolls::new(&files, question, &|_| {}, &watch)?, format, gzip)
    })
    .await
}
