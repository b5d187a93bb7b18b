//! Each kind against a hand derivation or a slow plain version.

use nalgebra::Matrix3;

use super::*;
use crate::testing::{assert_close, assert_near};

fn logistic(logit: f64) -> f64 {
    1.0 / (1.0 + (-logit).exp())
}

/// The generator of [`examples::markov`].
fn generator(x: f64) -> Matrix3<f64> {
    let slip = 0.1 * (0.5 * x).exp();
    let cure = 0.4 * (-0.25 * x).exp();
    Matrix3::new(-slip, 0.0, slip, 0.0, 0.0, 0.0, cure, 0.2, -cure - 0.2)
}

#[test]
fn markov_reads_a_series_at_the_start_of_each_month() {
    let account = json!({"state": "late", "inputs": {"x": {"0": 1, "2": 3, "3": -1}}});
    let answer =
        answer(&examples::markov(), json!({"horizons": [7.25, 2.5], "include": ["matrix"], "account": account}));
    let early = (generator(1.0) * 2.0).exp();
    for (horizon, want) in
        [early * generator(3.0).exp() * (generator(-1.0) * 4.25).exp(), early * (generator(3.0) * 0.5).exp()]
            .iter()
            .enumerate()
    {
        for cell in 0..9 {
            assert_near(
                at(&answer, &format!("{horizon}/matrix/{}/{}", cell / 3, cell % 3)),
                want[(cell / 3, cell % 3)],
                1e-14,
            );
        }
        assert_eq!(at(&answer, &format!("{horizon}/pd")), at(&answer, &format!("{horizon}/matrix/2/1")));
    }
    assert_eq!(warnings(&answer), ["held_constant"]);
}

#[test]
fn markov_gives_first_passage_and_time_in_state() {
    let request = json!({"horizons": [4.5], "include": ["ever", "months_in_state"], "account": {"state": "current", "inputs": {"x": 0}}});
    let answer = answer(&examples::markov(), request);
    // The only way out of `current` is to `late`, at rate 0.1.
    assert_close(at(&answer, "0/scores/delay/ever"), 1.0 - (-0.45f64).exp(), 1e-14);
    assert_eq!(at(&answer, "0/ever/late"), at(&answer, "0/scores/delay/ever"));
    assert_eq!((at(&answer, "0/ever/current"), at(&answer, "0/ever/default")), (1.0, at(&answer, "0/pd")));
    // Defaults accrue at rate 0.2 for as long as the account is late.
    assert_close(at(&answer, "0/months_in_state/late"), at(&answer, "0/pd") / 0.2, 1e-13);
    assert_close(
        ["current", "late", "default"].iter().map(|state| at(&answer, &format!("0/months_in_state/{state}"))).sum(),
        4.5,
        1e-14,
    );
}

#[test]
fn intensity_multiplies_its_monthly_steps() {
    let request = |month, x, horizon| json!({"horizons": [horizon], "include": ["ever", "months_in_state"], "account": {"state": "late", "month": month, "inputs": {"x": x}}});
    // Month 2: cure 1/2, default 1/8 · 2, stay 1/4. Month 3: cure 1/4, default 1/4 · 1, stay 1/2; slip 0.3.
    let within = answer(&examples::intensity(), request(1, json!({"0": 2, "1": 1}), 2));
    assert_close(at(&within, "0/pd"), 0.25 + 0.25 * 0.25, 1e-15);
    assert_close(at(&within, "0/distribution/late"), 0.5 * 0.3 + 0.25 * 0.5, 1e-15);
    assert_close(at(&within, "0/ever/current"), 0.5 + 0.25 * 0.25, 1e-15);
    assert_close(at(&within, "0/months_in_state/late"), 0.25 + 0.275, 1e-15);
    assert!(warnings(&within).is_empty());
    for (month, increment) in [(0, 0.125), (3, 0.1875)] {
        let outside = answer(&examples::intensity(), request(month, json!(1), 1));
        assert_eq!((at(&outside, "0/pd"), warnings(&outside)), (increment, vec!["extrapolated"]));
    }
    // Exits of 1/2 and 12/8 are scaled by their sum, 2.
    let capped = answer(&examples::intensity(), request(1, json!(12), 1));
    assert_close(at(&capped, "0/pd"), 0.75, 1e-15);
    assert_eq!((at(&capped, "0/distribution/late"), warnings(&capped)), (0.0, vec!["exits_capped"]));
    let mut exponential = examples::intensity();
    exponential["step"] = "exponential".into();
    let want = Matrix3::new(-0.1, 0.1, 0.0, 0.5, -0.625, 0.125, 0.0, 0.0, 0.0).exp()[(1, 2)];
    assert_close(at(&answer(&exponential, request(1, json!(1), 1)), "0/pd"), want, 1e-13);
}

#[test]
fn survival_compounds_its_hazards() {
    let account = json!({"month": 5, "as_of": "2026-12", "inputs": {"job": "none"}});
    let answer = answer(
        &examples::survival(),
        json!({"horizons": [0, 2], "account": account, "scenario": {"x": {"2020-01": 1, "2027-02": 3}}}),
    );
    let first = logistic(-4.0 + 0.06 + 1.0);
    let second = logistic(-4.0 + 0.07 + 1.0 + 1.0);
    assert_close(at(&answer, "1/pd"), 1.0 - (1.0 - first) * (1.0 - second), 1e-14);
    assert_close(at(&answer, "1/hazard"), second, 1e-14);
    assert_eq!((at(&answer, "0/pd"), answer["horizons"][0].get("hazard")), (0.0, None));
}

