//! Scoring from statements.

use proptest::prelude::*;

use super::*;
use crate::fit::tests::files_of;
use crate::fit::{self, Spec};
use crate::panel::View;
use crate::score::read::panel::{Economy, score_rows};
use crate::score::read::{Accounts, RowKind};
use crate::score::write::Format;
use crate::score::write::write_results;
use crate::testing::seeded;

const DERIVED: [&str; 9] = [
    "balance / limit",
    "mean(balance, 3)",
    "sum(in_arrears)",
    "months_since(balance > 50)",
    "highest(lag(balance, 1), 2)",
    "jump_rate",
    "arrears_share + since_overstretched",
    "if(job == 'none', times_overstretched, month)",
    "log1p(payment) * (state == 'late')",
];

const STATE_RULES: [&str; 2] = [
    "{ from = 'codes', codes = { current = [0], late = [1, 2], default = [3] } }",
    "{ from = 'payments', rate = 0.1, floor = 5 }",
];

/// A survival model with the rules of `spec`, which reads `x` now and two months back.
fn model_with(spec: &Spec) -> Version {
    version_of(&json!({"format": 1, "kind": "survival", "event": ["default"], "intercept": -3,
        "inputs": [{"name": "x", "type": "number", "if_missing": 1}],
        "coefficients": {"lag(x,1)": 0.01, "lag(x,3)": 0.003, "missing(lag(x,3))": 0.2, "month": 0.01},
        "statements": spec.common.rules}))
}

fn spec_with(formula: &str, state_rule: &str, more: &str) -> Spec {
    let text = format!(
        "kind = 'survival'\nstates = ['current', 'late', 'default']\narrears = ['late']\nterms = ['x']\n\
         columns = {{ month = 'cycle' }}\nderive = {{ x = \"{formula}\" }}\nstate_rule = {state_rule}\n{more}"
    );
    Spec::parse(&text).unwrap()
}

fn from_file(version: &Version, file: &str, as_of: Option<&str>) -> Vec<Value> {
    let question = Question {
        include: &[Include::Inputs],
        as_of: as_of.and_then(crate::calendar::YearMonth::parse),
        ..Question::default()
    };
    let plan = Plan::new(version.clone(), &question).unwrap();
    let mut out = Vec::new();
    let accounts =
        Accounts::from_tables(&plan, super::tables(file.to_owned()), Some(RowKind::Statements), None, &|| Ok(()))
            .unwrap();
    write_results(&plan, accounts, Format::Ndjson, None, &|| Ok(()), &mut out).unwrap();
    serde_json::Deserializer::from_slice(&out).into_iter().map(Result::unwrap).collect()
}

#[derive(Clone, Debug)]
struct Row {
    id: usize,
    month: usize,
    state: u8,
    balance: u8,
    limit: u8,
    payment: u8,
}

const HEADER: [&str; 8] = ["id", "cycle", "opened", "state", "balance", "limit", "payment", "job"];

impl Row {
    fn cells(&self) -> [Value; 8] {
        let Self { id, month, state, balance, limit, payment } = self;
        let job = ["none", "paid"][id % 2];
        [
            json!(id),
            json!(format!("2025-{month:02}")),
            json!(format!("2024-{}", 10 + id)),
            json!(state),
            json!(balance),
            json!(limit),
            json!(payment),
            json!(job),
        ]
    }
}

fn csv(rows: &[Row]) -> String {
    let lines = rows.iter().map(|row| row.cells().map(|cell| cell.to_string()).join(",") + "\n");
    format!("{}\n{}", HEADER.join(","), lines.collect::<String>())
}

