//! One outcome's factor: its dynamics, its loading, and the series that can be told from it.
//!
//! The level, the curve in months on book and the series are fitted along with the hidden effects, since each could pass
//! for the others. A series is then kept in proportion to the chance that it matters at all.

use nalgebra::{DMatrix, DVector};

use super::belief::{Contest, Span};
use super::cells::Cell;
use super::latent::{Latent, Normal, Posterior, Start, factorise};
use crate::calendar::YearMonth;
use crate::error::Result;
use crate::model::climate::Dynamics;
use crate::numeric::statistics::submatrix;

/// The priors' centres. An outcome that follows the lead is expected to drift less by itself.
const LEADING: Dynamics =
    Dynamics { persistence: 0.95, monthly_change: 0.04, monthly_noise: 0.03, vintage_change: 0.04 };
const FOLLOWING: Dynamics = Dynamics { monthly_change: 0.012, vintage_change: 0.012, ..LEADING };
/// Fewer events say nothing of the dynamics.
const FEWEST_EVENTS: f64 = 30.0;
/// Prior standard deviations: of the level, of a loading, and of the effect of one standard deviation of a term.
const LEVEL_SPREAD: f64 = 5.0;
const LOADING_SPREAD: f64 = 0.3;
const SERIES_SPREAD: f64 = 0.2;
/// Over fewer months than these, a series has shown only a part of its swing.
const CYCLE_MONTHS: f64 = 60.0;
/// The curve in months on book is straight in their log between each two of these, with this prior spread for a doubling.
/// No data can tell a steady trend in it from one in the climate less one in the vintages. What settles that is the
/// last entry: among old accounts the curve is near to one power law, and a gentle one.
const AGE_SPANS: [([f64; 2], f64); 8] = [
    ([1.0, 3.0], 0.7),
    ([3.0, 6.0], 0.7),
    ([6.0, 12.0], 0.4),
    ([12.0, 24.0], 0.15),
    ([24.0, 48.0], 0.05),
    ([48.0, 96.0], 0.04),
    ([96.0, f64::MAX], 0.04),
    ([12.0, f64::MAX], 0.08),
];
/// The prior odds that a series moves the lead, and that it moves another outcome other than through the lead.
const LEADING_ODDS: f64 = 3.0;
const FOLLOWING_ODDS: f64 = 0.2;

/// Among the fixed terms, the series come after the level.
const FIRST_SERIES: usize = 1;

/// What is fitted beside the hidden effects. The cells' means are of the terms on the series.
pub struct Layout {
    pub span: Span,
    pub has_age_curve: bool,
    /// For each series, the positions of its terms among the terms on the series.
    pub series: Vec<Vec<usize>>,
}

/// An outcome's whole effect, on the raw scale, with what it takes from the lead.
#[derive(Clone)]
pub struct Effects {
    pub months: Vec<f64>,
    pub noise: Vec<f64>,
    pub vintages: Vec<f64>,
    pub series: DVector<f64>,
    pub series_covariance: DMatrix<f64>,
}

pub struct FactorEstimate {
    pub effects: Effects,
    pub dynamics: Dynamics,
    pub loading: f64,
    pub events: f64,
    pub level_error: f64,
    /// Without what it takes from the lead.
    pub series_covariance: DMatrix<f64>,
    /// For each series, the chance that it moves this outcome by itself.
    pub chances: Vec<f64>,
}

impl Effects {
    pub fn hidden(&self, span: &Span, month: YearMonth, opened: YearMonth) -> f64 {
        self.months[span.month(month)] + self.vintages[span.vintage(opened)]
    }
}

impl Layout {
    fn series_terms(&self) -> usize {
        self.series.iter().map(Vec::len).sum()
    }

    /// `lead` is the leading factor's effects, and the loading that is expected on them.
    pub fn estimate(&self, cells: &[Cell], contest: Contest, lead: Option<(&Effects, f64)>) -> Result<FactorEstimate> {
        let (mut latent, scales) = self.latent(cells, contest, lead);
        let events: f64 = latent.counts.iter().map(|count| count.events).sum();
        let usual = if lead.is_some() { FOLLOWING } else { LEADING };
        let dynamics = if events < FEWEST_EVENTS { usual } else { latent.choose_dynamics(usual)? };
        let mut posterior = latent.solve(dynamics)?;
        let level = latent.first_fixed();
        let level_error = posterior.covariance[(level, level)].sqrt();

        let places: Vec<usize> = (0..self.series_terms()).map(|term| level + FIRST_SERIES + term).collect();
        let found = posterior.effects.select_rows(&places);
        let mut covariance = submatrix(&posterior.covariance, &places);
        let prior_odds = if lead.is_some() { FOLLOWING_ODDS } else { LEADING_ODDS };
        let mut chances = Vec::new();
        let mut kept = found.clone();
        for terms in &self.series {
            let own = found.select_rows(terms);
            let chance = chance_of_mattering(
                &own,
                submatrix(&covariance, terms),
                latent.fixed[FIRST_SERIES].spread,
                prior_odds,
            )?;
            terms.iter().for_each(|&term| kept[term] *= chance);
            chances.push(chance);
            // The covariance of a mixture of this estimate and 0.
            for (row, column) in terms.iter().flat_map(|&row| terms.iter().map(move |&column| (row, column))) {
                covariance[(row, column)] += (1.0 - chance) * chance * found[row] * found[column];
            }
        }
        if !self.series.is_empty() {
            (FIRST_SERIES..).zip(&kept).for_each(|(term, &mean)| latent.fixed[term] = Normal { mean, spread: 1e-6 });
            posterior = latent.solve(dynamics)?;
        }
        let to_raw = DMatrix::from_diagonal(&DVector::from_column_slice(&scales));
        let series_covariance = &to_raw * covariance * &to_raw;
        let mut effects = own_effects(&latent, &posterior, &to_raw * kept, series_covariance.clone());
        let loading = if lead.is_some() { posterior.effects[posterior.effects.len() - 1] } else { 0.0 };
        lead.iter().for_each(|(lead, _)| effects.follow(lead, loading));
        Ok(FactorEstimate { effects, dynamics, loading, events, level_error, series_covariance, chances })
    }

