use nalgebra::DMatrix;
use proptest::prelude::*;

use super::*;
use crate::score::write::write_results;

use crate::score::write::Format;
use crate::testing::seeded;

fn matrix(answer: &Value, horizon: usize) -> DMatrix<f64> {
    let n = answer["states"].as_array().unwrap().len();
    DMatrix::from_fn(n, n, |from, to| at(answer, &format!("{horizon}/matrix/{from}/{to}")))
}

/// Constants and series side by side, with outliers, and some accounts that cannot be scored.
fn accounts() -> impl Strategy<Value = Value> {
    let x = || prop_oneof![8 => 0.01..4.0, 1 => 20.0..60.0, 1 => Just(-1.0), 1 => Just(1e300)];
    let input = prop_oneof![
        x().prop_map(|x| json!(x)),
        (x(), x(), 1..9u32).prop_map(|(early, late, change)| json!({"-1": early, change.to_string(): late}))
    ];
    (input, prop::sample::select(vec!["current", "current", "late", "default"]), 0..6, 0..4).prop_map(|(x, state, month, count)| {
        json!({"id": month, "state": state, "month": month, "inputs": {"x": x, "since": month, "count": count, "balance": 300, "limit": 900}})
    })
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn matrices_are_stochastic_and_pd_never_falls(x in 0.01..30.0, month in 0..9) {
        for model in [examples::markov(), examples::intensity(), examples::regime()] {
            let horizons: Vec<u32> = (0..=24).chain([120, 599, 600]).collect();
            let answer = answer(&model, json!({"horizons": horizons, "include": ["matrix"], "account": {"state": "current", "month": month, "inputs": {"x": x}}}));
            for horizon in 0..horizons.len() {
                let matrix = matrix(&answer, horizon);
                prop_assert!(matrix.iter().all(|chance| (0.0..=1.0).contains(chance)));
                prop_assert!(matrix.row_iter().all(|row| (row.sum() - 1.0).abs() < 1e-12));
                let [earlier, pd] = [horizon.saturating_sub(1), horizon].map(|horizon| at(&answer, &format!("{horizon}/pd")));
                prop_assert!(pd >= earlier);
            }
        }
    }

    #[test]
    fn markov_matrices_compose(x in -8.0..20.0, s in 0.0..100.0, t in 0.0..100.0) {
        let answer = answer(&examples::markov(), json!({"horizons": [s, t, s + t], "include": ["matrix"], "account": {"state": "late", "inputs": {"x": x}}}));
        prop_assert!((matrix(&answer, 0) * matrix(&answer, 1) - matrix(&answer, 2)).amax() < 1e-12);
    }

    #[test]
    fn a_horizon_does_not_depend_on_what_else_is_asked(account in accounts()) {
        for model in [examples::markov(), examples::intensity(), examples::survival(), examples::exposure()] {
            let pick = |request: Value| ask(&version_of(&model), &request).map(|answer| ["pd", "ead", "distribution"].map(|field| answer["horizons"][0][field].clone())).ok();
            let among_others = pick(json!({"horizons": [12, 3, 7], "include": ["matrix", "ever", "months_in_state"], "account": account}));
            prop_assert_eq!(among_others, pick(json!({"horizons": [12], "account": account})));
        }
    }

    #[test]
    fn a_batch_equals_its_single_scores_bit_for_bit(accounts in prop::collection::vec(accounts(), 1..20)) {
        let suite = suite_of(&examples::intensity(), &examples::exposure()).unwrap();
        for version in examples::all().iter().map(version_of).chain([suite, version_of(&examples::landmark())]) {
            let mut request = json!({"horizons": [12, 6], "include": ["matrix", "ever", "months_in_state", "reasons"]});
            let text = json!(accounts).to_string();
            let mut out = Vec::new();
            let list = crate::score::read::json::from_list(&serde_json::from_str::<Vec<_>>(&text).unwrap(), None);
            write_results(&plan_of(&version, &request).unwrap(), list, Format::Json, None, &|| Ok(()), &mut out).unwrap();
            let batch: Value = serde_json::from_slice(&out).unwrap();
            for (index, account) in accounts.iter().enumerate() {
                request["account"] = account.clone();
                match ask(&version, &request) {
                    Ok(alone) => prop_assert_eq!(&batch["results"][index], &alone),
                    Err(error) => prop_assert_eq!(&batch["results"][index]["error"]["detail"], &error.detail),
                }
            }
        }
    }
}
