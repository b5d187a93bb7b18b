//! One account's statements in order, with their months on book, their states and what is derived from them.

use super::form::{Content, Form};
use crate::error::{Code, Error, Result, quoted};
use crate::history::{self, History, OnFault};
use crate::limits;

/// In months on book.
const NEVER: f64 = 1e6;

/// What the month of a statement is.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Clock {
    #[default]
    OnBook,
    Dates,
    Backwards,
}

/// One account's rows, in any order.
#[derive(Clone, Debug, Default)]
pub struct Given {
    pub clock: Clock,
    /// Where each row came from.
    pub places: Vec<u64>,
    /// For each of the form's fields; empty if the rows do not have it.
    pub columns: Vec<Vec<f64>>,
    /// For each field that is known for the account as a whole.
    pub constants: Vec<Option<f64>>,
}

/// Which of an account's statements are taken.
#[derive(Clone, Copy, Default)]
pub struct Cut {
    /// The calendar month in which they end. Rows are filled forward as far as this.
    pub now: Option<f64>,
    /// The account must have a statement then, with a state.
    pub is_current: bool,
    /// The months on book then, where the caller says.
    pub month_on_book: Option<f64>,
    /// The latest is left out.
    pub is_month_before: bool,
    /// A month keeps each of its dated statements, and not just the last.
    pub keeps_days: bool,
}

/// A row of the history.
#[derive(Clone, Copy, Debug)]
struct Pick {
    row: usize,
    /// Months after that row, where it is filled forward.
    later: f64,
    /// Its month on the statements' own clock.
    time: f64,
}

/// A statement after the one that ended a history.
#[derive(Clone, Copy, Debug)]
pub struct Later {
    pick: Pick,
    /// Since the ending.
    pub months: f64,
    pub state: u32,
}

/// At least one. Each names a row by its place, and a column by its header.
pub type RowErrors = Vec<Error>;

/// It is reused from account to account. A `statement` is a position in the history.
#[derive(Clone, Debug, Default)]
pub struct Timeline {
    pub given: Given,
    picks: Vec<Pick>,
    pub history: History,
    pub knows_opening: bool,
    pub has_states: bool,
    /// The first statement in a state that ends a history.
    pub ending: Option<usize>,
    /// Those that [`Self::stop_at_ending`] has removed.
    pub after_ending: Vec<Later>,
    /// It starts at a cure.
    pub is_restarted: bool,
    /// Rows without a month or a state, which the rules leave out.
    pub dropped: usize,
}

impl Given {
    pub fn clear(&mut self, form: &Form, clock: Clock) {
        self.clock = clock;
        self.places.clear();
        self.columns.resize(form.fields.len(), vec![]);
        self.columns.iter_mut().for_each(Vec::clear);
        self.constants.clear();
        self.constants.resize(form.fields.len(), None);
    }

    /// Adds the rows of `more`, which replace any of the same month.
    pub fn overlay(&mut self, form: &Form, more: &Self) -> Result<()> {
        if (self.clock == Clock::Dates) != (more.clock == Clock::Dates) || more.columns[form.month].is_empty() {
            let kind = if self.clock == Clock::Dates { "a date" } else { "a number" };
            let detail = format!(
                "give each row {} as {kind}, as the book's statements do",
                quoted(&form.fields[form.month].header)
            );
            return Err(Error::invalid(Code::NotAMonth, detail));
        }
        let is_kept = |row: &usize| !more.columns[form.month].contains(&self.columns[form.month][*row]);
        let kept: Vec<usize> = (0..self.places.len()).filter(is_kept).collect();
        for field in 0..self.columns.len() {
            if !self.columns[field].is_empty() || !more.columns[field].is_empty() {
                let added = (0..more.places.len()).map(|row| more.value(field, row));
                self.columns[field] = kept.iter().map(|&row| self.value(field, row)).chain(added).collect();
            }
        }
        self.places = kept.iter().map(|&row| self.places[row]).chain(more.places.iter().copied()).collect();
        Ok(())
    }

    pub fn has(&self, field: usize) -> bool {
        !self.columns[field].is_empty() || self.constants[field].is_some()
    }

    #[inline]
    fn value(&self, field: usize, row: usize) -> f64 {
        self.columns[field].get(row).copied().or(self.constants[field]).unwrap_or(f64::NAN)
    }

