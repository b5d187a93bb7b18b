//! A portfolio's totals as a report.

use super::PortfolioResult;
use super::output::{MonthOutlook, Outlook};
use crate::model::outputs;
use crate::report::{Exhibit, Report, fixed, percent};
use crate::validate::drift;

impl PortfolioResult {
    /// `horizons` are those asked.
    pub fn report(&self, horizons: &[f64]) -> Report {
        let mut report = Report::new("Portfolio");
        self.outcome.notices.iter().for_each(|notice| report.headline(format!("note: {notice}")));
        if self.total.in_default > 0 {
            let loss = self
                .total
                .loss_in_default
                .map_or(String::new(), |loss| format!(" Each loss below includes {loss:.0} on them."));
            report.headline(format!(
                "Already in default: {} accounts, which are not among the new defaults or the top accounts.{loss}",
                self.total.in_default
            ));
        }
        let is_asked = |month: &&MonthOutlook| month.months == 1 || horizons.contains(&f64::from(month.months));
        let knows_who_is_open = self.total.months.iter().any(|month| month.sums.get(&outputs::OPEN_EAD).is_some());
        let (exposure, exposure_name) =
            if knows_who_is_open { (&outputs::OPEN_EAD, "open exposure") } else { (&outputs::EAD, "sum of EADs") };
        let totals = |month: &MonthOutlook| {
            [fixed(month.new_defaults, 1), fixed(month.sums.get(exposure), 0), fixed(month.sums.get(&outputs::ECL), 0)]
        };
        let row = |month: &MonthOutlook| {
            [month.months.to_string()]
                .into_iter()
                .chain(month.states.values().map(|count| fixed(*count, 1)))
                .chain(totals(month))
                .collect()
        };
        let header = ["months"].into_iter().chain(self.states.iter().map(String::as_str)).chain([
            "new defaults",
            exposure_name,
            "loss",
        ]);
        report.headline_table(Exhibit::new(
            "Expected accounts and amounts",
            header,
            self.total.months.iter().filter(is_asked).map(row),
        ));

        let rates = self.states.iter().zip(self.total.months.iter().take(1).flat_map(|month| &month.roll_rates));
        let rates = rates.filter_map(|(from, rates)| {
            Some([from.clone()].into_iter().chain(rates.as_ref()?.iter().map(|rate| percent(*rate))).collect())
        });
        report.headline_table(Exhibit::new(
            "Roll rates next month",
            ["from \\ to"].into_iter().chain(self.states.iter().map(String::as_str)),
            rates,
        ));

        let line = |name: &str, size: String, outlook: &Outlook| {
            let defaults = outlook
                .months
                .iter()
                .find(|month| f64::from(month.months) == horizons[0])
                .and_then(|month| month.new_defaults);
            vec![
                name.to_owned(),
                size,
                fixed(defaults, 1),
                fixed(outlook.loss_12_months, 0),
                fixed(outlook.loss_lifetime, 0),
            ]
        };
        let header = |size| {
            [
                String::new(),
                size,
                format!("new defaults by {}", horizons[0]),
                "12-month loss".into(),
                "lifetime loss".into(),
            ]
        };
        let scenarios = self
            .scenarios
            .iter()
            .filter(|_| self.scenarios.len() > 1)
            .map(|scenario| line(&scenario.name, scenario.weight.to_string(), &scenario.outlook));
        report.headline_table(Exhibit::new(
            "Scenarios",
            header("weight".into()),
            scenarios.chain([line("weighted", "1".into(), &self.total)]),
        ));
        report.headline_table(Exhibit::new(
            "Segments",
            header("accounts".into()),
            self.segments.iter().map(|(name, outlook)| line(name, outlook.accounts.to_string(), outlook)),
        ));

        report.headline_table(self.ranges(horizons));

        let top = self.top_open.iter().map(|account| {
            let id = account.id.clone().unwrap_or_else(|| format!("row {}", account.row));
            let state = account.state.clone().unwrap_or_default();
            vec![
                id,
                state,
                account.pd.map_or("-".into(), percent),
                fixed(account.amounts.get(&outputs::EAD), 0),
                fixed(account.amounts.get(&outputs::ECL), 0),
                account.reasons_in_words.as_deref().unwrap_or_default().join("; "),
            ]
        });
        report.headline_table(Exhibit::new(
            format!("Top open accounts by {} at {} months", self.ranked_by, horizons[0]),
            ["id", "state", "pd", "ead", "ecl", ""],
            top,
        ));
        report.headline_table(drift::table("Drift".into(), &self.drift));
        report.headline_table(self.outcome.failures.table());
        report
    }

    /// At the horizons asked and the last month. It is empty unless a range was asked.
    fn ranges(&self, horizons: &[f64]) -> Exhibit {
        let scenarios =
            self.scenarios.iter().filter(|_| self.scenarios.len() > 1).map(|own| (&own.name[..], &own.outlook));
        let segments = self.segments.iter().map(|(name, outlook)| (&name[..], outlook));
        let mut rows = Vec::new();
        for (name, outlook) in [("total", &self.total)].into_iter().chain(scenarios).chain(segments) {
            let last = self.total.months.last().map(|month| month.months);
            let is_shown =
                |month: &&MonthOutlook| horizons.contains(&month.months.into()) || Some(month.months) == last;
            for month in outlook.months.iter().filter(is_shown) {
                let Some(range) = month.range else { continue };
                let ends = |[low, high]: [f64; 2]| format!("{low:.0} to {high:.0}");
                rows.push(vec![
                    name.to_owned(),
                    month.months.to_string(),
                    fixed(month.new_defaults, 1),
                    ends(range.new_defaults),
                    fixed(month.sums.get(&outputs::ECL), 0),
                    range.loss.map_or("-".into(), ends),
                ]);
            }
        }
        let caption = format!("Ranges, each with a {:.0}% chance of holding", 100.0 * self.range.unwrap_or_default());
        Exhibit::new(caption, ["", "months", "new defaults", "range", "loss", "range"], rows)
    }
}
