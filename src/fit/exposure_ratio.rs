//! `exposure_ratio`: one row for each default, with terms read `lag` months before it.

use serde::Deserialize;

use super::Estimator;
use super::common::{CommonSpec, require};
use super::design::Design;
use super::formula::Case;
use super::logit::Logit;
use super::{Estimated, Fitter, least_squares};
use crate::error::Result;
use crate::model::exposure_ratio::{ExposureRatio, Method};
use crate::model::{Predictor, Stored};
use crate::numeric::statistics::quantile;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct ExposureRatioSpec {
    event: Vec<String>,
    method: Option<Method>,
    lag: Option<u16>,
    trim: Option<f64>,
}

impl Estimator for ExposureRatioSpec {
    fn declare(&self, spec: &mut CommonSpec) -> Result<()> {
        spec.declare_event(&self.event);
        spec.declare_predictor(None);
        spec.implied_inputs.extend(["balance", "limit"]);
        require(self.method.is_some(), "choose a method: \"eadf\", \"ccf\" or \"leq\"")?;
        require(
            self.trim.is_none_or(|trim| trim > 0.0 && trim <= 1.0 && self.method == Some(Method::Ccf)),
            "trim is the share of ratios that the ccf method keeps, like 0.8",
        )?;
        require(self.lag != Some(0), "lag is the months from the observation to the default, 1 or more")
    }

    fn estimate(&self, fitter: &mut Fitter) -> Result<Estimated> {
        fit(self, fitter)
    }
}

fn fit(own: &ExposureRatioSpec, fitter: &mut Fitter) -> Result<Estimated> {
    let spec = fitter.spec;
    let panel = fitter.panel;
    let (amounts, mut defaults) = fitter.defaulters_steps()?;
    let method = own.method.unwrap_or(Method::Eadf);
    let lag = i32::from(own.lag.unwrap_or(12));
    let is_event = panel.state_set(spec.event())?;
    fitter.retain(&mut defaults, "not_the_default_month", |row| is_event[usize::from(panel.state[row])]);
    fitter.retain(&mut defaults, "no_history", |row| panel.earlier(row, lag).is_some());
    let balance = panel.column("balance")?;
    let limit = panel.column("limit")?;
    fitter.settle_missing(&mut defaults, &[(balance, 0), (balance, lag), (limit, lag)])?;
    let mut rows: Vec<u32> =
        defaults.iter().filter_map(|&row| panel.earlier(row as usize, lag)).map(|row| row as u32).collect();
    let ratio = |row: usize| {
        // A history ends at its default.
        let at_default = amounts.balance(panel.rows_of(panel.account[row] as usize).end - 1);
        let balance = amounts.balance(row);
        let limit = amounts.limit(row);
        match method {
            Method::Eadf => at_default / limit,
            Method::Ccf => (at_default / balance).ln(),
            Method::Leq => (at_default - balance) / (limit - balance),
        }
    };
    fitter.retain(&mut rows, "ratio_out_of_range", |row| {
        ratio(row).is_finite() && (method != Method::Leq || (0.0 < ratio(row) && ratio(row) < 1.0))
    });
    if method == Method::Ccf && !rows.is_empty() {
        let mut ratios: Vec<f64> = rows.iter().map(|&row| ratio(row as usize)).collect();
        ratios.sort_by(f64::total_cmp);
        let highest = quantile(&ratios, own.trim.unwrap_or(0.8));
        fitter.retain(&mut rows, "trimmed", |row| ratio(row) <= highest);
    }
    let prepared = fitter.prepare(&mut rows)?;
    let formula = prepared.formulas[0].estimable(&prepared.view, &rows, &|_| Case::default())?;
    let design = Design::new(&prepared.view, &formula.terms, &rows, &|_| 0)?;
    let part = match method {
        Method::Eadf => least_squares::ordinary("eadf", &design, &ratio)?,
        Method::Ccf => least_squares::ordinary("log ccf", &design, &ratio)?,
        Method::Leq => {
            let mut part = Logit { name: "logit leq", design: &design, response: &ratio, progress: fitter.progress }
                .fit(&rows, None, true)?;
            part.figures.retain(|figure| figure.0 != "events");
            part
        }
    };
    let Predictor { intercept, coefficients, standard_errors } = part.predictor();
    let stored = ExposureRatio {
        method,
        balance: "balance".into(),
        limit: "limit".into(),
        intercept,
        coefficients,
        standard_errors,
    };
    Ok(Estimated::new(Stored::ExposureRatio(stored), prepared.view.inputs.to_vec(), vec![part], rows))
}
