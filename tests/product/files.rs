//! `rollrate score`.

use std::io::Write;
use std::process::Stdio;

use serde_json::json;

use crate::support::*;

/// The EAD is x two months ago + 1000 · the rate now + 1,000,000 if there is no job, so it shows what was read.
fn with_model() -> Folder {
    let model = json!({"format": 1, "kind": "exposure",
        "inputs": [{"name": "x", "type": "number"}, {"name": "rate", "type": "number", "default": 0}, {"name": "job", "type": "category", "levels": ["self employed", "none"]}],
        "overstretched": {"intercept": 1000, "coefficients": {}}, "balance": {"intercept": 0, "coefficients": {}},
        "limit": {"intercept": 0, "coefficients": {"lag(x,3)": 1, "lag(rate,1)": 1000, "job=none": 1_000_000}}});
    let folder = Folder::new();
    folder.write("m.json", model.to_string());
    folder
}

const SCORE: &str = "score --model m.json --horizons 1";

#[test]
fn every_container_gives_the_same_scores() {
    let folder = with_model();
    let clean = "id,as_of,x,job\n007,2026-03,1.234,self employed\n12,2026-04,500000,none\n";
    folder
        .write("rates.csv", "date,value\n2026-04-15,7\n2026-01-01,5\n")
        .write("a.csv", clean)
        .write("a.csv.gz", gzip(clean.as_bytes()));
    folder.write(
        "excel.csv",
        "\u{feff}Report\r\n\r\nID;As Of;X ;Job\r\n007;Mar-26;1,234;Self Employed\r\n12;Apr-26;5,00E+05;None\r\n",
    );
    folder.write("a.ndjson", "{\"id\":\"007\",\"as_of\":\"2026-03\",\"inputs\":{\"x\":1.234,\"job\":\"self employed\"}}\n{\"id\":12,\"as_of\":\"2026-04\",\"x\":5e5,\"job\":\"none\"}");
    let want = "id,ead_1,warnings,error\n007,5001.234,,\n12,1507000.0,,\n";
    for file in [
        "a.csv",
        "a.csv.gz",
        "excel.csv",
        "a.ndjson",
        "~/tests/data/accounts.xlsx",
        "~/tests/data/accounts.parquet",
        "~/tests/data/periods.parquet",
    ] {
        assert_eq!(folder.run(&format!("{SCORE} --series rate=rates.csv {file}")).ok().out, want, "{file}");
        let opened = std::fs::File::open(folder.path(&file.replace('~', env!("CARGO_MANIFEST_DIR")))).unwrap();
        assert_eq!(
            run(folder.command(&format!("{SCORE} --series rate=rates.csv -")).stdin(opened)).ok().out,
            want,
            "{file} on standard input"
        );
    }
}

#[test]
fn a_zoned_parquet_date_gets_its_local_month() {
    let folder = with_model();
    folder.write("rates.csv", "date,value\n2026-02,3\n2026-03,5\n2026-04,7\n");
    let score =
        |option: &str| folder.run(&format!("{SCORE} --series rate=rates.csv ~/tests/data/berlin.parquet{option}"));
    assert_eq!(score("").ok().out, score(" --times local").ok().out);
    assert_eq!(score(" --times local").ok().out, "id,ead_1,warnings,error\n007,5001.234,,\n12,1507000.0,,\n");
    assert_eq!(score(" --times utc").ok().out, "id,ead_1,warnings,error\n007,3001.234,,\n12,1505000.0,,\n");
}

#[test]
fn a_parquet_uuid_is_an_id_and_an_interval_is_passed_over() {
    assert_eq!(
        with_model().run(&format!("{SCORE} ~/tests/data/uuid.parquet")).ok().out,
        "id,ead_1,warnings,error\n0190f3a2-7c1b-4e5d-8a6f-00000000abcd,1000001.25,default_used,\n"
    );
}

#[test]
fn a_json_array_is_told_from_lines_of_json() {
    with_model().write("a.json", "[\n  {\"id\": 1}\n]").run(&format!("{SCORE} a.json")).fails_with("on each line");
}

