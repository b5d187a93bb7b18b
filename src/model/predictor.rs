//! Linear predictors over shared terms.

use std::collections::{BTreeMap, HashMap, HashSet};

use serde::{Deserialize, Serialize};

use super::{Block, Requirements, Warning};
use crate::error::{Code, Error, Place, Result, quoted};
use crate::limits;
use crate::numeric::{Lanes, Weights, in_vectors};
use crate::terms::{Frame, Inputs, Term, TermValues};

pub type Coefficients = BTreeMap<String, f64>;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Predictor {
    pub intercept: f64,
    pub coefficients: Coefficients,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub standard_errors: Option<Coefficients>,
}

/// Resolves the terms of one `coefficients` map.
pub fn read_terms(
    coefficients: &Coefficients,
    errors: &Option<Coefficients>,
    inputs: &Inputs,
) -> Result<Vec<(Term, f64)>> {
    if let Some(errors) = errors
        && !(errors.keys().eq(coefficients.keys()) && errors.values().all(|error| *error >= 0.0))
    {
        let detail = "standard errors need the same terms as `coefficients`, and none below 0";
        return Err(Error::invalid(Code::InvalidTerm, detail).at("standard_errors"));
    }
    let mut seen = HashSet::new();
    let read = |(text, weight): (&String, &f64)| {
        let term = Term::parse(text, inputs).at(text)?;
        if !seen.insert(term.text.clone()) {
            let detail = format!("{} stands twice, in two spellings; keep one", quoted(&term.text));
            return Err(Error::invalid(Code::InvalidTerm, detail).at(text));
        }
        Ok((term, *weight))
    };
    coefficients.iter().map(read).collect::<Result<_>>().at("coefficients")
}

/// Predictors that are evaluated together, each distinct term once.
#[derive(Debug, Default)]
pub struct Predictors {
    terms: Vec<Term>,
    positions: HashMap<String, usize>,
    weights: Vec<Weights>,
    uses_month: bool,
    /// For each term, an input to point at when it fails.
    blamed: Vec<Option<String>>,
    held: Option<Held>,
}

/// What does not move on with the month being evaluated.
#[derive(Debug, Default)]
pub struct Held {
    /// For each slot: it is always read now.
    pub slots: Vec<bool>,
    /// The months on book stay within these.
    pub month_range: Option<[f64; 2]>,
}

impl Held {
    fn holds(&self, slot: usize) -> bool {
        self.slots.get(slot) == Some(&true)
    }

    fn within_range(&self, month: Lanes) -> Lanes {
        self.month_range.map_or(month, |[low, high]| month.at_least(low).at_most(high))
    }
}

struct HeldMoment<'a> {
    moment: &'a Moment<'a>,
    held: &'a Held,
}

impl TermValues for HeldMoment<'_> {
    #[inline]
    fn input(&self, slot: usize, lag: i32) -> Lanes {
        self.moment.input(slot, if self.held.holds(slot) { lag + self.moment.offset } else { lag })
    }

    fn month(&self) -> Lanes {
        self.held.within_range(self.moment.month())
    }
}

/// The first account alone, with lane i standing i months further on.
struct MonthsOfOne<'a>(HeldMoment<'a>);

impl TermValues for MonthsOfOne<'_> {
    fn input(&self, slot: usize, lag: i32) -> Lanes {
        let is_held = self.0.held.holds(slot);
        Lanes::from_fn(|lane| self.0.input(slot, if is_held { lag } else { lag - lane as i32 })[0])
    }

    fn month(&self) -> Lanes {
        let Moment { frame, offset, .. } = self.0.moment;
        self.0.held.within_range(Lanes::from_fn(|lane| frame.month[0] + f64::from(offset + lane as i32)))
    }
}

pub fn check_month_range(range: Option<[f64; 2]>) -> Result<()> {
    if range.is_some_and(|[low, high]| low > high) {
        return Err(Error::invalid(Code::InvalidMonth, "a range is [lowest, highest]; swap the two").at("month_range"));
    }
    Ok(())
}

