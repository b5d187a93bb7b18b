//! Every account's whole history, for work that needs them all to be sound.

use std::collections::BTreeMap;

use super::faults::{Faults, MISSING_CURE};
use super::file::{Gathered, Layout};
use super::parcel::Parcel;
use super::signs::{Signs, Traffic};
use super::timeline::{Cut, RowErrors, Timeline, refuse};
use crate::error::{Code, Error, Result, quoted};
use crate::history::OnFault;
use crate::names::is_total;
use crate::parallel::{self, Watch};
use crate::table::Notices;

/// Rows that are not used, by reason.
pub type LeftOut = BTreeMap<String, u64>;

pub fn count_left_out(left_out: &mut LeftOut, reason: &str, rows: usize) {
    if rows > 0 {
        *left_out.entry(reason.to_owned()).or_default() += rows as u64;
    }
}

/// What is wanted of each history, besides its months and its states.
pub struct Reading<'a> {
    /// Each is given, or can be made.
    pub fields: &'a [usize],
    /// See [`Cut::keeps_days`].
    pub keeps_days: bool,
    /// Where the file has opening dates, an account without one is at fault.
    pub needs_opening: bool,
    /// One of the fields, which must be a weight in every row.
    pub weight: Option<usize>,
    pub watch: Watch<'a>,
}

/// What reading them all has shown.
pub struct Findings {
    pub left_out: LeftOut,
    pub traffic: Traffic,
}

/// What all parcels share.
struct Needs {
    /// For each field.
    needed: Vec<bool>,
    /// Headers whose bad cells do no harm.
    unread: Vec<String>,
    cut: Cut,
    needs_opening: bool,
    weight: Option<usize>,
}

/// A parcel's accounts, one after another.
pub struct Histories<'a> {
    pub parcel: &'a Parcel,
    needs: &'a Needs,
    notices: &'a Notices,
    next: usize,
    /// How many of the next account's cures have started a history of their own.
    cures: usize,
    timeline: Timeline,
    tally: Tally,
}

struct Tally {
    faults: Faults,
    without_values: usize,
    after_ending: usize,
    signs: Signs,
}

impl Layout {
    /// For each field, whether it is one of `fields`, or goes into one or into the state.
    pub fn needed(&self, fields: &[usize]) -> Result<Vec<bool>> {
        let recipe = &self.form.recipe;
        let ingredients =
            fields.iter().chain(&self.form.state_sources).copied().filter(|&field| field < recipe.ingredients.len());
        let mut needed = recipe.needed(ingredients, |field| self.is_given(field))?;
        needed.extend((needed.len()..self.form.fields.len()).map(|field| fields.contains(&field)));
        Ok(needed)
    }

    fn unread_headers(&self, needed: &[bool]) -> Vec<String> {
        let form = &self.form;
        let is_read = |field: usize| {
            needed[field]
                || [form.month, form.as_of, form.opened].contains(&field)
                || form.state_sources.contains(&field)
        };
        let layouts = [&self.statements].into_iter().chain(&self.applications);
        layouts.flat_map(|layout| layout.headers_without(is_read)).collect()
    }
}

impl Gathered {
    /// Runs `work` on each parcel in parallel, and `consume` on the results in order. Any account's fault fails the whole.
    pub fn read_all<T: Send>(
        &self,
        reading: &Reading,
        work: impl Fn(&mut Histories) -> Result<T> + Sync,
        mut consume: impl FnMut(T) -> Result<()>,
    ) -> Result<Findings> {
        let layout = &*self.layout;
        let needed = layout.needed(reading.fields)?;
        let needs = Needs {
            unread: layout.unread_headers(&needed),
            needed,
            weight: reading.weight,
            cut: Cut { now: layout.last_month(), keeps_days: reading.keeps_days, ..Cut::default() },
            needs_opening: reading.needs_opening && !layout.counts_from_first_row(),
        };
        let mut stream = self.stream(None)?;
        let mut tally = Tally::new(layout);
        let work = |parcel: Parcel| {
            let tally = Tally::new(layout);
            let mut histories = Histories {
                parcel: &parcel,
                needs: &needs,
                notices: &self.notices,
                next: 0,
                cures: 0,
                timeline: Timeline::default(),
                tally,
            };
            Ok((work(&mut histories)?, histories.tally))
        };
        let next_parcel = || (reading.watch)().and_then(|()| stream.next_parcel(|_| true));
        parallel::in_order(next_parcel, work, |(result, more)| {
            tally.merge(more);
            consume(result)
        })?;
        let cure = cure_for(tally.faults.first_code());
        tally.faults.check(cure)?;
        let traffic = tally.signs.report(layout, &self.notices)?;
        let mut left_out = LeftOut::new();
        count_left_out(&mut left_out, "missing_value", tally.without_values);
        count_left_out(&mut left_out, "after_absorbing_state", tally.after_ending);
        Ok(Findings { left_out, traffic })
    }
}

