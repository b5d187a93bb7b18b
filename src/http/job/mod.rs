//! `POST /score/{job}`, for any whole-book job.

mod document;
mod on_book;

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::response::Response;
use axum::routing::{get, post};
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;
use utoipa::ToSchema;

use super::accept::{Accepted, takes_gzip};
use super::auth::Reader;
use super::books::{self, Caller, Setting};
use super::query::Fields;
use super::request::{self, Account, ScenarioChoice};
use super::submission::{Opened, StatedAccounts, Submission};
use super::{Service, Shared, results};
use crate::allowance::Allowance;
use crate::error::{Class, Code, Error, Place, Result, choices, quoted};
use crate::job::{Asked, Audience, Job, JobAnswer, MOST_SCENARIOS, Weighted};
use crate::json::Json;
use crate::parallel::Watch;
use crate::portfolio::Portfolio;
use crate::score::Question;
use crate::score::write::Format;
use crate::table::output::Tabular;
use crate::terms::Scalar;
use crate::worklist::Worklist;

/// What a job adds to the service.
struct Entry {
    routes: fn() -> Router<Arc<Service>>,
    describe: fn(&mut Value),
    name: &'static str,
}

const JOBS: &[Entry] = &[entry::<Portfolio>(), entry::<Worklist>(), entry::<Allowance>()];

const fn entry<J: Job>() -> Entry {
    Entry {
        routes: || {
            Router::new().route(&path::<J>(), post(answer::<J>)).route(&books::path(J::NAME), get(on_book::answer::<J>))
        },
        describe: document::describe::<J>,
        name: J::NAME,
    }
}

pub fn routes() -> Router<Arc<Service>> {
    JOBS.iter().fold(Router::new(), |all, job| all.merge((job.routes)()))
}

pub fn paths() -> impl Iterator<Item = String> {
    JOBS.iter().flat_map(|job| [format!("/score/{}", job.name), books::path(job.name)])
}

/// Adds them to the OpenAPI document.
pub fn describe(document: &mut Value) {
    JOBS.iter().for_each(|job| (job.describe)(document));
}

fn path<J: Job>() -> String {
    format!("/score/{}", J::NAME)
}

/// The fields of every job's request.
#[derive(Deserialize, ToSchema)]
#[schema(examples(json!({"model": "quirini-vannucci-regimes", "accounts": [
    {"id": "A-1", "state": "current", "inputs": {"balance": 900}},
    {"id": "A-2", "state": "one_month", "inputs": {"balance": 2400}}]})))]
struct JobRequest<'a> {
    /// It is needed unless there is a `book`.
    model: Option<String>,
    /// A served book, in which each account is found by its `id`.
    book: Option<String>,
    /// The calendar month now, for accounts that give none.
    as_of: Option<String>,
    /// Fail each account that has a grave warning, and the request if the file itself is in doubt.
    strict: Option<bool>,
    #[schema(value_type = Vec<Account>)]
    accounts: Vec<IgnoredAny>,
    #[serde(borrow)]
    #[schema(value_type = Option<ScenarioChoice>)]
    scenario: Option<Json<'a>>,
    /// In place of `scenario`. Each is scored alone, and its results are weighted.
    scenarios: Option<Vec<WeightedScenario<'a>>>,
    #[schema(value_type = Option<BTreeMap<String, f64>>)]
    regime: Option<Json<'a>>,
    #[schema(value_type = Option<BTreeMap<String, Scalar>>)]
    reference: Option<Json<'a>>,
    /// The column, input or `state` that gives each account's segment.
    segment: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct WeightedScenario<'a> {
    name: String,
    /// The weights sum to 1.
    weight: f64,
    /// The default is the stored scenario of this name.
    #[serde(borrow)]
    #[schema(value_type = Option<ScenarioChoice>)]
    scenario: Option<Json<'a>>,
}

impl JobRequest<'_> {
    fn question(&self) -> Result<Question<'_>> {
        Ok(Question {
            regime: self.regime.as_ref(),
            reference: self.reference.as_ref(),
            as_of: request::read_as_of(self.as_of.as_deref())?,
            is_strict: self.strict == Some(true),
            ..Question::default()
        })
    }
}

fn fields<J: Job>() -> Fields {
    let all = Fields::of::<JobRequest>().and(Fields::of::<J::Options>());
    if J::WEIGHS_SCENARIOS { all } else { all.without("scenarios") }
}

