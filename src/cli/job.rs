//! The command of any whole-book job.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Args;

use super::accounts::{Common, Comparisons, conclude, table_month};
use super::files::{self, ReadingFlags};
use super::score::{EXIT_STATUS_HELP, format_of};
use super::sources;
use crate::error::{Code, Error, Result};
use crate::job::{Asked, Audience, Job, JobAnswer, Weighted};
use crate::score::Question;
use crate::score::write::labels::Stamped;
use crate::score::write::{Format, Tally};
use crate::table::Options;
use crate::table::output::{Encoding, Tabular};
use crate::warehouse::MonthlyTable;

#[derive(Args)]
#[command(after_help = EXIT_STATUS_HELP)]
pub struct Arguments<J: Job> {
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    own: J::Options,
    #[arg(long, help = scenario_help::<J>())]
    scenario: Vec<String>,
    #[command(flatten)]
    comparisons: Comparisons,
    /// The column that gives each account's segment
    #[arg(long, value_name = "COLUMN")]
    segment: Option<String>,
    /// Write the answer as a flat table: CSV, or by its name Parquet or an Arrow stream. - is standard output
    #[arg(long, short, value_name = "FILE")]
    pub out: Option<PathBuf>,
    /// Also replace this month's rows in a table of the Postgres at ROLLRATE_DATA_URL, which is made if need be
    #[arg(long, value_name = "[SCHEMA.]NAME")]
    table: Option<String>,
    /// Print every figure as JSON, in place of the summary
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: ReadingFlags,
}

fn scenario_help<J: Job>() -> String {
    let weights =
        if J::WEIGHS_SCENARIOS { ". Repeat it with weights, like base=0.7 and recession.json=0.3" } else { "" };
    format!("Inputs shared by all accounts: a JSON file, or a stored scenario's name{weights}")
}

impl<J: Job> Arguments<J> {
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.common.paths()
    }

    pub fn run(&self) -> Result<ExitCode> {
        self.run_as(|job| job, None)
    }

    /// With the job as `adjust` leaves it, and its whole report written to `report`.
    pub fn run_as(&self, adjust: impl FnOnce(J) -> J, report: Option<&Path>) -> Result<ExitCode> {
        let common = &self.common;
        let options = self.reading.options()?;
        let out = self.out.as_deref();
        let is_piped = out == Some(Path::new("-"));
        if is_piped && self.json {
            return Err(Error::invalid(
                Code::InvalidOption,
                "--json and --out - both take standard output; choose one",
            ));
        }
        files::check_distinct(out, common.paths())?;
        let scenarios = self.scenarios(&options)?;
        let [regime, reference] = self.comparisons.objects()?;
        let version = sources::model(&common.model)?;
        let asked = Asked {
            version: &version,
            question: Question { regime: regime.as_ref(), reference: reference.as_ref(), ..common.question() },
            scenarios: &scenarios,
            audience: if out.is_none() && !self.json && self.table.is_none() {
                Audience::Terminal
            } else {
                Audience::File
            },
        };
        let job = adjust(J::new(asked, &self.own)?);
        let table = self.table.as_ref().map(|name| MonthlyTable::connect(name)).transpose()?;
        let (month, mut answer) =
            common.with_accounts(job.plan(), &options, self.segment.as_deref(), |accounts, watch| {
                Ok((table_month(&accounts, common), job.sum(accounts, watch)?))
            })?;
        if let Some(table) = table {
            let tally =
                Tally { scored: answer.outcome().scored, failed: answer.outcome().failures.failed, ..Tally::default() };
            let month = month?;
            let rows = Stamped { rows: &answer, model: (&version).into(), month: Some(month) };
            let write = |out: &mut dyn std::io::Write| rows.write_table(Encoding::VerbatimCsv, out).map(|()| tally);
            table.replace(month, &rows.columns(), J::OWN_COLUMN, write)?;
        }
        if out.is_some() {
            let format = format_of(out).filter(|format| J::HAS_JSON_ROWS || format.encoding(false).is_some());
            files::write_to(out, |out| format.unwrap_or(Format::Csv).write_rows(&answer, out))?;
        }
        if let Some(path) = report {
            files::write_text(path, &job.report(&answer).to_html()?)?;
        }
        if self.json {
            say!("{}", files::readable_json(&serde_json::json!(answer)).trim());
        } else if !is_piped {
            say!("{}", job.report(&answer).to_string().trim());
        }
        let outcome = answer.outcome();
        Ok(conclude(&sources::label(&version), &outcome.warnings, outcome.scored, outcome.failures.failed))
    }

    fn scenarios(&self, options: &Options) -> Result<Vec<Weighted>> {
        let invalid = |detail: &str| Err(Error::invalid(Code::InvalidOption, detail));
        let weighted = |text: &String| {
            let split = text.rsplit_once('=').filter(|_| J::WEIGHS_SCENARIOS);
            let (source, weight) = match split.map(|(source, weight)| (source, weight.parse())) {
                Some((source, Ok(weight))) => (source, weight),
                _ if self.scenario.len() == 1 => (text.as_str(), 1.0),
                _ if J::WEIGHS_SCENARIOS => return invalid("give each --scenario its weight, like base=0.7"),
                _ => return invalid("this command takes one --scenario; remove the others"),
            };
            let (scenario, identity) = self.common.scenario(Some(source), options)?;
            let name = source.rsplit('/').next().unwrap_or(source).trim_end_matches(".json").to_owned();
            Ok(Weighted { name, weight, scenario, identity })
        };
        match &self.scenario[..] {
            [] => Ok(Weighted::alone(self.common.scenario(None, options)?.0, None)),
            listed => listed.iter().map(weighted).collect(),
        }
    }
}
