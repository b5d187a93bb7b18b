//! Served books: the commands' answers without an upload, and who may have them.

use serde_json::{Value, json};

use crate::support::*;

const FILES: &str = "--data panel.csv --applications applications.csv --series unemployment=economy.csv";
const BOOKS: &str = r#"[cards]
model = "simulated-landmark"
data = "panel.csv"
applications = "applications.csv"
series = { unemployment = "economy.csv" }
keys = ["dashboard"]
"#;

fn sample(name: &str) -> String {
    String::from_utf8(project_file(&format!("examples/sample/{name}"))).unwrap()
}

/// The sample, without its last month.
fn november() -> String {
    sample("panel.csv").lines().filter(|line| !line.contains(",2025-12,")).map(|line| format!("{line}\n")).collect()
}

fn lay_out(folder: &Folder, statements: &str) -> String {
    folder.write("panel.csv", statements).write("books.toml", BOOKS);
    folder.write("applications.csv", sample("applications.csv")).write("economy.csv", sample("economy.csv"));
    folder.path("books.toml").display().to_string()
}

fn once_read(server: Server) -> Server {
    eventually("the book is read", || server.get("/books/cards").json()["ready"] == true);
    server
}

fn command(folder: &Folder, job: &str) -> Value {
    serde_json::from_str(&folder.run(&format!("{job} -m simulated-landmark {FILES} --json")).ok().out).unwrap()
}

fn pd_by_id(server: &Server, account: Value) -> Value {
    server.score(&json!({"book": "cards", "account": account}))["horizons"][0]["pd"].take()
}

#[test]
fn each_view_gives_what_its_command_does_in_pages_and_as_csv() {
    let folder = Folder::new();
    let server = once_read(Server::start(&[("ROLLRATE_BOOKS", &lay_out(&folder, &sample("panel.csv")))]));
    for (job, flags, query, field) in [
        ("rolls", "", "", "months"),
        ("rolls", "", "", "forecast"),
        ("portfolio", "--segment employment", "segment=employment", "segments"),
        ("worklist", "--late --rank-by pd", "late=true&rank_by=pd", "accounts"),
    ] {
        let served = server.get(&format!("/books/cards/{job}?{query}")).expect(200).json();
        assert!(
            !served[field].is_null() && served[field] == command(&folder, format!("{job} {flags}").trim())[field],
            "{job}"
        );
        assert_eq!([&served["book"]["month"], &served["book"]["model"]["name"]], ["2025-12", "simulated-landmark"]);
    }
    let whole = command(&folder, "worklist");
    let page = server.get("/books/cards/worklist?offset=3&limit=2").expect(200);
    assert_eq!(page.json()["accounts"], json!(whole["accounts"].as_array().unwrap()[3..5]));
    let again = |query| {
        server.send("GET", &format!("/books/cards/worklist?{query}"), &[("if-none-match", page.header("etag"))], "")
    };
    assert_eq!([again("offset=3&limit=2").status, again("offset=5&limit=2").status], [304, 200]);

    let stamped = folder.run(&format!("score -m simulated-landmark {FILES} --stamp")).ok().out;
    assert_eq!(server.get("/books/cards/scores?format=csv").expect(200).text(), stamped);
    for job in ["rolls", "worklist", "portfolio"] {
        let table =
            server.send("GET", &format!("/books/cards/{job}"), &[("accept", "text/csv")], "").expect(200).text();
        assert!(table.lines().skip(1).all(|line| line.contains("simulated-landmark")) && table.lines().count() > 12);
    }
    let posted = server.send("POST", "/rolls", &[("accept", "text/csv"), ("content-type", "text/csv")], november());
    assert!(posted.expect(200).header("content-type").starts_with("text/csv"));
    server.get("/books/cards/worklist?data=/etc/passwd").expect(422);
}

#[test]
fn an_id_scores_as_its_history_does_and_replays_after_the_book_has_moved() {
    let folder = Folder::new();
    let log = folder.path("log").display().to_string();
    lay_out(&folder, &sample("panel.csv"));
    let december = command(&folder, "worklist")["accounts"][0].take();
    let books = lay_out(&folder, &november());
    let server = once_read(Server::start(&[("ROLLRATE_BOOKS", &books), ("ROLLRATE_SCORE_LOG", &log)]));
    let id = december["id"].as_str().unwrap();
    let statements = sample("panel.csv");
    let newest = statements.lines().rfind(|line| line.starts_with(&format!("{id},"))).unwrap();
    let cells = statements.lines().next().unwrap().split(',').zip(newest.split(',')).skip(1);
    let typed = |cell: &str| serde_json::from_str(cell).unwrap_or_else(|_| json!(cell));
    let newest: Value = cells.map(|(name, cell)| (name, typed(cell))).collect();

    assert_eq!(pd_by_id(&server, json!({"id": id, "history": [newest]})), december["pd"]);
    assert_ne!(pd_by_id(&server, json!({"id": id})), december["pd"]);
    server.post("/score", &json!({"book": "cards", "account": {"id": "nobody"}})).problem(422, "unknown_account");
    folder.write("panel.csv", statements);
    eventually("the changed file is read", || server.get("/books/cards").json()["month"] == "2025-12");
    assert_eq!(pd_by_id(&server, json!({"id": id})), december["pd"]);
    assert!(folder.run("replay log").ok().out.starts_with("3 answers reproduce"));
}

