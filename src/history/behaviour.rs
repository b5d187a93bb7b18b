//! The built-in behavioural inputs, after Leow & Crook (2014, 2016).

use super::rows::History;

pub const SINCE_OVERSTRETCHED: &str = "since_overstretched";
pub const TIMES_OVERSTRETCHED: &str = "times_overstretched";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum BuiltIn {
    /// Changes of state so far, per month observed.
    JumpRate,
    /// The share of the months observed so far that were in arrears. It reads a test for each state in arrears.
    ArrearsShare,
    /// Months since the balance was last at or over the limit; months on book if it has not been.
    SinceOverstretched,
    /// Months so far with the balance at or over the limit. It and the last read the balance and the limit.
    TimesOverstretched,
}

impl BuiltIn {
    pub fn named(name: &str) -> Option<Self> {
        match name {
            "jump_rate" => Some(Self::JumpRate),
            "arrears_share" => Some(Self::ArrearsShare),
            SINCE_OVERSTRETCHED => Some(Self::SinceOverstretched),
            TIMES_OVERSTRETCHED => Some(Self::TimesOverstretched),
            _ => None,
        }
    }

    /// `reads` are positions among the history's columns.
    pub fn evaluate(self, history: &History, reads: &[usize]) -> Vec<f64> {
        let state = &history.state;
        match self {
            Self::JumpRate => running_share(history.len(), |row| row > 0 && state[row] != state[row - 1]),
            Self::ArrearsShare => {
                running_share(history.len(), |row| reads.iter().any(|&test| history.columns[test][row] == 1.0))
            }
            Self::SinceOverstretched | Self::TimesOverstretched => self.overstretched(history, reads),
        }
    }

    /// A month with no balance or limit leaves the count unknown from then on, and the time unknown until the next event.
    fn overstretched(self, history: &History, reads: &[usize]) -> Vec<f64> {
        let amounts = history.columns[reads[0]].iter().zip(&history.columns[reads[1]]);
        let mut out = Vec::with_capacity(history.len());
        let mut last_event = 0.0;
        let mut count = 0.0;
        for (month, (balance, limit)) in history.month.iter().zip(amounts) {
            if balance.is_nan() || limit.is_nan() {
                last_event = f64::NAN;
                count = f64::NAN;
            } else if is_overstretched(*balance, *limit) {
                last_event = *month;
                count += 1.0;
            }
            out.push(if self == Self::SinceOverstretched { month - last_event } else { count });
        }
        out
    }
}

/// A card with no limit that owes nothing is not.
fn is_overstretched(balance: f64, limit: f64) -> bool {
    balance >= limit && balance > 0.0
}

fn running_share(rows: usize, counts: impl Fn(usize) -> bool) -> Vec<f64> {
    let mut total = 0;
    let share = |row| {
        total += u32::from(counts(row));
        f64::from(total) / (row + 1) as f64
    };
    (0..rows).map(share).collect()
}
