//! A formula's value in each of an account's rows. NaN is missing, and so is any result that is not finite.

use super::formula::{Formula, Function, Operator, Summary};
use super::rows::{History, SAME_MONTH};

impl Formula {
    /// The values from the row `first` on.
    pub fn evaluate(&self, history: &History, first: usize) -> Vec<f64> {
        let month = &history.month;
        let mut values = match self {
            Self::Number(number) => return vec![*number; history.len() - first],
            Self::Month => return month[first..].to_vec(),
            Self::Column(position) => return history.columns[*position][first..].to_vec(),
            Self::Apply(function, inner) => {
                inner.evaluate(history, first).into_iter().map(|x| function.of(x)).collect()
            }
            Self::Combine(operator, pair) => {
                let [mut left, right] = pair.each_ref().map(|side| side.evaluate(history, first));
                left.iter_mut().zip(right).for_each(|(a, b)| *a = operator.of(*a, b));
                left
            }
            Self::If(parts) => {
                let [test, then, otherwise] = parts.each_ref().map(|part| part.evaluate(history, first));
                let choose = |row: usize| match test[row] {
                    0.0 => otherwise[row],
                    unknown if unknown.is_nan() => unknown,
                    _ => then[row],
                };
                (0..test.len()).map(choose).collect()
            }
            Self::Lag(inner, lag) => {
                let start = history.first_within(first, *lag);
                let inner = inner.evaluate(history, start);
                let earlier = |row| history.earlier(row, *lag as i32).map_or(f64::NAN, |row| inner[row - start]);
                (first..history.len()).map(earlier).collect()
            }
            Self::Window(summary, inner, None) => summary.so_far(&inner.evaluate(history, 0), first),
            Self::Window(summary, inner, Some(length)) => {
                let start = history.first_within(first, *length);
                summary.recent(&inner.evaluate(history, start), &month[start..], *length, first - start)
            }
            Self::MonthsSince(test) => {
                let mut last = 0.0;
                let since = |(holds, month): (f64, &f64)| {
                    if holds.abs() > 0.0 {
                        last = *month;
                    }
                    month - last
                };
                let mut values: Vec<f64> = test.evaluate(history, 0).into_iter().zip(month).map(since).collect();
                values.split_off(first)
            }
        };
        values.iter_mut().for_each(|value| *value = if value.is_infinite() { f64::NAN } else { *value });
        values
    }

    /// How many months before its own a value can depend on, given that of each column. None is all of them.
    pub fn reach(&self, of_column: &impl Fn(usize) -> Option<u32>) -> Option<u32> {
        let furthest =
            |parts: &[Formula]| parts.iter().try_fold(0, |most, part| Some(part.reach(of_column)?.max(most)));
        match self {
            Self::Number(_) | Self::Month => Some(0),
            Self::Column(position) => of_column(*position),
            Self::Apply(_, inner) => inner.reach(of_column),
            Self::Combine(_, pair) => furthest(&pair[..]),
            Self::If(parts) => furthest(&parts[..]),
            Self::Lag(inner, lag) => Some(inner.reach(of_column)?.saturating_add(*lag)),
            Self::Window(_, inner, length) => Some(inner.reach(of_column)?.saturating_add((*length)? - 1)),
            Self::MonthsSince(_) => None,
        }
    }

    pub fn reads_month(&self) -> bool {
        match self {
            Self::Month | Self::MonthsSince(_) => true,
            Self::Number(_) | Self::Column(_) => false,
            Self::Apply(_, inner) | Self::Lag(inner, _) | Self::Window(_, inner, _) => inner.reads_month(),
            Self::Combine(_, pair) => pair.iter().any(Self::reads_month),
            Self::If(parts) => parts.iter().any(Self::reads_month),
        }
    }
}

impl Function {
    fn of(self, x: f64) -> f64 {
        match self {
            Self::IsMissing => x.is_nan().into(),
            _ if x.is_nan() => x,
            Self::Negate => 0.0 - x,
            Self::Not => (x == 0.0).into(),
            Self::Abs => x.abs(),
            // libm's functions give the same bits on every machine, which the system's need not.
            Self::Log => libm::log(x),
            Self::Log1p => libm::log1p(x),
            Self::Exp => libm::exp(x),
            Self::Sqrt => x.sqrt(),
        }
    }
}

impl Operator {
    fn of(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Coalesce if a.is_nan() => b,
            Self::Coalesce => a,
            Self::And if a == 0.0 || b == 0.0 => 0.0,
            Self::Or if a.abs() > 0.0 || b.abs() > 0.0 => 1.0,
            _ if a.is_nan() || b.is_nan() => f64::NAN,
            Self::And => 1.0,
            Self::Or => 0.0,
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::Below => (a < b).into(),
            Self::AtMost => (a <= b).into(),
            Self::Above => (a > b).into(),
            Self::AtLeast => (a >= b).into(),
            Self::Equal => (a == b).into(),
            Self::Unequal => (a != b).into(),
            Self::Least => a.min(b),
            Self::Greatest => a.max(b),
        }
    }
}

/// The values that are not missing, folded in month order.
#[derive(Clone, Copy, Default)]
struct Running {
    total: f64,
    count: u32,
}

impl Summary {
    #[inline]
    fn add(self, Running { total, count }: Running, value: f64) -> Running {
        let total = match self {
            _ if value.is_nan() => return Running { total, count },
            _ if count == 0 => value,
            Self::Mean | Self::Sum => total + value,
            Self::Lowest => total.min(value),
            Self::Highest => total.max(value),
        };
        Running { total, count: count + 1 }
    }

    fn of(self, running: Running) -> f64 {
        match self {
            _ if running.count == 0 => f64::NAN,
            Self::Mean => running.total / f64::from(running.count),
            _ => running.total,
        }
    }

    fn so_far(self, values: &[f64], first: usize) -> Vec<f64> {
        let mut running = values[..first].iter().fold(Running::default(), |running, value| self.add(running, *value));
        let next = |value: &f64| {
            running = self.add(running, *value);
            self.of(running)
        };
        values[first..].iter().map(next).collect()
    }

    /// Each window is summed afresh, so its last bits do not depend on the months before it.
    fn recent(self, values: &[f64], month: &[f64], length: u32, first: usize) -> Vec<f64> {
        let mut start = 0;
        let next = |row: usize| {
            while month[start] <= month[row] - f64::from(length) + SAME_MONTH {
                start += 1;
            }
            self.of(values[start..=row].iter().fold(Running::default(), |running, value| self.add(running, *value)))
        };
        (first..values.len()).map(next).collect()
    }
}
