//! A table of statements, of any size and in any order: finding its columns, and reading it once into records by account.

use std::sync::Arc;

use super::ColumnRequest;
use super::files::Tables;
use super::form::{Content, Form};
use super::records::{RecordLayout, find_column, require_column};
use super::shape::{in_long_shape, with_later_months};
use super::timeline::Clock;
use crate::error::{Code, Error, Result, choices, quoted};
use crate::history::Rules;
use crate::names::is_missing;
use crate::table::grouping::Grouped;
use crate::table::{Cell, Notices, Table};

/// Columns that stay text, and are taken from an account's latest statement or its application.
#[derive(Clone, Copy, Default)]
pub struct Labels<'a> {
    pub segment: Option<&'a str>,
    pub carried: &'a [String],
}

/// How a file's records are read.
#[derive(Clone)]
pub struct Layout {
    pub form: Form,
    pub(super) statements: RecordLayout,
    pub(super) applications: Option<RecordLayout>,
    pub clock: Clock,
    /// Where a record has its calendar month.
    pub(super) calendar: Option<usize>,
    /// The file's first and last calendar months, or else its months on book. None if no row gives one.
    pub span: Option<[f64; 2]>,
    /// Many open accounts have yet to get their statement of the last month.
    pub is_under_way: bool,
    /// The columns that are kept as text.
    pub carried: Vec<String>,
}

/// A table of statements whose columns have been found.
pub struct StatementFile {
    pub table: Table,
    applications: Option<(Table, Notices)>,
    pub layout: Layout,
    notices: Notices,
}

/// A whole file's records, which can be streamed any number of times.
#[derive(Clone)]
pub struct Gathered {
    pub layout: Arc<Layout>,
    pub(super) statements: Grouped,
    pub(super) applications: Option<Grouped>,
    pub rows: usize,
    pub notices: Notices,
}

impl Layout {
    fn both(&self) -> impl Iterator<Item = &RecordLayout> {
        [&self.statements].into_iter().chain(&self.applications)
    }

    /// One of the tables has a column for this field.
    pub fn has(&self, field: usize) -> bool {
        self.both().any(|layout| layout.position(field).is_some())
    }

    pub fn is_in_applications(&self, field: usize) -> bool {
        self.applications.as_ref().is_some_and(|layout| layout.position(field).is_some())
    }

    pub(super) fn is_given(&self, field: usize) -> bool {
        self.has(field) || matches!(self.form.fields[field].content, Content::InState(_))
    }

    /// The first field without a column that one of `fields` is, or is made from.
    pub fn first_lacking(&self, mut fields: impl Iterator<Item = usize>) -> Option<usize> {
        let lacking = self.form.recipe.lacking(|field| self.is_given(field));
        fields.find_map(|field| lacking.get(field).copied().unwrap_or((!self.has(field)).then_some(field)))
    }

    /// Of a category that was learnt from the file.
    pub fn levels(&self, field: usize) -> Option<&[String]> {
        self.both().find_map(|layout| Some(&layout.levels(layout.position(field)?)?.names[..]))
    }

    /// Refuses a segment that was not read as a category.
    pub fn check_segment(&self, name: Option<&str>) -> Result<()> {
        let is_category = |field: usize| self.levels(field).is_some();
        let Some(name) = name.filter(|name| *name != "state" && !self.form.requested(name).is_some_and(is_category))
        else {
            return Ok(());
        };
        let offered = (0..self.form.fields.len())
            .filter(|&field| is_category(field))
            .map(|field| self.form.fields[field].name.as_str());
        let detail = format!(
            "the book does not list {} among its `segments`; {}",
            quoted(name),
            choices(name, offered.chain(["state"]))
        );
        Err(Error::invalid(Code::InvalidField, detail).at("segment"))
    }

    /// The timeline's latest level, if `name` was read as a category.
    pub fn level_now(&self, name: &str, timeline: &super::Timeline) -> Option<&str> {
        let field = self.form.requested(name)?;
        let levels = self.levels(field)?;
        let mut values = (0..timeline.len()).rev().map(|statement| timeline.value(field, statement));
        Some(values.find(|level| !level.is_nan()).map_or("", |level| &levels[level as usize]))
    }

    pub fn has_calendar(&self) -> bool {
        self.calendar.is_some()
    }

    /// The calendar's last month.
    pub fn last_month(&self) -> Option<f64> {
        self.span.filter(|_| self.has_calendar()).map(|[_, last]| last)
    }

    /// Nothing says when accounts opened.
    pub fn counts_from_first_row(&self) -> bool {
        self.clock == Clock::Backwards || (self.clock == Clock::Dates && !self.has(self.form.opened))
    }

