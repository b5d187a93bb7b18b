//! Cumulative default by months on book, for the accounts that opened in each quarter.

use std::collections::BTreeMap;

use serde::Serialize;

use super::Book;

#[derive(Serialize)]
pub struct Vintage {
    /// Like `2024-Q1`.
    pub quarter: String,
    pub accounts: usize,
    /// The share in default by each month on book, from 1. It stops where the quarter's youngest account has got to.
    pub defaulted: Vec<f64>,
}

/// A quarter that began before the statements is left out, as those of its accounts that ended early are not in them.
pub fn follow(book: &Book, is_member: &dyn Fn(usize) -> bool) -> Vec<Vintage> {
    let panel = book.panel;
    let Some((&first, &last)) =
        panel.calendar.iter().min().zip(panel.calendar.iter().max()).filter(|(first, _)| **first > 0)
    else {
        return vec![];
    };
    // Where openings are known, an account's first statement comes in the month after.
    let earliest_opening = first - i32::from(!panel.seen.counts_from_first_row);
    let mut quarters: BTreeMap<i32, Vec<(i32, Option<f64>)>> = BTreeMap::new();
    for rows in panel.histories().filter(|rows| is_member(rows.start)) {
        let opened = panel.calendar[rows.start] - panel.month[rows.start] as i32;
        let defaulted_at = book.in_default[book.state(rows.end - 1)].then(|| panel.month[rows.end - 1]);
        quarters.entry(opened.div_euclid(3)).or_default().push((opened, defaulted_at));
    }
    let vintage = |(quarter, accounts): (i32, Vec<(i32, Option<f64>)>)| {
        let mature = accounts.iter().map(|(opened, _)| last - opened).min().unwrap_or(0);
        let share = |age: i32| {
            accounts.iter().filter(|(_, at)| at.is_some_and(|at| at <= age.into())).count() as f64
                / accounts.len() as f64
        };
        Vintage {
            quarter: format!("{}-Q{}", quarter / 4, quarter % 4 + 1),
            accounts: accounts.len(),
            defaulted: (1..=mature).map(share).collect(),
        }
    };
    quarters.into_iter().filter(|(quarter, _)| 3 * quarter >= earliest_opening).map(vintage).collect()
}
