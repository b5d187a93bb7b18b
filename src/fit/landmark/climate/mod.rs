//! Learning the climate and the vintages inside a landmark fit.
//!
//! A first regression gives each step's expected outcomes, and `cells.rs` counts them by month and opening. `factor.rs`
//! finds in those counts what moved the whole book, with `latent.rs`. The regression is then fitted again with those effects
//! as offsets, and `belief.rs` filters them once more under its final coefficients, as `recalibrate.rs` does for later months.

mod belief;
mod cells;
mod factor;
mod latent;
mod recalibrate;

use std::collections::BTreeMap;

use nalgebra::DVector;

pub use cells::Steps;
pub use recalibrate::recalibrate;

use super::departures::Departures;
use super::features::Features;
use super::ladder::Ladder;
use super::pairs::Pair;
use super::regression::Known;
use crate::calendar::YearMonth;
use crate::error::{Result, quoted};
use crate::model::States;
use crate::model::climate::{Climate, Factor, SeriesTerm};
use crate::model::landmark::FadingTransition;
use crate::terms::Term;
use belief::{Contest, Evidence, Span, believe, rows_of};
use cells::Cell;
use factor::{Effects, Layout};

/// A series that is less likely than this to move any outcome is named in a warning.
const CLEAR: f64 = 0.9;

pub struct ClimateFit<'a> {
    features: &'a Features<'a>,
    states: &'a States,
    ladder: &'a Ladder,
    lead_effects: Option<Effects>,
    layout: Layout,
    /// The terms on the series.
    averaged: Vec<Term>,
    /// Each factor, with its place among `cells`.
    factors: Vec<(Factor, usize, Contest)>,
    /// For each state that is done, under its final coefficients.
    cells: Vec<Vec<Cell>>,
    /// For each series, its best chance of moving an outcome.
    chances: Vec<f64>,
}

/// What the climate, the vintages and the series add to one state's moves.
pub struct Offsets<'a> {
    features: &'a Features<'a>,
    span: Span,
    /// For staying, and then each move. None for the reference outcome.
    effects: Vec<Option<Effects>>,
}

impl<'a> ClimateFit<'a> {
    /// None where the steps have no calendar.
    pub fn new(
        features: &'a Features<'a>,
        states: &'a States,
        ladder: &'a Ladder,
        departures: &[Departures],
    ) -> Option<Self> {
        let panel = features.view.panel;
        let rows = || departures.iter().flat_map(|own| &own.rows).map(|&row| row as usize);
        let months = || rows().filter_map(|row| panel.calendar.get(row).copied());
        let (first_month, last_month) = (months().min()?, months().max()?);
        let first_opening = rows().map(|row| panel.calendar[row] - panel.month[row] as i32).min()?;
        let span = Span::new(YearMonth(first_month), YearMonth(last_month), YearMonth(first_opening));

        let mut averaged = Vec::new();
        let mut series: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        for (position, &term) in features.series_terms.iter().enumerate() {
            series.entry(features.terms[term].reads[0].slot).or_default().push(position);
            averaged.push(features.terms[term].clone());
        }
        Some(Self {
            features,
            states,
            ladder,
            lead_effects: None,
            chances: vec![0.0; series.len()],
            layout: Layout {
                span,
                has_age_curve: features.terms.iter().any(is_age),
                series: series.into_values().collect(),
            },
            averaged,
            factors: vec![],
            cells: vec![],
        })
    }

    /// The commonest outcome, which is the surest to measure the others against.
    fn reference(&self, departures: &Departures) -> usize {
        let others = (0..departures.counts.len()).filter(|&outcome| !self.ladder.leads(departures, outcome));
        others.max_by_key(|&outcome| departures.counts[outcome]).unwrap_or(0)
    }