/// The terms and sums of one block, at the month last evaluated.
#[derive(Debug, Default)]
pub struct Values {
    first_slot: usize,
    offset: Option<i32>,
    terms: Vec<Lanes>,
    /// For each term, the month from now after which it no longer changes. Empty when none ever does.
    settles: Vec<i32>,
    last_change: i32,
    pub sums: Vec<Lanes>,
}

impl Values {
    pub fn term(&self, position: usize) -> Lanes {
        self.terms[position]
    }

    /// No later month will give other sums.
    pub fn is_steady(&self) -> bool {
        self.offset.is_some_and(|offset| offset >= self.last_change)
    }
}

/// A frame as seen `offset` months from now by a model whose slots start at `first_slot`.
pub struct Moment<'a> {
    pub frame: &'a Frame,
    pub first_slot: usize,
    pub offset: i32,
}

impl TermValues for Moment<'_> {
    #[inline]
    fn input(&self, slot: usize, lag: i32) -> Lanes {
        self.frame.read(self.first_slot + slot, self.offset - lag)
    }

    fn month(&self) -> Lanes {
        self.frame.month + f64::from(self.offset)
    }
}

impl Predictors {
    pub fn holding(held: Held) -> Self {
        Self { held: Some(held), ..Self::default() }
    }

    /// Warns each account whose months on book leave the range within `steps` months.
    pub fn warn_outside_range(&self, steps: f64, block: &mut Block) {
        let Some([low, high]) =
            self.held.as_ref().and_then(|held| held.month_range).filter(|_| self.uses_month && steps >= 1.0)
        else {
            return;
        };
        for lane in 0..block.len {
            if block.frame.month[lane] + 1.0 < low || block.frame.month[lane] + steps > high {
                block.warn(lane, Warning::MonthsHeld);
            }
        }
    }

    /// Where a term stands among the [`Values`], if some predictor has it.
    pub fn position(&self, term: &Term) -> Option<usize> {
        self.positions.get(&term.text).copied()
    }

    pub fn uses_month(&self) -> bool {
        self.uses_month
    }

    pub fn add(&mut self, intercept: f64, terms: Vec<(Term, f64)>, inputs: &Inputs) -> Result<()> {
        let mut slopes = Vec::new();
        for (term, weight) in terms {
            let position = *self.positions.entry(term.text.clone()).or_insert(self.terms.len());
            if position == self.terms.len() {
                self.blamed.push(term.reads.first().map(|read| inputs[read.slot].name.clone()));
                self.uses_month |= term.uses_month;
                self.terms.push(term);
            }
            slopes.push((position, weight));
        }
        if self.terms.len() > limits::TERMS {
            return Err(
                Error::too_large(format!("a model has at most {} distinct terms", limits::TERMS)).at("coefficients")
            );
        }
        self.weights.push(Weights { intercept, slopes });
        Ok(())
    }

    /// Records evaluation at each month from `first` to `last`.
    pub fn note_requirements(&self, first: i32, last: i32, first_slot: usize, requirements: &mut Requirements) {
        let months = f64::from(last - first + 1);
        requirements.work +=
            months * self.weights.iter().map(|weights| 30.0 + weights.slopes.len() as f64).sum::<f64>();
        for term in &self.terms {
            match &self.held {
                None => note_term(term, first, last, first_slot, requirements),
                Some(held) => {
                    requirements.month |= term.uses_month;
                    for read in term.reads.iter().filter(|_| first <= last) {
                        let (first, last) = if held.holds(read.slot) { (0, 0) } else { (first, last) };
                        requirements.read(first_slot + read.slot, first - read.lag, last - read.lag);
                    }
                }
            }
            requirements.work += months * 10.0 * term.size as f64;
        }
    }

    pub fn start(&self, first_slot: usize, frame: &Frame, values: &mut Values) {
        let settles = |term: &Term| match term.uses_month {
            true => i32::MAX,
            false => term
                .reads
                .iter()
                .fold(i32::MIN, |latest, read| latest.max(frame.columns[first_slot + read.slot].settles() + read.lag)),
        };
        let changing = if frame.has_paths || self.uses_month { &self.terms[..] } else { &[] };
        values.settles.clear();
        values.settles.extend(changing.iter().map(settles));
        values.last_change = values.settles.iter().fold(i32::MIN, |latest, settles| latest.max(*settles));
        values.terms.resize(self.terms.len(), Lanes::ZERO);
        values.sums.resize(self.weights.len(), Lanes::ZERO);
        values.first_slot = first_slot;
        values.offset = None;
    }

