//! Each row's state: from its name, its status code, its days past due, or the payments so far.

use super::rules::{Rules, StateRule, written_out};
use crate::error::{Code, Error, Result, choices, quoted};
use crate::terms::Scalar;

/// Amounts within this of a threshold meet it: 2.5% of 200.2 is not exactly 5.005 in binary.
const SLACK: f64 = 1e-9;

/// A checked state rule. States are positions in `names`.
#[derive(Clone, Debug)]
pub struct StateReader {
    rule: Option<StateRule>,
    /// Empty if the rules leave the states to the file.
    pub names: Vec<String>,
    /// What a state column may hold: status codes, or the states' own names.
    pub spellings: Vec<String>,
    /// For each status code.
    states_of_codes: Vec<u32>,
}

impl StateReader {
    pub fn new(rules: &Rules) -> Result<Self> {
        let invalid = |detail: &str| Err(Error::invalid(Code::InvalidSpec, detail));
        let count = rules.states.len();
        let mut reader = Self {
            rule: rules.state_rule.clone(),
            names: rules.states.clone(),
            spellings: vec![],
            states_of_codes: vec![],
        };
        match &rules.state_rule {
            None => reader.spellings = if count == 0 { rules.named_states() } else { rules.states.clone() },
            Some(StateRule::Payments { rate, floor, .. })
                if count >= 2 && (0.0..=1.0).contains(rate) && *floor >= 0.0 => {}
            Some(StateRule::MinimumDue {}) if count >= 2 => {}
            Some(StateRule::Payments { .. } | StateRule::MinimumDue {}) => {
                return invalid(
                    "states from payments need `states` from up to date to default, a rate from 0 to 1 and a floor of 0 or more",
                );
            }
            Some(StateRule::DaysPastDue { days }) if days.len() + 1 == count && days.is_sorted_by(|a, b| a < b) => {}
            Some(StateRule::DaysPastDue { .. }) => {
                return invalid(
                    "state_rule.days gives, in rising order, the day on which each of `states` after the first begins",
                );
            }
            Some(StateRule::Conditions { when, .. }) => {
                if count < 2
                    || when.len() + 1 != count
                    || !rules.states[1..].iter().all(|state| when.contains_key(state))
                {
                    return invalid(
                        "state_rule.when gives a formula for each of `states` after the first, and for no other",
                    );
                }
            }
            Some(StateRule::Codes { codes }) => {
                if count == 0 {
                    reader.names = codes.keys().cloned().collect();
                }
                codes.iter().try_for_each(|(state, codes)| reader.add_codes(state, codes))?;
            }
        }
        Ok(reader)
    }

    fn add_codes(&mut self, state: &str, codes: &[Scalar]) -> Result<()> {
        for code in codes.iter().flat_map(spelt_out) {
            let position = self.names.iter().position(|name| name == state).ok_or_else(|| {
                Error::invalid(
                    Code::UnknownState,
                    format!("there is no state {}; {}", quoted(state), choices(state, &self.names)),
                )
            })?;
            if self.spellings.contains(&code) {
                let detail = format!("the code {} is listed twice in state_rule.codes; keep one", quoted(&code));
                return Err(Error::invalid(Code::InvalidSpec, detail));
            }
            self.spellings.push(code);
            self.states_of_codes.push(position as u32);
        }
        Ok(())
    }

    /// The columns that the rule reads. `state` is read as a position in `spellings`, and the others as numbers.
    pub fn sources(&self) -> &'static [&'static str] {
        match self.rule {
            Some(StateRule::Payments { .. }) => &["balance", "payment"],
            Some(StateRule::MinimumDue {}) => &["balance", "payment", "minimum_due"],
            Some(StateRule::DaysPastDue { .. }) => &["days_past_due"],
            Some(StateRule::Codes { .. }) | None => &["state"],
            Some(StateRule::Conditions { .. }) => &[],
        }
    }

    /// For a rule of conditions: each state after the first, with its formula.
    pub fn conditions(&self) -> impl Iterator<Item = (&String, &String)> {
        let when = if let Some(StateRule::Conditions { when, .. }) = &self.rule { Some(when) } else { None };
        self.names.iter().filter_map(move |state| Some((state, when?.get(state)?)))
    }

    /// A state depends on all the rows before it.
    pub fn counts_over_life(&self) -> bool {
        self.sources().contains(&"payment")
    }

    /// Appends one account's states. `source` gives a row's value of one of [`Self::sources`], none being missing, or of
    /// one of the conditions. A condition that decides and has no value gives the state `u32::MAX`.
    pub fn read(&self, month: &[f64], source: impl Fn(usize, usize) -> f64, states: &mut Vec<u32>) {
        let rows = 0..month.len();
        match &self.rule {
            None => states.extend(rows.map(|row| source(0, row) as u32)),
            Some(StateRule::Codes { .. }) => {
                states.extend(rows.map(|row| self.states_of_codes[source(0, row) as usize]))
            }
            Some(StateRule::Conditions { when, .. }) => states.extend(rows.map(|row| {
                let deciding = (0..when.len()).rfind(|&condition| source(condition, row) != 0.0);
                deciding.map_or(
                    0,
                    |condition| if source(condition, row).is_nan() { u32::MAX } else { condition as u32 + 1 },
                )
            })),
            Some(StateRule::DaysPastDue { days }) => {
                states.extend(rows.map(|row| days.partition_point(|begins| *begins <= source(0, row)) as u32));
            }
            Some(rule @ (StateRule::Payments { .. } | StateRule::MinimumDue {})) => {
                let bill = |row: usize| {
                    let owed = source(0, row - 1);
                    let due = match rule {
                        StateRule::Payments { rate, floor, cap } => minimum_payment(owed, *rate, *floor, *cap),
                        _ => source(2, row - 1).max(0.0),
                    };
                    Bill { owed, due, paid: source(1, row) }
                };
                let bills = rows.map(|row| (row > 0 && month[row] - month[row - 1] == 1.0).then(|| bill(row)));
                from_payments(bills, self.names.len() as u32 - 1, states);
            }
        }
    }
}

/// A code that is no range stands for itself. A range also stands for itself, as a bucket may be named so.
fn spelt_out(code: &Scalar) -> Vec<String> {
    let text = code.to_string();
    let mut codes = written_out(&format!("{{{text}}}"));
    codes.retain(|code| !code.starts_with('{'));
    codes.push(text);
    codes
}

pub fn minimum_payment(last_balance: f64, rate: f64, floor: f64, cap: bool) -> f64 {
    let minimum = (rate * last_balance).max(floor);
    if last_balance <= 0.0 {
        0.0
    } else if cap {
        minimum.min(last_balance)
    } else {
        minimum
    }
}

/// Last month's balance and minimum, and what was paid of them.
struct Bill {
    owed: f64,
    due: f64,
    paid: f64,
}

/// The rule of Leow & Crook (2014). An account starts up to date. After a gap there is no bill, so the state is carried
/// over it.
fn from_payments(bills: impl Iterator<Item = Option<Bill>>, default: u32, states: &mut Vec<u32>) {
    let mut state = 0u32;
    let mut due_before = 0.0;
    for bill in bills {
        if let Some(Bill { owed, due, paid }) = bill.filter(|_| state != default) {
            let paid = paid.max(0.0) + SLACK;
            state = match state {
                // Before the test for a shortfall, as an uncapped floor can ask for more than is owed.
                _ if paid >= owed => 0,
                _ if paid < due => state + 1,
                _ if paid >= due + due_before => state.saturating_sub(1),
                _ => state,
            };
            due_before = due;
        }
        states.push(state);
    }
}
