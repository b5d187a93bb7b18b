//! A spec of one model, or of a suite: its parts fitted into one artefact.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::common::invalid;
use super::spec::{Keys, KindSpec, Spec, parse_keys};
use super::{Fitted, Progress};
use crate::error::{Result, choices, quoted};
use crate::history::Holdout;
use crate::json::fields_of;
use crate::model::artefact::Common;
use crate::model::scale::Band;
use crate::model::suite::Suite;
use crate::model::suite::roles::{LGD, ROLES};
use crate::model::{Artefact, Document, Model, Stored};
use crate::statements::Files;
use crate::terms::{Input, Scalar};

#[derive(Clone, Debug)]
pub struct AnySpec {
    /// One, or a suite's, in the order of their roles.
    parts: Vec<Spec>,
    /// For a suite, each part's.
    roles: Vec<&'static str>,
    suite: Option<SuiteKeys>,
}

/// The keys that a suite's parts do not inherit.
#[derive(Clone, Debug, Deserialize)]
struct SuiteKeys {
    /// A setting, or the table of a part.
    lgd: Value,
    annual_discount_rate: Scalar,
    #[serde(default)]
    description: String,
    #[serde(default)]
    bands: BTreeMap<String, Vec<Band>>,
}

impl SuiteKeys {
    /// The columns that the LGD and the rate come from.
    fn columns(&self) -> Vec<String> {
        [&self.lgd, &json!(self.annual_discount_rate)].into_iter().filter_map(Value::as_str).map(String::from).collect()
    }
}

impl AnySpec {
    pub fn parse(text: &str) -> Result<Self> {
        let written = parse_keys(text)?;
        if written.get("kind").is_none_or(|kind| kind != "suite") {
            return Ok(Self { parts: vec![Spec::parse(text)?], roles: vec![], suite: None });
        }
        if let Some(key) =
            ROLES.iter().map(|role| role.name).chain(["annual_discount_rate"]).find(|key| !written.contains_key(*key))
        {
            return Err(invalid(format!(
                "a suite needs `lgd`, `annual_discount_rate` and the tables [pd] and [ead]; add `{key}`"
            )));
        }
        let suite: SuiteKeys = Keys(&written).read()?;
        let mut tables = Vec::new();
        for role in ROLES.iter().filter(|role| role.is_filled_by(&written[role.name])) {
            let not_table = || invalid(format!("a suite's `{0}` is a table; write [{0}] above its keys", role.name));
            tables.push((role.name, written[role.name].as_object().ok_or_else(not_table)?));
        }
        let kind_of =
            |part: &Map<String, Value>| KindSpec::keys_of(part.get("kind").and_then(Value::as_str).unwrap_or_default());
        let of_parts = tables.iter().flat_map(|(name, own)| kind_of(own).into_iter().chain([*name]));
        let known: Vec<&str> = of_parts.chain(fields_of::<SuiteKeys>().iter().copied()).collect();
        let mut parts = Vec::new();
        for &(name, own) in &tables {
            let is_inherited =
                |key: &str| key != "kind" && !fields_of::<SuiteKeys>().contains(&key) && kind_of(own).contains(&key);
            let inherited =
                written.iter().filter(|(key, _)| is_inherited(key)).map(|(key, value)| (key.clone(), value.clone()));
            parts.push(
                Spec::from_keys(overlaid(inherited.collect(), own))
                    .map_err(|error| error.about(format_args!("[{name}]")))?,
            );
        }
        if let Some(key) = written.keys().find(|key| !known.contains(&key.as_str())) {
            return Err(invalid(format!(
                "{} does not apply to this suite or its parts; {}",
                quoted(key),
                choices(key, known)
            )));
        }
        let mut read = suite.columns();
        for part in &parts {
            read.extend(part.common.wanted()?.into_iter().map(|wanted| wanted.name));
        }
        parts.iter().try_for_each(|part| part.common.check(&read))?;
        Ok(Self { parts, roles: tables.iter().map(|(name, _)| *name).collect(), suite: Some(suite) })
    }

    /// The spec itself, or a suite's PD part.
    pub fn into_first(mut self) -> Spec {
        self.parts.swap_remove(0)
    }

    /// The part that fits the LGD.
    pub fn recovery(&self) -> Option<&Spec> {
        self.parts.iter().find(|part| part.common.reads_workouts)
    }

    /// The names under `protected` that no part reads, as they may be misspelt.
    pub fn unused_protected(&self) -> Vec<&String> {
        let is_read =
            |name: &str| self.parts.iter().any(|part| part.common.reads_through_formulas(name).unwrap_or(true));
        let listed: indexmap::IndexSet<&String> = self.parts.iter().flat_map(|part| &part.common.protected).collect();
        listed.into_iter().filter(|name| !is_read(name)).collect()
    }

    pub fn set_holdout(&mut self, holdout: &Holdout) {
        self.parts.iter_mut().for_each(|part| part.common.holdout = holdout.clone());
    }

    /// Each part's fit, and the artefact, which has passed the checks of loading.
    pub fn fit(&self, files: &Files, progress: Progress) -> Result<(Vec<Fitted>, Value)> {
        if files.recoveries.is_some() && self.recovery().is_none() {
            return Err(invalid(
                "nothing in this spec reads --recoveries; in place of `lgd`, add a table [lgd] with kind = \"recovery\"",
            ));
        }
        let Some(suite) = &self.suite else {
            return super::run(&self.parts[0], files, progress).map(|(fitted, artefact)| (vec![fitted], artefact));
        };
        let names = || self.roles.iter().copied();
        let fit_part = |(name, spec): (&str, &Spec)| {
            super::run(spec, files, &|status| progress(&format!("{name}: {status}")))
                .map_err(|error| error.about(format_args!("[{name}]")))
        };
        let (fits, artefacts): (Vec<Fitted>, Vec<Value>) =
            names().zip(&self.parts).map(fit_part).collect::<Result<_>>()?;
        let warnings: indexmap::IndexSet<&String> = fits.iter().flat_map(|fitted| &fitted.warnings).collect();
        let record = json!({
            "converged": true,
            "log_likelihood": fits.iter().map(|fitted| fitted.estimated.log_likelihood).sum::<f64>(),
            "rows": fits[0].estimated.rows,
            "warnings": warnings,
        });
        let common = Common {
            description: suite.description.clone(),
            inputs: suite.columns().iter().map(|name| Input::number(name)).collect(),
            bands: suite.bands.clone(),
            fit: record.as_object().cloned(),
            ..Common::default()
        };
        let mut parts: Map<String, Value> = names().map(String::from).zip(artefacts).collect();
        parts.entry(LGD).or_insert_with(|| suite.lgd.clone());
        let stored = Suite { parts, annual_discount_rate: suite.annual_discount_rate.clone() };
        let artefact = Artefact { common, stored: Stored::Suite(stored) }.to_value();
        Model::alone(Document::from_value(&artefact)?)?;
        Ok((fits, artefact))
    }
}

/// A part's own keys win, and its tables of names add to the suite's.
fn overlaid(mut keys: Map<String, Value>, own: &Map<String, Value>) -> Map<String, Value> {
    for (key, value) in own {
        match (keys.get_mut(key), value) {
            (Some(Value::Object(names)), Value::Object(more))
                if ["columns", "derive", "descriptions", "units", "levels", "pool"].contains(&key.as_str()) =>
            {
                names.extend(more.clone())
            }
            _ => drop(keys.insert(key.clone(), value.clone())),
        }
    }
    keys
}
