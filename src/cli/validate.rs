//! `rollrate validate`, `rollrate compare` and `rollrate drift`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Args;
use serde::Serialize;
use serde_json::json;

use super::files::{self, ReadingFlags};
use super::fit::{Data, read_spec};
use super::score::{Common, exit_code};
use super::sources;
use crate::error::{Error, Result};
use crate::fit::AnySpec;
use crate::history::When;
use crate::model::Identity;
use crate::report::Report;
use crate::score::batch::Piece;
use crate::score::write::Tally;
use crate::score::{Plan, Question};
use crate::validate::compare::{Split, compare};
use crate::validate::drift::{self, Watchlist};
use crate::validate::{Leavers, Settings, Study};

#[derive(Args)]
struct Output {
    /// Where to write the HTML report [default: named after the command]
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Print every figure as JSON, in place of the summary
    #[arg(long)]
    json: bool,
}

impl Output {
    fn deliver(&self, usual_name: &str, report: &Report, figures: &impl Serialize) -> Result<()> {
        let path = self.report.as_deref().unwrap_or(Path::new(usual_name));
        files::write_text(path, &report.to_html()?)?;
        say!("{}", if self.json { files::readable_json(&json!(figures)) } else { report.to_string() }.trim_end());
        eprintln!("wrote {}", path.display());
        Ok(())
    }
}

#[derive(Args)]
pub struct Validate {
    /// An artefact file or a reference. Repeat it to compare models on the same accounts
    #[arg(long, short, required = true, value_name = "FILE|REF")]
    model: Vec<String>,
    /// The month to score from: on book, like 12, or in the calendar, like 2025-06. Exposure models need none
    #[arg(long, value_name = "MONTH", allow_negative_numbers = true)]
    observe: Option<When>,
    /// Months from the observation
    #[arg(long, value_delimiter = ',', default_value = "12")]
    horizons: Vec<f64>,
    /// Accounts with no row at the horizon are dropped (A), or held at their first (B) or last seen (C) state
    #[arg(long, default_value = "A", ignore_case = true, value_parser = ["A", "B", "C"])]
    leavers: String,
    /// Use every account, not only those that the fit held out
    #[arg(long)]
    all_accounts: bool,
    /// A spec that says how to read the panel [default: the one that the artefact records]
    #[arg(long)]
    spec: Option<PathBuf>,
    /// Also write the model with cut-offs and bands calibrated on the training accounts
    #[arg(long, value_name = "NEW.json")]
    calibrate: Option<PathBuf>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    data: Data,
}

pub fn validate(arguments: &Validate) -> Result<()> {
    for output in [&arguments.calibrate, &arguments.output.report] {
        files::check_distinct(output.as_deref(), arguments.data.paths().chain(arguments.model.iter().map(Path::new)))?;
    }
    let mut models = Vec::new();
    for text in &arguments.model {
        let version = sources::model(text)?;
        // Two files may share a name.
        let label = Some(sources::label(&version)).filter(|label| models.iter().all(|(earlier, _)| earlier != label));
        models.push((label.unwrap_or_else(|| format!("{text} ({})", models.len() + 1)), version));
    }
    let leavers = Leavers::ALL
        [["A", "B", "C"].iter().position(|name| name.eq_ignore_ascii_case(&arguments.leavers)).unwrap_or(0)];
    let spec = arguments.spec.as_deref().map(read_spec).transpose()?.map(AnySpec::into_first);
    let settings = Settings {
        observe: arguments.observe,
        horizons: arguments.horizons.clone(),
        leavers,
        all_accounts: arguments.all_accounts,
        spec,
    };
    let data = arguments.data.files()?;
    let (study, validation) = files::with_status(|progress| {
        Study::new(models, &data, settings, progress)
            .and_then(|study| study.validate().map(|validation| (study, validation)))
    })?;
    if let Some(path) = &arguments.calibrate {
        files::write_text(path, &files::readable_json(&study.calibrated()?))?;
        eprintln!("wrote {}", path.display());
    }
    arguments.output.deliver("validation.html", &validation.report(&study)?, &validation)
}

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
    let plan = Plan::new(
        version,
        &Question { horizons: Some(&horizons), scenario: Some(&scenario), as_of: common.as_of, ..Question::default() },
    )?;
    let watchlist = Watchlist::new(&plan).require_any()?;
    let mut tallies = watchlist.tallies();
    let mut tally = Tally::default();
    let mut first_failure = None;
    let work = |piece: &Piece| {
        let mut results: Vec<Result<_>> = Vec::new();
        piece
            .score(&plan, |outcome| {
                results.push(outcome.result.map(|scored| watchlist.bins(&scored)).map_err(Error::clone))
            })
            .map(|()| results)
    };
    let count = |results: Vec<Result<Vec<_>>>| {
        for result in results {
            tally = Tally {
                scored: tally.scored + u64::from(result.is_ok()),
                failed: tally.failed + u64::from(result.is_err()),
            };
            match result {
                Ok(bins) => tallies.add(&bins),
                Err(error) => first_failure = first_failure.take().or(Some(error)),
            }
        }
        Ok(())
    };
    common.with_accounts(&plan, &options, None, |accounts, watch| accounts.in_pieces(&plan, watch, work, count))?;
    let name = sources::label(&plan.version);
    let drifts = watchlist.drifts(&tallies);
    let mut report = Report::new(format!("Drift of {} from {name}", common.name()));
    report.headline(format!(
        "{} accounts scored, {} failed.{}",
        tally.scored,
        tally.failed,
        first_failure.map_or(String::new(), |error| format!(" The first: {error}."))
    ));
    drift::report(&mut report, &name, &drifts, true)?;
    let figures = json!({"model": Identity::from(&plan.version), "scored": tally.scored, "failed": tally.failed, "drift": drifts});
    arguments.output.deliver("drift.html", &report, &figures).map(|()| exit_code(tally))
}
