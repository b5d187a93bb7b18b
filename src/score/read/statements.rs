//! An account's state, month and inputs, from the timeline of its statements.

use serde_json::json;

use super::past::Past;
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, quoted};
use crate::history::{History, Ingredient};
use crate::model::Warning;
use crate::score::{Account, Include, Plan, Value};
use crate::statements::{Content, Cut, Form, Given, Timeline};

/// Fills in all that the account does not give itself, from the rows that `give` provides. They end at the calendar month
/// `now`, if there is one. An error names a row by its place, and a column by its header.
pub fn read(
    plan: &Plan,
    form: &Form,
    now: Option<f64>,
    account: &mut Account,
    give: impl FnOnce(&mut Given, &mut Account) -> Result<()>,
) -> Result<()> {
    let mut timeline = std::mem::take(&mut account.timeline);
    let outcome = give(&mut timeline.given, account).and_then(|()| {
        // Months that are counted back have no place in the caller's calendar.
        let now = now.filter(|now| *now <= 0.0 || !timeline.given.is_counted_back(form));
        let cut = Cut {
            now,
            is_current: true,
            month_on_book: account.month,
            is_month_before: plan.is_month_before,
            keeps_days: false,
        };
        timeline.arrange(form, cut).map_err(|mut errors| errors.swap_remove(0))?;
        while timeline.restart_after_cure(form) {}
        if plan.is_at_opening {
            account.months_rewound = timeline.keep_first(form) as i32;
            account.go_back(account.months_rewound);
        }
        Reading { timeline: &mut timeline, plan, form }.complete(account)
    });
    account.timeline = timeline;
    outcome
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
    pub fn warnings<'i>(
        &self,
        plan: &Plan,
        form: &Form,
        made: impl Iterator<Item = &'i Ingredient> + Clone,
    ) -> [Option<Warning>; 2] {
        const FEWEST_MONTHS: f64 = 3.0;
        let [first, last] = self.months;
        let reads_month = || plan.requirements.month || made.clone().any(Ingredient::reads_month);
        let is_cut_short = (self.has_states && form.states.counts_over_life())
            || made
                .clone()
                .map(Ingredient::reach)
                .any(|reach| reach.is_none_or(|reach| f64::from(reach) > last - first));
        if !self.knows_opening && (is_cut_short || reads_month()) {
            return [Some(Warning::AssumedOpening), None];
        }
        let is_short = is_cut_short && first > FEWEST_MONTHS && last - first + 1.0 < FEWEST_MONTHS;
        [(is_cut_short && first > 1.0).then_some(Warning::PartialHistory), is_short.then_some(Warning::ShortHistory)]
    }
}

struct Reading<'a> {
    timeline: &'a mut Timeline,
    plan: &'a Plan,
    form: &'a Form,
}

