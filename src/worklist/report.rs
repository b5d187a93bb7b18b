//! A worklist as the terminal shows it.

use super::WorklistResult;
use super::output::Call;
use crate::report::{Exhibit, Report, fixed, percent};

const DEFAULTED_SHOWN: usize = 5;

impl WorklistResult {
    /// With at most so many open accounts.
    pub fn report(&self, shown: usize) -> Report {
        let mut report = Report::new("Worklist");
        self.outcome.notices.iter().for_each(|notice| report.headline(format!("note: {notice}")));
        let counts = self.counts.each().into_iter().filter(|(_, count)| count.accounts > 0).map(|(standing, count)| {
            let at_risk = count.at_risk.filter(|_| standing.is_open());
            vec![
                standing.name().replace('_', " "),
                count.accounts.to_string(),
                fixed(count.balance, 0),
                fixed(at_risk, 0),
            ]
        });
        let month = self.as_of.as_ref().map_or("now".into(), |month| format!("in {month}"));
        report.headline_table(Exhibit::new(
            format!("Accounts {month}"),
            ["", "accounts", "balance", "at risk"],
            counts,
        ));
        let name = |call: &Call| call.id.clone().unwrap_or_else(|| format!("row {}", call.row));
        let row = |call: &Call| {
            vec![
                name(call),
                call.state.clone().unwrap_or_default(),
                fixed(call.balance, 0),
                fixed(call.months_in_arrears.map(f64::from), 0),
                percent(call.pd),
                call.pd_change.map_or("-".into(), |change| format!("{:+.2}", 100.0 * change)),
                call.cure.map_or("-".into(), percent),
                fixed(call.at_risk, 0),
                call.reasons.first().cloned().unwrap_or_default(),
            ]
        };
        let ranking = serde_json::json!(self.ranked_by);
        let caption = format!(
            "To call: {} of {} open accounts by {}, over {} months",
            self.accounts.len().min(shown),
            self.matched,
            ranking.as_str().unwrap_or_default(),
            self.horizon
        );
        if self.matched == 0 {
            report.headline("No open account passes the filters.");
        }
        let header = ["id", "state", "balance", "months late", "pd", "change", "cure", "at risk", "first reason"];
        report.headline_table(Exhibit::new(caption, header, self.accounts.iter().take(shown).map(row)));
        let unscored = self.unscored.iter().take(shown).map(|own| {
            vec![
                own.id.clone().unwrap_or_default(),
                own.state.clone().unwrap_or_default(),
                fixed(own.balance, 0),
                own.cause.clone(),
            ]
        });
        report.headline_table(Exhibit::new("Debtors with no PD", ["id", "state", "balance", "cause"], unscored));
        let defaulted =
            self.in_default.iter().take(DEFAULTED_SHOWN).map(|call| vec![name(call), fixed(call.balance, 0)]);
        report.headline_table(Exhibit::new("Already in default: the largest", ["id", "balance"], defaulted));
        report.headline_table(self.outcome.failures.table());
        report
    }
}
