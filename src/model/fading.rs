//! Predictors whose effects fade with the months ahead, which the landmark kinds share.
//!
//! In step k a predictor is `lasting` + Σ exp(−(k − 1) / τ) · `fading[τ]`. Every input is read now, except that the
//! series and the months on book are read in the month being predicted.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::block::{Block, Warning};
use super::climate;
use super::forecast::Requirements;
use super::predictor::{Held, Predictor, Predictors, Values, check_month_range, read_terms};
use crate::error::{Code, Error, Place, Result};
use crate::limits;
use crate::numeric::{LANES, Lanes, in_vectors};
use crate::terms::{Inputs, Term};

/// A fade that has fallen below this by the furthest step has all but settled.
const SETTLED: f64 = 0.1;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Timing {
    /// Each τ, in months.
    pub fades: Vec<f64>,
    /// Later steps fade no further.
    pub furthest_step: u32,
    /// The months on book are held within these.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub month_range: Option<[f64; 2]>,
    /// The inputs that are read in the month being predicted.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub series: Vec<String>,
    /// For each term that reads only series: the lowest and highest value that the fit saw.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub series_ranges: BTreeMap<String, [f64; 2]>,
}

impl Timing {
    /// The weight of `lasting`, then of each of `fading`.
    pub fn weights(&self, step: u32) -> Vec<f64> {
        let elapsed = f64::from(step.clamp(1, self.furthest_step) - 1);
        [1.0].into_iter().chain(self.fades.iter().map(|fade| libm::exp(-elapsed / fade))).collect()
    }

    pub fn check(&self) -> Result<()> {
        if self.fades.len() > limits::FADES || self.fades.iter().any(|fade| *fade <= 0.0) {
            return Err(Error::invalid(
                Code::InvalidField,
                format!("list up to {} fades, each in months and above 0", limits::FADES),
            )
            .at("fades"));
        }
        if !(1.0..=limits::HORIZON_MONTHS).contains(&self.furthest_step.into()) {
            return Err(Error::invalid(Code::InvalidField, "the furthest step is 1 to 600 months").at("furthest_step"));
        }
        check_month_range(self.month_range)
    }
}

#[derive(Debug)]
pub struct FadingPredictors {
    /// For each predictor, its lasting part and then each fading one. They are evaluated once.
    now: Predictors,
    /// For each predictor, its terms on the series and the months on book.
    ahead: Predictors,
    is_series: Vec<bool>,
    /// For each step from 1 to the furthest.
    weights: Vec<Vec<f64>>,
    /// It shifts the predictors, which are then those of the moves in their order.
    pub climate: Option<Arc<climate::Compiled>>,
    series_ranges: Vec<(Term, [f64; 2])>,
    /// For each of those that a predictor has: its place among them, and among the terms of `ahead`.
    watched: Vec<(usize, usize)>,
}

#[derive(Debug, Default)]
pub struct FadingValues {
    now: Values,
    ahead: Values,
    sums: Vec<Lanes>,
    climate: climate::Now,
    /// For each watched term, the first step at which it left its range.
    first_unseen: Vec<Lanes>,
    /// A lone account would leave seven lanes idle, so they take its next seven steps.
    is_alone: bool,
    /// The steps that the lanes of `run` hold.
    run_steps: Range<usize>,
    run: Vec<Lanes>,
}

impl FadingPredictors {
    pub fn new(timing: &Timing, inputs: &Inputs) -> Result<Self> {
        timing.check().at("timing")?;
        let mut is_series = vec![false; inputs.len()];
        for (index, name) in timing.series.iter().enumerate() {
            is_series[inputs.slot(name).at(index).at("series").at("timing")?] = true;
        }
        let held =
            Held { slots: is_series.iter().map(|is_series| !is_series).collect(), month_range: timing.month_range };
        let weights = (1..=timing.furthest_step).map(|step| timing.weights(step)).collect();
        let ranged = |(text, range): (&String, &[f64; 2])| Ok((Term::parse(text, inputs).at(text)?, *range));
        let series_ranges =
            timing.series_ranges.iter().map(ranged).collect::<Result<_>>().at("series_ranges").at("timing")?;
        let ahead = Predictors::holding(held);
        Ok(Self {
            now: Predictors::default(),
            ahead,
            is_series,
            weights,
            climate: None,
            series_ranges,
            watched: vec![],
        })
    }

    pub fn add(&mut self, lasting: &Predictor, fading: &[Predictor], inputs: &Inputs) -> Result<()> {
        if fading.len() + 1 != self.weights[0].len() {
            return Err(
                Error::invalid(Code::InvalidField, "give one predictor for each of `timing.fades`").at("fading")
            );
        }
        let split = |part: &Predictor| {
            let moves_on =
                |(term, _): &(Term, f64)| term.uses_month || term.reads.iter().any(|read| self.is_series[read.slot]);
            read_terms(&part.coefficients, &part.standard_errors, inputs)
                .map(|terms| terms.into_iter().partition::<Vec<_>, _>(moves_on))
        };
        let (ahead, now) = split(lasting).at("lasting")?;
        self.ahead.add(0.0, ahead, inputs).at("lasting")?;
        self.now.add(lasting.intercept, now, inputs).at("lasting")?;
        for (index, part) in fading.iter().enumerate() {
            let (ahead, now) = split(part).at(index).at("fading")?;
            if !ahead.is_empty() {
                return Err(Error::invalid(
                    Code::InvalidTerm,
                    "a term on a series or on `month` does not fade; move it to `lasting`",
                )
                .at(index)
                .at("fading"));
            }
            self.now.add(part.intercept, now, inputs).at(index).at("fading")?;
        }
        let ranged = self.series_ranges.iter().enumerate().filter(|(_, (term, _))| !term.reads.is_empty());
        self.watched = ranged.filter_map(|(index, (term, _))| Some((index, self.ahead.position(term)?))).collect();
        Ok(())
    }

