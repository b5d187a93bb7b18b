//! Results in each format.
//!
//! A format is one file here with a [`Writer`], and an entry in [`Format`]. Writers follow the model's list of outputs
//! by shape, so a new output needs nothing of them.

mod csv;
mod inputs;
pub mod json;
mod ndjson;
pub mod schema;

use super::warning_counts::WarningCounts;
use super::{Account, Answer, Plan, Scored};
use crate::error::Error;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tally {
    pub scored: u64,
    pub failed: u64,
    pub warnings: WarningCounts,
}

impl Tally {
    #[inline]
    pub fn count(&mut self, answer: &Answer) {
        self.scored += u64::from(answer.result.is_ok());
        self.failed += u64::from(answer.result.is_err());
        answer.result.iter().flat_map(Scored::own_warnings).for_each(|warning| self.warnings.add(warning, 1));
    }

    pub fn merge(&mut self, other: &Self) {
        self.scored += other.scored;
        self.failed += other.failed;
        self.warnings.merge(&other.warnings);
    }
}

/// Made once for a plan. Accounts are written on many threads, each into its own buffer.
pub trait Writer: Sync {
    fn opening(&self, _out: &mut Vec<u8>) {}

    /// What stands between two accounts.
    fn separator(&self) -> &'static [u8] {
        b""
    }

    fn scored(&self, out: &mut Vec<u8>, scored: &Scored);

    fn failed(&self, out: &mut Vec<u8>, account: &Account, error: &Error);

    fn closing(&self, _out: &mut Vec<u8>, _tally: &Tally) {}

    /// In place of the closing, so that results which stop early cannot pass for whole ones.
    fn cut_short(&self, out: &mut Vec<u8>, error: &Error) {
        self.failed(out, &Account::default(), error);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Csv,
    Ndjson,
    Json,
}

impl Format {
    pub fn writer(self, plan: &Plan) -> Box<dyn Writer> {
        match self {
            Self::Csv => Box::new(csv::CsvWriter::new(plan)),
            Self::Ndjson => Box::new(ndjson::NdjsonWriter::new(plan)),
            Self::Json => Box::new(json::JsonWriter::new(plan)),
        }
    }

    /// By a flag's value or a file's extension.
    pub fn from_name(name: &str) -> Option<Self> {
        match name {
            "csv" => Some(Self::Csv),
            "ndjson" | "jsonl" => Some(Self::Ndjson),
            "json" => Some(Self::Json),
            _ => None,
        }
    }

    pub fn media_type(self) -> &'static str {
        match self {
            Self::Csv => "text/csv; charset=utf-8",
            Self::Ndjson => "application/x-ndjson",
            Self::Json => "application/json",
        }
    }

    pub fn from_media_type(media_type: &str) -> Option<Self> {
        match media_type {
            "text/csv" | "text/*" => Some(Self::Csv),
            "application/x-ndjson" | "application/ndjson" | "application/jsonl" | "application/x-jsonlines" => {
                Some(Self::Ndjson)
            }
            "application/json" | "application/*" => Some(Self::Json),
            _ => None,
        }
    }
}
