//! `rollrate serve` and `rollrate health`.

use std::io::{BufRead, BufReader, IsTerminal, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use clap::builder::BoolishValueParser;
use tracing_subscriber::EnvFilter;

use super::{interrupted, setting, sources};
use crate::books::{Book, BookConfig};
use crate::error::{Class, Code, Error, Result};
use crate::http::{self, Service, Settings};
use crate::registry::{Registry, files};

#[derive(Args)]
pub struct Address {
    /// The address and port
    #[arg(long, env = "ROLLRATE_LISTEN", default_value = "127.0.0.1:8080", value_parser = socket_address)]
    listen: SocketAddr,
}

fn socket_address(text: &str) -> Result<SocketAddr, &'static str> {
    text.to_socket_addrs().ok().and_then(Iterator::min).ok_or("write it as ADDRESS:PORT, like 127.0.0.1:8080")
}

#[derive(Args)]
#[command(after_help = "DATABASE_URL selects the Postgres registry. ROLLRATE_ADMIN_KEY sets the first admin key.")]
pub struct Arguments {
    #[command(flatten)]
    address: Address,
    /// Without a database: also serve each DIR/NAME.json, as version 1 of NAME
    #[arg(long, env = "ROLLRATE_MODELS", value_name = "DIR")]
    models: Option<PathBuf>,
    /// Keep these statements at hand, to score by id and for dashboards [default: the simulated sample, with the bundled models]
    #[arg(long, env = "ROLLRATE_BOOKS", value_name = "BOOKS.toml")]
    books: Option<PathBuf>,
    /// With a database: publish each bundled model that it lacks
    #[arg(long, env = "ROLLRATE_SEED", value_parser = BoolishValueParser::new())]
    seed: bool,
    /// Let callers with no key score and read, on any address
    #[arg(long, env = "ROLLRATE_ALLOW_ANONYMOUS", value_parser = BoolishValueParser::new())]
    allow_anonymous: bool,
    /// Let pages from this origin call the API. May be repeated
    #[arg(long, env = "ROLLRATE_CORS_ORIGIN", value_delimiter = ',', value_name = "ORIGIN")]
    cors_origin: Vec<String>,
    /// How the log on standard error is written. RUST_LOG sets its level
    #[arg(long, env = "ROLLRATE_LOG_FORMAT", default_value = "text", value_parser = ["text", "json"])]
    log_format: String,
    /// Log every request, not only the failures
    #[arg(long, env = "ROLLRATE_ACCESS_LOG", value_parser = BoolishValueParser::new())]
    access_log: bool,
    /// Append each answer, with its inputs, to this file. An answer that cannot be logged is not given
    #[arg(long, env = "ROLLRATE_SCORE_LOG", value_name = "FILE")]
    score_log: Option<PathBuf>,
    /// The largest CSV or NDJSON body, after decompression
    #[arg(long, env = "ROLLRATE_MAX_FILE_MIB", default_value_t = 2048, value_parser = clap::value_parser!(u32).range(1..))]
    max_file_mib: u32,
    /// Large requests at once; more get 503
    #[arg(long, env = "ROLLRATE_MAX_JOBS", default_value_t = 16, value_parser = clap::value_parser!(u16).range(1..=256))]
    max_jobs: u16,
    /// The memory that large requests may take together; more wait their turn
    #[arg(long, env = "ROLLRATE_MAX_MEMORY_MIB", default_value_t = 1024, value_parser = clap::value_parser!(u32).range(1..=1 << 24))]
    max_memory_mib: u32,
    /// Open connections; more get 503
    #[arg(long, env = "ROLLRATE_MAX_CONNECTIONS", default_value_t = 900, value_parser = clap::value_parser!(u32).range(1..))]
    max_connections: u32,
    /// Seconds that a client may stall, or a connection sit idle
    #[arg(long, env = "ROLLRATE_CLIENT_TIMEOUT", default_value_t = 30, value_parser = clap::value_parser!(u16).range(1..))]
    client_timeout: u16,
    /// Seconds to go on accepting after SIGTERM while reporting unready
    #[arg(long, env = "ROLLRATE_DRAIN", default_value_t = 0)]
    drain: u16,
}

