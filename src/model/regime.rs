//! `regime`: an arrears chain driven by a hidden credit regime (Quirini & Vannucci 2013).
//!
//! The model has no inputs, so one table for each starting state serves every account of a request.

use nalgebra::{DMatrix, RowDVector};
use serde::{Deserialize, Serialize};

use super::forecast::{FromEachState, RegimeTables};
use super::forecast::{Window, Workspace};
use super::forecaster::Forecaster;
use super::outputs::{self, Output};
use super::states::{Cutoff, ScoreStates, StateSet, States};
use super::{Agenda, Block, Forecast, Requirements};
use crate::error::{Code, Error, Place, Result};
use crate::limits;
use crate::numeric::Lanes;
use crate::terms::{Inputs, check_names};

/// How far from 1 a row may sum: enough for thirds printed to seven places, too little to hide a slip.
const SUM_TOLERANCE: f64 = 1e-6;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Regime {
    pub states: Vec<String>,
    pub scores: ScoreStates,
    pub regimes: Vec<NamedMatrix>,
    pub switching: Vec<Vec<f64>>,
    pub initial: Vec<f64>,
    #[serde(default)]
    pub recursion: Recursion,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub cutoffs: Vec<Cutoff>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NamedMatrix {
    pub name: String,
    pub matrix: Vec<Vec<f64>>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Recursion {
    /// The exact chain on (regime, state).
    #[default]
    Joint,
    /// The paper's shortcut, which takes regime and state to be independent.
    Marginal,
}

#[derive(Debug)]
pub struct Compiled {
    pub states: States,
    pub names: Vec<String>,
    pub matrices: Vec<DMatrix<f64>>,
    pub switching: DMatrix<f64>,
    pub initial: Vec<f64>,
    pub recursion: Recursion,
}

/// Checks a row of probabilities, and rescales it so that rounding in print does not compound over the months.
pub fn probabilities(row: &[f64], length: usize) -> Result<Vec<f64>> {
    let sum = row.iter().sum::<f64>();
    let invalid = |detail: String| Error::invalid(Code::InvalidProbabilities, detail);
    if row.len() != length {
        return Err(invalid(format!("there are {} probabilities here; give {length}", row.len())));
    }
    if row.iter().any(|chance| *chance < 0.0) {
        return Err(invalid("a probability here is below 0; give each from 0 to 1".into()));
    }
    if (sum - 1.0).abs() > SUM_TOLERANCE {
        return Err(invalid(format!("these probabilities sum to {sum}; make them sum to 1")));
    }
    Ok(row.iter().map(|chance| chance / sum).collect())
}

fn stochastic(rows: &[Vec<f64>], size: usize) -> Result<DMatrix<f64>> {
    if rows.len() != size {
        return Err(Error::invalid(
            Code::InvalidProbabilities,
            format!("this matrix has {} rows; give {size}", rows.len()),
        ));
    }
    let rows: Vec<_> =
        rows.iter().enumerate().map(|(index, row)| probabilities(row, size).at(index)).collect::<Result<_>>()?;
    Ok(DMatrix::from_fn(size, size, |from, to| rows[from][to]))
}

impl Regime {
    pub(super) fn compile(&self, inputs: &Inputs) -> Result<Compiled> {
        if !inputs.is_empty() {
            return Err(Error::invalid(Code::InvalidInput, "a regime model reads no inputs; remove them").at("inputs"));
        }
        let mut states = States::new(&self.states, &self.scores, &self.cutoffs)?;
        let names: Vec<String> = self.regimes.iter().map(|regime| regime.name.clone()).collect();
        check_names(&names, limits::REGIMES).at("regimes")?;
        let n = states.len();
        let read =
            |(index, regime): (usize, &NamedMatrix)| stochastic(&regime.matrix, n).at("matrix").at(index).at("regimes");
        let matrices: Vec<_> = self.regimes.iter().enumerate().map(read).collect::<Result<_>>()?;
        let pairs = (0..n * n).map(|cell| (cell / n, cell % n));
        states.moves =
            pairs.filter(|&(from, to)| from != to && matrices.iter().any(|matrix| matrix[(from, to)] > 0.0)).collect();
        Ok(Compiled {
            switching: stochastic(&self.switching, names.len()).at("switching")?,
            initial: probabilities(&self.initial, names.len()).at("initial")?,
            recursion: self.recursion,
            states,
            names,
            matrices,
        })
    }
}

/// The chain on (regime, state), from every starting state at once.
struct Joint<'a> {
    model: &'a Compiled,
    matrices: Vec<DMatrix<f64>>,
    /// For each regime: the chance of that regime and each state.
    layers: Vec<DMatrix<f64>>,
    belief: RowDVector<f64>,
}

impl<'a> Joint<'a> {
    fn new(model: &'a Compiled, initial: &[f64], frozen: StateSet) -> Self {
        let identity = DMatrix::identity(model.states.len(), model.states.len());
        let mut matrices = model.matrices.clone();
        for matrix in &mut matrices {
            frozen.iter().for_each(|state| matrix.set_row(state, &identity.row(state)));
        }
        let layers = initial.iter().map(|chance| &identity * *chance).collect();
        Self { model, matrices, layers, belief: RowDVector::from_row_slice(initial) }
    }

    /// Rows are rescaled against rounding, so that an absorbing state's row is exactly 1.
    fn total(&self) -> DMatrix<f64> {
        let mut total: DMatrix<f64> = self.layers.iter().sum();
        for mut row in total.row_iter_mut() {
            row /= row.sum();
        }
        total
    }

    /// The regime drives the month, then switches.
    fn step(&mut self) {
        let moved: Vec<_> =
            self.layers.iter().zip(&self.matrices).map(|(layer, matrix)| plain_product(layer, matrix)).collect();
        self.belief =
            RowDVector::from_fn(moved.len(), |_, next| self.belief.tr_dot(&self.model.switching.column(next)));
        for (next, layer) in self.layers.iter_mut().enumerate() {
            let share = |regime| match self.model.recursion {
                Recursion::Joint => self.model.switching[(regime, next)],
                Recursion::Marginal => self.belief[next],
            };
            *layer = moved.iter().enumerate().map(|(regime, moved)| moved * share(regime)).sum();
        }
    }

    fn next_flows(&self) -> DMatrix<f64> {
        let n = self.model.states.len();
        let flow = |start, from, to| {
            self.layers
                .iter()
                .zip(&self.matrices)
                .map(|(layer, matrix)| layer[(start, from)] * matrix[(from, to)])
                .sum()
        };
        DMatrix::from_fn(n, n * n, |start, cell| flow(start, cell / n, cell % n))
    }
}

/// nalgebra's own product picks instructions by processor, which would change the last bits of a score.
fn plain_product(left: &DMatrix<f64>, right: &DMatrix<f64>) -> DMatrix<f64> {
    DMatrix::from_fn(left.nrows(), right.ncols(), |row, column| left.row(row).tr_dot(&right.column(column)))
}

impl Compiled {
    fn tables(&self, agenda: &Agenda) -> RegimeTables {
        let n = self.states.len();
        let initial = agenda.belief.as_ref().unwrap_or(&self.initial);
        let targets: Vec<StateSet> = self.states.targets().filter(|_| agenda.ever).collect();
        let mut frozen: Vec<Joint> = targets.iter().map(|target| Joint::new(self, initial, *target)).collect();
        let mut chain = Joint::new(self, initial, StateSet::default());
        let mut curing = agenda.cure.map(|cured| Joint::new(self, initial, self.states.with_default(cured)));
        let mut month = 0.0;
        let mut months_in_state = DMatrix::zeros(n, n);
        let mut flows = DMatrix::zeros(n, if agenda.flows { n * n } else { 0 });
        let table_at = |&stop: &f64| {
            while month < stop {
                month += 1.0;
                if agenda.flows && month == stop {
                    flows = chain.next_flows();
                }
                frozen.iter_mut().chain(&mut curing).chain([&mut chain]).for_each(Joint::step);
                if agenda.months_in_state {
                    months_in_state += chain.total();
                }
            }
            let reached: Vec<_> = frozen.iter().map(Joint::total).collect();
            let ever = |start, index: usize| {
                targets[index].iter().map(|state| reached[index][(start, state)]).sum::<f64>().min(1.0)
            };
            let settled = curing.as_ref().map(Joint::total);
            let cured = |start| {
                settled
                    .iter()
                    .flat_map(|settled| {
                        agenda.cure.into_iter().flat_map(StateSet::iter).map(move |state| settled[(start, state)])
                    })
                    .sum::<f64>()
            };
            FromEachState {
                matrix: chain.total(),
                cure: DMatrix::from_fn(n, usize::from(settled.is_some()), |start, _| cured(start).min(1.0)),
                months_in_state: months_in_state.clone(),
                ever: DMatrix::from_fn(n, targets.len(), ever),
                flows: flows.clone(),
                belief: &chain.belief / chain.belief.sum(),
            }
        };
        RegimeTables(agenda.stops.iter().map(table_at).collect())
    }
}

impl Forecaster for Compiled {
    fn regimes(&self) -> Option<&Compiled> {
        Some(self)
    }

    fn outputs(&self) -> Vec<&'static Output> {
        [outputs::of_states(), vec![&outputs::REGIMES]].concat()
    }

    fn states(&self) -> Option<&States> {
        Some(&self.states)
    }

    fn note_requirements(&self, months: Window, _: usize, requirements: &mut Requirements) {
        let n = self.states.len();
        let regimes = self.names.len();
        requirements.setup_work += f64::from(months.last) * (regimes * n * n * (n + regimes) + 500) as f64;
    }

    fn forecast(&self, _: usize, agenda: &Agenda, block: &mut Block, _: &mut Workspace, out: &mut Forecast) {
        let RegimeTables(tables) = agenda.regime_tables.get_or_init(|| self.tables(agenda));
        let n = self.states.len();
        out.matrix.resize(tables.len(), if agenda.matrix { n * n } else { 0 });
        out.regimes.resize(tables.len(), self.names.len());
        for (stop, table) in tables.iter().enumerate() {
            let months_in_state =
                Some((&mut out.months_in_state, &table.months_in_state)).filter(|_| agenda.months_in_state);
            let by_start = [
                (&mut out.distribution, &table.matrix),
                (&mut out.ever, &table.ever),
                (&mut out.cure, &table.cure),
                (&mut out.flows, &table.flows),
            ];
            for (grid, source) in by_start.into_iter().chain(months_in_state) {
                grid.resize(tables.len(), source.ncols());
                for (column, value) in grid[stop].iter_mut().enumerate() {
                    *value = Lanes::from_fn(|lane| source[(block.state[lane], column)]);
                }
            }
            for (cell, value) in out.matrix[stop].iter_mut().enumerate() {
                *value = Lanes::splat(table.matrix[(cell / n, cell % n)]);
            }
            out.regimes[stop].iter_mut().zip(&table.belief).for_each(|(value, chance)| *value = Lanes::splat(*chance));
        }
        self.states.fill_scores(agenda, block, out);
    }
}
