//! States, the scores that sum them, and cut-offs.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Agenda, Block, Forecast};
use crate::error::{Code, Error, Place, Result, choices, quoted};
use crate::limits;
use crate::numeric::{Lanes, in_vectors};
use crate::terms::{check_name, check_names};

pub type ScoreStates = BTreeMap<String, Vec<String>>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Cutoff {
    pub horizon: f64,
    pub from: String,
    pub order: Vec<Threshold>,
    pub otherwise: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Threshold {
    pub to: String,
    pub above: f64,
}

/// One bit a state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct StateSet(u32);

impl StateSet {
    pub fn contains(self, state: usize) -> bool {
        self.0 >> state & 1 == 1
    }

    pub fn iter(self) -> impl Iterator<Item = usize> {
        let remaining = std::iter::successors(Some(self.0), |bits| Some(bits & bits.wrapping_sub(1)));
        remaining.take_while(|bits| *bits != 0).map(|bits| bits.trailing_zeros() as usize)
    }

    /// The chance of being in any of these states.
    #[inline(always)]
    pub fn chance(self, distribution: &[Lanes]) -> Lanes {
        self.iter().fold(Lanes::ZERO, |sum, state| sum + distribution[state]).at_most(1.0)
    }
}

impl FromIterator<usize> for StateSet {
    fn from_iter<I: IntoIterator<Item = usize>>(states: I) -> Self {
        Self(states.into_iter().fold(0, |bits, state| bits | 1 << state))
    }
}

#[derive(Clone, Debug)]
struct Rule {
    horizon: f64,
    from: usize,
    order: Vec<(usize, f64)>,
    otherwise: usize,
}

#[derive(Clone, Debug)]
pub struct States {
    pub names: Vec<String>,
    pub scores: Vec<(String, StateSet)>,
    /// The moves, (from, to), that the model allows in one step.
    pub moves: Vec<(usize, usize)>,
    rules: Vec<Rule>,
}

impl States {
    pub fn new(names: &[String], scores: &ScoreStates, cutoffs: &[Cutoff]) -> Result<Self> {
        check_names(names, limits::STATES).at("states")?;
        if scores.len() > limits::SCORES {
            return Err(Error::invalid(Code::InvalidScore, format!("a model has at most {} scores", limits::SCORES))
                .at("scores"));
        }
        let mut states = Self { names: names.to_vec(), scores: vec![], moves: vec![], rules: vec![] };
        for (name, members) in scores {
            let set = check_score_name(name).and_then(|()| states.set(members)).at(name).at("scores")?;
            states.scores.push((name.clone(), set));
        }
        states.with_cutoffs(cutoffs)
    }

    /// The same states, with these cut-offs in place of their own.
    pub fn with_cutoffs(&self, cutoffs: &[Cutoff]) -> Result<Self> {
        let mut states = Self { rules: vec![], ..self.clone() };
        for (index, cutoff) in cutoffs.iter().enumerate() {
            let rule = states.rule(cutoff).at(index).at("cutoffs")?;
            states.rules.push(rule);
        }
        Ok(states)
    }

    pub fn index(&self, name: &str) -> Result<usize> {
        self.names.iter().position(|state| state == name).ok_or_else(|| {
            Error::invalid(
                Code::UnknownState,
                format!("the model has no state {}; {}", quoted(name), choices(name, &self.names)),
            )
        })
    }

    fn set(&self, members: &[String]) -> Result<StateSet> {
        check_names(members, limits::STATES)?;
        members.iter().enumerate().map(|(index, name)| self.index(name).at(index)).collect()
    }

    fn rule(&self, cutoff: &Cutoff) -> Result<Rule> {
        let invalid = |detail: &str| Error::invalid(Code::InvalidCutoff, detail);
        let horizon = cutoff.horizon;
        let from = self.index(&cutoff.from).at("from")?;
        if !(0.0..=limits::HORIZON_MONTHS).contains(&horizon) {
            return Err(invalid("a cut-off's horizon is 0 to 600 months").at("horizon"));
        }
        if self.rules.iter().any(|rule| rule.horizon == horizon && rule.from == from) {
            return Err(invalid("this horizon and starting state already have cut-offs; keep one set"));
        }
        let mut order: Vec<(usize, f64)> = Vec::new();
        for (index, threshold) in cutoff.order.iter().enumerate() {
            let to = self.index(&threshold.to).at("to").at(index).at("order")?;
            if !(0.0..=1.0).contains(&threshold.above) || order.iter().any(|earlier| earlier.0 == to) {
                return Err(invalid("list each state once, with a cut-off from 0 to 1").at(index).at("order"));
            }
            order.push((to, threshold.above));
        }
        Ok(Rule { horizon, from, order, otherwise: self.index(&cutoff.otherwise).at("otherwise")? })
    }

    /// Records a transition, and returns its two states.
    pub fn allow(&mut self, from: &str, to: &str) -> Result<(usize, usize)> {
        let pair = (self.index(from).at("from")?, self.index(to).at("to")?);
        if pair.0 == pair.1 {
            let detail = format!("{} leads to itself; remove it, as staying is implied", quoted(from));
            return Err(Error::invalid(Code::InvalidTransition, detail));
        }
        if self.moves.contains(&pair) {
            let detail = format!("the transition from {} to {} is listed twice; keep one", quoted(from), quoted(to));
            return Err(Error::invalid(Code::DuplicateTransition, detail));
        }
        self.moves.push(pair);
        Ok(pair)
    }

    pub fn len(&self) -> usize {
        self.names.len()
    }

    pub fn score_names(&self) -> Vec<String> {
        self.scores.iter().map(|(name, _)| name.clone()).collect()
    }

    pub fn score(&self, name: &str) -> Option<StateSet> {
        self.scores.iter().find(|score| score.0 == name).map(|score| score.1)
    }

    /// No move leaves the set.
    pub fn is_closed(&self, set: StateSet) -> bool {
        self.moves.iter().all(|&(from, to)| !set.contains(from) || set.contains(to))
    }

    pub fn absorbs(&self, state: usize) -> bool {
        self.moves.iter().all(|&(from, _)| from != state)
    }

    pub fn has_cutoffs(&self, horizon: f64) -> bool {
        self.rules.iter().any(|rule| rule.horizon == horizon)
    }

    pub fn predict(&self, horizon: f64, from: usize, probability: impl Fn(usize) -> f64) -> Option<usize> {
        let rule = self.rules.iter().find(|rule| rule.horizon == horizon && rule.from == from)?;
        Some(rule.order.iter().find(|(to, above)| probability(*to) > *above).map_or(rule.otherwise, |passed| passed.0))
    }

    /// These states and those of default: where an account that may cure stops being followed.
    pub(super) fn with_default(&self, cured: StateSet) -> StateSet {
        cured.iter().chain(self.score("default").unwrap_or_default().iter()).collect()
    }

    /// What [`Forecast::ever`] is about: each state, then each score.
    pub(super) fn targets(&self) -> impl Iterator<Item = StateSet> {
        (0..self.len()).map(|state| StateSet::from_iter([state])).chain(self.scores.iter().map(|score| score.1))
    }

    /// Sums the scores from a finished distribution.
    pub(super) fn fill_scores(&self, agenda: &Agenda, block: &Block, out: &mut Forecast) {
        out.scores.resize(agenda.stops.len(), self.scores.len());
        let default = self.score("default").unwrap_or_default();
        in_vectors(
            #[inline(always)]
            || {
                for stop in 0..agenda.stops.len() {
                    for (score, (_, set)) in out.scores[stop].iter_mut().zip(&self.scores) {
                        *score = set.chance(&out.distribution[stop]);
                    }
                }
                out.in_default = Lanes::indicator(|lane| default.contains(block.state[lane]));
            },
        );
    }
}

/// A score's name heads output columns, where these names already stand.
pub(super) fn check_score_name(name: &str) -> Result<()> {
    check_name(name)?;
    if ["pd", "ead", "ecl", "hazard"].contains(&name) {
        return Err(Error::invalid(
            Code::InvalidScore,
            format!("{} is the name of another output; rename the score", quoted(name)),
        ));
    }
    Ok(())
}
