//! Accounts from a table of statements, of any size and in any order, with their applications.
//!
//! The table is read once into records grouped by id. Accounts then come out in the order of their ids.

use std::ops::Range;
use std::sync::Arc;

use super::records::{Gathered, RecordLayout, find_column, require_column};
use super::statements::{Clock, Statements};
use super::stretch::{Record, Stretch};
use super::{Accounts, Reader, missing_input, refuse_total};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result};
use crate::limits;
use crate::model::Model;
use crate::model::statements::{Field, StatementForm};
use crate::panel::shape::in_long_shape;
use crate::score::batch::Watch;
use crate::score::{Account, Id, Plan};
use crate::table::grouping::{Groups, Lookup, MOST_BYTES_AN_ID};
use crate::table::{IdWatch, Notices, SeenId, Table};

const BATCH_BYTES: usize = 1 << 20;

/// What all the batches of a file share.
struct FileLayout {
    statements: RecordLayout,
    applications: Option<RecordLayout>,
    clock: Clock,
    /// Where a record has its calendar month, and the month that is scored.
    calendar: Option<(usize, f64)>,
    segment: Option<String>,
}

struct Entry {
    id: String,
    /// Runs of the batch's bytes.
    statements: Range<usize>,
    applications: Range<usize>,
    /// The row of the file that holds its latest statement.
    row: u64,
}

struct StatementBatch {
    layout: Arc<FileLayout>,
    entries: Vec<Entry>,
    bytes: Vec<u8>,
}

impl FileLayout {
    /// A record whose month cannot be read is not.
    #[inline]
    fn is_later(&self, record: &Record) -> bool {
        self.calendar.is_some_and(|(position, now)| record.value(position) > now)
    }

    fn up_to_now<'b>(&self, bytes: &'b [u8]) -> impl Iterator<Item = Record<'b>> {
        self.statements.records(bytes).filter(|record| !self.is_later(record))
    }

    fn latest<'b>(&self, bytes: &'b [u8]) -> Option<Record<'b>> {
        // The month is always the first value.
        let in_stretch = |stretch: Stretch<'b>| {
            let months = stretch.column(0).enumerate();
            let so_far = months.filter(|&(index, _)| !self.is_later(&Record { stretch, index }));
            so_far.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(index, _)| Record { stretch, index })
        };
        self.statements.stretches(bytes).filter_map(in_stretch).max_by(|a, b| a.value(0).total_cmp(&b.value(0)))
    }

    /// Some may be after the month scored.
    fn statements(&self, form: &StatementForm, bytes: &[u8], customer: &str) -> Result<Statements> {
        let count: usize = self.statements.stretches(bytes).map(|stretch| stretch.len).sum();
        if bytes.len() >= MOST_BYTES_AN_ID
            || (count > limits::STATEMENTS && self.up_to_now(bytes).count() > limits::STATEMENTS)
        {
            return Err(Error::too_large(format!(
                "an account has at most {} statements; check the ids",
                limits::STATEMENTS
            )));
        }
        let mut statements = Statements::new(form, self.clock);
        statements.places.reserve_exact(count);
        self.statements.fields.iter().for_each(|&field| statements.columns[field].reserve_exact(count));
        for stretch in self.statements.stretches(bytes) {
            let Some(first) = stretch.records().find(|record| !self.is_later(record)) else { continue };
            first.check().map_err(|error| error.in_row(first.number()))?;
            if first.customer() != customer {
                return Err(Error::invalid(Code::DuplicateAccount, "the account has two customers; give it one")
                    .in_row(first.number()));
            }
            statements.places.extend(stretch.numbers());
            for (position, &field) in self.statements.fields.iter().enumerate() {
                statements.columns[field].extend(stretch.column(position));
            }
        }
        Ok(statements)
    }
}

impl Reader for StatementBatch {
    fn len(&self) -> usize {
        self.entries.len()
    }

