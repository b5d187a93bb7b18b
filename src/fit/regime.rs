//! `regime`: Baum-Welch on monthly counts of moves. Given the month's regime, each state's moves are multinomial.

use nalgebra::{DMatrix, RowDVector};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::Deserialize;
use serde_json::json;

use super::Estimator;
use super::common::{CommonSpec, Transition, invalid, require};
use super::steps::move_name;
use super::{Estimated, Fitter};
use crate::error::{Code, Error, Result, quoted};
use crate::history::Holdout;
use crate::history::OnFault;
use crate::limits;
use crate::model::regime::{NamedMatrix, Recursion, Regime};
use crate::model::{States, Stored};
use crate::numeric::hidden;
use crate::panel::counts::Counts;
use crate::parallel;
use crate::text_table::TextTable;

const MOST_ITERATIONS: usize = 20_000;

#[derive(Clone, Debug)]
pub(super) struct HiddenChain {
    /// The regime of the first month.
    pub initial: Vec<f64>,
    pub switching: DMatrix<f64>,
    pub matrices: Vec<DMatrix<f64>>,
}

struct Candidate {
    chain: HiddenChain,
    log_likelihood: f64,
    parameters: usize,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct RegimeSpec {
    transitions: Vec<Transition>,
    impossible: OnFault,
    pub data: RegimeData,
    regimes: Option<Regimes>,
    regime_names: Vec<String>,
    restarts: Option<u16>,
    seed: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RegimeData {
    #[default]
    Accounts,
    TransitionCounts,
    HeadCounts,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "give a number of regimes, or a list of numbers to choose among")]
pub enum Regimes {
    Exactly(usize),
    BestOf(Vec<usize>),
}

impl Estimator for RegimeSpec {
    fn declare(&self, spec: &mut CommonSpec) -> Result<()> {
        require(spec.terms.is_empty(), "`terms` does not apply to a regime model, which reads no inputs; remove it")?;
        spec.declare_states(&self.transitions)?;
        if self.data == RegimeData::HeadCounts {
            spec.require_moves()?;
        }
        require(
            self.data == RegimeData::Accounts || spec.holdout == Holdout::default(),
            "a holdout needs account rows; remove those months from the counts instead",
        )
    }

