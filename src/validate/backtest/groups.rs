//! Sums of forecasts and outcomes over a group of cases, and whether they differ by more than chance.

use serde::Serialize;

use super::cases::{Case, Paired};
use crate::numeric::statistics::{jeffreys_p, normal_p};

/// A figure is off when it misses by more than this share, with a p below `SIGNIFICANT`.
const TOLERATED: f64 = 0.1;
const SIGNIFICANT: f64 = 0.01;
/// Fewer accounts than this cannot show that a figure is off.
const FEWEST_ACCOUNTS: usize = 10;

#[derive(Clone, Serialize)]
pub struct Group {
    pub name: String,
    /// An account counts once for each month that it is observed in.
    pub account_months: f64,
    pub defaults: Figure,
    /// Small when the PD is too low, and near 1 when it is too high. An account that is seen often counts once.
    pub jeffreys_p: Option<f64>,
    pub closures: Option<Figure>,
    /// Over the accounts that defaulted.
    pub exposure_at_default: Option<Figure>,
    pub loss: Option<Figure>,
}

#[derive(Clone, Copy, Default, Serialize)]
pub struct Figure {
    pub forecast: f64,
    pub outcome: f64,
    /// Forecast over outcome.
    pub ratio: Option<f64>,
    /// Two-sided, of no difference, with accounts taken as independent.
    pub p: f64,
    /// Σy² / Σy over accounts: how much one event adds to the outcome, as it may follow several observations.
    #[serde(skip)]
    event_size: f64,
    #[serde(skip)]
    accounts: usize,
}

/// Whether a figure is a sum of rare events, whose variance follows from its forecast.
#[derive(Clone, Copy)]
enum Sum {
    /// With the same figure of all cases, which gives the size of an event where the group has none.
    OfEvents(Option<Figure>),
    OfAmounts,
}

impl Figure {
    /// The cases of an account are next to each other.
    fn new(cases: &[&Case], read: fn(&Case) -> Option<Paired>, sum: Sum) -> Option<Self> {
        let add = |total: Paired, more: Paired| Paired {
            forecast: total.forecast + more.forecast,
            outcome: total.outcome + more.outcome,
        };
        let weighted = |case: &&Case| {
            read(case)
                .map(|paired| Paired { forecast: case.weight * paired.forecast, outcome: case.weight * paired.outcome })
        };
        let accounts: Vec<Paired> = cases
            .chunk_by(|a, b| a.account == b.account)
            .filter_map(|cases| cases.iter().filter_map(weighted).reduce(add))
            .collect();
        let Paired { forecast, outcome } = accounts.iter().copied().reduce(add)?;
        let squares = |value: fn(&Paired) -> f64| accounts.iter().map(|account| value(account).powi(2)).sum::<f64>();
        let event_size = match sum {
            _ if outcome > 0.0 => squares(|account| account.outcome) / outcome,
            Sum::OfEvents(Some(overall)) => overall.event_size,
            _ => 1.0,
        };
        let mut variance = squares(|account| account.outcome - account.forecast);
        if let Sum::OfEvents(_) = sum {
            // The errors alone look too small in a group that happened to have few events.
            variance = variance.max(event_size * forecast - squares(|account| account.forecast));
        }
        let p = if variance > 0.0 { normal_p((outcome - forecast) / variance.sqrt()) } else { 1.0 };
        Some(Self {
            forecast,
            outcome,
            ratio: (outcome > 0.0).then(|| forecast / outcome),
            p,
            event_size,
            accounts: accounts.len(),
        })
    }

    fn is_off(&self) -> bool {
        self.accounts >= FEWEST_ACCOUNTS
            && self.p < SIGNIFICANT
            && self.ratio.is_none_or(|ratio| (ratio - 1.0).abs() > TOLERATED)
    }
}

impl Group {
    /// There is at least one case.
    pub fn new(name: String, cases: &[&Case], all: Option<&Self>) -> Self {
        let events =
            |read, overall: fn(&Self) -> Option<Figure>| Figure::new(cases, read, Sum::OfEvents(all.and_then(overall)));
        let account_months: f64 = cases.iter().map(|case| case.weight).sum();
        let defaults = events(|case| Some(case.defaults), |all| Some(all.defaults)).unwrap_or_default();
        Self {
            name,
            account_months,
            defaults,
            jeffreys_p: jeffreys_p(
                defaults.forecast / account_months,
                defaults.outcome / defaults.event_size,
                account_months / defaults.event_size,
            ),
            closures: events(|case| case.closures, |all| all.closures)
                .filter(|figure| figure.forecast + figure.outcome > 1e-6),
            exposure_at_default: Figure::new(cases, |case| case.exposure, Sum::OfAmounts),
            loss: events(|case| case.loss, |all| all.loss),
        }
    }

    pub fn figures(&self) -> [(&'static str, Option<Figure>); 4] {
        [
            ("defaults", Some(self.defaults)),
            ("closures", self.closures),
            ("exposure at default", self.exposure_at_default),
            ("loss", self.loss),
        ]
    }

    pub fn findings(&self, place: &str) -> Vec<String> {
        let describe = |(name, figure): (&str, Option<Figure>)| {
            let Figure { forecast, outcome, .. } = figure.filter(Figure::is_off)?;
            let direction = if forecast < outcome { "low" } else { "high" };
            Some(format!(
                "the forecast of {name} {place} is too {direction}: {forecast:.0}, where {outcome:.0} followed"
            ))
        };
        self.figures().into_iter().filter_map(describe).collect()
    }
}
