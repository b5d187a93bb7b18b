//! A body that is a file, with its question in the query string.

use std::io::Seek;

use axum::body::Body;
use axum::http::request::Parts;
use axum::http::{HeaderMap, header};
use serde_json::{Map, Value};

use super::Service;
use super::body::Upload;
use super::query::Fields;
use super::workload::{Allowance, Task};
use crate::error::{Class, Code, Error, Result};
use crate::parallel::Watch;
use crate::score::write::Format;
use crate::table::{self, Container, Content, Expected, Notices, Opened, Options, temporary};

const MOST_ROWS: u64 = 50_000_000;
/// Decompressing and splitting a byte, in seconds.
const READING_SECONDS: f64 = 10e-9;

pub struct FileBody {
    pub upload: Upload,
    pub options: Options,
    pub allowance: Allowance,
    is_ndjson: bool,
    is_form: bool,
}

/// The declared type in lower case, and its parameters.
fn declared_type(headers: &HeaderMap) -> (String, String) {
    let declared = headers
        .get(header::CONTENT_TYPE)
        .and_then(|value| value.to_str().ok())
        .unwrap_or_default()
        .to_ascii_lowercase();
    let (media, parameters) = declared.split_once(';').unwrap_or((&declared, ""));
    (media.trim().to_owned(), parameters.to_owned())
}

/// Whether a request's body is a file, and not JSON that carries its own question.
pub fn is_file(parts: &Parts) -> Result<bool> {
    let has_query = parts.uri.query().is_some_and(|query| !query.is_empty());
    match declared_type(&parts.headers).0.as_str() {
        "text/csv" | "application/csv" | "text/tab-separated-values" | "application/vnd.ms-excel" => Ok(true),
        "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet" => Ok(true),
        media if matches!(Format::from_media_type(media), Some(Format::Ndjson | Format::Parquet | Format::Arrow)) => {
            Ok(true)
        }
        "application/json" if has_query => Err(Error::invalid(
            Code::InvalidOption,
            "a JSON body carries its own `model` and `horizons`; drop the query string, or send text/csv or application/x-ndjson",
        )),
        ""
        | "application/json"
        | "text/plain"
        | "application/x-www-form-urlencoded"
        | "application/octet-stream"
        | "application/gzip" => Ok(has_query),
        _ => {
            let detail = "send the body itself as application/json, text/csv, application/x-ndjson or application/octet-stream; with curl, use --data-binary @FILE";
            Err(Error::new(Class::Unsupported, Code::UnsupportedFormat, detail))
        }
    }
}

impl FileBody {
    /// With what the query string asks, of `fields`.
    pub async fn receive(
        service: &Service,
        parts: &Parts,
        body: Body,
        fields: &Fields,
    ) -> Result<(Self, Map<String, Value>)> {
        let upload = Upload::receive(service, &parts.headers, body, service.settings.max_file_bytes).await?;
        let (question, mut options) = fields.read(parts.uri.query().unwrap_or_default())?;
        let (media, parameters) = declared_type(&parts.headers);
        if media.starts_with("multipart/") {
            let detail = "send the file itself as the body; with curl, use --data-binary @FILE";
            return Err(Error::new(Class::Unsupported, Code::UnsupportedFormat, detail));
        }
        // Many clients claim UTF-8 whatever they send, and it is what is tried first in any case.
        let charset = parameters
            .split(';')
            .find_map(|parameter| parameter.trim().strip_prefix("charset="))
            .map(|name| name.trim_matches('"'));
        if let Some(charset) = charset.filter(|name| options.encoding.is_none() && *name != "utf-8") {
            options.set("encoding", charset)?;
        }
        let allowance = Allowance::for_body(upload.sent_bytes);
        let is_ndjson = Format::from_media_type(&media) == Some(Format::Ndjson);
        Ok((Self { upload, options, allowance, is_ndjson, is_form: media.ends_with("urlencoded") }, question))
    }

    /// A place among the jobs, with room for so many bytes.
    pub async fn job(&mut self, service: &Service, memory_bytes: u64) -> Result<Task> {
        self.upload.job.take().map_or_else(|| Task::admit(service), Ok)?.reserve(service, memory_bytes).await
    }

    /// Refuses too much work before any is done. `seconds` estimates it for a number of rows.
    pub fn check_size(&self, watch: Watch, seconds: impl Fn(u64) -> f64) -> Result<()> {
        let (bytes, lines) =
            self.upload.measure(|bytes| watch().and_then(|()| self.allowance.check(bytes as f64 * READING_SECONDS)))?;
        if Container::of(&table::peek(self.upload.reader()?)?.0)?.is_some() {
            // Its rows are not known yet, so only the job's deadline bounds the work.
            return Ok(());
        }
        if lines > MOST_ROWS {
            return Err(Error::too_large(format!("a request holds at most {MOST_ROWS} rows; split the file")));
        }
        self.allowance.check(seconds(lines + 1) + bytes as f64 * READING_SECONDS)?;
        if lines == 0 && self.is_form {
            return Err(Error::malformed(
                Code::MalformedRow,
                "the body has no line ends, which `curl -d` removes; use --data-binary @FILE",
            ));
        }
        Ok(())
    }

    /// From its start, with the format that answers it.
    pub fn open(&self, expected: Expected) -> Result<(Opened, Format)> {
        let notices = Notices::default();
        let (magic, mut reader) = table::peek(self.upload.reader()?)?;
        let container = Container::of(&magic)?;
        let content = match container {
            Some(container) => {
                // The copy is decompressed, and has a position of its own for the thread that decodes it.
                let mut copy = temporary::file()?;
                std::io::copy(&mut reader, &mut copy).and_then(|_| copy.rewind()).map_err(temporary::failure)?;
                Content::Table(container.open(copy, &self.options, expected, self.upload.limit)?)
            }
            None if self.is_ndjson => table::from_lines(reader, &self.options, &notices),
            None => table::from_text(reader, &self.options, expected, &notices)?,
        };
        let format = match (container, &content) {
            (Some(Container::Parquet), _) => Format::Parquet,
            (Some(Container::ArrowStream | Container::ArrowFile), _) => Format::Arrow,
            (_, Content::Lines(_)) => Format::Ndjson,
            _ => Format::Csv,
        };
        Ok((Opened { content, notices, size: None, bytes_read: Default::default() }, format))
    }
}
