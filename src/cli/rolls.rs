//! `rollrate rolls`.

use std::path::PathBuf;

use clap::Args;

use super::fit::{Data, read_spec};
use super::validate::Output;
use super::{block_on, files, note, sources};
use crate::error::Result;
use crate::rolls::{Rolls, RollsQuestion};
use crate::text_table::printable;

#[derive(Args)]
pub struct Arguments {
    /// A spec that says how to read the statements [default: as `rollrate init` would guess]
    #[arg(long)]
    spec: Option<PathBuf>,
    /// Read them as this model does, and continue each line with its forecast
    #[arg(long, short, value_name = "FILE|REF", conflicts_with = "spec")]
    model: Option<String>,
    /// With a model: the months to forecast [default: 12]
    #[arg(long, requires = "model")]
    horizon: Option<u32>,
    /// With a model: inputs shared by all accounts, as a JSON file or a stored scenario's name
    #[arg(long, requires = "model")]
    scenario: Option<String>,
    /// Also give every figure for each value of this column
    #[arg(long, value_name = "COLUMN")]
    segment: Option<String>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    data: Data,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    files::check_distinct(arguments.output.report.as_deref(), arguments.data.paths())?;
    let (scenario, _) =
        arguments.scenario.as_ref().map(|text| block_on(sources::find_scenario(text))).transpose()?.unwrap_or_default();
    let data = arguments.data.files_with(scenario)?;
    let version = arguments.model.as_deref().map(sources::model).transpose()?;
    let spec = arguments.spec.as_deref().map(read_spec).transpose()?.map(|spec| spec.into_first().common);
    let question = RollsQuestion {
        rules: spec.as_ref().map(|spec| spec.rules.clone()),
        weight: spec.as_ref().and_then(|spec| spec.weight.as_deref()),
        model: version.as_ref(),
        horizon: arguments.horizon,
        segment: arguments.segment.as_deref(),
    };
    let rolls = files::with_status(|progress| Rolls::new(&data, question, progress, &|| Ok(())))?;
    note(rolls.assumptions.iter().cloned());
    rolls
        .forecast_by
        .iter()
        .flat_map(|source| &source.warnings)
        .for_each(|warning| eprintln!("{}", printable(&warning.to_string())));
    arguments.output.deliver("rolls.html", &rolls.report()?, &rolls)
}
