//! Postgres stops, hangs or holds bad bytes, and the service is killed.

use std::sync::Mutex;

use crate::support::postgres::url_at;
use crate::support::relay::Relay;
use crate::support::server::Client;
use crate::support::*;

fn scores_truly(client: &Client) {
    let (version, number) = version_and_number(&client.score(&one_month("cards")));
    assert_eq!(version, number);
}

fn with_two_versions(url: &str) -> Server {
    let server = Server::at(url);
    (1..=2).for_each(|number| drop(server.publish("cards", &numbered_model(number)).expect(201)));
    server
}

fn assert_reports_outage(server: &Server) {
    assert_eq!(server.publish("cards", &numbered_model(9)).header("retry-after"), "1");
    eventually("health shows it", || server.get("/health/ready").expect(200).json()["database"] == "unreachable");
    server.promote("cards", 2).problem(503, "database_unavailable");
    assert_eq!(server.metric("rollrate_database_up"), 0.0);
    eventually("the staleness grows", || server.metric("rollrate_registry_staleness_seconds") > 1.0);
}

#[test]
fn scoring_outlives_a_crash_and_restart_of_postgres() {
    let postgres = Postgres::new();
    let server = with_two_versions(&postgres.url());
    let calls = server.under_load(scores_truly, || {
        postgres.stop();
        assert_reports_outage(&server);
        postgres.start();
        eventually("writes work again", || server.promote("cards", 2).status == 200);
    });
    assert!(calls > 100);
    assert_eq!(server.get("/health/ready").json()["database"], "connected");
}

#[test]
fn changes_made_during_a_hang_arrive_afterwards() {
    let postgres = Postgres::new();
    let key = postgres.rollrate("keys create app").ok().out;
    let relay = Relay::to(postgres.port);
    let server = with_two_versions(&url_at(relay.port));
    let app = server.with_key(Some(key.trim()));
    let calls = server.under_load(scores_truly, || {
        relay.toggle();
        assert_reports_outage(&server);
        postgres.rollrate("models promote cards 2").ok();
        postgres.rollrate("keys revoke app").ok();
        assert_eq!(version_and_number(&app.score(&one_month("cards"))), (1, 1));
        relay.toggle();
        eventually("the revocation arrives", || app.get("/models").status == 401);
    });
    assert!(calls > 100);
    assert_eq!(version_and_number(&server.score(&one_month("cards"))), (2, 2));
}

#[test]
fn a_service_started_before_its_database_waits_unready() {
    let postgres = Postgres::new();
    postgres.stop();
    let server = Server::spawn(free_port(), &[("DATABASE_URL", &postgres.url())]);
    server.get("/health/live").expect(200);
    server.get("/health/ready").problem(503, "not_ready");
    server.post("/score", &one_month("cards")).problem(503, "not_ready");
    postgres.start();
    server.ready().get("/models").expect(200);
}

#[test]
fn one_unreadable_artefact_leaves_the_others_serving() {
    let postgres = Postgres::new();
    with_two_versions(&postgres.url()).publish("other", &numbered_model(3)).expect(201);
    // Still valid JSON and a valid model, so only the digest can tell.
    const DAMAGE: &str = "SET session_replication_role = replica;
        UPDATE model_versions SET content = (SELECT content FROM model_versions WHERE name = 'other') WHERE name = 'cards' AND version = 1";
    postgres.psql(&["-c", DAMAGE]).ok();
    let server = Server::on(&postgres);
    server.post("/score", &one_month("cards")).problem(409, "unreadable_version");
    assert_eq!(version_and_number(&server.score(&one_month("other"))), (1, 3));
    assert_eq!(server.get("/health/ready").json()["unreadable_versions"], 1);
    postgres.rollrate("models promote cards 2 --check").fails_with("cannot be compared");
    server.promote("cards", 2).expect(200);
    server.promote("cards", 1).problem(409, "unreadable_version");
    scores_truly(&server);
}

#[test]
fn everything_works_through_pgbouncer_in_transaction_mode() {
    let postgres = Postgres::new();
    let (_pgbouncer, url) = postgres.behind_pgbouncer();
    let replicas = std::thread::scope(|scope| {
        [0, 1].map(|_| scope.spawn(|| Server::at(&url))).map(|thread| thread.join().unwrap())
    });
    for number in 1..=6 {
        let writer = &replicas[number % 2];
        let follower = &replicas[1 - number % 2];
        writer.publish("cards", &numbered_model(number as u32)).expect(201);
        writer.promote("cards", number as u64).expect(200);
        eventually("the other replica follows", || follower.get("/models/cards").json()["version"] == number);
    }
    assert_eq!(version_and_number(&Server::at(&url).score(&one_month("cards@3"))), (3, 3));
    assert!(replicas.iter().all(|replica| !replica.log().contains("WARN")));
}

#[test]
fn a_kill_while_publishing_loses_nothing_that_was_acknowledged() {
    let postgres = Postgres::new();
    let acknowledged = Mutex::new(Vec::new());
    let next = std::sync::atomic::AtomicU32::new(1);
    for round in 0..5 {
        let server = Server::on(&postgres);
        let before = acknowledged.lock().unwrap().len();
        let publish = |client: &Client| {
            let number = next.fetch_add(1, std::sync::atomic::Ordering::Relaxed) % 1000;
            match client.try_send("POST", "/models/cards/versions", &[], numbered_model(number).to_string()) {
                Ok(reply) => {
                    acknowledged.lock().unwrap().push((reply.json()["version"].as_u64().unwrap(), u64::from(number)))
                }
                Err(_) => std::thread::sleep(std::time::Duration::from_millis(10)),
            }
        };
        server.under_load(publish, || {
            eventually("some are acknowledged", || acknowledged.lock().unwrap().len() > before + round);
            server.process.signal("KILL");
        });
    }
    let server = Server::on(&postgres);
    let stored = server.get("/models").json()["models"][0]["versions"].as_array().unwrap().len();
    let whole: Vec<_> = (1..=stored)
        .map(|version| version_and_number(&server.score(&one_month(&format!("cards@{version}")))))
        .collect();
    assert!(acknowledged.lock().unwrap().iter().all(|published| whole.contains(published)));
    assert_eq!(server.get("/models/cards/history").json()["events"].as_array().unwrap().len(), stored + 1);
}
