//! The forecast that `markov`, `intensity` and `landmark` share: rates, a one-month matrix, and its running product.
//!
//! Every horizon is reached a month at a time, and the matrix is rebuilt only when a rate changes. So horizons share
//! their work, a horizon's answer does not depend on which others were asked, and an absorbing state's probability
//! cannot fall from one month to the next.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::baseline::Extended;
use super::fading::{FadingPredictors, FadingValues};
use super::forecast::{Window, Workspace};
use super::forecaster::Forecaster;
use super::outputs::{self, Output};
use super::predictor::{Predictors, Values, read_terms};
use super::states::{StateSet, States};
use super::{Agenda, Block, Coefficients, Forecast, Requirements, Warning};
use super::{climate, maturity};
use crate::error::{Code, Error, Place, Result};
use crate::numeric::chain::{self as kernel, Shape};
use crate::numeric::{self, Lanes};
use crate::terms::Inputs;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Transition<B> {
    pub from: String,
    pub to: String,
    pub baseline: B,
    pub coefficients: Coefficients,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub standard_errors: Option<Coefficients>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Step {
    /// I + dA.
    #[default]
    Product,
    /// exp(dA).
    Exponential,
}

#[derive(Debug)]
pub enum Baselines {
    /// Continuous time: terms are read at the start of each month.
    Constant(Vec<Lanes>),
    /// Monthly: terms are read at the month being predicted.
    ByMonth(Vec<Extended>),
    /// Monthly, with none: each predictor is the log of a move's odds against staying.
    Odds(Box<FadingPredictors>),
}

/// Where states and transitions lie in the kernels' matrices, which put the moving states first.
#[derive(Clone, Debug)]
pub struct KernelOrder {
    pub shape: Shape,
    /// For each state.
    pub positions: Vec<usize>,
    /// For each transition.
    pub cells: Vec<usize>,
}

impl States {
    pub fn kernel_order(&self) -> KernelOrder {
        let mut order: Vec<usize> = (0..self.len()).collect();
        order.sort_by_key(|&state| self.absorbs(state));
        let mut positions = vec![0; self.len()];
        order.iter().enumerate().for_each(|(position, &state)| positions[state] = position);
        let shape = Shape { moving: order.iter().filter(|&&state| !self.absorbs(state)).count(), states: self.len() };
        let cells = self.moves.iter().map(|&(from, to)| positions[from] * shape.states + positions[to]).collect();
        KernelOrder { shape, positions, cells }
    }
}

#[derive(Debug)]
pub struct Chain {
    pub states: States,
    order: KernelOrder,
    predictors: Predictors,
    baselines: Baselines,
    step: Step,
    maturity: Option<maturity::Compiled>,
}

#[derive(Debug, Default)]
pub struct Scratch {
    values: Values,
    log_odds: FadingValues,
    /// exp(β·x) and the baseline, for each transition.
    factors: Vec<Lanes>,
    increments: Vec<Lanes>,
    rates: Vec<Lanes>,
    month_matrix: Vec<Lanes>,
    month_occupancy: Vec<Lanes>,
    part_matrix: Vec<Lanes>,
    /// The account's own distribution, then the matrix's moving rows if they are wanted.
    rows: Vec<Lanes>,
    /// Of the accounts' states now.
    positions: Lanes,
    part_rows: Vec<Lanes>,
    months_in_state: Vec<Lanes>,
}

/// One pass through the months.
struct Walk<'a> {
    chain: &'a Chain,
    block: &'a mut Block,
    scratch: &'a mut Scratch,
    /// States made absorbing, to find the chance of ever reaching them.
    frozen: StateSet,
    count_months: bool,
    /// Whole months gone.
    month: usize,
    /// The month that the rates are of.
    loaded: Option<usize>,
    matrix_is_stale: bool,
}

