//! `POST /score/portfolio`.

use axum::extract::{Request, State};
use axum::response::Response;
use serde::Deserialize;
use serde::de::IgnoredAny;

use utoipa::ToSchema;

use super::auth::Reader;
use super::batch::{FileQuery, ReadingQuery};
use super::request::{self, Account, ScenarioChoice};
use super::submission::{Opened, StatedAccounts, Submission};

use super::{Shared, reply};

use crate::error::{Code, Error, Place, Result};
use crate::json::Json;
use crate::parallel::Watch;
use crate::portfolio::{Portfolio, PortfolioOptions, PortfolioResult, Weighted};
use crate::score::{Include, Question};
use crate::terms::Scalar;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({"model": "quirini-vannucci-regimes", "accounts": [{"id": "A-1", "state": "current"}, {"id": "A-2", "state": "one_month"}]})))]
pub struct PortfolioRequest<'a> {
    model: String,
    /// Whole months; the default is 12. Totals cover every month up to the furthest, and the first ranks the accounts.
    horizons: Option<Vec<f64>>,
    /// `reasons` adds them to the top accounts.
    include: Option<Vec<Include>>,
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
    /// The column, input or `state` to break the totals down by.
    segment: Option<String>,
    /// For a suite: the months of lifetime loss. The default is 60.
    lifetime: Option<u32>,
    /// Also give the interval that has this chance, from 0.5 to 0.99, of holding the defaults and the loss.
    range: Option<f64>,
    /// How many accounts to list. The default is 20.
    top: Option<usize>,
    /// `ecl`, `pd`, `ead` or a score's name. The default is the first of these that the model gives.
    rank_by: Option<String>,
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

/// Forecast a portfolio
///
/// Takes accounts as a batch does, and gives expected states, roll rates, defaults, exposure and loss, with the top
/// accounts and drift. Accounts that fail are counted and listed.
#[utoipa::path(post, path = "/score/portfolio", tag = "scoring",
    params(FileQuery, ReadingQuery,
    ("horizons" = Option<String>, Query, description = "Comma-separated, like `6,12`"), ("include" = Option<String>, Query, description = "Comma-separated, like `matrix,reasons`"),
        ("scenarios" = Option<String>, Query, description = "A JSON list"),
        ("segment" = Option<String>, Query), ("lifetime" = Option<u32>, Query), ("range" = Option<f64>, Query, description = "The chance that each month's range holds, like 0.9"), ("top" = Option<u32>, Query), ("rank_by" = Option<String>, Query)),
    request_body(content((PortfolioRequest = "application/json"), (String = "text/csv"), (String = "application/x-ndjson"),
        (String = "application/vnd.apache.parquet"), (String = "application/vnd.apache.arrow.stream"))),
    responses((status = 200, description = "The totals", body = PortfolioResult)))]
pub async fn score_portfolio(
    State(service): Shared,
    Reader(catalog, key): Reader,
    request: Request,
) -> Result<Response> {
    let fields = [&super::batch::FIELDS[..], &["scenarios", "segment", "lifetime", "range", "top", "rank_by"]].concat();
    let submission = Submission::receive(&service, request, &fields).await?;
    let request: PortfolioRequest = submission.question()?;
    let version = request::find_model(&service, &catalog, &request.model).await?;
    let scenarios = match (&request.scenario, &request.scenarios) {
        (Some(_), Some(_)) => {
            return Err(Error::invalid(Code::InvalidField, "give `scenario` or `scenarios`, not both").at("scenarios"));
        }
        (choice, None) => {
            let (scenario, identity) = request::find_any_scenario(&service, &catalog, choice.as_ref()).await?;
            Weighted::alone((*scenario).clone(), identity)
        }
        (None, Some(listed)) => {
            let mut scenarios = Vec::new();
            // One past the limit is enough to have the list refused.
            for (index, WeightedScenario { name, weight, scenario }) in
                listed.iter().enumerate().take(crate::portfolio::MOST_SCENARIOS + 1)
            {
                let found =
                    request::find_scenario(&service, &catalog, scenario.as_ref().unwrap_or(&Json::Text(name.into())))
                        .await;
                let (scenario, identity) = found.at("scenario").at(index).at("scenarios")?;
                scenarios.push(Weighted {
                    name: name.clone(),
                    weight: *weight,
                    scenario: (*scenario).clone(),
                    identity,
                });
            }
            scenarios
        }
    };
    let question = Question {
        horizons: request.horizons.as_deref(),
        include: request.include.as_deref().unwrap_or_default(),
        regime: request.regime.as_ref(),
        reference: request.reference.as_ref(),
        as_of: request::read_as_of(request.as_of.as_deref())?,
        is_strict: request.strict == Some(true),
        ..Question::default()
    };
    let portfolio = Portfolio::new(
        &version,
        question,
        &scenarios,
        PortfolioOptions {
            lifetime: request.lifetime,
            range: request.range,
            top: request.top,
            rank_by: request.rank_by.as_deref(),
        },
    )?;
    let stated = StatedAccounts { count: request.accounts.len(), segment: request.segment.clone() };
    let log = submission.log_entry(&service, &key, "/score/portfolio")?;
    let serving = service.clone();
    drop(request);
    let work = move |portfolio: &Portfolio, opened: Opened, watch: Watch| {
        let notices = opened.accounts.notices.clone();
        let mut result = portfolio.run(opened.accounts, watch)?;
        result.doubts = notices.doubts();
        result.notices.extend(notices.take());
        serving.telemetry.count_accounts(result.scored, result.failures.failed);
        log.iter().try_for_each(|log| log.record(portfolio.heaviest_plan(), &result))?;
        Ok(serving.served(reply::json(&result), &version, &key))
    };
    submission.run(&service, portfolio, stated, Portfolio::estimated_seconds, work).await
}
