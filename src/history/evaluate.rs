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
                let mut values = inner.evaluate(history, first);
                function.apply(&mut values);
                values
            }
            Self::Combine(operator, pair) => {
                let [mut left, right] = pair.each_ref().map(|side| side.evaluate(history, first));
                operator.apply(&mut left, &right);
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
                if first == 0 && history.is_unbroken() {
                    let blanks = inner.len().min(*lag as usize);
                    return std::iter::repeat_n(f64::NAN, blanks)
                        .chain(inner[..inner.len() - blanks].iter().copied())
                        .collect();
                }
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

    /// The most operations that one row takes.
    pub fn work(&self) -> usize {
        1 + match self {
            Self::Number(_) | Self::Month | Self::Column(_) => 0,
            Self::Window(_, inner, Some(length)) => inner.work() + *length as usize,
            Self::Apply(_, inner) | Self::Lag(inner, _) | Self::Window(_, inner, None) | Self::MonthsSince(inner) => {
                inner.work()
            }
            Self::Combine(_, pair) => pair.iter().map(Self::work).sum(),
            Self::If(parts) => parts.iter().map(Self::work).sum(),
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

// Each operation has a loop of its own, so that the compiler can vectorise it.
impl Function {
    fn apply(self, values: &mut [f64]) {
        fn each_known(values: &mut [f64], of: impl Fn(f64) -> f64) {
            values.iter_mut().for_each(|x| *x = if x.is_nan() { *x } else { of(*x) });
        }
        match self {
            Self::IsMissing => values.iter_mut().for_each(|x| *x = x.is_nan().into()),
            Self::Negate => each_known(values, |x| 0.0 - x),
            Self::Not => each_known(values, |x| flag(x == 0.0)),
            Self::Abs => each_known(values, f64::abs),
            // libm's functions give the same bits on every machine, which the system's need not.
            Self::Log => each_known(values, libm::log),
            Self::Log1p => each_known(values, libm::log1p),
            Self::Exp => each_known(values, libm::exp),
            Self::Sqrt => each_known(values, f64::sqrt),
        }
    }
}

impl Operator {
    /// The results replace `left`.
    fn apply(self, left: &mut [f64], right: &[f64]) {
        fn each(left: &mut [f64], right: &[f64], of: impl Fn(f64, f64) -> f64) {
            left.iter_mut().zip(right).for_each(|(a, b)| *a = of(*a, *b));
        }
        let known = |a: f64, b: f64, result: f64| if a.is_nan() | b.is_nan() { f64::NAN } else { result };
        match self {
            Self::Coalesce => each(left, right, |a, b| if a.is_nan() { b } else { a }),
            Self::And => each(left, right, |a, b| if (a == 0.0) | (b == 0.0) { 0.0 } else { known(a, b, 1.0) }),
            Self::Or => {
                each(left, right, |a, b| if (a.abs() > 0.0) | (b.abs() > 0.0) { 1.0 } else { known(a, b, 0.0) })
            }
            Self::Add => each(left, right, |a, b| a + b),
            Self::Subtract => each(left, right, |a, b| a - b),
            Self::Multiply => each(left, right, |a, b| a * b),
            Self::Divide => each(left, right, |a, b| a / b),
            Self::Below => each(left, right, |a, b| known(a, b, flag(a < b))),
            Self::AtMost => each(left, right, |a, b| known(a, b, flag(a <= b))),
            Self::Above => each(left, right, |a, b| known(a, b, flag(a > b))),
            Self::AtLeast => each(left, right, |a, b| known(a, b, flag(a >= b))),
            Self::Equal => each(left, right, |a, b| known(a, b, flag(a == b))),
            Self::Unequal => each(left, right, |a, b| known(a, b, flag(a != b))),
            Self::Least => each(left, right, |a, b| known(a, b, a.min(b))),
            Self::Greatest => each(left, right, |a, b| known(a, b, a.max(b))),
        }
    }
}

fn flag(holds: bool) -> f64 {
    if holds { 1.0 } else { 0.0 }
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