    pub fn note_requirements(&self, first: i32, last: i32, first_slot: usize, requirements: &mut Requirements) {
        self.now.note_requirements(0, 0, first_slot, requirements);
        self.ahead.note_requirements(first, last, first_slot, requirements);
        self.climate.iter().for_each(|climate| climate.note_requirements(first, last, requirements));
    }

    pub fn start(&self, first_slot: usize, block: &mut Block, values: &mut FadingValues) {
        self.now.start(first_slot, &block.frame, &mut values.now);
        self.now.evaluate(0, block, &mut values.now);
        self.ahead.start(first_slot, &block.frame, &mut values.ahead);
        values.sums.resize(values.ahead.sums.len(), Lanes::ZERO);
        values.first_unseen.clear();
        values.first_unseen.resize(self.watched.len(), Lanes::splat(f64::INFINITY));
        if let Some(climate) = &self.climate {
            let parts = self.weights[0].len();
            climate.start(block, &mut values.climate, |index, vintage| values.now.sums[index * parts] += vintage);
        }
        values.is_alone = block.len == 1;
        values.run_steps = 0..0;
        if values.is_alone {
            values.now.sums.iter_mut().for_each(|sum| *sum = Lanes::splat(sum[0]));
        }
    }

    /// Fills `out` by `finish` from the predictors of `step`, which is 1 or more and never goes back. `finish` must not
    /// mix lanes.
    pub fn evaluate(
        &self,
        step: usize,
        block: &mut Block,
        values: &mut FadingValues,
        finish: impl Fn(&mut [Lanes], &mut [Lanes]),
        out: &mut [Lanes],
    ) {
        if values.is_alone && !values.run_steps.contains(&step) {
            values.is_alone = self.start_run(step, block, values, &finish, out.len());
        }
        if values.is_alone {
            let lane = step - values.run_steps.start;
            return in_vectors(
                #[inline(always)]
                || out.iter_mut().zip(&values.run).for_each(|(value, run)| *value = Lanes::splat(run[lane])),
            );
        }
        self.ahead.evaluate(step as i32, block, &mut values.ahead);
        self.add_fading(
            values,
            #[inline(always)]
            |_| step,
        );
        finish(&mut values.sums, out);
    }

    /// Fills `values.run` with a lone account's steps from `step` on, and says whether all were finite.
    fn start_run(
        &self,
        step: usize,
        block: &Block,
        values: &mut FadingValues,
        finish: impl Fn(&mut [Lanes], &mut [Lanes]),
        outputs: usize,
    ) -> bool {
        if !self.ahead.evaluate_months(step as i32, &block.frame, &mut values.ahead) {
            // The fault may lie past the horizon. Going a step at a time finds out.
            self.ahead.restart(&block.frame, &mut values.ahead);
            return false;
        }
        self.add_fading(
            values,
            #[inline(always)]
            |lane| step + lane,
        );
        values.run_steps = step..step + LANES;
        values.run.clear();
        values.run.resize(outputs, Lanes::ZERO);
        finish(&mut values.sums, &mut values.run);
        true
    }

    fn weights_at(&self, step: usize) -> &[f64] {
        &self.weights[step.min(self.weights.len()) - 1]
    }

    /// Sums each predictor's parts. `step` is of a lane.
    #[inline(always)]
    fn add_fading(&self, values: &mut FadingValues, step: impl Fn(usize) -> usize) {
        let count = self.weights[0].len();
        in_vectors(
            #[inline(always)]
            || {
                values.sums.copy_from_slice(&values.ahead.sums);
                for part in 0..count {
                    let weight = Lanes::from_fn(|lane| self.weights_at(step(lane))[part]);
                    for (sum, parts) in values.sums.iter_mut().zip(values.now.sums.chunks_exact(count)) {
                        *sum += parts[part] * weight;
                    }
                }
                if let Some(climate) = &self.climate {
                    climate.add(&values.climate, &step, &mut values.sums);
                }
                for (&(index, position), first) in self.watched.iter().zip(&mut values.first_unseen) {
                    let [low, high] = self.series_ranges[index].1;
                    let term = values.ahead.term(position);
                    let is_seen = |lane| low <= term[lane] && term[lane] <= high;
                    *first =
                        Lanes::from_fn(
                            |lane| if is_seen(lane) { first[lane] } else { first[lane].min(step(lane) as f64) },
                        );
                }
            },
        );
    }

    /// Says where a forecast that has been evaluated to `steps` months went past what the fit saw.
    pub fn warn_of_extrapolation(&self, steps: f64, first_slot: usize, values: &FadingValues, block: &mut Block) {
        for (&(index, _), first) in self.watched.iter().zip(&values.first_unseen) {
            let slot = first_slot + self.series_ranges[index].0.reads[0].slot;
            for lane in 0..block.len {
                let first =
                    if block.len == 1 { first.0.into_iter().fold(f64::INFINITY, f64::min) } else { first[lane] };
                if first <= steps {
                    block.warn(lane, Warning::UnseenScenario(slot));
                }
            }
        }
        self.climate.iter().for_each(|climate| climate.warn_of_age(block));
        self.ahead.warn_outside_range(steps, block);
        if steps > self.weights.len() as f64
            && self.weights[self.weights.len() - 1][1..].iter().any(|weight| *weight > SETTLED)
        {
            (0..block.len).for_each(|lane| block.warn(lane, Warning::StepsHeld));
        }
    }
}