impl Chain {
    pub(super) fn new<B>(
        mut states: States,
        transitions: &[Transition<B>],
        baselines: Baselines,
        step: Step,
        inputs: &Inputs,
    ) -> Result<Self> {
        if transitions.is_empty() {
            return Err(Error::invalid(Code::InvalidTransition, "list at least one transition").at("transitions"));
        }
        let mut predictors = Predictors::default();
        for (index, transition) in transitions.iter().enumerate() {
            states
                .allow(&transition.from, &transition.to)
                .and_then(|_| read_terms(&transition.coefficients, &transition.standard_errors, inputs))
                .and_then(|terms| predictors.add(0.0, terms, inputs))
                .at(index)
                .at("transitions")?;
        }
        Ok(Self { order: states.kernel_order(), states, predictors, baselines, step, maturity: None })
    }

    /// `log_odds` has a predictor for each of the states' moves.
    pub(super) fn of_odds(states: States, log_odds: FadingPredictors, maturity: Option<maturity::Compiled>) -> Self {
        let baselines = Baselines::Odds(log_odds.into());
        Self {
            order: states.kernel_order(),
            states,
            predictors: Predictors::default(),
            baselines,
            step: Step::Product,
            maturity,
        }
    }

    fn is_monthly(&self) -> bool {
        !matches!(self.baselines, Baselines::Constant(_))
    }

    fn record(&self, rows: &[Lanes], stop: usize, out: &mut Forecast) {
        let KernelOrder { shape, positions, .. } = &self.order;
        kernel::reorder(rows, positions, &mut out.distribution[stop]);
        for (state, target) in out.matrix[stop].chunks_exact_mut(shape.states).enumerate() {
            if positions[state] < shape.moving {
                kernel::reorder(&rows[(1 + positions[state]) * shape.states..], positions, target);
            } else {
                target[state] = Lanes::ONE;
            }
        }
    }

    fn forecast_cure(
        &self,
        cured: StateSet,
        agenda: &Agenda,
        block: &mut Block,
        scratch: &mut Scratch,
        out: &mut Forecast,
    ) {
        out.cure.resize(agenda.stops.len(), 1);
        let positions: StateSet = cured.iter().map(|state| self.order.positions[state]).collect();
        let mut walk = Walk::start(self, block, scratch, self.states.with_default(cured), false, false);
        for (stop, &months) in agenda.stops.iter().enumerate() {
            out.cure[stop][0] = positions.chance(walk.rows_at(months));
        }
    }

    fn forecast_ever(&self, agenda: &Agenda, block: &mut Block, scratch: &mut Scratch, out: &mut Forecast) {
        out.ever.resize(agenda.stops.len(), self.states.len() + self.states.scores.len());
        for (index, target) in self.states.targets().enumerate() {
            let positions: StateSet = target.iter().map(|state| self.order.positions[state]).collect();
            let mut walk =
                (!self.states.is_closed(target)).then(|| Walk::start(self, block, scratch, target, false, false));
            for (stop, &months) in agenda.stops.iter().enumerate() {
                out.ever[stop][index] = match &mut walk {
                    Some(walk) => positions.chance(walk.rows_at(months)),
                    None => target.chance(&out.distribution[stop]),
                };
            }
        }
    }
}

/// Each move's chance is its odds over 1 + the odds of all the moves from its state.
fn chances_from_odds(order: &KernelOrder, log_odds: &mut [Lanes], chances: &mut [Lanes]) {
    /// Odds of e^600 are a certainty, and a sum of them is still finite.
    const LARGEST: f64 = 600.0;
    log_odds.iter_mut().for_each(|value| *value = value.at_most(LARGEST));
    numeric::exp(log_odds);
    numeric::in_vectors(
        #[inline(always)]
        || {
            order.cells.iter().zip(log_odds.iter()).for_each(|(&cell, odds)| chances[cell] = *odds);
            for row in chances.chunks_exact_mut(order.shape.states) {
                let share = Lanes::ONE / row.iter().fold(Lanes::ONE, |total, odds| total + *odds);
                row.iter_mut().for_each(|odds| *odds = *odds * share);
            }
        },
    );
}

