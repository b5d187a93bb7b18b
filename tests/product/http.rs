//! The service with no database.

use serde_json::{Value, json};

use crate::support::server::read_to_end;
use crate::support::*;

#[test]
fn the_readmes_curl_line_scores() {
    let readme = String::from_utf8(project_file("README.md")).unwrap();
    let body = readme.split_once("/score -d '").unwrap().1.split_once('\'').unwrap().0;
    let answer = Server::start(&[])
        .send("POST", "/score", &[("content-type", "application/x-www-form-urlencoded")], body)
        .expect(200)
        .json();
    let horizon = &answer["horizons"][0];
    assert!(horizon["pd"].is_f64() && horizon["ead"].is_f64() && horizon["reasons"].is_array(), "{answer}");
    assert!(
        ["default", "attrition", "delay", "revolving"].iter().all(|score| horizon["scores"][score]["points"].is_u64())
    );
}

#[test]
fn every_model_shows_an_example_that_scores() {
    let server = Server::start(&[]);
    for model in server.get("/models").json()["models"].as_array().unwrap() {
        let shown = server.get(&format!("/models/{}", model["name"].as_str().unwrap())).expect(200).json();
        assert_eq!(server.score(&shown["example"])["model"]["digest"], shown["digest"]);
    }
    assert_eq!(server.get("/models/leow-crook-exposure@live").json()["history"]["balance"], -11);
}

#[test]
fn every_failure_is_a_problem_document() {
    let server = Server::start(&[]);
    server.get("/nowhere").problem(404, "unknown_route");
    server.get("/docs/nothing.js").problem(404, "unknown_route");
    server.get("/models/%FF").problem(400, "malformed_path");
    server.get("/models/regis-artes@2").problem(404, "unknown_model");
    assert_eq!(server.get("/score").header("allow"), "POST");
    server.get("/score").problem(405, "wrong_method");
    for body in [&b""[..], b"{\"model\": ", b"{\"modle\": 1", b"\xff\xfe{\0"] {
        server.send("POST", "/score", &[], body).problem(400, "malformed_json");
    }
    assert_eq!(
        server.post("/score", &json!({"model": "x", "horizon": [6], "account": {}})).problem(422, "unknown_field")["pointer"],
        "/horizon"
    );
    assert_eq!(
        server.post("/score", &one_month("regis-artes")).problem(422, "unknown_state")["pointer"],
        "/account/state"
    );
    assert!(
        server.post("/score", &one_month("regis-arte")).problem(404, "unknown_model")["detail"]
            .as_str()
            .unwrap()
            .contains("did you mean `regis-artes`")
    );
    assert!(
        server.publish("new", &numbered_model(1)).problem(409, "read_only")["detail"]
            .as_str()
            .unwrap()
            .contains("DATABASE_URL")
    );
}

#[test]
fn a_folder_of_models_is_served_or_its_bad_file_is_named() {
    let folder = Folder::new();
    folder.write("mine.json", numbered_model(3).to_string()).write("notes.txt", "not a model");
    let server = Server::start(&[("ROLLRATE_MODELS", folder.path("").to_str().unwrap())]);
    assert_eq!(version_and_number(&server.score(&one_month("mine"))), (1, 3));
    folder.write("broken.json", numbered_model(2000).to_string());
    folder.run("serve --listen 127.0.0.1:0 --models .").fails_with("broken.json: at /regimes/0/matrix/0");
}

#[test]
fn the_committed_openapi_file_is_current_and_its_docs_need_no_network() {
    let server = Server::start(&[]);
    assert!(
        server.get("/openapi.json").bytes == project_file("openapi/openapi.json"),
        "run: cargo run -- openapi > openapi/openapi.json"
    );
    let page = server.get("/docs").expect(200).text();
    let links: Vec<&str> =
        page.split(['"', '\'']).filter(|text| text.ends_with(".js") || text.ends_with(".css")).collect();
    assert!(links.len() >= 3, "{page}");
    links.iter().for_each(|link| drop(server.get(&format!("/docs/{}", link.trim_start_matches("./"))).expect(200)));
    assert!(server.get("/docs/swagger-initializer.js").text().contains("\"validatorUrl\": \"none\""));
}

#[test]
fn requests_are_counted_and_logged_by_id() {
    let server = Server::start(&[]);
    let example = server.get("/models/regis-artes").json()["example"].to_string();
    assert_eq!(server.send("POST", "/score", &[("x-request-id", "run-7")], example).header("x-request-id"), "run-7");
    assert!(
        server.send("POST", "/score", &[("x-request-id", "a \"b")], "").header("x-request-id").parse::<u64>().is_ok()
    );
    let logged: Vec<Value> = server.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(
        logged.iter().any(|line| line["request_id"] == "run-7" && line["route"] == "/score" && line["status"] == 200)
    );
    for counter in [
        "{route=\"/score\",status=\"200\"}",
        "{route=\"/score\",status=\"400\"}",
        "{route=\"/models/{ref}\",status=\"200\"}",
    ] {
        assert_eq!(server.metric(&format!("rollrate_requests_total{counter}")), 1.0);
    }
    run(rollrate().args(["health", "--listen", &format!("127.0.0.1:{}", server.port)])).ok();
}

#[test]
fn cors_is_open_only_to_named_origins() {
    let allowed = |server: &Server, origin| {
        let reply =
            server.send("OPTIONS", "/score", &[("origin", origin), ("access-control-request-method", "POST")], "");
        reply.header("access-control-allow-origin") == origin
    };
    let closed = Server::start(&[]);
    let open = Server::start(&[("ROLLRATE_CORS_ORIGIN", "https://risk.example")]);
    assert_eq!(
        [
            allowed(&closed, "https://risk.example"),
            allowed(&open, "https://risk.example"),
            allowed(&open, "https://other.example")
        ],
        [false, true, false]
    );
}

#[test]
fn sigterm_finishes_the_request_in_flight() {
    let mut server = Server::start(&[]);
    let body = server.get("/models/regis-artes").json()["example"].to_string();
    let mut stream =
        server.begin(&format!("POST /score HTTP/1.1\r\nHost: x\r\nContent-Length: {}\r\n\r\n", body.len()));
    server.process.signal("TERM");
    eventually("the listener closes", || std::net::TcpStream::connect(("127.0.0.1", server.port)).is_err());
    // Longer than an idle connection is kept.
    std::thread::sleep(std::time::Duration::from_millis(800));
    std::io::Write::write_all(&mut stream, body.as_bytes()).unwrap();
    assert!(read_to_end(stream).starts_with("HTTP/1.1 200"));
    assert!(server.process.0.wait().unwrap().success());
}
