mod backtests;
mod stability;

use std::fmt::Write;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use super::compare::{Comparison, Split, compare};
use super::cutoffs::{self, Case};
use super::drift::Drift;
use super::exposure::Errors;
use super::ranking::Ranking;
use super::*;
use crate::fit::tests::files_of;
use crate::fit::{self, Spec};
use crate::history::When;
use crate::json::Json;
use crate::model::States;
use crate::model::provenance::Distribution;
use crate::score::read::panel::Economy;
use crate::score::tests::version_of;
use crate::terms::Scenario;
use crate::testing::{assert_close, assert_near};

/// 1,000 accounts on four distinct probabilities.
#[test]
fn gini_ks_and_brier_equal_scikit_learns_and_scipys_under_heavy_ties() {
    let predicted: Vec<f64> = (0..1000).map(|i| f64::from((i * i + 3 * i) % 7) / 10.0).collect();
    let happened: Vec<bool> =
        (0..).zip(&predicted).map(|(i, p)| f64::from(i * 37 % 101) < 10.0 + 100.0 * p * 0.6).collect();
    let ranking = Ranking::new(&predicted, &happened).unwrap();
    // 2 · roc_auc_score − 1, ks_2samp and brier_score_loss.
    assert_close(ranking.gini, 0.308_541_516_534_550_4, 1e-12);
    assert_close(ranking.ks, 0.252_241_972_936_183_83, 1e-12);
    assert_close(ranking.brier, 0.19428, 1e-12);
    // DeLong's formulas in NumPy, over every pair of an event and a non-event.
    assert_close(ranking.gini_interval[1] - ranking.gini, 0.068_908_231_430_491_43, 1e-12);
    let rival: Vec<f64> = (0..).zip(&predicted).map(|(i, p)| f64::from(i * 5 % 13) / 20.0 + p / 2.0).collect();
    assert_close(
        Ranking::new(&rival, &happened).unwrap().p_against(&ranking, &happened).unwrap(),
        2.545_793_876_980_593_6e-6,
        1e-8,
    );
    assert_eq!(
        ranking.deciles.iter().map(|group| (group.name.as_str(), group.accounts)).collect::<Vec<_>>(),
        [("1 to 2", 285), ("3 to 5", 286), ("6 to 7", 143), ("8 to 10", 286)]
    );
    assert!(Ranking::new(&predicted, &[false; 1000]).is_none());
}

#[test]
fn exposure_errors_by_hand() {
    // The errors are 0, 50 and −150, about an observed mean of 100.
    let errors = Errors::of(&[(0.0, 0.0), (150.0, 100.0), (150.0, 300.0)]).unwrap();
    assert_eq!((errors.mae, errors.mean_error), (200.0 / 3.0, -100.0 / 3.0));
    assert_close(errors.rmse, (25_000.0f64 / 3.0).sqrt(), 1e-14);
    assert_close(errors.r_squared.unwrap(), 1.0 - 25_000.0 / 15_000.0, 1e-14);
    assert_close(errors.smape.unwrap(), (50.0 / 125.0 + 150.0 / 225.0) / 2.0, 1e-14);
}

#[test]
fn cutoffs_go_from_the_rarest_state_and_match_its_share() {
    let states = States::new(&["ok", "late", "default"].map(String::from), &Default::default(), &[]).unwrap();
    let accounts = [
        (2, [0.1, 0.5, 0.4]),
        (0, [0.0, 0.4, 0.6]),
        (1, [0.6, 0.3, 0.1]),
        (1, [0.8, 0.1, 0.1]),
        (0, [0.9, 0.1, 0.0]),
        (0, [0.9, 0.05, 0.05]),
    ];
    let cases: Vec<Case> = accounts.iter().map(|(to, chances)| Case { from: 0, to: *to, chances }).collect();
    let found = cutoffs::calibrate(&states, 6.0, &cases);
    assert_eq!(
        json!(found),
        json!([{"horizon": 6.0, "from": "ok", "order": [{"to": "default", "above": 0.5}, {"to": "late", "above": 0.2}], "otherwise": "ok"}])
    );
    // Predicted: late, default, late, ok, ok, ok.
    let agreement = cutoffs::check(&states.with_cutoffs(&found).unwrap(), 6.0, &cases).unwrap();
    assert_eq!(agreement.confusion, [[2, 0, 1], [1, 1, 0], [0, 1, 0]]);
    assert_eq!(
        [agreement.right, agreement.too_gloomy, agreement.too_hopeful],
        [3.0, 1.0, 2.0].map(|count| count / 6.0)
    );
    assert_eq!(agreement.cohort_ratios[0], [Some(1.0); 3]);
    assert_eq!(
        cutoffs::calibrate_bands((1..=10).collect(), 6.0, 0).iter().map(|band| band.min_points).collect::<Vec<_>>(),
        [9, 7, 5, 3, 0]
    );
}

