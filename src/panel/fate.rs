//! What became of an account after one of its rows.

use super::Panel;

/// Where an account stands some months after a row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fate {
    Seen(u8),
    /// It has no row for that month. This is the state that it was last seen in before it.
    Unseen(u8),
    /// That month is after the end of the data, or months before it are held out. Counting only the early defaults among these would bias a rate.
    TooRecent,
}

/// How long an account is followed from a row, up to a horizon.
#[derive(Clone, Copy, Debug)]
pub struct FollowUp {
    /// To the horizon, to the month in which the account ended, or else to its last row before the horizon.
    pub months: usize,
    /// The row of that month.
    pub row: usize,
    /// It is known where the account stands at the horizon.
    pub is_known: bool,
}

impl Panel {
    pub fn fate(&self, row: usize, months: f64) -> Fate {
        if self.calendar.get(row).map_or(self.month[row], |month| f64::from(*month)) + months > self.end
            || self.crosses_held_out_months(row, months)
        {
            return Fate::TooRecent;
        }
        match self.row_at(row, months) {
            Ok(later) => Fate::Seen(self.state[later]),
            Err(after) if self.is_absorbed(after - 1) => Fate::Seen(self.state[after - 1]),
            Err(after) => Fate::Unseen(self.state[after - 1]),
        }
    }

    pub fn follow_up(&self, row: usize, horizon: f64) -> FollowUp {
        let found = self.row_at(row, horizon);
        let last = found.unwrap_or_else(|after| after - 1);
        let months = (self.month[last] - self.month[row]).ceil().min(horizon.ceil()) as usize;
        FollowUp { months, row: last, is_known: found.is_ok() || self.is_absorbed(last) }
    }

    /// For each of `rows`, how many accounts its outcome stands for: 0 where it is not known, and else 1 over the
    /// Kaplan-Meier chance of being followed for so long. Leaving out the others alone would keep the early defaults
    /// and lose the survivors.
    pub fn outcome_weights(&self, rows: &[u32], horizon: f64) -> Vec<f64> {
        let follow_ups: Vec<FollowUp> = rows.iter().map(|&row| self.follow_up(row as usize, horizon)).collect();
        let months = horizon.ceil() as usize;
        let mut lost = vec![0.0; months + 1];
        let mut known = vec![0.0; months + 1];
        for (follow_up, &row) in follow_ups.iter().zip(rows) {
            (if follow_up.is_known { &mut known } else { &mut lost })[follow_up.months] += self.weight(row as usize);
        }
        let mut weights = vec![1.0];
        for month in 1..=months {
            let followed: f64 = known[month..].iter().chain(&lost[month..]).sum();
            weights.push(weights[month - 1] * (1.0 + lost[month - 1] / followed));
        }
        follow_ups.iter().map(|follow_up| if follow_up.is_known { weights[follow_up.months] } else { 0.0 }).collect()
    }
}
