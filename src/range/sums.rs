//! What a range keeps of the open accounts.

use super::Ranger;
use crate::model::climate::YOUNG_VINTAGES;
use crate::score::Scored;

#[derive(Clone)]
pub struct RangeSums {
    pub(super) accounts: f64,
    /// Summed over the accounts, as all of these are: the months since the model's belief.
    pub(super) months_after: f64,
    /// The PD at the last month, in each young vintage from the newest.
    pub(super) by_vintage: [f64; YOUNG_VINTAGES],
    /// The same in vintages that the model has not seen, times the root of the quarters since its last.
    pub(super) in_later_vintages: f64,
    pub(super) months: Vec<MonthSums>,
}

#[derive(Clone, Default)]
pub(super) struct MonthSums {
    /// From each state to each, in this month.
    pub flows: Vec<f64>,
    /// The climate's terms on the series.
    pub series: Vec<f64>,
    /// Up to this month. The variances are those of chance alone.
    pub defaults: f64,
    pub defaults_variance: f64,
    pub loss: f64,
    pub loss_variance: f64,
}

impl Ranger {
    pub fn no_sums(&self, months: usize) -> RangeSums {
        let flows = vec![0.0; self.states.len().pow(2)];
        let month = MonthSums { flows, series: vec![0.0; self.climate.stored.series.len()], ..MonthSums::default() };
        RangeSums {
            accounts: 0.0,
            months_after: 0.0,
            by_vintage: [0.0; _],
            in_later_vintages: 0.0,
            months: vec![month; months],
        }
    }

    /// The account's plan is for a range, and has every month from 1.
    pub fn add(&self, scored: &Scored, sums: &mut RangeSums) {
        let (forecast, lane) = (scored.forecast, scored.lane);
        let count = self.states.len();
        if scored.is_in_default() || scored.account.state.is_none_or(|state| self.states.absorbs(state)) {
            return;
        }
        let default = scored.plan.model().score_index("default").unwrap_or(0);
        let scatter = self.exposure.map(|error| 1.0 + error.of_one.powi(2));
        let mut pd = 0.0;
        let mut squared_loss = 0.0;
        for (stop, month) in sums.months.iter_mut().enumerate() {
            let flows = &forecast.flows[stop];
            for &from in &self.moving {
                let row = from * count..(from + 1) * count;
                month.flows[row.clone()].iter_mut().zip(&flows[row]).for_each(|(sum, flow)| *sum += flow[lane]);
            }
            month.series.iter_mut().zip(&forecast.series[stop]).for_each(|(sum, value)| *sum += value[lane]);
            let earlier = std::mem::replace(&mut pd, forecast.scores[stop][default][lane]);
            month.defaults += pd;
            month.defaults_variance += pd * (1.0 - pd);
            if let Some(scatter) = scatter {
                let at_default = forecast.ead[stop][0][lane] * forecast.loss_share[stop][0][lane];
                squared_loss += (pd - earlier) * at_default * at_default * scatter;
                let loss = forecast.ecl[stop][0][lane];
                month.loss += loss;
                month.loss_variance += squared_loss - loss * loss;
            }
        }
        let vantage = forecast.vantages[lane];
        sums.accounts += 1.0;
        sums.months_after += f64::from(vantage.months_after.max(0));
        sums.in_later_vintages += pd * f64::from(-vantage.quarters_before.min(0)).sqrt();
        sums.by_vintage.get_mut(vantage.quarters_before.max(0) as usize).into_iter().for_each(|sum| *sum += pd);
    }
}

impl RangeSums {
    pub fn merge(&mut self, more: &Self) {
        let add = |sums: &mut [f64], more: &[f64]| sums.iter_mut().zip(more).for_each(|(sum, more)| *sum += more);
        self.accounts += more.accounts;
        self.months_after += more.months_after;
        self.in_later_vintages += more.in_later_vintages;
        add(&mut self.by_vintage, &more.by_vintage);
        for (month, more) in self.months.iter_mut().zip(&more.months) {
            add(&mut month.flows, &more.flows);
            add(&mut month.series, &more.series);
            month.defaults += more.defaults;
            month.defaults_variance += more.defaults_variance;
            month.loss += more.loss;
            month.loss_variance += more.loss_variance;
        }
    }

    pub(super) fn last_defaults(&self) -> f64 {
        self.months.last().map_or(0.0, |month| month.defaults)
    }
}
