//! The parts that a suite has. A new one is a kind that fills its outputs, and an entry in [`ROLES`].

use crate::model::{Forecast, Model, outputs};

#[derive(Debug)]
pub struct Role {
    /// Its field in an artefact, and its table in a spec.
    pub name: &'static str,
    /// In place of a model, which must then be whole, the field may hold a number or the name of an input.
    pub may_be_setting: bool,
    /// Why a model cannot serve, if it cannot.
    pub objection: fn(&Model) -> Option<String>,
    /// The forecast holds this part's outputs already.
    pub is_done: fn(&Forecast) -> bool,
}

pub const PD: &str = "pd";
pub const EAD: &str = "ead";
pub const LGD: &str = "lgd";

/// In the order in which they forecast. The first gives the states and the scores, and reads the statements' states.
pub static ROLES: &[Role] = &[
    Role { name: PD, may_be_setting: false, objection: objection_to_pd, is_done: |_| false },
    Role { name: EAD, may_be_setting: false, objection: objection_to_ead, is_done: |forecast| forecast.has_exposure },
    Role { name: LGD, may_be_setting: true, objection: objection_to_lgd, is_done: |_| false },
];

impl Role {
    /// Whether what stands in its field is a model, or a spec of one.
    pub fn is_filled_by(&self, given: &serde_json::Value) -> bool {
        !self.may_be_setting || given.is_object()
    }
}

fn objection_to_lgd(model: &Model) -> Option<String> {
    (!model.gives(&outputs::LGD))
        .then(|| format!("this is a {} model; give a recovery model, or a number", model.kind_name()))
}

fn objection_to_pd(model: &Model) -> Option<String> {
    let is_monthly = model.fixed_horizons().is_none() && !model.gives(&outputs::ECL);
    let Some(default) = model.score_index("default").filter(|_| is_monthly) else {
        return Some("loss needs a PD for every month; name a landmark, markov, intensity, survival or regime model with a `default` score".into());
    };
    let can_be_left = model.states().is_some_and(|states| !states.is_closed(states.scores[default].1));
    can_be_left.then(|| {
        "accounts can leave this model's default states, so its PD is not cumulative; name one where they cannot".into()
    })
}

fn objection_to_ead(model: &Model) -> Option<String> {
    (!model.gives(&outputs::EAD) || model.gives(&outputs::ECL)).then(|| {
        format!("this is a {} model; name a landmark_exposure, exposure or exposure_ratio model", model.kind_name())
    })
}
