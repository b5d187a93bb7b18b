//! From files to a panel: finding each wanted column, and taking the steps in order.

use std::path::PathBuf;
use std::sync::Arc;

use super::joins::series_column;
use super::months::EXACT_TIME;
use super::read::{self, Keys, Parsed, Reading};
use super::shape::{expected_headers, in_long_shape};
use super::{Column, Faults, Grain, Panel, Values};
use crate::error::{Code, Error, Result, quoted};
use crate::history::{OnFault, Recipe, Rules, StateReader};
use crate::table::{self, Expected, Notices, Opened, Options, Table, in_file};
use crate::terms::Scenario;

/// Opens the data from its start.
pub type Opener = Arc<dyn Fn(Expected) -> Result<Opened> + Send + Sync>;

#[derive(Clone, Default)]
pub struct Files {
    /// Files, or folders of them.
    pub data: Vec<PathBuf>,
    /// Stands in for them where the data is no file of this machine's.
    pub opener: Option<Opener>,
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
    /// Files that lack it are no fault.
    pub is_optional: bool,
}

impl ColumnRequest {
    pub fn new(name: &str, is_category: Option<bool>) -> Self {
        Self { name: name.to_owned(), is_category, levels: vec![], is_optional: false }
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

impl Files {
    pub fn open(&self, expected: Expected) -> Result<Opened> {
        self.opener.as_ref().map_or_else(|| table::open_all(&self.data, &self.options, expected), |open| open(expected))
    }

    /// How to name the data to a person.
    pub fn data_name(&self) -> String {
        if self.opener.is_some() {
            return "the file".into();
        }
        self.data.iter().map(|path| path.display().to_string()).collect::<Vec<_>>().join(", ")
    }
}

/// A file, and the columns to take from it.
struct PanelFile {
    name: String,
    table: Table,
    notices: Notices,
    names: Vec<String>,
    readings: Vec<(usize, Reading)>,
}

impl PanelFile {
    fn new(name: String, opened: Result<Opened>, shape: impl FnOnce(Table) -> Result<Table>) -> Result<Self> {
        let opened = opened.map_err(in_file(&name))?;
        let table = opened.content.into_table().and_then(shape).map_err(in_file(&name))?;
        Ok(Self { name, table, notices: opened.notices, names: vec![], readings: vec![] })
    }

    /// Says whether the file has the column.
    fn take(&mut self, name: &str, rules: &Rules, reading: impl FnOnce(&Table, usize) -> Reading) -> Result<bool> {
        let Some(column) = self.table.find(rules.header(name)).map_err(in_file(&self.name))? else { return Ok(false) };
        if !self.names.iter().any(|taken| taken == name) {
            self.table.check_sign(name, column, &self.notices);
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
        in_file(&self.name)(Error::invalid(Code::MissingColumn, detail))
    }

    fn parse(
        self,
        rules: &Rules,
        grain: Grain,
        notices: &mut Vec<String>,
        progress: &dyn Fn(&str),
    ) -> Result<(Parsed, Vec<Column>)> {
        let key = |name: &str| self.table.find(rules.header(name))?.ok_or_else(|| self.lacks(name, rules));
        let by_customer = rules.columns.contains_key("customer");
        let keys = match grain {
            Grain::Row => Keys { id: Some(key("id")?), customer: by_customer.then(|| key("customer")).transpose()? },
            _ => Keys { id: Some(key(if by_customer { "customer" } else { "id" })?), customer: None },
        };
        let report = |rows| progress(&format!("reading {}: {rows} rows", self.name));
        let mut parsed = read::parse(self.table, keys, &self.readings, &report).map_err(in_file(&self.name))?;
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
    let expected = expected_headers(rules, &wanted.iter().map(|wanted| wanted.name.as_str()).collect::<Vec<_>>())?;
    let opened = files.open(&expected);
    let mut data = PanelFile::new(files.data_name(), opened, |table| in_long_shape(table, rules))?;
    let open_applications = |path: &PathBuf| {
        let opened = table::open(path, &files.options.for_joined_file(), &expected);
        PanelFile::new(path.display().to_string(), opened, Ok)
    };
    let mut applications = files.applications.as_ref().map(open_applications).transpose()?;

    data.require("month", rules, Reading::months_or_numbers)?;
    let month_is_date = matches!(data.readings[0].1, Reading::Months);
    if month_is_date {
        if rules.reads_days && !rules.fill_forward {
            data.names.push(EXACT_TIME.into());
            data.readings.push((data.readings[0].0, Reading::Days));
        }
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
    let Parsed { ids, account, source_row, customers, origins, .. } = parsed;
    let mut panel = Panel {
        ids: ids.into_iter().collect(),
        rows_read: account.len(),
        account,
        source_row,
        origins,
        columns,
        notices,
        ..Panel::default()
    };
    let in_data = in_file(&files.data_name());
    progress("putting the rows in order");
    let counts_from_opening = panel.set_months(rules, month_is_date).map_err(&in_data)?;
    panel.sort().map_err(&in_data)?;
    panel.measure_days();
    if rules.fill_forward {
        panel.fill_forward();
    }
    if let Some(file) = applications {
        let in_applications = in_file(&file.name);
        let (parsed, columns) = file.parse(rules, Grain::Account, &mut panel.notices, progress)?;
        panel.join_applications(&parsed, columns, &customers).map_err(in_applications)?;
    }
    if counts_from_opening {
        panel.count_from_opening().map_err(&in_data)?;
    }
    rules.maturity.iter().try_for_each(|name| panel.put_maturity_on_book(name)).map_err(&in_data)?;
    panel.mark_end();
    panel.assign_states(rules, &states).map_err(&in_data)?;
    panel.raise_doubts(rules, !counts_from_opening);
    wanted.iter().filter(|wanted| wanted.is_category.is_none()).for_each(|wanted| panel.doubt_category(&wanted.name));
    panel.cut_after_absorbing();
    panel.seen.states.clone_from(&panel.state_names);
    panel.warn_of_changes_only();
    let own = wanted.iter().map(|wanted| wanted.name.as_str()).filter(|name| !files.series.0.contains_key(*name));
    panel.derive(&own.collect::<Vec<_>>(), rules)?;
    if wanted.iter().any(|wanted| wanted.name == "state") {
        panel.add_state_column();
    }
    if panel.len() == 0 {
        return Err(in_data(Error::invalid(
            Code::NoRows,
            "there are no usable rows; give one for each account and month",
        )));
    }
    series.into_iter().try_for_each(|column| panel.join_series(column))?;
    Ok(panel)
}

/// Takes each wanted column, or what it is made from, from the first file that has it. Returns the series.
fn take_wanted(
    data: &mut PanelFile,
    mut applications: Option<&mut PanelFile>,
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
        let reading = |table: &Table, column| {
            if rules.is_maturity(name) { Reading::Months } else { request.reading(table, column) }
        };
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
            if request.is_optional {
                continue;
            }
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
