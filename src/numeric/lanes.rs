//! Eight numbers, one an account, that move through a computation side by side.

use std::ops::{Add, AddAssign, Div, Index, IndexMut, Mul, Sub, SubAssign};

pub const LANES: usize = 8;

/// No operation mixes lanes, so an account's result never depends on its neighbours.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(align(64))]
pub struct Lanes(pub [f64; LANES]);

impl Lanes {
    pub const ZERO: Self = Self::splat(0.0);
    pub const ONE: Self = Self::splat(1.0);

    #[inline(always)]
    pub const fn splat(value: f64) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    pub fn from_fn(mut value: impl FnMut(usize) -> f64) -> Self {
        // Written out, this compiles far faster than `array::from_fn`, and it is inlined thousands of times.
        Self([value(0), value(1), value(2), value(3), value(4), value(5), value(6), value(7)])
    }

    #[inline(always)]
    pub fn map(self, mut change: impl FnMut(f64) -> f64) -> Self {
        Self::from_fn(|lane| change(self[lane]))
    }

    /// 1 where `test` holds for the lane, else 0.
    #[inline(always)]
    pub fn indicator(mut test: impl FnMut(usize) -> bool) -> Self {
        Self::from_fn(|lane| f64::from(u8::from(test(lane))))
    }

    /// Raises to `floor`, keeping NaN so that it is still noticed.
    #[inline(always)]
    pub fn at_least(self, floor: f64) -> Self {
        self.map(|value| if value <= floor { floor } else { value })
    }

    #[inline(always)]
    pub fn at_most(self, cap: f64) -> Self {
        self.map(|value| if value > cap { cap } else { value })
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        let [a, b, c, d, e, f, g, h] = self.0;
        ((a + e) + (c + g)) + ((b + f) + (d + h))
    }
}

impl Index<usize> for Lanes {
    type Output = f64;

    #[inline(always)]
    fn index(&self, lane: usize) -> &f64 {
        &self.0[lane]
    }
}

impl IndexMut<usize> for Lanes {
    #[inline(always)]
    fn index_mut(&mut self, lane: usize) -> &mut f64 {
        &mut self.0[lane]
    }
}

macro_rules! lane_by_lane {
    ($($name:ident $method:ident),*) => {$(
        impl $name for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self::from_fn(|lane| self[lane].$method(other[lane]))
            }
        }

        impl $name<f64> for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(Self::splat(other))
            }
        }
    )*};
}

lane_by_lane!(Add add, Sub sub, Mul mul, Div div);

impl AddAssign for Lanes {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Lanes {
    #[inline(always)]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}
