//! An account from its statements, by the steps that a fit takes: order, months on book, states, derived inputs, lags.

use serde_json::json;

use super::past::Past;
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, quoted};
use crate::history::{self, History, Ingredient, OnFault};
use crate::limits;
use crate::model::Warning;
use crate::model::statements::{Content, StatementForm};
use crate::score::{Account, Include, Plan, Value};

/// What the month of a statement is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Clock {
    OnBook,
    Dates,
    Backwards,
}

/// One account's rows, in any order. An error names a row by its place, and a column by its header.
pub struct Statements {
    pub clock: Clock,
    /// Where each row came from.
    pub places: Vec<u64>,
    /// For each of the form's fields; empty if the rows do not have it.
    pub columns: Vec<Vec<f64>>,
    /// For each field that is known for the account as a whole.
    pub constants: Vec<Option<f64>>,
}

/// A row of the history.
#[derive(Clone, Copy)]
struct Pick {
    row: usize,
    /// Months after that row, where it is filled forward.
    later: f64,
    /// Its month on the statements' own clock.
    time: f64,
}

impl Statements {
    pub fn new(form: &StatementForm, clock: Clock) -> Self {
        Self {
            clock,
            places: vec![],
            columns: vec![vec![]; form.fields.len()],
            constants: vec![None; form.fields.len()],
        }
    }

    /// Fills in all that the account does not give itself. The rows end at the calendar month `now`, if there is one.
    pub fn complete(&self, plan: &Plan, now: Option<f64>, account: &mut Account) -> Result<()> {
        let form = plan.statement_form()?;
        let reading = Reading { statements: self, plan, form };
        let mut picks = reading.in_order(now)?;
        form.recipe.check_work(picks.len())?;
        let opened = reading.opening(&picks, account);
        if plan.is_month_before {
            reading.drop_latest(&mut picks)?;
            account.go_back_a_month();
        }
        account.warnings.extend(reading.clocks_disagree(&picks).then_some(Warning::MonthsDisagree));
        let first_time = picks[0].time;
        let has_states = form.state_sources.iter().all(|&field| !self.columns[field].is_empty());
        if has_states {
            reading.settle_missing_states(&mut picks)?;
        }
        let mut history = std::mem::take(&mut account.history);
        history.clear(form.fields.len());
        history.month.extend(picks.iter().map(|&pick| history::on_book(pick.time, opened, first_time)));
        if history.month[0] < 0.0 {
            let error = Error::invalid(
                Code::InvalidMonth,
                "this statement is from before the account opened; correct one of the two",
            );
            return Err(reading.at(picks[0].row, form.month, error));
        }
        if has_states {
            reading.read_states(&picks, &mut history, account);
        }
        let needed = reading.choose(has_states, account)?;
        reading.check_coverage(&needed, opened.is_some(), has_states, &history, account)?;
        reading.gather(&picks, &needed, &mut history);
        reading.put_maturity_on_book(&picks, &mut history, account)?;
        form.recipe.make(&needed, |field| !plan.lagged_fields.contains(&field), &mut history);

        let last = history.len() - 1;
        account.month = account.month.or(Some(history.month[last]));
        let date = reading.calendar(picks[last].row).map(|month| YearMonth((month + picks[last].later) as i32));
        account.as_of = date.filter(|date| date.0 > 0).or(account.as_of);
        if let Some(name) = history
            .state
            .last()
            .and_then(|state| form.state_names.get(*state as usize))
            .filter(|_| account.state.is_none())
        {
            account.set_state(plan.model(), name)?;
        }
        if plan.reads_standing {
            reading.read_standing(&picks, &history, account);
        }
        let outcome = reading.read_inputs(&history, account);
        account.history = history;
        outcome.map_err(|error| reading.explain(error, picks[last].row))
    }
}

/// How much of an account's life its statements show.
pub struct Coverage {
    /// The first and the last, on book.
    pub months: [f64; 2],
    pub has_states: bool,
    pub knows_opening: bool,
}

