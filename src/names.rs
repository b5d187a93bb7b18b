//! Names in any case and spacing, marks for a missing value, and ids.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

use crate::error::{Code, Error, Result};

/// A name without its case, its spacing or the way its accents are stored: `As of`, `AS_OF` and `asOf` fold alike.
pub fn fold(name: &str) -> String {
    let characters: Vec<char> = name
        .nfkc()
        .flat_map(char::to_lowercase)
        .map(|c| if ['\u{2212}', '\u{2013}'].contains(&c) { '-' } else { c })
        .collect();
    let is_sign = |character: &char| !character.is_alphanumeric();
    let is_digit = |index: usize| characters.get(index).is_some_and(char::is_ascii_digit);
    let kept = characters.iter().enumerate().filter(|&(index, &character)| match character {
        // At either end a dash is a sign, as in the grade A-.
        '-' if characters[..index].iter().all(is_sign) || characters[index..].iter().all(is_sign) => true,
        // Before a digit these carry meaning: x@-3, 1-30, 1.5.
        '-' | '.' => is_digit(index + 1) || characters.len() == 1,
        '_' => is_digit(index.wrapping_sub(1)) && is_digit(index + 1),
        _ => !character.is_whitespace(),
    });
    kept.map(|(_, character)| character).collect()
}

/// Whether one name could be a slip for the other. Names that differ in a digit are two things.
pub fn are_near(given: &str, name: &str) -> bool {
    let digits = |text: &str| text.bytes().filter(u8::is_ascii_digit).collect::<Vec<u8>>();
    given.len().abs_diff(name.len()) <= 4
        && digits(given) == digits(name)
        && strsim::normalized_damerau_levenshtein(&fold(given), &fold(name)) >= 0.75
}

/// The label that a spreadsheet or a report puts on a row of sums.
#[inline]
pub fn is_total(id: &str) -> bool {
    const LABELS: [&str; 9] =
        ["total", "totals", "subtotal", "sum", "summe", "gesamt", "gesamtergebnis", "totale", "totaal"];
    let is_label = |word: Option<&str>| {
        word.is_some_and(|word| LABELS.iter().any(|label| label.eq_ignore_ascii_case(word.trim_end_matches(':'))))
    };
    !id.ends_with(|c: char| c.is_ascii_digit())
        && (is_label(id.split(' ').next()) || is_label(id.rsplit([' ', '-']).next()))
}

/// The marks of R, pandas, SAS, Stata, SQL and Excel.
pub fn is_missing(text: &str) -> bool {
    const MARKS: [&str; 12] = ["", ".", "NA", "N/A", "NaN", "NULL", "(null)", "None", "\\N", "#N/A", "<NA>", "NaT"];
    matches!(text.as_bytes(), [b'.', b'A'..=b'Z' | b'a'..=b'z' | b'_'])
        || MARKS.iter().any(|mark| mark.eq_ignore_ascii_case(text))
}

/// A list of states or levels, to look cells up in.
#[derive(Clone, Debug, Default)]
pub struct Vocabulary {
    names: Vec<String>,
    /// None where two names fold alike, so that only the exact spelling will do.
    folded: HashMap<String, Option<usize>>,
}

impl Vocabulary {
    pub fn new<S: AsRef<str>>(names: &[S]) -> Self {
        let mut vocabulary = Self::default();
        names.iter().for_each(|name| vocabulary.push(name.as_ref()));
        vocabulary
    }

    pub fn push(&mut self, name: &str) {
        self.folded.entry(fold_value(name)).and_modify(|clash| *clash = None).or_insert(Some(self.names.len()));
        self.names.push(name.to_owned());
    }

    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// A name that is also a missing mark, such as the level `none`, is that name.
    #[inline]
    pub fn find(&self, text: &str) -> Option<usize> {
        self.names.iter().position(|name| name == text).or_else(|| *self.folded.get(&fold_value(text))?)
    }
}

/// pandas writes the code 2 as `2.0` once its column has a gap.
fn fold_value(text: &str) -> String {
    match text.rsplit_once(['.', ',']) {
        Some((whole, "0" | "00")) if whole.parse::<i64>().is_ok() => whole.to_owned(),
        _ => fold(text),
    }
}

/// An id or a label stays text. `="007"` is how a file keeps Excel from dropping the zeros.
#[inline]
pub fn read_id(text: &str) -> Result<&str> {
    if !text.is_ascii() && text.contains('\u{fffd}') {
        let detail = "some bytes here are not in the file's encoding; save it as UTF-8, or name its code page with --encoding (over HTTP, encoding=)";
        return Err(Error::invalid(Code::WrongEncoding, detail));
    }
    Ok(text.strip_prefix("=\"").and_then(|inner| inner.strip_suffix('"')).unwrap_or(text))
}
