use std::fmt::Write;

use serde_json::{Value, json};

use super::*;
use crate::fit::AnySpec;
use crate::fit::tests::files_of;

/// The spec's keys, once it is known to fit the file that it was made from.
fn drafted(panel: &str) -> Value {
    let (files, _folder) = files_of(panel);
    let text = Survey::new(&files, &|_| {}).unwrap().spec().unwrap();
    assert!(text.contains(QUESTION));
    AnySpec::parse(&text).unwrap().fit(&files, &|_| {}).unwrap();
    toml::from_str(&text).unwrap()
}

#[test]
fn a_long_file_with_its_own_headers_and_codes_gets_a_spec_that_fits() {
    let histories = [["0", "0", "1", "0"], ["0", "1", "2", "WO"], ["0", "0", "0", "X"], ["0", "1", "2", "0"]];
    let mut panel = "Acct No;Stmt Dt;Cycle Status;Credit Limit;Closing Balance;Sex\n".to_owned();
    for id in 0..200 {
        for (month, code) in (1..).zip(histories[id % 4]) {
            writeln!(panel, "{id};2024-0{month}-28;{code};1000;{},5;{}", 3 * id + month, ["F", "M"][id % 2]).unwrap();
        }
    }
    let spec = drafted(&panel);
    let columns = json!({"id": "Acct No", "month": "Stmt Dt", "state": "Cycle Status", "limit": "Credit Limit", "balance": "Closing Balance"});
    assert_eq!(spec["columns"], columns);
    assert_eq!(spec["scores"], json!({"default": ["WO"], "attrition": ["X"], "delay": ["1", "2"]}));
    assert_eq!(spec["pd"]["terms"], json!(["utilisation"]));
}

#[test]
fn numbered_columns_are_taken_as_months() {
    let rows = (0..200).map(|id| format!("{id},{}\n", ["0,0,-1", "3,2,1", "0,1,0", "5,4,2"][id % 4]));
    let spec = drafted(&("id,PAY_0,PAY_2,PAY_3\n".to_owned() + &rows.collect::<String>()));
    assert_eq!(spec["wide"], json!({"state": ["PAY_3", "PAY_2", "PAY_0"]}));
    assert_eq!(spec["state_rule"]["codes"]["two_months"], json!(["2"]));
}
