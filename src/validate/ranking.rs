//! How well probabilities rank and match outcomes. Tied probabilities are never split.

use serde::Serialize;

use crate::numeric::statistics::{mean, normal_p};

/// For a 95% interval.
const Z: f64 = 1.959_963_984_540_054;
const ROC_POINTS: f64 = 200.0;

#[derive(Clone, Debug, Serialize)]
pub struct Ranking {
    pub gini: f64,
    /// 95%, by DeLong's variance.
    pub gini_interval: [f64; 2],
    pub ks: f64,
    pub brier: f64,
    pub mean_predicted: f64,
    /// (share of non-events, share of events) flagged, from the riskiest down.
    pub roc: Vec<(f64, f64)>,
    /// Riskiest first.
    pub deciles: Vec<Group>,
    /// For each event, the share of non-events that it outranks; for each non-event, the share of events that
    /// outrank it. A tie counts half.
    #[serde(skip)]
    placements: Vec<f64>,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Group {
    pub name: String,
    pub accounts: usize,
    pub events: usize,
    pub predicted: f64,
    pub observed: f64,
}

impl Group {
    /// `members` is not empty.
    pub fn of(name: String, members: &[usize], predicted: &[f64], happened: &[bool]) -> Self {
        let accounts = members.len();
        let events = members.iter().filter(|&&account| happened[account]).count();
        Self {
            name,
            accounts,
            events,
            predicted: members.iter().map(|&account| predicted[account]).sum::<f64>() / accounts as f64,
            observed: events as f64 / accounts as f64,
        }
    }
}

impl Ranking {
    /// None unless there are two events and two non-events.
    pub fn new(predicted: &[f64], happened: &[bool]) -> Option<Self> {
        let events = happened.iter().filter(|happened| **happened).count() as f64;
        let others = happened.len() as f64 - events;
        if events.min(others) < 2.0 {
            return None;
        }
        let mut order: Vec<usize> = (0..predicted.len()).collect();
        order.sort_by(|a, b| predicted[*b].total_cmp(&predicted[*a]));
        let mut placements = vec![0.0; order.len()];
        let mut roc = vec![(0.0, 0.0)];
        let mut deciles = Vec::new();
        let mut events_above = 0.0;
        let mut others_above = 0.0;
        let mut ks = 0f64;
        let mut decile_start = 0;
        for tied in order.chunk_by(|a, b| predicted[*a] == predicted[*b]) {
            let tied_events = tied.iter().filter(|&&account| happened[account]).count() as f64;
            let tied_others = tied.len() as f64 - tied_events;
            for &account in tied {
                placements[account] = if happened[account] {
                    1.0 - (others_above + tied_others / 2.0) / others
                } else {
                    (events_above + tied_events / 2.0) / events
                };
            }
            (events_above, others_above) = (events_above + tied_events, others_above + tied_others);
            let point = (others_above / others, events_above / events);
            let passed = (events_above + others_above) as usize;
            ks = ks.max((point.1 - point.0).abs());
            if passed == order.len()
                || roc.last().is_some_and(|last| point.0 + point.1 - last.0 - last.1 >= 2.0 / ROC_POINTS)
            {
                roc.push(point);
            }
            let first = 10 * decile_start / order.len() + 1;
            let last = 10 * passed / order.len();
            if last >= first {
                let name = if last > first { format!("{first} to {last}") } else { first.to_string() };
                deciles.push(Group::of(
                    name,
                    &order[std::mem::replace(&mut decile_start, passed)..passed],
                    predicted,
                    happened,
                ));
            }
        }
        let (area, variance) = area_and_variance(&placements, happened)?;
        Some(Self {
            gini: 2.0 * area - 1.0,
            gini_interval: [-Z, Z].map(|z| (2.0 * (area + z * variance.sqrt()) - 1.0).clamp(-1.0, 1.0)),
            brier: mean(
                predicted.iter().zip(happened).map(|(chance, happened)| (chance - f64::from(*happened)).powi(2)),
            )?,
            mean_predicted: mean(predicted.iter().copied())?,
            ks,
            roc,
            deciles,
            placements,
        })
    }

    /// The p-value of no difference in Gini from `other`, on the same accounts.
    pub fn p_against(&self, other: &Ranking, happened: &[bool]) -> Option<f64> {
        let differences: Vec<f64> =
            self.placements.iter().zip(&other.placements).map(|(own, other)| own - other).collect();
        area_and_variance(&differences, happened)
            .map(|(difference, variance)| if difference == 0.0 { 1.0 } else { normal_p(difference / variance.sqrt()) })
    }
}

fn area_and_variance(placements: &[f64], happened: &[bool]) -> Option<(f64, f64)> {
    let side = |wanted: bool| {
        placements
            .iter()
            .zip(happened)
            .filter(move |(_, happened)| **happened == wanted)
            .map(|(placement, _)| *placement)
    };
    let area = mean(side(true))?;
    let variance_of_mean = |wanted| {
        Some(mean(side(wanted).map(|placement| (placement - area).powi(2)))? / (side(wanted).count() as f64 - 1.0))
    };
    Some((area, variance_of_mean(true)? + variance_of_mean(false)?))
}