impl Coverage {
    /// `made` are the inputs that are worked out from the statements.
    pub fn warning<'i>(
        &self,
        plan: &Plan,
        form: &StatementForm,
        made: impl Iterator<Item = &'i Ingredient> + Clone,
    ) -> Option<Warning> {
        let [first, last] = self.months;
        let reads_month = || plan.requirements.month || made.clone().any(Ingredient::reads_month);
        let is_cut_short = (self.has_states && form.states.counts_over_life())
            || made
                .clone()
                .map(Ingredient::reach)
                .any(|reach| reach.is_none_or(|reach| f64::from(reach) > last - first));
        if !self.knows_opening && (is_cut_short || reads_month()) {
            return Some(Warning::AssumedOpening);
        }
        (is_cut_short && first > 1.0).then_some(Warning::PartialHistory)
    }
}

struct Reading<'a> {
    statements: &'a Statements,
    plan: &'a Plan,
    form: &'a StatementForm,
}

impl Reading<'_> {
    fn at(&self, row: usize, field: usize, error: Error) -> Error {
        error.in_row(self.statements.places[row]).in_column(&self.form.fields[field].header)
    }

    fn explain(&self, error: Error, row: usize) -> Error {
        if error.row.is_some() { error } else { error.in_row(self.statements.places[row]) }
    }

    fn is_given(&self, field: usize) -> bool {
        !self.statements.columns[field].is_empty() || self.statements.constants[field].is_some()
    }

    fn value(&self, field: usize, row: usize) -> f64 {
        self.statements.columns[field].get(row).copied().or(self.statements.constants[field]).unwrap_or(f64::NAN)
    }

    /// Each row's calendar month, if the rows have one.
    fn dates(&self) -> &[f64] {
        let field = if self.statements.clock == Clock::OnBook { self.form.as_of } else { self.form.month };
        &self.statements.columns[field]
    }

    fn calendar(&self, row: usize) -> Option<f64> {
        self.dates().get(row).copied()
    }

    fn clocks_disagree(&self, picks: &[Pick]) -> bool {
        let dates = self.dates();
        let opening = |pick: &Pick| dates[pick.row] - (pick.time - pick.later);
        !dates.is_empty() && picks.windows(2).any(|pair| (opening(&pair[0]) - opening(&pair[1])).abs() > 1.5)
    }

    fn lacks(&self, field: usize, purpose: &str) -> Error {
        let header = quoted(&self.form.fields[field].header);
        Error::invalid(Code::MissingColumn, format!("the statements have no {header}, which gives {purpose}; add it"))
    }

    /// The rows up to `now`, by month. There is at least one.
    fn in_order(&self, now: Option<f64>) -> Result<Vec<Pick>> {
        let form = self.form;
        if self.statements.columns[form.month].is_empty() {
            return Err(self.lacks(form.month, "each one's month"));
        }
        let mut picks = Vec::with_capacity(self.statements.places.len());
        let dates = self.dates();
        for (row, &time) in self.statements.columns[form.month].iter().enumerate() {
            let pick = Pick { row, later: 0.0, time };
            let calendar = dates.get(row).copied();
            if calendar.zip(now).is_some_and(|(month, now)| month > now) {
                continue;
            }
            if !pick.time.is_nan() && !calendar.is_some_and(f64::is_nan) {
                picks.push(pick);
            } else if form.rules.missing == OnFault::Stop {
                let field = if pick.time.is_nan() { form.month } else { form.as_of };
                return Err(self.at(
                    pick.row,
                    field,
                    Error::invalid(Code::MissingValue, "the month is missing; add it, or remove the row"),
                ));
            }
        }
        picks.sort_by(|a, b| a.time.total_cmp(&b.time));
        if let Some(pair) = picks.windows(2).find(|pair| pair[0].time == pair[1].time) {
            let error =
                Error::invalid(Code::DuplicateMonth, "the account has this month twice; keep one row for each month");
            return Err(self.at(pair[1].row, form.month, error));
        }
        let (Some(&first), Some(&last)) = (picks.first(), picks.last()) else {
            return Err(Error::invalid(
                Code::NoRows,
                "the account has no statement in or before the month `as_of`; give one",
            ));
        };
        if last.time - first.time > limits::MONTHS_ON_BOOK {
            let detail = format!("the statements span over {} months; check this one's", limits::MONTHS_ON_BOOK);
            return Err(self.at(first.row, form.month, Error::invalid(Code::InvalidMonth, detail)));
        }
        let after_last = now.zip(self.calendar(last.row)).map_or(0.0, |(now, month)| now - month);
        if form.rules.fill_forward && after_last <= limits::MONTHS_ON_BOOK {
            let times: Vec<f64> = picks.iter().map(|&pick| pick.time).collect();
            return Ok(history::filled_forward(&times, after_last)
                .map(|(index, later)| Pick { row: picks[index].row, later, time: times[index] + later })
                .collect());
        }
        if after_last > 0.0 {
            let detail = format!(
                "the last statement is {after_last} month(s) before `as_of`; give that month's, or leave out `as_of`"
            );
            return Err(self.at(last.row, form.month, Error::invalid(Code::MissingValue, detail)));
        }
        Ok(picks)
    }

    fn drop_latest(&self, picks: &mut Vec<Pick>) -> Result<()> {
        let now = picks.pop().map(|pick| pick.time);
        if picks.last().map(|&pick| pick.time + 1.0) != now {
            return Err(Error::invalid(Code::NoRows, "the account has no statement for the month before"));
        }
        Ok(())
    }

    fn read_standing(&self, picks: &[Pick], history: &History, account: &mut Account) {
        let last = picks.len() - 1;
        account.balance =
            self.form.balance.map(|field| self.value(field, picks[last].row)).filter(|balance| !balance.is_nan());
        let late = history.state.iter().rev().take_while(|state| self.form.is_in_arrears(**state)).count();
        let months = if late == 0 { 0.0 } else { history.month[last] - history.month[last + 1 - late] + 1.0 };
        account.months_in_arrears = Some(months as u32);
        if self.plan.includes(Include::Statements) {
            account
                .statements
                .extend(picks.iter().enumerate().map(|(index, pick)| self.as_json(*pick, index, history)));
        }
    }

    /// A statement's months, its state and the numbers that it gives.
    fn as_json(&self, pick: Pick, index: usize, history: &History) -> serde_json::Value {
        let date =
            self.calendar(pick.row).map(|month| YearMonth((month + pick.later) as i32)).filter(|date| date.0 > 0);
        let state = history.state.get(index).and_then(|state| self.form.state_names.get(*state as usize));
        let own = [
            ("as_of", json!(date.map(|date| date.to_string()))),
            ("month", json!(history.month[index])),
            ("state", json!(state)),
        ];
        let fields = self.form.fields.iter().zip(&self.statements.columns);
        let numbers = fields
            .filter(|(field, _)| matches!(field.content, Content::Number))
            .filter_map(|(field, column)| Some((field.name.as_str(), json!(column.get(pick.row)?))));
        own.into_iter().filter(|(_, value)| !value.is_null()).chain(numbers).collect()
    }

    /// On the statements' own clock, the time at which the account was 0 months on book.
    fn opening(&self, picks: &[Pick], account: &Account) -> Option<f64> {
        let by_month = account.month.map(|month| picks[picks.len() - 1].time - month);
        match self.statements.clock {
            Clock::OnBook => by_month.or(Some(0.0)),
            Clock::Dates => {
                by_month.or(Some(self.value(self.form.opened, picks[0].row)).filter(|opened| !opened.is_nan()))
            }
            Clock::Backwards => by_month,
        }
    }

    /// An earlier row with no state is left out if the fit left such rows out. Today's is always needed.
    fn settle_missing_states(&self, picks: &mut Vec<Pick>) -> Result<()> {
        let has_blanks = |&field: &usize| self.statements.columns[field].iter().any(|value| value.is_nan());
        if !self.form.state_sources.iter().any(has_blanks) {
            return Ok(());
        }
        let missing =
            |pick: &Pick| self.form.state_sources.iter().copied().find(|&field| self.value(field, pick.row).is_nan());
        let checked = if self.form.rules.missing == OnFault::Stop { &picks[..] } else { &picks[picks.len() - 1..] };
        if let Some((pick, field)) = checked.iter().find_map(|pick| Some((pick, missing(pick)?))) {
            return Err(self.at(
                pick.row,
                field,
                Error::invalid(Code::MissingValue, "the value is missing, and the state depends on it; fill it in"),
            ));
        }
        picks.retain(|pick| missing(pick).is_none());
        Ok(())
    }

    /// A fit reads no row after an absorbing state, so here the account stays in it.
    fn read_states(&self, picks: &[Pick], history: &mut History, account: &mut Account) {
        let source = |source: usize, index: usize| self.value(self.form.state_sources[source], picks[index].row);
        self.form.states.read(&history.month, source, &mut history.state);
        if self.form.states.counts_over_life() {
            let payments = || (0..picks.len()).map(|index| source(1, index));
            account.warnings.extend(
                (payments().any(|paid| paid < 0.0) && payments().all(|paid| paid <= 0.0))
                    .then_some(Warning::NegativePayments),
            );
        }
        let is_unlisted = history.state.last().is_some_and(|state| *state as usize >= self.form.state_names.len());
        account
            .warnings
            .extend((is_unlisted && !self.form.rules.seen.states.is_empty()).then_some(Warning::UnknownState));
        let changes = |index: &usize| *index == 0 || history.state[*index] != history.state[index - 1];
        if let Some(end) =
            (0..history.len()).filter(changes).find(|&index| self.form.is_absorbing(history.state[index]))
        {
            let ending = history.state[end];
            account.warnings.extend((history.state.last() != Some(&ending)).then_some(Warning::AfterEnding));
            history.state[end..].fill(ending);
        }
    }

    /// The slots that the statements are to fill, with their fields.
    fn open_slots<'s>(&'s self, account: &'s Account) -> impl Iterator<Item = (usize, usize)> + 's {
        let is_open = |slot: usize| account.values[slot] == Value::Absent && !self.plan.has_calendar_series(slot);
        self.form
            .of_slots
            .iter()
            .enumerate()
            .filter_map(move |(slot, field)| Some((slot, field.filter(|_| is_open(slot))?)))
    }

    /// For each field, whether it is read or made.
    fn choose(&self, has_states: bool, account: &Account) -> Result<Vec<bool>> {
        let form = self.form;
        let is_given = |field: usize| self.is_given(field) || matches!(form.fields[field].content, Content::InState(_));
        let lacking = form.recipe.lacking(is_given);
        let mut wanted = Vec::new();
        for (slot, field) in self.open_slots(account).filter(|(_, field)| *field < lacking.len()) {
            match lacking[field] {
                None => wanted.push(field),
                Some(other) if other != field && self.plan.requires(slot) => {
                    return Err(self.lacks(other, &quoted(&form.fields[field].name)));
                }
                Some(_) => {}
            }
        }
        let mut needed = form.recipe.needed(wanted, is_given)?;
        let mut made =
            form.recipe.ingredients.iter().enumerate().filter(|(field, _)| needed[*field] && !self.is_given(*field));
        let needs_state = account.state.is_none() && self.plan.model().needs_state();
        if let Some(&field) =
            form.state_sources.iter().find(|&&field| !has_states && self.statements.columns[field].is_empty())
            && (needs_state || made.any(|(_, ingredient)| ingredient.reads_state()))
        {
            return Err(self.lacks(field, "the state"));
        }
        needed.extend(
            (needed.len()..form.fields.len())
                .map(|field| matches!(form.fields[field].content, Content::Level(_)) && self.is_given(field)),
        );
        Ok(needed)
    }

    /// Refuses to guess the months on book where the fit knew them, and warns of counts that the rows cut short.
    fn check_coverage(
        &self,
        needed: &[bool],
        knows_opening: bool,
        has_states: bool,
        history: &History,
        account: &mut Account,
    ) -> Result<()> {
        let form = self.form;
        let ingredients = form.recipe.ingredients.iter().enumerate();
        let made =
            ingredients.filter(|(field, _)| needed[*field] && !self.is_given(*field)).map(|(_, ingredient)| ingredient);
        let reads_month = self.plan.requirements.month || made.clone().any(|ingredient| ingredient.reads_month());
        if reads_month && !knows_opening && !form.rules.seen.counts_from_first_row {
            let detail = format!(
                "this model needs the months on book, and nothing says when the account opened; give {}, like 2023-11, with the statements or the applications",
                quoted(&form.fields[form.opened].header)
            );
            return Err(Error::invalid(Code::MissingMonth, detail).at("opened"));
        }
        let months = [history.month[0], history.month[history.len() - 1]];
        account.warnings.extend(Coverage { months, has_states, knows_opening }.warning(self.plan, form, made));
        Ok(())
    }

    fn gather(&self, picks: &[Pick], needed: &[bool], history: &mut History) {
        for (field, column) in history.columns.iter_mut().enumerate().filter(|(field, _)| needed[*field]) {
            let given = &self.statements.columns[field];
            match self.form.fields[field].content {
                Content::InState(state) => column.extend(history.state.iter().map(|own| f64::from(*own == state))),
                _ if !given.is_empty() => column.extend(picks.iter().map(|pick| given[pick.row])),
                _ => self.statements.constants[field].into_iter().for_each(|value| column.resize(picks.len(), value)),
            }
        }
    }

    /// Turns the date of maturity into months on book.
    fn put_maturity_on_book(&self, picks: &[Pick], history: &mut History, account: &Account) -> Result<()> {
        let field = self.form.rules.maturity.as_ref().and_then(|name| self.form.recipe.position(name, None));
        let Some(field) = field.filter(|&field| !history.columns[field].is_empty()) else { return Ok(()) };
        let last = picks[picks.len() - 1];
        let date =
            self.calendar(last.row).map(|month| month + last.later).or(account.as_of.map(|month| month.0.into()));
        let Some(date) = date.filter(|date| *date > 0.0) else {
            return Err(self.lacks(self.form.as_of, "the months to maturity"));
        };
        let opened = date - history.month[history.len() - 1];
        history.columns[field].iter_mut().for_each(|maturity| *maturity -= opened);
        Ok(())
    }

    fn read_inputs(&self, history: &History, account: &mut Account) -> Result<()> {
        let model = self.plan.model();
        let last = history.len() - 1;
        let past = Past::new(history.month[0], history.month[last]);
        let ending = history
            .state
            .last()
            .filter(|state| self.form.is_absorbing(**state))
            .map(|state| &self.form.state_names[*state as usize]);
        for (slot, field) in self.form.of_slots.iter().enumerate() {
            if account.values[slot] != Value::Absent || self.plan.has_calendar_series(slot) {
                continue;
            }
            let row_at = |lag| history.earlier(last, lag);
            let state_at = |lag| {
                let name = row_at(lag)
                    .and_then(|row| history.state.get(row))
                    .map(|state| self.form.state_names.get(*state as usize));
                let level = name.map(|name| {
                    model.inputs.read_level(slot, name.map_or("(a state that the model does not list)", String::as_str))
                });
                Ok(level.transpose()?.flatten().unwrap_or(f64::NAN))
            };
            let outcome = match field.map(|field| (self.statements.constants[field], &history.columns[field])) {
                None => past.read(self.plan, slot, state_at, account),
                Some((_, column)) if column.is_empty() => Ok(()),
                Some((Some(constant), _)) if field.is_some_and(|field| self.statements.columns[field].is_empty()) => {
                    past.read(self.plan, slot, |_| Ok(constant), account)
                }
                Some((_, column)) => {
                    past.read(self.plan, slot, |lag| Ok(row_at(lag).map_or(f64::NAN, |row| column[row])), account)
                }
            };
            let is_lacking = outcome.is_err() || account.values[slot] == Value::Absent;
            if is_lacking
                && ending.is_some_and(|state| model.ignores_in_ending(slot, state))
                && self.plan.requires(slot)
            {
                // A closed account often has blank amounts, which cannot change its answer.
                account.values[slot] = Value::Constant(model.inputs[slot].encode(&model.reference_value(slot).0)?);
                continue;
            }
            outcome?;
            let is_blank = is_lacking && field.is_some_and(|field| !history.columns[field].is_empty());
            if let Some(field) =
                field.filter(|_| is_blank && self.plan.requires(slot) && model.inputs[slot].if_missing.is_none())
            {
                return Err(self.blank(field, history));
            }
        }
        Ok(())
    }

    fn blank(&self, field: usize, history: &History) -> Error {
        let is_blank =
            |other: &usize| self.is_given(*other) && history.columns[*other].last().is_some_and(|value| value.is_nan());
        let sources = (field < self.form.recipe.ingredients.len())
            .then(|| self.form.recipe.needed([field], |other| self.is_given(other)).ok())
            .flatten();
        let source = sources.and_then(|sources| (0..sources.len()).filter(|&other| sources[other]).find(is_blank));
        let cause = if source.is_none() && !self.is_given(field) { ", as when its formula divides by 0" } else { "" };
        let detail = format!(
            "{} has no value{cause}; give one, or fit the model with it under `missing_effect`",
            quoted(&self.form.fields[field].name)
        );
        Error::invalid(Code::MissingInput, detail).in_column(&self.form.fields[source.unwrap_or(field)].header)
    }
}
