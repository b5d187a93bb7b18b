//! `rollrate portfolio`.

use std::process::ExitCode;

use clap::Args;

use super::accounts::{Common, QuestionFlags, conclude};
use super::files::{self, ReadingFlags};
use super::score::EXIT_STATUS_HELP;
use super::sources;
use crate::error::{Code, Error, Result};
use crate::portfolio::{Portfolio, PortfolioOptions, Weighted};

use crate::score::{Include, Question};

#[derive(Args)]
#[command(after_help = EXIT_STATUS_HELP)]
pub struct Arguments {
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    question: QuestionFlags,
    /// A JSON file or a stored scenario's name. Repeat it with weights, like base=0.7 and recession.json=0.3
    #[arg(long, value_name = "SCENARIO[=WEIGHT]")]
    scenario: Vec<String>,
    /// The column to break the totals down by
    #[arg(long, value_name = "COLUMN")]
    segment: Option<String>,
    /// For a suite: the months of lifetime loss [default: 60]
    #[arg(long, value_name = "MONTHS")]
    lifetime: Option<u32>,
    /// Also give the interval that has this chance, like 0.9, of holding the defaults and the loss
    #[arg(long, value_name = "CHANCE")]
    range: Option<f64>,
    /// How many accounts to list
    #[arg(long, default_value_t = 10)]
    top: usize,
    /// ecl, pd, ead or a score's name [default: the first of these that the model gives]
    #[arg(long)]
    rank_by: Option<String>,
    /// Give the top accounts' reasons
    #[arg(long)]
    reasons: bool,
    /// Print every figure as JSON, in place of the summary
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: ReadingFlags,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let common = &arguments.common;
    let options = arguments.reading.options()?;
    let weighted = |text: &String| {
        let (source, weight) = match text.rsplit_once('=').map(|(source, weight)| (source, weight.parse())) {
            Some((source, Ok(weight))) => (source, weight),
            _ if arguments.scenario.len() == 1 => (text.as_str(), 1.0),
            _ => return Err(Error::invalid(Code::InvalidOption, "give each --scenario its weight, like base=0.7")),
        };
        let (scenario, identity) = common.scenario(Some(source), &options)?;
        Ok(Weighted {
            name: source.rsplit('/').next().unwrap_or(source).trim_end_matches(".json").to_owned(),
            weight,
            scenario,
            identity,
        })
    };
    let scenarios = match &arguments.scenario[..] {
        [] => Weighted::alone(common.scenario(None, &options)?.0, None),
        listed => listed.iter().map(weighted).collect::<Result<_>>()?,
    };
    let [regime, reference] = arguments.question.objects()?;
    let include: &[Include] = if arguments.reasons { &[Include::Reasons] } else { &[] };
    let version = sources::model(&common.model)?;
    let question = Question {
        horizons: Some(&arguments.question.horizons),
        include,
        regime: regime.as_ref(),
        reference: reference.as_ref(),
        ..common.question()
    };
    let portfolio = Portfolio::new(
        &version,
        question,
        &scenarios,
        PortfolioOptions {
            lifetime: arguments.lifetime,
            range: arguments.range,
            top: Some(arguments.top),
            rank_by: arguments.rank_by.as_deref(),
        },
    )?;
    let result = common.with_accounts(
        std::borrow::Borrow::borrow(&portfolio),
        &options,
        arguments.segment.as_deref(),
        |accounts, watch| portfolio.run(accounts, watch),
    )?;
    say!(
        "{}",
        if arguments.json {
            files::readable_json(&serde_json::json!(result))
        } else {
            result.report(&arguments.question.horizons).to_string()
        }
        .trim()
    );
    Ok(conclude(&sources::label(&version), &result.warnings, result.scored, result.failures.failed))
}