    /// Turns the number of an error's row into its file and its row there.
    pub fn place(&self, number: u64, error: Error) -> Error {
        self.statements.origins.place(number, error)
    }

    pub fn origins(&self) -> &crate::table::Origins {
        &self.statements.origins
    }
}

impl StatementFile {
    /// A request that leaves its type open is settled by what most of its column's first cells are.
    pub fn requested(
        mut tables: Tables,
        rules: &Rules,
        requests: &[ColumnRequest],
        is_series: impl Fn(&str) -> bool,
    ) -> Result<Self> {
        let table = in_long_shape(tables.data.content.into_table()?, rules)?;
        let mut requests = requests.to_vec();
        for request in requests.iter_mut().filter(|request| request.is_category.is_none()) {
            for table in [&table].into_iter().chain(tables.applications.as_ref().map(|(table, _)| table)) {
                let column = find_column(table, rules, &request.name)?.filter(|_| !rules.is_date(&request.name));
                request.is_category = request.is_category.or(column.map(|column| holds_text(table, column)));
            }
        }
        let form = Form::learning(rules.clone(), &requests)?;
        Self::of_long(table, tables.applications.take(), tables.data.notices, form, Labels::default(), is_series)
    }

    /// An input that a series gives is not read from the tables.
    pub fn new(tables: Tables, form: Form, labels: Labels, is_series: impl Fn(&str) -> bool) -> Result<Self> {
        let table = tables.data.content.into_table()?;
        let rules = with_later_months(&table, &form.rules, &tables.data.notices)?;
        let table = in_long_shape(table, &rules)?;
        Self::of_long(table, tables.applications, tables.data.notices, form, labels, is_series)
    }

    fn of_long(
        table: Table,
        applications: Option<(Table, Notices)>,
        notices: Notices,
        form: Form,
        labels: Labels,
        is_series: impl Fn(&str) -> bool,
    ) -> Result<Self> {
        let rules = &form.rules;
        let by_customer = applications.is_some() && rules.columns.contains_key("customer");
        let month_is_date = table.holds_dates(require_column(&table, rules, "month")?);
        let unread = if month_is_date { Some(form.as_of) } else { form.day };
        // Where the file gives the months on book, the opening only checks them.
        let spare = (!month_is_date).then_some(form.opened);
        let is_read =
            |field: &usize| *field != form.month && unread != Some(*field) && !is_series(&form.fields[*field].name);
        let others = (0..form.fields.len()).filter(is_read);
        let segment_in = |table: &Table| labels.segment.map_or(Ok(None), |name| find_column(table, rules, name));
        let id = require_column(&table, rules, "id")?;
        let customer = by_customer.then(|| require_column(&table, rules, "customer")).transpose()?;
        let statements = RecordLayout::new(&table, &form, id, [form.month].into_iter().chain(others.clone()))?
            .sparing(spare)
            .with_texts(customer, segment_in(&table)?)
            .carrying(&table, rules, labels.carried)?;
        let join = |(table, _): &(Table, Notices)| {
            let key = require_column(table, rules, if by_customer { "customer" } else { "id" })?;
            let is_monthly = |field: usize| {
                field == form.as_of || Some(field) == form.day || form.monthly_sources().contains(&field)
            };
            let rest = others.filter(|&field| statements.position(field).is_none() && !is_monthly(field));
            let segment = segment_in(table)?.filter(|_| !statements.has_segment());
            RecordLayout::new(table, &form, key, rest)?.sparing(spare).with_texts(None, segment).carrying(
                table,
                rules,
                labels.carried,
            )
        };
        let joined = applications.as_ref().map(join).transpose().map_err(|error| error.about("the applications"))?;
        let calendar = if month_is_date { Some(0) } else { statements.position(form.as_of) };
        let clock = if month_is_date { Clock::Dates } else { Clock::OnBook };
        let layout = Layout {
            form,
            statements,
            applications: joined,
            clock,
            calendar,
            span: None,
            is_under_way: false,
            carried: labels.carried.to_vec(),
        };
        let uncarried = (0..labels.carried.len()).find(|&position| !layout.both().any(|own| own.carries(position)));
        let segment = labels.segment.filter(|_| !layout.both().any(RecordLayout::has_segment));
        match uncarried.map(|position| labels.carried[position].as_str()).or(segment) {
            Some(name) => Err(table.missing_column(name)),
            None => Ok(Self { table, applications, layout, notices }),
        }
    }

