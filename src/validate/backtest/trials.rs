//! The defaults that followed one month, beside the model's forecast, its range and the benchmarks'.

use serde::Serialize;

use super::benchmarks::Benchmarks;
use super::cases::Case;
use crate::error::Result;
use crate::history::When;
use crate::range::Range;
use crate::report::{Exhibit, fixed};
use crate::validate::Study;
use crate::validate::ranking::Ranking;

/// The chance that a back-test's ranges are to hold.
pub const RANGE_LEVEL: f64 = 0.9;

#[derive(Clone, Serialize)]
pub struct Trial {
    pub observed_in: When,
    pub outcome: f64,
    pub model: Entry,
    /// Null where the data have no month before this one.
    pub roll_matrix: Option<Entry>,
    pub default_rate: Option<Entry>,
    /// Null where the model has none.
    pub range: Option<Range>,
    pub defaults_in_range: Option<bool>,
    pub loss_in_range: Option<bool>,
}

#[derive(Clone, Copy, Serialize)]
pub struct Entry {
    pub defaults: f64,
    pub gini: Option<f64>,
}

impl Trial {
    /// The cases are those of the month whose outcome is known.
    pub fn new(study: &Study, observed_in: When, horizon: f64, cases: &[&Case], range: Option<Range>) -> Result<Self> {
        let sum = |value: &dyn Fn(&Case) -> f64| cases.iter().map(|case| case.weight * value(case)).sum::<f64>();
        let happened: Vec<bool> = cases.iter().map(|case| case.defaults.outcome > 0.0).collect();
        let entry = |pd: &dyn Fn(&Case) -> f64| {
            let ranking = Ranking::new(&cases.iter().map(|case| pd(case)).collect::<Vec<_>>(), &happened);
            Entry { defaults: sum(pd), gini: ranking.map(|ranking| ranking.gini) }
        };
        let benchmarks = Benchmarks::new(&study.panel, &study.events["default"], observed_in, horizon)?;
        let state = |case: &Case| usize::from(study.panel.state[case.row as usize]);
        let outcome = sum(&|case| case.defaults.outcome);
        let loss = sum(&|case| case.loss.map_or(0.0, |loss| loss.outcome));
        let holds = |[low, high]: [f64; 2], outcome: f64| low <= outcome && outcome <= high;
        Ok(Self {
            observed_in,
            outcome,
            model: entry(&|case| case.defaults.forecast),
            roll_matrix: benchmarks.as_ref().map(|own| entry(&|case| own.roll_matrix[state(case)])),
            default_rate: benchmarks.as_ref().map(|own| entry(&|_| own.default_rate)),
            range,
            defaults_in_range: range.map(|range| holds(range.new_defaults, outcome)),
            loss_in_range: range.and_then(|range| Some(holds(range.loss?, loss))),
        })
    }
}

pub fn table(model: &str, horizon: f64, trials: &[&Trial]) -> Exhibit {
    let row = |trial: &&Trial| {
        let forecast = |entry: Option<Entry>| {
            let ratio = |defaults: f64| (trial.outcome > 0.0).then(|| defaults / trial.outcome);
            entry.map_or("-".into(), |Entry { defaults, .. }| format!("{defaults:.0} ({})", fixed(ratio(defaults), 2)))
        };
        vec![
            trial.observed_in.to_string(),
            fixed(trial.outcome, 0),
            forecast(Some(trial.model)),
            trial.range.map_or("-".into(), |Range { new_defaults: [low, high], .. }| format!("{low:.0} to {high:.0}")),
            trial.defaults_in_range.map_or("-", |holds| if holds { "yes" } else { "no" }).into(),
            forecast(trial.roll_matrix),
            forecast(trial.default_rate),
            fixed(trial.model.gini, 3),
            fixed(trial.roll_matrix.and_then(|entry| entry.gini), 3),
        ]
    };
    let range = format!("{:.0}% range", 100.0 * RANGE_LEVEL);
    let header = ["from", "outcome", "model", &range, "inside", "roll matrix", "default rate", "Gini", "matrix's Gini"];
    let caption =
        format!("{model}: defaults in {horizon} months, beside last year's benchmarks (forecast over outcome)");
    Exhibit::new(caption, header, trials.iter().map(row))
}
