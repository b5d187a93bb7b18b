//! From a spec's terms to a model's: which rows they can be read in, which levels occur, and one indicator a level.

use std::collections::BTreeSet;

use rayon::prelude::*;

use super::common::invalid;
use super::{Fitter, Part};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, listed, quoted};
use crate::history::OnFault;
use crate::limits;
use crate::numeric::{LANES, Lanes};
use crate::panel::ColumnRequest;
use crate::panel::{Column, Faults, Grain, MISSING_CURE, View, count_left_out};
use crate::terms::{Input, Inputs, Read, Syntax, Term};

/// One predictor's terms.
#[derive(Clone, Default)]
pub struct Formula {
    pub terms: Vec<Term>,
    /// For each term, the position of the spec's term that it came from. A category gives several.
    pub origins: Vec<usize>,
}

pub struct Prepared<'p> {
    pub view: View<'p>,
    /// In the order of the spec's `term_lists`.
    pub formulas: Vec<Formula>,
}

/// Why a term cannot be read in a row.
enum Obstacle {
    NoHistory,
    Missing(Read),
    NotFinite(usize),
}

impl Formula {
    fn new(texts: &[String], inputs: &Inputs) -> Result<Self> {
        let mut formula = Self::default();
        for (origin, text) in texts.iter().enumerate() {
            for syntax in with_levels(Syntax::parse(text)?, inputs)? {
                let term = Term::resolve(&syntax, inputs)?;
                if formula.terms.iter().any(|earlier| earlier.text == term.text) {
                    return Err(invalid(format!("the term {} is listed twice; keep one", quoted(&term.text))));
                }
                formula.terms.push(term);
                formula.origins.push(origin);
            }
        }
        Ok(formula)
    }
}

/// A bare category stands for each of its levels but the first.
fn with_levels(syntax: Syntax, inputs: &Inputs) -> Result<Vec<Syntax>> {
    let levels_of = |name: &str| inputs.slots(name).first().map_or(&[][..], |&slot| &inputs[slot].levels);
    let mut bare = Vec::new();
    syntax.clone().visit_leaves(&mut |leaf| {
        bare.extend(
            if let Syntax::Name(name) = leaf { Some(name.clone()) } else { None }
                .filter(|name| !levels_of(name).is_empty()),
        )
    });
    let mut variants = vec![syntax];
    for name in bare {
        let levels = &levels_of(&name)[1..];
        if levels.is_empty() || variants.len() * levels.len() > limits::TERMS {
            return Err(invalid(format!(
                "the category {} has {} level(s) in the rows used; remove the term, or group the levels",
                quoted(&name),
                levels.len() + 1
            )));
        }
        let name_level = |(mut variant, level): (Syntax, &String)| {
            let mut level = Some(level);
            variant.visit_leaves(&mut |leaf| {
                if let Some(level) = level.take_if(|_| matches!(leaf, Syntax::Name(bare) if *bare == name)) {
                    *leaf = Syntax::Level(name.clone(), level.clone());
                }
            });
            variant
        };
        variants = variants
            .iter()
            .flat_map(|variant| levels.iter().map(|level| (variant.clone(), level)))
            .map(name_level)
            .collect();
    }
    Ok(variants)
}

impl<'p> Prepared<'p> {
    /// Every term, each once.
    pub fn all_terms(&self) -> Vec<Term> {
        let mut seen = BTreeSet::new();
        self.formulas
            .iter()
            .flat_map(|formula| &formula.terms)
            .filter(|term| seen.insert(&term.text))
            .cloned()
            .collect()
    }

    /// The inputs that stepwise selection has left a use for.
    pub fn inputs_read_by(&self, parts: &[&Part]) -> Vec<Input> {
        let kept: Vec<Term> = self
            .all_terms()
            .into_iter()
            .filter(|term| parts.iter().any(|part| part.terms.contains(&term.text)))
            .collect();
        let is_read = |slot: &usize| kept.iter().flat_map(|term| &term.reads).any(|read| read.slot == *slot);
        (0..self.view.inputs.len()).filter(is_read).map(|slot| self.view.inputs[slot].clone()).collect()
    }

