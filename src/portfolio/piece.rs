//! One piece of accounts, scored under every scenario into its totals and its contenders for the top.

use std::collections::BTreeMap;

use indexmap::IndexSet;

use super::output::TopAccount;
use super::{Portfolio, Totals, add};
use crate::error::Result;
use crate::model::Warning;
use crate::range::RangeSums;
use crate::score::batch::Piece;
use crate::score::failures::FailedRow;
use crate::score::shortlist::{Contenders, Shortlist};

/// What one pass over the scenarios leaves. A `usize` key is a position in the piece.
struct Pass {
    totals: Totals,
    /// For each account, a row of sums at the segments' months, weighted over the scenarios.
    weighted: Vec<f64>,
    /// For each account, its place among `segments`, and whether it is open.
    groups: Vec<(usize, bool)>,
    segments: IndexSet<String>,
    /// For each segment and each scenario.
    for_ranges: Vec<Vec<RangeSums>>,
    failures: BTreeMap<usize, FailedRow>,
    warnings: Vec<(usize, Warning)>,
    /// An account failed in one scenario after it was summed in another.
    has_counted_a_failure: bool,
}

impl Portfolio {
    /// `lists` are of all accounts, and of the open ones.
    pub(super) fn sum_piece(
        &self,
        piece: &Piece,
        lists: &[Shortlist<TopAccount>; 2],
    ) -> Result<(Totals, [Contenders<TopAccount>; 2])> {
        let mut pass = self.pass(piece, BTreeMap::new())?;
        // An account that fails in one scenario is left out of all, so that the scenarios compare alike.
        if pass.has_counted_a_failure {
            pass = self.pass(piece, pass.failures)?;
        }
        let Pass { mut totals, weighted, groups, segments, for_ranges, failures, mut warnings, .. } = pass;
        let rows: Vec<&[f64]> = weighted.chunks(self.columns.width(self.segment_months.len())).collect();
        let scored = || (0..piece.len()).filter(|position| !failures.contains_key(position));
        totals.scored = scored().count() as u64;
        totals.for_ranges = segments.iter().cloned().zip(for_ranges).collect();
        if piece.has_segments {
            let mut sums = vec![None; segments.len()];
            for position in scored() {
                add(
                    sums[groups[position].0].get_or_insert_with(|| vec![0.0; rows[position].len()]),
                    rows[position],
                    1.0,
                );
            }
            totals.segments = segments.into_iter().zip(sums).filter_map(|(name, sums)| Some((name, sums?))).collect();
        }
        warnings.sort();
        warnings.dedup();
        warnings
            .iter()
            .filter(|(position, _)| !failures.contains_key(position))
            .for_each(|(_, warning)| totals.warnings.add(*warning, 1));

        // A row starts with the number of accounts that it stands for.
        let value =
            |position: usize, measure: usize| self.columns.month(rows[position], 0)[measure] / rows[position][0];
        let values = |position| (0..self.columns.measures).map(|measure| value(position, measure)).collect::<Vec<_>>();
        let ranks = || scored().map(|position| (position, [value(position, self.rank_by.1), 0.0]));
        let contenders =
            [lists[0].contenders(ranks()), lists[1].contenders(ranks().filter(|(position, _)| groups[*position].1))];
        let mut positions: Vec<usize> = contenders.iter().flatten().map(|(position, _)| *position).collect();
        positions.sort_unstable();
        positions.dedup();
        let mut described = BTreeMap::new();
        piece.score_some(&self.describing, &positions, |position, row, answer| {
            described.insert(position, self.top_account(&answer, row, piece.has_segments, &values(position)));
        })?;
        failures.into_values().for_each(|row| totals.failures.add(row));
        Ok((
            totals,
            contenders
                .map(|list| list.into_iter().map(|(position, rank)| (rank, described[&position].clone())).collect()),
        ))
    }

    /// `failures` are those known already, which are left out of the sums.
    fn pass(&self, piece: &Piece, failures: BTreeMap<usize, FailedRow>) -> Result<Pass> {
        let width = self.columns.width(self.segment_months.len());
        let mut pass = Pass {
            totals: self.empty_totals(),
            weighted: vec![0.0; piece.len() * width],
            groups: vec![(0, false); piece.len()],
            segments: IndexSet::new(),
            for_ranges: vec![],
            failures,
            warnings: vec![],
            has_counted_a_failure: false,
        };
        let mut summed_block = None;
        piece.score_under(&self.plans().collect::<Vec<_>>(), |scenario, answer| {
            let position = piece.position(&answer);
            if scenario == 0 {
                pass.totals.tallies.add(&self.watchlist.places(answer.result.as_ref().map_err(|error| *error)));
            }
            let scored = match answer.result {
                Ok(scored) if !pass.failures.contains_key(&position) => scored,
                Ok(_) => return,
                Err(error) => {
                    pass.has_counted_a_failure |= scenario > 0 && !pass.failures.contains_key(&position);
                    pass.failures.entry(position).or_insert_with(|| FailedRow::new(answer.account, error));
                    return;
                }
            };
            let sums = &mut pass.totals.sums[scenario];
            let block = position - scored.lane;
            if answer.account.weight.is_some() {
                self.columns.add_weighted(&scored, sums);
            } else {
                if summed_block.replace((scenario, block)) != Some((scenario, block)) {
                    let counts = std::array::from_fn(|lane| {
                        scored.is_sound(lane) && !pass.failures.contains_key(&(block + lane))
                    });
                    self.columns.add_block(&scored, counts, sums);
                }
                self.columns.add_now(&scored, sums);
            }
            let row = &mut pass.weighted[position * width..][..width];
            self.columns.add_account(&scored, &self.segment_months, self.scenarios[scenario].1, row);
            pass.warnings.extend(scored.own_warnings().map(|warning| (position, warning)));
            if scenario == 0 {
                let segment = &answer.account.segment;
                let place =
                    pass.segments.get_index_of(segment).unwrap_or_else(|| pass.segments.insert_full(segment.clone()).0);
                pass.groups[position] = (place, self.standings.of(&scored).is_open());
            }
            if let Some(ranger) = &self.ranger {
                let no_sums = || vec![ranger.no_sums(scored.plan.horizons.len()); self.scenarios.len()];
                pass.for_ranges.resize_with(pass.segments.len(), no_sums);
                ranger.add(&scored, &mut pass.for_ranges[pass.groups[position].0][scenario]);
            }
        })?;
        Ok(pass)
    }
}
