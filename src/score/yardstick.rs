//! The reference account that reasons are measured against.

use super::result::Notice;
use crate::codes::WarningCode;
use crate::error::{Code, Error, Place, Result, listed};
use crate::json::Json;
use crate::model::{Agenda, Measure, Model, States};
use crate::terms::{Input, Scalar};

#[derive(Debug)]
pub struct Yardstick {
    /// What is compared.
    pub measure: Measure,
    /// One for each slot of the model's PD part, which come first, then the state if it is no input.
    pub candidates: Vec<Candidate>,
    pub agenda: Agenda,
}

/// Something of an account that can be a reason.
#[derive(Debug)]
pub struct Candidate {
    pub input: Input,
    /// The reference account's, as [`Input::encode`] gives it.
    pub value: f64,
    pub slot: Option<usize>,
    /// For the state: where the reference account's forecast starts.
    pub start: Option<usize>,
}

impl Yardstick {
    /// None for a model with nothing to give reasons from or for. `agenda` is that of the accounts themselves.
    pub fn new(
        whole: &Model,
        agenda: &Agenda,
        stated: Option<&Json>,
        notices: &mut Vec<Notice>,
    ) -> Result<Option<Self>> {
        let model = whole.pd_part();
        let stated = match stated {
            None => &[][..],
            Some(Json::Object(fields)) => fields,
            Some(_) => {
                return Err(Error::invalid(
                    Code::InvalidField,
                    "give one value for each input to compare with, like {\"age\": 40}",
                ));
            }
        };
        let mut values = vec![None; whole.inputs.len()];
        let mut start = None;
        for (name, value) in stated {
            if let Some(states) = model.states().filter(|_| name == "state") {
                start = Some(read_start(states, value).at(name)?);
            } else {
                let slot = whole.inputs.slot(name).at(name)?;
                values[slot] = Some(whole.inputs.require_json(slot, value).at(name)?);
            }
        }
        let start = model.states().map(|states| (states, start.unwrap_or_else(|| usual_start(model, states))));
        let mut candidates = Vec::new();
        let mut assumed = Vec::new();
        for (slot, input) in model.inputs.iter().enumerate() {
            let start = start.filter(|_| input.name == "state");
            let level = start.and_then(|(states, start)| input.encode(&Scalar::Text(states.names[start].clone())).ok());
            let (usual, is_stated) = model.reference_value(slot);
            assumed.extend((level.or(values[slot]).is_none() && !is_stated).then_some(&input.name));
            let value = level.or(values[slot]).map_or_else(|| input.encode(&usual), Ok)?;
            candidates.push(Candidate {
                input: input.clone(),
                value,
                slot: Some(slot),
                start: start.map(|(_, start)| start),
            });
        }
        if let Some((states, start)) = start.filter(|_| model.inputs.slots("state").is_empty()) {
            let input =
                Input { description: Some("Account status".into()), ..Input::category("state", states.names.clone()) };
            candidates.push(Candidate { input, value: start as f64, slot: None, start: Some(start) });
        }
        if !assumed.is_empty() {
            let detail = format!(
                "the model states no reference value for {}; see `reference` for those used, and send your own there",
                listed(assumed)
            );
            notices.push(Notice::new(WarningCode::AssumedReference, detail));
        }
        let measure = model.measure("default").or(model.measures.first()).cloned();
        let agenda = Agenda { stops: agenda.stops.clone(), belief: agenda.belief.clone(), ..Agenda::default() };
        Ok(measure.filter(|_| !candidates.is_empty()).map(|measure| Self { measure, candidates, agenda }))
    }
}

fn read_start(states: &States, value: &Json) -> Result<usize> {
    match value {
        Json::Text(name) => states.index(name),
        Json::Integer(code) => states.index(&code.to_string()),
        _ => {
            Err(Error::invalid(Code::WrongType, format!("give the name of a state: one of {}", listed(&states.names))))
        }
    }
}

/// The state input's reference value, or else the first state, that is open and not in arrears.
fn usual_start(model: &Model, states: &States) -> usize {
    let good = model.good_states();
    let stated = model.inputs.slots("state").first().map(|&slot| model.reference_value(slot).0.to_string());
    let stated = stated.and_then(|name| states.index(&name).ok()).filter(|state| good.contains(*state));
    stated.or(good.iter().next()).unwrap_or(0)
}
