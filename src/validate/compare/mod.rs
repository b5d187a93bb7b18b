//! Whether one spec's coefficients are the same in two periods or cohorts (Leow & Crook 2016, on stability).

mod clusters;
mod report;
mod shift;

use nalgebra::{DMatrix, DVector};
use serde::Serialize;

use crate::error::{Code, Error, Result};
use crate::fit::{self, Fitted, KindSpec, Part, Progress, Spec};
use crate::history::When;
use crate::numeric::statistics::{chi_square_p, normal_p, quadratic_form};
use crate::panel::{Grain, Panel};
use clusters::Jackknife;
use shift::{Samples, Shift};

#[derive(Clone, Copy, Debug)]
pub struct Split {
    /// The first month of the second group.
    pub at: When,
    /// An account's first row places all of it, rather than each row its own.
    pub by_cohort: bool,
    /// For the shift in PD; None takes 12, or a logistic model's own.
    pub horizon: Option<f64>,
}

#[derive(Serialize)]
pub struct Comparison {
    pub groups: [String; 2],
    /// Of each group's model.
    pub digests: Vec<String>,
    pub rows: [usize; 2],
    pub notes: Vec<String>,
    pub chow: Chow,
    pub coefficients: Vec<Change>,
    /// Under each group's model.
    pub shifts: Vec<Shift>,
}

#[derive(Serialize)]
pub struct Chow {
    /// `likelihood_ratio`, or `wald` for the exposure kinds, which are not fitted by likelihood.
    pub method: &'static str,
    pub statistic: f64,
    pub degrees_of_freedom: usize,
    /// Every p allows for shocks that a calendar month's accounts share.
    pub is_clustered: bool,
    pub p: f64,
}

#[derive(Serialize)]
pub struct Change {
    pub part: String,
    pub term: String,
    pub estimates: [f64; 2],
    pub standard_errors: [f64; 2],
    pub z: f64,
    pub p: f64,
}

