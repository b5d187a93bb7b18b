//! The moves from each month to the next.

use std::collections::BTreeMap;

use serde::Serialize;

use super::Book;
use crate::calendar::YearMonth;

#[derive(Serialize)]
pub struct MonthRolls {
    /// A calendar month, or months on book if the file has no dates.
    pub month: String,
    pub accounts: Amounts,
    /// Moves are weighed by the balance in the month before. None if the file has no balances.
    pub balances: Option<Amounts>,
}

/// In accounts, or in money.
#[derive(Clone, Serialize)]
pub struct Amounts {
    /// In each state this month. An account is in a state that ends its history only in the month when it got there.
    pub in_state: Vec<f64>,
    /// From each state last month, to each this month.
    pub moves: Vec<Vec<f64>>,
    /// Each row of `moves` as shares. Null for a state that nothing started in.
    pub roll_rates: Vec<Option<Vec<f64>>>,
    /// Open last month and without a row this month, and so in no roll rate.
    pub unseen: f64,
    pub into_arrears: f64,
    /// From arrears to an open state that is not.
    pub cures: f64,
    pub charge_offs: f64,
}

impl Amounts {
    fn new(states: usize) -> Self {
        Self {
            in_state: vec![0.0; states],
            moves: vec![vec![0.0; states]; states],
            roll_rates: vec![],
            unseen: 0.0,
            into_arrears: 0.0,
            cures: 0.0,
            charge_offs: 0.0,
        }
    }

    fn with_rates(mut self, book: &Book) -> Self {
        let flow = |counts: &dyn Fn(usize, usize) -> bool| {
            let cells = self
                .moves
                .iter()
                .enumerate()
                .flat_map(|(from, row)| row.iter().enumerate().map(move |(to, amount)| (from, to, amount)));
            cells.filter(|(from, to, _)| counts(*from, *to)).fold(0.0, |total, (.., amount)| total + amount)
        };
        let is_late = |state: usize| book.in_arrears[state] && !book.in_default[state];
        self.into_arrears = flow(&|from, to| !is_late(from) && is_late(to));
        self.cures = flow(&|from, to| is_late(from) && !is_late(to) && !book.panel.absorbing[to]);
        self.charge_offs = flow(&|_, to| book.in_default[to]);
        let shares = |row: &Vec<f64>| {
            Some(row.iter().sum::<f64>())
                .filter(|total| *total > 0.0)
                .map(|total| row.iter().map(|amount| amount / total).collect())
        };
        self.roll_rates = self.moves.iter().map(shares).collect();
        self
    }
}

/// A move belongs to the group that the account was in before it.
pub fn count(book: &Book, is_member: &dyn Fn(usize) -> bool) -> Vec<MonthRolls> {
    let panel = book.panel;
    let month_of = |row: usize| panel.calendar.get(row).copied().unwrap_or(panel.month[row] as i32);
    let last = (0..panel.len()).map(month_of).max();
    let empty = || [0, 1].map(|_| Amounts::new(panel.state_names.len()));
    let mut months: BTreeMap<i32, [Amounts; 2]> = BTreeMap::new();
    for row in (0..panel.len()).filter(|&row| is_member(row)) {
        let weights = [1.0, book.owed(row)];
        let state = book.state(row);
        months
            .entry(month_of(row))
            .or_insert_with(empty)
            .iter_mut()
            .zip(weights)
            .for_each(|(amounts, weight)| amounts.in_state[state] += weight);
        if panel.is_absorbed(row) || Some(month_of(row)) == last {
            continue;
        }
        let next = Some(row + 1).filter(|&next| next < panel.len() && panel.follows_on(next));
        for (amounts, weight) in months.entry(month_of(row) + 1).or_insert_with(empty).iter_mut().zip(weights) {
            *next.map_or(&mut amounts.unseen, |next| &mut amounts.moves[state][book.state(next)]) += weight;
        }
    }
    let finished = |(month, [accounts, balances]): (i32, [Amounts; 2])| MonthRolls {
        month: if panel.calendar.is_empty() { month.to_string() } else { YearMonth(month).to_string() },
        accounts: accounts.with_rates(book),
        balances: book.balance.map(|_| balances.with_rates(book)),
    };
    months.into_iter().map(finished).collect()
}
