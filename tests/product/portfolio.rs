//! Portfolio totals, scenarios and regimes.

use serde_json::{Value, json};

use crate::support::*;

#[track_caller]
fn assert_close(got: &Value, want: f64, relative: f64) {
    assert!((got.as_f64().unwrap() - want).abs() <= relative * want.abs(), "got {got}, want {want}");
}

fn accounts() -> Vec<Value> {
    let account = |index: usize| {
        let inputs = json!({"age": 20 + index % 40, "income": 15_000 + 300 * index, "employment": (["employed", "student"][index % 2]),
            "utilisation": index as f64 / 200.0, "limit": 3000, "balance": 15 * index, "since_overstretched": index % 9, "times_overstretched": index % 3});
        json!({"id": format!("A{index}"), "state": (["paid", "revolving", "one_month", "two_months", "default"][index % 5]), "month": 6 + index % 20, "inputs": inputs})
    };
    (0..150).map(account).collect()
}

#[test]
fn totals_are_the_weighted_sums_of_single_scores() {
    let server = Server::start(&[]);
    let mut listed = accounts();
    listed.insert(7, json!({"id": "broken", "state": "lost"}));
    let scenarios = json!([{"name": "base", "weight": 0.75, "scenario": {"unemployment": 5}}, {"name": "bad", "weight": 0.25, "scenario": {"unemployment": {"-24": 5, "1": 9}}}]);
    let request = json!({"model": "simulated-suite", "accounts": listed, "scenarios": scenarios, "segment": "employment", "lifetime": 36, "top": 3, "include": ["reasons"]});
    let result = server.post("/score/portfolio", &request).expect(200).json();
    assert_eq!(
        json!([
            result["scored"],
            result["failed"],
            result["failures"][0]["id"],
            result["failures"][0]["error"]["pointer"]
        ]),
        json!([150, 1, "broken", "/accounts/7/state"])
    );

    let alone = |account: &Value, scenario: usize| {
        server.score(&json!({"model": "simulated-suite", "horizons": [12, 36, 1], "include": ["matrix"], "account": account, "scenario": scenarios[scenario]["scenario"]}))
    };
    let singles: Vec<[Value; 2]> = accounts().iter().map(|account| [alone(account, 0), alone(account, 1)]).collect();
    let value = |single: &Value, path: &str| single["horizons"].pointer(path).unwrap().as_f64().unwrap();
    let weighted =
        |index: usize, path: &str| 0.75 * value(&singles[index][0], path) + 0.25 * value(&singles[index][1], path);
    let pairs = [
        ("/loss_12_months", "/0/ecl"),
        ("/loss_lifetime", "/1/ecl"),
        ("/months/11/defaults", "/0/pd"),
        ("/months/35/exposure", "/1/ead"),
        ("/months/0/states/revolving", "/2/distribution/revolving"),
    ];
    for (total, single) in pairs {
        assert_close(
            result["total"].pointer(total).unwrap(),
            (0..150).map(|index| weighted(index, single)).sum(),
            1e-13,
        );
        assert_close(
            result["scenarios"][1]["outlook"].pointer(total).unwrap(),
            singles.iter().map(|both| value(&both[1], single)).sum(),
            1e-13,
        );
    }
    assert_close(
        &result["segments"]["student"]["loss_lifetime"],
        (1..150).step_by(2).map(|index| weighted(index, "/1/ecl")).sum(),
        1e-13,
    );
    assert_close(
        &result["total"]["months"][0]["roll_rates"][2][3],
        (2..150).step_by(5).map(|index| weighted(index, "/2/matrix/2/3")).sum::<f64>() / 30.0,
        1e-13,
    );
    let mut ranked: Vec<usize> = (0..150).collect();
    ranked.sort_by(|a, b| weighted(*b, "/0/ecl").total_cmp(&weighted(*a, "/0/ecl")));
    assert!(
        result["top"]
            .as_array()
            .unwrap()
            .iter()
            .map(|account| account["id"].as_str().unwrap().to_owned())
            .eq(ranked[..3].iter().map(|index| format!("A{index}")))
    );
    assert!(
        result["total"]["in_default"] == 30
            && result["top"][0]["reasons"].is_array()
            && result["drift"][0]["psi"].is_f64()
    );
}

