//! What a user can state about a file when the file does not settle it.

use encoding_rs::Encoding;

use crate::error::{Code, Error, Result, listed, quoted};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Options {
    /// `.` or `,`.
    pub decimal: Option<char>,
    pub dates: Option<DateOrder>,
    /// Whether a UTC time that starts or ends a month in another zone is read as that zone's date.
    pub times_are_local: Option<bool>,
    /// Whether `45%` is 0.45, rather than 45.
    pub percent_is_fraction: Option<bool>,
    pub encoding: Option<&'static Encoding>,
    pub delimiter: Option<u8>,
    pub sheet: Option<String>,
    /// For a file that has no header row: its names, with commas between.
    pub header: Option<String>,
    /// (name, header): the file's column `header` is read as if it were headed `name`.
    pub columns: Vec<(String, String)>,
}

impl Options {
    pub const NAMES: [&str; 9] =
        ["decimal", "dates", "times", "percent", "encoding", "delimiter", "sheet", "header", "column"];

    /// Without what was said of the main file alone.
    pub fn for_joined_file(&self) -> Self {
        Self { sheet: None, header: None, columns: vec![], ..self.clone() }
    }

    /// Only how its user writes numbers and dates.
    pub fn for_series(&self) -> Self {
        let Self { decimal, dates, times_are_local, percent_is_fraction, .. } = *self;
        Self { decimal, dates, times_are_local, percent_is_fraction, ..Self::default() }
    }

    /// `name` is one of [`Self::NAMES`].
    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        match name {
            "decimal" => self.decimal = Some(one_of(name, value, &[("point", '.'), ("comma", ',')])?),
            "dates" => {
                self.dates = Some(one_of(
                    name,
                    value,
                    &[("dmy", DateOrder::Dmy), ("mdy", DateOrder::Mdy), ("ymd", DateOrder::Ymd)],
                )?)
            }
            "times" => self.times_are_local = Some(one_of(name, value, &[("local", true), ("utc", false)])?),
            "percent" => {
                self.percent_is_fraction = Some(one_of(name, value, &[("fraction", true), ("points", false)])?)
            }
            "column" => {
                let pair =
                    value.split_once('=').map(|(name, header)| (name.trim().to_owned(), header.trim().to_owned()));
                let unclear =
                    || format!("column cannot be {}; write NAME=HEADER, like balance=BILL_AMT", quoted(value));
                self.columns.push(
                    pair.filter(|(name, _)| !name.is_empty())
                        .ok_or_else(|| Error::invalid(Code::InvalidOption, unclear()))?,
                )
            }
            "header" => self.header = Some(value.to_owned()),
            "sheet" => self.sheet = Some(value.to_owned()),
            "delimiter" => {
                self.delimiter =
                    Some(one_of(name, value, &[("comma", b','), ("semicolon", b';'), ("tab", b'\t'), ("pipe", b'|')])?)
            }
            _ => {
                let unknown = || {
                    format!("{} is not an encoding; name one such as utf-8, utf-16le or windows-1252", quoted(value))
                };
                let encoding = Encoding::for_label_no_replacement(value.as_bytes());
                self.encoding = Some(encoding.ok_or_else(|| Error::invalid(Code::InvalidOption, unknown()))?);
            }
        }
        Ok(())
    }
}

fn one_of<T: Copy>(name: &str, value: &str, choices: &[(&str, T)]) -> Result<T> {
    choices.iter().find(|choice| choice.0.eq_ignore_ascii_case(value)).map(|choice| choice.1).ok_or_else(|| {
        let names = listed(choices.iter().map(|choice| choice.0));
        Error::invalid(Code::InvalidOption, format!("{name} cannot be {}; choose from {names}", quoted(value)))
    })
}

/// Names an option as both the command line and the query string spell it.
pub(super) fn settled_by(name: &str, first: &str, second: &str) -> String {
    format!("say which with --{name} {first} or --{name} {second} (over HTTP, {name}={first} or {name}={second})")
}
