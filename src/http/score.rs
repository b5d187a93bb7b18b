//! `POST /score`.

use std::borrow::Cow;

use axum::extract::{Request, State};
use axum::response::Response;
use serde::Deserialize;
use utoipa::ToSchema;

use super::auth::Reader;
use super::jobs::{Allowance, Job, LIGHT_SECONDS};
use super::request::{self, Account, ScenarioChoice};
use super::{Shared, body, reply};
use crate::error::{Place, Result};
use crate::json::{self, Json};
use crate::score::result::AccountResult;
use crate::score::{Include, Question, score_one};
use crate::terms::Scalar;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({
    "model": "regis-artes", "horizons": [6, 12], "include": ["matrix"],
    "account": {"id": "A-1", "state": "revolving", "inputs": {"var1": 2, "var2": 3, "var3": 1, "var4": 2, "var5": 4, "var6": 3, "var7": 2}}
})))]
pub struct ScoreRequest<'a> {
    /// `name` (its `live` version), `name@3` or `name@alias`.
    #[serde(borrow)]
    #[schema(value_type = String)]
    model: Cow<'a, str>,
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
}

/// Score one account
#[utoipa::path(post, path = "/score", tag = "scoring", request_body = ScoreRequest,
    responses((status = 200, description = "The account's forecast", body = AccountResult)))]
pub async fn score(State(service): Shared, Reader(catalog): Reader, request: Request) -> Result<Response> {
    let (bytes, job) = body::bytes(&service, request, body::SINGLE_BYTES).await?;
    let request: ScoreRequest = json::from_text(json::text_of(&bytes)?)?;
    let question = Question::new(&request.horizons, &request.include, &request.regime, &request.reference);
    let plan = request::plan(&service, &catalog, &request.model, request.scenario.as_ref(), question).await?;
    let (allowance, seconds) = (Allowance::for_body(0), plan.estimated_seconds(1));
    allowance.check(seconds)?;
    let result = if seconds < LIGHT_SECONDS {
        score_one(&plan, &request.account).at("account")
    } else {
        let (job, bytes) = (job.map_or_else(|| Job::admit(&service), Ok)?, bytes.clone());
        job.run(allowance, move |_| {
            score_one(&plan, &json::from_text::<ScoreRequest>(json::text_of(&bytes)?)?.account).at("account")
        })
        .await
    };
    service.telemetry.count_accounts(u64::from(result.is_ok()), u64::from(result.is_err()));
    let mut text = result?;
    text.push(b'\n');
    Ok(reply::typed(reply::JSON, text))
}
