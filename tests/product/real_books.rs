//! Statements as lenders keep them: cycles on different days, samples, odd states, and gaps. All are invented.

use serde_json::{Value, json};

use crate::support::*;

const LATE: &str = "kind = 'survival'\narrears = ['late']\n";

fn table(header: &str, rows: impl IntoIterator<Item = String>) -> String {
    format!("{header}\n{}\n", rows.into_iter().collect::<Vec<_>>().join("\n"))
}

fn rolls(folder: &Folder, statements: &str, spec: Option<&str>) -> Value {
    folder.write("p.csv", statements).write("s.toml", spec.unwrap_or_default());
    let flags = if spec.is_some() { " --spec s.toml" } else { "" };
    serde_json::from_str(&folder.run(&format!("rolls --data p.csv --json{flags}")).ok().out).unwrap()
}

/// The accounts in each state that has any, month by month.
fn held(rolls: &Value) -> Vec<String> {
    let month = |month: &Value| {
        let counts = rolls["states"].as_array().unwrap().iter().zip(month["accounts"]["in_state"].as_array().unwrap());
        let named = counts
            .filter(|(_, count)| **count != 0.0)
            .map(|(state, count)| format!("{} {}", count.as_f64().unwrap(), state.as_str().unwrap()));
        named.collect::<Vec<_>>().join(", ")
    };
    rolls["months"].as_array().unwrap().iter().map(month).collect()
}

/// Its PD rises with the share of the limit in use, over three months.
fn write_model(folder: &Folder) {
    let model = json!({"format": 1, "kind": "survival", "event": ["default"], "intercept": -5, "coefficients": {"used": 1, "paid": -1},
        "inputs": [{"name": "used", "type": "number"}, {"name": "paid", "type": "number"}],
        "statements": {"arrears": ["late"], "derive": {"used": "balance / limit", "paid": "mean(payment, 3) / 1000"}}});
    folder.write("m.json", model.to_string());
}

fn cycles(last_day: u32) -> String {
    let rows = (1..=28).flat_map(|day| (1..=3 + u32::from(day <= last_day)).map(move |month| (day, month)));
    table(
        "id,month,state,balance,limit,payment",
        rows.map(|(day, month)| format!("a{day},2026-{month:02}-{day:02},current,{},1000,10", 10 * day)),
    )
}

#[test]
fn a_month_under_way_takes_each_accounts_latest_statement() {
    let folder = Folder::new();
    write_model(&folder);
    let report = rolls(&folder, &cycles(5), Some(LATE));
    assert_eq!(held(&report), ["28 current"; 4]);
    assert_eq!([2, 3].map(|month| report["months"][month]["partial"].clone()), [false, true]);
    let list: Value = serde_json::from_str(&folder.run("worklist -m m.json --data p.csv --json").ok().out).unwrap();
    assert_eq!(
        (&list["scored"], &list["accounts"][0]["as_of"], &list["accounts"][27]["as_of"]),
        (&json!(28), &json!("2026-03"), &json!("2026-04"))
    );

    // The one account that lacks a month which has run its course has left the book.
    assert_eq!(rolls(&folder, &cycles(27), Some(LATE))["months"][3]["partial"], false);
    assert!(folder.run("score -m m.json --data p.csv").ok().err.contains("27 scored"));
}

#[test]
fn a_table_keeps_a_month_under_way_apart_from_the_one_before() {
    let postgres = Postgres::new();
    write_model(&postgres.folder);
    postgres.folder.write("p.csv", cycles(5));
    for month in ["03", "04"] {
        postgres.rollrate(&format!("score -m m.json --data p.csv --as-of 2026-{month} --table scores")).ok();
    }
    assert_eq!(postgres.sql("SELECT as_of, count(*) FROM scores GROUP BY 1 ORDER BY 1"), "2026-03|28\n2026-04|28");
    postgres
        .rollrate("worklist -m m.json --data p.csv --table scores")
        .fails_with("not a table of scores from this command");
    postgres.rollrate("worklist -m m.json --data p.csv --table calls --carry limit").ok();
    assert_eq!(postgres.sql("SELECT count(*), min(\"limit\"), min(as_of) FROM calls"), "28|1000|2026-04");
}

