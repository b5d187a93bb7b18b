//! The `derive` language as text.
//!
//! ```text
//! formula    = all { "or" all }
//! all        = test { "and" test }
//! test       = "not" test | name ("==" | "!=") text | name "in" "(" text { "," text } ")" | sum [ comparison sum ]
//! sum        = product { ("+" | "-") product }
//! product    = signed { ("*" | "/") signed }
//! signed     = "-" signed | number | name | function "(" formula { "," formula } ")" | "(" formula ")"
//! ```

use crate::error::{Code, Error, Result, quoted};
use crate::limits;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Below,
    AtMost,
    Above,
    AtLeast,
    Equal,
    Unequal,
    And,
    Or,
    Least,
    Greatest,
    Coalesce,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Function {
    Negate,
    Not,
    Abs,
    Log,
    Log1p,
    Exp,
    Sqrt,
    IsMissing,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Summary {
    Mean,
    Sum,
    Lowest,
    Highest,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Formula {
    Number(f64),
    /// Months on book.
    Month,
    /// A position among a history's columns.
    Column(usize),
    Apply(Function, Box<Formula>),
    Combine(Operator, Box<[Formula; 2]>),
    /// The condition, then the value where it holds and where it does not.
    If(Box<[Formula; 3]>),
    Lag(Box<Formula>, u32),
    /// Over so many months up to and including this one, or over all so far.
    Window(Summary, Box<Formula>, Option<u32>),
    MonthsSince(Box<Formula>),
}

/// Gives the column of a number, or of the test that a category has a value.
pub type Resolve<'a> = &'a mut dyn FnMut(&str, Option<&str>) -> Result<usize>;

const FUNCTIONS: &str = "abs, log, log1p, exp, sqrt, clip, least, greatest, if, is_missing, coalesce, lag, mean, sum, lowest, highest and months_since";

const COMPARISONS: [(&str, Operator); 6] = [
    ("<=", Operator::AtMost),
    (">=", Operator::AtLeast),
    ("==", Operator::Equal),
    ("!=", Operator::Unequal),
    ("<", Operator::Below),
    (">", Operator::Above),
];

impl Formula {
    /// `arrears` are the states that `in_arrears` tests for.
    pub fn parse(text: &str, arrears: &[String], resolve: Resolve) -> Result<Self> {
        let mut parser = Parser { text, rest: text, depth: 0, arrears, resolve };
        if text.len() > limits::TERM_LENGTH {
            return Err(
                parser.error(&format!("at most {} bytes; split it into two derived inputs", limits::TERM_LENGTH))
            );
        }
        let formula = parser.formula()?;
        if parser.rest.trim().is_empty() {
            Ok(formula)
        } else {
            Err(parser.error("an operator, such as + or ==, or the end"))
        }
    }

    fn combined(self, operator: Operator, other: Self) -> Self {
        Self::Combine(operator, [self, other].into())
    }
}

struct Parser<'a, 'r> {
    text: &'a str,
    rest: &'a str,
    depth: usize,
    arrears: &'a [String],
    resolve: Resolve<'r>,
}

fn in_name(character: char) -> bool {
    character.is_alphanumeric() || matches!(character, '_' | '.')
}

impl<'a> Parser<'a, '_> {
    fn error(&self, expected: &str) -> Error {
        let position = self.text[..self.text.len() - self.rest.len()].chars().count() + 1;
        Error::invalid(
            Code::InvalidTerm,
            format!("in the formula {}, at character {position}: expected {expected}", quoted(self.text)),
        )
    }

    /// A word is taken only whole: `or` is not the start of `origin`.
    fn eat(&mut self, symbol: &str) -> bool {
        self.rest = self.rest.trim_start();
        let rest =
            self.rest.strip_prefix(symbol).filter(|rest| !(symbol.ends_with(in_name) && rest.starts_with(in_name)));
        rest.map(|rest| self.rest = rest).is_some()
    }

    fn expect(&mut self, symbol: &str) -> Result<()> {
        if self.eat(symbol) { Ok(()) } else { Err(self.error(&format!("`{symbol}`"))) }
    }

    fn nested(&mut self, parse: fn(&mut Self) -> Result<Formula>) -> Result<Formula> {
        if self.depth >= limits::FORMULA_NESTING {
            return Err(self.error(&format!("brackets at most {} deep", limits::FORMULA_NESTING)));
        }
        self.depth += 1;
        let formula = parse(self);
        self.depth -= 1;
        formula
    }

    /// Operands joined from the left by any of `operators`.
    fn joined(&mut self, operators: &[(&str, Operator)], operand: fn(&mut Self) -> Result<Formula>) -> Result<Formula> {
        let mut formula = operand(self)?;
        while let Some(&(_, operator)) = operators.iter().find(|(symbol, _)| self.eat(symbol)) {
            formula = formula.combined(operator, operand(self)?);
        }
        Ok(formula)
    }

    fn formula(&mut self) -> Result<Formula> {
        self.joined(&[("or", Operator::Or)], |parser| parser.joined(&[("and", Operator::And)], Self::test))
    }

    fn test(&mut self) -> Result<Formula> {
        if self.eat("not") {
            return Ok(Formula::Apply(Function::Not, self.nested(Self::test)?.into()));
        }
        let start = self.rest;
        if let Some(test) = self.category_test()? {
            return Ok(test);
        }
        self.rest = start;
        let left = self.sum()?;
        match COMPARISONS.iter().find(|(symbol, _)| self.eat(symbol)) {
            Some(&(_, operator)) => Ok(left.combined(operator, self.sum()?)),
            None => Ok(left),
        }
    }

    fn category_test(&mut self) -> Result<Option<Formula>> {
        let Some(name) = self.name() else { return Ok(None) };
        if self.eat("in") {
            self.expect("(")?;
            let mut values = Vec::new();
            while values.is_empty() || self.eat(",") {
                values.push(self.quoted_text().ok_or_else(|| self.error("a value in quotes"))?);
            }
            self.expect(")")?;
            return self.any_of(name, &values).map(Some);
        }
        let is_negated = self.eat("!=");
        if !is_negated && !self.eat("==") {
            return Ok(None);
        }
        let Some(value) = self.quoted_text() else { return Ok(None) };
        let test = self.any_of(name, &[value])?;
        Ok(Some(if is_negated { Formula::Apply(Function::Not, test.into()) } else { test }))
    }

    fn any_of(&mut self, name: &str, values: &[impl AsRef<str>]) -> Result<Formula> {
        let tests = values.iter().map(|value| (self.resolve)(name, Some(value.as_ref())).map(Formula::Column));
        let any = tests.collect::<Result<Vec<_>>>()?.into_iter().reduce(|any, test| any.combined(Operator::Or, test));
        any.ok_or_else(|| self.error("the spec to list the states that are in arrears, as `arrears`"))
    }

    fn enclosed(&mut self, mark: char) -> Option<&'a str> {
        let (inside, rest) = self.rest.trim_start().strip_prefix(mark)?.split_once(mark)?;
        self.rest = rest;
        Some(inside)
    }

    fn quoted_text(&mut self) -> Option<&'a str> {
        self.enclosed('"').or_else(|| self.enclosed('\''))
    }

    fn name(&mut self) -> Option<&'a str> {
        self.rest = self.rest.trim_start();
        if !self.rest.starts_with(|first: char| first.is_alphabetic() || first == '_') {
            return self.enclosed('`').filter(|name| !name.is_empty());
        }
        let (name, rest) = self.rest.split_at(self.rest.find(|c| !in_name(c)).unwrap_or(self.rest.len()));
        self.rest = rest;
        Some(name)
    }

    fn sum(&mut self) -> Result<Formula> {
        self.joined(&[("+", Operator::Add), ("-", Operator::Subtract)], |parser| {
            parser.joined(&[("*", Operator::Multiply), ("/", Operator::Divide)], Self::signed)
        })
    }

    fn signed(&mut self) -> Result<Formula> {
        if self.eat("-") {
            return Ok(Formula::Apply(Function::Negate, self.nested(Self::signed)?.into()));
        }
        if self.eat("(") {
            let inner = self.nested(Self::formula)?;
            return self.expect(")").map(|()| inner);
        }
        if self.rest.starts_with(|first: char| first.is_ascii_digit() || first == '.') {
            let parsed = fast_float2::parse_partial::<f64, _>(self.rest).ok().filter(|(number, _)| number.is_finite());
            let (number, length) = parsed.ok_or_else(|| self.error("a finite number"))?;
            self.rest = &self.rest[length..];
            return Ok(Formula::Number(number));
        }
        let start = self.rest;
        match self.name().ok_or_else(|| self.error("a number, a column's name or a function"))? {
            name if self.eat("(") => self.call(name, start),
            "month" => Ok(Formula::Month),
            "in_arrears" => self.any_of("state", self.arrears),
            "state" => Err(self.error("a test of the state, like state == \"late\"")),
            name => (self.resolve)(name, None).map(Formula::Column),
        }
    }

    /// `start` is the text from the function's name on.
    fn call(&mut self, name: &str, start: &'a str) -> Result<Formula> {
        let mut arguments = vec![self.nested(Self::formula)?];
        while self.eat(",") {
            arguments.push(self.nested(Self::formula)?);
        }
        self.expect(")")?;
        called(name, &arguments).map_err(|expected| {
            self.rest = start;
            self.error(&expected)
        })
    }
}

