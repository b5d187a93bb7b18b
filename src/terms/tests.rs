use proptest::prelude::*;

use super::*;
use crate::numeric::Lanes;
use crate::testing::{assert_close, seeded};

fn inputs() -> Inputs {
    let job = Input::category("job", vec!["none".into(), "self \"made\", a:b".into(), "18-25".into()]);
    Inputs::new(vec![Input::number("x"), job, Input::number("credit limit"), Input::number("log")]).unwrap()
}

/// Each number is 100 less the square of its lag, `job` is its second level, and it is month 20.
struct Example;

impl TermValues for Example {
    fn input(&self, slot: usize, lag: i32) -> Lanes {
        Lanes::splat(if slot == 1 { 1.0 } else { 100.0 - f64::from(lag).powi(2) })
    }

    fn month(&self) -> Lanes {
        Lanes::splat(20.0)
    }
}

#[test]
fn terms_mean_what_the_manual_says() {
    let cases = [
        ("x", 100.0),
        ("month^2", 400.0),
        ("x^-2", 1e-4),
        ("log(month)^2", 20f64.ln().powi(2)),
        ("lag(x,3)", 91.0),
        ("lag(month,3)", 17.0),
        ("diff(x,2)", 4.0),
        ("lag( diff(x, 2), 3 )", 91.0 - 75.0),
        ("x:month^2", 40_000.0),
        ("(x:month)^2", 4e6),
        ("lag(x:month,1)", 99.0 * 19.0),
        ("job=none", 0.0),
        ("job=18-25", 0.0),
        (r#"job="self \"made\", a:b":x"#, 100.0),
        ("`credit limit`:log", 10_000.0),
    ];
    for (text, want) in cases {
        assert_close(Term::parse(text, &inputs()).unwrap().evaluate(&Example)[0], want, 1e-15);
    }
}

#[test]
fn a_bad_term_says_where_and_what() {
    let deep = format!("{}x{}", "(".repeat(30), ")".repeat(30));
    let doubling = format!("{}x{}", "diff(".repeat(8), ",1)".repeat(8));
    let cases = [
        ("sqrt(x)", "character 1: expected one of the functions log, lag, diff,"),
        ("lag(x,-1)", "character 7: expected whole months from 0"),
        ("x^0.5", "a whole power"),
        ("x*month", "character 2: expected `:`"),
        ("log(x", "expected `)`"),
        ("job", "is a category; name a level"),
        ("x=1", "is a number"),
        ("job=nome", "did you mean `none`"),
        ("y", "`y` is not among the model's inputs"),
        ("job=\"open", "a closing quote"),
        (&deep, "at most 8 deep"),
        (&doubling, "simplify it"),
    ];
    for (text, want) in cases {
        let detail = Term::parse(text, &inputs()).unwrap_err().detail.clone();
        assert!(detail.contains(want), "{text}: {detail}");
    }
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn fuzz_a_term_that_parses_reads_back_from_its_spelling(text in r#"(x|job|month|log\(|lag\(|diff\(|,[0-9]\)|\^-?[0-9]|=none|="[a\\"é]{0,3}"|[():`= ]|\PC){1,9}"#) {
        if let Ok(syntax) = Syntax::parse(&text) {
            prop_assert_eq!(Syntax::parse(&syntax.to_string()), Ok(syntax.clone()));
            if let Ok(term) = Term::resolve(&syntax, &inputs()) {
                prop_assert!(term.size >= term.reads.len() && term.evaluate(&Example)[0].to_bits() == term.evaluate(&Example)[7].to_bits());
            }
        }
    }
}
