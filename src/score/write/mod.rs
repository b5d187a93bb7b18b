//! Results in each format.
//!
//! A format is one file here with a [`Writer`], and an entry in [`Format`]. Writers follow the model's list of outputs
//! by shape, so a new output needs nothing of them.

mod columnar;
mod csv;
pub mod inputs;
pub mod json;
pub mod labels;
mod ndjson;
pub mod schema;

use std::io::Write;

use super::warning_counts::WarningCounts;
use super::{Account, Answer, Plan, Scored};
use crate::error::{Error, Result};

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

/// Takes a writer's text, in order and in whole results, to the output.
pub trait Encoder {
    fn results(&mut self, text: &[u8]) -> Result<()>;

    fn opening(&mut self, text: &[u8]) -> Result<()> {
        self.results(text)
    }

    fn closing(&mut self, text: &[u8]) -> Result<()> {
        self.results(text)
    }
}

impl Encoder for &mut dyn Write {
    fn results(&mut self, text: &[u8]) -> Result<()> {
        Ok(self.write_all(text)?)
    }
}

/// Those of CSV, Parquet and a table.
pub fn typed_columns(plan: &Plan) -> Result<Vec<(String, labels::ColumnType)>> {
    Ok(csv::CsvWriter::new(plan, true)?.typed_columns(plan.model()))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Csv,
    Ndjson,
    Json,
    Parquet,
    Arrow,
}

impl Format {
    pub fn writer(self, plan: &Plan) -> Result<Box<dyn Writer>> {
        Ok(match self {
            Self::Csv => Box::new(csv::CsvWriter::new(plan, plan.is_verbatim)?),
            Self::Parquet | Self::Arrow => Box::new(csv::CsvWriter::new(plan, true)?),
            Self::Ndjson => Box::new(ndjson::NdjsonWriter::new(plan)),
            Self::Json => Box::new(json::JsonWriter::new(plan)),
        })
    }

    pub fn encoder<'a>(self, plan: &Plan, out: &'a mut dyn Write) -> Result<Box<dyn Encoder + 'a>> {
        Ok(match self {
            Self::Csv | Self::Ndjson | Self::Json => Box::new(out),
            Self::Parquet => Box::new(columnar::Columnar::parquet(typed_columns(plan)?, out)?),
            Self::Arrow => Box::new(columnar::Columnar::stream(typed_columns(plan)?, out)?),
        })
    }

    pub fn is_text(self) -> bool {
        matches!(self, Self::Csv | Self::Ndjson | Self::Json)
    }

    /// By a flag's value or a file's extension.
    pub fn from_name(name: &str) -> Option<Self> {
        match name {
            "csv" => Some(Self::Csv),
            "ndjson" | "jsonl" => Some(Self::Ndjson),
            "json" => Some(Self::Json),
            "parquet" => Some(Self::Parquet),
            "arrow" | "arrows" => Some(Self::Arrow),
            _ => None,
        }
    }

    pub fn media_type(self) -> &'static str {
        match self {
            Self::Csv => "text/csv; charset=utf-8",
            Self::Ndjson => "application/x-ndjson",
            Self::Json => "application/json",
            Self::Parquet => "application/vnd.apache.parquet",
            Self::Arrow => "application/vnd.apache.arrow.stream",
        }
    }

    pub fn from_media_type(media_type: &str) -> Option<Self> {
        match media_type {
            "text/csv" | "text/*" => Some(Self::Csv),
            "application/x-ndjson" | "application/ndjson" | "application/jsonl" | "application/x-jsonlines" => {
                Some(Self::Ndjson)
            }
            "application/vnd.apache.parquet" | "application/x-parquet" => Some(Self::Parquet),
            "application/vnd.apache.arrow.stream" => Some(Self::Arrow),
            "application/json" | "application/*" => Some(Self::Json),
            _ => None,
        }
    }
}
