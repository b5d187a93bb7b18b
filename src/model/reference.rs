//! Names of models and scenarios: `name`, `name@3` or `name@alias`.

use std::fmt;

use serde::Serialize;
use utoipa::ToSchema;

use super::Version;
use crate::error::{Code, Error, Result, quoted};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Selector {
    /// A model's `live` alias, or a scenario's newest version.
    Usual,
    Version(i32),
    Alias(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reference {
    pub name: String,
    pub selector: Selector,
}

impl Reference {
    pub fn parse(text: &str) -> Result<Self> {
        let (name, selector) = match text.split_once('@') {
            None => (text, Selector::Usual),
            Some((name, suffix)) if suffix.starts_with(|c: char| c.is_ascii_digit()) => {
                let invalid = || {
                    Error::invalid(
                        Code::InvalidName,
                        format!("{} is not a version; write it like name@3", quoted(suffix)),
                    )
                };
                (name, Selector::Version(suffix.parse().map_err(|_| invalid())?))
            }
            Some((name, alias)) => (name, check_alias(alias).map(|()| Selector::Alias(alias.to_owned()))?),
        };
        Ok(Self { name: name.to_owned(), selector })
    }

    pub fn exact(name: &str, number: i32) -> Self {
        Self { name: name.to_owned(), selector: Selector::Version(number) }
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.selector {
            Selector::Usual => f.write_str(&self.name),
            Selector::Version(number) => write!(f, "{}@{number}", self.name),
            Selector::Alias(alias) => write!(f, "{}@{alias}", self.name),
        }
    }
}

/// Exactly which stored content gave an answer.
#[derive(Clone, Debug, PartialEq, Serialize, serde::Deserialize, ToSchema)]
pub struct Identity {
    pub name: String,
    pub version: i32,
    /// SHA-256 of the canonical JSON (RFC 8785).
    pub digest: String,
}

impl From<&Version> for Identity {
    fn from(version: &Version) -> Self {
        Self { name: version.name.clone(), version: version.number, digest: version.model.document.digest.clone() }
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{} {}", self.name, self.version, self.digest)
    }
}

/// Such a name is safe in a URL, a header and a log line.
pub fn check_registry_name(name: &str) -> Result<()> {
    let allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '_' | '.');
    if name.len() <= 100 && name.starts_with(|c: char| c.is_ascii_alphanumeric()) && name.chars().all(allowed) {
        return Ok(());
    }
    let rule = "up to 100 ASCII letters, digits, `-`, `_` and `.`, starting with a letter or digit";
    Err(Error::invalid(Code::InvalidName, format!("{} is not a usable name; use {rule}", quoted(name))))
}

pub fn check_alias(alias: &str) -> Result<()> {
    check_registry_name(alias)?;
    if alias.starts_with(|c: char| c.is_ascii_digit()) {
        let detail = format!("the alias {} would read as a version; start it with a letter", quoted(alias));
        return Err(Error::invalid(Code::InvalidName, detail));
    }
    Ok(())
}
