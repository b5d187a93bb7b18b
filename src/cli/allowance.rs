//! `rollrate allowance`: the job's command, with the files that only a command can name.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;

use super::{files, job, sources};
use crate::allowance::{Allowance, Ledger, Policy, Previous};
use crate::error::Result;

#[derive(Args)]
#[group(id = "allowance")]
pub struct Arguments {
    #[command(flatten)]
    job: job::Arguments<Allowance>,
    /// Roll forward from this earlier run's --out, in CSV, Parquet or Arrow
    #[arg(long, value_name = "FILE", conflicts_with = "previous_months")]
    previous: Option<PathBuf>,
    /// That run's model, to tell its change from a change of scenario
    #[arg(long, value_name = "FILE|REF", requires = "previous")]
    previous_model: Option<String>,
    /// That run's policy, to tell its change from a change of scenario or model
    #[arg(long, value_name = "FILE", requires = "previous", value_parser = Policy::read)]
    previous_policy: Option<Policy>,
    /// Also write a report for an auditor
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

impl Arguments {
    pub fn run(&self) -> Result<ExitCode> {
        files::check_distinct(self.job.out.as_deref(), self.previous.as_deref())?;
        files::check_distinct(self.report.as_deref(), self.job.paths().chain(self.previous.as_deref()))?;
        let previous = |path: &PathBuf| {
            let model = self.previous_model.as_deref().map(sources::model).transpose()?;
            Ledger::read(path).map(|ledger| Previous { ledger, model, policy: self.previous_policy.clone() })
        };
        let previous = self.previous.as_ref().map(previous).transpose()?;
        self.job.run_as(|job| job.following(previous), self.report.as_deref())
    }
}
