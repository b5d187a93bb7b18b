//! The checks on artefacts. Their forecasts are tested through `score`.

use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;
use crate::score::Profile;
use crate::score::tests::{examples, suite_of, version_of};
use crate::testing::seeded;

fn compile(artefact: &Value) -> Result<Model> {
    Model::alone(Document::from_value(artefact)?)
}

fn changed(mut artefact: Value, pointer: &str, value: Value) -> Value {
    let (parent, key) = pointer.rsplit_once('/').unwrap();
    match artefact.pointer_mut(parent).unwrap() {
        Value::Array(items) => items[key.parse::<usize>().unwrap()] = value,
        object => object[key] = value,
    }
    artefact
}

#[test]
fn each_slip_is_refused_at_its_place() {
    use examples::{exposure, intensity, logistic, markov, ratio, regime, survival};
    let cutoff = json!([{"horizon": 6, "from": "late", "order": [{"to": "default", "above": 2}], "otherwise": "late"}]);
    let cases = [
        (markov(), "/format", json!(2), "unknown_format", ""),
        (markov(), "/kind", json!("markow"), "unknown_kind", ""),
        (markov(), "/transition", json!([]), "unknown_field", ""),
        (markov(), "/transitions/1/coeficients", json!({}), "unknown_field", ""),
        (markov(), "/inputs/0/defualt", json!(1), "unknown_field", ""),
        (markov(), "/transitions/0/to", json!("gone"), "unknown_state", ""),
        (markov(), "/transitions/0/baseline", json!(-0.1), "invalid_transition", ""),
        (markov(), "/transitions/0/baseline", json!(null), "invalid_field", ""),
        (markov(), "/transitions/2/to", json!("current"), "duplicate_transition", "/transitions/2"),
        (markov(), "/transitions/0/to", json!("current"), "invalid_transition", "/transitions/0"),
        (markov(), "/transitions/0/coefficients/y", json!(1), "unknown_input", ""),
        (markov(), "/transitions/0/coefficients/(x)", json!(1), "invalid_term", "/transitions/0/coefficients/x"),
        (markov(), "/transitions/0/standard_errors", json!({"y": 1}), "invalid_term", ""),
        (markov(), "/scores/default/0", json!("bad"), "unknown_state", ""),
        (markov(), "/scores/pd", json!(["late"]), "invalid_score", ""),
        (markov(), "/states/1", json!("current"), "invalid_name", ""),
        (markov(), "/inputs/0/name", json!("month"), "invalid_input", ""),
        (markov(), "/inputs/0/range", json!([2, 1]), "invalid_input", ""),
        (markov(), "/inputs/0/default", json!("high"), "wrong_type", ""),
        (markov(), "/cutoffs", cutoff, "invalid_cutoff", "/cutoffs/0/order/0"),
        (markov(), "/points", json!({"pdo": 0}), "invalid_scale", ""),
        (markov(), "/bands", json!({"default": [{"name": "A", "min_points": 600}]}), "invalid_scale", "/bands/default"),
        (intensity(), "/transitions/0/baseline/increments", json!([]), "invalid_transition", ""),
        (survival(), "/coefficients/job=pilot", json!(1), "unknown_level", ""),
        (logistic(), "/outcomes/1/horizon", json!(6), "invalid_outcome", "/outcomes/1"),
        (exposure(), "/overstretched/coefficients/lag(since,1)", json!(1), "invalid_clock", ""),
        (exposure(), "/clock/max_since", json!(1_000_000), "invalid_clock", "/clock"),
        (ratio("ccf"), "/limit", json!("line"), "unknown_input", ""),
        (regime(), "/regimes/1/matrix/0/0", json!(0.97), "invalid_probabilities", "/regimes/1/matrix/0"),
        (regime(), "/switching/0", json!([1.1, -0.1]), "invalid_probabilities", ""),
        (regime(), "/initial", json!([1]), "invalid_probabilities", ""),
    ];
    for (artefact, pointer, value, code, place) in cases {
        let error = compile(&changed(artefact, pointer, value)).unwrap_err();
        assert_eq!(
            (error.code.name(), error.pointer.as_deref()),
            (code, Some(if place.is_empty() { pointer } else { place })),
            "{error}"
        );
    }
}

