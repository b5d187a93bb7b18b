//! A long answer, gathered in an unnamed file before the reply starts.
//!
//! So the status is true of the whole answer, the counts fit in headers, and Content-Length exposes a reply that was cut
//! short.

use std::io::{BufWriter, Seek, Write};

use axum::body::Body;
use axum::http::{HeaderName, HeaderValue, header};
use axum::response::Response;
use flate2::write::GzEncoder;
use tempfile::{SpooledData, SpooledTempFile};
use tokio::io::AsyncReadExt;

use super::body::JSON_BATCH_BYTES;
use super::{Service, reply};
use crate::error::{Error, Result};
use crate::model::Identity;
use crate::score::Plan;
use crate::score::warning_counts::CountedWarning;
use crate::score::write::Format;
use crate::table::temporary;

pub const MONTH: HeaderName = HeaderName::from_static("rollrate-month");
pub const HEADERS: [HeaderName; 6] = [
    HeaderName::from_static("rollrate-model"),
    HeaderName::from_static("rollrate-scenario"),
    HeaderName::from_static("rollrate-scored"),
    HeaderName::from_static("rollrate-failed"),
    HeaderName::from_static("rollrate-notice"),
    HeaderName::from_static("rollrate-warning"),
];

/// Proxies refuse a reply whose headers are long. The grave ones come first.
const MOST_WARNING_HEADERS: usize = 8;

/// The reply that `write` fills, and what that returns.
pub fn gather<T>(
    service: &Service,
    format: Format,
    gzip: bool,
    write: impl FnOnce(&mut dyn Write) -> Result<T>,
) -> Result<(Response, T)> {
    let most_bytes = 8 * service.settings.max_file_bytes.max(JSON_BATCH_BYTES);
    let mut results = Results { file: SpooledTempFile::new(1 << 20), length: 0, most_bytes };
    let buffered = |out: &mut dyn Write| {
        let mut out = BufWriter::with_capacity(64 << 10, out);
        write(&mut out).and_then(|outcome| Ok(out.flush().map(|()| outcome)?))
    };
    let outcome = if gzip {
        let mut encoder = GzEncoder::new(&mut results, flate2::Compression::fast());
        buffered(&mut encoder).and_then(|outcome| Ok(encoder.finish().map(|_| outcome)?))?
    } else {
        buffered(&mut results)?
    };
    let mut response = results.into_response(format)?;
    response.headers_mut().extend(gzip.then_some((header::CONTENT_ENCODING, HeaderValue::from_static("gzip"))));
    Ok((response, outcome))
}

/// Adds [`HEADERS`]. `counts` are of the accounts scored, and of those that failed.
pub fn describe(
    response: &mut Response,
    plan: &Plan,
    counts: [u64; 2],
    notices: &[String],
    warnings: &[CountedWarning],
) -> Result<()> {
    let values = [
        vec![Identity::from(&plan.version).to_string()],
        plan.scenario.iter().map(Identity::to_string).collect(),
        vec![counts[0].to_string()],
        vec![counts[1].to_string()],
        notices.to_vec(),
        warnings.iter().take(MOST_WARNING_HEADERS).map(ToString::to_string).collect(),
    ];
    for (name, value) in
        HEADERS.iter().zip(&values).flat_map(|(name, values)| values.iter().map(move |value| (name, value)))
    {
        response.headers_mut().append(name, HeaderValue::from_str(&in_ascii(value)).map_err(Error::internal)?);
    }
    Ok(())
}

/// A notice may quote a user's text, and a header holds only printable ASCII.
fn in_ascii(text: &str) -> String {
    text.chars()
        .map(|c| if c == ' ' || c.is_ascii_graphic() { c.to_string() } else { c.escape_default().to_string() })
        .collect()
}

struct Results {
    file: SpooledTempFile,
    length: u64,
    most_bytes: u64,
}

impl Write for Results {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        if self.length + bytes.len() as u64 > self.most_bytes {
            let detail = format!(
                "the results would pass {} MiB; ask for CSV or gzip, or send fewer accounts at a time",
                self.most_bytes >> 20
            );
            return Err(std::io::Error::other(Error::too_large(detail)));
        }
        self.file
            .write(bytes)
            .map_err(|cause| std::io::Error::other(temporary::failure(cause)))
            .inspect(|written| self.length += *written as u64)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.file.flush()
    }
}

impl Results {
    fn into_response(mut self, format: Format) -> Result<Response> {
        self.file.rewind()?;
        let body = match self.file.into_inner() {
            SpooledData::InMemory(bytes) => Body::from(bytes.into_inner()),
            SpooledData::OnDisk(file) => Body::from_stream(futures_util::stream::try_unfold(
                tokio::fs::File::from_std(file),
                async |mut file| {
                    let mut chunk = Vec::with_capacity(256 << 10);
                    std::io::Result::Ok((file.read_buf(&mut chunk).await? > 0).then_some((chunk, file)))
                },
            )),
        };
        let mut response = reply::typed(format.media_type(), body);
        response.headers_mut().insert(header::CONTENT_LENGTH, self.length.into());
        Ok(response)
    }
}
