//! Health and metrics.

use std::sync::atomic::Ordering;

use axum::extract::State;
use axum::response::Response;
use serde::Serialize;
use utoipa::ToSchema;

use super::auth::Reader;
use super::{Shared, reply};
use crate::error::{Class, Code, Error, Result};

#[derive(Serialize, ToSchema)]
struct Liveness {
    status: &'static str,
    version: &'static str,
}

#[derive(Serialize, ToSchema)]
struct Readiness {
    /// `ready`, or `stale` while scoring goes on without the database.
    status: &'static str,
    /// `none`, `connected` or `unreachable`.
    database: &'static str,
    /// The time since the database last confirmed what this replica serves.
    #[serde(skip_serializing_if = "Option::is_none")]
    staleness_seconds: Option<f64>,
    /// Aliased models and newest scenarios that cannot be read.
    unreadable_versions: usize,
}

/// Is the process running?
#[utoipa::path(get, path = "/health/live", tag = "operations", responses((status = 200, description = "It is", body = Liveness)))]
pub async fn live() -> Response {
    reply::json(&Liveness { status: "live", version: env!("CARGO_PKG_VERSION") })
}

/// Can it score?
///
/// 503 until the models are loaded, and again once it is stopping. Losing the database later leaves it ready.
#[utoipa::path(get, path = "/health/ready", tag = "operations", responses((status = 200, description = "It can", body = Readiness)))]
pub async fn ready(State(service): Shared) -> Result<Response> {
    if service.is_stopping.load(Ordering::Relaxed) {
        return Err(Error::new(Class::Unavailable, Code::Stopping, "this replica is stopping; use another"));
    }
    let unreadable_versions = service.registry.catalog()?.unreadable();
    let staleness = service.registry.staleness();
    let (status, database) = match staleness {
        None => ("ready", "none"),
        Some((_, false)) => ("ready", "connected"),
        Some((_, true)) => ("stale", "unreachable"),
    };
    Ok(reply::json(&Readiness {
        status,
        database,
        staleness_seconds: staleness.map(|(age, _)| age.as_secs_f64()),
        unreadable_versions,
    }))
}

/// Prometheus metrics
#[utoipa::path(get, path = "/metrics", tag = "operations", responses((status = 200, description = "The text format", body = String, content_type = "text/plain")))]
pub async fn metrics(State(service): Shared, Reader(catalog, _): Reader) -> Response {
    if let Some((age, is_failing)) = service.registry.staleness() {
        metrics::gauge!("rollrate_registry_staleness_seconds").set(age);
        metrics::gauge!("rollrate_database_up").set(u8::from(!is_failing));
    }
    metrics::gauge!("rollrate_models").set(catalog.models.len() as f64);
    metrics::gauge!("rollrate_unreadable_versions").set(catalog.unreadable() as f64);
    metrics::gauge!("rollrate_cached_versions").set(service.registry.cached_versions() as f64);
    metrics::gauge!("rollrate_jobs_running").set((service.settings.max_jobs - service.jobs.available_permits()) as f64);
    reply::typed("text/plain; version=0.0.4; charset=utf-8", service.telemetry.prometheus.render())
}
