//! Gathered records as a stream of accounts, in the order of their ids.

use std::ops::Range;
use std::sync::Arc;

use super::file::{Gathered, Layout};
use super::stretch::{Record, Stretch};
use super::timeline::{Given, RowErrors, refuse};
use crate::error::{Code, Error, Result};
use crate::history::OnFault;
use crate::table::grouping::{Groups, Lookup, MOST_BYTES_AN_ID};
use crate::table::{IdWatch, Notices, SeenId};

const PARCEL_BYTES: usize = 1 << 20;

pub struct Stream {
    layout: Arc<Layout>,
    now: Option<f64>,
    groups: Groups,
    lookup: Option<Lookup>,
    ids: IdWatch,
    /// Of the accounts that were wanted: all, and those with no application.
    joined: [u64; 2],
    notices: Notices,
}

/// Some accounts' records in memory, which any thread may read.
pub struct Parcel {
    pub layout: Arc<Layout>,
    /// Later statements are not read.
    pub now: Option<f64>,
    entries: Vec<Entry>,
    bytes: Vec<u8>,
}

struct Entry {
    id: String,
    /// Runs of the parcel's bytes.
    statements: Range<usize>,
    applications: Range<usize>,
}

/// One account's.
#[derive(Clone, Copy)]
pub struct Records<'a> {
    pub id: &'a str,
    layout: &'a Layout,
    now: Option<f64>,
    statements: &'a [u8],
    applications: &'a [u8],
}

impl Gathered {
    /// Each account's records up to the calendar month `now`.
    pub fn stream(&self, now: Option<f64>) -> Result<Stream> {
        Ok(Stream {
            layout: self.layout.clone(),
            now,
            groups: self.statements.groups()?,
            lookup: self.applications.as_ref().map(|grouped| grouped.lookup()).transpose()?,
            ids: IdWatch::default(),
            joined: [0; 2],
            notices: self.notices.clone(),
        })
    }
}

impl Stream {
    /// The next accounts for which `is_wanted` holds. It sees them without their applications.
    pub fn next_parcel(&mut self, mut is_wanted: impl FnMut(&Records) -> bool) -> Result<Option<Parcel>> {
        let layout = &*self.layout;
        let bytes = Vec::with_capacity(PARCEL_BYTES + (64 << 10));
        let mut parcel = Parcel { layout: self.layout.clone(), now: self.now, entries: vec![], bytes };
        while parcel.bytes.len() < PARCEL_BYTES {
            let Some((id, statements)) = self.groups.next_group()? else { break };
            let records = Records { id, layout, now: self.now, statements, applications: &[] };
            if id.is_empty() {
                // Each row with no id gets its own error.
                let rows =
                    layout.statements.stretches(statements).map(|row| Records { statements: row.bytes, ..records });
                rows.filter(|row| row.latest().is_some() && is_wanted(row)).for_each(|row| parcel.push(&row));
                continue;
            }
            layout
                .statements
                .records(statements)
                .take(1)
                .for_each(|first| self.ids.add(SeenId::new(id, first.number())));
            if !is_wanted(&records) {
                continue;
            }
            let applications = records.look_up(self.lookup.as_mut())?;
            self.joined = [
                self.joined[0] + 1,
                self.joined[1] + u64::from(layout.applications.is_some() && applications.is_empty()),
            ];
            parcel.push(&Records { applications, ..records });
        }
        if parcel.entries.is_empty() {
            self.ids.report_spellings(|row| layout.origins().describe(row), &self.notices);
            let [all, lacking] = self.joined;
            if lacking > 0 {
                self.notices.doubt(format!("{lacking} of the {all} accounts have no row in the applications, so those inputs are missing; check that the file is up to date"));
            }
            return Ok(None);
        }
        Ok(Some(parcel))
    }
}

impl Parcel {
    pub(super) fn of_one(
        layout: &Arc<Layout>,
        id: &str,
        statements: &[u8],
        applications: Option<&mut Lookup>,
    ) -> Result<Self> {
        let records = Records { id, layout, now: None, statements, applications: &[] };
        let mut parcel = Self { layout: layout.clone(), now: None, entries: vec![], bytes: vec![] };
        parcel.push(&Records { applications: records.look_up(applications)?, ..records });
        Ok(parcel)
    }

    fn push(&mut self, records: &Records) {
        let [statements, applications] = [records.statements, records.applications].map(|bytes| {
            self.bytes.extend_from_slice(bytes);
            self.bytes.len() - bytes.len()..self.bytes.len()
        });
        self.entries.push(Entry { id: records.id.to_owned(), statements, applications });
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn account(&self, index: usize) -> Records<'_> {
        let Entry { id, statements, applications } = &self.entries[index];
        let [statements, applications] = [statements, applications].map(|range| &self.bytes[range.clone()]);
        Records { id, layout: &self.layout, now: self.now, statements, applications }
    }
}

impl<'a> Records<'a> {
    /// A record whose month cannot be read is not.
    #[inline]
    fn is_later(&self, record: &Record) -> bool {
        self.layout.calendar.zip(self.now).is_some_and(|(position, now)| record.value(position) > now)
    }

    fn stretches(&self) -> impl Iterator<Item = Stretch<'a>> + use<'a> {
        self.layout.statements.stretches(self.statements)
    }

