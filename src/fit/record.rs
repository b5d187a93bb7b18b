//! The artefact of a fit, with the record of what it was fitted on.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};

use super::{Fitted, Part, Spec};
use crate::error::{Error, Result};
use crate::history::Rules;
use crate::model::artefact::{Common, canonical_form};
use crate::model::provenance::Distribution;
use crate::model::{Artefact, Document, Model, Version};
use crate::numeric::statistics::{golden_fraction, quantile};
use crate::panel::{Column, Grain, Panel, Values, View};
use crate::score::read::panel::{Economy, score_rows};
use crate::score::{Plan, Question};
use crate::statements::Files;
use crate::table::files_under;
use crate::terms::{Input, Inputs, Scalar};

/// Rows behind each frozen distribution.
const SAMPLE_ROWS: usize = 30_000;

pub fn hash_files(files: &Files) -> Result<Value> {
    let hash = |path: &Path| {
        if !std::fs::metadata(path).map_err(|cause| Error::file("open", path, cause))?.is_file() {
            return Err(Error::file("hash", path, "a fit records its data's hash, so it needs a file and not a pipe"));
        }
        let mut file = std::fs::File::open(path)?;
        let mut hasher = Sha256::new();
        let mut buffer = vec![0; 1 << 18];
        while let count @ 1.. = file.read(&mut buffer)? {
            hasher.update(&buffer[..count]);
        }
        Ok(
            json!({"file": path.file_name().unwrap_or_default().to_string_lossy(), "digest": format!("sha256:{}", hex::encode(hasher.finalize()))}),
        )
    };
    let hash_all = |paths: &[std::path::PathBuf]| match &files_under(paths)?[..] {
        [only] => hash(only),
        several => Ok(json!({"files": several.iter().map(|path| hash(path)).collect::<Result<Vec<_>>>()?})),
    };
    let mut hashes = hash_all(&files.data)?;
    if let Some(path) = &files.applications {
        hashes["applications"] = hash_all(std::slice::from_ref(path))?;
    }
    if let Some(path) = &files.recoveries {
        hashes["recoveries"] = hash_all(std::slice::from_ref(path))?;
    }
    if !files.series.0.is_empty() {
        hashes["series_digest"] = canonical_form(&files.series.to_value())?.1.into();
    }
    Ok(hashes)
}

impl Fitted {
    /// The model alone, with no record.
    pub fn artefact(&self, spec: &Spec) -> Artefact {
        let common = Common {
            description: spec.common.description.clone(),
            inputs: self.estimated.inputs.clone(),
            points: spec.common.points,
            statements: Some(Rules {
                seen: self.seen.clone(),
                ..self.estimated.extension.as_ref().map_or(&spec.common.rules, |(rules, _)| rules).clone()
            }),
            holdout: Some(spec.common.holdout.clone()),
            ..Common::default()
        };
        Artefact { common, stored: self.estimated.stored.clone() }
    }

    pub fn version(&self, spec: &Spec, name: &str) -> Result<Version> {
        Ok(Version {
            name: name.into(),
            number: 0,
            model: Arc::new(Model::alone(Document::from_value(&self.artefact(spec).to_value())?)?),
        })
    }
}

/// The artefact with its record, checked as loading it would.
pub fn finish(spec: &Spec, mut fitted: Fitted, panel: Option<&Panel>, hashes: Value) -> Result<(Fitted, Value)> {
    let artefact = recorded(spec, &mut fitted, panel, hashes)?.to_value();
    Model::alone(Document::from_value(&artefact)?)?;
    Ok((fitted, artefact))
}

