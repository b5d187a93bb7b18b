//! `rollrate models`. It works on the database directly, so `DATABASE_URL` is its credential.

use std::collections::BTreeMap;
use std::path::PathBuf;

use clap::Subcommand;

use super::sources::{self, author};
use crate::error::Result;
use crate::model::Reference;
use crate::registry::{Published, files};
use crate::score::Profile;
use crate::text_table::{TextTable, printable};

#[derive(Subcommand)]
pub enum Command {
    /// List the models, their versions and their aliases
    List,
    /// Check a model, and show its inputs and an example request
    Show {
        #[arg(value_name = "FILE|REF")]
        model: String,
        /// Print the stored artefact instead
        #[arg(long)]
        artefact: bool,
    },
    /// Store an artefact as the next version of NAME. A first version becomes live
    Publish { name: String, file: PathBuf },
    /// Point an alias at a version. Promoting the earlier version is the rollback
    Promote {
        name: String,
        version: i32,
        #[arg(long, default_value = "live")]
        alias: String,
    },
    /// List a model's publishes and alias moves
    History { name: String },
    /// Publish each bundled model that the database lacks
    Seed,
}

pub async fn run(command: Command) -> Result<()> {
    match command {
        Command::List => {
            let catalog = sources::registry().await?.catalog()?;
            let mut table = TextTable::new(["name", "kind", "versions", "aliases"]);
            for (name, entry) in &catalog.models {
                let kind = catalog.live(entry).map_or("(unreadable)", |model| model.kind_name());
                table.row([name, kind, &entry.versions.len().to_string(), &written(&entry.aliases)]);
            }
            say!("{}", table.to_string().trim_end());
        }
        Command::Show { model, artefact } => {
            let version = sources::find_model(&model).await?;
            if artefact {
                say!("{}", version.model.document.canonical);
            } else if version.number == 0 {
                show(&sources::label(&version), &Profile::new(&version, &BTreeMap::new()))?;
            } else {
                show(
                    &sources::label(&version),
                    &Profile::new(&version, &sources::registry().await?.catalog()?.entry(&version.name)?.aliases),
                )?;
            }
        }
        Command::Publish { name, file } => {
            let document = files::read_document(&file)?;
            let registry = sources::registry().await?;
            let source = format!("rollrate models publish {}", file.file_name().unwrap_or_default().display());
            let published = registry.publish(&name, document, &author(&source)).await?;
            report(&published)?;
            let live = registry.catalog()?.find_model(&Reference::parse(&name)?)?.0;
            if live != published.version {
                say!(
                    "live is still version {live}; to change that: rollrate models promote {name} {}",
                    published.version
                );
            }
        }
        Command::Promote { name, version, alias } => {
            let moved = sources::registry()
                .await?
                .move_alias(&name, &alias, version, &author("rollrate models promote"))
                .await?;
            say!(
                "{name}@{alias} is version {version}{}",
                moved.previous_version.map_or(String::new(), |previous| format!(" (it was {previous})"))
            );
        }
        Command::History { name } => {
            let mut table = TextTable::new(["when", "who", "what", "through"]);
            for event in sources::registry().await?.history(&name).await? {
                let what = match (event.alias, event.previous_version) {
                    (None, _) => format!("published version {}", event.version),
                    (Some(alias), None) => format!("set {alias} to {}", event.version),
                    (Some(alias), Some(previous)) => format!("moved {alias} from {previous} to {}", event.version),
                };
                table.row([event.at, event.actor, what, event.source]);
            }
            say!("{}", table.to_string().trim_end());
        }
        Command::Seed => {
            let registry = sources::registry().await?;
            registry.check_reachable()?;
            let published = registry.seed(&author("bundled")).await?;
            published.iter().try_for_each(report)?;
            if published.is_empty() {
                say!("the database already has every bundled model");
            }
        }
    }
    Ok(())
}

pub fn report(published: &Published) -> Result<()> {
    let Published { name, version, digest, created } = published;
    say!("{} {name}@{version} {digest}", if *created { "published" } else { "already stored as" });
    Ok(())
}

fn written(aliases: &BTreeMap<String, i32>) -> String {
    aliases.iter().map(|(alias, version)| format!("{alias}={version}")).collect::<Vec<_>>().join(" ")
}

fn show(label: &str, profile: &Profile) -> Result<()> {
    say!("{label}: {}, {}\n{}\n", profile.kind, profile.digest, printable(profile.description));
    let lists = [
        ("aliases", written(profile.aliases)),
        ("states", profile.states.join(", ")),
        ("scores", profile.scores.join(", ")),
        ("regimes", profile.regimes.join(", ")),
    ];
    for (name, list) in lists.iter().filter(|list| !list.1.is_empty()) {
        say!("{name}: {list}");
    }
    let mut table = TextTable::new(["input", "values", "history from", "description"]);
    for input in &profile.inputs {
        let range = input.range.map_or("a number".into(), |[low, high]| format!("{low} to {high}"));
        let history = profile.history.get(input.name.as_str()).map(i32::to_string).unwrap_or_default();
        table.row([
            &input.name,
            &if input.levels.is_empty() { range } else { input.levels.join(" | ") },
            &history,
            input.description.as_deref().unwrap_or_default(),
        ]);
    }
    if !profile.inputs.is_empty() {
        say!("\n{table}");
    }
    if let Some(statements) = &profile.statements {
        let more = if statements.whole_life { ", and counts over all that there are" } else { "" };
        say!(
            "from statements, it reads {} month(s){more}, with the columns: {}",
            statements.months,
            printable(&statements.columns.join(", "))
        );
        for (name, formula) in &statements.derived {
            say!("  {name} = {}", printable(formula));
        }
        if let Some(example) = &statements.example {
            say!("a body for POST /score, with statements:\n{example}");
        }
    }
    if let Some(example) = &profile.example {
        say!("a body for POST /score:\n{example}");
    }
    Ok(())
}
