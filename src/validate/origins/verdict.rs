//! How a spec fared against the simple benchmarks, in plain words.

use super::{Origin, by_horizon};
use crate::numeric::statistics::mean;
use crate::validate::backtest::{Entry, RANGE_LEVEL, Trial};
use crate::validate::exposure::{Errors, ExposureCheck};

/// With fewer origins than this, one turn in the climate can decide the verdict.
const FEWEST_ORIGINS: usize = 3;

pub fn of(origins: &[Origin]) -> Vec<String> {
    let mut lines = Vec::new();
    for (horizon, backtests) in by_horizon(origins) {
        let trials: Vec<&Trial> = backtests.iter().flat_map(|backtest| &backtest.trials).collect();
        let sentences = [level(&trials), ranking(&trials), ranges(&trials)];
        lines.push(format!("At {horizon} months {}", sentences.into_iter().flatten().collect::<Vec<_>>().join(" ")));
    }
    let mut checks: Vec<&ExposureCheck> = origins.iter().flat_map(|origin| &origin.exposure).collect();
    checks.sort_by(|a, b| a.horizon.total_cmp(&b.horizon));
    lines.extend(checks.chunk_by(|a, b| a.horizon == b.horizon).filter_map(exposure));
    if lines.is_empty() {
        return vec!["Nothing could be measured: no origin is followed by a whole horizon of statements. Choose an earlier origin, or a shorter horizon.".into()];
    }
    if origins.len() < FEWEST_ORIGINS {
        lines.push(format!(
            "With fewer than {FEWEST_ORIGINS} origins, luck may have decided this; give --until more months."
        ));
    }
    lines
}

fn level(trials: &[&Trial]) -> Option<String> {
    let compared: Vec<&Trial> = trials.iter().copied().filter(|trial| trial.roll_matrix.is_some()).collect();
    let miss =
        |trials: &[&Trial], entry: fn(&Trial) -> Option<Entry>| {
            mean(trials.iter().filter_map(|trial| {
                Some(100.0 * (entry(trial)?.defaults - trial.outcome).abs() / trial.outcome.max(1.0))
            }))
        };
    let Some(own) = miss(&compared, |trial| Some(trial.model)) else {
        let own = miss(trials, |trial| Some(trial.model))?;
        return Some(format!(
            "the model's defaults were off by {own:.1}%, and the data are too short for a benchmark."
        ));
    };
    let (matrix, rate) = (miss(&compared, |trial| trial.roll_matrix)?, miss(&compared, |trial| trial.default_rate)?);
    let winner = match own < matrix.min(rate) {
        true => "the model beats both benchmarks on the level",
        false if matrix <= rate => "a simple benchmark wins: last year's roll matrix is nearer on the level",
        false => "a simple benchmark wins: last year's default rate is nearer on the level",
    };
    Some(format!(
        "{winner}. The model's defaults were off by {own:.1}% on average, the roll matrix's by {matrix:.1}% and the default rate's by {rate:.1}%."
    ))
}

fn ranking(trials: &[&Trial]) -> Option<String> {
    let ginis: Vec<(f64, f64)> =
        trials.iter().filter_map(|trial| trial.model.gini.zip(trial.roll_matrix?.gini)).collect();
    let (own, matrix) = (mean(ginis.iter().map(|pair| pair.0))?, mean(ginis.iter().map(|pair| pair.1))?);
    let judged = if own > matrix {
        "It ranks accounts better than the matrix"
    } else {
        "It ranks accounts no better than the matrix"
    };
    Some(format!("{judged}, with a Gini of {own:.3} against {matrix:.3}."))
}

fn ranges(trials: &[&Trial]) -> Option<String> {
    let held: Vec<bool> = trials.iter().filter_map(|trial| trial.defaults_in_range).collect();
    let inside = held.iter().filter(|held| **held).count();
    let is_too_few = (inside as f64) < (RANGE_LEVEL - 0.25) * held.len() as f64;
    Some(match held.len() {
        0 => "It gives no range.".into(),
        count => format!(
            "Its {:.0}% range held {inside} of {count} outcomes{}.",
            100.0 * RANGE_LEVEL,
            if is_too_few { ", which is too few" } else { "" }
        ),
    })
}

/// The checks are of one horizon.
fn exposure(checks: &[&ExposureCheck]) -> Option<String> {
    let pairs = checks
        .iter()
        .filter_map(|check| Some((&check.models.first()?.at_default, &check.todays_balance.as_ref()?.at_default)));
    let (own, benchmark): (Vec<&Errors>, Vec<&Errors>) = pairs.unzip();
    let pooled = |errors: &[&Errors]| {
        let defaults: usize = errors.iter().map(|errors| errors.rows).sum();
        let average = |of: fn(&Errors) -> f64| {
            errors.iter().map(|errors| of(errors) * errors.rows as f64).sum::<f64>() / defaults as f64
        };
        (defaults > 0).then(|| (average(|errors| errors.rmse.powi(2)).sqrt(), average(|errors| errors.mae)))
    };
    let ((own_rmse, own_mae), (rmse, mae)) = (pooled(&own)?, pooled(&benchmark)?);
    let winner = match (own_rmse < rmse, own_mae < mae) {
        (true, true) => "the EAD beats today's balance",
        (true, false) => "the EAD has fewer large misses than today's balance, which is nearer for the usual account",
        (false, true) => "the EAD has more large misses than today's balance, but is nearer for the usual account",
        (false, false) => "a simple benchmark wins on exposure: today's balance is nearer",
    };
    Some(format!(
        "At {} months {winner}. The EAD's RMSE is {own_rmse:.0} against {rmse:.0}, and its mean miss {own_mae:.0} against {mae:.0}.",
        checks[0].horizon
    ))
}
