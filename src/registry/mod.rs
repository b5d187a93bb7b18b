//! Versions, aliases, scenarios and keys.
//!
//! Requests read an immutable [`Catalog`] held in memory, which is swapped whole when the database changes. A new
//! stored thing needs a new file in `migrations/`, its queries, and a place in the catalog if requests read it.

mod aliases;
mod cache;
mod catalog;
mod contents;
mod database;
pub mod files;
mod keys;
mod queries;
mod refresh;

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use serde::Serialize;
use utoipa::ToSchema;

pub use aliases::Moved;
pub use catalog::{Catalog, LIVE, Listing, StoredScenario};
pub use keys::{Key, KeyListing, Role};
pub use queries::Event;

use crate::error::{Class, Code, Error, Place, Result};
use crate::model::{Document, Model, Reference, Version, artefact, check_registry_name, diff};
use crate::parallel::blocking;
use crate::terms::Scenario;
use contents::Contents;
use database::Database;

/// Who made a change, and by what route.
#[derive(Clone, Debug)]
pub struct Author {
    pub actor: String,
    pub source: String,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Published {
    pub name: String,
    pub version: i32,
    pub digest: String,
    /// False when this content was already stored, as this version.
    pub created: bool,
    /// For a scenario: what the version before it gave, and this one does not.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub breaks: Vec<String>,
}

pub struct Registry {
    /// None until the database has first been read.
    catalog: ArcSwapOption<Catalog>,
    database: Option<Database>,
    models: cache::Cache<Arc<Model>>,
    scenarios: cache::Cache<Arc<Scenario>>,
    freshness: refresh::Freshness,
}

impl Registry {
    fn new(catalog: Option<Catalog>, database: Option<Database>) -> Self {
        let catalog = ArcSwapOption::from_pointee(catalog);
        Self {
            catalog,
            database,
            models: Default::default(),
            scenarios: Default::default(),
            freshness: Default::default(),
        }
    }

    pub fn read_only(versions: Vec<Version>, admin_key: Option<&str>) -> Self {
        Self::new(Some(Catalog::fixed(versions, admin_key)), None)
    }

    /// Does not connect: see [`Self::prepare`].
    pub fn with_database(url: &str) -> Result<Self> {
        Ok(Self::new(None, Some(Database::new(url)?)))
    }

    /// Migrates the database, stores what start-up was asked to store, and reads the catalog.
    pub async fn prepare(&self, admin_key: Option<&str>, seed: Option<&Author>) -> Result<()> {
        if let Err(error) = self.database()?.migrate().await {
            // A read-only role or a standby can serve the tables of an earlier release.
            let is_refusal = [Code::ReadOnly, Code::DatabaseRefused].contains(&error.code);
            if !is_refusal || !self.exists().await? {
                return Err(error);
            }
            tracing::warn!(%error, "the registry's tables are of an earlier release, and cannot be upgraded from here");
        }
        if let Some(key) = admin_key
            && !self.database()?.read(keys::by_hash).await?.contains_key(&keys::hash(key))
        {
            self.database()?.write(async |connection| keys::store_from_environment(connection, key).await).await?;
        }
        if let Some(author) = seed {
            // Through a registry of its own, so that this one is not ready until every model is there.
            let seeding = Self::new(None, Some(self.database()?.another()));
            seeding.refresh().await?;
            seeding.seed(author).await?;
        }
        self.refresh().await
    }

    async fn exists(&self) -> Result<bool> {
        self.database()?.read(async |connection| database::has_table(connection, "model_versions").await).await
    }

    /// Reads the catalog, and writes nothing. False if the database has no registry, which then counts as empty.
    pub async fn open(&self) -> Result<bool> {
        if self.exists().await? {
            return self.refresh().await.map(|()| true);
        }
        self.catalog.store(Some(Arc::default()));
        Ok(false)
    }

    pub fn is_read_only(&self) -> bool {
        self.database.is_none()
    }

    fn database(&self) -> Result<&Database> {
        self.database.as_ref().ok_or_else(|| {
            let detail = "there is no registry, so models are read-only; set DATABASE_URL to a Postgres database, or run `docker compose up`";
            Error::new(Class::Conflict, Code::ReadOnly, detail)
        })
    }

    /// Fails at once, rather than after a timeout, while the database is known to be away.
    pub fn check_reachable(&self) -> Result<()> {
        self.database()?;
        if self.freshness.is_failing() { Err(database::unavailable()) } else { Ok(()) }
    }

    pub fn catalog(&self) -> Result<Arc<Catalog>> {
        let not_ready = || {
            Error::new(
                Class::Unavailable,
                Code::NotReady,
                "the service is still waiting for its database; try again shortly",
            )
        };
        self.catalog.load_full().ok_or_else(not_ready)
    }

