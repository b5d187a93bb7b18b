//! `suite`: a PD model and an EAD model answering together, with expected credit loss.

use std::ops::RangeInclusive;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::forecast::{Window, Workspace};
use super::forecaster::Forecaster;
use super::outputs::{self, Output};
use super::predictor::{number_slot, overflow};
use super::states::StateSet;
use super::{Agenda, Block, Forecast, Model, Requirements, States};
use super::{Document, Warning};
use crate::error::{Code, Error, Place, Result, quoted};
use crate::numeric::{self, Lanes};
use crate::terms::{Input, Inputs, Scalar};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Suite {
    /// Each is a reference to a model, or a whole artefact.
    pub pd: Value,
    pub ead: Value,
    /// The share of the exposure that a default loses. It and the rate are a number, or the name of an input.
    pub lgd: Scalar,
    pub annual_discount_rate: Scalar,
}

/// A number of the suite's own, or the slot that gives each account's.
#[derive(Debug)]
enum Setting {
    Fixed(f64),
    Input { slot: usize, name: String },
}

/// What a setting may be, and how to say so.
struct Bounds {
    range: RangeInclusive<f64>,
    cure: &'static str,
}

const LGD: Bounds = Bounds { range: 0.0..=1.0, cure: "lgd is a share from 0 to 1; write 60% as 0.6" };
const RATE: Bounds = Bounds { range: -0.1..=10.0, cure: "the rate is a fraction from -0.1 to 10; write 18% as 0.18" };

impl Setting {
    /// The suite's own inputs start at `first_slot`.
    fn new(stated: &Scalar, bounds: &Bounds, own_inputs: &Inputs, first_slot: usize) -> Result<Self> {
        match stated {
            Scalar::Number(number) if bounds.range.contains(number) => Ok(Self::Fixed(*number)),
            Scalar::Number(_) => Err(Error::invalid(Code::InvalidSuite, bounds.cure)),
            Scalar::Text(name) => {
                Ok(Self::Input { slot: first_slot + number_slot(name, own_inputs)?, name: name.clone() })
            }
        }
    }

    fn read(&self, bounds: &Bounds, block: &mut Block) -> Lanes {
        match self {
            Self::Fixed(number) => Lanes::splat(*number),
            Self::Input { slot, name } => {
                let mut values = block.frame.read(*slot, 0);
                let fault = |_| Error::invalid(Code::InvalidInput, bounds.cure).at(name).at("inputs");
                block.require(&mut values, |value| bounds.range.contains(&value), fault);
                values
            }
        }
    }
}

#[derive(Debug)]
pub struct Compiled {
    pub pd: Arc<Model>,
    pub ead: Arc<Model>,
    default_score: usize,
    /// Those that are neither default nor absorbing, if the PD part has states.
    open_states: Option<StateSet>,
    event_states: Vec<String>,
    lgd: Setting,
    rate: Setting,
    /// The suite's own slots: those of its settings, then the balance now.
    own_slots: RangeInclusive<usize>,
    /// For a fixed rate: (1 + rate)^(−k/12), for k from 1.
    discounts: Vec<f64>,
}

impl Suite {
    /// Without its parts, which is how a part is compiled.
    pub(super) fn compile(&self, _: &Inputs) -> Result<Compiled> {
        Err(Error::invalid(Code::InvalidSuite, "a suite cannot be a part of a suite"))
    }

    /// The PD and EAD parts: those within the suite, and in their turn the `named` ones. Empty if some are lacking.
    pub(super) fn parts(&self, named: &[Arc<Model>]) -> Result<Vec<Arc<Model>>> {
        let mut named = named.iter().cloned();
        let mut parts = Vec::new();
        for (field, part) in [("pd", &self.pd), ("ead", &self.ead)] {
            match part {
                Value::String(_) => parts.extend(named.next()),
                whole if whole["kind"] == "suite" => return Ok(vec![]),
                whole => parts.push(Arc::new(Document::from_value(whole).and_then(Model::alone).at(field)?)),
            }
        }
        Ok(parts)
    }

