//! Takes accounts through a model eight at a time. A single account goes the same way, so its numbers are the same.

use std::borrow::Borrow;
use std::ops::Range;

use super::plan::Fallback;
use super::read::Reader;
use super::reasons::Effects;
use super::result::Notice;
use super::scored::Scored;
use super::{Account, Plan, Value};
use crate::error::{Code, Error, Result, listed, quoted};
use crate::limits;
use crate::model::{Block, Forecast, Warning, Window, Workspace};
use crate::names::are_near;
use crate::numeric::{LANES, Lanes};
use crate::terms::{Frame, Keys, Path, Shock};

/// `P` is the plan, or a reference to it.
pub struct Scorer<P> {
    plan: P,
    accounts: [Account; LANES],
    block: Block,
    workspace: Workspace,
    forecast: Forecast,
    /// For each horizon and score.
    points: Vec<Lanes>,
    effects: Effects,
}

pub struct Answer<'a> {
    pub index: usize,
    pub account: &'a Account,
    pub result: Result<Scored<'a>, &'a Error>,
}

impl<P: Borrow<Plan>> Scorer<P> {
    pub fn new(plan: P) -> Self {
        Self {
            accounts: Default::default(),
            block: Block::new(Frame::new(plan.borrow().fallbacks.len(), plan.borrow().shared_points.clone())),
            workspace: Workspace::default(),
            forecast: Forecast::default(),
            points: vec![],
            effects: Effects::default(),
            plan,
        }
    }

    pub fn plan(&self) -> &Plan {
        self.plan.borrow()
    }

    /// Fills an account for each of `indices` with `read`, and hands its outcome to `deliver`, in order.
    pub fn run(
        &mut self,
        indices: Range<usize>,
        mut read: impl FnMut(&Plan, usize, &mut Account) -> Result<()>,
        mut deliver: impl FnMut(Answer),
    ) {
        for first in indices.clone().step_by(LANES) {
            let plan = self.plan.borrow();
            self.block.len = LANES.min(indices.end - first);
            self.block.frame.clear(plan.shared_points.len());
            for (lane, account) in self.accounts[..self.block.len].iter_mut().enumerate() {
                account.clear(plan.fallbacks.len());
                account.as_of = plan.as_of;
                self.block.warnings[lane].clear();
                let outcome =
                    read(plan, first + lane, account).and_then(|()| match plan.passes_over(&account.id_text) {
                        true => Err(Error::internal("the account is not the one asked for")),
                        false => load(plan, account, lane, &mut self.block),
                    });
                self.block.faults[lane] = outcome.err();
            }
            if (0..self.block.len).any(|lane| self.block.is_sound(lane)) {
                self.compute();
            }
            self.forecast.has_exposure = false;
            let plan = self.plan.borrow();
            if plan.is_strict {
                fail_grave_warnings(plan, &mut self.block);
            }
            for (lane, account) in self.accounts[..self.block.len]
                .iter()
                .enumerate()
                .filter(|(_, account)| !plan.passes_over(&account.id_text))
            {
                let forecast = &self.forecast;
                let warnings = &self.block.warnings[lane][..];
                let scored = Scored {
                    plan,
                    account,
                    forecast,
                    block: &self.block,
                    warnings,
                    points: &self.points,
                    effects: &self.effects,
                    lane,
                };
                deliver(Answer {
                    index: first + lane,
                    account,
                    result: self.block.faults[lane].as_ref().map_or(Ok(scored), Err),
                });
            }
        }
    }

    /// Takes the exposure of the block that `earlier` has just scored, which is to be the next one here. Its plan differs
    /// only in the scenario. The EAD part's warnings are then given by `earlier` alone.
    pub fn reuse_exposure(&mut self, earlier: &mut Self) {
        let is_whole = (0..earlier.block.len).all(|lane| earlier.block.is_sound(lane));
        if is_whole && self.plan().leaves_exposure_alone() && earlier.plan().leaves_exposure_alone() {
            std::mem::swap(&mut self.forecast.ead, &mut earlier.forecast.ead);
            std::mem::swap(&mut self.forecast.exposure, &mut earlier.forecast.exposure);
            self.forecast.has_exposure = true;
        }
    }

    /// The same for a reader's accounts, with each error placed in its request or file.
    pub fn run_on(&mut self, reader: &dyn Reader, indices: Range<usize>, mut deliver: impl FnMut(Answer)) {
        let model = self.plan.borrow().version.model.clone();
        let place = |answer: Answer| match answer.result {
            Ok(_) => deliver(answer),
            Err(error) => {
                deliver(Answer { result: Err(&reader.locate(&model, answer.index, error.clone())), ..answer })
            }
        };
        self.run(indices, |plan, index, account| reader.read(plan, index, account), place);
    }

