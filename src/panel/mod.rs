//! Account histories: one row an account-month, in order, with what is joined to them and derived from them.
//!
//! `load.rs` collects them from `statements`. A [`View`] shows the columns as a model's inputs.

mod assemble;
pub mod counts;
mod days;
mod derive;
mod fate;
mod load;
mod selection;
mod series;
pub mod simulate;
mod view;
pub mod workouts;

use std::collections::HashMap;
use std::ops::Range;

pub use fate::Fate;
pub use load::load;
pub use view::{RowBlock, View};

use crate::error::{Code, Error, Result, choices, quoted};
use crate::history;
use crate::statements::{Faults, LeftOut};

const NO_LEVEL: u16 = u16::MAX;

#[derive(Clone, Debug)]
pub enum Values {
    /// NaN is missing.
    Numbers(Vec<f64>),
    /// Positions in the list of names, or [`NO_LEVEL`].
    Levels(Vec<u16>, Vec<String>),
}

/// What a column has one value for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Grain {
    Row,
    Account,
    /// Each calendar month from `first`. The last value holds after the end.
    Calendar {
        first: i32,
    },
}

#[derive(Clone, Debug)]
pub struct Column {
    pub name: String,
    pub grain: Grain,
    pub values: Values,
}

#[derive(Clone, Debug, Default)]
pub struct Panel {
    pub ids: Vec<String>,
    /// Where each account's rows start, and where the last one's end.
    starts: Vec<u32>,
    pub account: Vec<u32>,
    /// Months on book.
    pub month: Vec<f64>,
    /// The same with fractions, where dates fall off a monthly cycle and the rules read days. Else empty.
    exact_times: Vec<f64>,
    /// Empty if the file has no dates.
    pub calendar: Vec<i32>,
    pub state: Vec<u8>,
    pub state_names: Vec<String>,
    /// For each state: it ends a history.
    pub absorbing: Vec<bool>,
    /// How many such rows each stands for. Empty if all stand for one.
    weights: Vec<f64>,
    /// The row of the file.
    pub source_row: Vec<u32>,
    origins: crate::table::Origins,
    pub seen: history::Seen,
    /// How many of the rows just before each are the months just before it.
    unbroken: Vec<u16>,
    pub columns: Vec<Column>,
    /// By account.
    aftermaths: HashMap<u32, workouts::Aftermath>,
    /// The last calendar month in the file, or its highest month on book if it has no dates.
    end: f64,
    /// Its window of months has been taken out.
    held_out: history::Holdout,
    pub rows_read: usize,
    pub left_out: LeftOut,
    pub notices: Vec<String>,
}

impl Values {
    #[inline(always)]
    pub fn get(&self, index: usize) -> f64 {
        match self {
            Self::Numbers(numbers) => numbers[index],
            Self::Levels(codes, _) if codes[index] == NO_LEVEL => f64::NAN,
            Self::Levels(codes, _) => codes[index].into(),
        }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Numbers(numbers) => numbers.len(),
            Self::Levels(codes, _) => codes.len(),
        }
    }

    pub fn levels(&self) -> Option<&[String]> {
        if let Self::Levels(_, names) = self { Some(names) } else { None }
    }

    /// These positions, in this order. One past the end gives a missing value.
    fn selected(&self, order: &[u32]) -> Self {
        match self {
            Self::Numbers(numbers) => {
                Self::Numbers(order.iter().map(|&index| *numbers.get(index as usize).unwrap_or(&f64::NAN)).collect())
            }
            Self::Levels(codes, names) => Self::Levels(
                order.iter().map(|&index| *codes.get(index as usize).unwrap_or(&NO_LEVEL)).collect(),
                names.clone(),
            ),
        }
    }
}

impl Panel {
    pub fn len(&self) -> usize {
        self.month.len()
    }

    pub fn rows_of(&self, account: usize) -> Range<usize> {
        self.starts[account] as usize..self.starts[account + 1] as usize
    }

    /// The rows of each account that has any.
    pub fn histories(&self) -> impl Iterator<Item = Range<usize>> {
        (0..self.ids.len()).map(|account| self.rows_of(account)).filter(|rows| !rows.is_empty())
    }

    pub fn id(&self, row: usize) -> &str {
        &self.ids[self.account[row] as usize]
    }

