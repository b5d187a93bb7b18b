//! What release 0.1 stored opens whole and scores the same.
//!
//! That release's binary wrote `tests/data/release_1` from simulated accounts. It is never regenerated.

use std::collections::BTreeMap;

use crate::support::{Postgres, project_file};

/// Each row without its last two cells: warnings may be added, and messages reworded.
fn numbers(csv: &str) -> Vec<&str> {
    csv.lines().map(|line| line.rsplitn(3, ',').last().unwrap()).collect()
}

#[test]
fn the_first_releases_registry_and_artefacts_give_its_answers() {
    let postgres = Postgres::new();
    for file in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/release_1")).unwrap() {
        let file = file.unwrap();
        postgres.folder.write(file.file_name().to_str().unwrap(), std::fs::read(file.path()).unwrap());
    }
    postgres.psql(&["-f", "registry.sql"]).ok();
    let answers: BTreeMap<String, String> =
        serde_json::from_slice(&project_file("tests/data/release_1/answers.json")).unwrap();
    assert_eq!(answers.len(), 13);
    for (command, was) in &answers {
        let is = postgres.rollrate(command).ok().out;
        if command.starts_with("score") {
            assert_eq!(numbers(&is), numbers(was), "{command}");
        } else {
            assert_eq!(&is, was, "{command}");
        }
    }
    assert!(postgres.rollrate("keys list").ok().out.contains("dashboard"));
}