pub fn compare(spec: &Spec, panel: &Panel, split: Split, progress: Progress) -> Result<Comparison> {
    let has_fixed_terms = match &spec.kind {
        KindSpec::Regime(_) | KindSpec::Landmark(_) | KindSpec::LandmarkExposure(_) => false,
        KindSpec::Survival(own) => own.stepwise.is_none(),
        KindSpec::Logistic(own) => own.stepwise.is_none(),
        _ => true,
    };
    if !has_fixed_terms {
        return Err(Error::invalid(
            Code::InvalidSpec,
            "both groups need the same coefficients to compare; use a kind that has terms, without stepwise selection. A landmark model's are shrunk, so check its stability with `rollrate backtest`",
        ));
    }
    let offset = split.at.offsets(panel)?;
    let group = |row: usize| {
        u8::from(offset(if split.by_cohort { panel.rows_of(panel.account[row] as usize).start } else { row }) >= 0.0)
    };
    let groups = if split.by_cohort { ["first seen before", "first seen from"] } else { ["before", "from"] }
        .map(|when| format!("{when} {}", split.at));
    let pooled = fit::estimate(spec, panel, &|row| Some(group(row)), None, progress)?;
    // Each group would otherwise choose its own base levels and cuts.
    let fit_group = |own: u8, without: Option<i32>| {
        let is_kept =
            |row| group(row) == own && without.is_none_or(|left_out| clusters::cluster(panel, row) != left_out);
        fit::estimate(spec, panel, &|row| is_kept(row).then_some(0), Some(&pooled), progress)
            .map_err(|error| error.about(&groups[usize::from(own)]))
    };
    let fits: [Fitted; 2] = [fit_group(0, None)?, fit_group(1, None)?];

    let shared: Vec<(Part, Part)> = fits[0]
        .estimated
        .parts
        .iter()
        .zip(&fits[1].estimated.parts)
        .map(|(first, second)| (first.within(second), second.within(first)))
        .collect();
    let pairs = || shared.iter().map(|(first, second)| (first, second));
    let mut coefficients: Vec<Change> = pairs()
        .flat_map(|(first, second)| (0..first.terms.len()).map(move |term| Change::new([first, second], term)))
        .collect();
    let (method, statistic) = if matches!(spec.kind, KindSpec::Exposure(_) | KindSpec::ExposureRatio(_)) {
        let wald = |(first, second): (&Part, &Part)| {
            quadratic_form(&first.covariance + &second.covariance, &(&second.estimates - &first.estimates))
        };
        (
            "wald",
            pairs().map(wald).sum::<Option<f64>>().ok_or_else(|| {
                Error::invalid(Code::NoRows, "the groups have too few accounts for a joint test; move the split")
            })?,
        )
    } else {
        (
            "likelihood_ratio",
            (2.0 * (fits[0].estimated.log_likelihood + fits[1].estimated.log_likelihood
                - pooled.estimated.log_likelihood))
                .max(0.0),
        )
    };
    let mut chow = Chow {
        is_clustered: false,
        method,
        statistic,
        degrees_of_freedom: coefficients.len(),
        p: chi_square_p(statistic, coefficients.len()),
    };

    let mut notes = pooled.warnings.clone();
    let replicate = |cluster: i32| {
        let fits = [fit_group(0, Some(cluster)).ok()?, fit_group(1, Some(cluster)).ok()?];
        Some(DVector::from_iterator(coefficients.len(), coefficients.iter().map(|change| change.between(&fits))))
    };
    let clusters = clusters::clusters(panel, &pooled.estimated.starts, &group).filter(|_| !coefficients.is_empty());
    let replicates: Vec<DVector<f64>> = clusters.into_iter().flatten().filter_map(replicate).collect();
    if replicates.len() >= clusters::FEWEST_MONTHS {
        let jackknife = Jackknife::new(&replicates);
        // So few clusters can also understate a variance, so no p falls below the plain one.
        for (index, change) in coefficients.iter_mut().enumerate() {
            change.p = change.p.max(jackknife.p_of_change(index, change.estimates[1] - change.estimates[0]));
        }
        if let Some(p) = jackknife.joint_p(statistic, covariance_of_changes(&shared)) {
            chow.p = chow.p.max(p);
            chow.is_clustered = true;
        }
    }
    notes.extend((!chow.is_clustered).then(|| "There are too few calendar months to cluster by, so a shock that a month's accounts share can pass for a change.".to_owned()));
    notes.extend(
        matches!(spec.kind, KindSpec::Intensity(_))
            .then(|| "Each group keeps its own baselines, so the test is of the coefficients alone.".to_owned()),
    );
    progress("splitting the shift in PD");
    let samples = Samples::new(panel, &pooled.estimated.starts, &group, &mut notes);
    let mut shifts = Vec::new();
    let mut digests = Vec::new();
    for (fitted, name) in fits.iter().zip(&groups) {
        let version = fitted.version(spec, name)?;
        digests.push(version.model.document.digest.clone());
        shifts.extend(Shift::new(&version, panel, &samples, split.horizon, &mut notes)?);
    }
    if !shifts.is_empty() && panel.columns.iter().all(|column| !matches!(column.grain, Grain::Calendar { .. })) {
        notes.push("The model reads no macro series, so none of the shift in PD can fall to the economy.".into());
    }
    Ok(Comparison {
        digests,
        rows: [0, 1].map(|group| fits[group].estimated.rows),
        groups,
        notes,
        chow,
        coefficients,
        shifts,
    })
}

/// The parts and the groups are taken as independent.
fn covariance_of_changes(shared: &[(Part, Part)]) -> DMatrix<f64> {
    let size = shared.iter().map(|(first, _)| first.terms.len()).sum();
    let mut covariance = DMatrix::zeros(size, size);
    let mut start = 0;
    for (first, second) in shared {
        covariance
            .view_mut((start, start), first.covariance.shape())
            .copy_from(&(&first.covariance + &second.covariance));
        start += first.terms.len();
    }
    covariance
}

impl Change {
    /// The same change, between two other fits. One that lacks the term keeps this estimate.
    fn between(&self, fits: &[Fitted; 2]) -> f64 {
        let estimate = |group: usize| {
            let part = fits[group].estimated.parts.iter().find(|part| part.name == self.part)?;
            Some(part.estimates[part.terms.iter().position(|term| *term == self.term)?])
        };
        estimate(1).unwrap_or(self.estimates[1]) - estimate(0).unwrap_or(self.estimates[0])
    }

    fn new(parts: [&Part; 2], term: usize) -> Self {
        let estimates = parts.map(|part| part.estimates[term]);
        let standard_errors = parts.map(|part| part.standard_error(term));
        let z = (estimates[1] - estimates[0]) / standard_errors[0].hypot(standard_errors[1]);
        Self {
            part: parts[0].name.clone(),
            term: parts[0].terms[term].clone(),
            estimates,
            standard_errors,
            z,
            p: normal_p(z),
        }
    }
}
