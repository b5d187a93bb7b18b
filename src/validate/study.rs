//! What a validation works on: the models, the panel, and which of its accounts they have not seen.

use std::collections::BTreeMap;

use crate::error::{Code, Error, Result, quoted};
use crate::fit::{Progress, Spec};
use crate::history::Rules;
use crate::history::{Holdout, Months};
use crate::model::outputs;
use crate::model::{Model, Version};
use crate::panel::{self, Fate, Panel};
use crate::score::read::panel::Economy;
use crate::score::{Plan, Question};
use crate::statements::{ColumnRequest, Files};
use crate::terms::InputType;

/// What to make of an account with no row at the horizon: scenarios A, B and C of Leow & Crook (2014).
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
pub enum Leavers {
    #[serde(rename = "A")]
    Dropped,
    #[serde(rename = "B")]
    FirstState,
    #[serde(rename = "C")]
    LastState,
}

impl Leavers {
    pub const ALL: [Self; 3] = [Self::Dropped, Self::FirstState, Self::LastState];

    pub fn meaning(self) -> &'static str {
        ["A: dropped", "B: held at their first state", "C: held at their last seen state"][self as usize]
    }
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub observe: Option<Months>,
    pub economy: Economy,
    pub horizons: Vec<f64>,
    pub leavers: Leavers,
    /// Also use the accounts that the models were fitted on.
    pub all_accounts: bool,
    /// Says how to read the panel, in place of the spec that the first fitted model records.
    pub spec: Option<Spec>,
}

pub struct Study {
    pub(super) models: Vec<(String, Version)>,
    pub(super) panel: Panel,
    pub(super) settings: Settings,
    /// For each account: it is measured, and it may be calibrated on.
    pub(super) is_tested: Vec<bool>,
    pub(super) is_training: Vec<bool>,
    /// The holdouts that have a window of months.
    pub(super) windows: Vec<Holdout>,
    /// For each score, whether each of the panel's states counts as its event.
    pub(super) events: BTreeMap<String, Vec<bool>>,
    pub(super) notes: Vec<String>,
}

pub(super) fn needs_observation() -> Error {
    Error::invalid(Code::InvalidOption, "say which month to score from, like --observe 12 or --observe 2025-06")
}

/// A model's scores, each with the states that it stands for. An exposure model needs to know the default states too.
fn definitions(model: &Model, rules: &Rules) -> Vec<(String, Vec<String>)> {
    let names = if model.scores.is_empty() { vec!["default".to_owned()] } else { model.scores.clone() };
    names.into_iter().map(|name| (name.clone(), rules.scores.get(&name).cloned().unwrap_or_default())).collect()
}