    fn read(&self, plan: &Plan, index: usize, account: &mut Account) -> Result<()> {
        let layout = &*self.layout;
        let entry = &self.entries[index];
        let model = plan.model();
        let bytes = &self.bytes[entry.statements.clone()];
        account.set_id(Id::Text(&entry.id));
        refuse_total(&entry.id)?;
        // Only its texts are read.
        let latest = if layout.statements.has_labels() { layout.latest(bytes) } else { None };
        let customer = latest.as_ref().map_or("", Record::customer);
        account.as_of =
            layout.calendar.map(|(_, now)| YearMonth(now as i32)).filter(|month| month.0 > 0).or(account.as_of);
        let application = layout
            .applications
            .as_ref()
            .and_then(|applications| applications.records(&self.bytes[entry.applications.clone()]).next());
        let carried = |position| {
            if layout.statements.carries(position) { &latest } else { &application }
                .as_ref()
                .map_or("", |record| record.carried(position))
                .to_owned()
        };
        account.carried.extend((0..plan.carry.len()).map(carried));
        let mut statements = layout.statements(plan.statement_form()?, bytes, customer)?;
        let mut segment = latest.map_or("", |latest| latest.segment());
        if let Some(applications) = &layout.applications {
            let application = only_application(applications, &self.bytes[entry.applications.clone()])?;
            for (position, &field) in applications.fields.iter().enumerate() {
                statements.constants[field] =
                    Some(application.as_ref().map_or(f64::NAN, |record| record.value(position)));
            }
            segment = application.filter(|_| applications.has_segment()).map_or(segment, |record| record.segment());
        }
        let has_no_application = layout.applications.is_some() && entry.applications.is_empty();
        statements.complete(plan, layout.calendar.map(|(_, now)| now), account).map_err(|error| match error.code {
            Code::MissingInput | Code::MissingMonth if has_no_application => {
                error.with_context("with no row in the applications")
            }
            _ => error,
        })?;
        account.segment = match layout.segment.as_deref() {
            Some("state") => account.state_name(model).unwrap_or_default().to_owned(),
            Some(name) => model.spelling(name, segment).to_owned(),
            None => String::new(),
        };
        Ok(())
    }

    fn row_number(&self, index: usize) -> u64 {
        self.entries[index].row
    }

    fn locate(&self, model: &Model, index: usize, error: Error) -> Error {
        let name = error.pointed_name().filter(|name| name != "inputs");
        let header =
            name.map(|name| model.statement_form().map_or(name.clone(), |form| form.rules.header(&name).to_owned()));
        let number = error.row.unwrap_or_else(|| self.row_number(index));
        let error = self.layout.statements.origins.place(number, error.without_pointer());
        if let Some(header) = header { error.in_column(&header) } else { error }
    }
}

fn only_application<'b>(layout: &RecordLayout, bytes: &'b [u8]) -> Result<Option<Record<'b>>> {
    let in_applications =
        |record: &Record, error: Error| layout.origins.place(record.number(), error).about("in the applications");
    let mut records = layout.records(bytes);
    let Some(first) = records.next() else { return Ok(None) };
    if let Some(second) = records.next() {
        let detail = format!("the account is already in {}; keep one row", layout.origins.describe(first.number()));
        return Err(in_applications(&second, Error::invalid(Code::DuplicateAccount, detail)));
    }
    first.check().map_err(|error| in_applications(&first, error))?;
    Ok(Some(first))
}

/// A table of statements whose columns have been found.
pub struct StatementFile {
    table: Table,
    statements: RecordLayout,
    applications: Option<(Table, RecordLayout)>,
    segment: Option<String>,
}

impl StatementFile {
    /// Refuses tables that lack a column which every account would need.
    pub fn new(plan: &Plan, table: Table, applications: Option<Table>, segment: Option<&str>) -> Result<Self> {
        let form = plan.statement_form()?;
        let table = in_long_shape(table, &form.rules)?;
        let by_customer = applications.is_some() && form.rules.columns.contains_key("customer");
        let month_is_date = table.holds_dates(require_column(&table, form, "month")?);
        let unread = if month_is_date { form.as_of } else { form.opened };
        let others = (0..form.fields.len())
            .filter(|&field| field != form.month && field != unread && !is_from_series(plan, form, field));
        let segment_in = |table: &Table| {
            segment.filter(|name| *name != "state").map_or(Ok(None), |name| find_column(table, form, name))
        };
        let statements = RecordLayout::new(
            &table,
            form,
            require_column(&table, form, "id")?,
            [form.month].into_iter().chain(others.clone()),
        )?
        .with_texts(by_customer.then(|| require_column(&table, form, "customer")).transpose()?, segment_in(&table)?)
        .carrying(&table, form, &plan.carry)?;
        let join = |table: Table| {
            let key = require_column(&table, form, if by_customer { "customer" } else { "id" })?;
            let rest = others.filter(|&field| {
                statements.position(field).is_none() && field != form.as_of && !form.state_sources.contains(&field)
            });
            let segment = segment_in(&table)?.filter(|_| !statements.has_segment());
            let layout = RecordLayout::new(&table, form, key, rest)?.with_texts(None, segment).carrying(
                &table,
                form,
                &plan.carry,
            )?;
            Ok::<_, Error>((table, layout))
        };
        let applications = applications.map(join).transpose().map_err(|error| error.about("the applications"))?;
        let file = Self { table, statements, applications, segment: segment.map(Into::into) };
        file.check_columns(plan, form).map(|()| file)
    }

