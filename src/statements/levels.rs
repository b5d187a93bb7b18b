//! A category's levels, learnt from a file as its batches are read on several threads.

use std::sync::{Mutex, PoisonError};

use foldhash::HashMap;

use crate::error::{Code, Error, Result, choices, quoted};
use crate::limits;
use crate::names::{Vocabulary, is_missing, read_id};

/// A batch's first row, and how many other texts came before this one in that batch.
type Sighting = (u64, usize);

/// It numbers the levels as the threads meet them.
pub struct Dictionary {
    is_closed: bool,
    entries: Mutex<Entries>,
}

struct Entries {
    vocabulary: Vocabulary,
    /// For each level: its earliest sighting, and how it was spelt there. None comes first, for one known beforehand.
    earliest: Vec<(Option<Sighting>, String)>,
}

/// The levels in the file's own order, which no race between threads changes.
#[derive(Clone)]
pub struct Levels {
    pub names: Vec<String>,
    /// For each of the dictionary's numbers, a position among the names.
    positions: Vec<f64>,
}

impl Dictionary {
    /// `known` fixes spellings and order. If `is_closed`, no other level may occur.
    pub fn new(known: &[String], is_closed: bool) -> Self {
        let earliest = known.iter().map(|name| (None, name.clone())).collect();
        Self { is_closed, entries: Mutex::new(Entries { vocabulary: Vocabulary::new(known), earliest }) }
    }

    /// Numbers the texts of the batch that starts at this row. NaN is missing.
    pub fn reader(&self, first_row: u64) -> impl FnMut(&str) -> Result<f64> {
        let mut met: HashMap<String, f64> = HashMap::default();
        move |text| {
            if let Some(number) = met.get(text) {
                return Ok(*number);
            }
            let number = self.number(text, (first_row, met.len()))?;
            met.insert(text.to_owned(), number);
            Ok(number)
        }
    }

    fn number(&self, text: &str, sighting: Sighting) -> Result<f64> {
        let text = read_id(text)?;
        let Entries { vocabulary, earliest } = &mut *self.entries.lock().unwrap_or_else(PoisonError::into_inner);
        let level = match vocabulary.find(text) {
            Some(level) => level,
            // As a level, `none` is commoner than as Python's missing mark.
            None if is_missing(text) && (self.is_closed || !text.eq_ignore_ascii_case("none")) => return Ok(f64::NAN),
            None if self.is_closed => {
                let detail = format!("{} is not listed; {}", quoted(text), choices(text, vocabulary.names()));
                return Err(Error::invalid(Code::UnknownLevel, detail));
            }
            None if earliest.len() >= limits::LEVELS => {
                return Err(Error::too_large(format!(
                    "this column is text, with over {} different values; group them, or correct it to hold numbers",
                    limits::LEVELS
                )));
            }
            None => {
                vocabulary.push(text);
                earliest.push((Some(sighting), text.to_owned()));
                earliest.len() - 1
            }
        };
        if Some(sighting) < earliest[level].0 {
            earliest[level] = (Some(sighting), text.to_owned());
        }
        Ok(level as f64)
    }

    pub fn finish(self) -> Levels {
        let earliest = self.entries.into_inner().unwrap_or_else(PoisonError::into_inner).earliest;
        let mut order: Vec<usize> = (0..earliest.len()).collect();
        order.sort_by_key(|&level| earliest[level].0);
        let mut positions = vec![0.0; order.len()];
        order.iter().enumerate().for_each(|(position, &level)| positions[level] = position as f64);
        Levels { names: order.iter().map(|&level| earliest[level].1.clone()).collect(), positions }
    }
}

impl Levels {
    #[inline]
    pub fn position(&self, number: f64) -> f64 {
        if number.is_nan() { number } else { self.positions[number as usize] }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_order_and_the_spelling_are_the_files_whichever_batch_is_read_first() {
        let dictionary = Dictionary::new(&["listed".into()], false);
        let later = ["B", "c", "LISTED"].map(dictionary.reader(100)).map(Result::unwrap);
        ["a", "b"].map(dictionary.reader(2)).into_iter().for_each(|number| assert!(number.is_ok()));
        let levels = dictionary.finish();
        assert_eq!(levels.names, ["listed", "a", "b", "c"]);
        assert_eq!(later.map(|number| levels.position(number)), [2.0, 3.0, 0.0]);
    }
}
