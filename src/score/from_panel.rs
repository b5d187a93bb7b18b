//! Accounts from a panel, as they were known in a given month.

use super::{Account, Plan, Scored, Scorer, Value};
use crate::error::{Code, Error, Result, quoted};
use crate::panel::{Grain, Panel, View};
use crate::parallel;
use crate::table::Vocabulary;
use crate::terms::Keys;

/// What is known of the macro series.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Economy {
    /// Their values up to the month of the row, held from there on.
    AsKnown,
    /// Their whole path, as if the row lay so many months later.
    Shifted(i32),
}

/// Scores each of `rows`, keeping what `keep` takes from its result.
pub fn score_rows<T: Send>(
    plan: &Plan,
    panel: &Panel,
    rows: &[u32],
    economy: Economy,
    keep: impl Fn(&Scored) -> T + Sync,
) -> Result<Vec<Result<T>>> {
    let model = plan.model();
    let view = View::new(panel, model.inputs.clone())?;
    let names =
        model.states().map_or_else(|| Vocabulary::new(&model.event_states()), |states| Vocabulary::new(&states.names));
    let state = |name: &String| match (names.find(name), model.states()) {
        (found, None) => Ok(usize::from(found.is_some())),
        (found, Some(states)) => found.map_or_else(|| states.index(name), Ok),
    };
    let states: Vec<Result<usize>> = panel.state_names.iter().map(state).collect();
    let work = |rows: &[u32]| {
        let mut kept = Vec::with_capacity(rows.len());
        let read = |_: &Plan, index: usize, account: &mut Account| {
            let row = rows[index] as usize;
            (account.state, account.month) =
                (Some(states[usize::from(panel.state[row])].clone()?), Some(panel.month[row]));
            (0..model.inputs.len()).try_for_each(|slot| read_input(plan, &view, slot, row, economy, account))
        };
        Scorer::new(plan).run(0..rows.len(), read, |answer| {
            kept.push(
                answer
                    .result
                    .map(|scored| keep(&scored))
                    .map_err(|error| panel.place(rows[answer.index] as usize, error.clone().without_pointer())),
            );
        });
        Ok(kept)
    };
    let mut pieces = rows.chunks(1024);
    let mut all = Vec::with_capacity(rows.len());
    parallel::in_order(
        || Ok(pieces.next()),
        work,
        |kept| {
            all.extend(kept);
            Ok(())
        },
    )?;
    Ok(all)
}

fn read_input(
    plan: &Plan,
    view: &View,
    slot: usize,
    row: usize,
    economy: Economy,
    account: &mut Account,
) -> Result<()> {
    let column = view.columns[slot];
    let (first, last) = plan.requirements.windows[slot].map_or((0, 0), |window| (window.first, window.last));
    let (months, shift) = match (column.grain, economy) {
        (Grain::Account, _) => (0..=0, 0),
        (Grain::Calendar { .. }, Economy::Shifted(shift)) => (first.min(0)..=last.max(0), shift),
        _ => (first.min(0)..=0, 0),
    };
    let start = account.points.len();
    for month in months.clone() {
        let value = view.value(slot, row, -month - shift);
        if !value.is_nan() {
            account.points.push((month, value));
        } else if let Some((levels, code @ 0.0..)) =
            column.values.levels().map(|levels| (levels, view.panel.value(column, row, -month - shift)))
        {
            return Err(view.inputs[slot].unknown_level(&levels[code as usize]));
        } else if month <= last && months.clone().count() > 1 {
            let detail = format!("{} has no value for month {month} from the observation", quoted(&column.name));
            return Err(Error::invalid(Code::HistoryTooShort, detail));
        }
    }
    account.values[slot] = match account.points[start..] {
        [] => Value::Absent,
        [(0, value)] => Value::Constant(value),
        _ => Value::Series(Keys::MonthsFromNow, start..account.points.len()),
    };
    Ok(())
}