    fn estimate(&self, fitter: &mut Fitter) -> Result<Estimated> {
        fit_panel(self, fitter)
    }
}

fn fit_panel(own: &RegimeSpec, fitter: &mut Fitter) -> Result<Estimated> {
    let states = fitter.spec.chain()?;
    let mut rows = fitter.steps(true)?;
    fitter.settle_impossible(own.impossible, &mut rows, |from, to| {
        states.moves.is_empty() || states.moves.contains(&(from, to))
    })?;
    fitter.require_rows(&rows)?;
    if fitter.panel.calendar.is_empty() {
        fitter.warnings.push("the data has no dates, so all accounts are taken to share their months; if cohorts opened at different times, add `as_of`".into());
    }
    (fitter.progress)("searching for regimes");
    fit_counts(own, fitter.spec, &Counts::of_steps(fitter.panel, &rows)?, &mut fitter.warnings)
}

pub(super) fn regime_counts(own: &RegimeSpec) -> Result<Vec<usize>> {
    let counts = match own.regimes.clone() {
        None => vec![2],
        Some(Regimes::Exactly(count)) => vec![count],
        Some(Regimes::BestOf(counts)) => counts,
    };
    let is_sound = !counts.is_empty() && counts.iter().all(|count| (1..=limits::REGIMES).contains(count));
    if is_sound {
        Ok(counts)
    } else {
        Err(invalid(format!("regimes is a number from 1 to {}, or a list of them", limits::REGIMES)))
    }
}

/// A seeded start for each restart.
pub(super) fn restarts(own: &RegimeSpec) -> impl Iterator<Item = ChaCha8Rng> {
    (0..own.restarts.unwrap_or(20).max(1)).map(|restart| {
        let mut random = ChaCha8Rng::seed_from_u64(own.seed);
        random.set_stream(restart.into());
        random
    })
}

pub(super) fn fit_counts(
    own: &RegimeSpec,
    spec: &CommonSpec,
    counts: &Counts,
    warnings: &mut Vec<String>,
) -> Result<Estimated> {
    let states = spec.chain()?;
    let asked = regime_counts(own)?;
    let pooled: DMatrix<f64> = counts.months.iter().sum();
    let free_chances = check_moves(spec, &states, &pooled)?;
    if (0..states.len())
        .all(|state| pooled[(state, state)] == 0.0 || spec.rules.absorbing.contains(&states.names[state]))
    {
        warnings.push("no account ever stays in its state, so in the model all move every month; if the counts list only the movers, add rows whose `from` and `to` are the same".into());
    }
    let months = counts.months.iter().filter(|month| month.sum() > 0.0).count();
    let most = asked.iter().copied().max().unwrap_or(1);
    if most > 1 && months < 2 * most {
        return Err(invalid(format!(
            "{months} months are too few for {most} regimes; ask for fewer, or give more months"
        )));
    }
    let best_with = |regimes: usize| {
        let runs = parallel::map(restarts(own), |random| baum_welch(counts, &pooled, regimes, random));
        let (chain, log_likelihood) =
            runs.into_iter().flatten().max_by(|a, b| a.1.total_cmp(&b.1)).ok_or_else(|| {
                Error::invalid(
                    Code::NotConverged,
                    format!("the fit with {regimes} regimes did not converge from any start; ask for fewer regimes"),
                )
            })?;
        Ok(Candidate { chain, log_likelihood, parameters: regimes * free_chances + regimes * regimes - 1 })
    };
    let candidates: Vec<Candidate> = (1..=most).map(best_with).collect::<Result<_>>()?;
    let criterion = |regimes: usize, penalty: f64| {
        penalty * candidates[regimes - 1].parameters as f64 - 2.0 * candidates[regimes - 1].log_likelihood
    };
    let aic = |regimes| criterion(regimes, 2.0);
    let bic = |regimes| criterion(regimes, pooled.sum().ln());
    let chosen = asked.iter().copied().min_by(|a, b| bic(*a).total_cmp(&bic(*b))).unwrap_or(1);
    if let Some(fewer) = (1..chosen).find(|&fewer| bic(fewer) <= bic(chosen)) {
        warnings.push(format!(
            "the {chosen} regimes cannot all be told apart: {fewer} give a lower BIC; fit with regimes = {fewer}"
        ));
    }

    let mut chain = candidates[chosen - 1].chain.clone().worst_first(&states);
    let names = regime_names(own, chosen)?;
    let filtered = hidden::filter(&chain.initial, &chain.switching, &counts.evidence(&chain.matrices))
        .map_err(|_| Error::internal("the fitted regimes do not explain the counts"))?;
    for regime in (0..chosen).filter(|&regime| chosen > 1 && chain.switching[(regime, regime)] > 1.0 - 1e-6) {
        warnings.push(format!("the data never leaves the regime {}, so neither does the model; a longer history would show how long it lasts", quoted(&names[regime])));
    }
    let (smoothed, _) = hidden::smooth(&chain.switching, &filtered.beliefs);
    for regime in
        (0..chosen).filter(|&regime| chosen > 1 && smoothed.column(regime).rows(0, counts.months.len() - 1).sum() < 0.5)
    {
        warnings.push(format!("the regime {} shows only in the last month, so the data cannot say how long it lasts, and its row of the switching matrix is a guess; set it by judgement, or wait for more months", quoted(&names[regime])));
    }
    // Scoring starts from today: the last filtered belief, one switch on.
    let first = std::mem::replace(
        &mut chain.initial,
        (filtered.beliefs.row(counts.months.len() - 1) * &chain.switching).as_slice().to_vec(),
    );
    let mut table = TextTable::new(["regimes", "log-likelihood", "parameters", "AIC", "BIC"]);
    let mut record = Vec::new();
    for (regimes, Candidate { log_likelihood, parameters, .. }) in (1..).zip(&candidates) {
        table.row([
            regimes.to_string(),
            format!("{log_likelihood:.3}"),
            parameters.to_string(),
            format!("{:.2}", aic(regimes)),
            format!("{:.2}", bic(regimes)),
        ]);
        record.push(json!({"regimes": regimes, "log_likelihood": log_likelihood, "parameters": parameters, "aic": aic(regimes), "bic": bic(regimes)}));
    }
    let mut estimated = chain.into_estimated(spec, &names, filtered.log_likelihood, pooled.sum() as usize);
    estimated.summary += &format!("{table}\n");
    let details = json!({"aic": aic(chosen), "bic": bic(chosen), "candidates": record, "first_month": counts.label(0), "last_month": counts.label(counts.months.len() - 1), "first_regime": first});
    estimated.details = details.as_object().cloned().unwrap_or_default();
    Ok(estimated)
}

/// Checks the moves seen against the spec, and returns the number of free probabilities in one matrix.
fn check_moves(spec: &CommonSpec, states: &States, pooled: &DMatrix<f64>) -> Result<usize> {
    let n = states.len();
    let absorbing = &spec.rules.absorbing;
    let seen: Vec<(usize, usize)> = (0..n * n)
        .map(|cell| (cell / n, cell % n))
        .filter(|&(from, to)| from != to && pooled[(from, to)] > 0.0)
        .collect();
    let is_allowed = |pair: &(usize, usize)| {
        if states.moves.is_empty() { !absorbing.contains(&states.names[pair.0]) } else { states.moves.contains(pair) }
    };
    if let Some(pair) = seen.iter().find(|pair| !is_allowed(pair)) {
        return Err(Error::invalid(
            Code::ImpossibleMove,
            format!(
                "the counts hold the move {}, which the model makes impossible; add it to `transitions`, or remove those rows",
                move_name(states, *pair)
            ),
        ));
    }
    if let Some(pair) = states.moves.iter().find(|pair| !seen.contains(pair)) {
        return Err(invalid(format!(
            "no usable row shows the transition {}, so it cannot be estimated; remove it from `transitions`",
            move_name(states, *pair)
        )));
    }
    match (0..n).find(|&state| !absorbing.contains(&states.names[state]) && seen.iter().all(|pair| pair.0 != state)) {
        Some(state) => Err(invalid(format!(
            "no account ever leaves {}; list it under `absorbing` if none can, or remove it",
            quoted(&states.names[state])
        ))),
        None => Ok(seen.len()),
    }
}

/// Each row over its sum, or `otherwise`'s row where it is empty.
fn by_rows(mut counts: DMatrix<f64>, otherwise: &DMatrix<f64>) -> DMatrix<f64> {
    for (mut row, otherwise) in counts.row_iter_mut().zip(otherwise.row_iter()) {
        match row.sum() {
            ..1e-200 => row.copy_from(&otherwise),
            sum => row /= sum,
        }
    }
    counts
}

/// None if it does not converge.
fn baum_welch(
    counts: &Counts,
    pooled: &DMatrix<f64>,
    regimes: usize,
    mut random: ChaCha8Rng,
) -> Option<(HiddenChain, f64)> {
    let average = by_rows(pooled.clone(), &DMatrix::identity(pooled.nrows(), pooled.nrows()));
    // Each regime starts from one month, softened by the average so that nothing seen is impossible.
    let months = rand::seq::index::sample(&mut random, counts.months.len(), regimes);
    let matrices = months
        .iter()
        .map(|month| {
            by_rows(
                &counts.months[month] + pooled * (random.random_range(0.2..2.0) / counts.months.len() as f64),
                &average,
            )
        })
        .collect();
    let sticky =
        DMatrix::from_fn(regimes, regimes, |from, to| 0.2 / regimes as f64 + if from == to { 0.8 } else { 0.0 });
    let mut chain = HiddenChain { initial: vec![1.0 / regimes as f64; regimes], switching: sticky.clone(), matrices };
    let mut earlier = f64::NEG_INFINITY;
    for _ in 0..MOST_ITERATIONS {
        let filtered = hidden::filter(&chain.initial, &chain.switching, &counts.evidence(&chain.matrices)).ok()?;
        if filtered.log_likelihood - std::mem::replace(&mut earlier, filtered.log_likelihood) < 1e-8 {
            return Some((chain, filtered.log_likelihood));
        }
        let (smoothed, switches) = hidden::smooth(&chain.switching, &filtered.beliefs);
        let moves = |regime| {
            counts.months.iter().zip(smoothed.column(regime).iter()).map(|(month, weight)| month * *weight).sum()
        };
        let matrices = (0..regimes).map(|regime| by_rows(moves(regime), &average)).collect();
        chain = HiddenChain {
            initial: smoothed.row(0).iter().copied().collect(),
            switching: by_rows(switches, &sticky),
            matrices,
        };
    }
    None
}

pub(super) fn regime_names(own: &RegimeSpec, regimes: usize) -> Result<Vec<String>> {
    match (regimes, own.regime_names.len()) {
        (1, 0) => Ok(vec!["only".into()]),
        (2, 0) => Ok(vec!["bad".into(), "good".into()]),
        (_, 0) => Ok((1..=regimes).map(|rank| format!("regime_{rank}")).collect()),
        (_, named) if named == regimes => Ok(own.regime_names.clone()),
        _ => Err(invalid(format!("regime_names must name the {regimes} regimes, worst first"))),
    }
}

impl HiddenChain {
    /// By the chance of default within a year from the first state, or of the last state if there is no default.
    pub fn worst_first(self, states: &States) -> Self {
        let bad: Vec<usize> =
            states.score("default").map_or(vec![states.len() - 1], |default| default.iter().collect());
        let risk = |regime: &usize| {
            let start = RowDVector::from_fn(states.len(), |_, state| f64::from(state == 0));
            let year = (0..12).fold(start, |distribution, _| distribution * &self.matrices[*regime]);
            bad.iter().map(|&state| year[state]).sum::<f64>()
        };
        let mut order: Vec<usize> = (0..self.matrices.len()).collect();
        order.sort_by(|a, b| risk(b).total_cmp(&risk(a)));
        let (initial, matrices) =
            order.iter().map(|&regime| (self.initial[regime], self.matrices[regime].clone())).unzip();
        Self { initial, switching: self.switching.select_rows(&order).select_columns(&order), matrices }
    }

