//! Signs that a panel is not what its spec takes it for. Each may be meant, so each is a warning.

use super::{Panel, Values};
use crate::error::{listed, quoted};
use crate::history::Rules;
use crate::limits;
use crate::names::is_total;
use crate::table::{IdWatch, Notices, SeenId};

impl Panel {
    /// The rows are in order, and have their states.
    pub(super) fn raise_doubts(&mut self, rules: &Rules, months_are_on_book: bool) {
        let notices = Notices::default();
        self.doubt_ids(&notices);
        self.doubt_states(rules, &notices);
        if months_are_on_book {
            self.doubt_months_on_book(rules, &notices);
        }
        self.notices.extend(notices.take());
    }

    fn doubt_ids(&self, notices: &Notices) {
        let mut watch = IdWatch::default();
        for first in self.histories().map(|rows| rows.start) {
            watch.add(SeenId::new(self.id(first), self.source_row[first].into()));
            if is_total(self.id(first)) {
                notices.doubt(format!(
                    "{} is fitted as an account; if its rows are totals, remove them",
                    quoted(self.id(first))
                ));
            }
        }
        watch.report_spellings(|row| self.origins.describe(row), notices);
    }

    fn doubt_states(&self, rules: &Rules, notices: &Notices) {
        let mut is_seen = vec![false; self.state_names.len()];
        self.state.iter().for_each(|state| is_seen[usize::from(*state)] = true);
        let names = |seen: bool| {
            self.state_names.iter().zip(&is_seen).filter(move |(_, is_seen)| **is_seen == seen).map(|(name, _)| name)
        };
        if names(false).next().is_some() && self.len() > 0 {
            let cure = if rules.states.is_empty() {
                "accounts under another spelling count as open"
            } else {
                "check the state column, or the state rule"
            };
            notices.doubt(format!(
                "no row has the state {}, which the spec names; {cure}. The rows have {}",
                listed(names(false)),
                listed(names(true))
            ));
        }
    }

    fn doubt_months_on_book(&self, rules: &Rules, notices: &Notices) {
        let column = quoted(rules.header("month"));
        let lowest = self.month.iter().copied().fold(f64::INFINITY, f64::min);
        let ends_like_a_month = |month: &f64| (1.0..=12.0).contains(&(month % 100.0));
        let highest = self.month.iter().copied().fold(0.0, f64::max);
        if self.len() > 0
            && (lowest > limits::PLAUSIBLE_MONTHS_ON_BOOK
                || (lowest > 100.0 && highest - lowest > 12.0 && self.month.iter().all(ends_like_a_month)))
        {
            notices.doubt(format!("{column} runs from {lowest} to {highest}, and is read as months on book; if these are years or YYMM codes, write them like 2023-01"));
        }
        let opening = |row: usize| Some(f64::from(*self.calendar.get(row)?) - self.month[row]);
        let disagrees =
            |row: &usize| opening(*row).zip(opening(row - 1)).is_some_and(|(now, before)| (now - before).abs() > 1.5);
        if let Some(row) = self.histories().flat_map(|rows| rows.skip(1)).find(disagrees) {
            notices.doubt(format!(
                "{column} does not keep step with `as_of`, as in {}, and it is what orders the rows; if it is the month of the year, set columns.month to the dates",
                self.origins.describe(self.source_row[row].into())
            ));
        }
        let wraps = |rows: &std::ops::Range<usize>| {
            self.month[rows.start] == 1.0 && self.month[rows.end - 1] == 12.0 && rows.len() < 12
        };
        if self.calendar.is_empty() && highest == 12.0 && 2 * self.histories().filter(wraps).count() > self.ids.len() {
            notices.doubt(format!("most accounts have {column} 1 and 12 but not all between; if it is the month of the year, January is being put before December, so give the year as columns.year"));
        }
    }

    /// A column is taken for a category by its first rows, which may all have been text for want of a number.
    pub(super) fn doubt_category(&mut self, name: &str) {
        const MANY_LEVELS: usize = 20;
        let Ok(Values::Levels(_, levels)) = self.column(name).map(|column| &column.values) else { return };
        let numbers = levels.iter().filter(|level| level.replace(',', ".").parse::<f64>().is_ok()).count();
        if numbers > MANY_LEVELS && 5 * numbers > 4 * levels.len() {
            self.notices.push(format!("{} is fitted as a category, although {numbers} of its values are numbers; if it is an amount, empty the cells that hold text", quoted(name)));
        }
    }
}
