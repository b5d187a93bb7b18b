use nalgebra::DMatrix;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::Binomial;
use serde_json::json;

use super::*;
use crate::numeric::hidden;
use crate::score::tests::{ask, version_of};
use crate::testing::{assert_close, assert_near};

const COUNTS: &str = "kind = 'regime'\ndata = 'transition_counts'\nstates = ['open', 'default']";

/// 600 months of two cohorts of 1,000 accounts, with the number of bad months and the last month's regime.
fn counts(bad_rate: f64) -> (String, f64, bool) {
    let mut random = ChaCha8Rng::seed_from_u64(3);
    let mut is_bad = false;
    let mut bad_months = 0.0;
    let mut text = "month,from,to,count\n".to_owned();
    for month in 0..600 {
        is_bad ^= random.random_bool(if is_bad { 0.2 } else { 0.1 });
        bad_months += f64::from(is_bad);
        for _ in 0..2 {
            let defaults = random.sample(Binomial::new(1000, if is_bad { bad_rate } else { 0.02 }).unwrap());
            text += &format!("{month},open,default,{defaults}\n{month},open,open,{}\n", 1000 - defaults);
        }
    }
    (text, bad_months, is_bad)
}

#[test]
fn baum_welch_recovers_two_regimes_and_starts_from_today() {
    let (data, bad_months, ends_bad) = counts(0.06);
    let (fitted, model) = fit(&format!("{COUNTS}\nregimes = [1, 2, 3]\nrestarts = 6"), &data).unwrap();
    assert!(fitted.warnings.is_empty() && model["regimes"].as_array().unwrap().len() == 2);
    let good_months = 600.0 - bad_months;
    let cases = [
        ("/regimes/0/matrix/0/1", 0.06, 2000.0 * bad_months),
        ("/regimes/1/matrix/0/1", 0.02, 2000.0 * good_months),
        ("/switching/0/1", 0.2, bad_months),
        ("/switching/1/0", 0.1, good_months),
    ];
    for (pointer, truth, trials) in cases {
        assert_near(
            model.pointer(pointer).unwrap().as_f64().unwrap(),
            truth,
            3.0 * (truth * (1.0 - truth) / trials).sqrt(),
        );
    }
    assert_close(
        model["initial"][0].as_f64().unwrap(),
        model["switching"][usize::from(!ends_bad)][0].as_f64().unwrap(),
        1e-4,
    );
    // Two default rates, two switches and the first regime.
    assert_close(model["fit"]["aic"].as_f64().unwrap(), 10.0 - 2.0 * fitted.estimated.log_likelihood, 1e-12);
}

#[test]
fn regimes_that_are_alike_are_reported() {
    assert!(
        fit(&format!("{COUNTS}\nrestarts = 4"), &counts(0.02).0).unwrap().0.warnings[0]
            .contains("cannot all be told apart")
    );
}

#[test]
fn filtering_smoothing_and_viterbi_match_a_sum_over_all_paths() {
    let initial = [0.3, 0.7];
    let switching = DMatrix::from_row_slice(2, 2, &[0.9, 0.1, 0.4, 0.6]);
    let evidence = DMatrix::from_fn(6, 2, |period, state| 2.0 * ((3 * period + 5 * state) as f64).sin());
    let state = |path: usize, period: usize| path >> period & 1;
    let weight = |path: usize| {
        (1..6).fold(initial[state(path, 0)], |weight, period| {
            weight * switching[(state(path, period - 1), state(path, period))]
        }) * (0..6).map(|period| evidence[(period, state(path, period))]).sum::<f64>().exp()
    };
    let total = (0..64).map(weight).sum::<f64>();
    let filtered = hidden::filter(&initial, &switching, &evidence).unwrap();
    assert_close(filtered.log_likelihood, total.ln(), 1e-13);
    let smoothed = hidden::smooth(&switching, &filtered.beliefs).0;
    (0..6).for_each(|period| {
        assert_close(
            smoothed[(period, 1)],
            (0..64).filter(|&path| state(path, period) == 1).map(weight).sum::<f64>() / total,
            1e-13,
        )
    });
    let best = (0..64).max_by(|a, b| weight(*a).total_cmp(&weight(*b))).unwrap();
    assert_eq!(
        hidden::likeliest_path(&initial, &switching, &evidence),
        (0..6).map(|period| state(best, period)).collect::<Vec<_>>()
    );
}

