//! Results in each format.
//!
//! `json.rs` writes them as documents, and `rows.rs` as typed rows, which `table::output` encodes. Both follow the model's
//! list of outputs by shape, so a new output needs nothing of them.

mod all;
pub mod inputs;
pub mod json;
pub mod labels;
pub mod rows;
pub mod schema;

use std::io::Write;

use indexmap::IndexMap;

pub use all::{Witness, ending_cut_short, write_results};

use super::warning_counts::WarningCounts;
use super::{Answer, Scored};
use crate::error::Result;
use crate::table::output::{Encoding, Tabular};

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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Csv,
    Ndjson,
    Json,
    Parquet,
    Arrow,
}

impl Format {
    /// None for JSON and NDJSON, which are no tables.
    pub fn encoding(self, is_verbatim: bool) -> Option<Encoding> {
        match self {
            Self::Csv if is_verbatim => Some(Encoding::VerbatimCsv),
            Self::Csv => Some(Encoding::Csv),
            Self::Parquet => Some(Encoding::Parquet),
            Self::Arrow => Some(Encoding::ArrowStream),
            Self::Ndjson | Self::Json => None,
        }
    }

    /// In JSON and NDJSON, each row is an object.
    pub fn write_rows(self, table: &impl Tabular, out: &mut dyn Write) -> Result<()> {
        if let Some(encoding) = self.encoding(false) {
            return table.write_table(encoding, out);
        }
        let columns = table.columns();
        let [start, between, end] = if self == Self::Json { ["[", ",\n", "]\n"] } else { ["", "\n", "\n"] };
        let mut before = "";
        out.write_all(start.as_bytes())?;
        table.for_each_row(&mut |values| {
            let object: IndexMap<&String, _> = columns.iter().map(|(name, _)| name).zip(values).collect();
            out.write_all(std::mem::replace(&mut before, between).as_bytes())?;
            Ok(serde_json::to_writer(&mut *out, &object).map_err(std::io::Error::from)?)
        })?;
        Ok(out.write_all(end.as_bytes())?)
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
