//! Where the papers' methods, taken as written, would mislead: each against a truth worked by hand.

use std::fmt::Write;

use serde_json::{Value, json};

use super::fit;
use crate::score::tests::{ask, at, version_of};
use crate::testing::assert_close;

/// For each (accounts, their states month by month).
fn panel_of(groups: &[(usize, &[&str])]) -> String {
    let mut panel = "id,month,state\n".to_owned();
    for (id, states) in groups.iter().flat_map(|&(count, states)| std::iter::repeat_n(states, count)).enumerate() {
        (1..).zip(states).for_each(|(month, state)| writeln!(panel, "{id},{month},{state}").unwrap());
    }
    panel
}

fn answer(artefact: &Value, state: &str, month: u32, horizon: u32) -> Value {
    ask(&version_of(artefact), &json!({"horizons": [horizon], "account": {"state": state, "month": month}})).unwrap()
}

#[test]
fn closure_competes_with_default() {
    let panel = panel_of(&[
        (5, &["open", "default"]),
        (15, &["open", "closed"]),
        (980, &["open", "open"]),
        (1, &["open", "open", "open"]),
    ]);
    let (_, artefact) = fit("kind = 'survival'\nabsorbing = ['closed']", &panel).unwrap();
    // Of 1,002 steps 20 end the account, a quarter of them by default.
    assert_close(at(&answer(&artefact, "open", 1, 60), "0/pd"), 0.25 * (1.0 - (982.0f64 / 1002.0).powi(60)), 1e-6);
    assert_eq!(at(&answer(&artefact, "closed", 1, 60), "0/pd"), 0.0);
    assert!(fit("kind = 'survival'", &panel).unwrap().0.warnings[0].contains("histories end in the state `closed`"));
}

#[test]
fn a_curve_in_month_is_held_where_the_data_ends() {
    let panel = panel_of(&[(20, &["open", "default"]), (8, &["open", "open", "default"]), (72, &["open"; 3])]);
    let old = answer(&fit("kind = 'survival'\nterms = ['month']", &panel).unwrap().1, "open", 180, 2);
    assert_close(at(&old, "0/pd"), 1.0 - 0.9 * 0.9, 1e-6);
    assert_eq!(old["warnings"][0]["code"], "extrapolated");
}

#[test]
fn a_month_with_one_account_at_risk_does_not_make_default_certain() {
    let panel = panel_of(&[(10, &["open", "default"]), (89, &["open"; 3]), (1, &["open", "open", "open", "default"])]);
    let (_, artefact) = fit(&format!("kind = 'intensity'\n{}", super::TWO_STATES), &panel).unwrap();
    // Month 3 has no default among 90, and month 4 has one of one.
    assert_close(at(&answer(&artefact, "open", 3, 1), "0/pd"), 1.0 / 91.0, 1e-9);
    assert_close(at(&answer(&artefact, "open", 1, 1), "0/pd"), 0.1, 1e-9);
    assert_close(at(&answer(&artefact, "open", 50, 1), "0/pd"), 11.0 / 191.0, 1e-9);
}

#[test]
fn a_held_state_draws_a_warning_that_names_landmark() {
    let panel = panel_of(&[(5, &["late", "default"]), (20, &["late", "ok", "ok"]), (2, &["ok", "ok", "default"])]);
    let (fitted, _) = fit("kind = 'survival'\nterms = ['lag(state,1)']", &panel).unwrap();
    assert!(fitted.warnings.iter().any(|warning| warning.contains("holds `state`") && warning.contains("landmark")));
}

#[test]
fn a_logistic_fit_does_not_keep_the_defaults_and_lose_the_survivors() {
    let panel = panel_of(&[
        (10, &["open", "default"]),
        (45, &["open"; 2]),
        (9, &["open", "open", "default"]),
        (36, &["open"; 3]),
    ]);
    let spec = "kind = 'logistic'\nobserve = 1\noutcomes = [{ score = 'default', horizon = 2 }]";
    // Kaplan-Meier: 1 − 0.9 · 0.8. The known outcomes alone give 19 of 55.
    assert_close(at(&answer(&fit(spec, &panel).unwrap().1, "open", 1, 2), "0/pd"), 0.28, 1e-6);
    let cut = fit(&format!("{spec}\nholdout = {{ from = 3 }}"), &panel);
    assert!(cut.is_err(), "with the horizon held out, only early defaults are known");
}
