//! Scores from one observation month, against the states that followed.

use serde::Serialize;

use super::drift::{self, Drift, Watchlist};
use super::observation::{Entrant, Observation};
use super::predicted_states::StateCheck;
use super::ranking::{Group, Ranking};
use super::study::plan;
use super::term_structure::TermStructure;
use crate::error::Result;
use crate::history::When;
use crate::panel::Fate;
use crate::score::read::panel::{Economy, score_rows};

#[derive(Serialize)]
pub struct Outcomes {
    pub observed_in: When,
    /// Open in that month, and scored by every model.
    pub accounts: usize,
    pub scores: Vec<ScoreCheck>,
    pub predicted_states: Vec<StateCheck>,
    pub term_structure: Option<TermStructure>,
    pub drift: indexmap::IndexMap<String, Vec<Drift>>,
}

#[derive(Serialize)]
pub struct ScoreCheck {
    pub score: String,
    pub horizon: f64,
    pub accounts: usize,
    pub events: usize,
    pub models: Vec<ModelRanking>,
}

#[derive(Serialize)]
pub struct ModelRanking {
    pub model: String,
    #[serde(flatten)]
    pub ranking: Ranking,
    /// Of no difference in Gini from the first model.
    pub p_against_first: Option<f64>,
    pub bands: Vec<Group>,
}

impl<'s> Observation<'s> {
    pub fn check(&self, notes: &mut Vec<String>) -> Result<Outcomes> {
        let study = self.study;
        let tested = self.among(&self.study.is_tested).map(|index| self.rows[index]).collect::<Vec<_>>();
        let mut scores = Vec::new();
        let mut predicted_states = Vec::new();
        for &months in study.settings.horizons.iter().filter(|_| !self.entrants.is_empty()) {
            let count = |wanted: fn(Fate) -> bool| {
                tested.iter().filter(|&&row| wanted(study.panel.fate(row as usize, months))).count()
            };
            let too_recent = count(|fate| fate == Fate::TooRecent);
            let unseen = count(|fate| matches!(fate, Fate::Unseen(_)));
            notes.extend((too_recent > 0).then(|| format!("For {too_recent} accounts the data ends before {months} months have passed. All are left out, those that had defaulted too.")));
            notes.extend((unseen > 0).then(|| {
                format!(
                    "{unseen} accounts have no row at {months} months, and are treated by scenario {}.",
                    study.settings.leavers.meaning()
                )
            }));
            let mut names: Vec<&String> = study.events.keys().collect();
            names.sort_by_key(|name| *name != "default");
            scores.extend(names.into_iter().filter_map(|name| self.check_score(name, months, notes)));
            for entrant in &self.entrants {
                predicted_states.extend(self.check_states(entrant, months)?);
            }
        }
        let mut drift = indexmap::IndexMap::new();
        for Entrant { name, version, .. } in &self.entrants {
            let plan = plan(version, &drift::horizons(&version.model))?;
            let watchlist = Watchlist::new(&plan);
            let mut tallies = watchlist.tallies();
            score_rows(&plan, &study.panel, &tested, Economy::AsKnown, |scored| watchlist.bins(scored))?
                .iter()
                .flatten()
                .for_each(|bins| tallies.add(bins));
            drift.extend(Some((name.to_string(), watchlist.drifts(&tallies))).filter(|(_, drifts)| !drifts.is_empty()));
        }
        Ok(Outcomes {
            observed_in: self.month,
            accounts: tested.len(),
            scores,
            predicted_states,
            term_structure: self.term_structure(&tested)?,
            drift,
        })
    }

    fn check_score(&self, name: &str, months: f64, notes: &mut Vec<String>) -> Option<ScoreCheck> {
        let study = self.study;
        let is_event = &self.study.events[name];
        let known = self.among(&study.is_tested).filter_map(|index| {
            Some((index, is_event[usize::from(study.outcome(self.rows[index], months, study.settings.leavers)?)]))
        });
        let (cases, happened): (Vec<usize>, Vec<bool>) = known.unzip();
        let events = happened.iter().filter(|happened| **happened).count();
        let mut models = Vec::<ModelRanking>::new();
        for (entrant, model) in self.entrants.iter().map(|entrant| (entrant, &entrant.version.model)) {
            let Some((horizon, score)) =
                entrant.horizon(months).zip(model.score_index(name).filter(|&score| model.has_score(score, months)))
            else {
                continue;
            };
            let (predicted, points): (Vec<f64>, Vec<i32>) = cases
                .iter()
                .map(|&index| &entrant.forecasts[index][horizon])
                .map(|forecast| (forecast.probabilities[score], forecast.points[score]))
                .unzip();
            let Some(ranking) = Ranking::new(&predicted, &happened) else {
                notes.push(format!(
                    "{name} at {months} months cannot be measured on {events} events among {} accounts.",
                    cases.len()
                ));
                return None;
            };
            let members = |band: &str| {
                (0..cases.len())
                    .filter(|&case| model.scale.band(score, months, points[case]) == Some(band))
                    .collect::<Vec<_>>()
            };
            let bands = model
                .scale
                .bands(score, months)
                .map(|band| (band.name.clone(), members(&band.name)))
                .filter(|band| !band.1.is_empty());
            let bands = bands.map(|(name, members)| Group::of(name, &members, &predicted, &happened)).collect();
            let p_against_first = models.first().and_then(|first| ranking.p_against(&first.ranking, &happened));
            models.push(ModelRanking { model: entrant.name.to_owned(), ranking, p_against_first, bands });
        }
        (!models.is_empty()).then(|| ScoreCheck {
            score: name.to_owned(),
            horizon: months,
            accounts: cases.len(),
            events,
            models,
        })
    }
}
