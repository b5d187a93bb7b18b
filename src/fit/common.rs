//! The keys that a spec of any kind has. `docs/fitting.md` gives their meanings.

use std::collections::BTreeMap;

use indexmap::{IndexMap, IndexSet};
use serde::Deserialize;

use crate::error::{Code, Error, Place, Result, choices, quoted};
use crate::history::{Holdout, Recipe, Rules};
use crate::limits;
use crate::model::States;
use crate::model::scale::Points;
use crate::statements::ColumnRequest;
use crate::terms::{Scalar, Syntax, Unit, check_names};

/// Names that [`Rules::columns`] may map although no term reads them.
const ROLES: [&str; 17] = [
    "id",
    "customer",
    "year",
    "minimum_due",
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
    "recovery",
    "cost",
];

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct CommonSpec {
    pub description: String,
    pub terms: Vec<String>,
    pub levels: BTreeMap<String, Vec<Scalar>>,
    pub descriptions: BTreeMap<String, String>,
    pub units: BTreeMap<String, Unit>,
    pub protected: Vec<String>,
    pub points: Option<Points>,
    pub holdout: Holdout,
    pub missing_effect: Vec<String>,
    pub pool: BTreeMap<String, f64>,
    pub weight: Option<String>,

    /// Its keys stand beside the others.
    #[serde(skip)]
    pub rules: Rules,
    /// The kind declares the rest. Each predictor's terms, in the order of the model's transitions, outcomes or parts.
    #[serde(skip)]
    pub term_lists: Vec<Vec<String>>,
    /// The moves allowed, if they are listed.
    #[serde(skip)]
    pub moves: Vec<[String; 2]>,
    /// Numbers that the model reads although no term names them.
    #[serde(skip)]
    pub implied_inputs: Vec<&'static str>,
    /// The same, of categories.
    #[serde(skip)]
    pub implied_categories: Vec<&'static str>,
    /// Numbers that only the fit reads.
    #[serde(skip)]
    pub responses: Vec<&'static str>,
    /// It reads what came back after each default.
    #[serde(skip)]
    pub reads_workouts: bool,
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

impl Transition {
    pub fn states(&self) -> [&String; 2] {
        let (Self::Pair([from, to]) | Self::Table { from, to, .. }) = self;
        [from, to]
    }
}

pub fn invalid(detail: impl Into<String>) -> Error {
    Error::invalid(Code::InvalidSpec, detail)
}

pub fn require(holds: bool, cure: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(invalid(cure)) }
}

impl CommonSpec {
    /// Adds a predictor, with its own terms or else the spec's.
    pub(super) fn declare_predictor(&mut self, own_terms: Option<&Vec<String>>) {
        self.term_lists.push(own_terms.unwrap_or(&self.terms).clone());
    }

    /// For a kind with states.
    pub(super) fn declare_states(&mut self, transitions: &[Transition]) -> Result<()> {
        check_names(&self.rules.states, limits::STATES).map_err(|error| error.without_pointer().about("`states`"))?;
        if self.rules.scores.is_empty() && self.rules.states.iter().any(|state| state == "default") {
            self.rules.scores.insert("default".into(), vec!["default".into()]);
        }
        require(
            !self.rules.scores.is_empty(),
            "say which states are default, under [scores], like default = [\"written_off\"]",
        )?;
        self.moves = transitions.iter().map(|transition| transition.states().map(String::clone)).collect();
        self.rules.complete(&self.moves.iter().map(|[from, _]| from).collect::<Vec<_>>(), &[]);
        Ok(())
    }

    /// For a kind with a predictor for each of its listed transitions.
    pub(super) fn declare_transitions(&mut self, transitions: &[Transition]) -> Result<()> {
        self.declare_states(transitions)?;
        self.require_moves()?;
        for transition in transitions {
            self.declare_predictor(if let Transition::Table { terms, .. } = transition {
                terms.as_ref()
            } else {
                None
            });
        }
        Ok(())
    }

    pub(super) fn require_moves(&self) -> Result<()> {
        require(!self.moves.is_empty(), "list the allowed moves, like transitions = [[\"current\", \"late\"]]")
    }

    /// For a kind that predicts one event. With none listed, it is the `default` score or else the state of that name.
    pub(super) fn declare_event(&mut self, listed: &[String]) {
        let usual = self.rules.scores.get("default").cloned().unwrap_or(vec!["default".into()]);
        self.rules.complete(&[], if listed.is_empty() { &usual } else { listed });
    }

