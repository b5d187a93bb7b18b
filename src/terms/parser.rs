//! The term language as text.
//!
//! ```text
//! term   = factor { ":" factor }
//! factor = atom [ "^" integer ]
//! atom   = name [ "=" level ] | "log(" term ")" | ("lag(" | "diff(") term "," integer ")" | "(" term ")"
//!        | "missing(" term ")" | ("clip(" | "between(") term "," number "," number ")"
//!        | "bins(" term [ "," cuts ] ")" | "spline(" term [ "," cuts [ "," integer ] ] ")"
//! cuts   = integer | "[" number { "," number } "]"
//! ```

use std::fmt;

use super::transform::{Cuts, Transform};
use crate::error::{Code, Error, Result, quoted};
use crate::limits;

#[derive(Clone, Debug, PartialEq)]
pub enum Syntax {
    Name(String),
    Level(String, String),
    Log(Box<Syntax>),
    Power(Box<Syntax>, i32),
    Lag(Box<Syntax>, i32),
    Diff(Box<Syntax>, i32),
    Product(Vec<Syntax>),
    /// 1 where an input of the term is missing.
    Missing(Box<Syntax>),
    Transformed(Box<Syntax>, Transform),
}

impl Syntax {
    pub fn parse(text: &str) -> Result<Self> {
        let mut parser = Parser { text, rest: text };
        if text.len() > limits::TERM_LENGTH {
            return Err(parser.error(&format!("at most {} bytes", limits::TERM_LENGTH)));
        }
        let term = parser.term(0)?;
        if parser.rest.trim().is_empty() { Ok(term) } else { Err(parser.error("`:` or the end of the term")) }
    }

    /// Each name that is read, with how many months earlier.
    pub fn lags(&self) -> Vec<(&str, i32)> {
        let later = |(name, lag): (_, i32), months: &i32| (name, lag + months);
        match self {
            Self::Name(name) | Self::Level(name, _) => vec![(name, 0)],
            Self::Log(inner) | Self::Power(inner, _) | Self::Missing(inner) | Self::Transformed(inner, _) => {
                inner.lags()
            }
            Self::Lag(inner, months) => inner.lags().into_iter().map(|read| later(read, months)).collect(),
            Self::Diff(inner, months) => {
                inner.lags().into_iter().flat_map(|read| [read, later(read, months)]).collect()
            }
            Self::Product(factors) => factors.iter().flat_map(Self::lags).collect(),
        }
    }

    /// Whether it reads `name` other than in a plain difference, which no level changes.
    pub fn reads_level_of(&self, name: &str) -> bool {
        match self {
            Self::Name(own) | Self::Level(own, _) => own == name,
            Self::Diff(inner, _) => match &**inner {
                Self::Product(_) => inner.reads_level_of(name),
                _ => false,
            },
            Self::Log(inner)
            | Self::Power(inner, _)
            | Self::Lag(inner, _)
            | Self::Missing(inner)
            | Self::Transformed(inner, _) => inner.reads_level_of(name),
            Self::Product(factors) => factors.iter().any(|factor| factor.reads_level_of(name)),
        }
    }

    /// Calls `visit` on every name and level, left to right.
    pub fn visit_leaves(&mut self, visit: &mut impl FnMut(&mut Syntax)) {
        match self {
            Self::Name(_) | Self::Level(..) => visit(self),
            Self::Log(inner)
            | Self::Power(inner, _)
            | Self::Lag(inner, _)
            | Self::Diff(inner, _)
            | Self::Missing(inner)
            | Self::Transformed(inner, _) => inner.visit_leaves(visit),
            Self::Product(factors) => factors.iter_mut().for_each(|factor| factor.visit_leaves(visit)),
        }
    }
}

