//! Changing what callers get, safely.

use serde_json::json;

use crate::support::*;

#[test]
fn a_promotion_says_what_it_breaks_and_a_checked_one_is_refused() {
    let postgres = Postgres::new();
    for (name, kind) in [("pd", "survival"), ("pd", "exposure"), ("ead", "exposure"), ("pd", "intensity")] {
        postgres.rollrate(&format!("models publish {name} ~/models/simulated-{kind}.json")).ok();
    }
    let server = Server::on(&postgres);
    server
        .publish(
            "loss",
            &json!({"format": 1, "kind": "suite", "pd": "pd", "ead": "ead", "lgd": 0.5, "annual_discount_rate": 0}),
        )
        .expect(201);
    postgres.rollrate("models promote pd 2 --check").fails_with("`pd`");
    server.send("PUT", "/models/pd/aliases/live", &[], r#"{"version": 2, "check": true}"#).problem(409, "would_break");
    let moved = server.promote("pd", 2).expect(200).json();
    assert_eq!([&moved["previous_version"], &moved["pinned_by"]], [&json!(1), &json!(["loss@live"])]);
    assert!(moved["breaks"].to_string().contains("the input `limit` is now needed"));
    assert!(postgres.rollrate("models rollback pd").ok().out.contains("is version 1 (it was 2)"));
    assert!(server.log().contains(r#""message":"alias moved","model":"pd","alias":"live","from":1,"to":2"#));
}

#[test]
fn a_diff_gives_each_number_that_changed() {
    let folder = Folder::new();
    folder.write("a.json", numbered_model(256).to_string()).write("b.json", numbered_model(512).to_string());
    let numbers = json!({"regimes 0 matrix 0 0": [0.75, 0.5], "regimes 0 matrix 0 1": [0.25, 0.5]});
    assert_eq!(
        folder.run("models diff a.json b.json --json").ok().out.trim(),
        json!({"breaks": [], "changes": [], "numbers": numbers}).to_string()
    );
}

#[test]
fn a_retired_name_keeps_its_versions_and_a_scenario_says_what_it_drops() {
    let postgres = Postgres::new();
    let server = Server::on(&postgres);
    server.publish("cards", &numbered_model(1)).expect(201);
    postgres.rollrate("models promote cards 1 --alias trial").ok();
    server.send("DELETE", "/models/cards/aliases/live", &[], "").expect(422);
    assert_eq!(
        server.send("DELETE", "/models/cards/aliases/trial", &[], "").expect(200).json()["removed"],
        json!(["trial"])
    );
    server.send("DELETE", "/models/cards/aliases", &[], "").expect(200);
    assert!(
        server.post("/score", &one_month("cards")).problem(404, "unknown_model")["detail"]
            .to_string()
            .contains("retired")
    );
    server.score(&one_month("cards@1"));
    assert!(postgres.rollrate("models rollback cards").ok().out.contains("is version 1"));

    server.post("/scenarios/base/versions", &json!({"a": 1, "b": 2})).expect(201);
    server.post("/scenarios/base/versions?check=true", &json!({"a": 1})).problem(409, "would_break");
    assert_eq!(
        server.post("/scenarios/base/versions", &json!({"a": 1})).json()["breaks"],
        json!(["the input `b` is dropped"])
    );
}

#[test]
fn a_key_expires_and_its_use_shows_in_the_list_the_log_and_the_metrics() {
    let postgres = Postgres::new();
    let [lasting, brief] = ["servicing --expires-in 30", "brief --expires-in 0.0000001"]
        .map(|key| postgres.rollrate(&format!("keys create {key}")).ok().out);
    let server = Server::on(&postgres);
    server.publish("cards", &numbered_model(1)).expect(201);
    server.with_key(Some(brief.trim())).post("/score", &one_month("cards")).expect(401);
    let trace = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
    server
        .with_key(Some(lasting.trim()))
        .send("POST", "/score", &[("traceparent", trace)], one_month("cards").to_string())
        .expect(200);
    assert!(
        server.log().contains(&format!(r#""traceparent":"{trace}","key":"servicing","model":"cards","version":1"#))
    );
    assert_eq!(server.metric(r#"rollrate_model_requests_total{model="cards",version="1",key="servicing"}"#), 1.0);
    eventually("the use is recorded", || {
        postgres.sql("SELECT name FROM api_keys WHERE last_used_at IS NOT NULL AND role = 'score'") == "servicing"
    });
}