/// The error says what was expected.
fn called(name: &str, arguments: &[Formula]) -> Result<Formula, String> {
    let months = |argument: &Formula| match *argument {
        Formula::Number(months) if months.fract() == 0.0 && (1.0..=limits::LAG_MONTHS.into()).contains(&months) => {
            Ok(months as u32)
        }
        _ => Err(format!("whole months from 1 to {} as the last argument of {name}", limits::LAG_MONTHS)),
    };
    let window = |summary| match arguments {
        [x] => Ok(Formula::Window(summary, x.clone().into(), None)),
        [x, length] => Ok(Formula::Window(summary, x.clone().into(), Some(months(length)?))),
        _ => Err(format!("{name}(x, months) or {name}(x)")),
    };
    let apply = |function, x: &Formula| Ok(Formula::Apply(function, x.clone().into()));
    match (name, arguments) {
        ("abs", [x]) => apply(Function::Abs, x),
        ("log", [x]) => apply(Function::Log, x),
        ("log1p", [x]) => apply(Function::Log1p, x),
        ("exp", [x]) => apply(Function::Exp, x),
        ("sqrt", [x]) => apply(Function::Sqrt, x),
        ("is_missing", [x]) => apply(Function::IsMissing, x),
        ("least", [a, b]) => Ok(a.clone().combined(Operator::Least, b.clone())),
        ("greatest", [a, b]) => Ok(a.clone().combined(Operator::Greatest, b.clone())),
        ("coalesce", [a, b]) => Ok(a.clone().combined(Operator::Coalesce, b.clone())),
        ("clip", [x, low, high]) => {
            Ok(x.clone().combined(Operator::Greatest, low.clone()).combined(Operator::Least, high.clone()))
        }
        ("if", [test, then, otherwise]) => Ok(Formula::If([test.clone(), then.clone(), otherwise.clone()].into())),
        ("lag", [x, lag]) => Ok(Formula::Lag(x.clone().into(), months(lag)?)),
        ("months_since", [test]) => Ok(Formula::MonthsSince(test.clone().into())),
        ("mean", _) => window(Summary::Mean),
        ("sum", _) => window(Summary::Sum),
        ("lowest", _) => window(Summary::Lowest),
        ("highest", _) => window(Summary::Highest),
        // min(x, 1) could mean either, and the wrong reading would pass unseen.
        ("min" | "max", _) => {
            Err("lowest(x, months) or highest(x, months) for a window, or least(a, b) or greatest(a, b) for two values"
                .into())
        }
        _ => Err(format!("one of the functions {FUNCTIONS}, with its arguments")),
    }
}