impl<'a> Walk<'a> {
    fn start(
        chain: &'a Chain,
        block: &'a mut Block,
        scratch: &'a mut Scratch,
        frozen: StateSet,
        matrix: bool,
        count_months: bool,
    ) -> Self {
        let KernelOrder { shape, positions, .. } = &chain.order;
        match &chain.baselines {
            Baselines::Odds(log_odds) => log_odds.start(0, block, &mut scratch.log_odds),
            _ => chain.predictors.start(0, &block.frame, &mut scratch.values),
        }
        scratch.rates.resize(shape.cells(), Lanes::ZERO);
        scratch.month_matrix.resize(shape.cells(), Lanes::ZERO);
        scratch.rows.resize(shape.states + if matrix { shape.cells() } else { 0 }, Lanes::ZERO);
        scratch.positions = Lanes(block.state.map(|state| f64::from(positions[state] as u32)));
        kernel::start(*shape, &scratch.positions, &mut scratch.rows);
        if count_months {
            scratch.month_occupancy.resize(shape.cells(), Lanes::ZERO);
            scratch.months_in_state.clear();
            scratch.months_in_state.resize(shape.states, Lanes::ZERO);
        }
        Self { chain, block, scratch, frozen, count_months, month: 0, loaded: None, matrix_is_stale: true }
    }

    /// Sets the rates of the coming month.
    fn load_rates(&mut self) {
        if self.loaded.replace(self.month) == Some(self.month) {
            return;
        }
        let chain = self.chain;
        let scratch = &mut *self.scratch;
        let offset = self.month + usize::from(chain.is_monthly());
        if let Baselines::Odds(log_odds) = &chain.baselines {
            let to_chances =
                |log_odds: &mut [Lanes], chances: &mut [Lanes]| chances_from_odds(&chain.order, log_odds, chances);
            if chain.maturity.is_some() {
                // An earlier month may have closed accounts by a move that has no odds.
                scratch.rates.fill(Lanes::ZERO);
            }
            log_odds.evaluate(offset, self.block, &mut scratch.log_odds, to_chances, &mut scratch.rates);
            chain
                .maturity
                .iter()
                .for_each(|maturity| maturity.close(offset, &chain.order, self.block, &mut scratch.rates));
            return self.freeze();
        }
        let terms_changed = chain.predictors.evaluate(offset as i32, self.block, &mut scratch.values);
        if terms_changed {
            scratch.factors.clone_from(&scratch.values.sums);
            numeric::exp(&mut scratch.factors);
        }
        let baselines = match &chain.baselines {
            Baselines::Constant(_) if !terms_changed => return,
            Baselines::Constant(baselines) => baselines,
            Baselines::Odds(_) => return,
            Baselines::ByMonth(baselines) => {
                let months = self.block.frame.month.0.map(|now| now as usize + offset);
                scratch.increments.clear();
                scratch
                    .increments
                    .extend(baselines.iter().map(|baseline| Lanes::from_fn(|lane| baseline.at(months[lane]))));
                &scratch.increments
            }
        };
        if !kernel::scatter_rates(baselines, &scratch.factors, &chain.order.cells, &mut scratch.rates) {
            for (index, &cell) in chain.order.cells.iter().enumerate() {
                let blame = |lane| chain.predictors.blame(index, lane, &scratch.values);
                self.block.require(&mut scratch.rates[cell], |rate| rate <= kernel::LARGEST_RATE, blame);
            }
        }
        self.freeze();
    }

    /// Stops the exits of the frozen states, once new rates are set.
    fn freeze(&mut self) {
        let chain = self.chain;
        let scratch = &mut *self.scratch;
        for state in self.frozen.iter() {
            if let Some(exits) = scratch.rates.chunks_exact_mut(chain.states.len()).nth(chain.order.positions[state]) {
                exits.fill(Lanes::ZERO);
            }
        }
        self.matrix_is_stale = true;
    }

