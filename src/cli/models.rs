//! `rollrate models`. It works on the database directly, so `DATABASE_URL` is its credential.

use std::collections::BTreeMap;
use std::path::PathBuf;

use clap::Subcommand;

use super::sources::{self, author};
use crate::error::Result;
use crate::model::diff::{self, Diff};
use crate::registry::{LIVE, Moved, Published, files};
use crate::score::Profile;
use crate::text_table::{TextTable, printable, significant};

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
    /// Show what changes in inputs, outputs, states and coefficients, and what of that would break callers
    Diff {
        #[arg(value_name = "OLD")]
        old: String,
        #[arg(value_name = "NEW")]
        new: String,
        /// Print every change as JSON
        #[arg(long)]
        json: bool,
    },
    /// Point an alias at a version, and say what that breaks
    Promote {
        name: String,
        version: i32,
        #[arg(long, default_value = LIVE)]
        alias: String,
        /// Refuse if it would break callers
        #[arg(long)]
        check: bool,
    },
    /// Undo an alias's last move or removal
    Rollback {
        name: String,
        #[arg(long, default_value = LIVE)]
        alias: String,
    },
    /// Remove an alias
    Unalias { name: String, alias: String },
    /// Remove all of a name's aliases. Its versions stay, and can be asked for by number
    Retire { name: String },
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
                let kind = catalog
                    .live(entry)
                    .map_or(if entry.aliases.contains_key(LIVE) { "(unreadable)" } else { "(retired)" }, |model| {
                        model.kind_name()
                    });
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
            let registry = sources::registry_to_change().await?;
            let source = format!("rollrate models publish {}", file.file_name().unwrap_or_default().display());
            let published = registry.publish(&name, document, &author(&source)).await?;
            report(&published)?;
            let live = registry.catalog()?.entry(&name)?.aliases.get(LIVE).copied();
            if live != Some(published.version) {
                let live = live.map_or("the name is retired".into(), |live| format!("live is still version {live}"));
                say!("{live}; to change that: rollrate models promote {name} {}", published.version);
            }
        }
        Command::Diff { old, new, json } => {
            let diff =
                diff::of_models(&sources::find_model(&old).await?.model, &sources::find_model(&new).await?.model);
            if json { say!("{}", serde_json::json!(diff)) } else { show_diff(&diff)? }
        }
        Command::Promote { name, version, alias, check } => {
            let registry = sources::registry_to_change().await?;
            report_move(
                &registry.move_alias(&name, &alias, version, check, &author("rollrate models promote")).await?,
            )?;
        }
        Command::Rollback { name, alias } => {
            report_move(
                &sources::registry_to_change()
                    .await?
                    .roll_back(&name, &alias, &author("rollrate models rollback"))
                    .await?,
            )?;
        }
        Command::Unalias { name, alias } => {
            let removed = sources::registry_to_change()
                .await?
                .remove_aliases(&name, Some(&alias), &author("rollrate models unalias"))
                .await?;
            say!("{name}@{alias} {}", if removed.is_empty() { "was not there" } else { "is removed" });
        }
        Command::Retire { name } => {
            sources::registry_to_change().await?.remove_aliases(&name, None, &author("rollrate models retire")).await?;
            say!("{name} is retired. Its versions still answer by number, and promoting one brings the name back");
        }
        Command::History { name } => {
            let mut table = TextTable::new(["when", "who", "what", "through"]);
            for event in sources::registry().await?.history(&name).await? {
                let what = match (event.alias, event.previous_version) {
                    (None, _) => format!("published version {}", event.version),
                    (Some(alias), _) if event.action == "remove_alias" => {
                        format!("removed {alias} from {}", event.version)
                    }
                    (Some(alias), None) => format!("set {alias} to {}", event.version),
                    (Some(alias), Some(previous)) => format!("moved {alias} from {previous} to {}", event.version),
                };
                table.row([event.at, event.actor, what, event.source]);
            }
            say!("{}", table.to_string().trim_end());
        }
        Command::Seed => {
            let registry = sources::registry_to_change().await?;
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
    let Published { name, version, digest, created, breaks } = published;
    warn_of(breaks);
    say!("{} {name}@{version} {digest}", if *created { "published" } else { "already stored as" });
    Ok(())
}

fn warn_of(breaks: &[String]) {
    breaks.iter().for_each(|fault| eprintln!("warning: this breaks callers: {}", printable(fault)));
}

fn report_move(Moved { name, alias, version, previous_version, breaks, pinned_by }: &Moved) -> Result<()> {
    say!(
        "{name}@{alias} is version {version}{}",
        previous_version.map_or(String::new(), |previous| format!(" (it was {previous})"))
    );
    warn_of(breaks);
    super::note(
        pinned_by
            .iter()
            .map(|suite| format!("the suite {suite} still pins the version before; publish it again to follow")),
    );
    Ok(())
}

fn show_diff(diff: &Diff) -> Result<()> {
    const NUMBERS_SHOWN: usize = 30;
    for line in diff.breaks.iter().map(|fault| format!("breaks callers: {fault}")).chain(diff.changes.iter().cloned()) {
        say!("{}", printable(&line));
    }
    if let Some(line) = &diff.recalibration {
        say!("{}", printable(line));
        if diff.breaks.is_empty() && diff.numbers.is_empty() {
            return Ok(());
        }
    }
    say!("{} changes break callers, and {} stored numbers differ", diff.breaks.len(), diff.numbers.len());
    let mut numbers: Vec<_> = diff.numbers.iter().collect();
    let size = |[old, new]: &[Option<f64>; 2]| (new.unwrap_or(0.0) - old.unwrap_or(0.0)).abs();
    numbers.sort_by(|a, b| size(b.1).total_cmp(&size(a.1)));
    let mut table = TextTable::new(["the largest changes", "old", "new"]);
    for (place, values) in numbers.iter().take(NUMBERS_SHOWN) {
        table.row(
            [place.to_string()]
                .into_iter()
                .chain(values.map(|value| value.map_or("-".into(), |value| significant(value, 5)))),
        );
    }
    if !numbers.is_empty() {
        say!("\n{}", table.to_string().trim_end());
    }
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
