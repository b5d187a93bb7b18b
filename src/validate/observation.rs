//! The accounts that were open in one month, and each model's forecast for them.

use super::study::{Study, plan};
use crate::error::{Code, Error, Result};
use crate::history::When;
use crate::model::Version;
use crate::score::Scored;
use crate::score::read::panel::score_rows;

/// One model's forecast for one account at one horizon.
pub struct AtHorizon {
    /// For each score.
    pub probabilities: Vec<f64>,
    pub points: Vec<i32>,
    /// For each state.
    pub distribution: Vec<f64>,
}

pub struct Entrant<'s> {
    pub name: &'s str,
    pub version: &'s Version,
    pub horizons: Vec<f64>,
    /// For each of the observation's rows, and each of `horizons`.
    pub forecasts: Vec<Vec<AtHorizon>>,
}

pub struct Observation<'s> {
    pub study: &'s Study,
    pub month: When,
    pub rows: Vec<u32>,
    pub entrants: Vec<Entrant<'s>>,
}

impl<'s> Observation<'s> {
    pub fn new(study: &'s Study, month: When, notes: &mut Vec<String>) -> Result<Self> {
        let mut rows = month.rows(&study.panel)?;
        rows.retain(|&row| !study.panel.is_absorbed(row as usize));
        let mut entrants = Vec::new();
        let mut scored_by_all = vec![true; rows.len()];
        for (name, version) in study.models.iter().filter(|(_, version)| !version.model.scores.is_empty()) {
            let mut horizons = study.settings.horizons.clone();
            if let Some(offered) =
                version.model.fixed_horizons().filter(|offered| horizons.iter().any(|months| offered.contains(months)))
            {
                horizons.retain(|months| offered.contains(months));
            }
            let scores = 0..version.model.scores.len();
            let forecast = |scored: &Scored| {
                let at_horizon = |horizon| AtHorizon {
                    probabilities: scores.clone().map(|score| scored.probability(horizon, score)).collect(),
                    points: scores.clone().map(|score| scored.points(horizon, score)).collect(),
                    distribution: scored.row(&scored.forecast.distribution, horizon).collect(),
                };
                (0..horizons.len()).map(at_horizon).collect()
            };
            let results: Vec<Result<Vec<AtHorizon>>> =
                score_rows(&plan(version, &horizons)?, &study.panel, &rows, study.settings.economy, forecast)?;
            let failures: Vec<&Error> = results
                .iter()
                .zip(&rows)
                .filter(|(_, row)| study.is_tested_row(**row))
                .filter_map(|(result, _)| result.as_ref().err())
                .collect();
            notes.extend(failures.first().map(|first| {
                format!(
                    "{name} cannot score {} accounts, which are left out for every model. The first: {first}.",
                    failures.len()
                )
            }));
            scored_by_all.iter_mut().zip(&results).for_each(|(scored, result)| *scored &= result.is_ok());
            entrants.push(Entrant {
                name,
                version,
                forecasts: results.into_iter().map(Result::unwrap_or_default).collect(),
                horizons,
            });
        }
        fn keep<T>(items: &mut Vec<T>, kept: &[bool]) {
            let mut kept = kept.iter();
            items.retain(|_| kept.next() == Some(&true));
        }
        keep(&mut rows, &scored_by_all);
        entrants.iter_mut().for_each(|entrant| keep(&mut entrant.forecasts, &scored_by_all));
        let observation = Self { study, month, rows, entrants };
        if observation.among(&study.is_tested).next().is_none() {
            return Err(Error::invalid(
                Code::NoRows,
                format!(
                    "no open account can be scored in {month}; choose a month that the data has, late enough for the lags. {}",
                    notes.join(" ")
                ),
            ));
        }
        Ok(observation)
    }

    /// Positions in `rows`, of the accounts that are `chosen`.
    pub fn among(&self, chosen: &'s [bool]) -> impl Iterator<Item = usize> {
        (0..self.rows.len()).filter(move |&index| chosen[self.study.panel.account[self.rows[index] as usize] as usize])
    }
}

impl Entrant<'_> {
    pub fn horizon(&self, months: f64) -> Option<usize> {
        self.horizons.iter().position(|own| *own == months)
    }
}
