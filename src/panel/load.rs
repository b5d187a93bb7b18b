//! From files to a panel: finding each wanted column, and joining application data and macro series.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::read::{self, Parsed, Reading};
use super::{Column, Faults, Grain, Panel, Values};
use crate::calendar::YearMonth;
use crate::error::{Class, Code, Error, Result, quoted};
use crate::history::{OnFault, Recipe, Rules, StateReader};
use crate::limits;
use crate::names::fold;
use crate::table::{self, Notices, Options, Table};
use crate::terms::{Given, Keys, Scalar, Scenario};

#[derive(Clone, Debug, Default)]
pub struct Files {
    pub data: PathBuf,
    /// One row an account, joined by id.
    pub applications: Option<PathBuf>,
    /// Joined by calendar month.
    pub series: Scenario,
    pub options: Options,
}

#[derive(Clone, Debug)]
pub struct ColumnRequest {
    pub name: String,
    /// None leaves it to what the column holds.
    pub is_category: Option<bool>,
    /// The only levels that may occur, if any are listed.
    pub levels: Vec<String>,
}

impl ColumnRequest {
    pub fn new(name: &str, is_category: Option<bool>) -> Self {
        Self { name: name.to_owned(), is_category, levels: vec![] }
    }

    pub fn number(name: &str) -> Self {
        Self::new(name, Some(false))
    }

    fn reading(&self, table: &Table, column: usize) -> Reading {
        match self.is_category {
            _ if !self.levels.is_empty() => Reading::Levels { known: self.levels.clone(), is_closed: true },
            Some(true) => Reading::Levels { known: vec![], is_closed: false },
            Some(false) => Reading::Numbers,
            None => Reading::guess(table, column),
        }
    }
}

/// A file, and the columns to take from it.
struct PanelFile<'a> {
    path: &'a Path,
    table: Table,
    notices: Notices,
    names: Vec<String>,
    readings: Vec<(usize, Reading)>,
}

fn in_file(path: &Path) -> impl Fn(Error) -> Error {
    move |error| if error.class == Class::Internal { error } else { error.about(path.display()) }
}

impl<'a> PanelFile<'a> {
    fn open(path: &'a Path, options: &Options, expected: &[String]) -> Result<Self> {
        let opened =
            table::open(path, options, &|header| expected.iter().any(|name| name == header)).map_err(in_file(path))?;
        Ok(Self {
            path,
            table: opened.content.into_table().map_err(in_file(path))?,
            notices: opened.notices,
            names: vec![],
            readings: vec![],
        })
    }

    /// Says whether the file has the column.
    fn take(&mut self, name: &str, rules: &Rules, reading: impl FnOnce(&Table, usize) -> Reading) -> Result<bool> {
        let Some(column) = self.table.find(rules.header(name)).map_err(in_file(self.path))? else { return Ok(false) };
        if !self.names.iter().any(|taken| taken == name) {
            self.names.push(name.to_owned());
            self.readings.push((column, reading(&self.table, column)));
        }
        Ok(true)
    }

    fn require(&mut self, name: &str, rules: &Rules, reading: impl FnOnce(&Table, usize) -> Reading) -> Result<()> {
        if self.take(name, rules, reading)? { Ok(()) } else { Err(self.lacks(name, rules)) }
    }

    fn lacks(&self, name: &str, rules: &Rules) -> Error {
        let detail = format!(
            "{}. A spec's [columns] can map {} to another header",
            self.table.missing_column(rules.header(name)).detail,
            quoted(name)
        );
        in_file(self.path)(Error::invalid(Code::MissingColumn, detail))
    }

    fn parse(
        self,
        rules: &Rules,
        grain: Grain,
        notices: &mut Vec<String>,
        progress: &dyn Fn(&str),
    ) -> Result<(Parsed, Vec<Column>)> {
        let id = self.table.find(rules.header("id"))?.ok_or_else(|| self.lacks("id", rules))?;
        let report = |rows| progress(&format!("reading {}: {rows} rows", self.path.display()));
        let mut parsed = read::parse(self.table, Some(id), &self.readings, &report).map_err(in_file(self.path))?;
        notices.extend(self.notices.take());
        let columns = self
            .names
            .into_iter()
            .zip(std::mem::take(&mut parsed.columns))
            .map(|(name, values)| Column { name, grain, values })
            .collect();
        Ok((parsed, columns))
    }
}

