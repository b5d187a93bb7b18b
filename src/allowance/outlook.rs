//! An account's chances of default and its losses, before it has a stage.

use super::money::Cents;
use super::staging::Reason;
use crate::job::Weighted;
use crate::score::Scored;

/// Under one scenario, or weighted. Pairs are at 12 months and over the lifetime.
#[derive(Clone, Copy, Default)]
pub struct Outlook {
    pub pd: [f64; 2],
    pub ecl: [f64; 2],
    pub undrawn: [f64; 2],
    /// Were it to default today.
    pub impaired: f64,
}

impl Outlook {
    /// A month's loss is on the undrawn limit as far as its exposure is above today's balance.
    pub fn new(scored: &Scored) -> Self {
        let Scored { forecast, lane, plan, .. } = *scored;
        let owed = scored.balance().unwrap_or(forecast.ead[0][0][lane]).max(0.0);
        let loss = |stop: usize| forecast.ecl[stop][0][lane];
        let undrawn = |stop: usize| {
            let exposure = forecast.ead[stop][0][lane];
            let lost = loss(stop) - stop.checked_sub(1).map_or(0.0, loss);
            if exposure > owed && !scored.is_in_default() { lost * (1.0 - owed / exposure) } else { 0.0 }
        };
        let stops = [plan.stop_of[0], plan.stop_of[1]];
        Self {
            pd: [0, 1].map(|horizon| scored.pd(horizon).expect("a suite has a PD")),
            ecl: stops.map(loss),
            undrawn: stops.map(|last| (0..=last).map(undrawn).sum()),
            impaired: owed * forecast.lgd[0][0][lane],
        }
    }

    pub fn weighted(outlooks: &[Self], scenarios: &[Weighted]) -> Self {
        let mean = |figure: &dyn Fn(&Self) -> f64| {
            outlooks.iter().zip(scenarios).map(|(own, scenario)| scenario.weight * figure(own)).sum()
        };
        Self {
            pd: [0, 1].map(|horizon| mean(&|own| own.pd[horizon])),
            ecl: [0, 1].map(|horizon| mean(&|own| own.ecl[horizon])),
            undrawn: [0, 1].map(|horizon| mean(&|own| own.undrawn[horizon])),
            impaired: mean(&|own| own.impaired),
        }
    }

    /// An account that is forced into stage 3 is measured as one in default.
    pub fn given(self, reason: Reason) -> Self {
        match reason {
            Reason::Forced(3, _) => Self { pd: [1.0; 2], ecl: [self.impaired; 2], undrawn: [0.0; 2], ..self },
            _ => self,
        }
    }

    /// The modelled loss for that stage, and the overlay on it.
    pub fn booked(self, reason: Reason, uplift: f64) -> [Cents; 2] {
        let loss = self.given(reason).ecl[usize::from(reason.stage() > 1)];
        [Cents::of(loss), Cents::of(uplift * loss)]
    }
}
