//! What a model declares about its inputs.

use std::collections::HashSet;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::error::{Code, Error, Place, Result, choices, quoted};
use crate::json::Json;
use crate::limits;
use crate::names::{Vocabulary, is_missing};

pub const POOLED_LEVEL: &str = "other";

/// An account's own fields, which stand beside its inputs in a flat file.
const RESERVED: [&str; 3] = ["id", "month", "as_of"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum InputType {
    Number,
    Category,
}

/// How a number is said aloud.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Unit {
    /// 0.27 is 27%.
    Share,
    /// The input is log(1 + count), and is said as the count.
    LogCount,
}

/// A number, or a category's level.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(untagged, expecting = "expected a number or a level")]
pub enum Scalar {
    Number(f64),
    Text(String),
}

impl std::fmt::Display for Scalar {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Text(text) => text.fmt(f),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Input {
    pub name: String,
    #[serde(rename = "type")]
    pub kind: InputType,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub levels: Vec<String>,
    /// Rare levels, which count as the level `other`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub pooled: Vec<String>,
    /// The input may be missing. Terms then read this value, and a `missing(...)` term is 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub if_missing: Option<Scalar>,
    /// Used, with a warning, when the input is not given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub default: Option<Scalar>,
    /// Lowest and highest expected value. A value outside is scored, with a warning.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub range: Option<[f64; 2]>,
    /// For a series: the most that it usually moves in a month. A far larger jump at its end is not held.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub usual_change: Option<f64>,
    /// The value of the reference account, which reasons are measured against.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reference: Option<Scalar>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unit: Option<Unit>,
    /// The lender has marked it, or what it is made from, as a protected characteristic.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub protected: bool,
    /// It may be left out with no warning. Only a suite's own `balance` is.
    #[serde(skip)]
    pub is_optional: bool,
}

impl Input {
    pub fn number(name: &str) -> Self {
        let name = name.to_owned();
        Self {
            name,
            kind: InputType::Number,
            levels: vec![],
            pooled: vec![],
            if_missing: None,
            default: None,
            range: None,
            usual_change: None,
            reference: None,
            description: None,
            unit: None,
            protected: false,
            is_optional: false,
        }
    }

    pub fn category(name: &str, levels: Vec<String>) -> Self {
        Self { kind: InputType::Category, levels, ..Self::number(name) }
    }

    /// A value as it is computed with: the number itself, or the level's position.
    pub fn encode(&self, value: &Scalar) -> Result<f64> {
        match value {
            Scalar::Number(number) => self.encode_number(*number),
            Scalar::Text(text) => self.encode_text(text),
        }
    }

    pub fn decode(&self, value: f64) -> Scalar {
        match self.kind {
            InputType::Number => Scalar::Number(value),
            InputType::Category => Scalar::Text(self.levels[value as usize].clone()),
        }
    }

    fn encode_number(&self, number: f64) -> Result<f64> {
        match self.kind {
            InputType::Number => Ok(number),
            InputType::Category => self.encode_text(&number.to_string()),
        }
    }

    fn encode_text(&self, text: &str) -> Result<f64> {
        if self.kind == InputType::Number {
            return Err(self.wrong_type("text"));
        }
        let position = self.levels.iter().position(|level| level == text);
        position.map(|position| position as f64).ok_or_else(|| self.unknown_level(text))
    }

    pub fn unknown_level(&self, text: &str) -> Error {
        let detail = format!("{} has no level {}; {}", quoted(&self.name), quoted(text), choices(text, &self.levels));
        Error::invalid(Code::UnknownLevel, detail)
    }

    fn wrong_type(&self, found: &str) -> Error {
        let wanted = if self.kind == InputType::Number { "a number, without quotes" } else { "one of its levels" };
        Error::invalid(Code::WrongType, format!("{} is given as {found}; give {wanted}", quoted(&self.name)))
    }

