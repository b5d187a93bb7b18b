//! Finds the header row under any title or notes.

use std::cmp::Reverse;

use super::{Expected, Rows, fold};
use crate::error::{Code, Error, Result};

const ROWS_SEARCHED: usize = 100;

pub(super) struct Found {
    pub row: usize,
    /// Distinct expected names, then cells that are not blank.
    pub fitness: (usize, usize),
}

pub(super) fn find(rows: &Rows, expected: Expected) -> Option<Found> {
    let assess = |row| {
        let mut names: Vec<String> = rows.texts(row).map(fold).filter(|name| expected(name)).collect();
        names.sort_unstable();
        names.dedup();
        Found { row, fitness: (names.len(), rows.texts(row).filter(|text| !text.is_empty()).count()) }
    };
    (0..rows.len().min(ROWS_SEARCHED)).map(assess).max_by_key(|found| (found.fitness, Reverse(found.row)))
}

/// Removes the header, and all above it, from `rows`.
pub(super) fn take(rows: &mut Rows, expected: Expected) -> Result<Vec<String>> {
    let found = find(rows, expected).ok_or_else(|| {
        Error::malformed(Code::EmptyFile, "the file is empty; it needs a header row and a row for each account")
    })?;
    let header = rows.texts(found.row).map(str::to_owned).collect();
    rows.rows.drain(..=found.row);
    Ok(header)
}