#[test]
fn logistic_gives_each_score_at_its_own_horizons() {
    let answer = answer(&examples::logistic(), json!({"horizons": [6, 12], "account": {"inputs": {"x": 3}}}));
    assert_close(at(&answer, "0/pd"), 3.0 / 4.0, 1e-15);
    assert_close(at(&answer, "1/pd"), 9.0 / 10.0, 1e-15);
    assert_eq!(
        (answer["horizons"][0]["scores"].get("attrition"), at(&answer, "1/scores/attrition/probability")),
        (None, 0.5)
    );
}

/// The chance of an event in the last of `steps` months, by walking every path.
fn event_chance(logit: &impl Fn(f64, f64) -> f64, since: f64, count: f64, steps: u32) -> f64 {
    let now = logistic(logit((since + 1.0).min(4.0), count.min(2.0)));
    if steps == 1 {
        now
    } else {
        now * event_chance(logit, 0.0, count + 1.0, steps - 1)
            + (1.0 - now) * event_chance(logit, since + 1.0, count, steps - 1)
    }
}

#[test]
fn exposure_carries_its_clock_forward() {
    for (interaction, since, count) in [(0.0, 0.0, 0.0), (0.0, 9.0, 5.0), (0.3, 2.0, 1.0)] {
        let mut model = examples::exposure();
        if interaction > 0.0 {
            model["overstretched"]["coefficients"]["x:count"] = interaction.into();
        }
        let answer = answer(
            &model,
            json!({"horizons": [1, 9], "account": {"month": 3, "inputs": {"x": 2, "since": since, "count": count}}}),
        );
        let logit = |since: f64, count: f64| -0.1 - 0.7 * since.ln() + (0.4 + 2.0 * interaction) * count;
        assert_close(at(&answer, "0/exposure/overstretched"), event_chance(&logit, since, count, 1), 1e-14);
        let over = event_chance(&logit, since, count, 9);
        assert_close(at(&answer, "1/ead"), over * 1120.0 + (1.0 - over) * 500.0, 1e-14);
    }
    let floored =
        answer(&examples::exposure(), json!({"account": {"month": 3, "inputs": {"x": 0, "since": 0, "count": 0}}}));
    assert_eq!(at(&floored, "0/exposure/balance"), 0.0);
}

#[test]
fn exposure_with_no_clock_needs_only_the_history_of_its_horizon() {
    let mut model = examples::exposure();
    model.as_object_mut().unwrap().remove("clock");
    model["balance"]["coefficients"] = json!({"lag(x,3)": 300});
    let request = |horizon| json!({"horizons": [horizon], "account": {"month": 3, "inputs": {"x": {"0": 2}, "since": 1, "count": 0}}});
    assert_eq!(at(&answer(&model, request(3)), "0/exposure/balance"), 500.0);
    assert_eq!(ask(&version_of(&model), &request(2)).unwrap_err().code.name(), "history_too_short");
}

#[test]
fn each_ratio_has_its_formula_and_a_floor() {
    let cases = [
        ("eadf", 3.0, 1000.0 * 3f64.ln()),
        ("eadf", 0.5, 0.0),
        ("ccf", 3.0, 600.0),
        ("leq", 3.0, 200.0 + 0.75 * 800.0),
    ];
    for (method, x, want) in cases {
        let answer =
            answer(&examples::ratio(method), json!({"account": {"inputs": {"balance": 200, "limit": 1000, "x": x}}}));
        assert_close(at(&answer, "0/ead"), want, 1e-15);
    }
}

#[test]
fn a_regime_drives_a_month_and_then_switches() {
    let request = json!({"horizons": [2], "regime": {"good": 1}, "include": ["ever", "months_in_state"], "account": {"state": "two_months"}});
    let answer = answer(&examples::regime(), request);
    assert_close(at(&answer, "0/pd"), 0.02 + 0.97 * (0.95 * 0.02 + 0.05 * 0.04), 1e-14);
    assert_close(at(&answer, "0/ever/one_month"), 0.01 + 0.97 * (0.95 * 0.01 + 0.05 * 0.02), 1e-14);
    assert_close(at(&answer, "0/months_in_state/default"), 0.02 + at(&answer, "0/pd"), 1e-14);
    assert_close(at(&answer, "0/regimes/bad"), 2.0 * 0.95 * 0.05, 1e-14);
}

#[test]
fn a_suite_discounts_each_months_new_defaults() {
    let request = |state| json!({"horizons": [2], "account": {"state": state, "month": 1, "inputs": {"x": 2, "balance": 200, "limit": 1000}}});
    let suite = suite_of(&examples::intensity(), &examples::ratio("ccf")).unwrap();
    // New defaults are 1/4, then 1/4 · 1/2, on an exposure of 400.
    let want = 400.0 * 0.5 * (0.25 * 1.2f64.powf(-1.0 / 12.0) + 0.125 * 1.2f64.powf(-2.0 / 12.0));
    assert_close(at(&ask(&suite, &request("late")).unwrap(), "0/ecl"), want, 1e-14);
    for suite in [suite, suite_of(&examples::survival(), &examples::ratio("ccf")).unwrap()] {
        let defaulted = ask(&suite, &request("default")).unwrap();
        assert_eq!(at(&defaulted, "0/pd"), 1.0);
        // Its balance of 200 times the LGD.
        assert_close(at(&defaulted, "0/ecl"), 100.0, 1e-15);
    }
}
