//! The HTTP edge.
//!
//! `server.rs` takes connections and does what every request needs, and the router here leads to one file of handlers for
//! each group of routes. A new route is a handler with its OpenAPI attribute, and a line in the router.

mod accept;
mod auth;
mod batch;
mod body;
mod books;
mod docs;
mod file_body;
mod job;
mod models;
mod openapi;
mod operations;
mod page;
mod query;
mod reading;
mod regimes;
mod reply;
mod request;
mod results;
mod rolls;
mod scenarios;
mod score;
mod server;
mod submission;
mod telemetry;
mod unread;
mod workload;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use axum::Router;
use axum::http::{HeaderName, HeaderValue, Method, header};
use tokio::sync::Semaphore;
use tower_http::cors::CorsLayer;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

pub use openapi::document as openapi_document;
pub use server::serve;

use crate::audit::log::ScoreLog;
use crate::books::Book;
use crate::error::{Class, Code, Error, Result, quoted};
use crate::registry::Registry;

#[derive(Clone, Debug)]
pub struct Settings {
    /// Callers with no key may score and read.
    pub allow_anonymous: bool,
    pub is_loopback: bool,
    pub cors_origins: Vec<String>,
    pub access_log: bool,
    pub score_log: Option<std::path::PathBuf>,
    /// For a CSV or NDJSON body, after decompression.
    pub max_file_bytes: u64,
    pub max_jobs: usize,
    /// For all large requests together.
    pub max_memory_mib: u32,
    pub max_connections: usize,
    pub client_timeout: Duration,
    /// How long to go on accepting after SIGTERM, while reporting unready.
    pub drain: Duration,
}

pub struct Service {
    pub registry: Registry,
    pub books: Vec<Arc<Book>>,
    settings: Settings,
    jobs: Arc<Semaphore>,
    /// A permit is a MiB.
    memory: Arc<Semaphore>,
    telemetry: telemetry::Telemetry,
    score_log: Option<Arc<ScoreLog>>,
    is_stopping: AtomicBool,
}

type Shared = axum::extract::State<Arc<Service>>;

impl Service {
    pub fn new(registry: Registry, books: Vec<Arc<Book>>, settings: Settings) -> Result<Arc<Self>> {
        let jobs = Arc::new(Semaphore::new(settings.max_jobs));
        let score_log = settings.score_log.as_deref().map(ScoreLog::open).transpose()?.map(Arc::new);
        let memory = Arc::new(Semaphore::new(settings.max_memory_mib as usize));
        let telemetry = telemetry::Telemetry::install()?;
        Ok(Arc::new(Self {
            registry,
            books,
            settings,
            jobs,
            memory,
            telemetry,
            score_log,
            is_stopping: AtomicBool::new(false),
        }))
    }
}

/// Each registration gives both the route and its OpenAPI entry.
fn api() -> OpenApiRouter<Arc<Service>> {
    OpenApiRouter::with_openapi(openapi::base())
        .routes(routes!(score::score))
        .routes(routes!(batch::score_batch))
        .routes(routes!(rolls::rolls))
        .routes(routes!(books::list_books))
        .routes(routes!(books::get_book))
        .routes(routes!(books::refresh_book))
        .routes(routes!(reading::read_table))
        .routes(routes!(reading::read_series))
        .routes(routes!(regimes::filter_regimes))
        .routes(routes!(regimes::count_defaults))
        .routes(routes!(regimes::creditworthiness))
        .routes(routes!(models::list_models))
        .routes(routes!(models::get_model))
        .routes(routes!(models::get_artefact))
        .routes(routes!(models::get_history))
        .routes(routes!(models::publish_model))
        .routes(routes!(models::move_alias, models::remove_alias))
        .routes(routes!(models::retire))
        .routes(routes!(scenarios::list_scenarios))
        .routes(routes!(scenarios::get_scenario))
        .routes(routes!(scenarios::publish_scenario))
        .routes(routes!(operations::live))
        .routes(routes!(operations::ready))
        .routes(routes!(operations::metrics))
}

impl Settings {
    /// `POST /score` goes straight to its handler while this is false, as the router costs it over a tenth of its speed.
    /// A new layer must therefore show here, or go into `server::respond`, which every request passes.
    fn has_layers(&self) -> bool {
        !self.cors_origins.is_empty()
    }
}

/// Read [`Settings::has_layers`] before adding a layer.
fn router(service: Arc<Service>) -> Result<Router> {
    let router = Router::from(api())
        .merge(job::routes())
        .merge(books::views())
        .merge(docs::routes())
        .merge(page::routes())
        .fallback(async || {
            Error::new(Class::NotFound, Code::UnknownRoute, "there is no such route; /docs lists them all")
        })
        .method_not_allowed_fallback(async || {
            Error::new(
                Class::WrongMethod,
                Code::WrongMethod,
                "this route does not take that method; the Allow header lists those that it does",
            )
        });
    let origins = &service.settings.cors_origins;
    let router = if origins.is_empty() { router } else { router.layer(cors(origins)?) };
    Ok(router.with_state(service))
}

fn cors(origins: &[String]) -> Result<CorsLayer> {
    let read = |origin: &String| {
        let is_origin =
            origin.split_once("://").is_some_and(|(_, host)| !host.is_empty() && !host.contains(['/', '*']));
        let invalid = || {
            Error::invalid(
                Code::InvalidOption,
                format!("{} is not an origin; name each like https://risk.example.com, with no path", quoted(origin)),
            )
        };
        HeaderValue::from_str(origin).ok().filter(|_| is_origin).ok_or_else(invalid)
    };
    let exposed: Vec<HeaderName> = results::HEADERS
        .into_iter()
        .chain([telemetry::REQUEST_ID, header::RETRY_AFTER, header::ETAG, results::MONTH])
        .collect();
    Ok(CorsLayer::new()
        .allow_origin(origins.iter().map(read).collect::<Result<Vec<_>>>()?)
        .allow_methods([Method::GET, Method::POST, Method::PUT, Method::DELETE])
        .allow_headers([
            header::AUTHORIZATION,
            header::CONTENT_TYPE,
            header::CONTENT_ENCODING,
            header::IF_NONE_MATCH,
            telemetry::REQUEST_ID,
            telemetry::TRACEPARENT,
            batch::ONE_ACCOUNT,
        ])
        .expose_headers(exposed))
}
