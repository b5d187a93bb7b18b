//! Months and holdouts, as rows of a panel.

use super::Panel;
use crate::error::{Code, Error, Result};
use crate::history::{Holdout, Months, When};

impl When {
    /// Gives how many months after this one a row lies.
    pub fn offsets(self, panel: &Panel) -> Result<impl Fn(usize) -> f64 + Sync> {
        if matches!(self, Self::Calendar(_)) && panel.calendar.len() < panel.len() {
            return Err(Error::invalid(
                Code::MissingColumn,
                format!(
                    "{self} is a calendar month and the data has no dates; add an `as_of` column, or give a month on book"
                ),
            ));
        }
        Ok(move |row| self.offset(panel, row))
    }

    fn offset(self, panel: &Panel, row: usize) -> f64 {
        match self {
            Self::OnBook(month) => panel.month[row] - month,
            Self::Calendar(month) => f64::from(panel.calendar[row] - month.0),
        }
    }

    /// The rows of this month.
    pub fn rows(self, panel: &Panel) -> Result<Vec<u32>> {
        let offset = self.offsets(panel)?;
        Ok(panel
            .histories()
            .filter_map(|mut rows| rows.find(|&row| offset(row) == 0.0))
            .map(|row| row as u32)
            .collect())
    }
}

impl Months {
    /// In order.
    pub fn rows(self, panel: &Panel) -> Result<Vec<u32>> {
        let mut rows = self.each().map(|month| month.rows(panel)).collect::<Result<Vec<_>>>()?.concat();
        rows.sort_unstable();
        Ok(rows)
    }
}

impl Holdout {
    /// For each account.
    pub fn accounts(&self, panel: &Panel) -> Result<Vec<bool>> {
        panel.ids.iter().map(|id| self.holds(id)).collect()
    }

    /// Removes all that is held out, so that a fit cannot see it even through a lag or an outcome.
    pub fn remove_from(&self, panel: &mut Panel) -> Result<()> {
        if *self == Self::default() {
            return Ok(());
        }
        let accounts = self.accounts(panel)?;
        let in_window = self.window(panel)?;
        let kept: Vec<u32> = (0..panel.len())
            .filter(|&row| !accounts[panel.account[row] as usize] && !in_window(row))
            .map(|row| row as u32)
            .collect();
        drop(in_window);
        panel.keep(&kept, "held_out");
        panel.held_out = self.clone();
        Ok(())
    }

    /// Tells whether a row lies in the window of months. With no window, none does.
    pub fn window(&self, panel: &Panel) -> Result<impl Fn(usize) -> bool> {
        let from = self.from.map(|from| from.offsets(panel)).transpose()?;
        let to = self.to.map(|to| to.offsets(panel)).transpose()?;
        Ok(move |row| {
            self.has_window() && from.iter().all(|from| from(row) >= 0.0) && to.iter().all(|to| to(row) <= 0.0)
        })
    }
}

impl Panel {
    /// Some of the `months` after this row were taken out, so what happened in them is hidden.
    pub(super) fn crosses_held_out_months(&self, row: usize, months: f64) -> bool {
        let Holdout { from, to, .. } = self.held_out;
        self.held_out.has_window()
            && from.is_none_or(|from| from.offset(self, row) + months >= 0.0)
            && to.is_none_or(|to| to.offset(self, row) < 0.0)
    }
}
