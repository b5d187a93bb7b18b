//! Connections: accepting, timing out, shedding, and stopping without losing a request.

use std::convert::Infallible;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use axum::Router;
use axum::extract::State;
use axum::http::{HeaderValue, Method, Request, header};
use axum::response::{IntoResponse, Response};
use futures_util::FutureExt;
use hyper::body::Incoming;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use tower::ServiceExt;

use super::auth::{self, Reader};
use super::unread::Unread;
use super::{Service, score, telemetry, workload};
use crate::error::{Error, Result};

/// How long requests in flight get after the listener has closed.
const STOP_TIMEOUT: Duration = Duration::from_secs(120);
/// An idle connection stays this long after that, since a request may already be on its way.
const IDLE_GRACE: Duration = Duration::from_millis(500);
/// How long the rest of a refused body is read and dropped. Closing with it unread would reset the connection, and
/// the client would never see the refusal.
const LINGER: Duration = Duration::from_secs(10);

/// Serves until `stop` completes, then finishes the requests in flight.
pub async fn serve(service: Arc<Service>, listener: TcpListener, stop: impl Future<Output = ()>) -> Result<()> {
    let router = super::router(service.clone())?;
    // Each connection holds a receiver, which both tells it to stop and counts it.
    let (stopping, _) = watch::channel(false);
    let start = |stream: TcpStream| {
        let is_surplus = stopping.receiver_count() >= service.settings.max_connections;
        tokio::spawn(connection(service.clone(), router.clone(), stream, is_surplus, stopping.subscribe()));
    };
    let mut drained = std::pin::pin!(async {
        stop.await;
        service.is_stopping.store(true, Ordering::Relaxed);
        tracing::info!("stopping");
        sleep(service.settings.drain).await;
    });
    let mut upkeep = tokio::time::interval(Duration::from_secs(1));
    loop {
        tokio::select! {
            () = &mut drained => break,
            _ = upkeep.tick() => service.telemetry.prometheus.run_upkeep(),
            accepted = listener.accept() => match accepted {
                Ok((stream, _)) => start(stream),
                Err(cause) => {
                    tracing::warn!(%cause, "cannot accept a connection");
                    sleep(Duration::from_millis(100)).await;
                }
            },
        }
    }
    // Connections that the kernel has already accepted would otherwise be reset.
    let listener = listener.into_std()?;
    let waiting: Vec<_> =
        std::iter::from_fn(|| listener.accept().ok()).take(service.settings.max_connections).collect();
    drop(listener);
    for (stream, _) in waiting {
        stream.set_nonblocking(true).and_then(|()| TcpStream::from_std(stream)).into_iter().for_each(start);
    }
    stopping.send_replace(true);
    timeout(STOP_TIMEOUT, stopping.closed()).await.map_err(|_| Error::internal("stopped with requests still running"))
}

async fn connection(
    service: Arc<Service>,
    router: Router,
    mut stream: TcpStream,
    is_surplus: bool,
    mut stopping: watch::Receiver<bool>,
) {
    let patience = if is_surplus { Duration::from_secs(1) } else { service.settings.client_timeout };
    // A socket that refuses an option still works, and a failed connection is the client's to report.
    drop(stream.set_nodelay(true));
    #[cfg(target_os = "linux")]
    drop(socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(patience)));
    let unread = Unread::default();
    let handler = hyper::service::service_fn(|request| {
        respond(&service, &router, request, &unread, is_surplus).map(Ok::<_, Infallible>)
    });
    let mut builder = hyper::server::conn::http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(patience).max_buf_size(256 << 10).writev(false);
    let ended = {
        let mut served = std::pin::pin!(builder.serve_connection(TokioIo::new(&mut stream), handler));
        tokio::select! {
            biased;
            ended = served.as_mut() => ended,
            () = async {
                drop(stopping.wait_for(|stopping| *stopping).await);
                sleep(IDLE_GRACE).await;
            } => {
                served.as_mut().graceful_shutdown();
                served.await
            }
        }
    };
    if ended.is_ok() && stream.shutdown().await.is_ok() {
        let linger = if *stopping.borrow() || is_surplus { IDLE_GRACE } else { LINGER };
        drop(timeout(linger, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await);
    }
}

async fn respond(
    service: &Arc<Service>,
    router: &Router,
    request: Request<Incoming>,
    unread: &Unread,
    is_surplus: bool,
) -> Response {
    let mut request = request.map(|body| unread.watch(body));
    let started = Instant::now();

    let route = service.telemetry.route(request.uri().path());
    let call = service.telemetry.call(request.method(), request.headers());
    if service.score_log.is_some() {
        request.headers_mut().insert(telemetry::REQUEST_ID, call.id.clone());
    }
    let is_from_script = request.headers().get("sec-fetch-mode").is_some_and(|mode| mode == "cors");
    let answer = async {
        if is_surplus && !route.template.starts_with("/health/") {
            return Err(workload::overloaded());
        }
        // `Settings::has_layers` says why the commonest request skips the router.
        if call.method == Method::POST && route.template == "/score" && !service.settings.has_layers() {
            return score::score(State(service.clone()), Reader::admit(service, request.headers())?, request).await;
        }
        Box::pin(router.clone().oneshot(request)).await.map_err(|never| match never {})
    };
    let answer =
        AssertUnwindSafe(answer).catch_unwind().await.unwrap_or_else(|_| Err(Error::internal("a handler panicked")));
    let mut response = answer.unwrap_or_else(IntoResponse::into_response);
    super::books::offer_basic(&route.template, is_from_script, &mut response);
    let key = || auth::key_name(service, call.authorization.as_ref());
    route.record(&call, key, &response, started.elapsed(), service.settings.access_log);
    response.headers_mut().insert(telemetry::REQUEST_ID, call.id);
    if is_surplus || unread.remains() || service.is_stopping.load(Ordering::Relaxed) {
        response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
    }
    response
}
