//! The highest so many of a stream of accounts, found without describing the others.

use std::cmp::Ordering;
use std::sync::{Mutex, PoisonError};

/// A value, and another that settles a tie. Neither is NaN.
pub type Rank = [f64; 2];

/// Entries for a list, with their ranks.
pub type Contenders<T> = Vec<(Rank, T)>;

/// Shared by the threads that score the pieces. Of equal ranks, the earlier account comes first.
pub struct Shortlist<T> {
    size: usize,
    kept: Mutex<Kept<T>>,
}

struct Kept<T> {
    entries: Contenders<T>,
    /// So many earlier accounts are known to reach it that a later one must beat it.
    bar: Option<Rank>,
}

fn highest_first(a: &Rank, b: &Rank) -> Ordering {
    b.partial_cmp(a).unwrap_or(Ordering::Equal)
}

impl<T> Shortlist<T> {
    pub fn new(size: usize) -> Self {
        Self { size, kept: Mutex::new(Kept { entries: vec![], bar: None }) }
    }

    /// Those of a piece's (position, rank) that may end on the list, by position.
    pub fn contenders(&self, ranks: impl Iterator<Item = (usize, Rank)>) -> Vec<(usize, Rank)> {
        let bar = self.kept.lock().unwrap_or_else(PoisonError::into_inner).bar;
        let mut passing: Vec<(usize, Rank)> = ranks.filter(|(_, rank)| bar.is_none_or(|bar| *rank > bar)).collect();
        if passing.len() > self.size {
            passing.sort_by(|a, b| highest_first(&a.1, &b.1));
            passing.truncate(self.size);
            passing.sort_unstable_by_key(|(position, _)| *position);
        }
        passing
    }

    /// Takes each piece's contenders, in the order of the pieces, and says how many are held.
    pub fn add(&self, entries: Contenders<T>) -> usize {
        let mut kept = self.kept.lock().unwrap_or_else(PoisonError::into_inner);
        kept.entries.extend(entries);
        if kept.entries.len() > self.size.saturating_add(self.size / 4) {
            kept.cut_to(self.size);
            kept.bar = kept.entries.last().map(|(rank, _)| *rank);
        }
        kept.entries.len().min(self.size)
    }

    pub fn finish(self) -> Vec<T> {
        let mut kept = self.kept.into_inner().unwrap_or_else(PoisonError::into_inner);
        kept.cut_to(self.size);
        kept.entries.into_iter().map(|(_, entry)| entry).collect()
    }
}

impl<T> Kept<T> {
    fn cut_to(&mut self, size: usize) {
        self.entries.sort_by(|a, b| highest_first(&a.0, &b.0));
        self.entries.truncate(size);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(100))]
        #[test]
        fn it_equals_a_stable_sort_of_all(values in prop::collection::vec(0u8..9, 0..200), size in 0usize..40, piece in 1usize..30) {
            let ranks: Vec<(usize, Rank)> = values.iter().map(|value| [f64::from(*value), 0.0]).enumerate().collect();
            let list = Shortlist::new(size);
            for ranks in ranks.chunks(piece) {
                list.add(list.contenders(ranks.iter().copied()).into_iter().map(|(index, rank)| (rank, index)).collect());
            }
            let mut all: Vec<usize> = (0..values.len()).collect();
            all.sort_by_key(|&index| std::cmp::Reverse(values[index]));
            all.truncate(size);
            prop_assert_eq!(list.finish(), all);
        }
    }
}
