//! `POST /score/worklist`.

use std::borrow::Borrow;

use axum::extract::{Request, State};
use axum::response::Response;
use serde::Deserialize;
use serde::de::IgnoredAny;
use utoipa::ToSchema;

use super::accept::{Accepted, takes_gzip};
use super::auth::Reader;
use super::batch::{FileQuery, ReadingQuery};
use super::request::{self, Account, ScenarioChoice};
use super::submission::{Opened, StatedAccounts, Submission};
use super::{Shared, results};
use crate::error::{Class, Code, Error, Result};
use crate::json::Json;
use crate::parallel::Watch;
use crate::score::Question;
use crate::score::write::Format;
use crate::table::output::{Encoding, Tabular};
use crate::terms::Scalar;
use crate::worklist::{Ranking, Selection, Worklist, WorklistResult};

const MOST_ROWS: usize = 500_000;
/// A row with its reasons, in memory.
const ROW_BYTES: u64 = 800;
const FIELDS: [&str; 14] = [
    "model",
    "strict",
    "as_of",
    "rows",
    "horizon",
    "scenario",
    "regime",
    "reference",
    "segment",
    "state",
    "in_segment",
    "search",
    "rank_by",
    "top",
];

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({"model": "quirini-vannucci-regimes", "accounts": [
    {"id": "A-1", "state": "current", "inputs": {"balance": 900}},
    {"id": "A-2", "state": "one_month", "inputs": {"balance": 2400}}]})))]
pub struct WorklistRequest<'a> {
    model: String,
    /// The months over which the PD and the cure are taken. The default is 12.
    horizon: Option<f64>,
    /// The calendar month now, for accounts that give none.
    as_of: Option<String>,
    /// Fail each account that has a grave warning, and the request if the file itself is in doubt.
    strict: Option<bool>,
    #[schema(value_type = Vec<Account>)]
    accounts: Vec<IgnoredAny>,
    #[serde(borrow)]
    #[schema(value_type = Option<ScenarioChoice>)]
    scenario: Option<Json<'a>>,
    #[schema(value_type = Option<BTreeMap<String, f64>>)]
    regime: Option<Json<'a>>,
    #[schema(value_type = Option<BTreeMap<String, Scalar>>)]
    reference: Option<Json<'a>>,
    /// The column or input that gives each account's segment.
    segment: Option<String>,
    /// Only accounts in these states.
    state: Option<Vec<String>>,
    /// Only accounts in these segments.
    in_segment: Option<Vec<String>>,
    /// Only accounts whose id holds this.
    search: Option<String>,
    rank_by: Option<Ranking>,
    /// How many accounts to list. The default is all, up to 500,000.
    top: Option<usize>,
}

/// List the accounts to call
///
/// Takes accounts as a batch does, and ranks the open ones. Those in default are counted and listed apart. `Accept`
/// chooses JSON or CSV.
#[utoipa::path(post, path = "/score/worklist", tag = "scoring",
    params(FileQuery, ReadingQuery, ("horizon" = Option<f64>, Query), ("segment" = Option<String>, Query),
        ("state" = Option<String>, Query, description = "Comma-separated"), ("in_segment" = Option<Vec<String>>, Query),
        ("search" = Option<String>, Query), ("rank_by" = Option<Ranking>, Query), ("top" = Option<u32>, Query)),
    request_body(content((WorklistRequest = "application/json"), (String = "text/csv"), (String = "application/x-ndjson"),
        (String = "application/vnd.apache.parquet"), (String = "application/vnd.apache.arrow.stream"))),
    responses((status = 200, description = "The list, with the headers of a batch",
        content((WorklistResult = "application/json"), (String = "text/csv")))))]
pub async fn score_worklist(
    State(service): Shared,
    Reader(catalog, key): Reader,
    request: Request,
) -> Result<Response> {
    let mut submission = Submission::receive(&service, request, &FIELDS).await?;
    let format = Accepted::new(&submission.headers)?.choose(Format::Json)?;
    if ![Format::Json, Format::Csv].contains(&format) {
        return Err(Error::new(
            Class::NotAcceptable,
            Code::NotAcceptable,
            "set Accept to application/json or text/csv",
        ));
    }
    let gzip = takes_gzip(&submission.headers);
    let request: WorklistRequest = submission.question()?;
    let version = request::find_model(&service, &catalog, &request.model).await?;
    let (scenario, identity) = request::find_any_scenario(&service, &catalog, request.scenario.as_ref()).await?;
    let question = Question {
        horizons: request.horizon.as_ref().map(std::slice::from_ref),
        scenario: Some(&scenario),
        scenario_identity: identity.as_ref(),
        regime: request.regime.as_ref(),
        reference: request.reference.as_ref(),
        as_of: request::read_as_of(request.as_of.as_deref())?,
        is_strict: request.strict == Some(true),
        ..Question::default()
    };
    let selection = Selection {
        states: request.state.clone().unwrap_or_default(),
        segments: request.in_segment.clone().unwrap_or_default(),
        search: request.search.clone(),
        rank_by: request.rank_by.unwrap_or_default(),
        top: request.top,
    };
    let worklist = Worklist::new(&version, question, selection, MOST_ROWS)?;
    let most_rows = request.top.map_or(MOST_ROWS, |top| top.min(MOST_ROWS)) as u64;
    let stated = StatedAccounts { count: request.accounts.len(), segment: request.segment.clone() };
    drop(request);
    submission.memory_bytes += ROW_BYTES * most_rows.min(submission.sent_bytes());
    let log = submission.log_entry(&service, &key, "/score/worklist")?;
    let serving = service.clone();
    let work = move |worklist: &Worklist, opened: Opened, watch: Watch| {
        let notices = opened.accounts.notices.clone();
        let mut result = worklist.run(opened.accounts, watch)?;
        result.doubts = notices.doubts();
        result.notices.extend(notices.take());
        let counts = [result.scored, result.failures.failed];
        serving.telemetry.count_accounts(counts[0], counts[1]);
        log.iter().try_for_each(|log| log.record(worklist.borrow(), &result))?;
        let (mut response, ()) = results::gather(&serving, format, gzip, |out| match format {
            Format::Csv => result.write_table(Encoding::Csv, out),
            _ => Ok(serde_json::to_writer(out, &result).map_err(std::io::Error::from)?),
        })?;
        results::describe(&mut response, worklist.borrow(), counts, &result.notices, &result.warnings)?;
        Ok(serving.served(response, &version, &key))
    };
    submission.run(&service, worklist, stated, Worklist::estimated_seconds, work).await
}
