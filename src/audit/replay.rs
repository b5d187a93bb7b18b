//! Scoring a log again.

use std::collections::HashMap;
use std::io::BufRead;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::movement::Movement;
use crate::error::{Code, Error, Result};
use crate::json::{self, Json};
use crate::model::{Identity, Version};
use crate::report::Report;
use crate::score::{Include, Plan, Question, SingleScorer};
use crate::terms::Scenario;

const FAULTS_SHOWN: usize = 10;
const MOST_PLANS: usize = 256;

/// Finds what a line names, and fails unless it has the recorded digest.
pub trait Archive {
    fn model(&self, identity: &Identity) -> Result<Version>;
    fn scenario(&self, identity: &Identity) -> Result<Arc<Scenario>>;
}

#[derive(Deserialize)]
struct Line<'a> {
    model: Identity,
    scenario: Option<Identity>,
    #[serde(borrow)]
    request: Request<'a>,
    result: Value,
}

#[derive(Deserialize, Serialize)]
struct Request<'a> {
    horizons: Option<Vec<f64>>,
    include: Option<Vec<Include>>,
    #[serde(borrow)]
    scenario: Option<&'a RawValue>,
    regime: Option<&'a RawValue>,
    reference: Option<&'a RawValue>,
    #[serde(skip_serializing)]
    account: Option<&'a RawValue>,
}

#[derive(Default, Serialize)]
pub struct Findings {
    /// Every number is as it was logged.
    pub reproduced: u64,
    /// The line is damaged, what it names is not there, or the answer differs.
    pub faulty: u64,
    pub first_faults: Vec<String>,
    /// Lines for a whole portfolio, whose accounts are not logged.
    pub passed_over: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub movement: Option<Movement>,
}

pub struct Replay<'a> {
    archive: &'a dyn Archive,
    challenger: Option<Version>,
    /// By all of a line but its account.
    scorers: HashMap<String, Result<SingleScorer>>,
    pub findings: Findings,
}

impl<'a> Replay<'a> {
    pub fn new(archive: &'a dyn Archive, challenger: Option<Version>) -> Self {
        let findings = Findings { movement: challenger.as_ref().map(|_| Movement::default()), ..Findings::default() };
        Self { archive, challenger, scorers: HashMap::new(), findings }
    }

    pub fn read(&mut self, name: &str, log: impl BufRead) -> Result<()> {
        for (number, line) in (1..).zip(log.split(b'\n')) {
            if let Err(error) = self.replay(&line?) {
                self.findings.faulty += 1;
                let faults = &mut self.findings.first_faults;
                faults.extend((faults.len() < FAULTS_SHOWN).then(|| format!("{name}, line {number}: {error}")));
            }
        }
        Ok(())
    }

    fn replay(&mut self, text: &[u8]) -> Result<()> {
        let line: Line = json::from_text(json::text_of(text)?)
            .map_err(|error| error.about("it is cut short, or no line of a score log"))?;
        let Some(account) = line.request.account else {
            self.findings.passed_over += 1;
            return Ok(());
        };
        let key = json!([line.model, line.scenario, line.request]).to_string();
        if !self.scorers.contains_key(&key) {
            if self.scorers.len() >= MOST_PLANS {
                self.scorers.clear();
            }
            self.scorers.insert(key.clone(), self.plan(&line).map(SingleScorer::new));
        }
        let scorer = self.scorers.get_mut(&key).ok_or_else(|| Error::internal("a plan was lost"))?;
        let answer = scorer
            .as_mut()
            .map_err(|error| error.clone())
            .and_then(|scorer| scorer.score_one(&Json::parse(account.get())?));
        let answer = answer.and_then(|text| serde_json::from_slice::<Value>(&text).map_err(Error::internal));
        match &mut self.findings.movement {
            Some(movement) => movement
                .add([&line.result, &answer.unwrap_or_else(|error| json!({"error": {"detail": error.to_string()}}))]),
            None if reproduces(line.result["horizons"].clone(), answer?["horizons"].take()) => {
                self.findings.reproduced += 1
            }
            None => {
                return Err(Error::invalid(
                    Code::InvalidField,
                    format!("{}@{} now gives other numbers", line.model.name, line.model.version),
                ));
            }
        }
        Ok(())
    }

    fn plan(&self, Line { model, scenario: stored, request, .. }: &Line) -> Result<Plan> {
        let version = self.challenger.clone().map_or_else(|| self.archive.model(model), Ok)?;
        let [inline, regime, reference] = [request.scenario, request.regime, request.reference]
            .map(|raw| raw.map(|raw| Json::parse(raw.get())).transpose());
        let scenario = match (stored, inline?) {
            (Some(stored), _) => Some(self.archive.scenario(stored)?),
            (None, inline) => inline.map(|inline| Scenario::from_json(&inline).map(Arc::new)).transpose()?,
        };
        let regime = regime?;
        let reference = reference?;
        let question = Question {
            horizons: request.horizons.as_deref(),
            include: request.include.as_deref().unwrap_or_default(),
            scenario: scenario.as_deref(),
            regime: regime.as_ref(),
            reference: reference.as_ref(),
            ..Question::default()
        };
        Plan::new(version, &question)
    }
}

impl Findings {
    pub fn report(&self) -> Report {
        let mut report = Report::new("Replay");
        match &self.movement {
            Some(movement) => movement.report(&mut report),
            None => report.headline(format!("{} answers reproduce to the last bit.", self.reproduced)),
        }
        if self.passed_over > 0 {
            report.headline(format!("{} lines are of whole portfolios, and are passed over.", self.passed_over));
        }
        if self.faulty > 0 {
            report.headline(format!("{} lines do not replay. The first:", self.faulty));
            self.first_faults.iter().for_each(|fault| report.headline(fault));
        }
        report
    }
}

/// Reasons that were logged without a `text` did not rank the state, so only the numbers beside them are compared.
fn reproduces(mut logged: Value, mut now: Value) -> bool {
    let has_text = logged.as_array().into_iter().flatten().any(|horizon| horizon["reasons"][0].get("text").is_some());
    for horizons in [&mut logged, &mut now].into_iter().filter(|_| !has_text).filter_map(Value::as_array_mut) {
        horizons.iter_mut().filter_map(Value::as_object_mut).for_each(|horizon| drop(horizon.shift_remove("reasons")));
    }
    logged == now
}