#[test]
fn each_scenario_gives_what_it_would_alone_even_if_it_moves_the_exposure_or_fails_an_account() {
    let server = Server::start(&[]);
    let mut listed = accounts();
    listed.iter_mut().for_each(|account| drop(account["inputs"].as_object_mut().unwrap().shift_remove("limit")));
    listed[20]["as_of"] = json!("2020-01");
    let totals = |scenarios: &[&Value], accounts: &[Value]| {
        let weighted = scenarios.iter().enumerate().map(|(index, scenario)| {
            json!({"name": format!("s{index}"), "weight": 1.0 / scenarios.len() as f64, "scenario": scenario})
        });
        let request = json!({"model": "simulated-suite", "as_of": "2026-01", "accounts": accounts, "scenarios": weighted.collect::<Vec<_>>()});
        server.post("/score/portfolio", &request).expect(200).json()
    };
    let low = json!({"unemployment": 5, "limit": 3000});
    let high = json!({"unemployment": {"2023-01": 6}, "limit": 9000});
    let together = totals(&[&low, &high], &listed);
    assert_eq!(together["failures"][0]["id"], "A20");
    listed.remove(20);
    for (index, scenario) in [low, high].iter().enumerate() {
        let alone = totals(&[scenario], &listed)["total"]["loss_lifetime"].as_f64().unwrap();
        assert_close(&together["scenarios"][index]["outlook"]["loss_lifetime"], alone, 1e-13);
    }
}

#[test]
fn every_kind_has_a_portfolio_whose_flows_add_up() {
    let server = Server::start(&[]);
    for model in server.get("/models").json()["models"].as_array().unwrap() {
        let example = server.get(&format!("/models/{}", model["name"].as_str().unwrap())).json()["example"].clone();
        let result = server
            .post("/score/portfolio", &json!({"model": model["name"], "accounts": vec![&example["account"]; 3]}))
            .expect(200)
            .json();
        let months = result["total"]["months"].as_array().unwrap();
        let single = server.score(&example)["horizons"][1].clone();
        let (total, own) = if single["pd"].is_null() { ("exposure", "ead") } else { ("defaults", "pd") };
        assert_close(
            &months.iter().find(|month| month["months"] == 12).unwrap()[total],
            3.0 * single[own].as_f64().unwrap(),
            1e-14,
        );
        for (to, name) in result["states"].as_array().unwrap().iter().enumerate() {
            let before = months[4]["states"].as_object().unwrap().values().enumerate();
            let arriving = before
                .map(|(from, count)| {
                    count.as_f64().unwrap() * months[5]["roll_rates"][from][to].as_f64().unwrap_or(0.0)
                })
                .sum();
            assert_close(&months[5]["states"][name.as_str().unwrap()], arriving, 1e-12);
        }
    }
}

#[test]
fn a_file_gives_the_same_totals_over_http_and_on_any_number_of_threads() {
    let command = "portfolio -m simulated-suite --scenario ~/examples/scenarios/base.json --segment housing --top 20 --json ~/examples/sample/accounts.csv";
    let [one, five] = [1, 5].map(|threads| {
        serde_json::from_str::<Value>(&Folder::new().run(&format!("{command} --threads {threads}")).ok().out).unwrap()
    });
    let path = "/score/portfolio?model=simulated-suite&segment=housing&scenario=%7B%22unemployment%22:5%7D";
    assert!(
        one == five
            && one
                == Server::start(&[]).post_csv(path, project_file("examples/sample/accounts.csv")).expect(200).json()
    );
}

#[test]
fn a_warning_from_both_parts_of_a_suite_is_given_once() {
    let command =
        "portfolio -m simulated-suite --scenario ~/examples/scenarios/base.json --json ~/examples/sample/accounts.csv";
    assert_eq!(Folder::new().run(command).ok().out.matches("`utilisation` is needed after").count(), 1);

    let server = Server::start(&[]);
    let mut account = accounts().remove(0);
    (account["inputs"]["utilisation"], account["inputs"]["unemployment"]) = (3.into(), 5.into());
    let single = server.score(&json!({"model": "simulated-suite", "account": account}));
    let totals = server.post("/score/portfolio", &json!({"model": "simulated-suite", "accounts": [account]})).json();
    for answer in [single, totals] {
        assert_eq!(answer["warnings"].to_string().matches("`utilisation` is outside").count(), 1, "{answer}");
    }
}

#[test]
fn wrong_weights_are_refused_and_an_overridden_scenario_is_reported() {
    let server = Server::start(&[]);
    let mut account = accounts().remove(0);
    account["inputs"]["unemployment"] = 4.into();
    let request = |weight: f64| json!({"model": "simulated-suite", "accounts": [account], "scenarios": [{"name": "bad", "weight": weight, "scenario": {"unemployment": 9}}]});
    server.post("/score/portfolio", &request(0.9)).problem(422, "invalid_probabilities");
    assert!(
        server.post("/score/portfolio", &request(1.0)).json()["warnings"].to_string().contains("scenario_overridden")
    );
}

const REGIMES: &str = "quirini-vannucci-regimes";

