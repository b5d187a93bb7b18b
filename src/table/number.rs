//! Numbers, with either decimal mark and any usual way of grouping thousands.
//!
//! Messages never quote the cell, which is account data.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};

use super::options::settled_by;
use super::{Cell, Options, is_missing};
use crate::error::{Code, Error, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mark {
    Known(char),
    /// Comma-separated with no evidence: `1.234` is a decimal, and `1,234` is in doubt.
    ProbablyPoint,
    Unknown,
}

/// Bits for what has been read where the first rows did not show the decimal mark: a number like 1.234, taken for a
/// decimal, and one that only a decimal comma explains.
const TOOK_A_POINT: u8 = 1;
const NEEDED_A_COMMA: u8 = 2;

#[derive(Clone, Debug)]
pub struct NumberFormat {
    mark: Mark,
    /// Shared by the columns of a file.
    sightings: Arc<AtomicU8>,
    percent_is_fraction: Option<bool>,
}

/// Cells that make sense with only one of the two decimal marks.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Evidence {
    point: usize,
    comma: usize,
}

impl Evidence {
    pub fn of<'a>(cells: impl Iterator<Item = Cell<'a>>) -> Self {
        let telling = cells
            .filter(|cell| !cell.is_typed && cell.text.contains(['.', ',']))
            .filter_map(|cell| Bare::of(cell.text));
        let votes = telling.filter_map(|bare| match (bare.read('.'), bare.read(',')) {
            (Some(_), None) => Some(Self { point: 1, comma: 0 }),
            (None, Some(_)) => Some(Self { point: 0, comma: 1 }),
            _ => None,
        });
        votes.take(200).sum()
    }

    /// A few hand-typed cells do not unsettle a column; they fail on their own.
    fn verdict(self) -> Option<Mark> {
        match (self.point, self.comma) {
            (0, 0) => None,
            (point, comma) if point >= 10 * comma => Some(Mark::Known('.')),
            (point, comma) if comma >= 10 * point => Some(Mark::Known(',')),
            _ => Some(Mark::Unknown),
        }
    }
}

impl std::iter::Sum for Evidence {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |sum, part| Self { point: sum.point + part.point, comma: sum.comma + part.comma })
    }
}

impl NumberFormat {
    pub(super) fn settle(
        options: &Options,
        own: Evidence,
        pooled: Evidence,
        point_is_usual: bool,
        sightings: &Arc<AtomicU8>,
    ) -> Self {
        let otherwise = if point_is_usual { Mark::ProbablyPoint } else { Mark::Unknown };
        let mark = options.decimal.map(Mark::Known).or(own.verdict()).or(pooled.verdict()).unwrap_or(otherwise);
        Self { mark, sightings: sightings.clone(), percent_is_fraction: options.percent_is_fraction }
    }

    /// None for a missing value.
    #[inline(always)]
    pub fn read(&self, cell: Cell) -> Result<Option<f64>> {
        if (cell.is_typed || matches!(self.mark, Mark::Known('.') | Mark::ProbablyPoint))
            && let Ok(number) = fast_float2::parse::<f64, _>(cell.text)
            && number.is_finite()
            && (cell.is_typed
                || self.mark != Mark::ProbablyPoint
                || !could_group_thousands(cell.text)
                || self.sightings.load(Ordering::Relaxed) == TOOK_A_POINT)
        {
            return Ok(Some(number));
        }
        self.read_slowly(cell.text)
    }

    /// Rows that were read earlier may have been read wrongly, so the error stops the whole file.
    fn sight(&self, sighting: u8) -> Result<()> {
        if self.sightings.fetch_or(sighting, Ordering::Relaxed) | sighting != TOOK_A_POINT | NEEDED_A_COMMA {
            return Ok(());
        }
        let detail = format!(
            "the file has numbers like 1.500, which were read as decimals, and others that show a decimal comma or points between thousands; for the decimal mark, {}",
            settled_by("decimal", "point", "comma")
        );
        Err(Error::invalid(Code::ConflictingNumbers, detail))
    }

