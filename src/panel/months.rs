//! A panel's two clocks: months on book, and the calendar.

use super::{Column, Faults, Grain, Panel, Values};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result};
use crate::history::{self, Rules};
use crate::limits;

/// The column, where a model reads days, that holds each row's day of the month and later its exact time in months.
pub(super) const EXACT_TIME: &str = "(exact time)";
const DAYS_A_MONTH: f64 = 365.25 / 12.0;
/// Weekends and holidays move a monthly statement by up to so many days.
const CYCLE_SLACK: f64 = 4.0;

impl Panel {
    /// Each row's time in months. It has fractions where dates fall off a monthly cycle, if the rules read days.
    pub fn times(&self) -> &[f64] {
        match self.column(EXACT_TIME).map(|column| &column.values) {
            Ok(Values::Numbers(times)) => times,
            _ => &self.month,
        }
    }

    /// Turns days of the month into times. The months are still those of the calendar.
    pub(super) fn measure_days(&mut self) {
        let Some(Values::Numbers(days)) = self.remove_column(EXACT_TIME) else { return };
        let mut times = self.month.clone();
        for rows in self.histories() {
            let month = |row: usize| YearMonth(self.month[row] as i32);
            let spread = |value: &dyn Fn(usize) -> f64| {
                rows.clone().map(value).fold(f64::MIN, f64::max) - rows.clone().map(value).fold(f64::MAX, f64::min)
            };
            let slack = if rows.len() > 2 { CYCLE_SLACK } else { 0.0 };
            let latest_day = rows.clone().map(|row| days[row]).fold(0.0, f64::max);
            // A cycle on the 30th falls on the 28th in February.
            let cycle_day = |row: usize| if days[row] == f64::from(month(row).days()) { latest_day } else { days[row] };
            if spread(&cycle_day) <= slack && rows.clone().skip(1).all(|row| self.month[row] > self.month[row - 1]) {
                continue;
            }
            for row in rows.skip(1) {
                let whole_months: u32 = (month(row - 1).0..month(row).0).map(|month| YearMonth(month).days()).sum();
                times[row] = times[row - 1] + (f64::from(whole_months) + days[row] - days[row - 1]) / DAYS_A_MONTH;
            }
        }
        if times != self.month {
            self.columns.push(Column { name: EXACT_TIME.into(), grain: Grain::Row, values: Values::Numbers(times) });
        }
    }

    /// Says whether the months are of a calendar, and so have yet to be counted from each account's opening.
    pub(super) fn set_months(&mut self, rules: &Rules, month_is_date: bool) -> Result<bool> {
        const NO_DATE: i32 = i32::MIN;
        if let Some(Values::Numbers(months)) = self.remove_column("month") {
            self.month = months;
        }
        let is_counted_back =
            |month: &f64| month.is_nan() || ((-limits::MONTHS_ON_BOOK..=0.0).contains(month) && month.fract() == 0.0);
        self.seen.counts_backwards =
            self.month.iter().all(is_counted_back) && self.month.iter().any(|month| *month < 0.0);
        let is_calendar = month_is_date || self.seen.counts_backwards;
        let as_calendar =
            |months: &[f64]| months.iter().map(|month| if month.is_nan() { NO_DATE } else { *month as i32 }).collect();
        match self.remove_column("as_of") {
            Some(Values::Numbers(dates)) => self.calendar = as_calendar(&dates),
            _ if is_calendar => self.calendar = as_calendar(&self.month),
            _ => {}
        }
        self.settle_missing(rules, "month", |panel, row| panel.month[row].is_nan())?;
        self.settle_missing(rules, "as_of", |panel, row| panel.calendar.get(row) == Some(&NO_DATE))?;
        if !is_calendar {
            self.check_months_on_book(rules.header("month"))?;
        }
        Ok(is_calendar)
    }

