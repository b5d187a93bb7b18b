//! Taking rows out of a panel.

use super::{Column, Grain, Panel};
use crate::statements::count_left_out;

impl Panel {
    fn select(&mut self, order: &[u32]) {
        self.account = picked(&self.account, order);
        self.month = picked(&self.month, order);
        self.exact_times = picked(&self.exact_times, order);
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
            exact_times: picked(&self.exact_times, &rows),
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

    /// Keeps `rows`, which are in order, and counts the others under `reason`.
    pub(super) fn keep(&mut self, rows: &[u32], reason: &str) {
        let dropped = self.len() - rows.len();
        count_left_out(&mut self.left_out, reason, dropped);
        if dropped > 0 {
            self.select(rows);
            self.index();
        }
    }
}

/// What is empty stays so.
fn picked<T: Copy>(values: &[T], order: &[u32]) -> Vec<T> {
    if values.is_empty() { vec![] } else { order.iter().map(|&row| values[row as usize]).collect() }
}
