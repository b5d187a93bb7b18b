//! The climate and the vintages, given all other coefficients: from nothing at the end of a fit, or on from an earlier belief.

use nalgebra::{DMatrix, DVector};

use super::cells::Cell;
use super::latent::{Count, Latent, Posterior, Start, factorise};
use crate::calendar::YearMonth;
use crate::error::Result;
use crate::model::climate::{Belief, Factor, Path, YOUNG_VINTAGES};
use crate::numeric::statistics::submatrix;

/// Earlier months, and earlier vintages, share one effect.
const MOST_MONTHS: i32 = 180;
const MOST_VINTAGES: i32 = 60;

/// The months and the quarters of opening that have effects of their own.
#[derive(Clone, Copy)]
pub struct Span {
    pub first_month: YearMonth,
    pub last_month: YearMonth,
    pub first_vintage: i32,
}

impl Span {
    pub fn new(first_month: YearMonth, last_month: YearMonth, first_opening: YearMonth) -> Self {
        Self {
            first_month: first_month.max(YearMonth(last_month.0 - MOST_MONTHS + 1)),
            last_month,
            first_vintage: first_opening.quarter().max(last_month.quarter() - MOST_VINTAGES + 1),
        }
    }

    pub fn month(&self, month: YearMonth) -> usize {
        (month.0 - self.first_month.0).max(0) as usize
    }

    pub fn vintage(&self, opened: YearMonth) -> usize {
        (opened.quarter() - self.first_vintage).max(0) as usize
    }

    /// A model with no fixed terms, for these counts.
    pub fn latent(&self, start: Start, counts: Vec<Count>) -> Latent {
        let (months, vintages) = (self.month(self.last_month) + 1, self.vintage(self.last_month) + 1);
        Latent { months, vintages, fixed: vec![], start, counts }
    }

    pub fn count(&self, cell: &Cell, Contest { outcome, reference }: Contest) -> Count {
        let [expected, against] = [outcome, reference].map(|outcome| cell.expected[outcome]);
        Count {
            month: self.month(cell.month),
            vintage: Some(self.vintage(cell.opened)),
            events: cell.observed[outcome],
            trials: cell.observed[outcome] + cell.observed[reference],
            offset: (expected / against).ln(),
            response: cell.information[outcome] * (expected + against) / (expected * against),
            fixed: vec![],
        }
    }
}

/// Two of a cell's outcomes.
#[derive(Clone, Copy)]
pub struct Contest {
    pub outcome: usize,
    pub reference: usize,
}

/// What was seen of one factor.
pub struct Evidence<'a> {
    pub factor: &'a Factor,
    pub cells: &'a [Cell],
    pub contest: Contest,
}

/// `evidence` has each factor in turn. With an `earlier` belief, its months and its old vintages are kept as they are,
/// and the cells are of later months.
pub fn believe(evidence: &[Evidence], span: Span, earlier: Option<&Belief>) -> Result<Belief> {
    let mut paths: Vec<Path> = Vec::new();
    for (index, Evidence { factor, cells, contest }) in evidence.iter().enumerate() {
        let before = earlier.map(|belief| (&belief.paths[index], belief.as_of));
        let span = before.map_or(span, |(path, as_of)| Span {
            first_month: as_of,
            first_vintage: as_of.quarter() + 1 - path.young_vintages() as i32,
            ..span
        });
        let count = |cell: &Cell| {
            let mut count = span.count(cell, *contest);
            let of_lead = paths.first().map_or(0.0, |lead| {
                lead.climate(span.last_month.0 - cell.month.0)
                    + lead.vintage(span.last_month.quarter() - cell.opened.quarter())
            });
            count.offset += count.response * factor.loading * of_lead;
            if let Some((path, as_of)) = before.filter(|_| cell.opened.quarter() < span.first_vintage) {
                count.vintage = None;
                count.offset += count.response * path.vintage(as_of.quarter() - cell.opened.quarter());
            }
            count
        };
        let start = before.map_or(Start::Unknown, |(path, _)| last_state(path));
        let latent = span.latent(start, cells.iter().map(count).collect());
        let path = path_of(&latent, &latent.solve(factor.dynamics)?)?;
        paths.push(match before {
            None => path,
            Some((before, _)) => Path {
                months: [&before.months, &path.months[1..]].concat(),
                vintages: [&before.vintages[..before.vintages.len() - before.young_vintages()], &path.vintages]
                    .concat(),
                ..path
            },
        });
    }
    Ok(Belief { as_of: span.last_month, paths })
}

fn last_state(path: &Path) -> Start {
    let young = &path.vintages[path.vintages.len() - path.young_vintages()..];
    let mean = DVector::from_vec([&[path.climate(0)], young].concat());
    Start::Believed {
        covariance: DMatrix::from_fn(mean.len(), mean.len(), |row, column| path.covariance[row][column]),
        mean,
    }
}

fn path_of(latent: &Latent, posterior: &Posterior) -> Result<Path> {
    let (months, vintages) = posterior.effects.as_slice().split_at(latent.months);
    // The old vintages are not to change again, so the covariance is the one given them.
    let now: Vec<usize> = (latent.months - 1..latent.first_fixed()).collect();
    let precision = factorise(submatrix(&posterior.covariance, &now))?.inverse();
    let kept: Vec<usize> = [0].into_iter().chain(now.len().saturating_sub(YOUNG_VINTAGES).max(1)..now.len()).collect();
    let covariance = factorise(submatrix(&precision, &kept))?.inverse();
    Ok(Path { months: months.to_vec(), vintages: vintages.to_vec(), covariance: rows_of(&covariance) })
}

pub fn rows_of(matrix: &DMatrix<f64>) -> Vec<Vec<f64>> {
    matrix.row_iter().map(|row| row.iter().copied().collect()).collect()
}
