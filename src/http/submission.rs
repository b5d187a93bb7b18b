//! A body of many accounts: JSON that carries its own question, or a file with the question in the query string.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::Request;
use axum::http::HeaderMap;
use bytes::Bytes;
use serde::Serialize;
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use super::auth::KeyName;
use super::body::{JSON_BATCH_BYTES, Upload};
use super::file_body::{FileBody, is_file};
use super::query::Fields;
use super::workload::{Allowance, LIGHT_SECONDS, Task};
use super::{Service, telemetry};
use crate::audit::log::{BatchLog, Heading, ScoreLog};
use crate::error::{Code, Error, Place, Result};
use crate::json;
use crate::parallel::Watch;
use crate::score::Plan;
use crate::score::read::{Accounts, RowKind, expected_headers};
use crate::score::result::write_json;
use crate::score::write::Format;

/// What streaming a file holds at most, with its sort by account.
pub const FILE_MEMORY_BYTES: u64 = 256 << 20;

pub struct Submission {
    /// The request as JSON. For a file its `accounts` is empty.
    question: Bytes,
    file: Option<FileBody>,
    rows: Option<RowKind>,
    pub headers: HeaderMap,
    pub allowance: Allowance,
    /// What the job waits to have room for.
    pub memory_bytes: u64,
    job: Option<Task>,
}

/// What a request says of its accounts.
pub struct StatedAccounts {
    /// How many its JSON holds. A file's are counted when it is opened.
    pub count: usize,
    pub segment: Option<String>,
}

/// The accounts of a submission, and the format that answers them.
pub struct Opened {
    pub accounts: Accounts,
    pub format: Format,
}

/// A request's place in the score log.
pub struct LogEntry {
    log: Arc<ScoreLog>,
    request_id: String,
    key: KeyName,
    route: String,
    /// The request without its accounts.
    question: Map<String, Value>,
}

impl LogEntry {
    fn heading<'a>(&'a self, plan: &'a Plan) -> Heading<'a> {
        Heading {
            request_id: &self.request_id,
            key: self.key.as_deref(),
            route: &self.route,
            model: (&plan.version).into(),
            scenario: plan.scenario.as_ref(),
        }
    }

    /// A book's scenario and series may move on, so they are logged whole.
    pub fn under(mut self, setting: &super::books::Setting) -> Self {
        if setting.edition.is_some() {
            self.question.insert("scenario".into(), setting.scenario.to_value());
        }
        self
    }

    /// A line for each account.
    pub fn for_batch(&self, plan: &Plan) -> BatchLog {
        BatchLog::new(self.log.clone(), &self.heading(plan), &self.question, plan)
    }

    /// One line for the whole answer.
    pub fn record(&self, plan: &Plan, result: &impl Serialize) -> Result<()> {
        let [mut question, mut answer] = [vec![], vec![]];
        write_json(&mut question, &self.question);
        write_json(&mut answer, result);
        self.log.record(&self.heading(plan), &question, &answer)
    }
}

impl Submission {
    /// `fields` are those of the JSON request.
    pub async fn receive(service: &Service, request: Request, fields: &Fields) -> Result<Self> {
        let (parts, body) = request.into_parts();
        let memory_bytes = FILE_MEMORY_BYTES;
        if !is_file(&parts)? {
            let upload = Upload::receive(service, &parts.headers, body, JSON_BATCH_BYTES).await?;
            let allowance = Allowance::for_body(upload.sent_bytes);
            let (question, job) = upload.into_bytes(service).await?;
            return Ok(Self { question, file: None, rows: None, headers: parts.headers, allowance, memory_bytes, job });
        }
        let fields = fields.clone().without("accounts").without("book").and(Fields::texts(&["rows"]));
        let (mut file, mut question) = FileBody::receive(service, &parts, body, &fields).await?;
        if !question.contains_key("model") {
            return Err(Error::invalid(
                Code::InvalidOption,
                "a CSV or NDJSON body needs its model in the query string, like ?model=regis-artes&horizons=6,12",
            ));
        }
        question.insert("accounts".into(), Value::Array(vec![]));
        let rows = question.shift_remove("rows").as_ref().map(json::from_value).transpose().at("rows")?;
        let job = file.upload.job.take();
        Ok(Self {
            question: Value::from(question).to_string().into(),
            rows,
            headers: parts.headers,
            allowance: file.allowance,
            file: Some(file),
            memory_bytes,
            job,
        })
    }

    pub fn question<'a, T: serde::Deserialize<'a>>(&'a self) -> Result<T> {
        let parse = || json::from_text(json::text_of(&self.question)?);
        // Parsing megabytes would hold up the other requests of this thread.
        if self.job.is_some() && self.file.is_none() { tokio::task::block_in_place(parse) } else { parse() }
    }

    /// None if the service keeps no log.
    pub fn log_entry(&self, service: &Service, key: &KeyName, route: &str) -> Result<Option<LogEntry>> {
        let Some(log) = service.score_log.clone() else { return Ok(None) };
        let fields: BTreeMap<String, &RawValue> = self.question()?;
        let asked = fields.into_iter().filter(|(name, _)| name != "accounts");
        let question = asked.map(|(name, value)| Ok((name, json::from_text(value.get())?))).collect::<Result<_>>()?;
        Ok(Some(LogEntry {
            log,
            request_id: telemetry::logged_id(&self.headers),
            key: key.clone(),
            route: route.into(),
            question,
        }))
    }

    pub fn sent_bytes(&self) -> u64 {
        self.file.as_ref().map_or(self.question.len() as u64, |file| file.upload.sent_bytes)
    }

    /// Opens the accounts and runs `work` on them, away from the request threads. `seconds` estimates the work for
    /// a number of accounts; too much is refused before any is done.
    pub async fn run<P: Send + 'static, T: Send + 'static>(
        mut self,
        service: &Service,
        asked: P,
        plan: fn(&P) -> &Plan,
        stated: StatedAccounts,
        seconds: fn(&P, u64) -> f64,
        work: impl FnOnce(&P, Opened, Watch) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.allowance.check(seconds(&asked, stated.count as u64))?;
        let small =
            self.file.as_ref().map_or(Some(&self.question), |file| file.upload.small()).filter(|_| self.job.is_none());
        // An account takes at least a line or a pair of braces.
        let most_accounts = small.map(|bytes| memchr::memchr3_iter(b'\n', b'\r', b'{', bytes).count() as u64 + 1);
        let is_light = most_accounts.is_some_and(|accounts| seconds(&asked, accounts) < 10.0 * LIGHT_SECONDS)
            && small.is_some_and(|bytes| bytes.len() < 64 << 10);
        let job = match self.job.take() {
            Some(job) => job,
            None if is_light => Task::light(),
            None => Task::admit(service)?,
        };
        job.reserve(service, self.memory_bytes)
            .await?
            .run(self.allowance, move |watch| {
                let opened =
                    self.open(plan(&asked), stated.segment.as_deref(), watch, |accounts| seconds(&asked, accounts))?;
                work(&asked, opened, watch)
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
            let accounts = crate::score::read::json::from_list(&accounts, segment);
            return Ok(Opened { accounts, format: Format::Json });
        };
        file.check_size(watch, seconds)?;
        let (opened, format) = file.open(&expected_headers(plan.model())?)?;
        Ok(Opened { accounts: Accounts::from_tables(plan, opened.into(), self.rows, segment, watch)?, format })
    }
}
