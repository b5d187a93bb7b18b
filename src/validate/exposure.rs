//! Predicted balances against those of accounts that went on to default (Leow & Crook 2016).

use serde::Serialize;

use super::study::{Study, plan};
use crate::error::{Error, Result};
use crate::model::outputs;
use crate::numeric::statistics::{mean, quantile};
use crate::score::Scored;
use crate::score::read::panel::score_rows;

const BINS: usize = 20;

#[derive(Clone, Serialize)]
pub struct ExposureCheck {
    /// Each balance is predicted from so many months before it, or from an observation month at most so far back.
    pub horizon: f64,
    /// The middle of each bin of the distributions.
    pub bins: Vec<f64>,
    /// The share of balances at default in each bin; the last takes all above.
    pub observed: Vec<f64>,
    pub models: Vec<ModelErrors>,
    /// The benchmark: the balance in the month of the prediction.
    pub todays_balance: Option<ModelErrors>,
}

#[derive(Clone, Serialize)]
pub struct ModelErrors {
    pub model: String,
    pub all_months: Errors,
    pub at_default: Errors,
    pub distribution: Vec<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Errors {
    pub rows: usize,
    /// Null when all balances are the same.
    pub r_squared: Option<f64>,
    pub rmse: f64,
    pub mae: f64,
    /// Observed less predicted.
    pub mean_error: f64,
    /// The mean of |error| over the mean of the two values, leaving out 0 against 0.
    pub smape: Option<f64>,
}

impl Errors {
    /// From (observed, predicted); None if there are none.
    pub fn of(pairs: &[(f64, f64)]) -> Option<Self> {
        let average = |value: &dyn Fn(f64, f64) -> f64| mean(pairs.iter().map(|pair| value(pair.0, pair.1)));
        let centre = average(&|observed, _| observed)?;
        let spread = average(&|observed, _| (observed - centre).powi(2))?;
        let error = average(&|observed, predicted| (observed - predicted).powi(2))?;
        Some(Self {
            rows: pairs.len(),
            r_squared: (spread > 0.0).then(|| 1.0 - error / spread),
            rmse: error.sqrt(),
            mae: average(&|observed, predicted| (observed - predicted).abs())?,
            mean_error: average(&|observed, predicted| observed - predicted)?,
            smape: mean(
                pairs
                    .iter()
                    .filter(|pair| pair.0 + pair.1 > 0.0)
                    .map(|pair| (pair.0 - pair.1).abs() / pair.0.midpoint(pair.1)),
            ),
        })
    }
}

pub fn check(study: &Study, notes: &mut Vec<String>) -> Result<Vec<ExposureCheck>> {
    let models: Vec<_> = study.models.iter().filter(|(_, version)| version.model.gives(&outputs::EAD)).collect();
    let (panel, Some(is_default)) = (&study.panel, study.events.get("default").filter(|_| !models.is_empty())) else {
        return Ok(vec![]);
    };
    let balance = panel.column("balance")?;
    let in_default = |row: usize| is_default[usize::from(panel.state[row])];
    let windows = study.windows.iter().map(|holdout| holdout.window(panel)).collect::<Result<Vec<_>>>()?;
    let is_held_out = |row: usize| windows.iter().all(|in_window| in_window(row));
    notes.extend(
        (!windows.is_empty()).then(|| "Exposure is measured only in the months that were held out.".to_owned()),
    );
    let observed = study.settings.observe.map(|months| months.rows(panel)).transpose()?;
    let mut checks = Vec::new();
    for &horizon in &study.settings.horizons {
        let defaulters = panel
            .histories()
            .filter(|rows| study.is_tested[panel.account[rows.start] as usize] && in_default(rows.end - 1));
        let known = defaulters.flatten().filter(|&row| is_held_out(row) && !panel.value(balance, row, 0).is_nan());
        // Without observation months, each balance is predicted from the whole horizon before it.
        let ahead: Vec<f64> =
            if observed.is_some() { (1..=horizon as u32).map(f64::from).collect() } else { vec![horizon] };
        let is_observed = |origin: &u32| observed.as_ref().is_none_or(|rows| rows.binary_search(origin).is_ok());
        let known: Vec<usize> = known.collect();
        let pair =
            |row: usize, months: f64| Some((row, Some(panel.earlier(row, months as i32)? as u32).filter(is_observed)?));
        let pairs: Vec<(Vec<usize>, Vec<u32>)> =
            ahead.iter().map(|&months| known.iter().filter_map(|&row| pair(row, months)).unzip()).collect();
        let targets: Vec<usize> = pairs.iter().flat_map(|(targets, _)| targets).copied().collect();
        let predict = |(_, version): &&(String, _)| {
            let mut predicted = Vec::new();
            for (&months, (_, origins)) in ahead.iter().zip(&pairs) {
                let ead = |scored: &Scored| scored.row(&scored.forecast.ead, 0).sum();
                predicted.extend(score_rows(&plan(version, &[months])?, panel, origins, study.settings.economy, ead)?);
            }
            Ok(predicted)
        };
        let predictions: Vec<Vec<Result<f64>>> = models.iter().map(predict).collect::<Result<_>>()?;
        let failure = |case: usize| predictions.iter().find_map(|predicted| predicted[case].as_ref().err());
        let (cases, failed): (Vec<usize>, Vec<usize>) = (0..targets.len()).partition(|&case| failure(case).is_none());
        let first: Option<&Error> = failed.first().and_then(|&case| failure(case));
        notes.extend(first.map(|first| format!("{} balances cannot be predicted {horizon} months ahead by every model, and are left out. The first: {first}.", failed.len())));

        let observed = |case: usize| panel.value(balance, targets[case], 0).max(0.0);
        let defaults: Vec<usize> = cases.iter().copied().filter(|&case| in_default(targets[case])).collect();
        let mut balances: Vec<f64> = defaults.iter().map(|&case| observed(case)).collect();
        balances.sort_by(f64::total_cmp);
        if balances.is_empty() {
            notes.push(format!(
                "Exposure at {horizon} months cannot be measured: no default in the months measured has a row so long before it."
            ));
            continue;
        }
        let width = quantile(&balances, 0.99).max(1.0) / BINS as f64;
        let shares = |values: &[f64]| {
            (0..BINS)
                .map(|bin| {
                    values.iter().filter(|value| ((**value / width) as usize).min(BINS - 1) == bin).count() as f64
                        / values.len() as f64
                })
                .collect()
        };
        let errors = |name: &str, predicted: &[Result<f64>]| {
            let pairs = |cases: &[usize]| {
                cases
                    .iter()
                    .filter_map(|&case| Some((observed(case), *predicted[case].as_ref().ok()?)))
                    .collect::<Vec<_>>()
            };
            let distribution = shares(&pairs(&defaults).iter().map(|pair| pair.1).collect::<Vec<_>>());
            Some(ModelErrors {
                model: name.to_owned(),
                all_months: Errors::of(&pairs(&cases))?,
                at_default: Errors::of(&pairs(&defaults))?,
                distribution,
            })
        };
        let models =
            models.iter().zip(&predictions).filter_map(|((name, _), predicted)| errors(name, predicted)).collect();
        let origins = pairs.iter().flat_map(|(_, origins)| origins);
        let owed: Vec<Result<f64>> = origins.map(|&row| Ok(panel.value(balance, row as usize, 0).max(0.0))).collect();
        checks.push(ExposureCheck {
            horizon,
            bins: (0..BINS).map(|bin| (bin as f64 + 0.5) * width).collect(),
            observed: shares(&balances),
            models,
            todays_balance: errors("today's balance", &owed),
        });
    }
    Ok(checks)
}
