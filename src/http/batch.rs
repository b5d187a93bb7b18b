//! `POST /score/batch`.
//!
//! Results are gathered in an unnamed file before the reply starts. So the status is true of the whole batch, the
//! counts fit in headers, and Content-Length exposes a reply that was cut short.

use std::io::{Seek, Write};

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::{HeaderName, HeaderValue, header};
use axum::response::Response;
use flate2::write::GzEncoder;
use serde::Deserialize;
use serde::de::IgnoredAny;
use tempfile::{SpooledData, SpooledTempFile};
use tokio::io::AsyncReadExt;
use utoipa::{IntoParams, ToSchema};

use super::accept::{Accepted, takes_gzip};
use super::auth::Reader;
use super::request::{self, Account, ScenarioChoice};
use super::submission::{Opened, Submission};
use super::{Shared, reply, telemetry};
use crate::audit::log::{BatchLog, Heading};
use crate::error::{Error, Result};
use crate::json::Json;
use crate::model::Identity;
use crate::score::batch::{Watch, write_results};
use crate::score::result::Failure;
use crate::score::write::Format;
use crate::score::write::schema::AccountResult;
use crate::score::{Include, Plan, Question};
use crate::table::temporary;
use crate::terms::Scalar;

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

/// What the query string may hold, besides the options of a file.
pub const FIELDS: [&str; 9] =
    ["model", "strict", "as_of", "rows", "horizons", "include", "scenario", "regime", "reference"];

/// The fields mean what they do in `POST /score`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({"model": "quirini-vannucci-regimes", "accounts": [{"id": "A-1", "state": "current"}, {"id": "A-2", "state": "one_month"}]})))]
pub struct BatchRequest<'a> {
    model: String,
    horizons: Option<Vec<f64>>,
    include: Option<Vec<Include>>,
    /// The calendar month now, for accounts that give none.
    as_of: Option<String>,
    /// Fail each account that has a grave warning, and the request if the file itself is in doubt.
    strict: Option<bool>,
    /// For CSV that goes to a program: put no apostrophe before an id such as `+447700900123`.
    verbatim: Option<bool>,
    /// Add the model's name, version and digest, and the month, to each row.
    stamp: Option<bool>,
    /// Columns or fields of the input to repeat in each result.
    carry: Option<Vec<String>>,
    #[serde(rename = "accounts")]
    #[schema(value_type = Vec<Account>)]
    _accounts: Vec<IgnoredAny>,
    #[serde(borrow)]
    #[schema(value_type = Option<ScenarioChoice>)]
    scenario: Option<Json<'a>>,
    #[schema(value_type = Option<BTreeMap<String, f64>>)]
    regime: Option<Json<'a>>,
    #[schema(value_type = Option<BTreeMap<String, Scalar>>)]
    reference: Option<Json<'a>>,
}

/// With a CSV or NDJSON body.
#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
#[expect(dead_code)]
pub struct FileQuery {
    /// With a CSV or NDJSON body, this and the other fields of the JSON request go in the query string.
    model: Option<String>,
    /// The calendar month now. Of a file of statements, the month to score; the default is its last.
    as_of: Option<String>,
    /// `accounts` or `statements`. The default is accounts, unless the file cannot be that and looks like statements.
    rows: Option<String>,
    /// Comma-separated, like `6,12`.
    horizons: Option<String>,
    /// Comma-separated, like `matrix,reasons`.
    include: Option<String>,
    /// A JSON object.
    reference: Option<String>,
    /// A stored scenario's name, or a JSON object.
    scenario: Option<String>,
    /// A JSON object.
    regime: Option<String>,
    strict: Option<bool>,
    /// For a batch.
    verbatim: Option<bool>,
    /// For a batch.
    stamp: Option<bool>,
    /// For a batch. Comma-separated.
    carry: Option<String>,
    /// Of a workbook.
    sheet: Option<String>,
    /// The decimal mark, where the file does not show it: `point` or `comma`.
    decimal: Option<String>,
    /// The order within dates, where the file does not show it: `dmy`, `mdy` or `ymd`.
    dates: Option<String>,
    /// Whether `2025-11-30T23:00:00Z` is midnight on 1 December (`local`) or is taken as written (`utc`).
    times: Option<String>,
    /// Whether `45%` is 0.45 (`fraction`) or 45 (`points`).
    percent: Option<String>,
    /// A code page, like `windows-1252`.
    encoding: Option<String>,
    /// `comma`, `semicolon`, `tab` or `pipe`.
    delimiter: Option<String>,
}

#[derive(ToSchema)]
#[expect(dead_code)]
struct BatchResponse<'a> {
    model: Identity,
    /// In the order of the accounts.
    results: Vec<BatchResult<'a>>,
    scored: u64,
    failed: u64,
}

