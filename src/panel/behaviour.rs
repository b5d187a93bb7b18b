//! The behavioural variables of Leow & Crook (2014, 2016). Each row's value uses that month and those before it.

use super::{Column, Grain, Layout, Panel, Values};
use crate::error::{Code, Error, Result};

/// Changes of state so far, per month observed.
const JUMP_RATE: &str = "jump_rate";
/// The share of the months observed so far that were in arrears.
const ARREARS_SHARE: &str = "arrears_share";
/// Months since the balance was last at or over the limit; months on book if it has not been.
pub const SINCE_OVERSTRETCHED: &str = "since_overstretched";
/// Months so far with the balance at or over the limit.
pub const TIMES_OVERSTRETCHED: &str = "times_overstretched";

/// The columns that `name` is derived from, if it can be derived.
pub fn ingredients(name: &str) -> Option<&'static [&'static str]> {
    match name {
        JUMP_RATE | ARREARS_SHARE => Some(&[]),
        SINCE_OVERSTRETCHED | TIMES_OVERSTRETCHED => Some(&["balance", "limit"]),
        _ => None,
    }
}

pub fn derive(panel: &mut Panel, name: &str, layout: &Layout) -> Result<()> {
    if panel.column(name).is_ok() {
        return Ok(());
    }
    let values = match name {
        JUMP_RATE => running_share(panel, |first, row| row > first && panel.state[row] != panel.state[row - 1]),
        ARREARS_SHARE if layout.arrears.is_empty() => {
            return Err(Error::invalid(
                Code::InvalidSpec,
                "arrears_share needs to know the states that are in arrears; list them as `arrears` in the spec",
            ));
        }
        ARREARS_SHARE => {
            let in_arrears = panel.state_set(&layout.arrears)?;
            running_share(panel, |_, row| in_arrears[usize::from(panel.state[row])])
        }
        _ => overstretched(panel, name == SINCE_OVERSTRETCHED)?,
    };
    panel.columns.push(Column { name: name.to_owned(), grain: Grain::Row, values: Values::Numbers(values) });
    Ok(())
}

/// `counts` is given the account's first row and the row in question.
fn running_share(panel: &Panel, counts: impl Fn(usize, usize) -> bool) -> Vec<f64> {
    let mut shares = Vec::with_capacity(panel.len());
    for rows in panel.histories() {
        let mut total = 0;
        for (months, row) in (1..).zip(rows.clone()) {
            total += u32::from(counts(rows.start, row));
            shares.push(f64::from(total) / f64::from(months));
        }
    }
    shares
}

/// A month with no balance or limit leaves the count unknown from then on, and the time unknown until the next event.
fn overstretched(panel: &Panel, wants_since: bool) -> Result<Vec<f64>> {
    let balance = panel.column("balance")?;
    let limit = panel.column("limit")?;
    let mut values = Vec::with_capacity(panel.len());
    for rows in panel.histories() {
        let mut last_event = 0.0;
        let mut count = 0.0;
        for row in rows {
            match panel.value(balance, row, 0) - panel.value(limit, row, 0) {
                0.0.. => (last_event, count) = (panel.month[row], count + 1.0),
                excess if excess.is_nan() => (last_event, count) = (f64::NAN, f64::NAN),
                _ => {}
            }
            values.push(if wants_since { panel.month[row] - last_event } else { count });
        }
    }
    Ok(values)
}