pub fn load(files: &Files, rules: &Rules, wanted: &[ColumnRequest], progress: &dyn Fn(&str)) -> Result<Panel> {
    let names = wanted.iter().map(|wanted| wanted.name.as_str()).chain(["id", "month", "state", "as_of"]);
    let expected: Vec<String> = names.map(|name| fold(rules.header(name))).collect();
    let mut data = PanelFile::open(&files.data, &files.options, &expected)?;
    let mut applications = files
        .applications
        .as_deref()
        .map(|path| PanelFile::open(path, &Options { sheet: None, ..files.options.clone() }, &expected))
        .transpose()?;

    data.require("month", rules, Reading::months_or_numbers)?;
    let month_is_date = matches!(data.readings[0].1, Reading::Months);
    if month_is_date {
        for source in [&mut data].into_iter().chain(&mut applications) {
            source.take("opened", rules, |_, _| Reading::Months)?;
        }
    } else if !data.take("as_of", rules, |_, _| Reading::Months)? && rules.columns.contains_key("as_of") {
        return Err(data.lacks("as_of", rules));
    }
    let states = StateReader::new(rules)?;
    for &name in states.sources() {
        let codes = Reading::Levels { known: states.spellings.clone(), is_closed: !states.names.is_empty() };
        data.require(name, rules, |_, _| if name == "state" { codes } else { Reading::Numbers })?;
    }
    let series = take_wanted(&mut data, applications.as_mut(), &files.series, rules, wanted)?;

    let mut notices = Vec::new();
    let (parsed, columns) = data.parse(rules, Grain::Row, &mut notices, progress)?;
    let Parsed { ids, account, source_row, .. } = parsed;
    let mut panel = Panel {
        ids: ids.into_iter().collect(),
        rows_read: account.len(),
        account,
        source_row,
        columns,
        notices,
        ..Panel::default()
    };
    let in_data = in_file(&files.data);
    progress("putting the rows in order");
    set_months(&mut panel, rules, month_is_date).and_then(|()| panel.sort()).map_err(&in_data)?;
    if let Some(source) = applications {
        join_applications(&mut panel, source, rules, progress)?;
    }
    if month_is_date {
        count_from_opening(&mut panel).map_err(&in_data)?;
    }
    panel.mark_end();
    panel.assign_states(rules, &states).map_err(&in_data)?;
    panel.cut_after_absorbing();
    let own = wanted.iter().map(|wanted| wanted.name.as_str()).filter(|name| !files.series.0.contains_key(*name));
    panel.derive(&own.collect::<Vec<_>>(), rules)?;
    if wanted.iter().any(|wanted| wanted.name == "state") {
        let values = Values::Levels(panel.state.iter().map(|&state| state.into()).collect(), panel.state_names.clone());
        panel.columns.push(Column { name: "state".into(), grain: Grain::Row, values });
    }
    if panel.len() == 0 {
        return Err(in_data(Error::invalid(
            Code::NoRows,
            "there are no usable rows; give one for each account and month",
        )));
    }
    series.into_iter().try_for_each(|column| join_series(&mut panel, column))?;
    Ok(panel)
}

