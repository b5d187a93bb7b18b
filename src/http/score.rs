//! `POST /score`.

use std::borrow::Cow;
use std::cell::RefCell;
use std::sync::{Arc, Weak};

use axum::extract::{Request, State};
use axum::response::Response;
use bytes::Bytes;
use serde::Deserialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::auth::Reader;
use super::books::Caller;
use super::request::{Account, ScenarioChoice};
use super::workload::{Allowance, LIGHT_SECONDS, Task};
use super::{Shared, body, reply, telemetry};
use crate::audit::log::Heading;
use crate::audit::log::as_it_was_read;
use crate::books::{Book, Edition};
use crate::codes::WarningCode;
use crate::error::{Place, Result};
use crate::json::{self, Json};
use crate::model::{Identity, Version};
use crate::registry::Catalog;
use crate::score::result::Notice;
use crate::score::write::schema::AccountResult;
use crate::score::{Include, Plan, Question, Scored, SingleScorer};
use crate::terms::Scalar;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({
    "model": "regis-artes", "horizons": [6, 12], "include": ["matrix"],
    "account": {"id": "A-1", "state": "revolving", "inputs": {"var1": 2, "var2": 3, "var3": 1, "var4": 2, "var5": 4, "var6": 3, "var7": 2}}
})))]
pub struct ScoreRequest<'a> {
    /// `name` (its `live` version), `name@3` or `name@alias`. It is needed unless there is a `book`.
    #[serde(borrow)]
    #[schema(value_type = Option<String>)]
    model: Option<Cow<'a, str>>,
    /// A served book. The account is found in it by `id`, and rows in `history` are added to its statements.
    book: Option<String>,
    /// Months from now, 0 to 600. The default is 12.
    horizons: Option<Vec<f64>>,
    include: Option<Vec<Include>>,
    #[serde(borrow)]
    #[schema(value_type = Account)]
    account: Json<'a>,
    #[schema(value_type = Option<ScenarioChoice>)]
    scenario: Option<Json<'a>>,
    /// For a regime model: each regime's probability, in place of the model's `initial`.
    #[schema(value_type = Option<BTreeMap<String, f64>>)]
    regime: Option<Json<'a>>,
    /// For reasons: inputs to compare with, in place of the model's reference values.
    #[schema(value_type = Option<BTreeMap<String, Scalar>>)]
    reference: Option<Json<'a>>,
    /// Fail the account if it has a grave warning.
    strict: Option<bool>,
    #[serde(skip)]
    has_query: bool,
}

/// Score one account
#[utoipa::path(post, path = "/score", tag = "scoring", request_body = ScoreRequest,
    responses((status = 200, description = "The account's forecast", body = AccountResult)))]
pub async fn score(State(service): Shared, Reader(catalog, key): Reader, request: Request) -> Result<Response> {
    let has_query = request.uri().query().is_some_and(|query| !query.is_empty());
    let request_id = telemetry::logged_id(request.headers());
    let (bytes, job) = body::bytes(&service, request, body::SINGLE_BYTES).await?;
    let request = ScoreRequest { has_query, ..json::from_text(json::text_of(&bytes)?)? };
    let caller = Caller { service: &service, catalog: &catalog, key: &key };
    let book = request.book.as_ref().map(|name| caller.book(name, "score")).transpose()?;
    let edition = book.map(|book| book.edition()).transpose()?;
    let Answered { result, version, scenario, as_read } = match score_as_before(&catalog, edition.as_deref(), &request)
    {
        Some(result) => result,
        // Boxed, as a large future would be copied about on every request.
        None => Box::pin(score_afresh(caller, &catalog, book, &request, &bytes, job)).await?,
    };
    service.telemetry.count_accounts(u64::from(result.is_ok()), u64::from(result.is_err()));
    let mut text = result.at("account")?;
    if let Some(log) = &service.score_log {
        let heading = Heading {
            request_id: &request_id,
            key: key.as_deref(),
            route: "/score",
            model: (&version).into(),
            scenario: scenario.as_ref(),
        };
        let mut logged = Cow::from(json::text_of(&bytes)?);
        if let Some(fields) = as_read {
            let mut request: Map<String, Value> = json::from_text(&logged)?;
            request.extend(fields);
            logged = Value::from(request).to_string().into();
        }
        log.record_with_others(&heading, logged.as_bytes(), &text).await?;
    }
    text.push(b'\n');
    Ok(service.served(reply::typed(reply::JSON, text), &version, &key))
}

/// The account's result or error, and what gave it.
struct Answered {
    result: Result<Vec<u8>>,
    version: Version,
    scenario: Option<Identity>,
    /// For the log of an account from a book: what stands in for these fields of the request.
    as_read: Option<[(String, Value); 2]>,
}

