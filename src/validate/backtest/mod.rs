//! Forecasts from a range of months, against the defaults, closures, exposures and losses that followed.
//!
//! `cases.rs` pairs each forecast with its outcome, `groups.rs` sums and tests them, and `report.rs` says where a model is off.
//! `trials.rs` sets each month's forecast and range beside those of `benchmarks.rs`.

mod benchmarks;
mod cases;
mod groups;
mod report;
mod trials;

use std::io::Write;

use serde::Serialize;

use super::Study;
use crate::error::Result;
use crate::history::Months;
use crate::score::warning_counts::CountedWarning;
use cases::{Case, Collected};
use groups::Group;
pub use report::report;
pub use trials::{Entry, RANGE_LEVEL, Trial, table as trials_table};

#[derive(Clone, Serialize)]
pub struct Backtest {
    pub model: String,
    pub horizon: f64,
    pub all: Group,
    /// From the safest.
    pub by_fifth: Vec<Group>,
    pub by_state: Vec<Group>,
    pub by_month: Vec<Group>,
    pub by_band: Vec<Group>,
    /// Each figure that is off by more than a tenth, and by more than chance explains.
    pub findings: Vec<String>,
    /// For each month that was observed.
    pub trials: Vec<Trial>,
    /// Those that scoring these accounts gives.
    pub warnings: Vec<CountedWarning>,
}

/// Writes the header of the CSV that [`run`] adds to.
pub fn start_forecasts(forecasts: Option<&mut (dyn Write + '_)>) -> Result<()> {
    forecasts.map_or(Ok(()), |out| Ok(writeln!(out, "{}", cases::HEADER)?))
}

/// Every forecast and its outcome go to `forecasts` as CSV.
pub fn run(
    study: &Study,
    months: Months,
    mut forecasts: Option<&mut (dyn Write + '_)>,
    notes: &mut Vec<String>,
) -> Result<Vec<Backtest>> {
    let mut backtests = Vec::new();
    for (name, version) in &study.models {
        let model = &version.model;
        let Some(score) = model.score_index("default") else { continue };
        for &horizon in
            study.settings.horizons.iter().filter(|months| **months > 0.0 && model.has_score(score, **months))
        {
            let Collected { cases, ranges, warnings } = cases::collect(study, version, months, horizon, notes)?;
            if let Some(out) = &mut forecasts {
                cases::write(out, study, name, horizon, months, &cases)?;
            }
            let known: Vec<&Case> = cases.iter().filter(|case| case.weight > 0.0).collect();
            if known.is_empty() {
                notes.push(format!("{name} has no back-test at {horizon} months: no account is followed for so long."));
                continue;
            }
            let bands: Vec<String> = model.scale.bands(score, horizon).map(|band| band.name.clone()).collect();
            let mut trials = Vec::new();
            for ((month, when), range) in months.each().enumerate().zip(ranges) {
                let own: Vec<&Case> = known.iter().copied().filter(|case| case.month == month).collect();
                trials.extend((!own.is_empty()).then(|| Trial::new(study, when, horizon, &own, range)).transpose()?);
            }
            backtests.push(Backtest {
                trials,
                warnings,
                ..Backtest::new(study, name, horizon, months, &bands, &known)
            });
        }
    }
    Ok(backtests)
}

impl Backtest {
    fn new(study: &Study, model: &str, horizon: f64, months: Months, bands: &[String], cases: &[&Case]) -> Self {
        let mut pds: Vec<f64> = cases.iter().map(|case| case.defaults.forecast).collect();
        pds.sort_by(f64::total_cmp);
        let fifth = |case: &Case| 5 * pds.partition_point(|pd| *pd < case.defaults.forecast) / pds.len();
        let fifths = ["safest", "second", "middle", "fourth", "riskiest"].map(|rank| format!("{rank} fifth"));
        let month_names: Vec<String> = months.each().map(|month| month.to_string()).collect();
        let all = Group::new("all".into(), cases, None);
        let split = |names: &[String], key: &dyn Fn(&Case) -> Option<usize>| {
            let mut members = vec![Vec::new(); names.len()];
            cases.iter().for_each(|case| key(case).into_iter().for_each(|key| members[key].push(*case)));
            let filled = names.iter().zip(members).filter(|(_, members)| !members.is_empty());
            filled.map(|(name, members)| Group::new(name.clone(), &members, Some(&all))).collect::<Vec<_>>()
        };
        let by_fifth = split(&fifths, &|case| Some(fifth(case)));
        let by_state = split(&study.panel.state_names, &|case| Some(study.panel.state[case.row as usize].into()));
        let by_month = split(&month_names, &|case| Some(case.month));
        let by_band = split(bands, &|case| case.band);
        let mut findings = all.findings("in all");
        findings.extend(by_fifth.iter().flat_map(|group| group.findings(&format!("in the {}", group.name))));
        findings.extend(
            by_state
                .iter()
                .filter(|_| by_state.len() > 1)
                .flat_map(|group| group.findings(&format!("from the state {}", group.name))),
        );
        Self {
            model: model.to_owned(),
            horizon,
            all,
            by_fifth,
            by_state,
            by_month,
            by_band,
            findings,
            trials: vec![],
            warnings: vec![],
        }
    }
}
