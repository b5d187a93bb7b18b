//! What one state's accounts did in each month, by month of opening, beside what a model expected a month before.

use std::collections::BTreeMap;

use crate::calendar::YearMonth;
use crate::error::Result;
use crate::model::fading::Timing;
use crate::model::landmark::FadingTransition;
use crate::numeric::{self, LANES, Lanes};
use crate::panel::View;
use crate::parallel;
use crate::terms::Term;

use super::super::pairs::PairBlock;

/// The steps from one state.
pub struct Steps<'a> {
    pub view: &'a View<'a>,
    pub timing: &'a Timing,
    /// Each ends a step.
    pub rows: &'a [u32],
    /// 0 for a row that stays, or else which of the state's moves it made, from 1.
    pub outcome: &'a (dyn Fn(usize) -> usize + Sync),
}

/// Each list has an entry for staying, and then one for each move.
pub struct Cell {
    pub month: YearMonth,
    pub opened: YearMonth,
    pub observed: Vec<f64>,
    pub expected: Vec<f64>,
    /// Σ p·r / (p + r), with r the chance of the reference outcome: how much the counts say of the odds between the two.
    pub information: Vec<f64>,
    /// Of the terms that were asked for.
    pub means: Vec<f64>,
}

impl Steps<'_> {
    /// In the order of their months. A step whose terms cannot be read is left out.
    pub fn tally(&self, moves: &[FadingTransition], reference: usize, averaged: &[Term]) -> Result<Vec<Cell>> {
        let first_step = FirstStep::new(moves, self.view)?;
        let mut by_month: BTreeMap<i32, Vec<u32>> = BTreeMap::new();
        self.rows.iter().for_each(|&row| by_month.entry(self.view.panel.calendar[row as usize]).or_default().push(row));
        let months = parallel::map(by_month.values(), |rows| self.tally_month(rows, &first_step, reference, averaged));
        Ok(months.into_iter().flatten().collect())
    }

    fn tally_month(&self, rows: &[u32], first_step: &FirstStep, reference: usize, averaged: &[Term]) -> Vec<Cell> {
        let panel = self.view.panel;
        let month = YearMonth(panel.calendar[rows[0] as usize]);
        let is_series: Vec<bool> =
            self.view.inputs.iter().map(|input| self.timing.series.contains(&input.name)).collect();
        let mut cells: BTreeMap<YearMonth, Cell> = BTreeMap::new();
        let mut chances = vec![Lanes::ZERO; 1 + first_step.intercepts.len()];
        let mut values = vec![Lanes::ZERO; averaged.len()];
        for rows in rows.chunks(LANES) {
            let origins: [u32; LANES] = std::array::from_fn(|lane| rows[lane.min(rows.len() - 1)] - 1);
            let block = PairBlock {
                is_series: &is_series,
                month_range: self.timing.month_range,
                origins: self.view.at(&origins),
                targets: self.view.at(rows),
            };
            first_step.chances(&block, &mut chances);
            values.iter_mut().zip(averaged).for_each(|(value, term)| *value = term.evaluate(&block));
            for (lane, &row) in rows.iter().enumerate().filter(|(lane, _)| chances[0][*lane].is_finite()) {
                let row = row as usize;
                let opened = YearMonth(month.0 - panel.month[row] as i32);
                let cell =
                    cells.entry(opened).or_insert_with(|| Cell::empty(month, opened, chances.len(), values.len()));
                let weight = panel.weight(row);
                cell.observed[(self.outcome)(row)] += weight;
                let against = chances[reference][lane];
                for (outcome, chance) in chances.iter().map(|chance| chance[lane]).enumerate() {
                    cell.expected[outcome] += weight * chance;
                    cell.information[outcome] += weight * chance * against / (chance + against);
                }
                cell.means.iter_mut().zip(&values).for_each(|(sum, value)| *sum += weight * value[lane]);
            }
        }
        for cell in cells.values_mut() {
            let steps: f64 = cell.observed.iter().sum();
            cell.means.iter_mut().for_each(|sum| *sum /= steps);
        }
        cells.into_values().collect()
    }
}

impl Cell {
    fn empty(month: YearMonth, opened: YearMonth, outcomes: usize, means: usize) -> Self {
        let zeros = vec![0.0; outcomes];
        Self {
            month,
            opened,
            observed: zeros.clone(),
            expected: zeros.clone(),
            information: zeros,
            means: vec![0.0; means],
        }
    }
}

/// The moves' predictors one month ahead, where nothing has faded.
struct FirstStep {
    intercepts: Vec<f64>,
    /// Each with a coefficient for each move.
    terms: Vec<(Term, Vec<f64>)>,
}

impl FirstStep {
    fn new(moves: &[FadingTransition], view: &View) -> Result<Self> {
        let mut intercepts = vec![0.0; moves.len()];
        let mut coefficients: BTreeMap<&String, Vec<f64>> = BTreeMap::new();
        for (index, transition) in moves.iter().enumerate() {
            for part in [&transition.lasting].into_iter().chain(&transition.fading) {
                intercepts[index] += part.intercept;
                for (term, value) in &part.coefficients {
                    coefficients.entry(term).or_insert_with(|| vec![0.0; moves.len()])[index] += value;
                }
            }
        }
        let terms = coefficients.into_iter().map(|(text, values)| Ok((Term::parse(text, &view.inputs)?, values)));
        Ok(Self { intercepts, terms: terms.collect::<Result<_>>()? })
    }

    /// Of staying, and then of each move.
    fn chances(&self, block: &PairBlock, chances: &mut [Lanes]) {
        /// Log-odds are kept within this, so that no chance is 0.
        const LARGEST: f64 = 30.0;
        let (staying, moves) = chances.split_at_mut(1);
        moves.iter_mut().zip(&self.intercepts).for_each(|(sum, intercept)| *sum = Lanes::splat(*intercept));
        for (term, coefficients) in &self.terms {
            let value = term.evaluate(block);
            moves.iter_mut().zip(coefficients).for_each(|(sum, coefficient)| *sum += value * *coefficient);
        }
        // NaN where a term could not be read.
        let unreadable = moves.iter().fold(Lanes::ZERO, |probe, sum| probe + *sum * 0.0);
        moves.iter_mut().for_each(|sum| *sum = sum.at_least(-LARGEST).at_most(LARGEST));
        numeric::exp(moves);
        staying[0] = Lanes::ONE / moves.iter().fold(Lanes::ONE + unreadable, |total, odds| total + *odds);
        moves.iter_mut().for_each(|odds| *odds = *odds * staying[0]);
    }
}
