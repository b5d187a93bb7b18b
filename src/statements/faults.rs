//! The faults of a file, gathered so that one run shows several.

use crate::error::{Class, Code, Error, Result};

pub const MISSING_CURE: &str =
    "fill them in, leave them out with missing = \"drop\" in the spec, or list an input under missing_effect";

#[derive(Debug, Default)]
pub struct Faults {
    first: Vec<Error>,
    pub count: usize,
}

impl Faults {
    const SHOWN: usize = 10;

    pub fn add(&mut self, fault: impl FnOnce() -> Error) {
        self.count += 1;
        self.first.extend((self.first.len() < Self::SHOWN).then(fault));
    }

    pub fn merge(&mut self, later: Faults) {
        self.count += later.count;
        self.first.extend(later.first);
        self.first.truncate(Self::SHOWN);
    }

    pub fn first_code(&self) -> Option<Code> {
        self.first.first().map(|fault| fault.code)
    }

    /// `cure` is for all of them.
    pub fn check(self, cure: &str) -> Result<()> {
        let Some(first) = self.first.first() else { return Ok(()) };
        let mut lines: Vec<String> = self.first.iter().map(|fault| format!("  {fault}")).collect();
        lines.extend((self.count > lines.len()).then(|| format!("  and {} more", self.count - Self::SHOWN)));
        let rows = if self.count == 1 { "1 row".into() } else { format!("{} rows", self.count) };
        Err(Error::new(Class::Invalid, first.code, format!("{rows} cannot be used; {cure}\n{}", lines.join("\n"))))
    }
}
