//! Accounts from a panel, as they were known in a given month.

use super::Reader;
use crate::error::{Code, Error, Result, quoted};
use crate::model::Model;
use crate::panel::{Grain, Panel, View};
use crate::parallel;
use crate::score::{Account, Plan, Scored, Scorer, Value};
use crate::terms::Keys;

/// What is known of the macro series.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Economy {
    /// Their values up to the month of the row, held from there on.
    AsKnown,
    /// Their whole path, as if the row lay so many months later.
    Shifted(i32),
}

struct PanelRows<'a> {
    view: &'a View<'a>,
    rows: &'a [u32],
    economy: Economy,
}

impl Reader for PanelRows<'_> {
    fn len(&self) -> usize {
        self.rows.len()
    }

    fn read(&self, plan: &Plan, index: usize, account: &mut Account) -> Result<()> {
        let panel = self.view.panel;
        let row = self.rows[index] as usize;
        account.state = plan.model().read_state(&panel.state_names[usize::from(panel.state[row])])?;
        account.month = Some(panel.month[row]);
        (0..plan.model().inputs.len())
            .try_for_each(|slot| read_input(plan, self.view, slot, row, self.economy, account))
    }

    fn row_number(&self, index: usize) -> u64 {
        self.view.panel.source_row[self.rows[index] as usize].into()
    }

    fn locate(&self, _: &Model, index: usize, error: Error) -> Error {
        error.without_pointer().in_row(self.row_number(index))
    }
}

/// Scores each of `rows`, keeping what `keep` takes from its result.
pub fn score_rows<T: Send>(
    plan: &Plan,
    panel: &Panel,
    rows: &[u32],
    economy: Economy,
    keep: impl Fn(&Scored) -> T + Sync,
) -> Result<Vec<Result<T>>> {
    let view = View::new(panel, plan.model().inputs.clone())?;
    let work = |rows: &[u32]| {
        let reader = PanelRows { view: &view, rows, economy };
        let mut kept = Vec::with_capacity(rows.len());
        Scorer::new(plan).run_on(&reader, 0..rows.len(), |answer| {
            kept.push(answer.result.map(|scored| keep(&scored)).map_err(Error::clone))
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
        } else if view.inputs[slot].if_missing.is_some() {
            account.points.push((month, f64::NAN));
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
