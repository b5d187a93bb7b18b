//! What moves a whole book: a climate that fades over the horizon, and an effect for each vintage.
//!
//! Each factor shifts the log-odds of one outcome of one state. It is a monthly AR(1) plus a random walk over the
//! quarters in which accounts opened. The first factor leads: each other outcome also follows it, by its loading.

use serde::{Deserialize, Serialize};

use super::block::{Block, Warning};
use super::predictor::{Moment, note_term};
use super::states::States;
use super::{Agenda, Forecast, Requirements};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Place, Result};
use crate::limits;
use crate::numeric::{LANES, Lanes};
use crate::terms::{Inputs, Term};

/// The vintages that a recalibration may still change.
pub const YOUNG_VINTAGES: usize = 8;
/// A belief that is older than so many months draws a warning.
pub const FRESH_MONTHS: i32 = 6;
const MONTHS_TABLED: usize = limits::HORIZON_MONTHS as usize;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Climate {
    pub factors: Vec<Factor>,
    /// The terms that read only series.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub series: Vec<SeriesTerm>,
    pub belief: Belief,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SeriesTerm {
    pub term: String,
    /// Over the months of the fit.
    pub mean: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Factor {
    pub from: String,
    /// It is `from` for staying. The one outcome of a state that has no factor is what the others are measured against.
    pub to: String,
    /// On the first factor, whose own is 0.
    pub loading: f64,
    pub dynamics: Dynamics,
    /// How often the fit saw this outcome.
    pub events: f64,
    /// The standard error of the level that the climate fades to.
    pub level_error: f64,
    /// Of this factor's own coefficients on [`Climate::series`].
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub series_covariance: Vec<Vec<f64>>,
}

/// All but the first are standard deviations, in log-odds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Dynamics {
    /// The share of the climate that is left a month later.
    pub persistence: f64,
    pub monthly_change: f64,
    /// What touches one month alone.
    pub monthly_noise: f64,
    /// From one quarter's accounts to the next's.
    pub vintage_change: f64,
}

/// All that a recalibration changes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Belief {
    pub as_of: YearMonth,
    /// For each factor.
    pub paths: Vec<Path>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Path {
    /// The climate in each month up to `as_of`.
    pub months: Vec<f64>,
    /// The effect of each quarter of opening, up to that of `as_of`. Earlier and later ones take the nearest.
    pub vintages: Vec<f64>,
    /// Of the last month and then the young vintages, oldest first.
    pub covariance: Vec<Vec<f64>>,
}

impl Path {
    /// The entry so many places before the last of `values`, or else the nearest.
    fn before_last(values: &[f64], places: i32) -> f64 {
        values[(values.len() - 1).saturating_sub(places.max(0) as usize)]
    }

    pub fn climate(&self, months_before: i32) -> f64 {
        Self::before_last(&self.months, months_before)
    }

    pub fn vintage(&self, quarters_before: i32) -> f64 {
        Self::before_last(&self.vintages, quarters_before)
    }

    pub fn young_vintages(&self) -> usize {
        self.vintages.len().min(YOUNG_VINTAGES)
    }

    /// Of the climate in the belief's month and each later one. It is not taken to stray further than it has been seen to.
    fn half_variances(&self, dynamics: Dynamics) -> impl Iterator<Item = f64> {
        let now = self.covariance[0][0];
        let most = now + self.months.iter().map(|climate| climate * climate).sum::<f64>() / self.months.len() as f64;
        let next =
            move |variance: &f64| Some(variance * dynamics.persistence.powi(2) + dynamics.monthly_change.powi(2));
        std::iter::successors(Some(now), next).map(move |variance| 0.5 * variance.min(most))
    }

    fn check(&self) -> Result<()> {
        require(!self.months.is_empty() && !self.vintages.is_empty(), "give at least one month and one vintage")?;
        require(self.months.iter().chain(&self.vintages).all(is_modest), "an effect is log-odds, from -100 to 100")?;
        check_covariance(&self.covariance, 1 + self.young_vintages()).at("covariance")
    }
}

impl Dynamics {
    /// In months.
    pub fn half_life(&self) -> f64 {
        0.5f64.ln() / self.persistence.ln()
    }
}

impl Factor {
    fn check(&self, series: usize) -> Result<()> {
        let Dynamics { persistence, monthly_change, monthly_noise, vintage_change } = self.dynamics;
        require((0.0..1.0).contains(&persistence), "the persistence is from 0 to below 1").at("dynamics")?;
        let is_spread = |spread: &f64| (1e-6..=100.0).contains(spread);
        let spreads = [monthly_change, monthly_noise, vintage_change];
        require(spreads.iter().all(is_spread), "a standard deviation is from 0.000001 to 100").at("dynamics")?;
        require([self.loading, self.level_error].iter().all(is_modest), "a loading or an error is at most 100")?;
        require(self.events >= 0.0, "the events are 0 or more").at("events")?;
        check_covariance(&self.series_covariance, series).at("series_covariance")
    }
}

fn is_modest(value: &f64) -> bool {
    value.abs() <= 100.0
}

fn require(holds: bool, cure: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::invalid(Code::InvalidField, cure)) }
}

