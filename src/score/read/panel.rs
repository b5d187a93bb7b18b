//! Accounts from a panel, as they were known in a given month.

use super::Reader;
use super::past::Past;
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
        account.set_state(plan.model(), &panel.state_names[usize::from(panel.state[row])])?;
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
pub fn score_rows<T: Send + 'static>(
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
    let panel = view.panel;
    let value_at =
        |lag| match (view.value(slot, row, lag), column.values.levels().zip(Some(panel.value(column, row, lag)))) {
            (value, Some((levels, code @ 0.0..))) if value.is_nan() => {
                Err(view.inputs[slot].unknown_level(&levels[code as usize]))
            }
            (value, _) => Ok(value),
        };
    let Grain::Calendar { .. } = column.grain else {
        let first = panel.rows_of(panel.account[row] as usize).start;
        return Past::new(panel.month[first], panel.month[row]).read(plan, slot, value_at, account);
    };
    let (first, last) =
        plan.requirements.windows[slot].map_or((0, 0), |window| (window.first.min(0), window.last.max(0)));
    let (last, shift) = match economy {
        Economy::AsKnown => (0, 0),
        Economy::Shifted(shift) => (last, shift),
    };
    let start = account.points.len();
    account.points.extend((first..=last).map(|month| (month, view.value(slot, row, -month - shift))));
    if account.points[start].1.is_nan() {
        let detail = format!("{} has no value for month {first} from the observation", quoted(&column.name));
        return Err(Error::invalid(Code::HistoryTooShort, detail));
    }
    account.values[slot] = Value::Series(Keys::MonthsFromNow, start..account.points.len());
    Ok(())
}
