//! A back-test as a report that a validator can file.

use std::collections::BTreeSet;

use indexmap::IndexMap;
use serde_json::Value;

use super::{Design, Origin, Recoveries, Run, by_horizon};
use crate::error::Result;
use crate::model::climate::{Climate, Factor, Path};
use crate::model::fading::Timing;
use crate::model::{Model, Predictor, Stored};
use crate::report::{Chart, Exhibit, Report, Series, fixed};
use crate::score::read::panel::Economy;
use crate::text_table::significant;
use crate::validate::backtest::{self, Entry, Trial};

/// As many as a chart has colours.
const CHARTED_FACTORS: usize = 6;
const CHARTED_MONTHS_AHEAD: i32 = 24;

pub fn report(
    design: &Design,
    origins: &[Origin],
    latest: &Run,
    recoveries: Option<&Recoveries>,
    verdict: &[String],
) -> Result<Report> {
    let mut report = Report::new(format!("Back-test of {}", design.name));
    verdict.iter().for_each(|line| report.text(line));
    if origins.len() > 1 {
        report.heading(format!("The last origin, {}", design.last_origin));
    }
    latest.validation.add_to(&mut report, &latest.study)?;
    let model = &latest.study.models[0].1.model;
    report.heading("The spec");
    report.listing(design.spec_text);
    data(&mut report, model, origins);
    report.heading(format!("The fit up to {}", design.last_origin));
    latest.fits.iter().for_each(|fitted| report.listing(fitted.to_string()));
    model.climate().map_or(Ok(()), |climate| climate_charts(&mut report, &climate.stored))?;
    model.parts().into_iter().for_each(|part| coefficients(&mut report, &part.document.artefact.stored));
    limits(&mut report, design, model);
    let tests: Vec<_> =
        origins.iter().flat_map(|origin| origin.recoveries.iter().map(|test| (origin.until, test))).collect();
    recoveries.map_or(Ok(()), |own| own.add_to(&mut report, &tests))?;
    every_origin(&mut report, &design.name, origins)?;
    report.heading("Verdict");
    report.headline("");
    verdict.iter().for_each(|line| report.headline(line));
    Ok(report)
}

fn every_origin(report: &mut Report, name: &str, origins: &[Origin]) -> Result<()> {
    report.heading("Every origin, beside the benchmarks");
    report.text("Last year's roll matrix is the monthly moves of the twelve months up to the origin, applied to the accounts' states then. Last year's default rate is that of the accounts that were open twelve months before it, compounded to the horizon.");
    for (horizon, backtests) in by_horizon(origins) {
        let trials: Vec<&Trial> = backtests.iter().flat_map(|backtest| &backtest.trials).collect();
        report.headline_table(backtest::trials_table(name, horizon, &trials));
        let line = |value: &dyn Fn(&Trial) -> Option<f64>| {
            let point = |trial: &&Trial| Some((trial.observed_in.months_after(trials[0].observed_in)?, value(trial)?));
            trials.iter().filter_map(point).collect::<Vec<_>>()
        };
        let defaults = |entry: Option<Entry>| Some(entry?.defaults);
        let series = vec![
            Series::yardstick("outcome", line(&|trial| Some(trial.outcome))),
            Series::new("model", line(&|trial| Some(trial.model.defaults))),
            Series::new("roll matrix", line(&|trial| defaults(trial.roll_matrix))),
            Series::new("default rate", line(&|trial| defaults(trial.default_rate))),
        ];
        let title = format!("Defaults in {horizon} months");
        report.charts((trials.len() > 1).then_some(Chart {
            title,
            axes: ["months from the first origin", "defaults"],
            series,
        }))?;
    }
    let mut warnings: IndexMap<String, BTreeSet<String>> = IndexMap::new();
    for origin in origins {
        let of_fit = origin.fit_warnings.iter().map(|warning| format!("The fit warns: {warning}"));
        let of_scoring = origin.backtests.iter().flat_map(|backtest| &backtest.warnings);
        for warning in
            of_fit.chain(of_scoring.map(|warning| format!("Scoring gives {}: {}", warning.code, warning.detail)))
        {
            warnings.entry(warning).or_default().insert(origin.until.to_string());
        }
    }
    report.headline("");
    for (warning, months) in warnings {
        let when = if months.len() == origins.len() {
            String::new()
        } else {
            format!(" (at {})", Vec::from_iter(months).join(", "))
        };
        report.headline(format!("{warning}{when}."));
    }
    Ok(())
}