impl fmt::Display for Syntax {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(name) => f.write_str(&written_name(name)),
            Self::Level(name, level) => write!(f, "{}={}", written_name(name), written_level(level)),
            Self::Log(inner) => write!(f, "log({inner})"),
            Self::Power(inner, power) if matches!(**inner, Self::Product(_) | Self::Power(..)) => {
                write!(f, "({inner})^{power}")
            }
            Self::Power(inner, power) => write!(f, "{inner}^{power}"),
            Self::Missing(inner) => write!(f, "missing({inner})"),
            Self::Transformed(inner, transform) => write!(f, "{}({inner},{transform})", transform.name()),
            Self::Lag(inner, months) => write!(f, "lag({inner},{months})"),
            Self::Diff(inner, months) => write!(f, "diff({inner},{months})"),
            Self::Product(factors) => f.write_str(&factors.iter().map(Self::to_string).collect::<Vec<_>>().join(":")),
        }
    }
}

fn in_name(character: char) -> bool {
    character.is_alphanumeric() || matches!(character, '_' | '.')
}

fn in_bare_level(character: char) -> bool {
    !character.is_whitespace() && !":,()^\"".contains(character)
}

pub fn written_name(name: &str) -> String {
    if !name.is_empty() && name.chars().all(in_name) { name.to_owned() } else { format!("`{name}`") }
}

pub fn written_level(level: &str) -> String {
    if !level.is_empty() && level.chars().all(in_bare_level) {
        return level.to_owned();
    }
    format!("\"{}\"", level.replace('\\', "\\\\").replace('"', "\\\""))
}

struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
}

impl<'a> Parser<'a> {
    fn error(&self, expected: &str) -> Error {
        let position = self.text[..self.text.len() - self.rest.len()].chars().count() + 1;
        Error::invalid(
            Code::InvalidTerm,
            format!("in the term {}, at character {position}: expected {expected}", quoted(self.text)),
        )
    }

    fn eat(&mut self, symbol: char) -> bool {
        self.rest = self.rest.trim_start();
        self.rest.strip_prefix(symbol).map(|rest| self.rest = rest).is_some()
    }

    fn expect(&mut self, symbol: char) -> Result<()> {
        if self.eat(symbol) { Ok(()) } else { Err(self.error(&format!("`{symbol}`"))) }
    }

    fn take_while(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let (taken, rest) = self.rest.split_at(self.rest.find(|c| !belongs(c)).unwrap_or(self.rest.len()));
        self.rest = rest;
        taken
    }

    fn integer(&mut self, allowed: impl Fn(i32) -> bool, expected: &str) -> Result<i32> {
        self.rest = self.rest.trim_start();
        let start = self.rest;
        let number = self.take_while(|c| c.is_ascii_digit() || matches!(c, '-' | '.')).parse().ok();
        number.filter(|number| allowed(*number)).ok_or_else(|| {
            self.rest = start;
            self.error(expected)
        })
    }

    fn term(&mut self, depth: usize) -> Result<Syntax> {
        if depth > limits::TERM_NESTING {
            return Err(self.error(&format!("brackets at most {} deep", limits::TERM_NESTING)));
        }
        let mut factors = Vec::new();
        loop {
            let atom = self.atom(depth)?;
            if self.eat('^') {
                let power = self.integer(
                    |power| power != 0 && (-20..=20).contains(&power),
                    "a whole power from -20 to 20, not 0",
                )?;
                factors.push(Syntax::Power(atom.into(), power));
            } else if let Syntax::Product(inner) = atom {
                factors.extend(inner);
            } else {
                factors.push(atom);
            }
            if !self.eat(':') {
                return Ok(if factors.len() == 1 { factors.remove(0) } else { Syntax::Product(factors) });
            }
        }
    }

