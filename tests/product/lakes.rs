//! Folders and databases as a data team keeps them.

use serde_json::json;

use crate::support::*;

/// Its PD is 0.5 where x is 0, and it needs nothing else.
fn write_model(folder: &Folder) {
    let outcome = json!({"score": "default", "horizon": 12, "intercept": 0, "coefficients": {"x": 1}});
    let model =
        json!({"format": 1, "kind": "logistic", "inputs": [{"name": "x", "type": "number"}], "outcomes": [outcome]});
    folder.write("m.json", model.to_string());
}

fn put(folder: &Folder, name: &str, content: &str) {
    std::fs::create_dir_all(folder.path(name).parent().unwrap()).unwrap();
    folder.write(name, content);
}

fn ids(run: Ran) -> Vec<String> {
    run.ok().out.lines().skip(1).map(|row| row.split(',').next().unwrap().to_owned()).collect()
}

#[test]
fn a_delta_table_is_the_files_that_its_log_has_kept() {
    let folder = Folder::new();
    write_model(&folder);
    ["old", "new", "stray"]
        .iter()
        .for_each(|name| put(&folder, &format!("t/_k=1/{name} 1.csv"), &format!("id,x\n{name},0\n")));
    put(&folder, "t/_delta_log/00000000000000000000.json", r#"{"add": {"path": "_k=1/old%201.csv"}}"#);
    let overwrite = "{\"remove\": {\"path\": \"_k=1/old%201.csv\"}}\n{\"add\": {\"path\": \"_k=1/new%201.csv\"}}\n";
    put(&folder, "t/_delta_log/00000000000000000001.json", overwrite);
    assert_eq!(ids(folder.run("score -m m.json t")), ["new"]);
    assert_eq!(ids(folder.run("score -m m.json t/_k=1")), ["new"]);
    put(&folder, "t/_delta_log/00000000000000000002.json", r#"{"add": {"path": "a", "deletionVector": {}}}"#);
    folder.run("score -m m.json t").fails_with("deletion vectors");
}

#[test]
fn a_column_that_only_later_files_have_is_read() {
    let folder = Folder::new();
    folder.write(
        "m.json",
        json!({"format": 1, "kind": "survival", "event": ["default"], "intercept": -5, "coefficients": {}}).to_string(),
    );
    put(&folder, "t/0.csv", "id,x\na,1\n");
    put(&folder, "t/1.csv", "id,x,state\nb,1,default\n");
    assert!(folder.run("score -m m.json t").ok().out.contains("\nb,1.0,"));
}

#[test]
fn a_querys_dates_mean_what_they_do_in_psql() {
    let postgres = Postgres::new();
    write_model(&postgres.folder);
    let month = |query: &str| {
        let mut command = postgres.folder.command("score -m m.json --stamp");
        let scores = run(command.env("ROLLRATE_DATA_URL", postgres.url()).args(["--query", query])).ok().out;
        scores.lines().nth(1).unwrap().rsplit(',').nth(2).unwrap().to_owned()
    };
    postgres.sql("ALTER SYSTEM SET timezone = 'America/New_York'");
    postgres.sql("ALTER ROLE CURRENT_USER SET datestyle = 'German, DMY'");
    assert_eq!(month("SELECT 'a' AS id, timestamptz '2026-04-01 01:30+00' AS month, 0 AS x; -- month-end"), "2026-03");
    assert_eq!(month("SELECT 'a' AS id, date '01/04/2026' AS month, 0 AS x"), "2026-04");
}

#[test]
fn a_published_table_takes_a_month_twice_and_no_rows_leave_it_alone() {
    let postgres = Postgres::new();
    write_model(&postgres.folder);
    postgres.sql("CREATE PUBLICATION capture FOR ALL TABLES");
    postgres.folder.write("p.csv", "id,month,x\na,2026-03,0\nTotal,2026-03,0\n").write("none.csv", "id,month,x\n");
    (0..2).for_each(|_| assert_eq!(postgres.rollrate("score -m m.json --data p.csv --table scores").code, 3));
    postgres.rollrate("score -m m.json --data none.csv --table scores").fails_with("there are no rows");
    assert_eq!(postgres.sql("SELECT id, pd_12 FROM scores ORDER BY 2"), "a|0.5\nTotal|");
}

#[test]
fn what_arrow_and_parquet_say_of_their_columns_is_honoured() {
    let folder = Folder::new();
    write_model(&folder);
    for name in ["lake.feather", "lake.parquet"] {
        folder.write(name, project_file(&format!("tests/data/{name}")));
        let scores = folder.run(&format!("score -m m.json {name} --carry month")).ok().out;
        assert!(scores.contains("\n1001,0.5,") && scores.contains(",2024-03-31,"), "{scores}");
        assert!(folder.run(&format!("score -m m.json {name} --column x=list")).out.contains("not_a_number"));
    }
    folder.write("spark.parquet", project_file("tests/data/spark.parquet"));
    let scores = folder.run("score -m m.json spark.parquet --carry closed").ok().out;
    assert!(scores.contains("\n,0.5,") && scores.contains("9999-12-31"), "the filtered index gives no id: {scores}");
}
