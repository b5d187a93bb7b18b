use proptest::prelude::*;

use super::*;
use crate::error::Result;
use crate::testing::seeded;

const NAN: f64 = f64::NAN;

/// One account seen in months 1, 2, 3, 5 and 6, and late in months 2 and 3.
fn derived(formula: &str) -> Result<Vec<f64>> {
    derived_up_to_now(formula, false)
}

fn derived_up_to_now(formula: &str, is_read_now: bool) -> Result<Vec<f64>> {
    let rules =
        Rules { derive: [("y".into(), formula.into())].into(), arrears: vec!["late".into()], ..Rules::default() };
    let recipe = Recipe::of_all(&rules)?;
    let state = vec![0, 1, 1, 0, 0];
    let column = |ingredient: &Ingredient| match (ingredient.name.as_str(), ingredient.is.as_deref()) {
        (_, Some(value)) => state.iter().map(|&state| f64::from(["ok", "late"][state as usize] == value)).collect(),
        ("balance", _) => vec![0.0, 50.0, 120.0, NAN, 30.0],
        ("limit", _) => vec![0.0, 100.0, 100.0, 100.0, 200.0],
        _ if ingredient.can_be_made() => vec![],
        _ => vec![1.0; 5],
    };
    let columns = recipe.ingredients.iter().map(column).collect();
    let mut history = History { month: vec![1.0, 2.0, 3.0, 5.0, 6.0], state, columns };
    recipe.make(&vec![true; recipe.ingredients.len()], |_| is_read_now, &mut history);
    Ok(history.columns.pop().unwrap())
}

#[test]
fn formulas_give_the_values_worked_by_hand() {
    let cases = [
        ("balance / limit", [NAN, 0.5, 1.2, NAN, 0.15]),
        ("1 + 2 * 3 - 8 / 4 / 2 - -month", [7.0, 8.0, 9.0, 11.0, 12.0]),
        ("clip(balance, 40, limit)", [0.0, 50.0, 100.0, NAN, 40.0]),
        ("coalesce(balance, -1)", [0.0, 50.0, 120.0, -1.0, 30.0]),
        ("log1p(limit - 100)", [NAN, 0.0, 0.0, 0.0, 101f64.ln()]),
        ("balance > 40 and not in_arrears or month == 1", [1.0, 0.0, 0.0, NAN, 0.0]),
        ("if(state in ('late', \"gone\"), 7, is_missing(balance))", [0.0, 7.0, 7.0, 1.0, 0.0]),
        ("state != 'late'", [1.0, 0.0, 0.0, 1.0, 1.0]),
        ("lag(limit, 1)", [NAN, 0.0, 100.0, NAN, 100.0]),
        // Month 5's window holds months 3 and 5, and month 6's holds 5 and 6.
        ("mean(balance, 3)", [0.0, 25.0, 170.0 / 3.0, 120.0, 30.0]),
        ("sum(balance, 2)", [0.0, 50.0, 170.0, NAN, 30.0]),
        ("lowest(limit, 2)", [0.0, 0.0, 100.0, 100.0, 100.0]),
        ("mean(lag(sum(limit, 2), 1), 4)", [NAN, 0.0, 50.0, 50.0, 100.0]),
        ("highest(balance)", [0.0, 50.0, 120.0, 120.0, 120.0]),
        ("months_since(in_arrears)", [1.0, 0.0, 0.0, 2.0, 3.0]),
        // No limit and no balance is not overstretched.
        ("times_overstretched", [0.0, 0.0, 1.0, NAN, NAN]),
    ];
    for (formula, want) in cases {
        assert_eq!(format!("{:.12?}", derived(formula).unwrap()), format!("{want:.12?}"), "{formula}");
        assert_eq!(
            format!("{:.12}", derived_up_to_now(formula, true).unwrap()[4]),
            format!("{:.12}", want[4]),
            "{formula}"
        );
    }
}

#[test]
fn a_bad_formula_says_where_and_what() {
    let deep = format!("{}1{}", "(".repeat(40), ")".repeat(40));
    let cases = [
        ("balance / ", "character 11: expected a number"),
        ("min(balance, 1)", "least(a, b)"),
        ("mean(balance, 1.5)", "whole months"),
        ("balance = 1", "an operator"),
        ("state + 1", "state == "),
        ("y + 1", "derived from itself"),
        (&deep, "at most 16 deep"),
    ];
    for (formula, want) in cases {
        let detail = derived(formula).unwrap_err().detail.clone();
        assert!(detail.contains(want), "{formula}: {detail}");
    }
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn fuzz_a_formula_is_refused_or_has_no_infinite_value(
        text in r#"(balance|limit|month|in_arrears|state=='ok'|(mean|lag|log|exp|if|clip|months_since)\(|,[0-9]\)|[-+*/()<,]|1e308|0| or |not |\PC){1,10}"#
    ) {
        if let Ok(values) = derived(&text) {
            prop_assert!(values.len() == 5 && values.iter().all(|value| !value.is_infinite())); prop_assert_eq!(format!("{}", derived_up_to_now(&text, true).unwrap()[4]), format!("{}", values[4]));
        }
    }
}

#[test]
fn long_windows_limit_the_rows() {
    let formula = vec!["mean(x, 600)"; 30].join(" + ");
    let rules =
        Rules { derive: (0..10).map(|index| (format!("y{index}"), formula.clone())).collect(), ..Rules::default() };
    let recipe = Recipe::of_all(&rules).unwrap();
    // Each formula has 30 windows of 602 operations, and 29 additions.
    let most = 200_000_000 / (10 * (30 * 602 + 29));
    assert!(recipe.check_work(most).is_ok());
    assert!(recipe.check_work(most + 1).unwrap_err().detail.contains(&format!("at most {most} months")));
}
