//! `rollrate validate` and `rollrate backtest`.

use std::io::Write;
use std::path::{Path, PathBuf};

use clap::Args;
use serde::Serialize;
use serde_json::json;

use super::files;
use super::fit::{Data, FittedData, parse_spec, print_warnings, read_spec};
use super::sources;
use crate::error::{Code, Error, Result};
use crate::fit::AnySpec;
use crate::history::{Months, When};
use crate::report::Report;
use crate::score::read::panel::Economy;
use crate::table::read_text;
use crate::validate::origins::Design;
use crate::validate::{Leavers, Settings, Study};

#[derive(Args)]
pub struct Output {
    /// Where to write the HTML report [default: named after the command]
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
    /// Print every figure as JSON, in place of the summary
    #[arg(long)]
    json: bool,
}

impl Output {
    pub fn deliver(&self, usual_name: &str, report: &Report, figures: &impl Serialize) -> Result<()> {
        let path = self.report.as_deref().unwrap_or(Path::new(usual_name));
        files::write_text(path, &report.to_html()?)?;
        say!("{}", if self.json { files::readable_json(&json!(figures)) } else { report.to_string() }.trim_end());
        eprintln!("wrote {}", path.display());
        Ok(())
    }
}

/// What `validate` and `backtest` measure.
#[derive(Args)]
struct Measures {
    /// Months from the observation
    #[arg(long, value_delimiter = ',', default_value = "12")]
    horizons: Vec<f64>,
    /// Accounts with no row at the horizon are dropped (A), or held at their first (B) or last seen (C) state
    #[arg(long, default_value = "A", ignore_case = true, value_parser = ["A", "B", "C"])]
    leavers: String,
    /// The macro series as they were known in the month of the forecast and held there, or as they turned out
    #[arg(long, default_value = "known", value_parser = ["known", "actual"])]
    economy: String,
    /// Also write each account's forecast and outcome
    #[arg(long, value_name = "FILE.csv")]
    forecasts: Option<PathBuf>,
}

impl Measures {
    fn settings(&self, observe: Option<Months>) -> Settings {
        let scenario = ["A", "B", "C"].iter().position(|name| name.eq_ignore_ascii_case(&self.leavers));
        Settings {
            observe,
            economy: if self.economy == "known" { Economy::AsKnown } else { Economy::Shifted(0) },
            horizons: self.horizons.clone(),
            leavers: Leavers::ALL[scenario.unwrap_or(0)],
            all_accounts: false,
            spec: None,
        }
    }

    fn with_forecasts<T>(&self, work: impl FnOnce(Option<&mut dyn Write>) -> Result<T>) -> Result<T> {
        match &self.forecasts {
            Some(path) => files::write_to(Some(path), |out| work(Some(out))),
            None => work(None),
        }
    }
}

#[derive(Args)]
pub struct Validate {
    /// An artefact file or a reference. Repeat it to compare models on the same accounts
    #[arg(long, short, required = true, value_name = "FILE|REF")]
    model: Vec<String>,
    /// The month to score from, on book like 12 or in the calendar like 2025-06, or a range like 2024-01..2024-12.
    /// Exposure models need none
    #[arg(long, value_name = "MONTH", allow_negative_numbers = true)]
    observe: Option<Months>,
    #[command(flatten)]
    measures: Measures,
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
    for output in [&arguments.calibrate, &arguments.output.report, &arguments.measures.forecasts] {
        files::check_distinct(output.as_deref(), arguments.data.paths().chain(arguments.model.iter().map(Path::new)))?;
    }
    let mut models = Vec::new();
    for text in &arguments.model {
        let version = sources::model(text)?;
        // Two files may share a name.
        let label = Some(sources::label(&version)).filter(|label| models.iter().all(|(earlier, _)| earlier != label));
        models.push((label.unwrap_or_else(|| format!("{text} ({})", models.len() + 1)), version));
    }
    let spec = arguments.spec.as_deref().map(read_spec).transpose()?.map(AnySpec::into_first);
    let settings =
        Settings { all_accounts: arguments.all_accounts, spec, ..arguments.measures.settings(arguments.observe) };
    let data = arguments.data.files()?;
    let (study, validation) = files::with_status(|progress| {
        let study = Study::new(models, &data, settings, progress)?;
        arguments.measures.with_forecasts(|forecasts| study.validate(forecasts)).map(|validation| (study, validation))
    })?;
    if let Some(path) = &arguments.calibrate {
        files::write_text(path, &files::readable_json(&study.calibrated()?))?;
        eprintln!("wrote {}", path.display());
    }
    arguments.output.deliver("validation.html", &validation.report(&study)?, &validation)
}

#[derive(Args)]
pub struct Backtest {
    /// What to fit, as TOML
    spec: PathBuf,
    /// The last calendar month that the fit sees, like 2023-12. With several, like 2022-12,2023-06,2023-12, the
    /// spec is fitted up to each
    #[arg(long, required = true, value_name = "MONTHS", value_delimiter = ',', allow_hyphen_values = true)]
    until: Vec<When>,
    /// With one origin: the months to forecast from, like 2023-12..2024-06 [default: that of --until]
    #[arg(long, value_name = "MONTHS", allow_hyphen_values = true)]
    observe: Option<Months>,
    #[command(flatten)]
    measures: Measures,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    data: FittedData,
}

pub fn run_backtest(arguments: &Backtest) -> Result<()> {
    let Backtest { observe, measures, .. } = arguments;
    for output in [&arguments.output.report, &measures.forecasts] {
        files::check_distinct(output.as_deref(), arguments.data.paths().chain([arguments.spec.as_path()]))?;
    }
    let invalid = |detail: &str| Err(Error::invalid(Code::InvalidOption, detail));
    let mut origins = arguments.until.clone();
    let first = origins[0];
    if origins.iter().any(|origin| origin.months_after(first).is_none()) {
        return invalid("--until mixes calendar months with months on book; use one kind");
    }
    origins.sort_by_key(|origin| origin.months_after(first).map(|months| months as i32));
    origins.dedup();
    let (earlier_origins, until) = (&origins[..origins.len() - 1], origins[origins.len() - 1]);
    if observe.is_some() && !earlier_origins.is_empty() {
        return invalid("with several origins each is observed in its own month; leave out --observe");
    }
    if observe.is_some_and(|observe| !observe.first.months_after(until).is_some_and(|months| months >= 0.0)) {
        return invalid(&format!(
            "the fit sees up to {until}, so an earlier forecast would know its own outcome; observe from {until} on"
        ));
    }
    let spec_text = read_text(&arguments.spec)?;
    let design = Design {
        name: arguments.spec.file_stem().unwrap_or_default().to_string_lossy().into_owned(),
        spec: parse_spec(&arguments.spec, &spec_text)?,
        spec_text: &spec_text,
        files: &arguments.data.files()?,
        earlier_origins,
        last_origin: until,
        settings: measures.settings(*observe),
    };
    let (figures, report) =
        files::with_status(|progress| measures.with_forecasts(|forecasts| design.run(forecasts, progress)))?;
    if arguments.output.json {
        print_warnings(figures.fit_warnings());
    }
    arguments.output.deliver("backtest.html", &report, &figures)
}