    /// Refuses tables that cannot give the state and each request that is not optional. Gives the fields of those that they can.
    pub fn require(&self, requests: &[ColumnRequest]) -> Result<Vec<usize>> {
        let form = &self.layout.form;
        let missing = |field: usize, cure: &str| {
            let error = super::records::missing_column(&self.table, &form.rules, &form.fields[field].name);
            Err(Error::invalid(Code::MissingColumn, format!("{}{cure}", error.detail)))
        };
        let as_of =
            (self.layout.clock == Clock::OnBook && form.rules.columns.contains_key("as_of")).then_some(form.as_of);
        if let Some(field) =
            as_of.into_iter().chain(form.state_sources.iter().copied()).find(|&field| !self.layout.has(field))
        {
            return missing(field, "");
        }
        let cure = |field: usize| match form.fields[field].name.as_str() {
            "limit" => ". For loans, derive it, like limit = \"highest(balance)\"",
            _ => ". Application data comes by --applications, and a macro series by --series",
        };
        let mut fields = Vec::new();
        for (request, field) in requests.iter().filter_map(|request| Some((request, form.requested(&request.name)?))) {
            match self.layout.first_lacking([field].into_iter()) {
                None => fields.push(field),
                Some(_) if request.is_optional => {}
                Some(lacking) => return missing(lacking, cure(lacking)),
            }
        }
        Ok(fields)
    }

    /// Reads the tables to their ends. `watch` is told the rows read so far, and its error stops the reading.
    pub fn gather(self, watch: &dyn Fn(usize) -> Result<()>) -> Result<Gathered> {
        let Self { table, applications, mut layout, notices } = self;
        let (statements, rows) = layout.statements.gather(&layout.form, table, &notices, watch)?;
        let [lowest, highest] = layout.statements.ranges[0];
        if layout.clock == Clock::OnBook && highest <= 0.0 && (lowest < 0.0 || layout.form.rules.seen.counts_backwards)
        {
            layout.clock = Clock::Backwards;
            layout.calendar = layout.calendar.or(Some(0));
        }
        layout.span =
            Some(layout.statements.ranges[layout.calendar.unwrap_or(0)]).filter(|[first, last]| first <= last);
        let mut joined = None;
        if let Some(((table, own_notices), own)) = applications.zip(layout.applications.as_mut()) {
            let (grouped, _) =
                own.gather(&layout.form, table, &notices, watch).map_err(|error| error.about("the applications"))?;
            own_notices.take().into_iter().for_each(|notice| notices.add(notice));
            let by_customer = layout.form.rules.columns.contains_key("customer");
            joined = Some(if by_customer { grouped.indexed()? } else { grouped });
        }
        if let Some(found) = layout.levels(layout.form.state_sources[0]).map(<[String]>::to_vec) {
            layout.form.learn_states(found)?;
        }
        for (field, ingredient) in layout.form.recipe.ingredients.iter().enumerate() {
            if layout.has(field) && layout.form.rules.derive.contains_key(&ingredient.name) {
                notices.add(format!(
                    "the files have a column {}, so it is used and the formula of that name is not",
                    quoted(&ingredient.name)
                ));
            }
        }
        let mut gathered = Gathered { layout: Arc::new(layout), statements, applications: joined, rows, notices };
        gathered.judge_last_month().map(|()| gathered)
    }
}

impl Gathered {
    /// For rules that differ only in what the states mean, and in what a missing value does.
    pub fn reread_by(&mut self, rules: Rules) -> Result<()> {
        Arc::make_mut(&mut self.layout).form.reinterpret(rules);
        self.judge_last_month()
    }

    fn judge_last_month(&mut self) -> Result<()> {
        let is_under_way = self.is_last_month_under_way()?;
        Arc::make_mut(&mut self.layout).is_under_way = is_under_way;
        Ok(())
    }
}

fn holds_text(table: &Table, column: usize) -> bool {
    let format = table.number_format(column);
    let is_text = |cell: &Cell| format.read(*cell).is_err_and(|error| error.code == Code::NotANumber);
    let (text, numbers): (Vec<_>, Vec<_>) =
        table.sample_of(column).filter(|cell| !is_missing(cell.text)).take(500).partition(is_text);
    text.len() > numbers.len()
}

/// Whether a table has the marks of statements.
pub fn looks_like_statements(rules: &Rules, table: &Table) -> bool {
    let is_wide = rules
        .wide_headers()
        .is_ok_and(|groups| groups.first().is_some_and(|(_, headers)| matches!(table.find(&headers[0]), Ok(Some(_)))));
    let column = |name| find_column(table, rules, name).ok().flatten();
    let repeats = |id: usize| {
        let mut seen = std::collections::HashSet::new();
        table.sample_of(id).any(|cell| !seen.insert(cell.text))
    };
    is_wide || column("id").zip(column("month")).is_some_and(|(id, month)| table.holds_dates(month) || repeats(id))
}
