//! Accounts from a table of statements, each as it stood in the month that is scored.

use std::ops::Range;

use super::{Accounts, Reader, missing_input, refuse_total, statements};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, choices, quoted};
use crate::model::{Model, Warning};
use crate::parallel::Watch;
use crate::score::{Account, Id, Plan};
use crate::statements::{
    Clock, ColumnRequest, Field, Gathered, Labels, Layout, Parcel, Records, StatementFile, Tables,
};
use crate::table::Notices;

struct StatementBatch {
    parcel: Parcel,
    segment: Option<String>,
}

/// Reads the tables to their ends. The accounts are those with a row in the plan's month, or else the file's last.
pub fn accounts(plan: &Plan, tables: Tables, segment: Option<&str>, watch: Watch) -> Result<Accounts> {
    let labels = Labels { segment: segment.filter(|name| *name != "state"), carried: &plan.carry };
    let requests = plan.reads_standing.then_some("balance").into_iter().chain(plan.weight_column.as_deref());
    let form = plan.model().statement_form_for(&requests.map(ColumnRequest::number).collect::<Vec<_>>())?;
    let file = StatementFile::new(tables, form, labels, |name| plan.has_series_for(name))?;
    require_inputs(plan, &file)?;
    gathered_accounts(plan, &file.gather(&|_| watch())?, segment, 0..usize::MAX)
}

/// Refuses tables that lack a column which every account would need.
pub fn require_inputs(plan: &Plan, file: &StatementFile) -> Result<()> {
    let form = &file.layout.form;
    let sources = form.state_sources.iter().copied().filter(|_| plan.model().needs_state());
    let slots = form.of_slots.iter().enumerate().filter(|(slot, _)| plan.requires(*slot));
    let Some(field) = file.layout.first_lacking(sources.chain(slots.filter_map(|(_, field)| *field))) else {
        return Ok(());
    };
    let Field { name, header, .. } = &form.fields[field];
    let cure = "Application data comes by --applications or in the statements' own rows, and a macro series by --series or a scenario";
    Err(missing_input(plan.model(), &file.table, name, header, Some(cure)))
}

/// The accounts that a run would score, and their month.
pub fn count_current(gathered: &Gathered) -> Result<(u64, Option<YearMonth>)> {
    let now = gathered.layout.last_month();
    let (mut passed_over, mut count) = (PassedOver::default(), 0);
    gathered.stream(now)?.next_parcel(|records| {
        count += u64::from(passed_over.keeps(records, now));
        false
    })?;
    Ok((count, now.and_then(dated)))
}

/// `page` are the positions, among those that would be scored, of the accounts that are.
pub fn gathered_accounts(
    plan: &Plan,
    gathered: &Gathered,
    segment: Option<&str>,
    page: Range<usize>,
) -> Result<Accounts> {
    let own = gathered.clone();
    let again = move |plan: &Plan, month| {
        let mut quiet = own.clone();
        quiet.notices = Notices::default();
        accounts_in(Some(month), plan, &quiet, None, 0..usize::MAX)
    };
    Ok(Accounts { again: Some(Box::new(again)), ..accounts_in(plan.as_of, plan, gathered, segment, page)? })
}

fn accounts_in(
    month: Option<YearMonth>,
    plan: &Plan,
    gathered: &Gathered,
    segment: Option<&str>,
    page: Range<usize>,
) -> Result<Accounts> {
    if let Some(name) = plan.carry.iter().find(|name| !gathered.layout.carried.contains(name)) {
        let detail = format!(
            "the book does not list {} under `carry`; {}",
            quoted(name),
            choices(name, &gathered.layout.carried)
        );
        return Err(Error::invalid(Code::InvalidField, detail).at("carry"));
    }
    let mut positions = 0..;
    let now = month_scored(month, &gathered.layout)?;
    let mut stream = gathered.stream(now)?;
    let mut passed_over = PassedOver::default();
    let notices = gathered.notices.clone();
    let only = plan.only.clone();
    let name = segment.map(str::to_owned);
    let next_batch = move || {
        let is_wanted = |records: &Records| {
            only.as_ref().is_none_or(|only| only == records.id)
                && passed_over.keeps(records, now)
                && positions.next().is_some_and(|position| page.contains(&position))
        };
        let parcel = stream.next_parcel(is_wanted)?;
        if let Some(now) = now.filter(|_| parcel.is_none() && only.is_none()) {
            passed_over.tell(YearMonth(now as i32), &notices);
        }
        Ok(parcel.map(|parcel| StatementBatch { parcel, segment: name.clone() }))
    };
    let are_weighted = weight_field(plan, &gathered.layout).is_some();
    Ok(Accounts {
        notices: gathered.notices.clone(),
        month: now.and_then(dated),
        is_known_empty: gathered.rows == 0,
        are_weighted,
        ..Accounts::new(segment, next_batch)
    })
}

fn weight_field(plan: &Plan, layout: &Layout) -> Option<usize> {
    layout.form.requested(plan.weight_column.as_deref()?).filter(|&field| layout.has(field))
}

