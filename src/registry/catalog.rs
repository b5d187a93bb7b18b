//! All that a replica knows, as of one revision of the database.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::SystemTime;

use serde::Serialize;
use utoipa::ToSchema;

use super::keys::{self, Key, Role};
use crate::error::{Class, Code, Error, Result, choices, listed, quoted};
use crate::model::{Identity, Model, Reference, Selector, Version};
use crate::terms::Scenario;

pub const LIVE: &str = "live";

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Listing {
    pub version: i32,
    pub digest: String,
    /// A model's kind.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<String>,
    /// UTC. Left out when there is no database.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub published_at: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub published_by: Option<String>,
}

#[derive(Clone, Debug, Default)]
pub struct Entry {
    /// Oldest first.
    pub versions: Vec<Listing>,
    pub aliases: BTreeMap<String, i32>,
}

#[derive(Clone, Debug)]
pub struct StoredScenario {
    pub name: String,
    pub number: i32,
    pub digest: String,
    pub content: Arc<Scenario>,
}

impl From<&StoredScenario> for Identity {
    fn from(stored: &StoredScenario) -> Self {
        Self { name: stored.name.clone(), version: stored.number, digest: stored.digest.clone() }
    }
}

#[derive(Debug, Default)]
pub struct Catalog {
    pub(super) revision: String,
    pub(super) read_at: Option<std::time::Instant>,
    pub models: BTreeMap<String, Entry>,
    pub scenarios: BTreeMap<String, Entry>,
    /// By digest: each version that an alias names, or why it cannot be read.
    pub(super) loaded: HashMap<String, Result<Arc<Model>>>,
    /// By digest: each scenario's newest version.
    pub(super) loaded_scenarios: HashMap<String, Result<Arc<Scenario>>>,
    /// By SHA-256. None is a revoked key, kept so that revoking the last one does not open the service.
    pub(super) keys: HashMap<Vec<u8>, Option<Key>>,
}

impl Catalog {
    pub(super) fn fixed(versions: Vec<Version>, admin_key: Option<&str>) -> Self {
        let mut catalog = Self::default();
        for Version { name, number, model } in versions {
            let digest = model.document.digest.clone();
            let kind = Some(model.kind_name().to_owned());
            let listing =
                Listing { version: number, digest: digest.clone(), kind, published_at: None, published_by: None };
            catalog.models.insert(name, Entry { versions: vec![listing], aliases: [(LIVE.to_owned(), number)].into() });
            catalog.loaded.insert(digest, Ok(model));
        }
        catalog.keys.extend(admin_key.map(|secret| (keys::hash(secret), Some(Key::new("environment", Role::Admin)))));
        catalog
    }

    pub fn is_admin(&self, name: &str) -> bool {
        self.keys.values().flatten().any(|key| &*key.name == name && key.role == Role::Admin)
    }

    pub fn has_keys(&self) -> bool {
        !self.keys.is_empty()
    }

    /// None unless it is in force. Finding it counts as a use.
    pub fn key(&self, secret: &str) -> Option<&Key> {
        let key = self
            .keys
            .get(&keys::hash(secret))?
            .as_ref()
            .filter(|key| key.expires_at.is_none_or(|end| SystemTime::now() < end))?;
        // Loading first keeps the cores from fighting over the flag.
        if !key.was_used.load(Ordering::Relaxed) {
            key.was_used.store(true, Ordering::Relaxed);
        }
        Some(key)
    }

    /// The names of those used since this was last asked.
    pub(super) fn take_used_keys(&self) -> Vec<String> {
        self.keys
            .values()
            .flatten()
            .filter(|key| key.was_used.swap(false, Ordering::Relaxed))
            .map(|key| key.name.to_string())
            .collect()
    }

    pub(super) fn take_key_uses_from(&self, old: &Self) {
        let used = old.take_used_keys();
        self.keys
            .values()
            .flatten()
            .filter(|key| used.iter().any(|name| **name == *key.name))
            .for_each(|key| key.was_used.store(true, Ordering::Relaxed));
    }

    /// A model in memory, without waiting for anything.
    pub(super) fn in_memory(&self, listing: &Listing) -> Option<&Arc<Model>> {
        self.loaded.get(&listing.digest)?.as_ref().ok()
    }

    pub fn live(&self, entry: &Entry) -> Option<&Arc<Model>> {
        self.in_memory(entry.version(entry.aliases.get(LIVE).copied())?.1)
    }

    /// The aliased model versions and newest scenarios that cannot be read.
    pub fn unreadable(&self) -> usize {
        self.loaded.values().filter(|model| model.is_err()).count()
            + self.loaded_scenarios.values().filter(|content| content.is_err()).count()
    }

    pub fn entry(&self, name: &str) -> Result<&Entry> {
        self.models.get(name).ok_or_else(|| {
            let cure = if super::files::is_bundled(name) {
                "it is a bundled one, which `rollrate models seed` publishes".into()
            } else {
                choices(name, self.models.keys())
            };
            Error::new(Class::NotFound, Code::UnknownModel, format!("there is no model {}; {cure}", quoted(name)))
        })
    }

    pub fn find_model(&self, reference: &Reference) -> Result<(i32, &Listing)> {
        let entry = self.entry(&reference.name)?;
        let number = match &reference.selector {
            Selector::Version(number) => Some(number),
            Selector::Usual => entry.aliases.get(LIVE),
            Selector::Alias(alias) => entry.aliases.get(alias),
        };
        entry.version(number.copied()).ok_or_else(|| {
            let wanted = quoted(&reference.to_string());
            let count = entry.versions.len();
            let aliases = if entry.aliases.is_empty() {
                "is retired; ask for one by its number".into()
            } else {
                format!("the aliases {}", listed(entry.aliases.keys()))
            };
            Error::new(
                Class::NotFound,
                Code::UnknownModel,
                format!("there is no {wanted}; that model has versions 1 to {count} and {aliases}"),
            )
        })
    }

    pub fn find_scenario(&self, reference: &Reference) -> Result<(i32, &Listing)> {
        let unknown = |cure: String| {
            Error::new(
                Class::NotFound,
                Code::UnknownScenario,
                format!("there is no scenario {}; {cure}", quoted(&reference.to_string())),
            )
        };
        let entry = self
            .scenarios
            .get(&reference.name)
            .ok_or_else(|| unknown(choices(&reference.name, self.scenarios.keys())))?;
        let number = match reference.selector {
            Selector::Version(number) => Some(number),
            Selector::Usual => entry.versions.last().map(|listing| listing.version),
            Selector::Alias(_) => None,
        };
        entry.version(number).ok_or_else(|| unknown(format!("it has versions 1 to {}", entry.versions.len())))
    }
}

impl Entry {
    pub fn version(&self, number: Option<i32>) -> Option<(i32, &Listing)> {
        let position = self.versions.binary_search_by_key(&number?, |listing| listing.version).ok()?;
        Some((number?, &self.versions[position]))
    }
}
