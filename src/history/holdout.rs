//! The accounts and months that a fit does not see.

use std::fmt;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, quoted};
use crate::terms::Scalar;

/// A month on book, or a calendar month.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(try_from = "Scalar", into = "String")]
pub enum When {
    OnBook(f64),
    Calendar(YearMonth),
}

impl When {
    pub fn later(self, months: u32) -> Self {
        match self {
            Self::OnBook(month) => Self::OnBook(month + f64::from(months)),
            Self::Calendar(month) => Self::Calendar(YearMonth(month.0 + months as i32)),
        }
    }

    /// None if one is on book and the other in the calendar.
    pub fn months_after(self, earlier: Self) -> Option<f64> {
        match (self, earlier) {
            (Self::OnBook(month), Self::OnBook(earlier)) => Some(month - earlier),
            (Self::Calendar(month), Self::Calendar(earlier)) => Some(f64::from(month.0 - earlier.0)),
            _ => None,
        }
    }
}

impl std::str::FromStr for When {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let on_book = || {
            text.trim_start_matches("month ")
                .parse()
                .ok()
                .filter(|month| (0.0..=crate::limits::MONTHS_ON_BOOK).contains(month))
                .map(Self::OnBook)
        };
        let backwards =
            || text.trim_start_matches("month ").parse().ok().filter(|month| (-2400..0).contains(month)).map(YearMonth);
        YearMonth::parse(text)
            .or_else(backwards)
            .map(Self::Calendar)
            .or_else(on_book)
            .ok_or_else(|| "give a month on book, like 12, or a calendar month, like \"2026-03\"".into())
    }
}

impl TryFrom<Scalar> for When {
    type Error = String;

    fn try_from(value: Scalar) -> Result<Self, String> {
        value.to_string().parse()
    }
}

impl fmt::Display for When {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OnBook(month) => write!(f, "month {month}"),
            Self::Calendar(month) => month.fmt(f),
        }
    }
}

impl From<When> for String {
    fn from(when: When) -> Self {
        when.to_string()
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, PartialEq)]
#[serde(deny_unknown_fields, default)]
pub struct Holdout {
    /// Of the accounts, drawn by `seed` and the id alone, so that another file holds out the same ones.
    pub share: f64,
    pub seed: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ids_divisible_by: Option<std::num::NonZeroU64>,
    /// A window of months, both ends included. Either may be left open.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub from: Option<When>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub to: Option<When>,
}

impl Holdout {
    pub fn splits_accounts(&self) -> bool {
        self.share > 0.0 || self.ids_divisible_by.is_some()
    }

    pub fn has_window(&self) -> bool {
        self.from.or(self.to).is_some()
    }

    /// Whether the whole account is held out.
    pub fn holds(&self, id: &str) -> Result<bool> {
        if !(0.0..1.0).contains(&self.share) {
            return Err(Error::invalid(Code::InvalidSpec, "holdout.share is from 0 to below 1; write 20% as 0.2"));
        }
        if let Some(divisor) = self.ids_divisible_by {
            let number: u128 = id.parse().map_err(|_| {
                let detail = format!(
                    "holdout.ids_divisible_by needs whole-number ids, and {} is not one; use holdout.share",
                    quoted(id)
                );
                Error::invalid(Code::InvalidSpec, detail)
            })?;
            if number.is_multiple_of(divisor.get().into()) {
                return Ok(true);
            }
        }
        let draw = || {
            let digest = Sha256::digest(format!("{}:{id}", self.seed));
            digest[..6].iter().rev().fold(0.0, |fraction, byte| (fraction + f64::from(*byte)) / 256.0)
        };
        Ok(self.share > 0.0 && draw() < self.share)
    }
}