    fn check_columns(&self, plan: &Plan, form: &StatementForm) -> Result<()> {
        let layouts = || [&self.statements].into_iter().chain(self.applications.as_ref().map(|(_, layout)| layout));
        let is_given = |field: usize| layouts().any(|layout| layout.position(field).is_some());
        let lacking = form.recipe.lacking(|field| is_given(field) || form.fields[field].name == "state");
        let required =
            form.of_slots.iter().enumerate().filter(|(slot, _)| plan.requires(*slot)).filter_map(|(_, field)| *field);
        let mut absent =
            required.filter_map(|field| lacking.get(field).copied().unwrap_or((!is_given(field)).then_some(field)));
        let mut sources = form.state_sources.iter().copied().filter(|_| plan.model().needs_state());
        if let Some(field) = sources.find(|&field| !is_given(field)).or(absent.next()) {
            let Field { name, header, .. } = &form.fields[field];
            let cure = "Application data comes by --applications or in the statements' own rows, and a macro series by --series or a scenario";
            return Err(missing_input(plan.model(), &self.table, name, header, Some(cure)));
        }
        if let Some(position) =
            (0..plan.carry.len()).find(|&position| !layouts().any(|layout| layout.carries(position)))
        {
            return Err(self.table.missing_column(&plan.carry[position]));
        }
        match self.segment.as_deref() {
            Some(name) if name != "state" && !layouts().any(RecordLayout::has_segment) => {
                Err(self.table.missing_column(name))
            }
            _ => Ok(()),
        }
    }

    /// Reads the tables to their ends. The accounts are those with a row in the plan's month, or else the file's last.
    pub fn accounts(self, plan: &Plan, notices: &Notices, watch: Watch) -> Result<Accounts> {
        let model = plan.version.model.clone();
        let form = plan.statement_form()?;
        let dates = if self.statements.is_date(0) { Some(0) } else { self.statements.position(form.as_of) };
        self.statements.check_signs(&self.table, form, notices);
        let Gathered { grouping, ranges } = self.statements.gather(&model, form, self.table, watch)?;
        let [lowest, highest] = ranges[dates.unwrap_or(0)];
        let groups = grouping.into_groups()?;
        let clock = match dates {
            Some(0) => Clock::Dates,
            None if highest <= 0.0 && (lowest < 0.0 || form.rules.seen.counts_backwards) => Clock::Backwards,
            _ => Clock::OnBook,
        };
        let calendar = match dates {
            Some(position) => Some((position, plan.as_of.map_or(highest, |month| month.0.into()))),
            None => (clock == Clock::Backwards).then_some((0, highest)),
        };
        if let Some(month) = plan.as_of.filter(|month| {
            dates.is_some()
                && lowest <= highest
                && !(lowest..=highest).contains(&month.0.into())
                && !form.rules.fill_forward
        }) {
            let [first, last] = [lowest, highest].map(|month| YearMonth(month as i32));
            return Err(Error::invalid(
                Code::NoRows,
                format!("the statements run from {first} to {last}, so none is of {month}; choose a month within them"),
            ));
        }
        let gathered = |(table, layout): (Table, RecordLayout)| {
            let grouping = layout.gather(&model, form, table, watch)?.grouping;
            Ok::<_, Error>((grouping.into_lookup(!form.rules.columns.contains_key("customer"))?, layout))
        };
        let (lookup, applications) = self.applications.map(gathered).transpose()?.unzip();
        let layout = Arc::new(FileLayout {
            statements: self.statements,
            applications,
            clock,
            calendar,
            segment: self.segment.clone(),
        });
        let mut stream = Stream {
            model,
            reads_standing: plan.reads_standing,
            only: plan.only.clone(),
            layout,
            groups,
            lookup,
            notices: notices.clone(),
            ended: 0,
            not_yet_open: 0,
            ids: IdWatch::default(),
        };
        let month = calendar.map(|(_, now)| now).filter(|now| *now > 0.0).map(|now| YearMonth(now as i32));
        Ok(Accounts { month, ..Accounts::new(self.segment.as_deref(), move || stream.next_batch()) })
    }
}

fn is_from_series(plan: &Plan, form: &StatementForm, field: usize) -> bool {
    form.of_slots.iter().enumerate().any(|(slot, own)| *own == Some(field) && plan.has_calendar_series(slot))
}

