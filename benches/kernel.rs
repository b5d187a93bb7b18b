//! From an account's seven inputs to its whole 12-month matrix, on one core, against a loop over nalgebra's `exp`.

use std::hint::black_box;
use std::time::Instant;

use nalgebra::{Matrix5, SVector};
use rand::{RngExt, SeedableRng};
use rollrate::benchmarks::Kernel;
use serde_json::Value;

const ARTEFACT: &str = include_str!("../models/regis-artes.json");
const ACCOUNTS: usize = 4096;

struct Transition {
    cell: (usize, usize),
    baseline: f64,
    coefficients: SVector<f64, 7>,
}

fn transitions() -> Option<Vec<Transition>> {
    let model: Value = serde_json::from_str(ARTEFACT).ok()?;
    let state = |name: &Value| model["states"].as_array()?.iter().position(|state| state == name);
    let read = |transition: &Value| {
        let coefficients =
            SVector::from_iterator(transition["coefficients"].as_object()?.values().filter_map(Value::as_f64));
        Some(Transition {
            cell: (state(&transition["from"])?, state(&transition["to"])?),
            baseline: transition["baseline"].as_f64()?,
            coefficients,
        })
    };
    model["transitions"].as_array()?.iter().map(read).collect()
}

fn with_nalgebra(transitions: &[Transition], inputs: &[f64], out: &mut [f64]) {
    for (account, out) in inputs.chunks_exact(7).zip(out.chunks_exact_mut(25)) {
        let account = SVector::from_column_slice(account);
        let mut generator = Matrix5::zeros();
        for Transition { cell, baseline, coefficients } in transitions {
            let rate = 12.0 * baseline * coefficients.dot(&account).exp();
            generator[*cell] = rate;
            generator[(cell.0, cell.0)] -= rate;
        }
        out.copy_from_slice(generator.exp().transpose().as_slice());
    }
}

fn microseconds(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64() * 1e6 / ACCOUNTS as f64
}

fn main() -> Result<(), String> {
    let kernel = Kernel::new(ARTEFACT)?;
    let transitions = transitions().ok_or("unreadable model")?;
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let inputs: Vec<f64> = (0..7 * ACCOUNTS).map(|_| random.random_range(0.0..6.0)).collect();
    let mut ours = vec![0.0; 25 * ACCOUNTS];
    let mut theirs = vec![0.0; 25 * ACCOUNTS];
    let round = |_| {
        (
            microseconds(|| kernel.matrices(black_box(&inputs), 12.0, &mut ours)),
            microseconds(|| with_nalgebra(&transitions, black_box(&inputs), &mut theirs)),
        )
    };
    let (own_times, peer_times): (Vec<f64>, Vec<f64>) = (0..301).map(round).unzip();
    let [own, peer] = [own_times, peer_times].map(|mut times| *times.select_nth_unstable_by(150, f64::total_cmp).1);
    let ours = |account: usize, cell: usize| ours[account / 8 * 200 + cell * 8 + account % 8];
    assert!(
        theirs.iter().enumerate().all(|(index, theirs)| (ours(index / 25, index % 25) - theirs).abs() < 1e-13),
        "the two sides disagree"
    );
    println!(
        "kernel ({}): {own:.4} µs an account, nalgebra {peer:.3} µs: {:.1}x",
        Kernel::instruction_set(),
        peer / own
    );
    Ok(())
}
