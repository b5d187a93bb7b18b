//! Terms resolved against a model's inputs. Fitting and scoring both evaluate them here.

use super::{InputType, Inputs, Syntax, written_level};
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
    Level(Read, f64),
    Month { lag: i32 },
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
                match (syntax, input.kind) {
                    (Syntax::Level(_, level), InputType::Category) => {
                        Node::Level(read, input.encode(&super::Scalar::Text(level.clone()))?)
                    }
                    (Syntax::Level(..), InputType::Number) => {
                        return invalid(format!("{} is a number and has no levels; drop the `=`", quoted(name)));
                    }
                    (_, InputType::Number) => Node::Input(read),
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
            Self::Level(read, level) => {
                let value = source.input(read.slot, read.lag);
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