struct Stream {
    model: Arc<Model>,
    reads_standing: bool,
    only: Option<String>,
    layout: Arc<FileLayout>,
    groups: Groups,
    lookup: Option<Lookup>,
    notices: Notices,
    ended: u64,
    not_yet_open: u64,
    ids: IdWatch,
}

impl Stream {
    fn next_batch(&mut self) -> Result<Option<StatementBatch>> {
        let form = self.model.statement_form_with(self.reads_standing)?;
        let layout = &self.layout;
        let mut batch = StatementBatch {
            layout: layout.clone(),
            entries: vec![],
            bytes: Vec::with_capacity(BATCH_BYTES + (64 << 10)),
        };
        while batch.bytes.len() < BATCH_BYTES {
            let Some((id, bytes)) = self.groups.next_group()? else { break };
            if self.only.as_ref().is_some_and(|only| only != id) {
                continue;
            }
            if id.is_empty() {
                // Each row with no id gets its own error, in whichever month it is.
                for stretch in layout.statements.stretches(bytes) {
                    if let Some(record) = layout.latest(stretch.bytes) {
                        batch.push(id, record.number(), stretch.bytes, &[]);
                    }
                }
                continue;
            }
            layout.statements.records(bytes).take(1).for_each(|record| self.ids.add(SeenId::new(id, record.number())));
            let Some(latest) = layout.latest(bytes) else {
                self.not_yet_open += 1;
                continue;
            };
            if has_ended(layout, form, bytes, &latest) {
                self.ended += 1;
                continue;
            }
            let key = if form.rules.columns.contains_key("customer") { latest.customer() } else { id };
            let application =
                self.lookup.as_mut().filter(|_| !key.is_empty()).map_or(Ok(&[][..]), |lookup| lookup.get(key))?;
            batch.push(id, latest.number(), bytes, application);
        }
        if batch.entries.is_empty() && self.only.is_none() {
            self.tell_of_those_left_out();
            self.ids.report_spellings(|row| layout.statements.origins.describe(row), &self.notices);
        }
        Ok(Some(batch).filter(|batch| !batch.entries.is_empty()))
    }

    fn tell_of_those_left_out(&self) {
        let Some((_, now)) = self.layout.calendar.filter(|(_, now)| now.is_finite()) else { return };
        let later =
            if self.not_yet_open > 0 { format!(", and {} start later", self.not_yet_open) } else { String::new() };
        let month = YearMonth(now as i32);
        self.notices.add(format!(
            "the accounts with a statement in {month} are scored; {} ended earlier or have none then{later}",
            self.ended
        ));
    }
}

/// An account whose month cannot be read is kept, so that it gets its error.
fn has_ended(layout: &FileLayout, form: &StatementForm, bytes: &[u8], latest: &Record) -> bool {
    let Some((position, now)) = layout.calendar else { return false };
    let is_past = |record: Record| {
        record.value(position) < now
            || (record.value(position).is_nan()
                && record.check().is_ok()
                && form.rules.missing == crate::history::OnFault::Drop)
    };
    if !is_past(*latest) || !layout.up_to_now(bytes).all(is_past) {
        return false;
    }
    if !form.rules.fill_forward {
        return true;
    }
    let sources: Option<Vec<f64>> = form
        .state_sources
        .iter()
        .map(|&field| Some(latest.value(layout.statements.position(field)?)).filter(|value| !value.is_nan()))
        .collect();
    let mut state = Vec::new();
    sources.inspect(|sources| form.states.read(&[0.0], |source, _| sources[source], &mut state));
    state.first().is_some_and(|state| form.is_absorbing(*state))
}

impl StatementBatch {
    fn push(&mut self, id: &str, row: u64, statements: &[u8], applications: &[u8]) {
        let [statements, applications] = [statements, applications].map(|bytes| {
            self.bytes.extend_from_slice(bytes);
            self.bytes.len() - bytes.len()..self.bytes.len()
        });
        self.entries.push(Entry { id: id.to_owned(), statements, applications, row });
    }
}

/// Whether a table has the marks of statements.
pub fn looks_like_statements(model: &Model, table: &Table) -> bool {
    let Ok(form) = model.statement_form() else { return false };
    let is_wide = form
        .rules
        .wide_headers()
        .is_ok_and(|groups| groups.first().is_some_and(|(_, headers)| matches!(table.find(&headers[0]), Ok(Some(_)))));
    let column = |name| find_column(table, form, name).ok().flatten();
    let repeats = |id: usize| {
        let mut seen = std::collections::HashSet::new();
        table.sample_of(id).any(|cell| !seen.insert(cell.text))
    };
    is_wide || column("id").zip(column("month")).is_some_and(|(id, month)| table.holds_dates(month) || repeats(id))
}
