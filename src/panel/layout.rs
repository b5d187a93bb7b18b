//! How a spec says that a panel is laid out, and which part of it is held out.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::Panel;
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, quoted};
use crate::terms::Scalar;

#[derive(Clone, Debug, Default)]
pub struct Layout {
    /// From a name that a spec uses to the file's header, where the two differ.
    pub columns: BTreeMap<String, String>,
    /// The only states that may occur. If empty, those in the file.
    pub states: Vec<String>,
    /// Rows after an account first reaches one of these are left out.
    pub absorbing: Vec<String>,
    /// Other states that the spec names, and so spells.
    pub named_states: Vec<String>,
    pub arrears: Vec<String>,
    pub state_rule: Option<StateRule>,
    /// The only levels that may occur in these columns.
    pub levels: BTreeMap<String, Vec<String>>,
    pub missing: OnFault,
}

impl Layout {
    pub fn header<'a>(&'a self, name: &'a str) -> &'a str {
        self.columns.get(name).map_or(name, String::as_str)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OnFault {
    #[default]
    Stop,
    Drop,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(tag = "from", rename_all = "snake_case", deny_unknown_fields)]
pub enum StateRule {
    /// The minimum payment is the larger of `rate` · last month's balance and `floor`.
    Payments {
        rate: f64,
        floor: f64,
        /// The minimum never passes the balance.
        #[serde(default)]
        cap: bool,
    },
    /// The days at which the second state, the third and so on begin.
    DaysPastDue { days: Vec<f64> },
    /// The file's own status codes for each state.
    Codes { codes: BTreeMap<String, Vec<Scalar>> },
}

/// A month on book, or a calendar month.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(try_from = "Scalar", into = "String")]
pub enum When {
    OnBook(f64),
    Calendar(YearMonth),
}

impl std::str::FromStr for When {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let on_book = || {
            text.parse().ok().filter(|month| (0.0..=crate::limits::MONTHS_ON_BOOK).contains(month)).map(Self::OnBook)
        };
        YearMonth::parse(text)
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

impl When {
    /// Gives how many months after this one a row lies.
    pub fn offsets(self, panel: &Panel) -> Result<impl Fn(usize) -> f64 + Sync> {
        if matches!(self, Self::Calendar(_)) && panel.calendar.len() < panel.len() {
            return Err(Error::invalid(
                Code::MissingColumn,
                format!(
                    "{self} is a calendar month and the data has no dates; add an `as_of` column, or give a month on book"
                ),
            ));
        }
        Ok(move |row: usize| match self {
            Self::OnBook(month) => panel.month[row] - month,
            Self::Calendar(month) => f64::from(panel.calendar[row] - month.0),
        })
    }

    /// The rows of this month.
    pub fn rows(self, panel: &Panel) -> Result<Vec<u32>> {
        let offset = self.offsets(panel)?;
        Ok(panel
            .histories()
            .filter_map(|mut rows| rows.find(|&row| offset(row) == 0.0))
            .map(|row| row as u32)
            .collect())
    }
}

#[derive(Clone, Debug, Default, Deserialize, PartialEq)]
#[serde(deny_unknown_fields, default)]
pub struct Holdout {
    /// Of the accounts, drawn by `seed` and the id alone, so that another file holds out the same ones.
    pub share: f64,
    pub seed: u64,
    pub ids_divisible_by: Option<std::num::NonZeroU64>,
    /// A window of months, both ends included. Either may be left open.
    pub from: Option<When>,
    pub to: Option<When>,
}

impl Holdout {
    pub fn splits_accounts(&self) -> bool {
        self.share > 0.0 || self.ids_divisible_by.is_some()
    }

    /// For each account.
    pub fn accounts(&self, panel: &Panel) -> Result<Vec<bool>> {
        if !(0.0..1.0).contains(&self.share) {
            return Err(Error::invalid(Code::InvalidSpec, "holdout.share is from 0 to below 1; write 20% as 0.2"));
        }
        let is_drawn = |id: &str| {
            let digest = Sha256::digest(format!("{}:{id}", self.seed));
            digest[..6].iter().rev().fold(0.0, |fraction, byte| (fraction + f64::from(*byte)) / 256.0) < self.share
        };
        let is_held = |id: &String| {
            let not_whole = |_| {
                Error::invalid(
                    Code::InvalidSpec,
                    format!(
                        "holdout.ids_divisible_by needs whole-number ids, and {} is not one; use holdout.share",
                        quoted(id)
                    ),
                )
            };
            let divides = self
                .ids_divisible_by
                .map(|divisor| id.parse::<u128>().map(|id| id % u128::from(divisor.get()) == 0))
                .transpose()
                .map_err(not_whole)?;
            Ok(divides == Some(true) || (self.share > 0.0 && is_drawn(id)))
        };
        panel.ids.iter().map(is_held).collect()
    }

    /// Removes all that is held out, so that a fit cannot see it even through a lag or an outcome.
    pub fn remove_from(&self, panel: &mut Panel) -> Result<()> {
        if *self == Self::default() {
            return Ok(());
        }
        let accounts = self.accounts(panel)?;
        let kept: Vec<u32> = {
            let from = self.from.map(|from| from.offsets(panel)).transpose()?;
            let to = self.to.map(|to| to.offsets(panel)).transpose()?;
            let in_window = |row| {
                self.from.or(self.to).is_some()
                    && from.iter().all(|from| from(row) >= 0.0)
                    && to.iter().all(|to| to(row) <= 0.0)
            };
            (0..panel.len())
                .filter(|&row| !accounts[panel.account[row] as usize] && !in_window(row))
                .map(|row| row as u32)
                .collect()
        };
        panel.keep(&kept, "held_out");
        if self.from.is_some() {
            panel.mark_end();
        }
        Ok(())
    }
}
