//! The PD that an account's first statement led one to expect, for the lifetime that starts now.

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::error::Result;
use crate::job::Weighted;
use crate::limits;
use crate::model::Version;
use crate::score::batch::Piece;
use crate::score::{Plan, Question, Scored};

/// Accounts whose ages lie within so many months share a forecast's length.
const STEP_MONTHS: u32 = 12;
/// A first statement up to this month on book stands for the opening.
const LATEST_OPENING: f64 = 3.0;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ReferenceSource {
    Column,
    Opening,
    /// The account is older than its statements, so a rise before them is missed.
    FirstOnFile,
}

impl ReferenceSource {
    pub fn name(self) -> &'static str {
        match self {
            Self::Column => "column",
            Self::Opening => "opening",
            Self::FirstOnFile => "first_on_file",
        }
    }
}

pub struct Openings {
    version: Version,
    /// Only its past is read.
    scenario: Weighted,
    lifetime: u32,
    /// By the steps of their furthest horizon.
    plans: Vec<OnceLock<Result<Plan>>>,
}

impl Openings {
    pub fn new(version: Version, scenario: Weighted, lifetime: u32) -> Self {
        let plans = (0..=limits::HORIZON_MONTHS as u32 / STEP_MONTHS).map(|_| OnceLock::new()).collect();
        Self { version, scenario, lifetime, plans }
    }

    /// `ages` are the months since each account's first statement, for those that need a reference. One that cannot be scored
    /// from that statement gets none.
    pub fn references(&self, piece: &Piece, ages: &[Option<u32>]) -> Result<Vec<Option<(f64, ReferenceSource)>>> {
        let mut references = vec![None; ages.len()];
        let steps = |position: usize| ages[position].map(|age| (age + self.lifetime).div_ceil(STEP_MONTHS) as usize);
        for (length, plan) in self.plans.iter().enumerate() {
            let positions: Vec<usize> = (0..ages.len()).filter(|&position| steps(position) == Some(length)).collect();
            if positions.is_empty() {
                continue;
            }
            let plan = plan.get_or_init(|| self.plan(length as u32 * STEP_MONTHS)).as_ref().map_err(Clone::clone)?;
            piece.score_some(plan, &positions, |position, _, answer| {
                let scored = answer.result.ok().zip(ages[position]);
                references[position] = scored.and_then(|(scored, age)| self.reference(&scored, age as usize));
            })?;
        }
        Ok(references)
    }

    fn plan(&self, months: u32) -> Result<Plan> {
        let question = Question { horizons: Some(&[months.into()]), is_at_opening: true, ..Question::default() };
        Plan::new(self.version.clone(), &self.scenario.asking(question))
    }

    /// (F₀(a + H) − F₀(a)) / S₀(a).
    fn reference(&self, scored: &Scored, age: usize) -> Option<(f64, ReferenceSource)> {
        let Scored { forecast, lane, .. } = *scored;
        let score = scored.plan.model().score_index("default")?;
        let defaulted = |months: usize| months.checked_sub(1).map_or(0.0, |stop| forecast.scores[stop][score][lane]);
        let open = age.checked_sub(1).map_or(1.0, |stop| forecast.open[stop][0][lane]);
        let pd = (defaulted(age + self.lifetime as usize) - defaulted(age)) / open;
        let is_opening = scored.account.month.is_some_and(|month| month <= LATEST_OPENING);
        let source = if is_opening { ReferenceSource::Opening } else { ReferenceSource::FirstOnFile };
        (open > 0.0 && !scored.is_in_default()).then_some((pd.clamp(0.0, 1.0), source))
    }
}
