//! A body of many accounts: JSON that carries its own question, or a file with the question in the query string.

use std::collections::BTreeMap;
use std::io::Seek;

use axum::extract::Request;
use axum::http::{HeaderMap, header};
use bytes::Bytes;
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use super::Service;
use super::body::{JSON_BATCH_BYTES, Upload};
use super::jobs::{Allowance, Job, LIGHT_SECONDS};
use super::request::{FileQuestion, query_as_json};
use crate::error::{Class, Code, Error, Result};
use crate::json;
use crate::score::Plan;
use crate::score::batch::Watch;
use crate::score::read::Accounts;
use crate::score::read::expected_headers;
use crate::score::read::{AccountFile, RowKind};
use crate::score::write::Format;
use crate::table::{self, Container, Content, Notices, Options, temporary};

const MOST_ROWS: u64 = 50_000_000;
/// What streaming a file holds at most, with its sort by account.
const FILE_MEMORY_BYTES: u64 = 200 << 20;
/// Decompressing and splitting a byte, in seconds.
const READING_SECONDS: f64 = 10e-9;

pub struct Submission {
    /// The request as JSON. For a file its `accounts` is empty.
    question: Bytes,
    file: Option<File>,
    pub headers: HeaderMap,
    pub allowance: Allowance,
    job: Option<Job>,
}

struct File {
    upload: Upload,
    options: Options,
    rows: Option<RowKind>,
    is_ndjson: bool,
    is_form: bool,
}

/// The accounts of a submission, and what reading them showed.
pub struct Opened {
    pub accounts: Accounts,
    pub format: Format,
    pub notices: Notices,
}

impl Submission {
    /// `fields` are those that the query string may hold.
    pub async fn receive(service: &Service, request: Request, fields: &[&str]) -> Result<Self> {
        let (parts, body) = request.into_parts();
        let declared = parts
            .headers
            .get(header::CONTENT_TYPE)
            .and_then(|value| value.to_str().ok())
            .unwrap_or_default()
            .to_ascii_lowercase();
        let media = declared.split(';').next().unwrap_or_default().trim();
        let query = parts.uri.query().unwrap_or_default();
        let is_file = match media {
            "text/csv" | "application/csv" | "text/tab-separated-values" | "application/vnd.ms-excel" => true,
            "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet" => true,
            _ if matches!(Format::from_media_type(media), Some(Format::Ndjson | Format::Parquet | Format::Arrow)) => {
                true
            }
            "application/json" if !query.is_empty() => {
                return Err(Error::invalid(
                    Code::InvalidOption,
                    "a JSON body carries its own `model` and `horizons`; drop the query string, or send text/csv or application/x-ndjson",
                ));
            }
            ""
            | "application/json"
            | "text/plain"
            | "application/x-www-form-urlencoded"
            | "application/octet-stream"
            | "application/gzip" => !query.is_empty(),
            _ => {
                let detail = "send the body itself as application/json, text/csv, application/x-ndjson or application/octet-stream; with curl, use --data-binary @FILE";
                return Err(Error::new(Class::Unsupported, Code::UnsupportedFormat, detail));
            }
        };
        if !is_file {
            let upload = Upload::receive(service, &parts.headers, body, JSON_BATCH_BYTES).await?;
            let allowance = Allowance::for_body(upload.sent_bytes);
            let (question, job) = upload.into_bytes(service).await?;
            return Ok(Self { question, file: None, headers: parts.headers, allowance, job });
        }
        let mut upload = Upload::receive(service, &parts.headers, body, service.settings.max_file_bytes).await?;
        let FileQuestion { question, mut options, rows } = query_as_json(query, fields)?;
        // Many clients claim UTF-8 whatever they send, and it is what is tried first in any case.
        let charset = declared
            .split(';')
            .find_map(|parameter| parameter.trim().strip_prefix("charset="))
            .map(|name| name.trim_matches('"'));
        if let Some(charset) = charset.filter(|name| options.encoding.is_none() && *name != "utf-8") {
            options.set("encoding", charset)?;
        }
        let allowance = Allowance::for_body(upload.sent_bytes);
        let job = upload.job.take();
        let is_ndjson = Format::from_media_type(media) == Some(Format::Ndjson);
        let is_form = media.ends_with("urlencoded");
        Ok(Self {
            question: question.into(),
            file: Some(File { upload, options, rows, is_ndjson, is_form }),
            headers: parts.headers,
            allowance,
            job,
        })
    }

    pub fn question<'a, T: serde::Deserialize<'a>>(&'a self) -> Result<T> {
        let parse = || json::from_text(json::text_of(&self.question)?);
        // Parsing megabytes would hold up the other requests of this thread.
        if self.job.is_some() && self.file.is_none() { tokio::task::block_in_place(parse) } else { parse() }
    }

