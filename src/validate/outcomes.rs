//! Scores from one observation month, against the states that followed.

use serde::Serialize;
use serde_json::{Value, json};

use super::cutoffs::{self, Agreement, Case};
use super::drift::{self, Drift, Watchlist};
use super::ranking::{Group, Ranking};
use super::study::{Leavers, Study, plan};
use crate::error::{Code, Error, Result};
use crate::model::states::Cutoff;
use crate::model::{Document, Model, States, Version};
use crate::panel::{Fate, When};
use crate::score::Scored;
use crate::score::from_panel::{Economy, score_rows};
use crate::table::Vocabulary;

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

#[derive(Serialize)]
pub struct StateCheck {
    pub model: String,
    pub horizon: f64,
    pub scenario: Leavers,
    /// The artefact's own cut-offs, rather than ones calibrated here.
    pub is_stored: bool,
    pub states: Vec<String>,
    #[serde(flatten)]
    pub agreement: Agreement,
}

/// Cumulative default by month from 1.
#[derive(Serialize)]
pub struct TermStructure {
    pub observed: Vec<f64>,
    pub predicted: indexmap::IndexMap<String, Vec<f64>>,
}

/// One model's forecast for one account: for each horizon, each score's (probability, points) and each state's chance.
type Forecast = Vec<(Vec<(f64, i32)>, Vec<f64>)>;

struct Entrant<'s> {
    name: &'s str,
    version: &'s Version,
    horizons: Vec<f64>,
    /// For each of the observation's rows.
    forecasts: Vec<Forecast>,
}

pub struct Observation<'s> {
    study: &'s Study,
    month: When,
    rows: Vec<u32>,
    entrants: Vec<Entrant<'s>>,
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
            let forecast = |scored: &Scored| {
                let scores = |horizon| {
                    (0..version.model.scores.len())
                        .map(|score| (scored.probability(horizon, score), scored.points(horizon, score)))
                        .collect()
                };
                (0..horizons.len())
                    .map(|horizon| (scores(horizon), scored.row(&scored.forecast.distribution, horizon).collect()))
                    .collect()
            };
            let results: Vec<Result<Forecast>> =
                score_rows(&plan(version, &horizons)?, &study.panel, &rows, Economy::AsKnown, forecast)?;
            let failures: Vec<&Error> = results
                .iter()
                .zip(&rows)
                .filter(|(_, row)| study.is_tested[study.panel.account[**row as usize] as usize])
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
    fn among(&self, chosen: &'s [bool]) -> impl Iterator<Item = usize> {
        (0..self.rows.len()).filter(move |&index| chosen[self.study.panel.account[self.rows[index] as usize] as usize])
    }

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
            let (predicted, points): (Vec<f64>, Vec<i32>) =
                cases.iter().map(|&index| entrant.forecasts[index][horizon].0[score]).unzip();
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

    fn cases<'e>(
        &self,
        entrant: &'e Entrant,
        states: &States,
        horizon: usize,
        chosen: &'s [bool],
        leavers: Leavers,
    ) -> Vec<Case<'e>> {
        let panel = &self.study.panel;
        let names = Vocabulary::new(&states.names);
        let own: Vec<Option<usize>> = panel.state_names.iter().map(|name| names.find(name)).collect();
        let case = |index: usize| {
            let from = panel.state[self.rows[index] as usize];
            let to = self.study.outcome(self.rows[index], entrant.horizons[horizon], leavers)?;
            Some(Case {
                from: own[usize::from(from)]?,
                to: own[usize::from(to)]?,
                chances: &entrant.forecasts[index][horizon].1,
            })
        };
        self.among(chosen).filter_map(case).collect()
    }

    fn cutoffs(&self, entrant: &Entrant, states: &States, horizon: usize, leavers: Leavers) -> Vec<Cutoff> {
        cutoffs::calibrate(
            states,
            entrant.horizons[horizon],
            &self.cases(entrant, states, horizon, &self.study.is_training, leavers),
        )
    }

    fn check_states(&self, entrant: &Entrant, months: f64) -> Result<Vec<StateCheck>> {
        let Some((states, horizon)) = entrant.version.model.states().zip(entrant.horizon(months)) else {
            return Ok(vec![]);
        };
        let mut candidates = vec![(self.study.settings.leavers, true, states.clone())];
        for leavers in Leavers::ALL {
            candidates.push((leavers, false, states.with_cutoffs(&self.cutoffs(entrant, states, horizon, leavers))?));
        }
        let check = |(scenario, is_stored, states): (Leavers, bool, States)| {
            let agreement = cutoffs::check(
                &states,
                months,
                &self.cases(entrant, &states, horizon, &self.study.is_tested, scenario),
            )?;
            Some(StateCheck {
                model: entrant.name.to_owned(),
                horizon: months,
                scenario,
                is_stored,
                states: states.names,
                agreement,
            })
        };
        Ok(candidates.into_iter().filter_map(check).collect())
    }

    /// The observed curve is Aalen-Johansen's: an account counts for as long as it is seen.
    fn term_structure(&self, tested: &[u32]) -> Result<Option<TermStructure>> {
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
                for curve in score_rows(&plan, panel, rows, Economy::AsKnown, |scored| {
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

    pub fn calibrated_artefact(&self) -> Result<Value> {
        let ([entrant], true) =
            (&self.entrants[..], self.study.models.len() == 1 && self.study.models[0].1.model.parts().is_none())
        else {
            return Err(Error::invalid(
                Code::InvalidOption,
                "--calibrate takes one model that has scores; for a suite, calibrate its PD part",
            ));
        };
        let model = &entrant.version.model;
        let training = self.among(&self.study.is_training).collect::<Vec<_>>();
        if training.is_empty() {
            return Err(Error::invalid(
                Code::NoRows,
                "no training account is observed in that month; choose another, or pass --all-accounts",
            ));
        }
        let mut artefact = model.document.artefact.clone();
        let is_redone = |horizon: Option<f64>| horizon.is_some_and(|months| entrant.horizons.contains(&months));
        artefact.common.bands.values_mut().for_each(|bands| bands.retain(|band| !is_redone(band.horizon)));
        artefact
            .stored
            .cutoffs_mut()
            .into_iter()
            .for_each(|cutoffs| cutoffs.retain(|cutoff| !is_redone(Some(cutoff.horizon))));
        for (horizon, &months) in entrant.horizons.iter().enumerate() {
            for (score, name) in model.scores.iter().enumerate().filter(|(score, _)| model.has_score(*score, months)) {
                let points = training.iter().map(|&index| entrant.forecasts[index][horizon].0[score].1).collect();
                artefact.common.bands.entry(name.clone()).or_default().extend(cutoffs::calibrate_bands(
                    points,
                    months,
                    model.scale.points.min,
                ));
            }
            if let Some((states, cutoffs)) = model.states().zip(artefact.stored.cutoffs_mut()) {
                cutoffs.extend(self.cutoffs(entrant, states, horizon, self.study.settings.leavers));
            }
        }
        if let Some(fit) = &mut artefact.common.fit {
            let record = json!({"from": model.document.digest, "observed_in": self.month, "scenario": self.study.settings.leavers, "accounts": training.len()});
            fit.insert("calibration".into(), record);
        }
        Model::alone(Document::from_value(&artefact.to_value())?).map(|_| artefact.to_value())
    }
}

impl Entrant<'_> {
    fn horizon(&self, months: f64) -> Option<usize> {
        self.horizons.iter().position(|own| *own == months)
    }
}