    fn obstacle(&self, terms: &[Term], row: usize) -> Obstacle {
        let view = &self.view;
        let mut reads = terms.iter().flat_map(|term| term.reads.iter().copied());
        if reads
            .clone()
            .any(|read| view.columns[read.slot].grain == Grain::Row && view.panel.earlier(row, read.lag).is_none())
        {
            return Obstacle::NoHistory;
        }
        let not_finite = || {
            Obstacle::NotFinite(
                terms.iter().take_while(|term| term.evaluate(&view.at(&[row as u32]))[0].is_finite()).count(),
            )
        };
        reads.find(|read| view.value(read.slot, row, read.lag).is_nan()).map_or_else(not_finite, Obstacle::Missing)
    }

    fn explain(&self, terms: &[Term], row: usize, obstacle: &Obstacle) -> Error {
        let panel = self.view.panel;
        let missing = |detail: String| Error::invalid(Code::MissingValue, detail);
        let Obstacle::Missing(Read { slot, lag }) = *obstacle else {
            let term = if let Obstacle::NotFinite(term) = obstacle { &terms[*term].text } else { "" };
            return panel.place(
                row,
                Error::invalid(
                    Code::NotFinite,
                    format!("the term {} has no finite value; a logarithm needs a value above 0", quoted(term)),
                ),
            );
        };
        let column = self.view.columns[slot];
        match column.grain {
            Grain::Row => panel.place(
                panel.earlier(row, lag).unwrap_or(row),
                missing("the value is missing".into()).in_column(&column.name),
            ),
            Grain::Account => panel.place(
                row,
                missing(format!(
                    "the application data has no {} for account {}",
                    quoted(&column.name),
                    quoted(panel.id(row))
                )),
            ),
            Grain::Calendar { first } => panel.place(
                row,
                missing(format!(
                    "the series {} starts at {}, and is needed for {}",
                    quoted(&column.name),
                    YearMonth(first),
                    YearMonth(panel.calendar[row] - lag)
                )),
            ),
        }
    }

    /// The rows in which every term can be read, the number without the history for it, and the other faults.
    fn sift(&self, rows: &[u32]) -> (Vec<u32>, usize, Faults) {
        let terms = self.all_terms();
        let sift_piece = |rows: &[u32]| {
            let mut kept = Vec::with_capacity(rows.len());
            let mut no_history = 0;
            let mut faults = Faults::default();
            for block in rows.chunks(LANES) {
                let source = self.view.at(block);
                // x · 0 is NaN for an x that is not finite.
                let probe = terms.iter().fold(Lanes::ZERO, |probe, term| probe + term.evaluate(&source) * 0.0);
                for (lane, &row) in block.iter().enumerate() {
                    match probe[lane].is_nan().then(|| self.obstacle(&terms, row as usize)) {
                        None => kept.push(row),
                        Some(Obstacle::NoHistory) => no_history += 1,
                        Some(obstacle) => faults.add(|| self.explain(&terms, row as usize, &obstacle)),
                    }
                }
            }
            (kept, no_history, faults)
        };
        let pieces: Vec<_> = rows.par_chunks(1 << 14).map(sift_piece).collect();
        let mut all = Vec::with_capacity(rows.len());
        let mut no_history = 0;
        let mut faults = Faults::default();
        for piece in pieces {
            all.extend(piece.0);
            no_history += piece.1;
            faults.merge(piece.2);
        }
        (all, no_history, faults)
    }

    /// The levels of a slot that the terms meet in `rows`, commonest first.
    fn levels_met(&self, slot: usize, rows: &[u32]) -> Vec<String> {
        let lags: BTreeSet<i32> = self
            .all_terms()
            .iter()
            .flat_map(|term| &term.reads)
            .filter(|read| read.slot == slot)
            .map(|read| read.lag)
            .collect();
        let mut counts: Vec<(usize, &String)> = self.view.inputs[slot].levels.iter().map(|level| (0, level)).collect();
        lags.iter().for_each(|&lag| {
            rows.iter().for_each(|&row| counts[self.view.value(slot, row as usize, lag) as usize].0 += 1)
        });
        counts.sort_by(|a, b| b.0.cmp(&a.0).then(a.1.cmp(b.1)));
        counts.iter().filter(|level| level.0 > 0).map(|level| level.1.clone()).collect()
    }
}

