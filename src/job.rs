//! Work on a whole book that ends in one answer.
//!
//! A [`Job`] declares its question and its sums. Its command (`cli/job.rs`), its route and that route's OpenAPI entry
//! (`http/job.rs`) follow from that.

use serde::Serialize;
use serde::de::DeserializeOwned;
use utoipa::ToSchema;

use crate::books::answers::Pages;
use crate::error::{Code, Error, Result};
use crate::model::{Identity, Version};
use crate::parallel::Watch;
use crate::report::Report;
use crate::score::failures::Failures;
use crate::score::read::Accounts;
use crate::score::warning_counts::CountedWarning;
use crate::score::{Plan, Question};
use crate::table::Notices;
use crate::terms::{Scenario, check_names};

pub trait Job: Sized + Send + Sync + 'static {
    /// Of the command, and the end of the route.
    const NAME: &'static str;
    /// For the OpenAPI document.
    const SUMMARY: &'static str;
    const DESCRIPTION: &'static str;
    /// It takes several scenarios, with weights.
    const WEIGHS_SCENARIOS: bool;
    /// Its table has a row for each account. A POST then lets `Accept` choose that table.
    const LISTS_ACCOUNTS: bool;
    /// Its table may also be written as JSON or NDJSON, one object a row.
    const HAS_JSON_ROWS: bool = false;
    /// A column of its table that no other command's has.
    const OWN_COLUMN: &'static str;

    /// What is asked beyond what every job takes: its flags, the fields of its request, and its query string.
    type Options: clap::Args + DeserializeOwned + ToSchema;
    type Answer: JobAnswer;

    fn new(asked: Asked, options: &Self::Options) -> Result<Self>;

    /// The one that reads the most from a file.
    fn plan(&self) -> &Plan;

    /// The one that an answer cites.
    fn cited_plan(&self) -> &Plan {
        self.plan()
    }

    fn estimated_seconds(&self, accounts: u64) -> f64;

    /// What its answer may hold in memory, for so many accounts.
    fn answer_bytes(&self, _accounts: u64) -> u64 {
        0
    }

    fn sum(&self, accounts: Accounts, watch: Watch) -> Result<Self::Answer>;

    /// For a terminal.
    fn report(&self, answer: &Self::Answer) -> Report;
}

pub trait JobAnswer: Pages + ToSchema {
    fn outcome(&mut self) -> &mut Outcome;
}

/// What every job is asked.
pub struct Asked<'a> {
    pub version: &'a Version,
    /// It has no horizons and no scenario.
    pub question: Question<'a>,
    /// Just one, unless the job weighs them.
    pub scenarios: &'a [Weighted],
    pub audience: Audience,
}

/// Who gets the answer, which sets how many accounts it lists unasked, and at most.
#[derive(Clone, Copy, PartialEq)]
pub enum Audience {
    Terminal,
    File,
    Http,
}

pub const MOST_SCENARIOS: usize = 16;

#[derive(Clone)]
pub struct Weighted {
    pub name: String,
    pub weight: f64,
    pub scenario: Scenario,
    pub identity: Option<Identity>,
}

impl Weighted {
    pub fn alone(scenario: Scenario, identity: Option<Identity>) -> Vec<Self> {
        let name = identity.as_ref().map_or("base".into(), |stored| stored.name.clone());
        vec![Self { name, weight: 1.0, scenario, identity }]
    }

    pub fn check(scenarios: &[Self]) -> Result<()> {
        check_names(&scenarios.iter().map(|weighted| &weighted.name).collect::<Vec<_>>(), MOST_SCENARIOS)?;
        let total: f64 = scenarios.iter().map(|weighted| weighted.weight).sum();
        if (total - 1.0).abs() <= 1e-6 && scenarios.iter().all(|weighted| weighted.weight >= 0.0) {
            return Ok(());
        }
        let detail = format!("the weights sum to {total}; make them 0 or more, and sum to 1");
        Err(Error::invalid(Code::InvalidProbabilities, detail))
    }

    /// The question under this scenario.
    pub fn asking<'a>(&'a self, question: Question<'a>) -> Question<'a> {
        Question { scenario: Some(&self.scenario), scenario_identity: self.identity.as_ref(), ..question }
    }
}

/// How the scoring went.
#[derive(Clone, Serialize, ToSchema)]
pub struct Outcome {
    pub scored: u64,
    #[serde(flatten)]
    pub failures: Failures,
    pub warnings: Vec<CountedWarning>,
    /// What had to be assumed about the file, or about the request.
    pub notices: Vec<String>,
    /// Those of the notices that are signs of bad data.
    pub doubts: Vec<String>,
}

impl Outcome {
    /// Of reading the accounts.
    pub fn add_notices(&mut self, notices: &Notices) {
        self.doubts = notices.doubts();
        self.notices.extend(notices.take());
    }
}