#[test]
fn a_blocked_card_stays_on_the_list_and_a_gap_ends_a_run_of_arrears() {
    let folder = Folder::new();
    write_model(&folder);
    folder.write(
        "p.csv",
        "id,month,state,balance,limit,payment\na,2026-03,late,900,0,0\nb,2026-01,late,5,10,0\nb,2026-03,late,5,10,0\n",
    );
    let run = folder.run("worklist -m m.json --data p.csv --out -");
    let rows: Vec<&str> = run.out.lines().collect();
    assert!(rows[1].starts_with("b,in_arrears,late,,5.0,1,"), "{}", run.out);
    assert!(rows[2].starts_with("a,in_arrears,late,,900.0,1,,,,,,") && rows[2].contains("divides by 0"), "{}", run.out);
    assert_eq!(run.code, 3);
}

#[test]
fn a_strict_request_fails_on_a_short_history_a_skipped_month_or_negative_payments() {
    let folder = Folder::new();
    write_model(&folder);
    let server = Server::start(&[("ROLLRATE_MODELS", folder.path("").to_str().unwrap())]);
    let ask = |months: &[u32], payment: i32| {
        let row =
            |month: &u32| json!({"month": month, "state": "current", "balance": 5, "limit": 10, "payment": payment});
        server.post(
            "/score",
            &json!({"model": "m", "strict": true, "account": {"history": months.iter().map(row).collect::<Value>()}}),
        )
    };
    ask(&[28, 29, 30], 10).expect(200);
    ask(&[1], 10).expect(200);
    for (months, payment, words) in
        [(&[30][..], 10, "older than"), (&[27, 28, 30], 10, "gap"), (&[28, 29, 30], -10, "negative")]
    {
        assert!(ask(months, payment).expect(422).text().contains(words), "{words}");
    }
}

#[test]
fn a_scenario_whose_level_cannot_matter_says_so() {
    let folder = Folder::new();
    folder.write("a.csv", "id\na\n");
    for (term, is_said) in [("diff(jobs,12)", true), ("lag(jobs,3)", false)] {
        let model = json!({"format": 1, "kind": "survival", "intercept": -5, "coefficients": {term: 1}, "inputs": [{"name": "jobs", "type": "number"}]});
        let said =
            folder.write("m.json", model.to_string()).run("score -m m.json a.csv --scenario {\"jobs\":1}").ok().err;
        assert_eq!(said.contains("only the changes"), is_said, "{said}");
    }
}

#[test]
fn a_weighted_sample_stands_for_its_book_in_every_command() {
    // A tenth of the book defaults each month, and one good account in ten is kept.
    let accounts = [(1, 1.0); 50].into_iter().chain([(2, 1.0); 45]).chain([(9, 10.125); 40]).enumerate();
    let rows = accounts.flat_map(|(id, (end, weight))| {
        (0..=end.min(2)).map(move |month| {
            format!("{id},2026-0{},{},{weight}", month + 1, if month == end { "default" } else { "current" })
        })
    });
    let folder = Folder::new();
    let report = rolls(&folder, &table("id,month,state,w", rows), Some("kind = 'survival'\nweight = 'w'"));
    assert_eq!(held(&report), ["500 current", "450 current, 50 default", "405 current, 45 default"]);
    let test: Value =
        serde_json::from_str(&folder.run("backtest s.toml --data p.csv --until 2026-02 --horizons 1 --json").ok().out)
            .unwrap();
    assert!((test["backtests"][0]["all"]["defaults"]["ratio"].as_f64().unwrap() - 1.0).abs() < 1e-6);
    folder.run("fit s.toml --data p.csv --out m.json").ok();
    let book: Value =
        serde_json::from_str(&folder.run("portfolio -m m.json --data p.csv --horizons 1 --json").ok().out).unwrap();
    assert_eq!((&book["scored"], &book["total"]["accounts"]), (&json!(85), &json!(450)));
    assert!((book["total"]["months"][0]["new_defaults"].as_f64().unwrap() - 40.5).abs() < 1e-4);
}

