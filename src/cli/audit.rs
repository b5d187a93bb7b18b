//! `rollrate replay` and `rollrate challenge`.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Seek};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use clap::Args;
use serde_json::{Value, json};

use super::accounts::Common;
use super::files::{self, ReadingFlags};
use super::{SOME_ROWS_FAILED, block_on, sources};
use crate::audit::movement::Movement;
use crate::audit::replay::{Archive, Replay};
use crate::error::{Code, Error, Result};
use crate::model::{Identity, Reference, Version};
use crate::registry::{self, Registry};
use crate::report::Report;
use crate::score::write::Format;
use crate::score::{Plan, Question, write};
use crate::table::{gunzipped, temporary};
use crate::terms::Scenario;

#[derive(Args)]
#[command(after_help = "Exit status: 0 when every line replays, 3 when some do not.")]
pub struct ReplayArguments {
    /// Files that `serve --score-log` wrote; they may be gzipped
    #[arg(required = true, value_name = "LOG")]
    logs: Vec<PathBuf>,
    /// Show how the answers would move under this model, in place of checking that they reproduce
    #[arg(long, value_name = "FILE|REF")]
    challenger: Option<String>,
    /// The folder that the service was given in place of a database
    #[arg(long, value_name = "DIR")]
    models: Option<PathBuf>,
    /// Print every figure as JSON
    #[arg(long)]
    json: bool,
}

fn require_digest(found: &str, recorded: &Identity) -> Result<()> {
    if found == recorded.digest {
        return Ok(());
    }
    let detail = format!(
        "{}@{} here has another digest than was logged; use the registry that the service had",
        recorded.name, recorded.version
    );
    Err(Error::invalid(Code::UnknownModel, detail))
}

impl Archive for Registry {
    fn model(&self, identity: &Identity) -> Result<Version> {
        let version =
            block_on(Registry::model(self, &*self.catalog()?, &Reference::exact(&identity.name, identity.version)))?;
        require_digest(&version.model.document.digest, identity).map(|()| version)
    }

    fn scenario(&self, identity: &Identity) -> Result<Arc<Scenario>> {
        let stored =
            block_on(Registry::scenario(self, &*self.catalog()?, &Reference::exact(&identity.name, identity.version)))?;
        require_digest(&stored.digest, identity).map(|()| stored.content)
    }
}

pub fn replay(arguments: &ReplayArguments) -> Result<ExitCode> {
    let registry = match &arguments.models {
        Some(folder) => Registry::read_only(registry::files::load(Some(folder))?, None),
        None => block_on(sources::registry())?,
    };
    let mut replay = Replay::new(&registry, arguments.challenger.as_deref().map(sources::model).transpose()?);
    for path in &arguments.logs {
        let file = File::open(path).map_err(|cause| Error::file("open", path, cause))?;
        replay.read(&path.display().to_string(), BufReader::new(gunzipped(Box::new(file))?))?;
    }
    let findings = replay.findings;
    say!(
        "{}",
        if arguments.json { files::readable_json(&json!(findings)) } else { findings.report().to_string() }.trim_end()
    );
    Ok(if findings.faulty > 0 { SOME_ROWS_FAILED.into() } else { ExitCode::SUCCESS })
}

#[derive(Args)]
pub struct ChallengeArguments {
    #[command(flatten)]
    common: Common,
    /// The model to compare with --model
    #[arg(long, value_name = "FILE|REF")]
    challenger: String,
    /// Months from now
    #[arg(long, value_delimiter = ',', default_value = "12")]
    horizons: Vec<f64>,
    /// Inputs shared by all accounts: a JSON file, or a stored scenario's name
    #[arg(long)]
    scenario: Option<String>,
    /// Print every figure as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: ReadingFlags,
}

pub fn challenge(arguments: &ChallengeArguments) -> Result<()> {
    let common = &arguments.common;
    if common.paths().any(|path| path == Path::new("-")) {
        return Err(Error::invalid(
            Code::InvalidOption,
            "each model reads the accounts for itself, so name a file, not standard input",
        ));
    }
    let options = arguments.reading.options()?;
    let (scenario, _) = common.scenario(arguments.scenario.as_deref(), &options)?;
    let answers = |model: &str| {
        let plan = Plan::new(
            sources::model(model)?,
            &Question { horizons: Some(&arguments.horizons), scenario: Some(&scenario), ..common.question() },
        )?;
        let mut out = BufWriter::new(temporary::file()?);
        common.with_accounts(&plan, &options, None, |accounts, watch| {
            write::write_results(&plan, accounts, Format::Ndjson, None, watch, &mut out)
        })?;
        let mut file = out.into_inner().map_err(temporary::failure)?;
        file.rewind()?;
        Ok::<_, Error>(
            BufReader::new(file).lines().map(|line| serde_json::from_str::<Value>(&line?).map_err(Error::internal)),
        )
    };
    let mut champions = answers(&common.model)?;
    let mut challengers = answers(&arguments.challenger)?;
    let mut movement = Movement::default();
    loop {
        match (champions.next().transpose()?, challengers.next().transpose()?) {
            (None, None) => break,
            (Some(old), Some(new)) if old["id"] == new["id"] => movement.add([&old, &new]),
            _ => {
                return Err(Error::invalid(
                    Code::InvalidOption,
                    "the two models find different accounts in this file; `rollrate models diff` shows how they read it",
                ));
            }
        }
    }
    let mut report = Report::new("Challenge");
    movement.report(&mut report);
    say!("{}", if arguments.json { files::readable_json(&json!(movement)) } else { report.to_string() }.trim_end());
    Ok(())
}
