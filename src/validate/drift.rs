//! The population stability index of each input and score, against the bins frozen at fit time.

use serde::Serialize;
use utoipa::ToSchema;

use crate::error::{Code, Error, Result};
use crate::model::provenance::Distribution;
use crate::model::{Measure, Model};
use crate::names::fold;
use crate::numeric::statistics::chi_square_p;
use crate::report::{Bars, Exhibit, Report, fixed, percent};
use crate::score::{Plan, Scored};
use crate::text_table::{p_value, significant};

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Drift {
    /// An input, or a score and its horizon.
    pub name: String,
    pub psi: f64,
    /// `stable` below 0.10, `moved` below 0.25, else `shifted`.
    pub mark: &'static str,
    /// The chance of so large an index from sampling alone, at these numbers of accounts.
    pub p: f64,
    pub accounts: u64,
    pub bins: Vec<Bin>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = DriftBin)]
pub struct Bin {
    pub name: String,
    /// The share at fit time, among accounts with these months on book where the model records that.
    pub expected: f64,
    pub actual: f64,
}

enum Watched {
    Input(usize),
    Output { horizon: usize, measure: Measure },
}

/// What a plan's results can be compared on.
pub struct Watchlist(Vec<(String, Watched, Distribution)>);

/// For each entry of a watchlist, the accounts in each bin of each age group.
#[derive(Clone, Default)]
pub struct Tallies(Vec<Vec<u64>>);

fn frozen_outputs(model: &Model) -> impl Iterator<Item = (&Measure, Distribution)> {
    model.measures.iter().filter_map(|measure| Some((measure, model.score_distribution(&measure.name)?)))
}

/// The horizons at which the model's scores were frozen, or else one that it answers.
pub fn horizons(model: &Model) -> Vec<f64> {
    let frozen = frozen_outputs(model).filter_map(|(_, frozen)| frozen.horizon);
    let mut horizons: Vec<f64> = frozen
        .chain(model.fixed_horizons().unwrap_or(vec![12.0]))
        .filter(|months| model.check_horizon(*months).is_ok())
        .collect();
    horizons.sort_by(f64::total_cmp);
    horizons.dedup();
    horizons
}

impl Watchlist {
    pub fn new(plan: &Plan) -> Self {
        let model = plan.model();
        let frozen = |name: &str| {
            model
                .inputs
                .slots(name)
                .iter()
                .find_map(|&slot| Some((name.to_owned(), Watched::Input(slot), model.input_distribution(slot)?)))
        };
        let outputs = frozen_outputs(model).filter_map(|(measure, frozen)| {
            let horizon = plan.horizons.iter().position(|months| Some(*months) == frozen.horizon)?;
            Some((
                format!("{} at {} months", measure.name, plan.horizons[horizon]),
                Watched::Output { horizon, measure: measure.clone() },
                frozen,
            ))
        });
        Self(outputs.chain(model.inputs.distinct().filter_map(|input| frozen(&input.name))).collect())
    }

    pub fn require_any(self) -> Result<Self> {
        let none = || {
            Error::invalid(
                Code::NoDistributions,
                "this artefact records no distributions to compare with; those that `rollrate fit` makes do",
            )
        };
        if self.0.is_empty() { Err(none()) } else { Ok(self) }
    }

    /// The account's place in the tallies of each entry. An input that it did not give itself has none.
    pub fn bins(&self, scored: &Scored) -> Vec<Option<u32>> {
        let value = |source: &Watched| match *source {
            Watched::Input(slot) => scored.account.value_now(slot),
            Watched::Output { horizon, ref measure } => Some(scored.measured(horizon, measure)),
        };
        let place = |frozen: &Distribution, value| {
            frozen.age_group(scored.account.month) * frozen.shares.len() + frozen.bin(value)
        };
        self.0.iter().map(|(_, source, frozen)| value(source).map(|value| place(frozen, value) as u32)).collect()
    }

    /// The same for any answer. An account that failed on a level which the model lacks counts for that input alone.
    pub fn places(&self, result: Result<&Scored, &Error>) -> Vec<Option<u32>> {
        let error = match result {
            Ok(scored) => return self.bins(scored),
            Err(error) => error,
        };
        let input = error
            .pointed_name()
            .or(error.column.clone())
            .filter(|_| error.code == Code::UnknownLevel)
            .map(|name| fold(&name));
        self.0
            .iter()
            .map(|(name, _, frozen)| (input == Some(fold(name))).then(|| place_of_new_levels(frozen) as u32))
            .collect()
    }

    pub fn tallies(&self) -> Tallies {
        Tallies(self.0.iter().map(|(.., frozen)| vec![0; place_of_new_levels(frozen) + 1]).collect())
    }

    pub fn drifts(&self, tallies: &Tallies) -> Vec<Drift> {
        self.0
            .iter()
            .zip(&tallies.0)
            .filter_map(|((name, _, frozen), counts)| Drift::new(name, frozen, counts))
            .collect()
    }
}

