//! From a panel to an artefact.

mod design;
mod exposure;
mod exposure_ratio;
mod formula;
mod head_counts;
mod intensity;
mod least_squares;
mod logistic;
mod logit;
mod markov;
mod part;
mod record;
mod regime;
mod search;
pub mod spec;
mod steps;
mod summary;
mod survival;

use serde_json::{Map, Value};

pub use part::Part;
pub use spec::Spec;

use crate::error::Result;
use crate::model::{Document, Model, Stored};
use crate::panel::{self, Files, LeftOut, Panel, counts::Counts};
use crate::terms::Input;
use spec::{Kind, RegimeData};

pub type Progress<'a> = &'a dyn Fn(&str);

/// Which group each row's outcome belongs to; None leaves it out. Only an intensity model tells groups apart, by
/// giving each its own baseline.
pub type Scope<'a> = &'a (dyn Fn(usize) -> Option<u8> + Sync);

/// What a fit works from, and what it notes on the way.
struct Fitter<'a> {
    spec: &'a Spec,
    panel: &'a Panel,
    scope: Scope<'a>,
    progress: Progress<'a>,
    left_out: LeftOut,
    warnings: Vec<String>,
}

/// What each kind returns.
pub struct Estimated {
    pub stored: Stored,
    pub inputs: Vec<Input>,
    pub parts: Vec<Part>,
    pub log_likelihood: f64,
    /// The observations behind the likelihood.
    pub rows: usize,
    /// Panel rows that stand for the accounts as they would have been scored.
    pub starts: Vec<u32>,
    /// More for the record, and for the terminal.
    details: Map<String, Value>,
    summary: String,
}

impl Estimated {
    fn new(stored: Stored, inputs: Vec<Input>, parts: Vec<Part>, starts: Vec<u32>) -> Self {
        let log_likelihood = parts.iter().filter_map(|part| part.log_likelihood).sum();
        Self {
            stored,
            inputs,
            parts,
            log_likelihood,
            rows: starts.len(),
            starts,
            details: Map::new(),
            summary: String::new(),
        }
    }
}

pub struct Fitted {
    pub estimated: Estimated,
    pub left_out: LeftOut,
    pub warnings: Vec<String>,
}

/// The training part of the files.
pub fn load(spec: &Spec, files: &Files, progress: Progress) -> Result<Panel> {
    let mut panel = panel::load(files, &spec.layout(), &spec.wanted()?, progress)?;
    spec.holdout.remove_from(&mut panel)?;
    Ok(panel)
}

pub fn estimate(spec: &Spec, panel: &Panel, scope: Scope, progress: Progress) -> Result<Fitted> {
    let mut fitter =
        Fitter { spec, panel, scope, progress, left_out: panel.left_out.clone(), warnings: panel.notices.clone() };
    let estimated = match spec.kind {
        Kind::Markov => markov::fit(&mut fitter),
        Kind::Intensity => intensity::fit(&mut fitter),
        Kind::Survival => survival::fit(&mut fitter),
        Kind::Logistic => logistic::fit(&mut fitter),
        Kind::Exposure => exposure::fit(&mut fitter),
        Kind::ExposureRatio => exposure_ratio::fit(&mut fitter),
        Kind::Regime => regime::fit_panel(&mut fitter),
    }?;
    Ok(Fitted { estimated, left_out: fitter.left_out, warnings: fitter.warnings })
}

/// Fits the spec to the files. The artefact is in reading order, and has passed the checks of loading.
pub fn run(spec: &Spec, files: &Files, progress: Progress) -> Result<(Fitted, Value)> {
    std::thread::scope(|threads| {
        let hashes = threads.spawn(|| record::hash_files(files));
        let panel = if spec.data == RegimeData::Accounts { Some(load(spec, files, progress)?) } else { None };
        let mut warnings = Vec::new();
        let mut fitted = match &panel {
            Some(panel) => estimate(spec, panel, &|_| Some(0), progress)?,
            None => {
                let estimated = match spec.data {
                    RegimeData::HeadCounts => {
                        head_counts::fit(spec, &Counts::read_heads(files, &spec.layout())?, &mut warnings)?
                    }
                    _ => regime::fit_counts(spec, &Counts::read_moves(files, &spec.layout())?, &mut warnings)?,
                };
                Fitted { estimated, left_out: LeftOut::new(), warnings }
            }
        };
        progress("recording the distributions");
        let hashes = hashes.join().map_err(|_| crate::error::Error::internal("hashing the data failed"))??;
        let artefact = record::artefact(spec, &mut fitted, panel.as_ref(), hashes)?.to_value();
        Model::alone(Document::from_value(&artefact)?)?;
        Ok((fitted, artefact))
    })
}

#[cfg(test)]
pub mod tests;
