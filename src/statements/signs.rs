//! Signs that a file is not what its rules take it for. Each may be meant, so each is a warning.

use super::file::Layout;
use super::parcel::Records;
use super::timeline::{Clock, Timeline};
use crate::error::{Code, Error, Result, listed, quoted};
use crate::history::Rules;
use crate::limits;
use crate::table::Notices;

const FEWEST_STEPS: usize = 10;

/// How the states occur. Rows after an ending count too.
#[derive(Clone)]
pub struct Traffic {
    pub accounts: usize,
    /// For each state.
    pub rows: Vec<usize>,
    /// From each state to each other one.
    pub changes: Vec<Vec<usize>>,
    /// For each state: the open accounts whose statements stop in it, before the file does.
    pub vanished: Vec<usize>,
    /// Most statements are over a month after the one before.
    pub skips_months: bool,
}

pub struct Signs {
    traffic: Traffic,
    first_id: Option<String>,
    without_application: usize,
    /// Accounts whose last statement is open, after a default.
    open_again: usize,
    months: MonthSigns,
    steps: StepSigns,
}

/// Of months on book that the file gives itself.
#[derive(Default)]
struct MonthSigns {
    /// Some month does not end in 01 to 12.
    has_plain_number: bool,
    /// The row at which they first part from the calendar.
    out_of_step: Option<u64>,
    /// Accounts with the months 1 and 12, but not all between.
    wrapping: usize,
}

/// From each statement to the next. The last may only say where an open account was left, so it is not counted.
#[derive(Default)]
struct StepSigns {
    count: usize,
    stays: usize,
    gaps: usize,
    /// Gaps of three months.
    quarters: usize,
    has_long_history: bool,
}

impl Signs {
    pub fn new(layout: &Layout) -> Self {
        let states = layout.form.state_names.len();
        Self {
            traffic: Traffic {
                accounts: 0,
                rows: vec![0; states],
                changes: vec![vec![0; states]; states],
                vanished: vec![0; states],
                skips_months: false,
            },
            first_id: None,
            without_application: 0,
            open_again: 0,
            months: MonthSigns::default(),
            steps: StepSigns::default(),
        }
    }

    pub fn add(&mut self, layout: &Layout, records: &Records, timeline: &Timeline) {
        self.traffic.add(&timeline.history.state);
        let last = timeline.len() - 1;
        let is_early = |end: f64| {
            timeline.calendar(&layout.form, last).unwrap_or(timeline.history.month[last])
                < end - f64::from(layout.is_under_way)
        };
        if timeline.ending.is_none() && layout.span.is_some_and(|[_, end]| is_early(end)) {
            self.traffic.vanished[timeline.history.state[last] as usize] += 1;
        }
        let is_open_again =
            timeline.ending.is_some_and(|ending| layout.form.is_default(timeline.history.state[ending]))
                && !layout.form.is_absorbing(timeline.history.state[last]);
        self.open_again += usize::from(is_open_again && layout.form.rules.cured_after.is_none());
        self.first_id.get_or_insert_with(|| records.id.to_owned());
        self.without_application += usize::from(records.lacks_application());
        if layout.clock == Clock::OnBook {
            self.months.add(layout, timeline);
        }
        self.steps.add(timeline);
    }

    pub fn merge(&mut self, later: Self) {
        self.traffic.merge(&later.traffic);
        self.open_again += later.open_again;
        self.steps.quarters += later.steps.quarters;
        self.first_id = self.first_id.take().or(later.first_id);
        self.without_application += later.without_application;
        self.months.has_plain_number |= later.months.has_plain_number;
        self.months.out_of_step = self.months.out_of_step.or(later.months.out_of_step);
        self.months.wrapping += later.months.wrapping;
        self.steps.count += later.steps.count;
        self.steps.stays += later.steps.stays;
        self.steps.gaps += later.steps.gaps;
        self.steps.has_long_history |= later.steps.has_long_history;
    }

    /// A file with no usable row, or with no account in its applications, is refused.
    pub fn report(self, layout: &Layout, notices: &Notices) -> Result<Traffic> {
        let Some(first_id) = &self.first_id else {
            return Err(Error::invalid(Code::NoRows, "there are no usable rows; give one for each account and month"));
        };
        if self.without_application == self.traffic.accounts {
            let detail = format!(
                "none of the ids, such as {}, is in the applications; ids are text, so write them alike in both",
                quoted(first_id)
            );
            return Err(Error::invalid(Code::MissingValue, detail));
        }
        if layout.counts_from_first_row() {
            notices.add("the months are of a calendar and there is no `opened` column, so each account's first row counts as month 1 on book".into());
        }
        self.traffic.report(layout, notices);
        if layout.clock == Clock::OnBook {
            self.months.report(layout, self.traffic.accounts, notices);
        }
        if self.open_again > 0 {
            notices.add(format!(
                "{} accounts are open again after a default, and still count as in default; to let them cure, set cured_after in the spec",
                self.open_again
            ));
        }
        self.steps.report(&layout.form.rules, notices);
        Ok(Traffic { skips_months: self.steps.mostly_skip(), ..self.traffic })
    }
}

impl Traffic {
    fn add(&mut self, states: &[u32]) {
        self.accounts += 1;
        let mut before: Option<usize> = None;
        for spell in states.chunk_by(|a, b| a == b) {
            let state = spell[0] as usize;
            self.rows[state] += spell.len();
            before.into_iter().for_each(|before| self.changes[before][state] += 1);
            before = Some(state);
        }
    }

    fn merge(&mut self, more: &Self) {
        self.accounts += more.accounts;
        let own = self.rows.iter_mut().chain(self.changes.iter_mut().flatten()).chain(&mut self.vanished);
        own.zip(more.rows.iter().chain(more.changes.iter().flatten()).chain(&more.vanished))
            .for_each(|(sum, more)| *sum += more);
    }

