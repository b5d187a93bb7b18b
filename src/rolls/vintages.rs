//! Cumulative default by months on book, for the accounts that opened in each quarter.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::glossary::Glossary;
use super::months::{Weights, add};
use crate::statements::Timeline;

/// In months on book. An account whose first statement is later than this is in no vintage.
pub const LATEST_START: f64 = 3.0;

#[derive(Serialize, ToSchema)]
pub struct Vintage {
    /// Like `2024-Q1`.
    pub quarter: String,
    pub accounts: usize,
    /// From 1 month on book, to where the quarter's youngest account has got to.
    #[serde(flatten)]
    pub observed: Curve,
    /// The months on book that follow, by the model.
    pub forecast: Curve,
}

#[derive(Default, Serialize, ToSchema)]
#[schema(as = VintageCurve)]
pub struct Curve {
    /// The share of the accounts in default by each month on book.
    pub defaulted: Vec<f64>,
    /// What they owed at default. Empty if the file has no balances.
    pub charged_off: Vec<f64>,
}

/// Defaults by (opening quarter, month on book).
#[derive(Clone, Default)]
pub struct Defaults(BTreeMap<(i32, i32), Weights>);

#[derive(Clone, Default)]
pub struct Cohorts {
    /// For each quarter: its accounts, and the last month in which one opened.
    quarters: BTreeMap<i32, (f64, i32)>,
    /// Accounts that came into the file in mid-life.
    pub latecomers: usize,
    defaults: Defaults,
}

impl Defaults {
    pub fn record(&mut self, quarter: i32, age: i32, weights: Weights) {
        add(self.0.entry((quarter, age)).or_default(), weights);
    }

    pub fn add(&mut self, more: &Self) {
        more.0.iter().for_each(|(&(quarter, age), weights)| self.record(quarter, age, *weights));
    }
}

impl Cohorts {
    fn count(&mut self, quarter: i32, accounts: f64, opened: i32) {
        let (count, latest) = self.quarters.entry(quarter).or_insert((0.0, opened));
        *count += accounts;
        *latest = opened.max(*latest);
    }

    /// A quarter that began before the statements is left out, as those of its accounts that ended early are not in them.
    pub fn follow(&mut self, glossary: &Glossary, timeline: &Timeline) {
        let layout = glossary.layout;
        let is_dated = layout.has_calendar() && glossary.first_month > 0;
        // Where openings are known, an account's first statement comes in the month after.
        let earliest_opening = glossary.first_month - i32::from(timeline.knows_opening);
        let opened = glossary.opening(timeline);
        if !is_dated
            || 3 * opened.quarter() < earliest_opening
            || !(timeline.knows_opening || layout.counts_from_first_row())
        {
            return;
        }
        // Those that were bought had survived until then.
        if timeline.history.month[0] > LATEST_START {
            self.latecomers += usize::from(!timeline.is_restarted);
            return;
        }
        if timeline.is_restarted {
            return;
        }
        self.count(opened.quarter(), glossary.weights(timeline, 0)[0], opened.0);
        let last = timeline.len() - 1;
        if glossary.is_default(timeline.history.state[last] as usize) {
            let age = timeline.history.month[last].ceil() as i32;
            self.defaults.record(opened.quarter(), age, glossary.weights(timeline, last));
        }
    }

    pub fn add(&mut self, more: &Self) {
        more.quarters.iter().for_each(|(&quarter, &(accounts, opened))| self.count(quarter, accounts, opened));
        self.latecomers += more.latecomers;
        self.defaults.add(&more.defaults);
    }

    /// `expected` reach `horizon` months past each account's age now.
    pub fn finished(&self, glossary: &Glossary, expected: &Defaults, horizon: u32) -> Vec<Vintage> {
        let vintage = |(&quarter, &(accounts, latest)): (&i32, &(f64, i32))| {
            let mature = glossary.last_month - i32::from(glossary.layout.is_under_way) - latest;
            let [mut observed, mut forecast] = [Curve::default(), Curve::default()];
            let mut total = [0.0; 2];
            for age in 0..=mature + horizon as i32 {
                [&self.defaults, expected]
                    .iter()
                    .filter_map(|defaults| defaults.0.get(&(quarter, age)))
                    .for_each(|more| add(&mut total, *more));
                let curve = if age > mature { &mut forecast } else { &mut observed };
                if age > 0 {
                    curve.defaulted.push(total[0] / accounts);
                    curve.charged_off.extend(glossary.has_balances().then_some(total[1]));
                }
            }
            Vintage {
                quarter: format!("{}-Q{}", quarter / 4, quarter % 4 + 1),
                accounts: accounts.round() as usize,
                observed,
                forecast,
            }
        };
        self.quarters.iter().map(vintage).collect()
    }
}
