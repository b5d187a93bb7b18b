//! A book's files as they are now.

use std::collections::HashMap;
use std::io::{Cursor, Read, Seek, SeekFrom};
use std::path::PathBuf;
use std::time::SystemTime;

use super::config::{BookConfig, Source};
use crate::error::Result;
use crate::statements::Files;
use crate::table::{self, Expected, Opened, Options};
use crate::warehouse;

const SAMPLE_STATEMENTS: &str = include_str!("../../examples/sample/panel.csv");
const SAMPLE_APPLICATIONS: &str = include_str!("../../examples/sample/applications.csv");
const SAMPLE_ECONOMY: &str = include_str!("../../examples/sample/economy.csv");

/// Each file with its size and its time. One that is not there has neither.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Fingerprint(Vec<(PathBuf, Option<(u64, SystemTime)>)>);

impl Fingerprint {
    /// Those of the text files that end with a line end.
    pub fn whole_lines(&self) -> Vec<PathBuf> {
        let last_byte = |path: &PathBuf| {
            let mut file = std::fs::File::open(path)?;
            let mut byte = [0];
            file.seek(SeekFrom::End(-1))?;
            file.read_exact(&mut byte).map(|()| byte[0])
        };
        let is_text =
            |path: &&PathBuf| path.extension().is_some_and(|own| ["csv", "tsv", "txt"].iter().any(|text| own == *text));
        let paths = self.0.iter().map(|(path, _)| path).filter(is_text);
        paths.filter(|path| last_byte(path).is_ok_and(|byte| byte == b'\n')).cloned().collect()
    }

    pub fn has(&self, path: &PathBuf) -> bool {
        self.0.iter().any(|(own, about)| own == path && about.is_some())
    }
}

impl BookConfig {
    pub fn fingerprint(&self) -> Fingerprint {
        let data = if let Source::Files(paths) = &self.source { &paths[..] } else { &[] };
        let roots: Vec<PathBuf> = data.iter().chain(&self.applications).chain(self.series.values()).cloned().collect();
        let about = |path: PathBuf| {
            let about = std::fs::metadata(&path).and_then(|about| Ok((about.len(), about.modified()?)));
            (path, about.ok())
        };
        Fingerprint(table::files_under(&roots).unwrap_or(roots).into_iter().map(about).collect())
    }

    /// With the series read, and what that had to assume.
    pub fn files(&self) -> Result<(Files, Vec<String>)> {
        let mut files =
            Files { applications: self.applications.clone(), options: self.options.clone(), ..Files::default() };
        let mut notices = Vec::new();
        for (name, path) in &self.series {
            let read =
                files.series.add_series(name, |expected| table::open(path, &self.options.for_series(), expected));
            notices.extend(read.map_err(|error| error.about(path.display()))?);
        }
        let files = match &self.source {
            Source::Files(paths) => Files { data: paths.clone(), ..files },
            Source::Query { sql, .. } => warehouse::with_query(files, Some(sql)),
            Source::Sample => {
                files.series.add_series("unemployment", |expected| open_text(SAMPLE_ECONOMY.into(), expected))?;
                files.with_opener("the sample", |_, expected| open_text(sample_with_applications(), expected))
            }
        };
        Ok((files, notices))
    }
}

fn open_text(text: String, expected: Expected) -> Result<Opened> {
    let notices = Default::default();
    let content = table::from_text(Box::new(Cursor::new(text)), &Options::default(), expected, &notices)?;
    Ok(Opened { content, notices, size: None, bytes_read: Default::default() })
}

fn sample_with_applications() -> String {
    let applications: HashMap<&str, &str> =
        SAMPLE_APPLICATIONS.lines().filter_map(|line| line.split_once(',')).collect();
    let joined = |line: &str| Some(format!("{line},{}\n", applications.get(line.split_once(',')?.0)?));
    SAMPLE_STATEMENTS.lines().filter_map(joined).collect()
}
