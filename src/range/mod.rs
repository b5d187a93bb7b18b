//! The interval for what will really happen to a set of accounts.
//!
//! `sums.rs` adds up the accounts' flows, which make one chain for the whole set. `doubt.rs` finds on that chain how far the
//! climate and the fit's errors can move a total, and `spread.rs` adds chance and takes the quantiles. Nothing is drawn at
//! random, so a request always gets the same range.

mod doubt;
mod spread;
mod sums;

use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

pub use sums::RangeSums;

use crate::error::{Code, Error, Result};
use crate::model::climate;
use crate::model::landmark_exposure::ExposureError;
use crate::model::{Model, States, outputs};
use doubt::Figure;
use spread::Spread;

/// Each is the low and the high end.
#[derive(Clone, Copy, Debug, Serialize, ToSchema)]
pub struct Range {
    pub new_defaults: [f64; 2],
    /// Like `loss`, it includes the loss on accounts that are in default already.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub loss: Option<[f64; 2]>,
}

/// A model that can give ranges, and the chance that they are to hold.
pub struct Ranger {
    pub level: f64,
    states: States,
    /// Those that accounts leave.
    moving: Vec<usize>,
    climate: Arc<climate::Compiled>,
    /// None for a model that gives no loss.
    exposure: Option<ExposureError>,
}

/// The accounts under one scenario.
pub struct Prospect<'a> {
    pub weight: f64,
    pub sums: &'a RangeSums,
    /// Those of all the accounts, if these are a segment.
    pub whole: Option<&'a RangeSums>,
}

impl Ranger {
    pub fn new(model: &Model, level: f64) -> Result<Self> {
        if !(0.5..=0.99).contains(&level) {
            let detail = "a range is the chance that it holds, from 0.5 to 0.99; write 90% as 0.9";
            return Err(Error::invalid(Code::InvalidField, detail));
        }
        let refuse =
            |why: &str| Err(Error::invalid(Code::NoRange, format!("this model has no honest range, as {why}")));
        let (Some(climate), Some(states)) = (model.climate(), model.states()) else {
            return refuse(
                "it does not know how far a whole book drifts, and chance alone is several times too narrow; fit a landmark model on statements with dates",
            );
        };
        if states.score("default").is_none_or(|default| !states.is_closed(default)) {
            return refuse("it has no `default` score whose states cannot be left; fit one that has");
        }
        if model.gives(&outputs::ECL) && model.exposure_error().is_none() {
            return refuse("its EAD part does not record its own error; fit that part as a landmark_exposure");
        }
        let moving = (0..states.len()).filter(|&state| !states.absorbs(state)).collect();
        Ok(Self { level, moving, states: states.clone(), climate: climate.clone(), exposure: model.exposure_error() })
    }

    /// By the end of `month`, from 1. One of the prospects comes true, each with the chance of its weight.
    pub fn range(&self, prospects: &[Prospect], month: usize, loss_in_default: f64) -> Range {
        let spreads = |figure: Figure| {
            let spread = |prospect: &Prospect| (prospect.weight, self.spread(prospect, month, figure));
            prospects.iter().map(spread).collect::<Vec<_>>()
        };
        let accounts = prospects.first().map_or(0.0, |prospect| prospect.sums.accounts);
        let counts = spreads(Figure::Defaults);
        let new_defaults = spread::interval(&counts, self.level, |count| count.round().min(accounts));
        let loss = self.exposure.map(|_| spread::interval(&spreads(Figure::Loss), self.level, |loss| loss));
        Range { new_defaults, loss: loss.map(|ends| ends.map(|loss| loss + loss_in_default)) }
    }

    fn spread(&self, prospect: &Prospect, month: usize, figure: Figure) -> Spread {
        let sums = &prospect.sums.months[month - 1];
        // The variance of a lognormal factor with a mean of 1.
        let shared = self.log_variance(prospect, month, figure).min(4.0).exp_m1();
        let moments = |mean: f64, of_chance: f64| (mean, of_chance.max(0.0) + mean * mean * shared);
        let count = moments(sums.defaults, sums.defaults_variance);
        Spread::new(count, if figure == Figure::Loss { moments(sums.loss, sums.loss_variance) } else { count })
    }
}