    /// Its fixed terms are the level, the cells' means, the curve in months on book and any loading. Also gives what each of the means was multiplied by.
    fn latent(&self, cells: &[Cell], contest: Contest, lead: Option<(&Effects, f64)>) -> (Latent, Vec<f64>) {
        let span = &self.span;
        let mut latent = span.latent(Start::Unknown, cells.iter().map(|cell| span.count(cell, contest)).collect());
        let mut add_term = |value: &dyn Fn(&Cell) -> f64, prior: Normal, is_scaled: bool| {
            let steps = |cell: &Cell| cell.observed.iter().sum::<f64>();
            let total: f64 = cells.iter().map(steps).sum();
            let mean = cells.iter().map(|cell| steps(cell) * value(cell)).sum::<f64>() / total;
            let spread =
                (cells.iter().map(|cell| steps(cell) * (value(cell) - mean).powi(2)).sum::<f64>() / total).sqrt();
            let scale = match spread {
                _ if !is_scaled => 1.0,
                spread if spread > 1e-9 * mean.abs() => 1.0 / spread,
                _ => 0.0,
            };
            latent
                .counts
                .iter_mut()
                .zip(cells)
                .for_each(|(count, cell)| count.fixed.push((value(cell) - mean) * scale));
            latent.fixed.push(prior);
            scale
        };
        let swing = ((span.month(span.last_month) + 1) as f64 / CYCLE_MONTHS).min(1.0).sqrt();
        let scale_of =
            |term: usize| add_term(&|cell| cell.means[term], Normal { mean: 0.0, spread: SERIES_SPREAD * swing }, true);
        let scales = (0..self.series_terms()).map(scale_of).collect();
        for ([low, high], spread) in AGE_SPANS.into_iter().filter(|_| self.has_age_curve) {
            let doublings = |cell: &Cell| f64::from(cell.month.0 - cell.opened.0).clamp(low, high).log2();
            add_term(&doublings, Normal { mean: 0.0, spread }, false);
        }
        if let Some((lead, mean)) = lead {
            let of_series = |cell: &Cell| lead.series.dot(&DVector::from_column_slice(&cell.means));
            let of_lead = |cell: &Cell| lead.hidden(span, cell.month, cell.opened) + of_series(cell);
            add_term(&of_lead, Normal { mean, spread: LOADING_SPREAD }, false);
        }
        latent.counts.iter_mut().for_each(|count| count.fixed.insert(0, 1.0));
        latent.fixed.insert(0, Normal { mean: 0.0, spread: LEVEL_SPREAD });
        (latent, scales)
    }
}

fn own_effects(
    latent: &Latent,
    posterior: &Posterior,
    series: DVector<f64>,
    series_covariance: DMatrix<f64>,
) -> Effects {
    let (months, vintages) = posterior.effects.as_slice()[..latent.first_fixed()].split_at(latent.months);
    let noise = posterior.noise.as_slice().to_vec();
    Effects { months: months.to_vec(), noise, vintages: vintages.to_vec(), series, series_covariance }
}

impl Effects {
    fn follow(&mut self, lead: &Self, loading: f64) {
        for (own, of_lead) in [(&mut self.months, &lead.months), (&mut self.vintages, &lead.vintages)] {
            own.iter_mut().zip(of_lead).for_each(|(own, of_lead)| *own += loading * of_lead);
        }
        self.series += &lead.series * loading;
        self.series_covariance += &lead.series_covariance * loading.powi(2);
    }
}

/// Against coefficients of exactly 0. The Bayes factor is the prior's density at 0 over the posterior's.
fn chance_of_mattering(
    mean: &DVector<f64>,
    covariance: DMatrix<f64>,
    prior_spread: f64,
    prior_odds: f64,
) -> Result<f64> {
    let factor = factorise(covariance)?;
    let log_factor =
        0.5 * (factor.solve(mean).dot(mean) + factor.ln_determinant()) - mean.len() as f64 * prior_spread.ln();
    Ok(1.0 / (1.0 + (-log_factor).exp() / prior_odds))
}
