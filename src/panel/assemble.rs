//! Puts a panel's rows in order, and takes rows out of it.

use rayon::prelude::*;

use super::{Column, Faults, Grain, Panel, count_left_out};
use crate::error::{Code, Error, Result, quoted};

impl Panel {
    /// By id and then by month, so that the order of the file cannot change even the last bit of a fit.
    pub(super) fn sort(&mut self) -> Result<()> {
        let mut by_id: Vec<u32> = (0..self.ids.len() as u32).collect();
        // Shorter first puts numeric ids in numeric order, which most files already have.
        by_id.sort_by_key(|&account| (self.ids[account as usize].len(), &self.ids[account as usize]));
        let mut rank = vec![0; by_id.len()];
        (0..).zip(&by_id).for_each(|(position, &account)| rank[account as usize] = position);
        self.ids = by_id.iter().map(|&account| std::mem::take(&mut self.ids[account as usize])).collect();
        self.account.iter_mut().for_each(|account| *account = rank[*account as usize]);
        let times = self.times();
        let compare = |a: usize, b: usize| {
            self.account[a]
                .cmp(&self.account[b])
                .then(self.month[a].total_cmp(&self.month[b]))
                .then(times[a].total_cmp(&times[b]))
        };
        if (1..self.len()).any(|row| compare(row - 1, row).is_gt()) {
            let mut order: Vec<u32> = (0..self.len() as u32).collect();
            order.par_sort_by(|a, b| compare(*a as usize, *b as usize));
            self.select(&order);
        }
        self.index();
        let mut faults = Faults::default();
        let times = self.times();
        for row in self
            .histories()
            .flat_map(|rows| rows.skip(1))
            .filter(|&row| self.month[row] == self.month[row - 1] && times[row] == times[row - 1])
        {
            let detail = || {
                format!(
                    "account {} has this month already, in {}",
                    quoted(self.id(row)),
                    self.origins.describe(self.source_row[row - 1].into())
                )
            };
            faults.add(|| self.place(row, Error::invalid(Code::DuplicateMonth, detail())));
        }
        faults.check("keep one row for each account and month")
    }

    pub(super) fn select(&mut self, order: &[u32]) {
        self.account = picked(&self.account, order);
        self.month = picked(&self.month, order);
        self.calendar = picked(&self.calendar, order);
        self.state = picked(&self.state, order);
        self.weights = picked(&self.weights, order);
        self.source_row = picked(&self.source_row, order);
        self.columns
            .iter_mut()
            .filter(|column| column.grain == Grain::Row)
            .for_each(|column| column.values = column.values.selected(order));
    }

    /// A copy with only the accounts that `factor` gives a number for, their weights multiplied by it.
    pub fn sample(&self, factor: impl Fn(usize) -> Option<f64>) -> Self {
        let accounts = (0..self.ids.len()).filter_map(|account| Some((self.rows_of(account), factor(account)?)));
        let (rows, weights): (Vec<u32>, Vec<f64>) =
            accounts.flat_map(|(rows, factor)| rows.map(move |row| (row as u32, factor * self.weight(row)))).unzip();
        let column = |column: &Column| Column {
            name: column.name.clone(),
            grain: column.grain,
            values: if column.grain == Grain::Row { column.values.selected(&rows) } else { column.values.clone() },
        };
        let mut sample = Self {
            ids: self.ids.clone(),
            account: picked(&self.account, &rows),
            month: picked(&self.month, &rows),
            calendar: picked(&self.calendar, &rows),
            state: picked(&self.state, &rows),
            source_row: picked(&self.source_row, &rows),
            weights: if weights.iter().all(|weight| *weight == 1.0) { vec![] } else { weights },
            columns: self.columns.iter().map(column).collect(),
            state_names: self.state_names.clone(),
            absorbing: self.absorbing.clone(),
            origins: self.origins.clone(),
            rows_read: self.rows_read,
            ..Self::default()
        };
        sample.index();
        sample
    }

    pub(super) fn index(&mut self) {
        self.starts = vec![0; self.ids.len() + 1];
        self.account.iter().for_each(|&account| self.starts[account as usize + 1] += 1);
        (1..self.starts.len()).for_each(|account| self.starts[account] += self.starts[account - 1]);
        self.unbroken = vec![0; self.len()];
        for row in (1..self.len())
            .filter(|&row| self.account[row] == self.account[row - 1] && self.month[row] - self.month[row - 1] == 1.0)
        {
            self.unbroken[row] = self.unbroken[row - 1].saturating_add(1);
        }
    }

    pub(super) fn mark_end(&mut self) {
        self.end = self
            .calendar
            .iter()
            .max()
            .map_or_else(|| self.month.iter().copied().fold(0.0, f64::max), |last| f64::from(*last));
    }

    /// Keeps `rows`, which are in order, and counts the others under `reason`.
    pub(super) fn keep(&mut self, rows: &[u32], reason: &str) {
        let dropped = self.len() - rows.len();
        count_left_out(&mut self.left_out, reason, dropped);
        if dropped > 0 {
            self.select(rows);
            self.index();
        }
    }

    /// For a panel that was loaded before it was known which states end a history.
    pub fn end_histories_at(&mut self, states: &[String]) -> Result<()> {
        self.absorbing = self.state_set(states)?;
        self.cut_after_absorbing();
        Ok(())
    }

    /// The position of an account among the ids, which are in order.
    pub fn find_account(&self, id: &str) -> Option<usize> {
        self.ids.binary_search_by_key(&(id.len(), id), |own| (own.len(), own)).ok()
    }

    pub(super) fn cut_after_absorbing(&mut self) {
        let until_absorbed = |rows: std::ops::Range<usize>| {
            rows.start as u32..rows.clone().find(|&row| self.is_absorbed(row)).map_or(rows.end, |row| row + 1) as u32
        };
        if self.histories().map(|rows| until_absorbed(rows).len()).sum::<usize>() < self.len() {
            self.keep(&self.histories().flat_map(until_absorbed).collect::<Vec<_>>(), "after_absorbing_state");
        }
    }
}

/// What is empty stays so.
fn picked<T: Copy>(values: &[T], order: &[u32]) -> Vec<T> {
    if values.is_empty() { vec![] } else { order.iter().map(|&row| values[row as usize]).collect() }
}
