//! Exact times, for a model that counts the days between statements.

use super::Panel;
use crate::calendar::YearMonth;

const DAYS_A_MONTH: f64 = 365.25 / 12.0;
/// Weekends and holidays move a monthly statement by up to so many days.
const CYCLE_SLACK: f64 = 4.0;

impl Panel {
    /// Each row's time in months. It has fractions where dates fall off a monthly cycle, if the rules read days.
    pub fn times(&self) -> &[f64] {
        if self.exact_times.is_empty() { &self.month } else { &self.exact_times }
    }

    /// Turns each row's day of the month into a time.
    pub(super) fn measure_days(&mut self, days: &[f64]) {
        if days.is_empty() {
            return;
        }
        let mut times: Vec<f64> = self.calendar.iter().map(|month| f64::from(*month)).collect();
        let mut is_off_cycle = false;
        for rows in self.histories() {
            let month = |row: usize| YearMonth(self.calendar[row]);
            let spread = |value: &dyn Fn(usize) -> f64| {
                rows.clone().map(value).fold(f64::MIN, f64::max) - rows.clone().map(value).fold(f64::MAX, f64::min)
            };
            let slack = if rows.len() > 2 { CYCLE_SLACK } else { 0.0 };
            let latest_day = rows.clone().map(|row| days[row]).fold(0.0, f64::max);
            // A cycle on the 30th falls on the 28th in February.
            let cycle_day = |row: usize| if days[row] == f64::from(month(row).days()) { latest_day } else { days[row] };
            if spread(&cycle_day) <= slack && rows.clone().skip(1).all(|row| self.month[row] > self.month[row - 1]) {
                continue;
            }
            is_off_cycle = true;
            for row in rows.skip(1) {
                let whole_months: u32 = (month(row - 1).0..month(row).0).map(|month| YearMonth(month).days()).sum();
                times[row] = times[row - 1] + (f64::from(whole_months) + days[row] - days[row - 1]) / DAYS_A_MONTH;
            }
        }
        if is_off_cycle {
            self.exact_times = times;
        }
    }
}
