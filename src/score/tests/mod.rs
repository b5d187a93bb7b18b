pub mod examples;
mod kinds;
mod layouts;
mod papers;
mod properties;
mod readers;
mod requests;
mod statements;

use std::sync::Arc;

use serde_json::{Value, json};

use super::{Include, Plan, Question, SingleScorer};
use crate::error::Result;
use crate::json::Json;
use crate::model::{Document, Model, Version};
use crate::terms::Scenario;

pub fn version_of(artefact: &Value) -> Version {
    Version {
        name: "test".into(),
        number: 1,
        model: Arc::new(Model::alone(Document::from_value(artefact).unwrap()).unwrap()),
    }
}

/// With an LGD of 0.5, discounted at 20% a year.
pub fn suite_of(pd: &Value, ead: &Value) -> Result<Version> {
    let suite =
        json!({"format": 1, "kind": "suite", "pd": "pd@1", "ead": "ead@1", "lgd": 0.5, "annual_discount_rate": 0.2});
    let model = Model::compile(Document::from_value(&suite)?, &[version_of(pd).model, version_of(ead).model])?;
    Ok(Version { name: "suite".into(), number: 1, model: Arc::new(model) })
}

/// `request` is a body for `POST /score`.
pub fn plan_of(version: &Version, request: &Value) -> Result<Plan> {
    let texts = ["scenario", "regime", "reference"].map(|field| request.get(field).map(Value::to_string));
    let [scenario, regime, reference] =
        [0, 1, 2].map(|field| texts[field].as_deref().map(|text| Json::parse(text).unwrap()));
    let scenario = scenario.as_ref().map(Scenario::from_json).transpose()?;
    let horizons: Option<Vec<f64>> = serde_json::from_value(request["horizons"].clone()).unwrap();
    let include: Vec<Include> = serde_json::from_value(request["include"].clone()).unwrap_or_default();
    let question = Question {
        horizons: horizons.as_deref(),
        include: &include,
        scenario: scenario.as_ref(),
        regime: regime.as_ref(),
        reference: reference.as_ref(),
        ..Question::default()
    };
    Plan::new(version.clone(), &question)
}

pub fn ask(version: &Version, request: &Value) -> Result<Value> {
    let text =
        SingleScorer::new(plan_of(version, request)?).score_one(&Json::parse(&request["account"].to_string())?)?;
    Ok(serde_json::from_slice(&text).unwrap())
}

fn answer(artefact: &Value, request: Value) -> Value {
    ask(&version_of(artefact), &request).unwrap()
}

/// `path` is under `/horizons`.
#[track_caller]
pub fn at(answer: &Value, path: &str) -> f64 {
    answer["horizons"]
        .pointer(&format!("/{path}"))
        .and_then(Value::as_f64)
        .unwrap_or_else(|| panic!("no {path} in {answer}"))
}

fn warnings(answer: &Value) -> Vec<&str> {
    answer["warnings"].as_array().unwrap().iter().map(|warning| warning["code"].as_str().unwrap()).collect()
}

fn tables(text: String) -> crate::statements::Tables {
    let notices = crate::table::Notices::default();
    let content =
        crate::table::from_text(Box::new(std::io::Cursor::new(text)), &Default::default(), &|_| false, &notices);
    crate::table::Opened { content: content.unwrap(), notices, size: None, bytes_read: Default::default() }.into()
}
