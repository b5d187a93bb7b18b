//! Versions, aliases and scenarios in Postgres.

use serde_json::{Value, json};

use crate::support::*;

#[test]
fn publish_promote_roll_back_and_restart() {
    let postgres = Postgres::new();
    let server = Server::on(&postgres);
    let first = server.publish("cards", &numbered_model(1)).expect(201).json();
    let answer = server.post("/score", &one_month("cards")).expect(200).bytes;
    assert_eq!(server.publish("cards", &numbered_model(2)).expect(201).json()["version"], 2);
    let again =
        server.send("POST", "/models/cards/versions", &[], format!("{:#}", numbered_model(1))).expect(200).json();
    assert_eq!((&again["version"], &again["digest"]), (&first["version"], &first["digest"]));
    assert_eq!(["cards", "cards@2"].map(|name| version_and_number(&server.score(&one_month(name)))), [(1, 1), (2, 2)]);

    assert_eq!(server.promote("cards", 2).expect(200).json()["previous_version"], 1);
    assert_eq!(["cards", "cards@1"].map(|name| version_and_number(&server.score(&one_month(name)))), [(2, 2), (1, 1)]);
    server.promote("cards", 3).problem(404, "unknown_model");
    server.promote("cards", 1).expect(200);
    let stored = server.get("/models/cards/artefact").bytes;
    server.stop();

    let server = Server::on(&postgres);
    assert_eq!(
        (server.post("/score", &one_month("cards")).bytes, &server.get("/models/cards@1/artefact").bytes),
        (answer, &stored)
    );
    assert_eq!(first["digest"], format!("sha256:{}", hex::encode(<sha2::Sha256 as sha2::Digest>::digest(&stored))));
    assert_eq!(version_and_number(&server.score(&one_month("cards@2"))), (2, 2));
    let events = server.get("/models/cards/history").json()["events"].clone();
    let summary: Vec<Value> = events
        .as_array()
        .unwrap()
        .iter()
        .map(|event| json!([event["action"], event["previous_version"], event["version"]]))
        .collect();
    assert_eq!(
        json!(summary),
        json!([
            ["publish", null, 1],
            ["move_alias", null, 1],
            ["publish", null, 2],
            ["move_alias", 1, 2],
            ["move_alias", 2, 1]
        ])
    );
    assert_eq!((&events[4]["actor"], &events[4]["source"]), (&json!("environment:1"), &json!("http")));
    assert!(postgres.psql(&["-c", "UPDATE model_versions SET content = ''"]).err.contains("immutable"));
}

