//! Models from files: the bundled ones, a folder, or a single artefact.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use super::Catalog;
use crate::error::{Class, Error, Place, Result};
use crate::model::{Document, Model, Version, check_registry_name};
use crate::table::read_text;

macro_rules! bundle {
    ($($name:literal),* $(,)?) => {
        [$(($name, include_str!(concat!("../../models/", $name, ".json")))),*]
    };
}

/// A suite comes after its parts.
const BUNDLED: &[(&str, &str)] = &bundle![
    "regis-artes",
    "regis-artes-logistic",
    "leow-crook-exposure",
    "quirini-vannucci-arrears",
    "quirini-vannucci-regimes",
    "simulated-intensity",
    "simulated-survival",
    "simulated-exposure",
    "simulated-suite",
    "simulated-landmark",
    "simulated-loss",
];

pub fn bundled() -> Result<Vec<(String, Document)>> {
    BUNDLED.iter().map(|(name, text)| Ok((name.to_string(), Document::parse(text.as_bytes())?))).collect()
}

pub fn is_bundled(name: &str) -> bool {
    BUNDLED.iter().any(|(own, _)| *own == name)
}

pub fn read_document(path: &Path) -> Result<Document> {
    Document::parse(read_text(path)?.as_bytes()).map_err(|error| error.about(path.display()))
}

/// One bundled model with its parts, as reading them all would slow a short command. All of them, for any other name.
pub fn load_named(name: &str) -> Result<Vec<Version>> {
    let find = |name: &str| BUNDLED.iter().find(|(own, _)| *own == name);
    let parse = |(name, text): &(&str, &str)| Ok::<_, Error>((name.to_string(), Document::parse(text.as_bytes())?));
    let Some(named) = find(name).map(parse).transpose()? else { return load(None) };
    let parts = named.1.artefact.parts()?.into_iter().filter_map(|(_, part)| find(&part.name)).map(parse);
    compile_all(parts.chain([Ok(named)]).collect::<Result<_>>()?, vec![])
}

/// The bundled models and each `folder/NAME.json`, as version 1. A file replaces a bundled model of its name.
pub fn load(folder: Option<&Path>) -> Result<Vec<Version>> {
    let mut versions = compile_all(bundled()?, vec![])?;
    let Some(folder) = folder else { return Ok(versions) };
    let mut documents = BTreeMap::new();
    for entry in std::fs::read_dir(folder).map_err(|cause| Error::file("read the folder", folder, cause))? {
        let path = entry?.path();
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("json")) && !name.starts_with('.') {
            check_registry_name(&name).map_err(|error| error.about(path.display()))?;
            documents.insert(name, read_document(&path)?);
        }
    }
    // A bundled suite goes with its part, or it would name a version that it does not use.
    let uses_replaced = |version: &Version| {
        version
            .model
            .document
            .artefact
            .parts()
            .is_ok_and(|parts| parts.iter().any(|part| documents.contains_key(&part.1.name)))
    };
    versions.retain(|version| !documents.contains_key(&version.name) && !uses_replaced(version));
    compile_all(documents.into_iter().collect(), versions)
        .map_err(|error| error.about(format_args!("in {}", folder.display())))
}

fn compile_all(mut documents: Vec<(String, Document)>, mut versions: Vec<Version>) -> Result<Vec<Version>> {
    documents.sort_by_key(|(_, document)| document.artefact.stored.kind_name() == "suite");
    for (name, document) in documents {
        let model = compile_among(document, &versions).map_err(|error| error.about(format_args!("{name}.json")))?;
        versions.push(Version { name, number: 1, model: Arc::new(model) });
    }
    Ok(versions)
}

fn compile_among(document: Document, versions: &[Version]) -> Result<Model> {
    let mut parts = Vec::new();
    for (field, reference) in document.artefact.parts()? {
        Catalog::fixed(versions.to_vec(), None).find_model(&reference).map_err(missing_part).at(field)?;
        parts.extend(versions.iter().find(|version| version.name == reference.name).cloned());
    }
    pin_and_compile(document, &parts)
}

pub fn pin_and_compile(document: Document, parts: &[Version]) -> Result<Model> {
    let pins: Vec<_> = parts.iter().map(|part| (part.name.as_str(), part.number)).collect();
    Model::compile(document.pinned(&pins)?, &parts.iter().map(|part| part.model.clone()).collect::<Vec<_>>())
}

/// A suite that names an unknown model is a wrong document, not a wrong address.
pub fn missing_part(error: Error) -> Error {
    if error.class == Class::NotFound { Error::invalid(error.code, error.detail.clone()) } else { error }
}
