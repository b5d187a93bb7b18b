//! The rows in which a spec's terms can be read, and the inputs and formulas that those rows settle.

use std::collections::BTreeSet;

use super::formula::Formula;
use super::inputs::{level_counts, settle_levels};
use super::{Fitter, Part};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, listed, quoted};
use crate::history::OnFault;
use crate::numeric::{LANES, Lanes};
use crate::panel::{Column, Grain, View};
use crate::parallel;
use crate::statements::{Faults, MISSING_CURE, count_left_out};
use crate::terms::{Input, Inputs, Read, Syntax, Term};

pub struct Prepared<'p> {
    pub view: View<'p>,
    /// In the order of the spec's `term_lists`.
    pub formulas: Vec<Formula>,
}

/// What a fit chose from its rows: levels, cuts and stand-ins. Another fit can be held to the same.
#[derive(Clone, Default)]
pub struct Settled {
    inputs: Vec<Input>,
    formulas: Vec<Formula>,
}

/// Why a term cannot be read in a row.
enum Obstacle {
    NoHistory,
    Missing(Read),
    NotFinite(usize),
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
        let all_reads = terms.iter().flat_map(|term| term.reads.iter().copied());
        let mut reads = all_reads.filter(|read| view.inputs[read.slot].if_missing.is_none());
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
        let pieces = parallel::map(rows.chunks(1 << 14), sift_piece);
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
        let mut inputs: Vec<Input> =
            self.spec.inputs()?.iter().map(|wanted| self.declared_input(wanted)).collect::<Result<_>>()?;
        let provisional = self.resolve(&inputs, substitutes, &[])?;
        let (kept, no_history, faults) = provisional.sift(rows);
        count_left_out(&mut self.left_out, "no_history", no_history);
        match self.spec.rules.missing {
            OnFault::Drop => count_left_out(&mut self.left_out, "missing_value", faults.count),
            OnFault::Stop => faults.check(MISSING_CURE)?,
        }
        *rows = kept;
        self.require_rows(rows)?;
        if let Some(frozen) = self.frozen {
            return Ok(Prepared {
                view: self.view_of(&frozen.inputs, substitutes)?,
                formulas: frozen.formulas.clone(),
            });
        }
        let terms = provisional.all_terms();
        for (slot, input) in inputs.iter_mut().enumerate().filter(|(_, input)| !input.levels.is_empty()) {
            settle_levels(self.spec, input, &level_counts(&provisional.view, &terms, slot, rows));
        }
        let prepared = self.resolve(&inputs, substitutes, rows)?;
        self.settled = Settled { inputs, formulas: prepared.formulas.clone() };
        Ok(prepared)
    }

    /// Tells whether a row has the history that the terms need.
    pub(super) fn has_history(&self) -> Result<impl Fn(usize) -> bool + use<'a>> {
        let mut lags = BTreeSet::new();
        let panel = self.panel;
        for text in self.spec.term_lists.iter().flatten() {
            let is_by_row = |name: &str| {
                !self.spec.missing_effect.iter().any(|optional| optional == name)
                    && panel.column(name).is_ok_and(|column| column.grain == Grain::Row)
            };
            lags.extend(
                Syntax::parse(text)?.lags().into_iter().filter(|(name, _)| is_by_row(name)).map(|(_, lag)| lag),
            );
        }
        Ok(move |row| lags.iter().all(|&lag| panel.earlier(row, lag).is_some()))
    }

    fn view_of<'c>(&self, inputs: &[Input], substitutes: &'c [Column]) -> Result<View<'c>>
    where
        'a: 'c,
    {
        let mut view = View::new(self.panel, Inputs::new(inputs.to_vec()).map_err(Error::without_pointer)?)?;
        for column in &mut view.columns {
            *column = substitutes.iter().find(|substitute| substitute.name == column.name).unwrap_or(column);
        }
        Ok(view)
    }

    /// Cuts are chosen from `rows`. With none, bins and splines stand as the terms inside them.
    fn resolve<'c>(&self, inputs: &[Input], substitutes: &'c [Column], rows: &[u32]) -> Result<Prepared<'c>>
    where
        'a: 'c,
    {
        let view = self.view_of(inputs, substitutes)?;
        let formulas =
            self.spec.term_lists.iter().map(|texts| Formula::new(texts, &view, rows)).collect::<Result<_>>()?;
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

    /// A forecast knows an account's behaviour only up to now, and holds it there for the rest of the horizon.
    pub(super) fn warn_of_held_behaviour(&mut self, view: &View, exempt: &[&str]) {
        let columns = view.columns.iter().filter(|column| !exempt.contains(&column.name.as_str()));
        let names: Vec<&String> =
            columns.filter(|column| self.panel.is_behaviour(column)).map(|column| &column.name).collect();
        if !names.is_empty() {
            self.warnings.push(format!(
                "past its lag, a forecast holds {} at today's value, although it changes within accounts; that overstates bad accounts' risk and understates good ones'. For longer horizons, fit kind = \"landmark\" or \"landmark_exposure\"",
                listed(&names)
            ));
        }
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
        self.warn_of_held_behaviour(view, exempt);
    }
}
