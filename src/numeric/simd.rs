//! Chooses vector instructions at run time.
//!
//! Kernels are written once against [`Vector`]. Its operations are all correctly rounded, fused multiply-add
//! included, so every instruction set gives the same bits.

use std::ops::{Add, Div, Mul, Sub};
use std::sync::OnceLock;

use fearless_simd::{Level, Select, Simd, SimdBase, SimdFloat, SimdMask, f64x8};

use super::Lanes;

pub trait Vector: Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self> {
    fn store(self) -> Lanes;
    /// self · factor + addend, rounded once.
    fn fma(self, factor: Self, addend: Self) -> Self;
    /// `then` where self > limit, else `otherwise` (so also where either is NaN).
    fn if_above(self, limit: Self, then: Self, otherwise: Self) -> Self;
    fn any_above(self, limit: Self) -> bool;
    /// Moves the lowest bits into the exponent field.
    fn low_bits_to_exponent(self) -> Self;
    /// Moves the exponent field into the lowest bits.
    fn exponent_to_low_bits(self) -> Self;
    /// (bits & keep) | set.
    fn with_bits(self, keep: u64, set: u64) -> Self;
}

pub trait Isa: Copy {
    type V: Vector;
    fn load(self, lanes: &Lanes) -> Self::V;
    fn splat(self, value: f64) -> Self::V;
}

#[derive(Clone, Copy)]
pub struct Portable;

impl Isa for Portable {
    type V = Lanes;

    #[inline(always)]
    fn load(self, lanes: &Lanes) -> Lanes {
        *lanes
    }

    #[inline(always)]
    fn splat(self, value: f64) -> Lanes {
        Lanes::splat(value)
    }
}

impl Vector for Lanes {
    fn store(self) -> Lanes {
        self
    }

    #[inline(never)]
    fn fma(self, factor: Self, addend: Self) -> Self {
        Self::from_fn(|lane| self[lane].mul_add(factor[lane], addend[lane]))
    }

    fn if_above(self, limit: Self, then: Self, otherwise: Self) -> Self {
        Self::from_fn(|lane| if self[lane] > limit[lane] { then[lane] } else { otherwise[lane] })
    }

    fn any_above(self, limit: Self) -> bool {
        self.0.iter().zip(limit.0).any(|(value, limit)| *value > limit)
    }

    fn low_bits_to_exponent(self) -> Self {
        self.map(|value| f64::from_bits(value.to_bits() << 52))
    }

    fn exponent_to_low_bits(self) -> Self {
        self.map(|value| f64::from_bits(value.to_bits() >> 52))
    }

    fn with_bits(self, keep: u64, set: u64) -> Self {
        self.map(|value| f64::from_bits(value.to_bits() & keep | set))
    }
}

#[derive(Clone, Copy)]
pub struct Hardware<S>(pub S);

impl<S: Simd> Isa for Hardware<S> {
    type V = f64x8<S>;

    #[inline(always)]
    fn load(self, lanes: &Lanes) -> f64x8<S> {
        f64x8::load_array_ref(self.0, &lanes.0)
    }

    #[inline(always)]
    fn splat(self, value: f64) -> f64x8<S> {
        f64x8::splat(self.0, value)
    }
}

impl<S: Simd> Vector for f64x8<S> {
    #[inline(always)]
    fn store(self) -> Lanes {
        Lanes(self.to_array())
    }

    #[inline(always)]
    fn fma(self, factor: Self, addend: Self) -> Self {
        self.mul_add_precise(factor, addend)
    }

    #[inline(always)]
    fn if_above(self, limit: Self, then: Self, otherwise: Self) -> Self {
        self.simd_gt(limit).select(then, otherwise)
    }

    #[inline(always)]
    fn any_above(self, limit: Self) -> bool {
        self.simd_gt(limit).any_true()
    }

    #[inline(always)]
    fn low_bits_to_exponent(self) -> Self {
        Self::from_bits(self.to_bits() << 52)
    }

    #[inline(always)]
    fn exponent_to_low_bits(self) -> Self {
        Self::from_bits(self.to_bits() >> 52)
    }