    pub fn commonest(&self) -> Option<usize> {
        (0..self.rows.len()).rev().max_by_key(|&state| self.rows[state])
    }

    /// The states from the mildest: by the days or months in their names if all in `among` have some, and else by how many
    /// usual moves lead to each from the commonest.
    pub fn put_in_order(&self, names: &[String], among: &mut [usize]) {
        let number = |state: usize| {
            names[state].split(|c: char| !c.is_ascii_digit()).find_map(|digits| digits.parse::<u32>().ok())
        };
        let are_numbered = among.iter().all(|&state| number(state).is_some());
        let usual_origin = |&state: &usize| {
            let origins =
                (0..self.rows.len()).filter(|&from| Some(state) != self.commonest() && self.changes[from][state] > 0);
            origins.max_by_key(|&from| self.changes[from][state])
        };
        let depth = |state: usize| std::iter::successors(Some(state), usual_origin).take(self.rows.len()).count();
        among.sort_by_key(|&state| {
            (number(state).filter(|_| are_numbered), depth(state), std::cmp::Reverse(self.rows[state]))
        });
    }

    /// Accounts that leave the file from arrears were most likely charged off.
    fn report_vanishing(&self, layout: &Layout, notices: &Notices) {
        const FEWEST: usize = 5;
        let rate = |state: usize| self.vanished[state] as f64 / self.rows[state].max(1) as f64;
        let usual = self.commonest().map_or(0.0, rate);
        for state in (0..self.rows.len()).filter(|&state| layout.form.is_in_arrears(state as u32)) {
            if self.vanished[state] >= FEWEST && rate(state) > (3.0 * usual).max(0.05) {
                notices.doubt(format!(
                    "{} accounts drop out of the file in the state {}, and count as no default; if they were charged off, PD is far too low, so give each a last row in default",
                    self.vanished[state],
                    quoted(&layout.form.state_names[state])
                ));
            }
        }
    }

    fn report(&self, layout: &Layout, notices: &Notices) {
        self.report_vanishing(layout, notices);
        let states = || layout.form.state_names.iter().zip(&self.rows);
        let names = |is_seen: bool| states().filter(move |(_, rows)| (**rows > 0) == is_seen).map(|(name, _)| name);
        if names(false).next().is_none() {
            return;
        }
        let cure = if layout.form.rules.states.is_empty() {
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

impl MonthSigns {
    fn add(&mut self, layout: &Layout, timeline: &Timeline) {
        let months = &timeline.history.month;
        self.has_plain_number =
            self.has_plain_number || months.iter().any(|month| !(1.0..=12.0).contains(&(month % 100.0)));
        self.out_of_step = self.out_of_step.or_else(|| Some(timeline.place(timeline.first_out_of_step(&layout.form)?)));
        self.wrapping += usize::from(months[0] == 1.0 && months[months.len() - 1] == 12.0 && months.len() < 12);
    }

    fn report(&self, layout: &Layout, accounts: usize, notices: &Notices) {
        let column = quoted(layout.form.rules.header("month"));
        let [lowest, highest] = layout.statements.ranges[0];
        if lowest > limits::PLAUSIBLE_MONTHS_ON_BOOK
            || (lowest > 100.0 && highest - lowest > 12.0 && !self.has_plain_number)
        {
            notices.doubt(format!("{column} runs from {lowest} to {highest}, and is read as months on book; if these are years or YYMM codes, write them like 2023-01"));
        }
        if let Some(row) = self.out_of_step {
            notices.doubt(format!(
                "{column} does not keep step with `as_of`, or with `opened`, as in {}, and it is what orders the rows; if it is the month of the year, set columns.month to the dates",
                layout.origins().describe(row)
            ));
        }
        if !layout.has_calendar() && highest == 12.0 && 2 * self.wrapping > accounts {
            notices.doubt(format!("most accounts have {column} 1 and 12 but not all between; if it is the month of the year, January is being put before December, so give the year as columns.year"));
        }
    }
}

impl StepSigns {
    fn add(&mut self, timeline: &Timeline) {
        let counted = timeline.ending.map_or(timeline.len() - 1, |ending| ending + 1);
        let (months, states) = (&timeline.history.month[..counted], &timeline.history.state[..counted]);
        self.count += counted.saturating_sub(1);
        self.stays += states.windows(2).filter(|pair| pair[0] == pair[1]).count();
        self.gaps += months.windows(2).filter(|pair| pair[1] - pair[0] != 1.0).count();
        self.quarters += months.windows(2).filter(|pair| pair[1] - pair[0] == 3.0).count();
        self.has_long_history |= timeline.len() > 2;
    }

    /// Read as monthly statements, a file of changes or of quarters has few steps to learn from.
    fn report(&self, rules: &Rules, notices: &Notices) {
        let Self { count, stays, gaps, has_long_history, .. } = *self;
        if count >= FEWEST_STEPS && 50 * stays < count && 4 * gaps > count && has_long_history {
            notices.add(format!(
                "the state changes at {} of {count} steps, and {gaps} of them skip months; if the file has a row only when the state changes, set fill_forward = true in the spec",
                count - stays
            ));
        } else if self.mostly_skip() && !rules.reads_days {
            let spacing = if 2 * self.quarters > gaps { ", most of them a quarter" } else { "" };
            notices.doubt(format!(
                "{gaps} of the {count} steps between statements skip months{spacing}, and are in no monthly rate; to hold each row until the next, set fill_forward = true in the spec, or fit kind = \"markov\""
            ));
        }
    }

    fn mostly_skip(&self) -> bool {
        self.count >= FEWEST_STEPS && 2 * self.gaps > self.count
    }
}
