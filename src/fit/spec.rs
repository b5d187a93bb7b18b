//! The TOML file that says what to fit.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value;

use crate::error::{Code, Error, Result, choices, quoted};
use crate::json;
use crate::limits;
use crate::model::exposure_ratio::Method;
use crate::model::intensity::Step;
use crate::model::scale::Points;
use crate::model::states::ScoreStates;
use crate::panel::{
    ColumnRequest, Holdout, Layout, OnFault, SINCE_OVERSTRETCHED, StateRule, TIMES_OVERSTRETCHED, When,
};
use crate::terms::{Scalar, Syntax, check_names};

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    #[default]
    Markov,
    Intensity,
    Survival,
    Logistic,
    Exposure,
    ExposureRatio,
    Regime,
}

/// `docs/fitting.md` gives each key's meaning.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Spec {
    pub kind: Kind,
    pub description: String,
    pub terms: Vec<String>,
    pub states: Vec<String>,
    pub scores: ScoreStates,
    pub columns: BTreeMap<String, String>,
    pub levels: BTreeMap<String, Vec<Scalar>>,
    pub descriptions: BTreeMap<String, String>,
    pub points: Option<Points>,
    pub state_rule: Option<StateRule>,
    pub arrears: Vec<String>,
    pub holdout: Holdout,
    pub missing: OnFault,

    pub transitions: Vec<Transition>,
    pub impossible: OnFault,
    pub ties: Ties,
    pub step: Step,

    pub event: Vec<String>,
    pub absorbing: Vec<String>,
    pub stepwise: Option<Stepwise>,
    pub outcomes: Vec<OutcomeSpec>,
    pub observe: Option<When>,

    pub overstretched: OwnTerms,
    pub limit: OwnTerms,
    pub balance: OwnTerms,
    pub balance_floor: Option<f64>,
    pub clock: Clock,
    pub method: Option<Method>,
    pub lag: Option<u16>,
    pub trim: Option<f64>,

    pub data: RegimeData,
    pub regimes: Option<Regimes>,
    pub regime_names: Vec<String>,
    pub restarts: Option<u16>,
    pub seed: u64,

    /// The spec as it was written, for the artefact's record.
    #[serde(skip)]
    pub written: Value,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = "write a transition as [\"from\", \"to\"] or { from = \"...\", to = \"...\", terms = [...] }"
)]
pub enum Transition {
    Pair([String; 2]),
    Table { from: String, to: String, terms: Option<Vec<String>> },
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ties {
    #[default]
    Breslow,
    Efron,
}

/// The p-values below which a term enters, and stays.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Stepwise {
    pub enter: f64,
    pub stay: f64,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OutcomeSpec {
    pub score: String,
    pub horizon: u32,
    pub terms: Option<Vec<String>>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OwnTerms {
    pub terms: Option<Vec<String>>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Clock {
    pub max_since: u32,
    pub max_count: u32,
}

impl Default for Clock {
    fn default() -> Self {
        Self { max_since: 24, max_count: 6 }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RegimeData {
    #[default]
    Accounts,
    TransitionCounts,
    HeadCounts,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "give a number of regimes, or a list of numbers to choose among")]
pub enum Regimes {
    Exactly(usize),
    BestOf(Vec<usize>),
}

const COMMON_KEYS: &str = "kind description states columns points state_rule holdout missing";
const TERM_KEYS: &str = "terms levels descriptions arrears";

pub fn invalid(detail: impl Into<String>) -> Error {
    Error::invalid(Code::InvalidSpec, detail)
}

impl Transition {
    pub fn states(&self) -> [&String; 2] {
        let (Self::Pair([from, to]) | Self::Table { from, to, .. }) = self;
        [from, to]
    }
}

impl Spec {
    pub fn parse(text: &str) -> Result<Self> {
        let explain = |cause: toml::de::Error| invalid(cause.to_string().trim_end());
        // The typed pass comes first, for errors that show the line.
        toml::from_str::<Self>(text).map_err(explain)?;
        Self::from_value(toml::from_str(text).map_err(explain)?)
    }

    pub fn from_value(written: Value) -> Result<Self> {
        let mut spec = Self { written: written.clone(), ..json::from_value(written)? };
        let kind =
            spec.written["kind"].as_str().ok_or_else(|| invalid("the spec needs a kind, like kind = \"markov\""))?;
        let own_keys = match spec.kind {
            Kind::Markov => "transitions scores impossible",
            Kind::Intensity => "transitions scores impossible ties step",
            Kind::Survival => "event absorbing stepwise",
            Kind::Logistic => "outcomes scores absorbing observe stepwise",
            Kind::Exposure => "event absorbing overstretched limit balance balance_floor clock",
            Kind::ExposureRatio => "event absorbing method lag trim",
            Kind::Regime => "transitions scores absorbing impossible data regimes regime_names restarts seed",
        };
        let allowed: Vec<&str> = [own_keys, COMMON_KEYS, if spec.kind == Kind::Regime { "" } else { TERM_KEYS }]
            .iter()
            .flat_map(|keys| keys.split_whitespace())
            .collect();
        if let Some(key) = spec
            .written
            .as_object()
            .into_iter()
            .flatten()
            .map(|field| field.0)
            .find(|key| !allowed.contains(&key.as_str()))
        {
            return Err(invalid(format!(
                "{} does not apply to a {kind} model; {}",
                quoted(key),
                choices(key, allowed)
            )));
        }
        spec.fill_defaults();
        spec.check().map(|()| spec)
    }

    fn fill_defaults(&mut self) {
        if self.event.is_empty() && matches!(self.kind, Kind::Survival | Kind::Exposure | Kind::ExposureRatio) {
            self.event.push("default".into());
        }
        // A score that is not defined is the state of the same name.
        let default = self
            .states
            .iter()
            .find(|state| *state == "default")
            .filter(|_| self.scores.is_empty() && self.kind != Kind::Logistic);
        for score in self.outcomes.iter().map(|outcome| &outcome.score).chain(default) {
            self.scores.entry(score.clone()).or_insert_with(|| vec![score.clone()]);
        }
    }

    fn check(&self) -> Result<()> {
        let has_states = matches!(self.kind, Kind::Markov | Kind::Intensity | Kind::Regime);
        if has_states || !self.states.is_empty() {
            check_names(&self.states, limits::STATES).map_err(|error| error.without_pointer().about("`states`"))?;
        }
        let needs_transitions =
            matches!(self.kind, Kind::Markov | Kind::Intensity) || self.data == RegimeData::HeadCounts;
        let faults = [
            (
                needs_transitions && self.transitions.is_empty(),
                "list the allowed moves, like transitions = [[\"current\", \"late\"]]",
            ),
            (
                has_states && self.scores.is_empty(),
                "say which states are default, under [scores], like default = [\"written_off\"]",
            ),
            (
                self.kind == Kind::Logistic && self.outcomes.is_empty(),
                "list what to predict, like outcomes = [{ score = \"default\", horizon = 12 }]",
            ),
            (
                self.outcomes.iter().any(|outcome| !(1..=600).contains(&outcome.horizon)),
                "an outcome's horizon is 1 to 600 months",
            ),
            (
                self.kind == Kind::ExposureRatio && self.method.is_none(),
                "choose a method: \"eadf\", \"ccf\" or \"leq\"",
            ),
            (
                self.stepwise.is_some_and(|Stepwise { enter, stay }| !(0.0 < enter && enter <= stay && stay <= 1.0)),
                "stepwise needs 0 < enter <= stay <= 1",
            ),
            (
                self.trim.is_some_and(|trim| !(trim > 0.0 && trim <= 1.0) || self.method != Some(Method::Ccf)),
                "trim is the share of ratios that the ccf method keeps, like 0.8",
            ),
            (self.lag == Some(0), "lag is the months from the observation to the default, 1 or more"),
            (
                self.data != RegimeData::Accounts && self.holdout != Holdout::default(),
                "a holdout needs account rows; remove those months from the counts instead",
            ),
        ];
        if let Some((_, cure)) = faults.iter().find(|fault| fault.0) {
            return Err(invalid(*cure));
        }
        let wanted = self.wanted()?;
        let names = || wanted.iter().map(|wanted| wanted.name.as_str());
        let roles = [
            "id",
            "month",
            "state",
            "as_of",
            "opened",
            "balance",
            "limit",
            "payment",
            "days_past_due",
            "from",
            "to",
            "count",
        ];
        let mapped = self.columns.keys().filter(|name| !roles.contains(&name.as_str()) && !self.states.contains(name));
        match self
            .levels
            .keys()
            .chain(self.descriptions.keys())
            .chain(mapped)
            .find(|name| !names().any(|used| used == *name))
        {
            Some(name) => Err(invalid(format!(
                "no term reads {}, which stands under [levels], [descriptions] or [columns]; remove it, or add the term. Of those read, {}",
                quoted(name),
                choices(name, names())
            ))),
            None => Ok(()),
        }
    }

    /// Each predictor's terms, in the order of the model's transitions, outcomes or parts.
    pub fn term_lists(&self) -> Vec<&[String]> {
        let own: Vec<Option<&Vec<String>>> = match self.kind {
            Kind::Markov | Kind::Intensity => self
                .transitions
                .iter()
                .map(|transition| if let Transition::Table { terms, .. } = transition { terms.as_ref() } else { None })
                .collect(),
            Kind::Logistic => self.outcomes.iter().map(|outcome| outcome.terms.as_ref()).collect(),
            Kind::Exposure => [&self.overstretched, &self.limit, &self.balance].map(|part| part.terms.as_ref()).into(),
            Kind::Survival | Kind::ExposureRatio => vec![None],
            Kind::Regime => vec![],
        };
        own.into_iter().map(|terms| &terms.unwrap_or(&self.terms)[..]).collect()
    }

    /// The model's inputs, in the order that the terms first name them.
    pub fn inputs(&self) -> Result<Vec<ColumnRequest>> {
        let mut inputs: indexmap::IndexMap<String, Option<bool>> = indexmap::IndexMap::new();
        for text in self.term_lists().into_iter().flatten() {
            Syntax::parse(text)?.visit_leaves(&mut |leaf| match leaf {
                Syntax::Name(name) if name != "month" && !inputs.contains_key(name) => {
                    inputs.extend([(name.clone(), None)])
                }
                Syntax::Level(name, _) => inputs.extend([(name.clone(), Some(true))]),
                _ => {}
            });
        }
        let clock = [SINCE_OVERSTRETCHED, TIMES_OVERSTRETCHED];
        let implied: &[&str] = match self.kind {
            Kind::ExposureRatio => &["balance", "limit"],
            Kind::Exposure if clock.iter().any(|name| inputs.contains_key(*name)) => &clock,
            _ => &[],
        };
        inputs.extend(implied.iter().map(|name| (name.to_string(), Some(false))));
        Ok(inputs.into_iter().map(|(name, is_category)| ColumnRequest { name, is_category }).collect())
    }

    /// The columns to read.
    pub fn wanted(&self) -> Result<Vec<ColumnRequest>> {
        let responses =
            ["balance", "limit"].into_iter().filter(|_| self.kind == Kind::Exposure).map(ColumnRequest::number);
        Ok(self.inputs()?.into_iter().chain(responses).collect())
    }

    pub fn layout(&self) -> Layout {
        let never_left = |state: &&String| {
            !self.transitions.is_empty() && self.transitions.iter().all(|transition| transition.states()[0] != *state)
        };
        let endings = ["default", "attrition"]
            .into_iter()
            .filter(|_| self.transitions.is_empty())
            .filter_map(|score| self.scores.get(score))
            .flatten();
        let by_rule = self
            .states
            .get(1..)
            .filter(|_| matches!(self.state_rule, Some(StateRule::Payments { .. } | StateRule::DaysPastDue { .. })));
        let arrears = Some(&self.arrears[..])
            .filter(|listed| !listed.is_empty())
            .or(self.scores.get("delay").map(Vec::as_slice))
            .or(by_rule)
            .unwrap_or_default();
        Layout {
            columns: self.columns.clone(),
            states: self.states.clone(),
            absorbing: self
                .states
                .iter()
                .filter(never_left)
                .chain(&self.event)
                .chain(&self.absorbing)
                .chain(endings)
                .cloned()
                .collect(),
            named_states: self.scores.values().flatten().chain(arrears).cloned().collect(),
            arrears: arrears.to_vec(),
            state_rule: self.state_rule.clone(),
            levels: self
                .levels
                .iter()
                .map(|(name, levels)| (name.clone(), levels.iter().map(Scalar::to_string).collect()))
                .collect(),
            missing: self.missing,
        }
    }
}
