//! The climate, the vintages and the series, on books whose hazards are known.

use std::fmt::Write;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use super::{files_of, fit};
use crate::calendar::YearMonth;
use crate::fit::recalibrate;
use crate::json::Json;
use crate::score::tests::{ask, at, version_of};
use crate::terms::Scenario;
use crate::testing::{assert_close, assert_near};

const SPEC: &str = "kind = 'landmark'\npairs = 60000\nsteps = 12";
const HAZARD: f64 = 0.01;

/// Month 1 is January 2020.
fn date(month: i32) -> String {
    YearMonth(2020 * 12 + month - 1).to_string()
}

/// 300 accounts open in each month from two years before the file. `multiple` is of the hazard, by month and month of opening.
fn book(months: i32, multiple: impl Fn(i32, i32) -> f64) -> String {
    let mut panel = "id,as_of,month,state\n".to_owned();
    for (id, opened) in (-24..months).flat_map(|opened| [opened; 300]).enumerate() {
        // Each account has its own draws, so that a longer book begins with the shorter one.
        let mut random = ChaCha8Rng::seed_from_u64(id as u64);
        let first = opened.max(0) + 1;
        for month in first..=months {
            let defaults = month > first && random.random_bool(HAZARD * multiple(month, opened));
            let state = if defaults { "default" } else { "open" };
            writeln!(panel, "{id},{},{},{state}", date(month), month - opened).unwrap();
            if defaults {
                break;
            }
        }
    }
    panel
}

/// The hazard in each of the months ahead, of an open account.
fn hazards<const N: usize>(artefact: &Value, now: i32, on_book: i32, ahead: [u32; N]) -> [f64; N] {
    let account = json!({"as_of": date(now), "history": [{"month": on_book, "state": "open"}]});
    let answer = ask(&version_of(artefact), &json!({"horizons": Vec::from_iter(1..=60), "account": account})).unwrap();
    let open = |months: u32| months.checked_sub(1).map_or(1.0, |index| 1.0 - at(&answer, &format!("{index}/pd")));
    ahead.map(|months| 1.0 - open(months) / open(months - 1))
}

fn doubles_in_the_fourth_year(month: i32, _: i32) -> f64 {
    if month > 36 { 2.0 } else { 1.0 }
}

#[test]
fn on_a_book_that_stands_still_the_climate_comes_to_nothing() {
    let panel = book(48, |_, _| 1.0);
    let [with, without] = ["", "\nclimate = false"].map(|more| fit(&format!("{SPEC}{more}"), &panel).unwrap().1);
    assert!(without.get("climate").is_none());
    for on_book in [6, 30] {
        assert_close(hazards(&with, 48, on_book, [1])[0], hazards(&without, 48, on_book, [1])[0], 0.06);
    }
    assert_close(hazards(&with, 48, 20, [12])[0], HAZARD, 0.06);
}

#[test]
fn the_level_follows_the_book_and_then_fades() {
    let (_, artefact) = fit(SPEC, &book(44, doubles_in_the_fourth_year)).unwrap();
    let [next, later, far] = hazards(&artefact, 44, 20, [1, 13, 60]);
    assert_close(next, 2.0 * HAZARD, 0.12);
    assert!(next > later && later > far && far > HAZARD, "{next} {later} {far}");
}

#[test]
fn a_worse_vintage_stays_worse() {
    let (_, artefact) = fit(SPEC, &book(48, |_, opened| if (24..36).contains(&opened) { 2.0 } else { 1.0 })).unwrap();
    for (on_book, multiple) in [(18, 2.0), (36, 1.0)] {
        hazards(&artefact, 48, on_book, [1, 12]).into_iter().for_each(|own| assert_close(own, multiple * HAZARD, 0.2));
    }
}

#[test]
fn six_months_are_enough() {
    let (_, artefact) = fit(SPEC, &book(6, |_, _| 1.0)).unwrap();
    hazards(&artefact, 6, 12, [1, 12]).into_iter().for_each(|own| assert_close(own, HAZARD, 0.15));
}