impl<'a> Fitter<'a> {
    /// Resolves the spec's terms, and keeps those of `rows` in which all can be read.
    pub(super) fn prepare(&mut self, rows: &mut Vec<u32>) -> Result<Prepared<'a>> {
        self.prepare_with(rows, &[])
    }

    /// `substitutes` stand in for the panel's columns of the same names.
    pub(super) fn prepare_with<'c>(&mut self, rows: &mut Vec<u32>, substitutes: &'c [Column]) -> Result<Prepared<'c>>
    where
        'a: 'c,
    {
        (self.progress)("checking the terms in every row");
        let input = |wanted: &ColumnRequest| {
            let name = &wanted.name;
            let levels = if wanted.levels.is_empty() {
                self.panel.column(name)?.values.levels()
            } else {
                Some(&wanted.levels[..])
            };
            let input = levels.map_or_else(|| Input::number(name), |levels| Input::category(name, levels.to_vec()));
            Ok(Input { description: self.spec.descriptions.get(name).cloned(), ..input })
        };
        let mut inputs: Vec<Input> = self.spec.inputs()?.iter().map(input).collect::<Result<_>>()?;
        let provisional = self.resolve(&inputs, substitutes)?;
        let (kept, no_history, faults) = provisional.sift(rows);
        count_left_out(&mut self.left_out, "no_history", no_history);
        match self.spec.rules.missing {
            OnFault::Drop => count_left_out(&mut self.left_out, "missing_value", faults.count),
            OnFault::Stop => faults.check(MISSING_CURE)?,
        }
        *rows = kept;
        self.require_rows(rows)?;
        for (slot, input) in inputs
            .iter_mut()
            .enumerate()
            .filter(|(_, input)| !input.levels.is_empty() && !self.spec.levels.contains_key(&input.name))
        {
            input.levels = provisional.levels_met(slot, rows);
        }
        self.resolve(&inputs, substitutes)
    }

    /// Tells whether a row has the history that the terms need.
    pub(super) fn has_history(&self) -> Result<impl Fn(usize) -> bool + use<'a>> {
        let mut lags = BTreeSet::new();
        let panel = self.panel;
        for text in self.spec.term_lists.iter().flatten() {
            let is_by_row = |name: &str| panel.column(name).is_ok_and(|column| column.grain == Grain::Row);
            lags.extend(
                Syntax::parse(text)?.lags().into_iter().filter(|(name, _)| is_by_row(name)).map(|(_, lag)| lag),
            );
        }
        Ok(move |row| lags.iter().all(|&lag| panel.earlier(row, lag).is_some()))
    }

    fn resolve<'c>(&self, inputs: &[Input], substitutes: &'c [Column]) -> Result<Prepared<'c>>
    where
        'a: 'c,
    {
        let mut view = View::new(self.panel, Inputs::new(inputs.to_vec()).map_err(Error::without_pointer)?)?;
        for column in &mut view.columns {
            *column = substitutes.iter().find(|substitute| substitute.name == column.name).unwrap_or(column);
        }
        let formulas =
            self.spec.term_lists.iter().map(|texts| Formula::new(texts, &view.inputs)).collect::<Result<_>>()?;
        Ok(Prepared { view, formulas })
    }

    pub(super) fn require_rows(&self, rows: &[u32]) -> Result<()> {
        if rows.is_empty() {
            let reasons: Vec<String> =
                self.left_out.iter().map(|(reason, count)| format!("{count} {reason}")).collect();
            return Err(Error::invalid(
                Code::NoRows,
                format!(
                    "no rows are left to fit (left out: {}); check the lags, the months and the holdout",
                    reasons.join(", ")
                ),
            ));
        }
        Ok(())
    }

    /// A monthly model reads its terms in the month that it predicts, when that month's behaviour is not yet known.
    pub(super) fn warn_of_unlagged<'t>(
        &mut self,
        view: &View,
        terms: impl IntoIterator<Item = &'t Term>,
        exempt: &[&str],
    ) {
        let unlagged: BTreeSet<usize> =
            terms.into_iter().flat_map(|term| &term.reads).filter(|read| read.lag == 0).map(|read| read.slot).collect();
        let columns = unlagged
            .into_iter()
            .map(|slot| view.columns[slot])
            .filter(|column| !exempt.contains(&column.name.as_str()));
        let names: Vec<&String> =
            columns.filter(|column| self.panel.is_behaviour(column)).map(|column| &column.name).collect();
        if let Some(first) = names.first() {
            self.warnings.push(format!(
                "behaviour without a lag: {} changes within accounts and is read in the very month being predicted, which can leak the outcome; write lag({first},1) or longer",
                listed(&names)
            ));
        }
    }
}