    /// `inputs` are the suite's own, and become all that it reads.
    pub(super) fn compile_with(&self, inputs: &mut Inputs, pd: &Arc<Model>, ead: &Arc<Model>) -> Result<Compiled> {
        let invalid = |field: &str, detail: &str| Err(Error::invalid(Code::InvalidSuite, detail).at(field));
        let is_setting = |name: &String| [&self.lgd, &self.annual_discount_rate].contains(&&Scalar::Text(name.clone()));
        if !inputs.iter().all(|input| is_setting(&input.name)) {
            return invalid(
                "inputs",
                "a suite takes its inputs from its parts; list here only those that `lgd` and `annual_discount_rate` name",
            );
        }
        let first_slot = pd.inputs.len() + ead.inputs.len();
        let lgd = Setting::new(&self.lgd, &LGD, inputs, first_slot).at("lgd")?;
        let rate = Setting::new(&self.annual_discount_rate, &RATE, inputs, first_slot).at("annual_discount_rate")?;
        let monthly = pd.fixed_horizons().is_none() && !pd.gives(&outputs::ECL);
        let Some(default_score) = pd.score_index("default").filter(|_| monthly) else {
            return invalid(
                "pd",
                "loss needs a PD for every month; name a landmark, markov, intensity, survival or regime model with a `default` score",
            );
        };
        if pd.states().is_some_and(|states| !states.is_closed(states.scores[default_score].1)) {
            return invalid(
                "pd",
                "accounts can leave this model's default states, so its PD is not cumulative; name one where they cannot",
            );
        }
        if !ead.gives(&outputs::EAD) || ead.gives(&outputs::ECL) {
            return invalid(
                "ead",
                &format!(
                    "this is a {} model; name a landmark_exposure, exposure or exposure_ratio model",
                    ead.kind_name()
                ),
            );
        }
        if let Some(input) = pd
            .inputs
            .iter()
            .find(|input| ead.inputs.slots(&input.name).iter().any(|&slot| ead.inputs[slot].kind != input.kind))
        {
            return invalid(
                "ead",
                &format!(
                    "{} is a number in one part and a category in the other; rename it in one",
                    quoted(&input.name)
                ),
            );
        }
        let months = 1..=crate::limits::HORIZON_MONTHS as u32;
        let discounts = match rate {
            Setting::Fixed(rate) => months.map(|month| (1.0 + rate).powf(-f64::from(month) / 12.0)).collect(),
            Setting::Input { .. } => vec![],
        };
        let description = Some("The balance now, which an account in default loses. It may be left out".into());
        let balance = Input { is_optional: true, description, ..Input::number(ead.kind.balance_input()) };
        *inputs = pd.inputs.followed_by(&ead.inputs).followed_by(inputs).followed_by(&Inputs::new(vec![balance])?);
        let own_slots = first_slot..=inputs.len() - 1;
        let event_states =
            if pd.event_states().is_empty() { vec!["default".into()] } else { pd.event_states().to_vec() };
        let open = |states: &States| {
            (0..states.len())
                .filter(|&state| !states.absorbs(state) && !states.scores[default_score].1.contains(state))
                .collect()
        };
        Ok(Compiled {
            pd: pd.clone(),
            ead: ead.clone(),
            default_score,
            open_states: pd.states().map(open),
            event_states,
            lgd,
            rate,
            own_slots,
            discounts,
        })
    }
}

impl Forecaster for Compiled {
    fn outputs(&self) -> Vec<&'static Output> {
        [&self.pd.outputs[..], &self.ead.outputs, &[&outputs::ECL, &outputs::OPEN_EAD]].concat()
    }

    fn states(&self) -> Option<&States> {
        self.pd.states()
    }

    fn scores(&self) -> Vec<String> {
        self.pd.scores.clone()
    }

    fn event_states(&self) -> &[String] {
        &self.event_states
    }

    fn closed_states(&self) -> &[String] {
        self.pd.kind.closed_states()
    }

    fn nearest_horizon(&self) -> f64 {
        1.0
    }

    fn note_requirements(&self, months: Window, first_slot: usize, requirements: &mut Requirements) {
        self.pd.kind.note_requirements(months, first_slot, requirements);
        self.ead.kind.note_requirements(months, first_slot + self.pd.inputs.len(), requirements);
        self.own_slots.clone().for_each(|slot| requirements.read(slot, 0, 0));
    }

    /// `agenda.stops` are the months 1, 2, 3 and so on.
    fn forecast(&self, _: usize, agenda: &Agenda, block: &mut Block, workspace: &mut Workspace, out: &mut Forecast) {
        self.pd.kind.forecast(0, agenda, block, workspace, out);
        if !out.has_exposure {
            self.ead.kind.forecast(self.pd.inputs.len(), agenda, block, workspace, out);
        }
        let lgd = self.lgd.read(&LGD, block);
        self.fill_loss_shares(lgd, agenda.stops.len(), block, out);
        out.ecl.resize(agenda.stops.len(), 1);
        out.open_ead.resize(agenda.stops.len(), 1);
        let mut earlier = out.in_default;
        // A default that has already happened is not discounted.
        let mut loss = self.owed_in_default(block, out) * lgd;
        for stop in 0..agenda.stops.len() {
            let pd = out.scores[stop][self.default_score];
            loss += (pd - earlier).at_least(0.0) * out.ead[stop][0] * out.loss_share[stop][0];
            block.require(&mut loss, f64::is_finite, |_| overflow());
            out.ecl[stop][0] = loss;
            let open = self.open_states.map_or_else(|| out.open[stop][0], |open| open.chance(&out.distribution[stop]));
            out.open_ead[stop][0] = open * out.ead[stop][0];
            earlier = pd;
        }
    }
}

impl Compiled {
    fn fill_loss_shares(&self, lgd: Lanes, months: usize, block: &mut Block, out: &mut Forecast) {
        let own_rates = self.discounts.is_empty().then(|| numeric::ln(&(self.rate.read(&RATE, block) + 1.0)));
        out.loss_share.resize(months, 1);
        for stop in 0..months {
            let discount = match own_rates {
                None => Lanes::splat(self.discounts[stop]),
                Some(log_rate) => {
                    let mut discount = [log_rate * (-((stop + 1) as f64) / 12.0)];
                    numeric::exp(&mut discount);
                    discount[0]
                }
            };
            out.loss_share[stop][0] = lgd * discount;
        }
    }

    /// 0 for an account that is not in default.
    fn owed_in_default(&self, block: &mut Block, out: &Forecast) -> Lanes {
        let balance = block.frame.read(*self.own_slots.end(), 0);
        Lanes::from_fn(|lane| match balance[lane] {
            _ if out.in_default[lane] == 0.0 || lane >= block.len => 0.0,
            unknown if unknown.is_nan() => {
                block.warn(lane, Warning::BalanceUnknown);
                out.ead[0][0][lane]
            }
            balance => balance.max(0.0),
        })
    }
}