/// Takes each wanted column, or what it is made from, from the first file that has it. Returns the series.
fn take_wanted<'a>(
    data: &mut PanelFile<'a>,
    mut applications: Option<&mut PanelFile<'a>>,
    series: &Scenario,
    rules: &Rules,
    wanted: &[ColumnRequest],
) -> Result<Vec<Column>> {
    let mut recipe = Recipe::default();
    let mut queue = wanted.to_vec();
    let mut joined: Vec<Column> = Vec::new();
    let mut made = Vec::new();
    while let Some(request) = queue.pop() {
        let name = request.name.as_str();
        let reading = |table: &Table, column| request.reading(table, column);
        if let Some(given) = series.0.get(name) {
            joined.push(series_column(name, given)?);
            continue;
        }
        let is_taken = name == "state"
            || data.take(name, rules, reading)?
            || applications.as_mut().map_or(Ok(false), |file| file.take(name, rules, reading))?;
        if is_taken && rules.derive.contains_key(name) {
            data.notices.add(format!(
                "the files have a column {}, so it is used and the formula of that name is not",
                quoted(name)
            ));
        }
        if is_taken || made.contains(&request.name) {
            continue;
        }
        let position = recipe.add(name, rules)?;
        if !recipe.ingredients[position].can_be_made() {
            let cure = ". Application data comes by --applications, and a macro series by --series";
            return Err(Error::invalid(Code::MissingColumn, data.lacks(name, rules).detail.clone() + cure));
        }
        let needed = recipe.needed([position], |other| other != position)?;
        for (ingredient, _) in recipe.ingredients[..position].iter().zip(needed).filter(|(_, needed)| *needed) {
            if series.0.contains_key(&ingredient.name) {
                let detail = format!(
                    "{} is derived from the series {}, whose future a formula cannot read; use the series in `terms`",
                    quoted(name),
                    quoted(&ingredient.name)
                );
                return Err(Error::invalid(Code::InvalidSpec, detail));
            }
            let listed =
                wanted.iter().find(|wanted| wanted.name == ingredient.name).map(|wanted| wanted.levels.clone());
            queue.push(ColumnRequest {
                levels: listed.unwrap_or_default(),
                ..ColumnRequest::new(&ingredient.name, Some(ingredient.is.is_some()))
            });
        }
        made.push(request.name);
    }
    Ok(joined)
}

impl Panel {
    pub(super) fn remove_column(&mut self, name: &str) -> Option<Values> {
        Some(self.columns.remove(self.columns.iter().position(|column| column.name == name)?).values)
    }

    /// Reports the rows where `is_missing` holds, or leaves them out if the spec says so.
    pub(super) fn settle_missing(
        &mut self,
        rules: &Rules,
        name: &str,
        is_missing: impl Fn(&Panel, usize) -> bool,
    ) -> Result<()> {
        let mut faults = Faults::default();
        for row in (0..self.len()).filter(|&row| is_missing(self, row)) {
            faults.add(|| {
                self.place(
                    row,
                    Error::invalid(Code::MissingValue, "the value is missing").in_column(rules.header(name)),
                )
            });
        }
        if rules.missing == OnFault::Stop || faults.count == 0 {
            return faults.check(MISSING_CURE);
        }
        self.keep(
            &(0..self.len()).filter(|&row| !is_missing(self, row)).map(|row| row as u32).collect::<Vec<_>>(),
            "missing_value",
        );
        Ok(())
    }
}

pub const MISSING_CURE: &str =
    "fill them in, leave them out with missing = \"drop\" in the spec, or list an input under missing_effect";

fn set_months(panel: &mut Panel, rules: &Rules, month_is_date: bool) -> Result<()> {
    const NO_DATE: i32 = i32::MIN;
    if let Some(Values::Numbers(months)) = panel.remove_column("month") {
        panel.month = months;
    }
    let as_calendar =
        |months: &[f64]| months.iter().map(|month| if month.is_nan() { NO_DATE } else { *month as i32 }).collect();
    match panel.remove_column("as_of") {
        Some(Values::Numbers(dates)) => panel.calendar = as_calendar(&dates),
        _ if month_is_date => panel.calendar = as_calendar(&panel.month),
        _ => {}
    }
    panel.settle_missing(rules, "month", |panel, row| panel.month[row].is_nan())?;
    panel.settle_missing(rules, "as_of", |panel, row| panel.calendar.get(row) == Some(&NO_DATE))?;
    if month_is_date { Ok(()) } else { check_months_on_book(panel, rules.header("month")) }
}

