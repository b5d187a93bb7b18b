//! What the operator says of each book: where its statements live, and who may read it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use indexmap::{IndexMap, IndexSet};
use serde::Deserialize;

use crate::allowance::Policy;
use crate::error::{Code, Error, Result};
use crate::model::{Reference, check_registry_name};
use crate::table::{Options, read_text};

const USUAL_INTERVAL: Duration = Duration::from_secs(3600);

#[derive(Deserialize)]
#[serde(untagged, expecting = "give `data` as a path, or a list of paths")]
enum Paths {
    One(PathBuf),
    Several(Vec<PathBuf>),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    model: String,
    scenario: Option<String>,
    policy: Option<PathBuf>,
    data: Option<Paths>,
    query: Option<String>,
    applications: Option<PathBuf>,
    #[serde(default)]
    series: BTreeMap<String, PathBuf>,
    every: Option<String>,
    #[serde(default)]
    keys: Vec<String>,
    #[serde(default)]
    segments: Vec<String>,
    #[serde(default)]
    carry: Vec<String>,
    #[serde(default)]
    reading: BTreeMap<String, String>,
    #[serde(default)]
    columns: BTreeMap<String, String>,
}

pub enum Source {
    Files(Vec<PathBuf>),
    Query {
        sql: String,
        every: Duration,
    },
    /// The simulated one, which is built in, and which any caller may read.
    Sample,
}

pub struct BookConfig {
    pub name: String,
    pub model: Reference,
    pub scenario: Option<Reference>,
    /// For its allowance.
    pub policy: Option<Policy>,
    pub source: Source,
    pub applications: Option<PathBuf>,
    pub series: BTreeMap<String, PathBuf>,
    /// The names of the keys that may read it, besides the admin keys.
    pub keys: Vec<String>,
    /// Columns to segment by, besides the model's categories.
    pub segments: Vec<String>,
    /// Columns that a list may repeat.
    pub carry: Vec<String>,
    pub options: Options,
}

impl BookConfig {
    /// Paths in the file are taken from its own folder.
    pub fn read_all(path: &Path) -> Result<Vec<Self>> {
        let invalid =
            |cause: toml::de::Error| Error::invalid(Code::InvalidOption, cause.to_string()).about(path.display());
        let written: IndexMap<String, Written> = toml::from_str(&read_text(path)?).map_err(invalid)?;
        let folder = path.parent().unwrap_or(Path::new(""));
        let book = |(name, written): (String, Written)| {
            Self::new(&name, written, folder).map_err(|error| error.about(format_args!("{}, [{name}]", path.display())))
        };
        written.into_iter().map(book).collect()
    }

    fn new(name: &str, written: Written, folder: &Path) -> Result<Self> {
        let invalid = |detail: &str| Error::invalid(Code::InvalidOption, detail);
        check_registry_name(name)?;
        let interval = |text: String| {
            let every = humantime::parse_duration(&text).ok().filter(|every| every.as_secs() >= 1);
            every.ok_or_else(|| invalid("write `every` as a time of a second or more, like \"30m\""))
        };
        let source = match (written.data, written.query, written.every) {
            (Some(Paths::One(path)), None, None) => Source::Files(vec![folder.join(path)]),
            (Some(Paths::Several(paths)), None, None) => {
                Source::Files(paths.iter().map(|path| folder.join(path)).collect())
            }
            (None, Some(sql), every) => Source::Query { sql, every: every.map_or(Ok(USUAL_INTERVAL), interval)? },
            (Some(_), None, Some(_)) => return Err(invalid("files are read again when they change; remove `every`")),
            _ => return Err(invalid("give the statements as `data` or as `query`, and not both")),
        };
        let mut options = Options::default();
        for (option, value) in &written.reading {
            if !Options::NAMES.contains(&option.as_str()) {
                return Err(invalid(&format!("under `reading`, {}", crate::error::choices(option, Options::NAMES))));
            }
            options.set(option, value)?;
        }
        options.columns.extend(written.columns);
        let policy = written.policy.map(|path| Policy::read(&folder.join(path).to_string_lossy())).transpose()?;
        let carry: IndexSet<&String> = written.carry.iter().chain(policy.iter().flat_map(Policy::columns)).collect();
        let carry = carry.into_iter().cloned().collect();
        Ok(Self {
            name: name.to_owned(),
            model: Reference::parse(&written.model)?,
            scenario: written.scenario.as_deref().map(Reference::parse).transpose()?,
            policy,
            source,
            applications: written.applications.map(|path| folder.join(path)),
            series: written.series.into_iter().map(|(name, path)| (name, folder.join(path))).collect(),
            keys: written.keys,
            segments: written.segments,
            carry,
            options,
        })
    }

    pub fn sample() -> Result<Self> {
        Ok(Self {
            name: "sample".into(),
            model: Reference::parse("simulated-landmark")?,
            scenario: None,
            policy: None,
            source: Source::Sample,
            applications: None,
            series: BTreeMap::new(),
            keys: vec![],
            segments: vec![],
            carry: vec![],
            options: Options::default(),
        })
    }

    pub fn is_sample(&self) -> bool {
        matches!(self.source, Source::Sample)
    }
}
