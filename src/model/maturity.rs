//! The end of a contract: from its last month on, an account that is up to date closes.

use serde::{Deserialize, Serialize};

use super::chain::KernelOrder;
use super::predictor::number_slot;
use super::states::States;
use super::{Block, Warning};
use crate::error::{Code, Error, Place, Result};
use crate::history::MONTHS_LEFT;
use crate::numeric::Lanes;
use crate::terms::Inputs;

/// The input `months_left` says which step is the last. An account that has no value for it never matures.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Maturity {
    /// An account that would be in one of these closes instead. One in arrears goes on until it cures or defaults.
    pub up_to_date: Vec<String>,
    pub closed: String,
}

#[derive(Debug)]
pub struct Compiled {
    months_left: usize,
    up_to_date: Vec<usize>,
    closed: usize,
}

impl Maturity {
    pub(super) fn compile(&self, states: &States, inputs: &Inputs) -> Result<Compiled> {
        let state = |name: &String, absorbs: bool, cure: &str| match states.index(name)? {
            state if states.absorbs(state) == absorbs => Ok(state),
            _ => Err(Error::invalid(Code::InvalidField, cure)),
        };
        let open = self.up_to_date.iter().map(|name| state(name, false, "list only states that accounts leave"));
        Ok(Compiled {
            months_left: number_slot(MONTHS_LEFT, inputs)?,
            up_to_date: open.collect::<Result<_>>().at("up_to_date")?,
            closed: state(&self.closed, true, "name a state that no account leaves").at("closed")?,
        })
    }
}

impl Compiled {
    pub(super) fn slot(&self) -> usize {
        self.months_left
    }

    /// Changes the `chances` of the moves in `step`, which have no entry for staying.
    pub(super) fn close(&self, step: usize, order: &KernelOrder, block: &Block, chances: &mut [Lanes]) {
        let left = block.frame.read(self.months_left, 0);
        let has_ended = Lanes::indicator(|lane| step as f64 >= left[lane]);
        if has_ended.sum() == 0.0 {
            return;
        }
        let up_to_date = || self.up_to_date.iter().map(|&state| order.positions[state]);
        for (from, row) in chances.chunks_exact_mut(order.shape.states).enumerate() {
            let mut closing = Lanes::ZERO;
            if up_to_date().any(|state| state == from) {
                closing = row.iter().fold(Lanes::ONE, |staying, chance| staying - *chance).at_least(0.0);
            }
            for to in up_to_date() {
                closing += row[to];
                row[to] = row[to] * (Lanes::ONE - has_ended);
            }
            row[order.positions[self.closed]] += closing * has_ended;
        }
    }

    pub(super) fn warn_of_overstay(&self, block: &mut Block) {
        let left = block.frame.read(self.months_left, 0);
        for lane in 0..block.len {
            if left[lane] < 0.0 && self.up_to_date.contains(&block.state[lane]) {
                block.warn(lane, Warning::PastTerm);
            }
        }
    }
}