    /// The rows have no dates but months that are counted back from the extract.
    pub fn is_counted_back(&self, form: &Form) -> bool {
        self.clock == Clock::Backwards && self.columns[form.as_of].is_empty()
    }

    /// Each row's calendar month, if the rows have one.
    #[inline]
    fn dates(&self, form: &Form) -> &[f64] {
        let as_of = &self.columns[form.as_of];
        match self.clock {
            Clock::OnBook => as_of,
            Clock::Backwards if !as_of.is_empty() => as_of,
            _ => &self.columns[form.month],
        }
    }

    fn fault(&self, form: &Form, row: usize, field: usize, code: Code, detail: impl Into<String>) -> Error {
        Error::invalid(code, detail.into()).in_row(self.places[row]).in_column(&form.fields[field].header)
    }
}

impl Timeline {
    /// Leaves it with no statement.
    pub fn forget(&mut self) {
        self.picks.clear();
    }

    pub fn len(&self) -> usize {
        self.picks.len()
    }

    /// Where a statement came from.
    #[inline]
    pub fn place(&self, statement: usize) -> u64 {
        self.given.places[self.picks[statement].row]
    }

    /// As it was given. NaN is missing.
    #[inline]
    pub fn value(&self, field: usize, statement: usize) -> f64 {
        self.given.value(field, self.picks[statement].row)
    }

    #[inline]
    pub fn calendar(&self, form: &Form, statement: usize) -> Option<f64> {
        let pick = self.picks[statement];
        self.given.dates(form).get(pick.row).map(|month| month + pick.later)
    }

    /// The first statement at which the months on book do not keep step with the calendar, or with the opening date.
    pub fn first_out_of_step(&self, form: &Form) -> Option<usize> {
        let dates =
            Some(self.given.dates(form)).filter(|dates| self.given.clock == Clock::OnBook && !dates.is_empty())?;
        let opening = |statement: usize| {
            let pick = self.picks[statement];
            dates[pick.row] - (pick.time - pick.later)
        };
        if (opening(0) - self.value(form.opened, 0)).abs() > 2.5 {
            return Some(0);
        }
        (1..self.len()).find(|&statement| (opening(statement) - opening(statement - 1)).abs() > 1.5)
    }

    /// Puts the given rows in order, and works out their months on book and their states. Unless the cut is current, there
    /// may be none.
    pub fn arrange(&mut self, form: &Form, cut: Cut) -> Result<(), RowErrors> {
        self.history.clear(form.fields.len());
        self.picks.clear();
        self.ending = None;
        self.is_restarted = false;
        self.pick_rows(form, cut)?;
        if self.picks.is_empty() {
            return Ok(());
        }
        self.settle_repeated_months(form, cut)?;
        self.fill_forward(form, cut).map_err(|error| vec![error])?;
        form.recipe.check_work(self.len()).map_err(|error| vec![error])?;
        let opened = self.opening(form, cut);
        self.knows_opening = opened.is_some();
        if cut.is_month_before {
            self.drop_latest().map_err(|error| vec![error])?;
        }
        let first_time = self.picks[0].time;
        self.has_states = form.state_sources.iter().all(|&field| self.given.has(field))
            && form.monthly_sources().iter().all(|&field| !self.given.columns[field].is_empty());
        if self.has_states && form.conditions.is_empty() {
            self.settle_missing_states(form, cut)?;
        }
        self.history.month.extend(self.picks.iter().map(|pick| history::on_book(pick.time, opened, first_time)));
        self.check_months_on_book(form, cut)?;
        if self.has_states {
            self.read_states(form, cut)?;
        }
        Ok(())
    }

    fn pick_rows(&mut self, form: &Form, cut: Cut) -> Result<(), RowErrors> {
        let given = &self.given;
        if given.columns[form.month].is_empty() {
            return Err(vec![form.lacks(form.month, "each one's month")]);
        }
        self.dropped = 0;
        let mut faults = Vec::new();
        let dates = given.dates(form);
        for (row, &time) in given.columns[form.month].iter().enumerate() {
            let calendar = dates.get(row).copied();
            if calendar.zip(cut.now).is_some_and(|(month, now)| month > now) {
                continue;
            }
            if !time.is_nan() && !calendar.is_some_and(f64::is_nan) {
                self.picks.push(Pick { row, later: 0.0, time });
            } else if form.rules.missing == OnFault::Stop {
                let field = if time.is_nan() { form.month } else { form.as_of };
                let detail = "the month is missing; add it, or remove the row";
                faults.push(given.fault(form, row, field, Code::MissingValue, detail));
            } else {
                self.dropped += 1;
            }
        }
        if self.picks.is_empty() && cut.is_current {
            let detail = "the account has no statement in or before the month `as_of`; give one";
            faults.push(Error::invalid(Code::NoRows, detail));
        }
        refuse(faults)
    }