fn data(report: &mut Report, model: &Model, origins: &[Origin]) {
    report.heading("The data");
    let Some(record) = &model.pd_part().document.artefact.common.fit else { return };
    let data = record.get("data").unwrap_or(&Value::Null);
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let files = |role: &str, hashes: &Value| {
        let files = hashes["files"].as_array().cloned().unwrap_or_else(|| vec![hashes.clone()]);
        let named = files.into_iter().filter(|file| file["file"].is_string());
        named.map(|file| vec![role.to_owned(), text(&file["file"]), text(&file["digest"])]).collect::<Vec<_>>()
    };
    let series = data["series_digest"].as_str().map(|digest| vec!["series".into(), String::new(), digest.into()]);
    let rows = files("statements", data)
        .into_iter()
        .chain(files("applications", &data["applications"]))
        .chain(files("recoveries", &data["recoveries"]))
        .chain(series);
    report.table(Exhibit::new("Files", ["", "file", "digest"], rows));
    let counts = [
        ("rows read", data.get("rows")),
        ("accounts fitted", record.get("accounts")),
        ("rows fitted", record.get("rows")),
    ];
    let counts = counts.into_iter().filter_map(|(name, count)| Some(vec![name.to_owned(), text(count?)]));
    let left_out = record.get("left_out").and_then(Value::as_object).into_iter().flatten();
    let left_out = left_out.map(|(reason, count)| vec![format!("left out: {}", reason.replace('_', " ")), text(count)]);
    report.table(Exhibit::new("At the last origin", ["", "count"], counts.chain(left_out)));
    let models = origins.iter().map(|origin| vec![origin.until.to_string(), origin.digest.clone()]);
    report.table(Exhibit::new("Models", ["fitted up to", "digest"], models));
}

fn climate_charts(report: &mut Report, climate: &Climate) -> Result<()> {
    report.heading("The climate and the vintages");
    report.text("Each line is the change in an outcome's odds, against the commonest outcome of its state, beyond what the accounts' own inputs and the series explain. The dashes show the climate fading in a forecast.");
    let (lead, lead_path) = (&climate.factors[0], &climate.belief.paths[0]);
    let mut factors: Vec<(&Factor, &Path)> = climate.factors.iter().zip(&climate.belief.paths).collect();
    factors[1..].sort_by(|a, b| b.0.events.total_cmp(&a.0.events));
    let name = |factor: &Factor| {
        if factor.from == factor.to {
            format!("staying in {}", factor.from)
        } else {
            format!("{} to {}", factor.from, factor.to)
        }
    };
    let point = |place: i32, log_odds: f64| (f64::from(place), 100.0 * log_odds.exp_m1());
    let by_month = |&(factor, path): &(&Factor, &Path)| {
        let past = |month: i32| point(month, path.climate(-month) + factor.loading * lead_path.climate(-month));
        let left = |factor: &Factor, path: &Path, months| path.climate(0) * factor.dynamics.persistence.powi(months);
        let ahead = |month| point(month, left(factor, path, month) + factor.loading * left(lead, lead_path, month));
        Series::new(&name(factor), (1 - path.months.len() as i32..=0).map(past))
            .continued((1..=CHARTED_MONTHS_AHEAD).map(ahead).collect())
    };
    let by_vintage = |&(factor, path): &(&Factor, &Path)| {
        let effect =
            |quarter: i32| point(quarter, path.vintage(-quarter) + factor.loading * lead_path.vintage(-quarter));
        Series::new(&name(factor), (1 - path.vintages.len() as i32..=0).map(effect))
    };
    let charted = || factors.iter().take(CHARTED_FACTORS);
    report.charts([
        Chart {
            title: "The climate".into(),
            axes: ["months from the origin", "odds, % change"],
            series: charted().map(by_month).collect(),
        },
        Chart {
            title: "The vintages".into(),
            axes: ["quarter of opening, from the origin", "odds, % change"],
            series: charted().map(by_vintage).collect(),
        },
    ])?;
    let row = |(factor, _): &(&Factor, &Path)| {
        let dynamics = factor.dynamics;
        let sizes =
            [dynamics.monthly_change, dynamics.monthly_noise, dynamics.vintage_change].map(|size| fixed(size, 3));
        [name(factor), fixed(factor.events, 0), fixed(factor.loading, 2), fixed(dynamics.half_life(), 0)]
            .into_iter()
            .chain(sizes)
            .collect()
    };
    let header = [
        "outcome",
        "events",
        "loading on the first",
        "half-life, months",
        "monthly change",
        "monthly noise",
        "vintage change",
    ];
    report.table(Exhibit::new(
        "Each outcome's own drift, as standard deviations of its log-odds",
        header,
        factors.iter().map(row),
    ));
    Ok(())
}