#[test]
fn repeated_keys_and_overflowing_numbers_are_refused() {
    let text = examples::survival().to_string();
    let error = Document::parse(text.replace("\"month\":", "\"month\":1,\"month\":").as_bytes()).unwrap_err();
    assert_eq!((error.code.name(), error.pointer.as_deref()), ("repeated_key", Some("/coefficients/month")));
    assert_eq!(Document::parse(text.replace("-4.0", "1e999").as_bytes()).unwrap_err().code.name(), "not_finite");
}

#[test]
fn a_suite_checks_its_parts() {
    let job_as_number = changed(examples::ratio("eadf"), "/inputs/2", json!({"name": "job", "type": "number"}));
    let curable = changed(examples::markov(), "/scores/default", json!(["late"]));
    let cases = [
        (examples::survival(), changed(job_as_number, "/coefficients", json!({})), "`job` is a number in one part"),
        (examples::logistic(), examples::exposure(), "a PD for every month"),
        (curable, examples::exposure(), "not cumulative"),
        (examples::markov(), examples::markov(), "name a landmark_exposure"),
    ];
    for (pd, ead, want) in cases {
        let error = suite_of(&pd, &ead).unwrap_err();
        assert!(error.detail.contains(want), "{error}");
    }
}

#[test]
fn the_digest_ignores_layout_and_nothing_else() {
    let digest = |text: &str| Document::parse(text.as_bytes()).unwrap().digest;
    let canonical = r#"{"coefficients":{},"format":1,"intercept":-4,"kind":"survival"}"#;
    // From sha256sum.
    assert_eq!(digest(canonical), "sha256:b809cca03bac05c1564e8dc3297548279c0738e4dc97677b07a20c052f6884a0");
    assert_eq!(
        digest("\u{feff}{ \"kind\": \"survival\", \"intercept\": -40e-1,\r\n \"format\": 1.0, \"coefficients\": {} }"),
        digest(canonical)
    );
    assert_ne!(digest(&canonical.replace("-4", "-4.000000000000001")), digest(canonical));
}

#[test]
fn every_bundled_model_scores_its_own_example() {
    let versions = crate::registry::files::load(None).unwrap();
    assert_eq!(versions.len(), std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/models")).unwrap().count());
    for version in versions {
        assert!(Profile::new(&version, &Default::default()).example.is_some(), "{}", version.name);
    }
}

fn pointers(value: &Value, here: String, found: &mut Vec<String>) {
    let children: Vec<(String, &Value)> = match value {
        Value::Array(items) => items.iter().enumerate().map(|(index, item)| (index.to_string(), item)).collect(),
        Value::Object(fields) => fields.iter().map(|(key, field)| (key.clone(), field)).collect(),
        _ => vec![],
    };
    for (key, child) in children {
        found.push(format!("{here}/{key}"));
        pointers(child, format!("{here}/{key}"), found);
    }
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn fuzz_a_damaged_artefact_is_refused_or_scores_finite_numbers(
        mut artefact in prop::sample::select(examples::all()),
        damage in prop::collection::vec((any::<prop::sample::Index>(), prop::sample::select(vec![
            json!(0), json!(-1), json!(1), json!(0.5), json!(700), json!(1e300), json!(-1e300), json!(5e-324), json!(4_294_967_295u32),
            json!(""), json!("late"), json!("x"), json!(null), json!([]), json!({}), json!(["default"]), json!({"log(diff(x,1))^-1": 1}),
        ])), 1..3),
    ) {
        for (place, value) in damage {
            let mut found = Vec::new();
            pointers(&artefact, String::new(), &mut found);
            artefact = changed(artefact, place.get::<String>(&found), value);
        }
        if compile(&artefact).is_ok() {
            let version = version_of(&artefact);
            if let Some(mut request) = Profile::new(&version, &Default::default()).example {
                request["include"] = json!(["matrix", "ever", "months_in_state", "reasons"]);
                // NaN and infinity are not JSON, so such an answer would not parse.
                prop_assert!(crate::score::tests::ask(&version, &request).unwrap()["horizons"].is_array());
            }
        }
    }
}
