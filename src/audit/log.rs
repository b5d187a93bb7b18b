//! The score log: one line of JSON for each answer, written before the answer is given.

use std::fs::{File, Metadata, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::SystemTime;

use serde::Serialize;
use serde_json::{Map, Value};

use crate::error::{Class, Code, Error, Result};
use crate::model::Identity;
use crate::score::result::write_json;
use crate::score::write::Witness;
use crate::score::write::inputs;
use crate::score::write::json::JsonWriter;
use crate::score::{Plan, Scored};

pub struct ScoreLog {
    path: PathBuf,
    open: Mutex<OpenLog>,
    waiting: Mutex<Waiting>,
}

/// Lines that will be written together, since a write costs more than a score.
#[derive(Default)]
struct Waiting {
    lines: Vec<u8>,
    outcome: Arc<OnceLock<Result<()>>>,
}

struct OpenLog {
    file: File,
    identity: FileIdentity,
    /// The last write may have stopped within a line.
    is_torn: bool,
}

/// What every line of one request starts with.
#[derive(Serialize)]
pub struct Heading<'a> {
    pub request_id: &'a str,
    pub key: Option<&'a str>,
    pub route: &'a str,
    pub model: Identity,
    pub scenario: Option<&'a Identity>,
}

impl Heading<'_> {
    /// Up to where the request follows.
    fn write(&self, text: &mut Vec<u8>) {
        write!(text, "{{\"time\":\"{}\"", humantime::format_rfc3339_millis(SystemTime::now()))
            .expect("memory takes any write");
        let start = text.len();
        write_json(text, self);
        text[start] = b',';
        text.pop();
        text.extend_from_slice(b",\"request\":");
    }
}

/// Tells a file from the one that takes its name.
#[derive(PartialEq)]
struct FileIdentity(u64);

impl From<Metadata> for FileIdentity {
    #[cfg(unix)]
    fn from(about: Metadata) -> Self {
        Self(std::os::unix::fs::MetadataExt::ino(&about))
    }

    #[cfg(windows)]
    fn from(about: Metadata) -> Self {
        Self(std::os::windows::fs::MetadataExt::creation_time(&about))
    }
}

impl OpenLog {
    fn at(path: &Path) -> std::io::Result<Self> {
        let mut options = OpenOptions::new();
        // It holds account data.
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let file = options.create(true).append(true).open(path)?;
        Ok(Self { identity: file.metadata()?.into(), file, is_torn: true })
    }
}

impl ScoreLog {
    pub fn open(path: &Path) -> Result<Self> {
        let open = OpenLog::at(path).map_err(|cause| Error::file("write", path, cause))?;
        Ok(Self { path: path.to_owned(), open: Mutex::new(open), waiting: Mutex::default() })
    }

    pub fn record(&self, heading: &Heading, request: &[u8], result: &[u8]) -> Result<()> {
        let mut line = Vec::new();
        write_line(&mut line, heading, request, result);
        self.append(&line)
    }

    /// The same, in one write with the lines of the other requests that are ready to run.
    pub async fn record_with_others(&self, heading: &Heading<'_>, request: &[u8], result: &[u8]) -> Result<()> {
        let waiting = || self.waiting.lock().unwrap_or_else(PoisonError::into_inner);
        let outcome = {
            let mut waiting = waiting();
            write_line(&mut waiting.lines, heading, request, result);
            waiting.outcome.clone()
        };
        tokio::task::yield_now().await;
        // Only this closure takes the lines that share the outcome, and it runs once.
        let write = || {
            let Waiting { lines, .. } = std::mem::take(&mut *waiting());
            self.append(&lines)
        };
        outcome.get_or_init(write).clone()
    }

    /// Follows a rotation at once, so that no signal is needed.
    fn append(&self, lines: &[u8]) -> Result<()> {
        let mut open = self.open.lock().unwrap_or_else(PoisonError::into_inner);
        let mut write = || {
            if !self.path.metadata().is_ok_and(|named| open.identity == named.into()) {
                *open = OpenLog::at(&self.path)?;
            }
            if std::mem::replace(&mut open.is_torn, true) && ends_within_a_line(&self.path) {
                open.file.write_all(b"\n")?;
            }
            open.file.write_all(lines).map(|()| open.is_torn = false)
        };
        write().map_err(|cause| {
            metrics::counter!("rollrate_score_log_failures_total").increment(1);
            Error::new(
                Class::Unavailable,
                Code::ScoreLogFailed,
                "the score log cannot be written, so no answer is given; try again, or try another replica",
            )
            .caused_by(cause)
        })
    }
}

/// Both are JSON, in which a line end can only be spacing.
fn write_line(lines: &mut Vec<u8>, heading: &Heading, request: &[u8], result: &[u8]) {
    heading.write(lines);
    lines.extend(request.iter().map(|&byte| if matches!(byte, b'\n' | b'\r') { b' ' } else { byte }));
    lines.extend_from_slice(b",\"result\":");
    lines.extend_from_slice(result.trim_ascii_end());
    lines.extend_from_slice(b"}\n");
}

fn ends_within_a_line(path: &Path) -> bool {
    use std::io::{Read, Seek, SeekFrom};
    let mut last = [b'\n'];
    let read = |mut file: File| file.seek(SeekFrom::End(-1)).and_then(|_| file.read_exact(&mut last));
    path.is_file() && File::open(path).and_then(read).is_ok() && last != [b'\n']
}

/// Logs each account of a batch as the single request that gives its answer.
pub struct BatchLog {
    log: Arc<ScoreLog>,
    /// Up to where the account follows.
    opening: Vec<u8>,
    writer: JsonWriter,
}

impl BatchLog {
    /// `question` has the fields that all its accounts share.
    pub fn new(log: Arc<ScoreLog>, heading: &Heading, question: &Map<String, Value>, plan: &Plan) -> Self {
        let mut opening = Vec::new();
        heading.write(&mut opening);
        write_json(&mut opening, question);
        opening.pop();
        opening.extend_from_slice(b",\"account\":");
        Self { log, opening, writer: JsonWriter::new(plan) }
    }
}

/// The account in a form that scores the same, whatever becomes of its statements.
pub fn as_it_was_read(scored: &Scored) -> Value {
    let mut account = inputs::as_json(scored.plan.model(), scored.account);
    account["id"] = serde_json::json!(scored.account.id());
    account
}

impl Witness for BatchLog {
    fn note(&self, lines: &mut Vec<u8>, scored: &Scored) {
        lines.extend_from_slice(&self.opening);
        write_json(lines, &as_it_was_read(scored));
        lines.extend_from_slice(b"},\"result\":");
        self.writer.scored(lines, scored);
        lines.extend_from_slice(b"}\n");
    }

    fn keep(&self, lines: &[u8]) -> Result<()> {
        self.log.append(lines)
    }
}