    #[inline(always)]
    fn with_bits(self, keep: u64, set: u64) -> Self {
        Self::from_bits(self.to_bits() & keep | set)
    }
}

#[derive(Clone, Copy)]
pub enum InstructionSet {
    #[cfg(target_arch = "x86_64")]
    Avx512(fearless_simd::Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(fearless_simd::Avx2),
    #[cfg(target_arch = "aarch64")]
    Neon(fearless_simd::Neon),
    Portable,
}

/// What this processor offers, fastest first.
pub fn available() -> Vec<(&'static str, InstructionSet)> {
    let level = Level::new();
    let sets = [
        #[cfg(target_arch = "x86_64")]
        level.as_avx512().map(|token| ("avx512", InstructionSet::Avx512(token))),
        #[cfg(target_arch = "x86_64")]
        level.as_avx2().map(|token| ("avx2", InstructionSet::Avx2(token))),
        #[cfg(target_arch = "aarch64")]
        level.as_neon().map(|token| ("neon", InstructionSet::Neon(token))),
        Some(("portable", InstructionSet::Portable)),
    ];
    sets.into_iter().flatten().collect()
}

static CHOSEN: OnceLock<(&str, InstructionSet)> = OnceLock::new();

#[cfg(test)]
thread_local! {
    pub static UNDER_TEST: std::cell::Cell<Option<InstructionSet>> = const { std::cell::Cell::new(None) };
}

/// Overrides the fastest set, before any kernel has run. The error lists the names on offer.
pub fn choose_instruction_set(name: &str) -> Result<(), Vec<&'static str>> {
    let sets = available();
    let set = sets.iter().find(|set| set.0 == name).ok_or_else(|| sets.iter().map(|set| set.0).collect::<Vec<_>>())?;
    CHOSEN.get_or_init(|| *set);
    Ok(())
}

pub fn instruction_set_name() -> &'static str {
    CHOSEN.get_or_init(|| available()[0]).0
}

#[inline]
pub fn current() -> InstructionSet {
    #[cfg(test)]
    if let Some(set) = UNDER_TEST.get() {
        return set;
    }
    CHOSEN.get_or_init(|| available()[0]).1
}

/// Compiles `$body` once for each instruction set and runs the chosen one. All that it calls must be
/// `#[inline(always)]`, or that part is compiled without the instructions.
macro_rules! vectorised {
    ($isa:ident => $body:expr) => {
        by_instruction_set!(token => compiled_for!(token, $isa => $body), $isa => $body)
    };
}

/// Runs `$hardware` with the chosen set's token, or `$portable` with the portable [`Isa`].
macro_rules! by_instruction_set {
    ($token:ident => $hardware:expr, $isa:ident => $portable:expr) => {{
        use $crate::numeric::simd::{self, InstructionSet};
        match simd::current() {
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx512($token) => $hardware,
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx2($token) => $hardware,
            #[cfg(target_arch = "aarch64")]
            InstructionSet::Neon($token) => $hardware,
            InstructionSet::Portable => simd::out_of_line(|| {
                let $isa = simd::Portable;
                $portable
            }),
        }
    }};
}

macro_rules! compiled_for {
    ($token:ident, $isa:ident => $body:expr) => {
        fearless_simd::Simd::vectorize(
            $token,
            #[inline(always)]
            || {
                $crate::numeric::simd::align_stack();
                let $isa = $crate::numeric::simd::Hardware($token);
                $body
            },
        )
    };
}

/// Compiles plain code on [`Lanes`] with the chosen instructions. A kernel stalls on loading a vector that was just
/// stored in pieces. `work` must be `#[inline(always)]`.
#[inline(always)]
pub fn in_vectors(work: impl FnOnce()) {
    vectorised!(_isa => work())
}

/// Gives the caller a local aligned to a cache line, and so an aligned frame. Without one, the compiler spills vectors
/// across two lines.
#[inline(always)]
pub fn align_stack() {
    let mut local = std::mem::MaybeUninit::<Lanes>::uninit();
    std::hint::black_box(&mut local);
}

/// Keeps the portable kernel's large stack frame out of its caller.
#[inline(never)]
pub fn out_of_line<R>(work: impl FnOnce() -> R) -> R {
    work()
}
