//! `suite`: a PD model and its other parts answering together, with expected credit loss.

pub mod roles;

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::forecast::{Window, Workspace};
use super::forecaster::Forecaster;
use super::outputs::{self, Output};
use super::predictor::{number_slot, overflow};
use super::states::StateSet;
use super::{Agenda, Block, Forecast, Model, Requirements, States};
use super::{Document, Warning};
use crate::error::{Code, Error, Place, Result, choices, quoted};
use crate::numeric::{self, Lanes};
use crate::terms::{Input, Inputs, Scalar};
use roles::{ROLES, Role};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Suite {
    /// By role. Each is a reference to a model, or a whole artefact. `lgd` is a whole artefact or a setting.
    #[serde(flatten)]
    pub parts: Map<String, Value>,
    /// A setting is a number, or the name of an input.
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
pub struct Part {
    pub role: &'static Role,
    pub model: Arc<Model>,
    first_slot: usize,
}

impl Part {
    /// Among the suite's.
    pub fn slots(&self) -> Range<usize> {
        self.first_slot..self.first_slot + self.model.inputs.len()
    }
}

/// Says so if `model` takes an input of an `earlier` part for another type.
fn clash(earlier: &[Part], model: &Model) -> Option<String> {
    let differs =
        |input: &&Input| model.inputs.slots(&input.name).iter().any(|&slot| model.inputs[slot].kind != input.kind);
    let input = earlier.iter().flat_map(|part| part.model.inputs.iter()).find(differs)?;
    Some(format!("{} is a number in one part and a category in the other; rename it in one", quoted(&input.name)))
}

#[derive(Debug)]
pub struct Compiled {
    parts: Vec<Part>,
    /// The first of them.
    pd: Arc<Model>,
    default_score: usize,
    /// Those that are neither default nor absorbing, if the PD part has states.
    open_states: Option<StateSet>,
    event_states: Vec<String>,
    /// None where a part gives it.
    lgd: Option<Setting>,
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

    /// Each part's field, in the order of the roles.
    pub fn given(&self) -> impl Iterator<Item = (&'static Role, &Value)> {
        ROLES.iter().filter_map(|role| Some((role, self.parts.get(role.name).filter(|own| role.is_filled_by(own))?)))
    }

    fn lgd_setting(&self) -> Result<Option<Scalar>> {
        let stated = self.parts.get(roles::LGD).filter(|given| !given.is_object());
        stated.map(crate::json::from_value).transpose().at(roles::LGD)
    }

    /// The parts within the suite, and in their turn the `named` ones.
    fn parts(&self, named: &[Arc<Model>]) -> Result<Vec<Part>> {
        if let Some(name) = self.parts.keys().find(|name| ROLES.iter().all(|role| role.name != *name)) {
            let fields = ROLES.iter().map(|role| role.name).chain(["annual_discount_rate"]);
            let detail = format!("unknown field {}; {}", quoted(name), choices(name, fields));
            return Err(Error::invalid(Code::UnknownField, detail).at(name));
        }
        if let Some(role) = ROLES.iter().find(|role| !self.parts.contains_key(role.name)) {
            return Err(Error::invalid(Code::InvalidField, format!("missing field {}", quoted(role.name))));
        }
        let nested = || Error::invalid(Code::InvalidSuite, "a suite cannot be a part of a suite");
        let mut named = named.iter().cloned();
        let mut parts: Vec<Part> = Vec::new();
        for (role, given) in self.given() {
            let model = match given {
                Value::String(_) => named.next().ok_or_else(nested)?,
                whole if whole["kind"] == "suite" => return Err(nested()),
                whole => Arc::new(Document::from_value(whole).and_then(Model::alone).at(role.name)?),
            };
            if let Some(objection) = (role.objection)(&model).or_else(|| clash(&parts, &model)) {
                return Err(Error::invalid(Code::InvalidSuite, objection).at(role.name));
            }
            parts.push(Part { role, model, first_slot: parts.last().map_or(0, |last| last.slots().end) });
        }
        Ok(parts)
    }

    /// `inputs` are the suite's own, and become all that it reads.
    pub(super) fn compile_with(&self, inputs: &mut Inputs, named: &[Arc<Model>]) -> Result<Compiled> {
        let parts = self.parts(named)?;
        let stated_lgd = self.lgd_setting()?;
        let is_setting = |name: &String| {
            stated_lgd.iter().chain([&self.annual_discount_rate]).any(|own| *own == Scalar::Text(name.clone()))
        };
        if !inputs.iter().all(|input| is_setting(&input.name)) {
            let detail = "a suite takes its inputs from its parts; list here only those that `lgd` and `annual_discount_rate` name";
            return Err(Error::invalid(Code::InvalidSuite, detail).at("inputs"));
        }
        let pd = parts[0].model.clone();
        let first_slot = parts[parts.len() - 1].slots().end;
        let lgd = stated_lgd.map(|lgd| Setting::new(&lgd, &LGD, inputs, first_slot)).transpose().at(roles::LGD)?;
        let rate = Setting::new(&self.annual_discount_rate, &RATE, inputs, first_slot).at("annual_discount_rate")?;
        let default_score = pd.score_index("default").expect("the PD part was checked to give it");
        let months = 1..=crate::limits::HORIZON_MONTHS as u32;
        let discounts = match rate {
            Setting::Fixed(rate) => months.map(|month| (1.0 + rate).powf(-f64::from(month) / 12.0)).collect(),
            Setting::Input { .. } => vec![],
        };
        let description = Some("The balance now, which an account in default loses. It may be left out".into());
        let name = parts
            .iter()
            .map(|part| part.model.kind.balance_input())
            .find(|name| *name != "balance")
            .unwrap_or("balance");
        let balance = Input { is_optional: true, description, ..Input::number(name) };
        let of_parts = parts.iter().fold(Inputs::default(), |all, part| all.followed_by(&part.model.inputs));
        *inputs = of_parts.followed_by(inputs).followed_by(&Inputs::new(vec![balance])?);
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
            parts,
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
        let of_parts = self.parts.iter().flat_map(|part| part.model.outputs.iter().copied());
        of_parts.chain([&outputs::ECL, &outputs::OPEN_EAD]).collect()
    }

    fn parts(&self) -> &[Part] {
        &self.parts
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
        self.parts
            .iter()
            .for_each(|part| part.model.kind.note_requirements(months, first_slot + part.first_slot, requirements));
        self.own_slots.clone().for_each(|slot| requirements.read(slot, 0, 0));
    }

    /// `agenda.stops` are the months 1, 2, 3 and so on.
    fn forecast(&self, _: usize, agenda: &Agenda, block: &mut Block, workspace: &mut Workspace, out: &mut Forecast) {
        let months = agenda.stops.len();
        self.pd.kind.forecast(0, agenda, block, workspace, out);
        if let Some(open) = self.open_states {
            out.open.resize(months, 1);
            (0..months).for_each(|stop| out.open[stop][0] = open.chance(&out.distribution[stop]));
        }
        if agenda.is_pd_only {
            return;
        }
        self.fill_discounts(months, block, out);
        out.monthly_discount = Some(out.loss_share[0][0]);
        self.start_unknown_workouts(block, out);
        for part in &self.parts[1..] {
            if !(part.role.is_done)(out) {
                part.model.kind.forecast(part.first_slot, agenda, block, workspace, out);
            }
        }
        if let Some(lgd) = self.lgd.as_ref().map(|setting| setting.read(&LGD, block)) {
            out.lgd.resize(months, 1);
            (0..months).for_each(|stop| out.lgd[stop][0] = lgd);
        }
        out.ecl.resize(agenda.stops.len(), 1);
        out.open_ead.resize(agenda.stops.len(), 1);
        let mut earlier = out.in_default;
        // A default that has already happened is not discounted.
        let mut loss = self.owed_in_default(block, out) * out.lgd[0][0];
        for stop in 0..agenda.stops.len() {
            let pd = out.scores[stop][self.default_score];
            out.loss_share[stop][0] = out.lgd[stop][0] * out.loss_share[stop][0];
            loss += (pd - earlier).at_least(0.0) * out.ead[stop][0] * out.loss_share[stop][0];
            block.require(&mut loss, f64::is_finite, |_| overflow());
            out.ecl[stop][0] = loss;
            out.open_ead[stop][0] = out.open[stop][0] * out.ead[stop][0];
            earlier = pd;
        }
    }
}

impl Compiled {
    fn start_unknown_workouts(&self, block: &mut Block, out: &Forecast) {
        for lane in (0..block.len).filter(|&lane| self.lgd.is_none() && out.in_default[lane] == 1.0) {
            if block.months_in_default[lane].is_none() {
                block.months_in_default[lane] = Some(0);
                block.warn(lane, Warning::WorkoutAssumed);
            }
        }
    }

    /// Into `loss_share`, which the LGD then multiplies.
    fn fill_discounts(&self, months: usize, block: &mut Block, out: &mut Forecast) {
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
            out.loss_share[stop][0] = discount;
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
