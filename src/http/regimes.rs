//! The routes that use a regime model on a whole portfolio.

use axum::extract::{Request, State};
use axum::response::Response;
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::auth::Reader;
use super::workload::{Allowance, Task};

use super::{Service, Shared, body, reply, request};
use crate::error::{Code, Error, Place, Result};
use crate::history::When;
use crate::json::{self, Json};
use crate::model::Version;
use crate::panel::counts::Counts;
use crate::portfolio::regimes::{Creditworthiness, DefaultCount, MOST_RUNS, RegimeHistory, Regimes, Simulation};

use crate::parallel::Watch;
use crate::terms::Scalar;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({"model": "quirini-vannucci-regimes", "counts": [
    {"month": "2026-01", "from": "current", "to": "current", "count": 958}, {"month": "2026-01", "from": "current", "to": "one_month", "count": 42}]})))]
struct FilterRequest<'a> {
    #[serde(rename = "model")]
    _model: String,
    /// Include the accounts that stay. Rows for the same month add up.
    counts: Vec<MoveCount>,
    /// The first month's probabilities, in place of the model's `initial`.
    #[serde(borrow)]
    #[schema(value_type = Option<BTreeMap<String, f64>>)]
    regime: Option<Json<'a>>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct MoveCount {
    /// YYYY-MM, or a whole number.
    #[schema(value_type = Scalar)]
    month: When,
    from: String,
    to: String,
    count: u32,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({"model": "quirini-vannucci-regimes", "accounts": {"current": 1000}, "horizon": 24})))]
struct DefaultsRequest<'a> {
    #[serde(rename = "model")]
    _model: String,
    /// How many are in each state now.
    accounts: IndexMap<String, f64>,
    /// The default is 12.
    horizon: Option<u32>,
    #[serde(borrow)]
    #[schema(value_type = Option<BTreeMap<String, f64>>)]
    regime: Option<Json<'a>>,
    /// The default is 0.5, 0.95, 0.99 and 0.995.
    quantiles: Option<Vec<f64>>,
    /// The default is 50,000.
    runs: Option<u32>,
    /// The default is 1.
    seed: Option<u64>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({"model": "quirini-vannucci-regimes", "monthly_rate": 0.01, "head_counts": [{"current": 1000}, {"current": 961, "one_month": 39}]})))]
struct CreditworthinessRequest<'a> {
    #[serde(rename = "model")]
    _model: String,
    /// One cohort's accounts in each state: at the start, then after each month that has been seen.
    head_counts: Vec<IndexMap<String, f64>>,
    /// The discount rate.
    monthly_rate: f64,
    /// The default is the months that have been seen.
    horizon: Option<u32>,
    /// Those in arrears in each state. The default, for a plain ladder of states, is 0, 1, 2 and so on.
    instalments: Option<IndexMap<String, f64>>,
    #[serde(borrow)]
    #[schema(value_type = Option<BTreeMap<String, f64>>)]
    regime: Option<Json<'a>>,
}

/// Finds the model that the body names, and runs `work` on the two as a job.
async fn answer<T: Serialize>(
    service: &Service,
    Reader(catalog, key): Reader,
    request: Request,
    work: impl FnOnce(&Version, &str, Watch) -> Result<T> + Send + 'static,
) -> Result<Response> {
    #[derive(Deserialize)]
    struct Named {
        model: String,
    }
    let (bytes, job) = body::bytes(service, request, body::DOCUMENT_BYTES).await?;
    let Named { model } = json::from_text(json::text_of(&bytes)?)?;
    let version = request::find_model(service, &catalog, &model).await?;
    let job = job.map_or_else(|| Task::admit(service), Ok)?;
    let asked = version.clone();
    let reply = move |watch: Watch| Ok(reply::json(&work(&asked, json::text_of(&bytes)?, watch)?));
    Ok(service.served(job.run(Allowance::for_body(0), reply).await?, &version, &key))
}

/// Infer the regime from monthly transition counts
#[utoipa::path(post, path = "/regimes/filter", tag = "regimes", request_body = FilterRequest,
    responses((status = 200, description = "Each month's regime, and today's in the form that `/score` takes", body = RegimeHistory)))]
pub async fn filter_regimes(State(service): Shared, reader: Reader, request: Request) -> Result<Response> {
    answer(&service, reader, request, |version, text, _| {
        let request: FilterRequest = json::from_text(text)?;
        let regimes = Regimes::new(version, request.regime.as_ref())?;
        let is_calendar = request.counts.iter().any(|row| matches!(row.month, When::Calendar(_)));
        let states = &regimes.model.states;
        let cell = |row: &MoveCount| {
            let month = match row.month {
                When::Calendar(month) => month.0,
                When::OnBook(month) if month.fract() == 0.0 && !is_calendar => month as i32,
                When::OnBook(_) => {
                    return Err(Error::invalid(
                        Code::NotAMonth,
                        "give every month as YYYY-MM, or every one as a whole number",
                    )
                    .at("month"));
                }
            };
            Ok((month, states.index(&row.from).at("from")?, states.index(&row.to).at("to")?, f64::from(row.count)))
        };
        let cells =
            request.counts.iter().enumerate().map(|(index, row)| cell(row).at(index)).collect::<Result<Vec<_>>>();
        cells
            .and_then(|cells| Counts::from_cells((states.len(), states.len()), is_calendar, cells))
            .and_then(|counts| regimes.filter(&counts))
            .at("counts")
    })
    .await
}

/// Get the distribution of the number of defaults
///
/// The mean and variance are exact, on the joint chain of regime and state. The quantiles are simulated from a seed.
#[utoipa::path(post, path = "/regimes/defaults", tag = "regimes", request_body = DefaultsRequest,
    responses((status = 200, description = "The accounts in default at the horizon", body = DefaultCount)))]
pub async fn count_defaults(State(service): Shared, reader: Reader, request: Request) -> Result<Response> {
    answer(&service, reader, request, |version, text, watch| {
        let request: DefaultsRequest = json::from_text(text)?;
        let usual = Simulation::default();
        let simulation = Simulation {
            runs: request.runs.unwrap_or(usual.runs),
            seed: request.seed.unwrap_or(usual.seed),
            levels: request.quantiles.unwrap_or(usual.levels),
        };
        let regimes = Regimes::new(version, request.regime.as_ref())?;
        let months = request.horizon.unwrap_or(12);
        if months <= 600 && simulation.runs <= MOST_RUNS {
            Allowance::for_body(0).check(regimes.simulation_seconds(months, simulation.runs)).at("runs")?;
        }
        regimes.defaults(&regimes.by_state(&request.accounts).at("accounts")?, months, &simulation, watch)
    })
    .await
}

/// Get a cohort's creditworthiness index
#[utoipa::path(post, path = "/regimes/creditworthiness", tag = "regimes", request_body = CreditworthinessRequest,
    responses((status = 200, description = "The index, observed and expected", body = Creditworthiness)))]
pub async fn creditworthiness(State(service): Shared, reader: Reader, request: Request) -> Result<Response> {
    answer(&service, reader, request, |version, text, _| {
        let request: CreditworthinessRequest = json::from_text(text)?;
        let regimes = Regimes::new(version, request.regime.as_ref())?;
        let heads: Vec<_> = request
            .head_counts
            .iter()
            .enumerate()
            .map(|(month, heads)| regimes.by_state(heads).at(month))
            .collect::<Result<_>>()
            .at("head_counts")?;
        regimes.creditworthiness(&heads, request.horizon, request.monthly_rate, request.instalments.as_ref())
    })
    .await
}
