//! Predicted states against those that came, and an artefact with cut-offs and bands calibrated on them.

use serde::Serialize;
use serde_json::{Value, json};

use super::cutoffs::{self, Agreement, Case};
use super::observation::{Entrant, Observation};
use super::study::Leavers;
use crate::error::{Code, Error, Result};
use crate::model::states::Cutoff;
use crate::model::{Document, Model, States};
use crate::names::Vocabulary;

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

impl<'s> Observation<'s> {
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
                chances: &entrant.forecasts[index][horizon].distribution,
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

    pub fn check_states(&self, entrant: &Entrant, months: f64) -> Result<Vec<StateCheck>> {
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

    pub fn calibrated_artefact(&self) -> Result<Value> {
        let ([entrant], true) =
            (&self.entrants[..], self.study.models.len() == 1 && self.study.models[0].1.model.parts().len() == 1)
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
                let points = training.iter().map(|&index| entrant.forecasts[index][horizon].points[score]).collect();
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
