//! `markov`: maximum likelihood for a continuous-time chain seen at arbitrary times.
//!
//! A step contributes ln exp(Q·Δt) at its two states. Its gradient in the log-rates is exact, and the observed
//! information comes from differencing that gradient in each log-rate. The chain rule carries both to the
//! coefficients, so the exponentials cost the same however many terms there are.

use nalgebra::{DMatrix, DVector};
use serde::Deserialize;

use super::Estimator;
use super::common::{CommonSpec, Transition};
use super::design::{Cross, Design, Strip, TILE_BLOCKS, Tile};
use super::formula::Case;
use super::part::Part;
use super::search::NamedSearch;
use super::steps::move_name;
use super::{Estimated, Fitter, Progress};
use crate::error::Result;
use crate::history::OnFault;
use crate::model::markov::Markov;
use crate::model::{KernelOrder, States, Stored};
use crate::numeric::newton::{Likelihood, Point};
use crate::numeric::statistics::submatrix;
use crate::numeric::{self, Lanes, chain, passage};

/// In a log-rate. The error of the difference is about this, relatively, and its rounding 1e-16 over this.
const NUDGE: f64 = 1e-6;
/// A rate that would give so few moves in the whole panel is on its way to 0.
const VANISHED_MOVES: f64 = 1e-3;
const WARM_START_ROWS: usize = 200_000;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct MarkovSpec {
    transitions: Vec<Transition>,
    impossible: OnFault,
}

impl Estimator for MarkovSpec {
    fn declare(&self, spec: &mut CommonSpec) -> Result<()> {
        spec.rules.reads_days = true;
        spec.declare_transitions(&self.transitions)
    }

    fn estimate(&self, fitter: &mut Fitter) -> Result<Estimated> {
        fit(self, fitter)
    }
}

fn fit(own: &MarkovSpec, fitter: &mut Fitter) -> Result<Estimated> {
    let spec = fitter.spec;
    let panel = fitter.panel;
    let states = fitter.spec.chain()?;
    let mut rows = fitter.steps(false)?;
    fitter.settle_impossible(own.impossible, &mut rows, |from, to| can_reach(&states, from, to))?;
    // Terms are read where each step starts.
    rows.iter_mut().for_each(|row| *row -= 1);
    let mut prepared = fitter.prepare(&mut rows)?;
    for (formula, &(from, to)) in
        prepared.formulas.iter_mut().zip(&states.moves).filter(|_| !spec.missing_effect.is_empty())
    {
        let at_risk: Vec<u32> =
            rows.iter().copied().filter(|&row| usize::from(panel.state[row as usize]) == from).collect();
        *formula =
            formula.estimable(&prepared.view, &at_risk, &|row| Case::event(usize::from(panel.state[row + 1]) == to))?;
    }
    // A move that is never seen directly can still be told from the steps that must have passed through it.
    let shows = |(from, to), (start, end)| can_reach(&states, start, from) && can_reach(&states, to, end);
    let events = fitter.count_moves(&states, rows.iter().map(|&row| row as usize + 1), shows)?;
    fitter.warn_of_held_behaviour(&prepared.view, &[]);
    let terms = prepared.all_terms();
    let design = Design::new(&prepared.view, &terms, &rows, &|row| group(panel.state[row], panel.state[row + 1]))?;
    let column_of = |text: &String| 1 + terms.iter().take_while(|term| term.text != *text).count();
    let columns: Vec<Vec<usize>> = prepared
        .formulas
        .iter()
        .map(|formula| [0].into_iter().chain(formula.terms.iter().map(|term| column_of(&term.text))).collect())
        .collect();
    let names: Vec<String> = states.moves.iter().map(|pair| move_name(&states, *pair)).collect();
    names.iter().zip(&columns).try_for_each(|(name, columns)| design.check_rank(name, columns))?;

    // The crude rates: moves seen, over the time that started in the state.
    let mut time = vec![0.0; states.len()];
    let mut steps = vec![0.0; states.len()];
    let times = panel.times();
    for row in rows.iter().map(|&row| row as usize) {
        time[usize::from(panel.state[row])] += times[row + 1] - times[row];
        steps[usize::from(panel.state[row])] += 1.0;
    }
    let usual_interval = time.iter().sum::<f64>() / rows.len() as f64;
    let mut start = Vec::new();
    let mut floors = Vec::new();
    let mut search = NamedSearch { part: "markov", parameters: vec![], reach: vec![], largest_step: 1.0 };
    for (index, columns) in columns.iter().enumerate() {
        let exposure = time[states.moves[index].0].max(usual_interval);
        floors.push((start.len(), (VANISHED_MOVES / exposure).ln()));
        start.extend(
            columns
                .iter()
                .map(|&column| if column == 0 { ((events[index] as f64).max(0.5) / exposure).ln() } else { 0.0 }),
        );
        search.parameters.extend(columns.iter().map(|&column| format!("{}: {}", names[index], design.name(column))));
        search.reach.extend(columns.iter().map(|&column| design.reach[column]));
    }
    let likelihood =
        StepLikelihood { design: &design, order: states.kernel_order(), columns: &columns, floors: &floors };
    let start = likelihood.warm_start(&search, start.into(), fitter.progress);
    let maximum = search.maximise(&likelihood, start, fitter.progress)?;

    let mut parts = Vec::new();
    let mut transitions = Vec::new();
    let mut first = 0;
    for (index, (columns, &(from, to))) in columns.iter().zip(&states.moves).enumerate() {
        let own: Vec<usize> = (first..first + columns.len()).collect();
        first += columns.len();
        let part = Part::new(
            &names[index],
            &design,
            columns,
            &maximum.at.select_rows(&own),
            &submatrix(&maximum.covariance, &own),
        );
        let baseline = part.baseline_factor()?;
        transitions.push(part.transition(&states, (from, to), baseline));
        parts.push(Part {
            ratio: Some("hazard ratio"),
            figures: vec![("rows", steps[from]), ("events", events[index] as f64), ("baseline", baseline)],
            ..part
        });
    }
    let stored = Stored::Markov(Markov {
        states: spec.rules.states.clone(),
        scores: spec.rules.scores.clone(),
        transitions,
        cutoffs: vec![],
    });
    let mut estimated = Estimated {
        log_likelihood: maximum.value,
        ..Estimated::new(stored, prepared.view.inputs.to_vec(), parts, rows)
    };
    estimated.details.insert("iterations".into(), maximum.iterations.into());
    Ok(estimated)
}

