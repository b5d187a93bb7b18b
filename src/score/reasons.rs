//! Reasons: how far the PD would fall if one input were the reference account's, all else staying as it is.

use super::plan::Plan;
use super::yardstick::Yardstick;
use crate::model::{Block, Forecast, Warning, Workspace};
use crate::numeric::Lanes;

#[derive(Debug, Default)]
pub struct Effects {
    /// For each slot and horizon: the account's value less the value with that input at the reference.
    pub rises: Vec<Lanes>,
    workspace: Workspace,
    forecast: Forecast,
}

impl Effects {
    pub fn measure(&mut self, plan: &Plan, yardstick: &Yardstick, actual: &Forecast, block: &mut Block) {
        let faults = block.faults.clone();
        let mut warnings = block.warnings.clone();
        self.rises.clear();
        for (slot, value) in yardstick.values.iter().enumerate() {
            let own = block.frame.replace(slot, *value);
            plan.model().pd_part().forecast(&yardstick.agenda, block, &mut self.workspace, &mut self.forecast);
            block.frame.columns[slot] = own;
            // A fault here belongs to the altered account, not to the real one.
            let is_sound = Lanes::indicator(|lane| block.is_sound(lane));
            (0..block.len)
                .filter(|&lane| is_sound[lane] == 0.0)
                .for_each(|lane| warnings[lane].push(Warning::NoReason(slot)));
            block.faults.clone_from(&faults);
            self.rises.extend(plan.stop_of.iter().map(|&stop| {
                (yardstick.measure.read(actual, stop) - yardstick.measure.read(&self.forecast, stop)) * is_sound
            }));
        }
        block.warnings = warnings;
    }
}
