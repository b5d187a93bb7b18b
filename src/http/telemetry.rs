//! Request ids, metrics and the request log. Only route templates, error codes and the names of models and
//! keys are recorded, never what was sent.

use std::cell::RefCell;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use axum::http::{HeaderMap, HeaderName, HeaderValue, Method, header};
use axum::response::Response;
use metrics::{Counter, Histogram};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};

use super::Service;
use super::auth::KeyName;
use crate::error::{Class, Error, Result};
use crate::model::Version;

pub const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

pub const TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");

const BUCKET_SECONDS: [f64; 12] = [1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.1, 1.0, 10.0, 60.0, 300.0];

pub struct Route {
    pub template: String,
    /// The duration histogram and the count of 200s, kept so that the usual request looks nothing up.
    usual: OnceLock<(Histogram, Counter)>,
}

/// What the log takes from a request, which its handler consumes.
pub struct Call {
    pub method: Method,
    pub id: HeaderValue,
    /// Only if it has the form that W3C Trace Context gives it.
    trace: Option<HeaderValue>,
    pub authorization: Option<HeaderValue>,
}

/// The model that a reply came from.
#[derive(Clone)]
struct Served(String, i32);

/// A thread's latest counters, so that a score does not look one up by its labels.
const MOST_COUNTERS: usize = 8;

thread_local! {
    static COUNTERS: RefCell<Vec<(Served, KeyName, Counter)>> = const { RefCell::new(Vec::new()) };
}

impl Service {
    /// Counts a reply by its model, version and key, and marks it for the log.
    pub(super) fn served(&self, mut response: Response, version: &Version, key: &KeyName) -> Response {
        let served = || Served(version.name.clone(), version.number);
        COUNTERS.with_borrow_mut(|counters| {
            let is_same = |(Served(name, number), own, _): &&(Served, KeyName, Counter)| {
                *name == version.name && *number == version.number && own == key
            };
            if let Some((.., counter)) = counters.iter().find(is_same) {
                return counter.increment(1);
            }
            let labels = [
                ("model", version.name.clone()),
                ("version", version.number.to_string()),
                ("key", key.as_deref().unwrap_or_default().to_owned()),
            ];
            let counter = metrics::counter!("rollrate_model_requests_total", &labels);
            counter.increment(1);
            counters.truncate(MOST_COUNTERS - 1);
            counters.insert(0, (served(), key.clone(), counter));
        });
        if self.settings.access_log {
            response.extensions_mut().insert(served());
        }
        response
    }
}

pub struct Telemetry {
    pub prometheus: PrometheusHandle,
    /// The API's routes, then one for all other paths.
    routes: Vec<Route>,
    next_id: AtomicU64,
    accounts: [Counter; 2],
}

impl Telemetry {
    pub fn install() -> Result<Self> {
        let prometheus = PrometheusBuilder::new()
            .set_buckets(&BUCKET_SECONDS)
            .and_then(PrometheusBuilder::install_recorder)
            .map_err(Error::internal)?;
        let templates = super::api()
            .into_openapi()
            .paths
            .paths
            .into_keys()
            .chain(super::job::paths())
            .chain(["rolls", "scores"].map(super::books::path))
            .chain(["other".to_owned()]);
        Ok(Self {
            prometheus,
            routes: templates.map(|template| Route { template, usual: OnceLock::new() }).collect(),
            next_id: AtomicU64::new(rand::random()),
            accounts: ["scored", "failed"]
                .map(|outcome| metrics::counter!("rollrate_accounts_total", "outcome" => outcome)),
        })
    }

    pub fn count_accounts(&self, scored: u64, failed: u64) {
        self.accounts[0].increment(scored);
        self.accounts[1].increment(failed);
    }

    pub fn route(&self, path: &str) -> &Route {
        let fits = |route: &&Route| {
            let mut segments = path.split('/');
            route
                .template
                .split('/')
                .all(|wanted| segments.next().is_some_and(|segment| segment == wanted || wanted.starts_with('{')))
                && segments.next().is_none()
        };
        let exact = self.routes.iter().find(|route| route.template == path);
        exact.or_else(|| self.routes.iter().find(fits)).unwrap_or(&self.routes[self.routes.len() - 1])
    }

    pub fn call(&self, method: &Method, headers: &HeaderMap) -> Call {
        let is_trace = |value: &&HeaderValue| {
            value.len() == 55 && value.as_bytes().iter().all(|byte| byte.is_ascii_hexdigit() || *byte == b'-')
        };
        Call {
            method: method.clone(),
            id: self.request_id(headers),
            trace: headers.get(TRACEPARENT).filter(is_trace).cloned(),
            authorization: headers.get(header::AUTHORIZATION).cloned(),
        }
    }

    /// The caller's own id if it is plain text, else a new one.
    fn request_id(&self, headers: &HeaderMap) -> HeaderValue {
        let is_plain = |id: &&HeaderValue| {
            (1..=100).contains(&id.len())
                && id.as_bytes().iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:".contains(byte))
        };
        headers
            .get(REQUEST_ID)
            .filter(is_plain)
            .cloned()
            .unwrap_or_else(|| self.next_id.fetch_add(1, Ordering::Relaxed).into())
    }
}

impl Route {
    /// A failure is always logged, and a success if `log_all`.
    pub fn record(
        &self,
        call: &Call,
        key: impl FnOnce() -> KeyName,
        response: &Response,
        elapsed: Duration,
        log_all: bool,
    ) {
        let route = self.template.as_str();
        let status = response.status().as_u16();
        let requests = |status: u16| metrics::counter!("rollrate_requests_total", "route" => self.template.clone(), "status" => status.to_string());
        let (duration, successes) = self.usual.get_or_init(|| {
            (metrics::histogram!("rollrate_request_duration_seconds", "route" => self.template.clone()), requests(200))
        });
        duration.record(elapsed);
        if status == 200 {
            successes.increment(1)
        } else {
            requests(status).increment(1)
        }
        if status < 400 && !log_all {
            return;
        }
        let request_id = call.id.to_str().unwrap_or_default();
        let traceparent = call.trace.as_ref().and_then(|trace| trace.to_str().ok());
        let key = key();
        let key = key.as_deref();
        let (model, version) =
            response.extensions().get().map(|Served(model, version)| (model.as_str(), *version)).unzip();
        let micros = elapsed.as_micros() as u64;
        let method = ["GET", "HEAD", "POST", "PUT", "DELETE", "PATCH", "OPTIONS"]
            .into_iter()
            .find(|known| call.method == *known)
            .unwrap_or("other");
        match response.extensions().get::<Error>() {
            Some(error) if error.class == Class::Internal => {
                tracing::error!(
                    request_id,
                    traceparent,
                    key,
                    model,
                    version,
                    method,
                    route,
                    status,
                    micros,
                    cause = error.detail,
                    "request"
                )
            }
            error => tracing::info!(
                request_id,
                traceparent,
                key,
                model,
                version,
                method,
                route,
                status,
                micros,
                code = error.map(|error| error.code.name()),
                cause = error.and_then(|error| error.cause.as_deref()),
                "request"
            ),
        }
    }
}

/// The id that the server gave a request. It is among its headers only while there is a score log.
pub fn logged_id(headers: &HeaderMap) -> String {
    headers.get(REQUEST_ID).and_then(|id| id.to_str().ok()).unwrap_or_default().to_owned()
}
