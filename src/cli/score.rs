//! `rollrate score`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::atomic::Ordering;

use clap::Args;

use super::files::{self, ReadingFlags};
use super::sources::{self, SeriesFiles};
use super::{SOME_ROWS_FAILED, block_on, note};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result};
use crate::json::Json;
use crate::model::Identity;
use crate::score::batch::{self, Watch};
use crate::score::read::Accounts;
use crate::score::read::{AccountFile, RowKind, expected_headers};
use crate::score::warning_counts::CountedWarning;
use crate::score::write::Format;
use crate::text_table::printable;

use crate::score::{Include, Plan, Question};
use crate::table::{self, Options};
use crate::terms::Scenario;

pub const EXIT_STATUS_HELP: &str =
    "Exit status: 0 when every row is scored, 3 when some rows failed, 1 when the run did.";

#[derive(Args)]
#[command(after_help = EXIT_STATUS_HELP)]
pub struct Arguments {
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    question: QuestionFlags,
    /// More outputs: matrix, distribution, ever, months_in_state, reasons, inputs
    #[arg(long, value_delimiter = ',')]
    include: Vec<Include>,
    /// Inputs shared by all accounts: a JSON file, or a stored scenario's name
    #[arg(long)]
    scenario: Option<String>,
    /// Write here, whole or not at all, in place of standard output. A .gz name is compressed
    #[arg(long, short)]
    out: Option<PathBuf>,
    /// [default: by the name given to --out, else csv]
    #[arg(long, value_parser = ["csv", "ndjson", "json"])]
    format: Option<String>,
    /// For a CSV that goes to a program: put no apostrophe before an id such as +447700900123
    #[arg(long)]
    verbatim: bool,
    #[command(flatten)]
    reading: ReadingFlags,
}

/// What `score` and `portfolio` ask of a model.
#[derive(Args)]
pub struct QuestionFlags {
    /// Months from now
    #[arg(long, value_delimiter = ',', default_value = "12", allow_negative_numbers = true)]
    pub horizons: Vec<f64>,
    /// For a regime model: each regime's probability, like '{"bad": 0.9, "good": 0.1}'
    #[arg(long, value_name = "JSON")]
    regime: Option<String>,
    /// For reasons: inputs to compare with, like '{"age": 40}'
    #[arg(long, value_name = "JSON")]
    reference: Option<String>,
}

impl QuestionFlags {
    /// The regime and the reference.
    pub fn objects(&self) -> Result<[Option<Json<'_>>; 2]> {
        let [regime, reference] = [("--regime", &self.regime), ("--reference", &self.reference)]
            .map(|(flag, text)| text.as_deref().map(Json::parse).transpose().map_err(|error| error.about(flag)));
        Ok([regime?, reference?])
    }
}

/// A file of accounts, and its model.
#[derive(Args)]
pub struct Common {
    /// CSV, NDJSON, .xlsx or Parquet; text may be gzipped. - is standard input
    #[arg(default_value = "-")]
    accounts: PathBuf,
    /// In place of accounts, their statements: one row an account-month, in any order. May be a folder, or repeated
    #[arg(long, value_name = "PANEL", conflicts_with = "accounts")]
    data: Vec<PathBuf>,
    /// With --data: one row an account, joined by id
    #[arg(long, value_name = "FILE", requires = "data")]
    applications: Option<PathBuf>,
    /// An artefact file, or a reference: name, name@3 or name@alias
    #[arg(long, short, value_name = "FILE|REF")]
    pub model: String,
    /// The calendar month now: for accounts that give none, or the month of --data to score [default: its last]
    #[arg(long, value_name = "YYYY-MM", value_parser = super::year_month)]
    pub as_of: Option<YearMonth>,
    #[command(flatten)]
    pub series: SeriesFiles,
    /// Fail each account that has a grave warning, and the run if the file itself is in doubt
    #[arg(long)]
    strict: bool,
}