    pub fn column(&self, name: &str) -> Result<&Column> {
        let missing = || Error::invalid(Code::MissingColumn, format!("the data has no column {}", quoted(name)));
        self.columns.iter().find(|column| column.name == name).ok_or_else(missing)
    }

    pub fn state_index(&self, name: &str) -> Result<u8> {
        let unknown = || {
            Error::invalid(
                Code::UnknownState,
                format!("there is no state {}; {}", quoted(name), choices(name, &self.state_names)),
            )
        };
        self.state_names.iter().position(|state| state == name).map(|state| state as u8).ok_or_else(unknown)
    }

    /// For each state, whether it is one of `names`.
    pub fn state_set<S: AsRef<str>>(&self, names: &[S]) -> Result<Vec<bool>> {
        let members: Vec<u8> = names.iter().map(|name| self.state_index(name.as_ref())).collect::<Result<_>>()?;
        Ok((0..self.state_names.len()).map(|state| members.contains(&(state as u8))).collect())
    }

    #[inline]
    pub fn weight(&self, row: usize) -> f64 {
        self.weights.get(row).copied().unwrap_or(1.0)
    }

    pub fn is_weighted(&self) -> bool {
        !self.weights.is_empty()
    }

    pub fn weigh_by(&mut self, name: &str) -> Result<()> {
        let column = self.column(name)?;
        let weights: Vec<f64> = (0..self.len()).map(|row| self.value(column, row, 0)).collect();
        let mut faults = Faults::default();
        for row in (0..self.len()).filter(|&row| !(1e-9..1e9).contains(&weights[row])) {
            faults.add(|| {
                self.place(
                    row,
                    Error::invalid(Code::MissingValue, "the weight is missing, or not above 0").in_column(name),
                )
            });
        }
        self.weights = weights;
        faults.check("give each account the number of accounts that it stands for")
    }

    /// `name` is the column that weighed a fit's accounts, which these statements may lack.
    pub fn weigh_like_the_fit(&mut self, name: Option<&str>) -> Result<()> {
        match name {
            Some(name) if self.column(name).is_ok() => return self.weigh_by(name),
            Some(_) => self.notices.push(
                "the fit had weights and these statements have none, so they are taken for the whole book".into(),
            ),
            None => {}
        }
        Ok(())
    }

    pub fn is_absorbed(&self, row: usize) -> bool {
        self.absorbing[usize::from(self.state[row])]
    }

    /// The row before is the same account's month before.
    pub fn follows_on(&self, row: usize) -> bool {
        self.unbroken[row] > 0
    }

    /// The same account's row exactly `lag` months earlier.
    #[inline(always)]
    pub fn earlier(&self, row: usize, lag: i32) -> Option<usize> {
        if lag <= i32::from(self.unbroken[row]) {
            Some(row - lag as usize)
        } else {
            self.row_at(row, -f64::from(lag)).ok()
        }
    }

    /// The same account's row `months` later, or else its first row after that month.
    fn row_at(&self, row: usize, months: f64) -> Result<usize, usize> {
        let rows = self.rows_of(self.account[row] as usize);
        let found = history::find_month(&self.month[rows.clone()], self.month[row] + months);
        found.map(|found| rows.start + found).map_err(|after| rows.start + after)
    }

    /// NaN where it is missing, or before the history.
    #[inline(always)]
    pub fn value(&self, column: &Column, row: usize, lag: i32) -> f64 {
        let index = match column.grain {
            Grain::Row => self.earlier(row, lag),
            Grain::Account => Some(self.account[row] as usize),
            Grain::Calendar { first } => {
                usize::try_from(self.calendar[row] - lag - first).ok().map(|index| index.min(column.values.len() - 1))
            }
        };
        index.map_or(f64::NAN, |index| column.values.get(index))
    }

    /// Differs between two months of some account.
    pub fn is_behaviour(&self, column: &Column) -> bool {
        let changes = |row: usize| (column.values.get(row) - column.values.get(row - 1)).abs() > 0.0;
        column.grain == Grain::Row && self.histories().any(|rows| (rows.start + 1..rows.end).any(changes))
    }

    pub fn place(&self, row: usize, error: Error) -> Error {
        self.origins.place(self.source_row[row].into(), error)
    }
}
