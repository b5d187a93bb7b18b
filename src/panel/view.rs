//! A panel's columns as a model's inputs.

use super::{Column, Grain, Panel, Values};
use crate::error::{Code, Error, Result, quoted};
use crate::numeric::{LANES, Lanes};

use crate::terms::{InputType, Inputs, TermValues};

#[derive(Clone)]
pub struct View<'p> {
    pub panel: &'p Panel,
    pub inputs: Inputs,
    /// For each slot.
    pub columns: Vec<&'p Column>,
    /// For each slot of a category: the input's position of each of the column's levels, or NaN.
    levels: Vec<Vec<f64>>,
}

/// Eight rows, as a term sees them.
pub struct RowBlock<'a> {
    view: &'a View<'a>,
    rows: [usize; LANES],
    /// Up to this lag, each row's earlier month is just so many rows back.
    unbroken: i32,
}

impl<'p> View<'p> {
    pub fn new(panel: &'p Panel, inputs: Inputs) -> Result<Self> {
        let columns: Vec<&Column> = inputs.iter().map(|input| panel.column(&input.name)).collect::<Result<_>>()?;
        let mut levels = Vec::new();
        for (input, column) in inputs.iter().zip(&columns) {
            if column.values.levels().is_some() != (input.kind == InputType::Category) {
                return Err(Error::invalid(
                    Code::WrongType,
                    format!("{} is used both as a number and as a category; choose one", quoted(&input.name)),
                ));
            }
            let slot = levels.len();
            let position = |name: &String| inputs.read_level(slot, name).ok().flatten().unwrap_or(f64::NAN);
            levels.push(column.values.levels().unwrap_or_default().iter().map(position).collect());
        }
        Ok(Self { panel, inputs, columns, levels })
    }

    /// NaN where it is missing, before the history, or a level that the input lacks.
    #[inline(always)]
    pub fn value(&self, slot: usize, row: usize, lag: i32) -> f64 {
        let value = self.panel.value(self.columns[slot], row, lag);
        if self.levels[slot].is_empty() || value.is_nan() { value } else { self.levels[slot][value as usize] }
    }

    /// Up to eight rows; the last is repeated to fill the lanes.
    #[inline]
    pub fn at(&self, rows: &[u32]) -> RowBlock<'_> {
        let rows = std::array::from_fn(|lane| rows[lane.min(rows.len() - 1)] as usize);
        RowBlock {
            view: self,
            rows,
            unbroken: rows.iter().fold(i32::MAX, |least, &row| least.min(self.panel.unbroken[row].into())),
        }
    }
}

impl TermValues for RowBlock<'_> {
    #[inline]
    fn input(&self, slot: usize, lag: i32) -> Lanes {
        let column = self.view.columns[slot];
        let panel = self.view.panel;
        let rows = &self.rows;
        let indices: [usize; LANES] = match column.grain {
            Grain::Row if lag <= self.unbroken => std::array::from_fn(|lane| rows[lane] - lag as usize),
            Grain::Account => std::array::from_fn(|lane| panel.account[rows[lane]] as usize),
            _ => return Lanes::from_fn(|lane| self.view.value(slot, rows[lane], lag)),
        };
        match &column.values {
            Values::Numbers(numbers) => Lanes::from_fn(|lane| numbers[indices[lane]]),
            Values::Levels(codes, _) => Lanes::from_fn(|lane| {
                *self.view.levels[slot].get(usize::from(codes[indices[lane]])).unwrap_or(&f64::NAN)
            }),
        }
    }

    fn month(&self) -> Lanes {
        Lanes::from_fn(|lane| self.view.panel.month[self.rows[lane]])
    }
}
