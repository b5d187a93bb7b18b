//! What the service and the command refuse, and how they stop.

use std::io::{Read, Write};
use std::process::Stdio;

use crate::support::server::read_to_end;
use crate::support::*;

const BATCH: &str = "/score/batch?model=quirini-vannucci-arrears";

#[test]
fn a_service_that_is_open_only_to_its_machine_answers_only_to_its_names() {
    let status = |server: &Server, host: &str| {
        read_to_end(server.begin(&format!("GET /models HTTP/1.1\r\nHost: {host}\r\nConnection: close\r\n\r\n")))[9..12]
            .to_owned()
    };
    let server = Server::start(&[]);
    let hosts = ["rebound.example:8080", "127.0.0.1.example", "localhost:8080", "[::1]:8080", "replicas"];
    assert_eq!(hosts.map(|host| status(&server, host)), ["403", "403", "200", "200", "200"]);
    assert_eq!(status(&Server::start(&[("ROLLRATE_ALLOW_ANONYMOUS", "true")]), hosts[0]), "200");
}

#[cfg(target_os = "linux")]
#[test]
fn bodies_that_expand_take_turns_within_the_memory_budget() {
    let server = Server::start(&[("ROLLRATE_MAX_MEMORY_MIB", "256")]);
    let body =
        gzip(format!(r#"{{"model": "regis-artes", "accounts": [{}{{}}]}}"#, "{},".repeat(10_000_000)).as_bytes());
    std::thread::scope(|threads| {
        (0..16).for_each(|_| {
            drop(threads.spawn(|| {
                server
                    .send("POST", "/score/batch", &[("content-encoding", "gzip")], &body)
                    .problem(413, "too_much_work")
            }))
        });
    });
    let peak_mib = server.peak_memory_mib();
    // Each body expands to 29 MiB, so all sixteen at once would exceed the budget.
    assert!(peak_mib < 256, "{peak_mib} MiB");
}

#[test]
fn a_workbook_that_expands_without_measure_is_refused() {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    archive.start_file("xl/sharedStrings.xml", zip::write::SimpleFileOptions::default()).unwrap();
    archive.write_all(&vec![b'a'; 40 << 20]).unwrap();
    Server::start(&[]).post_csv(BATCH, archive.finish().unwrap().into_inner()).problem(413, "too_large");
}

#[test]
fn a_bad_temporary_folder_is_named_at_the_start_and_in_the_reply() {
    let server = Server::start(&[("TMPDIR", "/no/such/folder")]);
    assert!(server.log().contains("TMPDIR"));
    server.post_csv(BATCH, "id,state\n".to_owned() + &"a,current\n".repeat(40_000)).problem(503, "no_temporary_space");
}

#[test]
fn an_interrupted_run_says_so_in_its_last_row() {
    let mut command = Folder::new().command("score -m quirini-vannucci-arrears");
    let mut process = Process(command.current_dir("/").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
    let mut input = process.0.stdin.take().unwrap();
    // The pipe stays open, so the run cannot end by itself.
    let feeder = std::thread::spawn(move || {
        (input.write_all(("id,state\n".to_owned() + &"a,current\n".repeat(400_000)).as_bytes()), input)
    });
    let mut output = process.0.stdout.take().unwrap();
    output.read_exact(&mut [0; 1000]).unwrap();
    process.signal("INT");
    let mut rest = String::new();
    output.read_to_string(&mut rest).unwrap();
    assert_eq!(process.0.wait().unwrap().code(), Some(130));
    assert!(rest.lines().last().unwrap().contains("incomplete: the results stop here"));
    drop(feeder.join());
}

#[test]
fn a_refused_format_is_not_sent_and_the_licences_are() {
    let server = Server::start(&[]);
    let reply = server.send(
        "POST",
        BATCH,
        &[("content-type", "text/csv"), ("accept", "text/csv;q=0, */*")],
        "id,state\na,current\n",
    );
    assert_eq!(reply.expect(200).header("content-type"), "application/json");
    let licences = server.get("/page/licences.txt").text();
    assert!(["SmartBear", "TERMS AND CONDITIONS"].iter().all(|words| licences.contains(words)));
}
