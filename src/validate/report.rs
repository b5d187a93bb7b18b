//! A validation as a report.

use super::exposure::{Errors, ExposureCheck};
use super::outcomes::{ModelRanking, Outcomes, ScoreCheck};
use super::predicted_states::StateCheck;
use super::ranking::Group;
use super::{Study, Validation, backtest, drift};
use crate::error::Result;
use crate::model::Stored;
use crate::report::{Chart, Exhibit, Report, Series, fixed, percent};
use crate::score::read::panel::Economy;
use crate::text_table::p_value;

impl Validation {
    pub fn report(&self, study: &Study) -> Result<Report> {
        let mut report =
            Report::new(format!("Validation of {}", self.models.keys().cloned().collect::<Vec<_>>().join(", ")));
        self.add_to(&mut report, study)?;
        for own in &self.backtests {
            report.headline_table(backtest::trials_table(
                &own.model,
                own.horizon,
                &own.trials.iter().collect::<Vec<_>>(),
            ));
            own.warnings.iter().for_each(|warning| report.text(warning.to_string()));
        }
        Ok(report)
    }

    pub(super) fn add_to(&self, report: &mut Report, study: &Study) -> Result<()> {
        if let Some(outcomes) = &self.outcomes {
            report.headline(format!(
                "{} open accounts are scored in {}, from what was known then{}.",
                outcomes.accounts,
                outcomes.observed_in,
                if study.settings.economy == Economy::AsKnown { "" } else { " and the economy as it turned out" }
            ));
        }
        if let Some(months) = study.settings.observe.filter(|months| months.is_range()) {
            report.headline(format!(
                "The back-test scores them in each month from {months}. Ranking is measured in the first."
            ));
        }
        self.notes.iter().for_each(|note| report.headline(note));
        backtest::report(report, &self.backtests)?;
        if let Some(outcomes) = &self.outcomes {
            report_outcomes(report, outcomes, study)?;
        }
        self.exposure.iter().try_for_each(|check| report_exposure(report, check))?;
        for (name, version) in &study.models {
            let Stored::Intensity(intensity) = &version.model.pd_part().document.artefact.stored else { continue };
            report.heading(format!("Baseline intensities: {name}"));
            report.text("With every term at 0, so the shape matters and the level does not.");
            report.charts(intensity.transitions.iter().map(|transition| {
                let steps = (transition.baseline.first_month..)
                    .map(f64::from)
                    .zip(transition.baseline.increments.iter().copied());
                Chart {
                    title: format!("{} to {}", transition.from, transition.to),
                    axes: ["month on book", "intensity"],
                    series: vec![Series::new("", steps)],
                }
            }))?;
        }
        for (name, drifts) in self.outcomes.iter().flat_map(|outcomes| &outcomes.drift) {
            drift::report(
                report,
                name,
                drifts,
                self.outcomes.as_ref().is_some_and(|outcomes| outcomes.scores.is_empty()),
            );
        }
        self.models.iter().for_each(|(name, digest)| report.cite(name, digest));
        Ok(())
    }
}

fn report_outcomes(report: &mut Report, outcomes: &Outcomes, study: &Study) -> Result<()> {
    let row = |check: &ScoreCheck, ModelRanking { model, ranking, p_against_first, .. }: &ModelRanking| {
        let [low, high] = ranking.gini_interval.map(|end| fixed(end, 3));
        let counts = [
            format!("{} at {}", check.score, check.horizon),
            model.clone(),
            check.accounts.to_string(),
            check.events.to_string(),
        ];
        let ranks = [
            fixed(ranking.gini, 3),
            format!("{low} to {high}"),
            p_against_first.map_or("-".into(), p_value),
            fixed(ranking.ks, 3),
        ];
        [
            &counts[..],
            &ranks,
            &[
                percent(ranking.mean_predicted),
                percent(check.events as f64 / check.accounts as f64),
                fixed(ranking.brier, 5),
            ],
        ]
        .concat()
    };
    let header = [
        "score",
        "model",
        "accounts",
        "events",
        "Gini",
        "95% interval",
        "p vs first",
        "KS",
        "predicted",
        "observed",
        "Brier",
    ];
    report.headline_table(Exhibit::new(
        "Ranking and calibration",
        header,
        outcomes.scores.iter().flat_map(|check| check.models.iter().map(|model| row(check, model))),
    ));
    if let Some(curves) = &outcomes.term_structure {
        let by_month = |curve: &[f64]| (0..).map(f64::from).zip([0.0].iter().chain(curve).copied()).collect::<Vec<_>>();
        let series = curves
            .predicted
            .iter()
            .map(|(name, curve)| Series::new(name, by_month(curve)))
            .chain([Series::yardstick("observed", by_month(&curves.observed))]);
        report.charts([Chart {
            title: "PD term structure".into(),
            axes: ["months from the observation", "cumulative default"],
            series: series.collect(),
        }])?;
    }
    outcomes.scores.iter().try_for_each(|check| report_score(report, check))?;
    if !outcomes.predicted_states.is_empty() {
        report.heading("Predicted states");
        report.text("Cut-offs are calibrated on the training accounts, under each scenario for accounts with no row at the horizon, unless the artefact's own are named.");
    }
    let name = |check: &StateCheck| {
        format!(
            "{} at {}, {}{}",
            check.model,
            check.horizon,
            if check.is_stored { "own cut-offs, " } else { "" },
            check.scenario.meaning()
        )
    };
    let shares = |check: &StateCheck| {
        vec![
            name(check),
            check.agreement.accounts.to_string(),
            percent(check.agreement.right),
            percent(check.agreement.too_gloomy),
            percent(check.agreement.too_hopeful),
        ]
    };
    report.headline_table(Exhibit::new(
        "Predicted states",
        ["", "accounts", "right", "too gloomy", "too hopeful"],
        outcomes.predicted_states.iter().map(shares),
    ));
    for check in outcomes.predicted_states.iter().filter(|check| check.scenario == study.settings.leavers) {
        let square = |caption: &str, corner: &str, cell: &dyn Fn(usize, usize) -> String| {
            let row = |from: usize| {
                [check.states[from].clone()]
                    .into_iter()
                    .chain((0..check.states.len()).map(|to| cell(from, to)))
                    .collect()
            };
            Exhibit::new(
                caption,
                [corner].into_iter().chain(check.states.iter().map(String::as_str)),
                (0..check.states.len()).map(row),
            )
        };
        report.text(name(check));
        report.table(square("Confusion", "observed \\ predicted", &|observed, predicted| {
            check.agreement.confusion[observed][predicted].to_string()
        }));
        report.table(square("Predicted over observed accounts", "from \\ to", &|from, to| {
            fixed(check.agreement.cohort_ratios[from][to], 2)
        }));
    }
    Ok(())
}