    fn compute(&mut self) {
        let plan = self.plan.borrow();
        let model = self.plan.borrow().model();
        self.block.frame.pad(self.block.len);
        model.forecast(&plan.agenda, &mut self.block, &mut self.workspace, &mut self.forecast);
        if plan.has_points {
            fill_points(plan, &self.forecast, self.block.len, &mut self.points);
        }
        if let Some(yardstick) = &plan.yardstick {
            self.effects.measure(plan, yardstick, &self.forecast, &mut self.block);
        }
    }
}

fn fill_points(plan: &Plan, forecast: &Forecast, accounts: usize, points: &mut Vec<Lanes>) {
    let scale = &plan.model().scale;
    points.clear();
    plan.stop_of.iter().for_each(|&stop| points.extend_from_slice(&forecast.scores[stop]));
    if accounts > 1 {
        return scale.to_points(points);
    }
    // A lone account's scores take the lanes that other accounts would have.
    for scores in points.chunks_mut(LANES) {
        let mut packed = [Lanes::from_fn(|score| scores.get(score).map_or(0.5, |chances| chances[0]))];
        scale.to_points(&mut packed);
        scores.iter_mut().zip(packed[0].0).for_each(|(points, packed)| points[0] = packed);
    }
}

fn fail_grave_warnings(plan: &Plan, block: &mut Block) {
    for (fault, warnings) in block.faults.iter_mut().zip(&block.warnings).filter(|(fault, _)| fault.is_none()) {
        *fault = warnings
            .iter()
            .find(|warning| warning.code().is_grave())
            .map(|warning| Notice::of(*warning, plan.model()).into());
    }
}

/// Clean data strays a little past a fitted range, and a wrong unit goes far past it.
#[inline]
fn check_range(range: Option<[f64; 2]>, value: f64, slot: usize, lane: usize, block: &mut Block) {
    const FAR: f64 = 3.0;
    let Some([low, high]) = range.filter(|[low, high]| value < *low || value > *high) else { return };
    block.warn(lane, Warning::OutOfRange(slot));
    if value.abs() > FAR * low.abs().max(high.abs()) || (low > 0.0 && value < low / FAR) {
        block.warn(lane, Warning::FarOutOfRange(slot));
    }
}

/// Checks that an account has all that the forecast will read, and puts it in its lane.
fn load(plan: &Plan, account: &Account, lane: usize, block: &mut Block) -> Result<()> {
    let model = plan.model();
    block.state[lane] = match (account.state, model.states()) {
        (None, Some(states)) => {
            let detail = format!("this model needs the account's `state`; give one of {}", listed(&states.names));
            return Err(Error::invalid(Code::MissingState, detail).at("state"));
        }
        (state, _) => state.unwrap_or(0),
    };
    block.as_of[lane] = account.as_of;
    block.months_in_default[lane] = account.months_in_default;
    if plan.requirements.month {
        let missing = || {
            Error::invalid(Code::MissingMonth, "this model needs `month`, the account's months on book now; add it")
                .at("month")
        };
        let month = account.month.ok_or_else(missing)?;
        if !(0.0..=limits::MONTHS_ON_BOOK).contains(&month)
            || (month != f64::from(month as u32) && !model.is_continuous())
        {
            let detail = format!(
                "`month` is the months on book, a whole number from 0 to {}; the calendar month goes in `as_of`",
                limits::MONTHS_ON_BOOK
            );
            return Err(Error::invalid(Code::InvalidMonth, detail).at("month"));
        }
        if month > limits::PLAUSIBLE_MONTHS_ON_BOOK {
            block.warn(lane, Warning::ImplausibleMonth);
        }
        block.frame.month[lane] = month;
    }
    for (slot, (own, input)) in account.values.iter().zip(model.inputs.iter()).enumerate() {
        if matches!(plan.fallbacks[slot], Fallback::Constant(_) | Fallback::Series(..)) && *own != Value::Absent {
            block.warn(lane, Warning::ScenarioOverridden(slot));
        }
        let misspelt = account.unused.iter().find(|name| *own == Value::Absent && are_near(name, &input.name));
        if misspelt.is_some() {
            block.warn(lane, Warning::MisspeltInput(slot));
        }
        let constant = match (own, &plan.fallbacks[slot]) {
            (Value::Constant(value), _) | (Value::Absent, Fallback::Constant(value)) => *value,
            (Value::Absent, Fallback::Default(value)) => {
                block.warn(lane, Warning::DefaultUsed(slot));
                *value
            }
            (Value::Absent, Fallback::Nothing) if input.if_missing.is_some() || input.is_optional => f64::NAN,
            (Value::Absent, Fallback::Nothing) => {
                let cure = misspelt.map_or("give it".into(), |name| {
                    format!("if {} is meant for it, correct the spelling", quoted(name))
                });
                let detail = format!("the input {} is missing and has no default; {cure}", quoted(&input.name));
                return Err(Error::invalid(Code::MissingInput, detail).at(&input.name).at("inputs"));
            }
            (Value::Absent, Fallback::Series(keys, range)) => {
                load_series(plan, account, slot, *keys, range.clone(), lane, block)?;
                continue;
            }
            (Value::Series(keys, range), _) => {
                let start = block.frame.points.len();
                block.frame.points.extend_from_slice(&account.points[range.clone()]);
                load_series(plan, account, slot, *keys, start..start + range.len(), lane, block)?;
                continue;
            }
        };
        block.frame.set_constant(slot, lane, constant);
        if constant.is_nan() && !input.is_optional {
            block.warn(lane, Warning::MissingValue(slot));
        }
        check_range(input.range, constant, slot, lane, block);
    }
    account.warnings.iter().for_each(|warning| block.warn(lane, *warning));
    Ok(())
}