/// In continuous time, any path will do.
fn can_reach(states: &States, from: usize, to: usize) -> bool {
    let mut reached = vec![from];
    while let Some(&(_, next)) = states.moves.iter().find(|(from, to)| reached.contains(from) && !reached.contains(to))
    {
        reached.push(next);
    }
    reached.contains(&to)
}

pub(super) fn group(from: u8, to: u8) -> u32 {
    u32::from(from) << 8 | u32::from(to)
}

/// The likelihood of a panel. Its parameters are each transition's coefficients in turn.
pub(super) struct StepLikelihood<'a> {
    pub design: &'a Design<'a>,
    pub order: KernelOrder,
    /// For each transition.
    pub columns: &'a [Vec<usize>],
    /// Each intercept's position, and the value below which its rate is as good as 0.
    pub floors: &'a [(usize, f64)],
}

struct Sums {
    value: f64,
    /// For each transition, then for each pair of them.
    gradients: Vec<DVector<f64>>,
    crosses: Vec<Cross>,
}

/// The pairs (t, u) with u ≤ t.
fn pairs(transitions: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..transitions).flat_map(|t| (0..=t).map(move |u| (t, u)))
}

impl StepLikelihood<'_> {
    /// The maximum on an eighth of a large panel, which spares most passes over the whole. A sample may have none.
    fn warm_start(&self, search: &NamedSearch, crude: DVector<f64>, progress: Progress) -> DVector<f64> {
        if self.design.rows < WARM_START_ROWS {
            return crude;
        }
        let sample = StepLikelihood { design: &self.design.thinned(8), order: self.order.clone(), ..*self };
        let start = sample.warm_start(search, crude, progress);
        let progress = &|step: &str| progress(&format!("on a sample of {} rows, {step}", sample.design.rows));
        search.maximise(&sample, start.clone(), progress).map_or(start, |maximum| maximum.at)
    }

    fn spread(&self, at: &DVector<f64>) -> Vec<Vec<f64>> {
        let mut rest = at.as_slice();
        self.columns
            .iter()
            .map(|columns| self.design.spread(columns, rest.split_off(..columns.len()).unwrap_or_default()))
            .collect()
    }

    /// Calls `visit` with each block's Q·Δt, and the positions of its two states.
    fn for_each_block(
        &self,
        tile: &Tile,
        betas: &[Vec<f64>],
        mut visit: impl FnMut(usize, &mut [Lanes], usize, usize),
    ) {
        let times = self.design.view.panel.times();
        let intervals = tile.gather(|row| times[row + 1] - times[row]);
        let mut factors: Vec<Strip> = betas.iter().map(|beta| tile.combine(beta)).collect();
        factors.iter_mut().for_each(|factors| numeric::exp(&mut factors[..tile.blocks]));
        let mut rates = vec![Lanes::ZERO; self.order.shape.cells()];
        for block in 0..tile.blocks {
            // A dead lane gets ordinary rates, so that its chance is not 0.
            let interval = intervals[block] + (Lanes::ONE - tile.live()[block]);
            self.order.cells.iter().zip(&factors).for_each(|(&cell, factors)| rates[cell] = factors[block] * interval);
            visit(
                block,
                &mut rates,
                self.order.positions[(tile.group >> 8) as usize],
                self.order.positions[(tile.group & 0xff) as usize],
            );
        }
    }

    fn add_tile(&self, betas: &[Vec<f64>], sums: &mut Sums, tile: &Tile) {
        let KernelOrder { shape, cells, .. } = &self.order;
        let empty = [Lanes::ZERO; TILE_BLOCKS];
        let weights = tile.weights();
        let mut slopes = vec![Lanes::ZERO; shape.cells()];
        let mut nudged = vec![Lanes::ZERO; shape.cells()];
        let mut gradients = vec![empty; cells.len()];
        let mut curvatures = vec![empty; sums.crosses.len()];
        self.for_each_block(tile, betas, |block, rates, from, to| {
            sums.value +=
                (numeric::ln(&passage::with_slopes(*shape, rates, from, to, &mut slopes)) * weights[block]).sum();
            for (t, &cell) in cells.iter().enumerate() {
                gradients[t][block] = slopes[cell];
                let rate = rates[cell];
                rates[cell] = rate * NUDGE.exp();
                passage::with_slopes(*shape, rates, from, to, &mut nudged);
                rates[cell] = rate;
                for (u, &other) in cells[..=t].iter().enumerate() {
                    curvatures[t * (t + 1) / 2 + u][block] = (slopes[other] - nudged[other]) * (1.0 / NUDGE);
                }
            }
        });
        tile.weigh(gradients.iter_mut().chain(&mut curvatures));
        gradients
            .iter()
            .zip(&mut sums.gradients)
            .for_each(|(values, total)| tile.project(values, total.as_mut_slice()));
        curvatures.iter().zip(&mut sums.crosses).for_each(|(weights, cross)| cross.add(tile, weights));
    }
}

