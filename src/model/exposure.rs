//! `exposure`: EAD as a mixture of a limit model and a balance model (Leow & Crook 2016, on exposure).

use serde::{Deserialize, Serialize};

use super::forecast::{Window, Workspace};
use super::forecaster::Forecaster;
use super::outputs::{self, Output};
use super::predictor::overflow;
use super::predictor::{Moment, Predictors, Values, note_term, number_slot, read_terms};
use super::{Agenda, Block, Forecast, Predictor, Requirements};
use crate::error::{Code, Error, Place, Result, quoted};
use crate::limits;
use crate::numeric::{self, LANES, Lanes, renewal};
use crate::terms::{Frame, Inputs, Term, TermValues};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Exposure {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clock: Option<Clock>,
    /// The logit of being at or over the limit.
    pub overstretched: Predictor,
    pub limit: Predictor,
    pub balance: Predictor,
}

/// The inputs that hold the months since the account was last over its limit, and how often it has been.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Clock {
    pub since: String,
    pub count: String,
    pub max_since: u32,
    pub max_count: u32,
}

#[derive(Debug)]
pub struct Compiled {
    /// Without the terms that read the clock.
    logit: Predictors,
    /// The limit, then the balance.
    amounts: Predictors,
    clock: Option<ClockTable>,
}

/// One row a count from 0, one column a `since` from 1.
#[derive(Debug)]
struct ClockTable {
    stored: Clock,
    since: usize,
    count: usize,
    width: usize,
    /// Each cell's share of the logit, from terms that read nothing but the clock.
    offsets: Vec<f64>,
    /// Terms that read the clock and something else, so differ by account.
    mixed: Vec<(Term, f64)>,
}

#[derive(Debug, Default)]
pub struct Scratch {
    logit: Values,
    amounts: Values,
    mass: Vec<Lanes>,
    chances: Vec<Lanes>,
}

impl Exposure {
    pub(super) fn compile(&self, inputs: &Inputs) -> Result<Compiled> {
        let terms_of = |part: &Predictor| read_terms(&part.coefficients, &part.standard_errors, inputs);
        let mut logit = Predictors::default();
        let mut amounts = Predictors::default();
        let mut terms = terms_of(&self.overstretched).at("overstretched")?;
        let mut clock = self.clock.as_ref().map(|clock| ClockTable::new(clock, inputs)).transpose().at("clock")?;
        if let Some(clock) = &mut clock {
            terms = clock.take_terms(terms).at("coefficients").at("overstretched")?;
        }
        logit.add(self.overstretched.intercept, terms, inputs).at("overstretched")?;
        for (field, part) in [("limit", &self.limit), ("balance", &self.balance)] {
            terms_of(part).and_then(|terms| amounts.add(part.intercept, terms, inputs)).at(field)?;
        }
        Ok(Compiled { logit, amounts, clock })
    }
}

/// An account's inputs, with the clock set to one cell of the table.
struct InCell<'a> {
    table: &'a ClockTable,
    cell: usize,
    rest: &'a Moment<'a>,
}

impl TermValues for InCell<'_> {
    fn input(&self, slot: usize, lag: i32) -> Lanes {
        match slot {
            _ if slot == self.table.since => Lanes::splat((self.cell % self.table.width + 1) as f64),
            _ if slot == self.table.count => Lanes::splat((self.cell / self.table.width) as f64),
            _ => self.rest.input(slot, lag),
        }
    }

    fn month(&self) -> Lanes {
        self.rest.month()
    }
}

impl ClockTable {
    fn new(clock: &Clock, inputs: &Inputs) -> Result<Self> {
        let since = number_slot(&clock.since, inputs).at("since")?;
        let count = number_slot(&clock.count, inputs).at("count")?;
        let width = clock.max_since as usize;
        let cells = clock.max_since as usize * (clock.max_count as usize + 1);
        if since == count || !(1..=limits::CLOCK_CELLS).contains(&cells) {
            let detail = format!(
                "a clock names two different inputs, with max_since · (max_count + 1) from 1 to {}",
                limits::CLOCK_CELLS
            );
            return Err(Error::invalid(Code::InvalidClock, detail));
        }
        Ok(Self { stored: clock.clone(), since, count, width, offsets: vec![0.0; cells], mixed: vec![] })
    }

    /// Keeps the terms that read the clock, and returns the others.
    fn take_terms(&mut self, terms: Vec<(Term, f64)>) -> Result<Vec<(Term, f64)>> {
        let mut others = Vec::new();
        let nothing = Frame::new(0, vec![]);
        let rest = Moment { frame: &nothing, first_slot: 0, offset: 0 };
        for (term, weight) in terms {
            let on_clock: Vec<_> =
                term.reads.iter().filter(|read| [self.since, self.count].contains(&read.slot)).collect();
            if on_clock.iter().any(|read| read.lag != 0) {
                let detail = "the clock already holds the past, and its inputs cannot be lagged; drop the lag or diff";
                return Err(Error::invalid(Code::InvalidClock, detail).at(&term.text));
            }
            if on_clock.is_empty() {
                others.push((term, weight));
            } else if on_clock.len() < term.reads.len() || term.uses_month {
                self.mixed.push((term, weight));
            } else {
                for cell in 0..self.offsets.len() {
                    let value = term.evaluate(&InCell { table: self, cell, rest: &rest })[0];
                    self.offsets[cell] += if value.is_finite() { weight * value } else { f64::NAN };
                }
            }
        }
        Ok(others)
    }

