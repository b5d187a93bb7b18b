//! `rollrate init`.

use std::path::{Path, PathBuf};

use clap::Args;

use super::files::{self, ReadingFlags};
use crate::error::{Error, Result};
use crate::statements::Files;
use crate::survey::{QUESTION, Survey};

#[derive(Args)]
pub struct Arguments {
    /// The statements: CSV, .xlsx or Parquet, or a folder of them
    #[arg(required = true, value_name = "PANEL")]
    data: Vec<PathBuf>,
    /// Application data: one row an account
    #[arg(long, value_name = "FILE")]
    applications: Option<PathBuf>,
    /// Where to write the spec; `-` prints it
    #[arg(long, short, default_value = "spec.toml", value_name = "SPEC.toml")]
    out: PathBuf,
    /// Replace that file if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    reading: ReadingFlags,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let Arguments { data, applications, out, .. } = arguments;
    files::check_distinct(Some(out), data.iter().chain(applications).map(PathBuf::as_path))?;
    if out.is_file() && !arguments.force {
        return Err(Error::file("write", out, "it exists; choose another with --out, or add --force"));
    }
    let files = Files {
        data: data.clone(),
        applications: applications.clone(),
        options: arguments.reading.options()?,
        ..Files::default()
    };
    let survey = files::with_status(|progress| Survey::new(&files, progress))?;
    let spec = survey.spec()?;
    files::write_text(out, &spec)?;
    if out == Path::new("-") {
        eprintln!("{}", survey.findings());
        return Ok(());
    }
    say!("{}", survey.findings());
    let joined = applications.iter().map(|path| format!(" --applications {}", path.display()));
    let flags: String = data.iter().map(|path| format!(" --data {}", path.display())).chain(joined).collect();
    let out = out.display();
    say!(
        "Wrote {out}, with {} questions to settle. Then:\n  rollrate fit {out}{flags} --out model.json",
        spec.matches(QUESTION).count()
    );
    Ok(())
}
