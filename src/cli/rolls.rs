//! `rollrate rolls`.

use std::path::PathBuf;

use clap::Args;

use super::fit::{Data, read_spec};
use super::validate::Output;
use super::{files, note, sources};
use crate::error::{Code, Result};
use crate::history::Rules;
use crate::panel::{self, ColumnRequest, Files};
use crate::rolls::Rolls;
use crate::survey::Survey;

#[derive(Args)]
pub struct Arguments {
    /// A spec that says how to read the statements [default: as `rollrate init` would guess]
    #[arg(long)]
    spec: Option<PathBuf>,
    /// Read them as this model does
    #[arg(long, short, value_name = "FILE|REF", conflicts_with = "spec")]
    model: Option<String>,
    /// Also give every figure for each value of this column
    #[arg(long, value_name = "COLUMN")]
    segment: Option<String>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    data: Data,
}

fn rules(arguments: &Arguments, data: &Files) -> Result<Rules> {
    match (&arguments.spec, &arguments.model) {
        (Some(path), _) => Ok(read_spec(path)?.into_first().common.rules),
        (_, Some(model)) => sources::model(model)?.model.rules(),
        _ => {
            let survey = files::with_status(|progress| Survey::new(data, progress))?;
            note(survey.assumptions());
            Ok(survey.into_rules())
        }
    }
}

pub fn run(arguments: &Arguments) -> Result<()> {
    files::check_distinct(arguments.output.report.as_deref(), arguments.data.paths())?;
    let data = arguments.data.files()?;
    let rules = rules(arguments, &data)?;
    let segment = arguments.segment.as_deref();
    let mut wanted: Vec<ColumnRequest> = segment.iter().map(|name| ColumnRequest::new(name, Some(true))).collect();
    wanted.push(ColumnRequest::number("balance"));
    let panel = files::with_status(|progress| match panel::load(&data, &rules, &wanted, progress) {
        // Without a balance there are still accounts to count. Any other column that is missing fails again.
        Err(error) if error.code == Code::MissingColumn => {
            panel::load(&data, &rules, &wanted[..wanted.len() - 1], progress)
        }
        loaded => loaded,
    })?;
    let rolls = Rolls::new(&panel, &rules, segment)?;
    arguments.output.deliver("rolls.html", &rolls.report()?, &rolls)
}
