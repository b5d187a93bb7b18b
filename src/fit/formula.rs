//! From a spec's terms to a predictor's: an indicator for each level, bin and missing value, and a spline's parts.

use std::collections::{BTreeMap, BTreeSet};

use super::common::invalid;
use super::design::{Design, OfRow};
use crate::error::{Result, quoted};
use crate::limits;
use crate::numeric::LANES;
use crate::numeric::statistics::{evenly_drawn, independent_columns, quantile};
use crate::panel::View;
use crate::terms::{Cuts, Read, Syntax, Term, Transform};

/// Rows behind a choice of cuts.
const SAMPLE_ROWS: usize = 100_000;

/// One predictor's terms.
#[derive(Clone, Default)]
pub struct Formula {
    pub terms: Vec<Term>,
    /// For each term, the position of the spec's term that it came from. A category gives several.
    pub origins: Vec<usize>,
    /// The last so many terms are the indicators of missing values that the fit added.
    added: usize,
}

/// What a predictor is to tell of a row.
#[derive(Clone, Copy, Default)]
pub struct Case {
    /// Rows are compared only within it.
    pub stratum: u32,
    /// None where the response is an amount.
    pub is_event: Option<bool>,
}

impl Case {
    pub fn event(happens: bool) -> Self {
        Self { stratum: 0, is_event: Some(happens) }
    }
}

impl Formula {
    /// Cuts are chosen from `rows`. With none, bins and splines stand as the terms inside them.
    pub fn new(texts: &[String], view: &View, rows: &[u32]) -> Result<Self> {
        let mut formula = Self::default();
        let mut optional_reads: BTreeMap<Read, usize> = BTreeMap::new();
        for (origin, text) in texts.iter().enumerate() {
            for syntax in expanded(&Syntax::parse(text)?, view, rows)? {
                let term = Term::resolve(&syntax, &view.inputs)?;
                if formula.has(&term) && !rows.is_empty() {
                    return Err(invalid(format!("the term {} is listed twice; keep one", quoted(&term.text))));
                }
                for read in term.reads.iter().filter(|read| view.inputs[read.slot].if_missing.is_some()) {
                    optional_reads.entry(*read).or_insert(origin);
                }
                formula.terms.push(term);
                formula.origins.push(origin);
            }
        }
        for (Read { slot, lag }, origin) in optional_reads {
            let now = Syntax::Name(view.inputs[slot].name.clone());
            let value = if lag == 0 { now } else { Syntax::Lag(now.into(), lag) };
            let term = Term::resolve(&Syntax::Missing(value.into()), &view.inputs)?;
            if !formula.has(&term) {
                formula.terms.push(term);
                formula.origins.push(origin);
                formula.added += 1;
            }
        }
        Ok(formula)
    }

    fn has(&self, term: &Term) -> bool {
        self.terms.iter().any(|own| own.text == term.text)
    }

    /// Without the added indicators that `rows` cannot estimate: those that repeat other terms or the strata, and those
    /// whose rows never or always have the event. Such a missing value is scored as its stand-in.
    pub fn estimable(&self, view: &View, rows: &[u32], case: OfRow<Case>) -> Result<Self> {
        if self.added == 0 || rows.is_empty() {
            return Ok(self.clone());
        }
        let design = Design::new(view, &self.terms, rows, &|_| 0)?;
        let independent = independent_columns(&design.moments, &design.all_columns(), 1e-9);
        let is_estimable = |index: usize| {
            let mut strata = [BTreeSet::new(), BTreeSet::new()];
            let mut outcomes = BTreeSet::new();
            for (flag, &row) in values_of(&self.terms[index], view, rows).zip(rows) {
                let Case { stratum, is_event } = case(row as usize);
                strata[flag as usize].insert(stratum);
                outcomes.extend(is_event.map(|is_event| (flag as usize, is_event)));
            }
            independent.contains(&(index + 1)) && !strata[0].is_disjoint(&strata[1]) && [0, 4].contains(&outcomes.len())
        };
        let stated = self.terms.len() - self.added;
        let kept = (0..self.terms.len()).filter(|&index| index < stated || is_estimable(index));
        let (terms, origins): (Vec<_>, _) = kept.map(|index| (self.terms[index].clone(), self.origins[index])).unzip();
        Ok(Self { added: terms.len() - stated, terms, origins })
    }
}

fn values_of(term: &Term, view: &View, rows: &[u32]) -> impl Iterator<Item = f64> {
    rows.chunks(LANES).flat_map(|block| term.evaluate(&view.at(block)).0.into_iter().take(block.len()))
}

/// A sample of a term's values in `rows`, ascending.
pub fn sorted_values(syntax: &Syntax, view: &View, rows: &[u32]) -> Result<Vec<f64>> {
    let term = Term::resolve(syntax, &view.inputs)?;
    let mut values: Vec<f64> =
        values_of(&term, view, &evenly_drawn(rows, SAMPLE_ROWS)).filter(|value| value.is_finite()).collect();
    values.sort_by(f64::total_cmp);
    Ok(values)
}

