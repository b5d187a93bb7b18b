//! From a lender's tables and columnar files, and back.

use std::io::Write;
use std::process::Stdio;

use crate::support::*;

const SCORE: &str = "score -m ~/models/simulated-exposure.json --carry state,spend";

#[test]
fn a_month_goes_from_a_query_to_a_table_and_a_second_run_replaces_it() {
    let postgres = Postgres::new();
    postgres.folder.write("panel.csv", project_file("examples/sample/panel.csv"));
    let amounts = ["days_past_due", "\"limit\"", "balance", "payment", "spend", "cash", "utilisation"]
        .map(|name| format!("{name} numeric"))
        .join(", ");
    postgres.sql(&format!("CREATE TABLE statements (id bigint, month int, as_of text, state text, {amounts})"));
    postgres.sql("\\copy statements FROM panel.csv CSV HEADER");
    let month_end = |query: &str, month: &str| {
        let mut command = postgres.folder.command(&format!("{SCORE} --table scores --as-of {month}"));
        run(command.args(["--query", query]).env("ROLLRATE_DATA_URL", postgres.url()))
    };
    for month in ["2025-11", "2025-12", "2025-12"] {
        month_end("SELECT * FROM statements ORDER BY random(); ", month).ok();
    }
    let from_file = postgres.folder.run(&format!("{SCORE} --data panel.csv")).ok().out;
    let want = from_file
        .lines()
        .skip(1)
        .map(|row| row.split(',').take(2).collect::<Vec<_>>().join("|").trim_end_matches(".0").to_owned());
    let stored = || postgres.sql("SELECT id, ead_12 FROM scores WHERE as_of = '2025-12' ORDER BY id::int");
    assert_eq!(stored(), want.collect::<Vec<_>>().join("\n"));
    let carried = "SELECT bool_and(s.spend::numeric = t.spend AND model = 'simulated-exposure'), count(DISTINCT s.as_of) FROM scores s JOIN statements t ON (t.id::text, t.as_of) = (s.id, s.as_of)";
    assert_eq!(postgres.sql(carried), "t|2");

    let before = stored();
    month_end("SELECT *, 1 / (499 - id) AS fault FROM statements", "2025-12").fails_with("division by zero");
    assert_eq!(stored(), before);
    postgres.rollrate(&format!("{SCORE} --data panel.csv --table statements")).fails_with("not a table of scores");
}

#[test]
fn a_run_that_is_killed_leaves_the_month_as_it_was() {
    let postgres = Postgres::new();
    let score = "score -m ~/models/quirini-vannucci-arrears.json --table scores --as-of 2026-01";
    postgres.folder.write("a.csv", "id,state\n=a,current\n");
    postgres.rollrate(&format!("{score} a.csv")).ok();
    let mut process = Process(
        postgres.folder.command(score).env("ROLLRATE_DATA_URL", postgres.url()).stdin(Stdio::piped()).spawn().unwrap(),
    );
    process
        .0
        .stdin
        .as_mut()
        .unwrap()
        .write_all(("id,state\n".to_owned() + &"b,current\n".repeat(600_000)).as_bytes())
        .unwrap();
    eventually("rows are being written", || {
        postgres.sql("SELECT count(*) FROM pg_stat_progress_copy WHERE tuples_processed > 0") == "1"
    });
    assert_eq!(postgres.sql("SELECT id FROM scores"), "=a");
    process.signal("KILL");
    eventually("the copy has ended", || postgres.sql("SELECT count(*) FROM pg_stat_progress_copy") == "0");
    assert_eq!(postgres.sql("SELECT id FROM scores"), "=a");
}

/// An account's inputs come back among its results, and score the same when they are sent again.
#[test]
fn parquet_and_arrow_go_both_ways() {
    let folder = Folder::new();
    let server = Server::start(&[]);
    let sample = "score -m simulated-exposure ~/examples/sample/accounts.csv";
    let want = folder.run(sample).ok().out;
    let batch = "/score/batch?model=simulated-exposure&include=inputs";
    for (name, media) in
        [("a.parquet", "application/vnd.apache.parquet"), ("a.arrows", "application/vnd.apache.arrow.stream")]
    {
        folder.run(&format!("{sample} --include inputs --stamp --out {name}")).ok();
        let reply = server
            .send("POST", batch, &[("content-type", media)], std::fs::read(folder.path(name)).unwrap())
            .expect(200);
        assert_eq!(reply.header("content-type"), media);
        assert_eq!(folder.write("reply", reply.bytes).run("score -m simulated-exposure reply").ok().out, want);
    }
    let workbook =
        server.post_csv("/score/batch?model=quirini-vannucci-arrears", project_file("tests/data/formats.xlsx"));
    assert!(workbook.problem(422, "missing_column")["detail"].to_string().contains("`balance`"));
}
