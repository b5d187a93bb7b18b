//! A portfolio's totals as a tidy table: one figure a row.

use super::PortfolioResult;
use super::output::{MonthOutlook, Outlook};
use crate::error::Result;
use crate::table::output::{ALL, ColumnType, Columns, Tabular, Value, named};

/// (name, value, range).
type Figure = (String, f64, Option<[f64; 2]>);

impl MonthOutlook {
    fn figures(&self) -> impl Iterator<Item = Figure> {
        let range = |name: &str| match name {
            "new_defaults" => self.range.as_ref().map(|range| range.new_defaults),
            "loss" => self.range.as_ref().and_then(|range| range.loss),
            _ => None,
        };
        let counts = [("defaults", self.defaults), ("new_defaults", self.new_defaults)];
        let sums = counts.into_iter().filter_map(|(name, value)| Some((name, value?))).chain(self.sums.each());
        let scores = self.scores.iter().map(|(name, value)| (format!("score_{name}"), *value, None));
        let states = self.states.iter().map(|(name, value)| (format!("accounts_{name}"), *value, None));
        sums.map(move |(name, value)| (name.to_owned(), value, range(name))).chain(scores).chain(states)
    }
}

impl Tabular for PortfolioResult {
    fn columns(&self) -> Columns {
        use ColumnType::{Integer, Number, Text};
        let figures = ["value", "low", "high"].map(|name| (name, Number));
        named(&[&[("scenario", Text), ("segment", Text), ("months", Integer), ("figure", Text)][..], &figures].concat())
    }

    fn for_each_row(&self, row: &mut dyn FnMut(&[Value]) -> Result<()>) -> Result<()> {
        let scenarios = self.scenarios.iter().filter(|_| self.scenarios.len() > 1);
        let outlooks = [(ALL, ALL, &self.total)]
            .into_iter()
            .chain(scenarios.map(|scenario| (scenario.name.as_str(), ALL, &scenario.outlook)))
            .chain(self.segments.iter().map(|(name, outlook)| (ALL, name.as_str(), outlook)));
        for (scenario, segment, Outlook { months, .. }) in outlooks {
            for (month, (name, value, range)) in
                months.iter().flat_map(|month| month.figures().map(move |figure| (month, figure)))
            {
                let [low, high] = [0, 1].map(|end| range.map(|range| range[end]).into());
                let months = Value::Integer(month.months as i32);
                row(&[
                    Value::Text(scenario),
                    Value::Text(segment),
                    months,
                    Value::Text(&name),
                    Value::Number(value),
                    low,
                    high,
                ])?;
            }
        }
        Ok(())
    }
}
