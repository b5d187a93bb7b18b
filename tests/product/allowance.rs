//! Recoveries, stages and the roll-forward, on cases that are small enough to work by hand.

use serde_json::{Value, json};

use crate::support::*;

/// Each month `risk` = 0 defaults with the chance 1 − e^(−0.01), and `risk` = ln 4 at four times that rate. No account closes,
/// and none changes state otherwise. The EAD is half the limit.
fn suite(lgd: Value) -> Value {
    let to_default = |from| json!({"from": from, "to": "default", "baseline": 0.01, "coefficients": {"risk": 1}});
    let number = |name| json!({"name": name, "type": "number"});
    let pd = json!({"format": 1, "kind": "markov", "states": ["ok", "late", "later", "closed", "default"],
        "scores": {"default": ["default"], "delay": ["late", "later"]}, "inputs": [number("risk")],
        "transitions": [to_default("ok"), to_default("late"), to_default("later")]});
    let ead = json!({"format": 1, "kind": "exposure_ratio", "method": "eadf", "balance": "balance", "limit": "limit",
        "inputs": [number("balance"), number("limit")], "intercept": 0.5, "coefficients": {}});
    json!({"format": 1, "kind": "suite", "pd": pd, "ead": ead, "lgd": lgd, "annual_discount_rate": 0})
}

const HIGH: f64 = 1.386_294_361_119_890_6;

fn pd(rate: f64, months: f64) -> f64 {
    -(-rate * months).exp_m1()
}

/// Of a limit of 2,000 at an LGD of a half, to the cent.
fn loss(rate: f64, months: f64) -> f64 {
    (100.0 * 500.0 * pd(rate, months)).round() / 100.0
}

/// Each account has a letter for each month from January: o, l and L are its states at a low risk, H is `ok` at a high one, c is
/// closed, d is default, w is default with nothing owed, ? has no risk, and a space has no statement.
fn statements(accounts: &[(&str, &str)]) -> String {
    let mut text = "id,month,opened,state,risk,limit,balance,watch\n".to_owned();
    for (id, letters) in accounts {
        for (month, letter) in (1..).zip(letters.chars()).filter(|(_, letter)| *letter != ' ') {
            let states = [('l', "late"), ('L', "later"), ('c', "closed"), ('d', "default"), ('w', "default")];
            let state = states.iter().find(|own| own.0 == letter).map_or("ok", |own| own.1);
            let risk = if letter == '?' { String::new() } else { if letter == 'H' { HIGH } else { 0.0 }.to_string() };
            let balance = if "cw".contains(letter) { 0 } else { 400 };
            let opened = if *id == "old" { "2020-01" } else { "2025-12" };
            text += &format!(
                "{id},2026-{month:02},{opened},{state},{risk},2000,{balance},{}\n",
                id.strip_prefix("watch_").unwrap_or("N")
            );
        }
    }
    text
}

fn book(accounts: &[(&str, &str)]) -> Folder {
    let folder = Folder::new();
    folder.write("m.json", suite(json!(0.5)).to_string()).write("s.csv", statements(accounts));
    folder
}

/// The summary and the rows.
fn allowance(folder: &Folder, flags: &str) -> (Value, Vec<Value>) {
    let ran = folder.run(format!("allowance -m m.json --data s.csv --json --out rows.json {flags}").trim());
    let summary: Value = serde_json::from_str(&ran.out).unwrap_or_else(|_| panic!("{}", ran.err));
    assert_eq!(ran.code, if summary["status"] == "complete" { 0 } else { 3 });
    (summary, serde_json::from_str(&folder.read("rows.json")).unwrap())
}

fn row<'a>(rows: &'a [Value], id: &str) -> &'a Value {
    rows.iter().find(|row| row["id"] == id).unwrap()
}

fn stage_of(rows: &[Value], id: &str) -> (u64, String) {
    (row(rows, id)["stage"].as_u64().unwrap_or(0), row(rows, id)["stage_reason"].as_str().unwrap().to_owned())
}