    fn read_slowly(&self, text: &str) -> Result<Option<f64>> {
        let not_a_number = || {
            Error::invalid(
                Code::NotANumber,
                "this is not a finite number; write digits, like 1234.5, or leave the cell empty",
            )
        };
        let Some(bare) = Bare::of(text) else {
            let flag = ["false", "true"].iter().position(|word| word.eq_ignore_ascii_case(text));
            return if flag.is_some() || is_missing(text) {
                Ok(flag.map(|flag| flag as f64))
            } else {
                Err(not_a_number())
            };
        };
        let cure = || settled_by("decimal", "point", "comma");
        let number = match self.mark {
            Mark::Known(mark) => {
                bare.read(mark).ok_or_else(|| match bare.read(if mark == '.' { ',' } else { '.' }) {
                    Some(_) => Error::invalid(
                        Code::AmbiguousNumber,
                        format!(
                            "the file's decimal mark is `{mark}` and this cell uses the other; correct the cell, or {}",
                            cure()
                        ),
                    ),
                    None => not_a_number(),
                })?
            }
            mark => match (bare.read('.'), bare.read(',')) {
                (Some(point), Some(comma))
                    if point != comma && (mark == Mark::Unknown || bare.digits.contains(',')) =>
                {
                    let detail = format!(
                        "in a number written like 1,234 or 1.234 the mark may be a decimal or a thousands separator; for the decimal mark, {}",
                        cure()
                    );
                    return Err(Error::invalid(Code::AmbiguousNumber, detail));
                }
                (Some(point), Some(comma)) if point != comma => self.sight(TOOK_A_POINT).map(|()| point)?,
                (None, Some(comma)) => self.sight(NEEDED_A_COMMA).map(|()| comma)?,
                (point, _) => point.ok_or_else(not_a_number)?,
            },
        };
        match (bare.is_percent, self.percent_is_fraction) {
            (false, _) | (true, Some(false)) => Ok(Some(number)),
            // Moving the exponent gives the very double that the fraction would have been read as.
            (true, Some(true)) => Ok(Some(format!("{number}e-2").parse().map_err(|_| not_a_number())?)),
            (true, None) => {
                let detail = format!(
                    "a percentage like 45% may mean 0.45 or 45 to the model; {}",
                    settled_by("percent", "fraction", "points")
                );
                Err(Error::invalid(Code::AmbiguousNumber, detail))
            }
        }
    }
}

#[inline(always)]
fn could_group_thousands(text: &str) -> bool {
    matches!(text.as_bytes(), [.., b'.', _, _, _]) && !text.starts_with('0')
}

/// A number without its sign, currency or percent sign.
struct Bare<'a> {
    digits: &'a str,
    is_negative: bool,
    is_percent: bool,
}

impl<'a> Bare<'a> {
    fn of(text: &'a str) -> Option<Self> {
        const MINUS: [char; 3] = ['-', '\u{2212}', '\u{2013}'];
        let unadorned = |text: &'a str| {
            text.trim_start_matches("R$").trim_matches(|c: char| c.is_whitespace() || "$£€¥₹".contains(c))
        };
        let (text, is_percent) = text.strip_suffix('%').map_or((text, false), |rest| (rest, true));
        let text = unadorned(text);
        let bracketed = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
        let negative = bracketed.or(text.strip_prefix(MINUS)).or(text.strip_suffix(MINUS));
        let digits = unadorned(negative.or(text.strip_prefix('+')).unwrap_or(text));
        let starts_well = digits.trim_start_matches(['.', ',']).starts_with(|c: char| c.is_ascii_digit());
        starts_well.then_some(Self { digits, is_negative: negative.is_some(), is_percent })
    }

    /// None unless the digits are well formed with `mark` as the decimal mark.
    fn read(&self, mark: char) -> Option<f64> {
        let (whole, rest) = self.digits.split_at(self.digits.find([mark, 'e', 'E']).unwrap_or(self.digits.len()));
        let separator = whole.chars().find(|c| !c.is_ascii_digit());
        if let Some(separator) = separator {
            let groups: Vec<&str> = whole.split(separator).collect();
            let [first, middle @ .., last] = &groups[..] else { return None };
            // Indian grouping has pairs in the middle.
            let sizes_fit = (1..=3).contains(&first.len())
                && last.len() == 3
                && [2, 3].iter().any(|size| middle.iter().all(|group| group.len() == *size));
            let is_separator = separator.is_whitespace() || ".,'\u{2019}".contains(separator);
            if !sizes_fit || !is_separator || first.starts_with('0') || rest.contains(['e', 'E']) {
                return None;
            }
        }
        let mut plain = [0; 400];
        let mut length = 0;
        for character in whole.chars().filter(|c| Some(*c) != separator).chain(rest.chars()) {
            *plain.get_mut(length)? = match character {
                _ if character == mark => b'.',
                '0'..='9' | 'e' | 'E' | '+' | '-' => character as u8,
                '\u{2212}' => b'-',
                _ => return None,
            };
            length += 1;
        }
        let number: f64 = fast_float2::parse(&plain[..length]).ok()?;
        number.is_finite().then_some(if self.is_negative { -number } else { number })
    }
}
