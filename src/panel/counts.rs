//! A portfolio summed by month: moves between states, or heads in each state.

use std::collections::BTreeMap;

use nalgebra::DMatrix;

use super::read::{self, Reading};
use super::{Faults, Files, Panel, Values};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result};
use crate::history::Rules;
use crate::names::fold;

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
        let states = Reading::Levels { known: rules.states.clone(), is_closed: true };
        let n = rules.states.len();
        let (is_calendar, rows) =
            read_rows(files, rules, &[("from", states.clone()), ("to", states), ("count", Reading::Numbers)])?;
        Self::from_cells(
            (n, n),
            is_calendar,
            rows.iter().map(|row| (row[0] as i32, row[1] as usize, row[2] as usize, row[3])),
        )
    }

    /// A file with a month column and a column for each state.
    pub fn read_heads(files: &Files, rules: &Rules) -> Result<Self> {
        let columns: Vec<_> = rules.states.iter().map(|state| (state.as_str(), Reading::Numbers)).collect();
        let (is_calendar, rows) = read_rows(files, rules, &columns)?;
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

/// Whether the months are dates, and each row's month and other values.
fn read_rows(files: &Files, rules: &Rules, columns: &[(&str, Reading)]) -> Result<(bool, Vec<Vec<f64>>)> {
    let read = || {
        let names: Vec<&str> =
            ["month"].into_iter().chain(columns.iter().map(|column| column.0)).map(|name| rules.header(name)).collect();
        let table = files.open(&|header| names.iter().any(|name| fold(name) == header))?.content.into_table()?;
        let positions: Vec<usize> = names.iter().map(|name| table.require(name)).collect::<Result<_>>()?;
        let months = Reading::months_or_numbers(&table, positions[0]);
        let is_calendar = matches!(months, Reading::Months);
        let wanted: Vec<_> = positions
            .into_iter()
            .zip([months].into_iter().chain(columns.iter().map(|column| column.1.clone())))
            .collect();
        let parsed = read::parse(table, read::Keys::default(), &wanted, &|_| {})?;
        let mut rows = Vec::new();
        let mut faults = Faults::default();
        for (row, number) in parsed.source_row.iter().enumerate() {
            let values: Vec<f64> = parsed.columns.iter().map(|values: &Values| values.get(row)).collect();
            if let Some(column) =
                values.iter().position(|value| !(0.0..1e15).contains(value)).or((values[0].fract() != 0.0).then_some(0))
            {
                faults.add(|| {
                    Error::invalid(Code::MissingValue, "this is missing, negative or not a whole month")
                        .in_row((*number).into())
                        .in_column(names[column])
                });
            }
            rows.push(values);
        }
        faults.check("correct them in the file").map(|()| (is_calendar, rows))
    };
    read().map_err(|error| error.about(files.data_name()))
}
