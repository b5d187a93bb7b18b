//! Each kind finds the parameters that its data was drawn from.

use std::fmt::Write;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Exp1, StandardNormal};

use super::*;
use crate::fit::Part;
use crate::testing::assert_close;

fn logistic(logit: f64) -> f64 {
    1.0 / (1.0 + (-logit).exp())
}

/// `history` gives an account's rows, less their id, from a draw of x.
fn panel(header: &str, accounts: u32, mut history: impl FnMut(&mut ChaCha8Rng, f64) -> Vec<String>) -> String {
    let mut random = ChaCha8Rng::seed_from_u64(2016);
    let mut text = format!("id,x,{header}\n");
    for id in 0..accounts {
        let x: f64 = random.sample(StandardNormal);
        history(&mut random, x).iter().for_each(|row| writeln!(text, "{id},{x},{row}").unwrap());
    }
    text
}

#[track_caller]
fn assert_recovers(part: &Part, truth: &[f64]) {
    assert_eq!(part.terms.len(), truth.len());
    for (term, truth) in truth.iter().enumerate() {
        let estimate = part.estimates[term];
        let error = part.standard_error(term);
        // The second bound keeps a vague fit from passing.
        assert!(
            (estimate - truth).abs() < 3.0 * error && error < 0.25 * truth.abs(),
            "{}, {}: {estimate} ± {error}, not {truth}",
            part.name,
            part.terms[term]
        );
    }
}

const CHAIN: &str = "states = ['ok', 'late', 'default']\ntransitions = [['ok', 'late'], ['late', 'ok'], ['late', 'default']]\nterms = ['x']";
const NAMES: [&str; 3] = ["ok", "late", "default"];

#[test]
fn markov_from_exact_paths_seen_at_random_times() {
    recover_markov(3000);
}

#[test]
fn markov_from_a_panel_large_enough_to_start_on_a_sample() {
    recover_markov(50_000);
}

fn recover_markov(accounts: u32) {
    let data = panel("month,state", accounts, |random, x| {
        let slip = (-1.5 + 0.5 * x).exp();
        let cure = (-0.5 - 0.3 * x).exp();
        let fail = (-2.0 + 0.4 * x).exp();
        let mut state = 0;
        let mut seen = 0.0;
        let mut jumps_at = random.sample::<f64, _>(Exp1) / slip;
        let observe = |_| {
            seen += random.random_range(0.2..3.0);
            while jumps_at < seen {
                state = if state == 0 { 1 } else { 2 * usize::from(random.random_bool(fail / (cure + fail))) };
                jumps_at += random.sample::<f64, _>(Exp1) / [slip, cure + fail, 0.0][state];
            }
            format!("{seen},{}", NAMES[state])
        };
        (0..8).map(observe).collect()
    });
    let parts = fit(&format!("kind = 'markov'\n{CHAIN}"), &data).unwrap().0.estimated.parts;
    parts.iter().zip([[-1.5, 0.5], [-0.5, -0.3], [-2.0, 0.4]]).for_each(|(part, truth)| assert_recovers(part, &truth));
}

#[test]
fn intensity_with_a_baseline_that_falls() {
    let data = panel("month,state", 6000, |random, x| {
        let mut state = 0;
        let step = |month: u32| {
            let draw = random.random::<f64>();
            let cure = 0.3 * (-0.2 * x).exp();
            state = match state {
                0 if month > 1 && draw < 0.4 / f64::from(month) * (0.3 * x).exp() => 1,
                1 if draw < cure => 0,
                1 if draw < cure + 0.1 * (0.4 * x).exp() => 2,
                same => same,
            };
            format!("{month},{}", NAMES[state])
        };
        (1..=10).map(step).collect()
    });
    let (fitted, model) = fit(&format!("kind = 'intensity'\n{CHAIN}"), &data).unwrap();
    fitted.estimated.parts.iter().zip([0.3, -0.2, 0.4]).for_each(|(part, truth)| assert_recovers(part, &[truth]));
    for (month, increment) in (2..).zip(model["transitions"][0]["baseline"]["increments"].as_array().unwrap()) {
        assert_close(increment.as_f64().unwrap(), 0.4 / f64::from(month), 0.2);
    }
}

