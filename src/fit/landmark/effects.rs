//! What each input does at 1, 12 and 36 months, which a hundred coefficients do not show.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::features::Features;
use super::regression::FadingEstimate;
use crate::numeric::Lanes;
use crate::numeric::statistics::{evenly_drawn, quantile};
use crate::terms::TermValues;
use crate::text_table::{TextTable, significant};

const MONTHS: [u32; 3] = [1, 12, 36];
/// For a 95% interval.
const Z: f64 = 1.96;

/// An account whose inputs never change: a value for each slot, then its months on book.
#[derive(Clone)]
struct Steady(Vec<f64>);

impl TermValues for Steady {
    fn input(&self, slot: usize, _: i32) -> Lanes {
        Lanes::splat(self.0[slot])
    }

    fn month(&self) -> Lanes {
        Lanes::splat(self.0[self.0.len() - 1])
    }
}

/// The same account, but for a change in one input that has lasted `since` months.
struct Changed<'a> {
    before: &'a Steady,
    after: &'a Steady,
    since: i32,
}

impl TermValues for Changed<'_> {
    fn input(&self, slot: usize, lag: i32) -> Lanes {
        if lag < self.since { self.after } else { self.before }.input(slot, lag)
    }

    fn month(&self) -> Lanes {
        self.after.month()
    }
}

/// One input's change, from a low value to a high one or from its base level to another.
pub struct Contrast {
    input: String,
    change: String,
    /// In each term.
    changes: Vec<f64>,
    is_macro: bool,
}

/// A behaviour's recent means move with it, and the other inputs stay at their medians.
pub fn contrasts(features: &Features, parents: &BTreeMap<String, String>) -> Vec<Contrast> {
    let view = &features.view;
    let rows = evenly_drawn(&features.origins, 50_000);
    let month = view.inputs.len();
    let sorted = |slot: usize| {
        let value = |&row: &u32| {
            if slot == month { view.panel.month[row as usize] + 1.0 } else { view.value(slot, row as usize, 0) }
        };
        let mut values: Vec<f64> = rows.iter().map(value).filter(|value| !value.is_nan()).collect();
        values.sort_by(f64::total_cmp);
        if values.is_empty() { vec![f64::NAN] } else { values }
    };
    let spreads: Vec<Vec<f64>> = (0..=month).map(sorted).collect();
    let levels = |slot: usize| view.inputs.get(slot).map_or(&[][..], |input| &input.levels);
    let name = |slot: usize| view.inputs.get(slot).map_or("month", |input| &input.name);
    let usual = Steady(
        (0..=month).map(|slot| if levels(slot).is_empty() { quantile(&spreads[slot], 0.5) } else { 0.0 }).collect(),
    );
    let contrast = |slot: usize, [low, high]: [f64; 2], change: String| {
        let family = (0..=month)
            .filter(|&other| other == slot || parents.get(name(other)).is_some_and(|parent| parent == name(slot)));
        let [before, after] = [low, high].map(|value| {
            let mut account = usual.clone();
            family.clone().for_each(|member| account.0[member] = value);
            account
        });
        // A difference of a steady input is 0, so its change is taken to have come within the months that it spans.
        let reads = features.terms.iter().flat_map(|term| &term.reads).filter(|read| read.slot == slot);
        let has_difference =
            features.terms.iter().any(|term| term.reads.iter().filter(|read| read.slot == slot).count() > 1);
        let since = reads.map(|read| read.lag).max().filter(|_| has_difference).unwrap_or(i32::MAX);
        let changed = Changed { before: &before, after: &after, since };
        let changes: Vec<f64> =
            features.terms.iter().map(|term| term.evaluate(&changed)[0] - term.evaluate(&before)[0]).collect();
        let is_shown = changes.iter().all(|change| change.is_finite()) && changes.iter().any(|change| *change != 0.0);
        is_shown.then(|| Contrast {
            input: name(slot).to_owned(),
            change,
            changes,
            is_macro: features.is_series.get(slot) == Some(&true),
        })
    };
    let mut all = Vec::new();
    for slot in (0..=month).filter(|&slot| !parents.contains_key(name(slot))) {
        let values = &spreads[slot];
        if let [base, others @ ..] = levels(slot) {
            let met = (1..).map(f64::from).zip(others).filter(|(level, _)| values.contains(level));
            all.extend(met.filter_map(|(level, text)| contrast(slot, [0.0, level], format!("{base} to {text}"))));
        } else if let Some(ends) = [0.1, 0.01, 0.0]
            .map(|tail| [tail, 1.0 - tail].map(|share| quantile(values, share)))
            .into_iter()
            .find(|[low, high]| low < high)
        {
            all.extend(contrast(slot, ends, format!("{} to {}", significant(ends[0], 3), significant(ends[1], 3))));
        }
    }
    all
}

/// One predictor's effects as a table and for the record. `shown` turns a change in the predictor into what is printed.
pub fn describe(
    features: &Features,
    contrasts: &[Contrast],
    estimate: &FadingEstimate,
    shown: fn(f64) -> f64,
) -> (TextTable, Value) {
    let header = MONTHS.map(|months| format!("month {months}"));
    let mut table = TextTable::new(["  input", "change"].into_iter().chain(header.iter().map(String::as_str)));
    let mut record = Vec::new();
    for Contrast { input, change, changes, is_macro } in contrasts {
        let effects = MONTHS.map(|months| {
            let (effect, error) = estimate.effect(changes, &features.timing.weights(months), *is_macro);
            [effect, effect - Z * error, effect + Z * error].map(shown)
        });
        let cells = effects.map(|[effect, low, high]| format!("{effect:.2} ({low:.2} to {high:.2})"));
        table.row([format!("  {input}"), change.clone()].into_iter().chain(cells));
        record.push(
            json!({"input": input, "change": change, "months": MONTHS, "effects": effects.map(|[effect, ..]| effect)}),
        );
    }
    (table, record.into())
}
