//! The parts of an artefact's `fit` record that are read back.

use serde::{Deserialize, Serialize};

use super::{Artefact, Model};
use crate::numeric::statistics::quantile;
use crate::terms::{InputType, Scalar};

/// How a value was spread over the training rows, in bins frozen at fit time.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Distribution {
    /// For a number: bin i holds the values above `edges[i − 1]`, up to and including `edges[i]`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub edges: Vec<f64>,
    /// For a category: one bin a level.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub levels: Vec<String>,
    pub shares: Vec<f64>,
    /// The number of accounts behind the shares.
    pub accounts: u64,
    /// For a score: the horizon that it was taken at.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub horizon: Option<f64>,
    /// The shares again within bands of months on book, from the youngest. The last band also serves all older accounts.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub by_age: Vec<AgeBand>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AgeBand {
    pub up_to: f64,
    pub shares: Vec<f64>,
}

/// A band has at least so many rows, and a twelfth of all.
const FEWEST_IN_BAND: usize = 500;

impl Distribution {
    /// Numbers go into up to ten bins of equal share. With `levels`, the values are positions among them.
    pub fn of_sorted(values: &[f64], levels: &[String], accounts: u64) -> Self {
        let tenths = (1..10).filter(|_| levels.is_empty()).map(|tenth| quantile(values, f64::from(tenth) / 10.0));
        // Halfway to the next value, so that a difference in the last bit cannot move a tie across an edge.
        let mut edges: Vec<f64> = tenths
            .filter_map(|cut| values.get(values.partition_point(|value| *value <= cut)).map(|next| cut.midpoint(*next)))
            .collect();
        edges.dedup();
        let mut distribution = Self {
            shares: vec![0.0; levels.len().max(edges.len() + 1)],
            edges,
            levels: levels.to_vec(),
            accounts,
            horizon: None,
            by_age: vec![],
        };
        for run in values.chunk_by(|a, b| distribution.bin(*a) == distribution.bin(*b)).collect::<Vec<_>>() {
            let bin = distribution.bin(run[0]);
            distribution.shares[bin] = run.len() as f64 / values.len() as f64;
        }
        distribution
    }

    /// From the months on book and the value of each row.
    pub fn with_ages(mut self, mut rows: Vec<(f64, f64)>) -> Self {
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        let fewest = FEWEST_IN_BAND.max(rows.len() / 12);
        let mut rest = &rows[..];
        while rows.len() >= 2 * fewest && !rest.is_empty() {
            let end = rest.partition_point(|(age, _)| *age <= rest[fewest - 1].0);
            let (band, older) = rest.split_at(if rest.len() - end < fewest { rest.len() } else { end });
            let mut counts = vec![0.0; self.shares.len()];
            band.iter().for_each(|(_, value)| counts[self.bin(*value)] += 1.0);
            self.by_age.push(AgeBand {
                up_to: band[band.len() - 1].0,
                shares: counts.iter().map(|count| count / band.len() as f64).collect(),
            });
            rest = older;
        }
        self
    }

    /// 0 stands for all ages, and each band follows.
    pub fn age_group(&self, months_on_book: Option<f64>) -> usize {
        months_on_book
            .map_or(0, |age| (1 + self.by_age.partition_point(|band| band.up_to < age)).min(self.by_age.len()))
    }

    /// For each age group.
    pub fn shares_by_age(&self) -> impl Iterator<Item = &Vec<f64>> {
        [&self.shares].into_iter().chain(self.by_age.iter().map(|band| &band.shares))
    }

    /// `value` is a number, or the position of a level.
    pub fn bin(&self, value: f64) -> usize {
        if self.levels.is_empty() { self.edges.partition_point(|edge| *edge < value) } else { value as usize }
    }

    fn is_sound(&self) -> bool {
        let bins = if self.levels.is_empty() { self.edges.len() + 1 } else { self.levels.len() };
        let is_sound = |shares: &Vec<f64>| {
            shares.len() == bins
                && shares.iter().all(|share| *share >= 0.0)
                && (shares.iter().sum::<f64>() - 1.0).abs() < 1e-6
        };
        self.shares_by_age().all(is_sound)
            && bins <= crate::limits::LEVELS
            && self.by_age.len() <= 12
            && self.edges.is_sorted()
            && self.accounts > 0
    }
}

