//! An input as its values in an account's past months, for a panel and for statements alike.

use crate::error::{Code, Error, Result, quoted};
use crate::model::Warning;
use crate::score::{Account, Plan, Value};
use crate::terms::Keys;

/// The months that an account's rows cover.
#[derive(Clone, Copy)]
pub struct Past {
    /// From the first row to now.
    pub span: i32,
    /// The first row is the account's first month, so nothing earlier exists.
    pub is_whole: bool,
}

impl Past {
    pub fn new(first_month: f64, month_now: f64) -> Self {
        Self { span: (month_now - first_month) as i32, is_whole: first_month <= 1.0 }
    }

    /// Gives the account each month of `slot` that the plan reads. `value_at` takes a lag, and gives NaN where that
    /// month has no row or no value.
    #[inline]
    pub fn read(
        self,
        plan: &Plan,
        slot: usize,
        value_at: impl Fn(i32) -> Result<f64>,
        account: &mut Account,
    ) -> Result<()> {
        let input = &plan.model().inputs[slot];
        let (first, last) = plan.requirements.windows[slot].map_or((0, 0), |window| (window.first.min(0), window.last));
        if first == 0 {
            let value = value_at(0)?;
            let is_absent = value.is_nan() && input.if_missing.is_none();
            account.values[slot] = if is_absent { Value::Absent } else { Value::Constant(value) };
            return Ok(());
        }
        let start = account.points.len();
        for month in first..=0 {
            let mut value = value_at(-month)?;
            if value.is_nan() && input.if_missing.is_none() {
                if month > last {
                    continue;
                }
                if month == 0 {
                    // Last month's value must not pass for today's.
                    account.points.truncate(start);
                    break;
                }
                let Some((nearest, warning)) = self.stand_in(-month, slot, &value_at)? else {
                    let detail = format!(
                        "{} is needed for month {month} from now, and the statements have no value so far back; give {} months of them",
                        quoted(&input.name),
                        1 - first
                    );
                    return Err(Error::invalid(Code::HistoryTooShort, detail));
                };
                value = nearest;
                account.warnings.push(warning);
            }
            account.points.push((month, value));
        }
        account.values[slot] = match account.points[start..] {
            [] => Value::Absent,
            [(0, value)] => Value::Constant(value),
            _ => Value::Series(Keys::MonthsFromNow, start..account.points.len()),
        };
        Ok(())
    }

    /// The value before a gap, or a young account's first.
    fn stand_in(self, lag: i32, slot: usize, value_at: &impl Fn(i32) -> Result<f64>) -> Result<Option<(f64, Warning)>> {
        let earlier = (lag + 1..=self.span).map(|lag| (lag, Warning::HistoryGap(slot)));
        let later = (0..lag.min(self.span + 1)).rev().filter(|_| self.is_whole).map(|lag| (lag, Warning::YoungAccount));
        for (lag, warning) in earlier.chain(later) {
            if let Some(value) = Some(value_at(lag)?).filter(|value| !value.is_nan()) {
                return Ok(Some((value, warning)));
            }
        }
        Ok(None)
    }
}
