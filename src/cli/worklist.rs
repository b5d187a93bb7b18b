//! `rollrate worklist`.

use std::borrow::Borrow;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Args;

use super::accounts::{Common, conclude};
use super::files::{self, ReadingFlags};
use super::score::EXIT_STATUS_HELP;
use super::sources;
use crate::error::Result;
use crate::score::Question;
use crate::table::output::{Encoding, Tabular};
use crate::worklist::{Ranking, Selection, Worklist};

const USUALLY_SHOWN: usize = 20;

#[derive(Args)]
#[command(after_help = EXIT_STATUS_HELP)]
pub struct Arguments {
    #[command(flatten)]
    common: Common,
    /// Months over which the PD and the cure are taken
    #[arg(long, default_value_t = 12.0)]
    horizon: f64,
    /// Inputs shared by all accounts: a JSON file, or a stored scenario's name
    #[arg(long)]
    scenario: Option<String>,
    /// The column that gives each account's segment
    #[arg(long, value_name = "COLUMN")]
    segment: Option<String>,
    /// Only accounts in these states
    #[arg(long, value_delimiter = ',', value_name = "STATES")]
    state: Vec<String>,
    /// Only accounts in this segment. May be repeated
    #[arg(long, value_name = "VALUE", requires = "segment")]
    in_segment: Vec<String>,
    /// Only accounts whose id holds this
    #[arg(long, value_name = "TEXT")]
    search: Option<String>,
    /// at_risk, pd, pd_change, cure, balance, months_in_arrears or ecl; the highest comes first
    #[arg(long, default_value = "at_risk")]
    rank_by: Ranking,
    /// How many accounts to list [default: 20, or all of them with --out or --json]
    #[arg(long)]
    top: Option<usize>,
    /// Write the list as CSV; - is standard output
    #[arg(long, short, value_name = "FILE.csv")]
    out: Option<PathBuf>,
    /// Print every figure as JSON, in place of the summary
    #[arg(long, conflicts_with = "out")]
    json: bool,
    #[command(flatten)]
    reading: ReadingFlags,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let common = &arguments.common;
    let options = arguments.reading.options()?;
    let out = arguments.out.as_deref();
    files::check_distinct(out, common.paths())?;
    let (scenario, identity) = common.scenario(arguments.scenario.as_deref(), &options)?;
    let question = Question {
        horizons: Some(&[arguments.horizon]),
        scenario: Some(&scenario),
        scenario_identity: identity.as_ref(),
        ..common.question()
    };
    let is_summary = out.is_none() && !arguments.json;
    let selection = Selection {
        states: arguments.state.clone(),
        segments: arguments.in_segment.clone(),
        search: arguments.search.clone(),
        rank_by: arguments.rank_by,
        top: arguments.top.or(is_summary.then_some(USUALLY_SHOWN)),
    };
    let version = sources::model(&common.model)?;
    let worklist = Worklist::new(&version, question, selection, usize::MAX)?;
    let result =
        common.with_accounts(worklist.borrow(), &options, arguments.segment.as_deref(), |accounts, watch| {
            worklist.run(accounts, watch)
        })?;
    if out.is_some() {
        files::write_to(out, |out| result.write_table(Encoding::Csv, out))?;
    }
    if arguments.json {
        say!("{}", files::readable_json(&serde_json::json!(result)).trim());
    } else if out != Some(Path::new("-")) {
        say!("{}", result.report(arguments.top.filter(|_| is_summary).unwrap_or(USUALLY_SHOWN)).to_string().trim());
    }
    Ok(conclude(&sources::label(&version), &result.warnings, result.scored, result.failures.failed))
}