/// The month from which a series is read, and its points up to then. One that starts later is read from its start.
fn as_then_known(points: &[(i32, f64)], range: Range<usize>, then: i32, window: Window) -> (i32, Range<usize>) {
    let own = &points[range.clone()];
    let then = then.max(own[0].0 - window.first.min(0));
    (then, range.start..range.start + own.partition_point(|point| point.0 <= then))
}

/// `range` is a run of the frame's points.
fn load_series(
    plan: &Plan,
    account: &Account,
    slot: usize,
    keys: Keys,
    range: Range<usize>,
    lane: usize,
    block: &mut Block,
) -> Result<()> {
    let Some(window) = plan.requirements.windows[slot] else { return Ok(()) };
    let input = &plan.model().inputs[slot];
    if input.is_optional {
        let value = if account.values[slot] == Value::Absent { None } else { account.value_now(slot) };
        block.frame.set_constant(slot, lane, value.unwrap_or(f64::NAN));
        return Ok(());
    }
    let now = match (keys, account.as_of) {
        (Keys::MonthsFromNow, _) => 0,
        (Keys::Calendar, Some(as_of)) => as_of.0,
        (Keys::Calendar, None) => {
            let detail = format!(
                "{} is keyed by calendar month, so the account needs `as_of`; add it, like 2026-03",
                quoted(&input.name)
            );
            return Err(Error::invalid(Code::MissingAsOf, detail).at("as_of"));
        }
    };
    let (now, range) = match plan.is_at_opening {
        true if keys == Keys::MonthsFromNow => {
            as_then_known(&block.frame.points, range, -account.months_rewound, window)
        }
        true => as_then_known(&block.frame.points, range, now, window),
        false => (now, range),
    };
    let points = &block.frame.points[range.clone()];
    let first = now + window.first;
    let last = now + window.last;
    if first < points[0].0 {
        let name = quoted(&input.name);
        let needed = keys.written(first);
        let given = keys.written(points[0].0);
        let detail = format!(
            "{name} is needed for month {needed}, and its series starts at {given}; start it at {needed} or earlier"
        );
        return Err(Error::invalid(Code::HistoryTooShort, detail).at(&input.name).at("inputs"));
    }
    let used = points.partition_point(|point| point.0 <= first) - 1..points.partition_point(|point| point.0 <= last);
    let is_held = last > points[points.len() - 1].0;
    for point in used.clone().map(|point| range.start + point).filter(|_| input.range.is_some()) {
        check_range(input.range, block.frame.points[point].1, slot, lane, block);
    }
    if block.frame.points[range.clone()][used.clone()].iter().any(|point| point.1.is_nan()) {
        block.warn(lane, Warning::MissingValue(slot));
    }
    let path = Path { start: (range.start + used.start) as u32, end: (range.start + used.end) as u32, now };
    let shock =
        input.usual_change.filter(|_| is_held).and_then(|usual| Shock::ending(&block.frame.points[range], now, usual));
    let path = shock.map_or(path, |shock| shock.continue_path(path, last, &mut block.frame.points));
    if is_held {
        block.warn(lane, if shock.is_some() { Warning::ShockFaded(slot) } else { Warning::HeldConstant(slot) });
    }
    block.frame.set_path(slot, lane, path);
    Ok(())
}