    /// Sorts the rows. Two of one month are told apart by their days, where the form reads those.
    fn settle_repeated_months(&mut self, form: &Form, cut: Cut) -> Result<(), RowErrors> {
        if self.picks.is_sorted_by(|a, b| a.time < b.time) {
            return Ok(());
        }
        let given = &self.given;
        let day = |pick: &Pick| form.day.map_or(f64::NAN, |field| given.value(field, pick.row));
        let compare = |a: &Pick, b: &Pick| a.time.total_cmp(&b.time).then_with(|| day(a).total_cmp(&day(b)));
        self.picks.sort_by(compare);
        let twins = self.picks.chunk_by(|a, b| compare(a, b).is_eq()).filter(|twins| twins.len() > 1);
        let detail = "the account has this month twice; keep one row for each month";
        let fault = |pick: &Pick| given.fault(form, pick.row, form.month, Code::DuplicateMonth, detail);
        refuse(twins.flat_map(|twins| twins[1..].iter().chain(&twins[..1])).map(fault).collect())?;
        if !cut.keeps_days {
            // An ending must not be lost behind a later row of its month.
            self.picks.dedup_by(|later, earlier| {
                let is_repeat = later.time == earlier.time;
                if is_repeat && !form.is_ending(|field| given.value(field, earlier.row)) {
                    *earlier = *later;
                }
                is_repeat
            });
        }
        Ok(())
    }

    fn fill_forward(&mut self, form: &Form, cut: Cut) -> Result<()> {
        let (first, last) = (self.picks[0], self.picks[self.len() - 1]);
        if last.time - first.time > limits::MONTHS_ON_BOOK {
            let detail = format!("the statements span over {} months; check this one's", limits::MONTHS_ON_BOOK);
            return Err(self.given.fault(form, first.row, form.month, Code::InvalidMonth, detail));
        }
        let after_last = cut.now.zip(self.calendar(form, self.len() - 1)).map_or(0.0, |(now, month)| now - month);
        if form.rules.fill_forward && after_last <= limits::MONTHS_ON_BOOK {
            let times: Vec<f64> = self.picks.iter().map(|pick| pick.time).collect();
            let filled =
                |(index, later): (usize, f64)| Pick { row: self.picks[index].row, later, time: times[index] + later };
            self.picks = history::filled_forward(&times, after_last).map(filled).collect();
        } else if after_last > 0.0 && cut.is_current {
            let detail = format!(
                "the last statement is {after_last} month(s) before `as_of`; give that month's, or leave out `as_of`"
            );
            return Err(self.given.fault(form, last.row, form.month, Code::MissingValue, detail));
        }
        Ok(())
    }

    /// On the statements' own clock, the time at which the account was 0 months on book.
    fn opening(&self, form: &Form, cut: Cut) -> Option<f64> {
        let by_month = cut.month_on_book.map(|month| self.picks[self.len() - 1].time - month);
        match self.given.clock {
            Clock::OnBook => by_month.or(Some(0.0)),
            Clock::Dates => by_month.or(Some(self.value(form.opened, 0)).filter(|opened| !opened.is_nan())),
            Clock::Backwards => by_month,
        }
    }

    fn drop_latest(&mut self) -> Result<()> {
        let now = self.picks.pop().map(|pick| pick.time);
        if self.picks.last().map(|pick| pick.time + 1.0) != now {
            return Err(Error::invalid(Code::NoRows, "the account has no statement for the month before"));
        }
        Ok(())
    }