#[test]
fn twenty_publishes_at_once_get_twenty_versions() {
    let postgres = Postgres::new();
    let replicas = [Server::on(&postgres), Server::on(&postgres)];
    let publish = |number: u32| {
        replicas[number as usize % 2].publish("cards", &numbered_model(number)).expect(201).json()["version"]
            .as_u64()
            .unwrap()
    };
    let mut versions: Vec<(u64, u64)> = std::thread::scope(|scope| {
        let threads: Vec<_> = (1..=20).map(|number| scope.spawn(move || (publish(number), number.into()))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    versions.sort_unstable();
    assert!(versions.iter().map(|published| published.0).eq(1..=20));
    eventually("the first replica has them all", || replicas[0].get("/models/cards@20").status == 200);
    for published in versions {
        assert_eq!(version_and_number(&replicas[0].score(&one_month(&format!("cards@{}", published.0)))), published);
    }
}

#[test]
fn a_suite_stays_on_the_versions_that_it_was_published_with() {
    let postgres = Postgres::new();
    let server = Server::on(&postgres);
    let ead = json!({"format": 1, "kind": "exposure", "overstretched": {"intercept": 0, "coefficients": {}},
        "limit": {"intercept": 2048, "coefficients": {}}, "balance": {"intercept": 0, "coefficients": {}}});
    let suite = json!({"format": 1, "kind": "suite", "pd": "pd", "ead": "ead", "lgd": 1, "annual_discount_rate": 0});
    assert_eq!(server.publish("loss", &suite).problem(422, "unknown_model")["pointer"], "/pd");
    for (name, artefact) in
        [("pd", numbered_model(5)), ("ead", ead), ("loss", suite.clone()), ("pd", numbered_model(7))]
    {
        server.publish(name, &artefact).expect(201);
    }
    server.promote("pd", 2).expect(200);
    server.publish("loss", &suite).expect(201);
    let restarted = Server::on(&postgres);
    assert_eq!(
        ["loss", "loss@2"].map(|name| restarted.score(&one_month(name))["horizons"][0]["ecl"].clone()),
        [5.0, 7.0]
    );
    assert_eq!(restarted.get("/models/loss/artefact").json()["pd"], "pd@1");
}

#[test]
fn an_answer_names_the_scenario_version_that_it_used() {
    let postgres = Postgres::new();
    let server = Server::on(&postgres);
    let model = json!({"format": 1, "kind": "survival", "inputs": [{"name": "rate", "type": "number"}], "intercept": 0, "coefficients": {"rate": 1}});
    server.publish("macro", &model).expect(201);
    let score = |server: &Server, scenario: Value| {
        server.post(
            "/score",
            &json!({"model": "macro", "horizons": [1], "scenario": scenario, "account": {"as_of": "2026-01"}}),
        )
    };
    score(&server, json!("base")).problem(404, "unknown_scenario");
    let first = server.post("/scenarios/base/versions", &json!({"rate": {"2026-01": 0}})).expect(201).json();
    postgres.folder.write("rates.csv", "date,value\n2026-01-31,-2\n");
    postgres.rollrate("scenarios publish base --series rate=rates.csv").ok();
    assert!(
        postgres
            .rollrate("scenarios publish base --series rate=rates.csv")
            .ok()
            .out
            .starts_with("already stored as base@2")
    );

    let server = Server::on(&postgres);
    let old = score(&server, json!("base@1")).json();
    let new = score(&server, json!("base")).json();
    assert_eq!(
        (&old["scenario"]["digest"], &old["horizons"][0]["pd"], &new["scenario"]["version"]),
        (&first["digest"], &json!(0.5), &json!(2))
    );
    assert_eq!(
        new["horizons"],
        score(&server, server.get("/scenarios/base").json()["inputs"].clone()).json()["horizons"]
    );
}

#[test]
fn the_command_line_seeds_publishes_promotes_and_scores() {
    let postgres = Postgres::new();
    postgres.rollrate("models seed").ok();
    assert_eq!(postgres.rollrate("models list").ok().out, Folder::new().run("models list").ok().out);
    assert!(postgres.rollrate("models seed").ok().out.contains("already"));
    postgres
        .folder
        .write("1.json", numbered_model(256).to_string())
        .write("2.json", numbered_model(512).to_string())
        .write("a.csv", "id,state\na,open\n");
    postgres.rollrate("models publish cards 1.json").ok();
    assert!(postgres.rollrate("models publish cards 2.json").ok().out.contains("live is still version 1"));
    postgres.rollrate("models promote cards 2 --alias challenger").ok();
    assert!(postgres.rollrate("score --model cards@challenger --horizons 1 a.csv").ok().out.contains("\na,0.5,"));
    assert!(postgres.rollrate("models show cards").ok().out.contains("challenger=2 live=1"));
    let history = postgres.rollrate("models history cards").ok().out;
    assert!(
        history.contains("operator") && history.contains("publish 2.json") && history.contains("set challenger to 2"),
        "{history}"
    );
    postgres.rollrate("models promote cards 1 --alias 7").fails_with("start it with a letter");
    postgres.folder.run("models publish cards 1.json").fails_with("DATABASE_URL");
}

#[test]
fn a_dump_restores_to_the_same_scores() {
    let old = Postgres::new();
    let new = Postgres::new();
    let server = Server::start(&[("DATABASE_URL", &old.url()), ("ROLLRATE_SEED", "true")]);
    let names: Vec<String> = Folder::new()
        .run("models list")
        .out
        .lines()
        .skip(1)
        .map(|line| line.split(' ').next().unwrap().into())
        .collect();
    let answers = |server: &Server| {
        names
            .iter()
            .map(|name| server.score(&server.get(&format!("/models/{name}")).expect(200).json()["example"]))
            .collect::<Vec<_>>()
    };
    let before = answers(&server);
    new.folder.write("dump.sql", old.dump());
    new.psql(&["-f", "dump.sql"]).ok();
    assert_eq!(answers(&Server::start(&[("DATABASE_URL", &new.url())])), before);
    assert_eq!(answers(&Server::start(&[])), before);
}

#[test]
fn old_versions_stay_scoreable_in_bounded_memory() {
    let postgres = Postgres::new();
    let server = Server::on(&postgres);
    (1..=70).for_each(|number| drop(server.publish("cards", &numbered_model(number)).expect(201)));
    for number in (1..=70).chain(1..=5) {
        assert_eq!(version_and_number(&server.score(&one_month(&format!("cards@{number}")))), (number, number));
    }
    assert_eq!(server.metric("rollrate_cached_versions"), 64.0);
}
