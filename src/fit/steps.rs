//! Which rows are observed steps.

use super::Fitter;
use super::common::invalid;
use crate::error::{Code, Error, Result, quoted};
use crate::history::OnFault;
use crate::model::States;
use crate::statements::{Faults, count_left_out};

pub fn move_name(states: &States, (from, to): (usize, usize)) -> String {
    format!("{} -> {}", states.names[from], states.names[to])
}

impl Fitter<'_> {
    /// Keeps the rows for which `keep` holds, and counts the others under `reason`.
    pub(super) fn retain(&mut self, rows: &mut Vec<u32>, reason: &str, keep: impl Fn(usize) -> bool) {
        let before = rows.len();
        rows.retain(|&row| keep(row as usize));
        count_left_out(&mut self.left_out, reason, before - rows.len());
    }

    /// Each row that ends a step from the row before. A monthly model cannot use a step across a gap.
    pub(super) fn steps(&mut self, is_monthly: bool) -> Result<Vec<u32>> {
        let panel = self.panel;
        let scope = self.scope;
        let mut rows = Vec::with_capacity(panel.len());
        rows.extend(panel.histories().flat_map(|rows| rows.start as u32 + 1..rows.end as u32));
        count_left_out(&mut self.left_out, "first_row", panel.len() - rows.len());
        self.retain(&mut rows, "other_group", |row| scope(row).is_some());
        if is_monthly {
            self.require_whole_months()?;
            let has_steps = !rows.is_empty();
            self.retain(&mut rows, "after_gap", |row| panel.follows_on(row));
            if has_steps && rows.is_empty() {
                let detail =
                    "no account has statements in two consecutive months, and this kind learns from monthly steps";
                return Err(Error::invalid(Code::NoRows, detail));
            }
        }
        Ok(rows)
    }

    /// The states that accounts enter and never leave, although the spec does not say that they end a history.
    pub(super) fn undeclared_endings(&self) -> Vec<usize> {
        const FEWEST_ARRIVALS: usize = 3;
        let panel = self.panel;
        let time = |row: usize| panel.calendar.get(row).map_or(panel.month[row], |month| f64::from(*month));
        let last_month = (0..panel.len()).map(time).fold(f64::MIN, f64::max);
        let mut arrivals = vec![0; panel.state_names.len()];
        let mut is_left = vec![false; panel.state_names.len()];
        for row in
            panel.histories().flat_map(|rows| rows.skip(1)).filter(|&row| panel.state[row] != panel.state[row - 1])
        {
            is_left[usize::from(panel.state[row - 1])] = true;
            // An arrival in the file's last month had no time to leave.
            arrivals[usize::from(panel.state[row])] += usize::from(time(row) < last_month);
        }
        (0..arrivals.len())
            .filter(|&state| arrivals[state] >= FEWEST_ARRIVALS && !is_left[state] && !panel.absorbing[state])
            .collect()
    }

    pub(super) fn warn_of_endings(&mut self) {
        for state in self.undeclared_endings() {
            let name = &self.panel.state_names[state];
            self.warnings.push(format!(
                "histories end in the state {}, and the model takes those accounts to be still at risk, which overstates PD; if they have closed, add absorbing = [{name:?}] to the spec",
                quoted(name)
            ));
        }
    }

    pub(super) fn require_whole_months(&self) -> Result<()> {
        let mut faults = Faults::default();
        for row in (0..self.panel.len()).filter(|&row| self.panel.month[row] != f64::from(self.panel.month[row] as u32))
        {
            faults.add(|| self.panel.place(row, Error::invalid(Code::InvalidMonth, "this is not a whole month")));
        }
        faults.check("only a markov model takes fractions of a month")
    }

    /// Reports the steps that `is_possible` refuses, or leaves them out if the spec says so.
    pub(super) fn settle_impossible(
        &mut self,
        impossible: OnFault,
        rows: &mut Vec<u32>,
        is_possible: impl Fn(usize, usize) -> bool,
    ) -> Result<()> {
        let panel = self.panel;
        let n = self.panel.state_names.len();
        let possible: Vec<bool> =
            (0..n * n).map(|cell| cell / n == cell % n || is_possible(cell / n, cell % n)).collect();
        let is_sound = |row: usize| possible[usize::from(panel.state[row - 1]) * n + usize::from(panel.state[row])];
        if impossible == OnFault::Drop {
            self.retain(rows, "impossible_move", is_sound);
            return Ok(());
        }
        let mut faults = Faults::default();
        for row in rows.iter().map(|&row| row as usize).filter(|&row| !is_sound(row)) {
            faults.add(|| {
                let [from, to] = [row - 1, row].map(|row| quoted(&panel.state_names[usize::from(panel.state[row])]));
                panel.place(
                    row,
                    Error::invalid(
                        Code::ImpossibleMove,
                        format!(
                            "account {} moves from {from} to {to}, which the model makes impossible",
                            quoted(panel.id(row))
                        ),
                    ),
                )
            });
        }
        faults.check("add the move to `transitions`, or leave such steps out with impossible = \"drop\" in the spec")
    }

    /// How often each of the chain's moves is made in the steps that end at `rows`. For each, some change of state
    /// must be seen that `shows` it.
    pub(super) fn count_moves(
        &self,
        states: &States,
        rows: impl Iterator<Item = usize>,
        shows: impl Fn((usize, usize), (usize, usize)) -> bool,
    ) -> Result<Vec<usize>> {
        let mut counts = vec![vec![0; states.len()]; states.len()];
        rows.for_each(|row| counts[usize::from(self.panel.state[row - 1])][usize::from(self.panel.state[row])] += 1);
        let cells = (0..states.len()).flat_map(|from| (0..states.len()).map(move |to| (from, to)));
        let changes: Vec<(usize, usize)> = cells.filter(|&(from, to)| from != to && counts[from][to] > 0).collect();
        let unseen: Vec<String> = states
            .moves
            .iter()
            .filter(|&&pair| !changes.iter().any(|&change| shows(pair, change)))
            .map(|pair| move_name(states, *pair))
            .collect();
        if !unseen.is_empty() {
            return Err(invalid(format!(
                "no usable row shows the transition {}, so it cannot be estimated; remove it from `transitions`, or merge its states",
                unseen.join(" or ")
            )));
        }
        Ok(states.moves.iter().map(|&(from, to)| counts[from][to]).collect())
    }
}
