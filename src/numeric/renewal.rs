//! A repeating event whose chance depends on the time since it last happened and on how often it has.
//!
//! Tables hold one row a count and one column a waiting time; the last row and column mean "or more".

use super::Lanes;
use super::elementary::logistic_on;
use super::simd::{Isa, Vector};

/// `chances[cell]` = logistic(base + `offsets[cell]`).
pub fn chances(base: &Lanes, offsets: &[f64], chances: &mut [Lanes]) {
    vectorised!(isa => for (offset, chance) in offsets.iter().zip(chances) {
        *chance = logistic_on(isa, isa.load(base) + isa.splat(*offset)).store();
    });
}

/// Moves the distribution `mass` on one step, and returns the total chance of the event in that step.
pub fn step(width: usize, chances: &[Lanes], mass: &mut [Lanes]) -> Lanes {
    vectorised!(isa => step_on(isa, width, chances, mass))
}

#[inline(always)]
fn step_on<I: Isa>(isa: I, width: usize, chances: &[Lanes], mass: &mut [Lanes]) -> Lanes {
    let zero = isa.splat(0.0);
    let mut total = zero;
    let mut from_row_above = zero;
    for (row, chances) in mass.chunks_exact_mut(width).zip(chances.chunks_exact(width)) {
        let mut arriving = from_row_above;
        let mut events = zero;
        for (cell, chance) in row.iter_mut().zip(chances) {
            let held = isa.load(cell);
            // A cell that cannot be reached may hold NaN, such as log(count) at a count of 0.
            let event = held.if_above(zero, held * isa.load(chance), zero);
            *cell = arriving.store();
            arriving = held - event;
            events = events + event;
        }
        row[width - 1] = (isa.load(&row[width - 1]) + arriving).store();
        total = total + events;
        from_row_above = events;
    }
    let last_row = mass.len() - width;
    mass[last_row] = (isa.load(&mass[last_row]) + from_row_above).store();
    total.store()
}