pub fn run(arguments: Arguments) -> Result<()> {
    start_log(arguments.log_format == "json");
    let address = arguments.address.listen;
    let admin_key = setting("ROLLRATE_ADMIN_KEY");
    if admin_key.as_ref().is_some_and(|key| key.len() < 20) {
        tracing::warn!("ROLLRATE_ADMIN_KEY is short enough to guess; use 20 or more random characters");
    }
    if let Err(error) = crate::table::temporary::file() {
        tracing::error!(cause = error.cause, "large requests will fail: {error}");
    }
    let registry = match (setting("DATABASE_URL"), &arguments.models) {
        (None, folder) => Registry::read_only(files::load(folder.as_deref())?, admin_key.as_deref()),
        (Some(url), None) => Registry::with_database(&url)?,
        (Some(_), Some(_)) => {
            return Err(Error::invalid(
                Code::InvalidOption,
                "--models serves files in place of a database; unset DATABASE_URL, or use `rollrate models publish`",
            ));
        }
    };
    let settings = Settings {
        allow_anonymous: arguments.allow_anonymous,
        is_loopback: address.ip().to_canonical().is_loopback(),
        cors_origins: arguments.cors_origin,
        access_log: arguments.access_log,
        score_log: arguments.score_log,
        max_file_bytes: u64::from(arguments.max_file_mib) << 20,
        max_jobs: arguments.max_jobs.into(),
        max_memory_mib: arguments.max_memory_mib,
        max_connections: arguments.max_connections as usize,
        client_timeout: Duration::from_secs(arguments.client_timeout.into()),
        drain: Duration::from_secs(arguments.drain.into()),
    };
    let needs_keys = !settings.is_loopback && !settings.allow_anonymous;
    let books = match &arguments.books {
        Some(path) => BookConfig::read_all(path)?,
        None if registry.is_read_only() && arguments.models.is_none() => vec![BookConfig::sample()?],
        None => vec![],
    };
    let service = Service::new(registry, books.into_iter().map(Book::new).collect(), settings)?;
    let runtime = tokio::runtime::Builder::new_multi_thread().enable_all().build()?;
    let outcome = runtime.block_on(async {
        let registry = &service.registry;
        let stop = interrupted()?;
        if registry.is_read_only() {
            check_exposure(registry, needs_keys)?;
        }
        let cannot_listen = |cause| Error::internal(format!("cannot listen on {address}: {cause}; choose another address with --listen"));
        let listener = tokio::net::TcpListener::bind(address).await.map_err(cannot_listen)?;
        let url = format!("http://{}", listener.local_addr()?);
        let simd = crate::numeric::instruction_set_name();
        tracing::info!(%url, simd, read_only = registry.is_read_only(), "listening");
        for book in service.books.iter().cloned() {
            if book.config.is_sample() {
                // It is small, and so is ready for the first request.
                book.refresh(registry, false).await?;
                continue;
            }
            let service = service.clone();
            tokio::spawn(async move { book.keep_fresh(&service.registry).await });
        }
        tokio::select! {
            served = http::serve(service.clone(), listener, stop) => served,
            failed = follow(registry, admin_key.as_deref(), arguments.seed, needs_keys), if !registry.is_read_only() => failed,
        }
    });
    // A book that is being read is of no more use.
    runtime.shutdown_background();
    outcome
}

/// Waits for the database, then keeps up with it. Returns only to refuse an unsafe setting.
async fn follow(registry: &Registry, admin_key: Option<&str>, seed: bool, needs_keys: bool) -> Result<()> {
    let author = sources::author("bundled");
    let mut last_reported = None;
    while let Err(error) = registry.prepare(admin_key, seed.then_some(&author)).await {
        if last_reported.as_ref() != Some(&error) && error.code != Code::DatabaseUnavailable {
            tracing::error!(cause = error.cause, "not ready: {error}");
        } else if last_reported.as_ref() != Some(&error) {
            tracing::warn!(cause = error.cause.as_ref().unwrap_or(&error.detail), "waiting for the database");
        }
        last_reported = Some(error);
        tokio::time::sleep(Duration::from_millis(500)).await;
    }
    check_exposure(registry, needs_keys)?;
    match registry.catalog()?.models.len() {
        0 => tracing::info!("the registry is empty; `rollrate models seed` loads the bundled models"),
        models => tracing::info!(models, "ready"),
    }
    registry.follow_database().await;
    Ok(())
}

fn check_exposure(registry: &Registry, needs_keys: bool) -> Result<()> {
    if needs_keys && !registry.catalog()?.has_keys() {
        let detail = "this address is not loopback and no key exists; set ROLLRATE_ADMIN_KEY, or pass --allow-anonymous to let anyone score";
        return Err(Error::invalid(Code::InvalidOption, detail));
    }
    Ok(())
}

fn start_log(as_json: bool) {
    // sqlx logs the parts of a URL that it does not know, and one of them may be a secret.
    let filter =
        EnvFilter::new(format!("{},sqlx_postgres::options=off", setting("RUST_LOG").unwrap_or_else(|| "info".into())));
    let log = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    if as_json { log.json().flatten_event(true).init() } else { log.with_ansi(std::io::stderr().is_terminal()).init() }
}

/// For container health checks, so that the image needs no HTTP client.
pub fn check_health(Address { listen }: &Address) -> Result<()> {
    let mut address = *listen;
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
    let status_line = || -> std::io::Result<String> {
        let mut stream = TcpStream::connect_timeout(&address, Duration::from_secs(2))?;
        let mut line = String::new();
        stream.set_read_timeout(Some(Duration::from_secs(2)))?;
        stream.write_all(b"GET /health/ready HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")?;
        BufReader::new(stream).read_line(&mut line).map(|_| line)
    };
    match status_line().unwrap_or_else(|cause| cause.to_string()) {
        line if line.starts_with("HTTP/1.1 200") => Ok(()),
        other => Err(Error::new(
            Class::Unavailable,
            Code::NotReady,
            format!("the service at {address} is not ready: {}", other.trim()),
        )),
    }
}
