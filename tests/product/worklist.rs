//! Who to call, and reasons to say aloud.

use serde_json::{Value, json};

use crate::support::{Folder, Server, assert_figure, three_states};

const STATEMENTS: &str = "id,month,state,balance,region
fell,2026-02,current,900,north
fell,2026-03,late,1000,north
stuck,2026-01,late,300,south
stuck,2026-02,late,400,south
stuck,2026-03,late,500,south
fine,2026-02,current,9000,north
fine,2026-03,current,10000,north
=new,2026-03,current,-50,south
lost,2026-02,late,70000,north
lost,2026-03,default,80000,north
";
const SAMPLE: &str = "-m simulated-landmark --scenario ~/examples/scenarios/base.json --data ~/examples/sample/panel.csv --applications ~/examples/sample/applications.csv";

fn folder() -> Folder {
    let folder = Folder::new();
    folder.write("chain.json", three_states().to_string()).write("rows.csv", STATEMENTS);
    folder
}

fn as_json(folder: &Folder, arguments: &str) -> Value {
    serde_json::from_str(&folder.run(arguments).ok().out).unwrap()
}

fn ids(rows: &Value) -> Vec<&str> {
    rows.as_array().unwrap().iter().map(|row| row["id"].as_str().unwrap()).collect()
}

#[test]
fn each_row_has_the_figures_worked_by_hand() {
    let list = as_json(&folder(), "worklist -m chain.json --data rows.csv --horizon 2 --json");
    assert_eq!(
        (ids(&list["accounts"]), ids(&list["in_default"])),
        (vec!["fell", "fine", "stuck", "=new"], vec!["lost"])
    );
    // In two months a late account defaults with 0.2 + 0.3 · 0.2, and cures with 0.5 + 0.3 · 0.5. A current one
    // defaults with 0.1 · 0.2.
    let [fell, fine, stuck, new] = [0, 1, 2, 3].map(|place| &list["accounts"][place]);
    for (name, want) in
        [("pd", 0.26), ("cure", 0.65), ("at_risk", 260.0), ("pd_change", 0.24), ("months_in_arrears", 1.0)]
    {
        assert_figure(&fell[name], want);
    }
    assert_figure(&fine["at_risk"], 200.0);
    assert_eq!((&stuck["months_in_arrears"], &stuck["pd_change"]), (&json!(3), &json!(0.0)));
    assert_eq!((&new["pd_change"], &new["cure"], &new["at_risk"]), (&Value::Null, &Value::Null, &json!(0.0)));
    assert_eq!(fell["reasons"], json!(["Account status: late (usual: current)"]));
    assert_eq!(list["counts"]["in_default"]["balance"], 80000.0);
    assert_figure(&list["counts"]["in_arrears"]["at_risk"], 390.0);
}

#[test]
fn a_cure_is_the_same_under_a_chain_of_rates() {
    let folder = folder();
    let moves = [("current", "late", 0.1), ("late", "current", 0.6), ("late", "default", 0.2)];
    let transitions =
        moves.map(|(from, to, rate)| json!({"from": from, "to": to, "baseline": rate, "coefficients": {}}));
    let states = three_states();
    folder.write("rates.json", json!({"format": 1, "kind": "markov", "states": states["states"], "scores": states["scores"], "transitions": transitions}).to_string());
    let list = as_json(&folder, "worklist -m rates.json --data rows.csv --horizon 3 --search FEL --json");
    // The first exit comes at the rate 0.8, and three in four are cures.
    assert_figure(&list["accounts"][0]["cure"], 0.75 * (1.0 - (-0.8f64 * 3.0).exp()));
}

#[test]
fn filters_and_rankings_cover_the_whole_file() {
    let folder = folder();
    let listed = |options: &str| {
        ids(&as_json(&folder, &format!("worklist -m chain.json --data rows.csv --json {options}"))["accounts"])
            .join(" ")
    };
    assert_eq!(listed("--state LATE --rank-by months_in_arrears"), "stuck fell");
    assert_eq!(listed("--segment region --in-segment south"), "stuck =new");
    assert_eq!(listed("--rank-by pd_change --top 1"), "fell");
    folder.run("worklist -m chain.json --data rows.csv --state lat").fails_with("did you mean `late`");
    folder
        .run("worklist -m chain.json --data rows.csv --segment region --in-segment east")
        .fails_with("no account is in the segment");

    let all = as_json(&folder, &format!("worklist {SAMPLE} --rank-by pd --json"));
    let top = as_json(&folder, &format!("worklist {SAMPLE} --rank-by pd --top 3 --json"));
    assert_eq!(top["accounts"].as_array().unwrap()[..], all["accounts"].as_array().unwrap()[..3]);
    let pds = |month: &str| as_json(&folder, &format!("score {SAMPLE} --as-of {month} --format json"));
    let pd_of = |scores: &Value, id: &Value| {
        scores["results"].as_array().unwrap().iter().find(|result| result["id"] == *id).unwrap()["horizons"][0]["pd"]
            .as_f64()
            .unwrap()
    };
    let [now, before] = ["2025-12", "2025-11"].map(pds);
    for row in all["accounts"].as_array().unwrap() {
        assert_figure(&row["pd_change"], pd_of(&now, &row["id"]) - pd_of(&before, &row["id"]));
    }
}

