//! A panel, with what each row means: its month, its state's standing, its balance and its segment.

use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, quoted};
use crate::history::Rules;
use crate::panel::{Column, Panel};
use crate::score::standing::Standing;

const MOST_SEGMENTS: usize = 100;

pub struct Book<'p> {
    pub panel: &'p Panel,
    balance: Option<&'p Column>,
    segment: Option<&'p Column>,
    /// The last is for rows without a segment.
    pub segment_names: Vec<String>,
    /// The panel's states, in the order that is shown. Every other list by state is in this order.
    order: Vec<usize>,
    /// For each of the panel's states, its place in that order.
    places: Vec<usize>,
    pub standings: Vec<Standing>,
    pub first_month: i32,
    pub last_month: i32,
}

impl<'p> Book<'p> {
    /// The panel has a category `segment`, if one is named, and may have a `balance`.
    pub fn new(panel: &'p Panel, rules: &Rules, segment: Option<&str>) -> Result<Self> {
        let segment = segment.map(|name| panel.column(name)).transpose()?;
        let mut segment_names = Vec::new();
        if let Some(column) = segment {
            let detail = || {
                format!(
                    "{} is no category of up to {MOST_SEGMENTS} values; segment by another column",
                    quoted(&column.name)
                )
            };
            let names = column.values.levels().filter(|names| names.len() <= MOST_SEGMENTS);
            segment_names = names.ok_or_else(|| Error::invalid(Code::InvalidOption, detail()))?.to_vec();
        }
        segment_names.push(String::new());
        let standing = |state: usize| Standing::of_state(&panel.state_names[state], rules);
        let mut order: Vec<usize> = (0..panel.state_names.len()).collect();
        if rules.states.is_empty() {
            // Where nothing lists the states, the commoner of two in arrears is the earlier.
            let mut rows = vec![0usize; order.len()];
            panel.state.iter().for_each(|state| rows[usize::from(*state)] += 1);
            order.sort_by_key(|&state| (standing(state), std::cmp::Reverse(rows[state])));
        }
        let mut places = vec![0; order.len()];
        order.iter().enumerate().for_each(|(place, &state)| places[state] = place);
        let standings = order.iter().map(|&state| standing(state)).collect();
        let mut book = Self {
            panel,
            balance: panel.column("balance").ok(),
            segment,
            segment_names,
            order,
            places,
            standings,
            first_month: 0,
            last_month: 0,
        };
        (book.first_month, book.last_month) = (0..panel.len())
            .map(|row| book.month(row))
            .fold((i32::MAX, i32::MIN), |(first, last), month| (first.min(month), last.max(month)));
        Ok(book)
    }

    pub fn state_names(&self) -> Vec<String> {
        self.order.iter().map(|&state| self.panel.state_names[state].clone()).collect()
    }

    pub fn notices(&self) -> Vec<String> {
        let panel = self.panel;
        let mut notices = panel.notices.clone();
        let unknown = self
            .balance
            .map_or(0, |column| (0..panel.len()).filter(|&row| panel.value(column, row, 0).is_nan()).count());
        notices
            .extend((unknown > 0).then(|| format!("{unknown} rows have no balance, and add nothing to the amounts")));
        let left_out = |reason| panel.left_out.get(reason);
        notices.extend(
            left_out("missing_value").map(|rows| format!("{rows} rows have no month or no state, and are left out")),
        );
        notices.extend(
            left_out("after_absorbing_state")
                .map(|rows| format!("{rows} rows come after their account defaulted or closed, and are left out")),
        );
        notices
    }

    pub fn has_balances(&self) -> bool {
        self.balance.is_some()
    }

    /// A calendar month, or months on book if the file has no dates.
    #[inline]
    pub fn month(&self, row: usize) -> i32 {
        self.panel.calendar.get(row).copied().unwrap_or_else(|| self.panel.month[row] as i32)
    }

    #[inline]
    pub fn state(&self, row: usize) -> usize {
        self.places[usize::from(self.panel.state[row])]
    }

    pub fn ends_history(&self, state: usize) -> bool {
        self.panel.absorbing[self.order[state]]
    }

    pub fn is_default(&self, state: usize) -> bool {
        self.standings[state] == Standing::InDefault
    }

    /// A balance that is missing, or in credit, adds nothing.
    #[inline]
    pub fn owed(&self, row: usize) -> f64 {
        self.balance.map_or(0.0, |column| self.panel.value(column, row, 0).max(0.0))
    }

    /// A position among the segments' names.
    #[inline]
    pub fn segment(&self, row: usize) -> usize {
        let level = self.segment.map(|column| self.panel.value(column, row, 0)).filter(|level| !level.is_nan());
        level.map_or(self.segment_names.len() - 1, |level| level as usize)
    }

    /// The calendar quarter in which the account of this row opened, counted from year 0, and that month.
    pub fn opening(&self, row: usize) -> (i32, i32) {
        let opened = self.month(row) - self.panel.month[row] as i32;
        (YearMonth(opened).quarter(), opened)
    }
}
