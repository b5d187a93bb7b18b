//! An allowance for a terminal, and in full for an auditor.

use super::money::Cents;
use super::output::{AllowanceResult, Status};
use super::roll_forward::{RollForward, Walk};
use super::totals::{Sums, Variant};
use crate::report::{Exhibit, Report, percent};

fn sums_table<'a>(caption: &str, rows: impl IntoIterator<Item = (String, &'a Sums)>) -> Exhibit {
    let row = |(name, sums): (String, &Sums)| {
        let Sums { accounts, balance, allowance, overlay, undrawn } = *sums;
        let coverage = (balance.amount() > 0.0).then(|| percent(allowance.amount() / balance.amount()));
        let mut cells = vec![name, accounts.to_string()];
        cells.extend([balance, allowance, undrawn, overlay].map(|amount| amount.to_string()));
        cells.push(coverage.unwrap_or("-".into()));
        cells
    };
    let header = ["", "accounts", "balance", "allowance", "of it undrawn", "of it overlay", "coverage"];
    Exhibit::new(caption, header, rows.into_iter().map(row))
}

fn roll_forward_table(RollForward { from, total, by_stage }: &RollForward) -> Exhibit {
    let line = |name: &str, amount: &dyn Fn(&Walk) -> Cents| {
        let amounts = by_stage.iter().chain([total]).map(|walk| amount(walk).to_string());
        [name.replace('_', " ")].into_iter().chain(amounts).collect::<Vec<_>>()
    };
    let has_moved = |cause: &&String| by_stage.iter().any(|walk| walk.changes[*cause] != Cents::default());
    let changes = total.changes.keys().filter(has_moved).map(|cause| line(cause, &|walk| walk.changes[cause]));
    Exhibit::new(
        from.as_ref().map_or("Roll-forward".into(), |month| format!("Roll-forward from {month}")),
        ["", "stage 1", "stage 2", "stage 3", "total"],
        [line("opening", &|walk| walk.opening)]
            .into_iter()
            .chain(changes)
            .chain([line("closing", &|walk| walk.closing)]),
    )
}

impl AllowanceResult {
    pub(super) fn report(&self) -> Report {
        let title = self.as_of.as_ref().map_or("Allowance".into(), |month| format!("Allowance at the end of {month}"));
        let mut report = Report::new(&title).undated();
        report.cite(&self.model.name, &self.model.digest);
        if self.status == Status::Incomplete {
            report.headline(format!(
                "INCOMPLETE: {} accounts, owing {}, could not be scored and have no allowance.",
                self.unscored.accounts, self.unscored.balance
            ));
        }
        let stages = (1..).zip(&self.stages).map(|(stage, sums): (u8, _)| (format!("stage {stage}"), sums));
        report.headline_table(sums_table(&title, stages.chain([("total".into(), &self.total)])));
        report.table(sums_table("By reason", self.reasons.iter().map(|(name, sums)| (name.clone(), sums))));
        report.headline_table(sums_table("By segment", self.segments.iter().map(|(name, sums)| (name.clone(), sums))));
        self.roll_forward.iter().for_each(|own| report.headline_table(roll_forward_table(own)));
        let overlays = self
            .overlays
            .iter()
            .map(|own| vec![own.reason.clone(), own.expires.clone(), own.accounts.to_string(), own.amount.to_string()]);
        report.headline_table(Exhibit::new("Overlays", ["reason", "expires", "accounts", "amount"], overlays));
        report.headline_table(self.outcome.failures.table());
        self.add_sensitivity(&mut report);

        report.heading("What it rests on");
        let digests = &self.digests;
        let digests = [
            ("model", &digests.model),
            ("scenarios", &digests.scenarios),
            ("policy", &digests.policy),
            ("data", &digests.data),
        ];
        report.table(Exhibit::new(
            "Digests",
            ["", ""],
            digests.map(|(name, digest)| vec![name.into(), digest.clone()]),
        ));
        let references =
            self.references.iter().map(|(source, count)| vec![source.replace('_', " "), count.to_string()]);
        report.table(Exhibit::new("Reference PDs", ["from", "accounts"], references));
        report.headline("");
        report.headline("The policy:");
        self.policy.to_toml().lines().for_each(|line| report.headline(format!("  {line}")));
        report.headline("");
        self.outcome.notices.iter().for_each(|notice| report.headline(format!("note: {notice}")));
        self.outcome.doubts.iter().for_each(|doubt| report.text(format!("warning: {doubt}")));
        self.outcome.warnings.iter().for_each(|warning| report.text(warning.to_string()));
        report.text("This computes the lender's own IFRS 9 policy. It claims no compliance, and is not a CECL figure.");
        report
    }

    fn add_sensitivity(&self, report: &mut Report) {
        let row = |name: String, variant: Variant| {
            let change = variant.allowance - self.total.allowance;
            vec![name, variant.accounts_in_stage_2.to_string(), variant.allowance.to_string(), change.to_string()]
        };
        let header = |first| [first, "accounts in stage 2", "allowance", "change"];
        report.heading("Sensitivity");
        let multiples = self.by_multiple.iter().map(|own| row(own.multiple.to_string(), own.variant));
        report.table(Exhibit::new("To the PD multiple", header("multiple"), multiples));
        let scenarios =
            self.by_scenario.iter().map(|own| row(format!("{} (weight {})", own.name, own.weight), own.variant));
        report.table(Exhibit::new("To each scenario, as if it were certain", header("scenario"), scenarios));
    }
}
