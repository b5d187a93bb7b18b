//! How far what all accounts share can move a total: the climate, the vintages and the fit's own errors.
//!
//! The log of a total is taken to be linear in each outcome's log-odds in each month. Its slopes come from one pass back
//! through the summed chain.

use super::{Prospect, RangeSums, Ranger};

/// For what has no variance of its own: the model's form is never quite right, and the dynamics are only estimated. It is
/// set so that 90% ranges hold about that share of outcomes on simulated books that drift.
const FORM_ERROR: f64 = 0.06;
/// The most that a segment's own coefficients are taken to err.
const SEGMENT_ERROR: f64 = 0.25;

#[derive(Clone, Copy, PartialEq)]
pub enum Figure {
    Defaults,
    Loss,
}

impl Ranger {
    /// Of the log of the expected total by `month`.
    pub(super) fn log_variance(&self, prospect: &Prospect, month: usize, figure: Figure) -> f64 {
        let sums = prospect.sums;
        let Some(slopes) = self.slopes(sums, month, figure) else { return 0.0 };
        let factors = &self.climate.stored.factors;
        let mut of_lead = slopes[0].clone();
        for (factor, slopes) in factors.iter().zip(&slopes).skip(1) {
            of_lead.iter_mut().zip(slopes).for_each(|(sum, slope)| *sum += factor.loading * slope);
        }
        let of_factor =
            |factor: usize| self.factor_variance(factor, if factor == 0 { &of_lead } else { &slopes[factor] }, sums);
        // A segment's coefficients rest on its share of the events.
        let of_segment = prospect.whole.map_or(0.0, |whole| {
            let of_events = factors
                .iter()
                .zip(&slopes)
                .map(|(factor, slopes)| slopes.iter().sum::<f64>().powi(2) / (factor.events + 1.0));
            (of_events.sum::<f64>() * (whole.last_defaults() / sums.last_defaults() - 1.0))
                .clamp(0.0, SEGMENT_ERROR.powi(2))
        });
        let of_exposure = self.exposure.filter(|_| figure == Figure::Loss).map_or(0.0, |error| error.of_level.powi(2));
        (0..factors.len()).map(of_factor).sum::<f64>() + of_segment + of_exposure + FORM_ERROR.powi(2)
    }

    /// For each factor's own outcome, and each step up to `month`. None if the total is 0.
    fn slopes(&self, sums: &RangeSums, month: usize, figure: Figure) -> Option<Vec<Vec<f64>>> {
        let count = self.states.len();
        let default = self.states.score("default")?;
        let by = |step: usize| {
            step.checked_sub(1).map_or((0.0, 0.0), |last| (sums.months[last].defaults, sums.months[last].loss))
        };
        let total =
            Some(if figure == Figure::Loss { by(month).1 } else { by(month).0 }).filter(|total| *total > 1e-12)?;
        let mut slopes = vec![vec![0.0; month]; self.climate.outcomes.len()];
        // What an account in each state at the end of a step adds to the total, in that step or later.
        let mut worth = vec![0.0; count];
        let mut worth_before = vec![0.0; count];
        for step in (0..month).rev() {
            let (defaults, loss) = (by(step + 1).0 - by(step).0, by(step + 1).1 - by(step).1);
            let of_default = match figure {
                Figure::Defaults => 1.0,
                Figure::Loss if defaults > 1e-12 => loss / defaults,
                Figure::Loss => 0.0,
            };
            default.iter().for_each(|state| worth[state] = of_default);
            let flows = &sums.months[step].flows;
            for (before, row) in worth_before.iter_mut().zip(flows.chunks(count)) {
                let held = row.iter().sum::<f64>().max(f64::MIN_POSITIVE);
                *before = row.iter().zip(&worth).map(|(flow, worth)| flow * worth).sum::<f64>() / held;
            }
            for (slopes, &(from, to)) in slopes.iter_mut().zip(&self.climate.outcomes) {
                slopes[step] = flows[from * count + to] * (worth[to] - worth_before[from]) / total;
            }
            std::mem::swap(&mut worth, &mut worth_before);
        }
        Some(slopes)
    }

    fn factor_variance(&self, index: usize, slopes: &[f64], sums: &RangeSums) -> f64 {
        let stored = &self.climate.stored;
        let (factor, path) = (&stored.factors[index], &stored.belief.paths[index]);
        let dynamics = factor.dynamics;
        let months_after = (sums.months_after / sums.accounts).round() as usize;
        let whole: f64 = slopes.iter().sum();

        // Each month's change lasts into the later ones, and so do those since the belief.
        let mut reach = 0.0;
        let mut of_changes = 0.0;
        for slope in slopes.iter().rev().chain(std::iter::repeat_n(&0.0, months_after)) {
            reach = slope + dynamics.persistence * reach;
            of_changes += (dynamics.monthly_change * reach).powi(2);
        }
        let of_believed_month = dynamics.persistence * reach;
        let of_noise: f64 = slopes.iter().map(|slope| (dynamics.monthly_noise * slope).powi(2)).sum();
        let of_level = (factor.level_error * (whole - of_believed_month)).powi(2);

        let of_vintage = |defaults: f64| whole * defaults / sums.last_defaults();
        let young = sums.by_vintage[..path.young_vintages()].iter().rev().map(|defaults| of_vintage(*defaults));
        let of_belief = quadratic(&path.covariance, &[of_believed_month].into_iter().chain(young).collect::<Vec<_>>());
        let of_later_vintages = (dynamics.vintage_change * of_vintage(sums.in_later_vintages)).powi(2);

        // Today's level is known whatever its cause, so a series' error counts only as the series moves or the climate fades.
        let of_term = |term: usize| {
            let away = |step: usize| sums.months[step].series[term] / sums.accounts - stored.series[term].mean;
            slopes.iter().enumerate().map(|(step, slope)| slope * away(step)).sum::<f64>() - of_believed_month * away(0)
        };
        let of_series =
            quadratic(&factor.series_covariance, &(0..stored.series.len()).map(of_term).collect::<Vec<_>>());
        of_changes + of_noise + of_level + of_belief + of_later_vintages + of_series
    }
}

fn quadratic(matrix: &[Vec<f64>], vector: &[f64]) -> f64 {
    let dot = |row: &[f64]| row.iter().zip(vector).map(|(cell, value)| cell * value).sum::<f64>();
    matrix.iter().zip(vector).map(|(row, value)| value * dot(row)).sum::<f64>().max(0.0)
}
