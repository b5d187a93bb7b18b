//! Where a command finds its registry, its model and its scenario.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::Args;

use super::{block_on, note, setting};
use crate::error::{Error, Place, Result};
use crate::json::Json;
use crate::model::{Identity, Model, Reference, Version};
use crate::registry::{Author, Registry, files};
use crate::table::{self, Options, read_text};
use crate::terms::Scenario;

/// The database if `DATABASE_URL` is set, else the bundled models. Nothing is written.
pub async fn registry() -> Result<Registry> {
    let Some(url) = setting("DATABASE_URL") else { return Ok(Registry::read_only(files::load(None)?, None)) };
    let registry = Registry::with_database(&url)?;
    if !registry.open().await? {
        note(["the database at DATABASE_URL has no registry; `rollrate models seed` or a first publish makes one"
            .to_owned()]);
    }
    Ok(registry)
}

/// The same, with its tables made or upgraded.
pub async fn registry_to_change() -> Result<Registry> {
    let Some(url) = setting("DATABASE_URL") else { return registry().await };
    let registry = Registry::with_database(&url)?;
    registry.prepare(None, None).await?;
    Ok(registry)
}

pub fn author(source: &str) -> Author {
    let user = setting("ROLLRATE_ACTOR").or_else(|| whoami::username().ok());
    Author { actor: user.unwrap_or_else(|| "unknown".into()), source: source.to_owned() }
}

fn is_path(text: &str) -> bool {
    text.contains(['/', '\\']) || text.to_lowercase().ends_with(".json")
}

/// An artefact file or a registry reference. A file is version 0 of its own name, as it has no version.
pub fn model(text: &str) -> Result<Version> {
    block_on(find_model(text))
}

pub async fn find_model(text: &str) -> Result<Version> {
    if !is_path(text) {
        let reference = Reference::parse(text)?;
        let registry = match setting("DATABASE_URL") {
            Some(_) => registry().await?,
            None => Registry::read_only(files::load_named(&reference.name)?, None),
        };
        return registry.model(&*registry.catalog()?, &reference).await;
    }
    let path = Path::new(text);
    let mut parts = Vec::new();
    let document = files::read_document(path)?;
    let in_file = |error: Error| error.about(path.display());
    // A suite's parts are the files of those names beside it, unless it names a later version or an alias.
    for (field, reference) in document.artefact.parts().map_err(in_file)? {
        let beside = path.with_file_name(format!("{}.json", reference.name));
        parts.push(
            if beside.is_file()
                && [reference.name.clone(), format!("{}@1", reference.name)].contains(&reference.to_string())
            {
                let model =
                    Model::alone(files::read_document(&beside)?).map_err(|error| error.about(beside.display()))?;
                Version { name: reference.name, number: 1, model: Arc::new(model) }
            } else {
                let registry = registry().await?;
                registry.model(&*registry.catalog()?, &reference).await.at(field).map_err(in_file)?
            },
        );
    }
    let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
    Ok(Version { name, number: 0, model: Arc::new(files::pin_and_compile(document, &parts).map_err(in_file)?) })
}

/// How to name a model to a person.
pub fn label(version: &Version) -> String {
    if version.number == 0 { version.name.clone() } else { format!("{}@{}", version.name, version.number) }
}

/// A JSON file, JSON itself, or a stored scenario's name.
pub async fn find_scenario(text: &str) -> Result<(Scenario, Option<Identity>)> {
    if text.starts_with('{') {
        return Ok((Scenario::from_json(&Json::parse(text)?)?, None));
    }
    if is_path(text) {
        let content = read_text(Path::new(text))?;
        return Ok((
            Json::parse(&content).and_then(|json| Scenario::from_json(&json)).map_err(|error| error.about(text))?,
            None,
        ));
    }
    let registry = registry().await?;
    let stored = registry.scenario(&*registry.catalog()?, &Reference::parse(text)?).await?;
    Ok(((*stored.content).clone(), Some((&stored).into())))
}

#[derive(Args, Clone, Default)]
pub struct SeriesFiles {
    /// A macro series from a file of dates and values, like unemployment=UNRATE.csv. May be repeated
    #[arg(long = "series", value_name = "NAME=FILE", value_parser = named_file)]
    pub files: Vec<(String, PathBuf)>,
}

fn named_file(text: &str) -> Result<(String, PathBuf), String> {
    let (name, path) = text.split_once('=').ok_or("write it as NAME=FILE, like unemployment=UNRATE.csv")?;
    Ok((name.to_owned(), path.into()))
}

impl SeriesFiles {
    pub fn add_to(&self, scenario: &mut Scenario, options: &Options) -> Result<()> {
        for (name, path) in &self.files {
            let read = scenario.add_series(name, |expected| table::open(path, &options.for_series(), expected));
            note(read.map_err(|error| error.about(path.display()))?);
        }
        Ok(())
    }
}