fn check_covariance(rows: &[Vec<f64>], size: usize) -> Result<()> {
    let is_sound = |(index, row): (usize, &Vec<f64>)| row.len() == size && row[index] >= 0.0;
    let cure = format!("give {size} rows of {size} numbers, with no negative variance");
    require(rows.len() == size && rows.iter().enumerate().all(is_sound), &cure)
}

#[derive(Debug)]
pub struct Compiled {
    pub stored: Climate,
    /// For each factor: its state and its outcome.
    pub outcomes: Vec<(usize, usize)>,
    /// For each factor: the moves whose log-odds against staying it shifts, and by what multiple.
    reaches: Vec<Vec<(usize, f64)>>,
    /// For each factor: its persistence to the power of 0, 1, 2 and so on.
    remains: Vec<Vec<f64>>,
    /// For 0, 1, 2 and more months after the belief: what turns the lead's median odds into their mean.
    to_mean: Vec<f64>,
    series: Vec<Term>,
}

/// Eight accounts' climate.
#[derive(Debug, Default)]
pub struct Now {
    factors: Vec<Lanes>,
    months_after: [usize; LANES],
}

/// Where an account stands against the belief.
#[derive(Clone, Copy, Debug, Default)]
pub struct Vantage {
    /// It is below 0 for a month that the belief covers.
    pub months_after: i32,
    /// Its vintage, from that of the belief's month. It is below 0 for a later one.
    pub quarters_before: i32,
}

impl Climate {
    /// `states` has all of the model's moves.
    pub fn compile(&self, states: &States, inputs: &Inputs) -> Result<Compiled> {
        let paths = &self.belief.paths;
        require(!self.factors.is_empty(), "list at least one factor").at("factors")?;
        require(paths.len() == self.factors.len(), "give one path for each factor").at("paths").at("belief")?;
        paths.iter().enumerate().try_for_each(|(index, path)| path.check().at(index)).at("paths").at("belief")?;
        let mut outcomes = Vec::new();
        for (index, factor) in self.factors.iter().enumerate() {
            let outcome = || {
                factor.check(self.series.len())?;
                let (from, to) = (states.index(&factor.from).at("from")?, states.index(&factor.to).at("to")?);
                let is_possible = states.moves.contains(&(from, to)) || (from == to && !states.absorbs(from));
                require(is_possible, "a factor is of one of the transitions, or of staying in a state that is left")?;
                require(!outcomes.contains(&(from, to)), "this outcome has a factor already; keep one")?;
                Ok::<_, Error>((from, to))
            };
            outcomes.push(outcome().at(index).at("factors")?);
        }
        let own_reach = |&(from, to): &(usize, usize)| {
            let moves = states.moves.iter().enumerate().filter(|(_, own)| own.0 == from && (own.1 == to || from == to));
            moves.map(|(index, _)| (index, if from == to { -1.0 } else { 1.0 })).collect::<Vec<_>>()
        };
        let mut reaches: Vec<Vec<(usize, f64)>> = outcomes.iter().map(own_reach).collect();
        for (factor, outcome) in self.factors.iter().zip(&outcomes).skip(1) {
            reaches[0].extend(own_reach(outcome).into_iter().map(|(index, sign)| (index, sign * factor.loading)));
        }
        let powers = |factor: &Factor| {
            let powers = std::iter::successors(Some(1.0), |left| Some(left * factor.dynamics.persistence));
            powers.take(MONTHS_TABLED + 1).collect()
        };
        let term = |(index, series): (usize, &SeriesTerm)| Term::parse(&series.term, inputs).at(index).at("series");
        Ok(Compiled {
            stored: self.clone(),
            outcomes,
            reaches,
            remains: self.factors.iter().map(powers).collect(),
            to_mean: paths[0].half_variances(self.factors[0].dynamics).take(MONTHS_TABLED + 1).collect(),
            series: self.series.iter().enumerate().map(term).collect::<Result<_>>()?,
        })
    }
}