/// The distinct quantiles at `shares`, to six digits so that a person can read the terms.
pub fn cuts_at(sorted: &[f64], shares: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let rounded = |cut: f64| format!("{cut:.5e}").parse().unwrap_or(cut);
    let mut cuts: Vec<f64> =
        shares.into_iter().filter(|_| !sorted.is_empty()).map(|share| rounded(quantile(sorted, share))).collect();
    cuts.dedup();
    cuts
}

/// The term itself, then its curved parts. Under three knots leave it a straight line.
pub fn spline_terms(inner: &Syntax, knots: &[f64]) -> Vec<Syntax> {
    let part = |part| Syntax::Transformed(inner.clone().into(), Transform::SplinePart { knots: knots.to_vec(), part });
    [inner.clone()].into_iter().chain((1..knots.len().saturating_sub(1)).map(part)).collect()
}

/// The terms that one of a spec's stands for.
fn expanded(syntax: &Syntax, view: &View, rows: &[u32]) -> Result<Vec<Syntax>> {
    let each = |inner: &Syntax, wrap: &dyn Fn(Box<Syntax>) -> Syntax| {
        Ok(expanded(inner, view, rows)?.into_iter().map(|inner| wrap(inner.into())).collect())
    };
    match syntax {
        Syntax::Name(name) => with_levels(name, view),
        Syntax::Level(..) | Syntax::Missing(_) => Ok(vec![syntax.clone()]),
        Syntax::Log(inner) => each(inner, &Syntax::Log),
        Syntax::Power(inner, power) => each(inner, &|inner| Syntax::Power(inner, *power)),
        Syntax::Lag(inner, months) => each(inner, &|inner| Syntax::Lag(inner, *months)),
        Syntax::Diff(inner, months) => each(inner, &|inner| Syntax::Diff(inner, *months)),
        Syntax::Transformed(inner, transform) if transform.stands_for_several() && rows.is_empty() => {
            Ok(vec![*inner.clone()])
        }
        Syntax::Transformed(inner, Transform::Bins(cuts)) => bin_terms(inner, cuts, view, rows),
        Syntax::Transformed(inner, Transform::Spline(Cuts::Given(knots))) => Ok(spline_terms(inner, knots)),
        Syntax::Transformed(inner, Transform::Spline(Cuts::Chosen(count))) => {
            let shares = (0..*count).map(|knot| 0.05 + 0.9 * knot as f64 / (count - 1) as f64);
            Ok(spline_terms(inner, &cuts_at(&sorted_values(inner, view, rows)?, shares)))
        }
        Syntax::Transformed(inner, transform) => each(inner, &|inner| Syntax::Transformed(inner, transform.clone())),
        Syntax::Product(factors) => {
            let mut products = vec![vec![]];
            for factor in factors {
                let variants = expanded(factor, view, rows)?;
                if products.len() * variants.len() > limits::TERMS {
                    return Err(invalid(format!(
                        "{} stands for over {} terms; group the levels",
                        quoted(&syntax.to_string()),
                        limits::TERMS
                    )));
                }
                let longer = |product: &Vec<Syntax>| {
                    variants
                        .iter()
                        .map(|variant| [&product[..], std::slice::from_ref(variant)].concat())
                        .collect::<Vec<_>>()
                };
                products = products.iter().flat_map(longer).collect();
            }
            Ok(products.into_iter().map(Syntax::Product).collect())
        }
    }
}

/// A bare category stands for each of its levels but the first.
fn with_levels(name: &str, view: &View) -> Result<Vec<Syntax>> {
    match view.inputs.slots(name).first().map_or(&[][..], |&slot| &view.inputs[slot].levels) {
        [] => Ok(vec![Syntax::Name(name.to_owned())]),
        [_] => Err(invalid(format!(
            "the category {} has 1 level(s) in the rows used; remove the term, or group the levels",
            quoted(name)
        ))),
        [_, others @ ..] => Ok(others.iter().map(|level| Syntax::Level(name.to_owned(), level.clone())).collect()),
    }
}

fn bin_terms(inner: &Syntax, cuts: &Cuts, view: &View, rows: &[u32]) -> Result<Vec<Syntax>> {
    let cuts = match cuts {
        Cuts::Given(cuts) => cuts.clone(),
        Cuts::Chosen(count) => {
            let values = sorted_values(inner, view, rows)?;
            let mut cuts = cuts_at(&values, (1..*count).map(|cut| cut as f64 / *count as f64));
            cuts.retain(|cut| values.last().is_some_and(|highest| highest > cut));
            cuts
        }
    };
    if cuts.is_empty() {
        return Err(invalid(format!(
            "{} has its highest value in too many rows to be cut into bins; give the cuts",
            quoted(&inner.to_string())
        )));
    }
    let highs = cuts[1..].iter().chain([&f64::INFINITY]);
    Ok(cuts
        .iter()
        .zip(highs)
        .map(|(&low, &high)| Syntax::Transformed(inner.clone().into(), Transform::Between { low, high }))
        .collect())
}
