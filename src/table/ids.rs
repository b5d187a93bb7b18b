//! Ids that repeat, or that one account has in two spellings, found in bounded memory.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::quality::FixedState;

use super::Notices;

/// Past so many, only a share of the ids is watched, which still shows a file that repeats many of them.
const MOST_WATCHED: usize = 200_000;

/// Fixed, so that a file always gets the same warnings.
const HASHER: FixedState = FixedState::with_seed(0);

/// An id without what passing through a number does to it: `007` and `7.0` are both `7`.
fn bare(id: &str) -> &str {
    let whole = id.strip_suffix(".0").or(id.strip_suffix(".00")).or(id.strip_suffix(",0")).unwrap_or(id);
    if whole.bytes().all(|byte| byte.is_ascii_digit()) { whole.trim_start_matches('0') } else { id }
}

/// An id as the watch keeps it.
#[derive(Clone, Copy)]
pub struct SeenId {
    fingerprint: u64,
    /// It is written like 1.23457E+15, so its last digits are lost.
    is_rounded: bool,
    row: u64,
}

impl SeenId {
    pub fn new(id: &str, row: u64) -> Self {
        let bare = bare(id);
        let has_capitals = bare.bytes().any(|byte| byte.is_ascii_uppercase());
        let fingerprint = if has_capitals { HASHER.hash_one(bare.to_ascii_lowercase()) } else { HASHER.hash_one(bare) };
        let is_rounded =
            id.as_bytes().get(1).is_some_and(|mark| b".,".contains(mark)) && (id.contains("E+") || id.contains("e+"));
        Self { fingerprint, is_rounded, row }
    }
}

#[derive(Default)]
pub struct IdWatch {
    rows: HashMap<u64, u64>,
    /// An id is watched if its fingerprint starts with so many zeros.
    rarity: u32,
    repeat: Option<[u64; 2]>,
    rounded: Option<u64>,
}

impl IdWatch {
    #[inline]
    pub fn add(&mut self, id: SeenId) {
        self.rounded = self.rounded.or(id.is_rounded.then_some(id.row));
        if self.repeat.is_some() || id.fingerprint.leading_zeros() < self.rarity {
            return;
        }
        self.repeat = self.rows.insert(id.fingerprint, id.row).map(|earlier| [earlier, id.row]);
        if self.rows.len() > MOST_WATCHED {
            self.rarity += 2;
            self.rows.retain(|fingerprint, _| fingerprint.leading_zeros() >= self.rarity);
        }
    }

    /// Where each account should have one row. `place` names a row.
    pub fn report_accounts(&self, place: impl Fn(u64) -> String, notices: &Notices) {
        self.report(place, "repeat an id, so that account counts more than once; if the rows are monthly statements, give them with --data (over HTTP, rows=statements)", notices);
    }

    /// Where each distinct spelling was added once.
    pub fn report_spellings(&self, place: impl Fn(u64) -> String, notices: &Notices) {
        self.report(place, "have ids that differ only in case, leading zeros or a final .0, and are taken as two accounts; if they are one, write them alike", notices);
    }

    fn report(&self, place: impl Fn(u64) -> String, fault: &str, notices: &Notices) {
        if let Some([first, second]) = self.repeat {
            notices.doubt(format!("{} and {} {fault}", place(first), place(second)));
        }
        if let Some(row) = self.rounded {
            notices.doubt(format!(
                "the id in {} is written like 1.23E+15, which has lost its last digits; export the ids as text",
                place(row)
            ));
        }
    }
}
