//! The command line.
//!
//! Each command has a file with its flags and its `run`, and leaves the work to the other folders. A new command is such a
//! file, a variant of `Command` and a line in the match.

/// `println!` without its panic when the reader has gone.
macro_rules! say {
    ($($argument:tt)*) => {
        std::io::Write::write_fmt(&mut std::io::stdout(), format_args!("{}\n", format_args!($($argument)*)))?
    };
}

mod accounts;
mod allowance;
mod audit;
mod files;
mod fit;
mod init;
mod job;
mod keys;
mod models;
mod recalibrate;
mod regimes;
mod rolls;
mod scenarios;
mod score;
mod serve;
mod simulate;
mod sources;
mod stability;
mod validate;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, listed};
use crate::numeric;
use crate::portfolio::Portfolio;
use crate::worklist::Worklist;

/// Where each card account is heading: transition matrices, PD, EAD, loss and behaviour scores.
#[derive(Parser)]
#[command(
    name = "rollrate",
    version,
    after_help = "DATABASE_URL selects the Postgres registry. Without it the bundled models are served read-only."
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Threads for batches and fits [default: one a core]
    #[arg(long, global = true, env = "ROLLRATE_THREADS", help_heading = "Machine")]
    threads: Option<std::num::NonZeroUsize>,
    /// Vector instructions: avx512, avx2, neon or portable. All give the same bits [default: the fastest]
    #[arg(long, global = true, env = "ROLLRATE_SIMD", help_heading = "Machine")]
    simd: Option<String>,
}

#[derive(Subcommand)]
enum Command {
    /// Run the HTTP service
    Serve(serve::Arguments),
    /// Score a file of accounts
    Score(score::Arguments),
    /// Forecast a file of accounts as a whole: states, roll rates, loss and the top accounts
    Portfolio(job::Arguments<Portfolio>),
    /// Show what happened, from statements alone: roll rates, flows and vintages
    Rolls(rolls::Arguments),
    /// List the accounts that a call can still help, with their balances, chances and reasons
    Worklist(job::Arguments<Worklist>),
    /// Stage the accounts and sum their expected loss, for a month-end allowance
    Allowance(Box<allowance::Arguments>),
    /// Use a regime model on a portfolio: today's regime, the spread of defaults, creditworthiness
    Regimes(regimes::Arguments),
    /// Fit a model to a file of account-months
    Fit(fit::Arguments),
    /// Update a landmark model's climate from newer statements, and keep its other coefficients
    Recalibrate(recalibrate::Arguments),
    /// Look at a file of statements, and write a spec to start from
    Init(init::Arguments),
    /// Measure models against what happened, and calibrate cut-offs
    Validate(validate::Validate),
    /// Fit up to each of some months, and judge its forecasts beside simple benchmarks
    Backtest(validate::Backtest),
    /// Test whether a spec's coefficients differ between two periods or cohorts
    Compare(stability::Compare),
    /// Measure how far a file of accounts has moved from a model's training data
    Drift(stability::Drift),
    /// Score a score log again: to prove that its answers reproduce, or under a challenger
    Replay(audit::ReplayArguments),
    /// Show how PDs, bands and totals would move on a file of accounts, under a challenger
    Challenge(audit::ChallengeArguments),
    /// Write a simulated card portfolio, to try the other commands on
    Simulate(simulate::Arguments),
    /// Publish, list, show and promote models
    #[command(subcommand)]
    Models(models::Command),
    /// Store and show macro scenarios
    #[command(subcommand)]
    Scenarios(scenarios::Command),
    /// Create, list and revoke API keys
    #[command(subcommand)]
    Keys(keys::Command),
    /// Exit with 0 if the service on this machine is ready
    Health(serve::Address),
    /// Print the OpenAPI document
    Openapi,
}

/// Some rows failed, and the others were scored. 1 is any other failure, and 2 a wrong command line.
const SOME_ROWS_FAILED: u8 = 3;

/// Runs the `rollrate` command with this process's arguments.
pub fn run() -> ExitCode {
    dispatch(Arguments::parse()).unwrap_or_else(|error| {
        if error.code != Code::BrokenPipe {
            eprintln!("error: {error}{}", error.cause.as_ref().map_or(String::new(), |cause| format!(" ({cause})")));
        }
        ExitCode::FAILURE
    })
}

fn dispatch(arguments: Arguments) -> Result<ExitCode> {
    if let Some(threads) = arguments.threads {
        rayon::ThreadPoolBuilder::new().num_threads(threads.get()).build_global().map_err(Error::internal)?;
    }
    if let Some(name) = &arguments.simd {
        numeric::choose_instruction_set(name).map_err(|offered| {
            Error::invalid(Code::InvalidOption, format!("--simd: this processor offers {}", listed(offered)))
        })?;
    }
    match arguments.command {
        Command::Score(arguments) => return score::run(&arguments),
        Command::Portfolio(arguments) => return arguments.run(),
        Command::Allowance(arguments) => return arguments.run(),
        Command::Worklist(arguments) => return arguments.run(),
        Command::Drift(arguments) => return stability::run_drift(&arguments),
        Command::Replay(arguments) => return audit::replay(&arguments),
        Command::Challenge(arguments) => audit::challenge(&arguments)?,
        Command::Rolls(arguments) => rolls::run(&arguments)?,
        Command::Regimes(arguments) => regimes::run(&arguments)?,
        Command::Validate(arguments) => validate::validate(&arguments)?,
        Command::Backtest(arguments) => validate::run_backtest(&arguments)?,
        Command::Compare(arguments) => stability::run_compare(&arguments)?,
        Command::Serve(arguments) => serve::run(arguments)?,
        Command::Init(arguments) => init::run(&arguments)?,
        Command::Fit(arguments) => fit::run(&arguments)?,
        Command::Recalibrate(arguments) => recalibrate::run(&arguments)?,
        Command::Simulate(arguments) => simulate::run(&arguments)?,
        Command::Models(command) => block_on(models::run(command))?,
        Command::Scenarios(command) => block_on(scenarios::run(command))?,
        Command::Keys(command) => block_on(keys::run(command))?,
        Command::Health(address) => serve::check_health(&address)?,
        Command::Openapi => say!("{}", crate::http::openapi_document().trim_end()),
    }
    Ok(ExitCode::SUCCESS)
}

fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(work)
}

/// Completes on Ctrl-C or SIGTERM. The handlers are in place when this returns.
fn interrupted() -> Result<impl Future<Output = ()>> {
    #[cfg(unix)]
    let mut signals = {
        use tokio::signal::unix::{SignalKind, signal};
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?)
    };
    #[cfg(windows)]
    let mut signals = (tokio::signal::windows::ctrl_c()?, tokio::signal::windows::ctrl_close()?);
    Ok(async move {
        tokio::select! {
            _ = signals.0.recv() => {}
            _ = signals.1.recv() => {}
        }
    })
}

fn year_month(text: &str) -> Result<YearMonth, &'static str> {
    YearMonth::parse(text).ok_or("write it like 2026-03")
}

fn setting(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
}

fn note(notices: impl IntoIterator<Item = String>) {
    notices.into_iter().for_each(|notice| eprintln!("note: {notice}"));
}