async fn answer<J: Job>(State(service): Shared, Reader(catalog, key): Reader, request: Request) -> Result<Response> {
    let fields = fields::<J>();
    let mut submission = Submission::receive(&service, request, &fields).await?;
    let format = match (J::LISTS_ACCOUNTS, J::HAS_JSON_ROWS) {
        (true, true) => Accepted::new(&submission.headers)?.choose(Format::Json)?,
        (true, false) => choose_format(&submission.headers)?,
        (false, _) => Format::Json,
    };
    let gzip = takes_gzip(&submission.headers);
    let given: BTreeMap<String, IgnoredAny> = submission.question()?;
    if let Some(name) = given.keys().find(|name| !fields.has(name)) {
        let detail = format!("unknown field {}; {}", quoted(name), choices(name, fields.names()));
        return Err(Error::invalid(Code::UnknownField, detail).at(name));
    }
    let request: JobRequest = submission.question()?;
    let caller = Caller { service: &service, catalog: &catalog, key: &key };
    let setting =
        caller.setting_for(request.book.as_deref(), request.model.as_deref(), request.scenario.as_ref()).await?;
    let scenarios = find_scenarios(caller, &request, &setting).await?;
    let version = setting.version.clone();
    let question =
        Question { book: setting.edition.as_ref().map(|edition| &edition.statements), ..request.question()? };
    let asked = Asked { version: &version, question, scenarios: &scenarios, audience: Audience::Http };
    let job = J::new(asked, &submission.question()?)?;
    let stated = StatedAccounts { count: request.accounts.len(), segment: request.segment.clone() };
    drop(request);
    // An account takes at least a byte.
    submission.memory_bytes += job.answer_bytes(submission.sent_bytes());
    let log = submission.log_entry(&service, &key, &path::<J>())?;
    let serving = service.clone();
    let work = move |job: &J, opened: Opened, watch: Watch| {
        let notices = opened.accounts.notices.clone();
        let mut answer = job.sum(opened.accounts, watch)?;
        let outcome = answer.outcome();
        outcome.add_notices(&notices);
        serving.telemetry.count_accounts(outcome.scored, outcome.failures.failed);
        log.iter().try_for_each(|log| log.record(job.cited_plan(), &answer))?;
        let mut response = reply(&serving, &answer, format, gzip)?;
        if J::LISTS_ACCOUNTS {
            let outcome = answer.outcome();
            let counts = [outcome.scored, outcome.failures.failed];
            results::describe(&mut response, job.cited_plan(), counts, &outcome.notices, &outcome.warnings)?;
        }
        Ok(serving.served(response, &version, &key))
    };
    submission.run(&service, job, J::plan, stated, J::estimated_seconds, work).await
}

pub fn not_acceptable() -> Error {
    Error::new(Class::NotAcceptable, Code::NotAcceptable, "set Accept to application/json or text/csv")
}

/// JSON, or a format that has a table.
pub fn choose_format(headers: &axum::http::HeaderMap) -> Result<Format> {
    match Accepted::new(headers)?.choose(Format::Json)? {
        Format::Ndjson => Err(not_acceptable()),
        format => Ok(format),
    }
}

pub fn reply(
    service: &Service,
    answer: &(impl serde::Serialize + Tabular),
    format: Format,
    gzip: bool,
) -> Result<Response> {
    let write = |out: &mut dyn std::io::Write| match format {
        Format::Json => Ok(serde_json::to_writer(out, answer).map_err(std::io::Error::from)?),
        _ => format.write_rows(answer, out),
    };
    results::gather(service, format, gzip, write).map(|(response, ())| response)
}

async fn find_scenarios(caller: Caller<'_>, request: &JobRequest<'_>, setting: &Setting) -> Result<Vec<Weighted>> {
    let Caller { service, catalog, .. } = caller;
    let Some(listed) = &request.scenarios else {
        return Ok(Weighted::alone((*setting.scenario).clone(), setting.identity.clone()));
    };
    let series = setting.edition.as_ref().map(|edition| edition.files.series.clone()).unwrap_or_default();
    if request.scenario.is_some() {
        return Err(Error::invalid(Code::InvalidField, "give `scenario` or `scenarios`, not both").at("scenarios"));
    }
    let mut scenarios = Vec::new();
    // One past the limit is enough to have the list refused.
    for (index, WeightedScenario { name, weight, scenario }) in listed.iter().enumerate().take(MOST_SCENARIOS + 1) {
        let found =
            request::find_scenario(service, catalog, scenario.as_ref().unwrap_or(&Json::Text(name.into()))).await;
        let (scenario, identity) = found.at("scenario").at(index).at("scenarios")?;
        scenarios.push(Weighted { name: name.clone(), weight: *weight, scenario: scenario.over(&series), identity });
    }
    Ok(scenarios)
}