fn recorded(spec: &Spec, fitted: &mut Fitted, panel: Option<&Panel>, hashes: Value) -> Result<Artefact> {
    let own_panel = fitted.estimated.extension.as_mut().map(|(_, panel)| std::mem::take(panel));
    let panel = own_panel.as_ref().or(panel);
    let estimated = &fitted.estimated;
    let mut record = json!({"converged": true, "log_likelihood": estimated.log_likelihood, "rows": estimated.rows, "left_out": fitted.left_out});
    if !estimated.parts.is_empty() {
        record["parts"] = estimated.parts.iter().map(Part::record).collect();
    }
    estimated.details.iter().for_each(|(name, value)| record[name] = value.clone());
    record["warnings"] = json!(fitted.warnings);
    record["data"] = hashes;
    record["spec"] = spec.written.clone();
    if let Some(panel) = panel {
        record["data"]["rows"] = panel.rows_read.into();
    }
    if let Some(panel) = panel.filter(|_| !estimated.starts.is_empty()) {
        let accounts = |rows: &[u32]| {
            rows.chunk_by(|a, b| panel.account[*a as usize] == panel.account[*b as usize]).count() as u64
        };
        record["accounts"] = accounts(&estimated.starts).into();
        // Rows are drawn by their weights, so that the sample stands for the whole book.
        let heaviest = estimated.starts.iter().map(|&row| panel.weight(row as usize)).fold(0.0, f64::max);
        let share = (SAMPLE_ROWS as f64 / estimated.starts.len() as f64).min(1.0);
        let is_drawn =
            |(index, row): &(usize, &u32)| golden_fraction(*index) < share * panel.weight(**row as usize) / heaviest;
        let sample: Vec<u32> = estimated.starts.iter().enumerate().filter(is_drawn).map(|(_, row)| *row).collect();
        let view = View::new(panel, Inputs::new(estimated.inputs.clone())?)?;
        let mut distributions = Map::new();
        for (slot, input) in fitted.estimated.inputs.iter_mut().enumerate() {
            let rows = sample.iter().map(|&row| (panel.month[row as usize], view.value(slot, row as usize, 0)));
            let rows: Vec<(f64, f64)> = rows.filter(|(_, value)| !value.is_nan()).collect();
            let values = rows.iter().map(|(_, value)| *value).collect();
            let distribution = describe(input, view.columns[slot], values, accounts(&sample))
                .map(|distribution| distribution.with_ages(rows));
            distributions.extend(distribution.map(|distribution| (input.name.clone(), json!(distribution))));
        }
        record["inputs"] = distributions.into();
        record["scores"] = score_distributions(fitted.version(spec, "fitted")?, panel, &sample, accounts(&sample))?;
    }
    let mut artefact = fitted.artefact(spec);
    artefact.common.fit = record.as_object().cloned();
    Ok(artefact)
}

/// Sets the input's range and reference value. A macro series has no distribution over accounts.
fn describe(input: &mut Input, column: &Column, mut values: Vec<f64>, accounts: u64) -> Option<Distribution> {
    values.sort_by(f64::total_cmp);
    let distribution = (!values.is_empty()).then(|| Distribution::of_sorted(&values, &input.levels, accounts))?;
    if let Values::Numbers(all) = &column.values {
        input.range =
            Some(all.iter().fold([f64::MAX, f64::MIN], |[low, high], value| [low.min(*value), high.max(*value)]));
        input.reference = Some(Scalar::Number(quantile(&values, 0.5)));
    } else {
        let commonest =
            (0..input.levels.len()).max_by(|a, b| distribution.shares[*a].total_cmp(&distribution.shares[*b]))?;
        input.reference = Some(input.decode(commonest as f64));
    }
    (!matches!(column.grain, Grain::Calendar { .. })).then_some(distribution)
}

/// Each score, or the EAD, at 12 months or at the last horizon that a logistic model gives it.
fn score_distributions(version: Version, panel: &Panel, sample: &[u32], accounts: u64) -> Result<Value> {
    let model = version.model.clone();
    let horizons = version.model.fixed_horizons().unwrap_or(vec![12.0]);
    let plan = Plan::new(version, &Question { horizons: Some(&horizons), ..Question::default() })?;
    let last_horizon = |measure| horizons.iter().rposition(|months| model.has_measure(measure, *months)).unwrap_or(0);
    let read = |scored: &crate::score::Scored| {
        let values: Vec<f64> =
            model.measures.iter().map(|measure| scored.measured(last_horizon(measure), measure)).collect();
        (scored.account.month.unwrap_or(0.0), values)
    };
    let scored: Vec<(f64, Vec<f64>)> =
        score_rows(&plan, panel, sample, Economy::AsKnown, read)?.into_iter().flatten().collect();
    let distribution = |(index, measure): (usize, &crate::model::Measure)| {
        let mut values: Vec<f64> = scored.iter().map(|(_, values)| values[index]).collect();
        values.sort_by(f64::total_cmp);
        (
            measure.name.clone(),
            json!(Distribution {
                horizon: Some(horizons[last_horizon(&model.measures[index])]),
                ..Distribution::of_sorted(&values, &[], accounts.min(values.len() as u64))
                    .with_ages(scored.iter().map(|(age, values)| (*age, values[index])).collect())
            }),
        )
    };
    Ok(model.measures.iter().enumerate().filter(|_| !scored.is_empty()).map(distribution).collect())
}