#[test]
fn each_rule_gives_its_stage_and_its_loss() {
    let folder = book(&[
        ("steady", "oooo"),
        ("risen", "oooH"),
        ("born_risky", "HHHH"),
        ("late", "oool"),
        ("later", "oolL"),
        ("cured", "oLoo"),
        ("cured_early", "Looo"),
        ("lost", "oood"),
        ("gone", "oooc"),
        ("watch_Y", "oooo"),
        ("watch_X", "oooo"),
        ("old", "oooo"),
        ("blank", "ooo?"),
    ]);
    folder.write(
        "p.toml",
        "pd_multiple = 2\nprobation_months = 2\nforce = [{ column = 'watch', stage = 2 }, { column = 'watch', values = ['x'], stage = 3 }]",
    );
    let (summary, rows) = allowance(&folder, "--policy p.toml");
    let (year, lifetime) = (loss(0.01, 12.0), loss(0.01, 60.0));
    for (id, stage, reason, amount) in [
        ("steady", 1, "no_rise", year),
        // 0.909 is just over twice 0.451.
        ("risen", 2, "pd_rise", loss(0.04, 60.0)),
        ("born_risky", 1, "no_rise", loss(0.04, 12.0)),
        ("late", 1, "no_rise", year),
        ("later", 2, "backstop", lifetime),
        ("cured", 2, "probation", lifetime),
        ("cured_early", 1, "no_rise", year),
        ("lost", 3, "default", 200.0),
        ("gone", 1, "closed", 0.0),
        ("watch_Y", 2, "forced: watch", lifetime),
        ("watch_X", 3, "forced: watch", 200.0),
    ] {
        assert_eq!(
            (stage_of(&rows, id), &row(&rows, id)["allowance"]),
            ((stage, reason.into()), &json!(amount)),
            "{id}"
        );
    }
    // A constant rate has no memory, so the reference is the PD of any 60 months.
    assert_figure(&row(&rows, "risen")["pd_reference"], pd(0.01, 60.0));
    assert_eq!(
        [&row(&rows, "steady")["reference_from"], &row(&rows, "old")["reference_from"]],
        ["opening", "first_on_file"]
    );
    // 400 of an exposure of 1,000 is drawn.
    assert_eq!(row(&rows, "steady")["undrawn"], (60.0 * 500.0 * pd(0.01, 12.0)).round() / 100.0);
    assert!(row(&rows, "blank")["allowance"].is_null() && stage_of(&rows, "blank").1.starts_with("not scored"));
    assert_eq!([&summary["status"], &summary["unscored"]["balance"]], [&json!("incomplete"), &json!(400.0)]);
    assert_eq!(
        summary["by_multiple"][2],
        json!({"multiple": 2.5, "accounts_in_stage_2": 3,
        "allowance": ((summary["total"]["allowance"].as_f64().unwrap() - loss(0.04, 60.0) + loss(0.04, 12.0)) * 100.0).round() / 100.0})
    );

    for (policy, reason) in [
        ("pd_multiple = 2.1", "no_rise"),
        ("pd_multiple = 2\npd_floor = 0.46", "no_rise"),
        ("pd_multiple = 2\nlow_risk_pd = 0.39", "low_risk"),
    ] {
        assert_eq!(
            stage_of(&allowance(folder.write("p.toml", policy), "--policy p.toml").1, "risen"),
            (1, reason.into())
        );
    }
    folder
        .write("p.toml", "backstop = ['lost']")
        .run("allowance -m m.json --data s.csv --policy p.toml")
        .fails_with("is not a state");
}