    fn check_months_on_book(&self, column: &str) -> Result<()> {
        let mut faults = Faults::default();
        for row in (0..self.len()).filter(|&row| !(0.0..=limits::MONTHS_ON_BOOK).contains(&self.month[row])) {
            faults.add(|| {
                self.place(
                    row,
                    Error::invalid(
                        Code::InvalidMonth,
                        format!("months on book run from 0 to {}", limits::MONTHS_ON_BOOK),
                    )
                    .in_column(column),
                )
            });
        }
        faults.check("give months on book, or dates such as 2026-03 that are not before the account opened")
    }

    /// Turns calendar months into months on book.
    pub(super) fn count_from_opening(&mut self) -> Result<()> {
        let opened = self.column("opened").ok();
        let mut months = Vec::with_capacity(self.len());
        for rows in self.histories() {
            let opening = opened.map(|opened| self.value(opened, rows.start, 0));
            months.extend(
                self.month[rows.clone()].iter().map(|month| history::on_book(*month, opening, self.month[rows.start])),
            );
        }
        self.seen.counts_from_first_row = opened.is_none();
        if self.seen.counts_from_first_row {
            self.notices.push("the months are of a calendar and there is no `opened` column, so each account's first row counts as month 1 on book".into());
        }
        self.month = months;
        self.check_months_on_book("opened")
    }

    /// Turns a column of dates, if it was read, into months on book.
    pub(super) fn put_maturity_on_book(&mut self, name: &str) -> Result<()> {
        let Ok(dates) = self.column(name) else { return Ok(()) };
        if self.calendar.len() < self.len() || self.seen.counts_backwards {
            let detail = "a date of maturity needs dated statements; add a column `as_of`, or name a `term` in months";
            return Err(Error::invalid(Code::MissingColumn, detail));
        }
        let on_book = |row: usize| self.value(dates, row, 0) - f64::from(self.calendar[row]) + self.month[row];
        let values = Values::Numbers((0..self.len()).map(on_book).collect());
        self.remove_column(name);
        self.columns.push(Column { name: name.into(), grain: Grain::Row, values });
        Ok(())
    }

    /// Repeats each row until the account's next, and its last row until the calendar ends.
    pub(super) fn fill_forward(&mut self) {
        let end = self.calendar.iter().max().copied();
        let mut sources = Vec::new();
        let mut delays = Vec::new();
        for rows in self.histories() {
            let after_last = end.map_or(0, |end| end - self.calendar[rows.end - 1]);
            for (row, later) in history::filled_forward(&self.month[rows.clone()], after_last.into()) {
                sources.push((rows.start + row) as u32);
                delays.push(later);
            }
        }
        self.select(&sources);
        self.month.iter_mut().zip(&delays).for_each(|(month, later)| *month += later);
        self.calendar.iter_mut().zip(&delays).for_each(|(month, later)| *month += *later as i32);
        self.index();
    }

    /// Read as monthly statements, such a file says that no account ever stays where it is.
    pub(super) fn warn_of_changes_only(&mut self) {
        // The last row may only say where the account was left.
        let steps = || {
            self.histories()
                .flat_map(|rows| rows.start + 1..rows.end)
                .filter(|&row| self.is_absorbed(row) || self.account.get(row + 1) == Some(&self.account[row]))
        };
        if self.unbroken.iter().filter(|months| **months == 0).count() == self.histories().count() {
            return;
        }
        let stays = steps().filter(|&row| self.state[row] == self.state[row - 1]).count();
        let gaps = steps().filter(|&row| !self.follows_on(row)).count();
        let count = steps().count();
        if count >= 10 && 50 * stays < count && 4 * gaps > count && self.histories().any(|rows| rows.len() > 2) {
            self.notices.push(format!(
                "the state changes at {} of {count} steps, and {gaps} of them skip months; if the file has a row only when the state changes, set fill_forward = true in the spec",
                count - stays
            ));
        }
    }
}
