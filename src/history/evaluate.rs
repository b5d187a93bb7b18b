//! A formula's value in each of an account's rows. NaN is missing, and so is any result that is not finite.

use super::formula::{Formula, Function, Operator, Summary};
use super::rows::{History, SAME_MONTH};

impl Formula {
    pub fn evaluate(&self, history: &History) -> Vec<f64> {
        let month = &history.month;
        let mut values = match self {
            Self::Number(number) => return vec![*number; history.len()],
            Self::Month => return month.clone(),
            Self::Column(position) => return history.columns[*position].clone(),
            Self::Apply(function, inner) => inner.evaluate(history).into_iter().map(|x| function.of(x)).collect(),
            Self::Combine(operator, pair) => {
                let [left, right] = pair.each_ref().map(|side| side.evaluate(history));
                left.into_iter().zip(right).map(|(a, b)| operator.of(a, b)).collect()
            }
            Self::If(parts) => {
                let [test, then, otherwise] = parts.each_ref().map(|part| part.evaluate(history));
                let choose = |row: usize| match test[row] {
                    0.0 => otherwise[row],
                    unknown if unknown.is_nan() => unknown,
                    _ => then[row],
                };
                (0..history.len()).map(choose).collect()
            }
            Self::Lag(inner, lag) => {
                let inner = inner.evaluate(history);
                (0..history.len())
                    .map(|row| history.earlier(row, *lag as i32).map_or(f64::NAN, |row| inner[row]))
                    .collect()
            }
            Self::Window(summary, inner, None) => summary.so_far(&inner.evaluate(history)),
            Self::Window(summary, inner, Some(length)) => summary.recent(&inner.evaluate(history), month, *length),
            Self::MonthsSince(test) => {
                let mut last = 0.0;
                let since = |(holds, month): (f64, &f64)| {
                    if holds.abs() > 0.0 {
                        last = *month;
                    }
                    month - last
                };
                test.evaluate(history).into_iter().zip(month).map(since).collect::<Vec<f64>>()
            }
        };
        values.iter_mut().filter(|value| value.is_infinite()).for_each(|value| *value = f64::NAN);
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

    fn so_far(self, values: &[f64]) -> Vec<f64> {
        let mut running = Running::default();
        let next = |value: &f64| {
            running = self.add(running, *value);
            self.of(running)
        };
        values.iter().map(next).collect()
    }

    /// Each window is summed afresh, so its last bits do not depend on the months before it.
    fn recent(self, values: &[f64], month: &[f64], length: u32) -> Vec<f64> {
        let mut first = 0;
        let next = |row: usize| {
            while month[first] <= month[row] - f64::from(length) + SAME_MONTH {
                first += 1;
            }
            self.of(values[first..=row].iter().fold(Running::default(), |running, value| self.add(running, *value)))
        };
        (0..values.len()).map(next).collect()
    }
}