#[test]
fn a_recalibration_follows_new_months_and_changes_nothing_else() {
    let (_, old) = fit(SPEC, &book(40, doubles_in_the_fourth_year)).unwrap();
    let eases = |month, opened| if month > 40 { 1.0 } else { doubles_in_the_fourth_year(month, opened) };
    let recalibrated = |artefact: &Value, months| {
        recalibrate(&version_of(artefact).model, &files_of(&book(months, eases)).0, &|_| {}).map(|done| done.artefact)
    };
    let new = recalibrated(&old, 46).unwrap();
    assert_close(hazards(&new, 46, 20, [1])[0], HAZARD, 0.15);
    assert!(hazards(&old, 46, 20, [1])[0] > 1.4 * HAZARD);
    let by_halves = recalibrated(&recalibrated(&old, 43).unwrap(), 46).unwrap();
    assert_close(hazards(&by_halves, 46, 20, [1])[0], hazards(&new, 46, 20, [1])[0], 0.02);
    assert!(recalibrated(&new, 46).is_err_and(|error| error.detail.contains("give later months")));

    let rest = |artefact: &Value| {
        let mut rest: Value = serde_json::from_str(&version_of(artefact).model.document.canonical).unwrap();
        rest["climate"]["belief"].take();
        rest["fit"]["recalibration"].take();
        rest
    };
    assert_eq!(rest(&old), rest(&new));
}

/// The coefficient of a series that swings between -1 and 1 each year, and the fit's warnings.
fn with_series(multiple: impl Fn(f64, i32) -> f64) -> (f64, String) {
    let series = |month: i32| (f64::from(month) * std::f64::consts::TAU / 12.0).sin();
    let (mut files, _folder) = files_of(&book(48, |month, _| multiple(series(month), month)));
    let values = Value::from_iter((-12..=48).map(|month| (date(month), series(month))));
    files.series = Scenario::from_json(&Json::parse(&json!({"jobs": values}).to_string()).unwrap()).unwrap();
    let spec = crate::fit::Spec::parse(&format!("{SPEC}\nterms = ['jobs']")).unwrap();
    let (fitted, artefact) = crate::fit::run(&spec, &files, &|_| {}).unwrap();
    (artefact["transitions"][0]["lasting"]["coefficients"]["jobs"].as_f64().unwrap(), fitted.warnings.join("\n"))
}

#[test]
fn a_series_is_kept_only_where_it_can_be_told_from_the_climate() {
    let (coefficient, warnings) = with_series(|series, _| (0.3 * series).exp());
    assert_near(coefficient, 0.3, 0.05);
    assert!(!warnings.contains("cannot tell"), "{warnings}");
    let (coefficient, warnings) = with_series(|_, month| if month > 30 { 2.0 } else { 1.0 });
    assert_near(coefficient, 0.0, 0.03);
    assert!(warnings.contains("cannot tell the series `jobs`"), "{warnings}");
}

#[test]
fn a_loan_ends_at_its_term_whether_that_is_a_count_or_a_date() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut panel = "id,as_of,month,state,term,ends\n".to_owned();
    for id in 0..6000 {
        let (opened, term) = (id % 12, if id % 5 == 0 { 24 } else { 12 });
        for month in 1..=term {
            let defaults = month > 1 && random.random_bool(HAZARD);
            let state = if defaults { "default" } else { ["open", "repaid"][usize::from(month == term)] };
            writeln!(panel, "{id},{},{month},{state},{term},{}", date(opened + month), date(opened + term)).unwrap();
            if defaults {
                break;
            }
        }
    }
    for (key, inputs) in
        [("contract_term = 'term'", json!({"term": 12})), ("maturity = 'ends'", json!({"ends": date(12)}))]
    {
        let spec = format!("{SPEC}\n{key}\nscores = {{ default = ['default'], attrition = ['repaid'] }}");
        let account = json!({"as_of": date(7), "inputs": inputs, "history": [{"month": 7, "state": "open"}]});
        let request = json!({"horizons": [4, 5, 36], "account": account});
        let answer = ask(&version_of(&fit(&spec, &panel).unwrap().1), &request).unwrap();
        assert_close(at(&answer, "0/distribution/open"), (1.0 - HAZARD).powi(4), 0.01);
        assert_near(at(&answer, "1/distribution/open"), 0.0, 1e-12);
        assert_close(at(&answer, "2/pd"), 1.0 - (1.0 - HAZARD).powi(5), 0.2);
        assert_close(at(&answer, "2/pd") + at(&answer, "2/distribution/repaid"), 1.0, 1e-12);
    }
}