    fn latest(&self) -> Option<Record<'a>> {
        // The month is always the first value.
        let in_stretch = |stretch: Stretch<'a>| {
            let months = stretch.column(0).enumerate();
            let so_far = months.filter(|&(index, _)| !self.is_later(&Record { stretch, index }));
            so_far.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(index, _)| Record { stretch, index })
        };
        self.stretches().filter_map(in_stretch).max_by(|a, b| a.value(0).total_cmp(&b.value(0)))
    }

    fn customer(&self) -> &'a str {
        let latest = if self.layout.statements.has_customer() { self.latest() } else { None };
        latest.map_or("", |latest| latest.customer())
    }

    fn look_up<'l>(&self, applications: Option<&'l mut Lookup>) -> Result<&'l [u8]> {
        match applications {
            Some(lookup) if !self.layout.statements.has_customer() => lookup.get(self.id),
            Some(lookup) if !self.customer().is_empty() => lookup.get(self.customer()),
            _ => Ok(&[]),
        }
    }

    fn application(&self) -> Option<Record<'a>> {
        self.layout.applications.as_ref()?.records(self.applications).next()
    }

    /// Applications were given, and none is of this account.
    pub fn lacks_application(&self) -> bool {
        self.layout.applications.is_some() && self.applications.is_empty()
    }

    /// The row of the file that holds its latest statement. None if they all come later.
    pub fn latest_row(&self) -> Option<u64> {
        self.latest().map(|latest| latest.number())
    }

    pub fn segment(&self) -> &'a str {
        let record = if self.layout.statements.has_segment() { self.latest() } else { self.application() };
        record.map_or("", |record| record.segment())
    }

    /// Empty for a column that was not kept.
    pub fn carried(&self, name: &str) -> &'a str {
        let Some(position) = self.layout.carried.iter().position(|own| own == name) else { return "" };
        let record = if self.layout.statements.carries(position) { self.latest() } else { self.application() };
        record.map_or("", |record| record.carried(position))
    }

    pub fn has_statement_in(&self, month: f64) -> bool {
        let has = |position| self.stretches().any(|stretch| stretch.column(position).any(|own| own == month));
        self.layout.calendar.is_some_and(has)
    }

    /// Its statements stop before the month `now`. One whose month cannot be read has not, so that it gets its error.
    pub fn has_stopped(&self) -> bool {
        let Some((position, now)) = self.layout.calendar.zip(self.now) else { return false };
        let form = &self.layout.form;
        let is_past = |record: Record| {
            let month = record.value(position);
            month < now || (month.is_nan() && record.check().is_ok() && form.rules.missing == OnFault::Drop)
        };
        if !self.stretches().flat_map(Stretch::records).filter(|record| !self.is_later(record)).all(is_past) {
            return false;
        }
        !form.rules.fill_forward || self.latest().is_some_and(|latest| self.is_ending(&latest))
    }

    fn is_ending(&self, record: &Record) -> bool {
        let statements = &self.layout.statements;
        let value = |position| statements.settled(position, record.value(position));
        self.layout.form.is_ending(|field| statements.position(field).map_or(f64::NAN, value))
    }

    /// It has a statement in that month, which does not itself show an ending.
    pub fn is_open_in(&self, month: f64) -> bool {
        let mut records = self.stretches().flat_map(Stretch::records);
        self.layout
            .calendar
            .is_some_and(|position| records.any(|own| own.value(position) == month && !self.is_ending(&own)))
    }

    /// The month `now` is under way, and this open account has yet to get its statement.
    pub fn is_behind(&self, now: Option<f64>) -> bool {
        let last = self.layout.last_month().filter(|_| self.layout.is_under_way && now == self.layout.last_month());
        last.is_some_and(|last| !self.has_statement_in(last) && self.is_open_in(last - 1.0))
    }

    /// Some rows may be after the month `now`. A bad cell under a header that `is_unread` is a missing value.
    pub fn read_into(&self, given: &mut Given, is_unread: impl Fn(&str) -> bool) -> Result<(), RowErrors> {
        let layout = &self.layout.statements;
        given.clear(&self.layout.form, self.layout.clock);
        if self.statements.len() >= MOST_BYTES_AN_ID {
            let detail = format!("the account has over {} MiB of statements; check the ids", MOST_BYTES_AN_ID >> 20);
            return Err(vec![Error::too_large(detail)]);
        }
        let customer = self.customer();
        let counts = |error: &Error| !error.column.as_deref().is_some_and(&is_unread);
        let mut faults = Vec::new();
        for stretch in self.stretches() {
            let Some(first) = stretch.records().find(|record| !self.is_later(record)) else { continue };
            faults.extend(first.check().err().filter(counts).map(|error| error.in_row(first.number())));
            if first.customer() != customer {
                let error = Error::invalid(Code::DuplicateAccount, "the account has two customers; give it one");
                faults.push(error.in_row(first.number()));
            }
            given.places.extend(stretch.numbers());
            for (position, &field) in layout.fields.iter().enumerate() {
                match layout.levels(position) {
                    Some(levels) => {
                        given.columns[field].extend(stretch.column(position).map(|own| levels.position(own)))
                    }
                    None => given.columns[field].extend(stretch.column(position)),
                }
            }
        }
        faults
            .extend(self.join_application(given).err().filter(counts).map(|error| error.about("in the applications")));
        refuse(faults)
    }

    fn join_application(&self, given: &mut Given) -> Result<()> {
        let Some(layout) = &self.layout.applications else { return Ok(()) };
        let mut records = layout.records(self.applications);
        let first = records.next();
        for (position, &field) in layout.fields.iter().enumerate() {
            given.constants[field] =
                Some(first.map_or(f64::NAN, |first| layout.settled(position, first.value(position))));
        }
        let Some(first) = first else { return Ok(()) };
        if let Some(second) = records.next() {
            let detail = format!("the account is already in {}; keep one row", layout.origins.describe(first.number()));
            return Err(layout.origins.place(second.number(), Error::invalid(Code::DuplicateAccount, detail)));
        }
        first.check().map_err(|error| layout.origins.place(first.number(), error))
    }
}
