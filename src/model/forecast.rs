//! What is asked of a model, and what answering it takes.

use std::any::Any;
use std::sync::OnceLock;

use nalgebra::{DMatrix, RowDVector};

use super::states::StateSet;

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
    /// What a range needs: [`super::Forecast::vantages`] and the series' terms.
    pub range: bool,
    /// A suite gives its PD part's outputs alone.
    pub is_pd_only: bool,
    /// States whose chance of being reached before default is wanted.
    pub cure: Option<StateSet>,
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
    /// It reads `as_of`, where that is given.
    pub calendar: bool,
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

/// A regime model's answers, for each stop.
#[derive(Debug)]
pub struct RegimeTables(pub(super) Vec<FromEachState>);

/// Matrices have one row a starting state.
#[derive(Debug)]
pub(super) struct FromEachState {
    pub matrix: DMatrix<f64>,
    pub months_in_state: DMatrix<f64>,
    pub ever: DMatrix<f64>,
    pub cure: DMatrix<f64>,
    /// Column i · n + j is the flow from i to j.
    pub flows: DMatrix<f64>,
    pub belief: RowDVector<f64>,
}

/// Each kind's buffers, kept from block to block. One workspace serves one model and one [`Agenda`].
#[derive(Debug, Default)]
pub struct Workspace(Vec<Box<dyn Any + Send>>);

impl Workspace {
    #[inline]
    pub(super) fn scratch<T: Any + Default + Send>(&mut self) -> &mut T {
        let position = self.0.iter().position(|kept| kept.is::<T>()).unwrap_or_else(|| {
            self.0.push(Box::<T>::default());
            self.0.len() - 1
        });
        self.0[position].downcast_mut().expect("it was found by this type")
    }
}
