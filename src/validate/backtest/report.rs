//! Back-tests as sentences, tables and plots.

use super::Backtest;
use super::groups::{Figure, Group};
use crate::error::Result;
use crate::report::{Bars, Chart, Exhibit, Report, Series, fixed};

/// The rest are in the HTML report alone.
const HEADLINE_FINDINGS: usize = 6;

pub fn report(report: &mut Report, backtests: &[Backtest]) -> Result<()> {
    for backtests in backtests.chunk_by(|a, b| a.model == b.model) {
        let model = &backtests[0].model;
        report.heading(format!("Back-test: {model}"));
        backtests.iter().for_each(|backtest| verdict(report, backtest));
        report.text("A figure is off when it misses by over a tenth, with p below 0.01. Accounts are taken as independent, so a turn in the economy that the forecast did not know of counts against it. Jeffreys's p is small where the PD is too low, and near 1 where it is too high.");
        let totals = backtests.iter().map(|backtest| (backtest.horizon.to_string(), &backtest.all));
        report.headline_table(table(format!("{model}: forecast / outcome (ratio)"), "months", totals));
        if backtests.len() > 1 {
            let totals: Vec<(f64, &Group)> =
                backtests.iter().map(|backtest| (backtest.horizon, &backtest.all)).collect();
            report.charts(charts("by horizon", "months ahead", &totals))?;
        }
        for Backtest { horizon, by_fifth, by_state, by_month, by_band, .. } in backtests {
            report.heading(format!("{model} at {horizon} months"));
            for (by, groups) in
                [("fifth of risk", by_fifth), ("starting state", by_state), ("band", by_band), ("month", by_month)]
            {
                report.table(table(
                    format!("By {by}: forecast / outcome (ratio)"),
                    by,
                    groups.iter().map(|group| (group.name.clone(), group)),
                ));
            }
            for (title, groups) in [("by fifth of risk", by_fifth), ("by starting state", by_state)] {
                report.bars(bars(title, groups));
            }
            if by_month.len() > 1 {
                report.charts(charts(
                    "by month",
                    "observation month, from the first",
                    &(1..).map(f64::from).zip(by_month).collect::<Vec<_>>(),
                ))?;
            }
        }
    }
    Ok(())
}

fn verdict(report: &mut Report, Backtest { model, horizon, all, findings, .. }: &Backtest) {
    if findings.is_empty() {
        let defaults = all.defaults.outcome;
        return report.headline(format!("{model} at {horizon} months: nothing is off by more than a tenth and more than chance explains, on {defaults:.0} defaults."));
    }
    report.headline(format!("{model} at {horizon} months is off:"));
    findings.iter().take(HEADLINE_FINDINGS).for_each(|finding| report.headline(format!("- {finding}.")));
    if findings.len() > HEADLINE_FINDINGS {
        report.headline(format!("- and {} more, in the report.", findings.len() - HEADLINE_FINDINGS));
        findings[HEADLINE_FINDINGS..].iter().for_each(|finding| report.text(format!("- {finding}.")));
    }
}

/// A column for each figure that some group has.
fn table<'a>(caption: String, by: &str, groups: impl Iterator<Item = (String, &'a Group)>) -> Exhibit {
    let groups: Vec<(String, &Group)> = groups.collect();
    let shown: Vec<usize> =
        (0..4).filter(|&index| groups.iter().any(|(_, group)| group.figures()[index].1.is_some())).collect();
    let names = groups.iter().take(1).flat_map(|(_, group)| shown.iter().map(|&index| group.figures()[index].0));
    let header: Vec<&str> = [by, "account-months"].into_iter().chain(names).chain(["Jeffreys p"]).collect();
    let cell = |figure: Figure| {
        format!(
            "{} / {:.0} ({})",
            fixed(figure.forecast, usize::from(figure.forecast < 100.0)),
            figure.outcome,
            fixed(figure.ratio, 2)
        )
    };
    let row = |(name, group): &(String, &Group)| {
        let figures = shown.iter().map(|&index| group.figures()[index].1.map_or("-".into(), cell));
        [name.clone(), fixed(group.account_months, 0)]
            .into_iter()
            .chain(figures)
            .chain([fixed(group.jeffreys_p, 3)])
            .collect()
    };
    Exhibit::new(caption, header, groups.iter().map(row))
}

fn charts(title: &str, axis: &'static str, groups: &[(f64, &Group)]) -> Vec<Chart> {
    let chart = |(index, (name, _)): (usize, (&'static str, _))| {
        let points = |value: fn(Figure) -> f64| {
            groups.iter().filter_map(move |(x, group)| Some((*x, value(group.figures()[index].1?))))
        };
        points(|figure| figure.forecast).next()?;
        let series = vec![
            Series::yardstick("outcome", points(|figure| figure.outcome)),
            Series::new("forecast", points(|figure| figure.forecast)),
        ];
        Some(Chart { title: format!("{name} {title}"), axes: [axis, name], series })
    };
    groups[0].1.figures().into_iter().enumerate().filter_map(chart).collect()
}

fn bars(title: &str, groups: &[Group]) -> Vec<Bars> {
    let names =
        groups.iter().take(1).filter(|_| groups.len() > 1).flat_map(|group| group.figures().map(|(name, _)| name));
    let chart = |(index, name): (usize, &str)| {
        let row = |group: &Group| {
            group.figures()[index].1.map(|figure| (group.name.clone(), [figure.outcome, figure.forecast]))
        };
        let rows = Some(groups.iter().filter_map(row).collect::<Vec<_>>()).filter(|rows| !rows.is_empty())?;
        Some(Bars::new(format!("{name} {title}"), ["outcome", "forecast"], rows, |value| fixed(value, 0)))
    };
    names.enumerate().filter_map(chart).collect()
}
