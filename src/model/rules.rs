//! A model's rules for statements, and its holdout.
//!
//! An artefact of release 0.1 has them only in its `fit.spec`. They are read when they are first needed, so a record that
//! cannot be read stops a validation, and not the scoring of plain inputs.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value;

use super::Model;
use super::states::StateSet;
use crate::error::{Code, Error, Result, quoted};
use crate::history::{Holdout, OnFault, Rules, StateRule};
use crate::json;

/// The keys of a recorded spec that bear on statements. Any others are passed over.
#[derive(Default, Deserialize)]
#[serde(default)]
struct RecordedSpec {
    kind: String,
    columns: BTreeMap<String, String>,
    states: Vec<String>,
    scores: BTreeMap<String, Vec<String>>,
    absorbing: Vec<String>,
    arrears: Vec<String>,
    state_rule: Option<StateRule>,
    missing: OnFault,
    event: Vec<String>,
    transitions: Vec<RecordedMove>,
    holdout: Holdout,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum RecordedMove {
    Pair([String; 2]),
    Table { from: String },
}

impl Model {
    fn recorded_spec(&self) -> Result<Option<RecordedSpec>> {
        let spec = self.document.artefact.common.fit.as_ref().and_then(|fit| fit.get("spec"));
        let read = |spec: &Value| {
            json::from_value(spec).map_err(|error| {
                let detail =
                    format!("the artefact's `fit.spec` cannot be read ({error}); correct it, or fit the model again");
                Error::invalid(Code::InvalidSpec, detail)
            })
        };
        spec.map(read).transpose()
    }

    /// None for a model that was not fitted here, and for a suite, whose parts have their own.
    pub fn holdout(&self) -> Result<Option<Holdout>> {
        match &self.document.artefact.common.holdout {
            Some(holdout) => Ok(Some(holdout.clone())),
            None => Ok(self.recorded_spec()?.map(|spec| spec.holdout)),
        }
    }

    /// A suite reads states as its PD part does, and has the columns of both.
    pub fn rules(&self) -> Result<Rules> {
        let mut rules = self.pd_part().own_rules()?;
        for part in &self.parts()[1..] {
            let other = part.own_rules()?;
            merge(&mut rules.columns, other.columns, "take the column")?;
            merge(&mut rules.derive, other.derive, "derive")?;
            rules.maturity = rules.maturity.or(other.maturity);
            if rules.arrears.is_empty() {
                rules.arrears = other.arrears;
            }
        }
        rules.reads_days = self.pd_part().is_continuous();
        rules.absorbing.extend(self.kind.closed_states().iter().cloned());
        if self.states().is_none() && !self.event_states().is_empty() {
            rules.complete(&[], self.event_states());
        }
        Ok(rules)
    }

    /// The states that are open, and neither in arrears nor in default. Empty for a kind without states.
    pub fn good_states(&self) -> StateSet {
        let Some(states) = self.states() else { return StateSet::default() };
        let arrears = self.rules().map(|rules| rules.arrears).unwrap_or_default();
        let default = states.score("default").unwrap_or_default();
        (0..states.len())
            .filter(|&state| {
                !states.absorbs(state) && !default.contains(state) && !arrears.contains(&states.names[state])
            })
            .collect()
    }

    fn own_rules(&self) -> Result<Rules> {
        let mut rules = match &self.document.artefact.common.statements {
            Some(rules) => rules.clone(),
            None => self.recorded_spec()?.map(|spec| spec.into_rules(&self.scores)).unwrap_or_default(),
        };
        if let Some(states) = self.states() {
            let names =
                |members: &mut dyn Iterator<Item = usize>| members.map(|state| states.names[state].clone()).collect();
            rules.states.clone_from(&states.names);
            rules.scores = states.scores.iter().map(|(score, set)| (score.clone(), names(&mut set.iter()))).collect();
            let left: Vec<&String> = states.moves.iter().map(|&(from, _)| &states.names[from]).collect();
            rules.complete(&left, &[]);
        }
        Ok(rules)
    }
}

/// The entries of a suite's two parts as one map.
fn merge(own: &mut BTreeMap<String, String>, other: BTreeMap<String, String>, action: &str) -> Result<()> {
    for (name, value) in other {
        let is_the_pd_parts_to_say = ["id", "month", "state", "as_of"].contains(&name.as_str());
        if *own.entry(name.clone()).or_insert_with(|| value.clone()) != value && !is_the_pd_parts_to_say {
            let detail = format!(
                "the suite's parts {action} {} in two ways, so it cannot read statements; refit one to match",
                quoted(&name)
            );
            return Err(Error::invalid(Code::InvalidSuite, detail));
        }
    }
    Ok(())
}

impl RecordedSpec {
    fn into_rules(self, scores: &[String]) -> Rules {
        let Self {
            kind,
            columns,
            states,
            scores: defined,
            absorbing,
            arrears,
            state_rule,
            missing,
            mut event,
            transitions,
            ..
        } = self;
        let mut rules =
            Rules { columns, states, scores: defined, absorbing, arrears, state_rule, missing, ..Rules::default() };
        // That release did not record whether it had opening dates, so statements without them get a warning and no refusal.
        rules.seen.counts_from_first_row = !rules.columns.contains_key("opened");
        for score in scores.iter().filter(|_| kind == "logistic") {
            rules.scores.entry(score.clone()).or_insert_with(|| vec![score.clone()]);
        }
        if event.is_empty() && ["survival", "exposure", "exposure_ratio"].contains(&kind.as_str()) {
            event.push("default".into());
        }
        let left: Vec<&String> =
            transitions.iter().map(|(RecordedMove::Pair([from, _]) | RecordedMove::Table { from })| from).collect();
        rules.complete(&left, &event);
        rules
    }
}