/// Tables 4 and 5 of Quirini & Vannucci (2013): the head counts, and those of the paper's own best model.
#[test]
fn head_counts_fit_closer_than_the_papers_own_model() {
    #[rustfmt::skip]
    const TABLES: [([f64; 4], [f64; 4]); 25] = [
        ([1000.0, 0.0, 0.0, 0.0], [1000.0, 0.0, 0.0, 0.0]),
        ([961.0, 39.0, 0.0, 0.0], [962.0, 38.9, 0.0, 0.0]),
        ([929.0, 69.0, 2.0, 0.0], [926.0, 72.6, 1.4, 0.0]),
        ([901.0, 94.0, 5.0, 0.0], [892.2, 104.4, 3.3, 0.1]),
        ([873.0, 116.0, 11.0, 0.0], [859.2, 135.0, 5.5, 0.3]),
        ([849.0, 135.0, 16.0, 0.0], [831.0, 159.8, 8.4, 0.8]),
        ([811.0, 169.0, 20.0, 0.0], [803.6, 184.4, 10.4, 1.6]),
        ([786.0, 186.0, 27.0, 1.0], [774.9, 209.6, 13.2, 2.3]),
        ([758.0, 207.0, 33.0, 2.0], [750.5, 231.4, 14.8, 3.3]),
        ([739.0, 221.0, 38.0, 2.0], [730.5, 247.8, 17.7, 4.0]),
        ([717.0, 237.0, 44.0, 2.0], [713.1, 262.8, 18.9, 5.2]),
        ([685.0, 257.0, 53.0, 5.0], [696.9, 276.3, 20.0, 6.8]),
        ([660.0, 274.0, 61.0, 5.0], [677.1, 292.4, 21.7, 8.8]),
        ([643.0, 286.0, 65.0, 6.0], [660.3, 304.7, 24.0, 11.0]),
        ([625.0, 296.0, 69.0, 10.0], [646.6, 315.0, 25.9, 12.5]),
        ([616.0, 297.0, 75.0, 12.0], [632.0, 325.1, 28.3, 14.6]),
        ([602.0, 305.0, 79.0, 14.0], [616.7, 336.9, 29.1, 17.3]),
        ([596.0, 307.0, 81.0, 16.0], [602.3, 349.0, 29.3, 19.4]),
        ([587.0, 312.0, 82.0, 19.0], [589.9, 358.3, 29.7, 22.1]),
        ([565.0, 327.0, 89.0, 19.0], [576.4, 368.3, 31.0, 24.3]),
        ([549.0, 335.0, 91.0, 25.0], [567.2, 373.8, 32.2, 26.8]),
        ([532.0, 343.0, 93.0, 32.0], [558.8, 377.4, 34.0, 29.8]),
        ([528.0, 340.0, 99.0, 33.0], [550.4, 383.4, 33.5, 32.7]),
        ([519.0, 341.0, 104.0, 36.0], [539.9, 388.9, 35.2, 36.0]),
        ([511.0, 343.0, 109.0, 37.0], [531.3, 393.7, 35.8, 39.3]),
    ];
    let data: String =
        TABLES.iter().enumerate().map(|(month, ([a, b, c, d], _))| format!("{month},{a},{b},{c},{d}\n")).collect();
    let spec = "kind = 'regime'\ndata = 'head_counts'\nrestarts = 6\nstates = ['s0', 's1', 's2', 'default']\n\
        transitions = [['s0', 's1'], ['s1', 's0'], ['s1', 's2'], ['s2', 's0'], ['s2', 's1'], ['s2', 'default']]";
    let model = fit(spec, &format!("month,s0,s1,s2,default\n{data}")).unwrap().1;
    let answer = ask(
        &version_of(&model),
        &json!({"horizons": (0..25).collect::<Vec<_>>(), "include": ["matrix"], "account": {"state": "s0"}}),
    )
    .unwrap();
    let distance = |expected: &dyn Fn(usize, usize) -> f64| {
        (0..100).map(|cell| (expected(cell / 4, cell % 4) - TABLES[cell / 4].0[cell % 4]).powi(2)).sum::<f64>()
    };
    let ours = distance(&|month, state| 1000.0 * answer["horizons"][month]["matrix"][0][state].as_f64().unwrap());
    let theirs = distance(&|month, state| TABLES[month].1[state]);
    println!("squared distance from Table 4: ours {ours:.0}, Table 5's {theirs:.0}");
    assert!(ours < theirs / 10.0);
    assert_close(model["fit"]["squared_distance"].as_f64().unwrap(), ours, 1e-9);
}
