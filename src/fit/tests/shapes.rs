//! Bins, splines, missing values, pooled levels and weights.

use serde_json::json;

use super::*;
use crate::score::tests::{ask, version_of};
use crate::terms::Transform;
use crate::testing::{assert_close, assert_near};

/// Two-month histories: for each (x, defaults, accounts).
fn groups(cases: &[(&str, usize, usize)]) -> String {
    let accounts = cases.iter().flat_map(|&(x, bad, all)| (0..all).map(move |index| (x, index < bad)));
    accounts.enumerate().fold("id,month,state,x\n".to_owned(), |text, (id, (x, is_bad))| {
        text + &format!("{id},1,open,{x}\n{id},2,{},{x}\n", if is_bad { "default" } else { "open" })
    })
}

fn pd(artefact: &Value, x: Value) -> Result<f64> {
    let answer = ask(
        &version_of(artefact),
        &json!({"horizons": [1], "account": {"state": "open", "month": 1, "inputs": {"x": x}}}),
    )?;
    Ok(answer["horizons"][0]["pd"].as_f64().unwrap())
}

#[test]
fn bins_are_cut_at_quantiles_and_each_gets_its_own_rate() {
    let panel = groups(&[("1", 1, 10), ("2", 1, 10), ("3", 4, 10), ("4", 6, 10), ("5", 2, 10), ("9", 4, 10)]);
    let (_, artefact) = fit("kind = 'survival'\nterms = ['bins(x,3)']", &panel).unwrap();
    let terms: Vec<&String> = artefact["coefficients"].as_object().unwrap().keys().collect();
    assert_eq!(terms, ["between(x,2,4)", "between(x,4,inf)"]);
    for (x, want) in [(-5.0, 0.1), (2.0, 0.1), (2.1, 0.5), (100.0, 0.3)] {
        assert_close(pd(&artefact, json!(x)).unwrap(), want, 1e-6);
    }
}

#[test]
fn a_spline_passes_through_its_knots_rates_and_is_straight_beyond_them() {
    // At 3, with knots 0, 1 and 2, the textbook form is (3³ − 2³ · 2 + 1³ · 1) / 2².
    let part = Transform::SplinePart { knots: vec![0.0, 1.0, 2.0], part: 1 };
    assert_eq!(part.apply(crate::numeric::Lanes::splat(3.0))[0], 3.0);
    let panel = groups(&[("1", 5, 10), ("2", 1, 10), ("4", 3, 10)]);
    let (_, artefact) = fit("kind = 'survival'\nterms = ['spline(x,3)']", &panel).unwrap();
    let logit = |x: f64| pd(&artefact, json!(x)).map(|pd| (pd / (1.0 - pd)).ln()).unwrap();
    for (x, rate) in [(1.0, 0.5f64), (2.0, 0.1), (4.0, 0.3)] {
        assert_near(logit(x), (rate / (1.0 - rate)).ln(), 1e-6);
    }
    assert_near(logit(4.0) + logit(8.0), 2.0 * logit(6.0), 1e-9);
    assert_near(logit(-1.0) + logit(1.0), 2.0 * logit(0.0), 1e-9);
}

#[test]
fn a_missing_value_gets_the_rate_of_those_that_were_missing() {
    let panel = groups(&[("1", 1, 10), ("2", 2, 10), ("", 7, 10)]);
    for kind in
        ["kind = 'survival'", &format!("kind = 'intensity'\n{TWO_STATES}"), &format!("kind = 'markov'\n{TWO_STATES}")]
    {
        let (_, artefact) = fit(&format!("{kind}\nterms = ['log(x)']\nmissing_effect = ['x']"), &panel).unwrap();
        for (x, want) in [(json!(1), 0.1), (json!(2), 0.2), (Value::Null, 0.7), (json!({"0": null}), 0.7)] {
            assert_close(pd(&artefact, x).unwrap(), want, 1e-5);
        }
    }
}

#[test]
fn a_missing_value_that_the_data_cannot_price_is_scored_as_the_median() {
    let panel = groups(&[("1", 1, 30), ("2", 5, 10), ("", 0, 10)]);
    let (_, artefact) = fit("kind = 'survival'\nterms = ['x']\nmissing_effect = ['x']", &panel).unwrap();
    assert_close(pd(&artefact, Value::Null).unwrap(), 1.0 / 40.0, 1e-6);
}

#[test]
fn rare_levels_share_one_rate_and_unknown_ones_are_still_refused() {
    let panel = groups(&[("a", 9, 90), ("b", 0, 4), ("c", 3, 6)]);
    let (_, artefact) = fit("kind = 'survival'\nterms = ['x']\npool = { x = 0.1 }", &panel).unwrap();
    for (x, want) in [("a", 0.1), ("b", 0.3), ("C", 0.3), ("other", 0.3)] {
        assert_close(pd(&artefact, json!(x)).unwrap(), want, 1e-6);
    }
    assert_eq!(pd(&artefact, json!("d")).unwrap_err().code.name(), "unknown_level");
}

#[test]
fn a_weight_of_three_counts_as_three_accounts() {
    let whole = groups(&[("0", 2, 14), ("1", 5, 11), ("3", 4, 7)]);
    let sample = groups(&[("0", 2, 6), ("1", 5, 7), ("3", 4, 5)]);
    let lines: Vec<&str> = sample.lines().skip(1).collect();
    let weighted = lines.chunks(2).map(|rows| {
        let weight = if rows[1].contains("default") { 1 } else { 3 };
        format!("{},{weight}\n{},{weight}\n", rows[0], rows[1])
    });
    let weighted = format!("id,month,state,x,w\n{}", weighted.collect::<String>());
    let kinds = [
        "'survival'",
        "'logistic'\noutcomes = [{ score = 'default', horizon = 1 }]",
        &format!("'intensity'\n{TWO_STATES}"),
        &format!("'markov'\n{TWO_STATES}"),
    ];
    for kind in kinds {
        let (want, _) = fit(&format!("kind = {kind}\nterms = ['x']"), &whole).unwrap();
        let (got, _) = fit(&format!("kind = {kind}\nterms = ['x']\nweight = 'w'"), &weighted).unwrap();
        let [want, got] = [want, got].map(|fitted| fitted.estimated);
        assert_near(got.log_likelihood, want.log_likelihood, 1e-8);
        assert!((&got.parts[0].estimates - &want.parts[0].estimates).amax() < 1e-5, "{kind}");
        assert!((&got.parts[0].covariance - &want.parts[0].covariance).amax() < 1e-4, "{kind}");
    }
}
