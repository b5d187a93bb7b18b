//! Ordinary files and slips that invite a wrong number, in scoring. Each gives the right one, or says so.

use serde_json::{Value, json};

use crate::support::*;

/// The EAD is the input `balance`, so it shows what was read.
fn echo() -> Value {
    json!({"format": 1, "kind": "exposure_ratio", "method": "ccf", "balance": "balance", "limit": "limit", "intercept": 0, "coefficients": {},
        "inputs": [{"name": "balance", "type": "number", "range": [0, 5000]}, {"name": "limit", "type": "number", "default": 1}]})
}

fn run_on(model: &Value, command: &str, file: impl AsRef<[u8]>) -> Ran {
    Folder::new().write("m.json", model.to_string()).write("a.csv", file).run(&format!("{command} -m m.json a.csv"))
}

fn first_columns(ran: &Ran) -> Vec<String> {
    ran.out.lines().skip(1).map(|line| line.split(',').take(2).collect::<Vec<_>>().join(",")).collect()
}

#[test]
fn a_run_ends_with_its_warnings_counted_and_strict_fails_the_grave_ones() {
    let file = "id,balance\na,5100\nb,250000\nc,10\n";
    let ran = run_on(&echo(), "score", file).ok();
    let starts: Vec<&str> = ran.err.lines().map(|line| line.split(": `").next().unwrap()).collect();
    assert_eq!(
        starts,
        [
            "warning: far_out_of_range, 1 accounts",
            "note: out_of_range, 2 accounts",
            "note: default_used, 3 accounts",
            "m: 3 scored, 0 failed"
        ]
    );
    let strict = run_on(&echo(), "score --strict", file);
    assert_eq!((strict.code, first_columns(&strict)), (3, ["a,5100.0", "b,", "c,10.0"].map(String::from).into()));
    run_on(&echo(), "score --strict", "id,balance\na,1\nA,2\n").fails_with("row 2 and row 3 repeat an id");
}

#[test]
fn the_shipped_samples_raise_nothing_grave() {
    let statements = "--data ~/examples/sample/panel.csv --applications ~/examples/sample/applications.csv";
    let runs = ["intensity", "survival", "exposure", "suite"].map(|kind| (kind, "~/examples/sample/accounts.csv"));
    for (kind, accounts) in runs.into_iter().chain([("landmark", statements), ("suite", statements)]) {
        Folder::new()
            .run(&format!(
                "score --strict -m simulated-{kind} {accounts} --scenario ~/examples/scenarios/recession.json"
            ))
            .ok();
    }
}

#[test]
fn rows_that_are_no_accounts_are_not_summed_in_silence() {
    let ran =
        run_on(&echo(), "portfolio --json", "id,balance\na,100\nb,200\nNorth Total,300\nGrand total,300\nSumner,5\n");
    assert_eq!(serde_json::from_str::<Value>(&ran.out).unwrap()["total"]["months"][0]["exposure"], 305.0);
    for (file, words) in [
        ("id,balance\na,100\nb,200\n,300\n", "if it is a total"),
        ("id,balance\n007,100\n7.0,200\n", "repeat an id"),
        ("id,balance\n4.12345E+15,100\n", "lost its last digits"),
        ("id,balance\na,-100\nb,-200\nc,3\n", "ledger's sign"),
        ("id,balance,limti\na,100,5\n", "`limti` is ignored"),
    ] {
        assert!(run_on(&echo(), "portfolio", file).ok().err.contains(words), "{file}");
    }
}

#[test]
fn conventions_that_show_late_or_not_in_letters_are_not_misread() {
    let long = format!("id,balance\n{}z,\"0,5\"\n", (0..200_000).map(|id| format!("{id},1.500\n")).collect::<String>());
    run_on(&echo(), "score --out scores.csv", &long).fails_with("--decimal");
    assert_eq!(first_columns(&run_on(&echo(), "score --decimal comma", &long).ok())[0], "0,1500.0");
    assert_eq!(
        first_columns(&run_on(&echo(), "score", b"id,balance\nZo\xeb,\xa3120.5\nb,\xa37\n").ok()),
        ["Zoë,120.5", "b,7.0"]
    );
}

#[test]
fn a_container_is_read_as_it_says() {
    let folder = Folder::new();
    folder.write("m.json", echo().to_string());
    let score = |arguments: &str| folder.run(&format!("score -m m.json {arguments}"));
    assert_eq!(first_columns(&score("~/tests/data/formats.xlsx --percent points").ok()), ["00042,7.0", "b,7.0"]);
    assert_eq!(first_columns(&score("~/tests/data/formats.xlsx").ok()), ["00042,0.07", "b,7.0"]);
    assert_eq!(first_columns(&score("~/tests/data/indexed.parquet").ok()), ["10,1.5", "12,2.5"]);
    let mut damaged = project_file("tests/data/indexed.parquet");
    let value = damaged.windows(8).position(|bytes| bytes == 2.5f64.to_le_bytes()).unwrap();
    damaged[value + 6] ^= 1;
    folder.write("damaged.parquet", damaged);
    score("damaged.parquet").fails_with("checksum");
}

#[test]
fn an_id_is_guarded_for_a_spreadsheet_unless_it_goes_to_a_program() {
    let file = "id,balance\n+447700900123,1\n";
    assert_eq!(first_columns(&run_on(&echo(), "score", file).ok()), ["'+447700900123,1.0"]);
    assert_eq!(first_columns(&run_on(&echo(), "score --verbatim", file).ok()), ["+447700900123,1.0"]);
}

#[test]
fn the_service_points_out_a_near_miss_a_query_string_and_an_unknown_state() {
    let server = Server::start(&[]);
    let mut request = server.get("/models/simulated-survival").json()["example"].clone();
    assert_eq!(server.post("/score?horizons=3", &request).expect(200).json()["warnings"][0]["code"], "unused_query");
    assert_eq!(server.score(&request)["warnings"], json!([]));
    request["account"]["state"] = "written off".into();
    let warning = &server.score(&request)["warnings"][0];
    assert_eq!([&warning["code"], &warning["grave"]], [&json!("unknown_state"), &json!(true)]);
    request["strict"] = true.into();
    server.post("/score", &request).problem(422, "grave_warning");
    let inputs = request["account"]["inputs"].as_object_mut().unwrap();
    let value = inputs.remove("utilisation").unwrap();
    inputs.insert("utilization".into(), value);
    assert!(
        server.post("/score", &request).problem(422, "missing_input")["detail"]
            .as_str()
            .unwrap()
            .contains("`utilization`")
    );
}

#[test]
fn a_level_that_training_never_saw_is_drift() {
    let folder = Folder::new();
    folder.write(
        "a.csv",
        String::from_utf8(project_file("examples/sample/accounts.csv")).unwrap().replace(",employed,", ",gig,"),
    );
    let ran = folder.run("drift -m simulated-survival a.csv --scenario ~/examples/scenarios/base.json");
    assert!(ran.out.lines().any(|line| line.starts_with("employment") && line.contains("shifted")), "{}", ran.out);
}

#[test]
fn a_series_says_how_its_gaps_and_quarters_are_read() {
    let folder = Folder::new();
    folder
        .write("m.json", echo().to_string())
        .write("a.csv", "id\na\n")
        .write("s.csv", "date,value\n2024-01,3\n2024-04,:\n2024-07,9\n");
    let ran = folder.run("score -m m.json a.csv --as-of 2024-05 --series balance=s.csv").ok();
    assert!(first_columns(&ran) == ["a,3.0"] && ran.err.contains("quarterly"));
}