    /// Puts each account in the cell that its first step sees. Returns the first cell of the lowest count among
    /// them: counts never fall, so earlier rows stay empty.
    fn start(&self, first_slot: usize, block: &mut Block, scratch: &mut Scratch) -> usize {
        let [since, count] =
            [(self.since, &self.stored.since), (self.count, &self.stored.count)].map(|(slot, name)| {
                let mut values = block.frame.read(first_slot + slot, 0);
                let fault = |_| {
                    Error::invalid(
                        Code::InvalidClock,
                        format!("{} counts months or events; give a whole number, 0 or more", quoted(name)),
                    )
                };
                block.require(
                    &mut values,
                    |value| value >= 0.0 && value.fract() == 0.0,
                    |lane| fault(lane).at(name).at("inputs"),
                );
                values
            });
        scratch.mass.clear();
        scratch.mass.resize(self.offsets.len(), Lanes::ZERO);
        scratch.chances.resize(self.offsets.len(), Lanes::ZERO);
        let mut first_cell = usize::MAX;
        for lane in 0..LANES {
            let row = (count[lane] as usize).min(self.stored.max_count as usize) * self.width;
            scratch.mass[row + (since[lane] as usize).min(self.width - 1)][lane] = 1.0;
            first_cell = first_cell.min(row);
        }
        first_cell
    }

    fn fill_chances(&self, first_cell: usize, moment: &Moment, scratch: &mut Scratch) {
        let base = scratch.logit.sums[0];
        let chances = &mut scratch.chances[first_cell..];
        if self.mixed.is_empty() {
            return renewal::chances(&base, &self.offsets[first_cell..], chances);
        }
        for (cell, chance) in (first_cell..).zip(chances.iter_mut()) {
            let source = InCell { table: self, cell, rest: moment };
            let logit = self
                .mixed
                .iter()
                .fold(base + self.offsets[cell], |sum, (term, weight)| sum + term.evaluate(&source) * *weight);
            *chance = logit.map(|logit| if logit.is_finite() { logit } else { f64::NAN });
        }
        numeric::logistic(chances);
    }

    fn not_finite(&self) -> Error {
        let since = quoted(&self.stored.since);
        let count = quoted(&self.stored.count);
        let detail = format!(
            "a term on {since} or {count} has no finite value; check its inputs, as a logarithm needs a value above 0"
        );
        Error::invalid(Code::NotFinite, detail).at("inputs")
    }
}

impl Forecaster for Compiled {
    fn outputs(&self) -> Vec<&'static Output> {
        vec![&outputs::EAD, &outputs::EXPOSURE]
    }

    fn nearest_horizon(&self) -> f64 {
        1.0
    }

    /// Only a clock has to be walked through the months before the nearest horizon.
    fn note_requirements(&self, months: Window, first_slot: usize, requirements: &mut Requirements) {
        self.logit.note_requirements(
            if self.clock.is_some() { 1 } else { months.first },
            months.last,
            first_slot,
            requirements,
        );
        self.amounts.note_requirements(months.first, months.last, first_slot, requirements);
        if let Some(clock) = &self.clock {
            let slots = [first_slot + clock.since, first_slot + clock.count];
            let elsewhere = slots.map(|slot| requirements.windows[slot]);
            clock.mixed.iter().for_each(|(term, _)| note_term(term, 1, months.last, first_slot, requirements));
            for (slot, window) in slots.into_iter().zip(elsewhere) {
                // The clock is read now, and carried forward from there.
                requirements.windows[slot] = window;
                requirements.read(slot, 0, 0);
            }
            let mixed: usize = clock.mixed.iter().map(|(term, _)| 10 * term.size).sum();
            requirements.work += f64::from(months.last) * (clock.offsets.len() * (30 + mixed)) as f64;
        }
    }

    fn forecast(
        &self,
        first_slot: usize,
        agenda: &Agenda,
        block: &mut Block,
        workspace: &mut Workspace,
        out: &mut Forecast,
    ) {
        let scratch: &mut Scratch = workspace.scratch();
        out.ead.resize(agenda.stops.len(), 1);
        out.exposure.resize(agenda.stops.len(), 3);
        self.logit.start(first_slot, &block.frame, &mut scratch.logit);
        self.amounts.start(first_slot, &block.frame, &mut scratch.amounts);
        let first_cell = self.clock.as_ref().map_or(0, |clock| clock.start(first_slot, block, scratch));
        let mut month = 0;
        let mut chance = [Lanes::ZERO];
        for (stop, &months) in agenda.stops.iter().enumerate() {
            while month < months as i32 {
                month = if self.clock.is_some() { month + 1 } else { months as i32 };
                let changed = self.logit.evaluate(month, block, &mut scratch.logit);
                if let Some(clock) = &self.clock {
                    if changed || !clock.mixed.is_empty() {
                        clock.fill_chances(
                            first_cell,
                            &Moment { frame: &block.frame, first_slot, offset: month },
                            scratch,
                        );
                    }
                    chance[0] =
                        renewal::step(clock.width, &scratch.chances[first_cell..], &mut scratch.mass[first_cell..]);
                    block.require(&mut chance[0], f64::is_finite, |_| clock.not_finite());
                } else if changed {
                    chance[0] = scratch.logit.sums[0];
                    numeric::logistic(&mut chance);
                }
            }
            self.amounts.evaluate(month, block, &mut scratch.amounts);
            let over = chance[0].at_most(1.0);
            let limit = scratch.amounts.sums[0].at_least(0.0);
            let balance = scratch.amounts.sums[1].at_least(0.0);
            out.exposure[stop].copy_from_slice(&[over, limit, balance]);
            out.ead[stop][0] = over * limit + (Lanes::ONE - over) * balance;
            block.require(&mut out.ead[stop][0], f64::is_finite, |_| overflow());
        }
    }
}
