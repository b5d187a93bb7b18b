//! From an earlier allowance to this one, by cause and by stage.

use indexmap::IndexMap;
use serde::Serialize;
use utoipa::ToSchema;

use super::ledger::Entry;
use super::money::Cents;

/// After any restatements, in this order.
const CAUSES: [&str; 8] = [
    "new_accounts",
    "closures",
    "charge_offs",
    "transfers",
    "remeasurement_on_transfer",
    "remeasurement",
    "overlays",
    "not_scored",
];

#[derive(Clone, Copy)]
enum Cause {
    NewAccounts,
    Closures,
    ChargeOffs,
    Transfers,
    RemeasurementOnTransfer,
    Remeasurement,
    Overlays,
    NotScored,
}

type ByStage = [Cents; 3];

#[derive(Clone, Default)]
pub struct Movements {
    /// What the accounts that are still in the file held before.
    matched: ByStage,
    restatements: Vec<ByStage>,
    causes: [ByStage; CAUSES.len()],
}

/// Why an account's allowance has ended, although it is still in the file.
#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    Closed,
    WrittenOff,
}

fn shift(line: &mut ByStage, entry: &Entry, amount: Cents) {
    entry.stage.iter().for_each(|stage| line[usize::from(stage - 1)] += amount);
}

fn held(entry: &Entry) -> Cents {
    Cents::of(entry.allowance)
}

fn released(entry: &Entry) -> Cents {
    Cents::default() - held(entry)
}

impl Movements {
    pub fn new(restatements: usize) -> Self {
        Self { restatements: vec![ByStage::default(); restatements], ..Self::default() }
    }

    fn post(&mut self, cause: Cause, entry: &Entry, amount: Cents) {
        shift(&mut self.causes[cause as usize], entry, amount);
    }

    /// `earlier` is the account in the earlier run, and then in each restatement of that.
    pub fn add(&mut self, earlier: &[Option<Entry>], now: &Entry, ending: Option<Ending>) {
        let Some(mut before) = earlier[0] else { return self.post(Cause::NewAccounts, now, held(now)) };
        shift(&mut self.matched, &before, held(&before));
        for (line, restated) in self.restatements.iter_mut().zip(&earlier[1..]) {
            if let Some(restated) = restated.filter(|own| own.stage.is_some() && before.stage.is_some()) {
                shift(line, &before, released(&before));
                shift(line, &restated, held(&restated));
                before = restated;
            }
        }
        let whole_change = match ending {
            _ if before.stage.is_none() || now.stage.is_none() => Cause::NotScored,
            Some(Ending::Closed) => Cause::Closures,
            Some(Ending::WrittenOff) => Cause::ChargeOffs,
            None => return self.remeasure(&before, now),
        };
        self.post(whole_change, &before, released(&before));
        self.post(whole_change, now, held(now));
    }

    /// An account moves stage with what it held, and is then measured there.
    fn remeasure(&mut self, before: &Entry, now: &Entry) {
        self.post(Cause::Transfers, before, released(before));
        self.post(Cause::Transfers, now, held(before));
        let of_overlay = Cents::of(now.overlay) - Cents::of(before.overlay);
        let cause = if before.stage == now.stage { Cause::Remeasurement } else { Cause::RemeasurementOnTransfer };
        self.post(cause, now, held(now) - held(before) - of_overlay);
        self.post(Cause::Overlays, now, of_overlay);
    }

    pub fn merge(&mut self, more: &Self) {
        let own = [&mut self.matched].into_iter().chain(&mut self.restatements).chain(&mut self.causes);
        let others = [&more.matched].into_iter().chain(&more.restatements).chain(&more.causes);
        own.flatten().zip(others.flatten()).for_each(|(sum, more)| *sum += *more);
    }

    /// Whether the accounts that are still in the file held under half of `opening`.
    pub fn has_lost_most(&self, opening: ByStage) -> bool {
        let sum = |line: ByStage| line.into_iter().sum::<Cents>().amount();
        2.0 * sum(self.matched) < sum(opening)
    }

    /// An account that has left the file was charged off if it was in stage 3, and else has closed. `names` are those of the
    /// restatements.
    pub fn finish(mut self, from: Option<String>, opening: ByStage, closing: ByStage, names: &[String]) -> RollForward {
        for (stage, cause) in [Cause::Closures, Cause::Closures, Cause::ChargeOffs].into_iter().enumerate() {
            self.causes[cause as usize][stage] -= opening[stage] - self.matched[stage];
        }
        let mut lines: IndexMap<String, ByStage> =
            super::basis::Basis::PARTS.map(|part| (part.to_owned(), ByStage::default())).into();
        lines.retain(|part, _| names.iter().all(|name| !name.contains(part.as_str())));
        lines.extend(names.iter().cloned().zip(self.restatements));
        lines.extend(CAUSES.map(String::from).into_iter().zip(self.causes));
        let walk = |pick: &dyn Fn(&ByStage) -> Cents| Walk {
            opening: pick(&opening),
            changes: lines.iter().map(|(cause, line)| (cause.clone(), pick(line))).collect(),
            closing: pick(&closing),
        };
        RollForward {
            from,
            total: walk(&|line| line.iter().copied().sum()),
            by_stage: (0..3).map(|stage| walk(&|line| line[stage])).collect(),
        }
    }
}

#[derive(Clone, Serialize, ToSchema)]
pub struct RollForward {
    /// The earlier run's month.
    pub from: Option<String>,
    #[serde(flatten)]
    pub total: Walk,
    /// For stages 1, 2 and 3.
    pub by_stage: Vec<Walk>,
}

/// The opening and the changes add up to the closing.
#[derive(Clone, Serialize, ToSchema)]
pub struct Walk {
    pub opening: Cents,
    pub changes: IndexMap<String, Cents>,
    pub closing: Cents,
}
