//! A fitted LGD against the recoveries that followed each origin.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::error::Result;
use crate::fit::recovery::{still_owed, totals_by_month};
use crate::fit::{self, Progress, Spec};
use crate::history::{Holdout, When};
use crate::model::recovery::Recovery;
use crate::model::{Model, Stored};
use crate::panel::workouts::Workout;
use crate::panel::{Panel, View};
use crate::report::{Chart, Exhibit, Report, Series, fixed, percent};
use crate::statements::Files;

const YEARS_CHARTED: usize = 6;
const LONGEST_MONTHS: usize = 120;

/// Every workout, to the end of the data.
pub struct Recoveries {
    panel: Panel,
    workouts: Vec<Workout>,
}

/// Amounts are net of costs, and not discounted.
#[derive(Clone, Default, Serialize)]
pub struct RecoveryTest {
    horizon: f64,
    /// Those in default at the origin, and those that default before the horizon.
    workouts: usize,
    /// What they bring after the origin and up to the horizon.
    outcome: f64,
    forecast: f64,
    /// The same at the monthly rate of the twelve months up to the origin.
    last_years_rate: Option<f64>,
    /// Of the defaults after the origin and up to the horizon: the share that was not back by the end of the data.
    lgd_so_far: Option<f64>,
    /// The same, as forecast for the months that each was seen.
    forecast_lgd_so_far: Option<f64>,
}

impl Recoveries {
    pub fn load(spec: &Spec, files: &Files, progress: Progress) -> Result<Self> {
        let mut spec = spec.clone();
        spec.common.holdout = Holdout::default();
        let panel = fit::load(&spec, files, progress)?;
        let balance = panel.column("balance")?;
        let mut rows = panel.defaults(&spec.common.rules);
        rows.retain(|&row| panel.value(balance, row as usize, 0) > 0.0);
        let (workouts, _) = panel.workouts(&rows, LONGEST_MONTHS)?;
        Ok(Self { panel, workouts })
    }

    /// One for each horizon that the data reach. A workout whose terms the model cannot read is left out.
    pub fn test(&self, model: &Model, until: When, horizons: &[f64]) -> Result<Vec<RecoveryTest>> {
        let recovery = model.parts().into_iter().find_map(|part| match &part.document.artefact.stored {
            Stored::Recovery(stored) => Some((stored, &part.inputs)),
            _ => None,
        });
        let Some((recovery, inputs)) = recovery else { return Ok(vec![]) };
        let (view, terms) = (View::new(&self.panel, inputs.clone())?, recovery.terms(inputs)?);
        let months_after = until.offsets(&self.panel)?;
        let odds = |row: usize| {
            let slopes = terms.iter().map(|(term, slope)| slope * term.evaluate(&view.at(&[row as u32]))[0]);
            (recovery.intercept + slopes.sum::<f64>()).exp()
        };
        let cases = self.workouts.iter().map(|workout @ &Workout { row, .. }| Case {
            workout,
            weight: self.panel.weight(row),
            start: months_after(row),
            odds: odds(row),
        });
        let cases: Vec<Case> = cases.filter(|case| case.odds.is_finite()).collect();
        let reach = cases.iter().map(|case| case.start + case.workout.months.len() as f64).fold(0.0, f64::max);
        let reached = horizons.iter().filter(|&&horizon| 0.0 < horizon && horizon <= reach);
        Ok(reached.map(|&horizon| RecoveryTest::new(recovery, &cases, horizon)).collect())
    }

    pub fn add_to(&self, report: &mut Report, tests: &[(When, &RecoveryTest)]) -> Result<()> {
        report.heading("Recoveries");
        report.text("Amounts are net of costs, and not discounted. Last year's rate is the share of all that was owed which came back in a month, over the twelve up to the origin. The LGD so far is that of the defaults after the origin, for the months that each has been seen.");
        let row = |(until, test): &(When, &RecoveryTest)| {
            let beside = |amount: f64| {
                format!("{amount:.0} ({})", fixed((test.outcome > 0.0).then(|| amount / test.outcome), 2))
            };
            let shares = [test.lgd_so_far, test.forecast_lgd_so_far].map(|share| share.map_or("-".into(), percent));
            let amounts =
                [fixed(test.outcome, 0), beside(test.forecast), test.last_years_rate.map_or("-".into(), beside)];
            [[until.to_string(), test.horizon.to_string(), test.workouts.to_string()].as_slice(), &amounts, &shares]
                .concat()
        };
        let header = ["origin", "months", "workouts", "outcome", "model", "last year's rate", "LGD so far", "forecast"];
        report.headline_table(Exhibit::new(
            "Recoveries after each origin (ratio to the outcome)",
            header,
            tests.iter().map(row),
        ));
        report.charts([self.curves()])
    }

