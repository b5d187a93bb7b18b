//! `rollrate compare` and `rollrate drift`.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use serde_json::json;

use super::accounts::{Common, conclude};
use super::files::{self, ReadingFlags};
use super::fit::{Data, read_spec};
use super::sources;
use super::validate::Output;
use crate::error::{Error, Result};
use crate::history::When;
use crate::model::Identity;
use crate::report::Report;
use crate::score::batch::Piece;
use crate::score::write::Tally;
use crate::score::{Plan, Question};
use crate::validate::compare::{Split, compare};
use crate::validate::drift::{self, Tallies, Watchlist};

#[derive(Args)]
pub struct Compare {
    /// What to fit, as TOML
    spec: PathBuf,
    /// The first month of the second group: in the calendar, like 2024-01, or on book, like 6
    #[arg(long, value_name = "MONTH", allow_negative_numbers = true)]
    split: When,
    /// Split the account-months themselves, or whole accounts by their first month
    #[arg(long, default_value = "period", value_parser = ["period", "cohort"])]
    by: String,
    /// Months of the PD whose shift is split [default: 12]
    #[arg(long)]
    horizon: Option<f64>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    data: Data,
}

pub fn run_compare(arguments: &Compare) -> Result<()> {
    files::check_distinct(
        arguments.output.report.as_deref(),
        arguments.data.paths().chain([arguments.spec.as_path()]),
    )?;
    let spec = read_spec(&arguments.spec)?.into_first();
    let data = arguments.data.files()?;
    let split = Split { at: arguments.split, by_cohort: arguments.by == "cohort", horizon: arguments.horizon };
    let comparison =
        files::with_status(|progress| compare(&spec, &crate::fit::load(&spec, &data, progress)?, split, progress))?;
    arguments.output.deliver("comparison.html", &comparison.report()?, &comparison)
}

#[derive(Args)]
pub struct Drift {
    #[command(flatten)]
    common: Common,
    /// Inputs shared by all accounts: a JSON file, or a stored scenario's name
    #[arg(long)]
    scenario: Option<String>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    reading: ReadingFlags,
}

pub fn run_drift(arguments: &Drift) -> Result<ExitCode> {
    let common = &arguments.common;
    let options = arguments.reading.options()?;
    files::check_distinct(arguments.output.report.as_deref(), common.paths())?;
    let version = sources::model(&common.model)?;
    let (scenario, _) = common.scenario(arguments.scenario.as_deref(), &options)?;
    let horizons = drift::horizons(&version.model);
    let plan =
        Plan::new(version, &Question { horizons: Some(&horizons), scenario: Some(&scenario), ..common.question() })?;
    let watchlist = Watchlist::new(&plan).require_any()?;
    let mut tallies = watchlist.tallies();
    let mut tally = Tally::default();
    let mut first_failure = None;
    let work = |piece: &Piece| {
        let mut counted = (Tally::default(), watchlist.tallies(), None);
        piece.score(&plan, |answer| {
            let (tally, tallies, failure) = &mut counted;
            tally.count(&answer);
            tallies.add(&watchlist.places(answer.result.as_ref().map_err(|error| *error)));
            *failure = failure.take().or_else(|| answer.result.err().cloned());
        })?;
        Ok(counted)
    };
    let count = |(counted, binned, failure): (Tally, Tallies, Option<Error>)| {
        tally.merge(&counted);
        tallies.merge(&binned);
        first_failure = first_failure.take().or(failure);
        Ok(())
    };
    common.with_accounts(&plan, &options, None, |accounts, watch| {
        accounts.in_pieces(&plan, plan.piece_size(), watch, work, count)
    })?;
    let name = sources::label(&plan.version);
    let drifts = watchlist.drifts(&tallies);
    let mut report = Report::new(format!("Drift of {} from {name}", common.files(&options).data_name()));
    report.headline(format!(
        "{} accounts scored, {} failed.{}",
        tally.scored,
        tally.failed,
        first_failure.map_or(String::new(), |error| format!(" The first: {error}."))
    ));
    report.cite(&name, &plan.model().document.digest);
    drift::report(&mut report, &name, &drifts, true);
    let figures = json!({"model": Identity::from(&plan.version), "scored": tally.scored, "failed": tally.failed, "drift": drifts});
    arguments.output.deliver("drift.html", &report, &figures)?;
    Ok(conclude(&name, &tally.warnings.listed(plan.model()), tally.scored, tally.failed))
}
