//! Series, and scenarios: inputs shared by all the accounts of a request.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde_json::Value;

use super::{Scalar, check_name};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Place, Result, quoted};
use crate::json::{Json, repeated_key};
use crate::limits;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keys {
    MonthsFromNow,
    Calendar,
}

impl Keys {
    pub fn parse(key: &str) -> Option<(Keys, i32)> {
        match YearMonth::parse(key) {
            Some(month) => Some((Keys::Calendar, month.0)),
            // The bound keeps 202603 from passing as a number of months.
            None => key
                .parse()
                .ok()
                .filter(|months| (-1900..1900).contains(months))
                .map(|months| (Keys::MonthsFromNow, months)),
        }
    }

    pub fn written(self, key: i32) -> String {
        match self {
            Keys::MonthsFromNow => key.to_string(),
            Keys::Calendar => YearMonth(key).to_string(),
        }
    }
}

/// Appends a JSON series to `points` in key order.
pub fn read_series<T>(
    fields: &[(Cow<str>, Json)],
    read_value: impl Fn(&Json) -> Result<T>,
    points: &mut Vec<(i32, T)>,
) -> Result<Keys> {
    let invalid = |detail: &str| Error::invalid(Code::InvalidSeries, detail);
    if fields.len() > limits::SERIES_POINTS {
        return Err(Error::too_large(format!("a series holds at most {} points; shorten it", limits::SERIES_POINTS)));
    }
    let start = points.len();
    let mut all_keys = None;
    for (key, value) in fields {
        let (keys, month) = Keys::parse(key).ok_or_else(|| {
            invalid(&format!(
                "{} is not a month; key a series by months from now, like \"-3\", or by YYYY-MM",
                quoted(key)
            ))
            .at(key)
        })?;
        if *all_keys.get_or_insert(keys) != keys {
            return Err(invalid("this series mixes months from now with calendar months; use one kind of key").at(key));
        }
        points.push((month, read_value(value).at(key)?));
    }
    let keys = all_keys.ok_or_else(|| invalid("this series is empty; give at least one month and its value"))?;
    points[start..].sort_by_key(|point| point.0);
    match points[start..].windows(2).find(|pair| pair[0].0 == pair[1].0) {
        Some(pair) => Err(repeated_key(&keys.written(pair[0].0))),
        None => Ok(keys),
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Given {
    Constant(Scalar),
    Series(Keys, Vec<(i32, Scalar)>),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Scenario(pub BTreeMap<String, Given>);

impl Given {
    /// It has one value for all months.
    pub fn is_level(&self) -> bool {
        match self {
            Self::Constant(_) => true,
            Self::Series(_, points) => points.iter().all(|point| point.1 == points[0].1),
        }
    }
}

impl Scenario {
    pub fn from_json(json: &Json) -> Result<Self> {
        let Json::Object(fields) = json else {
            let detail = "expected an object of inputs, like {\"unemployment\": {\"2026-01\": 4.1}}";
            return Err(Error::invalid(Code::InvalidField, detail));
        };
        if fields.len() > limits::INPUTS {
            return Err(Error::too_large(format!("a scenario holds at most {} inputs; remove some", limits::INPUTS)));
        }
        let mut inputs = BTreeMap::new();
        for (name, value) in fields {
            check_name(name).at(name)?;
            let given = match value {
                Json::Object(series) => {
                    let mut points = Vec::new();
                    Given::Series(read_series(series, scalar, &mut points).at(name)?, points)
                }
                _ => Given::Constant(scalar(value).at(name)?),
            };
            if inputs.insert(name.to_string(), given).is_some() {
                return Err(repeated_key(name));
            }
        }
        Ok(Self(inputs))
    }

    /// With the inputs of `under` that it does not give itself.
    pub fn over(&self, under: &Self) -> Self {
        Self(under.0.clone().into_iter().chain(self.0.clone()).collect())
    }

    pub fn to_value(&self) -> Value {
        let value_of = |given: &Given| match given {
            Given::Constant(value) => serde_json::json!(value),
            Given::Series(keys, points) => {
                points.iter().map(|(key, value)| (keys.written(*key), serde_json::json!(value))).collect()
            }
        };
        self.0.iter().map(|(name, given)| (name.clone(), value_of(given))).collect()
    }
}

fn scalar(value: &Json) -> Result<Scalar> {
    match (value, value.number()) {
        (_, Some(number)) => Ok(Scalar::Number(number)),
        (Json::Text(text), _) => Ok(Scalar::Text(text.to_string())),
        _ => Err(Error::invalid(Code::WrongType, format!("this is {}; give a number or a level", value.type_name()))),
    }
}