/// It follows the bins of every age group.
fn place_of_new_levels(frozen: &Distribution) -> usize {
    frozen.shares.len() * (1 + frozen.by_age.len())
}

impl Tallies {
    pub fn add(&mut self, bins: &[Option<u32>]) {
        self.0.iter_mut().zip(bins).for_each(|(counts, bin)| bin.iter().for_each(|&bin| counts[bin as usize] += 1));
    }

    pub fn merge(&mut self, other: &Self) {
        self.0.iter_mut().flatten().zip(other.0.iter().flatten()).for_each(|(count, more)| *count += more);
    }
}

impl Drift {
    /// PSI = Σ (a − e) · ln(a / e). With no drift, PSI / (1/n + 1/m) is near χ² on one degree fewer than the bins.
    pub fn new(name: &str, frozen: &Distribution, counts: &[u64]) -> Option<Self> {
        let accounts = Some(counts.iter().sum::<u64>()).filter(|accounts| *accounts > 0)?;
        let now = accounts as f64;
        let then = frozen.accounts as f64;
        let label = |bin: usize| match (frozen.levels.get(bin), frozen.edges.get(bin), frozen.edges.last()) {
            (Some(level), ..) => level.clone(),
            (_, Some(edge), _) => format!("to {}", significant(*edge, 4)),
            (.., last) => last.map_or("all".into(), |edge| format!("above {}", significant(*edge, 4))),
        };
        let groups = || counts.chunks(frozen.shares.len()).zip(frozen.shares_by_age());
        let new_levels = counts.get(place_of_new_levels(frozen)).copied().unwrap_or(0) as f64;
        let placed = now - new_levels;
        let expected = |bin: usize| {
            groups().map(|(counts, shares)| counts.iter().sum::<u64>() as f64 / placed * shares[bin]).sum()
        };
        let bin = |bin: usize| Bin {
            name: label(bin),
            expected: if placed > 0.0 { expected(bin) } else { frozen.shares[bin] },
            actual: groups().map(|(counts, _)| counts[bin]).sum::<u64>() as f64 / now,
        };
        let mut bins: Vec<Bin> = (0..frozen.shares.len()).map(bin).collect();
        bins.extend((new_levels > 0.0).then(|| Bin {
            name: "(new levels)".into(),
            expected: 0.0,
            actual: new_levels / now,
        }));
        // A bin that is empty on one side counts half an account there, but never more than the other side's share.
        let floored = |share: f64, size: f64, other: f64| if share > 0.0 { share } else { other.min(0.5 / size) };
        let used = bins
            .iter()
            .filter(|bin| bin.expected + bin.actual > 0.0)
            .map(|bin| (floored(bin.actual, now, bin.expected), floored(bin.expected, then, bin.actual)));
        let psi: f64 = used.clone().map(|(actual, expected)| (actual - expected) * (actual / expected).ln()).sum();
        let mark = if psi < 0.1 {
            "stable"
        } else if psi < 0.25 {
            "moved"
        } else {
            "shifted"
        };
        Some(Self {
            name: name.to_owned(),
            psi,
            mark,
            p: chi_square_p(psi / (1.0 / now + 1.0 / then), used.count() - 1),
            accounts,
            bins,
        })
    }
}

pub fn table(caption: String, drifts: &[Drift]) -> Exhibit {
    Exhibit::new(
        caption,
        ["", "PSI", "mark", "p", "accounts"],
        drifts.iter().map(|drift| {
            vec![
                drift.name.clone(),
                fixed(drift.psi, 3),
                drift.mark.into(),
                p_value(drift.p),
                drift.accounts.to_string(),
            ]
        }),
    )
}

pub fn report(report: &mut Report, model: &str, drifts: &[Drift], is_headline: bool) {
    report.heading(format!("Drift: {model}"));
    report.text("Accounts that give their months on book are compared with training rows of that age. The marks are 0.10 and 0.25. They ignore the sample's size, which p does not: a small sample passes 0.10 by chance, and a large one can move for real below it.");
    let table = table(format!("Population stability of {model}"), drifts);
    if is_headline {
        report.headline_table(table)
    } else {
        report.table(table)
    }
    report.bars(drifts.iter().map(|drift| {
        let rows = drift
            .bins
            .iter()
            .enumerate()
            .map(|(index, bin)| (range_of(&drift.bins, index), [bin.expected, bin.actual]));
        Bars::new(drift.name.clone(), ["at fit time", "now"], rows.collect(), percent)
    }));
}

/// A number's bin is named by its upper edge, and starts at that of the bin before.
fn range_of(bins: &[Bin], index: usize) -> String {
    let upper_edge =
        |bin: &Bin| bin.name.strip_prefix("to ").filter(|edge| edge.parse::<f64>().is_ok()).map(str::to_owned);
    match (bins[..index].last().and_then(upper_edge), upper_edge(&bins[index])) {
        (Some(low), Some(high)) => format!("{low} to {high}"),
        (None, Some(high)) => format!("up to {high}"),
        _ => bins[index].name.clone(),
    }
}
