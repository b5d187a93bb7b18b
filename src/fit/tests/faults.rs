//! What costs users of other tools days.

use serde_json::json;

use super::*;

const SURVIVAL: &str = "kind = 'survival'\nterms = ['x']";

/// Rows 2 to 17 of the file.
fn sound() -> String {
    two_months(&[(1.0, "default", 1), (1.0, "open", 3), (2.0, "default", 3), (2.0, "open", 1)])
}

#[track_caller]
fn assert_refused(spec: &str, panel: &str, code: &str, words: &str) {
    let error = fit(spec, panel).map(|fitted| fitted.1).unwrap_err();
    assert!(error.code.name() == code && error.to_string().contains(words), "{}: {error}", error.code.name());
}

#[test]
fn unsorted_rows_give_the_very_same_fit() {
    let sorted = sound();
    let spec = format!("kind = 'markov'\nterms = ['x']\n{TWO_STATES}");
    let reversed: Vec<&str> = sorted.lines().take(1).chain(sorted.lines().rev().take(16)).collect();
    assert_eq!(
        fit(&spec, &reversed.join("\n")).unwrap().1["transitions"],
        fit(&spec, &sorted).unwrap().1["transitions"]
    );
}

#[test]
fn bad_rows_are_reported_by_row() {
    let with = |rows: &str| sound() + rows;
    assert_refused(
        SURVIVAL,
        &with("3,2,open,1\n"),
        "duplicate_month",
        "row 18, column month: for `3`, the account has this month twice; keep one row for each month\n  row 9",
    );
    assert_refused(SURVIVAL, &with("9,1,open,1\n9,2,open,NA\n"), "missing_value", "row 19, column x");
    assert_refused(
        "kind = 'survival'\nterms = ['lag(x,1)']",
        &with("9,1,open,\n9,2,open,1\n"),
        "missing_value",
        "row 18, column x",
    );
    assert_refused(SURVIVAL, &with("9,1,,1\n"), "missing_value", "row 18, column state");
    assert_refused(SURVIVAL, &with("9,,open,1\n"), "missing_value", "row 18, column month");
    assert_refused(SURVIVAL, &with("9,1,open,high\n"), "not_a_number", "row 18, column x");
    assert_refused(SURVIVAL, &with("9,1.5,open,1\n"), "invalid_month", "row 18");
    assert_refused(
        "kind = 'survival'\nterms = ['log(x)']",
        &with("9,1,open,1\n9,2,open,0\n"),
        "not_finite",
        "row 19: the term `log(x)`",
    );
    assert_refused(
        &format!("kind = 'markov'\n{TWO_STATES}"),
        &with("9,1,opne,1\n"),
        "unknown_level",
        "row 18, column state",
    );
}

#[test]
fn an_impossible_move_is_reported_by_row_and_an_unseen_one_by_name() {
    let chain = "states = ['new', 'open', 'default']\ntransitions = [['new', 'open'], ['open', 'default']]";
    let skipping = sound() + "8,1,new,1\n8,2,new,1\n8,3,open,1\n9,1,new,1\n9,2,default,1\n";
    assert_refused(
        &format!("kind = 'intensity'\n{chain}"),
        &skipping,
        "impossible_move",
        "row 22: account `9` moves from `new` to `default`",
    );
    assert_eq!(
        fit(&format!("kind = 'intensity'\nimpossible = 'drop'\n{chain}"), &skipping).unwrap().1["fit"]["left_out"]["impossible_move"],
        1
    );
    // In continuous time that account passed through `open` unseen.
    assert_eq!(fit(&format!("kind = 'markov'\n{chain}"), &skipping).unwrap().1["fit"]["rows"], 11);
    assert_refused(
        &format!("kind = 'markov'\n{chain}"),
        &(sound() + "9,1,open,1\n9,2,new,1\n"),
        "impossible_move",
        "row 19",
    );
    for kind in ["markov", "intensity", "regime"] {
        assert_refused(&format!("kind = '{kind}'\n{chain}"), &sound(), "invalid_spec", "the transition new -> open");
    }
}