#[test]
fn states_come_from_conditions_and_from_ranges_of_codes() {
    let folder = Folder::new();
    let spec = "kind = 'survival'\nstates = ['current', 'late', 'closed', 'default']\nabsorbing = ['closed']\n";
    let conditions = "[state_rule]\nfrom = 'conditions'\ndates = ['closed_on']\n\
        when = { late = 'days >= 30', closed = 'closed_on <= month or balance == 0', default = \"flag == 'Y' or days >= 90\" }";
    let statements = "id,month,days,closed_on,flag,balance\na,2026-01,0,2026-02-10,N,5\na,2026-02,35,2026-02-10,N,5\n\
        b,2026-01,40,,N,5\nb,2026-02,70,,Y,0\nc,2026-01,0,,N,5\nc,2026-02,0,,N,0\nd,2026-01,0,,N,5\nd,2026-02,30,,N,5\n";
    let report = rolls(&folder, statements, Some(&format!("{spec}{conditions}")));
    assert_eq!(held(&report), ["3 current, 1 late", "1 late, 2 closed, 1 default"]);
    assert_eq!(report["months"][1]["balances"]["in_state"][3], 5.0, "the balance before the write-off");
    folder.write("p.csv", statements.replace("d,2026-02,30", "d,2026-02,"));
    folder.run("rolls --data p.csv --spec s.toml").fails_with("row 9, column days");

    let codes = "state_rule = { from = 'codes', codes = { current = ['00'], late = ['01..02'], closed = ['C'], default = ['03..99'] } }";
    let report = rolls(&folder, "id,month,state\na,1,00\nb,1,02\nc,1,17\n", Some(&format!("{spec}{codes}")));
    assert_eq!(held(&report), ["1 current, 1 late, 1 default"]);
}

#[test]
fn an_account_cures_after_its_probation_and_can_default_again() {
    let folder = Folder::new();
    let states = ["current", "default", "current", "current", "current", "default"];
    let statements =
        table("id,month,state", states.iter().zip(1..).map(|(state, month)| format!("a,2026-0{month},{state}")));
    let report = rolls(&folder, &statements, Some("kind = 'survival'\ncured_after = 2"));
    assert_eq!(held(&report), ["1 current", "1 default", "1 current", "1 current", "1 default"]);
    folder.run("fit s.toml --data p.csv --out m.json").ok();
    // Two of three steps end in default.
    for (month, pd) in [(3, 1.0), (4, 2.0 / 3.0)] {
        let scores = folder.run(&format!("score -m m.json --data p.csv --horizons 1 --as-of 2026-0{month}")).ok().out;
        let found: f64 = scores.lines().nth(1).unwrap().split(',').nth(1).unwrap().parse().unwrap();
        assert!((found - pd).abs() < 1e-6, "{scores}");
    }
}

/// Of every ten accounts, one goes up the `ladder` and one falls behind and cures.
fn climbing(ladder: [&str; 4]) -> impl Iterator<Item = (usize, usize, &str)> {
    let path = |id: usize| match id % 10 {
        0 => vec![0, 1, 2, 2, 2, 3],
        1 => vec![0, 1, 0, 0, 0, 0],
        _ => vec![0; 6],
    };
    (0..60).flat_map(move |id| path(id).into_iter().zip(1..).map(move |(rung, month)| (id, month, ladder[rung])))
}

