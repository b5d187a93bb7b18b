//! How a lender's statements are read: the part of a spec that an artefact keeps, as `statements`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::error::{Code, Error, Result, quoted};
use crate::terms::Scalar;

/// The input that counts the months to the end of a contract.
pub const MONTHS_LEFT: &str = "months_left";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Rules {
    /// From a name that a spec uses to the file's header, where the two differ.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub columns: BTreeMap<String, String>,
    /// The only states that may occur. If empty, those in the file.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub states: Vec<String>,
    /// The states that each score stands for.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub scores: BTreeMap<String, Vec<String>>,
    /// An account that reaches one of these stays in it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub absorbing: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub arrears: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub state_rule: Option<StateRule>,
    /// From an input's name to its formula.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub derive: BTreeMap<String, String>,
    /// The column with the months on book at which an account's contract ends.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub contract_term: Option<String>,
    /// Or the column with that date. A formula reads it as months on book too.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub maturity: Option<String>,
    /// After so many months in a row in open states, an account in default starts a new history.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cured_after: Option<std::num::NonZeroU16>,
    /// What a row without a month or a state does.
    pub missing: OnFault,
    /// A row holds until the next, as the file has one only when something changes.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub fill_forward: bool,
    /// For one row an account: each monthly column's headers, oldest first. `BILL{6..1}` stands for six of them.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub wide: BTreeMap<String, Vec<String>>,
    pub seen: Seen,
    /// The time between two dates counts their days, and a month may have several rows.
    #[serde(skip)]
    pub reads_days: bool,
}

/// What a fit found in its panel, which scoring must read alike.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Seen {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub states: Vec<String>,
    /// Nothing said when accounts opened, so each one's first row was its month 1 on book.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub counts_from_first_row: bool,
    /// Months were counted back from the extract, as -1, -2 and so on.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub counts_backwards: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OnFault {
    #[default]
    Stop,
    Drop,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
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
    /// The minimum payment is last month's `minimum_due`.
    MinimumDue {},
    /// The days at which the second state, the third and so on begin.
    DaysPastDue { days: Vec<f64> },
    /// The file's own status codes for each state. `3..9` stands for seven of them.
    Codes { codes: BTreeMap<String, Vec<Scalar>> },
    /// A row is in the last of the states whose formula holds, or else in the first.
    Conditions {
        when: BTreeMap<String, String>,
        /// Columns of dates, which a formula reads as months on book. An empty one never comes.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        dates: Vec<String>,
    },
}

impl Rules {
    pub fn header<'a>(&'a self, name: &'a str) -> &'a str {
        self.columns.get(name).map_or(name, String::as_str)
    }

    pub fn has_term(&self) -> bool {
        self.contract_term.is_some() || self.maturity.is_some()
    }

    pub fn is_maturity(&self, name: &str) -> bool {
        self.maturity.as_deref() == Some(name)
    }

    /// A column that holds dates, and is read as months on book.
    pub fn is_date(&self, name: &str) -> bool {
        self.is_maturity(name)
            || matches!(&self.state_rule, Some(StateRule::Conditions { dates, .. }) if dates.iter().any(|date| date == name))
    }

    pub fn is_default(&self, state: &str) -> bool {
        self.scores.get("default").is_some_and(|states| states.iter().any(|own| own == state))
    }

    /// Fills in what a spec leaves implied. `left` are the states that its transitions leave, and `event` those that a
    /// kind without states predicts.
    pub fn complete(&mut self, left: &[&String], event: &[String]) {
        if left.is_empty() {
            let endings = ["default", "attrition"].into_iter().filter_map(|score| self.scores.get(score));
            self.absorbing.extend(endings.flatten().cloned());
        } else {
            self.absorbing.extend(self.states.iter().filter(|state| !left.contains(state)).cloned());
        }
        if !event.is_empty() {
            self.absorbing.splice(..0, event.iter().cloned());
            self.scores.insert("default".into(), event.to_vec());
        }
        self.absorbing = distinct(&self.absorbing);
        if self.arrears.is_empty() {
            let is_ladder = matches!(
                self.state_rule,
                Some(StateRule::Payments { .. } | StateRule::MinimumDue {} | StateRule::DaysPastDue { .. })
            );
            let past_the_first = self.states.get(1..).filter(|_| is_ladder);
            self.arrears = self.scores.get("delay").map(Vec::as_slice).or(past_the_first).unwrap_or_default().to_vec();
        }
    }

    /// Each monthly column of a wide file, with its headers written out.
    pub fn wide_headers(&self) -> Result<Vec<(&str, Vec<String>)>> {
        let groups: Vec<(&str, Vec<String>)> = self
            .wide
            .iter()
            .map(|(name, patterns)| (name.as_str(), patterns.iter().flat_map(|pattern| written_out(pattern)).collect()))
            .collect();
        if groups.iter().any(|(_, headers)| headers.is_empty() || headers.len() != groups[0].1.len()) {
            let counts: Vec<String> =
                groups.iter().map(|(name, headers)| format!("{} has {}", quoted(name), headers.len())).collect();
            return Err(Error::invalid(
                Code::InvalidSpec,
                format!("under [wide], give every column one header for each month; {}", counts.join(", ")),
            ));
        }
        Ok(groups)
    }

    /// Every state that the rules name, and so spell.
    pub fn named_states(&self) -> Vec<String> {
        distinct(self.absorbing.iter().chain(self.scores.values().flatten()).chain(&self.arrears))
    }
}

fn distinct<'a>(names: impl IntoIterator<Item = &'a String>) -> Vec<String> {
    names.into_iter().collect::<indexmap::IndexSet<_>>().into_iter().cloned().collect()
}

/// `BILL{3..1}` is `BILL3`, `BILL2` and `BILL1`, and `M{01..03}` keeps its zeros.
pub(super) fn written_out(pattern: &str) -> Vec<String> {
    let range = || {
        let (before, rest) = pattern.split_once('{')?;
        let (range, after) = rest.split_once('}')?;
        let (first, last) = range.split_once("..")?;
        let width = first.len().min(last.len());
        let [first, last] = [first, last].map(|end| end.parse::<u32>().ok());
        let (first, last) = first.zip(last).filter(|(first, last)| first.abs_diff(*last) < 1000)?;
        let numbers: Vec<u32> = if first <= last { (first..=last).collect() } else { (last..=first).rev().collect() };
        Some(numbers.iter().map(|number| format!("{before}{number:0width$}{after}")).collect())
    };
    range().unwrap_or_else(|| vec![pattern.to_owned()])
}