impl Compiled {
    pub(super) fn note_requirements(&self, first: i32, last: i32, requirements: &mut Requirements) {
        requirements.month = true;
        requirements.calendar = true;
        self.series.iter().for_each(|term| note_term(term, first, last, 0, requirements));
    }

    /// An account that gives no month is taken to stand in the belief's.
    fn vantages(&self, block: &Block) -> [Vantage; LANES] {
        let believed = self.stored.belief.as_of;
        std::array::from_fn(|lane| {
            let lane = lane.min(block.len - 1);
            let now = block.as_of[lane].unwrap_or(believed);
            let opened = YearMonth(now.0 - block.frame.month[lane] as i32);
            Vantage { months_after: now.0 - believed.0, quarters_before: believed.quarter() - opened.quarter() }
        })
    }

    /// The share of a factor's climate that is left after so many months.
    #[inline]
    fn remaining(&self, factor: usize, months: usize) -> f64 {
        self.remains[factor][months.min(MONTHS_TABLED)]
    }

    /// Sets the climate now, and hands each move's share of the vintages to `shift`.
    pub(super) fn start(&self, block: &Block, now: &mut Now, mut shift: impl FnMut(usize, Lanes)) {
        let vantages = self.vantages(block);
        now.months_after = vantages.map(|vantage| vantage.months_after.max(0) as usize);
        now.factors.clear();
        for (factor, (path, reach)) in self.stored.belief.paths.iter().zip(&self.reaches).enumerate() {
            let climate = |lane: usize| {
                path.climate(-vantages[lane].months_after) * self.remaining(factor, now.months_after[lane])
            };
            now.factors.push(Lanes::from_fn(climate));
            let vintage = Lanes::from_fn(|lane| path.vintage(vantages[lane].quarters_before));
            reach.iter().for_each(|&(index, multiple)| shift(index, vintage * multiple));
        }
    }

    /// Adds what is left of the climate to each move's log-odds. `step` is of a lane.
    #[inline(always)]
    pub(super) fn add(&self, now: &Now, step: impl Fn(usize) -> usize, log_odds: &mut [Lanes]) {
        for (factor, (climate, reach)) in now.factors.iter().zip(&self.reaches).enumerate() {
            let mut then = *climate * Lanes::from_fn(|lane| self.remaining(factor, step(lane)));
            if factor == 0 {
                then += Lanes::from_fn(|lane| self.to_mean[(now.months_after[lane] + step(lane)).min(MONTHS_TABLED)]);
            }
            for &(index, multiple) in reach {
                log_odds[index] += then * multiple;
            }
        }
    }

    /// Fills what a range needs to know of these accounts.
    pub(super) fn describe(&self, agenda: &Agenda, block: &Block, out: &mut Forecast) {
        out.vantages = self.vantages(block);
        out.series.resize(agenda.stops.len(), self.series.len());
        for (stop, &months) in agenda.stops.iter().enumerate() {
            let moment = Moment { frame: &block.frame, first_slot: 0, offset: months as i32 };
            out.series[stop].iter_mut().zip(&self.series).for_each(|(value, term)| *value = term.evaluate(&moment));
        }
    }

    pub(super) fn warn_of_age(&self, block: &mut Block) {
        let believed = self.stored.belief.as_of;
        for lane in 0..block.len {
            match block.as_of[lane] {
                Some(now) if now.0 - believed.0 > FRESH_MONTHS => block.warn(lane, Warning::StaleModel),
                None if believed.is_dated() => block.warn(lane, Warning::AssumedMonth),
                _ => {}
            }
        }
    }
}