impl Answered {
    /// `to_log` is the whole scenario, where the account is from a book and is logged.
    fn by(scorer: &mut SingleScorer, account: &Json, to_log: Option<&Value>) -> Self {
        let mut as_read = None;
        let note = |scored: &Scored| {
            as_read = to_log
                .map(|scenario| [("account".into(), as_it_was_read(scored)), ("scenario".into(), scenario.clone())]);
        };
        Self {
            result: scorer.score_and(account, note),
            as_read,
            version: scorer.plan().version.clone(),
            scenario: scorer.plan().scenario.clone(),
        }
    }
}

/// A checked question with its buffers. Most callers ask the same of every account, and planning costs more than scoring.
struct Recent {
    /// Weak, so that an old catalog's models are not kept; it still holds the address, so no later one can match.
    catalog: Weak<Catalog>,
    model: Option<String>,
    to_log: Option<Value>,
    horizons: Option<Vec<f64>>,
    include: Option<Vec<Include>>,
    strict: Option<bool>,
    stored_scenario: Option<String>,
    scorer: SingleScorer,
}

const MOST_RECENT: usize = 4;

thread_local! {
    static RECENT: RefCell<Vec<Recent>> = const { RefCell::new(Vec::new()) };
}

impl ScoreRequest<'_> {
    /// The stored scenario's name, if any. None if the question has parts that are given inline.
    fn repeatable(&self) -> Option<Option<&str>> {
        match (&self.scenario, &self.regime, &self.reference) {
            _ if self.has_query => None,
            (None, None, None) => Some(None),
            (Some(Json::Text(name)), None, None) => Some(Some(name)),
            _ => None,
        }
    }
}

fn score_as_before(catalog: &Arc<Catalog>, edition: Option<&Edition>, request: &ScoreRequest) -> Option<Answered> {
    let scenario = request.repeatable()?;
    let is_same = |recent: &&mut Recent| {
        recent.catalog.as_ptr() == Arc::as_ptr(catalog)
            && recent.model.as_deref() == request.model.as_deref()
            && recent.scorer.plan().book.as_ref().map(Arc::as_ptr) == edition.map(|own| Arc::as_ptr(&own.statements))
            && recent.horizons == request.horizons
            && recent.include == request.include
            && recent.strict == request.strict
            && recent.stored_scenario.as_deref() == scenario
    };
    RECENT.with_borrow_mut(|recent| {
        let Recent { scorer, to_log, .. } = recent.iter_mut().find(is_same)?;
        Some(Answered::by(scorer, &request.account, to_log.as_ref()))
    })
}

/// An error here is the question's.
async fn score_afresh(
    caller: Caller<'_>,
    catalog: &Arc<Catalog>,
    book: Option<&Arc<Book>>,
    request: &ScoreRequest<'_>,
    bytes: &Bytes,
    job: Option<Task>,
) -> Result<Answered> {
    let question = Question {
        horizons: request.horizons.as_deref(),
        include: request.include.as_deref().unwrap_or_default(),
        regime: request.regime.as_ref(),
        reference: request.reference.as_ref(),
        is_strict: request.strict == Some(true),
        ..Question::default()
    };
    let service = caller.service;
    let setting = caller.setting(book.map(|book| &**book), request.model.as_deref(), request.scenario.as_ref()).await?;
    let mut plan = Plan::new(setting.version.clone(), &setting.asking(question))?;
    let to_log = (book.is_some() && service.score_log.is_some()).then(|| setting.scenario.to_value());
    if request.has_query {
        plan.add_notice(Notice::new(
            WarningCode::UnusedQuery,
            "the query string is not read; put `horizons`, `include` and the rest in the JSON body",
        ))?;
    }
    let allowance = Allowance::for_body(0);
    let seconds = plan.estimated_seconds(1);
    let mut scorer = SingleScorer::new(plan);
    allowance.check(seconds)?;
    if seconds >= LIGHT_SECONDS {
        let job = job.map_or_else(|| Task::admit(service), Ok)?;
        let bytes = bytes.clone();
        return job
            .run(allowance, move |_| {
                Ok(Answered::by(
                    &mut scorer,
                    &json::from_text::<ScoreRequest>(json::text_of(&bytes)?)?.account,
                    to_log.as_ref(),
                ))
            })
            .await;
    }
    let result = Answered::by(&mut scorer, &request.account, to_log.as_ref());
    if let Some(scenario) = request.repeatable() {
        let model = request.model.as_deref().map(Into::into);
        let horizons = request.horizons.clone();
        let include = request.include.clone();
        RECENT.with_borrow_mut(|recent| {
            // An earlier reading of a book is not kept on its account.
            let is_served = |own: &Arc<_>| {
                service
                    .books
                    .iter()
                    .any(|book| book.edition().is_ok_and(|edition| Arc::ptr_eq(&edition.statements, own)))
            };
            recent.retain(|own| own.scorer.plan().book.as_ref().is_none_or(is_served));
            recent.truncate(MOST_RECENT - 1);
            recent.insert(
                0,
                Recent {
                    catalog: Arc::downgrade(catalog),
                    model,
                    to_log,
                    horizons,
                    include,
                    strict: request.strict,
                    stored_scenario: scenario.map(Into::into),
                    scorer,
                },
            );
        });
    }
    Ok(result)
}
