//! Cumulative default month by month, forecast and observed.

use serde::Serialize;

use super::observation::Observation;
use super::study::{Leavers, plan};
use crate::error::Result;
use crate::score::read::panel::score_rows;

/// Cumulative default by month from 1.
#[derive(Serialize)]
pub struct TermStructure {
    pub observed: Vec<f64>,
    pub predicted: indexmap::IndexMap<String, Vec<f64>>,
}

impl Observation<'_> {
    /// The observed curve is Aalen-Johansen's: an account counts for as long as it is seen.
    pub fn term_structure(&self, tested: &[u32]) -> Result<Option<TermStructure>> {
        let panel = &self.study.panel;
        let furthest = self.study.settings.horizons.iter().copied().fold(0.0, f64::max);
        let months = (1..=furthest as u32).map(f64::from).collect::<Vec<_>>();
        let mut predicted = indexmap::IndexMap::new();
        let Some(is_default) = self.study.events.get("default").filter(|_| !months.is_empty()) else { return Ok(None) };
        for entrant in self.entrants.iter().filter(|entrant| entrant.version.model.fixed_horizons().is_none()) {
            let Some(score) = entrant.version.model.score_index("default") else { continue };
            let plan = plan(entrant.version, &months)?;
            let mut sums = vec![0.0; months.len()];
            for rows in tested.chunks(1 << 14) {
                for curve in score_rows(&plan, panel, rows, self.study.settings.economy, |scored| {
                    (0..months.len()).map(|month| scored.probability(month, score)).collect::<Vec<_>>()
                })? {
                    sums.iter_mut().zip(curve?).for_each(|(sum, pd)| *sum += pd / tested.len() as f64);
                }
            }
            predicted.insert(entrant.name.to_owned(), sums);
        }
        let mut at_risk = tested.to_vec();
        let mut open = 1.0;
        let mut observed = Vec::new();
        for &month in &months {
            let seen: Vec<(u32, usize)> = at_risk
                .iter()
                .filter_map(|&row| Some((row, self.study.outcome(row, month, Leavers::Dropped)?.into())))
                .collect();
            if seen.is_empty() {
                break;
            }
            observed.push(
                observed.last().unwrap_or(&0.0)
                    + open * seen.iter().filter(|(_, state)| is_default[*state]).count() as f64 / seen.len() as f64,
            );
            at_risk = seen
                .iter()
                .filter(|(_, state)| !panel.absorbing[*state] && !is_default[*state])
                .map(|seen| seen.0)
                .collect();
            open *= at_risk.len() as f64 / seen.len() as f64;
        }
        Ok((!predicted.is_empty()).then_some(TermStructure { observed, predicted }))
    }
}