    /// Brings `values.sums` forward to `offset` months from now, and says whether they may have changed.
    pub fn evaluate(&self, offset: i32, block: &mut Block, values: &mut Values) -> bool {
        if values.is_steady() || values.offset == Some(offset) {
            return false;
        }
        let moment = Moment { frame: &block.frame, first_slot: values.first_slot, offset };
        match &self.held {
            None => self.evaluate_terms(&moment, values),
            Some(held) => self.evaluate_terms(&HeldMoment { moment: &moment, held }, values),
        }
        values.offset = Some(offset);
        if !Weights::apply(&self.weights, &values.terms, &mut values.sums) {
            for index in 0..values.sums.len() {
                let mut sum = values.sums[index];
                block.require(&mut sum, f64::is_finite, |lane| self.blame(index, lane, values));
                values.sums[index] = sum;
            }
        }
        true
    }

    /// Forgets the months that have been evaluated.
    pub fn restart(&self, frame: &Frame, values: &mut Values) {
        self.start(values.first_slot, frame, values);
    }

    /// [`Self::evaluate`] for the first account, with lane i at `offset` + i. Says whether all the sums are finite; if
    /// not, `values` must be restarted.
    pub fn evaluate_months(&self, offset: i32, frame: &Frame, values: &mut Values) -> bool {
        let Some(held) = &self.held else { return false };
        if !values.is_steady() {
            let moment = Moment { frame, first_slot: values.first_slot, offset };
            self.evaluate_terms(&MonthsOfOne(HeldMoment { moment: &moment, held }), values);
            values.offset = Some(offset);
        }
        Weights::apply(&self.weights, &values.terms, &mut values.sums)
    }

    #[inline(always)]
    fn evaluate_terms(&self, moment: &impl TermValues, values: &mut Values) {
        in_vectors(
            #[inline(always)]
            || {
                for (index, (term, value)) in self.terms.iter().zip(&mut values.terms).enumerate() {
                    if values.offset.is_none_or(|earlier| earlier < values.settles[index]) {
                        *value = term.evaluate(moment);
                    }
                }
            },
        );
    }

    /// Why predictor `index`, or its exponential, is not finite in `lane`.
    pub fn blame(&self, index: usize, lane: usize, values: &Values) -> Error {
        let pull = |(term, weight): &&(usize, f64)| (values.terms[*term][lane] * weight).abs();
        let Some(&(term, _)) = self.weights[index].slopes.iter().max_by(|a, b| pull(a).total_cmp(&pull(b))) else {
            return Error::invalid(Code::NotFinite, "the model's own constants overflow; correct the artefact");
        };
        let text = quoted(&self.terms[term].text);
        let detail = if values.terms[term][lane].is_finite() {
            format!("the term {text} is so large that the result overflows; check its inputs and their units")
        } else {
            let when = values.offset.unwrap_or(0);
            format!(
                "the term {text} has no finite value {when} month(s) from now; check its inputs, as a logarithm needs a value above 0"
            )
        };
        let error = Error::invalid(Code::NotFinite, detail);
        match &self.blamed[term] {
            Some(input) => error.at(input).at("inputs"),
            None => error.at("month"),
        }
    }
}

pub fn note_term(term: &Term, first: i32, last: i32, first_slot: usize, requirements: &mut Requirements) {
    requirements.month |= term.uses_month;
    for read in term.reads.iter().filter(|_| first <= last) {
        requirements.read(first_slot + read.slot, first - read.lag, last - read.lag);
    }
}

/// The slot of the number input that a field of an artefact names.
pub fn number_slot(name: &str, inputs: &Inputs) -> Result<usize> {
    let slot = inputs.slot(name)?;
    if !inputs[slot].levels.is_empty() {
        return Err(Error::invalid(Code::WrongType, format!("{} is a category; name a number input", quoted(name))));
    }
    Ok(slot)
}

pub(super) fn overflow() -> Error {
    Error::invalid(
        Code::NotFinite,
        "the exposure overflows; check the units of the balance, the limit and the other inputs",
    )
    .at("inputs")
}