    /// Estimates a state's factors. `moves` have no effect of the series alone. The lead's state comes first.
    pub fn learn(
        &mut self,
        departures: &Departures,
        steps: &Steps,
        mut moves: Vec<FadingTransition>,
    ) -> Result<Offsets<'a>> {
        // The accounts' histories grow with the calendar and hold a part of the climate, so they would hide its trend. So would a
        // curve in months on book that was fitted without the vintages.
        let is_history = |term: &Term| term.reads.iter().any(|read| self.features.is_history[read.slot]);
        for term in self.features.terms.iter().filter(|term| is_age(term) || is_history(term)) {
            let parts = moves.iter_mut().flat_map(|own| own.fading.iter_mut().chain([&mut own.lasting]));
            parts.for_each(|part| _ = part.coefficients.remove(&term.text));
        }
        let reference = self.reference(departures);
        let cells = steps.tally(&moves, reference, &self.averaged)?;
        let mut outcomes: Vec<usize> = (0..departures.counts.len()).filter(|&outcome| outcome != reference).collect();
        outcomes.sort_by_key(|&outcome| !self.ladder.leads(departures, outcome));
        let mut effects = vec![None; departures.counts.len()];
        for outcome in outcomes {
            let contest = Contest { outcome, reference };
            let expected = self.expected_loading(departures, contest);
            let estimate =
                self.layout.estimate(&cells, contest, self.lead_effects.as_ref().map(|lead| (lead, expected)))?;
            let factor = Factor {
                from: self.states.names[departures.from].clone(),
                to: self.states.names[departures.state_of(outcome)].clone(),
                loading: estimate.loading,
                dynamics: estimate.dynamics,
                events: estimate.events,
                level_error: estimate.level_error,
                series_covariance: rows_of(&estimate.series_covariance),
            };
            self.factors.push((factor, self.cells.len(), contest));
            self.chances.iter_mut().zip(&estimate.chances).for_each(|(best, chance)| *best = best.max(*chance));
            self.lead_effects.get_or_insert_with(|| estimate.effects.clone());
            effects[outcome] = Some(estimate.effects);
        }
        Ok(Offsets { features: self.features, span: self.layout.span, effects })
    }

    /// When more accounts fall behind, the worse of two outcomes usually gains too.
    fn expected_loading(&self, departures: &Departures, contest: Contest) -> f64 {
        let [outcome, reference] =
            [contest.outcome, contest.reference].map(|own| self.ladder.severities[departures.state_of(own)]);
        let size = if self.ladder.severities[departures.from] == Some(0) { 0.8 } else { 0.3 };
        outcome.zip(reference).map_or(0.0, |(outcome, reference)| size * f64::from(outcome.cmp(&reference) as i8))
    }

    /// Takes the final coefficients of the state that was last learnt.
    pub fn settle(&mut self, departures: &Departures, steps: &Steps, moves: &[FadingTransition]) -> Result<()> {
        self.cells.push(steps.tally(moves, self.reference(departures), &[])?);
        Ok(())
    }

    pub fn finish(self, warnings: &mut Vec<String>) -> Result<Climate> {
        let features = self.features;
        for (terms, chance) in self.layout.series.iter().zip(&self.chances).filter(|(_, chance)| **chance < CLEAR) {
            let name = quoted(&features.view.inputs[self.averaged[terms[0]].reads[0].slot].name);
            warnings.push(format!(
                "the data cannot tell the series {name} from the book's own drift, so its effect is shrunk to {:.0}% and a scenario on it is doubtful; drop it, or fit on a longer history",
                100.0 * chance
            ));
        }
        let evidence = self.factors.iter().map(|(factor, state, contest)| Evidence {
            factor,
            cells: &self.cells[*state],
            contest: *contest,
        });
        let belief = believe(&evidence.collect::<Vec<_>>(), self.layout.span, None)?;
        let series_term = |&term: &usize| SeriesTerm {
            term: features.terms[term].text.clone(),
            mean: crate::numeric::statistics::mean(features.by_month(term)).unwrap_or(0.0),
        };
        let series = features.series_terms.iter().map(series_term).collect();
        Ok(Climate { factors: self.factors.into_iter().map(|(factor, ..)| factor).collect(), series, belief })
    }
}

/// It reads the months on book alone.
fn is_age(term: &Term) -> bool {
    term.reads.is_empty()
}

/// For the terminal.
pub fn summary(climate: &Climate) -> String {
    let (lead, path) = (&climate.factors[0], &climate.belief.paths[0]);
    format!(
        "The climate in {} multiplies the odds of {} -> {} by {:.2}, and half of that fades in {:.0} months. The newest vintage multiplies them by {:.2}.",
        climate.belief.as_of,
        lead.from,
        lead.to,
        path.climate(0).exp(),
        lead.dynamics.half_life(),
        path.vintage(0).exp()
    )
}

impl Offsets<'_> {
    /// Of a move, from 0, against staying.
    pub fn hidden(&self, index: usize, pair: &Pair) -> f64 {
        let panel = self.features.view.panel;
        let month = YearMonth(panel.calendar[pair.target as usize]);
        let opened = YearMonth(month.0 - panel.month[pair.target as usize] as i32);
        let of = |outcome: usize| {
            self.effects[outcome]
                .as_ref()
                .map_or(0.0, |own| own.hidden(&self.span, month, opened) + own.noise[self.span.month(month)])
        };
        of(index + 1) - of(0)
    }

    /// For each move, its coefficients on the series.
    pub fn known(&self) -> Vec<Known> {
        let terms = self.features.series_terms.len();
        let of_move = |own: &Option<Effects>| {
            let mut known = Known { values: DVector::zeros(terms), covariance: nalgebra::DMatrix::zeros(terms, terms) };
            for (sign, effects) in [(1.0, own), (-1.0, &self.effects[0])] {
                let Some(effects) = effects else { continue };
                known.values += &effects.series * sign;
                known.covariance += &effects.series_covariance;
            }
            known
        };
        self.effects[1..].iter().map(of_move).collect()
    }
}