/// Three accounts in any order, with gaps and limits of 0.
fn panels() -> impl Strategy<Value = Vec<Row>> {
    let cells = (
        prop::bool::weighted(0.8),
        prop::sample::select(vec![0, 0, 0, 0, 1, 1, 2, 3]),
        0..120u8,
        prop::sample::select(vec![0, 80, 100]),
        0..60u8,
    );
    let rows = prop::collection::vec(cells, 24).prop_map(|cells| {
        let row = |(index, (is_kept, state, balance, limit, payment)): (usize, (bool, _, _, _, _))| {
            is_kept.then_some(Row { id: index / 8, month: 1 + index % 8, state, balance, limit, payment })
        };
        cells.into_iter().enumerate().filter_map(row).collect::<Vec<_>>()
    });
    rows.prop_shuffle()
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn fitting_validating_a_file_and_a_request_see_the_same_bits_and_no_later_row(
        rows in panels(), other in panels(), now in 1..=8usize,
        formula in prop::sample::select(&DERIVED[..]), state_rule in prop::sample::select(&STATE_RULES[..]),
    ) {
        prop_assume!(rows.iter().any(|row| row.month == now));
        let spec = spec_with(formula, state_rule, "");
        let version = model_with(&spec);
        let as_of = format!("2025-{now:02}");
        let scored = from_file(&version, &csv(&rows), Some(&as_of));
        let earlier = rows.iter().filter(|row| row.month <= now);
        let changed: Vec<Row> = earlier.chain(other.iter().filter(|row| row.month > now)).cloned().collect();
        prop_assert_eq!(&from_file(&version, &csv(&changed), Some(&as_of)), &scored);
        prop_assert_eq!(scored.len(), rows.iter().filter(|row| row.month == now).count());

        let (files, _folder) = files_of(&csv(&rows));
        let panel = fit::load(&spec, &files, &|_| {}).unwrap();
        let view = View::new(&panel, version.model.inputs.clone()).unwrap();
        let plan = plan_of(&version, &json!({})).unwrap();
        for result in &scored {
            let id = result["id"].as_str().unwrap();
            let own = rows.iter().filter(|row| row.id.to_string() == id);
            let history: Vec<Value> = own.map(|row| HEADER.into_iter().zip(row.cells()).collect()).collect();
            let request = json!({"include": ["inputs"], "account": {"id": id, "as_of": as_of, "history": history}});
            prop_assert_eq!(&ask(&version, &request).unwrap(), result);
            let sent_back = ask(&version, &json!({"account": result["inputs"]})).unwrap();
            prop_assert_eq!(&sent_back["horizons"], &result["horizons"]);

            // A fit has no row after a default.
            let Some(row) = (0..panel.len()).find(|&row| panel.id(row) == id && panel.calendar[row] == 2025 * 12 + now as i32 - 1) else { continue };
            prop_assert_eq!(result["inputs"]["month"].as_f64(), Some(panel.month[row]));
            for lag in 0..=2 {
                let fitted = Some(view.value(0, row, lag)).filter(|value| !value.is_nan());
                prop_assert_eq!(result["inputs"]["inputs"]["x"][(-lag).to_string()].as_f64(), fitted);
            }
            let validated = score_rows(&plan, &panel, &[row as u32], Economy::AsKnown, |scored| scored.probability(0, 0)).unwrap();
            prop_assert_eq!(validated[0].clone().ok(), Some(at(result, "0/pd")));
        }
    }
}

/// Its EAD is the balance of two months ago, plus 1000 for each month so far at the limit.
fn counting_model() -> Version {
    version_of(&json!({"format": 1, "kind": "exposure",
        "inputs": [{"name": "balance", "type": "number"}, {"name": "times_overstretched", "type": "number"}],
        "overstretched": {"intercept": 1000, "coefficients": {}}, "balance": {"intercept": 0, "coefficients": {}},
        "limit": {"intercept": 0, "coefficients": {"lag(balance,3)": 1, "times_overstretched": 1000}}}))
}