    fn curves(&self) -> Chart {
        let mut by_year: BTreeMap<Option<i32>, Vec<Workout>> = BTreeMap::new();
        for workout in &self.workouts {
            let year = self.panel.calendar.get(workout.row).filter(|month| **month > 0).map(|month| month / 12);
            by_year.entry(year).or_default().push(workout.clone());
        }
        let curve = |(year, workouts): (&Option<i32>, &Vec<Workout>)| {
            let weights: Vec<f64> = workouts.iter().map(|workout| self.panel.weight(workout.row)).collect();
            let left = still_owed(&totals_by_month(workouts, &weights));
            let points = (0..).zip(left).map(|(month, left)| (f64::from(month), 100.0 * (1.0 - left)));
            Series::new(&year.map_or("all".into(), |year| year.to_string()), points)
        };
        Chart {
            title: "Recovered, by year of default".into(),
            axes: ["months after default", "% of the balance"],
            series: by_year.iter().skip(by_year.len().saturating_sub(YEARS_CHARTED)).map(curve).collect(),
        }
    }
}

struct Case<'a> {
    workout: &'a Workout,
    weight: f64,
    /// The month of the default, from the origin.
    start: f64,
    odds: f64,
}

impl Case<'_> {
    /// The positions of its months that lie after `from` and up to `to`, counted from the origin.
    fn within(&self, from: f64, to: f64) -> std::ops::Range<usize> {
        let position = |month: f64| ((month - self.start).max(0.0) as usize).min(self.workout.months.len());
        position(from)..position(to)
    }

    fn outcome(&self, months: std::ops::Range<usize>) -> f64 {
        self.weight * self.workout.months[months].iter().map(|month| month.recovered - month.cost).sum::<f64>()
    }

    /// From what was owed at the start of `months`. `shares` gives a month's recovery and its cost.
    fn forecast(&self, months: std::ops::Range<usize>, shares: impl Fn(usize) -> [f64; 2]) -> f64 {
        let mut owed = self.workout.months.get(months.start).map_or(0.0, |month| self.weight * month.owed);
        let mut cash = 0.0;
        for [recovered, cost] in months.map(shares) {
            cash += owed * (recovered - cost);
            owed *= 1.0 - recovered;
        }
        cash
    }
}

impl RecoveryTest {
    fn new(recovery: &Recovery, cases: &[Case], horizon: f64) -> Self {
        let by_model = |case: &Case, months| {
            case.forecast(months, |index| [recovery.share(index, case.odds), recovery.cost(index)])
        };
        let [mut owed, mut recovered, mut cost] = [0.0; 3];
        for case in cases {
            for month in &case.workout.months[case.within(-12.0, 0.0)] {
                owed += case.weight * month.owed;
                recovered += case.weight * month.recovered;
                cost += case.weight * month.cost;
            }
        }
        let tested = || cases.iter().filter(|case| !case.within(0.0, horizon).is_empty());
        let at_last_years = |case: &Case| case.forecast(case.within(0.0, horizon), |_| [recovered / owed, cost / owed]);
        let new = || tested().filter(|case| case.start > 0.0);
        let defaulted: f64 = new().map(|case| case.weight * case.workout.months[0].owed).sum();
        let lgd = |cash: &dyn Fn(&Case, std::ops::Range<usize>) -> f64| {
            let cash: f64 = new().map(|case| cash(case, 0..case.workout.months.len())).sum();
            (defaulted > 0.0).then(|| 1.0 - cash / defaulted)
        };
        Self {
            horizon,
            workouts: tested().count(),
            outcome: tested().map(|case| case.outcome(case.within(0.0, horizon))).sum(),
            forecast: tested().map(|case| by_model(case, case.within(0.0, horizon))).sum(),
            last_years_rate: (owed > 0.0).then(|| tested().map(at_last_years).sum()),
            lgd_so_far: lgd(&|case, months| case.outcome(months)),
            forecast_lgd_so_far: lgd(&by_model),
        }
    }
}
