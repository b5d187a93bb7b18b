//! What is asked of a model, and the buffers that it answers into.

use std::ops::{Index, IndexMut};
use std::sync::OnceLock;

use nalgebra::{DMatrix, RowDVector};

use crate::numeric::Lanes;

/// The months and the optional outputs that a forecast computes.
#[derive(Debug, Default)]
pub struct Agenda {
    /// Months from now, ascending and distinct.
    pub stops: Vec<f64>,
    pub matrix: bool,
    pub ever: bool,
    pub months_in_state: bool,
    /// Only for whole months.
    pub flows: bool,
    /// Replaces a regime model's `initial`.
    pub belief: Option<Vec<f64>>,
    /// A regime model's answers, worked out at the first block.
    pub regime_tables: OnceLock<RegimeTables>,
}

/// Months from now, both ends included.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Window {
    pub first: i32,
    pub last: i32,
}

/// What a forecast reads and costs, known before any account is seen.
#[derive(Clone, Debug, Default)]
pub struct Requirements {
    /// For each slot.
    pub windows: Vec<Option<Window>>,
    pub month: bool,
    /// Vector operations for a block of accounts: an upper estimate, at ordinary rates.
    pub work: f64,
    /// Operations done once, however many accounts there are.
    pub setup_work: f64,
}

impl Requirements {
    pub(super) fn new(slots: usize) -> Self {
        Self { windows: vec![None; slots], ..Self::default() }
    }

    pub(super) fn read(&mut self, slot: usize, first: i32, last: i32) {
        let window = self.windows[slot].get_or_insert(Window { first, last });
        *window = Window { first: window.first.min(first), last: window.last.max(last) };
    }
}

/// One row a stop. It stays empty where the model or the agenda does not produce it.
#[derive(Clone, Debug, Default)]
pub struct Grid {
    width: usize,
    values: Vec<Lanes>,
}

impl Grid {
    pub fn resize(&mut self, stops: usize, width: usize) {
        self.width = width;
        self.values.resize(stops * width, Lanes::ZERO);
    }

    pub fn is_empty(&self) -> bool {
        self.width == 0
    }
}

impl Index<usize> for Grid {
    type Output = [Lanes];

    #[inline]
    fn index(&self, stop: usize) -> &[Lanes] {
        &self.values[stop * self.width..][..self.width]
    }
}

impl IndexMut<usize> for Grid {
    #[inline]
    fn index_mut(&mut self, stop: usize) -> &mut [Lanes] {
        &mut self.values[stop * self.width..][..self.width]
    }
}

/// States are in the artefact's order, and matrices are row by row.
#[derive(Clone, Debug, Default)]
pub struct Forecast {
    pub scores: Grid,
    pub distribution: Grid,
    pub matrix: Grid,
    /// The chance of having been in each state, then in each score's states, at any time from now on.
    pub ever: Grid,
    pub months_in_state: Grid,
    /// The joint chance of being in i a month before the stop and in j at it.
    pub flows: Grid,
    pub regimes: Grid,
    pub hazard: Grid,
    pub ead: Grid,
    /// Overstretched, limit, balance.
    pub exposure: Grid,
    pub ecl: Grid,
    /// The PD at month 0: 1 or 0.
    pub in_default: Lanes,
}

/// A regime model's answers, for each stop.
#[derive(Debug)]
pub struct RegimeTables(pub(super) Vec<FromEachState>);

/// Matrices have one row a starting state.
#[derive(Debug)]
pub(super) struct FromEachState {
    pub matrix: DMatrix<f64>,
    pub months_in_state: DMatrix<f64>,
    pub ever: DMatrix<f64>,
    /// Column i · n + j is the flow from i to j.
    pub flows: DMatrix<f64>,
    pub belief: RowDVector<f64>,
}
