//! An account as the model read it, in the forms that a request and a file take.

use serde_json::{Map, Value as Json, json};

use crate::model::Model;
use crate::score::{Account, Plan, Value};
use crate::terms::Scalar;

/// Of a suite's two slots for one name, the one that has the longer history.
fn fullest_slot(model: &Model, account: &Account, name: &str) -> Option<usize> {
    let length = |slot: &usize| match &account.values[*slot] {
        Value::Absent => 0,
        Value::Constant(_) => 1,
        Value::Series(_, range) => 1 + range.len(),
    };
    model.inputs.slots(name).iter().copied().rev().max_by_key(length)
}

/// The `account` of a request that scores the same.
pub fn as_json(model: &Model, account: &Account) -> Json {
    let mut inputs = Map::new();
    for (input, slot) in
        model.inputs.distinct().filter_map(|input| Some((input, fullest_slot(model, account, &input.name)?)))
    {
        let written = |value: f64| json!((!value.is_nan()).then(|| model.inputs[slot].decode(value)));
        let value = match &account.values[slot] {
            Value::Absent => continue,
            Value::Constant(value) => written(*value),
            Value::Series(keys, range) => {
                account.points[range.clone()].iter().map(|(key, value)| (keys.written(*key), written(*value))).collect()
            }
        };
        inputs.insert(input.name.clone(), value);
    }
    let month = account.month.map(|month| if month.fract() == 0.0 { json!(month as i64) } else { json!(month) });
    let fields = [
        ("state", json!(account.state_name(model))),
        ("month", json!(month)),
        ("as_of", json!(account.as_of.map(|month| month.to_string()))),
        ("inputs", inputs.into()),
    ];
    fields.into_iter().filter(|(_, value)| !value.is_null()).collect()
}

/// A column of a file of accounts that scores the same.
pub enum InputColumn {
    State,
    Month,
    AsOf,
    Input { name: String, offset: i32 },
}

impl InputColumn {
    pub fn all(plan: &Plan) -> Vec<Self> {
        let inputs = &plan.model().inputs;
        let mut columns = vec![Self::State, Self::Month, Self::AsOf];
        for name in inputs.distinct().map(|input| &input.name) {
            let slots = inputs.slots(name).iter().filter(|&&slot| !plan.has_calendar_series(slot));
            let firsts = slots.map(|&slot| plan.requirements.windows[slot].map_or(0, |window| window.first.min(0)));
            let offsets = firsts
                .min()
                .into_iter()
                .flat_map(|first| (first..=0).rev())
                .filter(|offset| *offset != 0 || name != "state");
            columns.extend(offsets.map(|offset| Self::Input { name: name.clone(), offset }));
        }
        columns
    }

    pub fn header(&self) -> String {
        match self {
            Self::State => "state".into(),
            Self::Month => "month".into(),
            Self::AsOf => "as_of".into(),
            Self::Input { name, offset: 0 } => name.clone(),
            Self::Input { name, offset } => format!("{name}@{offset}"),
        }
    }

    pub fn is_number(&self, model: &Model) -> bool {
        match self {
            Self::State | Self::AsOf => false,
            Self::Month => true,
            Self::Input { name, .. } => {
                model.inputs.slots(name).iter().all(|&slot| model.inputs[slot].levels.is_empty())
            }
        }
    }

    pub fn value(&self, model: &Model, account: &Account) -> Option<Scalar> {
        match self {
            Self::State => account.state_name(model).map(|name| Scalar::Text(name.into())),
            Self::Month => account.month.map(Scalar::Number),
            Self::AsOf => account.as_of.map(|month| Scalar::Text(month.to_string())),
            Self::Input { name, offset } => {
                let slot = fullest_slot(model, account, name)?;
                account.value_at(slot, *offset).map(|value| model.inputs[slot].decode(value))
            }
        }
    }
}
