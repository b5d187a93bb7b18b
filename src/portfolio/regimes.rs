//! What a regime model says of a whole portfolio (Quirini & Vannucci 2013).

use indexmap::IndexMap;
use nalgebra::{DMatrix, DVector, RowDVector};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::Binomial;
use serde::Serialize;
use utoipa::ToSchema;

use crate::error::{Code, Error, Place, Result, quoted};
use crate::json::Json;
use crate::model::regime::Compiled;
use crate::model::{Identity, Version};
use crate::numeric::hidden;
use crate::numeric::statistics::quantile;
use crate::panel::counts::Counts;
use crate::parallel;
use crate::parallel::Watch;
use crate::score::read_belief;

pub const MOST_RUNS: u32 = 1_000_000;

/// A regime model, and the belief that it starts from.
pub struct Regimes<'a> {
    identity: Identity,
    pub model: &'a Compiled,
    initial: Vec<f64>,
}

#[derive(Serialize, ToSchema)]
pub struct RegimeHistory {
    model: Identity,
    months: Vec<RegimeMonth>,
    /// The last month's probabilities, one switch on. Send this as `regime` to score from today.
    regime: IndexMap<String, f64>,
    log_likelihood: f64,
}

#[derive(Serialize, ToSchema)]
struct RegimeMonth {
    month: String,
    /// Given the counts up to and including this month.
    filtered: IndexMap<String, f64>,
    /// On the likeliest path through all the months.
    likeliest: String,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct DefaultCount {
    model: Identity,
    pub mean: f64,
    pub variance: f64,
    /// The part of the variance that the shared regime causes. It does not diversify away.
    pub systematic_variance: f64,
    /// The part that is left once the regime's path is known.
    pub individual_variance: f64,
    /// What the variance would be if accounts were independent.
    pub independent_variance: f64,
    /// By level, from `runs` simulated paths.
    pub quantiles: IndexMap<String, u64>,
    runs: u32,
    seed: u64,
}

/// Discounted payments made over discounted payments due, with unit instalments.
#[derive(Debug, Serialize, ToSchema)]
pub struct Creditworthiness {
    model: Identity,
    months: usize,
    /// From the head counts, if they go past the first month.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed: Option<f64>,
    /// From the model, starting at the first month's head counts.
    pub expected: f64,
}

#[derive(Clone, Debug)]
pub struct Simulation {
    pub runs: u32,
    pub seed: u64,
    pub levels: Vec<f64>,
}

impl Default for Simulation {
    fn default() -> Self {
        Self { runs: 50_000, seed: 1, levels: vec![0.5, 0.95, 0.99, 0.995] }
    }
}

fn invalid(detail: impl Into<String>) -> Error {
    Error::invalid(Code::InvalidField, detail)
}

impl<'a> Regimes<'a> {
    pub fn new(version: &'a Version, belief: Option<&Json>) -> Result<Self> {
        let model = version.model.regime().ok_or_else(|| {
            Error::invalid(Code::InvalidRegime, "this model has no regimes; name one of the kind `regime`").at("model")
        })?;
        let initial = belief
            .map_or_else(|| Ok(model.initial.clone()), |belief| read_belief(&version.model, belief))
            .at("regime")?;
        Ok(Self { identity: version.into(), model, initial })
    }

    /// A number for each state; one that is not named gets 0.
    pub fn by_state(&self, numbers: &IndexMap<String, f64>) -> Result<DVector<f64>> {
        let mut vector = DVector::zeros(self.model.states.len());
        for (name, number) in numbers {
            if !(0.0..=1e12).contains(number) {
                return Err(invalid("give a number from 0 to 1e12").at(name));
            }
            vector[self.model.states.index(name).at(name)?] = *number;
        }
        Ok(vector)
    }

    fn in_default(&self) -> Result<DVector<f64>> {
        let default = self
            .model
            .states
            .score("default")
            .ok_or_else(|| invalid("this model has no `default` score; add one to the artefact").at("model"))?;
        Ok(DVector::from_fn(self.model.states.len(), |state, _| f64::from(default.contains(state))))
    }