    fn atom(&mut self, depth: usize) -> Result<Syntax> {
        if self.eat('(') {
            let inner = self.term(depth + 1)?;
            return self.expect(')').map(|()| inner);
        }
        let start = self.rest;
        let name = if self.eat('`') {
            let name = self.take_while(|c| c != '`');
            self.expect('`').map(|()| name)?
        } else {
            self.take_while(in_name)
        };
        if name.is_empty() {
            return Err(self.error("an input's name, or log(...), lag(...) or diff(...)"));
        }
        if self.eat('=') {
            return Ok(Syntax::Level(name.to_owned(), self.level()?));
        }
        if !self.eat('(') {
            return Ok(Syntax::Name(name.to_owned()));
        }
        if !matches!(name, "log" | "lag" | "diff" | "missing" | "clip" | "between" | "bins" | "spline") {
            self.rest = start;
            return Err(self.error("one of the functions log, lag, diff, missing, clip, between, bins and spline"));
        }
        let inner = Box::new(self.term(depth + 1)?);
        let call = match name {
            "log" => Syntax::Log(inner),
            "lag" => Syntax::Lag(inner, self.months(0)?),
            "diff" => Syntax::Diff(inner, self.months(1)?),
            "missing" => Syntax::Missing(inner),
            _ => Syntax::Transformed(inner, self.transform(name)?),
        };
        self.expect(')').map(|()| call)
    }

    fn transform(&mut self, name: &str) -> Result<Transform> {
        if name == "bins" {
            return self.cuts(5, 2, 1).map(Transform::Bins);
        }
        if name == "spline" {
            return match self.cuts(4, 3, 3)? {
                Cuts::Given(knots) if self.eat(',') => {
                    let parts = knots.len() as i32 - 2;
                    let part =
                        self.integer(|part| (1..=parts).contains(&part), &format!("a part from 1 to {parts}"))?;
                    Ok(Transform::SplinePart { knots, part: part as usize })
                }
                cuts => Ok(Transform::Spline(cuts)),
            };
        }
        self.expect(',')?;
        let [low, high] = self.rising_numbers()?[..] else { return Err(self.error("two numbers, the lower first")) };
        Ok(if name == "clip" { Transform::Clip { low, high } } else { Transform::Between { low, high } })
    }

    fn cuts(&mut self, usual: usize, fewest_chosen: i32, fewest_given: usize) -> Result<Cuts> {
        if !self.eat(',') {
            return Ok(Cuts::Chosen(usual));
        }
        if !self.eat('[') {
            let expected = format!("a count from {fewest_chosen} to 20, or a list like [0.2,0.5,0.9]");
            return Ok(Cuts::Chosen(self.integer(|count| (fewest_chosen..=20).contains(&count), &expected)? as usize));
        }
        let cuts = self.rising_numbers()?;
        if cuts.len() < fewest_given || cuts.iter().any(|cut| cut.is_infinite()) {
            return Err(self.error(&format!("at least {fewest_given} finite numbers")));
        }
        self.expect(']').map(|()| Cuts::Given(cuts))
    }

    fn rising_numbers(&mut self) -> Result<Vec<f64>> {
        let mut numbers: Vec<f64> = Vec::new();
        while numbers.is_empty() || self.eat(',') {
            self.rest = self.rest.trim_start();
            let rises = |(number, _): &(f64, usize)| numbers.last().map_or(!number.is_nan(), |last| number > last);
            let parsed = fast_float2::parse_partial(self.rest).ok().filter(rises);
            let (number, length) = parsed.ok_or_else(|| self.error("a number, above the one before it"))?;
            self.rest = &self.rest[length..];
            numbers.push(number);
        }
        Ok(numbers)
    }

    fn months(&mut self, least: i32) -> Result<i32> {
        self.expect(',')?;
        let expected = format!("whole months from {least} to {}", limits::LAG_MONTHS);
        self.integer(|months| (least..=limits::LAG_MONTHS).contains(&months), &expected)
    }

    fn level(&mut self) -> Result<String> {
        if !self.eat('"') {
            let level = self.take_while(in_bare_level);
            return if level.is_empty() { Err(self.error("a level")) } else { Ok(level.to_owned()) };
        }
        let mut level = String::new();
        let mut characters = self.rest.chars();
        while let Some(character) = characters.next() {
            match character {
                '"' => {
                    self.rest = characters.as_str();
                    return Ok(level);
                }
                '\\' if characters.as_str().starts_with(['"', '\\']) => level.extend(characters.next()),
                _ => level.push(character),
            }
        }
        Err(self.error("a closing quote"))
    }
}
