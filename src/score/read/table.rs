//! An account from a row of a table. `x@-3` and `x@2026-01` are columns of the history of `x`.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Accounts, Reader, missing_input, refuse_total};
use crate::error::{Code, Error, Result, quoted};
use crate::model::{Model, Warning};
use crate::names::{are_near, fold, read_id};
use crate::score::{Account, Id, Plan, Value};
use crate::table::{self, MonthFormat, NumberFormat, Rows, Table};
use crate::table::{Notices, RowSource};
use crate::terms::{InputType, Keys};

struct Columns {
    header: Vec<String>,
    width: Option<usize>,
    origins: table::Origins,
    id: Option<usize>,
    /// With its name as the model or the caller spells it.
    segment: Option<(usize, String)>,
    carried: Vec<usize>,
    state: Option<usize>,
    month: Option<usize>,
    /// Where it is read for its own sake.
    balance: Option<usize>,
    as_of: Option<(usize, MonthFormat)>,
    /// For each slot.
    inputs: Vec<InputColumns>,
    /// For each column that holds numbers.
    formats: Vec<Option<NumberFormat>>,
}

struct InputColumns {
    /// The column with the input's own name: a constant, or the value now if there is a history.
    plain: Option<usize>,
    keys: Keys,
    /// (key, column), in key order.
    history: Vec<(i32, usize)>,
}

struct TableRows {
    columns: Arc<Columns>,
    rows: Rows,
}

impl Reader for TableRows {
    fn len(&self) -> usize {
        self.rows.len()
    }

    fn read(&self, plan: &Plan, index: usize, account: &mut Account) -> Result<()> {
        self.columns.read(plan.model(), &self.rows, index, account)
    }

    fn row_number(&self, index: usize) -> u64 {
        self.rows.number(index)
    }

    fn locate(&self, model: &Model, index: usize, error: Error) -> Error {
        self.columns.locate(model, error, self.row_number(index))
    }
}

/// Whether the table has all that one row an account needs.
pub fn holds_accounts(plan: &Plan, table: &Table) -> Result<()> {
    let columns = Columns::new(plan, table, None)?;
    match columns.month.filter(|&column| table.holds_dates(column)) {
        Some(column) => {
            Err(Error::invalid(Code::InvalidMonth, "this holds dates, not months on book")
                .in_column(&table.header[column]))
        }
        None => Ok(()),
    }
}

pub fn accounts(plan: &Plan, mut table: Table, segment: Option<&str>, notices: &Notices) -> Result<Accounts> {
    let columns = Arc::new(Columns::new(plan, &table, segment)?);
    if columns.id.is_none() {
        notices.add("the file has no `id` column, so results can be told apart only by their order".into());
    }
    columns.point_out_near_misses(plan, notices);
    for (input, own) in plan.model().inputs.iter().zip(&columns.inputs) {
        own.plain.into_iter().for_each(|column| table.check_sign(&input.name, column, notices));
    }
    let origins = table.origins.clone();
    let notices = notices.clone();
    let next = move || {
        let rows = table.next_rows()?;
        rows.iter().for_each(|rows| columns.point_out_blank_ids(rows, &notices));
        Ok(rows.map(|rows| TableRows { columns: columns.clone(), rows }))
    };
    Ok(Accounts::new(segment, next).watching_ids(move |row| origins.describe(row)))
}

impl Columns {
    /// Refuses a file that lacks a column which every row would need.
    fn new(plan: &Plan, table: &Table, segment: Option<&str>) -> Result<Self> {
        let model = plan.model();
        let state = if model.states().is_some() { Some(table.require("state")?) } else { table.find("state")? };
        let mut dated: HashMap<String, Vec<(usize, &str, &str)>> = HashMap::new();
        for (column, (name, key)) in
            table.header.iter().enumerate().filter_map(|(column, header)| Some((column, header.rsplit_once('@')?)))
        {
            dated.entry(fold(name)).or_default().push((column, name.trim(), key.trim()));
        }
        let mut inputs = Vec::new();
        for (slot, input) in model.inputs.iter().enumerate() {
            let columns =
                InputColumns::find(model, slot, table, dated.get(&fold(&input.name)).map_or(&[], Vec::as_slice))?;
            if columns.all().next().is_none() && plan.requires(slot) {
                return Err(missing_input(model, table, &input.name, &input.name, None));
            }
            inputs.push(columns);
        }
        let month = plan.requirements.month.then(|| table.require("month")).transpose()?;
        let own_dates = inputs.iter().any(|columns| columns.keys == Keys::Calendar);
        let as_of = table
            .find("as_of")?
            .filter(|_| own_dates || plan.requirements.calendar || plan.has_calendar_scenario() || plan.is_stamped);
        let numbers = inputs.iter().zip(model.inputs.iter()).filter(|(_, input)| input.kind == InputType::Number);
        let balance =
            if plan.reads_standing && model.inputs.slots("balance").is_empty() { table.find("balance")? } else { None };
        let numeric: Vec<usize> = numbers.flat_map(|(columns, _)| columns.all()).chain(month).chain(balance).collect();
        let mut formats = vec![None; table.header.len()];
        numeric.iter().zip(table.number_formats(&numeric)).for_each(|(&column, format)| formats[column] = Some(format));
        let segment = segment.map(|name| table.require(name)).transpose()?.map(|column| {
            let input = inputs
                .iter()
                .position(|input| input.plain == Some(column))
                .map(|slot| model.inputs[slot].name.as_str());
            (column, if state == Some(column) { "state" } else { input.unwrap_or_default() }.to_owned())
        });
        Ok(Self {
            header: table.header.clone(),
            width: table.width(),
            origins: table.origins.clone(),
            id: table.find("id")?,
            carried: plan.carry.iter().map(|name| table.require(name)).collect::<Result<_>>()?,
            segment,
            as_of: as_of.map(|column| (column, table.month_format(column))),
            state,
            month,
            balance,
            inputs,
            formats,
        })
    }