#[test]
fn history_columns_make_a_series() {
    let folder = with_model();
    folder.write("a.csv", "id,job,rate,x,x@-3,X @ -2\na,none,0,1,2,3\nb,none,0,1,2,\nc,none,0,1,,\n");
    let lines: Vec<String> = folder.run(&format!("{SCORE} a.csv")).out.lines().map(Into::into).collect();
    assert_eq!(lines[1..3], ["a,1000003.0,,", "b,1000002.0,history_gap,"]);
    assert!(
        lines[3].starts_with("c,,,\"history_too_short: row 4, column x: `x` is needed for month -2"),
        "{}",
        lines[3]
    );
    folder.write("a.csv", "id,job,rate,x,x@-3,x@-2\nnow is empty,none,0,,2,3\n");
    assert!(folder.run(&format!("{SCORE} a.csv")).ok().out.contains("history_gap"));
    folder.write("a.csv", "id,job,rate,x@2025-11,x@2026-01\na,none,0,4,5\n");
    assert!(folder.run(&format!("{SCORE} --as-of 2026-02 a.csv")).ok().out.contains("a,1000004.0,,"));
    folder.write("a.csv", "id,job,x@last\n").run(&format!("{SCORE} a.csv")).fails_with("like x@-3");
}

#[test]
fn a_bad_row_fails_alone_and_the_run_says_how_many() {
    let folder = with_model();
    folder.write("a.csv", "id,X,job,rate\n1,\"1,234\",none,0\n2,7,none,0\n3,NA,none,0\n4,1,pilot,0\n5,1,234,none,0\n");
    let ran = folder.run(&format!("{SCORE} a.csv"));
    assert_eq!((ran.code, ran.err.lines().last()), (3, Some("m: 1 scored, 4 failed")));
    let errors = [
        "row 2, column X: in a number",
        "2,1000007.0,,",
        "row 4, column X: the input `x` is missing",
        "row 5, column job: ",
        "row 6: it has 5 cells",
    ];
    assert!(
        ran.out.lines().count() == 6 && ran.out.lines().skip(1).zip(errors).all(|(line, want)| line.contains(want)),
        "{}",
        ran.out
    );
    assert!(
        ran.out.contains("--decimal point")
            && folder.run(&format!("{SCORE} --decimal point a.csv")).out.contains("\n1,1001234.0,,")
    );
}

#[test]
fn a_run_cut_short_leaves_no_file_and_marks_its_stream() {
    let folder = with_model();
    let rows = (0..200_000).map(|id| format!("{id},1,none\n")).collect::<String>();
    let packed = gzip(format!("id,x,job\n{rows}").as_bytes());
    folder.write("cut.gz", &packed[..packed.len() - 100]).write("out.csv", "earlier results");
    let ran = folder.run(&format!("{SCORE} cut.gz"));
    assert!(ran.code == 1 && ran.out.lines().last().unwrap().contains("incomplete: the results stop here"));
    folder.run(&format!("{SCORE} cut.gz --out out.csv")).fails_with("cut short");
    folder.run(&format!("{SCORE} out.csv --out ./out.csv")).fails_with("would replace");

    let files = || {
        std::fs::read_dir(folder.path(""))
            .unwrap()
            .map(|entry| entry.unwrap().metadata().unwrap().len())
            .collect::<Vec<_>>()
    };
    let mut process = Process(folder.command(&format!("{SCORE} --out out.csv")).stdin(Stdio::piped()).spawn().unwrap());
    let mut input = process.0.stdin.take().unwrap();
    input.write_all(format!("id,x,job\n{rows}").as_bytes()).unwrap();
    eventually("results are being written", || files().iter().any(|size| *size > 1_000_000));
    process.signal("INT");
    assert_eq!(process.0.wait().unwrap().code(), Some(130));
    assert_eq!((folder.read("out.csv").as_str(), files().len()), ("earlier results", 3));
}

#[test]
fn results_do_not_depend_on_threads_or_instructions() {
    let folder = Folder::new();
    let row = |id: u32| format!("{id},revolving,{},{},1,2,3,{},1\n", id % 3, id % 17, f64::from(id) / 999.0);
    folder.write(
        "a.csv",
        format!("id,state,var1,var2,var3,var4,var5,var6,var7\n{}", (0..9000).map(row).collect::<String>()),
    );
    let score = |machine: &str| {
        folder.run(&format!("score -m regis-artes --horizons 0.5,12 --include ever a.csv {machine}")).ok().out
    };
    assert!(score("--threads 1 --simd portable") == score("--threads 5"));
}
