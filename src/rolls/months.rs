//! The moves from each month to the next.

use std::collections::VecDeque;

use serde::Serialize;
use utoipa::ToSchema;

use super::Sums;
use super::glossary::Glossary;
use crate::calendar::YearMonth;
use crate::score::standing::Standing;
use crate::statements::Timeline;

#[derive(Serialize, ToSchema)]
pub struct MonthRolls {
    /// A calendar month, or months on book if the file has no dates.
    pub month: String,
    /// The month is under way. Accounts that have yet to get their statement are `unseen`, and stay in their last state.
    pub partial: bool,
    pub accounts: Amounts,
    /// Moves are weighed by the balance in the month before. Null if the file has no balances.
    pub balances: Option<Amounts>,
}

/// In accounts, or in money.
#[derive(Clone, Serialize, ToSchema)]
#[schema(as = RollAmounts)]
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
    /// False for a month with none before it, whose flows of 0 mean nothing.
    pub has_flows: bool,
    /// Up to date or in arrears this month.
    pub open: f64,
    pub in_arrears: f64,
    /// Of what is open.
    pub share_in_arrears: Option<f64>,
    /// Of all that was up to date last month, the share that is now in arrears or in default.
    pub falling_behind: Option<f64>,
    /// For each state in arrears: the share that rolled to a later one, or to default.
    pub rolling_on: Vec<Option<f64>>,
}

/// Accounts, and money.
pub type Weights = [f64; 2];

/// One month's sums.
#[derive(Clone)]
pub struct MonthSums {
    pub in_state: Vec<Weights>,
    /// Row by row.
    pub moves: Vec<Weights>,
    unseen: Weights,
}

/// Sums by month, from `first`. A month with nothing in it has none.
#[derive(Clone, Default)]
pub struct Ledger {
    first: i32,
    months: VecDeque<Option<MonthSums>>,
}

#[inline]
pub fn add(sum: &mut Weights, more: Weights) {
    *sum = [sum[0] + more[0], sum[1] + more[1]];
}

impl MonthRolls {
    pub fn has_flows(&self) -> bool {
        self.accounts.has_flows
    }

    pub fn overflows(&self) -> bool {
        self.balances.iter().any(|amounts| {
            !amounts
                .in_state
                .iter()
                .chain(amounts.moves.iter().flatten())
                .chain([&amounts.unseen])
                .sum::<f64>()
                .is_finite()
        })
    }
}

impl Ledger {
    pub fn is_empty(&self) -> bool {
        self.months.is_empty()
    }

    /// The month's place among those held.
    #[cold]
    fn reach(&mut self, month: i32) -> usize {
        if self.months.is_empty() {
            self.first = month;
        }
        while month < self.first {
            self.months.push_front(None);
            self.first -= 1;
        }
        let place = (month - self.first) as usize;
        self.months.resize(self.months.len().max(place + 1), None);
        place
    }

    #[inline(always)]
    pub fn month(&mut self, month: i32, states: usize) -> &mut MonthSums {
        let held = usize::try_from(month - self.first).ok().filter(|place| *place < self.months.len());
        let place = held.unwrap_or_else(|| self.reach(month));
        self.months[place].get_or_insert_with(|| MonthSums {
            in_state: vec![[0.0; 2]; states],
            moves: vec![[0.0; 2]; states * states],
            unseen: [0.0; 2],
        })
    }

    fn each(&self) -> impl Iterator<Item = (i32, &MonthSums)> {
        (self.first..).zip(&self.months).filter_map(|(month, sums)| Some((month, sums.as_ref()?)))
    }

    pub fn add(&mut self, more: &Self) {
        for (month, more) in more.each() {
            let sums = self.month(month, more.in_state.len());
            sums.in_state
                .iter_mut()
                .zip(&more.in_state)
                .chain(sums.moves.iter_mut().zip(&more.moves))
                .for_each(|(sum, more)| add(sum, *more));
            add(&mut sums.unseen, more.unseen);
        }
    }