    /// Columns that nothing reads, although they look meant for an input or its history.
    fn point_out_near_misses(&self, plan: &Plan, notices: &Notices) {
        let model = plan.model();
        let is_read = |column: &usize| self.inputs.iter().any(|own| own.all().any(|read| read == *column));
        for header in (0..self.header.len()).filter(|column| !is_read(column)).map(|column| &self.header[column]) {
            let stem = header.split('@').next().unwrap_or(header);
            for (slot, (input, own)) in model.inputs.iter().zip(&self.inputs).enumerate() {
                let name = &input.name;
                let has_lags = plan.requirements.windows[slot].is_some_and(|window| window.first < 0);
                if are_near(stem, name)
                    && (own.plain.is_none() || stem != header)
                    && model.inputs.slots(stem).is_empty()
                {
                    notices.doubt(format!(
                        "the column {} is ignored; if it is meant for {}, correct its name",
                        quoted(header),
                        quoted(name)
                    ));
                } else if has_lags && own.history.is_empty() && looks_like_history(header, name) {
                    notices.doubt(format!(
                        "the column {} is ignored; if it is a past month of {}, name it like {name}@-3",
                        quoted(header),
                        quoted(name)
                    ));
                }
            }
            if self.state.is_none()
                && !model.event_states().is_empty()
                && (are_near(header, "state") || fold(header) == "status")
            {
                notices.doubt(format!("the column {} is ignored, so no account is taken to be in default; if it is the state, name it `state`", quoted(header)));
            }
        }
    }

    /// A row of sums often has no label.
    fn point_out_blank_ids(&self, rows: &Rows, notices: &Notices) {
        let (Some(column), Some(last)) = (self.id, rows.len().checked_sub(1)) else { return };
        if rows.cell(last, column).text.is_empty() && !rows.cell(0, column).text.is_empty() {
            notices.doubt("a row without an id follows those that have one, and is scored as an account; if it is a total, remove it".into());
        }
    }

    fn read(&self, model: &Model, rows: &Rows, row: usize, account: &mut Account) -> Result<()> {
        let in_column = |column: usize| move |error: Error| error.in_column(&self.header[column]);
        if let Some(column) = self.id {
            account.set_id(Id::Text(read_id(rows.cell(row, column).text).map_err(in_column(column))?));
        }
        refuse_total(&account.id_text)?;
        rows.check(row, self.width)?;
        account.carried.extend(self.carried.iter().map(|&column| rows.cell(row, column).text.to_owned()));
        if let Some(column) = self.state {
            account.set_state(model, rows.cell(row, column).text).map_err(in_column(column))?;
        }
        if let Some(column) = self.month {
            account.month = self.value(model, None, rows, row, column)?;
        }
        if let Some(column) = self.balance {
            account.balance = self.value(model, None, rows, row, column)?;
        }
        if let Some((column, format)) = &self.as_of {
            account.as_of = format.read(rows.cell(row, *column)).map_err(in_column(*column))?.or(account.as_of);
        }
        for (slot, columns) in self.inputs.iter().enumerate() {
            let now = match columns.plain {
                Some(column) => self.value(model, Some(slot), rows, row, column)?,
                None => None,
            };
            if !columns.history.is_empty() {
                self.read_history(model, slot, now, rows, row, account)?;
            } else if let Some(value) = now {
                account.values[slot] = Value::Constant(value);
            }
        }
        if let Some((column, name)) = &self.segment {
            let text = read_id(rows.cell(row, *column).text).map_err(in_column(*column))?;
            account.segment.push_str(model.spelling(name, text));
        }
        Ok(())
    }

    #[inline(always)]
    fn value(&self, model: &Model, slot: Option<usize>, rows: &Rows, row: usize, column: usize) -> Result<Option<f64>> {
        let cell = rows.cell(row, column);
        let value = match (&self.formats[column], slot) {
            (Some(format), _) => format.read(cell),
            (None, None) => Ok(None),
            (None, Some(slot)) => model.inputs.read_level(slot, cell.text),
        };
        value.map_err(|error| error.in_column(&self.header[column]))
    }

