//! The score log, and scoring it again.

use serde_json::{Value, json};

use crate::support::*;

#[test]
fn a_log_survives_rotation_reproduces_and_shows_a_challengers_effect() {
    let postgres = Postgres::new();
    let folder = &postgres.folder;
    let log = folder.path("scores.log");
    let server = Server::start(&[
        ("DATABASE_URL", &postgres.url()),
        ("ROLLRATE_ADMIN_KEY", ADMIN_KEY),
        ("ROLLRATE_SCORE_LOG", log.to_str().unwrap()),
    ]);
    [256, 512].into_iter().for_each(|number| drop(server.publish("cards", &numbered_model(number)).expect(201)));
    server.send("POST", "/score", &[("x-request-id", "r-1")], format!("{:#}", one_month("cards"))).expect(200);
    std::fs::rename(&log, folder.path("scores.log.1")).unwrap();
    server.post_csv("/score/batch?model=cards&horizons=1", "id,state\na,open\nb,lost\nc,open\n").expect(200);
    let first: Value = serde_json::from_str(&folder.read("scores.log.1")).unwrap();
    assert_eq!(
        [&first["request_id"], &first["key"], &first["request"]],
        [&json!("r-1"), &json!("environment:1"), &one_month("cards")]
    );

    server.promote("cards", 2).expect(200);
    assert!(postgres.rollrate("replay scores.log.1 scores.log").ok().out.starts_with("3 answers reproduce"));
    let moved: Value =
        serde_json::from_str(&postgres.rollrate("replay scores.log --challenger cards --json").ok().out).unwrap();
    assert_eq!(moved["movement"]["horizons"]["1"]["totals"]["pd"], json!([0.5, 1.0]));
    folder.write("a.csv", "id,state\na,open\nc,open\n");
    let on_file = postgres.rollrate("challenge -m cards@1 --challenger cards@2 a.csv --horizons 1 --json").ok().out;
    assert_eq!(serde_json::from_str::<Value>(&on_file).unwrap(), moved["movement"]);

    folder.write("altered.log", folder.read("scores.log").replacen("\"pd\":0.25", "\"pd\":0.26", 1) + "{\"time");
    let altered = postgres.rollrate("replay altered.log");
    assert!(
        altered.code == 3
            && altered.out.contains("line 1: cards@1 now gives other numbers")
            && altered.out.contains("line 3"),
        "{}",
        altered.out
    );
}

#[test]
fn statements_under_a_scenario_replay_without_a_database() {
    let folder = Folder::new();
    let server = Server::start(&[("ROLLRATE_SCORE_LOG", folder.path("log").to_str().unwrap())]);
    server.score(&server.get("/models/simulated-landmark").json()["statements"]["example"]);
    let scenario = "%7B%22unemployment%22:5,%22income%22:30000,%22employment%22:%22employed%22%7D";
    let reply = server
        .post_csv(
            &format!("/score/batch?model=simulated-landmark&scenario={scenario}"),
            project_file("examples/sample/panel.csv"),
        )
        .expect(200);
    assert!(
        folder.run("replay log").ok().out.starts_with(&format!("{} answers reproduce", reply.text().lines().count()))
    );
}

#[test]
fn reasons_that_were_logged_without_words_are_not_held_against_a_line() {
    let folder = Folder::new();
    let server = Server::start(&[("ROLLRATE_SCORE_LOG", folder.path("log").to_str().unwrap())]);
    let mut request = server.get("/models/simulated-survival").json()["example"].take();
    request["include"] = json!(["reasons"]);
    server.score(&request);
    let mut line: Value = serde_json::from_str(&folder.read("log")).unwrap();
    for horizon in line["result"]["horizons"].as_array_mut().unwrap() {
        horizon["reasons"] = json!([{"input": "age", "raises": "pd", "by": 0.01}]);
    }
    folder.write("earlier.log", format!("{line}\n")).run("replay earlier.log").ok();
    line["result"]["horizons"][0]["reasons"][0]["text"] = json!("Age: 20");
    assert_eq!(folder.write("altered.log", format!("{line}\n")).run("replay altered.log").code, 3);
}

#[cfg(target_os = "linux")]
#[test]
fn an_answer_that_cannot_be_logged_is_not_given() {
    let server = Server::start(&[("ROLLRATE_SCORE_LOG", "/dev/full")]);
    server.post("/score", &server.get("/models/regis-artes").json()["example"]).problem(503, "score_log_failed");
    server
        .post_csv("/score/batch?model=quirini-vannucci-arrears", "id,state\na,current\n")
        .problem(503, "score_log_failed");
    assert_eq!(server.metric("rollrate_score_log_failures_total"), 2.0);
}
