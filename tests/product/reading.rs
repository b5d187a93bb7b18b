//! A user's own file: what is read of it, and matching its columns.

use serde_json::json;

use crate::support::{Folder, Server, project_file, three_states};

#[test]
fn columns_are_guessed_and_can_be_matched() {
    let server = Server::start(&[]);
    let file = "Acct No;Statement date;Bucket;Closing bal;state\n1;31.01.2026;current;1.000,50;TX\n1;28.02.2026;late;1.200,00;TX\n";
    let read = server.post_csv("/read/table", file).expect(200).json();
    assert_eq!(
        (&read["rows"], &read["columns"][3]["holds"]),
        (&json!("statements"), &json!("numbers from 1000.5 to 1200"))
    );
    assert_eq!(read["needs"][3], json!({"name": "balance", "column": null, "guess": "Closing bal"}));
    let rolls = server.post_csv("/rolls?column=state=Bucket", file).expect(200).json();
    assert_eq!(rolls["months"][1]["balances"]["into_arrears"], 1000.5);
    server.post_csv("/rolls?column=state=Buckt", file).problem(422, "missing_column");
    server.post_csv("/rolls?column=state=Bucket&column=id=Bucket", file).problem(422, "invalid_option");
}

#[test]
fn a_missing_macro_series_asks_for_a_scenario_and_one_can_come_from_a_file() {
    let server = Server::start(&[]);
    let problem = server
        .post_csv("/score/portfolio?model=simulated-suite", project_file("examples/sample/accounts.csv"))
        .problem(422, "missing_column");
    let detail = problem["detail"].as_str().unwrap();
    assert!(detail.contains("add a scenario") && !detail.contains("did you mean"), "{detail}");
    let read = server
        .post_csv("/read/series", "DATE,UNRATE\n2026-02-01,4.2\n2026-01-01,4.1\n2026-03-01,.\n")
        .expect(200)
        .json();
    assert_eq!(read["series"], json!({"2026-01": 4.1, "2026-02": 4.2}));
}

#[test]
fn a_long_carried_cell_comes_back_whole() {
    let folder = Folder::new();
    let note = "n".repeat(70_000);
    folder
        .write("chain.json", three_states().to_string())
        .write("rows.csv", format!("id,month,state,note,after\n1,2026-01,late,{note},kept\n"));
    assert!(
        folder
            .run("score -m chain.json --data rows.csv --carry note,after")
            .ok()
            .out
            .contains(&format!(",{note},kept,"))
    );
}
