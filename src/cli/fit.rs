//! `rollrate fit`.

use std::path::{Path, PathBuf};

use clap::Args;

use super::files::{self, ReadingFlags};
use super::sources::SeriesFiles;
use crate::error::{Result, quoted};
use crate::fit::{AnySpec, Fitted};
use crate::statements::Files;
use crate::survey::QUESTION;
use crate::table::read_text;
use crate::terms::Scenario;

#[derive(Args)]
pub struct Arguments {
    /// What to fit, as TOML
    spec: PathBuf,
    /// Where to write the artefact. A fit that does not converge writes nothing
    #[arg(long, short, value_name = "MODEL.json")]
    out: PathBuf,
    #[command(flatten)]
    data: FittedData,
}

/// What a spec is fitted on.
#[derive(Args)]
pub struct FittedData {
    #[command(flatten)]
    panel: Data,
    /// For a fitted LGD: the statements' id and month columns, `recovery` and optionally `cost`
    #[arg(long, value_name = "FILE")]
    recoveries: Option<PathBuf>,
}

impl FittedData {
    pub fn files(&self) -> Result<Files> {
        Ok(Files { recoveries: self.recoveries.clone(), ..self.panel.files()? })
    }

    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.panel.paths().chain(self.recoveries.as_deref())
    }
}

/// A panel, and what is joined to it.
#[derive(Args)]
pub struct Data {
    /// One row an account-month, in any order: CSV, .xlsx or Parquet, or a folder of them. May be repeated
    #[arg(long, value_name = "PANEL", required_unless_present = "query")]
    pub data: Vec<PathBuf>,
    /// In place of files, a query for the statements, run on the Postgres at ROLLRATE_DATA_URL
    #[arg(long, value_name = "SQL", conflicts_with = "data")]
    query: Option<String>,
    /// Application data: one row an account, joined by id
    #[arg(long, value_name = "FILE")]
    applications: Option<PathBuf>,
    #[command(flatten)]
    series: SeriesFiles,
    #[command(flatten)]
    reading: ReadingFlags,
}

impl Data {
    pub fn files(&self) -> Result<Files> {
        self.files_with(Scenario::default())
    }

    /// The series files are added to `series`.
    pub fn files_with(&self, mut series: Scenario) -> Result<Files> {
        let options = self.reading.options()?;
        self.series.add_to(&mut series, &options)?;
        let files = Files {
            data: self.data.clone(),
            applications: self.applications.clone(),
            series,
            options,
            ..Files::default()
        };
        Ok(crate::warehouse::with_query(files, self.query.as_ref()))
    }

    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.data
            .iter()
            .chain(&self.applications)
            .chain(self.series.files.iter().map(|series| &series.1))
            .map(PathBuf::as_path)
    }
}

pub fn read_spec(path: &Path) -> Result<AnySpec> {
    parse_spec(path, &read_text(path)?)
}

pub fn parse_spec(path: &Path, text: &str) -> Result<AnySpec> {
    if let open @ 1.. = text.matches(QUESTION).count() {
        eprintln!(
            "warning: {} has {open} questions left, and rests on guesses; settle each and delete its line",
            path.display()
        );
    }
    AnySpec::parse(text).map_err(|error| error.about(path.display()))
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let spec = read_spec(&arguments.spec)?;
    let files = arguments.data.files()?;
    files::check_distinct(Some(&arguments.out), arguments.data.paths().chain([arguments.spec.as_path()]))?;
    // The output is opened first, so that a wrong path is known before a long fit and not after it.
    let fitted = files::write_to(Some(&arguments.out), |out| {
        let (fitted, artefact) = files::with_status(|progress| spec.fit(&files, progress))?;
        Ok(out.write_all(files::readable_json(&artefact).as_bytes()).map(|()| fitted)?)
    })?;
    print_warnings(fitted.iter().flat_map(|part| &part.warnings));
    super::note(
        spec.unused_protected().into_iter().map(|name| format!("the protected input {} is not used", quoted(name))),
    );
    let fitted = fitted.iter().map(Fitted::to_string).collect::<Vec<_>>().join("\n\n");
    if arguments.out == Path::new("-") {
        eprintln!("{fitted}");
    } else {
        say!("{fitted}\nwrote {}", arguments.out.display());
    }
    Ok(())
}

/// Each once, as a suite's parts often have the same.
pub fn print_warnings<'a>(warnings: impl Iterator<Item = &'a String>) {
    let warnings: indexmap::IndexSet<&String> = warnings.collect();
    warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
}
