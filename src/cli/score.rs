//! `rollrate score`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Args;

use super::accounts::{Common, Comparisons, conclude, table_month};
use super::files::{self, Farewell, ReadingFlags};
use super::{note, sources};
use crate::error::{Code, Error, Result};
use crate::score::write::rows::RowWriter;
use crate::score::write::{self, Format};
use crate::score::{Include, Plan, Question};
use crate::warehouse::MonthlyTable;

pub const EXIT_STATUS_HELP: &str =
    "Exit status: 0 when every row is scored, 3 when some rows failed, 1 when the run did.";

#[derive(Args)]
#[command(after_help = EXIT_STATUS_HELP)]
pub struct Arguments {
    #[command(flatten)]
    common: Common,
    /// Months from now
    #[arg(long, value_delimiter = ',', default_value = "12", allow_negative_numbers = true)]
    horizons: Vec<f64>,
    #[command(flatten)]
    comparisons: Comparisons,
    /// More outputs: matrix, distribution, ever, months_in_state, reasons, inputs, statements
    #[arg(long, value_delimiter = ',')]
    include: Vec<Include>,
    /// Inputs shared by all accounts: a JSON file, or a stored scenario's name
    #[arg(long)]
    scenario: Option<String>,
    /// Write here, whole or not at all, in place of standard output. A .gz name is compressed
    #[arg(long, short)]
    out: Option<PathBuf>,
    /// [default: by the name given to --out, else csv]
    #[arg(long, value_parser = ["csv", "ndjson", "json", "parquet", "arrow"])]
    format: Option<String>,
    /// Replace this month's rows in a table of the Postgres at ROLLRATE_DATA_URL, which is made if need be
    #[arg(long, value_name = "[SCHEMA.]NAME", conflicts_with_all = ["out", "format"])]
    table: Option<String>,
    /// Add the model's name, version and digest, and the month, to each row
    #[arg(long)]
    stamp: bool,
    /// Columns of the input to repeat in each row
    #[arg(long, value_delimiter = ',', value_name = "COLUMNS")]
    carry: Vec<String>,
    /// For a CSV that goes to a program: put no apostrophe before an id such as +447700900123
    #[arg(long)]
    verbatim: bool,
    #[command(flatten)]
    reading: ReadingFlags,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let common = &arguments.common;
    let options = arguments.reading.options()?;
    let out = arguments.out.as_deref();
    files::check_distinct(out, common.paths())?;
    let format = output_format(arguments)?;
    if format == Format::Arrow && extension(out) == "arrow" {
        note(["this writes an Arrow stream, and other tools expect Arrow's file format under the name .arrow; name it .arrows, or write .parquet".to_owned()]);
    }
    let (scenario, identity) = common.scenario(arguments.scenario.as_deref(), &options)?;
    let [regime, reference] = arguments.comparisons.objects()?;
    let question = Question {
        scenario: Some(&scenario),
        scenario_identity: identity.as_ref(),
        is_verbatim: arguments.verbatim || arguments.table.is_some(),
        is_stamped: arguments.stamp || arguments.table.is_some(),
        is_for_table: arguments.table.is_some(),
        carry: &arguments.carry,
        horizons: Some(&arguments.horizons),
        include: &arguments.include,
        regime: regime.as_ref(),
        reference: reference.as_ref(),
        ..common.question()
    };
    let plan = Plan::new(sources::model(&common.model)?, &question)?;
    note(plan.notices.iter().map(|notice| notice.detail.clone()));
    let table = arguments.table.as_ref().map(|name| MonthlyTable::connect(name)).transpose()?;
    if table.is_none() && format != Format::Parquet && out.is_none_or(|out| out == Path::new("-")) {
        files::if_interrupted(Farewell::Print(write::ending_cut_short(
            &plan,
            format,
            &Error::internal("the command was interrupted"),
        )?));
    }
    let tally = common.with_accounts(&plan, &options, None, |accounts, watch| {
        let month = table_month(&accounts, common);
        let write = |out: &mut dyn Write| write::write_results(&plan, accounts, format, None, watch, out);
        match table {
            Some(table) => table.replace(month?, &RowWriter::new(&plan)?.columns, "error", write),
            None => files::write_to(out, write),
        }
    })?;
    let scenario = identity.map_or(String::new(), |stored| format!(" and scenario {}@{}", stored.name, stored.version));
    let name = sources::label(&plan.version) + &scenario;
    Ok(conclude(&name, &tally.warnings.listed(plan.model()), tally.scored, tally.failed))
}

fn extension(path: Option<&Path>) -> String {
    let name = path.map(|path| path.to_string_lossy().to_lowercase()).unwrap_or_default();
    name.trim_end_matches(".gz").rsplit('.').next().unwrap_or_default().to_owned()
}

/// By a file's name.
pub fn format_of(path: Option<&Path>) -> Option<Format> {
    Format::from_name(&extension(path))
}

fn output_format(arguments: &Arguments) -> Result<Format> {
    match arguments.format.clone().unwrap_or_else(|| extension(arguments.out.as_deref())).as_str() {
        "xlsx" | "xls" => Err(Error::invalid(
            Code::InvalidOption,
            "results are written as CSV, NDJSON, JSON, Parquet or Arrow; name the output .csv, which Excel opens",
        )),
        name => Ok(Format::from_name(name).unwrap_or(Format::Csv)),
    }
}