#[derive(ToSchema, serde::Serialize)]
#[serde(untagged)]
#[expect(dead_code)]
enum BatchResult<'a> {
    Scored(AccountResult<'a>),
    Failed(Failure<'a>),
}

/// Score many accounts
///
/// `Content-Type` and `Accept` choose among JSON, CSV, NDJSON, Parquet and Arrow streams, and gzip works both ways.
/// The body may also be an .xlsx workbook. A bad account gets an
/// error in its place, and the rest get exactly the numbers that they would get alone.
#[utoipa::path(post, path = "/score/batch", tag = "scoring",
    params(FileQuery),
    request_body(content((BatchRequest = "application/json"), (String = "text/csv"), (String = "application/x-ndjson"),
        (String = "application/vnd.apache.parquet"), (String = "application/vnd.apache.arrow.stream"))),
    responses((status = 200, description = "A result or an error for each account",
        content((BatchResponse = "application/json"), (String = "text/csv"), (String = "application/x-ndjson"),
        (String = "application/vnd.apache.parquet"), (String = "application/vnd.apache.arrow.stream")),
        headers(
            ("Rollrate-Model" = String, description = "The model's name, version and digest"),
            ("Rollrate-Scenario" = String, description = "The same, for a stored scenario"),
            ("Rollrate-Scored" = u64, description = "Accounts scored"),
            ("Rollrate-Failed" = u64, description = "Accounts with an error"),
            ("Rollrate-Warning" = String, description = "A warning with its count of accounts; up to eight, the grave ones first"),
            ("Rollrate-Notice" = String, description = "What had to be assumed about the file")))))]
pub async fn score_batch(State(service): Shared, Reader(catalog, key): Reader, request: Request) -> Result<Response> {
    let submission =
        Submission::receive(&service, request, &[&FIELDS[..], &["verbatim", "stamp", "carry"]].concat()).await?;
    let accepted = Accepted::new(&submission.headers)?;
    let gzip = takes_gzip(&submission.headers);
    let request: BatchRequest = submission.question()?;
    let question = Question {
        horizons: request.horizons.as_deref(),
        include: request.include.as_deref().unwrap_or_default(),
        regime: request.regime.as_ref(),
        reference: request.reference.as_ref(),
        as_of: request::read_as_of(request.as_of.as_deref())?,
        is_strict: request.strict == Some(true),
        is_stamped: request.stamp == Some(true),
        carry: request.carry.as_deref().unwrap_or_default(),
        is_verbatim: request.verbatim == Some(true),
        ..Question::default()
    };
    let plan = request::plan(&service, &catalog, &request.model, request.scenario.as_ref(), question).await?;
    drop(request);
    let request_id = telemetry::logged_id(&submission.headers);
    let heading = Heading {
        request_id: &request_id,
        key: key.as_deref(),
        route: "/score/batch",
        model: (&plan.version).into(),
        scenario: plan.scenario.as_ref(),
    };
    let log = service
        .score_log
        .clone()
        .map(|log| submission.question_alone().map(|question| BatchLog::new(log, &heading, &question, &plan)))
        .transpose()?;
    let serving = service.clone();
    let most_bytes = 8 * service.settings.max_file_bytes.max(super::body::JSON_BATCH_BYTES);
    let work = move |plan: &Plan, mut opened: Opened, watch: Watch| {
        opened.accounts.witness = log.map(|log| Box::new(log) as _);
        let format = accepted.choose(opened.format)?;
        let mut results = Results { file: SpooledTempFile::new(1 << 20), length: 0, most_bytes };
        let tally = if gzip {
            let mut encoder = GzEncoder::new(&mut results, flate2::Compression::fast());
            write_results(plan, opened.accounts, format, watch, &mut encoder)
                .and_then(|tally| Ok(encoder.finish().map(|_| tally)?))?
        } else {
            write_results(plan, opened.accounts, format, watch, &mut results)?
        };
        serving.telemetry.count_accounts(tally.scored, tally.failed);
        let mut response = results.into_response(format)?;
        let values = [
            vec![Identity::from(&plan.version).to_string()],
            plan.scenario.iter().map(Identity::to_string).collect(),
            vec![tally.scored.to_string()],
            vec![tally.failed.to_string()],
            opened.notices.take(),
            tally.warnings.listed(plan.model()).iter().take(MOST_WARNING_HEADERS).map(ToString::to_string).collect(),
        ];
        for (name, value) in
            HEADERS.iter().zip(&values).flat_map(|(name, values)| values.iter().map(move |value| (name, value)))
        {
            response.headers_mut().append(name, HeaderValue::from_str(&in_ascii(value)).map_err(Error::internal)?);
        }
        response.headers_mut().extend(gzip.then_some((header::CONTENT_ENCODING, HeaderValue::from_static("gzip"))));
        Ok(serving.served(response, &plan.version, &key))
    };
    submission.run(&service, plan, None, Plan::estimated_seconds, work).await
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