/// The figures are for the example of Quirini & Vannucci (2013), whose own 400 runs gave 35.9, 335.1, 64, 71 and 73.
#[test]
fn the_number_of_defaults_has_its_exact_moments_and_seeded_quantiles() {
    let server = Server::start(&[]);
    let request = json!({"model": REGIMES, "accounts": {"current": 1000}, "horizon": 24});
    let answer = server.post("/regimes/defaults", &request).expect(200).json();
    for (name, want) in [("mean", 37.613), ("variance", 319.047), ("independent_variance", 36.198)] {
        assert_close(&answer[name], want, 0.0005 / want);
    }
    [("0.95", 65.0), ("0.99", 72.0), ("0.995", 74.0)]
        .iter()
        .for_each(|(level, want)| assert_close(&answer["quantiles"][level], *want, 1.0 / want));
    let printed = Folder::new()
        .run(&format!("regimes defaults -m {REGIMES} --accounts current=1000 --horizon 24 --threads 1"))
        .ok()
        .out;
    assert_eq!(serde_json::from_str::<Value>(&printed).unwrap(), answer);
    // One month from the brink: the chance is 0.04 in 80% of cases, else 0.02.
    let brink = server
        .post(
            "/regimes/defaults",
            &json!({"model": REGIMES, "accounts": {"two_months": 100, "default": 5}, "horizon": 1}),
        )
        .json();
    assert_close(&brink["systematic_variance"], 0.8 * 0.2 * 2.0 * 2.0, 1e-10);
    assert_close(&brink["individual_variance"], 100.0 * (0.8 * 0.04 * 0.96 + 0.2 * 0.02 * 0.98), 1e-10);
    server
        .post(
            "/regimes/defaults",
            &json!({"model": REGIMES, "accounts": {"current": 1}, "horizon": 600, "runs": 1_000_000}),
        )
        .problem(413, "too_much_work");
}

#[test]
fn counts_give_a_belief_that_score_takes() {
    let server = Server::start(&[]);
    let month = |month: &str, slipped: u32| {
        [("current", 100 - slipped), ("one_month", slipped)]
            .map(|(to, count)| json!({"month": month, "from": "current", "to": to, "count": count}))
    };
    let answer =
        server.post("/regimes/filter", &json!({"model": REGIMES, "counts": month("2026-01", 1)})).expect(200).json();
    let bad = 0.8 * 0.04 * 0.96f64.powi(99);
    let good = 0.2 * 0.02 * 0.98f64.powi(99);
    assert_close(&answer["months"][0]["filtered"]["bad"], bad / (bad + good), 1e-12);
    assert_close(&answer["regime"]["bad"], (0.95 * bad + 0.05 * good) / (bad + good), 1e-12);
    let scored = server.score(
        &json!({"model": REGIMES, "horizons": [1], "regime": answer["regime"], "account": {"state": "two_months"}}),
    );
    assert_close(&scored["horizons"][0]["pd"], 0.02 + 0.02 * answer["regime"]["bad"].as_f64().unwrap(), 1e-12);

    let folder = Folder::new();
    let rows = [(1, 400), (2, 400), (4, 200)].map(|(month, slipped)| {
        format!("2026-0{month},current,current,{}\n2026-0{month},current,one_month,{slipped}\n", 10_000 - slipped)
    });
    let printed = folder
        .write("counts.csv", format!("month,from,to,count\n{}", rows.concat()))
        .run(&format!("regimes filter -m {REGIMES} counts.csv"))
        .ok()
        .out;
    let path = serde_json::from_str::<Value>(&printed).unwrap()["months"].clone();
    assert_eq!([&path[1]["likeliest"], &path[2]["month"], &path[3]["likeliest"]], ["bad", "2026-03", "good"]);
    server
        .post(
            "/regimes/filter",
            &json!({"model": REGIMES, "counts": [{"month": 1, "from": "current", "to": "default", "count": 1}]}),
        )
        .problem(422, "impossible_move");
}

#[test]
fn the_creditworthiness_index_by_hand() {
    let heads = json!([{"current": 90, "two_months": 10}, {"current": 80, "one_month": 10, "two_months": 6, "default": 4}, {"current": 85, "one_month": 5, "two_months": 6, "default": 4}]);
    let ask = |horizon: u32| json!({"model": "quirini-vannucci-arrears", "head_counts": heads, "monthly_rate": 0.25, "horizon": horizon});
    let server = Server::start(&[]);
    // Arrears go from 20 to 34 to 29, so 100 − 14 and then 96 + 5 are paid.
    assert_close(
        &server.post("/regimes/creditworthiness", &ask(2)).json()["observed"],
        (86.0 * 0.8 + 101.0 * 0.64) / 144.0,
        1e-14,
    );
    // 5% of all slip one instalment, and 4% of the ten behind recover one.
    assert_close(
        &server.post("/regimes/creditworthiness", &ask(1)).json()["expected"],
        (100.0 - 5.0 + 0.4) / 100.0,
        1e-14,
    );
}
