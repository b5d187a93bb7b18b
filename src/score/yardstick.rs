//! The reference account that reasons are measured against.

use super::result::Notice;
use crate::codes::WarningCode;
use crate::error::{Code, Error, Place, Result, listed};
use crate::json::Json;
use crate::model::{Agenda, Measure, Model};

#[derive(Debug)]
pub struct Yardstick {
    /// What is compared.
    pub measure: Measure,
    /// For each slot of the model's PD part, which come first.
    pub values: Vec<f64>,
    pub agenda: Agenda,
}

impl Yardstick {
    /// None for a model with nothing to give reasons from or for.
    pub fn new(whole: &Model, stops: &[f64], stated: Option<&Json>, notices: &mut Vec<Notice>) -> Result<Option<Self>> {
        let model = whole.pd_part();
        let mut values = vec![None; whole.inputs.len()];
        match stated {
            None => {}
            Some(Json::Object(fields)) => {
                for (name, value) in fields {
                    let slot = whole.inputs.slot(name).at(name)?;
                    values[slot] = Some(whole.inputs.require_json(slot, value).at(name)?);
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
            notices.push(Notice::new(WarningCode::AssumedReference, detail));
        }
        let measure = model.measure("default").or(model.measures.first()).cloned();
        let values: Vec<f64> = values[..model.inputs.len()].iter().flatten().copied().collect();
        let agenda = Agenda { stops: stops.to_vec(), ..Agenda::default() };
        Ok(measure.filter(|_| !values.is_empty()).map(|measure| Self { measure, values, agenda }))
    }
}
