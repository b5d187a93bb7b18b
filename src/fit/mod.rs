//! From a panel to an artefact.
//!
//! [`run`] loads the panel, has the spec's kind estimate a model, and records it. Each kind has a file with its own
//! keys and an [`Estimator`]: it chooses rows (`steps.rs`), resolves terms (`prepare.rs`), and maximises over a
//! `Design`. A new kind is such a file and a line in `spec.rs`.

mod common;
mod design;
mod doubts;
mod exposure;
mod exposure_ratio;
mod formula;
mod head_counts;
mod inputs;
mod intensity;
mod landmark;
mod least_squares;
mod logistic;
mod logit;
mod markov;
mod part;
mod pooling;
mod prepare;
mod record;
pub mod recovery;
mod regime;
mod search;
mod spec;
mod steps;
mod suite;
mod summary;
mod survival;

use serde_json::{Map, Value};

pub use landmark::recalibrate;
pub use part::Part;
pub use spec::{KindSpec, Spec};
pub use suite::AnySpec;

use crate::error::{Result, listed};
use crate::history::{Rules, Seen};
use crate::model::Stored;
use crate::panel::{self, Panel, counts::Counts};
use crate::statements::{ColumnRequest, Files, LeftOut};
use crate::terms::Input;
use common::CommonSpec;
use prepare::Settled;
use regime::RegimeData;

pub type Progress<'a> = &'a dyn Fn(&str);

/// Which group each row's outcome belongs to; None leaves it out. Only an intensity model tells groups apart, by
/// giving each its own baseline.
pub type Scope<'a> = &'a (dyn Fn(usize) -> Option<u8> + Sync);

/// A kind's own keys of a spec.
trait Estimator {
    /// Checks the keys, and says what the kind reads: its predictors, its moves or its event, and any other columns.
    fn declare(&self, spec: &mut CommonSpec) -> Result<()>;

    /// Builds the design and estimates the model.
    fn estimate(&self, fitter: &mut Fitter) -> Result<Estimated>;
}

/// What a fit works from, and what it notes on the way.
struct Fitter<'a> {
    spec: &'a CommonSpec,
    panel: &'a Panel,
    scope: Scope<'a>,
    /// Another fit's choices, to be kept to.
    frozen: Option<&'a Settled>,
    settled: Settled,
    progress: Progress<'a>,
    left_out: LeftOut,
    warnings: Vec<String>,
}

impl<'a> Fitter<'a> {
    /// The same fit, on another spec and panel. It has no warnings yet.
    fn on<'b>(&self, spec: &'b CommonSpec, panel: &'b Panel) -> Fitter<'b>
    where
        'a: 'b,
    {
        Fitter { spec, panel, settled: Settled::default(), left_out: self.left_out.clone(), warnings: vec![], ..*self }
    }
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
    /// Where the kind adds inputs of its own: the rules that make them, and a panel that has them, which `starts` are of.
    extension: Option<(Rules, Panel)>,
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
            extension: None,
        }
    }
}

pub struct Fitted {
    pub estimated: Estimated,
    settled: Settled,
    seen: Seen,
    pub left_out: LeftOut,
    pub warnings: Vec<String>,
}

/// The training part of the files.
pub fn load(spec: &Spec, files: &Files, progress: Progress) -> Result<Panel> {
    let CommonSpec { rules, reads_workouts, .. } = &spec.common;
    let mut wanted = spec.common.wanted()?;
    let is_new = |column: &ColumnRequest| *reads_workouts && wanted.iter().all(|own| own.name != column.name);
    let cash: Vec<ColumnRequest> = panel::workouts::cash_columns(files).filter(is_new).collect();
    wanted.extend(cash);
    let mut panel = panel::load(files, rules, &wanted, progress)?;
    if *reads_workouts {
        panel.add_recoveries(files, rules)?;
    }
    if let Some(name) = &spec.common.weight {
        panel.weigh_by(name)?;
    }
    spec.common.holdout.remove_from(&mut panel)?;
    let inputs = spec.common.inputs()?;
    let doubts = doubts::about(&panel, &inputs.iter().map(|input| input.name.as_str()).collect::<Vec<_>>());
    panel.notices.extend(doubts);
    Ok(panel)
}

/// With `like`, the model has the levels and cuts of that fit.
pub fn estimate(spec: &Spec, panel: &Panel, scope: Scope, like: Option<&Fitted>, progress: Progress) -> Result<Fitted> {
    let mut fitter = Fitter {
        spec: &spec.common,
        panel,
        scope,
        frozen: like.map(|fitted| &fitted.settled),
        settled: Settled::default(),
        progress,
        left_out: panel.left_out.clone(),
        warnings: panel.notices.clone(),
    };
    // What was odd about the data is often why a fit fails.
    let estimated = spec.kind.estimator().estimate(&mut fitter).map_err(|error| error.with_remarks(&panel.notices))?;
    let protected: Vec<&String> =
        estimated.inputs.iter().filter(|input| input.protected).map(|input| &input.name).collect();
    if !protected.is_empty() {
        fitter.warnings.push(format!("the model uses protected inputs: {}", listed(protected)));
    }
    Ok(Fitted {
        estimated,
        settled: fitter.settled,
        seen: panel.seen.clone(),
        left_out: fitter.left_out,
        warnings: fitter.warnings,
    })
}

/// None unless the spec is of a regime model on monthly totals, which has no panel.
fn estimate_from_totals(spec: &Spec, files: &Files) -> Result<Option<Fitted>> {
    let KindSpec::Regime(own) = &spec.kind else { return Ok(None) };
    let common = &spec.common;
    let mut warnings = Vec::new();
    let estimated = match own.data {
        RegimeData::Accounts => return Ok(None),
        RegimeData::HeadCounts => {
            head_counts::fit(own, common, &Counts::read_heads(files, &common.rules)?, &mut warnings)?
        }
        RegimeData::TransitionCounts => {
            regime::fit_counts(own, common, &Counts::read_moves(files, &common.rules)?, &mut warnings)?
        }
    };
    Ok(Some(Fitted {
        estimated,
        settled: Settled::default(),
        seen: Seen::default(),
        left_out: LeftOut::new(),
        warnings,
    }))
}

/// Fits the spec to the files. The artefact is in reading order, and has passed the checks of loading.
pub fn run(spec: &Spec, files: &Files, progress: Progress) -> Result<(Fitted, Value)> {
    std::thread::scope(|threads| {
        let hashing = threads.spawn(|| record::hash_files(files));
        let hashes = || hashing.join().map_err(|_| crate::error::Error::internal("hashing the data failed"))?;
        if let Some(fitted) = estimate_from_totals(spec, files)? {
            return record::finish(spec, fitted, None, hashes()?);
        }
        let panel = load(spec, files, progress)?;
        let fitted = estimate(spec, &panel, &|_| Some(0), None, progress)?;
        progress("recording the distributions");
        record::finish(spec, fitted, Some(&panel), hashes()?)
    })
}

#[cfg(test)]
pub mod tests;
