//! A portfolio summed by month: moves between states, or heads in each state.

use std::collections::BTreeMap;

use nalgebra::DMatrix;

use super::Panel;
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, choices, quoted};
use crate::history::Rules;
use crate::names::{Vocabulary, fold};
use crate::statements::{Faults, Files};
use crate::table::{RowSource, Table, in_file};

const MOST_MONTHS: i32 = 2400;

/// One table for each month from `first` on. Cohorts that share a month are added up, and a month with no rows is
/// all zeros.
#[derive(Clone, Debug)]
pub struct Counts {
    pub first: i32,
    pub is_calendar: bool,
    /// For moves, one row for each state left and one column for each state reached. For heads, a single row.
    pub months: Vec<DMatrix<f64>>,
}

impl Counts {
    /// `cells` are (month, row, column, count).
    pub fn from_cells(
        shape: (usize, usize),
        is_calendar: bool,
        cells: impl IntoIterator<Item = (i32, usize, usize, f64)>,
    ) -> Result<Self> {
        let mut by_month: BTreeMap<i32, DMatrix<f64>> = BTreeMap::new();
        for (month, row, column, count) in cells {
            by_month.entry(month).or_insert_with(|| DMatrix::zeros(shape.0, shape.1))[(row, column)] += count;
            if by_month
                .keys()
                .next()
                .zip(by_month.keys().next_back())
                .is_some_and(|(first, last)| last.abs_diff(*first) >= MOST_MONTHS as u32)
            {
                return Err(Error::too_large(format!("counts span at most {MOST_MONTHS} months; check the months")));
            }
        }
        let (&first, &last) = by_month
            .keys()
            .next()
            .zip(by_month.keys().next_back())
            .ok_or_else(|| Error::invalid(Code::NoRows, "there are no counts; give at least one month"))?;
        let months = (first..=last)
            .map(|month| by_month.remove(&month).unwrap_or_else(|| DMatrix::zeros(shape.0, shape.1)))
            .collect();
        Ok(Self { first, is_calendar, months })
    }

    /// The moves into `rows`, by calendar month if the panel has dates.
    pub fn of_steps(panel: &Panel, rows: &[u32]) -> Result<Self> {
        let month = |row: usize| panel.calendar.get(row).copied().unwrap_or(panel.month[row] as i32);
        let cells = rows
            .iter()
            .map(|&row| row as usize)
            .map(|row| (month(row), panel.state[row - 1].into(), panel.state[row].into(), panel.weight(row)));
        Self::from_cells((panel.state_names.len(), panel.state_names.len()), !panel.calendar.is_empty(), cells)
    }

    /// A file with the columns month, from, to and count.
    pub fn read_moves(files: &Files, rules: &Rules) -> Result<Self> {
        let n = rules.states.len();
        let (is_calendar, rows) = read_rows(files, rules, &["from", "to"], &["count"])?;
        Self::from_cells(
            (n, n),
            is_calendar,
            rows.iter().map(|row| (row[0] as i32, row[1] as usize, row[2] as usize, row[3])),
        )
    }

    /// A file with a month column and a column for each state.
    pub fn read_heads(files: &Files, rules: &Rules) -> Result<Self> {
        let columns: Vec<&str> = rules.states.iter().map(String::as_str).collect();
        let (is_calendar, rows) = read_rows(files, rules, &[], &columns)?;
        let cells = rows
            .iter()
            .flat_map(|row| row[1..].iter().enumerate().map(|(state, count)| (row[0] as i32, 0, state, *count)));
        Self::from_cells((1, columns.len()), is_calendar, cells)
    }

    pub fn label(&self, index: usize) -> String {
        let month = self.first + index as i32;
        if self.is_calendar { YearMonth(month).to_string() } else { month.to_string() }
    }

    /// The log-likelihood of each month's moves (rows) under each matrix (columns), less the multinomial constant.
    pub fn evidence(&self, matrices: &[DMatrix<f64>]) -> DMatrix<f64> {
        let logs: Vec<_> = matrices.iter().map(|matrix| matrix.map(f64::ln)).collect();
        DMatrix::from_fn(self.months.len(), matrices.len(), |month, regime| {
            self.months[month]
                .iter()
                .zip(&logs[regime])
                .filter(|(count, _)| **count > 0.0)
                .map(|(count, log)| count * log)
                .sum()
        })
    }
}

/// Whether the months are dates, and each row's month, states and counts.
fn read_rows(files: &Files, rules: &Rules, states: &[&str], counts: &[&str]) -> Result<(bool, Vec<Vec<f64>>)> {
    let headers: Vec<&str> = [&["month"], states, counts].concat().into_iter().map(|name| rules.header(name)).collect();
    let opened = files.open(&|header| headers.iter().any(|name| fold(name) == header))?.data;
    let read = || read_table(opened.content.into_table()?, &headers, states.len(), &Vocabulary::new(&rules.states));
    read().map_err(in_file(&files.data_name()))
}

/// `headers` are of the month, so many `state_columns`, and the counts.
fn read_table(
    mut table: Table,
    headers: &[&str],
    state_columns: usize,
    states: &Vocabulary,
) -> Result<(bool, Vec<Vec<f64>>)> {
    let columns: Vec<usize> = headers.iter().map(|name| table.require(name)).collect::<Result<_>>()?;
    let dates = table.holds_dates(columns[0]).then(|| table.month_format(columns[0]));
    let numbers = table.number_formats(&columns);
    let read_state = |text: &str| {
        let detail = || format!("{} is not listed; {}", quoted(text), choices(text, states.names()));
        states.find(text).map(|state| Some(state as f64)).ok_or_else(|| Error::invalid(Code::UnknownLevel, detail()))
    };
    let mut all = Vec::new();
    let mut faults = Faults::default();
    while let Some(rows) = table.next_rows()? {
        for row in 0..rows.len() {
            let read = |position: usize| {
                let cell = rows.cell(row, columns[position]);
                let value = match dates {
                    Some(dates) if position == 0 => dates.read(cell)?.map(|month| month.0.into()),
                    _ if (1..=state_columns).contains(&position) => read_state(cell.text)?,
                    _ => numbers[position].read(cell)?,
                };
                let usable =
                    value.filter(|value| (0.0..1e15).contains(value) && (position > 0 || value.fract() == 0.0));
                usable
                    .ok_or_else(|| Error::invalid(Code::MissingValue, "this is missing, negative or not a whole month"))
            };
            let values =
                (0..columns.len()).map(|position| read(position).map_err(|error| error.in_column(headers[position])));
            match rows.check(row, table.width()).and_then(|()| values.collect()) {
                Ok(values) => all.push(values),
                Err(error) => faults.add(|| table.origins.place(rows.number(row), error)),
            }
        }
    }
    faults.check("correct them in the file").map(|()| (dates.is_some(), all))
}
