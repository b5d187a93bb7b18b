//! An account's forecast as one flat row of numbers, so that accounts and scenarios simply add.
//!
//! The row starts with 1, whether the account is in default, and its state now. Then for each month come the scores,
//! the EAD, the loss, the distribution and the flows, as far as the model gives them.

use crate::model::Model;
use crate::score::Scored;

pub struct SumColumns {
    pub states: usize,
    scores: usize,
    /// Positions within a month.
    pub exposure: Option<usize>,
    pub loss: Option<usize>,
}

impl SumColumns {
    pub fn new(model: &Model) -> Self {
        let scores = model.scores.len();
        Self {
            states: model.states().map_or(0, |states| states.len()),
            scores,
            exposure: model.gives_ead().then_some(scores),
            loss: model.parts().map(|_| scores + 1),
        }
    }

    /// The columns of a month that come before its distribution.
    pub fn outputs(&self) -> usize {
        self.scores + usize::from(self.exposure.is_some()) + usize::from(self.loss.is_some())
    }

    fn per_month(&self) -> usize {
        self.outputs() + self.states + self.states * self.states
    }

    pub fn width(&self, months: usize) -> usize {
        2 + self.states + months * self.per_month()
    }

    pub fn month<'r>(&self, row: &'r [f64], month: usize) -> &'r [f64] {
        &row[self.width(month)..self.width(month + 1)]
    }

    pub fn write(&self, scored: &Scored, out: &mut Vec<f64>) {
        let forecast = scored.forecast;
        out.extend([1.0, f64::from(scored.is_in_default())]);
        out.extend((0..self.states).map(|state| f64::from(scored.account.state == Some(state))));
        for month in 0..scored.plan.horizons.len() {
            for grid in [&forecast.scores, &forecast.ead, &forecast.ecl, &forecast.distribution, &forecast.flows] {
                out.extend(scored.row(grid, month));
            }
        }
    }

    /// Adds `row`, at only `months`, to `sums`.
    pub fn add_months(&self, sums: &mut [f64], row: &[f64], months: &[usize], weight: f64) {
        // What is known now is counted once, exactly, whatever the weights' rounding.
        sums[..self.width(0)].copy_from_slice(&row[..self.width(0)]);
        for (position, &month) in months.iter().enumerate() {
            super::add(&mut sums[self.width(position)..], self.month(row, month), weight);
        }
    }
}
