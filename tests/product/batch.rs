//! Files over HTTP.

use serde_json::{Value, json};

use crate::support::*;

const ARREARS: &str = "/score/batch?model=quirini-vannucci-arrears&horizons=1";
const CSV: &str = "id,state\n007,two_months\n=1+1,lost\n";

#[test]
fn any_format_in_gives_any_format_out() {
    let server = Server::start(&[]);
    let accounts = json!([{"id": "007", "state": "two_months"}, {"id": "=1+1", "state": "lost"}]);
    let bodies = [
        (ARREARS, "text/csv", CSV.to_owned()),
        (ARREARS, "application/x-ndjson", format!("{}\n\n{}", accounts[0], accounts[1])),
        (
            "/score/batch",
            "application/json",
            json!({"model": "quirini-vannucci-arrears", "horizons": [1], "accounts": accounts}).to_string(),
        ),
    ];
    let alone = server.score(&json!({"model": "quirini-vannucci-arrears", "horizons": [1], "account": accounts[0]}));
    for ((path, media, body), place) in bodies.iter().zip([
        json!([3, "state", null]),
        json!([3, null, "/state"]),
        json!([null, null, "/accounts/1/state"]),
    ]) {
        let send = |accept| server.send("POST", path, &[("content-type", media), ("accept", accept)], body).expect(200);
        let reply = send("*/*");
        assert!(
            reply.header("content-type").starts_with(media)
                && reply.header("rollrate-model").starts_with("quirini-vannucci-arrears@1 sha256:")
        );
        assert_eq!([reply.header("rollrate-scored"), reply.header("rollrate-failed")], ["1", "1"]);
        let lines: Vec<Value> =
            send("application/x-ndjson").text().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        assert_eq!(send("text/csv;q=0.5, application/json").json()["results"], json!(lines));
        let error = &lines[1]["error"];
        assert_eq!((&lines[0], json!([error["row"], error["column"], error["pointer"]])), (&alone, place));
        let csv = send("text/csv").text();
        assert!(
            csv.starts_with("id,pd_1,pd_points_1,delay_1,delay_points_1,warnings,error\n007,0.05")
                && csv.contains("\n'=1+1,,,,,,\"unknown_state: "),
            "{csv}"
        );
    }
}

#[test]
fn gzip_works_both_ways_and_a_cut_one_is_refused() {
    let server = Server::start(&[]);
    let headers = [("content-type", "text/csv"), ("content-encoding", "gzip"), ("accept-encoding", "br, gzip")];
    let packed = gzip(CSV.as_bytes());
    let reply = server.send("POST", ARREARS, &headers, &packed).expect(200);
    assert_eq!(reply.header("content-encoding"), "gzip");
    assert_eq!(
        std::io::read_to_string(flate2::read::GzDecoder::new(&reply.bytes[..])).unwrap(),
        server.post_csv(ARREARS, CSV).text()
    );
    server.send("POST", ARREARS, &headers, &packed[..packed.len() - 6]).problem(400, "damaged_file");
}

#[test]
fn a_client_that_sends_everything_first_gets_every_row_in_order() {
    let server = Server::start(&[]);
    let rows = 600_000;
    // Far more, in both directions, than socket buffers hold.
    let body: String = (0..rows).map(|id| format!("{id:040},one_month\n")).collect();
    let reply = server.post_csv(ARREARS, format!("id,state\n{body}")).expect(200);
    assert_eq!(reply.header("content-length"), reply.bytes.len().to_string());
    assert!(reply.text().lines().skip(1).map(|line| line[..40].parse::<u32>().unwrap()).eq(0..rows));
    server.post_csv("/score/batch?model=none", body).problem(404, "unknown_model");
}

#[test]
fn mistakes_in_sending_a_file_name_their_cure() {
    let server = Server::start(&[]);
    let detail = |problem: Value| problem["detail"].as_str().unwrap().to_owned();
    assert!(detail(server.post_csv("/score/batch", CSV).problem(422, "invalid_option")).contains("?model="));
    assert!(
        detail(server.post_csv(&format!("{ARREARS}&horizon=6"), CSV).problem(422, "invalid_option"))
            .contains("did you mean `horizons`")
    );
    let form = [("content-type", "application/x-www-form-urlencoded")];
    assert!(
        detail(server.send("POST", ARREARS, &form, CSV.replace('\n', "")).problem(400, "malformed_row"))
            .contains("--data-binary")
    );
    assert_eq!(server.send("POST", ARREARS, &form, CSV).expect(200).header("rollrate-scored"), "1");
    assert_eq!(server.post_csv(ARREARS, "id,status\n1,current\n").problem(422, "missing_column")["column"], "state");
    server
        .send("POST", ARREARS, &[("content-type", "multipart/form-data; boundary=x")], CSV)
        .problem(415, "unsupported_format");
    server.send("POST", ARREARS, &[("accept", "text/html")], CSV).problem(406, "not_acceptable");
    assert!(server.post_csv(ARREARS, b"id,state\nZo\xeb,current\n").header("rollrate-notice").contains("encoding="));
}
