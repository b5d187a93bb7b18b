//! Each row's state: from the file's column, its status codes, its days past due, or its payments.

use super::read::Reading;
use super::{Layout, Panel, StateRule, Values};
use crate::error::{Code, Error, Result, quoted};
use crate::limits;
use crate::terms::Scalar;

/// Amounts within this of a threshold meet it: 2.5% of 200.2 is not exactly 5.005 in binary.
const SLACK: f64 = 1e-9;

pub fn reading(layout: &Layout) -> Reading {
    match &layout.state_rule {
        Some(StateRule::Codes { codes }) => {
            Reading::Levels { known: codes.values().flatten().map(Scalar::to_string).collect(), is_closed: true }
        }
        _ if !layout.states.is_empty() => Reading::Levels { known: layout.states.clone(), is_closed: true },
        _ => Reading::Levels { known: distinct(layout.absorbing.iter().chain(&layout.named_states)), is_closed: false },
    }
}

fn distinct<'a>(names: impl Iterator<Item = &'a String>) -> Vec<String> {
    names.cloned().collect::<indexmap::IndexSet<_>>().into_iter().collect()
}

pub fn assign(panel: &mut Panel, layout: &Layout) -> Result<()> {
    let invalid = |detail: String| Err(Error::invalid(Code::InvalidSpec, detail));
    let sources: &[&str] = match layout.state_rule {
        Some(StateRule::Payments { .. }) => &["balance", "payment"],
        Some(StateRule::DaysPastDue { .. }) => &["days_past_due"],
        _ => &["state"],
    };
    for name in sources {
        let position = panel.columns.iter().take_while(|column| column.name != *name).count();
        panel.settle_missing(layout, name, |panel, row| panel.columns[position].values.get(row).is_nan())?;
    }
    panel.state_names = layout.states.clone();
    let count = layout.states.len();
    panel.state = match (&layout.state_rule, panel.remove_column("state")) {
        (Some(StateRule::Payments { rate, floor, cap }), _) if count >= 2 && (0.0..=1.0).contains(rate) && *floor >= 0.0 => {
            from_payments(panel, count as u8 - 1, |balance| minimum_payment(balance, *rate, *floor, *cap))?
        }
        (Some(StateRule::Payments { .. }), _) => return invalid("states from payments need `states` from up to date to default, a rate from 0 to 1 and a floor of 0 or more".into()),
        (Some(StateRule::DaysPastDue { days }), _) if days.len() + 1 == count && days.is_sorted_by(|a, b| a < b) => {
            let column = &panel.column("days_past_due")?.values;
            (0..panel.len()).map(|row| days.partition_point(|begins| *begins <= column.get(row)) as u8).collect()
        }
        (Some(StateRule::DaysPastDue { .. }), _) => return invalid("state_rule.days gives, in rising order, the day on which each of `states` after the first begins".into()),
        (Some(StateRule::Codes { codes }), Some(Values::Levels(found, spellings))) => {
            if let Some(code) = (1..spellings.len()).find(|&code| spellings[..code].contains(&spellings[code])) {
                return invalid(format!("the code {} is listed twice in state_rule.codes; keep one", quoted(&spellings[code])));
            }
            if count == 0 {
                panel.state_names = codes.keys().cloned().collect();
            }
            let states = codes.iter().flat_map(|(state, codes)| codes.iter().map(|_| panel.state_index(state))).collect::<Result<Vec<u8>>>()?;
            found.iter().map(|&code| states[usize::from(code)]).collect()
        }
        (None, Some(Values::Levels(found, names))) if names.len() <= limits::STATES => {
            panel.state_names = names;
            found.iter().map(|&state| state as u8).collect()
        }
        _ => return invalid(format!("the state column has over {} different values; map them to states with [state_rule]", limits::STATES)),
    };
    panel.absorbing = panel.state_set(&layout.absorbing)?;
    Ok(())
}

pub fn minimum_payment(last_balance: f64, rate: f64, floor: f64, cap: bool) -> f64 {
    let minimum = (rate * last_balance).max(floor);
    if last_balance <= 0.0 {
        0.0
    } else if cap {
        minimum.min(last_balance)
    } else {
        minimum
    }
}

/// The rule of Leow & Crook (2014). An account starts up to date. After a gap, last month's balance is unknown, so
/// the state is carried over it.
fn from_payments(panel: &Panel, default: u8, minimum: impl Fn(f64) -> f64) -> Result<Vec<u8>> {
    let balance = &panel.column("balance")?.values;
    let payment = &panel.column("payment")?.values;
    let mut states = Vec::with_capacity(panel.len());
    for rows in panel.histories() {
        let mut state = 0u8;
        let mut earlier_minimum = 0.0;
        for row in rows {
            let owed = if panel.follows_on(row) { balance.get(row - 1) } else { f64::NAN };
            let paid = payment.get(row).max(0.0) + SLACK;
            let due = if owed.is_nan() { earlier_minimum } else { minimum(owed) };
            state = match state {
                _ if state == default || owed.is_nan() => state,
                // Before the test for a shortfall, as an uncapped floor can ask for more than is owed.
                _ if paid >= owed => 0,
                _ if paid < due => state + 1,
                _ if paid >= due + earlier_minimum => state.saturating_sub(1),
                _ => state,
            };
            earlier_minimum = due;
            states.push(state);
        }
    }
    Ok(states)
}
