use nalgebra::DMatrix;
use proptest::prelude::*;

use super::chain::{self, Shape};
use super::simd::{UNDER_TEST, available};
use super::*;
use crate::testing::{assert_close, assert_near, seeded};

fn exponential(shape: Shape, rates: &[Lanes], time: f64) -> Vec<Lanes> {
    let mut step = vec![Lanes::ZERO; shape.cells()];
    chain::exponential(shape, rates, time, &mut step);
    step
}

fn splat(values: &[f64]) -> Vec<Lanes> {
    values.iter().map(|value| Lanes::splat(*value)).collect()
}

/// Shapes of every kernel size, with rates from 1e-4 to 20, a third of them absent, and different in each lane.
fn generators() -> impl Strategy<Value = (Shape, Vec<Lanes>)> {
    let shapes = prop::sample::select(vec![(1, 2), (2, 2), (3, 4), (3, 5), (4, 5), (6, 8), (9, 11)]);
    shapes.prop_flat_map(|(moving, states)| {
        let rate = prop_oneof![Just(0.0), (-9.0..3.0).prop_map(f64::exp), 0.0..1.0];
        prop::collection::vec(prop::array::uniform8(rate).prop_map(Lanes), moving * states).prop_map(
            move |mut rates| {
                (0..moving).for_each(|i| rates[i * states + i] = Lanes::ZERO);
                (Shape { moving, states }, rates)
            },
        )
    })
}

fn full_generator(shape: Shape, rates: &[Lanes], lane: usize) -> DMatrix<f64> {
    let mut q = DMatrix::from_fn(shape.states, shape.states, |i, j| {
        rates.get(i * shape.states + j).map_or(0.0, |rate| rate[lane])
    });
    (0..shape.states).for_each(|i| q[(i, i)] = -q.row(i).sum());
    q
}

#[test]
fn three_equal_rates_give_the_erlang_tail_however_small() {
    // P(3 or more Poisson events) = e^(−x) · Σ_{k ≥ 3} x^k / k!.
    let rates = splat(&[0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0]);
    for x in [1e-9, 1e-3, 0.25, 0.26, 1.0, 7.0] {
        let tail: f64 = (3..60).map(|k| (1..=k).map(|i| x / f64::from(i)).product::<f64>()).sum();
        assert_close(exponential(Shape { moving: 3, states: 4 }, &rates, x)[3][0], (-x).exp() * tail, 1e-14);
    }
}

#[test]
fn the_far_end_of_a_long_chain_keeps_its_precision() {
    let shape = Shape { moving: 31, states: 32 };
    let rates: Vec<f64> = (0..shape.cells()).map(|cell| if cell % 32 == cell / 32 + 1 { 0.2 } else { 0.0 }).collect();
    let poisson: f64 = (1..=30).map(|i| 0.2 / f64::from(i)).product();
    assert_close(exponential(shape, &splat(&rates), 1.0)[30][0], (-0.2f64).exp() * poisson, 1e-13);
}

#[test]
fn a_slow_exit_survives_beside_enormous_rates() {
    // Two states that swap at once share their time 3 to 1, so the pair leaks at a quarter of 0.02.
    for fast in [1e14, 1e60, 1e200] {
        let step = exponential(Shape { moving: 2, states: 3 }, &splat(&[0.0, fast, 0.0, 3.0 * fast, 0.0, 0.02]), 1.0);
        assert_close(step[2][0], -(-0.005f64).exp_m1(), 1e-12);
    }
}

