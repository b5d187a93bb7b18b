//! `POST /score/batch`.

use std::sync::LazyLock;

use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderName};
use axum::response::Response;
use serde::Deserialize;
use serde::de::IgnoredAny;
use utoipa::{IntoParams, ToSchema};

use super::accept::{Accepted, takes_gzip};
use super::auth::Reader;
use super::books::Caller;
use super::query::Fields;
use super::request::{self, Account, ScenarioChoice};
use super::submission::{Opened, StatedAccounts, Submission};
use super::{Shared, results};
use crate::error::Result;
use crate::json::Json;
use crate::model::Identity;
use crate::parallel::Watch;
use crate::score::result::Failure;
use crate::score::write::schema::AccountResult;
use crate::score::write::{Witness, write_results};
use crate::score::{Include, Plan, Question};
use crate::terms::Scalar;

/// An id is account data, so it travels in a header and not in the URL.
pub const ONE_ACCOUNT: HeaderName = HeaderName::from_static("rollrate-account");

static FIELDS: LazyLock<Fields> = LazyLock::new(Fields::of::<BatchRequest>);

/// The fields mean what they do in `POST /score`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({"model": "quirini-vannucci-regimes", "accounts": [{"id": "A-1", "state": "current"}, {"id": "A-2", "state": "one_month"}]})))]
pub struct BatchRequest<'a> {
    /// It is needed unless there is a `book`.
    model: Option<String>,
    /// A served book, in which each account is found by its `id`.
    book: Option<String>,
    horizons: Option<Vec<f64>>,
    include: Option<Vec<Include>>,
    /// The calendar month now, for accounts that give none.
    as_of: Option<String>,
    /// Fail each account that has a grave warning, and the request if the file itself is in doubt.
    strict: Option<bool>,
    /// For CSV that goes to a program: put no apostrophe before an id such as `+447700900123`.
    verbatim: Option<bool>,
    /// Add the model's name, version and digest, and the month, to each row.
    stamp: Option<bool>,
    /// Columns or fields of the input to repeat in each result.
    carry: Option<Vec<String>>,
    #[schema(value_type = Vec<Account>)]
    accounts: Vec<IgnoredAny>,
    #[serde(borrow)]
    #[schema(value_type = Option<ScenarioChoice>)]
    scenario: Option<Json<'a>>,
    #[schema(value_type = Option<BTreeMap<String, f64>>)]
    regime: Option<Json<'a>>,
    #[schema(value_type = Option<BTreeMap<String, Scalar>>)]
    reference: Option<Json<'a>>,
}

/// With a file as the body.
#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
#[expect(dead_code)]
pub struct FileQuery {
    /// With a file as the body, this and the other fields of the JSON request go in the query string.
    model: Option<String>,
    /// The calendar month now. Of a file of statements, the month to score; the default is its last.
    as_of: Option<String>,
    /// `accounts` or `statements`. By default a file that looks like statements is read as such if it cannot be
    /// accounts, or for a worklist or `include=statements`.
    rows: Option<String>,
    /// A JSON object.
    reference: Option<String>,
    /// A stored scenario's name, or a JSON object.
    scenario: Option<String>,
    /// A JSON object.
    regime: Option<String>,
    strict: Option<bool>,
}

/// How a file is read, where it does not show that itself.
#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
#[expect(dead_code)]
pub struct ReadingQuery {
    /// `NAME=HEADER` reads the file's column HEADER as if it were headed NAME. May be repeated.
    column: Option<Vec<String>>,
    /// The names of the columns, comma-separated, for a file with no header row.
    header: Option<String>,
    /// Of a workbook.
    sheet: Option<String>,
    /// The decimal mark, where the file does not show it: `point` or `comma`.
    decimal: Option<String>,
    /// The order within dates, where the file does not show it: `dmy`, `mdy` or `ymd`.
    dates: Option<String>,
    /// Whether `2025-11-30T23:00:00Z` is midnight on 1 December (`local`) or is taken as written (`utc`).
    times: Option<String>,
    /// Whether `45%` is 0.45 (`fraction`) or 45 (`points`).
    percent: Option<String>,
    /// A code page, like `windows-1252`.
    encoding: Option<String>,
    /// `comma`, `semicolon`, `tab` or `pipe`.
    delimiter: Option<String>,
}

#[derive(ToSchema)]
#[expect(dead_code)]
struct BatchResponse<'a> {
    model: Identity,
    /// In the order of the accounts.
    results: Vec<BatchResult<'a>>,
    scored: u64,
    failed: u64,
}