    fn check(&self) -> Result<()> {
        let wrong = |detail: &str| Err(Error::invalid(Code::InvalidInput, detail));
        check_name(&self.name).at("name")?;
        if RESERVED.contains(&self.name.as_str()) || self.name.contains(['@', '`']) {
            return wrong("an input cannot be named id, month or as_of, or hold @ or `; rename it").at("name");
        }
        if self.name == "state" && self.kind != InputType::Category {
            return wrong("the input `state` is the account's state, so it is a category; list its levels").at("type");
        }
        match (self.kind, self.range) {
            (InputType::Number, _) if !self.levels.is_empty() => {
                return wrong("a number has no levels; remove them or make it a category").at("levels");
            }
            (InputType::Number, Some([low, high])) if low > high => {
                return wrong("a range is [lowest, highest]; swap the two").at("range");
            }
            (InputType::Number, _) => {}
            (InputType::Category, Some(_)) => return wrong("a category has no range; remove it").at("range"),
            (InputType::Category, None) => check_names(&self.levels, limits::LEVELS).at("levels")?,
        }
        if !self.pooled.is_empty() {
            if !self.levels.iter().any(|level| level == POOLED_LEVEL) {
                return wrong("pooled levels count as the level `other`; add it to `levels`").at("pooled");
            }
            check_names(&[&self.levels[..], &self.pooled].concat(), limits::LEVELS + 1)
                .map_err(Error::without_pointer)
                .at("pooled")?;
        }
        for (field, value) in
            [("default", &self.default), ("if_missing", &self.if_missing), ("reference", &self.reference)]
        {
            value.as_ref().map(|value| self.encode(value)).transpose().at(field)?;
        }
        Ok(())
    }
}

pub fn check_name(name: &str) -> Result<()> {
    if name.is_empty() || name.trim() != name || name.len() > limits::NAME_LENGTH || name.contains(char::is_control) {
        let rule = format!("1 to {} bytes, with no control characters or outer spaces", limits::NAME_LENGTH);
        return Err(Error::invalid(Code::InvalidName, format!("{} is not a usable name; use {rule}", quoted(name))));
    }
    Ok(())
}

/// Checks a list of 1 to `most` distinct names.
pub fn check_names<S: AsRef<str>>(names: &[S], most: usize) -> Result<()> {
    if names.is_empty() || names.len() > most {
        return Err(Error::invalid(Code::InvalidName, format!("{} are listed; list 1 to {most}", names.len())));
    }
    let mut seen = HashSet::new();
    for (index, name) in names.iter().map(AsRef::as_ref).enumerate() {
        check_name(name).at(index)?;
        if !seen.insert(name) {
            return Err(
                Error::invalid(Code::InvalidName, format!("{} is listed twice; keep one", quoted(name))).at(index)
            );
        }
    }
    Ok(())
}

/// Checked inputs. An input's position is its *slot*. In a suite a name may have a slot in each part, so that
/// each part keeps its own levels, default and range.
#[derive(Clone, Debug, Default)]
pub struct Inputs {
    list: Vec<Input>,
    slots: IndexMap<String, Vec<usize>>,
    /// For each slot: its levels, then the pooled ones.
    levels: Vec<Vocabulary>,
}

impl Inputs {
    pub fn new(list: Vec<Input>) -> Result<Self> {
        for (index, input) in list.iter().enumerate() {
            input.check().at(index)?;
        }
        if !list.is_empty() {
            check_names(&list.iter().map(|input| &input.name).collect::<Vec<_>>(), limits::INPUTS)?;
        }
        Ok(Self::indexed(list))
    }

    fn indexed(list: Vec<Input>) -> Self {
        let mut slots: IndexMap<String, Vec<usize>> = IndexMap::new();
        for (slot, input) in list.iter().enumerate() {
            slots.entry(input.name.clone()).or_default().push(slot);
        }
        let levels = list.iter().map(|input| Vocabulary::new(&[&input.levels[..], &input.pooled].concat())).collect();
        Self { list, slots, levels }
    }

    /// These slots, then those of `other`.
    pub fn followed_by(&self, other: &Inputs) -> Self {
        Self::indexed([&self.list[..], &other.list].concat())
    }

    pub fn slots(&self, name: &str) -> &[usize] {
        // Comparing a few names is quicker than hashing one.
        let found = if self.slots.len() <= 12 {
            self.slots.iter().find(|entry| entry.0 == name).map(|entry| entry.1)
        } else {
            self.slots.get(name)
        };
        found.map_or(&[], Vec::as_slice)
    }

    pub fn slot(&self, name: &str) -> Result<usize> {
        self.slots(name).first().copied().ok_or_else(|| {
            let cure = choices(name, self.distinct().map(|input| &input.name));
            Error::invalid(Code::UnknownInput, format!("{} is not among the model's inputs; {cure}", quoted(name)))
        })
    }

    /// A category's level as any request or file spells it, into its position. None for a missing value.
    #[inline]
    pub fn read_level(&self, slot: usize, text: &str) -> Result<Option<f64>> {
        match self.levels[slot].find(text) {
            None if !is_missing(text) => Err(self.list[slot].unknown_level(text)),
            Some(level) if level >= self.list[slot].levels.len() => self.list[slot].encode_text(POOLED_LEVEL).map(Some),
            found => Ok(found.map(|level| level as f64)),
        }
    }

    /// None for a missing value.
    #[inline]
    pub fn read_json(&self, slot: usize, value: &Json) -> Result<Option<f64>> {
        match (self.list[slot].kind, value, value.number()) {
            (_, Json::Null, _) => Ok(None),
            (InputType::Number, _, Some(number)) => Ok(Some(number)),
            (InputType::Category, _, Some(code)) => self.read_level(slot, &code.to_string()),
            (InputType::Category, Json::Text(text), _) => self.read_level(slot, text),
            _ => Err(self.list[slot].wrong_type(value.type_name())),
        }
    }

    /// The same, where a value cannot be left out.
    pub fn require_json(&self, slot: usize, value: &Json) -> Result<f64> {
        self.read_json(slot, value)?.ok_or_else(|| self.list[slot].wrong_type("a missing value"))
    }

    pub fn require_scalar(&self, slot: usize, value: &Scalar) -> Result<f64> {
        match value {
            Scalar::Number(number) => self.require_json(slot, &Json::Float(*number)),
            Scalar::Text(text) => self.require_json(slot, &Json::Text(text.into())),
        }
    }

    /// Each name once.
    pub fn distinct(&self) -> impl Iterator<Item = &Input> {
        self.list.iter().enumerate().filter(|(slot, input)| self.slots(&input.name)[0] == *slot).map(|(_, input)| input)
    }
}

impl std::ops::Deref for Inputs {
    type Target = [Input];

    fn deref(&self) -> &[Input] {
        &self.list
    }
}