#[test]
fn a_bad_reading_leaves_the_old_book_serving_and_shows() {
    let folder = Folder::new();
    let whole = sample("panel.csv");
    let server = once_read(Server::start(&[("ROLLRATE_BOOKS", &lay_out(&folder, &whole))]));
    let before = server.get("/books/cards/rolls").expect(200).json();
    let few: String = whole.lines().take(500).map(|line| format!("{line}\n")).collect();
    for (content, words) in [
        ("", "half written"),
        (&whole[..whole.len() - 3], "half written"),
        (&november(), "go back"),
        (&few, "force=true"),
    ] {
        folder.write("panel.csv", content);
        assert!(server.post("/books/cards/refresh", &json!({})).expect(422).text().contains(words), "{words}");
        assert!(server.get("/books").json()["books"][0]["failure"].is_string());
        assert_eq!(server.metric("rollrate_book_refresh_failed{book=\"cards\"}"), 1.0);
        assert_eq!(server.get("/books/cards/rolls").json(), before);
    }
    assert!(server.post("/books/cards/refresh?force=true", &json!({})).expect(200).json()["failure"].is_null());
    assert_ne!(server.get("/books/cards/rolls").json()["months"], before["months"]);
}

#[test]
fn only_a_granted_key_reads_a_book_and_its_answers_follow_the_alias() {
    let postgres = Postgres::new();
    postgres.rollrate("models seed").ok();
    let [granted, other] =
        ["dashboard", "app"].map(|name| postgres.rollrate(&format!("keys create {name}")).ok().out.trim().to_owned());
    let server = once_read(Server::start(&[
        ("DATABASE_URL", &postgres.url()),
        ("ROLLRATE_ADMIN_KEY", ADMIN_KEY),
        ("ROLLRATE_ALLOW_ANONYMOUS", "true"),
        ("ROLLRATE_BOOKS", &lay_out(&postgres.folder, &sample("panel.csv"))),
    ]));
    for (key, status) in [(None, 401), (Some(&*other), 403)] {
        let client = server.with_key(key);
        client.get("/books/cards/worklist").expect(status);
        assert_eq!(client.get("/books").json()["books"], json!([]));
        let refusal =
            |id| client.post("/score", &json!({"book": "cards", "account": {"id": id}})).expect(status).json();
        assert_eq!(refusal("1")["detail"], refusal("nobody")["detail"]);
    }
    let basic =
        format!("Basic {}", base64::Engine::encode(&base64::prelude::BASE64_STANDARD, format!("any:{granted}")));
    let read = || server.with_key(None).send("GET", "/books/cards/worklist?limit=1", &[("authorization", &basic)], "");
    let first = read().expect(200);
    assert!(server.log().lines().any(|line| line.contains("book read") && line.contains("\"key\":\"dashboard\"")));

    let mut artefact: Value = serde_json::from_slice(&project_file("models/simulated-landmark.json")).unwrap();
    artefact["description"] = json!("the same, again");
    server.publish("simulated-landmark", &artefact).expect(201);
    server.promote("simulated-landmark", 2).expect(200);
    let second = read().expect(200);
    assert_eq!(second.json()["book"]["model"]["version"], 2);
    assert_ne!(first.header("etag"), second.header("etag"));
}

/// With the files that docker-compose.yml mounts.
#[test]
fn a_query_is_read_again_on_its_schedule() {
    let postgres = Postgres::new();
    let load = String::from_utf8(project_file("examples/load-sample.sql")).unwrap();
    let examples = format!("{}/examples", env!("CARGO_MANIFEST_DIR"));
    let folder = &postgres.folder;
    folder.write("panel.csv", sample("panel.csv")).write("applications.csv", sample("applications.csv"));
    folder.write("load.sql", load.replace("/examples/sample", &folder.path("").display().to_string()));
    postgres.psql(&["--file", folder.path("load.sql").to_str().unwrap()]).ok();
    postgres.sql("CREATE TABLE later AS SELECT * FROM sample.statements WHERE as_of = '2025-12'");
    postgres.sql("DELETE FROM sample.statements WHERE as_of = '2025-12'");
    let books = String::from_utf8(project_file("examples/books.toml")).unwrap();
    folder.write("books.toml", books.replace("\"1h\"", "\"1s\"").replace("sample/", &format!("{examples}/sample/")));
    let books = folder.path("books.toml").display().to_string();
    let server = once_read(Server::start(&[("ROLLRATE_BOOKS", &books), ("ROLLRATE_DATA_URL", &postgres.url())]));
    assert_eq!(server.get("/books/cards").json()["month"], "2025-11");
    postgres.sql("INSERT INTO sample.statements SELECT * FROM later");
    eventually("the query is run again", || server.get("/books/cards").json()["month"] == "2025-12");
    let top = |list: Value| list["accounts"][0]["pd"].clone();
    let files = Folder::new();
    lay_out(&files, &sample("panel.csv"));
    assert_eq!(top(server.get("/books/cards/worklist").json()), top(command(&files, "worklist")));
}