#[derive(ToSchema, serde::Serialize)]
#[serde(untagged)]
#[expect(dead_code)]
enum BatchResult<'a> {
    Scored(AccountResult<'a>),
    Failed(Failure<'a>),
}

/// Score many accounts
///
/// `Content-Type` and `Accept` choose among JSON, CSV, NDJSON, Parquet and Arrow streams, and gzip works both ways.
/// The body may also be an .xlsx workbook. A bad account gets an
/// error in its place, and the rest get exactly the numbers that they would get alone.
#[utoipa::path(post, path = "/score/batch", tag = "scoring",
    params(FileQuery, ReadingQuery,
    ("horizons" = Option<String>, Query, description = "Comma-separated, like `6,12`"), ("include" = Option<String>, Query, description = "Comma-separated, like `matrix,reasons`"),
    ("verbatim" = Option<bool>, Query), ("stamp" = Option<bool>, Query), ("carry" = Option<String>, Query, description = "Comma-separated"),
     ("Rollrate-Account" = Option<String>, Header, description = "Answer only for the account with this id, percent-encoded")),
    request_body(content((BatchRequest = "application/json"), (String = "text/csv"), (String = "application/x-ndjson"),
        (String = "application/vnd.apache.parquet"), (String = "application/vnd.apache.arrow.stream"))),
    responses((status = 200, description = "A result or an error for each account",
        content((BatchResponse = "application/json"), (String = "text/csv"), (String = "application/x-ndjson"),
        (String = "application/vnd.apache.parquet"), (String = "application/vnd.apache.arrow.stream")),
        headers(
            ("Rollrate-Model" = String, description = "The model's name, version and digest"),
            ("Rollrate-Scenario" = String, description = "The same, for a stored scenario"),
            ("Rollrate-Scored" = u64, description = "Accounts scored"),
            ("Rollrate-Failed" = u64, description = "Accounts with an error"),
            ("Rollrate-Warning" = String, description = "A warning with its count of accounts; up to eight, the grave ones first"),
            ("Rollrate-Notice" = String, description = "What had to be assumed about the file")))))]
pub async fn score_batch(State(service): Shared, Reader(catalog, key): Reader, request: Request) -> Result<Response> {
    let submission = Submission::receive(&service, request, &FIELDS).await?;
    let accepted = Accepted::new(&submission.headers)?;
    let gzip = takes_gzip(&submission.headers);
    let request: BatchRequest = submission.question()?;
    let only = account_asked(&submission.headers);
    let question = Question {
        horizons: request.horizons.as_deref(),
        include: request.include.as_deref().unwrap_or_default(),
        regime: request.regime.as_ref(),
        reference: request.reference.as_ref(),
        as_of: request::read_as_of(request.as_of.as_deref())?,
        is_strict: request.strict == Some(true),
        is_stamped: request.stamp == Some(true),
        carry: request.carry.as_deref().unwrap_or_default(),
        is_verbatim: request.verbatim == Some(true),
        only: only.as_deref(),
        ..Question::default()
    };
    let caller = Caller { service: &service, catalog: &catalog, key: &key };
    let setting =
        caller.setting_for(request.book.as_deref(), request.model.as_deref(), request.scenario.as_ref()).await?;
    let plan = Plan::new(setting.version.clone(), &setting.asking(question))?;
    let stated = StatedAccounts { count: request.accounts.len(), segment: None };
    drop(request);
    let log = submission.log_entry(&service, &key, "/score/batch")?.map(|log| log.under(&setting));
    let serving = service.clone();
    let work = move |plan: &Plan, opened: Opened, watch: Watch| {
        let log = log.map(|log| log.for_batch(plan));
        let witness = log.as_ref().map(|log| log as &dyn Witness);
        let format = accepted.choose(opened.format)?;
        let notices = opened.accounts.notices.clone();
        let (mut response, tally) = results::gather(&serving, format, gzip, |out| {
            write_results(plan, opened.accounts, format, witness, watch, out)
        })?;
        serving.telemetry.count_accounts(tally.scored, tally.failed);
        results::describe(
            &mut response,
            plan,
            [tally.scored, tally.failed],
            &notices.take(),
            &tally.warnings.listed(plan.model()),
        )?;
        Ok(serving.served(response, &plan.version, &key))
    };
    submission.run(&service, plan, |plan| plan, stated, Plan::estimated_seconds, work).await
}

pub fn account_asked(headers: &HeaderMap) -> Option<String> {
    Some(percent_encoding::percent_decode(headers.get(ONE_ACCOUNT)?.as_bytes()).decode_utf8_lossy().into_owned())
}