fn report_score(report: &mut Report, check: &ScoreCheck) -> Result<()> {
    report.heading(format!("{} at {} months", check.score, check.horizon));
    let each = |points: &dyn Fn(&ModelRanking) -> Vec<(f64, f64)>, diagonal: Option<f64>| {
        let models = check.models.iter().map(|model| Series::new(&model.model, points(model)));
        diagonal.map(|end| Series::yardstick("", [(0.0, 0.0), (end, end)])).into_iter().chain(models).collect()
    };
    let highest = check.models.iter().map(|model| model.ranking.deciles[0].predicted).fold(0.0, f64::max);
    let back_test = |model: &ModelRanking| {
        let ends = model
            .ranking
            .deciles
            .iter()
            .scan(0, |passed, group| Some(std::mem::replace(passed, *passed + group.accounts) + group.accounts));
        ends.zip(&model.ranking.deciles)
            .map(|(passed, group)| (10.0 * passed as f64 / check.accounts as f64, group.observed))
            .collect()
    };
    report.charts([
        Chart {
            title: "ROC curve".into(),
            axes: ["share of non-events flagged", "share of events flagged"],
            series: each(&|model| model.ranking.roc.clone(), Some(1.0)),
        },
        Chart {
            title: "Decile back-test".into(),
            axes: ["decile, riskiest first", "observed rate"],
            series: each(&back_test, None),
        },
        Chart {
            title: "Calibration by decile".into(),
            axes: ["predicted", "observed"],
            series: each(
                &|model| model.ranking.deciles.iter().map(|group| (group.predicted, group.observed)).collect(),
                Some(highest),
            ),
        },
    ])?;
    let row = |group: &Group| {
        vec![
            group.name.clone(),
            group.accounts.to_string(),
            group.events.to_string(),
            percent(group.predicted),
            percent(group.observed),
        ]
    };
    for (model, (by, groups)) in check.models.iter().flat_map(|model| {
        [("decile", &model.ranking.deciles), ("band", &model.bands)].map(|groups| (&model.model, groups))
    }) {
        report.table(Exhibit::new(
            format!("{model} by {by}"),
            [by, "accounts", "events", "predicted", "observed"],
            groups.iter().map(row),
        ));
    }
    Ok(())
}

fn report_exposure(report: &mut Report, check: &ExposureCheck) -> Result<()> {
    report.heading(format!("Exposure, {} months ahead", check.horizon));
    report.text("On accounts that default. Mean error is observed less predicted.");
    let row = |model: &str, when: &str, errors: &Errors| {
        vec![
            model.into(),
            when.into(),
            errors.rows.to_string(),
            fixed(errors.r_squared, 3),
            fixed(errors.rmse, 1),
            fixed(errors.mae, 1),
            fixed(errors.mean_error, 1),
            fixed(errors.smape, 3),
        ]
    };
    let entrants = || check.models.iter().chain(&check.todays_balance);
    let rows = entrants()
        .map(|model| row(&model.model, "all", &model.all_months))
        .chain(entrants().map(|model| row(&model.model, "at default", &model.at_default)));
    report.headline_table(Exhibit::new(
        format!("Exposure, {} months ahead", check.horizon),
        ["model", "months", "rows", "R²", "RMSE", "MAE", "mean error", "sMAPE"],
        rows,
    ));
    let over_bins = |shares: &[f64]| check.bins.iter().copied().zip(shares.iter().copied()).collect::<Vec<_>>();
    let series = check
        .models
        .iter()
        .map(|model| Series::new(&model.model, over_bins(&model.distribution)))
        .chain([Series::yardstick("observed", over_bins(&check.observed))]);
    report.charts([Chart {
        title: "Balance at default".into(),
        axes: ["balance", "share of defaults"],
        series: series.collect(),
    }])
}