#[test]
fn every_row_is_used_or_counted() {
    let panel = sound() + "0,3,open,1\n0,4,default,1\n1,4,open,1\n1,5,open,1\n2,3,open,\n2,4,open,1\n";
    let record = &fit("kind = 'survival'\nterms = ['lag(x,1)']\nmissing = 'drop'", &panel).unwrap().1["fit"];
    assert_eq!(
        record["left_out"],
        json!({"after_absorbing_state": 2, "after_gap": 1, "first_row": 8, "missing_value": 1})
    );
    assert_eq!(
        (&record["rows"], &record["data"]["rows"], &record["spec"]["missing"]),
        (&json!(10), &json!(22), &json!("drop"))
    );
    assert_eq!(record["data"]["digest"], crate::model::artefact::digest_of(panel.as_bytes()));
    assert_refused("kind = 'survival'\nterms = ['lag(x,2)']", &sound(), "no_rows", "8 no_history");
}

#[test]
fn terms_that_cannot_be_estimated_are_named() {
    let separated = two_months(&[(0.0, "default", 2), (0.0, "open", 30), (1.0, "open", 9)]);
    for kind in [
        "kind = 'survival'".to_owned(),
        format!("kind = 'markov'\n{TWO_STATES}"),
        format!("kind = 'intensity'\n{TWO_STATES}"),
    ] {
        assert_refused(
            &format!("{kind}\nterms = ['x', 'x^2']"),
            &sound(),
            "collinear_terms",
            "`x^2` is collinear with `x`",
        );
        assert_refused(&format!("{kind}\nterms = ['x', 'x:x^-1']"), &sound(), "constant_term", "`x:x^-1` is constant");
        assert_refused(&format!("{kind}\nterms = ['x']"), &separated, "separation", "x` has no finite estimate");
    }
    assert_refused(
        "kind = 'survival'\nevent = ['charged_off']",
        &sound(),
        "no_events",
        "check the names of its states",
    );
}

#[test]
fn behaviour_without_a_lag_draws_a_warning() {
    let panel = sound() + "8,1,open,5\n8,2,open,1\n";
    let warnings =
        |term: &str, panel: &str| fit(&format!("kind = 'survival'\nterms = ['{term}']"), panel).unwrap().0.warnings;
    assert!(warnings("x", &panel)[0].contains("write lag(x,1)"));
    assert!(
        matches!(&warnings("lag(x,1)", &panel)[..], [held] if held.contains("landmark"))
            && warnings("x", &sound()).is_empty()
    );
}

#[test]
fn a_slip_in_a_spec_is_refused() {
    let cases = [
        ("kind = 'survival'\nterm = ['x']", "did you mean `terms`"),
        ("kind = 'survival'\nties = 'efron'", "`ties` does not apply to a survival model"),
        ("terms = []", "needs a kind"),
        ("kind = 'survival'\nterms = ['x']\n[levels]\ny = ['a']", "no term reads `y`"),
        ("kind = 'survival'\nterms = ['x', '(x)']", "listed twice"),
        ("kind = 'markov'\nstates = ['a', 'default']", "list the allowed moves"),
    ];
    cases.iter().for_each(|(spec, words)| assert_refused(spec, &sound(), "invalid_spec", words));
    assert_refused("kind = 'survival'\nterms = ['y']", &sound(), "missing_column", "--applications");
}

#[test]
fn the_artefact_records_each_inputs_range_and_distribution() {
    let model = fit(SURVIVAL, &sound()).unwrap().1;
    assert_eq!(model["inputs"], json!([{"name": "x", "type": "number", "range": [1.0, 2.0], "reference": 1.0}]));
    assert_eq!(model["fit"]["inputs"]["x"], json!({"edges": [1.5], "shares": [0.5, 0.5], "accounts": 8}));
    assert_eq!(model["fit"]["scores"]["default"]["shares"], json!([0.5, 0.5]));
}