    pub fn filter(&self, counts: &Counts) -> Result<RegimeHistory> {
        let model = self.model;
        let evidence = counts.evidence(&self.model.matrices);
        let filtered = hidden::filter(&self.initial, &model.switching, &evidence).map_err(|month| {
            Error::invalid(Code::ImpossibleMove, format!("month {} holds a move that the model makes impossible in every regime it can be in; check the states, or refit", counts.label(month)))
        })?;
        let named = |belief: RowDVector<f64>| model.names.iter().cloned().zip(belief.iter().copied()).collect();
        let month = |(month, regime): (usize, usize)| RegimeMonth {
            month: counts.label(month),
            filtered: named(filtered.beliefs.row(month).into()),
            likeliest: model.names[regime].clone(),
        };
        Ok(RegimeHistory {
            model: self.identity.clone(),
            months: hidden::likeliest_path(&self.initial, &model.switching, &evidence)
                .into_iter()
                .enumerate()
                .map(month)
                .collect(),
            regime: named(filtered.beliefs.row(counts.months.len() - 1) * &model.switching),
            log_likelihood: filtered.log_likelihood,
        })
    }

    pub fn simulation_seconds(&self, months: u32, runs: u32) -> f64 {
        f64::from(runs) * f64::from(months + 10) * (30 + self.model.states.len().pow(2)) as f64 * 1e-9
    }

    /// Given the regime's path, accounts are independent, and one in state i defaults with some chance pᵢ. The
    /// moments need only E[pᵢ] and E[pᵢ pⱼ]: the chain of two accounts that share a regime, run backwards.
    pub fn defaults(
        &self,
        accounts: &DVector<f64>,
        months: u32,
        simulation: &Simulation,
        watch: Watch,
    ) -> Result<DefaultCount> {
        let Simulation { runs, seed, ref levels } = *simulation;
        let faults = [
            (
                accounts.iter().any(|count| count.fract() != 0.0) || accounts.sum() == 0.0,
                "accounts",
                "give the whole number of accounts in each state, like {\"current\": 1000}",
            ),
            (!(1..=600).contains(&months), "horizon", "the horizon is 1 to 600 months"),
            (!(100..=MOST_RUNS).contains(&runs), "runs", "ask for 100 to 1,000,000 runs"),
            (
                levels.len() > 100 || levels.iter().any(|level| !(0.0 < *level && *level < 1.0)),
                "quantiles",
                "give up to 100 levels between 0 and 1, like 0.995",
            ),
        ];
        if let Some((_, field, cure)) = faults.iter().find(|fault| fault.0) {
            return Err(invalid(*cure).at(field));
        }
        let model = self.model;
        let in_default = self.in_default()?;
        let mix = |weights: &[f64], values: &[(DVector<f64>, DMatrix<f64>)]| {
            weights.iter().zip(values).fold((&in_default * 0.0, &values[0].1 * 0.0), |sum, (weight, value)| {
                (sum.0 + &value.0 * *weight, sum.1 + &value.1 * *weight)
            })
        };
        let mut moments = vec![(in_default.clone(), &in_default * in_default.transpose()); model.names.len()];
        for _ in 0..months {
            let earlier = |(regime, matrix): (usize, &DMatrix<f64>)| {
                let (first, second) = mix(model.switching.row(regime).transpose().as_slice(), &moments);
                (matrix * first, matrix * second * matrix.transpose())
            };
            moments = model.matrices.iter().enumerate().map(earlier).collect();
        }
        let (first, second) = mix(&self.initial, &moments);
        let systematic_variance = ((&second - &first * first.transpose()) * accounts).dot(accounts).max(0.0);
        let individual_variance = accounts.dot(&(&first - second.diagonal())).max(0.0);

        // A stream for each thousand runs, so that the threads do not matter.
        let thousand = |index: u32| {
            let mut random = ChaCha8Rng::seed_from_u64(seed);
            random.set_stream(index.into());
            watch().and_then(|()| {
                (1000 * index..runs.min(1000 * (index + 1)))
                    .map(|_| self.draw_defaults(accounts, &in_default, months, &mut random))
                    .collect()
            })
        };
        let mut draws =
            parallel::map(0..runs.div_ceil(1000), thousand).into_iter().collect::<Result<Vec<Vec<u64>>>>()?.concat();
        draws.sort_unstable();
        Ok(DefaultCount {
            model: self.identity.clone(),
            mean: accounts.dot(&first),
            variance: systematic_variance + individual_variance,
            independent_variance: accounts.dot(&first.map(|pd| pd * (1.0 - pd))).max(0.0),
            quantiles: levels.iter().map(|level| (level.to_string(), quantile(&draws, *level))).collect(),
            systematic_variance,
            individual_variance,
            runs,
            seed,
        })
    }