impl Likelihood for StepLikelihood<'_> {
    fn has_vanished(&self, at: &DVector<f64>, parameter: usize) -> bool {
        self.floors.iter().any(|&(own, floor)| own == parameter && at[own] < floor)
    }

    fn quick_value(&self, at: &DVector<f64>) -> Option<f64> {
        let betas = self.spread(at);
        let shape = self.order.shape;
        let visit = |value: &mut f64, tile: &Tile| {
            let weights = tile.weights();
            let mut step = vec![Lanes::ZERO; shape.cells()];
            self.for_each_block(tile, &betas, |block, rates, from, to| {
                chain::exponential(shape, rates, 1.0, &mut step);
                *value += (numeric::ln(&step[from * shape.states + to]) * weights[block]).sum();
            });
        };
        Some(self.design.sum(|| 0.0, visit, |total, piece| *total += piece))
    }

    fn point(&self, at: &DVector<f64>) -> Point {
        let betas = self.spread(at);
        let width = self.design.width();
        let transitions = self.columns.len();
        let zero = || Sums {
            value: 0.0,
            gradients: vec![DVector::zeros(width); transitions],
            crosses: vec![Cross::new(width); pairs(transitions).count()],
        };
        let sums = self.design.sum(
            zero,
            |sums, tile| self.add_tile(&betas, sums, tile),
            |total, piece| {
                total.value += piece.value;
                total.gradients.iter_mut().zip(piece.gradients).for_each(|(total, piece)| *total += piece);
                total.crosses.iter_mut().zip(&piece.crosses).for_each(|(total, piece)| total.merge(piece));
            },
        );
        let mut information = DMatrix::zeros(at.len(), at.len());
        let first = |t: usize| self.columns[..t].iter().map(Vec::len).sum::<usize>();
        for ((t, u), cross) in pairs(transitions).zip(&sums.crosses) {
            let block = cross.matrix().select_rows(&self.columns[t]).select_columns(&self.columns[u]);
            information.view_mut((first(t), first(u)), block.shape()).copy_from(&block);
        }
        information.fill_upper_triangle_with_lower_triangle();
        let gradient = sums
            .gradients
            .iter()
            .zip(self.columns)
            .flat_map(|(gradient, columns)| columns.iter().map(|&column| gradient[column]));
        Point { value: sums.value, gradient: DVector::from_iterator(at.len(), gradient), information }
    }
}
