//! A model with a climate that is written by hand: its scores, its warnings and its ranges.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Binomial, Distribution, StandardNormal};
use serde_json::{Value, json};

use crate::support::{Folder, Server, assert_figure, three_states};

const PERSISTENCE: f64 = 0.9;
const MONTHLY_CHANGE: f64 = 0.1;
/// The log-odds against staying: of falling late, of a cure and of default.
const LOG_ODDS: [f64; 3] = [-4.0, 0.0, -1.0];

/// The climate of March 2026 is known to be 0.5. Loans opened in that quarter add 0.25, and each point of `jobs` adds 0.1.
fn model() -> Value {
    let transition = |from, to, intercept, coefficients| json!({"from": from, "to": to, "lasting": {"intercept": intercept, "coefficients": coefficients}});
    let dynamics = json!({"persistence": PERSISTENCE, "monthly_change": MONTHLY_CHANGE, "monthly_noise": 1e-6, "vintage_change": 1e-6});
    json!({"format": 1, "kind": "landmark", "states": ["current", "late", "default"], "scores": {"default": ["default"]},
        "inputs": [{"name": "jobs", "type": "number", "usual_change": 0.1}],
        "timing": {"fades": [], "furthest_step": 60, "series": ["jobs"], "series_ranges": {"jobs": [0, 5]}},
        "transitions": [transition("current", "late", LOG_ODDS[0], json!({"jobs": 0.1})),
            transition("late", "current", LOG_ODDS[1], json!({})), transition("late", "default", LOG_ODDS[2], json!({}))],
        "climate": {
            "factors": [{"from": "current", "to": "late", "loading": 0, "events": 1e9, "level_error": 0, "dynamics": dynamics}],
            "belief": {"as_of": "2026-03", "paths": [{"months": [0.5], "vintages": [0, 0.25], "covariance": vec![[0; 3]; 3]}]}}})
}

fn serve(folder: &Folder) -> Server {
    folder.write("moving.json", model().to_string()).write("still.json", three_states().to_string());
    Server::start(&[("ROLLRATE_MODELS", folder.path("").to_str().unwrap())])
}

#[test]
fn the_climate_fades_from_its_own_month_and_a_shock_is_not_held() {
    let folder = Folder::new();
    let server = serve(&folder);
    // Half the variance turns the median odds into their mean.
    let climate = |months: i32| {
        let variance = MONTHLY_CHANGE.powi(2) * (1.0 - PERSISTENCE.powi(2 * months)) / (1.0 - PERSISTENCE.powi(2));
        0.5 * PERSISTENCE.powi(months) + variance / 2.0
    };
    let jump = json!({"2026-02": 0, "2026-03": 4.3});
    for (as_of, on_book, jobs, shift, warning) in [
        (Some("2026-03"), 20, json!(0), climate(1), None),
        (Some("2026-03"), 1, json!(0), climate(1) + 0.25, None),
        (Some("2026-09"), 20, json!(0), climate(7), None),
        (Some("2027-03"), 20, json!(0), climate(13), Some("stale_model")),
        (None, 20, json!(0), climate(1), Some("assumed_month")),
        (Some("2026-03"), 20, json!(6), climate(1) + 0.6, Some("unseen_scenario")),
        // Three usual changes stay, and the rest halves in six months.
        (Some("2026-03"), 20, jump, climate(1) + 0.1 * (0.3 + 4.0 * 0.5f64.powf(1.0 / 6.0)), Some("shock_faded")),
    ] {
        let account = json!({"state": "current", "month": on_book, "as_of": as_of, "inputs": {"jobs": jobs}});
        let request = json!({"model": "moving", "horizons": [1], "account": account});
        let answer = server.post("/score", &request).expect(200).json();
        assert_figure(&answer["horizons"][0]["distribution"]["late"], 1.0 / (1.0 + (-LOG_ODDS[0] - shift).exp()));
        let codes = answer["warnings"].as_array().into_iter().flatten().filter_map(|warning| warning["code"].as_str());
        assert_eq!(Vec::from_iter(codes.filter(|code| *code != "held_constant")), Vec::from_iter(warning));
    }
}

/// The 5th and 95th percentiles of the defaults in a year, by plain simulation. Each future takes one of the `jobs`.
fn simulated_range(accounts: u64, jobs: &[f64]) -> [f64; 2] {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let future = |jobs: &f64| {
        let (mut climate, mut current, mut late) = (0.5, accounts, 0);
        // The manual's allowance for the model's form.
        let form = 0.06 * random.sample::<f64, _>(StandardNormal);
        for _ in 0..12 {
            climate = PERSISTENCE * climate + MONTHLY_CHANGE * random.sample::<f64, _>(StandardNormal);
            let mut draw = |count, odds: f64| Binomial::new(count, odds / (1.0 + odds)).unwrap().sample(&mut random);
            let falling = draw(current, (LOG_ODDS[0] + climate + form + 0.1 * jobs).exp());
            let curing = draw(late, LOG_ODDS[1].exp() / (1.0 + LOG_ODDS[2].exp()));
            let defaulting = draw(late - curing, LOG_ODDS[2].exp());
            (current, late) = (current + curing - falling, late + falling - curing - defaulting);
        }
        accounts - current - late
    };
    let mut defaults: Vec<u64> = jobs.iter().cycle().take(20_000).map(future).collect();
    defaults.sort_unstable();
    [defaults[1000] as f64, defaults[19_000] as f64]
}

