//! Who may read a book, and what a request on one is scored with.

use std::sync::Arc;

use crate::books::{Book, Edition};
use crate::error::{Class, Code, Error, Place, Result, choices, quoted};
use crate::http::Service;
use crate::http::auth::KeyName;
use crate::http::request;
use crate::json::Json;
use crate::model::{Identity, Version};
use crate::registry::Catalog;
use crate::score::Question;
use crate::terms::Scenario;

/// One who has been let in to score.
#[derive(Clone, Copy)]
pub struct Caller<'a> {
    pub service: &'a Service,
    pub catalog: &'a Catalog,
    pub key: &'a KeyName,
}

/// A request's model and scenario, and the book that its accounts are in, if any.
pub struct Setting {
    pub version: Version,
    pub scenario: Arc<Scenario>,
    /// Of a stored scenario that nothing was added to.
    pub identity: Option<Identity>,
    pub edition: Option<Arc<Edition>>,
}

impl Setting {
    pub fn asking<'a>(&'a self, question: Question<'a>) -> Question<'a> {
        let book = self.edition.as_ref().map(|edition| &edition.statements);
        Question { scenario: Some(&self.scenario), scenario_identity: self.identity.as_ref(), book, ..question }
    }
}

impl<'a> Caller<'a> {
    pub fn has_all_books(self) -> bool {
        let settings = &self.service.settings;
        match self.key {
            Some(name) => self.catalog.is_admin(name),
            None => settings.is_loopback && !settings.allow_anonymous && !self.catalog.has_keys(),
        }
    }

    pub fn books(self) -> impl Iterator<Item = &'a Arc<Book>> {
        let is_granted =
            move |book: &Book| self.key.as_ref().is_some_and(|name| book.config.keys.iter().any(|own| own == &**name));
        self.service
            .books
            .iter()
            .filter(move |book| book.config.is_sample() || is_granted(book) || self.has_all_books())
    }

    /// A refusal does not tell whether the book exists. Each read is logged.
    pub fn book(self, name: &str, job: &str) -> Result<&'a Arc<Book>> {
        let Some(book) = self.books().find(|book| book.config.name == name) else {
            let names = self.books().map(|book| &book.config.name);
            return Err(match self.key {
                _ if self.has_all_books() => Error::new(
                    Class::NotFound,
                    Code::UnknownBook,
                    format!("there is no book {}; {}", quoted(name), choices(name, names)),
                ),
                None => Error::new(
                    Class::Unauthorized,
                    Code::Unauthorized,
                    "a book is read with a key that has been granted it; send one",
                ),
                Some(_) => Error::new(
                    Class::Forbidden,
                    Code::Forbidden,
                    "this key has not been granted that book; add its name to the book's `keys`",
                ),
            });
        };
        if !book.config.is_sample() {
            tracing::info!(book = name, key = self.key.as_deref(), job, "book read");
        }
        Ok(book)
    }

    /// With a book, the model and the scenario default to its own, and its series lie under the scenario.
    pub async fn setting(
        self,
        book: Option<&Book>,
        model: Option<&str>,
        scenario: Option<&Json<'_>>,
    ) -> Result<Setting> {
        let Self { service, catalog, .. } = self;
        let edition = book.map(Book::edition).transpose()?;
        let version = match (model, book.zip(edition.as_ref())) {
            (Some(model), _) => request::find_model(service, catalog, model).await?,
            (None, Some((book, edition))) => book.version(edition, &service.registry, catalog).await?,
            (None, None) => return Err(Error::invalid(Code::InvalidField, "missing field `model`")),
        };
        if edition.as_ref().is_some_and(|edition| !edition.serves(&version.model)) {
            let detail = "this model reads other columns than the book's does; serve the statements as a second book, with this model";
            return Err(Error::invalid(Code::InvalidField, detail)).at("model");
        }
        let (scenario, identity) = match book.filter(|_| scenario.is_none()) {
            Some(book) => book.stored_scenario(&service.registry, catalog).await?,
            None => request::find_any_scenario(service, catalog, scenario).await?,
        };
        let (scenario, identity) =
            match edition.as_ref().map(|edition| &edition.files.series).filter(|series| !series.0.is_empty()) {
                Some(series) => (Arc::new(scenario.over(series)), None),
                None => (scenario, identity),
            };
        Ok(Setting { version, scenario, identity, edition })
    }

    /// For a request that may name a book.
    pub async fn setting_for(
        self,
        book: Option<&str>,
        model: Option<&str>,
        scenario: Option<&Json<'_>>,
    ) -> Result<Setting> {
        let book = book.map(|name| self.book(name, "score")).transpose()?;
        self.setting(book.map(|book| &**book), model, scenario).await
    }
}