/// The other kinds print theirs with the fit.
fn coefficients(report: &mut Report, stored: &Stored) {
    match stored {
        Stored::Landmark(landmark) => {
            for own in &landmark.transitions {
                report.folded_table(fading_table(
                    &format!("{} to {}", own.from, own.to),
                    &landmark.timing,
                    &own.lasting,
                    &own.fading,
                ));
            }
        }
        Stored::LandmarkExposure(own) => {
            report.folded_table(fading_table("exposure", &own.timing, &own.lasting, &own.fading))
        }
        _ => {}
    }
}

fn fading_table(name: &str, timing: &Timing, lasting: &Predictor, fading: &[Predictor]) -> Exhibit {
    let parts = || [lasting].into_iter().chain(fading);
    let cell = |part: &Predictor, term: &String| {
        let error = part.standard_errors.as_ref().and_then(|errors| errors.get(term));
        let error = error.map_or(String::new(), |error| format!(" ({})", significant(*error, 2)));
        part.coefficients.get(term).map_or("-".into(), |value| significant(*value, 4) + &error)
    };
    let intercepts =
        ["intercept".into()].into_iter().chain(parts().map(|part| significant(part.intercept, 4))).collect();
    let rows = lasting
        .coefficients
        .keys()
        .map(|term| [term.clone()].into_iter().chain(parts().map(|part| cell(part, term))).collect());
    let header = ["term".into(), "lasting".into()]
        .into_iter()
        .chain(timing.fades.iter().map(|fade| format!("fading over {fade}")));
    Exhibit::new(
        format!("Coefficients of {name} (standard error)"),
        header.collect::<Vec<String>>(),
        [intercepts].into_iter().chain(rows),
    )
}

fn limits(report: &mut Report, design: &Design, model: &Model) {
    report.heading("Limits");
    report.text(match design.settings.economy {
        Economy::AsKnown => "Each macro series is held at its value in the month of the forecast, so a turn in the economy counts against the model.",
        Economy::Shifted(_) => "The macro series are used as they turned out, which no real forecast knows, and the benchmarks do not use them.",
    });
    report.text("Origins that are closer than the horizon share outcomes, so they are less evidence than their number suggests.");
    report.text(
        "The spec is the same at every origin. If it was chosen with these outcomes in view, the figures are too kind.",
    );
    report.text(match model.climate() {
        Some(_) => "A range covers chance, the fit's error and drift like that of the fitted months. It does not cover a shock unlike any in them, or a wrong scenario.",
        None => "The model has no climate, so its level is that of its training months, and it gives no range.",
    });
    if !model.suite_parts().is_empty() {
        report.text("The loss that followed is taken at the model's own LGD and discount rate. Only a fitted LGD is tested, under Recoveries.");
    }
}