pub fn says_unconverged(artefact: &Artefact) -> bool {
    artefact.common.fit.as_ref().is_some_and(|fit| fit.get("converged").is_some_and(|converged| converged == false))
}

fn gather_terms(stored: &serde_json::Value, terms: &mut Vec<crate::terms::Syntax>) {
    let texts = stored["coefficients"].as_object().into_iter().flat_map(|coefficients| coefficients.keys());
    terms.extend(texts.filter_map(|text| crate::terms::Syntax::parse(text).ok()));
    let within = stored
        .as_object()
        .into_iter()
        .flat_map(|fields| fields.values())
        .chain(stored.as_array().into_iter().flatten());
    within.for_each(|value| gather_terms(value, terms));
}

impl Model {
    /// A suite has only its PD part's: an exposure model is fitted on defaulters, whom no portfolio resembles.
    fn recorded(&self, section: &str, name: &str) -> Option<Distribution> {
        let value = self.pd_part().document.artefact.common.fit.as_ref()?.get(section)?.get(name)?;
        Distribution::deserialize(value).ok().filter(Distribution::is_sound)
    }

    /// The column by which the fit weighed its accounts.
    pub fn weight_column(&self) -> Option<&str> {
        self.pd_part().document.artefact.common.fit.as_ref()?.get("spec")?.get("weight")?.as_str()
    }

    /// Some term reads this input, and each only through `diff`.
    pub fn reads_only_changes(&self, name: &str) -> bool {
        let find = || {
            let mut terms = Vec::new();
            self.parts()
                .iter()
                .for_each(|part| gather_terms(&serde_json::json!(part.document.artefact.stored), &mut terms));
            let is_read = |name: &str| terms.iter().any(|term| term.lags().iter().any(|read| read.0 == name));
            let has_level = |name: &str| terms.iter().any(|term| term.reads_level_of(name));
            let names = self.inputs.distinct().map(|input| &input.name);
            names.filter(|name| self.is_only_in_terms(name) && is_read(name) && !has_level(name)).cloned().collect()
        };
        self.read_in_changes.get_or_init(find).iter().any(|own| own == name)
    }

    /// An exposure model also reads its amounts directly.
    fn is_only_in_terms(&self, name: &str) -> bool {
        !["balance", "limit"].contains(&name) && self.parts().iter().all(|part| part.kind.balance_input() != name)
    }

    /// The fit of some part joined this input by calendar month, and so kept no distribution of it.
    pub fn is_macro_series(&self, name: &str) -> bool {
        self.parts().into_iter().any(|part| {
            let Some(fit) = &part.document.artefact.common.fit else { return false };
            let had_series = fit.get("data").is_some_and(|data| data.get("series_digest").is_some());
            had_series
                && !part.inputs.slots(name).is_empty()
                && fit.get("inputs").is_some_and(|inputs| inputs.get(name).is_none())
        })
    }

    pub fn input_distribution(&self, slot: usize) -> Option<Distribution> {
        let input = self.pd_part().inputs.get(slot)?;
        self.recorded("inputs", &input.name).filter(|found| found.levels == input.levels)
    }

    /// `name` is a score's name, or `ead`.
    pub fn score_distribution(&self, name: &str) -> Option<Distribution> {
        self.recorded("scores", name).filter(|found| found.levels.is_empty() && found.horizon.is_some())
    }

    /// A slot's value for the reference account, and whether the artefact states it rather than leaving it to us.
    pub fn reference_value(&self, slot: usize) -> (Scalar, bool) {
        let input = &self.inputs[slot];
        match (input.reference.as_ref().or(input.default.as_ref()), input.kind) {
            (Some(stated), _) => (stated.clone(), true),
            (None, InputType::Category) => (input.decode(0.0), false),
            // 1 rather than 0, so that a logarithm is defined.
            (None, InputType::Number) => {
                (Scalar::Number(input.range.map_or(1.0, |[low, high]| low.midpoint(high))), false)
            }
        }
    }
}
