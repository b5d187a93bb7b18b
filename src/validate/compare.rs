//! Whether one spec's coefficients are the same in two periods or cohorts (Leow & Crook 2016, on stability).

use serde::Serialize;

use super::study::plan;
use crate::error::{Code, Error, Result};
use crate::fit::KindSpec;
use crate::fit::{self, Fitted, Part, Progress, Spec};
use crate::history::When;
use crate::model::Version;
use crate::numeric::statistics::{chi_square_p, mean, normal_p, quadratic_form};
use crate::panel::{Grain, Panel};
use crate::report::{Chart, Exhibit, Report, Series, fixed, percent};
use crate::score::read::panel::{Economy, score_rows};

use crate::text_table::{p_value, significant};

#[derive(Clone, Copy, Debug)]
pub struct Split {
    /// The first month of the second group.
    pub at: When,
    /// An account's first row places all of it, rather than each row its own.
    pub by_cohort: bool,
    /// For the shift in PD; None takes 12, or a logistic model's own.
    pub horizon: Option<f64>,
}

#[derive(Serialize)]
pub struct Comparison {
    pub groups: [String; 2],
    pub rows: [usize; 2],
    pub notes: Vec<String>,
    pub chow: Chow,
    pub coefficients: Vec<Change>,
    /// Under each group's model.
    pub shifts: Vec<Shift>,
}

#[derive(Serialize)]
pub struct Chow {
    /// `likelihood_ratio`, or `wald` for the exposure kinds, which are not fitted by likelihood.
    pub method: &'static str,
    pub statistic: f64,
    pub degrees_of_freedom: usize,
    pub p: f64,
}

#[derive(Serialize)]
pub struct Change {
    pub part: String,
    pub term: String,
    pub estimates: [f64; 2],
    pub standard_errors: [f64; 2],
    pub z: f64,
    pub p: f64,
}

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
}

pub fn compare(spec: &Spec, panel: &Panel, split: Split, progress: Progress) -> Result<Comparison> {
    let has_fixed_terms = match &spec.kind {
        KindSpec::Regime(_) | KindSpec::Landmark(_) | KindSpec::LandmarkExposure(_) => false,
        KindSpec::Survival(own) => own.stepwise.is_none(),
        KindSpec::Logistic(own) => own.stepwise.is_none(),
        _ => true,
    };
    if !has_fixed_terms {
        return Err(Error::invalid(
            Code::InvalidSpec,
            "both groups need the same coefficients to compare; use a kind that has terms, without stepwise selection. A landmark model's are shrunk, so check its stability with `rollrate backtest`",
        ));
    }
    let offset = split.at.offsets(panel)?;
    let group = |row: usize| {
        u8::from(offset(if split.by_cohort { panel.rows_of(panel.account[row] as usize).start } else { row }) >= 0.0)
    };
    let groups = if split.by_cohort { ["first seen before", "first seen from"] } else { ["before", "from"] }
        .map(|when| format!("{when} {}", split.at));
    let pooled = fit::estimate(spec, panel, &|row| Some(group(row)), None, progress)?;
    // Each group would otherwise choose its own base levels and cuts.
    let fit_group = |own: u8| {
        fit::estimate(spec, panel, &|row| (group(row) == own).then_some(0), Some(&pooled), progress)
            .map_err(|error| error.about(&groups[usize::from(own)]))
    };
    let fits: [Fitted; 2] = [fit_group(0)?, fit_group(1)?];

    let shared: Vec<(Part, Part)> = fits[0]
        .estimated
        .parts
        .iter()
        .zip(&fits[1].estimated.parts)
        .map(|(first, second)| (first.within(second), second.within(first)))
        .collect();
    let pairs = || shared.iter().map(|(first, second)| (first, second));
    let coefficients: Vec<Change> = pairs()
        .flat_map(|(first, second)| (0..first.terms.len()).map(move |term| Change::new([first, second], term)))
        .collect();
    let (method, statistic) = if matches!(spec.kind, KindSpec::Exposure(_) | KindSpec::ExposureRatio(_)) {
        let wald = |(first, second): (&Part, &Part)| {
            quadratic_form(&first.covariance + &second.covariance, &(&second.estimates - &first.estimates))
        };
        (
            "wald",
            pairs().map(wald).sum::<Option<f64>>().ok_or_else(|| {
                Error::invalid(Code::NoRows, "the groups have too few accounts for a joint test; move the split")
            })?,
        )
    } else {
        (
            "likelihood_ratio",
            (2.0 * (fits[0].estimated.log_likelihood + fits[1].estimated.log_likelihood
                - pooled.estimated.log_likelihood))
                .max(0.0),
        )
    };
    let chow = Chow {
        method,
        statistic,
        degrees_of_freedom: coefficients.len(),
        p: chi_square_p(statistic, coefficients.len()),
    };

    let mut notes = pooled.warnings;
    notes.extend(
        matches!(spec.kind, KindSpec::Intensity(_))
            .then(|| "Each group keeps its own baselines, so the test is of the coefficients alone.".to_owned()),
    );
    progress("splitting the shift in PD");
    let starts = starts(panel, &pooled.estimated.starts, &group);
    let mut shifts = Vec::new();
    for (fitted, name) in fits.iter().zip(&groups) {
        shifts.extend(Shift::new(&fitted.version(spec, name)?, panel, &starts, split.horizon, &mut notes)?);
    }
    if !shifts.is_empty() && panel.columns.iter().all(|column| !matches!(column.grain, Grain::Calendar { .. })) {
        notes.push("The model reads no macro series, so none of the shift in PD can fall to the economy.".into());
    }
    Ok(Comparison { rows: [0, 1].map(|group| fits[group].estimated.rows), groups, notes, chow, coefficients, shifts })
}

