//! Forecasts as one flat row of numbers, so that accounts and scenarios simply add.
//!
//! The row starts with counts: the accounts, those in default, and those in each state now. The loss on those in default
//! follows. Then for each month come the model's measures, the distribution and the flows.

use crate::model::{Model, outputs};
use crate::numeric::{LANES, Lanes, in_vectors};
use crate::score::Scored;

pub struct SumColumns {
    pub states: usize,
    pub measures: usize,
    /// The flows that may not be 0.
    flow_cells: Vec<usize>,
}

impl SumColumns {
    pub fn new(model: &Model) -> Self {
        let count = model.states().map_or(0, |states| states.len());
        let may_flow = |cell: &usize| {
            cell / count == cell % count || model.states().is_some_and(|states| !states.absorbs(cell / count))
        };
        Self {
            states: count,
            measures: model.measures.len(),
            flow_cells: (0..count * count).filter(may_flow).collect(),
        }
    }

    fn per_month(&self) -> usize {
        self.measures + self.states + self.states * self.states
    }

    /// The place of the loss on accounts in default, which is also the number of counts.
    pub fn loss_in_default(&self) -> usize {
        2 + self.states
    }

    pub fn width(&self, months: usize) -> usize {
        self.loss_in_default() + 1 + months * self.per_month()
    }

    pub fn month<'r>(&self, row: &'r [f64], month: usize) -> &'r [f64] {
        &row[self.width(month)..self.width(month + 1)]
    }

    /// Adds what is known of an account now.
    pub fn add_now(&self, scored: &Scored, sums: &mut [f64]) {
        self.count(scored, sums);
        sums[self.loss_in_default()] += already_lost(scored);
    }

    fn count(&self, scored: &Scored, sums: &mut [f64]) {
        let accounts = stands_for(scored);
        sums[0] += accounts;
        sums[1] += accounts * f64::from(scored.is_in_default());
        scored.account.state.into_iter().filter(|_| self.states > 0).for_each(|state| sums[2 + state] += accounts);
    }

    /// Adds every month of the forecast that `scored` is part of, in the lanes that count.
    pub fn add_block(&self, scored: &Scored, counts: [bool; LANES], sums: &mut [f64]) {
        let forecast = scored.forecast;
        // A lane that does not count may hold NaN, so it is masked and not multiplied.
        let mask = counts.map(|counts| if counts { u64::MAX } else { 0 });
        in_vectors(
            #[inline(always)]
            || {
                for (month, sums) in sums[self.width(0)..].chunks_exact_mut(self.per_month()).enumerate() {
                    let stop = scored.plan.stop_of[month];
                    let (of_measures, rest) = sums.split_at_mut(self.measures);
                    for (sum, measure) in of_measures.iter_mut().zip(&scored.plan.model().measures) {
                        *sum += masked_sum(&(measure.output.grid)(forecast)[stop][measure.column], &mask);
                    }
                    let (of_states, of_flows) = rest.split_at_mut(self.states);
                    for (sum, values) in of_states.iter_mut().zip(&forecast.distribution[stop]) {
                        *sum += masked_sum(values, &mask);
                    }
                    let flows = &forecast.flows[stop];
                    for &cell in &self.flow_cells {
                        of_flows[cell] += masked_sum(&flows[cell], &mask);
                    }
                }
            },
        );
    }

    /// Adds one scenario's share of an account, at only `months`, to the account's own row.
    pub fn add_account(&self, scored: &Scored, months: &[usize], weight: f64, row: &mut [f64]) {
        // What is known now is counted once, exactly, whatever the weights' rounding.
        if row[0] == 0.0 {
            self.count(scored, row);
        }
        let weight = weight * stands_for(scored);
        row[self.loss_in_default()] += weight * already_lost(scored);
        for (sums, &month) in row[self.width(0)..].chunks_exact_mut(self.per_month()).zip(months) {
            let (of_measures, rest) = sums.split_at_mut(self.measures);
            of_measures
                .iter_mut()
                .zip(&scored.plan.model().measures)
                .for_each(|(sum, measure)| *sum += weight * scored.measured(month, measure));
            let (of_states, of_flows) = rest.split_at_mut(self.states);
            for (sums, grid) in [(of_states, &scored.forecast.distribution), (of_flows, &scored.forecast.flows)] {
                sums.iter_mut().zip(scored.row(grid, month)).for_each(|(sum, value)| *sum += weight * value);
            }
        }
    }

    /// Adds all of an account that has a weight of its own, in place of [`Self::add_now`] and [`Self::add_block`].
    pub fn add_weighted(&self, scored: &Scored, sums: &mut [f64]) {
        let mut row = vec![0.0; sums.len()];
        self.add_account(scored, &(0..scored.plan.horizons.len()).collect::<Vec<_>>(), 1.0, &mut row);
        super::add(sums, &row, 1.0);
    }

    /// Adds one scenario's share of the totals to their weighted row.
    pub fn add_scenario(&self, weighted: &mut [f64], sums: &[f64], weight: f64) {
        let counts = self.loss_in_default();
        weighted[..counts].copy_from_slice(&sums[..counts]);
        super::add(&mut weighted[counts..], &sums[counts..], weight);
    }
}

#[inline(always)]
fn masked_sum(values: &Lanes, mask: &[u64; LANES]) -> f64 {
    Lanes::from_fn(|lane| f64::from_bits(values[lane].to_bits() & mask[lane])).sum()
}

fn stands_for(scored: &Scored) -> f64 {
    scored.account.weight.unwrap_or(1.0)
}

fn already_lost(scored: &Scored) -> f64 {
    if scored.is_in_default() { scored.value((outputs::ECL.grid)(scored.forecast), 0, 0).unwrap_or(0.0) } else { 0.0 }
}
