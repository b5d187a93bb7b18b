//! A comparison as a report.

use super::shift::Shift;
use super::{Change, Comparison};
use crate::error::Result;
use crate::report::{Bars, Chart, Exhibit, Report, Series, fixed, percent};
use crate::text_table::{p_value, significant};

impl Comparison {
    pub fn report(&self) -> Result<Report> {
        let Self { groups: [first, second], chow, .. } = self;
        let mut report = Report::new(format!("Stability: {} against {}", self.groups[0], self.groups[1]));
        self.groups.iter().zip(&self.digests).for_each(|(group, digest)| report.cite(group, digest));
        report.headline(format!("{} rows {first}, and {} {second}.", self.rows[0], self.rows[1]));
        let verdict =
            if chow.p < 0.05 { "the coefficients differ" } else { "no evidence that the coefficients differ" };
        report.headline(format!(
            "Chow test ({}{}): {:.1} on {} degrees of freedom, p {}: {verdict}.",
            chow.method.replace('_', " "),
            if chow.is_clustered { ", clustered by calendar month" } else { "" },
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
        report.bars(self.shifts.iter().map(|shift| {
            let rows = self.groups.iter().zip(shift.pd).map(|(name, pd)| (format!("accounts {name}"), pd)).collect();
            Bars::new(
                format!("Mean PD under the model of {}", shift.model),
                [&format!("economy {first}"), &format!("economy {second}")],
                rows,
                percent,
            )
        }));

        let curves = |title: &str, axes, shift: &Shift, points: &[Vec<(f64, f64)>; 2]| Chart {
            title: format!("{title}, under the model of {}", shift.model),
            axes,
            series: self
                .groups
                .iter()
                .zip(points)
                .map(|(name, points)| Series::new(&format!("accounts {name}"), points.clone()))
                .collect(),
        };
        report.charts(self.shifts.iter().flat_map(|shift| {
            [
                curves("Distribution of PD", ["share of accounts, from the safest", "PD"], shift, &shift.pd_quantiles),
                curves("PD by age", ["months on book", "mean PD"], shift, &shift.pd_by_age),
            ]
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
