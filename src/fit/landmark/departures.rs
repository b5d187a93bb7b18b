//! The steps that start in one state, and where each ends.

use crate::model::States;
use crate::panel::Panel;

/// An outcome is 0 for staying, or else which of the state's moves was made, from 1.
pub struct Departures {
    pub from: usize,
    pub ends: Vec<usize>,
    /// Each ends a step.
    pub rows: Vec<u32>,
    /// For each outcome.
    pub counts: Vec<usize>,
}

impl Departures {
    /// For each state that is left. Steps that the model forbids are in none.
    pub fn of(states: &States, panel: &Panel, steps: &[u32]) -> Vec<Self> {
        let of_state = |from: usize| {
            let ends: Vec<usize> = states.moves.iter().filter(|(start, _)| *start == from).map(|(_, to)| *to).collect();
            let mut own = Self { from, counts: vec![0; ends.len() + 1], ends, rows: vec![] };
            for &row in steps.iter().filter(|&&row| usize::from(panel.state[row as usize - 1]) == from) {
                let Some(outcome) = own.outcome_of(panel.state[row as usize].into()) else { continue };
                own.counts[outcome] += 1;
                own.rows.push(row);
            }
            own
        };
        (0..states.len()).filter(|&state| !states.absorbs(state)).map(of_state).collect()
    }

    /// Of each move against staying.
    pub fn crude_log_odds(&self) -> Vec<f64> {
        self.counts[1..].iter().map(|count| ((*count as f64 + 0.5) / (self.counts[0] as f64 + 0.5)).ln()).collect()
    }

    pub fn state_of(&self, outcome: usize) -> usize {
        outcome.checked_sub(1).map_or(self.from, |index| self.ends[index])
    }

    pub fn outcome_of(&self, state: usize) -> Option<usize> {
        (0..self.counts.len()).find(|&outcome| self.state_of(outcome) == state)
    }

    /// `row` is one of its own.
    pub fn outcome_at(&self, panel: &Panel, row: usize) -> usize {
        self.outcome_of(panel.state[row].into()).unwrap_or(0)
    }
}
