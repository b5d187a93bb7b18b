//! Puts a range on each month of a portfolio's total, its scenarios and its segments.

use std::collections::BTreeMap;

use super::output::Outlook;
use super::{Portfolio, PortfolioResult};
use crate::range::{Prospect, RangeSums};

impl Portfolio {
    /// `by_segment` has each segment's sums under each scenario.
    pub(super) fn add_ranges(&self, by_segment: &BTreeMap<String, Vec<RangeSums>>, result: &mut PortfolioResult) {
        let Some(ranger) = &self.ranger else { return };
        let mut totals = vec![ranger.no_sums(self.scenarios[0].2.horizons.len()); self.scenarios.len()];
        for sums in by_segment.values() {
            totals.iter_mut().zip(sums).for_each(|(total, sums)| total.merge(sums));
        }
        let fill = |outlook: &mut Outlook, prospects: &[Prospect]| {
            let lost = outlook.loss_in_default.unwrap_or(0.0);
            outlook
                .months
                .iter_mut()
                .for_each(|month| month.range = Some(ranger.range(prospects, month.months as usize, lost)));
        };
        let weights = || self.scenarios.iter().map(|(_, weight, _)| *weight);
        let prospects = weights().zip(&totals).map(|(weight, sums)| Prospect { weight, sums, whole: None });
        fill(&mut result.total, &prospects.collect::<Vec<_>>());
        for (scenario, sums) in result.scenarios.iter_mut().zip(&totals) {
            fill(&mut scenario.outlook, &[Prospect { weight: 1.0, sums, whole: None }]);
        }
        for (name, outlook) in &mut result.segments {
            let each = weights().zip(by_segment.get(name).into_iter().flatten()).zip(&totals);
            fill(
                outlook,
                &each.map(|((weight, sums), whole)| Prospect { weight, sums, whole: Some(whole) }).collect::<Vec<_>>(),
            );
        }
        result.range = Some(ranger.level);
    }
}