impl Study {
    pub fn new(models: Vec<(String, Version)>, files: &Files, settings: Settings, progress: Progress) -> Result<Self> {
        if settings.observe.is_none()
            && !models.iter().all(|(_, version)| version.model.scores.is_empty() && version.model.gives(&outputs::EAD))
        {
            return Err(needs_observation());
        }
        let mut own_rules = Vec::new();
        let mut holdouts: Vec<Holdout> = settings.spec.iter().map(|spec| spec.common.holdout.clone()).collect();
        for (label, version) in &models {
            own_rules.push(version.model.rules().map_err(|error| error.about(label))?);
            for part in version.model.parts() {
                holdouts.extend(part.holdout().map_err(|error| error.about(label))?);
            }
        }
        let stated = settings.spec.as_ref().map(|spec| &spec.common.rules);
        let mut scores: BTreeMap<String, Vec<String>> = stated.map(|rules| rules.scores.clone()).unwrap_or_default();
        for (label, (name, states)) in models.iter().zip(&own_rules).flat_map(|((label, version), rules)| {
            definitions(&version.model, rules).into_iter().map(move |score| (label, score))
        }) {
            let known = scores.entry(name.clone()).or_default();
            if !known.is_empty()
                && !states.is_empty()
                && (known.len() != states.len() || states.iter().any(|state| !known.contains(state)))
            {
                return Err(Error::invalid(
                    Code::InvalidOption,
                    format!(
                        "{label} means other states by the score {} than the models before it; validate it alone",
                        quoted(&name)
                    ),
                ));
            }
            if known.is_empty() {
                *known = states;
            }
        }
        scores.iter_mut().filter(|(_, states)| states.is_empty()).for_each(|(name, states)| states.push(name.clone()));

        let mut fitted = models
            .iter()
            .zip(&own_rules)
            .filter(|((_, version), _)| matches!(version.model.pd_part().holdout(), Ok(Some(_))));
        let mut rules = stated.or(fitted.next().map(|(_, rules)| rules)).cloned().unwrap_or_default();
        for own in &own_rules {
            rules.columns = own.columns.clone().into_iter().chain(rules.columns).collect();
            for (name, formula) in &own.derive {
                if rules.derive.entry(name.clone()).or_insert_with(|| formula.clone()) != formula {
                    let detail = format!("the models derive {} in two ways; validate them one at a time", quoted(name));
                    return Err(Error::invalid(Code::InvalidOption, detail));
                }
            }
            rules.maturity = rules.maturity.or(own.maturity.clone());
            if rules.arrears.is_empty() {
                rules.arrears.clone_from(&own.arrears);
            }
            rules.absorbing.extend(own.absorbing.iter().cloned());
        }
        if models.iter().all(|(_, version)| version.model.states().is_none()) {
            rules.absorbing.extend(scores.get("default").into_iter().flatten().cloned());
        }
        rules.scores.clone_from(&scores);
        rules.reads_days = models.iter().all(|(_, version)| version.model.is_continuous());
        // No levels are listed: one that a model lacks fails its own account, not the file.
        let inputs = models.iter().flat_map(|(_, version)| version.model.inputs.iter());
        let mut wanted: Vec<ColumnRequest> =
            inputs.map(|input| ColumnRequest::new(&input.name, Some(input.kind == InputType::Category))).collect();
        wanted.extend(
            models
                .iter()
                .any(|(_, version)| version.model.gives(&outputs::EAD))
                .then(|| ColumnRequest::number("balance")),
        );
        let of_spec = settings.spec.as_ref().and_then(|spec| spec.common.weight.as_deref());
        let weight = of_spec.or_else(|| models.iter().find_map(|(_, version)| version.model.weight_column()));
        wanted.extend(weight.map(ColumnRequest::optional_number));
        let mut panel = panel::load(files, &rules, &wanted, progress)?;
        panel.weigh_like_the_fit(weight)?;
        if panel.is_weighted() {
            panel.notices.push("The back-test and its benchmarks count each account for its weight, and have no range. Ranking, calibration by decile and predicted states count each once.".into());
        }
        progress("scoring");

        let events =
            scores.iter().map(|(name, states)| Ok((name.clone(), panel.state_set(states)?))).collect::<Result<_>>()?;
        let everyone = vec![true; panel.ids.len()];
        let mut study = Self {
            notes: panel.notices.clone(),
            is_tested: everyone.clone(),
            is_training: everyone,
            windows: holdouts
                .iter()
                .filter(|holdout| holdout.has_window() && !settings.all_accounts)
                .cloned()
                .collect(),
            models,
            panel,
            settings,
            events,
        };
        study.split(&holdouts)?;
        Ok(study)
    }

    /// Only an account that every model held out is tested.
    fn split(&mut self, holdouts: &[Holdout]) -> Result<()> {
        let by_account: Vec<_> =
            holdouts.iter().filter(|holdout| holdout.splits_accounts() && !self.settings.all_accounts).collect();
        for holdout in &by_account {
            for (account, is_held) in holdout.accounts(&self.panel)?.into_iter().enumerate() {
                self.is_tested[account] &= is_held;
                self.is_training[account] &= !is_held;
            }
        }
        let tested = self.is_tested.iter().filter(|tested| **tested).count();
        let follows_observation = |holdout: &Holdout| {
            let first = self.settings.observe.map(|months| months.first.later(1));
            holdout.to.is_none()
                && first
                    .zip(holdout.from)
                    .is_some_and(|(first, from)| first.months_after(from).is_some_and(|months| months >= 0.0))
        };
        let is_out_of_time = !holdouts.is_empty() && holdouts.iter().all(follows_observation);
        self.notes.push(match by_account.len() {
0 if is_out_of_time => format!("All {tested} accounts are used, and no fit saw the months that followed the observation."),
            0 => format!("All {tested} accounts are used. If a model was fitted on these months of them, its figures are too kind, as are those of calibrated cut-offs."),
            count if count < holdouts.len() => format!("The {tested} held-out accounts are used, but not every model held them out: the figures of one that did not are too kind."),
            _ => format!("Only the {tested} accounts that were held out of the fit are used."),
        });
        Ok(())
    }

    pub(super) fn is_tested_row(&self, row: u32) -> bool {
        self.is_tested[self.panel.account[row as usize] as usize]
    }

    /// The state at the horizon, if the scenario gives the account one.
    pub(super) fn outcome(&self, row: u32, months: f64, leavers: Leavers) -> Option<u8> {
        match (self.panel.fate(row as usize, months), leavers) {
            (Fate::Seen(state), _) | (Fate::Unseen(state), Leavers::LastState) => Some(state),
            (Fate::Unseen(_), Leavers::FirstState) => Some(self.panel.state[row as usize]),
            _ => None,
        }
    }
}

pub(super) fn plan(version: &Version, horizons: &[f64]) -> Result<Plan> {
    Plan::new(version.clone(), &Question { horizons: Some(horizons), ..Question::default() })
        .map_err(|error| error.without_pointer().about(&version.name))
}