#[test]
fn the_guesses_go_by_how_accounts_move_and_by_the_days_in_the_names() {
    let folder = Folder::new();
    for ladder in [["0 DPD", "30 DPD", "60 DPD", "90+ DPD"], ["green", "amber", "red", "black"]] {
        let rows =
            climbing(ladder).enumerate().map(|(row, (id, month, state))| format!("{row},{id},2026,{month},{state}"));
        let report = rolls(&folder, &table("id,account_id,year,month,status", rows), None);
        assert_eq!(report["states"], json!(ladder));
        assert_eq!(report["standings"], json!(["up_to_date", "in_arrears", "in_arrears", "in_default"]));
        assert_eq!(report["months"][5]["month"], "2026-06");
    }
}

#[test]
fn a_file_with_no_header_is_named_as_such_and_can_be_given_one() {
    let folder = Folder::new();
    folder.write("p.csv", "7,2026-01,current\n7,2026-02,default\n");
    folder.run("init p.csv").fails_with("no header row");
    assert!(folder.run("rolls --data p.csv --header id,month,state").ok().out.contains("100.00%"));
}

#[test]
fn a_fit_names_what_would_mislead_it_and_a_clean_file_draws_nothing() {
    let folder = Folder::new();
    let ladder = ["current", "late", "late", "default"];
    let said = |rows: &dyn Fn(usize, usize, &str) -> Option<String>, terms: &str| {
        let rows = climbing(ladder).filter_map(|(id, month, state)| rows(id, month, state));
        folder
            .write("p.csv", table("id,month,as_of,opened,state,x", rows))
            .write("s.toml", format!("{LATE}terms = [{terms}]"));
        folder.run("fit s.toml --data p.csv --out m.json").err
    };
    let row = |id, month, opened: &str, state: &str, x: usize| {
        Some(format!("{id},{month},2026-{month:02},{opened},{state},{x}"))
    };
    assert_eq!(said(&|id, month, state| row(id, month, "2025-12", state, 600 + id), "'x'"), "");
    assert!(
        said(&|id, month, state| row(id, month, "2025-12", state, if id % 7 == 0 { 9999 } else { 600 + id }), "'x'")
            .contains("is 9999 in")
    );
    assert!(said(&|id, month, state| row(id, month, "2015-01", state, 1), "").contains("or with `opened`"));
    let vanishing = said(
        &|id, month, state| row(id, month, "2025-12", state, 1).filter(|_| id % 10 > 0 || id == 0 || month < 5),
        "",
    );
    assert!(vanishing.contains("5 accounts drop out of the file in the state `late`"), "{vanishing}");
    assert!(
        said(&|id, month, state| row(id, month, "2025-12", state, 1).filter(|_| month % 3 == 0), "")
            .contains("two consecutive months")
    );
}

#[test]
fn accounts_bought_in_mid_life_are_in_no_vintage() {
    let own = (0..10).flat_map(|id| (1..=if id < 2 { 2 } else { 9 }).map(move |month| (id, month)));
    let rows = own.chain((10..40).flat_map(|id| (7..=9).map(move |month| (id, month))));
    let rows = rows.map(|(id, month)| {
        format!("{id},2026-{:02},2026-01,{}", month + 1, if id < 2 && month == 2 { "default" } else { "current" })
    });
    let report = rolls(&Folder::new(), &table("id,month,opened,state", rows), Some(LATE));
    assert_eq!((&report["vintages"][0]["accounts"], &report["vintages"][0]["defaulted"][1]), (&json!(10), &json!(0.2)));
}

#[test]
fn a_wide_file_is_read_to_its_newest_month() {
    let folder = Folder::new();
    let model = json!({"format": 1, "kind": "survival", "event": ["default"], "intercept": -5, "coefficients": {}, "statements": {"wide": {"state": ["S{1..2}"]}}});
    folder.write("m.json", model.to_string()).write("p.csv", "id,S1,S2,S3\na,current,current,default\n");
    assert!(folder.run("score -m m.json --data p.csv").ok().out.contains("\na,1.0,"));
}
