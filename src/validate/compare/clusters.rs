//! Tests of the changes in coefficients that allow for a shock which all accounts of a calendar month share.
//!
//! The months are dealt into clusters, and both groups are fitted again without each cluster in turn. The jackknife
//! covariance of the changes then corrects the joint test as Rao & Scott (1984) do, to second order.

use std::collections::BTreeSet;

use nalgebra::{DMatrix, DVector};

use crate::numeric::statistics::f_ratio_p;
use crate::panel::Panel;

/// Each costs a fit. Being prime, it lines up with no season.
pub const CLUSTERS: i32 = 13;
pub const FEWEST_MONTHS: usize = 6;

pub fn cluster(panel: &Panel, row: usize) -> i32 {
    panel.calendar[row].rem_euclid(CLUSTERS)
}

/// The clusters that have rows. None if a group has too few calendar months to tell their variance.
pub fn clusters(panel: &Panel, usable: &[u32], group: &impl Fn(usize) -> u8) -> Option<BTreeSet<i32>> {
    let mut seen = [BTreeSet::new(), BTreeSet::new()];
    for row in usable.iter().map(|&row| row as usize).filter(|_| !panel.calendar.is_empty()) {
        seen[usize::from(group(row))].insert(cluster(panel, row));
    }
    seen.iter().all(|clusters| clusters.len() >= FEWEST_MONTHS).then(|| &seen[0] | &seen[1])
}

pub struct Jackknife {
    covariance: DMatrix<f64>,
    degrees: f64,
}

impl Jackknife {
    /// From the changes with each cluster left out.
    pub fn new(replicates: &[DVector<f64>]) -> Self {
        let count = replicates.len() as f64;
        let centre = replicates.iter().sum::<DVector<f64>>() / count;
        let deviations = DMatrix::from_columns(&replicates.iter().map(|changes| changes - &centre).collect::<Vec<_>>());
        Self { covariance: &deviations * deviations.transpose() * ((count - 1.0) / count), degrees: count - 1.0 }
    }

    /// Student's two-sided p of one change.
    pub fn p_of_change(&self, index: usize, change: f64) -> f64 {
        f_ratio_p(change * change / self.covariance[(index, index)], 1.0, self.degrees)
    }

    /// `statistic` would be χ² if `assumed` were the changes' covariance.
    pub fn joint_p(&self, statistic: f64, assumed: DMatrix<f64>) -> Option<f64> {
        let effects = assumed.lu().solve(&self.covariance)?;
        let sum = effects.trace();
        // The sum of the squared design effects, less what the noise of so few clusters adds to it.
        let squares = ((&effects * &effects).trace() - sum * sum / self.degrees) * self.degrees.powi(2)
            / ((self.degrees + 2.0) * (self.degrees - 1.0));
        let effective = (sum * sum / squares.max(0.0)).clamp(1.0, effects.nrows() as f64);
        Some(f_ratio_p(statistic / sum, effective, effective * self.degrees))
    }
}
