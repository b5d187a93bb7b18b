//! A model's inputs as its data settle them: the levels that occur, the rare ones, and what stands in for a missing value.

use std::collections::BTreeSet;

use super::Fitter;
use super::common::{CommonSpec, invalid};
use crate::error::{Result, quoted};
use crate::numeric::statistics::{evenly_drawn, quantile};
use crate::panel::{Column, View};
use crate::statements::ColumnRequest;
use crate::terms::{Input, POOLED_LEVEL, Scalar, Term};

impl Fitter<'_> {
    pub(super) fn declared_input(&self, wanted: &ColumnRequest) -> Result<Input> {
        let name = &wanted.name;
        let column = self.panel.column(name)?;
        let levels = if wanted.levels.is_empty() { column.values.levels() } else { Some(&wanted.levels[..]) };
        let input = levels.map_or_else(|| Input::number(name), |levels| Input::category(name, levels.to_vec()));
        let if_missing = self.spec.missing_effect.contains(name).then(|| self.usual_value(column)).transpose()?;
        Ok(Input {
            description: self.spec.descriptions.get(name).cloned(),
            unit: self.spec.units.get(name).copied(),
            protected: self.spec.is_protected(name)?,
            if_missing,
            ..input
        })
    }

    /// The median, or the commonest level.
    fn usual_value(&self, column: &Column) -> Result<Scalar> {
        let known: Vec<f64> =
            (0..self.panel.len()).map(|row| self.panel.value(column, row, 0)).filter(|value| !value.is_nan()).collect();
        let mut values = evenly_drawn(&known, 100_000);
        values.sort_by(f64::total_cmp);
        let Some(commonest) = values.chunk_by(|a, b| a == b).max_by_key(|run| run.len()) else {
            return Err(invalid(format!("{} is missing in every row; remove its terms", quoted(&column.name))));
        };
        Ok(match column.values.levels() {
            Some(levels) => Scalar::Text(levels[commonest[0] as usize].clone()),
            None => Scalar::Number(quantile(&values, 0.5)),
        })
    }
}

/// How often the terms meet each of a slot's levels in `rows`.
pub(super) fn level_counts(view: &View, terms: &[Term], slot: usize, rows: &[u32]) -> Vec<usize> {
    let lags: BTreeSet<i32> =
        terms.iter().flat_map(|term| &term.reads).filter(|read| read.slot == slot).map(|read| read.lag).collect();
    let mut counts = vec![0; view.inputs[slot].levels.len()];
    for lag in lags {
        let values = rows.iter().map(|&row| view.value(slot, row as usize, lag));
        values.filter(|level| !level.is_nan()).for_each(|level| counts[level as usize] += 1);
    }
    counts
}

/// Unless the spec lists them, the levels are those met, commonest first. Rare ones are pooled if it says so.
pub(super) fn settle_levels(spec: &CommonSpec, input: &mut Input, counts: &[usize]) {
    let mut counted: Vec<(String, usize)> =
        std::mem::take(&mut input.levels).into_iter().zip(counts.iter().copied()).collect();
    let is_listed = spec.levels.contains_key(&input.name);
    if !is_listed {
        counted.sort_by(|a, b| b.1.cmp(&a.1).then(a.0.cmp(&b.0)));
    }
    let fewest = spec.pool.get(&input.name).map_or(0.0, |share| share * counts.iter().sum::<usize>() as f64);
    let mut pooled_rows = 0;
    for (level, count) in counted {
        let stands_in = input.if_missing.as_ref().is_some_and(|stand_in| stand_in.to_string() == level);
        if (count as f64) < fewest && !stands_in {
            pooled_rows += count;
            input.pooled.extend((level != POOLED_LEVEL).then_some(level));
        } else if count > 0 || is_listed || stands_in {
            input.levels.push(level);
        }
    }
    if !input.levels.iter().any(|level| level == POOLED_LEVEL) {
        // With no rows, the pool has no effect to estimate, and its levels stay unknown.
        if pooled_rows > 0 { input.levels.push(POOLED_LEVEL.into()) } else { input.pooled.clear() }
    }
}