#[test]
fn scenarios_are_weighted_a_column_gives_the_reference_and_overlays_expire() {
    let folder = book(&[]);
    folder.write("a.csv", "id,state,limit,balance,first_pd,region\na,ok,2000,400,0.1,north\nb,ok,2000,400,,south\n");
    folder.write("calm.json", r#"{"risk": 0}"#).write("storm.json", json!({"risk": HIGH}).to_string());
    let overlay = |expires| {
        format!(
            "[[overlay]]\ncolumn = 'region'\nvalues = ['South']\nuplift = 0.5\nreason = 'floods'\nexpires = '{expires}'\n"
        )
    };
    folder.write("p.toml", format!("reference_column = 'first_pd'\n{}{}", overlay("2026-04"), overlay("2026-03")));
    let command = "allowance -m m.json a.csv --as-of 2026-04 --policy p.toml --scenario calm.json=0.75 --scenario storm.json=0.25";
    let ran = folder.run(&format!("{command} --json --out rows.json --report first.html")).ok();
    let (summary, rows): (Value, Vec<Value>) =
        (serde_json::from_str(&ran.out).unwrap(), serde_json::from_str(&folder.read("rows.json")).unwrap());
    let weighted = |months| 500.0 * (0.75 * pd(0.01, months) + 0.25 * pd(0.04, months));
    assert_eq!([stage_of(&rows, "a"), stage_of(&rows, "b")], [(2, "pd_rise".into()), (1, "no_reference".into())]);
    assert_figure(&rows[0]["ecl_lifetime"], weighted(60.0));
    assert_eq!(rows[1]["overlay"], (50.0 * weighted(12.0)).round() / 100.0);
    assert!(summary["notices"].to_string().contains("expired after 2026-03") && summary["references"]["none"] == 1);
    assert_eq!(summary["by_scenario"][1]["accounts_in_stage_2"], 1);
    assert_eq!(
        folder.run(&format!("{command} --json --out rows.json --report again.html --threads 1")).ok().out,
        ran.out
    );
    assert_eq!(folder.read("again.html"), folder.read("first.html"));
}

fn assert_changes(walk: &Value, wanted: &[(&str, f64)]) {
    let cents = |amount: f64| (100.0 * amount).round() as i64;
    let changes = walk["changes"].as_object().unwrap();
    for (cause, amount) in changes {
        let want = wanted.iter().find(|own| own.0 == cause).map_or(0.0, |own| own.1);
        assert_eq!(cents(amount.as_f64().unwrap()), cents(want), "{cause} in {walk}");
    }
    assert!(wanted.iter().all(|(cause, _)| changes.contains_key(*cause)), "{walk}");
    let [opening, closing] = ["opening", "closing"].map(|end| cents(walk[end].as_f64().unwrap()));
    assert_eq!(opening + wanted.iter().map(|own| cents(own.1)).sum::<i64>(), closing);
}

#[test]
fn each_line_of_the_roll_forward_is_as_worked_by_hand() {
    let folder = book(&[
        ("steady", "ooo"),
        ("new", "  o"),
        ("closes", "ooc"),
        ("vanishes", "oo "),
        ("charged_off", "od "),
        ("zeroed", "oLw"),
        ("falls", "ooL"),
        ("worsens", "ooH"),
        ("=blank", "oo?"),
    ]);
    let (year, lifetime) = (loss(0.01, 12.0), loss(0.01, 60.0));
    folder.write("p.toml", "pd_multiple = 3");
    for earlier in ["before.csv", "before.parquet"] {
        folder.run(&format!("allowance -m m.json --data s.csv --policy p.toml --as-of 2026-02 --out {earlier}")).ok();
        let walk = allowance(&folder, &format!("--policy p.toml --previous {earlier}")).0["roll_forward"].take();
        let changes = [
            ("new_accounts", year),
            ("closures", -2.0 * year),
            ("charge_offs", -200.0 - lifetime),
            ("remeasurement_on_transfer", lifetime - year),
            ("remeasurement", loss(0.04, 12.0) - year),
            ("not_scored", -year),
        ];
        assert_changes(&walk, &changes);
        assert_changes(&walk["by_stage"][1], &[("charge_offs", -lifetime), ("transfers", year), changes[3]]);
        assert_eq!(walk, allowance(&folder, "--policy p.toml --previous-months 1").0["roll_forward"]);
    }
    let (strangers, _) =
        allowance(folder.write("other.csv", "id,stage,allowance\nsteady.0,1,50\n"), "--previous other.csv");
    assert!(strangers["notices"].to_string().contains("write their ids alike"));
    folder.run("allowance -m m.json --data s.csv --as-of 2026-01 --previous before.csv").fails_with("a run before it");
    folder.run("allowance -m m.json --data s.csv --previous before.csv --out before.csv").fails_with("before.csv");
}

#[test]
fn changes_of_scenario_model_and_policy_each_have_their_line() {
    let folder = book(&[]);
    folder.write("s.csv", "id,month,state,limit,balance\na,2026-01,late,2000,400\na,2026-02,late,2000,400\n");
    folder.write("calm.json", r#"{"risk": 0}"#).write("storm.json", json!({"risk": HIGH}).to_string());
    folder
        .write("old.json", suite(json!(0.25)).to_string())
        .write("old.toml", "")
        .write("p.toml", "backstop = ['late']");
    folder.run("allowance -m old.json --data s.csv --as-of 2026-01 --scenario calm.json --out before.csv").ok();
    let walk = |flags: &str| allowance(&folder, &format!("--previous before.csv {flags}")).0["roll_forward"].take();
    let quarter = |rate| (100.0 * 250.0 * pd(rate, 12.0)).round() / 100.0;
    assert_changes(&walk("--scenario calm.json"), &[("model", loss(0.01, 12.0) - quarter(0.01))]);
    let all = "--scenario storm.json --policy p.toml";
    let steps = [quarter(0.01), quarter(0.04), loss(0.04, 12.0), loss(0.04, 60.0)];
    assert_changes(
        &walk(&format!("{all} --previous-model old.json --previous-policy old.toml")),
        &[("scenario", steps[1] - steps[0]), ("model", steps[2] - steps[1]), ("policy", steps[3] - steps[2])],
    );
    assert_changes(&walk(all), &[("scenario_and_model_and_policy", steps[3] - steps[0])]);
    let wrong = format!(
        "allowance -m m.json --data s.csv --previous before.csv {all} --previous-model m.json --previous-policy old.toml"
    );
    folder.run(&wrong).fails_with("not the model of the earlier run");
}

#[test]
fn a_probation_after_a_rise_in_pd_runs_from_one_month_end_to_the_next() {
    let folder = book(&[("a", "oHooo")]);
    folder.write(
        "p.toml",
        "pd_multiple = 2\nprobation_months = 2\noverlay = [{ uplift = 1, reason = 'care', expires = '2026-03' }]",
    );
    folder.write("1.csv", "id,stage,allowance\n");
    let mut seen = Vec::new();
    for month in 2..=5 {
        let flags = format!("--policy p.toml --as-of 2026-0{month} --previous {}.csv", month - 1);
        folder.run(&format!("allowance -m m.json --data s.csv {flags} --out {month}.csv")).ok();
        let (summary, rows) = allowance(&folder, &flags);
        seen.push(stage_of(&rows, "a").1);
        if month == 4 {
            assert_changes(&summary["roll_forward"], &[("overlays", -loss(0.01, 60.0))]);
        }
    }
    assert_eq!(seen, ["pd_rise", "probation", "probation", "no_rise"]);
}

#[test]
fn the_route_and_the_served_book_give_the_commands_figures() {
    let (server, folder) = (Server::start(&[]), Folder::new());
    let served = server.get("/books/sample/allowance?previous_months=1&limit=2&offset=1").expect(200).json();
    let sample = format!("{}/examples/sample", env!("CARGO_MANIFEST_DIR"));
    let files = format!(
        "--data {sample}/panel.csv --applications {sample}/applications.csv --series unemployment={sample}/economy.csv"
    );
    let ran =
        folder.run(&format!("allowance -m simulated-landmark {files} --previous-months 1 --json --out rows.json")).ok();
    let (summary, rows): (Value, Value) =
        (serde_json::from_str(&ran.out).unwrap(), serde_json::from_str(&folder.read("rows.json")).unwrap());
    assert_eq!([&served["roll_forward"], &served["stages"]], [&summary["roll_forward"], &summary["stages"]]);
    assert_eq!(
        [&served["accounts"][1]["id"], &served["accounts"][1]["allowance"]],
        [&rows[2]["id"], &rows[2]["allowance"]]
    );

    let folder = book(&[("a", "ooo"), ("b", "ooL")]);
    let server = Server::start(&[("ROLLRATE_MODELS", folder.path("").to_str().unwrap())]);
    let posted = server.send(
        "POST",
        "/score/allowance?model=m&policy=%7B%22lifetime_months%22:24%7D",
        &[("content-type", "text/csv"), ("accept", "text/csv")],
        folder.read("s.csv"),
    );
    assert!(posted.expect(200).text().lines().nth(2).unwrap().contains(&format!(",{},", loss(0.01, 24.0))));
}

const RECOVERY: &str = "kind = 'recovery'\nstates = ['ok', 'default']\n";

/// All owe 100 at default. `a` defaults in February, `b` in March and `c` in April, and the data end in May.
const DEFAULTS: &str = "id,month,state,balance
a,2026-01,ok,100\na,2026-02,default,100\nb,2026-02,ok,100\nb,2026-03,default,100\nc,2026-03,ok,100\nc,2026-04,default,100\nz,2026-05,ok,5\n";

fn fitted(folder: &Folder, flags: &str) -> (Value, String) {
    let ran = folder.run(format!("fit r.toml --data s.csv --out r.json {flags}").trim()).ok();
    (serde_json::from_str(&folder.read("r.json")).unwrap(), ran.err)
}

fn assert_shares(got: &Value, want: &[f64]) {
    assert_eq!(got.as_array().unwrap().len(), want.len(), "{got}");
    want.iter().enumerate().for_each(|(index, want)| assert_figure(&got[index], *want));
}

#[test]
fn a_workout_counts_for_as_long_as_it_was_seen() {
    let folder = Folder::new();
    folder.write("r.toml", RECOVERY).write("s.csv", DEFAULTS);
    // `a` has 10 of its first 30 refunded, and `b` pays 20 more than it owes.
    let cash = "id,month,recovery,cost\na,2026-03,30,6\na,2026-04,-10,\na,2026-05,40,\nb,2026-04,50,\nb,2026-05,70,\nz,2026-05,1,\nc,2026-05,,\n";
    let (model, warnings) = fitted(folder.write("cash.csv", cash), "--recoveries cash.csv");
    assert_shares(&model["recovered"], &[70.0 / 300.0, 50.0 / 130.0, 40.0 / 80.0]);
    assert_shares(&model["costs"], &[0.02, 0.0, 0.0]);
    assert!(
        ["more than was owed", "refund", "follow no default", "too high", "no amount"]
            .iter()
            .all(|words| warnings.contains(words)),
        "{warnings}"
    );

    // In the statements, `a` pays 20 and then cures. `b` is sold for 10, and its rows stop.
    let later = "a,2026-03,default,80,20\na,2026-04,ok,80,0\na,2026-05,ok,70,10\nb,2026-04,default,0,10\n";
    folder.write("s.csv", DEFAULTS.replace('\n', ",0\n").replacen(",0\n", ",payment\n", 1) + later);
    assert_shares(&fitted(&folder, "").0["recovered"], &[30.0 / 300.0, 80.0 / 170.0, 0.0]);
    folder.write("s.csv", DEFAULTS).run("fit r.toml --data s.csv --out r.json").fails_with("--recoveries");
    folder
        .write("cash.csv", "id,month,recovery\na,2026-03,lots\n")
        .run("fit r.toml --data s.csv --recoveries cash.csv --out r.json")
        .fails_with("row 2");
}

/// With one month and one category, the fit is each level's own share.
#[test]
fn terms_move_the_odds_of_each_months_share() {
    let folder = Folder::new();
    let accounts = [("a", "north", 100, 10), ("b", "north", 300, 70), ("c", "south", 100, 40), ("d", "south", 100, 60)];
    let statements = accounts.map(|(id, region, owed, paid)| {
        format!("{id},2026-01,default,{owed},{region},0\n{id},2026-02,default,1,{region},{paid}\n")
    });
    folder.write("s.csv", format!("id,month,state,balance,region,recovery\n{}", statements.concat()));
    fitted(folder.write("r.toml", format!("{RECOVERY}terms = ['region']")), "");
    let scores =
        folder.write("a.csv", "id,region\nn,north\ns,south\n").run("score -m r.json a.csv --format json").ok().out;
    let scores: Value = serde_json::from_str(&scores).unwrap();
    for (index, want) in [0.8, 0.5].into_iter().enumerate() {
        assert!((scores["results"][index]["horizons"][0]["lgd"].as_f64().unwrap() - want).abs() < 1e-6, "{scores}");
    }
}

#[test]
fn a_suite_discounts_the_recoveries_and_a_default_gets_what_is_left_of_them() {
    let folder = book(&[("open", "ooo"), ("new", "ood"), ("older", "odd"), ("oldest", "ddd")]);
    let mut model = suite(
        json!({"format": 1, "kind": "recovery", "recovered": [0.2, 0.5], "costs": [0.1, 0], "intercept": 0, "coefficients": {}}),
    );
    model["annual_discount_rate"] = json!(9.0);
    let month = 10f64.powf(-1.0 / 12.0);
    let scores = folder.write("m.json", model.to_string()).run("score -m m.json --data s.csv --format json").ok().out;
    let scores: Value = serde_json::from_str(&scores).unwrap();
    let whole = 1.0 - 0.1 * month - 0.8 * 0.5 * month * month;
    for (id, want) in [("open", whole), ("new", whole), ("older", 1.0 - 0.5 * month), ("oldest", 1.0)] {
        let horizon = &row(scores["results"].as_array().unwrap(), id)["horizons"][0];
        assert_figure(&horizon["lgd"], want);
        if id != "open" {
            assert_figure(&horizon["ecl"], 400.0 * want);
        }
    }
    let flat =
        folder.write("a.csv", "id,state,risk,limit,balance\na,default,0,2000,400\n").run("score -m m.json a.csv").ok();
    assert!(flat.out.contains("lgd_12") && flat.out.contains("workout_assumed"));
}

#[test]
fn a_back_test_sets_the_forecast_recoveries_beside_those_that_followed() {
    let folder = Folder::new();
    folder.run("simulate --accounts 1500 --out .").ok();
    let spec = String::from_utf8(project_file("examples/specs/loss.toml"))
        .unwrap()
        .replace("[pd]", "pairs = 30000\nsteps = 12\n[pd]");
    let files = "--data panel.csv --applications applications.csv --series unemployment=economy.csv --recoveries recoveries.csv";
    let ran = folder.write("loss.toml", spec).run(&format!("backtest loss.toml {files} --until 2024-12 --json")).ok();
    let test = serde_json::from_str::<Value>(&ran.out).unwrap()["origins"][0]["recoveries"][0].take();
    let recoveries = folder.read("recoveries.csv");
    let cells =
        recoveries.lines().map(|line| line.split(',').collect::<Vec<_>>()).filter(|cells| cells[1].starts_with("2025"));
    let followed: f64 = cells.map(|cells| cells[2].parse::<f64>().unwrap() - cells[3].parse::<f64>().unwrap()).sum();
    assert_figure(&test["outcome"], followed);
    assert!((0.7..1.4).contains(&(test["forecast"].as_f64().unwrap() / followed)), "{test}");
    assert!(folder.read("backtest.html").contains("Recovered, by year of default"));
}
