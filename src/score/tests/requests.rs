//! Points, bands, cut-offs, warnings, reasons and refusals.

use super::*;
use crate::testing::assert_close;

#[test]
fn points_double_the_odds_and_fall_into_bands() {
    let mut model = examples::logistic();
    model["bands"] = json!({"default": [{"name": "C", "min_points": 0}, {"name": "A", "min_points": 620}, {"name": "B", "min_points": 600},
        {"name": "any", "min_points": 0, "horizon": 12}]});
    let score = |model: &Value, odds: f64| {
        answer(model, json!({"horizons": [6, 12], "account": {"inputs": {"x": 1.0 / odds}}}))
    };
    for (odds, points, band) in
        [(50.0, 600.0, "B"), (100.0, 620.0, "A"), (25.0, 580.0, "C"), (1e30, 1000.0, "A"), (1e-30, 0.0, "C")]
    {
        let answer = score(&model, odds);
        assert_eq!(at(&answer, "0/scores/default/points"), points);
        assert_eq!(
            [0, 1].map(|horizon| answer["horizons"][horizon]["scores"]["default"]["band"].as_str().unwrap()),
            [band, "any"]
        );
    }
    model["points"] = json!({"base": 500, "base_odds": 1, "pdo": 50, "max": 700});
    assert_eq!([4.0, 1024.0].map(|odds| at(&score(&model, odds), "0/scores/default/points")), [600.0, 700.0]);
}

#[test]
fn a_cutoff_must_be_strictly_passed() {
    let predicted = |default_above: f64, state: &str| {
        let mut model = examples::intensity();
        model["cutoffs"] = json!([{"horizon": 1, "from": "late", "order": [{"to": "default", "above": default_above}, {"to": "current", "above": 0.5}], "otherwise": "late"}]);
        answer(&model, json!({"horizons": [1], "account": {"state": state, "month": 1, "inputs": {"x": 1}}}))["horizons"][0]["predicted_state"].clone()
    };
    assert_eq!(
        [predicted(0.124, "late"), predicted(0.125, "late"), predicted(0.1, "current")],
        [json!("default"), json!("late"), Value::Null]
    );
}

#[test]
fn warnings_say_what_was_assumed() {
    let ask = |inputs: Value| {
        answer(&examples::survival(), json!({"horizons": [2], "account": {"month": 1, "inputs": inputs}}))
    };
    assert_eq!(warnings(&ask(json!({"x": 11, "jbo": "none"}))), ["unused_input", "out_of_range", "default_used"]);
    assert_eq!(warnings(&ask(json!({"x": {"-5": 99, "0": 1, "2": 1, "3": 99}, "job": "paid"}))), [""; 0]);
    assert_eq!(warnings(&ask(json!({"x": {"0": 1, "1": -1}, "job": "paid"}))), ["out_of_range", "held_constant"]);
}

#[test]
fn an_accounts_own_input_wins_over_the_scenario() {
    let pd = |own: Value, scenario: Value| {
        at(
            &answer(&examples::markov(), json!({"account": {"state": "late", "inputs": own}, "scenario": scenario})),
            "0/pd",
        )
    };
    assert_eq!(pd(json!({"x": 1}), json!({"x": 5})), pd(json!({}), json!({"x": 1})));
    assert_ne!(pd(json!({"x": 1}), json!({})), pd(json!({"x": null}), json!({"x": 5})));
}

#[test]
fn each_refusal_names_its_place_and_never_a_number_that_was_sent() {
    let account = |x: Value| json!({"state": "late", "month": 3, "inputs": {"x": x}});
    let cases = [
        (json!({"state": "late", "month": 3}), "missing_input", "/inputs/x", "`x` is missing"),
        (json!({"month": 3, "inputs": {"x": 1}}), "missing_state", "/state", "`current`, `late`"),
        (json!({"state": "lates"}), "unknown_state", "/state", "did you mean `late`"),
        (json!({"state": "late", "inputs": {"x": 1}}), "missing_month", "/month", "months on book"),
        (json!({"state": "late", "month": 77777}), "invalid_month", "/month", "`as_of`"),
        (json!({"state": "late", "x": 77777}), "unknown_field", "/x", "move it into `inputs`"),
        (json!({"as_of": "March"}), "not_a_month", "/as_of", "YYYY-MM"),
        (account(json!("77777")), "wrong_type", "/inputs/x", "without quotes"),
        (account(json!(-77777)), "not_finite", "/inputs/x", "`log(lag(x,1))`"),
        (account(json!(7.7777e300)), "not_finite", "/inputs/x", "overflows"),
        (account(json!({"1": 77777})), "history_too_short", "/inputs/x", "needed for month 0"),
        (account(json!({"2026-01": 77777})), "missing_as_of", "/as_of", "keyed by calendar month"),
        (account(json!({"0": 1, "2026-01": 1})), "invalid_series", "/inputs/x/2026-01", "mixes"),
        (account(json!({"202601": 1})), "invalid_series", "/inputs/x/202601", "YYYY-MM"),
        (account(json!({"1": 1, "+1": 2})), "repeated_key", "/inputs/x/1", "twice"),
        (account(json!({})), "invalid_series", "/inputs/x", "empty"),
    ];
    for (account, code, pointer, words) in cases {
        let error = ask(&version_of(&examples::intensity()), &json!({"account": account})).unwrap_err();
        assert_eq!((error.code.name(), error.pointer.as_deref()), (code, Some(pointer)), "{error}");
        assert!(error.detail.contains(words) && !error.detail.contains("7777"), "{error}");
    }
}

