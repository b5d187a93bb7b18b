//! Which states are worse than which, and the move that tells most about the others.

use super::departures::Departures;
use crate::model::States;

pub struct Ladder {
    /// For each state: how bad it is, from 0 for up to date. None for a closure.
    pub severities: Vec<Option<usize>>,
    /// The commonest entry into arrears, where there is one. Entries are many, and come months before the defaults.
    pub lead: (usize, usize),
}

impl Ladder {
    /// `arrears` run from the mildest.
    pub fn new(states: &States, arrears: &[String], all: &[Departures]) -> Self {
        let severity = |state: usize| {
            if states.score("default").is_some_and(|default| default.contains(state)) {
                return Some(usize::MAX);
            }
            let depth = arrears.iter().position(|name| *name == states.names[state]).map_or(0, |position| position + 1);
            (!states.absorbs(state)).then_some(depth)
        };
        let severities: Vec<Option<usize>> = (0..states.len()).map(severity).collect();
        let moves = all
            .iter()
            .flat_map(|own| own.ends.iter().zip(&own.counts[1..]).map(|(&to, &count)| ((own.from, to), count)));
        let merit = |&((from, to), count): &((usize, usize), usize)| {
            let worsens = severities[to] > severities[from];
            (count > 0, worsens && severities[from] == Some(0), worsens, count)
        };
        let lead = moves.max_by_key(merit).map_or((0, 0), |(pair, _)| pair);
        Self { severities, lead }
    }

    pub fn leads(&self, departures: &Departures, outcome: usize) -> bool {
        (departures.from, departures.state_of(outcome)) == self.lead
    }
}