    /// Waits for the database only for a version that no alias names and that is not in the cache.
    pub async fn model(&self, catalog: &Catalog, reference: &Reference) -> Result<Version> {
        let (number, listing) = catalog.find_model(reference)?;
        let model =
            match catalog.loaded.get(&listing.digest).cloned().or_else(|| self.models.get(&listing.digest).map(Ok)) {
                Some(model) => model?,
                None => {
                    self.check_reachable()?;
                    // Boxed, as a large future would be copied about on every request.
                    Box::pin(self.database()?.read(async |connection| {
                        self.load_model(&mut Contents::new(connection), catalog, &reference.name, number).await
                    }))
                    .await??
                }
            };
        Ok(Version { name: reference.name.clone(), number, model })
    }

    pub async fn scenario(&self, catalog: &Catalog, reference: &Reference) -> Result<StoredScenario> {
        let (number, listing) = catalog.find_scenario(reference)?;
        let content = match catalog
            .loaded_scenarios
            .get(&listing.digest)
            .cloned()
            .or_else(|| self.scenarios.get(&listing.digest).map(Ok))
        {
            Some(content) => content?,
            None => {
                self.check_reachable()?;
                Box::pin(self.database()?.read(async |connection| {
                    self.load_scenario(&mut Contents::new(connection), &reference.name, number, &listing.digest).await
                }))
                .await??
            }
        };
        Ok(StoredScenario { name: reference.name.clone(), number, digest: listing.digest.clone(), content })
    }

    /// Commits a change, then reads it back so that this replica answers from it at once.
    async fn change<T>(&self, change: impl AsyncFnOnce(&mut sqlx::PgConnection) -> Result<T>) -> Result<T> {
        self.check_reachable()?;
        let outcome = self.database()?.write(change).await?;
        if let Err(error) = self.refresh().await {
            tracing::warn!(%error, "a change is stored, and will be served once the database answers again");
        }
        Ok(outcome)
    }

    /// Compiles a document, pinning a suite's parts to the versions that its references mean now.
    pub async fn compile(&self, document: Document) -> Result<Model> {
        let catalog = self.catalog()?;
        let mut parts = Vec::new();
        for (field, reference) in document.artefact.parts()? {
            parts.push(self.model(&catalog, &reference).await.map_err(files::missing_part).at(field)?);
        }
        blocking(move || files::pin_and_compile(document, &parts)).await?
    }

    pub async fn publish(&self, name: &str, document: Document, author: &Author) -> Result<Published> {
        self.check_reachable()?;
        check_registry_name(name)?;
        if !document.artefact.parts()?.is_empty() {
            // Another replica may just have moved an alias that the suite names.
            self.refresh().await?;
        }
        let model = self.compile(document).await?;
        self.change(async |connection| queries::publish_model(connection, name, &model, author).await).await
    }

    /// Publishes each bundled model whose name is not yet taken.
    pub async fn seed(&self, author: &Author) -> Result<Vec<Published>> {
        let mut published = Vec::new();
        for (name, document) in files::bundled()? {
            if !self.catalog()?.models.contains_key(&name) {
                published.push(self.publish(&name, document, author).await?);
            }
        }
        Ok(published)
    }

    /// Oldest first.
    pub async fn history(&self, name: &str) -> Result<Vec<Event>> {
        self.catalog()?.entry(name)?;
        let Some(database) = &self.database else { return Ok(vec![]) };
        self.check_reachable()?;
        database.read(async |connection| queries::history(connection, name).await).await
    }

    /// With `check`, it is refused if it would break callers.
    pub async fn publish_scenario(
        &self,
        name: &str,
        scenario: &Scenario,
        check: bool,
        author: &Author,
    ) -> Result<Published> {
        check_registry_name(name)?;
        self.check_reachable()?;
        self.refresh().await?;
        let earlier = self.scenario(&*self.catalog()?, &Reference::parse(name)?).await;
        let breaks = aliases::breaks_against(earlier.map(|earlier| diff::of_scenarios(&earlier.content, scenario)));
        aliases::refuse_if(check, &breaks)?;
        let (content, digest) = artefact::canonical_form(&scenario.to_value())?;
        let published = self
            .change(async |connection| queries::publish_scenario(connection, name, &content, &digest, author).await)
            .await?;
        Ok(Published { breaks, ..published })
    }

    /// Returns the key itself, which is not stored.
    pub async fn create_key(&self, name: &str, role: Role, lifetime: Option<Duration>) -> Result<String> {
        check_registry_name(name)?;
        self.change(async |connection| keys::create(connection, name, role, lifetime).await).await
    }

    pub async fn revoke_key(&self, name: &str) -> Result<()> {
        self.change(async |connection| keys::revoke(connection, name).await).await
    }

    pub async fn keys(&self) -> Result<Vec<KeyListing>> {
        if self.exists().await? { self.database()?.read(keys::list).await } else { Ok(vec![]) }
    }
}