#[test]
fn a_young_account_is_scored_and_a_history_cut_short_is_not_passed_over() {
    let row = |month: u32, balance: u32| json!({"month": month, "balance": balance, "limit": 20});
    let score = |history: Value| ask(&counting_model(), &json!({"horizons": [1], "account": {"history": history}}));
    let outcome =
        |history: Value| score(history).map(|answer| (at(&answer, "0/ead"), warnings(&answer).join(" "))).unwrap();
    assert_eq!(outcome(json!([row(3, 30), row(1, 10), row(2, 20)])), (2010.0, String::new()));
    assert_eq!(outcome(json!([row(1, 10), row(2, 20)])), (1010.0, "young_account".into()));
    assert_eq!(outcome(json!([row(7, 10), row(8, 20), row(9, 5)])), (1010.0, "partial_history".into()));
    assert_eq!(outcome(json!([row(1, 10), row(4, 5)])), (10.0, "history_gap".into()));
    let refusals = [
        (json!([row(8, 20), row(9, 5)]), "history_too_short", "/history"),
        (json!([row(1, 20), row(1, 5)]), "duplicate_month", "/history/1/month"),
        (json!([{"month": 1, "balance": "5", "limit": 9}]), "wrong_type", "/history/0/balance"),
        (json!([{"month": 1, "balance": 5}]), "missing_column", "/history"),
        (json!([]), "wrong_type", "/history"),
    ];
    for (history, code, pointer) in refusals {
        let error = score(history).unwrap_err();
        assert_eq!((error.code.name(), error.pointer.as_deref()), (code, Some(pointer)), "{error}");
    }
}

#[test]
fn an_input_that_the_caller_sends_is_used_and_the_months_on_book_are_never_guessed() {
    let version = model_with(&spec_with("balance / limit", STATE_RULES[0], ""));
    let mut account = json!({"history": [{"cycle": "2026-03", "state": 0, "balance": 5, "limit": 10}]});
    assert_eq!(ask(&version, &json!({"account": account})).unwrap_err().code.name(), "missing_month");
    account["opened"] = json!("2025-03");
    account["inputs"] = json!({"x": 7});
    let answer = ask(&version, &json!({"include": ["inputs"], "account": account})).unwrap();
    assert_eq!(answer["inputs"], json!({"state": "current", "month": 12, "as_of": "2026-03", "inputs": {"x": 7.0}}));
}

#[test]
fn a_bad_account_gets_its_own_error_and_one_that_ended_is_left_out() {
    let version = model_with(&spec_with("balance / limit", STATE_RULES[0], ""));
    let file = "id,cycle,opened,state,balance,limit\n\
        b,2026-02,2025-01,0,x,10\na,2026-03,2025-01,0,5,10\nb,2026-03,2025-01,0,5,10\ngone,2026-02,2025-01,0,5,10\n\
        ,2026-03,2025-01,0,5,10\nc,2026-03,2025-01,9,5,10\nd,2026-03,2025-01,0\n";
    let brief = |result: &Value| {
        json!([result["id"], result["error"]["code"], result["error"]["row"], result["error"]["column"]])
    };
    let results: Value = from_file(&version, file, None).iter().map(brief).collect();
    let want = json!([
        ["", "missing_value", 6, "id"],
        ["a", null, null, null],
        ["b", "not_a_number", 2, "balance"],
        ["c", "unknown_state", 7, "state"],
        ["d", "malformed_row", 8, null]
    ]);
    assert_eq!(results, want);
}

#[test]
fn a_file_of_changes_is_filled_up_to_its_last_month() {
    let version = model_with(&spec_with("sum(in_arrears)", STATE_RULES[0], "fill_forward = true"));
    let file =
        "id,cycle,opened,state\na,2026-01,2025-12,0\na,2026-03,2025-12,1\nb,2026-01,2025-12,3\nc,2026-06,2026-05,0\n";
    let results = from_file(&version, file, None);
    assert_eq!(results.iter().map(|result| result["id"].clone()).collect::<Value>(), json!(["a", "c"]));
    assert_eq!(
        results[0]["inputs"],
        json!({"state": "late", "month": 6, "as_of": "2026-06", "inputs": {"x": {"-2": 2.0, "-1": 3.0, "0": 4.0}}})
    );
}
