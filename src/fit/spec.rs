//! The TOML file that says what to fit: the keys of every kind, and those of one.

use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::common::{CommonSpec, invalid};
use super::{Estimator, exposure, exposure_ratio, intensity, landmark, logistic, markov, recovery, regime, survival};
use crate::error::{Result, choices, quoted};
use crate::history::Rules;
use crate::json::{self, fields_of};

#[derive(Clone, Debug)]
pub struct Spec {
    pub common: CommonSpec,
    pub kind: KindSpec,
    /// As it was written, for the artefact's record.
    pub written: Value,
}

macro_rules! kinds {
    ($($name:literal => $variant:ident($keys:ty $(, $shared:ident)?)),* $(,)?) => {
        #[derive(Clone, Debug)]
        pub enum KindSpec {
            $($variant($keys)),*
        }

        impl KindSpec {
            fn read(kind: &str, keys: &Keys) -> Result<Self> {
                match kind {
                    $($name => {
                        #[allow(unused_mut)]
                        let mut own: $keys = keys.read()?;
                        $(own.$shared = keys.read()?;)?
                        Ok(Self::$variant(own))
                    })*
                    _ => Err(invalid(format!("{} is not a kind of model; {}", quoted(kind), choices(kind, [$($name,)* "suite"])))),
                }
            }

            /// Every key that a spec of this kind may have.
            pub(super) fn keys_of(kind: &str) -> Vec<&'static str> {
                let own = match kind {
                    $($name => [fields_of::<$keys>() $(, fields_of_field(|own: $keys| own.$shared))?].concat(),)*
                    _ => vec![],
                };
                [&own[..], &["kind"], fields_of::<CommonSpec>(), fields_of::<Rules>()].concat()
            }

            pub(super) fn estimator(&self) -> &dyn Estimator {
                match self {
                    $(Self::$variant(keys) => keys),*
                }
            }
        }
    };
}

fn fields_of_field<K, F: DeserializeOwned>(_: fn(K) -> F) -> &'static [&'static str] {
    fields_of::<F>()
}

// A field after the type holds keys that the kind shares with another.
kinds! {
    "landmark" => Landmark(landmark::LandmarkSpec, settings),
    "landmark_exposure" => LandmarkExposure(landmark::LandmarkExposureSpec, settings),
    "markov" => Markov(markov::MarkovSpec),
    "intensity" => Intensity(intensity::IntensitySpec),
    "survival" => Survival(survival::SurvivalSpec),
    "logistic" => Logistic(logistic::LogisticSpec),
    "exposure" => Exposure(exposure::ExposureSpec),
    "exposure_ratio" => ExposureRatio(exposure_ratio::ExposureRatioSpec),
    "recovery" => Recovery(recovery::RecoverySpec),
    "regime" => Regime(regime::RegimeSpec),
}

/// A spec's top-level keys, which several types share among them.
pub(super) struct Keys<'a>(pub &'a Map<String, Value>);

impl Keys<'_> {
    fn check_known(&self, kind: &str) -> Result<()> {
        let known = KindSpec::keys_of(kind);
        match self.0.keys().find(|key| !known.contains(&key.as_str())) {
            Some(key) => {
                Err(invalid(format!("{} does not apply to a {kind} model; {}", quoted(key), choices(key, known))))
            }
            None => Ok(()),
        }
    }

    pub fn read<T: DeserializeOwned>(&self) -> Result<T> {
        let own = self.0.iter().filter(|(key, _)| fields_of::<T>().contains(&key.as_str()));
        json::from_value(&own.map(|(key, value)| (key.clone(), value.clone())).collect()).map_err(|error| {
            let key = error.pointer.as_deref().unwrap_or_default().trim_start_matches('/').replace('/', ".");
            invalid(format!("in {}: {}", quoted(&key), error.detail))
        })
    }
}

pub(super) fn parse_keys(text: &str) -> Result<Map<String, Value>> {
    toml::from_str(text).map_err(|cause| invalid(cause.to_string().trim_end()))
}

impl Spec {
    pub fn parse(text: &str) -> Result<Self> {
        let spec = Self::from_keys(parse_keys(text)?)?;
        spec.common.check(&[]).map(|()| spec)
    }

    /// Its names have yet to be checked against the columns that are read.
    pub(super) fn from_keys(written: Map<String, Value>) -> Result<Self> {
        let keys = Keys(&written);
        let name = written.get("kind").and_then(Value::as_str);
        let name = name.ok_or_else(|| invalid("the spec needs a kind, like kind = \"landmark\""))?;
        let kind = KindSpec::read(name, &keys)?;
        keys.check_known(name)?;
        let mut common = CommonSpec { rules: keys.read()?, ..keys.read()? };
        kind.estimator().declare(&mut common)?;
        let outlives_contracts = !matches!(
            kind,
            KindSpec::Landmark(_)
                | KindSpec::LandmarkExposure(_)
                | KindSpec::Exposure(_)
                | KindSpec::ExposureRatio(_)
                | KindSpec::Recovery(_)
        );
        if common.rules.has_term() && outlives_contracts {
            return Err(invalid(format!(
                "a {name} model cannot end accounts at their `contract_term` or `maturity`; choose kind = \"landmark\""
            )));
        }
        Ok(Self { common, kind, written: written.into() })
    }
}
