//! Signs in a panel that a fit will learn the wrong thing from it.

use std::collections::BTreeMap;

use crate::calendar::YearMonth;
use crate::error::quoted;
use crate::panel::{Column, Grain, Panel, Values};

/// `inputs` are the columns that the terms read.
pub fn about(panel: &Panel, inputs: &[&str]) -> Vec<String> {
    let columns = inputs.iter().filter_map(|name| panel.column(name).ok());
    let of_column = |column: &Column| match (&column.values, column.grain) {
        (Values::Levels(..), _) => None,
        (_, Grain::Calendar { .. }) => still_series(panel, column),
        (Values::Numbers(values), _) => special_code(&column.name, values),
    };
    columns.filter_map(of_column).chain(unusual_last_month(panel)).collect()
}

/// A value such as 9999 or -999 that many rows have, and that lies far from all the others.
fn special_code(name: &str, values: &[f64]) -> Option<String> {
    const FEWEST_ROWS: usize = 5;
    let is_code = |value: f64| {
        let digits = format!("{}", value.abs());
        value == -1.0 || (digits.len() >= 2 && digits[..digits.len() - 1].bytes().all(|digit| digit == b'9'))
    };
    let span = |values: &mut dyn Iterator<Item = f64>| {
        values.fold([f64::MAX, f64::MIN], |[low, high], value| [low.min(value), high.max(value)])
    };
    span(&mut values.iter().copied()).into_iter().filter(|end| is_code(*end)).find_map(|code| {
        let [low, high] = span(&mut values.iter().copied().filter(|value| *value != code));
        let rows = values.iter().filter(|value| **value == code).count();
        let is_apart = high - low > 2.0 && (code - high).max(low - code) > 0.5 * (high - low);
        (is_apart && rows >= FEWEST_ROWS).then(|| format!(
            "{} is {code} in {rows} rows, and else runs from {low} to {high}; if that is a code for no value, it sets the slope, so empty those cells",
            quoted(name)
        ))
    })
}

fn still_series(panel: &Panel, column: &Column) -> Option<String> {
    /// Of its level.
    const LEAST_SWING: f64 = 0.05;
    let values = (0..panel.len()).map(|row| panel.value(column, row, 0));
    let [low, high] = values.fold([f64::MAX, f64::MIN], |[low, high], value| [low.min(value), high.max(value)]);
    (low <= high && high - low < LEAST_SWING * low.abs()).then(|| format!(
        "the series {} only moves from {low} to {high} in these months, which cannot tell what a larger move would do; drop it, or fit on a longer history",
        quoted(&column.name)
    ))
}

/// Far more accounts left the commonest state for an open one than in any month of the year before.
fn unusual_last_month(panel: &Panel) -> Option<String> {
    const FEWEST_MONTHS: usize = 6;
    const FEWEST_MOVES: f64 = 30.0;
    let last = *panel.calendar.iter().max().filter(|last| **last > 0)?;
    let recent = || (0..panel.len()).filter(|&row| panel.calendar[row] >= last - 12 && panel.follows_on(row));
    let mut rows = vec![0usize; panel.state_names.len()];
    recent().for_each(|row| rows[usize::from(panel.state[row - 1])] += 1);
    let commonest = (0..rows.len()).max_by_key(|&state| rows[state])? as u8;
    let mut months: BTreeMap<i32, [f64; 2]> = BTreeMap::new();
    for row in recent().filter(|&row| panel.state[row - 1] == commonest) {
        let [moves, steps] = months.entry(panel.calendar[row]).or_default();
        *moves += f64::from(panel.state[row] != commonest && !panel.is_absorbed(row));
        *steps += 1.0;
    }
    let [moves, steps] = months.remove(&last).filter(|_| months.len() >= FEWEST_MONTHS)?;
    let highest = months.values().map(|[moves, steps]| moves / steps).fold(0.0, f64::max);
    (moves >= FEWEST_MOVES && moves / steps > 2.0 * highest).then(|| format!(
        "the last month, {}, is unusual: {:.1}% of the accounts in {} moved, and at most {:.1}% in any month of the year before. The fit may take that to last; if it will not, hold the month out",
        YearMonth(last),
        100.0 * moves / steps,
        quoted(&panel.state_names[usize::from(commonest)]),
        100.0 * highest
    ))
}
