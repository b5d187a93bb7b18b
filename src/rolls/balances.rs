//! What an account will owe, given its balance now and its state then.
//!
//! For each state and each k, the file's own balances are regressed on those k months before. A plain ratio would not do:
//! small balances grow by a far larger multiple than those near their limit.

use super::glossary::Glossary;
use crate::statements::Timeline;

/// Balances are measured in each of so many last months.
const RECENT_MONTHS: i32 = 24;
/// Up to so many months on book, a balance is still building up, and has lines of its own.
const YOUNG_MONTHS: f64 = 9.0;
/// With fewer pairs of statements than this, the line for all ages serves, or else that for a month less.
const FEWEST_PAIRS: f64 = 10.0;

#[derive(Clone, Copy)]
pub struct Line {
    intercept: f64,
    slope: f64,
}

/// Over pairs of an earlier balance and a later one.
#[derive(Clone, Copy, Default)]
struct Sums {
    pairs: f64,
    before: f64,
    after: f64,
    squares: f64,
    products: f64,
}

/// For each month ahead from 0, and each state then.
type Lines = Vec<Vec<Line>>;

pub struct Balances {
    young: Lines,
    settled: Lines,
}

/// For each distance in months from 1, and each later state: of the young accounts, and of the settled ones.
pub struct Pairs {
    sums: Vec<Vec<[Sums; 2]>>,
    states: usize,
}

impl Pairs {
    pub fn new(glossary: &Glossary, horizon: u32) -> Self {
        let states = glossary.standings.len();
        Self { sums: vec![vec![Default::default(); states]; horizon as usize], states }
    }

    pub fn add(&mut self, glossary: &Glossary, timeline: &Timeline) {
        if self.sums.is_empty() {
            return;
        }
        let history = &timeline.history;
        let is_recent = |statement: &usize| glossary.month(timeline, *statement) > glossary.last_month - RECENT_MONTHS;
        for statement in (0..timeline.len()).filter(is_recent) {
            let (state, owed) = (history.state[statement] as usize, glossary.owed(timeline, statement));
            for (months, sums) in (1..).zip(&mut self.sums) {
                let Some(earlier) = history.earlier(statement, months) else { continue };
                sums[state][usize::from(history.month[earlier] > YOUNG_MONTHS)]
                    .add(glossary.owed(timeline, earlier), owed);
            }
        }
    }

    pub fn merge(&mut self, more: &Self) {
        let own = self.sums.iter_mut().flatten().flatten();
        own.zip(more.sums.iter().flatten().flatten()).for_each(|(sums, more)| *sums = sums.with(more));
    }

    pub fn lines(&self) -> Balances {
        let lines_of = |group: usize| {
            let mut lines = vec![vec![Line { intercept: 0.0, slope: 1.0 }; self.states]];
            for sums in &self.sums {
                let line = |(sums, shorter): (&[Sums; 2], &Line)| {
                    sums[group].line().or(sums[0].with(&sums[1]).line()).unwrap_or(*shorter)
                };
                lines.push(sums.iter().zip(&lines[lines.len() - 1]).map(line).collect());
            }
            lines
        };
        Balances { young: lines_of(0), settled: lines_of(1) }
    }
}

impl Balances {
    /// For an account of so many months on book.
    pub fn lines(&self, age: f64) -> &Lines {
        if age <= YOUNG_MONTHS { &self.young } else { &self.settled }
    }
}

impl Line {
    pub fn at(self, owed_now: f64) -> f64 {
        self.intercept + self.slope * owed_now
    }
}

impl Sums {
    fn add(&mut self, before: f64, after: f64) {
        self.pairs += 1.0;
        self.before += before;
        self.after += after;
        self.squares += before * before;
        self.products += before * after;
    }

    fn with(&self, more: &Self) -> Self {
        Self {
            pairs: self.pairs + more.pairs,
            before: self.before + more.before,
            after: self.after + more.after,
            squares: self.squares + more.squares,
            products: self.products + more.products,
        }
    }

    /// By least squares, with neither coefficient below 0. Where the earlier balances are all alike, it is their ratio.
    fn line(&self) -> Option<Line> {
        if self.pairs < FEWEST_PAIRS || self.before <= 0.0 {
            return None;
        }
        let ratio = self.after / self.before;
        let scatter = self.squares - self.before * self.before / self.pairs;
        let shared_scatter = self.products - self.before * self.after / self.pairs;
        let slope = if scatter > 1e-9 * self.squares { (shared_scatter / scatter).max(0.0).min(ratio) } else { ratio };
        Some(Line { intercept: (ratio - slope) * self.before / self.pairs, slope })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line_through(pair: impl Fn(f64) -> (f64, f64)) -> Line {
        let mut sums = Sums::default();
        (1..=10).map(f64::from).map(pair).for_each(|(before, after)| sums.add(before, after));
        sums.line().unwrap()
    }

    #[test]
    fn a_line_keeps_the_total_and_gives_no_balance_below_zero() {
        let near = |found: f64, wanted: f64| assert!((found - wanted).abs() < 1e-9, "{found} is not {wanted}");
        near(line_through(|n| (100.0 * n, 500.0 + 50.0 * n)).at(2000.0), 1500.0);
        // Least squares would give -100 at a balance of 0. The totals are 5,500 before and 4,500 after.
        near(line_through(|n| (100.0 * n, 100.0 * n - 100.0)).at(110.0), 90.0);
        near(line_through(|n| (100.0 * n, 1000.0 - 100.0 * n)).at(5000.0), 450.0);
    }
}
