//! What an Arrow column means, beyond its type.

use arrow_array::timezone::Tz;
use arrow_schema::{DataType, Field};
use serde_json::Value;

use super::Options;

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

    /// A named index of evenly spaced numbers is not stored: its name, its first value and its step.
    pub fn range_index(&self) -> Option<(String, i64, i64)> {
        let index = &self.0["index_columns"][0];
        Some((index["name"].as_str()?.to_owned(), index["start"].as_i64()?, index["step"].as_i64()?))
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