fn check_months_on_book(panel: &Panel, column: &str) -> Result<()> {
    let mut faults = Faults::default();
    for row in (0..panel.len()).filter(|&row| !(0.0..=limits::MONTHS_ON_BOOK).contains(&panel.month[row])) {
        faults.add(|| {
            panel.place(
                row,
                Error::invalid(Code::InvalidMonth, format!("months on book run from 0 to {}", limits::MONTHS_ON_BOOK))
                    .in_column(column),
            )
        });
    }
    faults.check("give months on book, or dates such as 2026-03 that are not before the account opened")
}

/// Turns calendar months into months on book.
fn count_from_opening(panel: &mut Panel) -> Result<()> {
    let opened = panel.column("opened").ok();
    let opening = |first: usize| opened.map_or(panel.month[first] - 1.0, |opened| panel.value(opened, first, 0));
    let months = panel
        .histories()
        .flat_map(|rows| rows.clone().map(move |row| (rows.start, row)))
        .map(|(first, row)| panel.month[row] - opening(first))
        .collect();
    let notice = opened.is_none().then(|| {
        "months are dates and there is no `opened` column, so each account's first row counts as month 1 on book"
            .to_owned()
    });
    panel.month = months;
    panel.notices.extend(notice);
    check_months_on_book(panel, "opened")
}

fn join_applications(panel: &mut Panel, source: PanelFile, rules: &Rules, progress: &dyn Fn(&str)) -> Result<()> {
    let path = source.path;
    let (parsed, mut columns) = source.parse(rules, Grain::Account, &mut panel.notices, progress)?;
    let mut rows = HashMap::new();
    let mut faults = Faults::default();
    for (row, &account) in parsed.account.iter().enumerate() {
        let id = &parsed.ids[account as usize];
        if let Some(earlier) = rows.insert(id, row as u32) {
            let detail = || format!("account {} is already in row {}", quoted(id), parsed.source_row[earlier as usize]);
            faults.add(|| Error::invalid(Code::DuplicateAccount, detail()).in_row(parsed.source_row[row].into()));
        }
    }
    faults.check("keep one row for each account").map_err(in_file(path))?;
    let order: Vec<u32> = panel.ids.iter().map(|id| rows.get(id).copied().unwrap_or(u32::MAX)).collect();
    if let Some(id) = panel.ids.first().filter(|_| order.iter().all(|row| *row == u32::MAX)) {
        let detail = format!(
            "none of the panel's ids, such as {}, is in this file; ids are text, so write them alike in both",
            quoted(id)
        );
        return Err(in_file(path)(Error::invalid(Code::MissingValue, detail)));
    }
    columns.iter_mut().for_each(|column| column.values.select(&order));
    panel.columns.extend(columns);
    Ok(())
}

fn series_column(name: &str, given: &Given) -> Result<Column> {
    let not_dated = || {
        Error::invalid(Code::InvalidSeries, format!("the series {} must be numbers by calendar month", quoted(name)))
    };
    let Given::Series(Keys::Calendar, points) = given else { return Err(not_dated()) };
    let first = points[0].0;
    let mut values = Vec::new();
    for (month, value) in points {
        let Scalar::Number(value) = value else { return Err(not_dated()) };
        values.resize((month - first) as usize, *values.last().unwrap_or(value));
        values.push(*value);
    }
    Ok(Column { name: name.to_owned(), grain: Grain::Calendar { first }, values: Values::Numbers(values) })
}

fn join_series(panel: &mut Panel, column: Column) -> Result<()> {
    let (Grain::Calendar { first }, Some(&latest)) = (column.grain, panel.calendar.iter().max()) else {
        let detail = format!(
            "the series {} is joined by calendar month; add an `as_of` column to the data, or give its months as dates",
            quoted(&column.name)
        );
        return Err(Error::invalid(Code::MissingColumn, detail));
    };
    let last = first + column.values.len() as i32 - 1;
    if latest > last {
        panel.notices.push(format!(
            "the series {} ends at {} and the data at {}; its last value is held",
            quoted(&column.name),
            YearMonth(last),
            YearMonth(latest)
        ));
    }
    panel.columns.push(column);
    Ok(())
}
