//! Terms resolved against a model's inputs. Fitting and scoring both evaluate them here.

use super::{InputType, Inputs, Syntax, Transform, written_level};
use crate::error::{Code, Error, Result, quoted};
use crate::numeric::{self, Lanes};

/// The values that a term reads, `lag` months before the month being evaluated.
pub trait TermValues {
    fn input(&self, slot: usize, lag: i32) -> Lanes;
    fn month(&self) -> Lanes;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Read {
    pub slot: usize,
    pub lag: i32,
}

#[derive(Clone, Debug)]
pub struct Term {
    /// The term in its standard spelling.
    pub text: String,
    pub reads: Vec<Read>,
    pub uses_month: bool,
    /// Operations in one evaluation, for estimates of work.
    pub size: usize,
    root: Node,
}

#[derive(Clone, Debug)]
enum Node {
    Input(Read),
    /// With the value that stands in where it is missing.
    Filled(Read, f64),
    Level(Box<Node>, f64),
    AnyMissing(Vec<Read>),
    Transformed(Box<Node>, Transform),
    Month {
        lag: i32,
    },
    Log(Box<Node>),
    Power(Box<Node>, i32),
    Difference(Box<[Node; 2]>),
    Product(Vec<Node>),
}

/// Each `diff` doubles what is inside it.
const LARGEST_SIZE: usize = 200;

impl Term {
    pub fn parse(text: &str, inputs: &Inputs) -> Result<Self> {
        Self::resolve(&Syntax::parse(text)?, inputs)
    }

    pub fn resolve(syntax: &Syntax, inputs: &Inputs) -> Result<Self> {
        let root = Node::Month { lag: 0 };
        let mut term = Self { text: syntax.to_string(), reads: vec![], uses_month: false, size: 0, root };
        term.root = term.node(syntax, inputs, 0)?;
        term.reads.sort_unstable();
        term.reads.dedup();
        Ok(term)
    }

    fn node(&mut self, syntax: &Syntax, inputs: &Inputs, lag: i32) -> Result<Node> {
        let invalid = |detail: String| Err(Error::invalid(Code::InvalidTerm, detail));
        self.size += 1;
        if self.size > LARGEST_SIZE {
            return invalid(format!("{} takes over {LARGEST_SIZE} operations; simplify it", quoted(&self.text)));
        }
        Ok(match syntax {
            Syntax::Name(name) if name == "month" => {
                self.uses_month = true;
                Node::Month { lag }
            }
            Syntax::Name(name) | Syntax::Level(name, _) => {
                let read = Read { slot: inputs.slot(name)?, lag };
                let input = &inputs[read.slot];
                self.reads.push(read);
                let value = match &input.if_missing {
                    Some(stand_in) => Node::Filled(read, input.encode(stand_in)?),
                    None => Node::Input(read),
                };
                match (syntax, input.kind) {
                    (Syntax::Level(_, level), InputType::Category) => {
                        Node::Level(value.into(), input.encode(&super::Scalar::Text(level.clone()))?)
                    }
                    (Syntax::Level(..), InputType::Number) => {
                        return invalid(format!("{} is a number and has no levels; drop the `=`", quoted(name)));
                    }
                    (_, InputType::Number) => value,
                    (_, InputType::Category) => {
                        let example = format!("{name}={}", written_level(&input.levels[input.levels.len() - 1]));
                        return invalid(format!(
                            "{} is a category; name a level, as in {}",
                            quoted(name),
                            quoted(&example)
                        ));
                    }
                }
            }
            Syntax::Missing(inner) => {
                let read = |(name, months): (&str, i32)| Ok(Read { slot: inputs.slot(name)?, lag: lag + months });
                let reads: Vec<Read> = inner.lags().into_iter().map(read).collect::<Result<_>>()?;
                if !reads.iter().any(|read| inputs[read.slot].if_missing.is_some()) {
                    return invalid(format!(
                        "no input of {} may be missing; list it under `missing_effect` in the spec, or give it `if_missing`",
                        quoted(&self.text)
                    ));
                }
                self.size += reads.len();
                self.reads.extend(&reads);
                Node::AnyMissing(reads)
            }
            Syntax::Transformed(_, transform) if transform.stands_for_several() => {
                return invalid(format!(
                    "{} stands for several terms; in an artefact, write each as between(...) or as a spline's part",
                    quoted(&self.text)
                ));
            }
            Syntax::Transformed(inner, transform) => {
                Node::Transformed(self.node(inner, inputs, lag)?.into(), transform.clone())
            }
            Syntax::Log(inner) => Node::Log(self.node(inner, inputs, lag)?.into()),
            Syntax::Power(inner, power) => Node::Power(self.node(inner, inputs, lag)?.into(), *power),
            Syntax::Lag(inner, months) => self.node(inner, inputs, lag + months)?,
            Syntax::Diff(inner, months) => {
                Node::Difference([self.node(inner, inputs, lag)?, self.node(inner, inputs, lag + months)?].into())
            }
            Syntax::Product(factors) => {
                Node::Product(factors.iter().map(|factor| self.node(factor, inputs, lag)).collect::<Result<_>>()?)
            }
        })
    }

    #[inline]
    pub fn evaluate(&self, source: &impl TermValues) -> Lanes {
        match &self.root {
            Node::Input(read) => source.input(read.slot, read.lag),
            root => root.evaluate(source),
        }
    }
}

impl Node {
    fn evaluate(&self, source: &impl TermValues) -> Lanes {
        match self {
            Self::Input(read) => source.input(read.slot, read.lag),
            Self::Filled(read, stand_in) => {
                source.input(read.slot, read.lag).map(|value| if value.is_nan() { *stand_in } else { value })
            }
            Self::AnyMissing(reads) => {
                let probe =
                    reads.iter().fold(Lanes::ZERO, |probe, read| probe + source.input(read.slot, read.lag) * 0.0);
                Lanes::indicator(|lane| probe[lane].is_nan())
            }
            Self::Transformed(inner, transform) => transform.apply(inner.evaluate(source)),
            Self::Level(inner, level) => {
                let value = inner.evaluate(source);
                // A missing value in a panel is NaN, and must stay so.
                Lanes::indicator(|lane| value[lane] == *level) + value * 0.0
            }
            Self::Month { lag } => source.month() - f64::from(*lag),
            Self::Log(inner) => numeric::ln(&inner.evaluate(source)),
            Self::Power(inner, power) => {
                let base = inner.evaluate(source);
                let raised = (1..power.abs()).fold(base, |product, _| product * base);
                if *power > 0 { raised } else { Lanes::ONE / raised }
            }
            Self::Difference(pair) => pair[0].evaluate(source) - pair[1].evaluate(source),
            Self::Product(factors) => {
                factors.iter().fold(Lanes::ONE, |product, factor| product * factor.evaluate(source))
            }
        }
    }
}
