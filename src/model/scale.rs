//! From a probability to points and a band.

use std::collections::BTreeMap;
use std::f64::consts::LN_2;

use serde::{Deserialize, Serialize};

use crate::error::{Code, Error, Place, Result, choices, quoted};
use crate::numeric::{self, Lanes};
use crate::terms::check_names;

/// points = base + pdo · log2(odds / base_odds), with odds = (1 − p) / p.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Points {
    pub base: f64,
    pub base_odds: f64,
    /// Points to double the odds.
    pub pdo: f64,
    pub min: i32,
    pub max: i32,
}

impl Default for Points {
    fn default() -> Self {
        Self { base: 600.0, base_odds: 50.0, pdo: 20.0, min: 0, max: 1000 }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Band {
    pub name: String,
    pub min_points: i32,
    /// Makes the band apply at this horizon only, in place of the bands that name none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub horizon: Option<f64>,
}

#[derive(Clone, Debug)]
pub struct Scale {
    pub points: Points,
    /// For each score, from the highest band down.
    bands: Vec<Vec<Band>>,
}

impl Scale {
    /// A suite takes its PD part's scale (`inherited`), unless it sets its own.
    pub(super) fn new(
        points: Option<Points>,
        bands: &BTreeMap<String, Vec<Band>>,
        scores: &[String],
        inherited: Option<&Scale>,
    ) -> Result<Self> {
        let fresh = Self { points: points.unwrap_or_default(), bands: vec![vec![]; scores.len()] };
        let mut scale = inherited.filter(|_| points.is_none()).cloned().unwrap_or(fresh);
        let Points { base, base_odds, pdo, min, max } = scale.points;
        if !((1e-6..=1e9).contains(&base_odds) && pdo > 0.0 && pdo <= 1e9 && base.abs() <= 1e9 && min < max) {
            let detail = "a scale needs base_odds and pdo above 0, min below max, and no number past 1e9";
            return Err(Error::invalid(Code::InvalidScale, detail).at("points"));
        }
        for (score, bands) in bands {
            let index = scores.iter().position(|name| name == score).ok_or_else(|| {
                Error::invalid(
                    Code::InvalidScale,
                    format!("there is no score {}; {}", quoted(score), choices(score, scores)),
                )
            });
            scale.bands[index.at(score).at("bands")?] = ordered(bands, min).at(score).at("bands")?;
        }
        Ok(scale)
    }

    /// Turns probabilities into whole points.
    pub fn to_points(&self, values: &mut [Lanes]) {
        let Points { base, base_odds, pdo, min, max } = self.points;
        numeric::rounded_log_odds(values, base_odds, [base, pdo / LN_2], [min.into(), max.into()]);
    }

    pub fn bands(&self, score: usize, horizon: f64) -> impl Iterator<Item = &Band> {
        let own = self.bands[score].iter().any(|band| band.horizon == Some(horizon));
        self.bands[score].iter().filter(move |band| band.horizon == own.then_some(horizon))
    }

    pub fn band(&self, score: usize, horizon: f64, points: i32) -> Option<&str> {
        self.bands(score, horizon).find(|band| points >= band.min_points).map(|band| band.name.as_str())
    }
}

fn ordered(bands: &[Band], lowest_points: i32) -> Result<Vec<Band>> {
    let mut bands = bands.to_vec();
    let horizon = |band: &Band| band.horizon.unwrap_or(-1.0);
    bands.sort_by(|a, b| horizon(a).total_cmp(&horizon(b)).then(b.min_points.cmp(&a.min_points)));
    for set in bands.chunk_by(|a, b| a.horizon == b.horizon) {
        check_names(&set.iter().map(|band| &band.name).collect::<Vec<_>>(), 100).map_err(Error::without_pointer)?;
        if set.windows(2).any(|pair| pair[0].min_points == pair[1].min_points) {
            return Err(Error::invalid(Code::InvalidScale, "two bands have the same min_points; give each its own"));
        }
        if set[set.len() - 1].min_points > lowest_points {
            let detail = format!("the lowest scores have no band; set the last band's min_points to {lowest_points}");
            return Err(Error::invalid(Code::InvalidScale, detail));
        }
    }
    Ok(bands)
}
