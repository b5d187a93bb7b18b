//! Accounts from a panel, as they were known in a given month.

use super::Reader;
use super::past::Past;
use super::statements::Coverage;
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, quoted};
use crate::model::Model;
use crate::panel::{Grain, Panel, View};
use crate::parallel;
use crate::score::{Account, Plan, Scored, Scorer, Value};
use crate::terms::{Keys, SHOCK_MONTHS};

/// What is known of the macro series.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Economy {
    /// Their values up to the month of the row, held from there on.
    AsKnown,
    /// Their whole path, as if the row lay so many months later.
    Shifted(i32),
}

/// Rows that one thread scores at a time.
const PIECE: usize = 1024;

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
        account.as_of = panel.calendar.get(row).copied().map(YearMonth);
        if let Ok(form) = plan.statement_form() {
            let months = [panel.month[panel.rows_of(panel.account[row] as usize).start], panel.month[row]];
            let made = form.recipe.ingredients.iter().filter(|ingredient| ingredient.can_be_made());
            let coverage = Coverage { months, has_states: true, knows_opening: !panel.seen.counts_from_first_row };
            account.warnings.extend(coverage.warnings(plan, form, made).into_iter().flatten());
        }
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
    let keep = |kept: &mut Vec<_>, _, scored: Result<&Scored>| kept.push(scored.map(&keep));
    Ok(fold_rows(plan, panel, rows, economy, Vec::new, keep)?.into_iter().flatten().collect())
}

/// Scores the `rows` in pieces, and gives what `add` has made of each piece's results, in order. It is told each one's
/// position among the rows.
pub fn fold_rows<T: Send>(
    plan: &Plan,
    panel: &Panel,
    rows: &[u32],
    economy: Economy,
    empty: impl Fn() -> T + Sync,
    add: impl Fn(&mut T, usize, Result<&Scored>) + Sync,
) -> Result<Vec<T>> {
    let view = View::new(panel, plan.model().inputs.clone())?;
    let work = |(first, rows): (usize, &[u32])| {
        let reader = PanelRows { view: &view, rows, economy };
        let mut kept = empty();
        Scorer::new(plan).run_on(&reader, 0..rows.len(), |answer| {
            add(&mut kept, first + answer.index, answer.result.as_ref().map_err(|error| (*error).clone()))
        });
        kept
    };
    Ok(parallel::map((0..).step_by(PIECE).zip(rows.chunks(PIECE)), work))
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
    let is_known = |months: &i32| !view.value(slot, row, months - shift).is_nan();
    let before_a_shock = view.inputs[slot].usual_change.and_then(|_| (0..=SHOCK_MONTHS).rev().find(is_known));
    let first = first.min(-before_a_shock.unwrap_or(0));
    let start = account.points.len();
    account.points.extend((first..=last).map(|month| (month, view.value(slot, row, -month - shift))));
    if account.points[start].1.is_nan() {
        let detail = format!("{} has no value for month {first} from the observation", quoted(&column.name));
        return Err(Error::invalid(Code::HistoryTooShort, detail));
    }
    account.values[slot] = Value::Series(Keys::MonthsFromNow, start..account.points.len());
    Ok(())
}
