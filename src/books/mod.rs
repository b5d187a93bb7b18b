//! Statements that the service keeps at hand, and reads again as they change.
//!
//! A [`Book`] has a config and at most one [`Edition`], which is swapped whole. A reading that fails leaves it in place.

pub mod answers;
mod config;
mod edition;
mod sources;

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use arc_swap::ArcSwapOption;
use serde::Serialize;
use utoipa::ToSchema;

pub use config::BookConfig;
pub use edition::Edition;

use crate::error::{Class, Code, Error, Result, quoted};
use crate::model::{Identity, Version};
use crate::parallel::blocking;
use crate::registry::{Catalog, Registry};
use crate::terms::Scenario;
use config::Source;

/// Files are read once they have looked the same for so long.
const POLL: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_secs(60);

pub struct Book {
    pub config: BookConfig,
    edition: ArcSwapOption<Edition>,
    /// Of the last reading, if it failed.
    failure: Mutex<Option<(SystemTime, Error)>>,
    reading: Arc<tokio::sync::Mutex<()>>,
}

#[derive(Serialize, ToSchema)]
pub struct BookStatus {
    pub name: String,
    /// False until it has been read once.
    pub ready: bool,
    /// It is the built-in sample.
    pub simulated: bool,
    pub month: Option<String>,
    /// Those with a statement in that month, or due one.
    pub accounts: Option<u64>,
    pub model: Option<Identity>,
    pub read_at: Option<String>,
    /// What it can be segmented by, besides `state`.
    pub segments: Vec<String>,
    pub warnings: Vec<String>,
    /// Why the last reading failed. The one before it is still served.
    pub failure: Option<String>,
    pub failed_at: Option<String>,
}

pub fn timestamp(time: SystemTime) -> String {
    humantime::format_rfc3339_seconds(time).to_string()
}

impl Book {
    pub fn new(config: BookConfig) -> Arc<Self> {
        Arc::new(Self { config, edition: ArcSwapOption::empty(), failure: Mutex::default(), reading: Arc::default() })
    }

    fn failure(&self) -> Option<(SystemTime, Error)> {
        self.failure.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn edition(&self) -> Result<Arc<Edition>> {
        self.edition.load_full().ok_or_else(|| {
            let why = self.failure().map_or("is still being read; try again soon".into(), |(_, error)| {
                format!("could not be read: {error}")
            });
            Error::new(Class::Unavailable, Code::NotReady, format!("the book {} {why}", quoted(&self.config.name)))
        })
    }

    /// The one that its reference names now. While the book is being read again for that, the one before.
    pub async fn version(&self, edition: &Edition, registry: &Registry, catalog: &Catalog) -> Result<Version> {
        let named = registry.model(catalog, &self.config.model).await?;
        Ok(if edition.serves(&named.model) { named } else { edition.version.clone() })
    }

    pub async fn stored_scenario(
        &self,
        registry: &Registry,
        catalog: &Catalog,
    ) -> Result<(Arc<Scenario>, Option<Identity>)> {
        let Some(reference) = &self.config.scenario else { return Ok(Default::default()) };
        let stored = registry.scenario(catalog, reference).await?;
        Ok((stored.content.clone(), Some((&stored).into())))
    }

    pub async fn status(&self, registry: &Registry, catalog: &Catalog) -> BookStatus {
        let (edition, failure) = (self.edition.load_full(), self.failure());
        let version = match &edition {
            Some(edition) => self.version(edition, registry, catalog).await.ok(),
            None => None,
        };
        let edition = edition.as_deref();
        BookStatus {
            name: self.config.name.clone(),
            ready: edition.is_some(),
            simulated: self.config.is_sample(),
            month: edition.and_then(|own| own.month).map(|month| month.to_string()),
            accounts: edition.map(|own| own.accounts),
            model: version.as_ref().map(Identity::from),
            read_at: edition.map(|own| timestamp(own.read_at)),
            segments: edition.map(|own| own.segments.clone()).unwrap_or_default(),
            warnings: edition.map(|own| own.warnings.clone()).unwrap_or_default(),
            failed_at: failure.as_ref().map(|(time, _)| timestamp(*time)),
            failure: failure.map(|(_, error)| error.to_string()),
        }
    }

    /// Reads it again, after any reading that is under way. `force` takes it even if it has lost most of its accounts.
    pub async fn refresh(self: &Arc<Self>, registry: &Registry, force: bool) -> Result<()> {
        let turn = self.reading.clone().lock_owned().await;
        let named = async {
            let catalog = registry.catalog()?;
            Ok((registry.model(&catalog, &self.config.model).await?, self.stored_scenario(registry, &catalog).await?.0))
        };
        let named: Result<_> = named.await;
        let book = self.clone();
        // This goes on to its end even if the caller leaves.
        let read = move || {
            let earlier = book.edition.load_full().filter(|_| !force);
            let edition = named
                .and_then(|(version, scenario)| Edition::read(&book.config, &version, &scenario, earlier.as_deref()));
            let outcome = book.record(edition);
            drop(turn);
            outcome
        };
        blocking(read).await?
    }

    fn record(&self, edition: Result<Edition>) -> Result<()> {
        let book = self.config.name.as_str();
        let labels = [("book", book.to_owned())];
        // The operator's files are no fault of the service, and their errors are safe to show.
        let edition = edition.map_err(|error| Error::invalid(error.code, error.to_string()));
        metrics::gauge!("rollrate_book_refresh_failed", &labels).set(f64::from(edition.is_err()));
        *self.failure.lock().unwrap_or_else(PoisonError::into_inner) =
            edition.as_ref().err().map(|error| (SystemTime::now(), error.clone()));
        let edition = edition.inspect_err(|error| {
            tracing::error!(book, code = error.code.name(), "the book was not read; /books says why")
        })?;
        let seconds = edition.read_at.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs_f64();
        metrics::gauge!("rollrate_book_accounts", &labels).set(edition.accounts as f64);
        metrics::gauge!("rollrate_book_read_timestamp_seconds", &labels).set(seconds);
        tracing::info!(book, accounts = edition.accounts, "read");
        self.edition.store(Some(Arc::new(edition)));
        Ok(())
    }

    /// Reads it now, and whenever its files, its schedule or its model call for that.
    pub async fn keep_fresh(self: Arc<Self>, registry: &Registry) {
        let mut seen = None;
        let mut tried: Option<(Instant, _)> = None;
        loop {
            if let Ok(catalog) = registry.catalog() {
                let book = self.clone();
                let fingerprint = blocking(move || book.config.fingerprint()).await.unwrap_or_default();
                let named = registry.model(&catalog, &self.config.model).await.ok();
                let is_settled = seen.replace(fingerprint.clone()).is_none_or(|before| before == fingerprint);
                let is_due = self.edition.load_full().is_none_or(|edition| {
                    let is_old = matches!(self.config.source, Source::Query { every, .. } if edition.read_at.elapsed().is_ok_and(|age| age >= every));
                    is_old || edition.fingerprint != fingerprint || named.as_ref().is_some_and(|named| !edition.serves(&named.model))
                });
                let circumstances = (fingerprint, named.map(|named| named.model.document.digest.clone()));
                let has_just_failed =
                    tried.as_ref().is_some_and(|(time, before)| *before == circumstances && time.elapsed() < RETRY);
                if is_due && is_settled && !has_just_failed && self.reading.try_lock().is_ok() {
                    tried = self.refresh(registry, false).await.err().map(|_| (Instant::now(), circumstances));
                }
            }
            tokio::time::sleep(POLL).await;
        }
    }
}
