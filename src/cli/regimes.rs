//! `rollrate regimes`. Each command prints what its HTTP route returns.

use std::path::PathBuf;

use clap::{Args, Subcommand};
use indexmap::IndexMap;
use serde_json::json;

use super::files::{self, ReadingFlags};
use super::sources;
use crate::error::Code;
use crate::error::Result;
use crate::history::Rules;
use crate::json::Json;
use crate::panel::counts::Counts;
use crate::portfolio::regimes::{Regimes, Simulation};
use crate::statements::Files;

#[derive(Args)]
pub struct Arguments {
    /// A regime model: an artefact file or a reference
    #[arg(long, short, global = true, default_value = "", hide_default_value = true, value_name = "FILE|REF")]
    model: String,
    /// The starting probabilities, like '{"bad": 0.9, "good": 0.1}' [default: the model's]
    #[arg(long, global = true, value_name = "JSON")]
    regime: Option<String>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Infer each month's regime, and today's, from transition counts
    Filter {
        /// A table with the columns month, from, to and count
        counts: PathBuf,
        #[command(flatten)]
        reading: ReadingFlags,
    },
    /// Give the distribution of the number of defaults
    Defaults {
        /// How many are in each state now, like current=950,one_month=50
        #[arg(long, value_parser = by_name)]
        accounts: IndexMap<String, f64>,
        /// Months from now
        #[arg(long, default_value_t = 12)]
        horizon: u32,
        #[arg(long, value_delimiter = ',', default_values_t = Simulation::default().levels)]
        quantiles: Vec<f64>,
        #[arg(long, default_value_t = Simulation::default().runs)]
        runs: u32,
        #[arg(long, default_value_t = Simulation::default().seed)]
        seed: u64,
    },
    /// Give a cohort's creditworthiness index, observed and expected
    Creditworthiness {
        /// A table with a month column and a column for each state
        head_counts: PathBuf,
        /// The discount rate, like 0.01
        #[arg(long)]
        monthly_rate: f64,
        /// [default: the months in the file]
        #[arg(long)]
        horizon: Option<u32>,
        /// Those in arrears in each state, like paid=0,late=1,default=3 [default: 0, 1, 2 and so on]
        #[arg(long, value_parser = by_name)]
        instalments: Option<IndexMap<String, f64>>,
        #[command(flatten)]
        reading: ReadingFlags,
    },
}

fn by_name(text: &str) -> Result<IndexMap<String, f64>, &'static str> {
    let pair = |pair: &str| {
        pair.rsplit_once('=').and_then(|(name, number)| Some((name.trim().to_owned(), number.trim().parse().ok()?)))
    };
    text.split(',').map(pair).collect::<Option<_>>().ok_or("write it as STATE=NUMBER,STATE=NUMBER")
}

pub fn run(arguments: &Arguments) -> Result<()> {
    if arguments.model.is_empty() {
        return Err(crate::error::Error::invalid(
            Code::InvalidOption,
            "name a regime model, like --model quirini-vannucci-regimes",
        ));
    }
    let version = sources::model(&arguments.model)?;
    let regimes = Regimes::new(&version, arguments.regime.as_deref().map(Json::parse).transpose()?.as_ref())?;
    let rules = Rules { states: regimes.model.states.names.clone(), ..Rules::default() };
    let file = |path: &PathBuf, reading: &ReadingFlags| {
        reading.options().map(|options| Files { data: vec![path.clone()], options, ..Files::default() })
    };
    let answer = match &arguments.command {
        Command::Filter { counts, reading } => {
            json!(regimes.filter(&Counts::read_moves(&file(counts, reading)?, &rules)?)?)
        }
        Command::Defaults { accounts, horizon, quantiles, runs, seed } => {
            json!(regimes.defaults(
                &regimes.by_state(accounts)?,
                *horizon,
                &Simulation { runs: *runs, seed: *seed, levels: quantiles.clone() },
                &|| Ok(())
            )?)
        }
        Command::Creditworthiness { head_counts, monthly_rate, horizon, instalments, reading } => {
            let heads: Vec<_> = Counts::read_heads(&file(head_counts, reading)?, &rules)?
                .months
                .iter()
                .map(|month| month.row(0).transpose())
                .collect();
            json!(regimes.creditworthiness(&heads, *horizon, *monthly_rate, instalments.as_ref())?)
        }
    };
    say!("{}", files::readable_json(&answer).trim_end());
    Ok(())
}
