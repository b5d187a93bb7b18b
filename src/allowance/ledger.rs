//! An earlier run, in which each account can be looked up.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::basis::Basis;
use super::money::{Cents, LARGEST_AMOUNT};
use super::rows::{self, Row};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, quoted};
use crate::names::is_total;
use crate::table::grouping::{Grouped, Grouping, Lookup};
use crate::table::{self, Options, RowSource, Table, in_file};

/// What a run held for one account.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    /// None if it could not be scored.
    pub stage: Option<u8>,
    pub allowance: f64,
    pub overlay: f64,
    pub months_clear: Option<u32>,
}

impl From<&Row> for Entry {
    fn from(row: &Row) -> Self {
        let [allowance, overlay] = [row.allowance, row.overlay].map(Option::unwrap_or_default);
        Self { stage: row.stage, allowance, overlay, months_clear: row.months_clear }
    }
}

#[derive(Clone)]
pub struct Ledger {
    entries: Grouped,
    pub month: Option<YearMonth>,
    pub basis: Option<Basis>,
    pub by_stage: [Cents; 3],
}

pub struct LedgerBuilder {
    entries: Grouping,
    by_stage: [Cents; 3],
}

impl LedgerBuilder {
    pub fn new() -> Self {
        Self { entries: Grouping::new(), by_stage: Default::default() }
    }

    pub fn add(&mut self, id: &str, entry: Entry) -> Result<()> {
        entry.stage.iter().for_each(|stage| self.by_stage[usize::from(stage - 1)] += Cents::of(entry.allowance));
        self.entries.add(id, postcard::to_slice(&entry, &mut [0; 32]).map_err(Error::internal)?)
    }

    pub fn finish(self, month: Option<YearMonth>, basis: Option<Basis>) -> Result<Ledger> {
        Ok(Ledger { entries: self.entries.finish()?.indexed()?, month, basis, by_stage: self.by_stage })
    }
}

pub struct Reader(Lookup);

impl Reader {
    pub fn get(&mut self, id: &str) -> Result<Option<Entry>> {
        match self.0.get(id)? {
            [] => Ok(None),
            bytes => decode(id, bytes).map(Some),
        }
    }
}

fn decode(id: &str, bytes: &[u8]) -> Result<Entry> {
    match postcard::take_from_bytes(bytes).map_err(Error::internal)? {
        (entry, []) => Ok(entry),
        _ => {
            let detail =
                format!("the earlier run has {} twice; give one month's rows, each with an id of its own", quoted(id));
            Err(Error::invalid(Code::DuplicateAccount, detail))
        }
    }
}

impl Ledger {
    pub fn reader(&self) -> Result<Reader> {
        self.entries.lookup().map(Reader)
    }

    /// From a run's table, which needs only the ids, the stages and the allowances.
    pub fn read(path: &Path) -> Result<Self> {
        let open = || {
            let table = table::open(path, &Options::default(), &|header| [rows::ID, rows::STAGE].contains(&header))?;
            let ledger = Self::of_table(table.content.into_table()?)?;
            let mut groups = ledger.entries.groups()?;
            while let Some((id, bytes)) = groups.next_group()? {
                decode(id, bytes)?;
            }
            Ok(ledger)
        };
        open().map_err(in_file(&path.display().to_string()))
    }

    fn of_table(mut table: Table) -> Result<Self> {
        let (id, stage, allowance) =
            (table.require(rows::ID)?, table.require(rows::STAGE)?, table.require(rows::ALLOWANCE)?);
        let (overlay, months_clear) = (table.find(rows::OVERLAY)?, table.find(rows::MONTHS_CLEAR)?);
        let month = table.find(rows::MONTH)?.and_then(|column| {
            table.sample_of(column).next().and_then(|cell| table.month_format(column).read(cell).ok()?)
        });
        let basis = table.find(rows::BASIS)?.and_then(|column| Basis::parse(table.sample_of(column).next()?.text));
        let format = table.number_format(allowance);
        let mut builder = LedgerBuilder::new();
        while let Some(rows) = table.next_rows()? {
            for row in (0..rows.len()).filter(|&row| !is_total(rows.cell(row, id).text)) {
                let number = |column: Option<usize>| {
                    let read = |column| {
                        format.read(rows.cell(row, column)).map_err(|error| error.in_column(&table.header[column]))
                    };
                    column.map_or(Ok(None), read)
                };
                let mut add = || {
                    rows.check(row, table.width())?;
                    let entry = checked(
                        number(Some(stage))?,
                        number(Some(allowance))?,
                        number(overlay)?,
                        number(months_clear)?,
                    )?;
                    builder.add(crate::names::read_id(as_given(rows.cell(row, id).text))?, entry)
                };
                add().map_err(|error| table.origins.place(rows.number(row), error))?;
            }
        }
        builder.finish(month, basis)
    }
}

/// Without the apostrophe that keeps a spreadsheet from running it.
fn as_given(id: &str) -> &str {
    id.strip_prefix('\'').filter(|rest| rest.starts_with(['=', '+', '-', '@'])).unwrap_or(id)
}

fn checked(
    stage: Option<f64>,
    allowance: Option<f64>,
    overlay: Option<f64>,
    months_clear: Option<f64>,
) -> Result<Entry> {
    let is_amount = |amount: f64| amount.abs() < LARGEST_AMOUNT;
    match (stage, allowance) {
        (None, None) => Ok(Entry::default()),
        (Some(stage), Some(allowance))
            if [1.0, 2.0, 3.0].contains(&stage) && is_amount(allowance) && overlay.is_none_or(is_amount) =>
        {
            Ok(Entry {
                stage: Some(stage as u8),
                allowance,
                overlay: overlay.unwrap_or(0.0),
                months_clear: (stage > 1.0).then(|| months_clear.unwrap_or(0.0) as u32),
            })
        }
        _ => Err(Error::invalid(Code::InvalidInput, "give a stage of 1, 2 or 3 and an allowance, or leave both empty")),
    }
}