    /// The request without its accounts, for the score log.
    pub fn question_alone(&self) -> Result<Map<String, Value>> {
        let fields: BTreeMap<String, &RawValue> = self.question()?;
        fields
            .into_iter()
            .filter(|(name, _)| name != "accounts")
            .map(|(name, value)| Ok((name, json::from_text(value.get())?)))
            .collect()
    }

    /// Opens the accounts and runs `work` on them, away from the request threads. `seconds` estimates the work for
    /// a number of accounts; too much is refused before any is done.
    pub async fn run<P: std::borrow::Borrow<Plan> + Send + 'static, T: Send + 'static>(
        mut self,
        service: &Service,
        plan: P,
        segment: Option<String>,
        seconds: fn(&P, u64) -> f64,
        work: impl FnOnce(&P, Opened, Watch) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let small =
            self.file.as_ref().map_or(Some(&self.question), |file| file.upload.small()).filter(|_| self.job.is_none());
        // An account takes at least a line or a pair of braces.
        let most_accounts = small.map(|bytes| memchr::memchr3_iter(b'\n', b'\r', b'{', bytes).count() as u64 + 1);
        let is_light = most_accounts.is_some_and(|accounts| seconds(&plan, accounts) < 10.0 * LIGHT_SECONDS)
            && small.is_some_and(|bytes| bytes.len() < 64 << 10);
        let job = match self.job.take() {
            Some(job) => job,
            None if is_light => Job::light(),
            None => Job::admit(service)?,
        };
        job.reserve(service, FILE_MEMORY_BYTES)
            .await?
            .run(self.allowance, move |watch| {
                let opened =
                    self.open(plan.borrow(), segment.as_deref(), watch, |accounts| seconds(&plan, accounts))?;
                work(&plan, opened, watch)
            })
            .await
    }

    fn open(&self, plan: &Plan, segment: Option<&str>, watch: Watch, seconds: impl Fn(u64) -> f64) -> Result<Opened> {
        let Some(file) = &self.file else {
            #[derive(serde::Deserialize)]
            struct List<'a> {
                #[serde(borrow)]
                accounts: Vec<&'a RawValue>,
            }
            let List { accounts } = json::from_text(json::text_of(&self.question)?)?;
            self.allowance.check(seconds(accounts.len() as u64))?;
            let accounts = crate::score::read::json::from_list(&accounts, segment);
            return Ok(Opened { notices: accounts.notices.clone(), accounts, format: Format::Json });
        };
        let notices = Notices::default();
        let (content, format) = file.open(plan, self.allowance, &notices, watch, seconds)?;
        let file = AccountFile { content, rows: file.rows, applications: None };
        Ok(Opened { accounts: Accounts::from_file(plan, file, segment, &notices, watch)?, format, notices })
    }
}

impl File {
    /// With the format that answers it.
    fn open(
        &self,
        plan: &Plan,
        allowance: Allowance,
        notices: &Notices,
        watch: Watch,
        seconds: impl Fn(u64) -> f64,
    ) -> Result<(Content, Format)> {
        let (bytes, lines) =
            self.upload.measure(|bytes| watch().and_then(|()| allowance.check(bytes as f64 * READING_SECONDS)))?;
        let expected = expected_headers(plan.model())?;
        let (magic, mut reader) = table::peek(self.upload.reader()?)?;
        if let Some(container) = Container::of(&magic)? {
            // Its rows are not known yet, so only the job's deadline bounds the work.
            let mut copy = temporary::file()?;
            std::io::copy(&mut reader, &mut copy).and_then(|_| copy.rewind()).map_err(temporary::failure)?;
            let format = match container {
                Container::Workbook => Format::Csv,
                Container::Parquet => Format::Parquet,
                Container::ArrowStream => Format::Arrow,
            };
            return Ok((Content::Table(container.open(copy, &self.options, &expected, self.upload.limit)?), format));
        }
        if lines > MOST_ROWS {
            return Err(Error::too_large(format!("a request holds at most {MOST_ROWS} rows; split the file")));
        }
        allowance.check(seconds(lines + 1) + bytes as f64 * READING_SECONDS)?;
        if lines == 0 && self.is_form {
            return Err(Error::malformed(
                Code::MalformedRow,
                "the body has no line ends, which `curl -d` removes; use --data-binary @FILE",
            ));
        }
        let content = if self.is_ndjson {
            table::from_lines(reader, &self.options, notices)
        } else {
            table::from_text(reader, &self.options, &expected, notices)?
        };
        let format = if matches!(content, Content::Lines(_)) { Format::Ndjson } else { Format::Csv };
        Ok((content, format))
    }
}
