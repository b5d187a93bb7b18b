//! What a file's statements mean to the rolls: each one's month, its state's standing, its balance and its segment.

use super::months::Weights;
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, quoted};
use crate::score::standing::Standing;
use crate::statements::{Findings, Layout, Timeline, Traffic};

const MOST_SEGMENTS: usize = 100;

#[derive(Clone, Copy)]
enum Segments {
    None,
    ByState,
    ByField(usize),
}

/// Lists by state are in the form's order, until they are shown.
pub struct Glossary<'a> {
    pub layout: &'a Layout,
    balance: Option<usize>,
    pub weight: Option<usize>,
    segments: Segments,
    /// The last is for rows without a segment.
    pub segment_names: Vec<String>,
    pub standings: Vec<Standing>,
    /// The states, in the order that is shown.
    pub order: Vec<usize>,
    pub first_month: i32,
    pub last_month: i32,
}

impl<'a> Glossary<'a> {
    /// The form has a category `segment`, if one is named, and a `balance` and a `weight`, which the file may lack.
    pub fn new(layout: &'a Layout, segment: Option<&str>, weight: Option<&str>) -> Result<Self> {
        let form = &layout.form;
        let (segments, names) = match segment.map(|name| form.requested(name)) {
            None => (Segments::None, &[][..]),
            Some(None) => (Segments::ByState, &form.state_names[..]),
            Some(Some(field)) => (Segments::ByField(field), layout.levels(field).unwrap_or_default()),
        };
        if let Some(name) = segment.filter(|_| names.len() > MOST_SEGMENTS) {
            let detail =
                format!("{} is no category of up to {MOST_SEGMENTS} values; segment by another column", quoted(name));
            return Err(Error::invalid(Code::InvalidOption, detail));
        }
        let [first_month, last_month] = layout.span.unwrap_or_default().map(|month| month as i32);
        Ok(Self {
            layout,
            balance: form.balance.filter(|&field| layout.first_lacking([field].into_iter()).is_none()),
            weight: weight.and_then(|name| form.requested(name)).filter(|&field| layout.has(field)),
            segments,
            segment_names: [names, &[String::new()]].concat(),
            standings: form.state_names.iter().map(|state| Standing::of_state(state, &form.rules)).collect(),
            order: (0..form.state_names.len()).collect(),
            first_month,
            last_month,
        })
    }

    /// What is read of each history.
    pub fn fields(&self) -> Vec<usize> {
        let segment = if let Segments::ByField(field) = self.segments { Some(field) } else { None };
        self.balance.into_iter().chain(self.weight).chain(segment).collect()
    }

    /// Where nothing lists the states, they go by standing, and those in arrears from the mildest.
    pub fn order_states(&mut self, traffic: &Traffic) {
        let form = &self.layout.form;
        if form.rules.states.is_empty() {
            self.order.sort_by_key(|&state| (self.standings[state], std::cmp::Reverse(traffic.rows[state])));
            let groups = self.order.chunk_by_mut(|a, b| self.standings[*a] == self.standings[*b]);
            let late = groups.filter(|states| self.standings[states[0]] == Standing::InArrears);
            late.for_each(|states| traffic.put_in_order(&form.state_names, states));
        }
    }

    /// How many accounts it stands for, and what they owe.
    #[inline]
    pub fn weights(&self, timeline: &Timeline, statement: usize) -> Weights {
        let accounts = self.weight.map_or(1.0, |field| timeline.value(field, statement));
        // Many ledgers show 0 in the month of a charge-off.
        let is_written_off = timeline.ending == Some(statement)
            && statement > 0
            && self.is_default(timeline.history.state[statement] as usize)
            && self.balance.is_some_and(|field| timeline.history.columns[field][statement] == 0.0);
        [accounts, accounts * self.owed(timeline, statement - usize::from(is_written_off))]
    }

    /// The last month is under way, and this open account has yet to get its statement.
    pub fn is_behind(&self, timeline: &Timeline) -> bool {
        self.layout.is_under_way
            && timeline.ending.is_none()
            && self.month(timeline, timeline.len() - 1) == self.last_month - 1
    }

    /// A list by state, in the order that is shown.
    pub fn shown<T: Clone>(&self, by_state: &[T]) -> Vec<T> {
        self.order.iter().map(|&state| by_state[state].clone()).collect()
    }

    pub fn notices(findings: &Findings, without_balance: usize) -> impl Iterator<Item = String> {
        let left_out = |reason| findings.left_out.get(reason);
        let notices = [
            (without_balance > 0)
                .then(|| format!("{without_balance} rows have no balance, and add nothing to the amounts")),
            left_out("missing_value").map(|rows| format!("{rows} rows have no month or no state, and are left out")),
            left_out("after_absorbing_state")
                .map(|rows| format!("{rows} rows come after their account defaulted or closed, and are left out")),
        ];
        notices.into_iter().flatten()
    }

    pub fn has_balances(&self) -> bool {
        self.balance.is_some()
    }

    pub fn count_without_balance(&self, timeline: &Timeline) -> usize {
        self.balance
            .map_or(0, |field| timeline.history.columns[field].iter().filter(|balance| balance.is_nan()).count())
    }

    /// A calendar month, or months on book if the file has no dates.
    #[inline]
    pub fn month(&self, timeline: &Timeline, statement: usize) -> i32 {
        timeline.calendar(&self.layout.form, statement).unwrap_or_else(|| timeline.history.month[statement]) as i32
    }

    pub fn ends_history(&self, state: usize) -> bool {
        self.layout.form.is_absorbing(state as u32)
    }

    pub fn is_default(&self, state: usize) -> bool {
        self.standings[state] == Standing::InDefault
    }

    /// A balance that is missing, or in credit, adds nothing.
    #[inline]
    pub fn owed(&self, timeline: &Timeline, statement: usize) -> f64 {
        self.balance.map_or(0.0, |field| timeline.history.columns[field][statement].max(0.0))
    }

    /// A position among the segments' names.
    #[inline]
    pub fn segment(&self, timeline: &Timeline, statement: usize) -> usize {
        match self.segments {
            Segments::ByState => timeline.history.state[statement] as usize,
            Segments::ByField(field) if !timeline.value(field, statement).is_nan() => {
                timeline.value(field, statement) as usize
            }
            _ => self.segment_names.len() - 1,
        }
    }

    /// The calendar month in which an account opened.
    pub fn opening(&self, timeline: &Timeline) -> YearMonth {
        YearMonth(self.month(timeline, 0) - timeline.history.month[0] as i32)
    }
}
