//! Amounts that must add up.

use serde::Serialize;

/// Larger amounts lose their cents in a double.
pub const LARGEST_AMOUNT: f64 = 1e13;

/// JSON shows it in whole units.
#[derive(Clone, Copy, Debug, Default, PartialEq, utoipa::ToSchema)]
#[schema(value_type = f64)]
pub struct Cents(i128);

impl Cents {
    pub fn of(amount: f64) -> Self {
        Self((100.0 * amount).round() as i128)
    }

    pub fn amount(self) -> f64 {
        self.0 as f64 / 100.0
    }
}

impl Serialize for Cents {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.amount().serialize(serializer)
    }
}

impl std::fmt::Display for Cents {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}{}.{:02}", if self.0 < 0 { "-" } else { "" }, self.0.abs() / 100, self.0.abs() % 100)
    }
}

impl std::ops::Add for Cents {
    type Output = Self;

    fn add(self, more: Self) -> Self {
        Self(self.0 + more.0)
    }
}

impl std::ops::Sub for Cents {
    type Output = Self;

    fn sub(self, less: Self) -> Self {
        Self(self.0 - less.0)
    }
}

impl std::ops::AddAssign for Cents {
    fn add_assign(&mut self, more: Self) {
        self.0 += more.0;
    }
}

impl std::ops::SubAssign for Cents {
    fn sub_assign(&mut self, less: Self) {
        self.0 -= less.0;
    }
}

impl std::iter::Sum for Cents {
    fn sum<I: Iterator<Item = Self>>(amounts: I) -> Self {
        Self(amounts.map(|cents| cents.0).sum())
    }
}