#[test]
fn special_values_pass_through_exp_and_ln() {
    let mut values = [Lanes([0.0, 709.0, 710.0, -745.0, -800.0, f64::INFINITY, f64::NEG_INFINITY, f64::NAN])];
    exp(&mut values);
    assert_close(values[0][1], 709f64.exp(), 1e-15);
    assert_eq!([0, 2, 3, 4, 5, 6].map(|lane| values[0][lane]), [1.0, f64::INFINITY, 5e-324, 0.0, f64::INFINITY, 0.0]);
    assert!(values[0][7].is_nan());
    let logs = ln(&Lanes([1.0, 5e-324, f64::MAX, 0.0, -1.0, f64::INFINITY, f64::NAN, -0.0]));
    assert_eq!(logs.0[..3], [0.0, 5e-324f64.ln(), f64::MAX.ln()]);
    assert!(logs.0[3..].iter().all(|log| log.is_nan()));
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn exp_and_ln_match_the_standard_library(x in prop::array::uniform8(prop_oneof![-700.0..700.0, -1.0..1.0f64])) {
        let mut values = [Lanes(x)];
        exp(&mut values);
        let logs = ln(&values[0]);
        for lane in 0..LANES {
            assert_close(values[0][lane], x[lane].exp(), 5e-16);
            assert_close(logs[lane], values[0][lane].ln(), 7e-16);
        }
    }

    #[test]
    fn the_exponential_and_its_integral_match_nalgebra((shape, rates) in generators(), time in 0.01..3.0) {
        let step = exponential(shape, &rates, time);
        let mut share = vec![Lanes::ZERO; shape.cells()];
        let n = shape.states;
        chain::occupancy(shape, &rates, time, &mut share);
        for lane in [0, 7] {
            // The top right block of exp([[Qt, I], [0, 0]]) is the mean of exp(Qu).
            let mut block = DMatrix::zeros(2 * n, 2 * n);
            block.view_mut((0, 0), (n, n)).copy_from(&(full_generator(shape, &rates, lane) * time));
            block.view_mut((0, n), (n, n)).fill_with_identity();
            let want = block.exp();
            for cell in 0..shape.cells() {
                assert_near(step[cell][lane], want[(cell / n, cell % n)], 1e-12);
                assert_near(share[cell][lane], want[(cell / n, n + cell % n)], 1e-12);
            }
        }
    }

    #[test]
    fn a_lane_does_not_depend_on_its_neighbours((shape, rates) in generators(), lane in 0..LANES) {
        let alone: Vec<Lanes> = rates.iter().map(|rate| Lanes::splat(rate[lane])).collect();
        let bits = |step: Vec<Lanes>| step.iter().map(|cell| cell[lane].to_bits()).collect::<Vec<_>>();
        prop_assert_eq!(bits(exponential(shape, &rates, 1.0)), bits(exponential(shape, &alone, 1.0)));
    }

    #[test]
    fn an_own_row_copied_from_the_matrix_equals_one_advanced_alone(
        (shape, rates) in generators(), states in prop::array::uniform8(0..99usize), months in 1..20usize,
    ) {
        let step = exponential(shape, &rates, 1.0);
        let positions = Lanes(states.map(|state| (state % shape.states) as f64));
        let mut rows = vec![Lanes::ZERO; shape.states + shape.cells()];
        chain::start(shape, &positions, &mut rows);
        let mut alone = rows.clone();
        alone.chunks_exact_mut(shape.states).for_each(|row| chain::advance(shape, &step, months, row));
        chain::advance_started(shape, &positions, &step, months, &mut rows);
        prop_assert_eq!(rows, alone);
    }

    #[test]
    fn every_instruction_set_gives_the_bits_of_the_portable_one((shape, rates) in generators()) {
        let everything = |set| {
            UNDER_TEST.set(Some(set));
            let step = exponential(shape, &rates, 0.7);
            let mut all = vec![Lanes::ZERO; 4 * shape.cells()];
            let [share, product, mass, logits] = &mut all.chunks_exact_mut(shape.cells()).collect::<Vec<_>>()[..] else { unreachable!() };
            chain::occupancy(shape, &rates, 0.7, share);
            chain::product_step(shape, &rates, product);
            chain::advance(shape, &step, 5, product);
            let mut rows = vec![Lanes::ZERO; shape.states + shape.cells()];
            let positions = Lanes::from_fn(|lane| (lane % shape.states) as f64);
            chain::start(shape, &positions, &mut rows);
            chain::advance_started(shape, &positions, &step, 5, &mut rows);
            let weights = Weights { intercept: 0.3, slopes: vec![(0, -1.5), (1, 0.25)] };
            Weights::apply(&[weights], &rates, logits);
            renewal::chances(&rates[1], &vec![-0.4; shape.cells()], &mut logits[1..]);
            logistic(logits);
            mass.copy_from_slice(&step);
            let events = renewal::step(shape.states, logits, mass);
            rounded_log_odds(logits, 50.0, [600.0, 28.0], [0.0, 1000.0]);
            exp(mass);
            let mut slopes = vec![Lanes::ZERO; shape.cells()];
            let passing = super::passage::with_slopes(shape, &rates, 0, shape.states - 1, &mut slopes);
            all.extend(slopes.iter().chain([&passing]));
            all.extend(step.iter().chain(&rows).chain([&ln(&events)]));
            UNDER_TEST.set(None);
            all.iter().flat_map(|values| values.0.map(f64::to_bits)).collect::<Vec<_>>()
        };
        let sets = available();
        let portable = everything(sets[sets.len() - 1].1);
        for (name, set) in sets {
            prop_assert!(everything(set) == portable, "{name} differs");
        }
    }
}
