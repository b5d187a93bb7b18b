//! What a caller needs to know of a model, with a request that it is known to answer.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::{Map, Value, json};
use utoipa::ToSchema;

use super::statement_profile::StatementProfile;
use super::{Plan, Question, SingleScorer};
use crate::json::Json;
use crate::model::Version;
use crate::terms::{Input, Scalar};

#[derive(Serialize, ToSchema)]
#[schema(as = ModelVersion)]
pub struct Profile<'a> {
    pub name: &'a str,
    pub version: i32,
    pub digest: &'a str,
    pub kind: &'a str,
    pub description: &'a str,
    /// All the aliases of this name, and the version that each points at.
    pub aliases: &'a BTreeMap<String, i32>,
    pub inputs: Vec<&'a Input>,
    /// For each input read through a lag: the earliest month from now that its series must reach.
    pub history: BTreeMap<&'a str, i32>,
    /// The inputs that it was fitted on as macro series, which a scenario gives.
    pub series: Vec<&'a str>,
    /// The account must give `month`.
    pub needs_month: bool,
    /// If there are any, the account must give one as its `state`.
    pub states: &'a [String],
    pub scores: &'a [String],
    pub regimes: &'a [String],
    /// The only horizons that a logistic model answers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub horizons: Option<Vec<f64>>,
    /// A body for `POST /score`, made from the reference account. Left out if that account cannot be scored.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<BTreeMap<String, Value>>)]
    pub example: Option<Value>,
    /// Left out if the model cannot read statements.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub statements: Option<StatementProfile>,
}

impl<'a> Profile<'a> {
    pub fn new(version: &'a Version, aliases: &'a BTreeMap<String, i32>) -> Self {
        let model = &version.model;
        let requirements = model.requirements(&[1.0, 12.0]);
        let mut history = BTreeMap::new();
        for (input, first) in model
            .inputs
            .iter()
            .zip(&requirements.windows)
            .filter_map(|(input, window)| Some((input, window.as_ref()?.first)))
        {
            if first < *history.get(input.name.as_str()).unwrap_or(&0) {
                history.insert(input.name.as_str(), first);
            }
        }
        let example = example_request(version);
        Self {
            name: &version.name,
            version: version.number,
            digest: &model.document.digest,
            kind: model.kind_name(),
            description: model.description(),
            aliases,
            inputs: model.inputs.distinct().collect(),
            history,
            series: model
                .inputs
                .distinct()
                .map(|input| input.name.as_str())
                .filter(|name| model.is_macro_series(name))
                .collect(),
            needs_month: requirements.month,
            states: model.states().map_or(&[], |states| &states.names),
            scores: &model.scores,
            regimes: model.regime().map_or(&[], |regime| &regime.names),
            horizons: model.fixed_horizons(),
            statements: StatementProfile::new(version, example.as_ref()),
            example,
        }
    }
}

fn example_request(version: &Version) -> Option<Value> {
    let model = &version.model;
    let mut horizons = model.fixed_horizons().unwrap_or_else(|| vec![6.0, 12.0]);
    horizons.truncate(2);
    let plan = Plan::new(version.clone(), &Question { horizons: Some(&horizons), ..Question::default() }).ok()?;
    let mut account = json!({"id": "example"});
    if let Some(states) = model.states() {
        account["state"] =
            states.names[(0..states.len()).find(|&state| !states.absorbs(state)).unwrap_or(0)].as_str().into();
    }
    if plan.requirements.month {
        account["month"] = 18.into();
    }
    let mut inputs = Map::new();
    for input in model.inputs.distinct() {
        // In a suite, a level must be one that both parts have.
        let slots = model.inputs.slots(&input.name);
        let mut candidates = slots
            .iter()
            .map(|&slot| model.reference_value(slot).0)
            .chain(input.levels.iter().cloned().map(Scalar::Text));
        inputs.insert(
            input.name.clone(),
            json!(candidates.find(|value| slots.iter().all(|&slot| model.inputs[slot].encode(value).is_ok()))?),
        );
    }
    account["inputs"] = inputs.into();
    SingleScorer::new(plan).score_one(&Json::parse(&account.to_string()).ok()?).ok()?;
    let horizons: Vec<u32> = horizons.iter().map(|months| *months as u32).collect();
    let mut request =
        json!({"model": format!("{}@{}", version.name, version.number), "horizons": horizons, "account": account});
    if model.states().is_some() {
        request["include"] = json!(["matrix"]);
    }
    Some(request)
}
