//! The keys that both landmark kinds have.

use serde::Deserialize;

use super::features::in_formula;
use crate::error::Result;
use crate::fit::common::{CommonSpec, invalid, require};
use crate::history::MONTHS_LEFT;
use crate::model::fading::Timing;

#[derive(Clone, Debug, Deserialize)]
#[serde(default)]
pub struct LandmarkSettings {
    /// Adds the state now, and how the account's states have run.
    pub state_history: bool,
    /// Adds each behaviour's mean over so many months.
    pub means: Vec<u32>,
    /// Lets each plain number's effect bend, and holds it flat among the outliers.
    pub curves: bool,
    /// Adds a curve in the months on book.
    pub months_on_book: bool,
    pub fades: Vec<f64>,
    /// The most months between the two of a pair.
    pub steps: u32,
    /// 1 over the prior variance of the effect of one standard deviation of a term. None chooses it from the data.
    pub ridge: Option<f64>,
    /// About how many pairs are drawn of the accounts that stay in each state; a third as many are of each move.
    pub pairs: u32,
    pub seed: u64,
}

impl Default for LandmarkSettings {
    fn default() -> Self {
        Self {
            state_history: true,
            means: vec![3, 12],
            curves: true,
            months_on_book: true,
            fades: vec![1.0, 4.0, 16.0],
            steps: 48,
            ridge: None,
            pairs: 900_000,
            seed: 0,
        }
    }
}

impl LandmarkSettings {
    /// Checks the keys, and has the months to the end of a contract worked out.
    pub fn declare(&self, spec: &mut CommonSpec) -> Result<()> {
        let rules = &mut spec.rules;
        require(
            rules.contract_term.is_none() || rules.maturity.is_none(),
            "name a `contract_term` or a `maturity`, not both",
        )?;
        if let Some(column) = rules.contract_term.as_ref().or(rules.maturity.as_ref()) {
            require(
                column != MONTHS_LEFT,
                "`contract_term` is the months on book at a contract's end; derive it, like contract_term = 'end' with derive = { end = 'month + remaining' }",
            )?;
            rules.derive.insert(MONTHS_LEFT.into(), format!("{} - month", in_formula(column)));
            spec.implied_inputs.push(MONTHS_LEFT);
        }
        require((1..=600).contains(&self.steps), "steps is the most months ahead that are fitted, from 1 to 600")?;
        require(self.means.iter().all(|months| (2..=600).contains(months)), "means lists windows of 2 to 600 months")?;
        require(
            self.ridge.is_none_or(|ridge| ridge > 0.0 && ridge.is_finite()),
            "ridge is above 0, as it is what settles the rare moves",
        )?;
        require(self.pairs >= 1000, "pairs is 1000 or more")?;
        Timing { fades: self.fades.clone(), furthest_step: self.steps, ..Timing::default() }
            .check()
            .map_err(|error| invalid(error.detail.clone()))
    }
}
