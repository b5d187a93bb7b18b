//! An account's `history`: its statements as a list of JSON objects.

use std::borrow::Cow;

use super::statements;
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Place, Result};
use crate::json::{Json, repeated_key};
use crate::limits;
use crate::model::{Model, Warning};
use crate::names::fold;
use crate::score::{Account, Plan};
use crate::statements::{Clock, Content, Form, Given, Indexed};
use crate::table::{Cell, MonthFormat, year_and_month};

type Fields<'j> = [(Cow<'j, str>, Json<'j>)];

/// `beside` are the account's other values: its `opened` and its inputs, which serve where the rows lack them.
pub fn read<'j>(
    plan: &Plan,
    history: &Json,
    beside: impl Iterator<Item = &'j (Cow<'j, str>, Json<'j>)>,
    account: &mut Account,
) -> Result<()> {
    let form = plan.statement_form().at("history")?;
    let now = account.as_of.map(|month| month.0.into());
    let give = |given: &mut Given, account: &mut Account| {
        read_rows(form, history, account.as_of, given).at("history")?;
        read_constants(form, beside, given, account)
    };
    statements::read(plan, form, now, account, give).map_err(in_history)
}

fn in_history(error: Error) -> Error {
    match (error.row, error.column.clone()) {
        (Some(row), Some(column)) => error.without_place().at(column).at(row).at("history"),
        _ if error.pointer.is_some() => error,
        _ => error.without_place().at("history"),
    }
}

/// The same from the book's statements of the account's id, with any `history` laid over them.
pub fn read_from_book<'j>(
    plan: &Plan,
    book: &Indexed,
    history: Option<&Json>,
    beside: impl Iterator<Item = &'j (Cow<'j, str>, Json<'j>)>,
    account: &mut Account,
) -> Result<()> {
    /// Added to the places of the book's rows, to tell them from those of the request.
    const IN_BOOK: u64 = 1 << 48;
    let unknown = || {
        Error::invalid(
            Code::UnknownAccount,
            "the book has no account with this id; ids are text, so write it as the book does",
        )
        .at("id")
    };
    let parcel = book.find(&account.id_text)?.ok_or_else(unknown)?;
    let (records, layout) = (parcel.account(0), book.layout());
    let form = &layout.form;
    let history = history.filter(|rows| **rows != Json::List(vec![]));
    let is_as_the_book = history.is_none() && account.as_of.is_none();
    let filled_until = layout.last_month().filter(|_| is_as_the_book && form.rules.fill_forward);
    let now = account.as_of.map(|month| month.0.into()).or(filled_until);
    let give = |given: &mut Given, account: &mut Account| {
        let in_book = |error: Error| layout.place(error.row.unwrap_or_default(), error).about("in the book");
        records.read_into(given, |_| false).map_err(|mut errors| in_book(errors.swap_remove(0)))?;
        given.places.iter_mut().for_each(|place| *place += IN_BOOK);
        if let Some(history) = history {
            let mut more = Given::default();
            read_rows(form, history, account.as_of, &mut more)
                .and_then(|()| given.overlay(form, &more))
                .at("history")?;
        }
        read_constants(form, beside, given, account)
    };
    statements::read(plan, form, now, account, give).map_err(|error| match error.row {
        Some(row @ IN_BOOK..) => layout.place(row - IN_BOOK, error).about("in the book"),
        _ => in_history(error),
    })?;
    let is_stale =
        is_as_the_book && account.as_of.zip(layout.last_month()).is_some_and(|(own, last)| f64::from(own.0) < last);
    let warning =
        if records.is_behind(layout.last_month()) { Warning::EarlierStatement } else { Warning::NoRecentStatement };
    account.warnings.extend(is_stale.then_some(warning));
    for (text, name) in account.carried.iter_mut().zip(&plan.carry).filter(|(text, _)| text.is_empty()) {
        records.carried(name).clone_into(text);
    }
    Ok(())
}

