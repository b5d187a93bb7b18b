//! What the commands that score a file of accounts share: their flags, opening the file, and their last lines.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::atomic::Ordering;

use clap::Args;

use super::sources::{self, SeriesFiles};
use super::{SOME_ROWS_FAILED, block_on, files, note};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result};
use crate::json::Json;
use crate::model::Identity;
use crate::parallel::Watch;
use crate::score::read::{Accounts, RowKind, expected_headers};
use crate::score::warning_counts::CountedWarning;
use crate::score::{Plan, Question};
use crate::statements::Files;
use crate::table::{self, Options};
use crate::terms::Scenario;
use crate::text_table::printable;
use crate::warehouse;

/// What an account is set beside.
#[derive(Args)]
pub struct Comparisons {
    /// For a regime model: each regime's probability, like '{"bad": 0.9, "good": 0.1}'
    #[arg(long, value_name = "JSON")]
    regime: Option<String>,
    /// For reasons: inputs to compare with, like '{"age": 40}'
    #[arg(long, value_name = "JSON")]
    reference: Option<String>,
}

impl Comparisons {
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
    #[arg(long, value_name = "PANEL", group = "statements", conflicts_with = "accounts")]
    data: Vec<PathBuf>,
    /// In place of accounts, a query for their statements, run on the Postgres at ROLLRATE_DATA_URL
    #[arg(long, value_name = "SQL", group = "statements", conflicts_with_all = ["accounts", "data"])]
    query: Option<String>,
    /// With --data or --query: one row an account, joined by id
    #[arg(long, value_name = "FILE", requires = "statements")]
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
        if self.data.is_empty() && self.query.is_none() { std::slice::from_ref(&self.accounts) } else { &self.data }
    }

    pub fn files(&self, options: &Options) -> Files {
        let (data, applications) = (self.sources().to_vec(), self.applications.clone());
        let files = Files { data, applications, options: options.clone(), ..Files::default() };
        warehouse::with_query(files, self.query.as_ref())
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
        let data = self.files(options);
        let tables = data.open(&expected_headers(plan.model())?)?;
        let rows = (!self.data.is_empty() || self.query.is_some()).then_some(RowKind::Statements);
        let (notices, bytes_read) = (tables.data.notices.clone(), tables.data.bytes_read.clone());
        let bar = files::progress(tables.data.size);
        let watch = || {
            bar.set_position(bytes_read.load(Ordering::Relaxed));
            Ok(())
        };
        let outcome =
            Accounts::from_tables(plan, tables, rows, segment, &watch).and_then(|accounts| work(accounts, &watch));
        bar.finish_and_clear();
        let doubts = notices.take_doubts();
        note(notices.take());
        doubts.iter().for_each(|doubt| eprintln!("warning: {}", printable(doubt)));
        outcome.map_err(table::in_file(&data.data_name()))
    }
}

/// The last lines of a run.
pub fn conclude(name: &str, warnings: &[CountedWarning], scored: u64, failed: u64) -> ExitCode {
    warnings.iter().for_each(|warning| eprintln!("{}", printable(&warning.to_string())));
    eprintln!("{name}: {scored} scored, {failed} failed");
    if failed > 0 { SOME_ROWS_FAILED.into() } else { ExitCode::SUCCESS }
}

/// The month whose rows a run replaces in a table.
pub fn table_month(accounts: &Accounts, common: &Common) -> Result<YearMonth> {
    if accounts.is_known_empty {
        return Err(Error::invalid(
            Code::NoRows,
            "there are no rows, so the table is unchanged; check that the month has been loaded",
        ));
    }
    let detail = "a table keeps scores by calendar month, and these accounts give none; add --as-of";
    accounts.month.or(common.as_of).ok_or_else(|| Error::invalid(Code::MissingAsOf, detail))
}
