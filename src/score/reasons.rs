//! Reasons: how far the PD would fall if one input were the reference account's, all else staying as it is.

use super::result::Notice;
use super::{Plan, Scored, Value};
use crate::codes::WarningCode;
use crate::error::{Code, Error, Place, Result, listed};
use crate::json::Json;
use crate::model::{Agenda, Block, Forecast, Warning, Workspace};
use crate::numeric::Lanes;

const MOST_REASONS: usize = 4;

/// The reference account, and the output that is compared with it.
#[derive(Debug)]
pub struct Yardstick {
    /// None compares the EAD.
    score: Option<usize>,
    /// For each slot of the model's PD part, which come first.
    pub values: Vec<f64>,
    agenda: Agenda,
}

impl Yardstick {
    /// None for a model with nothing to give reasons from or for.
    pub fn new(plan: &mut Plan, stated: Option<&Json>) -> Result<Option<Self>> {
        let whole = &plan.version.model;
        let model = plan.version.model.pd_part();
        let mut values = vec![None; whole.inputs.len()];
        match stated {
            None => {}
            Some(Json::Object(fields)) => {
                for (name, value) in fields {
                    let slot = whole.inputs.slot(name).at(name)?;
                    values[slot] = Some(whole.inputs[slot].encode_json(value).at(name)?);
                }
            }
            Some(_) => {
                return Err(Error::invalid(
                    Code::InvalidField,
                    "give one value for each input to compare with, like {\"age\": 40}",
                ));
            }
        }
        let mut assumed = Vec::new();
        for (slot, input) in model.inputs.iter().enumerate() {
            if values[slot].is_none() {
                let (value, is_stated) = model.reference_value(slot);
                values[slot] = Some(input.encode(&value)?);
                assumed.extend((!is_stated).then_some(&input.name));
            }
        }
        if !assumed.is_empty() {
            let detail = format!(
                "the model states no reference value for {}; see `reference` for those used, and send your own there",
                listed(assumed)
            );
            plan.notices.push(Notice::new(WarningCode::AssumedReference, detail));
        }
        let score = model.score_index("default").or((!model.scores.is_empty()).then_some(0));
        let values: Vec<f64> = values[..model.inputs.len()].iter().flatten().copied().collect();
        let agenda = Agenda { stops: plan.agenda.stops.clone(), ..Agenda::default() };
        Ok((!values.is_empty() && (score.is_some() || model.gives_ead())).then_some(Self { score, values, agenda }))
    }

    /// The name of what is compared.
    pub fn measure<'p>(&self, plan: &'p Plan) -> &'p str {
        self.score.map_or("ead", |score| {
            if plan.model().scores[score] == "default" { "pd" } else { &plan.model().scores[score] }
        })
    }

    fn read(&self, forecast: &Forecast, stop: usize) -> Lanes {
        self.score.map_or_else(|| forecast.ead[stop][0], |score| forecast.scores[stop][score])
    }
}

#[derive(Debug, Default)]
pub struct Effects {
    /// For each slot and horizon: the account's value less the value with that input at the reference.
    rises: Vec<Lanes>,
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
            self.rises.extend(
                plan.stop_of
                    .iter()
                    .map(|&stop| (yardstick.read(actual, stop) - yardstick.read(&self.forecast, stop)) * is_sound),
            );
        }
        block.warnings = warnings;
    }
}

impl Scored<'_> {
    /// Each reason's description, or else its input's name.
    pub fn reason_texts(&self, horizon: usize) -> Option<Vec<String>> {
        let inputs = self.reasons(horizon)?.into_iter().map(|(slot, _)| &self.plan.model().inputs[slot]);
        Some(inputs.map(|input| input.description.as_ref().unwrap_or(&input.name).clone()).collect())
    }

    /// (slot, rise), largest first. Only what the account itself gave can be a reason.
    pub fn reasons(&self, horizon: usize) -> Option<Vec<(usize, f64)>> {
        let yardstick = self.plan.yardstick.as_ref()?;
        if yardstick.score.is_some_and(|score| !self.plan.model().has_score(score, self.plan.horizons[horizon])) {
            return None;
        }
        // A rise below this is rounding.
        let noise = 1e-12 * yardstick.read(self.forecast, self.plan.stop_of[horizon])[self.lane];
        let given = (0..yardstick.values.len()).filter(|&slot| self.account.values[slot] != Value::Absent);
        let rises = given.map(|slot| (slot, self.effects.rises[slot * self.plan.horizons.len() + horizon][self.lane]));
        let mut reasons: Vec<_> = rises.filter(|reason| reason.1 > noise).collect();
        reasons.sort_by(|a, b| b.1.total_cmp(&a.1));
        reasons.truncate(MOST_REASONS);
        Some(reasons)
    }
}