#[test]
fn psi_by_hand_and_the_size_of_its_test() {
    let frozen = Distribution { edges: vec![0.5], shares: vec![0.5, 0.5], accounts: 100, ..Distribution::default() };
    let drift = Drift::new("x", &frozen, &[75, 25]).unwrap();
    assert_close(drift.psi, 0.25 * 3f64.ln(), 1e-14);
    assert_eq!(drift.mark, "shifted");
    let mut random = ChaCha8Rng::seed_from_u64(5);
    let rejects = |_: &u32| {
        let mut training: Vec<f64> = (0..800).map(|_| random.random()).collect();
        training.sort_by(f64::total_cmp);
        let frozen = Distribution::of_sorted(&training, &[], 800);
        let mut counts = [0; 10];
        (0..500).for_each(|_| counts[frozen.bin(random.random())] += 1);
        Drift::new("x", &frozen, &counts).unwrap().p < 0.05
    };
    // 5% of 1,000, give or take three standard errors.
    assert!((30..=70).contains(&(0..1000).filter(rejects).count()));
}

fn validated(model: &Value, panel: &str, leavers: Leavers) -> Value {
    let (mut files, _folder) = files_of(panel);
    files.series = Scenario::from_json(&Json::parse(r#"{"rate": {"2020-01": 0, "2020-03": 50}}"#).unwrap()).unwrap();
    let settings = Settings {
        observe: Some(When::OnBook(1.0).into()),
        economy: Economy::AsKnown,
        horizons: vec![2.0],
        leavers,
        all_accounts: false,
        spec: None,
    };
    json!(Study::new(vec![("m".into(), version_of(model))], &files, settings, &|_| {}).unwrap().validate(None).unwrap())
}

#[test]
fn nothing_from_after_the_observation_is_used_and_leavers_are_treated_as_stated() {
    let inputs = json!([{"name": "x", "type": "number"}, {"name": "rate", "type": "number"}]);
    let transition =
        |from: &str, to: &str| json!({"from": from, "to": to, "baseline": 0.1, "coefficients": {"x": 1, "rate": 1}});
    let model = json!({"format": 1, "kind": "markov", "inputs": inputs, "states": ["ok", "late", "default"], "scores": {"default": ["default"], "delay": ["late"]},
        "transitions": [transition("ok", "late"), transition("ok", "default"), transition("late", "default")]});
    // Two each of: defaults at once, defaults later, stays well, ends late, and leaves while late. The last pair
    // defaults too, but opened too recently to count. All look alike in month 1, and x gives them away afterwards.
    let histories = [
        &["ok", "default"][..],
        &["ok", "late", "default"],
        &["ok", "ok", "ok"],
        &["ok", "ok", "late"],
        &["ok", "late"],
        &["ok", "default"],
    ];
    let mut panel = "id,month,as_of,state,x\n".to_owned();
    for id in 0..12 {
        for (month, state) in (1..).zip(histories[id / 2]) {
            writeln!(
                panel,
                "{id},{month},2020-0{},{state},{}",
                month + 1 + id / 10,
                if month > 1 { 9 - id as i32 } else { 0 }
            )
            .unwrap();
        }
    }
    panel =
        panel.replace("10,1,2020-03,ok,0", "10,1,2020-03,ok,-50").replace("11,1,2020-03,ok,0", "11,1,2020-03,ok,-50");
    for (leavers, accounts, late) in
        [(Leavers::Dropped, 8, 2), (Leavers::FirstState, 10, 2), (Leavers::LastState, 10, 4)]
    {
        let result = validated(&model, &panel, leavers);
        let default = &result["scores"][0];
        let delay = &result["scores"][1];
        assert_eq!([&default["accounts"], &default["events"], &delay["events"]], [accounts, 4, late]);
        assert_eq!(default["models"][0]["gini"], 0.0);
        // From either state the rate of default is 0.1.
        assert_close(default["models"][0]["mean_predicted"].as_f64().unwrap(), 1.0 - (-0.2f64).exp(), 1e-13);
        assert!(result["notes"].to_string().contains("For 2 accounts the data ends"));
        // 4 of 12 default in the first month, and then 2 of the 6 that are still seen.
        assert_close(
            result["term_structure"]["observed"][1].as_f64().unwrap(),
            1.0 / 3.0 + 2.0 / 3.0 * 2.0 / 6.0,
            1e-14,
        );
    }
}

/// Two cohorts of accounts seen for four months, the second opening two years later.
fn cohorts(random: &mut ChaCha8Rng, accounts: u32, mean_x: f64, logit: impl Fn(bool, f64) -> f64) -> String {
    let mut panel = "id,month,as_of,state,x\n".to_owned();
    for id in 0..accounts {
        let is_second = id % 2 == 1;
        let x = random.random_range(-1.0..1.0) + if is_second { mean_x } else { 0.0 };
        for month in 1..=4 {
            let defaults = month > 1 && random.random_bool(1.0 / (1.0 + (-logit(is_second, x)).exp()));
            writeln!(
                panel,
                "{id},{month},{}-0{month},{},{x}",
                if is_second { 2022 } else { 2020 },
                if defaults { "default" } else { "open" }
            )
            .unwrap();
        }
    }
    panel
}

fn compared(spec: &str, panel: &str) -> Comparison {
    let spec = Spec::parse(spec).unwrap();
    let (mut files, _folder) = files_of(panel);
    files.series = Scenario::from_json(
        &Json::parse(r#"{"rate": {"2020-01": 0, "2020-03": 1, "2022-01": 1, "2022-03": 2}}"#).unwrap(),
    )
    .unwrap();
    let split = Split { at: "2021-01".parse().unwrap(), by_cohort: true, horizon: Some(3.0) };
    compare(&spec, &fit::load(&spec, &files, &|_| {}).unwrap(), split, &|_| {}).unwrap()
}

#[test]
fn the_chow_test_rejects_5_percent_of_the_time_and_finds_a_planted_change() {
    let mut random = ChaCha8Rng::seed_from_u64(11);
    for kind in ["survival", "intensity", "markov"] {
        let chain =
            if kind == "survival" { "" } else { "states = ['open', 'default']\ntransitions = [['open', 'default']]" };
        let spec = format!("kind = '{kind}'\nterms = ['x']\n{chain}");
        let rejections = (0..1000)
            .filter(|_| compared(&spec, &cohorts(&mut random, 500, 0.0, |_, x| -2.5 + 0.5 * x)).chow.p < 0.05)
            .count();
        println!("{kind}: {rejections} of 1000 rejected");
        // 50, give or take three standard errors.
        assert!((30..=70).contains(&rejections));
        let planted = compared(
            &spec,
            &cohorts(&mut random, 4000, 0.0, |is_second, x| -2.5 + if is_second { 1.3 } else { 0.5 } * x),
        );
        assert!(
            planted.chow.p < 1e-4 && planted.coefficients.iter().any(|change| change.term == "x" && change.z > 4.0)
        );
    }
}

#[test]
fn a_shift_in_pd_falls_to_whichever_of_cohort_and_economy_caused_it() {
    let mut random = ChaCha8Rng::seed_from_u64(12);
    let comparison =
        compared("kind = 'survival'\nterms = ['x', 'rate']", &cohorts(&mut random, 20_000, 1.0, |_, x| -3.0 + 0.5 * x));
    let coefficient =
        |term: &str| comparison.coefficients.iter().find(|change| change.term == term).unwrap().estimates[0];
    // The first model by its formula: x is uniform about 0 or 1, and the rate runs 0, 1, 1 or 1, 2, 2.
    let pd = |x: f64, rate: f64| {
        1.0 - [0.0, 1.0, 1.0]
            .iter()
            .map(|rise| {
                1.0 / (1.0
                    + (coefficient("(intercept)") + coefficient("x") * x + coefficient("rate") * (rate + rise)).exp())
            })
            .product::<f64>()
    };
    let mean_pd = |cohort: f64, economy: f64| {
        (0..200).map(|step| pd(cohort - 0.995 + f64::from(step) / 100.0, economy)).sum::<f64>() / 200.0
    };
    let shift = &comparison.shifts[0];
    assert_near(
        shift.cohort_quality,
        (mean_pd(1.0, 0.0) - mean_pd(0.0, 0.0)).midpoint(mean_pd(1.0, 1.0) - mean_pd(0.0, 1.0)),
        0.002,
    );
    assert_near(
        shift.economy,
        (mean_pd(0.0, 1.0) - mean_pd(0.0, 0.0)).midpoint(mean_pd(1.0, 1.0) - mean_pd(1.0, 0.0)),
        0.0003,
    );
    assert!(shift.cohort_quality > 0.05 && shift.economy != 0.0);
    assert_close(shift.cohort_quality + shift.economy, shift.total, 1e-12);
}
