//! Limits, overload and slow clients.

use std::io::Write;

use serde_json::{Value, json};

use crate::support::server::read_to_end;
use crate::support::*;

const ARREARS: &str = "/score/batch?model=quirini-vannucci-arrears";

/// A service that also offers `heavy`: 32 states, each leading to the next, at a rate that changes every month.
fn with_heavy_model() -> Server {
    let transition = |from: usize| json!({"from": from.to_string(), "to": (from + 1).to_string(), "baseline": 0.1, "coefficients": {"month": 0.001, "x": 1}});
    let model = json!({"format": 1, "kind": "markov", "inputs": [{"name": "x", "type": "number"}], "scores": {"default": ["31"]},
        "states": (0..32).map(|state| state.to_string()).collect::<Vec<_>>(), "transitions": (0..31).map(transition).collect::<Vec<_>>()});
    let folder = Folder::new();
    folder.write("heavy.json", model.to_string());
    Server::start(&[("ROLLRATE_MODELS", folder.path("").to_str().unwrap()), ("ROLLRATE_MAX_FILE_MIB", "8")])
}

#[test]
fn past_each_limit_comes_a_refusal_in_little_memory() {
    let server = with_heavy_model();
    let account = json!({"state": "0", "month": 1, "inputs": {"x": 0}});
    let spaces = gzip(&[b' '; 1 << 20]).repeat(1000);
    server.send("POST", "/score", &[], vec![b' '; 5 << 20]).problem(413, "too_large");
    for path in ["/score", "/score/batch", ARREARS] {
        server.send("POST", path, &[("content-encoding", "gzip")], &spaces).problem(413, "too_large");
    }
    server.post_csv(ARREARS, format!("id,state\n{}", "x".repeat(3 << 20))).problem(413, "too_large");
    server.post_csv(ARREARS, format!("id,state\n1{}\n", ",".repeat(20_000))).problem(413, "too_large");
    server
        .send(
            "POST",
            "/score",
            &[],
            format!("{{\"model\":\"heavy\",\"account\":{}{}}}", "[".repeat(9999), "]".repeat(9999)),
        )
        .problem(422, "invalid_field");
    server
        .post("/score", &json!({"model": "heavy", "horizons": vec![1; 602], "account": account}))
        .problem(422, "invalid_horizon");
    server
        .post("/score", &json!({"model": "heavy", "horizons": vec![1; 600], "include": ["matrix"], "account": account}))
        .problem(413, "too_large");
    let long: Value = (0..6000).map(|month| (format!("{}-{:02}", 1600 + month / 12, month % 12 + 1), 1)).collect();
    server
        .post("/score", &json!({"model": "heavy", "scenario": {"x": long}, "account": account}))
        .problem(413, "too_large");

    server.score(&json!({"model": "heavy", "horizons": [24], "account": account}));
    server
        .post("/score", &json!({"model": "heavy", "horizons": [600], "include": ["ever"], "account": account}))
        .problem(413, "too_much_work");
    server
        .post("/score/batch", &json!({"model": "heavy", "horizons": [600], "accounts": vec![&account; 999]}))
        .problem(413, "too_much_work");
    let many = gzip(format!("state,month,x\n{}", "0,1,0\n".repeat(1_000_000)).as_bytes());
    server.post_csv("/score/batch?model=heavy", many).problem(413, "too_much_work");
    #[cfg(target_os = "linux")]
    assert!(server.peak_memory_mib() < 200);
}

#[test]
fn work_stops_when_its_caller_goes() {
    let server = with_heavy_model();
    // The padding earns the time that these rows ask for.
    let body = format!("state,month,x,padding\n{}", format!("0,1,0,{}\n", "p".repeat(1500)).repeat(4000));
    let stream = server.begin(&format!(
        "POST /score/batch?model=heavy&horizons=60 HTTP/1.1\r\nHost: x\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    ));
    std::thread::sleep(std::time::Duration::from_millis(500));
    assert_eq!(server.metric("rollrate_jobs_running"), 1.0);
    server.score(&server.get("/models/regis-artes").json()["example"]);
    drop(stream);
    eventually("the job ends", || server.metric("rollrate_jobs_running") == 0.0);
    assert_eq!(server.metric("rollrate_accounts_total{outcome=\"scored\"}"), 1.0);
}

#[test]
fn surplus_jobs_are_shed_while_small_requests_go_on() {
    let server = Server::start(&[("ROLLRATE_MAX_JOBS", "1")]);
    let large = format!("id,state\n{}", "1,current\n".repeat(50_000));
    let mut slow = server.begin(&format!(
        "POST {ARREARS} HTTP/1.1\r\nHost: x\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{large}",
        large.len() + 1
    ));
    eventually("the first is admitted", || server.metric("rollrate_jobs_running") == 1.0);
    let shed = server.post_csv(ARREARS, &large);
    assert_eq!(shed.header("retry-after"), "1");
    shed.problem(503, "overloaded");
    server.post_csv(ARREARS, "id,state\n1,current\n").expect(200);
    slow.write_all(b"\n").unwrap();
    assert!(read_to_end(slow).starts_with("HTTP/1.1 200"));
}

#[test]
fn surplus_connections_are_shed_and_health_still_answers() {
    let server = Server::start(&[("ROLLRATE_MAX_CONNECTIONS", "3")]);
    let held = [(); 3].map(|()| server.begin(""));
    server.with_key(None).get("/models").problem(503, "overloaded");
    server.with_key(None).get("/health/ready").expect(200);
    drop(held);
    eventually("there is room again", || server.with_key(None).get("/models").status == 200);
}

#[test]
fn slow_clients_time_out() {
    let server = Server::start(&[("ROLLRATE_CLIENT_TIMEOUT", "1")]);
    let headers = server.begin("POST /score HTTP/1.1\r\nHo");
    let body = server.begin("POST /score HTTP/1.1\r\nHost: x\r\nContent-Length: 99\r\n\r\n{");
    assert!(!read_to_end(headers).contains("200"));
    assert!(read_to_end(body).contains("\"too_slow\""));
}

/// A client that is not told would send its next request into a connection that is closing.
#[test]
fn a_reply_that_leaves_the_body_unread_says_that_the_connection_closes() {
    let server = Server::start(&[]);
    for (start, status) in [
        ("POST /score HTTP/1.1\r\nContent-Length: 5000000", 413),
        ("POST /score HTTP/1.1\r\nContent-Length: 9\r\nContent-Encoding: br", 415),
        ("POST /nowhere HTTP/1.1\r\nTransfer-Encoding: chunked", 404),
        ("GET /models HTTP/1.1\r\nContent-Length: 9", 200),
    ] {
        let reply = read_to_end(server.begin(&format!("{start}\r\nHost: x\r\n\r\n")));
        assert!(reply.starts_with(&format!("HTTP/1.1 {status}")), "{reply}");
        assert!(reply.contains("\r\nconnection: close\r\n"), "{start}\n{reply}");
    }
}

#[test]
fn a_refusal_of_a_body_that_was_read_keeps_the_connection() {
    let server = Server::start(&[]);
    let replies = read_to_end(server.begin(concat!(
        "POST /score HTTP/1.1\r\nHost: x\r\nContent-Length: 2\r\n\r\n{}",
        "POST /score/batch HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n2\r\n{}\r\n0\r\n\r\n",
        "GET /health/live HTTP/1.1\r\nHost: x\r\n\r\n",
        "GET /health/live HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n",
    )));
    let statuses: Vec<_> = replies.split("HTTP/1.1 ").skip(1).map(|reply| &reply[..3]).collect();
    assert_eq!(statuses, ["422", "422", "200", "200"]);
}