/// None for months that are counted back.
fn dated(month: f64) -> Option<YearMonth> {
    (month > 0.0).then_some(YearMonth(month as i32))
}

fn month_scored(asked: Option<YearMonth>, layout: &Layout) -> Result<Option<f64>> {
    let asked =
        asked.filter(|_| layout.has_calendar() && (layout.clock != Clock::Backwards || layout.has(layout.form.as_of)));
    let Some(month) = asked else { return Ok(layout.last_month()) };
    match layout.span.map(|span| span.map(|end| YearMonth(end as i32))) {
        Some([first, last]) if !(first..=last).contains(&month) && !layout.form.rules.fill_forward => {
            Err(Error::invalid(
                Code::NoRows,
                format!("the statements run from {first} to {last}, so none is of {month}; choose a month within them"),
            ))
        }
        _ => Ok(Some(month.0.into())),
    }
}

/// The accounts with no statement in the month that is scored.
#[derive(Default)]
struct PassedOver {
    stopped: u64,
    not_yet_open: u64,
    /// These are scored, from the month before.
    behind: u64,
}

impl PassedOver {
    fn keeps(&mut self, records: &Records, now: Option<f64>) -> bool {
        if records.id.is_empty() || now.is_none_or(|now| records.has_statement_in(now)) {
            return true;
        }
        if records.is_behind(now) {
            self.behind += 1;
            return true;
        }
        if records.latest_row().is_none() {
            self.not_yet_open += 1;
            return false;
        }
        let has_stopped = records.has_stopped();
        self.stopped += u64::from(has_stopped);
        !has_stopped
    }

    fn tell(&self, month: YearMonth, notices: &Notices) {
        let later =
            if self.not_yet_open > 0 { format!(", and {} start later", self.not_yet_open) } else { String::new() };
        if self.behind > 0 {
            notices.add(format!(
                "{month} is under way, so {} accounts are scored from their statements of the month before",
                self.behind
            ));
        }
        notices.add(format!(
            "the accounts with a statement in {month} are scored; {} ended earlier or have none then{later}",
            self.stopped
        ));
    }
}

/// Fills an account from a parcel's, as it stood in the calendar month `now`.
pub fn read_account(plan: &Plan, parcel: &Parcel, index: usize, now: Option<f64>, account: &mut Account) -> Result<()> {
    let records = parcel.account(index);
    account.set_id(Id::Text(records.id));
    let is_behind = records.is_behind(now);
    account.warnings.extend(is_behind.then_some(Warning::EarlierStatement));
    let now = now.map(|month| month - f64::from(is_behind));
    account.as_of = now.and_then(dated).or(account.as_of);
    refuse_total(records.id)?;
    account.carried.extend(plan.carry.iter().map(|name| records.carried(name).to_owned()));
    // An account with a bad cell is read as far as it can be, so that a list can still show what it owes.
    let mut fault = None;
    let read = statements::read(plan, &parcel.layout.form, now, account, |given, _| {
        fault = records.read_into(given, |_| false).err().map(|mut errors| errors.swap_remove(0));
        fault.clone().filter(|_| !plan.reads_standing).map_or(Ok(()), Err)
    });
    let read = fault.map_or(read, Err).and_then(|()| {
        let Some(field) = weight_field(plan, &parcel.layout) else { return Ok(()) };
        account.weight = Some(account.timeline.weight(&parcel.layout.form, field, account.timeline.len() - 1)?);
        Ok(())
    });
    read.map_err(|error| match error.code {
        Code::MissingInput | Code::MissingMonth if records.lacks_application() => {
            error.with_context("with no row in the applications")
        }
        _ => error,
    })
}

/// Turns a pointer within one of a parcel's accounts into its place in the file.
pub fn locate(parcel: &Parcel, index: usize, error: Error) -> Error {
    let name = error.pointed_name().filter(|name| name != "inputs");
    let number = error.row.or_else(|| parcel.account(index).latest_row()).unwrap_or_default();
    let error = parcel.layout.place(number, error.without_pointer());
    if let Some(name) = name { error.in_column(parcel.layout.form.rules.header(&name)) } else { error }
}

impl Reader for StatementBatch {
    fn len(&self) -> usize {
        self.parcel.len()
    }

    fn read(&self, plan: &Plan, index: usize, account: &mut Account) -> Result<()> {
        let outcome = read_account(plan, &self.parcel, index, self.parcel.now, account);
        account.segment = match self.segment.as_deref() {
            Some("state") => account.state_name(plan.model()).unwrap_or_default().to_owned(),
            Some(name) => {
                let level = self.parcel.layout.level_now(name, &account.timeline);
                plan.model().spelling(name, level.unwrap_or_else(|| self.parcel.account(index).segment())).to_owned()
            }
            None => String::new(),
        };
        outcome
    }

    fn row_number(&self, index: usize) -> u64 {
        self.parcel.account(index).latest_row().unwrap_or_default()
    }

    fn locate(&self, _: &Model, index: usize, error: Error) -> Error {
        locate(&self.parcel, index, error)
    }
}
