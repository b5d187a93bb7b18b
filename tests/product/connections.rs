//! Reaching Postgres: with few rights, from afar, over TLS, and after a restore.

use std::process::Command;
use std::time::Duration;

use crate::support::postgres::{PASSWORD, url_at};
use crate::support::relay::Relay;
use crate::support::*;

fn list_at(url: &str) -> Ran {
    run(Folder::new().command("models list").env("DATABASE_URL", url))
}

#[test]
fn reading_writes_nothing_and_needs_no_right_to_write() {
    let postgres = Postgres::new();
    for command in ["models list", "keys list", "scenarios list"] {
        assert!(postgres.rollrate(command).ok().err.contains("has no registry"));
    }
    assert_eq!(postgres.sql("SELECT count(*) FROM pg_tables WHERE schemaname = 'public'"), "0");

    Server::on(&postgres).publish("cards", &numbered_model(1)).expect(201);
    postgres.sql(&format!(
        "CREATE ROLE reader LOGIN PASSWORD '{PASSWORD}'; GRANT SELECT ON ALL TABLES IN SCHEMA public TO reader"
    ));
    postgres.sql("ALTER ROLE reader SET default_transaction_read_only = on");
    let url = postgres.url().replace("rollrate:", "reader:");
    assert!(list_at(&url).ok().out.contains("cards"));
    let replica = Server::at(&url);
    replica.score(&one_month("cards"));
    replica.publish("cards", &numbered_model(2)).problem(409, "read_only");
}

#[test]
fn a_wrong_role_database_or_option_is_named() {
    let postgres = Postgres::new();
    list_at(&postgres.url().replace(PASSWORD, "wrong")).fails_with("the role or its password");
    list_at(&(postgres.url() + "x")).fails_with("the database's name");
    for option in ["ssl_mode=verify-full", "ssl=true", "slmode=require", "channel_binding=require"] {
        list_at(&format!("{}?{option}", postgres.url())).fails_with("is not offered");
    }
    list_at(&(postgres.url() + "?sslmode=require")).fails_with("no trusted TLS");
}

#[test]
fn a_named_authority_is_held_against_the_certificate() {
    let postgres = Postgres::new();
    for name in ["data/server", "stranger"] {
        let request = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=localhost -keyout {name}.key -out {name}.crt"
        );
        let uses = ["-addext", "basicConstraints=critical,CA:FALSE", "-addext", "subjectAltName=IP:127.0.0.1"];
        run(postgres.program("openssl").args(request.split(' ')).args(uses)).ok();
    }
    postgres.sql("ALTER SYSTEM SET ssl = on");
    postgres.stop();
    postgres.start();
    let with = |name: &str| {
        list_at(&format!("{}?sslmode=require&sslrootcert={}", postgres.url(), postgres.folder.path(name).display()))
    };
    with("data/server.crt").ok();
    with("stranger.crt").fails_with("no trusted TLS");
    with("absent.crt").fails_with("not there");
}

#[test]
fn a_hundred_live_models_load_from_a_distant_database() {
    let postgres = Postgres::new();
    let near = Server::on(&postgres);
    (1..=100).for_each(|number| drop(near.publish(&format!("m{number}"), &numbered_model(number)).expect(201)));
    let distant = Server::at(&url_at(Relay::distant(postgres.port, Duration::from_millis(80)).port));
    assert_eq!(version_and_number(&distant.score(&one_month("m100"))), (1, 100));
}

#[test]
fn the_manuals_restore_leaves_the_service_its_rights_and_the_old_database_alone() {
    let postgres = Postgres::new();
    postgres.sql("CREATE ROLE service LOGIN PASSWORD 'secret'");
    postgres.sql("CREATE DATABASE first OWNER service");
    let admin = postgres.url();
    let (start, rest) = admin.split_once('@').unwrap();
    let host = rest.split('/').next().unwrap();
    let [old, new] = ["first", "restored"].map(|name| format!("postgres://service:secret@{host}/{name}"));
    let source = Server::at(&old);
    (1..=2).for_each(|number| drop(source.publish("cards", &numbered_model(number)).expect(201)));
    source.promote("cards", 2).expect(200);
    let manual = String::from_utf8(project_file("docs/operations.md")).unwrap();
    let steps =
        manual.split("```text\n").find(|block| block.starts_with("pg_dump")).unwrap().split("```").next().unwrap();
    let folder = Folder::new();
    run(Command::new("bash").args(["-ec", steps]).current_dir(folder.path("")).envs([
        ("DATABASE_URL", old.as_str()),
        ("NEW_DATABASE_URL", &new),
        ("ROLE", "service"),
        ("ADMIN_URL", &admin),
        ("ADMIN_URL_OF_RESTORED", &format!("{start}@{host}/restored")),
    ]))
    .ok();
    let target = Server::at(&new);
    assert_eq!(version_and_number(&target.score(&one_month("cards"))), (2, 2));
    assert_eq!(target.publish("cards", &numbered_model(3)).expect(201).json()["version"], 3);
    assert_eq!(source.get("/models/cards@3").status, 404);
}

#[test]
fn composes_password_may_hold_anything_and_be_set_late() {
    let postgres = Postgres::new();
    let password = "a/b#c'd@";
    let compose = String::from_utf8(project_file("docker-compose.yml")).unwrap();
    assert!(compose.contains("PGPASSWORD: ${POSTGRES_PASSWORD") && compose.contains("postgres://rollrate@postgres/"));
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/set-password.sql");
    run(Command::new(system_program("psql"))
        .args(["-d", &postgres.url(), "--file", script])
        .env("POSTGRES_PASSWORD", password))
    .ok();
    let url = postgres.url().replace(&format!(":{PASSWORD}"), "");
    run(Folder::new().command("keys create a").env("DATABASE_URL", url).env("PGPASSWORD", password)).ok();
}

#[test]
fn a_migration_that_was_applied_with_other_line_ends_is_accepted() {
    let postgres = Postgres::new();
    postgres.rollrate("keys create first").ok();
    postgres.sql("UPDATE _sqlx_migrations SET checksum = sha384('with CRLF')");
    postgres.rollrate("keys create second").ok();
}
