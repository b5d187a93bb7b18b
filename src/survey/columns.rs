//! What each column of a file holds, by its first rows.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;
use indexmap::IndexSet;

use crate::error::{Code, Error, Result, listed};
use crate::names::is_missing;
use crate::table::{RowSource, Table};

const ROWS_READ: usize = 100_000;
/// A column of text with more is no category.
const MOST_LEVELS: usize = 30;

#[derive(Default)]
pub struct Profile {
    pub header: String,
    pub holds_dates: bool,
    rows: usize,
    missing: usize,
    numbers: usize,
    range: Option<[f64; 2]>,
    /// Up to one more than `MOST_LEVELS`.
    values: IndexSet<String>,
    /// Of its cells.
    hashes: foldhash::HashSet<u64>,
}

pub fn profile(mut table: Table) -> Result<Vec<Profile>> {
    table.lacks_header().map_or(Ok(()), Err)?;
    let all: Vec<usize> = (0..table.header.len()).collect();
    let formats = table.number_formats(&all);
    let start = |&column: &usize| Profile {
        header: table.header[column].clone(),
        holds_dates: table.holds_dates(column),
        ..Profile::default()
    };
    let mut profiles: Vec<Profile> = all.iter().map(start).collect();
    let mut rows_read = 0;
    while rows_read < ROWS_READ
        && let Some(rows) = table.next_rows()?
    {
        for row in (0..rows.len()).filter(|&row| rows.check(row, table.width()).is_ok()) {
            rows_read += 1;
            for (column, profile) in profiles.iter_mut().enumerate() {
                let cell = rows.cell(row, column);
                profile
                    .add(cell.text, if profile.holds_dates { None } else { formats[column].read(cell).ok().flatten() });
            }
        }
    }
    if rows_read == 0 {
        return Err(Error::invalid(
            Code::NoRows,
            "the file has no rows; give one with a row for each account and month",
        ));
    }
    profiles.retain(|profile| !profile.header.is_empty());
    Ok(profiles)
}

impl Profile {
    fn add(&mut self, text: &str, number: Option<f64>) {
        self.rows += 1;
        if is_missing(text) {
            self.missing += 1;
            return;
        }
        self.hashes.insert(FixedState::default().hash_one(text));
        if self.values.len() <= MOST_LEVELS && !self.values.contains(text) {
            self.values.insert(text.to_owned());
        }
        if let Some(number) = number {
            self.numbers += 1;
            self.range = Some(self.range.map_or([number; 2], |[low, high]| [low.min(number), high.max(number)]));
        }
    }

    pub fn missing_share(&self) -> f64 {
        self.missing as f64 / self.rows as f64
    }

    pub fn repeats(&self) -> bool {
        self.hashes.len() < self.rows - self.missing
    }

    pub fn is_numeric(&self) -> bool {
        !self.holds_dates && 20 * self.numbers > 19 * (self.rows - self.missing)
    }

    pub fn has_few_values(&self) -> bool {
        (2..=MOST_LEVELS).contains(&self.values.len())
    }

    pub fn describe(&self) -> String {
        match self.range {
            _ if self.values.is_empty() => "nothing".into(),
            _ if self.holds_dates => format!("dates, like {}", self.values[0]),
            Some([low, high]) if self.is_numeric() => {
                format!("numbers from {low} to {high}")
            }
            _ if self.values.len() <= MOST_LEVELS => {
                format!("{} values: {}", self.values.len(), listed(self.values.iter().take(6)))
            }
            _ => format!("text, like {}", listed([&self.values[0]])),
        }
    }
}