fn cure_for(code: Option<Code>) -> &'static str {
    match code {
        Some(Code::MissingValue) => MISSING_CURE,
        Some(Code::NotANumber) => {
            "correct them in the file. If a column holds codes rather than amounts, list them under [levels] in the spec"
        }
        _ => "correct them in the file",
    }
}

impl Tally {
    fn new(layout: &Layout) -> Self {
        Self { faults: Faults::default(), without_values: 0, after_ending: 0, signs: Signs::new(layout) }
    }

    fn merge(&mut self, later: Self) {
        self.faults.merge(later.faults);
        self.without_values += later.without_values;
        self.after_ending += later.after_ending;
        self.signs.merge(later.signs);
    }
}

impl Histories<'_> {
    /// The next sound account that has any statement: its place in the parcel, and its timeline, which stops at its ending.
    /// One that cures comes again, from its cure.
    pub fn next_account(&mut self) -> Option<(usize, &Timeline)> {
        while self.next < self.parcel.len() {
            let index = self.next;
            let cures = std::mem::take(&mut self.cures);
            let outcome = self.read(index, cures);
            self.next += usize::from(self.cures == 0);
            match outcome {
                Ok(true) => return Some((index, &self.timeline)),
                Ok(false) => {}
                Err(errors) => errors.into_iter().for_each(|error| self.add_fault(index, error)),
            }
        }
        None
    }

    fn add_fault(&mut self, index: usize, error: Error) {
        let id = self.parcel.account(index).id;
        self.tally.faults.add(|| {
            let is_of_account =
                [Code::DuplicateMonth, Code::DuplicateAccount].contains(&error.code) || error.row.is_none();
            let error = if is_of_account { error.with_context(format_args!("for {}", quoted(id))) } else { error };
            match error.row {
                Some(number) => self.parcel.layout.place(number, error),
                None => error,
            }
        });
    }

    /// Says whether the account has any statement to use, after so many `cures`.
    fn read(&mut self, index: usize, cures: usize) -> Result<bool, RowErrors> {
        let Self { needs, timeline, tally, .. } = self;
        let layout = &*self.parcel.layout;
        let form = &layout.form;
        let records = self.parcel.account(index);
        if is_total(records.id) {
            self.notices.add(format!("the rows of {} are taken for totals, and left out", quoted(records.id)));
            return Ok(false);
        }
        records.read_into(&mut timeline.given, |header| needs.unread.iter().any(|unread| unread == header))?;
        timeline.arrange(form, needs.cut)?;
        tally.without_values += if cures == 0 { timeline.dropped } else { 0 };
        if timeline.len() == 0 {
            return Ok(false);
        }
        if cures == 0 {
            tally.signs.add(layout, &records, timeline);
        }
        (0..cures).for_each(|_| _ = timeline.restart_after_cure(form));
        if needs.needs_opening && !timeline.knows_opening {
            if form.rules.missing == OnFault::Drop {
                tally.without_values += timeline.len();
                return Ok(false);
            }
            let place =
                if records.lacks_application() { ", as the account has no row in the applications" } else { "" };
            let error = Error::invalid(Code::MissingValue, format!("the opening date is missing{place}"));
            return Err(vec![error.in_row(timeline.place(0)).in_column(&form.fields[form.opened].header)]);
        }
        if let Some(field) = needs.weight {
            refuse(
                (0..timeline.len()).filter_map(|statement| timeline.weight(form, field, statement).err()).collect(),
            )?;
        }
        let after_cure = timeline.cure(form).map(|cure| timeline.len() - cure);
        self.cures = after_cure.map_or(0, |_| cures + 1);
        tally.after_ending += timeline.stop_at_ending() - after_cure.unwrap_or(0);
        timeline.fill(form, &needs.needed, None, |_| false).map_err(|error| vec![error])?;
        Ok(true)
    }
}
