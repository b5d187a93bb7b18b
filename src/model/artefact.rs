//! The stored document: reading it, its canonical bytes and its digest.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};

use super::forecaster::Forecaster;
use super::scale::{Band, Points};
use super::states::Cutoff;
use super::{
    Reference, exposure, exposure_ratio, intensity, landmark, landmark_exposure, logistic, markov, recovery, regime,
    suite, survival,
};
use crate::error::{Code, Error, Place, Result, choices, quoted};
use crate::history::{Holdout, Rules};
use crate::json::{self, Json};
use crate::terms::{Input, Inputs};

pub const FORMAT: u32 = 1;

#[derive(Clone, Debug, PartialEq)]
pub struct Artefact {
    pub common: Common,
    pub stored: Stored,
}

/// The fields of every kind.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Common {
    #[serde(default)]
    pub description: String,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub inputs: Vec<Input>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub points: Option<Points>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub bands: BTreeMap<String, Vec<Band>>,
    /// How statements are read. See [`super::Model::rules`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub statements: Option<Rules>,
    /// What the fit did not see.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub holdout: Option<Holdout>,
    /// A record of the fit. Other tools may write their own keys here.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fit: Option<Map<String, Value>>,
}

const COMMON_FIELDS: [&str; 7] = ["description", "inputs", "points", "bands", "statements", "holdout", "fit"];

macro_rules! kinds {
    ($($name:literal => $module:ident::$kind:ident),* $(,)?) => {
        #[derive(Clone, Debug, PartialEq, Serialize)]
        #[serde(untagged)]
        pub enum Stored {
            $($kind($module::$kind)),*
        }

        impl Stored {
            pub fn kind_name(&self) -> &'static str {
                match self {
                    $(Self::$kind(_) => $name),*
                }
            }

            pub(super) fn compile(&self, inputs: &Inputs) -> Result<Box<dyn Forecaster>> {
                match self {
                    $(Self::$kind(stored) => Ok(Box::new(stored.compile(inputs)?)),)*
                }
            }

            fn read(kind: &str, fields: Value) -> Result<Self> {
                match kind {
                    $($name => json::from_value(&fields).map(Self::$kind),)*
                    _ => {
                        let detail = format!("{} is not a kind of model; {}", quoted(kind), choices(kind, [$($name),*]));
                        Err(Error::invalid(Code::UnknownKind, detail).at("kind"))
                    }
                }
            }
        }
    };
}

kinds! {
    "markov" => markov::Markov,
    "intensity" => intensity::Intensity,
    "survival" => survival::Survival,
    "logistic" => logistic::Logistic,
    "exposure" => exposure::Exposure,
    "exposure_ratio" => exposure_ratio::ExposureRatio,
    "regime" => regime::Regime,
    "landmark" => landmark::Landmark,
    "landmark_exposure" => landmark_exposure::LandmarkExposure,
    "recovery" => recovery::Recovery,
    "suite" => suite::Suite,
}

impl Stored {
    /// None for a kind without states.
    pub fn cutoffs_mut(&mut self) -> Option<&mut Vec<Cutoff>> {
        match self {
            Self::Markov(markov) => Some(&mut markov.cutoffs),
            Self::Intensity(intensity) => Some(&mut intensity.cutoffs),
            Self::Landmark(landmark) => Some(&mut landmark.cutoffs),
            Self::Regime(regime) => Some(&mut regime.cutoffs),
            _ => None,
        }
    }
}

impl Artefact {
    fn from_value(value: Value) -> Result<Self> {
        let Value::Object(mut fields) = value else {
            return Err(Error::invalid(Code::InvalidField, "an artefact is one JSON object, with `format` and `kind`"));
        };
        if fields.remove("format").and_then(|format| format.as_u64()) != Some(FORMAT.into()) {
            let detail =
                format!("this release reads `\"format\": {FORMAT}`; set that, or upgrade to read a later format");
            return Err(Error::invalid(Code::UnknownFormat, detail).at("format"));
        }
        let kind = fields.remove("kind").unwrap_or_default();
        let common: Map<_, _> = COMMON_FIELDS.iter().filter_map(|name| fields.remove_entry(*name)).collect();
        let stored = Stored::read(kind.as_str().unwrap_or_default(), fields.into())?;
        Ok(Self { common: json::from_value(&common.into())?, stored })
    }

    /// In reading order: what it is, its numbers, then the record of its fit.
    pub fn to_value(&self) -> Value {
        let mut fields =
            Map::from_iter([("format".into(), FORMAT.into()), ("kind".into(), self.stored.kind_name().into())]);
        for part in [serde_json::json!(self.common), serde_json::json!(self.stored)] {
            if let Value::Object(part) = part {
                fields.extend(part);
            }
        }
        for name in ["statements", "holdout", "fit"] {
            if let Some(last) = fields.shift_remove(name) {
                fields.insert(name.into(), last);
            }
        }
        fields.into()
    }

    /// A suite's references to other models, each with its field's name.
    pub fn parts(&self) -> Result<Vec<(&'static str, Reference)>> {
        let Stored::Suite(suite) = &self.stored else { return Ok(vec![]) };
        suite
            .given()
            .filter_map(|(role, part)| Some((role.name, part.as_str()?)))
            .map(|(field, text)| Ok((field, Reference::parse(text).at(field)?)))
            .collect()
    }
}

/// An artefact as it is stored and hashed.
#[derive(Clone, Debug)]
pub struct Document {
    pub artefact: Artefact,
    pub canonical: String,
    pub digest: String,
}

impl Document {
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        Self::from_value(&Json::parse(json::text_of(bytes)?)?.into_value()?)
    }

    /// The artefact is read back from the canonical bytes, so that one digest always means one set of scores.
    pub fn from_value(value: &Value) -> Result<Self> {
        let (canonical, digest) = canonical_form(value)?;
        Ok(Self { artefact: Artefact::from_value(json::from_text(&canonical)?)?, canonical, digest })
    }

    /// A suite with its references replaced by these exact versions.
    pub fn pinned(self, parts: &[(&str, i32)]) -> Result<Self> {
        if parts.is_empty() {
            return Ok(self);
        }
        let mut value: Value = json::from_text(&self.canonical)?;
        for ((field, _), (name, number)) in self.artefact.parts()?.iter().zip(parts) {
            value[*field] = format!("{name}@{number}").into();
        }
        Self::from_value(&value)
    }
}

/// RFC 8785 text, and its digest.
pub fn canonical_form(value: &Value) -> Result<(String, String)> {
    let text = serde_json_canonicalizer::to_string(value).map_err(Error::internal)?;
    let digest = digest_of(text.as_bytes());
    Ok((text, digest))
}

pub fn digest_of(bytes: &[u8]) -> String {
    format!("sha256:{}", hex::encode(Sha256::digest(bytes)))
}
