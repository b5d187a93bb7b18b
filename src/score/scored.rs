//! One account's results, as the writers and the sums read them.

use super::account::{Account, Value};
use super::plan::Plan;
use super::reasons::{Effects, Reason};
use super::result::Notice;
use super::yardstick::Candidate;
use crate::codes::WarningCode;
use crate::error::listed;
use crate::model::{Block, Forecast, Measure, Warning};
use crate::numeric::{Grid, Lanes};

const MOST_REASONS: usize = 4;
/// Of the PD.
const LEAST_SPOKEN_SHARE: f64 = 0.05;

/// One account's share of a block's results. `horizon` is a position in [`Plan::horizons`].
#[derive(Clone, Copy)]
pub struct Scored<'a> {
    pub plan: &'a Plan,
    pub account: &'a Account,
    pub forecast: &'a Forecast,
    pub warnings: &'a [Warning],
    pub(super) points: &'a [Lanes],
    pub(super) effects: &'a Effects,
    pub(super) block: &'a Block,
    pub lane: usize,
}

impl Scored<'_> {
    /// This account's values in one row of a grid.
    #[inline]
    pub fn row<'g>(&self, grid: &'g Grid, horizon: usize) -> impl ExactSizeIterator<Item = f64> + use<'g> {
        let lane = self.lane;
        grid[self.plan.stop_of[horizon]].iter().map(move |values| values[lane])
    }

    /// None where the model does not fill that grid.
    #[inline]
    pub fn value(&self, grid: &Grid, horizon: usize, column: usize) -> Option<f64> {
        grid[self.plan.stop_of[horizon]].get(column).map(|values| values[self.lane])
    }

    #[inline]
    pub fn probability(&self, horizon: usize, score: usize) -> f64 {
        self.forecast.scores[self.plan.stop_of[horizon]][score][self.lane]
    }

    #[inline]
    pub fn points(&self, horizon: usize, score: usize) -> i32 {
        self.points[horizon * self.plan.model().scores.len() + score][self.lane] as i32
    }

    pub fn measured(&self, horizon: usize, measure: &Measure) -> f64 {
        measure.read(self.forecast, self.plan.stop_of[horizon])[self.lane]
    }

    pub fn band(&self, horizon: usize, score: usize) -> Option<&str> {
        self.plan.model().scale.band(score, self.plan.horizons[horizon], self.points(horizon, score))
    }

    pub fn predicted_state(&self, horizon: usize) -> Option<usize> {
        let distribution = &self.forecast.distribution[self.plan.stop_of[horizon]];
        self.plan
            .model()
            .states()?
            .predict(self.plan.horizons[horizon], self.account.state?, |state| distribution[state][self.lane])
    }

    /// Whether the account in that lane of the same forecast was scored.
    #[inline]
    pub fn is_sound(&self, lane: usize) -> bool {
        self.block.is_sound(lane)
    }

    pub fn pd(&self, horizon: usize) -> Option<f64> {
        let model = self.plan.model();
        let score =
            model.score_index("default").filter(|&score| model.has_score(score, self.plan.horizons[horizon]))?;
        Some(self.probability(horizon, score))
    }

    /// The balance now, where the plan reads standing.
    pub fn balance(&self) -> Option<f64> {
        self.account.balance_for(self.plan.model())
    }

    pub fn is_in_default(&self) -> bool {
        self.forecast.in_default[self.lane] == 1.0
    }

    /// The largest first. Only what the account itself gave can be a reason.
    pub fn reasons(&self, horizon: usize) -> Option<Vec<Reason<'_>>> {
        let yardstick = self.plan.yardstick.as_ref()?;
        if !self.plan.model().has_measure(&yardstick.measure, self.plan.horizons[horizon]) {
            return None;
        }
        // A rise below this is rounding.
        let noise = 1e-12 * self.measured(horizon, &yardstick.measure);
        let rise = |index: usize| self.effects.rises[index * self.plan.horizons.len() + horizon][self.lane];
        let is_given =
            |candidate: &Candidate| candidate.slot.is_none_or(|slot| self.account.values[slot] != Value::Absent);
        let mut ranked: Vec<(&Candidate, f64)> = yardstick
            .candidates
            .iter()
            .zip((0..).map(rise))
            .filter(|(candidate, rise)| is_given(candidate) && *rise > noise)
            .collect();
        ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
        let reasons =
            ranked.into_iter().take(MOST_REASONS).map(|(Candidate { input, value: reference, slot, .. }, by)| {
                let value =
                    slot.map_or(self.account.state.map(|state| state as f64), |slot| self.account.value_now(slot));
                Reason { input, value: value.map(|value| input.decode(value)), reference: input.decode(*reference), by }
            });
        Some(reasons.collect())
    }

    /// Those worth saying to a customer.
    pub fn reasons_in_words(&self, horizon: usize) -> Option<Vec<String>> {
        let least = LEAST_SPOKEN_SHARE * self.measured(horizon, &self.plan.yardstick.as_ref()?.measure);
        Some(self.reasons(horizon)?.iter().filter(|reason| reason.by >= least).map(Reason::in_words).collect())
    }

    /// The codes of [`Self::notices`], each once.
    #[inline]
    pub fn warning_codes(&self) -> impl Iterator<Item = WarningCode> {
        let unused = (!self.account.unused.is_empty()).then_some(WarningCode::UnusedInput);
        let planned = self.plan.notices.iter().map(|notice| notice.code);
        let all = planned.chain(unused).chain(self.warnings.iter().map(|warning| warning.code()));
        all.clone()
            .enumerate()
            .filter(move |(index, code)| !all.clone().take(*index).any(|earlier| earlier == *code))
            .map(|(_, code)| code)
    }

    /// With a space between each two.
    #[inline]
    pub fn warning_codes_in_words(&self) -> String {
        let mut words = String::new();
        for code in self.warning_codes() {
            words.push_str(if words.is_empty() { "" } else { " " });
            words.push_str(code.name());
        }
        words
    }

    /// Without those that hold for the whole plan.
    #[inline]
    pub fn own_warnings(&self) -> impl Iterator<Item = Warning> {
        self.warnings.iter().copied().chain((!self.account.unused.is_empty()).then_some(Warning::UnusedInput))
    }

    /// A suite may raise the same warning in both of its parts.
    fn merged_warnings(&self) -> impl Iterator<Item = Warning> {
        let mut merged = Vec::new();
        for warning in self.warnings.iter().map(|warning| warning.merged(&self.plan.model().inputs)) {
            if !merged.contains(&warning) {
                merged.push(warning);
            }
        }
        merged.into_iter()
    }

    pub(super) fn notices(&self) -> Vec<Notice> {
        let mut notices = self.plan.notices.clone();
        if !self.account.unused.is_empty() {
            notices.push(Notice::new(
                WarningCode::UnusedInput,
                format!("the model does not read {}; check the spelling", listed(&self.account.unused)),
            ));
        }
        notices.extend(self.merged_warnings().map(|warning| Notice::of(warning, self.plan.model())));
        notices
    }
}
