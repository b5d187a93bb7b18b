//! Several replicas on one database.

use std::process::{Command, Stdio};
use std::sync::Mutex;

use crate::support::server::Client;
use crate::support::*;

#[test]
fn a_second_replica_follows_an_alias_move() {
    let postgres = Postgres::new();
    let writer = Server::on(&postgres);
    let follower = Server::on(&postgres);
    (1..=2).for_each(|number| drop(writer.publish("cards", &numbered_model(number)).expect(201)));
    for version in [2, 1] {
        writer.promote("cards", version).expect(200);
        eventually("the replica follows", || follower.get("/models/cards").json()["version"] == version);
        assert_eq!(version_and_number(&follower.score(&one_month("cards"))), (version, version));
    }
}

/// nginx with the committed configuration, pointed at these ports.
fn nginx(folder: &Folder, port: u16, replicas: [u16; 2]) -> Process {
    let servers = replicas.map(|replica| format!("server 127.0.0.1:{replica} max_fails=0;")).join("\n");
    let site = String::from_utf8(project_file("examples/nginx.conf")).unwrap();
    assert!(site.contains("server rollrate:8080 max_fails=0;") && site.contains("listen 8080;"));
    let site = site
        .replace("server rollrate:8080 max_fails=0;", &servers)
        .replace("listen 8080;", &format!("listen 127.0.0.1:{port};"));
    let temporary: String =
        ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path {kind};")).concat();
    folder.write(
        "nginx.conf",
        format!("daemon off; master_process off; pid pid; events {{}} http {{ access_log off; {temporary} {site} }}"),
    );
    let mut command = Command::new(system_program("nginx"));
    let process = Process(
        command
            .args(["-e", "stderr", "-c", "nginx.conf", "-p"])
            .arg(folder.path(""))
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
    eventually("nginx listens", || std::net::TcpStream::connect(("127.0.0.1", port)).is_ok());
    process
}

#[test]
fn a_rolling_restart_behind_nginx_fails_no_request() {
    let postgres = Postgres::new();
    let folder = Folder::new();
    let port = free_port();
    let mut replicas = vec![Server::on(&postgres), Server::on(&postgres)];
    (1..=3).for_each(|number| drop(replicas[0].publish("cards", &numbered_model(number)).expect(201)));
    eventually("both have the model", || replicas[1].get("/models/cards@3").status == 200);
    let _nginx = nginx(&folder, port, [replicas[0].port, replicas[1].port]);
    let seen = Mutex::new(0);
    let score = |client: &Client| {
        let (version, number) = version_and_number(&client.score(&one_month("cards")));
        assert_eq!(version, number);
        *seen.lock().unwrap() = version;
    };
    let calls = Client::new(port, Some(ADMIN_KEY)).under_load(score, || {
        for version in [2, 3, 1, 2] {
            let old = replicas.remove(0);
            let port = old.port;
            old.stop();
            replicas[0].promote("cards", version).expect(200);
            replicas.push(
                Server::spawn(port, &[("DATABASE_URL", &postgres.url()), ("ROLLRATE_ADMIN_KEY", ADMIN_KEY)]).ready(),
            );
            eventually("callers get the new version", || *seen.lock().unwrap() == version);
        }
    });
    assert!(calls >= 4);
}

#[test]
fn nginx_passes_over_a_silent_replica_and_takes_a_long_query_string() {
    let replicas = [Server::start(&[]), Server::start(&[])];
    let silent = relay::Relay::to(replicas[0].port);
    silent.toggle();
    let folder = Folder::new();
    let port = free_port();
    let _nginx = nginx(&folder, port, [silent.port, replicas[1].port]);
    let client = Client::new(port, None);
    let request = replicas[1].get("/models/regis-artes").json()["example"].clone();
    (0..2).for_each(|_| drop(client.score(&request)));
    silent.toggle();
    let long = format!("/score/batch?model=quirini-vannucci-arrears&horizons=1{}", "&dates=dmy".repeat(3000));
    client.post_csv(&long, "id,state\na,current\n").expect(200);
}
