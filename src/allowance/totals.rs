//! Sums over a run's accounts.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::measure::Measurer;
use super::money::{Cents, LARGEST_AMOUNT};
use super::rows::Row;
use super::staging::Reason;
use crate::error::{Error, Result};
use crate::limits;
use crate::score::failures::Failures;
use crate::score::warning_counts::WarningCounts;

#[derive(Clone, Copy, Default, Serialize, ToSchema)]
#[schema(as = AllowanceSums)]
pub struct Sums {
    pub accounts: u64,
    /// A balance in credit adds nothing.
    pub balance: Cents,
    pub allowance: Cents,
    /// These two are parts of the allowance.
    pub overlay: Cents,
    pub undrawn: Cents,
}

/// The allowance under another multiple, or under one scenario alone.
#[derive(Clone, Copy, Default, Serialize, ToSchema)]
pub struct Variant {
    pub allowance: Cents,
    pub accounts_in_stage_2: u64,
}

#[derive(Default)]
pub struct Totals {
    /// Of the accounts that are open or in default.
    pub stages: [Sums; 3],
    pub reasons: BTreeMap<String, Sums>,
    pub segments: BTreeMap<String, Sums>,
    /// Of the open accounts, by where their reference comes from.
    pub references: BTreeMap<&'static str, u64>,
    pub closed: u64,
    pub unscored: Sums,
    /// For each multiple, and then each scenario.
    pub variants: Vec<Variant>,
    /// The accounts and the amount of each.
    pub overlays: Vec<(u64, Cents)>,
    pub failures: Failures,
    pub warnings: WarningCounts,
}

impl From<&Row> for Sums {
    fn from(row: &Row) -> Self {
        let cents = |amount: Option<f64>| Cents::of(amount.unwrap_or(0.0));
        Self {
            accounts: 1,
            balance: cents(row.balance.map(|balance| balance.clamp(0.0, LARGEST_AMOUNT))),
            allowance: cents(row.allowance),
            overlay: cents(row.overlay),
            undrawn: cents(row.undrawn),
        }
    }
}

impl Sums {
    pub fn add(&mut self, more: Self) {
        self.accounts += more.accounts;
        self.balance += more.balance;
        self.allowance += more.allowance;
        self.overlay += more.overlay;
        self.undrawn += more.undrawn;
    }
}

impl Totals {
    pub fn new(measurer: &Measurer) -> Self {
        Self {
            variants: vec![Variant::default(); measurer.multiples.len() + measurer.scenarios.len()],
            overlays: vec![Default::default(); measurer.policy.overlay.len()],
            ..Self::default()
        }
    }

    pub fn add(&mut self, row: &Row, reason: Reason) {
        let sums = Sums::from(row);
        if reason == Reason::Closed {
            self.closed += 1;
            return;
        }
        self.stages[usize::from(reason.stage() - 1)].add(sums);
        self.reasons.entry(row.stage_reason.clone()).or_default().add(sums);
        self.segments.entry(row.segment.clone()).or_default().add(sums);
        if reason != Reason::Default {
            *self.references.entry(row.reference_from.map_or("none", |source| source.name())).or_default() += 1;
        }
    }

    pub fn add_unscored(&mut self, row: &Row) {
        self.unscored.add(row.into());
    }

    /// Each is a stage and an allowance.
    pub fn add_variants(&mut self, each: impl Iterator<Item = (u8, Cents)>) {
        for (variant, (stage, allowance)) in self.variants.iter_mut().zip(each) {
            variant.allowance += allowance;
            variant.accounts_in_stage_2 += u64::from(stage == 2);
        }
    }

    pub fn add_overlay(&mut self, index: usize, amount: f64) {
        self.overlays[index].0 += 1;
        self.overlays[index].1 += Cents::of(amount);
    }

    pub fn merge(&mut self, more: Self) -> Result<()> {
        self.stages.iter_mut().zip(more.stages).for_each(|(own, more)| own.add(more));
        more.reasons.into_iter().for_each(|(name, sums)| self.reasons.entry(name).or_default().add(sums));
        more.segments.into_iter().for_each(|(name, sums)| self.segments.entry(name).or_default().add(sums));
        more.references.into_iter().for_each(|(name, count)| *self.references.entry(name).or_default() += count);
        self.closed += more.closed;
        self.unscored.add(more.unscored);
        for (own, more) in self.variants.iter_mut().zip(more.variants) {
            own.allowance += more.allowance;
            own.accounts_in_stage_2 += more.accounts_in_stage_2;
        }
        self.overlays.iter_mut().zip(more.overlays).for_each(|(own, more)| *own = (own.0 + more.0, own.1 + more.1));
        self.failures.merge(more.failures);
        self.warnings.merge(&more.warnings);
        if self.segments.len() > limits::SEGMENTS {
            let detail = format!("there are at most {} segments; choose a column with fewer values", limits::SEGMENTS);
            return Err(Error::too_large(detail).at("segment"));
        }
        Ok(())
    }
}
