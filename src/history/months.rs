//! A range of observation months.

use std::fmt;

use super::When;

/// Both ends are included, and are of the same sort.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Months {
    pub first: When,
    count: u32,
}

impl Months {
    pub fn each(self) -> impl Iterator<Item = When> {
        (0..self.count).map(move |months| self.first.later(months))
    }

    pub fn is_range(self) -> bool {
        self.count > 1
    }
}

impl From<When> for Months {
    fn from(first: When) -> Self {
        Self { first, count: 1 }
    }
}

impl std::str::FromStr for Months {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (first, last) = text.split_once("..").unwrap_or((text, text));
        let first: When = first.trim().parse()?;
        match last.trim().parse::<When>()?.months_after(first) {
            Some(months @ 0.0..=2400.0) => Ok(Self { first, count: months as u32 + 1 }),
            _ => Err("a range runs from the earlier month to the later, like 2024-01..2024-12 or 6..18".into()),
        }
    }
}

impl fmt::Display for Months {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.first.fmt(f)?;
        if self.is_range() { write!(f, " to {}", self.first.later(self.count - 1)) } else { Ok(()) }
    }
}