#[test]
fn each_kind_has_its_own_horizons() {
    let cases = [
        (examples::markov(), 600.5),
        (examples::markov(), -1.0),
        (examples::survival(), 1.5),
        (examples::exposure(), 0.0),
        (examples::logistic(), 9.0),
    ];
    for (model, months) in cases {
        let error = plan_of(&version_of(&model), &json!({"horizons": [12, months]})).unwrap_err();
        assert_eq!((error.code.name(), error.pointer.as_deref()), ("invalid_horizon", Some("/horizons/1")));
    }
}

#[test]
fn a_reason_is_the_fall_in_pd_with_that_input_at_its_reference() {
    let model = serde_json::from_str(include_str!("../../../models/regis-artes.json")).unwrap();
    let inputs = json!({"var1": 1, "var2": 5, "var3": 0, "var4": 6, "var5": 2, "var6": 4, "var7": 3});
    let ask = |inputs: &Value| {
        answer(
            &model,
            json!({"include": ["reasons"], "reference": {"state": "revolving"}, "account": {"state": "revolving", "inputs": inputs}}),
        )
    };
    let fall = |name: &str| {
        let mut altered = inputs.clone();
        altered[name] = 2.into();
        at(&ask(&inputs), "0/pd") - at(&ask(&altered), "0/pd")
    };
    let mut want: Vec<(&str, f64)> =
        inputs.as_object().unwrap().keys().map(|name| (name.as_str(), fall(name))).collect();
    want.sort_by(|a, b| b.1.total_cmp(&a.1));
    let answer = ask(&inputs);
    let reasons = answer["horizons"][0]["reasons"].as_array().unwrap();
    assert_eq!(
        reasons
            .iter()
            .map(|reason| (reason["input"].as_str().unwrap(), reason["by"].as_f64().unwrap()))
            .collect::<Vec<_>>(),
        want[..4]
    );
    assert!(want[4].1 > 0.0 && reasons[0]["description"].is_string() && answer["reference"]["var1"] == 2.0);
}

#[test]
fn every_kind_with_inputs_gives_reasons() {
    let account = json!({"state": "late", "month": 3, "inputs": {"x": {"0": 2, "1": 3}, "job": "none", "since": 1, "count": 1, "balance": 1, "limit": 5}});
    for model in examples::all().iter().filter(|model| model["kind"] != "regime") {
        let answer = answer(model, json!({"include": ["reasons"], "reference": {"x": 1}, "account": account}));
        let reason =
            &answer["horizons"][0]["reasons"].as_array().unwrap().iter().find(|reason| reason["input"] == "x").unwrap();
        assert_eq!(reason["raises"], if answer["horizons"][0].get("pd").is_some() { "pd" } else { "ead" });
    }
    // 4/5 against the assumed reference's 1/2.
    let assumed = answer(&examples::logistic(), json!({"include": ["reasons"], "account": {"inputs": {"x": 2}}}));
    assert_close(at(&assumed, "0/reasons/0/by"), 0.3, 1e-14);
    assert_eq!(warnings(&assumed), ["assumed_reference"]);
    let undefined = answer(
        &examples::logistic(),
        json!({"include": ["reasons"], "reference": {"x": 0}, "account": {"inputs": {"x": 2}}}),
    );
    assert_eq!((warnings(&undefined), &undefined["horizons"][0]["reasons"]), (vec!["reason_unavailable"], &json!([])));
}