    /// The states that mean default.
    pub(super) fn event(&self) -> &[String] {
        self.rules.scores.get("default").map_or(&[], Vec::as_slice)
    }

    /// The states, with the moves that the spec allows.
    pub(super) fn chain(&self) -> Result<States> {
        let mut states = States::new(&self.rules.states, &self.rules.scores, &[])?;
        for (index, [from, to]) in self.moves.iter().enumerate() {
            states.allow(from, to).map_err(Error::without_pointer).at(index).at("transitions")?;
        }
        Ok(states)
    }

    /// `elsewhere` are the columns that the rest of a suite reads.
    pub(super) fn check(&self, elsewhere: &[String]) -> Result<()> {
        if !self.rules.states.is_empty() {
            check_names(&self.rules.states, limits::STATES)
                .map_err(|error| error.without_pointer().about("`states`"))?;
        }
        require(
            self.pool.values().all(|share| 0.0 < *share && *share < 1.0),
            "pool gives the share of rows below which a level is rare, like pool = { channel = 0.02 }",
        )?;
        self.rules.wide_headers()?;
        let ingredients = Recipe::of_all(&self.rules)?.ingredients.into_iter().map(|ingredient| ingredient.name);
        let read: IndexSet<String> = self
            .wanted()?
            .into_iter()
            .map(|wanted| wanted.name)
            .chain(ingredients)
            .chain(elsewhere.iter().cloned())
            .collect();
        let mapped = self
            .rules
            .columns
            .keys()
            .filter(|name| !ROLES.contains(&name.as_str()) && !self.rules.states.contains(name));
        match self
            .levels
            .keys()
            .chain(self.descriptions.keys())
            .chain(self.units.keys())
            .chain(self.pool.keys())
            .chain(&self.missing_effect)
            .chain(mapped)
            .find(|name| !read.contains(*name))
        {
            Some(name) => Err(invalid(format!(
                "no term reads {}, which stands under [levels], [descriptions], [units], [columns], [pool] or missing_effect; remove it, or add the term. Of those read, {}",
                quoted(name),
                choices(name, &read)
            ))),
            None => Ok(()),
        }
    }

    /// The model's inputs, in the order that the terms first name them.
    pub fn inputs(&self) -> Result<Vec<ColumnRequest>> {
        let mut inputs: IndexMap<String, Option<bool>> = IndexMap::new();
        for text in self.term_lists.iter().flatten() {
            Syntax::parse(text)?.visit_leaves(&mut |leaf| match leaf {
                Syntax::Name(name) if name != "month" && !inputs.contains_key(name) => {
                    inputs.extend([(name.clone(), None)])
                }
                Syntax::Level(name, _) => inputs.extend([(name.clone(), Some(true))]),
                _ => {}
            });
        }
        inputs.extend(self.implied_inputs.iter().map(|name| (name.to_string(), Some(false))));
        inputs.extend(self.implied_categories.iter().map(|name| (name.to_string(), Some(true))));
        let request = |(name, is_category): (String, Option<bool>)| {
            let levels = self.levels.get(&name).into_iter().flatten().map(Scalar::to_string).collect();
            let is_category = is_category.or(self.pool.contains_key(&name).then_some(true));
            ColumnRequest { name, is_category, levels, is_optional: false }
        };
        Ok(inputs.into_iter().map(request).collect())
    }

    /// Whether a term reads the column `name`, itself or through a formula.
    pub(super) fn reads_through_formulas(&self, name: &str) -> Result<bool> {
        let mut recipe = Recipe::default();
        self.inputs()?.iter().try_for_each(|input| recipe.add(&input.name, &self.rules).map(drop))?;
        Ok(recipe.position(name, None).is_some())
    }

    /// Whether the input `name` is protected, or is made from one that is.
    pub(super) fn is_protected(&self, name: &str) -> Result<bool> {
        let mut recipe = Recipe::default();
        recipe.add(name, &self.rules)?;
        Ok(recipe.ingredients.iter().any(|ingredient| self.protected.contains(&ingredient.name)))
    }

    /// The columns to read.
    pub fn wanted(&self) -> Result<Vec<ColumnRequest>> {
        Ok(self
            .inputs()?
            .into_iter()
            .chain(self.responses.iter().copied().chain(self.weight.as_deref()).map(ColumnRequest::number))
            .collect())
    }
}