#[test]
fn the_route_exports_every_row_and_opens_one_account() {
    let folder = folder();
    let server = Server::start(&[("ROLLRATE_MODELS", folder.path("").to_str().unwrap())]);
    let export = server.send("POST", "/score/worklist?model=chain", &[("accept", "text/csv")], STATEMENTS).expect(200);
    assert_eq!(export.text(), folder.run("worklist -m chain.json --data rows.csv --out -").ok().out);
    assert_eq!(export.text(), folder.run("worklist -m chain.json rows.csv --out -").ok().out);
    assert!(
        export.text().contains("\n'=new,up_to_date,")
            && export.text().contains("\nlost,in_default,")
            && export.header("rollrate-scored") == "5"
    );
    let headers = [("rollrate-account", "%3Dnew"), ("accept", "application/json")];
    let one =
        server.send("POST", "/score/batch?model=chain&include=statements", &headers, STATEMENTS).expect(200).json();
    assert_eq!(ids(&one["results"]), ["=new"]);
    assert_eq!(
        one["results"][0]["statements"],
        json!([{"as_of": "2026-03", "month": 1.0, "state": "current", "balance": -50.0}])
    );
    let flat = server.send("POST", "/score/batch?model=chain", &headers, "id,state\nold,late\n=new,current\n").json();
    assert_eq!(ids(&flat["results"]), ["=new"]);
    let others = format!("id,state\n{}", (0..20_000).map(|id| format!("{id},late\n")).collect::<String>());
    let pick = |rows: String| server.send("POST", "/score/batch?model=chain", &headers, rows);
    assert_eq!(ids(&pick(others.clone() + "=new,late\n").expect(200).json()["results"]), ["=new"]);
    assert_eq!(pick(others.clone()).expect(200).json()["results"], json!([]));
    assert_eq!(pick(others + &"=new,late\n".repeat(101)).expect(413).json()["status"], 413);
    server.post_csv("/score/worklist?model=simulated-exposure", STATEMENTS).problem(422, "invalid_field");
}

#[test]
fn a_portfolio_shows_the_accounts_in_default_apart() {
    let folder = folder();
    let totals = as_json(&folder, "portfolio -m chain.json --data rows.csv --horizons 2 --top 1 --json");
    assert_figure(&totals["total"]["months"][1]["new_defaults"], 2.0 * 0.26 + 2.0 * 0.02);
    assert_eq!((ids(&totals["top"]), ids(&totals["top_open"])), (vec!["lost"], vec!["fell"]));
    let summary = folder.run("portfolio -m chain.json --data rows.csv").ok().out;
    assert!(summary.contains("Already in default: 1 accounts") && !summary.contains("lost"), "{summary}");
}

#[test]
fn arrears_are_the_first_reason_and_a_share_is_said_as_one() {
    let server = Server::start(&[]);
    for model in ["simulated-suite", "simulated-landmark"] {
        let mut request = server.get(&format!("/models/{model}")).json()["example"].take();
        request["include"] = json!(["reasons"]);
        request["account"]["state"] = json!("two_months");
        request["account"]["inputs"].as_object_mut().unwrap().remove("state");
        request["account"]["inputs"][if model == "simulated-suite" { "utilisation" } else { "limit_used" }] =
            json!(0.94);
        let reasons = server.score(&request)["horizons"][1]["reasons"].take();
        assert_eq!(
            (&reasons[0]["input"], &reasons[0]["value"], &reasons[0]["reference"]),
            (&json!("state"), &json!("two_months"), &json!("paid"))
        );
        assert!(reasons.to_string().contains("Share of the credit limit in use: 94% (usual: "), "{reasons}");
    }
}

#[test]
fn a_fit_says_which_protected_inputs_it_uses_even_through_a_formula() {
    let folder = Folder::new();
    folder.write("spec.toml", "kind = 'survival'\nabsorbing = ['closed']\nprotected = ['age', 'sex']\nterms = ['young', 'log(income)']\nderive = { young = 'age < 35' }");
    let ran = folder.run("fit spec.toml --data ~/examples/sample/panel.csv --applications ~/examples/sample/applications.csv --out m.json").ok();
    assert!(
        ran.err.contains("uses protected inputs: `young`\n") && ran.err.contains("`sex` is not used"),
        "{}",
        ran.err
    );
    let model: Value = serde_json::from_str(&folder.read("m.json")).unwrap();
    assert_eq!((&model["inputs"][0]["protected"], &model["inputs"][1]["protected"]), (&json!(true), &Value::Null));
}
