//! `rollrate recalibrate`.

use std::path::{Path, PathBuf};

use clap::Args;

use super::fit::Data;
use super::{files, sources};
use crate::error::Result;
use crate::fit::recalibrate;
use crate::model::{Document, Model, diff};
use crate::text_table::printable;

#[derive(Args)]
#[command(
    after_help = "Give the same statements as for scoring: each account's history, up to the newest whole month. \
    Only the months that the model has not seen are counted."
)]
pub struct Arguments {
    /// A landmark model or a suite of one: an artefact file, or a reference
    #[arg(long, short, value_name = "FILE|REF")]
    model: String,
    /// Where to write the new artefact
    #[arg(long, short, value_name = "MODEL.json")]
    out: PathBuf,
    #[command(flatten)]
    data: Data,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    files::check_distinct(Some(&arguments.out), arguments.data.paths().chain([Path::new(&arguments.model)]))?;
    let old = sources::model(&arguments.model)?.model;
    let data = arguments.data.files()?;
    let recalibrated = files::with_status(|progress| recalibrate(&old, &data, progress))?;
    let new = Model::alone(Document::from_value(&recalibrated.artefact)?)?;
    files::write_text(&arguments.out, &files::readable_json(&recalibrated.artefact))?;
    recalibrated.warnings.iter().for_each(|warning| eprintln!("warning: {}", printable(warning)));
    let summary = printable(&diff::of_models(&old, &new).recalibration.unwrap_or_default()).to_string();
    if arguments.out == Path::new("-") {
        eprintln!("{summary}");
    } else {
        say!("{summary}\nwrote {}", arguments.out.display());
    }
    Ok(())
}