impl Reading<'_> {
    fn complete(&mut self, account: &mut Account) -> Result<()> {
        let (plan, form) = (self.plan, self.form);
        if plan.is_month_before {
            account.go_back(1);
        }
        account.warnings.extend(self.timeline.first_out_of_step(form).map(|_| Warning::MonthsDisagree));
        self.warn_of_negative_payments(account);
        if self.timeline.has_states {
            self.warn_of_unlisted_state(account);
            self.hold_ending(account);
        }
        if plan.reads_standing {
            // First, so that an account which then fails can still be listed.
            self.read_standing(account);
        }
        let last = self.timeline.len() - 1;
        if let Some(name) = self.state_name(last).filter(|_| account.state.is_none()) {
            account.set_state(plan.model(), name)?;
        }
        let needed = self.choose(account)?;
        self.check_coverage(&needed, account)?;
        let as_of = account.as_of.map(|month| month.0.into());
        self.timeline.fill(form, &needed, as_of, |field| !plan.lagged_fields.contains(&field))?;

        let history = &self.timeline.history;
        account.month = account.month.or(Some(history.month[last]));
        account.as_of = self.date(last).or(account.as_of);
        let in_latest =
            |error: Error| if error.row.is_some() { error } else { error.in_row(self.timeline.place(last)) };
        self.read_inputs(account).map_err(in_latest)?;
        if account.warnings.iter().any(|warning| matches!(warning, Warning::HistoryGap(_))) {
            account.warnings.retain(|warning| *warning != Warning::SkippedMonth);
        }
        Ok(())
    }

    fn is_given(&self, field: usize) -> bool {
        self.timeline.given.has(field)
    }

    fn date(&self, statement: usize) -> Option<YearMonth> {
        self.timeline.calendar(self.form, statement).map(|month| YearMonth(month as i32)).filter(|date| date.0 > 0)
    }

    fn state_name(&self, statement: usize) -> Option<&String> {
        self.form.state_names.get(*self.timeline.history.state.get(statement)? as usize)
    }

    fn read_standing(&self, account: &mut Account) {
        let history = &self.timeline.history;
        let last = history.len() - 1;
        account.balance =
            self.form.balance.map(|field| self.timeline.value(field, last)).filter(|balance| !balance.is_nan());
        let is_late =
            |statement: &usize| history.state.get(*statement).is_some_and(|state| self.form.is_in_arrears(*state));
        let is_unbroken =
            |statement: &usize| history.month[last] - history.month[*statement] <= (last - statement) as f64;
        let late = (0..=last).rev().take_while(|statement| is_late(statement) && is_unbroken(statement));
        account.months_in_arrears = Some(late.count() as u32);
        if self.plan.includes(Include::Statements) {
            account.statements.extend((0..=last).map(|statement| self.as_json(statement)));
        }
    }

    /// A statement's months, its state and the numbers that it gives.
    fn as_json(&self, statement: usize) -> serde_json::Value {
        let timeline = &*self.timeline;
        let own = [
            ("as_of", json!(self.date(statement).map(|date| date.to_string()))),
            ("month", json!(timeline.history.month[statement])),
            ("state", json!(self.state_name(statement))),
        ];
        let numbers = self
            .form
            .fields
            .iter()
            .enumerate()
            .filter(|(index, field)| {
                matches!(field.content, Content::Number) && !timeline.given.columns[*index].is_empty()
            })
            .map(|(index, field)| (field.name.as_str(), json!(timeline.value(index, statement))));
        own.into_iter().filter(|(_, value)| !value.is_null()).chain(numbers).collect()
    }

    /// One refund among payments is no sign of a ledger's convention.
    fn warn_of_negative_payments(&self, account: &mut Account) {
        let Some(field) = self.form.payment else { return };
        let signs = (0..self.timeline.len()).map(|statement| self.timeline.value(field, statement));
        let balance_of_signs: i32 = signs.map(|paid| i32::from(paid < 0.0) - i32::from(paid > 0.0)).sum();
        account.warnings.extend((balance_of_signs > 0).then_some(Warning::NegativePayments));
    }

    fn warn_of_unlisted_state(&self, account: &mut Account) {
        let timeline = &*self.timeline;
        let is_unlisted = self.state_name(timeline.len() - 1).is_none() && !self.form.rules.seen.states.is_empty();
        account.warnings.extend(is_unlisted.then_some(Warning::UnknownState));
    }

    /// A fit reads no row after an absorbing state, so here the account stays in it.
    fn hold_ending(&mut self, account: &mut Account) {
        let Some(end) = self.timeline.ending else { return };
        let History { month, state: states, .. } = &mut self.timeline.history;
        let ending = states[end];
        account.months_in_default = self.form.is_default(ending).then(|| (month[month.len() - 1] - month[end]) as u32);
        account.warnings.extend((states.last() != Some(&ending)).then_some(Warning::AfterEnding));
        states[end..].fill(ending);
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
    fn choose(&self, account: &Account) -> Result<Vec<bool>> {
        let form = self.form;
        let is_given = |field: usize| self.is_given(field) || matches!(form.fields[field].content, Content::InState(_));
        let lacking = form.recipe.lacking(is_given);
        let mut wanted = Vec::new();
        for (slot, field) in self.open_slots(account).filter(|(_, field)| *field < lacking.len()) {
            match lacking[field] {
                None => wanted.push(field),
                Some(other) if other != field && self.plan.requires(slot) => {
                    return Err(form.lacks(other, &quoted(&form.fields[field].name)));
                }
                Some(_) => {}
            }
        }
        let mut needed = form.recipe.needed(wanted, is_given)?;
        let mut made =
            form.recipe.ingredients.iter().enumerate().filter(|(field, _)| needed[*field] && !self.is_given(*field));
        let needs_state = account.state.is_none() && self.plan.model().needs_state();
        if let Some(&field) =
            form.state_sources.iter().find(|&&field| !self.timeline.has_states && !self.is_given(field))
            && (needs_state || made.any(|(_, ingredient)| ingredient.reads_state()))
        {
            return Err(form.lacks(field, "the state"));
        }
        needed.extend(
            (needed.len()..form.fields.len())
                .map(|field| matches!(form.fields[field].content, Content::Level(_)) && self.is_given(field)),
        );
        Ok(needed)
    }

    /// Refuses to guess the months on book where the fit knew them, and warns of counts that the rows cut short.
    fn check_coverage(&self, needed: &[bool], account: &mut Account) -> Result<()> {
        let Timeline { knows_opening, has_states, ref history, .. } = *self.timeline;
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
        account.warnings.extend(
            Coverage { months, has_states, knows_opening }
                .warnings(self.plan, form, made.clone())
                .into_iter()
                .flatten(),
        );
        // A count over the account's whole life is hardly moved by a gap of long ago.
        let reach = made.map(|ingredient| ingredient.reach().unwrap_or(12)).max().unwrap_or(0);
        let reach = if has_states && form.states.counts_over_life() { reach.max(12) } else { reach };
        let recent = &history.month[history.first_within(history.len() - 1, reach).saturating_sub(1)..];
        let is_skipped = |pair: &[f64]| pair[1] - pair[0] > 1.0 && pair[1] - 1.0 >= months[1] - f64::from(reach);
        account.warnings.extend(recent.windows(2).any(is_skipped).then_some(Warning::SkippedMonth));
        Ok(())
    }

    fn read_inputs(&self, account: &mut Account) -> Result<()> {
        let Timeline { given, history, .. } = &*self.timeline;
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
            let outcome = match field.map(|field| (given.constants[field], &history.columns[field])) {
                None => past.read(self.plan, slot, state_at, account),
                Some((_, column)) if column.is_empty() => Ok(()),
                Some((Some(constant), _)) if field.is_some_and(|field| given.columns[field].is_empty()) => {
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
                return Err(self.blank(field));
            }
        }
        Ok(())
    }

    fn blank(&self, field: usize) -> Error {
        let history = &self.timeline.history;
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
