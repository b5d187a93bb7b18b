//! The TOML file that says what to fit: the keys of every kind, and those of one.

use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::common::{CommonSpec, invalid};
use super::{Estimator, exposure, exposure_ratio, intensity, logistic, markov, regime, survival};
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
    ($($name:literal => $variant:ident($keys:ty)),* $(,)?) => {
        #[derive(Clone, Debug)]
        pub enum KindSpec {
            $($variant($keys)),*
        }

        impl KindSpec {
            fn read(kind: &str, keys: &Keys) -> Result<Self> {
                match kind {
                    $($name => keys.check_known(kind, fields_of::<$keys>()).and_then(|()| keys.read()).map(Self::$variant),)*
                    _ => Err(invalid(format!("{} is not a kind of model; {}", quoted(kind), choices(kind, [$($name),*])))),
                }
            }

            pub(super) fn estimator(&self) -> &dyn Estimator {
                match self {
                    $(Self::$variant(keys) => keys),*
                }
            }
        }
    };
}

kinds! {
    "markov" => Markov(markov::MarkovSpec),
    "intensity" => Intensity(intensity::IntensitySpec),
    "survival" => Survival(survival::SurvivalSpec),
    "logistic" => Logistic(logistic::LogisticSpec),
    "exposure" => Exposure(exposure::ExposureSpec),
    "exposure_ratio" => ExposureRatio(exposure_ratio::ExposureRatioSpec),
    "regime" => Regime(regime::RegimeSpec),
}

/// A spec's top-level keys, which three types share among them.
struct Keys<'a>(&'a Map<String, Value>);

impl Keys<'_> {
    fn check_known(&self, kind: &str, own: &[&str]) -> Result<()> {
        let known = [own, &["kind"], fields_of::<CommonSpec>(), fields_of::<Rules>()].concat();
        match self.0.keys().find(|key| !known.contains(&key.as_str())) {
            Some(key) => {
                Err(invalid(format!("{} does not apply to a {kind} model; {}", quoted(key), choices(key, known))))
            }
            None => Ok(()),
        }
    }

    fn read<T: DeserializeOwned>(&self) -> Result<T> {
        let own = self.0.iter().filter(|(key, _)| fields_of::<T>().contains(&key.as_str()));
        json::from_value(own.map(|(key, value)| (key.clone(), value.clone())).collect()).map_err(|error| {
            let key = error.pointer.as_deref().unwrap_or_default().trim_start_matches('/').replace('/', ".");
            invalid(format!("in {}: {}", quoted(&key), error.detail))
        })
    }
}

impl Spec {
    pub fn parse(text: &str) -> Result<Self> {
        Self::from_keys(toml::from_str(text).map_err(|cause| invalid(cause.to_string().trim_end()))?)
    }

    fn from_keys(written: Map<String, Value>) -> Result<Self> {
        let keys = Keys(&written);
        let kind = written.get("kind").and_then(Value::as_str);
        let kind =
            KindSpec::read(kind.ok_or_else(|| invalid("the spec needs a kind, like kind = \"markov\""))?, &keys)?;
        let mut common = CommonSpec { rules: keys.read()?, ..keys.read()? };
        kind.estimator().declare(&mut common)?;
        common.check()?;
        Ok(Self { common, kind, written: written.into() })
    }
}
