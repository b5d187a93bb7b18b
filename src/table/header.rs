//! Finds the header row under any title or notes, and renames its columns as the user says.

use std::cmp::Reverse;

use super::{Expected, MonthFormat, Options, Rows, Table, fold};
use crate::error::{Code, Error, Result, quoted};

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
pub(super) fn take(rows: &mut Rows, options: &Options, expected: Expected) -> Result<Vec<String>> {
    if let Some(header) = &options.header {
        let names: Vec<String> = header.split(',').map(|name| name.trim().to_owned()).collect();
        let cells = if rows.len() > 0 { rows.texts(0).count() } else { names.len() };
        let detail = format!("the header given has {} names, and the first row {cells} cells; name each", names.len());
        return if cells == names.len() { Ok(names) } else { Err(Error::invalid(Code::InvalidOption, detail)) };
    }
    let found = find(rows, expected).ok_or_else(|| {
        Error::malformed(Code::EmptyFile, "the file is empty; it needs a header row and a row for each account")
    })?;
    let header = rows.texts(found.row).map(str::to_owned).collect();
    rows.rows.drain(..=found.row);
    Ok(header)
}

/// Also expects the headers that are to be renamed.
pub(super) fn or_renamed<'a>(expected: Expected<'a>, options: &'a Options) -> impl Fn(&str) -> bool + Sync + 'a {
    move |folded| expected(folded) || options.columns.iter().any(|(_, header)| fold(header) == folded)
}

impl Table {
    /// Says so if the row that was taken for the header holds data: its cells are numbers or dates wherever the next row's are.
    pub fn lacks_header(&self) -> Option<Error> {
        let is_value = |text: &str| text.replace(',', ".").parse::<f64>().is_ok() || MonthFormat::recognises(text);
        let has_values = |column: &usize| self.sample_of(*column).next().is_some_and(|cell| is_value(cell.text));
        let mut columns = (0..self.header.len()).filter(has_values).peekable();
        let is_data = columns.peek().is_some()
            && columns.all(|column| is_value(&self.header[column]) || self.header[column].is_empty());
        let detail = "the file seems to have no header row; name its columns with --header, like --header id,month,state (over HTTP, header=)";
        (is_data && self.header.iter().any(|text| is_value(text))).then(|| Error::invalid(Code::MissingColumn, detail))
    }

    /// A column that had one of the new names makes way.
    pub(super) fn renamed(mut self) -> Result<Self> {
        let mut names: Vec<Option<&String>> = vec![None; self.header.len()];
        for (name, header) in &self.options.columns {
            if let Some(other) = names[self.require(header)?].replace(name) {
                let detail = format!(
                    "the column {} is matched to both {} and {}; choose one",
                    quoted(header),
                    quoted(other),
                    quoted(name)
                );
                return Err(Error::invalid(Code::InvalidOption, detail));
            }
        }
        let is_taken = |header: &str| self.options.columns.iter().any(|(name, _)| fold(name) == fold(header));
        for (header, name) in self.header.iter_mut().zip(names) {
            match name {
                Some(name) => header.clone_from(name),
                None if is_taken(header) => header.push_str(" (replaced)"),
                None => {}
            }
        }
        Ok(self)
    }
}
