//! Observed roll rates and vintages as a report.

use super::months::{Amounts, MonthRolls};
use super::vintages::Vintage;
use super::{Observed, Rolls};
use crate::error::Result;
use crate::report::{Chart, Exhibit, Report, Series, fixed, percent};
use crate::score::standing::Standing;

const MONTHS_SHOWN: usize = 6;
/// One for each colour.
const VINTAGES_DRAWN: usize = 6;
const AGES_SHOWN: [usize; 7] = [3, 6, 9, 12, 18, 24, 36];

type InUnit = fn(&MonthRolls) -> Option<&Amounts>;

impl Rolls {
    pub fn report(&self) -> Result<Report> {
        let mut report = Report::new("Roll rates and vintages");
        self.notices.iter().for_each(|notice| report.headline(format!("note: {notice}")));
        if let Some(source) = &self.forecast_by {
            report.cite(&source.model.name, &source.model.digest);
            report.headline_table(source.failures.table());
        }
        self.tables(&self.total, "").into_iter().for_each(|table| report.headline_table(table));
        report.charts(self.charts())?;
        let latest = self.segments.iter().filter_map(|(name, observed)| {
            Some((
                name.clone(),
                observed
                    .months
                    .last()
                    .filter(|month| Some(&month.month) == self.total.months.last().map(|last| &last.month))?,
            ))
        });
        report.headline_table(flows("Flows in the last month, by segment", latest));
        for (name, observed) in &self.segments {
            report.heading(format!("Segment: {name}"));
            self.tables(observed, name).into_iter().for_each(|table| report.table(table));
        }
        Ok(report)
    }

    /// Each observed line, with its forecast after month 0.
    fn charts(&self) -> Vec<Chart> {
        let Observed { months, forecast, vintages } = &self.total;
        let mut charts = Vec::new();
        let units: [(&str, InUnit); 2] =
            [("accounts", |month| Some(&month.accounts)), ("balance", |month| month.balances.as_ref())];
        for (unit, amounts) in
            units.into_iter().filter(|(_, amounts)| months.iter().any(|month| amounts(month).is_some()))
        {
            let line = |name: &str, is_drawn: fn(&MonthRolls) -> bool, value: &dyn Fn(&Amounts) -> f64| {
                let points = |months: &[MonthRolls], first: i32| {
                    (first..)
                        .zip(months)
                        .filter(|(_, month)| is_drawn(month))
                        .filter_map(|(x, month)| Some((f64::from(x), value(amounts(month)?))))
                        .collect::<Vec<_>>()
                };
                Series::new(name, points(months, 1 - months.len() as i32)).continued(points(forecast, 1))
            };
            let late = (0..self.states.len()).filter(|&state| self.standings[state] == Standing::InArrears);
            let in_arrears =
                late.map(|state| line(&self.states[state], |_| true, &|amounts| amounts.in_state[state])).collect();
            let flow = |name, value| line(name, MonthRolls::has_flows, value);
            let flows = vec![
                flow("into arrears", &|amounts| amounts.into_arrears),
                flow("cures", &|amounts| amounts.cures),
                flow("charge-offs", &|amounts| amounts.charge_offs),
            ];
            for (title, series) in [("In arrears", in_arrears), ("Flows", flows)] {
                charts.push(Chart {
                    title: format!("{title}, by {unit}"),
                    axes: ["months from the last statement", unit],
                    series,
                });
            }
        }
        let curve = |Vintage { quarter, observed, forecast, .. }: &Vintage| {
            let ages = |first: usize, shares: &[f64]| {
                (first..).map(|age| age as f64).zip(shares.iter().copied()).collect::<Vec<_>>()
            };
            Series::new(quarter, ages(1, &observed.defaulted))
                .continued(ages(observed.defaulted.len() + 1, &forecast.defaulted))
        };
        let mature: Vec<&Vintage> = vintages.iter().filter(|vintage| vintage.observed.defaulted.len() > 1).collect();
        let series = mature[mature.len().saturating_sub(VINTAGES_DRAWN)..].iter().copied().map(curve).collect();
        charts.push(Chart {
            title: "Default in the latest opening quarters".into(),
            axes: ["months on book", "share in default"],
            series,
        });
        charts.retain(|chart| !chart.series.is_empty());
        charts
    }

    fn tables(&self, observed: &Observed, segment: &str) -> Vec<Exhibit> {
        let mut tables = Vec::new();
        if let Some(MonthRolls { month, accounts, balances, .. }) = observed.months.last() {
            tables.push(self.roll_rates(format!("Roll rates into {month}, by accounts {segment}"), accounts));
            tables.extend(
                balances.iter().map(|balances| self.roll_rates(format!("By opening balance {segment}"), balances)),
            );
        }
        let recent = &observed.months[observed.months.len().saturating_sub(MONTHS_SHOWN)..];
        tables.push(flows(
            "Flows, in accounts (opening balance)",
            recent.iter().filter(|month| month.has_flows()).map(|month| (month.month.clone(), month)),
        ));
        tables.push(flows(
            "Forecast flows of today's accounts",
            observed.forecast.iter().take(MONTHS_SHOWN).map(|month| (month.month.clone(), month)),
        ));
        let row = |vintage: &Vintage| {
            let cells = AGES_SHOWN
                .map(|age| vintage.observed.defaulted.get(age - 1).map_or(String::new(), |share| percent(*share)));
            [vintage.quarter.clone(), vintage.accounts.to_string()].into_iter().chain(cells).collect()
        };
        let header = ["opened".into(), "accounts".into()].into_iter().chain(AGES_SHOWN.map(|age| age.to_string()));
        tables.push(Exhibit::new("In default by months on book", header, observed.vintages.iter().map(row)));
        tables
    }

    fn roll_rates(&self, caption: String, amounts: &Amounts) -> Exhibit {
        let row = |state: usize| {
            let rates = amounts.roll_rates[state].as_ref()?.iter().map(|rate| percent(*rate));
            Some(
                [self.states[state].clone()]
                    .into_iter()
                    .chain(rates)
                    .chain([fixed(amounts.in_state[state], 0)])
                    .collect(),
            )
        };
        let header = ["from \\ to"].into_iter().chain(self.states.iter().map(String::as_str)).chain(["in it now"]);
        Exhibit::new(caption.trim_end(), header, (0..self.states.len()).filter_map(row))
    }
}

fn flows<'a>(caption: &str, rows: impl Iterator<Item = (String, &'a MonthRolls)>) -> Exhibit {
    let row = |(name, month): (String, &MonthRolls)| {
        let cell = |flow: fn(&Amounts) -> f64| {
            fixed(flow(&month.accounts), 0)
                + &month.balances.as_ref().map_or(String::new(), |balances| format!(" ({:.0})", flow(balances)))
        };
        vec![
            name,
            cell(|amounts| amounts.into_arrears),
            cell(|amounts| amounts.cures),
            cell(|amounts| amounts.charge_offs),
            cell(|amounts| amounts.unseen),
        ]
    };
    Exhibit::new(caption, ["", "into arrears", "cures", "charge-offs", "without a row"], rows.map(row))
}