    fn read_history(
        &self,
        model: &Model,
        slot: usize,
        now: Option<f64>,
        rows: &Rows,
        row: usize,
        account: &mut Account,
    ) -> Result<()> {
        let columns = &self.inputs[slot];
        let start = account.points.len();
        let may_be_missing = model.inputs[slot].if_missing.is_some();
        let now = now.or((may_be_missing && columns.plain.is_some()).then_some(f64::NAN));
        let key_now = if columns.keys == Keys::Calendar { account.as_of.map(|month| month.0) } else { Some(0) };
        let mut blanks: Vec<i32> = key_now.filter(|_| columns.plain.is_some() && now.is_none()).into_iter().collect();
        for &(key, column) in &columns.history {
            match self.value(model, Some(slot), rows, row, column)? {
                Some(value) => account.points.push((key, value)),
                None if may_be_missing => account.points.push((key, f64::NAN)),
                None => blanks.push(key),
            }
        }
        if let Some((key, value)) = key_now.zip(now) {
            match account.points[start..].binary_search_by_key(&key, |point| point.0) {
                Err(position) => account.points.insert(start + position, (key, value)),
                Ok(position) if account.points[start + position].1 == value || value.is_nan() => {}
                Ok(position) if account.points[start + position].1.is_nan() => {
                    account.points[start + position].1 = value
                }
                Ok(_) => {
                    let detail =
                        "this and the history column for the same month differ; make them agree, or remove one";
                    return Err(Error::invalid(Code::RepeatedColumn, detail).in_column(&model.inputs[slot].name));
                }
            }
        } else if now.is_some() {
            return Err(Error::invalid(Code::MissingAsOf, "a history keyed by calendar month needs `as_of`; add it")
                .at("as_of"));
        }
        if let Some((first, last)) = account.points.get(start).zip(account.points.last()) {
            let points = &account.points[start..];
            let is_gap = |key: &i32| {
                (first.0..=last.0.max(key_now.unwrap_or(last.0))).contains(key)
                    && points.binary_search_by_key(key, |point| point.0).is_err()
            };
            account.warnings.extend(blanks.iter().any(is_gap).then_some(Warning::HistoryGap(slot)));
            account.values[slot] = Value::Series(columns.keys, start..account.points.len());
        }
        Ok(())
    }

    /// Turns a pointer within an account into the column that holds it.
    fn locate(&self, model: &Model, error: Error, row: u64) -> Error {
        let field = error.pointed_name();
        let error = self.origins.place(row, error.without_pointer());
        let Some(field) = field.filter(|field| field != "inputs") else { return error };
        let column = model.inputs.slots(&field).first().and_then(|&slot| self.inputs[slot].all().next());
        let column = column.or_else(|| self.header.iter().position(|header| fold(header) == fold(&field)));
        error.in_column(column.map_or(&field, |column| &self.header[column]))
    }
}

impl InputColumns {
    /// `dated` holds (column, name, key) for the headers with an `@` whose name folds like this input's.
    fn find(model: &Model, slot: usize, table: &Table, dated: &[(usize, &str, &str)]) -> Result<Self> {
        let input = &model.inputs[slot];
        // A header that spells another input exactly belongs to that one.
        let is_free = |header: &str| header == input.name || model.inputs.slots(header).is_empty();
        let plain = table::pick_column(
            &input.name,
            table.header.iter().map(String::as_str).enumerate().filter(|(_, header)| is_free(header)),
        )?;
        let mut history = Vec::new();
        let mut all_keys = None;
        for &(column, _, key) in dated.iter().filter(|(_, name, _)| is_free(name)) {
            let invalid = |detail: String| Error::invalid(Code::InvalidSeries, detail).in_column(&table.header[column]);
            let name = &input.name;
            let (keys, key) = Keys::parse(&key.replace('\u{2212}', "-"))
                .ok_or_else(|| invalid(format!("name a history column like {name}@-3 or {name}@2026-01")))?;
            if *all_keys.get_or_insert(keys) != keys || history.iter().any(|&(earlier, _)| earlier == key) {
                return Err(invalid(format!(
                    "the history of {} repeats a month, or mixes months from now with calendar months; use one kind, each once",
                    quoted(name)
                )));
            }
            history.push((key, column));
        }
        history.sort_unstable();
        Ok(Self { plain, keys: all_keys.unwrap_or(Keys::MonthsFromNow), history })
    }

    fn all(&self) -> impl Iterator<Item = usize> {
        self.plain.into_iter().chain(self.history.iter().map(|dated| dated.1))
    }
}

/// As R, SAS or a database would rename `x@-3`: `x..3`, `x_3`, `x_lag3` or `lag3_x`.
fn looks_like_history(header: &str, name: &str) -> bool {
    let [header, name] = [header, name].map(|text| text.to_lowercase().replace(|c: char| !c.is_alphanumeric(), ""));
    let rest = header.strip_prefix(&name).or(header.strip_suffix(&name)).unwrap_or_default();
    let word = rest.replace(|c: char| c.is_ascii_digit(), "");
    word.len() < rest.len() && ["", "lag", "l", "m", "t", "tm", "prev", "minus"].contains(&word.as_str())
}
