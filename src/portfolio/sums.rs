//! An account's forecast as one flat row of numbers, so that accounts and scenarios simply add.
//!
//! The row starts with 1, whether the account is in default, and its state now. Then for each month come the model's
//! measures, the distribution and the flows.

use crate::model::Model;
use crate::score::Scored;

pub struct SumColumns {
    pub states: usize,
    pub measures: usize,
}

impl SumColumns {
    pub fn new(model: &Model) -> Self {
        Self { states: model.states().map_or(0, |states| states.len()), measures: model.measures.len() }
    }

    fn per_month(&self) -> usize {
        self.measures + self.states + self.states * self.states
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
            out.extend(scored.plan.model().measures.iter().map(|measure| scored.measured(month, measure)));
            for grid in [&forecast.distribution, &forecast.flows] {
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