#[test]
fn ranges_are_those_of_a_plain_simulation() {
    let folder = Folder::new();
    let server = serve(&folder);
    let row = |id: u32| format!("{id},current,20,2026-03,{}\n", if id < 300 { "small" } else { "large" });
    let accounts = format!("id,state,month,as_of,size\n{}", (0..10_000).map(row).collect::<String>());
    folder.write("accounts.csv", &accounts);
    let scenario = |name, jobs| json!({"name": name, "weight": 0.5, "scenario": {"jobs": jobs}});
    let scenarios = json!([scenario("calm", 0), scenario("hard", 5)]).to_string();
    let scenarios: String = form_urlencoded::byte_serialize(scenarios.as_bytes()).collect();
    let ask = |model: &str, range: f64| {
        let query = format!("model={model}&horizons=12&segment=size&range={range}&scenarios={scenarios}");
        server.post_csv(&format!("/score/portfolio?{query}"), accounts.clone())
    };
    let result = ask("moving", 0.9).expect(200).json();
    for (outlook, count, jobs) in [
        (&result["scenarios"][0]["outlook"], 10_000, &[0.0][..]),
        (&result["total"], 10_000, &[0.0, 5.0]),
        (&result["segments"]["small"], 300, &[0.0, 5.0]),
    ] {
        let ends: [f64; 2] = serde_json::from_value(
            outlook["months"].as_array().unwrap().last().unwrap()["range"]["new_defaults"].clone(),
        )
        .unwrap();
        let simulated = simulated_range(count, jobs);
        let is_near = |end: usize| (ends[end] - simulated[end]).abs() <= 0.05 * (simulated[1] - simulated[0]);
        assert!(is_near(0) && is_near(1), "{ends:?}, where the simulation gives {simulated:?}");
    }
    assert_eq!(ask("moving", 0.9).expect(200).json()["total"], result["total"]);
    assert!(ask("moving", 90.0).expect(422).json()["detail"].as_str().unwrap().contains("write 90% as 0.9"));
    assert_eq!(ask("still", 0.9).expect(422).json()["code"], "no_range");
}

#[test]
fn a_recalibration_is_one_line_of_a_diff() {
    let folder = Folder::new();
    let mut model = model();
    model["statements"] = json!({"seen": {"counts_from_first_row": false}});
    model["climate"]["belief"]["paths"][0]["covariance"] = json!([[1e-6, 0, 0], [0, 1e-6, 0], [0, 0, 1e-6]]);
    let rows =
        |id: u32| format!("{id},2026-03,20,current\n{id},2026-04,21,{}\n", if id < 500 { "late" } else { "current" });
    folder.write("old.json", model.to_string()).write("still.json", three_states().to_string());
    folder.write("rows.csv", format!("id,as_of,month,state\n{}", (0..10_000).map(rows).collect::<String>()));
    folder.write("jobs.csv", "date,jobs\n2026-03,0\n2026-04,0\n");
    let data = "--data rows.csv --series jobs=jobs.csv";
    folder.run(&format!("recalibrate --model old.json {data} --out new.json")).ok();
    // The mode solves 500 − 10,000 · logistic(c − 4) = (c − 0.45) / 0.1², so c = 0.946 and exp(c) = 2.58.
    assert_eq!(
        folder.run("models diff old.json new.json").ok().out.trim(),
        "recalibrated from 2026-03 to 2026-04: the climate multiplies the odds of current -> late by 2.58, where it was 1.65; no coefficient changes"
    );
    folder.run(&format!("recalibrate --model still.json {data} --out none.json")).fails_with("has no climate");
}

#[test]
fn a_backtest_refits_at_each_origin_and_says_when_the_matrix_wins() {
    // In the first year one account in 10 defaults each month, and after that one in 50.
    let mut rows = "id,month,state,x\n".to_owned();
    let mut open: Vec<u32> = (0..20_000).collect();
    for month in 0..36 {
        let defaults = if month == 0 { 0 } else { open.len() / if month < 12 { 10 } else { 50 } };
        for (place, id) in open.iter().enumerate() {
            let state = if place < defaults { "default" } else { "open" };
            rows += &format!("{id},{}-{:02},{state},{}\n", 2020 + month / 12, month % 12 + 1, id % 2);
        }
        open.drain(..defaults);
    }
    let folder = Folder::new();
    folder.write("rows.csv", rows).write("flat.toml", "kind = 'survival' # <b>\nterms = ['x']");
    let command = "backtest flat.toml --data rows.csv --until 2022-06,2021-12 --horizons 6";
    let result: Value = serde_json::from_str(&folder.run(&format!("{command} --json")).ok().out).unwrap();
    let origins = result["origins"].as_array().unwrap();
    assert_eq!([&origins[0]["until"], &origins[1]["until"]], ["2021-12", "2022-06"]);
    assert_ne!(origins[0]["digest"], origins[1]["digest"]);
    for backtest in origins.iter().map(|origin| &origin["backtests"][0]) {
        let expected = backtest["all"]["account_months"].as_f64().unwrap() * (1.0 - 0.98f64.powi(6));
        assert!((backtest["trials"][0]["roll_matrix"]["defaults"].as_f64().unwrap() / expected - 1.0).abs() < 0.01);
    }
    assert!(folder.run(command).ok().out.contains("At 6 months a simple benchmark wins"));
    assert!(folder.read("backtest.html").contains("# &lt;b&gt;"));
}
