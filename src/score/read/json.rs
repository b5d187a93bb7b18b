//! Accounts from JSON: one alone, a list, or a line each.

use std::borrow::Cow;

use serde_json::value::RawValue;

use super::json_history;
use super::{Accounts, Reader};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Place, Result, choices, quoted};
use crate::json::{Json, repeated_key};
use crate::model::Model;
use crate::names::read_id;
use crate::score::Plan;
use crate::score::{Account, Id, Value};
use crate::table::{RowSource, Rows};
use crate::terms::read_series;

const FIELDS: [&str; 7] = ["id", "state", "month", "as_of", "inputs", "opened", "history"];

#[derive(Clone, Debug, Default)]
pub struct Style {
    /// Inputs may stand beside `id`, as data frames write them, if there is no `inputs` object.
    pub may_be_flat: bool,
    /// The input, or `state`, that names the account's segment.
    pub segment: Option<String>,
}

/// One JSON account a row.
struct JsonRows {
    rows: Rows,
    style: Style,
    /// The rows are the elements of a request's `accounts`, rather than the lines of a file.
    is_list: bool,
}

impl Reader for JsonRows {
    fn len(&self) -> usize {
        self.rows.len()
    }

    fn read(&self, plan: &Plan, index: usize, account: &mut Account) -> Result<()> {
        read(plan, &Json::parse(self.rows.cell(index, 0).text)?, &self.style, account)
    }

    fn row_number(&self, index: usize) -> u64 {
        self.rows.number(index)
    }

    fn locate(&self, _: &Model, index: usize, error: Error) -> Error {
        let number = self.row_number(index);
        if self.is_list { error.at(number).at("accounts") } else { error.in_row(number) }
    }
}

fn from_rows(mut source: Box<dyn RowSource>, segment: Option<&str>, is_list: bool) -> Accounts {
    let style = Style { may_be_flat: !is_list, segment: segment.map(Into::into) };
    Accounts::new(segment, move || Ok(source.next_rows()?.map(|rows| JsonRows { rows, style: style.clone(), is_list })))
}

pub fn from_lines(lines: Box<dyn RowSource>, segment: Option<&str>) -> Accounts {
    from_rows(lines, segment, false).watching_ids(|number| format!("line {number}"))
}

pub fn from_list(accounts: &[&RawValue], segment: Option<&str>) -> Accounts {
    let mut batches: Vec<Rows> = Vec::new();
    let mut rows = Rows::default();
    for (index, account) in (0..).zip(accounts) {
        rows.push_cell(account.get(), false);
        rows.end_row(index);
        if rows.is_full() {
            batches.push(std::mem::take(&mut rows));
        }
    }
    batches.push(rows);
    from_rows(Box::new(batches.into_iter()), segment, true).watching_ids(|index| format!("/accounts/{index}"))
}

