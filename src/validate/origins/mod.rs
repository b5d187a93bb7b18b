//! A spec fitted up to each of several months, and judged by what followed each.
//!
//! `verdict.rs` says in words how it fared against the benchmarks, and `dossier.rs` adds what a validator files.

mod dossier;
mod recoveries;
mod verdict;

use std::io::Write;

use indexmap::IndexSet;
use serde::Serialize;

use self::recoveries::{Recoveries, RecoveryTest};
use super::backtest::{self, Backtest};
use super::exposure::ExposureCheck;
use super::{Settings, Study, Validation};
use crate::error::Result;
use crate::fit::{AnySpec, Fitted, Progress};
use crate::history::{Holdout, When};
use crate::model::{Document, Model, Version};
use crate::report::Report;
use crate::statements::Files;

pub struct Design<'a> {
    pub name: String,
    pub spec: AnySpec,
    /// As it was written.
    pub spec_text: &'a str,
    pub files: &'a Files,
    /// In order.
    pub earlier_origins: &'a [When],
    pub last_origin: When,
    /// With no month to observe, each origin's own serves.
    pub settings: Settings,
}

#[derive(Serialize)]
pub struct OutOfTime {
    /// Of the last origin.
    #[serde(flatten)]
    latest: Validation,
    origins: Vec<Origin>,
    verdict: Vec<String>,
}

#[derive(Serialize)]
pub struct Origin {
    until: When,
    digest: String,
    fit_warnings: IndexSet<String>,
    notes: Vec<String>,
    backtests: Vec<Backtest>,
    exposure: Vec<ExposureCheck>,
    recoveries: Vec<RecoveryTest>,
}

/// One origin's fit, and what it was tested on.
struct Run {
    fits: Vec<Fitted>,
    study: Study,
    validation: Validation,
}

impl Design<'_> {
    /// Each account's forecast and outcome go to `forecasts`.
    pub fn run(&self, mut forecasts: Option<&mut dyn Write>, progress: Progress) -> Result<(OutOfTime, Report)> {
        backtest::start_forecasts(forecasts.as_deref_mut())?;
        let mut origins = Vec::new();
        let recoveries = self.spec.recovery().map(|spec| Recoveries::load(spec, self.files, progress)).transpose()?;
        let mut run_to = |until: When| {
            let run = self.run_to(until, forecasts.as_deref_mut(), &|status| progress(&format!("{until}: {status}")));
            let run = run.map_err(|error| error.about(format_args!("up to {until}")))?;
            let test = |own: &Recoveries| own.test(&run.study.models[0].1.model, until, &self.settings.horizons);
            origins.push(Origin::new(until, &run, recoveries.as_ref().map(test).transpose()?.unwrap_or_default()));
            Ok::<_, crate::error::Error>(run)
        };
        self.earlier_origins.iter().try_for_each(|until| run_to(*until).map(drop))?;
        let latest = run_to(self.last_origin)?;
        let verdict = verdict::of(&origins);
        let report = dossier::report(self, &origins, &latest, recoveries.as_ref(), &verdict)?;
        Ok((OutOfTime { latest: latest.validation, origins, verdict }, report))
    }

    fn run_to(&self, until: When, forecasts: Option<&mut (dyn Write + '_)>, progress: Progress) -> Result<Run> {
        let mut spec = self.spec.clone();
        spec.set_holdout(&Holdout { from: Some(until.later(1)), ..Holdout::default() });
        let (fits, artefact) = spec.fit(self.files, progress)?;
        let model = Model::alone(Document::from_value(&artefact)?)?.into();
        let version = Version { name: self.name.clone(), number: 0, model };
        let settings = Settings { observe: self.settings.observe.or(Some(until.into())), ..self.settings.clone() };
        let study = Study::new(vec![(self.name.clone(), version)], self.files, settings, progress)?;
        let validation = study.measure(forecasts)?;
        Ok(Run { fits, study, validation })
    }
}

impl OutOfTime {
    pub fn fit_warnings(&self) -> impl Iterator<Item = &String> {
        self.origins.iter().flat_map(|origin| &origin.fit_warnings)
    }
}

impl Origin {
    fn new(until: When, Run { fits, study, validation }: &Run, recoveries: Vec<RecoveryTest>) -> Self {
        Self {
            until,
            digest: study.models[0].1.model.document.digest.clone(),
            fit_warnings: fits.iter().flat_map(|fitted| fitted.warnings.clone()).collect(),
            notes: validation.notes.clone(),
            backtests: validation.backtests.clone(),
            exposure: validation.exposure.clone(),
            recoveries,
        }
    }
}

/// Each horizon that some origin has a back-test of, with those back-tests.
fn by_horizon(origins: &[Origin]) -> Vec<(f64, Vec<&Backtest>)> {
    let mut all: Vec<&Backtest> = origins.iter().flat_map(|origin| &origin.backtests).collect();
    all.sort_by(|a, b| a.horizon.total_cmp(&b.horizon));
    all.chunk_by(|a, b| a.horizon == b.horizon).map(|same| (same[0].horizon, same.to_vec())).collect()
}