    /// Sets the transition matrix of the coming month.
    fn load_matrix(&mut self) {
        self.load_rates();
        if !std::mem::take(&mut self.matrix_is_stale) {
            return;
        }
        let shape = self.chain.order.shape;
        let scratch = &mut *self.scratch;
        if self.chain.step == Step::Exponential {
            kernel::exponential(shape, &scratch.rates, 1.0, &mut scratch.month_matrix);
        } else {
            let exits = kernel::product_step(shape, &scratch.rates, &mut scratch.month_matrix);
            (0..self.block.len)
                .filter(|&lane| exits[lane] > 1.0 && matches!(self.chain.baselines, Baselines::ByMonth(_)))
                .for_each(|lane| self.block.warn(lane, Warning::ExitsCapped));
        }
        if self.count_months && self.chain.is_monthly() {
            // A monthly model knows an account only at month ends, and counts those.
            scratch.month_occupancy.copy_from_slice(&scratch.month_matrix);
        } else if self.count_months {
            kernel::occupancy(shape, &scratch.rates, 1.0, &mut scratch.month_occupancy);
        }
    }

    fn go_to(&mut self, month: usize) {
        let shape = self.chain.order.shape;
        while self.month < month {
            self.load_matrix();
            let scratch = &mut *self.scratch;
            if self.count_months {
                let spent = &mut scratch.rows[..shape.states].to_vec();
                kernel::advance(shape, &scratch.month_occupancy, 1, spent);
                scratch.months_in_state.iter_mut().zip(spent).for_each(|(total, spent)| *total += *spent);
            }
            let steady = scratch.values.is_steady() && !self.chain.is_monthly() && !self.count_months;
            let months = if steady { month - self.month } else { 1 };
            kernel::advance_started(shape, &scratch.positions, &scratch.month_matrix, months, &mut scratch.rows);
            self.month += months;
        }
    }

    fn rows_at(&mut self, months: f64) -> &[Lanes] {
        self.go_to(months as usize);
        let part = months - self.month as f64;
        if part == 0.0 {
            return &self.scratch.rows;
        }
        self.load_rates();
        let shape = self.chain.order.shape;
        let scratch = &mut *self.scratch;
        scratch.part_matrix.resize(shape.cells(), Lanes::ZERO);
        kernel::exponential(shape, &scratch.rates, part, &mut scratch.part_matrix);
        scratch.part_rows.clone_from(&scratch.rows);
        kernel::advance(shape, &scratch.part_matrix, 1, &mut scratch.part_rows);
        &scratch.part_rows
    }

    /// Call after [`Self::rows_at`] with the same `months`.
    fn months_in_state_at(&mut self, months: f64, out: &mut [Lanes]) {
        let KernelOrder { shape, positions, .. } = &self.chain.order;
        let scratch = &mut *self.scratch;
        let part = months.fract();
        let mut shares = scratch.rows[..shape.states].to_vec();
        if part > 0.0 {
            kernel::occupancy(*shape, &scratch.rates, part, &mut scratch.part_matrix);
            kernel::advance(*shape, &scratch.part_matrix, 1, &mut shares);
        }
        for (total, &position) in out.iter_mut().zip(positions) {
            *total = scratch.months_in_state[position] + shares[position] * part;
        }
    }

    fn next_flows(&mut self, out: &mut [Lanes]) {
        self.load_matrix();
        let KernelOrder { shape, positions, .. } = &self.chain.order;
        let scratch = &*self.scratch;
        numeric::in_vectors(
            #[inline(always)]
            || {
                for (state, (flows, &from)) in out.chunks_exact_mut(shape.states).zip(positions).enumerate() {
                    let held = scratch.rows[from];
                    if from >= shape.moving {
                        // Its other flows stay 0.
                        flows[state] = held;
                        continue;
                    }
                    let chances = &scratch.month_matrix[from * shape.states..][..shape.states];
                    for (flow, &to) in flows.iter_mut().zip(positions) {
                        *flow = held * chances[to];
                    }
                }
            },
        );
    }
}