fn read_constants<'j>(
    form: &Form,
    beside: impl Iterator<Item = &'j (Cow<'j, str>, Json<'j>)>,
    given: &mut Given,
    account: &mut Account,
) -> Result<()> {
    for (name, value) in beside.filter(|(_, value)| !matches!(value, Json::Object(_) | Json::Null)) {
        // A derived input that the caller sends is used as it is, and others are still made from the rows.
        let is_derived =
            |field: usize| form.recipe.ingredients.get(field).is_some_and(|ingredient| ingredient.can_be_made());
        for &field in form
            .fields_named(name)
            .iter()
            .filter(|&&field| !is_derived(field) && field != form.as_of && field != form.month)
        {
            given.constants[field] = Some(read_value(form, field, value).at(name)?);
            account.unused.retain(|unused| unused != name);
        }
    }
    Ok(())
}

/// Takes the segment from the latest statement up to the account's month that has it, and says whether one did.
pub fn read_segment(model: &Model, name: &str, history: &Json, account: &mut Account) -> bool {
    let (Json::List(rows), Ok(form)) = (history, model.statement_form()) else { return false };
    let candidate = |row: &Json| {
        let Json::Object(row) = row else { return None };
        let mut keys = Keys::default();
        keys.match_to(form, row).ok()?;
        let (month, is_date) = keys.month(row, form).ok()??;
        let (_, value) = row.iter().find(|(key, _)| key == name || key == form.rules.header(name))?;
        let is_later = is_date && account.as_of.is_some_and(|now| month > now.0.into());
        (!is_later).then(|| (month, model.spelling(name, &as_text(value)).to_owned()))
    };
    let latest = rows.iter().filter_map(candidate).max_by(|a, b| a.0.total_cmp(&b.0));
    latest.map(|(_, segment)| account.segment = segment).is_some()
}

fn read_rows(form: &Form, history: &Json, as_of: Option<YearMonth>, given: &mut Given) -> Result<()> {
    let not_rows = || Error::invalid(Code::WrongType, "give the statements as a list of objects, one for each month");
    let Json::List(rows) = history else { return Err(not_rows()) };
    if rows.is_empty() {
        return Err(not_rows());
    }
    if rows.len() > limits::STATEMENTS {
        return Err(Error::too_large(format!("an account has at most {} statements", limits::STATEMENTS)));
    }
    given.clear(form, Clock::OnBook);
    let mut keys = Keys::default();
    let mut dated_rows = 0;
    for (index, row) in rows.iter().enumerate() {
        let Json::Object(row) = row else { return Err(not_rows().at(index)) };
        keys.match_to(form, row).at(index)?;
        let is_later = |field| {
            keys.value(row, field)
                .and_then(|value| read_date(value).ok()?)
                .zip(as_of)
                .is_some_and(|(month, now)| month > now)
        };
        let month = keys.month(row, form).at(index)?;
        if is_later(form.as_of)
            || month.zip(as_of).is_some_and(|((month, is_date), now)| is_date && month > now.0.into())
        {
            continue;
        }
        for &(field, position) in &keys.sources {
            let (key, value) = &row[position];
            let value = match month {
                _ if field != form.month => read_value(form, field, value).at(key).at(index)?,
                Some((month, _)) => month,
                None => f64::NAN,
            };
            given.columns[field].resize(given.places.len(), f64::NAN);
            given.columns[field].push(value);
        }
        dated_rows += usize::from(month.is_some_and(|(_, is_date)| is_date));
        given.places.push(index as u64);
    }
    if given.places.is_empty() {
        return Err(Error::invalid(
            Code::NoRows,
            "every statement is after `as_of`; give one of that month, or leave out `as_of`",
        ));
    }
    let count = given.places.len();
    given.columns.iter_mut().filter(|column| !column.is_empty()).for_each(|column| column.resize(count, f64::NAN));
    let months = || given.columns[form.month].iter().filter(|month| !month.is_nan());
    given.clock = match dated_rows {
        0 if months().all(|month| *month <= 0.0)
            && (form.rules.seen.counts_backwards || months().any(|month| *month < 0.0)) =>
        {
            Clock::Backwards
        }
        0 => Clock::OnBook,
        dated if dated == months().count() => Clock::Dates,
        _ => {
            return Err(Error::invalid(
                Code::NotAMonth,
                "some statements have a date and others a number as their month; use one kind",
            ));
        }
    };
    Ok(())
}