    /// A row with no state is left out if the rules say so. A current account's latest is always needed.
    fn settle_missing_states(&mut self, form: &Form, cut: Cut) -> Result<(), RowErrors> {
        let given = &self.given;
        if !form.state_sources.iter().any(|&field| given.columns[field].iter().any(|value| value.is_nan())) {
            return Ok(());
        }
        let missing =
            |pick: &Pick| form.state_sources.iter().copied().find(|&field| given.value(field, pick.row).is_nan());
        let first_needed = match form.rules.missing {
            OnFault::Stop => 0,
            OnFault::Drop => self.picks.len() - usize::from(cut.is_current),
        };
        let detail = "the value is missing, and the state depends on it; fill it in";
        let fault = |pick: &Pick| Some(given.fault(form, pick.row, missing(pick)?, Code::MissingValue, detail));
        refuse(self.picks[first_needed..].iter().filter_map(fault).collect())?;
        let before = self.picks.len();
        self.picks.retain(|pick| missing(pick).is_none());
        self.dropped += before - self.picks.len();
        Ok(())
    }

    fn check_months_on_book(&self, form: &Form, cut: Cut) -> Result<(), RowErrors> {
        let months = &self.history.month;
        // The caller's own months on book are checked where they were given.
        let is_wrong = |month: &f64| *month < 0.0 || (*month > limits::MONTHS_ON_BOOK && cut.month_on_book.is_none());
        if !months.first().into_iter().chain(months.last()).any(is_wrong) {
            return Ok(());
        }
        let fault = |(pick, month): (&Pick, &f64)| {
            let detail = if *month < 0.0 {
                "this statement is from before the account opened; correct one of the two".into()
            } else {
                format!(
                    "months on book run from 0 to {}; if this is a date that was saved as a number, write it like 2026-03",
                    limits::MONTHS_ON_BOOK
                )
            };
            self.given.fault(form, pick.row, form.month, Code::InvalidMonth, detail)
        };
        Err(self.picks.iter().zip(months).filter(|(_, month)| is_wrong(month)).map(fault).collect())
    }

    fn read_states(&mut self, form: &Form, cut: Cut) -> Result<(), RowErrors> {
        if form.conditions.is_empty() {
            let source = |source: usize, statement: usize| {
                self.given.columns[form.state_sources[source]][self.picks[statement].row]
            };
            form.states.read(&self.history.month, source, &mut self.history.state);
        } else if self.len() > 0 {
            self.read_conditions(form, cut)?;
        }
        self.find_ending(form);
        Ok(())
    }

    fn find_ending(&mut self, form: &Form) {
        self.ending = self.history.state.iter().position(|state| form.is_absorbing(*state));
    }

    fn read_conditions(&mut self, form: &Form, cut: Cut) -> Result<(), RowErrors> {
        let mut needed = form
            .recipe
            .needed(form.conditions.iter().copied(), |field| self.given.has(field))
            .map_err(|error| vec![error])?;
        needed.resize(form.fields.len(), false);
        self.fill(form, &needed, cut.now, |_| false).map_err(|error| vec![error])?;
        let History { month, state, columns } = &mut self.history;
        form.states.read(month, |condition, statement| columns[form.conditions[condition]][statement], state);
        columns.iter_mut().for_each(Vec::clear);
        let undecided = self.picks.iter().zip(&self.history.state).filter(|(_, state)| **state == u32::MAX);
        let fault = |(pick, _): (&Pick, _)| {
            let blank = form.state_sources.iter().find(|&&field| {
                self.given.value(field, pick.row).is_nan() && !form.rules.is_date(&form.fields[field].name)
            });
            let detail = "a state's condition has no value here; fill in its columns, or use coalesce in its formula";
            self.given.fault(form, pick.row, *blank.unwrap_or(&form.state_sources[0]), Code::MissingValue, detail)
        };
        refuse(undecided.map(fault).collect())
    }

    /// If the account has cured since its default, the history starts again at the cure. Says whether it did.
    pub fn restart_after_cure(&mut self, form: &Form) -> bool {
        let Some(cure) = self.cure(form) else { return false };
        self.picks.drain(..cure);
        self.history.month.drain(..cure);
        self.history.state.drain(..cure);
        self.find_ending(form);
        self.is_restarted = true;
        true
    }

    /// The statement that completes the months which a cure takes.
    pub fn cure(&self, form: &Form) -> Option<usize> {
        let states = &self.history.state;
        let default = self.ending.filter(|&ending| form.is_default(states[ending]))?;
        form.cure_among(&states[default..]).map(|cure| default + cure)
    }

