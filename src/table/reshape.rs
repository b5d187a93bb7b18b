//! Tables in other shapes, as one row an account-month.

use super::{Batch, MonthFormat, NumberFormat, RowSource, Rows, Table};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, quoted};
use crate::names::is_missing;

/// Writes any number of whole rows for one of the source's.
trait Rewrite: Fn(&Rows, usize, &mut Rows) + Send + 'static {}

impl<F: Fn(&Rows, usize, &mut Rows) + Send + 'static> Rewrite for F {}

struct Rewritten<F> {
    source: Table,
    rewrite: F,
}

impl<F: Rewrite> RowSource for Rewritten<F> {
    fn next_rows(&mut self) -> Result<Option<Rows>> {
        Ok(self.source.next_rows()?.map(|rows| rows.rewritten(self.source.width, &self.rewrite)))
    }
}

impl Rows {
    /// A row's flaw passes to the rows that `rewrite` makes of it.
    pub(super) fn rewritten(&self, width: Option<usize>, rewrite: impl Fn(&Rows, usize, &mut Rows)) -> Self {
        let mut out = Rows::default();
        for row in 0..self.len() {
            let before = out.len();
            rewrite(self, row, &mut out);
            let flaw = self.flaw(row, width);
            out.rows[before..].iter_mut().for_each(|written| written.flaw = flaw);
        }
        out
    }
}

struct Watched<F> {
    source: Box<dyn RowSource>,
    rows: u64,
    check: F,
}

impl<F: Fn(u64) -> Result<()> + Send> RowSource for Watched<F> {
    fn next_rows(&mut self) -> Result<Option<Rows>> {
        let rows = self.source.next_rows()?;
        self.rows += rows.as_ref().map_or(0, Rows::len) as u64;
        (self.check)(self.rows).map(|()| rows)
    }

    fn next_batch(&mut self) -> Result<Option<Batch>> {
        let batch = self.source.next_batch()?;
        self.rows += batch.as_ref().map_or(0, Batch::len) as u64;
        (self.check)(self.rows).map(|()| batch)
    }

    fn read_only(&mut self, columns: &[usize]) {
        self.source.read_only(columns);
    }
}

/// A column of a wide table that dates its last month.
enum Dating {
    Calendar(MonthFormat),
    OnBook(NumberFormat),
}

impl Dating {
    /// None leaves the cell as it is, to be refused where it is read.
    fn earlier(&self, cell: super::Cell, months: usize) -> Option<String> {
        Some(match self {
            Self::Calendar(format) => YearMonth(format.read(cell).ok()??.0 - months as i32).to_string(),
            Self::OnBook(format) => (format.read(cell).ok()?? - months as f64).to_string(),
        })
    }
}

/// A year and a month of it, as one date.
pub fn year_and_month(year: &str, month: &str) -> String {
    let [year, month] = [year, month].map(|text| text.strip_suffix(".0").unwrap_or(text));
    if is_missing(year) || is_missing(month) { String::new() } else { format!("{year}-{month:0>2}") }
}

impl Table {
    fn rewritten(
        self,
        header: Vec<String>,
        rewrite: impl Fn(&Rows, usize, &mut Rows) + Send + 'static,
    ) -> Result<Self> {
        let Self { point_is_usual, .. } = self;
        let options = self.options.clone();
        let origins = self.origins.clone();
        let mut rest = Rewritten { source: self, rewrite };
        Ok(Self {
            header,
            sample: rest.next_rows()?,
            rest: Box::new(rest),
            width: None,
            point_is_usual,
            options,
            origins,
        })
    }

    /// `check` hears how many rows have come, and can stop the reading.
    pub fn watched(mut self, check: impl Fn(u64) -> Result<()> + Send + 'static) -> Self {
        let rows = self.sample.as_ref().map_or(0, Rows::len) as u64;
        self.rest = Box::new(Watched { source: self.rest, rows, check });
        self
    }

    /// The column `month`, which holds months of the year, becomes dates.
    pub fn with_year(self, year: usize, month: usize) -> Result<Self> {
        let header = self.header.clone();
        let width = header.len();
        self.rewritten(header, move |rows, row, out| {
            for column in 0..width {
                match rows.cell(row, column) {
                    cell if column == month => {
                        out.push_cell(&year_and_month(rows.cell(row, year).text, cell.text), false)
                    }
                    cell => out.copy_cell(cell),
                }
            }
            out.end_row(rows.number(row));
        })
    }

    /// From one row an account. Each of `groups` is a new header and its columns, oldest month first, all as many.
    /// A column headed `month` or `as_of` dates the last month; with neither, the months count from 1.
    pub fn lengthened(self, groups: Vec<(String, Vec<usize>)>, month: &str, as_of: &str) -> Result<Self> {
        if let Some((name, _)) = groups
            .iter()
            .find(|(name, columns)| self.find(name).is_ok_and(|found| found.is_some_and(|own| !columns.contains(&own))))
        {
            let detail =
                format!("the file has a column {} beside the numbered ones of that name; rename it", quoted(name));
            return Err(Error::invalid(Code::RepeatedColumn, detail));
        }
        let kept: Vec<usize> =
            (0..self.header.len()).filter(|column| groups.iter().all(|group| !group.1.contains(column))).collect();
        let dating = |column: usize| match self.holds_dates(column) {
            true => (column, Dating::Calendar(self.month_format(column))),
            false => (column, Dating::OnBook(self.number_format(column))),
        };
        let datings: Vec<_> = [self.find(month)?, self.find(as_of)?].into_iter().flatten().map(dating).collect();
        let adds_month = self.find(month)?.is_none();
        let months = groups[0].1.len();
        let mut header: Vec<String> = kept.iter().map(|&column| self.header[column].clone()).collect();
        header.extend(groups.iter().map(|group| group.0.clone()).chain(adds_month.then(|| month.to_owned())));
        self.rewritten(header, move |rows, row, out| {
            let is_given =
                |position: &usize| groups.iter().any(|group| !is_missing(rows.cell(row, group.1[*position]).text));
            for position in (0..months).filter(is_given) {
                let copy = |column: usize, out: &mut Rows| {
                    let cell = rows.cell(row, column);
                    let dating = datings.iter().find(|dating| dating.0 == column);
                    match dating.and_then(|dating| dating.1.earlier(cell, months - 1 - position)) {
                        Some(moved) => out.push_cell(&moved, true),
                        None => out.copy_cell(cell),
                    }
                };
                kept.iter()
                    .copied()
                    .chain(groups.iter().map(|group| group.1[position]))
                    .for_each(|column| copy(column, out));
                match datings.first().filter(|_| adds_month) {
                    Some((column, _)) => copy(*column, out),
                    None if adds_month => out.push_cell(&(position + 1).to_string(), true),
                    None => {}
                }
                out.end_row(rows.number(row));
            }
        })
    }
}