/// Which key of a row fills which field. Most rows have the keys of the one before.
#[derive(Default)]
struct Keys<'j> {
    matched: &'j Fields<'j>,
    /// (field, position in the row).
    sources: Vec<(usize, usize)>,
    year: Option<usize>,
}

impl<'j> Keys<'j> {
    fn match_to(&mut self, form: &Form, row: &'j Fields<'j>) -> Result<()> {
        if row.iter().map(|field| &field.0).eq(self.matched.iter().map(|field| &field.0)) {
            return Ok(());
        }
        self.matched = row;
        self.sources.clear();
        self.year = form
            .rules
            .columns
            .get("year")
            .and_then(|year| row.iter().position(|(key, _)| fold(key) == fold(year) || key == "year"));
        for (position, (key, _)) in row.iter().enumerate() {
            for &field in form.fields_named(key) {
                let is_header = |position: usize| fold(&row[position].0) == fold(&form.fields[field].header);
                match self.sources.iter_mut().find(|source| source.0 == field) {
                    None => self.sources.push((field, position)),
                    Some(source) if is_header(source.1) == is_header(position) => return Err(repeated_key(key)),
                    Some(source) if is_header(position) => source.1 = position,
                    Some(_) => {}
                }
            }
        }
        Ok(())
    }

    fn value(&self, row: &'j Fields<'j>, field: usize) -> Option<&'j Json<'j>> {
        self.sources.iter().find(|source| source.0 == field).map(|source| &row[source.1].1)
    }

    /// The row's month, and whether it is a date.
    fn month(&self, row: &'j Fields<'j>, form: &Form) -> Result<Option<(f64, bool)>> {
        let Some(value) = self.value(row, form.month) else { return Ok(None) };
        let with_year =
            self.year.map(|year| Json::Text(year_and_month(&as_text(&row[year].1), &as_text(value)).into()));
        match with_year.as_ref().unwrap_or(value) {
            value if value.number().is_some_and(|number| number.abs() <= limits::MONTHS_ON_BOOK) => {
                Ok(value.number().map(|month| (month, false)))
            }
            value => Ok(read_date(value).at(&form.fields[form.month].header)?.map(|month| (month.0.into(), true))),
        }
    }
}

fn as_text<'v>(value: &'v Json) -> Cow<'v, str> {
    match value {
        Json::Text(text) => text.trim().into(),
        Json::Null => "".into(),
        Json::Bool(flag) => flag.to_string().into(),
        other => other.number().map_or(other.type_name().into(), |number| number.to_string().into()),
    }
}

fn read_date(value: &Json) -> Result<Option<YearMonth>> {
    MonthFormat::default().read(Cell { text: &as_text(value), is_typed: false })
}

fn read_value(form: &Form, field: usize, value: &Json) -> Result<f64> {
    let wrong = |wanted: &str| Error::invalid(Code::WrongType, format!("this is {}; give {wanted}", value.type_name()));
    match (&form.fields[field].content, value) {
        (_, Json::Null) => Ok(f64::NAN),
        (_, Json::List(_) | Json::Object(_)) => Err(wrong("one value")),
        (Content::Number, Json::Bool(flag)) => Ok(f64::from(*flag)),
        (Content::Number, _) => value.number().ok_or_else(|| wrong("a number, without quotes")),
        (Content::Day, _) => Ok(MonthFormat::default().read_day(&as_text(value))),
        (Content::Month | Content::Date, _) => Ok(read_date(value)?.map_or(f64::NAN, |month| month.0.into())),
        _ => form.read_text(field, &as_text(value)),
    }
}
