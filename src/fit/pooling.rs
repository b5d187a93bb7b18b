//! A baseline's thin months, pooled so that no step is 0 or 1 for want of accounts.

/// Months with no event, where so many were expected, are empty for a reason and not for want of accounts.
const PROVEN_EMPTY: f64 = 25.0;

/// One month on book of a transition.
#[derive(Clone, Copy, Debug, Default)]
pub struct RiskSet {
    /// Σ exp(β·x) over the accounts at risk.
    pub at_risk: f64,
    /// The Nelson-Aalen step.
    pub step: f64,
}

fn at_risk(sets: &[RiskSet]) -> f64 {
    sets.iter().map(|set| set.at_risk).sum()
}

/// The mean step, weighted by the accounts at risk.
fn mean_step(sets: &[RiskSet]) -> f64 {
    match sets {
        [only] => only.step,
        _ => sets.iter().map(|set| set.step * set.at_risk).sum::<f64>() / at_risk(sets),
    }
}

/// Each month's step, and the step of all later months. Months are joined from the first on, until they would hold
/// `fewest_events` at the overall rate, and hold one or are proven empty. With 0 nothing is pooled.
pub fn pooled(sets: &[RiskSet], fewest_events: f64) -> (Vec<f64>, Option<f64>) {
    if fewest_events <= 0.0 {
        return (sets.iter().map(|set| set.step).collect(), None);
    }
    let overall = mean_step(sets);
    let mut cuts = vec![0];
    for end in 1..=sets.len() {
        let run = &sets[cuts[cuts.len() - 1]..end];
        let expected = at_risk(run) * overall;
        if expected >= fewest_events && (mean_step(run) > 0.0 || expected >= PROVEN_EMPTY) {
            cuts.push(end);
        }
    }
    // What is left at the end joins the last full run.
    cuts.truncate((cuts.len() - 1).max(1));
    cuts.push(sets.len());
    let runs = cuts.windows(2).map(|pair| &sets[pair[0]..pair[1]]);
    let smoothed: Vec<RiskSet> =
        runs.flat_map(|run| run.iter().map(move |set| RiskSet { step: mean_step(run), ..*set })).collect();
    let after = mean_step(&smoothed[smoothed.len().saturating_sub(12)..]);
    (smoothed.iter().map(|set| set.step).collect(), Some(after))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thin_months_share_a_step_and_full_ones_keep_their_own() {
        // 41 events among 410: a run needs 50 at risk.
        let months = [(200.0, 20.0), (100.0, 0.0), (0.0, 0.0), (50.0, 12.0), (59.0, 8.0), (1.0, 1.0)];
        let sets = months.map(|(at_risk, events): (f64, f64)| RiskSet { at_risk, step: events / at_risk.max(1.0) });
        let (steps, after) = pooled(&sets, 5.0);
        let want = [0.1, 0.08, 0.08, 0.08, 0.15, 0.15, 0.1];
        steps.iter().chain(&after).zip(want).for_each(|(got, want)| crate::testing::assert_close(*got, want, 1e-12));
        assert_eq!(pooled(&sets, 0.0).0[5], 1.0);
    }
}