    pub fn into_estimated(self, spec: &CommonSpec, names: &[String], log_likelihood: f64, rows: usize) -> Estimated {
        let rows_of = |matrix: &DMatrix<f64>| {
            matrix.row_iter().map(|row| row.iter().copied().collect()).collect::<Vec<Vec<f64>>>()
        };
        let shown = |title: &str, columns: &[String], labels: &[String], rows: &[Vec<f64>]| {
            let mut table = TextTable::new([title].into_iter().chain(columns.iter().map(String::as_str)));
            labels.iter().zip(rows).for_each(|(label, row)| {
                table.row([format!("  {label}")].into_iter().chain(row.iter().map(|chance| format!("{chance:.5}"))))
            });
            format!("{table}\n")
        };
        let regimes: Vec<_> = names
            .iter()
            .zip(&self.matrices)
            .map(|(name, matrix)| NamedMatrix { name: name.clone(), matrix: rows_of(matrix) })
            .collect();
        let mut summary: String = regimes
            .iter()
            .map(|regime| shown(&regime.name, &spec.rules.states, &spec.rules.states, &regime.matrix))
            .collect();
        let switching = rows_of(&self.switching);
        summary += &shown(
            "switching",
            names,
            &[names, &["(initial)".into()]].concat(),
            &[&switching[..], std::slice::from_ref(&self.initial)].concat(),
        );
        let stored = Regime {
            states: spec.rules.states.clone(),
            scores: spec.rules.scores.clone(),
            regimes,
            switching,
            initial: self.initial,
            recursion: Recursion::Joint,
            cutoffs: vec![],
        };
        Estimated { log_likelihood, rows, summary, ..Estimated::new(Stored::Regime(stored), vec![], vec![], vec![]) }
    }
}