pub fn read(plan: &Plan, json: &Json, style: &Style, account: &mut Account) -> Result<()> {
    let model = plan.model();
    let wrong = |found: &Json, wanted: &str| {
        Error::invalid(Code::WrongType, format!("this is {}; give {wanted}", found.type_name()))
    };
    let Json::Object(fields) = json else {
        return Err(wrong(json, "an account: an object with `id`, `state` and `inputs`"));
    };
    // The id comes first, so that any error can carry it.
    match fields.iter().find(|field| field.0 == "id").map(|field| &field.1) {
        None | Some(Json::Null) => {}
        Some(Json::Text(text)) => account.set_id(read_id(text).map(|_| Id::Text(text)).at("id")?),
        Some(Json::Integer(number)) if i64::try_from(*number).is_ok() => account.set_id(Id::Integer(*number as i64)),
        Some(other) => return Err(wrong(other, "the id as text")).at("id"),
    }
    account.carried.extend(plan.carry.iter().map(|name| carried(fields, name)));
    let is_flat = style.may_be_flat && fields.iter().all(|field| field.0 != "inputs");
    let history = fields.iter().find(|(key, value)| {
        key == "history" && (matches!(value, Json::List(_)) || (!is_flat && *value != Json::Null))
    });
    let mut seen = [false; FIELDS.len()];
    let mut has_segment = false;
    let mut read_input = |name: &Cow<str>, value: &Json, account: &mut Account| {
        let is_segment = style.segment.as_deref() == Some(name);
        if is_segment {
            has_segment = true;
            account.segment = match value {
                Json::Text(text) => model.spelling(name, text).to_owned(),
                Json::Null => String::new(),
                Json::Bool(flag) => flag.to_string(),
                other => other.number().ok_or_else(|| wrong(other, "the segment as text")).at(name)?.to_string(),
            };
        }
        let is_balance = plan.reads_standing && name == "balance";
        if is_balance {
            account.balance = value.number();
        }
        let slots = model.inputs.slots(name);
        if slots.is_empty() && !is_segment && !is_balance && !plan.carry.iter().any(|carried| carried == name) {
            account.unused.push(name.to_string());
        }
        slots.iter().try_for_each(|&slot| read_value(model, slot, value, account))
    };
    for (key, value) in fields {
        // In a flat line with no statements, `opened` and `history` are inputs like any other.
        let known = if is_flat && history.is_none() { &FIELDS[..5] } else { &FIELDS };
        let Some(field) = known.iter().position(|field| field == key) else {
            if is_flat {
                read_input(key, value, account)?;
                continue;
            }
            let cure =
                if model.inputs.slots(key).is_empty() { choices(key, FIELDS) } else { "move it into `inputs`".into() };
            return Err(
                Error::invalid(Code::UnknownField, format!("an account has no field {}; {cure}", quoted(key))).at(key)
            );
        };
        if std::mem::replace(&mut seen[field], true) {
            return Err(repeated_key(key));
        }
        match (FIELDS[field], value) {
            ("id" | "opened" | "history", _) | (_, Json::Null) => {}
            ("state", Json::Text(name)) => account.set_state(model, name).at("state")?,
            ("state", Json::Integer(code)) => account.set_state(model, &code.to_string()).at("state")?,
            ("state", _) => return Err(wrong(value, "the name of a state")).at("state"),
            ("month", _) => {
                account.month =
                    Some(value.number().ok_or_else(|| wrong(value, "the months on book, as a number")).at("month")?)
            }
            ("as_of", _) => {
                let month = if let Json::Text(text) = value { YearMonth::parse(text) } else { None };
                account.as_of = Some(month.ok_or_else(|| {
                    Error::invalid(Code::NotAMonth, "write `as_of` as YYYY-MM, like \"2026-03\"").at("as_of")
                })?);
            }
            (_, Json::Object(inputs)) => {
                inputs.iter().try_for_each(|(name, value)| read_input(name, value, account)).at("inputs")?
            }
            _ => return Err(wrong(value, "an object with a value for each input")).at("inputs"),
        }
    }
    let field = |name: &str| fields.iter().find(|field| field.0 == name && field.1 != Json::Null);
    let inputs = match field("inputs") {
        Some((_, Json::Object(inputs))) => &inputs[..],
        _ => &[],
    };
    let beside = inputs.iter().chain(fields.iter().filter(|field| !FIELDS.contains(&&*field.0))).chain(field("opened"));
    match (history, field("opened")) {
        _ if let Some(book) = &plan.book => {
            json_history::read_from_book(plan, book, history.map(|(_, rows)| rows), beside, account)?;
            let name = style.segment.as_deref().filter(|_| !has_segment);
            if let Some((name, level)) =
                name.and_then(|name| Some((name, book.layout().level_now(name, &account.timeline)?)))
            {
                account.segment = model.spelling(name, level).to_owned();
                has_segment = true;
            }
        }
        (Some((_, rows)), _) => {
            json_history::read(plan, rows, beside, account)?;
            if let Some(name) = style.segment.as_deref().filter(|name| !has_segment && *name != "state") {
                has_segment = json_history::read_segment(model, name, rows, account);
            }
        }
        (None, Some(_)) if !is_flat => {
            return Err(Error::invalid(
                Code::InvalidField,
                "`opened` serves only with `history`; give `month`, the months on book, instead",
            )
            .at("opened"));
        }
        _ => {}
    }
    if style.segment.as_deref() == Some("state") {
        account.segment = account.state_name(model).unwrap_or_default().to_owned();
    }
    // A model may read the state as an input too. A series under `inputs` then wins.
    if let Some((_, state)) = fields.iter().find(|field| field.0 == "state") {
        for &slot in model.inputs.slots("state") {
            if account.values[slot] == Value::Absent {
                read_value(model, slot, state, account)?;
            }
        }
    }
    match style.segment.as_deref() {
        Some(name) if name != "state" && !has_segment => Err(Error::invalid(
            Code::MissingInput,
            format!("the segment {} is missing; give it among the inputs", quoted(name)),
        )
        .at(name)
        .at("inputs")),
        _ => Ok(()),
    }
}

/// A field of the account or of its `inputs`, as text. What is not there, or is no single value, is empty.
fn carried(fields: &[(Cow<str>, Json)], name: &str) -> String {
    let text = |(key, value): &(Cow<str>, Json)| match value {
        Json::Object(inputs) if key == "inputs" => Some(carried(inputs, name)).filter(|text| !text.is_empty()),
        _ if key != name => None,
        Json::Text(text) => Some(text.to_string()),
        Json::Bool(flag) => Some(flag.to_string()),
        Json::Integer(number) => Some(number.to_string()),
        other => other.number().map(|number| number.to_string()),
    };
    fields.iter().find_map(text).unwrap_or_default()
}

fn read_value(model: &Model, slot: usize, value: &Json, account: &mut Account) -> Result<()> {
    let input = &model.inputs[slot];
    if account.values[slot] != Value::Absent {
        return Err(repeated_key(&input.name));
    }
    account.values[slot] = match value {
        Json::Object(series) => {
            let start = account.points.len();
            let read_point = |value: &Json| match input.if_missing {
                Some(_) => Ok(model.inputs.read_json(slot, value)?.unwrap_or(f64::NAN)),
                None => model.inputs.require_json(slot, value),
            };
            let keys = read_series(series, read_point, &mut account.points).at(&input.name)?;
            Value::Series(keys, start..account.points.len())
        }
        _ => model.inputs.read_json(slot, value).at(&input.name)?.map_or(Value::Absent, Value::Constant),
    };
    Ok(())
}