impl Forecaster for Chain {
    fn outputs(&self) -> Vec<&'static Output> {
        outputs::of_states()
    }

    fn states(&self) -> Option<&States> {
        Some(&self.states)
    }

    fn climate(&self) -> Option<&Arc<climate::Compiled>> {
        if let Baselines::Odds(log_odds) = &self.baselines { log_odds.climate.as_ref() } else { None }
    }

    fn fault_of_first_release(&self) -> Option<&'static str> {
        matches!(self.baselines, Baselines::ByMonth(_)).then_some(
            "this model's baselines do not pool thin months, so a PD can be 0 or 1 where few accounts were at risk",
        )
    }

    fn note_requirements(&self, months: Window, first_slot: usize, requirements: &mut Requirements) {
        let first = i32::from(self.is_monthly());
        self.predictors.note_requirements(first, first + months.last - 1, first_slot, requirements);
        match &self.baselines {
            Baselines::Constant(_) => {}
            Baselines::ByMonth(_) => requirements.month = true,
            Baselines::Odds(log_odds) => log_odds.note_requirements(1, months.last, first_slot, requirements),
        }
        self.maturity.iter().for_each(|maturity| requirements.read(first_slot + maturity.slot(), 0, 0));
        let Shape { moving, states } = self.order.shape;
        let products = if self.step == Step::Exponential { moving + 20 } else { 1 };
        requirements.work += f64::from(months.last) * (products * moving * moving * states) as f64;
    }

    fn forecast(&self, _: usize, agenda: &Agenda, block: &mut Block, workspace: &mut Workspace, out: &mut Forecast) {
        let scratch: &mut Scratch = workspace.scratch();
        let stops = agenda.stops.len();
        let n = self.states.len();
        out.distribution.resize(stops, n);
        out.matrix.resize(stops, if agenda.matrix { n * n } else { 0 });
        out.flows.resize(stops, if agenda.flows { n * n } else { 0 });
        out.months_in_state.resize(stops, if agenda.months_in_state { n } else { 0 });
        let mut walk = Walk::start(self, block, scratch, StateSet::default(), agenda.matrix, agenda.months_in_state);
        for (stop, &months) in agenda.stops.iter().enumerate() {
            if agenda.flows && months >= 1.0 {
                walk.go_to(months as usize - 1);
                walk.next_flows(&mut out.flows[stop]);
            }
            self.record(walk.rows_at(months), stop, out);
            if agenda.months_in_state {
                walk.months_in_state_at(months, &mut out.months_in_state[stop]);
            }
        }
        self.states.fill_scores(agenda, block, out);
        if agenda.ever {
            self.forecast_ever(agenda, block, scratch, out);
        }
        if let Some(cured) = agenda.cure {
            self.forecast_cure(cured, agenda, block, scratch, out);
        }
        if let (Baselines::Odds(log_odds), Some(&furthest)) = (&self.baselines, agenda.stops.last()) {
            log_odds.warn_of_extrapolation(furthest, 0, &scratch.log_odds, block);
        }
        self.maturity.iter().for_each(|maturity| maturity.warn_of_overstay(block));
        if let (Baselines::ByMonth(baselines), Some(&furthest @ 1.0..)) = (&self.baselines, agenda.stops.last()) {
            for lane in 0..block.len {
                let now = block.frame.month[lane] as usize;
                if !baselines.iter().all(|baseline| baseline.covers(now + 1, now + furthest as usize)) {
                    block.warn(lane, Warning::Extrapolated);
                }
            }
        }
    }
}
