//! Reasons: how far the PD would fall if one input were the reference account's, all else staying as it is.

use super::plan::Plan;
use super::yardstick::Yardstick;
use crate::model::{Block, Forecast, Warning, Workspace};
use crate::numeric::{LANES, Lanes};
use crate::terms::{Input, Scalar, Unit};
use crate::text_table::significant;

#[derive(Debug, Default)]
pub struct Effects {
    /// For each candidate and horizon: the account's value less the value with that input at the reference.
    pub rises: Vec<Lanes>,
    workspace: Workspace,
    forecast: Forecast,
}

impl Effects {
    pub fn measure(&mut self, plan: &Plan, yardstick: &Yardstick, actual: &Forecast, block: &mut Block) {
        let faults = block.faults.clone();
        let mut warnings = block.warnings.clone();
        self.rises.clear();
        let own_states = block.state;
        for candidate in &yardstick.candidates {
            let own = candidate.slot.map(|slot| (slot, block.frame.replace(slot, candidate.value)));
            block.state = candidate.start.map_or(own_states, |start| [start; LANES]);
            plan.model().pd_part().forecast(&yardstick.agenda, block, &mut self.workspace, &mut self.forecast);
            own.into_iter().for_each(|(slot, track)| block.frame.columns[slot] = track);
            // A fault here belongs to the altered account, not to the real one.
            let is_sound = Lanes::indicator(|lane| block.is_sound(lane));
            (0..block.len)
                .filter(|&lane| is_sound[lane] == 0.0)
                .for_each(|lane| warnings[lane].extend(candidate.slot.map(Warning::NoReason)));
            block.faults.clone_from(&faults);
            self.rises.extend(plan.stop_of.iter().map(|&stop| {
                (yardstick.measure.read(actual, stop) - yardstick.measure.read(&self.forecast, stop)) * is_sound
            }));
        }
        block.state = own_states;
        block.warnings = warnings;
    }
}

pub struct Reason<'a> {
    pub input: &'a Input,
    /// The account's, now. None if it is missing.
    pub value: Option<Scalar>,
    pub reference: Scalar,
    /// How far the PD would fall.
    pub by: f64,
}

impl Reason<'_> {
    /// The description, or else the input's name.
    pub fn subject(&self) -> &str {
        self.input.description.as_ref().unwrap_or(&self.input.name)
    }

    /// Like `Share of the credit limit in use: 94% (usual: 26%)`.
    pub fn in_words(&self) -> String {
        let value = self.value.as_ref().map_or("not known".into(), |value| spoken(value, self.input.unit));
        format!("{}: {value} (usual: {})", self.subject(), spoken(&self.reference, self.input.unit))
    }
}

fn spoken(value: &Scalar, unit: Option<Unit>) -> String {
    let short = |number: f64, digits| {
        let text = significant(number, digits);
        if text.contains('.') && !text.contains('e') {
            text.trim_end_matches('0').trim_end_matches('.').to_owned()
        } else {
            text
        }
    };
    match (value, unit) {
        (Scalar::Text(level), _) => level.replace('_', " "),
        (Scalar::Number(share), Some(Unit::Share)) => short(100.0 * share, 2) + "%",
        (Scalar::Number(logged), Some(Unit::LogCount)) => short(logged.exp_m1(), 3),
        (Scalar::Number(number), None) => short(*number, 3),
    }
}
