//! What an Arrow column means, beyond its type.

use arrow_array::timezone::Tz;
use arrow_schema::{DataType, Field};
use serde_json::Value;

use super::Options;
use crate::error::{Code, Error, Result, quoted};

/// What pandas writes about a frame, which its columns do not show.
pub(super) struct PandasNotes(Value);

impl PandasNotes {
    pub fn new(text: Option<&String>) -> Self {
        Self(text.and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default())
    }

    fn is_monthly_period(&self, name: &str) -> bool {
        self.0["columns"]
            .as_array()
            .into_iter()
            .flatten()
            .any(|column| column["field_name"] == name && column["numpy_type"] == "period[M]")
    }

    pub fn range_index(&self) -> Option<RangeIndex> {
        let index = &self.0["index_columns"][0];
        let [start, stop, step] = ["start", "stop", "step"].map(|key| index[key].as_i64());
        let (start, step) = (start?, step.filter(|step| *step != 0)?);
        let rows = stop?.abs_diff(start).div_ceil(step.unsigned_abs());
        Some(RangeIndex { name: index["name"].as_str()?.to_owned(), start, step, rows })
    }
}

/// A named index of evenly spaced numbers, which pandas describes and does not store.
pub(super) struct RangeIndex {
    pub name: String,
    pub start: i64,
    pub step: i64,
    pub rows: u64,
}

impl RangeIndex {
    /// Other tools keep the description when they filter or join the rows.
    pub fn check(&self, rows: u64) -> Result<()> {
        if rows == self.rows {
            return Ok(());
        }
        let detail = format!(
            "pandas noted the index {} for {} rows, and there are {rows}, so its values are lost; write the frame again after reset_index()",
            quoted(&self.name),
            self.rows
        );
        Err(Error::invalid(Code::MissingColumn, detail))
    }
}

/// What a column's type does not say.
#[derive(Clone, Copy)]
pub(super) enum Meaning {
    Plain,
    Uuid,
    /// Months since January 1970.
    Period,
    /// Times in UTC. The time of day is kept, as it may show that the local date was another.
    Utc,
    Zoned(Tz),
}

impl Meaning {
    pub fn of(field: &Field, notes: &PandasNotes, options: &Options) -> Self {
        match field.data_type() {
            _ if notes.is_monthly_period(field.name()) => Self::Period,
            DataType::Timestamp(_, Some(_)) if options.times_are_local == Some(false) => Self::Utc,
            DataType::Timestamp(_, Some(zone)) if ["UTC", "Etc/UTC", "GMT", "Z", "+00:00"].contains(&&**zone) => {
                Self::Utc
            }
            DataType::Timestamp(_, Some(zone)) => zone.parse().map_or(Self::Utc, Self::Zoned),
            _ => Self::Plain,
        }
    }
}