    pub fn finished(&self, glossary: &Glossary) -> Vec<MonthRolls> {
        let finished = |(month, sums): (i32, &MonthSums)| MonthRolls {
            month: if glossary.layout.has_calendar() { YearMonth(month).to_string() } else { month.to_string() },
            partial: glossary.layout.is_under_way && month == glossary.last_month,
            accounts: sums.amounts(0, glossary),
            balances: glossary.has_balances().then(|| sums.amounts(1, glossary)),
        };
        self.each().map(finished).collect()
    }
}

impl MonthSums {
    /// `unit` is a position in [`Weights`].
    fn amounts(&self, unit: usize, glossary: &Glossary) -> Amounts {
        let states = self.in_state.len();
        let in_unit = |sums: &[Weights]| glossary.shown(sums).iter().map(|sum| sum[unit]).collect::<Vec<f64>>();
        // From here on, states are in the order that is shown.
        let standings = glossary.shown(&glossary.standings);
        let in_state = in_unit(&self.in_state);
        let moves = glossary.shown(&self.moves.chunks(states).map(in_unit).collect::<Vec<_>>());
        let flow = |counts: &dyn Fn(usize, usize) -> bool| {
            let cells = (0..states).flat_map(|from| (0..states).map(move |to| (from, to)));
            cells.filter(|&(from, to)| counts(from, to)).fold(0.0, |total, (from, to)| total + moves[from][to])
        };
        let held = |counts: fn(Standing) -> bool| {
            (0..states).filter(|&state| counts(standings[state])).fold(0.0, |total, state| total + in_state[state])
        };
        let share = |part: f64, whole: f64| (whole > 0.0).then(|| part / whole);
        let is_current = |state: usize| standings[state] == Standing::UpToDate;
        let is_late = |state: usize| standings[state] == Standing::InArrears;
        let is_lost = |state: usize| standings[state] == Standing::InDefault;
        let rates = |row: &Vec<f64>| row.iter().map(|amount| share(*amount, row.iter().sum())).collect();
        let rolling_on = |state: usize| {
            let worse = flow(&|from, to| from == state && ((is_late(to) && to > from) || is_lost(to)));
            share(worse, moves[state].iter().sum()).filter(|_| is_late(state))
        };
        let fallen = flow(&|from, to| is_current(from) && (is_late(to) || is_lost(to)));
        let (open, in_arrears) = (held(Standing::is_open), held(|standing| standing == Standing::InArrears));
        Amounts {
            roll_rates: moves.iter().map(rates).collect(),
            unseen: self.unseen[unit],
            into_arrears: flow(&|from, to| !is_late(from) && is_late(to)),
            cures: flow(&|from, to| is_late(from) && !is_late(to) && !glossary.ends_history(glossary.order[to])),
            charge_offs: flow(&|_, to| is_lost(to)),
            has_flows: self.unseen[unit] > 0.0 || flow(&|_, _| true) > 0.0,
            open,
            in_arrears,
            share_in_arrears: share(in_arrears, open),
            falling_behind: share(fallen, flow(&|from, _| is_current(from))),
            rolling_on: (0..states).map(rolling_on).collect(),
            in_state,
            moves,
        }
    }
}

/// Adds an account to the segments' ledgers. A move belongs to the segment that it was in before.
pub fn count(glossary: &Glossary, timeline: &Timeline, segments: &mut [Sums]) {
    let history = &timeline.history;
    let states = glossary.standings.len();
    for statement in 0..timeline.len() {
        let ledger = &mut segments[glossary.segment(timeline, statement)].months;
        let weights = glossary.weights(timeline, statement);
        let state = history.state[statement] as usize;
        let month = glossary.month(timeline, statement);
        add(&mut ledger.month(month, states).in_state[state], weights);
        if timeline.ending == Some(statement) || month == glossary.last_month {
            continue;
        }
        let follows_on = history.month.get(statement + 1) == Some(&(history.month[statement] + 1.0));
        let sums = ledger.month(month + 1, states);
        if statement + 1 == timeline.len() && glossary.is_behind(timeline) {
            add(&mut sums.in_state[state], weights);
        }
        let sum = if follows_on {
            &mut sums.moves[state * states + history.state[statement + 1] as usize]
        } else {
            &mut sums.unseen
        };
        add(sum, weights);
    }
}