    fn draw_defaults(
        &self,
        accounts: &DVector<f64>,
        in_default: &DVector<f64>,
        months: u32,
        random: &mut ChaCha8Rng,
    ) -> Result<u64> {
        let mut path: Vec<usize> = Vec::with_capacity(months as usize);
        for _ in 0..months {
            let mut left = random.random::<f64>();
            let last = path.last().copied();
            let passes = |next: &usize| {
                left -= last.map_or(self.initial[*next], |last| self.model.switching[(last, *next)]);
                left >= 0.0
            };
            path.push((0..self.initial.len() - 1).take_while(passes).count());
        }
        let mut chances = in_default.clone();
        let mut spare = in_default.clone();
        for &regime in path.iter().rev() {
            spare.gemv(1.0, &self.model.matrices[regime], &chances, 0.0);
            std::mem::swap(&mut chances, &mut spare);
        }
        accounts
            .iter()
            .zip(&chances)
            .map(|(count, chance)| {
                Ok(random.sample(Binomial::new(*count as u64, chance.min(1.0)).map_err(Error::internal)?))
            })
            .sum()
    }

    /// `heads` are a cohort's accounts in each state, month by month. `months` defaults to as many as they cover.
    /// `instalments` are those in arrears in each state; a plain ladder of states needs none.
    pub fn creditworthiness(
        &self,
        heads: &[DVector<f64>],
        months: Option<u32>,
        monthly_rate: f64,
        instalments: Option<&IndexMap<String, f64>>,
    ) -> Result<Creditworthiness> {
        let states = &self.model.states;
        let in_default = self.in_default()?;
        let is_ladder = states.moves.iter().all(|(from, to)| *to <= from + 1)
            && (0..states.len()).all(|state| states.absorbs(state) == (state + 1 == states.len()));
        let behind = match instalments {
            Some(given) => match states.names.iter().find(|name| !given.contains_key(*name)) {
                Some(name) => {
                    Err(invalid(format!("give the instalments in arrears for every state, {} too", quoted(name))))
                }
                None => self.by_state(given),
            },
            None if is_ladder => Ok(DVector::from_fn(states.len(), |state, _| state as f64)),
            None => Err(invalid(
                "these states are not one step of arrears each; give `instalments`, the number in arrears in each state",
            )),
        };
        let behind = behind.at("instalments")?;
        let cohort = heads.first().map_or(0.0, DVector::sum);
        if cohort == 0.0 || heads.iter().any(|month| (month.sum() - cohort).abs() > 1e-6 * cohort) {
            return Err(invalid(
                "give one cohort's accounts in each state for each month, with the same total every month",
            )
            .at("head_counts"));
        }
        let months = months.map_or(heads.len() - 1, |months| months as usize);
        if !(1..=600).contains(&months) || (heads.len() > 1 && months >= heads.len()) {
            return Err(invalid(
                "the horizon is 1 to 600 months, and within the head counts if they go past the first month",
            )
            .at("horizon"));
        }
        if !(0.0..=1.0).contains(&monthly_rate) {
            return Err(invalid("the monthly rate is a fraction from 0 to 1; write 1% as 0.01").at("monthly_rate"));
        }
        // A month brings one payment from each account not yet in default, less the rise in instalments in arrears.
        let index = |heads: &[DVector<f64>]| {
            let discounts = (1..=months as i32).map(|month| (1.0 + monthly_rate).powi(-month));
            let paid = heads.windows(2).zip(discounts.clone()).map(|(pair, discount)| {
                discount * (cohort - pair[0].dot(&in_default) - (&pair[1] - &pair[0]).dot(&behind))
            });
            paid.sum::<f64>() / (cohort * discounts.sum::<f64>())
        };
        let expected =
            hidden::expected_counts(&self.initial, &self.model.switching, &self.model.matrices, &heads[0].transpose());
        let expected: Vec<DVector<f64>> =
            [heads[0].clone()].into_iter().chain(expected.take(months).map(|month| month.transpose())).collect();
        Ok(Creditworthiness {
            model: self.identity.clone(),
            months,
            observed: (heads.len() > 1).then(|| index(heads)),
            expected: index(&expected),
        })
    }
}
