//! Contracts that end. From an account's last month on, a rule closes it, so those steps are not fitted.

use crate::error::Result;
use crate::fit::Fitter;
use crate::fit::common::invalid;
use crate::history::MONTHS_LEFT;
use crate::model::States;
use crate::model::maturity::Maturity;
use crate::panel::Panel;

/// An up-to-date account that is still open so many months after its end casts doubt on the column.
const GRACE_MONTHS: f64 = 3.0;

/// Tells whether a step ends before the account's last month.
pub fn is_before(panel: &Panel, has_term: bool) -> Result<impl Fn(usize) -> bool> {
    let months_left = has_term.then(|| panel.column(MONTHS_LEFT)).transpose()?;
    Ok(move |row: usize| !months_left.is_some_and(|column| panel.value(column, row - 1, 0) <= 1.0))
}

pub fn rule(states: &States, fitter: &mut Fitter) -> Result<Maturity> {
    let (panel, rules) = (fitter.panel, &fitter.spec.rules);
    let is_default = |state: usize| states.score("default").is_some_and(|default| default.contains(state));
    let is_attrition = |state: usize| states.score("attrition").is_none_or(|attrition| attrition.contains(state));
    let endings =
        (0..states.len()).filter(|&state| panel.absorbing[state] && !is_default(state) && is_attrition(state));
    let months_left = panel.column(MONTHS_LEFT)?;
    let left = |row: usize| panel.value(months_left, row, 0);
    let endings_at_term = |state: &usize| {
        (0..panel.len()).filter(|&row| usize::from(panel.state[row]) == *state && left(row) <= 0.0).count()
    };
    let closed = endings.rev().max_by_key(endings_at_term).ok_or_else(|| {
        invalid("an account whose contract ends needs a state to close into; name it, like scores = { attrition = [\"repaid\"] }")
    })?;
    let is_up_to_date =
        |state: usize| !states.absorbs(state) && !is_default(state) && !rules.arrears.contains(&states.names[state]);
    let reaching = panel.histories().filter(|rows| left(rows.end - 1) <= 0.0);
    let overstays = |rows: &std::ops::Range<usize>| {
        rows.clone().any(|row| left(row) < -GRACE_MONTHS && is_up_to_date(panel.state[row].into()))
    };
    let (late, on_time): (Vec<_>, Vec<_>) = reaching.partition(overstays);
    if 10 * late.len() > late.len() + on_time.len() {
        fitter.warnings.push(format!(
            "{} of the {} accounts that reach the end of their contract are open and up to date over {GRACE_MONTHS} months later, yet a forecast closes them; check that `contract_term` is in months from the opening",
            late.len(),
            late.len() + on_time.len()
        ));
    }
    if rules.arrears.is_empty() && (0..states.len()).filter(|&state| is_up_to_date(state)).count() > 1 {
        fitter.warnings.push(
            "no state is named as arrears, so late accounts too will close at their term; list them under scores.delay"
                .into(),
        );
    }
    let up_to_date = (0..states.len()).filter(|&state| is_up_to_date(state)).map(|state| states.names[state].clone());
    Ok(Maturity { up_to_date: up_to_date.collect(), closed: states.names[closed].clone() })
}