    /// How many accounts it stands for at a statement.
    pub fn weight(&self, form: &Form, field: usize, statement: usize) -> Result<f64> {
        let detail = "the weight is missing, or not above 0; give the number of accounts that this one stands for";
        let weight = Some(self.value(field, statement)).filter(|weight| (1e-9..1e9).contains(weight));
        weight.ok_or_else(|| self.given.fault(form, self.picks[statement].row, field, Code::MissingValue, detail))
    }

    /// Removes all but the first statement, and says how many months that goes back.
    pub fn keep_first(&mut self, form: &Form) -> f64 {
        let months = self.history.month[self.len() - 1] - self.history.month[0];
        self.picks.truncate(1);
        self.history.month.truncate(1);
        self.history.state.truncate(1);
        self.find_ending(form);
        months
    }

    /// Removes the statements after the ending, and says how many there were.
    pub fn stop_at_ending(&mut self) -> usize {
        let kept = self.ending.map_or(self.len(), |ending| ending + 1);
        let removed = self.len() - kept;
        let History { month, state, .. } = &self.history;
        let later =
            |own: usize| Later { pick: self.picks[own], months: month[own] - month[kept - 1], state: state[own] };
        self.after_ending.clear();
        self.after_ending.extend((kept..kept + removed).map(later));
        self.picks.truncate(kept);
        self.history.month.truncate(kept);
        self.history.state.truncate(kept);
        removed
    }

    /// An amount that moved in one of [`Self::after_ending`]. A row that is filled forward does not repeat it.
    pub fn flow_after_ending(&self, field: usize, statement: usize) -> f64 {
        let pick = self.after_ending[statement].pick;
        if pick.later == 0.0 { self.given.value(field, pick.row) } else { 0.0 }
    }

    /// Gives the history each `needed` field, as it is given or by the recipe. `as_of` dates rows that have no date. See
    /// [`history::Recipe::make`] for `is_read_now`.
    pub fn fill(
        &mut self,
        form: &Form,
        needed: &[bool],
        as_of: Option<f64>,
        is_read_now: impl Fn(usize) -> bool,
    ) -> Result<()> {
        let History { state, columns, .. } = &mut self.history;
        for (field, column) in columns.iter_mut().enumerate().filter(|(field, _)| needed[*field]) {
            let given = &self.given.columns[field];
            match form.fields[field].content {
                Content::InState(tested) => column.extend(state.iter().map(|own| f64::from(*own == tested))),
                _ if !given.is_empty() => column.extend(self.picks.iter().map(|pick| given[pick.row])),
                _ => self.given.constants[field].into_iter().for_each(|value| column.resize(self.picks.len(), value)),
            }
        }
        self.put_dates_on_book(form, as_of)?;
        form.recipe.make(needed, is_read_now, &mut self.history);
        Ok(())
    }

    /// Turns the date of maturity, and those that the states' conditions read, into months on book.
    fn put_dates_on_book(&mut self, form: &Form, as_of: Option<f64>) -> Result<()> {
        for field in 0..form.recipe.ingredients.len() {
            if matches!(form.fields[field].content, Content::Date) && !self.history.columns[field].is_empty() {
                self.put_on_book(form, field, as_of)?;
            }
        }
        Ok(())
    }

    fn put_on_book(&mut self, form: &Form, field: usize, as_of: Option<f64>) -> Result<()> {
        let last = self.len() - 1;
        let Some(date) = self.calendar(form, last).or(as_of).filter(|date| *date > 0.0) else {
            let [column, as_of] = [field, form.as_of].map(|field| quoted(&form.fields[field].header));
            let detail = format!(
                "the dates in {column} need dated statements; add {as_of}, or for a maturity name a `contract_term` in months"
            );
            return Err(Error::invalid(Code::MissingColumn, detail));
        };
        let opened = date - self.history.month[last];
        let if_empty = if form.rules.is_maturity(&form.fields[field].name) { f64::NAN } else { NEVER };
        self.history.columns[field]
            .iter_mut()
            .for_each(|date| *date = if date.is_nan() { if_empty } else { *date - opened });
        Ok(())
    }
}

pub(super) fn refuse(faults: RowErrors) -> Result<(), RowErrors> {
    if faults.is_empty() { Ok(()) } else { Err(faults) }
}
