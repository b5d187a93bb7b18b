//! The predicted states of Leow & Crook (2014): calibrating cut-offs and bands, and checking what they predict.

use serde::Serialize;

use crate::model::States;
use crate::model::scale::Band;
use crate::model::states::{Cutoff, Threshold};
use crate::numeric::statistics::quantile;

/// An account: its state at the observation and at the horizon, and the chance that it was given of each.
pub struct Case<'a> {
    pub from: usize,
    pub to: usize,
    pub chances: &'a [f64],
}

/// For each starting state, targets are tried from the rarest to the commonest, and each cut-off makes as many
/// accounts pass it as truly went there, or as near as ties allow.
pub fn calibrate(states: &States, horizon: f64, cases: &[Case]) -> Vec<Cutoff> {
    let for_start = |from: usize| {
        let mut left: Vec<&Case> = cases.iter().filter(|case| case.from == from).collect();
        let mut targets: Vec<(usize, usize)> = (0..states.len())
            .map(|to| (left.iter().filter(|case| case.to == to).count(), to))
            .filter(|target| target.0 > 0)
            .collect();
        targets.sort_unstable();
        let (_, otherwise) = targets.pop()?;
        let threshold = |(wanted, to): (usize, usize)| {
            left.sort_by(|a, b| b.chances[to].total_cmp(&a.chances[to]));
            let chance = |position: usize| left[position].chances[to];
            let passing = (0..left.len())
                .filter(|&count| count == 0 || chance(count - 1) > chance(count))
                .min_by_key(|count| count.abs_diff(wanted))
                .unwrap_or(0);
            let above = if passing == 0 {
                1.0
            } else {
                chance(passing).midpoint(chance(passing - 1)).min(chance(passing - 1).next_down())
            };
            left.drain(..passing);
            Threshold { to: states.names[to].clone(), above }
        };
        Some(Cutoff {
            horizon,
            from: states.names[from].clone(),
            order: targets.into_iter().map(threshold).collect(),
            otherwise: states.names[otherwise].clone(),
        })
    };
    (0..states.len()).filter_map(for_start).collect()
}

/// Five bands, A the safest, with equal shares of these points as near as ties allow.
pub fn calibrate_bands(mut points: Vec<i32>, horizon: f64, lowest: i32) -> Vec<Band> {
    points.sort_unstable();
    let mut floors: Vec<i32> = [0.8, 0.6, 0.4, 0.2]
        .iter()
        .map(|share| quantile(&points, *share) + 1)
        .filter(|floor| points.last() >= Some(floor))
        .chain([lowest])
        .collect();
    floors.dedup();
    ('A'..)
        .zip(floors)
        .map(|(name, min_points)| Band { name: name.into(), min_points, horizon: Some(horizon) })
        .collect()
}

#[derive(Debug, Serialize)]
pub struct Agreement {
    pub accounts: usize,
    pub right: f64,
    /// Predicted a worse state than came.
    pub too_gloomy: f64,
    pub too_hopeful: f64,
    /// Accounts by observed state (rows) and predicted state (columns).
    pub confusion: Vec<Vec<usize>>,
    /// Predicted over observed accounts, by starting state (rows) and final state; null where none were observed.
    pub cohort_ratios: Vec<Vec<Option<f64>>>,
}

/// A later state is a worse one, except that closing an account is the mildest. None if no case has cut-offs.
pub fn check(states: &States, horizon: f64, cases: &[Case]) -> Option<Agreement> {
    let n = states.len();
    let attrition = states.score("attrition").unwrap_or_default();
    let severity = |state: usize| if attrition.contains(state) { 0 } else { state + 1 };
    let [mut confusion, mut predicted, mut observed] = [(); 3].map(|()| vec![vec![0; n]; n]);
    let mut verdicts = [0.0; 3];
    for (case, guess) in
        cases.iter().filter_map(|case| Some((case, states.predict(horizon, case.from, |state| case.chances[state])?)))
    {
        confusion[case.to][guess] += 1;
        predicted[case.from][guess] += 1;
        observed[case.from][case.to] += 1;
        verdicts[if guess == case.to {
            0
        } else if severity(guess) > severity(case.to) {
            1
        } else {
            2
        }] += 1.0;
    }
    let accounts: f64 = verdicts.iter().sum();
    let [right, too_gloomy, too_hopeful] = verdicts.map(|count| count / accounts);
    let ratios = |from: usize| {
        (0..n)
            .map(|to| (observed[from][to] > 0).then(|| predicted[from][to] as f64 / observed[from][to] as f64))
            .collect()
    };
    (accounts > 0.0).then(|| Agreement {
        accounts: accounts as usize,
        right,
        too_gloomy,
        too_hopeful,
        cohort_ratios: (0..n).map(ratios).collect(),
        confusion,
    })
}
