//! Keeps the catalog current by polling one row. LISTEN would not survive PgBouncer or a reconnect.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use sqlx::PgConnection;

use super::contents::{Contents, Shelf};
use super::database::within;
use super::{Catalog, Registry, keys, queries};
use crate::error::{Class, Code, Error, Result};
use crate::json::{self, Json};
use crate::model::{Document, Model, Reference, artefact};
use crate::parallel::blocking;
use crate::terms::Scenario;

const POLL_INTERVAL: Duration = Duration::from_millis(200);
const KEY_USE_INTERVAL: Duration = Duration::from_secs(5);
const POLL_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Freshness {
    /// Held while a catalog is read, so that an older one cannot replace a newer.
    reading: tokio::sync::Mutex<()>,
    confirmed: Mutex<Option<Instant>>,
    failing: AtomicBool,
}

impl Freshness {
    pub fn is_failing(&self) -> bool {
        self.failing.load(Ordering::Relaxed)
    }

    fn confirmed(&self) -> std::sync::MutexGuard<'_, Option<Instant>> {
        self.confirmed.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The outer error is the database's, and may pass. The inner one is the stored content's, and will not.
type Loaded<T> = Result<Result<Arc<T>>>;

impl Registry {
    /// The time since the catalog was last known to be current, and whether the last try to find out failed.
    pub fn staleness(&self) -> Option<(Duration, bool)> {
        Some((self.freshness.confirmed().as_ref()?.elapsed(), self.freshness.is_failing()))
    }

    pub fn cached_versions(&self) -> usize {
        self.models.len()
    }

    /// Runs until it is dropped.
    pub async fn follow_database(&self) {
        tokio::join!(self.poll_forever(), self.record_key_uses());
    }

    async fn record_key_uses(&self) {
        loop {
            tokio::time::sleep(KEY_USE_INTERVAL).await;
            let used = self.catalog().map(|catalog| catalog.take_used_keys()).unwrap_or_default();
            if let Some(database) = self.database.as_ref().filter(|_| !used.is_empty()) {
                // A replica that cannot write still serves.
                drop(database.annotate(async |connection| keys::record_uses(connection, &used).await).await);
            }
        }
    }

    async fn poll_forever(&self) {
        let mut connection = None;
        loop {
            tokio::time::sleep(POLL_INTERVAL).await;
            let outcome = self.poll(&mut connection).await;
            match (self.freshness.failing.swap(outcome.is_err(), Ordering::Relaxed), outcome) {
                (false, Err(error)) => {
                    tracing::warn!(cause = error.cause, "lost the database; scoring goes on from memory")
                }
                (true, Ok(())) => tracing::info!("the database is back"),
                _ => {}
            }
        }
    }

    /// Leaves `kept` empty after any failure.
    async fn poll(&self, kept: &mut Option<PgConnection>) -> Result<()> {
        let mut connection = match kept.take() {
            Some(connection) => connection,
            None => self.database()?.connect().await?,
        };
        if within(POLL_TIMEOUT, queries::revision(&mut connection)).await? != self.catalog()?.revision {
            self.refresh().await?;
        }
        *self.freshness.confirmed() = Some(Instant::now());
        *kept = Some(connection);
        Ok(())
    }

    pub(super) async fn refresh(&self) -> Result<()> {
        let asked = Instant::now();
        let _alone = within(Duration::from_secs(5), async { Ok(self.freshness.reading.lock().await) }).await?;
        let started = Instant::now();
        let old = self.catalog.load_full().unwrap_or_default();
        // A read that began while this one waited has already seen all that it was asked to see.
        if old.read_at.is_some_and(|read_at| read_at > asked) {
            return Ok(());
        }
        let read = async |connection: &mut PgConnection| self.read_catalog(connection, &old).await;
        let mut new = if old.read_at.is_some() {
            self.database()?.read(read).await?
        } else {
            self.database()?.read_at_length(read).await?
        };
        if old.read_at.is_some() {
            log_alias_moves(&old, &new);
        }
        new.take_key_uses_from(&old);
        new.read_at = Some(started);
        for (digest, model) in old.loaded.iter().filter(|(digest, _)| !new.loaded.contains_key(*digest)) {
            model.iter().for_each(|model| self.models.insert(digest, model.clone(), model.document.canonical.len()));
        }
        self.catalog.store(Some(new.into()));
        *self.freshness.confirmed() = Some(started);
        Ok(())
    }

    async fn read_catalog(&self, connection: &mut PgConnection, old: &Catalog) -> Result<Catalog> {
        let mut catalog = queries::catalog(connection).await?;
        let contents = &mut Contents::new(connection);
        fetch_what_is_new(contents, &catalog, old).await?;
        let mut models = Vec::new();
        let mut scenarios = Vec::new();
        for (name, entry) in &catalog.models {
            for (number, listing) in
                entry.aliases.values().filter_map(|number| entry.version(Some(*number))).collect::<Vec<_>>()
            {
                let model = match old.in_memory(listing) {
                    Some(model) => Ok(model.clone()),
                    None => self.load_model(contents, &catalog, name, number).await?,
                };
                models.push((listing.digest.clone(), model));
            }
        }
        for (name, entry) in &catalog.scenarios {
            let Some(listing) = entry.versions.last() else { continue };
            let content = match old.loaded_scenarios.get(&listing.digest) {
                Some(Ok(content)) => Ok(content.clone()),
                _ => self.load_scenario(contents, name, listing.version, &listing.digest).await?,
            };
            scenarios.push((listing.digest.clone(), content));
        }
        // The same content may stand under two names, and one sound copy serves both.
        models.sort_by_key(|(_, model)| model.is_ok());
        catalog.loaded.extend(models);
        catalog.loaded_scenarios.extend(scenarios);
        Ok(catalog)
    }

