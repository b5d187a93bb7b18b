//! Ordinary panels and slips that invite a wrong fit. Each gives the right one, or says so.

use std::fmt::Write;

use super::{TWO_STATES, fit};
use crate::testing::assert_close;

/// Ten accounts seen at these times; the first two default at the last.
fn seen_at(header: &str, times: &[&str]) -> String {
    let mut panel = format!("id,{header},state\n");
    for id in 0..10 {
        for (index, time) in (1..).zip(times) {
            writeln!(panel, "{id},{time},{}", if id < 2 && index == times.len() { "default" } else { "open" }).unwrap();
        }
    }
    panel
}

fn warnings(spec: &str, panel: &str) -> String {
    fit(spec, panel).map_or_else(|error| error.to_string(), |(fitted, _)| fitted.warnings.join("\n"))
}

#[test]
fn days_count_unless_the_dates_follow_a_monthly_cycle() {
    let rate = |dates: &[&str]| {
        fit(&format!("kind = 'markov'\n{TWO_STATES}"), &seen_at("month", dates)).unwrap().1["transitions"][0]["baseline"].as_f64().unwrap()
    };
    assert_close(rate(&["2025-03-05", "2025-03-19"]), -0.8f64.ln() * 30.4375 / 14.0, 1e-6);
    assert_close(rate(&["2024-01-31", "2024-03-01"]), -0.8f64.ln() * 30.4375 / 30.0, 1e-6);
    assert_close(rate(&["2025-01-30", "2025-02-28"]), -0.8f64.ln(), 1e-6);
    assert_close(rate(&["2025-01-15", "2025-02-17", "2025-03-14"]), -0.9f64.ln(), 1e-6);
}

#[test]
fn codes_that_only_look_like_months_on_book_are_pointed_out() {
    let markov = format!("kind = 'markov'\n{TWO_STATES}");
    assert!(warnings(&markov, &seen_at("month", &["2019", "2020"])).contains("years or YYMM"));
    assert!(warnings(&markov, &seen_at("month", &["0312", "0401"])).contains("years or YYMM"));
    assert!(warnings(&markov, &seen_at("month,as_of", &["12,2024-12", "1,2025-01"])).contains("does not keep step"));
    assert!(warnings(&markov, &seen_at("month", &["11", "12", "1"])).contains("January"));
    assert_eq!(warnings(&markov, &seen_at("month,as_of", &["112,2024-12", "113,2025-01"])), "");
}

#[test]
fn names_that_differ_by_a_sign_are_two_and_one_that_no_row_has_is_named() {
    let mut panel = "id,month,state,grade\n".to_owned();
    for (id, grade) in ["B", "B-", "b -", "B+"].into_iter().cycle().take(40).enumerate() {
        writeln!(panel, "{id},1,open,{grade}\n{id},2,{},{grade}", if id < 8 { "default" } else { "open" }).unwrap();
    }
    assert_eq!(
        fit("kind = 'survival'\nterms = ['grade']", &panel).unwrap().1["inputs"][0]["levels"],
        serde_json::json!(["B-", "B", "B+"])
    );
    assert!(
        warnings("kind = 'survival'\nevent = ['default', 'written_off']", &panel)
            .contains("no row has the state `written_off`")
    );
    assert!(
        warnings("kind = 'survival'\nterms = ['top']\nderive = { top = 'grade == \"A\"' }", &panel)
            .contains("in no row is it")
    );
    assert!(warnings("kind = 'survival'", &panel.replace("\n39,2,", "\n39.0,2,")).contains("taken as two accounts"));
}

#[test]
fn a_rate_is_told_from_the_paths_through_it_or_named_when_it_is_0() {
    let spec = |moves: &str| {
        format!(
            "kind = 'markov'\nstates = ['ok', 'late', 'default']\ntransitions = [['ok', 'late'], ['late', 'default'], {moves}]"
        )
    };
    let panel = |steps: &[(&str, &str, usize)]| {
        let steps = steps.iter().flat_map(|&(from, to, count)| std::iter::repeat_n((from, to), count));
        steps.enumerate().fold("id,month,state\n".to_owned(), |text, (id, (from, to))| {
            text + &format!("{id},0,{from}\n{id},1,{to}\n")
        })
    };
    // With rates ln 2 and 2 ln 2, half stay, a quarter are late and a quarter default.
    let (_, artefact) = fit(&spec(""), &panel(&[("ok", "ok", 20), ("ok", "late", 10), ("ok", "default", 10)])).unwrap();
    assert_close(artefact["transitions"][1]["baseline"].as_f64().unwrap(), 2.0 * 2f64.ln(), 1e-6);
    // Passing through `late` already gives more defaults than are seen.
    let few = panel(&[
        ("ok", "ok", 50),
        ("ok", "late", 49),
        ("ok", "default", 1),
        ("late", "late", 50),
        ("late", "default", 50),
    ]);
    assert!(warnings(&spec("['ok', 'default']"), &few).contains("a rate of 0 for `ok -> default`"));
}

#[test]
fn counts_that_cannot_settle_a_regime_model_say_so() {
    let spec = |regimes| format!("kind = 'regime'\ndata = 'transition_counts'\nregimes = {regimes}\n{TWO_STATES}");
    let month = |month: usize, bad| format!("{month},open,default,{bad}\n{month},open,open,{}\n", 1000 - bad);
    let counts = (1..=12)
        .fold("month,from,to,count\n".to_owned(), |text, own| text + &month(own, if own == 12 { 200 } else { 20 }));
    assert!(warnings(&spec(2), &counts).contains("shows only in the last month"));
    assert!(warnings(&spec(1), "month,from,to,count\n1,open,default,5\n").contains("only the movers"));
}
