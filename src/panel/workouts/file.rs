//! A file of recoveries and costs, joined to the defaults by id and month.

use std::collections::HashMap;
use std::path::Path;

use super::{COST_COLUMN, Cash, RECOVERY_COLUMNS};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, quoted};
use crate::history::Rules;
use crate::names::{fold, is_missing, is_total, read_id};
use crate::panel::Panel;
use crate::statements::{Faults, Files};
use crate::table::{self, RowSource, Table, in_file};

/// With so many rows a month, a last month that has none is a sign of a stale file.
const BUSY_MONTH_ROWS: f64 = 10.0;

struct Entry {
    id: String,
    /// A calendar month, or a month on book.
    month: f64,
    recovery: f64,
    cost: f64,
    /// It gives neither amount.
    is_empty: bool,
}

pub fn join(panel: &mut Panel, path: &Path, files: &Files, rules: &Rules) -> Result<()> {
    let is_expected = |header: &str| ["id", "recovery"].iter().any(|name| fold(rules.header(name)) == header);
    let mut read_and_join = || {
        let opened = table::open(path, &files.options.for_joined_file(), &is_expected)?;
        let (entries, are_dated) = read(opened.content.into_table()?, rules)?;
        panel.notices.extend(opened.notices.take());
        attach(panel, &entries, are_dated || panel.seen.counts_backwards, rules)
    };
    read_and_join().map_err(in_file(&path.display().to_string()))
}

/// With whether the months are dates.
fn read(mut table: Table, rules: &Rules) -> Result<(Vec<Entry>, bool)> {
    let id = table.require(rules.header("id"))?;
    let month = table.find(rules.header("as_of"))?.map_or_else(|| table.require(rules.header("month")), Ok)?;
    let recovery = table.require(rules.header(RECOVERY_COLUMNS[0]))?;
    let cost = table.find(rules.header(COST_COLUMN))?;
    let dates = table.holds_dates(month).then(|| table.month_format(month));
    let numbers = table.number_formats(&[recovery, cost.unwrap_or(recovery)]);
    let month_numbers = table.number_format(month);
    let mut entries = Vec::new();
    let mut faults = Faults::default();
    while let Some(rows) = table.next_rows()? {
        for row in (0..rows.len()).filter(|&row| !is_total(rows.cell(row, id).text)) {
            let placed = |column: usize| {
                let header = &table.header[column];
                move |error: Error| error.in_column(header)
            };
            let entry = || {
                rows.check(row, table.width())?;
                let when = match dates {
                    Some(dates) => dates.read(rows.cell(row, month)).map(|date| date.map(|date| f64::from(date.0))),
                    None => month_numbers.read(rows.cell(row, month)),
                };
                let missing = || Error::invalid(Code::MissingValue, "the month is missing; add it, or remove the row");
                let amount = |column: usize, format: usize| {
                    numbers[format].read(rows.cell(row, column)).map(|own| own.unwrap_or(0.0)).map_err(placed(column))
                };
                Ok(Entry {
                    id: read_id(rows.cell(row, id).text).map_err(placed(id))?.to_owned(),
                    month: when.and_then(|when| when.ok_or_else(missing)).map_err(placed(month))?,
                    recovery: amount(recovery, 0)?,
                    cost: cost.map_or(Ok(0.0), |column| amount(column, 1))?,
                    is_empty: cost.into_iter().chain([recovery]).all(|column| is_missing(rows.cell(row, column).text)),
                })
            };
            match entry() {
                Ok(entry) => entries.push(entry),
                Err(error) => faults.add(|| table.origins.place(rows.number(row), error)),
            }
        }
    }
    faults.check("correct them in the file")?;
    let signs = |amount: fn(&Entry) -> f64| -> i64 {
        entries.iter().map(|own| i64::from(amount(own) > 0.0) - i64::from(amount(own) < 0.0)).sum()
    };
    let signs = [("recoveries", signs(|own| own.recovery)), ("costs", signs(|own| own.cost))];
    if let Some((name, _)) = signs.into_iter().find(|(_, balance)| *balance < 0) {
        let detail = format!("most {name} are negative, as in a ledger; reverse their sign");
        return Err(Error::invalid(Code::InvalidInput, detail));
    }
    Ok((entries, dates.is_some()))
}

fn attach(panel: &mut Panel, entries: &[Entry], are_dated: bool, rules: &Rules) -> Result<()> {
    if are_dated && panel.calendar.is_empty() {
        let detail = "these months are dates and the statements have none; give months on book, as they do";
        return Err(Error::invalid(Code::NotAMonth, detail));
    }
    let time = |row: usize| if are_dated { f64::from(panel.calendar[row]) } else { panel.month[row] };
    let mut defaults: HashMap<&str, Vec<usize>> = HashMap::new();
    panel
        .defaults(rules)
        .iter()
        .for_each(|&row| defaults.entry(panel.id(row as usize)).or_default().push(row as usize));
    let place = |entry: &Entry| {
        let row = *defaults.get(entry.id.as_str())?.iter().rfind(|&&row| time(row) <= entry.month)?;
        Some((row, Cash { month: (entry.month - time(row)) as usize, recovery: entry.recovery, cost: entry.cost }))
    };
    let placed: Vec<(usize, Cash)> = entries.iter().filter_map(place).collect();
    let stray = entries.iter().find(|entry| place(entry).is_none());
    if placed.is_empty() {
        let detail =
            "no row is of an account that the statements show in default by then; check the ids and the months";
        return Err(Error::invalid(Code::NoRows, detail));
    }
    let strays = stray.map(|first| {
        let count = entries.len() - placed.len();
        format!(
            "{count} rows of the recoveries follow no default in the statements, and are left out; the first is of {}",
            quoted(&first.id)
        )
    });
    panel.notices.extend(strays);
    if let empty @ 1.. = entries.iter().filter(|entry| entry.is_empty).count() {
        panel.notices.push(format!("{empty} rows of the recoveries have no amount, and are taken to bring nothing"));
    }
    note_end(panel, &placed);
    for (row, cash) in placed {
        panel.aftermaths.entry(panel.account[row]).or_default().cash.push(cash);
    }
    Ok(())
}

/// Workouts are seen to the later of the two files' ends.
fn note_end(panel: &mut Panel, placed: &[(usize, Cash)]) {
    if panel.calendar.is_empty() {
        panel.notices.push("the statements have no dates, so each workout is taken as seen up to the highest month on book; that overstates the LGD if some are recent".into());
    }
    let time = |row: usize| panel.calendar.get(row).map_or(panel.month[row], |month| f64::from(*month));
    let months = placed.iter().map(|(row, cash)| time(*row) + cash.month as f64);
    let [first, last] = months.fold([f64::MAX, f64::MIN], |[low, high], month| [low.min(month), high.max(month)]);
    let is_busy = placed.len() as f64 >= BUSY_MONTH_ROWS * (last - first + 1.0);
    if last != panel.end && (is_busy || last > panel.end) && !panel.calendar.is_empty() {
        panel.notices.push(format!(
            "the recoveries end in {} and the statements in {}, so workouts are followed to the former; check that date",
            YearMonth(last as i32),
            YearMonth(panel.end as i32)
        ));
        panel.end = last;
    }
    panel.end = panel.end.max(last);
}
