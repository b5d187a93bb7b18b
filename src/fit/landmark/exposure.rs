//! `landmark_exposure`: on pairs that end in a default, least squares of the balance then, over the limit now.

use serde::Deserialize;
use serde_json::json;

use super::effects;
use super::features::Extended;
use super::pairs::{self, Pair, PairDesign};
use super::regression::{Regression, Response, Solution};
use super::settings::LandmarkSettings;
use crate::error::{Code, Error, Result};
use crate::fit::common::CommonSpec;
use crate::fit::{Estimated, Estimator, Fitter};
use crate::model::Stored;
use crate::model::landmark_exposure::{ExposureError, LandmarkExposure};
use crate::numeric::statistics::{mean, quantile};

/// Where no term says how much of the line is drawn, this does.
const DRAWN: (&str, &str) = ("drawn", "coalesce(greatest(balance, 0) / greatest(limit, balance), 0)");

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct LandmarkExposureSpec {
    event: Vec<String>,
    /// Its keys stand beside the others.
    #[serde(skip)]
    pub settings: LandmarkSettings,
}

impl Estimator for LandmarkExposureSpec {
    fn declare(&self, spec: &mut CommonSpec) -> Result<()> {
        spec.declare_event(&self.event);
        spec.declare_predictor(None);
        if !spec.reads_through_formulas("balance")? {
            spec.rules.derive.entry(DRAWN.0.into()).or_insert(DRAWN.1.into());
            spec.descriptions.entry(DRAWN.0.into()).or_insert("The share of the limit that is drawn".into());
            spec.term_lists[0].push(DRAWN.0.into());
        }
        spec.implied_inputs.extend(["balance", "limit"]);
        self.settings.declare(spec)
    }

    fn estimate(&self, fitter: &mut Fitter) -> Result<Estimated> {
        let settings = &self.settings;
        let mut extended = Extended::new(settings, fitter)?;
        // The state tells a closed account from an open one, whatever the terms.
        extended.spec.implied_categories.push("state");
        let panel = &extended.panel;
        let mut own = fitter.on(&extended.spec, panel);
        let is_default = panel.state_set(extended.spec.event())?;
        let [balance, limit] = [panel.column("balance")?, panel.column("limit")?];
        let mut defaults = own.steps(true)?;
        own.retain(&mut defaults, "not_the_default_month", |row| is_default[usize::from(panel.state[row])]);
        own.retain(&mut defaults, "missing_value", |row| !panel.value(balance, row, 0).is_nan());
        let mut features = extended.features(settings, &mut own)?;
        let base = |row: u32| {
            panel.value(limit, row as usize, 0)
                + (panel.value(balance, row as usize, 0) - panel.value(limit, row as usize, 0))
                    .clamp(0.0, f64::INFINITY)
        };
        features.origins.retain(|&row| base(row) > 0.0);
        let share = |pair: &Pair| panel.value(balance, pair.target as usize, 0).max(0.0) / base(pair.origin);

        let mut shards = pairs::draw(&features, &defaults, |_| 0, &[settings.pairs.into()], settings.seed);
        let Some(usual_base) = mean(shards.iter().flatten().map(|pair| base(pair.origin))) else {
            return Err(Error::invalid(
                Code::NoEvents,
                "no default has a balance, and an earlier month with a limit; check the names of the states, and those columns",
            ));
        };
        // Weighted by the limit, the fitted amounts add up to those that were owed.
        shards.iter_mut().flatten().for_each(|pair| pair.weight *= base(pair.origin) / usual_base);
        let mut shares: Vec<f64> = shards.iter().flatten().map(share).collect();
        shares.sort_by(f64::total_cmp);
        let owing_nothing = defaults.iter().filter(|&&row| panel.value(balance, row as usize, 0) <= 0.0).count();
        if 2 * owing_nothing > defaults.len() {
            own.warnings.push(format!("{owing_nothing} of the {} defaults have no balance in their month, so the EAD is far too low if it was written off by then; give the balance before the write-off", defaults.len()));
        }
        let total_weight: f64 = shards.iter().flatten().map(|pair| pair.weight).sum();
        let usual_share = shards.iter().flatten().map(|pair| pair.weight * share(pair)).sum::<f64>() / total_weight;
        let drawn = |pair: &Pair| panel.value(balance, pair.origin as usize, 0).max(0.0) / base(pair.origin);
        // Fitting the change makes the ridge shrink towards today's balance, and not towards one share for all.
        let design = PairDesign::new(&features, shards, |pair| share(pair) - drawn(pair));
        let regression = Regression::new(&features, &design, Response::Amount, settings.ridge, &[]);
        let start = regression.start(&[0.0]);
        let Solution { estimates, log_likelihood, ridges, level_errors } =
            regression.fit("exposure", start, own.progress)?;
        let of_usual_share = |spread: f64| (spread / usual_share).min(10.0);
        let error = ExposureError {
            of_one: of_usual_share((-2.0 * log_likelihood / total_weight).max(0.0).sqrt()),
            of_level: of_usual_share(level_errors[0]),
        };

        let (table, effects) =
            effects::describe(&features, &effects::contrasts(&features, &extended.parents), &estimates[0], |share| {
                share
            });
        let summary = format!(
            "exposure: {} defaults. Each change adds this share of the limit to the balance at default (95% interval).\n{table}\n",
            defaults.len()
        );
        let (lasting, fading) = estimates[0].predictors(&features);
        let in_default = extended.spec.event().to_vec();
        let closed =
            extended.spec.rules.absorbing.iter().filter(|state| !in_default.contains(state)).cloned().collect();
        let stored = LandmarkExposure {
            timing: features.timing.clone(),
            from_balance: true,
            error: Some(error),
            ceiling: quantile(&shares, 0.99).clamp(1.0, 1.5),
            in_default,
            closed,
            lasting,
            fading,
        };
        let mut estimated = Estimated {
            log_likelihood,
            rows: defaults.len(),
            summary,
            ..Estimated::new(Stored::LandmarkExposure(stored), features.inputs(), vec![], features.origins)
        };
        estimated.details.insert(
            "parts".into(),
            json!([{"name": "exposure", "events": defaults.len(), "pairs": design.pairs(), "ridge": ridges[0], "effects": effects}]),
        );
        fitter.left_out = own.left_out;
        fitter.warnings.extend(own.warnings);
        Ok(extended.attach(estimated))
    }
}