#[test]
fn survival_with_incomes_in_the_hundreds_of_thousands_and_stepwise_selection() {
    let data = panel("month,state,income,noise,job", 4000, |random, x| {
        let income: f64 = random.random_range(1e5..9e5);
        let noise: f64 = random.random();
        let job = random.random_range(0..4usize);
        let mut defaulted = false;
        let step = |month: u32| {
            defaulted |= month > 1
                && random.random_bool(logistic(
                    -2.0 + 0.5 * x - 2e-6 * income - 0.4 * f64::from(month).ln() + [0.0, 0.0, 0.6, -0.7][job],
                ));
            format!(
                "{month},{},{income},{noise},{}",
                if defaulted { "default" } else { "open" },
                ["a", "a", "b", "c"][job]
            )
        };
        (1..=12).map(step).collect()
    });
    let spec = "kind = 'survival'\nterms = ['noise', 'x', 'income', 'income^2', 'log(month)', 'job', 'x:noise']\nstepwise = { enter = 0.01, stay = 0.01 }";
    let (fitted, model) = fit(spec, &data).unwrap();
    assert_eq!(fitted.estimated.parts[0].terms[1..], ["x", "income", "log(month)", "job=c", "job=b"]);
    assert_recovers(&fitted.estimated.parts[0], &[-2.0, 0.5, -2e-6, -0.4, -0.7, 0.6]);
    assert!(!model["inputs"].to_string().contains("noise"));
}

#[test]
fn stepwise_drops_a_proxy_once_its_parts_are_in() {
    let data = panel("month,state,z,proxy", 6000, |random, x| {
        let z: f64 = random.sample(StandardNormal);
        let blur: f64 = random.sample(StandardNormal);
        let end = if random.random_bool(logistic(-1.0 + 0.8 * x + 0.8 * z)) { "default" } else { "open" };
        [(1, "open"), (4, end)].map(|(month, state)| format!("{month},{state},{z},{}", x + z + 0.5 * blur)).into()
    });
    let spec = "kind = 'logistic'\noutcomes = [{ score = 'default', horizon = 3 }]\nterms = ['proxy', 'x', 'z']\nstepwise = { enter = 0.01, stay = 0.01 }";
    assert_recovers(&fit(spec, &data).unwrap().0.estimated.parts[0], &[-1.0, 0.8, 0.8]);
}

#[test]
fn exposure_and_its_variance_components() {
    // Accounts with x above 0 go over their limits at random; the others never do.
    let data = panel("month,state,z,limit,balance", 3000, |random, x| {
        let effect = 300.0 * random.sample::<f64, _>(StandardNormal);
        let months = random.random_range(20..30);
        let step = |month: u32| {
            let z: f64 = random.random_range(0.0..2.0);
            let noise: f64 = 100.0 * random.sample::<f64, _>(StandardNormal);
            let limit = 9000.0 + 400.0 * z + effect + noise;
            let balance = if x <= 0.0 {
                3000.0 + 200.0 * z + effect + noise
            } else {
                limit * f64::from(random.random_bool(logistic(-0.5 + z)))
            };
            format!("{month},{},{z},{limit},{balance}", if month == months { "default" } else { "open" })
        };
        (1..=months).map(step).collect()
    });
    let parts = fit("kind = 'exposure'\nterms = ['z']", &data).unwrap().0.estimated.parts;
    for (part, truth) in parts[1..].iter().zip([[9000.0, 400.0], [3000.0, 200.0]]) {
        assert_recovers(part, &truth);
        part.figures[2..]
            .iter()
            .zip([300.0, 100.0, 0.9])
            .for_each(|(figure, truth)| assert_close(figure.1, truth, 0.06));
    }
    let data = panel("month,state,limit,balance", 3000, |random, x| {
        let mut since = 0.0f64;
        let mut count = 0.0f64;
        let step = |month: u32| {
            let is_over =
                random.random_bool(logistic(-1.0 + 0.3 * x - 0.2 * (since + 1.0).min(5.0) + 0.4 * count.min(2.0)));
            (since, count) = if is_over { (0.0, count + 1.0) } else { (since + 1.0, count) };
            format!(
                "{month},{},{},{}",
                if month == 12 { "default" } else { "open" },
                1000 + month,
                if is_over { 2000 } else { month }
            )
        };
        (1..=12).map(step).collect()
    });
    let spec = "kind = 'exposure'\nclock = { max_since = 5, max_count = 2 }\noverstretched.terms = ['x', 'since_overstretched', 'times_overstretched']";
    assert_recovers(&fit(spec, &data).unwrap().0.estimated.parts[0], &[-1.0, 0.3, -0.2, 0.4]);
}

#[test]
fn each_exposure_ratio() {
    for method in ["eadf", "ccf", "leq"] {
        let data = panel("month,state,limit,balance", 2000, |random, x| {
            let eta = 0.9 + 0.1 * x;
            let noise = random.random_range(-0.1..0.1);
            let ead = match method {
                "eadf" => (eta + noise) * 1000.0,
                "ccf" => (eta + noise).exp() * 200.0,
                _ => 200.0 + (logistic(eta) + noise) * 800.0,
            };
            vec!["1,open,1000,200".into(), "2,open,1000,5".into(), format!("3,default,1500,{ead}")]
        });
        let spec = format!(
            "kind = 'exposure_ratio'\nmethod = '{method}'\nlag = 2\nterms = ['x']\n{}",
            if method == "ccf" { "trim = 1" } else { "" }
        );
        assert_recovers(&fit(&spec, &data).unwrap().0.estimated.parts[0], &[0.9, 0.1]);
    }
}