impl Common {
    /// The part of a question that these flags give.
    pub fn question(&self) -> Question<'static> {
        Question { as_of: self.as_of, is_strict: self.strict, ..Question::default() }
    }

    /// The scenario named, if any, with the series files added.
    pub fn scenario(&self, source: Option<&str>, options: &Options) -> Result<(Scenario, Option<Identity>)> {
        let (mut scenario, identity) =
            source.map(|text| block_on(sources::find_scenario(text))).transpose()?.unwrap_or_default();
        self.series.add_to(&mut scenario, options).map(|()| (scenario, identity))
    }

    fn sources(&self) -> &[PathBuf] {
        if self.data.is_empty() { std::slice::from_ref(&self.accounts) } else { &self.data }
    }

    /// How to name the accounts to a person.
    pub fn name(&self) -> String {
        let name =
            |path: &PathBuf| if path == Path::new("-") { "standard input".into() } else { path.display().to_string() };
        self.sources().iter().map(name).collect::<Vec<_>>().join(", ")
    }

    /// Every file that is read.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        let series = self.series.files.iter().map(|series| &series.1);
        self.sources()
            .iter()
            .chain(&self.applications)
            .chain(series)
            .map(PathBuf::as_path)
            .chain([Path::new(&self.model)])
    }

    /// Opens the accounts and runs `work` on them, showing progress.
    pub fn with_accounts<T>(
        &self,
        plan: &Plan,
        options: &Options,
        segment: Option<&str>,
        work: impl FnOnce(Accounts, Watch) -> Result<T>,
    ) -> Result<T> {
        let paths = self.sources();
        if paths == [Path::new("-")] && std::io::IsTerminal::is_terminal(&std::io::stdin()) {
            return Err(Error::invalid(
                Code::InvalidOption,
                "name a file of accounts, or of statements with --data, or pipe one in",
            ));
        }
        let expected = expected_headers(plan.model())?;
        let in_file = table::in_file(&self.name());
        let opened = table::open_all(paths, options, &expected).map_err(&in_file)?;
        let open_applications = |path: &PathBuf| {
            let opened = table::open(path, &Options { sheet: None, ..options.clone() }, &expected);
            opened
                .and_then(|opened| Ok((opened.content.into_table()?, opened.notices)))
                .map_err(table::in_file(&path.display().to_string()))
        };
        let (applications, more_notices) = self.applications.as_ref().map(open_applications).transpose()?.unzip();
        let file = AccountFile {
            content: opened.content,
            rows: (!self.data.is_empty()).then_some(RowKind::Statements),
            applications,
        };
        let bar = files::progress(opened.size);
        let watch = || {
            bar.set_position(opened.bytes_read.load(Ordering::Relaxed));
            Ok(())
        };
        let outcome = Accounts::from_file(plan, file, segment, &opened.notices, &watch)
            .and_then(|accounts| work(accounts, &watch));
        bar.finish_and_clear();
        let doubts = opened.notices.take_doubts();
        note(more_notices.unwrap_or_default().take().into_iter().chain(opened.notices.take()));
        doubts.iter().for_each(|doubt| eprintln!("warning: {}", printable(doubt)));
        outcome.map_err(in_file)
    }
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let common = &arguments.common;
    let options = arguments.reading.options()?;
    let out = arguments.out.as_deref();
    files::check_distinct(out, common.paths())?;
    let format = output_format(arguments)?;
    let (scenario, identity) = common.scenario(arguments.scenario.as_deref(), &options)?;
    let [regime, reference] = arguments.question.objects()?;
    let question = Question {
        scenario: Some(&scenario),
        scenario_identity: identity.as_ref(),
        is_verbatim: arguments.verbatim,
        horizons: Some(&arguments.question.horizons),
        include: &arguments.include,
        regime: regime.as_ref(),
        reference: reference.as_ref(),
        ..common.question()
    };
    let plan = Plan::new(sources::model(&common.model)?, &question)?;
    note(plan.notices.iter().map(|notice| notice.detail.clone()));
    let tally = common.with_accounts(&plan, &options, None, |accounts, watch| {
        files::write_to(out, |out| batch::write_results(&plan, accounts, format, watch, out))
    })?;
    let scenario = identity.map_or(String::new(), |stored| format!(" and scenario {}@{}", stored.name, stored.version));
    let name = sources::label(&plan.version) + &scenario;
    Ok(conclude(&name, &tally.warnings.listed(plan.model()), tally.scored, tally.failed))
}

/// The last lines of a run.
pub fn conclude(name: &str, warnings: &[CountedWarning], scored: u64, failed: u64) -> ExitCode {
    warnings.iter().for_each(|warning| eprintln!("{}", printable(&warning.to_string())));
    eprintln!("{name}: {scored} scored, {failed} failed");
    if failed > 0 { SOME_ROWS_FAILED.into() } else { ExitCode::SUCCESS }
}

fn output_format(arguments: &Arguments) -> Result<Format> {
    let name = arguments.out.as_ref().map(|path| path.to_string_lossy().to_lowercase()).unwrap_or_default();
    match arguments.format.as_deref().or(name.trim_end_matches(".gz").rsplit('.').next()) {
        Some("xlsx" | "xls" | "parquet") => Err(Error::invalid(
            Code::InvalidOption,
            "results are written as CSV, NDJSON or JSON; name the output .csv, which Excel opens",
        )),
        name => Ok(name.and_then(Format::from_name).unwrap_or(Format::Csv)),
    }
}
