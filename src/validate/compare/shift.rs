//! How PD moves between two groups of accounts at like months on book, and how much of that the economy explains.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::error::Result;
use crate::model::Version;
use crate::numeric::statistics::{evenly_drawn, mean, quantile};
use crate::panel::Panel;
use crate::score::read::panel::{Economy, score_rows};
use crate::validate::study::plan;

/// Rows scored for each point of a curve by age.
const ROWS_AN_AGE: usize = 1000;

#[derive(Serialize)]
pub struct Shift {
    pub model: String,
    pub horizon: f64,
    pub accounts: [usize; 2],
    /// Mean PD of each group's accounts (rows) under each group's economy (columns).
    pub pd: [[f64; 2]; 2],
    pub total: f64,
    /// Each is the mean of its effect with the other held at either end, so the two sum to `total`.
    pub cohort_quality: f64,
    pub economy: f64,
    /// For each group in its own economy: (share of accounts, the PD that they stay within), and (months on book, mean PD).
    pub pd_quantiles: [Vec<(f64, f64)>; 2],
    pub pd_by_age: [Vec<(f64, f64)>; 2],
}

/// The rows that the two groups are scored from.
pub struct Samples {
    /// For each month on book, each group's usable rows.
    by_age: BTreeMap<i32, [Vec<u32>; 2]>,
    /// Each group's, with the same mix of months on book.
    starts: [Vec<u32>; 2],
}

impl Samples {
    /// The mix is that in which the second group's new accounts are first usable, or else all that the groups share.
    pub fn new(panel: &Panel, usable: &[u32], group: &impl Fn(usize) -> u8, notes: &mut Vec<String>) -> Self {
        let age = |row: u32| panel.month[row as usize] as i32;
        let mut by_age: BTreeMap<i32, [Vec<u32>; 2]> = BTreeMap::new();
        usable.iter().for_each(|&row| by_age.entry(age(row)).or_default()[usize::from(group(row as usize))].push(row));
        let accounts = || usable.chunk_by(|a, b| panel.account[*a as usize] == panel.account[*b as usize]);
        let mut entrants: BTreeMap<i32, usize> = BTreeMap::new();
        accounts()
            .filter(|rows| group(rows[0] as usize) == 1)
            .for_each(|rows| *entrants.entry(age(rows[0])).or_default() += 1);
        let matched = |wanted: &dyn Fn(i32) -> usize| {
            let drawn = |own: usize| {
                by_age.iter().flat_map(move |(age, rows)| {
                    evenly_drawn(&rows[own], wanted(*age).min(rows[0].len()).min(rows[1].len()))
                })
            };
            Some([0, 1].map(|own| drawn(own).collect::<Vec<u32>>())).filter(|starts| !starts[0].is_empty())
        };
        let starts = matched(&|age| entrants.get(&age).copied().unwrap_or(0))
            .or_else(|| matched(&|_| ROWS_AN_AGE))
            .unwrap_or_else(|| {
                notes.push("The groups share no month on book, so the shift in PD includes the effect of age.".into());
                [0, 1].map(|own| {
                    accounts().filter_map(|rows| rows.iter().copied().find(|&row| group(row as usize) == own)).collect()
                })
            });
        Self { by_age, starts }
    }
}

impl Shift {
    /// The other group's economy is the macro series moved by the gap between the groups' mean months.
    pub fn new(
        version: &Version,
        panel: &Panel,
        Samples { by_age, starts }: &Samples,
        horizon: Option<f64>,
        notes: &mut Vec<String>,
    ) -> Result<Option<Self>> {
        let Some(score) = version.model.score_index("default") else { return Ok(None) };
        let own_horizon =
            || version.model.fixed_horizons()?.into_iter().rfind(|months| version.model.has_score(score, *months));
        let horizon = horizon.or_else(own_horizon).unwrap_or(12.0);
        let [first, second] = [0, 1].map(|group| {
            mean(
                starts[group].iter().filter_map(|&row| panel.calendar.get(row as usize)).map(|month| f64::from(*month)),
            )
        });
        let gap = first.zip(second).map_or(0, |(first, second)| (second - first).round() as i32);
        let plan = plan(version, &[horizon])?;
        let mut pd = [[0.0; 2]; 2];
        let mut accounts = [0; 2];
        let mut pd_quantiles = [vec![], vec![]];
        let mut pd_by_age = [vec![], vec![]];
        for group in 0..2 {
            let under = |economy: i32| {
                score_rows(&plan, panel, &starts[group], Economy::Shifted((economy - group as i32) * gap), |scored| {
                    scored.probability(0, score)
                })
            };
            let both: Vec<[f64; 2]> = under(0)?
                .into_iter()
                .zip(under(1)?)
                .filter_map(|(first, second)| Some([first.ok()?, second.ok()?]))
                .collect();
            let [Some(first), Some(second)] = [0, 1].map(|economy| mean(both.iter().map(|pds| pds[economy]))) else {
                notes.push(format!("The shift in PD cannot be split under the model of {}: a group has no account that can be scored in both economies.", version.name));
                return Ok(None);
            };
            pd[group] = [first, second];
            accounts[group] = both.len();
            let mut own: Vec<f64> = both.iter().map(|pds| pds[group]).collect();
            own.sort_by(f64::total_cmp);
            pd_quantiles[group] =
                (1..50).map(|step| f64::from(step) / 50.0).map(|share| (share, quantile(&own, share))).collect();
            for (age, rows) in by_age {
                let pds = score_rows(
                    &plan,
                    panel,
                    &evenly_drawn(&rows[group], ROWS_AN_AGE),
                    Economy::Shifted(0),
                    |scored| scored.probability(0, score),
                )?;
                pd_by_age[group].extend(mean(pds.into_iter().flatten()).map(|pd| (f64::from(*age), pd)));
            }
        }
        let cohort_quality = (pd[1][0] - pd[0][0]).midpoint(pd[1][1] - pd[0][1]);
        let economy = (pd[0][1] - pd[0][0]).midpoint(pd[1][1] - pd[1][0]);
        Ok(Some(Self {
            model: version.name.clone(),
            horizon,
            accounts,
            pd,
            total: pd[1][1] - pd[0][0],
            cohort_quality,
            economy,
            pd_quantiles,
            pd_by_age,
        }))
    }
}
