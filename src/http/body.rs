//! Request bodies, within limits of size and time.

use std::io::{Read, Seek, Write};
use std::time::{Duration, Instant};

use axum::body::Body;
use axum::extract::Request;
use axum::http::{HeaderMap, header};
use bytes::Bytes;
use futures_util::FutureExt;
use http_body_util::BodyExt;

use super::Service;
use super::workload::Task;
use crate::error::{Class, Code, Error, Result};
use crate::parallel::blocking;
use crate::table::{gunzipped, temporary};

pub const SINGLE_BYTES: u64 = 1 << 20;
pub const DOCUMENT_BYTES: u64 = 8 << 20;
pub const JSON_BATCH_BYTES: u64 = 32 << 20;
/// A body up to this size is held in memory, and does not count as a job.
const SMALL_BYTES: usize = 256 << 10;
/// What parsing takes at worst, for a list of empty objects.
const MEMORY_A_JSON_BYTE: u64 = 16;
const SLOWEST_BYTES_A_SECOND: f64 = 16_000.0;

pub fn too_large(limit: u64) -> Error {
    let cure =
        if limit == JSON_BATCH_BYTES { "send CSV or NDJSON, which may be far larger" } else { "send less at a time" };
    Error::too_large(format!("this body may hold at most {} MiB, before and after decompression; {cure}", limit >> 20))
}

struct Chunks {
    body: Body,
    limit: u64,
    received: u64,
    started: Instant,
    patience: Duration,
}

impl Chunks {
    fn new(service: &Service, headers: &HeaderMap, body: Body, limit: u64) -> Result<Self> {
        if headers.get(header::CONTENT_ENCODING).is_some_and(|name| {
            !["gzip", "x-gzip", "identity"].iter().any(|known| name.as_bytes().eq_ignore_ascii_case(known.as_bytes()))
        }) {
            return Err(Error::new(
                Class::Unsupported,
                Code::UnsupportedEncoding,
                "this Content-Encoding is not offered; use gzip, or none",
            ));
        }
        if hyper::body::Body::size_hint(&body).lower() > limit {
            return Err(too_large(limit));
        }
        Ok(Self { body, limit, received: 0, started: Instant::now(), patience: service.settings.client_timeout })
    }

    async fn next(&mut self) -> Result<Option<Bytes>> {
        while !hyper::body::Body::is_end_stream(&self.body) {
            // A timer costs more than a small body does, so one is set only when there is a wait.
            let frame = match self.body.frame().now_or_never() {
                Some(frame) => frame,
                None => {
                    let earned = self.patience + Duration::from_secs_f64(self.received as f64 / SLOWEST_BYTES_A_SECOND);
                    let wait = earned.saturating_sub(self.started.elapsed()).min(self.patience);
                    let too_slow = |_| {
                        Error::new(
                            Class::TooSlow,
                            Code::TooSlow,
                            "the body stalled or came too slowly; send it again, at 16 kB a second or more",
                        )
                    };
                    Box::pin(tokio::time::timeout(wait, self.body.frame())).await.map_err(too_slow)?
                }
            };
            let Some(frame) = frame else { break };
            if let Ok(bytes) = frame
                .map_err(|_| Error::malformed(Code::IncompleteBody, "the body was cut short; send it again"))?
                .into_data()
            {
                self.received += bytes.len() as u64;
                return if self.received > self.limit { Err(too_large(self.limit)) } else { Ok(Some(bytes)) };
            }
        }
        Ok(None)
    }
}

/// A whole body, as it was sent. Reading all of it before replying means that a client which does not read while it
/// sends cannot deadlock.
pub struct Upload {
    pub sent_bytes: u64,
    pub limit: u64,
    content: Content,
    /// Taken as soon as the body proves large.
    pub job: Option<Task>,
}

enum Content {
    Memory(Bytes),
    /// Unnamed, so it vanishes with the request or the process.
    Spooled(std::fs::File),
}

