//! The functions of a term that take fixed numbers: clipping, bins and splines.

use std::fmt;

use crate::numeric::Lanes;

#[derive(Clone, Debug, PartialEq)]
pub enum Transform {
    Clip {
        low: f64,
        high: f64,
    },
    /// 1 above `low`, up to and including `high`.
    Between {
        low: f64,
        high: f64,
    },
    /// One of a restricted cubic spline's curved parts, from 1. With the term itself they span the spline.
    SplinePart {
        knots: Vec<f64>,
        part: usize,
    },
    /// In a spec: a `Between` for each bin but the first.
    Bins(Cuts),
    /// In a spec: the term itself, and each `SplinePart`.
    Spline(Cuts),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Cuts {
    /// So many bins or knots, placed by the data.
    Chosen(usize),
    Given(Vec<f64>),
}

impl Transform {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Clip { .. } => "clip",
            Self::Between { .. } => "between",
            Self::SplinePart { .. } | Self::Spline(_) => "spline",
            Self::Bins(_) => "bins",
        }
    }

    /// A fit turns it into several terms, so an artefact never holds it.
    pub fn stands_for_several(&self) -> bool {
        matches!(self, Self::Bins(_) | Self::Spline(_))
    }

    /// NaN stays NaN.
    pub fn apply(&self, x: Lanes) -> Lanes {
        match self {
            Self::Clip { low, high } => x.at_least(*low).at_most(*high),
            Self::Between { low, high } => Lanes::indicator(|lane| *low < x[lane] && x[lane] <= *high) + x * 0.0,
            Self::SplinePart { knots, part } => spline_part(x, knots[part - 1], knots),
            Self::Bins(_) | Self::Spline(_) => x,
        }
    }
}

/// For the knot t, the first knot a and the last two y and z: ((x − t)₊³ − (x − y)₊³ (z − t) / (z − y)) / (z − a)² up
/// to z, and its tangent from there on.
fn spline_part(x: Lanes, knot: f64, knots: &[f64]) -> Lanes {
    let last = knots[knots.len() - 1];
    let before_last = knots[knots.len() - 2];
    let cube_past = |start: f64| (x.at_most(last) - start).at_least(0.0).map(|excess| excess * excess * excess);
    let curve = cube_past(knot) - cube_past(before_last) * ((last - knot) / (last - before_last));
    let tangent = (x - last).at_least(0.0) * (3.0 * (last - knot) * (before_last - knot));
    (curve + tangent) * (1.0 / ((last - knots[0]) * (last - knots[0])))
}

/// The arguments after the term.
impl fmt::Display for Transform {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list = |numbers: &[f64]| numbers.iter().map(|number| written(*number)).collect::<Vec<_>>().join(",");
        match self {
            Self::Clip { low, high } | Self::Between { low, high } => f.write_str(&list(&[*low, *high])),
            Self::SplinePart { knots, part } => write!(f, "[{}],{part}", list(knots)),
            Self::Bins(Cuts::Chosen(count)) | Self::Spline(Cuts::Chosen(count)) => count.fmt(f),
            Self::Bins(Cuts::Given(cuts)) | Self::Spline(Cuts::Given(cuts)) => write!(f, "[{}]", list(cuts)),
        }
    }
}

fn written(number: f64) -> String {
    if number == 0.0 || (1e-6..1e15).contains(&number.abs()) { number.to_string() } else { format!("{number:e}") }
}