    pub(super) async fn load_model(
        &self,
        contents: &mut Contents<'_>,
        catalog: &Catalog,
        name: &str,
        number: i32,
    ) -> Loaded<Model> {
        let reference = Reference::exact(name, number);
        let digest = &catalog.find_model(&reference)?.1.digest;
        if let Some(model) = self.models.get(digest) {
            return Ok(Ok(model));
        }
        let compiled = match read_document(contents, catalog, &reference).await? {
            Ok(document) => compile_stored(contents, catalog, document).await?,
            Err(error) => Err(error),
        };
        compiled.iter().for_each(|model| self.models.insert(digest, model.clone(), model.document.canonical.len()));
        Ok(compiled.map_err(|cause| unreadable(&reference, cause)))
    }

    pub(super) async fn load_scenario(
        &self,
        contents: &mut Contents<'_>,
        name: &str,
        number: i32,
        digest: &str,
    ) -> Loaded<Scenario> {
        let bytes = contents.get(Shelf::Scenarios, name, number).await?;
        let content = verified(bytes, digest)
            .and_then(|bytes| Scenario::from_json(&Json::parse(json::text_of(bytes)?)?))
            .map(Arc::new);
        content.iter().for_each(|content| self.scenarios.insert(digest, content.clone(), bytes.len()));
        Ok(content.map_err(|cause| unreadable(&Reference::exact(name, number), cause)))
    }
}

/// The aliased models, their parts and the newest scenarios, in three round trips.
async fn fetch_what_is_new(contents: &mut Contents<'_>, catalog: &Catalog, old: &Catalog) -> Result<()> {
    let mut models = Vec::new();
    let mut suites = Vec::new();
    for (name, entry) in &catalog.models {
        for (number, listing) in entry
            .aliases
            .values()
            .filter_map(|number| entry.version(Some(*number)))
            .filter(|(_, listing)| old.in_memory(listing).is_none())
        {
            models.push((name.clone(), number));
            suites.extend((listing.kind.as_deref() == Some("suite")).then(|| Reference::exact(name, number)));
        }
    }
    contents.fetch(Shelf::Models, models).await?;
    let mut parts = Vec::new();
    for suite in suites {
        let references = read_document(contents, catalog, &suite).await?.and_then(|document| document.artefact.parts());
        parts.extend(
            references
                .unwrap_or_default()
                .into_iter()
                .filter_map(|(_, part)| Some((part.name.clone(), catalog.find_model(&part).ok()?.0))),
        );
    }
    contents.fetch(Shelf::Models, parts).await?;
    let newest = catalog.scenarios.iter().filter_map(|(name, entry)| Some((name, entry.versions.last()?)));
    let scenarios = newest
        .filter(|(_, listing)| !old.loaded_scenarios.contains_key(&listing.digest))
        .map(|(name, listing)| (name.clone(), listing.version))
        .collect();
    contents.fetch(Shelf::Scenarios, scenarios).await
}

async fn read_document(
    contents: &mut Contents<'_>,
    catalog: &Catalog,
    reference: &Reference,
) -> Result<Result<Document>> {
    Ok(match catalog.find_model(reference) {
        Ok((number, listing)) => verified(contents.get(Shelf::Models, &reference.name, number).await?, &listing.digest)
            .and_then(Document::parse),
        Err(error) => Err(error),
    })
}

async fn compile_stored(contents: &mut Contents<'_>, catalog: &Catalog, document: Document) -> Loaded<Model> {
    let mut parts = Vec::new();
    for (_, reference) in document.artefact.parts().unwrap_or_default() {
        parts.push(read_document(contents, catalog, &reference).await?);
    }
    let compile = move || {
        let parts: Vec<_> = parts.into_iter().map(|part| Model::alone(part?).map(Arc::new)).collect::<Result<_>>()?;
        Model::compile(document, &parts).map(Arc::new)
    };
    Ok(blocking(compile).await.flatten())
}

fn log_alias_moves(old: &Catalog, new: &Catalog) {
    for (model, entry) in &new.models {
        let before = old.models.get(model).map(|entry| entry.aliases.clone()).unwrap_or_default();
        for alias in entry.aliases.keys().chain(before.keys().filter(|alias| !entry.aliases.contains_key(*alias))) {
            let [from, to] = [&before, &entry.aliases].map(|aliases| aliases.get(alias));
            if from != to {
                tracing::info!(model, alias, from, to, "alias moved");
            }
        }
    }
}

fn verified<'a>(bytes: &'a [u8], digest: &str) -> Result<&'a [u8]> {
    if artefact::digest_of(bytes) == digest {
        Ok(bytes)
    } else {
        Err(Error::internal("its bytes do not match its digest"))
    }
}

fn unreadable(reference: &Reference, cause: Error) -> Error {
    tracing::error!(%reference, %cause, "a stored version cannot be read");
    let detail = format!(
        "the stored {reference} cannot be read ({cause}); use another version, or restore this one from a backup"
    );
    Error::new(Class::Conflict, Code::UnreadableVersion, detail)
}
