//! Scoring from statements, on the command line and over HTTP.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::support::*;

const STATEMENTS: &str = "--data ~/examples/sample/panel.csv --applications ~/examples/sample/applications.csv";
const ECONOMY: &str = "--series unemployment=~/examples/sample/economy.csv";

/// A column of a CSV, by id.
fn column(text: &str, name: &str) -> BTreeMap<String, String> {
    let mut reader = csv::Reader::from_reader(text.as_bytes());
    let position = reader.headers().unwrap().iter().position(|header| header == name).unwrap();
    reader.records().map(Result::unwrap).map(|row| (row[0].to_owned(), row[position].to_owned())).collect()
}

#[test]
fn statements_score_as_the_inputs_that_the_simulator_worked_out() {
    let folder = Folder::new();
    let score = |arguments: &str| folder.run(&format!("score -m simulated-suite {ECONOMY} {arguments}")).ok();
    let want = column(&score("~/examples/sample/accounts.csv").out, "ecl_12");
    let ran = score(&format!("{STATEMENTS} --include inputs"));
    let got = column(&ran.out, "ecl_12");
    assert!(want.len() > 300 && want.iter().all(|(id, ecl)| got[id] == *ecl));
    assert!(ran.err.contains(&format!("{} ended earlier", 500 - got.len())), "{}", ran.err);

    folder.write("worked_out.csv", &ran.out);
    assert_eq!(column(&score("worked_out.csv").out, "ecl_12"), got);
    let totals =
        folder.run(&format!("portfolio -m simulated-suite {ECONOMY} {STATEMENTS} --segment housing --json")).ok();
    let totals: Value = serde_json::from_str(&totals.out).unwrap();
    let sum: f64 = got.values().map(|ecl| ecl.parse::<f64>().unwrap()).sum();
    assert!((totals["total"]["loss_12_months"].as_f64().unwrap() / sum - 1.0).abs() < 1e-12);
    assert_eq!(totals["segments"].as_object().unwrap().len(), 3);
    assert!(folder.run(&format!("drift -m simulated-suite {ECONOMY} {STATEMENTS}")).ok().out.contains("utilisation"));
    folder
        .run(&format!("score -m simulated-suite {ECONOMY} {STATEMENTS} --as-of 2040-01"))
        .fails_with("the statements run from");
}

#[test]
fn the_service_takes_a_file_of_statements_and_says_what_each_model_needs() {
    let server = Server::start(&[]);
    let file = project_file("examples/sample/panel.csv");
    let want =
        Folder::new().run("score -m simulated-exposure --data ~/examples/sample/panel.csv --as-of 2024-06").ok().out;
    let reply = server.post_csv("/score/batch?model=simulated-exposure&as_of=2024-06", &file).expect(200);
    assert!(reply.header("rollrate-notice").contains("2024-06"));
    assert_eq!(reply.text(), want);
    let totals =
        server.post_csv("/score/portfolio?model=simulated-exposure&as_of=2024-06&rows=statements", &file).expect(200);
    assert_eq!(totals.json()["scored"], want.lines().count() - 1);

    for model in server.get("/models").json()["models"].as_array().unwrap() {
        let needs = server.get(&format!("/models/{}", model["name"].as_str().unwrap())).json()["statements"].clone();
        assert!(server.score(&needs["example"])["inputs"].is_object(), "{model}");
    }
    let needs = server.get("/models/simulated-exposure").json()["statements"].clone();
    assert_eq!([&needs["months"], &needs["whole_life"]], [&json!(6), &json!(true)]);
}
