//! Calendar months.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Months since January of year 0, so that months subtract as integers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct YearMonth(pub i32);

impl YearMonth {
    pub fn new(year: u32, month: u32) -> Option<Self> {
        ((1000..=9999).contains(&year) && (1..=12).contains(&month)).then(|| Self((year * 12 + month - 1) as i32))
    }

    /// Months counted back from an extract are a calendar too, with no years.
    pub fn is_dated(self) -> bool {
        self.0 > 0
    }

    /// Quarters since that of January of year 0.
    pub fn quarter(self) -> i32 {
        self.0.div_euclid(3)
    }

    pub fn days(self) -> u32 {
        let year = self.0.div_euclid(12);
        match self.0.rem_euclid(12) + 1 {
            2 => 28 + u32::from(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0)),
            4 | 6 | 9 | 11 => 30,
            _ => 31,
        }
    }

    /// Reads `YYYY-MM` and nothing else.
    pub fn parse(text: &str) -> Option<Self> {
        let (year, month) = text.split_once('-')?;
        let digits = |part: &str, length| part.len() == length && part.bytes().all(|byte| byte.is_ascii_digit());
        (digits(year, 4) && digits(month, 2)).then(|| Self::new(year.parse().ok()?, month.parse().ok()?))?
    }
}

impl fmt::Display for YearMonth {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.is_dated() {
            return write!(f, "month {}", self.0);
        }
        write!(f, "{:04}-{:02}", self.0.div_euclid(12), self.0.rem_euclid(12) + 1)
    }
}

impl TryFrom<String> for YearMonth {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let counted_back = || text.strip_prefix("month ")?.parse().ok().filter(|month| (-2400..=0).contains(month));
        Self::parse(&text).or_else(|| counted_back().map(Self)).ok_or("write a month like 2026-03")
    }
}

impl From<YearMonth> for String {
    fn from(month: YearMonth) -> Self {
        month.to_string()
    }
}

/// A month, and the day within it (1 if none is given).
pub type Date = (YearMonth, u32);
