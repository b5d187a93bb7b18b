//! How a file's rows fall over the calendar, and whether its last month is still under way.
//!
//! Card cycles close on different days, so a file that is cut early in a month has that month for only some accounts.

use std::collections::BTreeMap;

use super::file::Gathered;
use crate::calendar::YearMonth;
use crate::error::Result;

/// A date is held as its month plus its day over this.
pub const DAY_PARTS: f64 = 64.0;
/// Weekends and holidays move a statement by up to so many days.
const SLACK_DAYS: u32 = 3;
/// The share of the open accounts that must lack the last month: where its dates stop short, and where there are no days.
const LACKING_WITH_DAYS: f64 = 0.03;
const LACKING_WITHOUT_DAYS: f64 = 0.25;
const FEWEST_LACKING_WITHOUT_DAYS: f64 = 10.0;

/// For each month: its rows, and the latest day among them.
#[derive(Clone, Default)]
pub struct Census(BTreeMap<i32, (usize, u32)>);

impl Census {
    /// Counts `dates`, and leaves only their months. Only the last few months are kept.
    pub fn take(dates: &mut [f64]) -> Self {
        let last = dates.iter().copied().fold(f64::MIN, f64::max).floor();
        let mut latest = [(0, 0); 3];
        for date in dates {
            let month = date.floor();
            if last - month < 3.0 {
                let (rows, day) = &mut latest[(last - month) as usize];
                (*rows, *day) = (*rows + 1, (*day).max(((*date - month) * DAY_PARTS) as u32));
            }
            *date = month;
        }
        Self(
            (0..)
                .zip(latest)
                .filter(|(_, (rows, _))| *rows > 0)
                .map(|(back, count)| (last as i32 - back, count))
                .collect(),
        )
    }

    pub fn merge(&mut self, more: &Self) {
        for (month, (more_rows, later_day)) in &more.0 {
            let (rows, day) = self.0.entry(*month).or_default();
            (*rows, *day) = (*rows + more_rows, (*day).max(*later_day));
        }
    }

    /// The share that must be lacking for the last month to be under way. None if the counts rule that out.
    fn suspicion(&self) -> Option<f64> {
        let (&last, &(rows, day)) = self.0.last_key_value()?;
        let &(rows_before, day_before) = self.0.get(&(last - 1))?;
        let share = match day_before {
            0 | 1 => LACKING_WITHOUT_DAYS,
            _ if day + SLACK_DAYS < day_before && day < YearMonth(last).days() => LACKING_WITH_DAYS,
            _ => return None,
        };
        (rows < rows_before).then_some(share).filter(|share| (rows as f64) < (1.0 - share / 2.0) * rows_before as f64)
    }
}

impl Gathered {
    pub(super) fn is_last_month_under_way(&self) -> Result<bool> {
        let suspicion = self.layout.statements.census.suspicion().filter(|_| !self.layout.form.rules.fill_forward);
        let Some((share, last)) = suspicion.zip(self.layout.last_month()) else { return Ok(false) };
        // For the last month and the one before: the accounts that were open a month earlier, and those of them that lack it.
        let mut counts = [[0.0; 2]; 2];
        self.stream(None)?.next_parcel(|records| {
            for (month, [open, lacking]) in [last, last - 1.0].into_iter().zip(&mut counts) {
                if records.is_open_in(month - 1.0) {
                    *open += 1.0;
                    *lacking += f64::from(!records.has_statement_in(month));
                }
            }
            false
        })?;
        let [now, before] = counts.map(|[open, lacking]| lacking / f64::max(open, 1.0));
        let is_enough = share == LACKING_WITH_DAYS || counts[0][1] >= FEWEST_LACKING_WITHOUT_DAYS;
        Ok(is_enough && now >= share && now >= 3.0 * before)
    }
}