impl Upload {
    pub async fn receive(service: &Service, headers: &HeaderMap, body: Body, limit: u64) -> Result<Self> {
        let mut chunks = Chunks::new(service, headers, body, limit)?;
        let mut held = Vec::new();
        let mut first = chunks.next().await?.unwrap_or_default();
        while held.len() + first.len() <= SMALL_BYTES {
            let Some(next) = chunks.next().await? else {
                let bytes = if held.is_empty() { first } else { [&held[..], &first].concat().into() };
                return Ok(Self { sent_bytes: chunks.received, limit, content: Content::Memory(bytes), job: None });
            };
            held.extend_from_slice(&std::mem::replace(&mut first, next));
        }
        held.extend_from_slice(&first);
        Box::pin(Self::spool(Task::admit(service)?, held, chunks)).await
    }

    async fn spool(job: Task, mut held: Vec<u8>, mut chunks: Chunks) -> Result<Self> {
        let mut file = temporary::file()?;
        while !held.is_empty() {
            let write = move || file.write_all(&held).map(|()| file).map_err(temporary::failure);
            (file, held) = (blocking(write).await??, Vec::new());
            while held.len() < SMALL_BYTES
                && let Some(next) = chunks.next().await?
            {
                held.extend_from_slice(&next);
            }
        }
        Ok(Self { sent_bytes: chunks.received, limit: chunks.limit, content: Content::Spooled(file), job: Some(job) })
    }

    /// The body, if it is small and not compressed.
    pub fn small(&self) -> Option<&Bytes> {
        match &self.content {
            Content::Memory(bytes) if !bytes.starts_with(&[0x1f, 0x8b]) => Some(bytes),
            _ => None,
        }
    }

    /// Decompressed, from the start. Blocks.
    pub fn reader(&self) -> Result<Box<dyn Read + Send>> {
        gunzipped(match &self.content {
            Content::Memory(bytes) => Box::new(std::io::Cursor::new(bytes.clone())),
            Content::Spooled(file) => {
                let mut file = file.try_clone()?;
                file.rewind()?;
                Box::new(file)
            }
        })
    }

    /// Decompresses once to check the size, and returns (bytes, line ends). Blocks.
    pub fn measure(&self, mut keep_going: impl FnMut(u64) -> Result<()>) -> Result<(u64, u64)> {
        let mut reader = self.reader()?;
        let mut buffer = vec![0; 64 << 10];
        let mut bytes = 0;
        let mut feeds = 0;
        let mut returns = 0;
        loop {
            let count = reader.read(&mut buffer)?;
            bytes += count as u64;
            feeds += memchr::memchr_iter(b'\n', &buffer[..count]).count() as u64;
            returns += memchr::memchr_iter(b'\r', &buffer[..count]).count() as u64;
            keep_going(bytes)?;
            match count {
                _ if bytes > self.limit => return Err(too_large(self.limit)),
                0 => return Ok((bytes, feeds.max(returns))),
                _ => {}
            }
        }
    }

    /// The decompressed body in memory.
    pub async fn into_bytes(mut self, service: &Service) -> Result<(Bytes, Option<Task>)> {
        if let Some(bytes) = self.small() {
            return Ok((bytes.clone(), None));
        }
        let job = self.job.take().map_or_else(|| Task::admit(service), Ok)?;
        let measure = move || self.measure(|_| Ok(())).map(|(bytes, _)| (self, bytes));
        let (upload, length) = blocking(measure).await??;
        let job = job.reserve(service, MEMORY_A_JSON_BYTE * length).await?;
        let read = move || {
            let mut bytes = Vec::with_capacity(length as usize);
            upload.reader()?.read_to_end(&mut bytes)?;
            Ok((bytes.into(), Some(job)))
        };
        blocking(read).await?
    }
}

/// A JSON body. Its declared type is not looked at, so that `curl -d` works.
pub async fn bytes(service: &Service, request: Request, limit: u64) -> Result<(Bytes, Option<Task>)> {
    let (parts, body) = request.into_parts();
    let upload = Upload::receive(service, &parts.headers, body, limit).await?;
    match upload.small() {
        Some(bytes) => Ok((bytes.clone(), None)),
        None => Box::pin(upload.into_bytes(service)).await,
    }
}
