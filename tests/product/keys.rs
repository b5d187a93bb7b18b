//! Who may call what, and what never leaks.

use serde_json::{Value, json};

use crate::support::postgres::{PASSWORD, url_at};
use crate::support::*;

#[test]
fn every_route_of_the_openapi_file_checks_its_key() {
    let postgres = Postgres::new();
    let [scoring, revoked] = ["keys create app", "keys create old --role admin"]
        .map(|command| postgres.rollrate(command).ok().out.trim().to_owned());
    let server = Server::on(&postgres);
    server.with_key(Some(&revoked)).get("/models").expect(200);
    postgres.rollrate("keys revoke old").ok();
    eventually("the revocation arrives", || server.with_key(Some(&revoked)).get("/models").status == 401);

    let document: Value = serde_json::from_slice(&project_file("openapi/openapi.json")).unwrap();
    let mut guarded = 0;
    for (template, item) in document["paths"].as_object().unwrap() {
        for method in item.as_object().unwrap().keys() {
            let path = template.replace(['{', '}'], "");
            let refusal = |key| {
                Some(server.with_key(key).send(&method.to_uppercase(), &path, &[], "{}").status)
                    .filter(|status| [401, 403].contains(status))
            };
            let is_write = method != "get" && (path.starts_with("/models") || path.starts_with("/scenarios"));
            let stranger = (!path.starts_with("/health/")).then_some(401);
            let statuses = [None, Some("wrong"), Some(&revoked), Some(&scoring), Some(ADMIN_KEY)].map(refusal);
            let needs_a_right = is_write || path.starts_with("/books/");
            assert_eq!(statuses, [stranger, stranger, stranger, needs_a_right.then_some(403), None], "{method} {path}");
            guarded += usize::from(stranger.is_some());
        }
    }
    assert!(guarded >= 12);
    let stored = postgres.dump() + &postgres.rollrate("keys list").ok().out + &server.log();
    assert!(
        [&scoring, &revoked, ADMIN_KEY].iter().all(|key| !stored.contains(key) && !stored.contains(&hex::encode(key)))
    );
}

#[test]
fn scoring_is_open_only_until_the_first_key_and_writes_never_are() {
    let postgres = Postgres::new();
    let server = Server::start(&[("DATABASE_URL", &postgres.url())]);
    server.get("/models").expect(200);
    server.publish("cards", &numbered_model(1)).problem(401, "unauthorized");
    postgres.rollrate("keys create only").ok();
    postgres.rollrate("keys revoke only").ok();
    Server::start(&[("DATABASE_URL", &postgres.url())]).get("/models").problem(401, "unauthorized");
    let anonymous = Server::start(&[("DATABASE_URL", &postgres.url()), ("ROLLRATE_ALLOW_ANONYMOUS", "1")]);
    anonymous.get("/models").expect(200);
    anonymous.publish("cards", &numbered_model(1)).problem(401, "unauthorized");
}

#[test]
fn a_new_environment_key_retires_the_old_one() {
    let postgres = Postgres::new();
    Server::on(&postgres).stop();
    let server =
        Server::start(&[("DATABASE_URL", &postgres.url()), ("ROLLRATE_ADMIN_KEY", "the-second-key-of-this-test")]);
    assert_eq!([server.get("/models").status, server.with_key(Some(ADMIN_KEY)).get("/models").status], [200, 401]);
}

#[test]
fn another_address_needs_a_key_or_a_flag() {
    // It is refused before anything is bound.
    Folder::new().run("serve --listen 0.0.0.0:0").fails_with("--allow-anonymous");
}

#[test]
fn no_password_or_account_value_reaches_a_log_or_an_error() {
    let postgres = Postgres::new();
    let server = Server::start(&[("DATABASE_URL", &postgres.url()), ("ROLLRATE_SEED", "1"), ("RUST_LOG", "trace")]);
    let mut request = server.get("/models/regis-artes").json()["example"].clone();
    let mut errors = String::new();
    for value in [json!("86753091"), json!(8.675_309_1e300), json!([86_753_091]), json!({"5": 86_753_091})] {
        request["account"]["inputs"]["var2"] = value;
        errors += &server.post("/score", &request).expect(422).text();
    }
    errors += &server
        .post("/score", &json!({"model": "regis-artes", "account": {}, "horizons": "86753091"}))
        .expect(422)
        .text();
    errors += &server
        .post_csv(
            "/score/batch?model=regis-artes",
            "state,var1,var2,var3,var4,var5,var6,var7\nrevolving,x86753091,1,1,1,1,1,1\n",
        )
        .text();
    postgres.stop();
    eventually("the loss is logged", || server.log().contains("lost the database"));
    for url in [
        url_at(postgres.port),
        format!("postgres://me:{PASSWORD}@127.0.0.1:port/db"),
        format!("host=127.0.0.1 password={PASSWORD}"),
    ] {
        errors += &run(rollrate().args(["models", "list"]).env("DATABASE_URL", url)).err;
    }
    let everything = errors + &server.log();
    assert!(everything.contains("not_a_number") && everything.contains("not a Postgres URL"));
    assert!(!everything.contains("6753091") && !everything.contains(PASSWORD));
}