/// For each group, the row that each account is scored from: its first usable one. If that leaves a group empty, as
/// when every account starts in the first period, each account's first usable row within the group.
fn starts(panel: &Panel, usable: &[u32], group: &impl Fn(usize) -> u8) -> [Vec<u32>; 2] {
    let accounts = || usable.chunk_by(|a, b| panel.account[*a as usize] == panel.account[*b as usize]);
    let firsts =
        [0, 1].map(|own| accounts().map(|rows| rows[0]).filter(|&row| group(row as usize) == own).collect::<Vec<_>>());
    if firsts.iter().all(|rows| !rows.is_empty()) {
        return firsts;
    }
    [0, 1]
        .map(|own| accounts().filter_map(|rows| rows.iter().copied().find(|&row| group(row as usize) == own)).collect())
}

impl Change {
    fn new(parts: [&Part; 2], term: usize) -> Self {
        let estimates = parts.map(|part| part.estimates[term]);
        let standard_errors = parts.map(|part| part.standard_error(term));
        let z = (estimates[1] - estimates[0]) / standard_errors[0].hypot(standard_errors[1]);
        Self {
            part: parts[0].name.clone(),
            term: parts[0].terms[term].clone(),
            estimates,
            standard_errors,
            z,
            p: normal_p(z),
        }
    }
}

impl Shift {
    /// The other group's economy is the macro series moved by the gap between the groups' mean months.
    fn new(
        version: &Version,
        panel: &Panel,
        starts: &[Vec<u32>; 2],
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
            (pd[group], accounts[group]) = ([first, second], both.len());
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
        }))
    }
}

impl Comparison {
    pub fn report(&self) -> Result<Report> {
        let Self { groups: [first, second], chow, .. } = self;
        let mut report = Report::new(format!("Stability: {} against {}", self.groups[0], self.groups[1]));
        report.headline(format!("{} rows {first}, and {} {second}.", self.rows[0], self.rows[1]));
        let verdict =
            if chow.p < 0.05 { "the coefficients differ" } else { "no evidence that the coefficients differ" };
        report.headline(format!(
            "Chow test ({}): {:.1} on {} degrees of freedom, p {}: {verdict}.",
            chow.method.replace('_', " "),
            chow.statistic,
            chow.degrees_of_freedom,
            p_value(chow.p)
        ));
        self.notes.iter().for_each(|note| report.headline(note));
        let shift = |shift: &Shift| {
            let figures =
                [shift.pd[0][0], shift.pd[1][1], shift.total, shift.cohort_quality, shift.economy].map(percent);
            [&[shift.model.clone(), shift.horizon.to_string()], &figures[..]].concat()
        };
        report.headline_table(Exhibit::new(
            "Shift in mean PD",
            ["model of", "months", first, second, "shift", "cohort quality", "economy"],
            self.shifts.iter().map(shift),
        ));
        report.charts(self.shifts.iter().map(|shift| {
            let series = self
                .groups
                .iter()
                .zip(shift.pd)
                .map(|(name, pd)| Series::new(&format!("accounts {name}"), [(1.0, pd[0]), (2.0, pd[1])]));
            Chart {
                title: format!("Under the model of {}", shift.model),
                axes: ["economy of the first group (1) or the second (2)", "mean PD"],
                series: series.collect(),
            }
        }))?;

        let header = ["part", "term", first, "std. error", second, "std. error", "z", "p"];
        let row = |change: &Change| {
            let side =
                |group: usize| [significant(change.estimates[group], 4), significant(change.standard_errors[group], 3)];
            [[change.part.clone(), change.term.clone()], side(0), side(1), [fixed(change.z, 2), p_value(change.p)]]
                .concat()
        };
        let mut changed: Vec<&Change> = self.coefficients.iter().filter(|change| change.p < 0.05).collect();
        changed.sort_by(|a, b| b.z.abs().total_cmp(&a.z.abs()));
        report.heading("Coefficients");
        let caption = format!(
            "{} of {} coefficients differ at 5%, where chance gives {:.1}. The largest changes",
            changed.len(),
            self.coefficients.len(),
            0.05 * self.coefficients.len() as f64
        );
        report.headline_table(Exhibit::new(caption, header, changed.into_iter().take(10).map(row)));
        let count = self.coefficients.len() as f64;
        let mut scores = self.coefficients.iter().map(|change| change.z.abs()).collect::<Vec<_>>();
        scores.sort_by(|a, b| b.total_cmp(a));
        let series = vec![
            Series::yardstick("5% level", [(0.0, 1.96), (count, 1.96)]),
            Series::new("", (1..).map(f64::from).zip(scores)),
        ];
        report.charts([Chart {
            title: "Size of each change".into(),
            axes: ["coefficients, largest change first", "|z|"],
            series,
        }])?;
        report.table(Exhibit::new("All coefficients", header, self.coefficients.iter().map(row)));
        Ok(report)
    }
}
