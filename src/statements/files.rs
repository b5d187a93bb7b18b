//! Where statements are kept, and what is joined to them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::shape::expected_headers;
use super::{ColumnRequest, Gathered, StatementFile};
use crate::error::{Code, Error, Result, quoted};
use crate::history::Rules;
use crate::table::{self, Expected, Notices, Opened, Options, Table, in_file};
use crate::terms::{Given, Keys, Scalar, Scenario};

/// Data that is no file of this machine's, such as a query or a request's body.
#[derive(Clone)]
pub struct Opener {
    /// How to name it to a person.
    pub name: &'static str,
    /// Opens it from its start.
    pub open: Arc<Open>,
}

type Open = dyn Fn(&Options, Expected) -> Result<Opened> + Send + Sync;

#[derive(Clone, Default)]
pub struct Files {
    /// Files, or folders of them.
    pub data: Vec<PathBuf>,
    /// Stands in for them.
    pub opener: Option<Opener>,
    /// One row an account, joined by id.
    pub applications: Option<PathBuf>,
    /// What came back after each default, joined by id and month.
    pub recoveries: Option<PathBuf>,
    /// Joined by calendar month.
    pub series: Scenario,
    pub options: Options,
}

/// The open files, of which only the first rows have been read.
pub struct Tables {
    pub data: Opened,
    pub applications: Option<(Table, Notices)>,
}

impl Files {
    pub fn with_opener(
        self,
        name: &'static str,
        open: impl Fn(&Options, Expected) -> Result<Opened> + Send + Sync + 'static,
    ) -> Self {
        Self { opener: Some(Opener { name, open: Arc::new(open) }), ..self }
    }

    /// An error names its file.
    pub fn open(&self, expected: Expected) -> Result<Tables> {
        let data = match &self.opener {
            Some(opener) => (opener.open)(&self.options, expected),
            None => table::open_all(&self.data, &self.options, expected),
        };
        let open_applications = |path: &PathBuf| {
            let opened = table::open(path, &self.options.for_joined_file(), expected);
            opened
                .and_then(|opened| Ok((opened.content.into_table()?, opened.notices)))
                .map_err(in_file(&name_of(path)))
        };
        Ok(Tables {
            data: data.map_err(in_file(&self.data_name()))?,
            applications: self.applications.as_ref().map(open_applications).transpose()?,
        })
    }

    /// The header row is known by the names that the rules and `wanted` read.
    pub fn open_for(&self, rules: &Rules, wanted: &[ColumnRequest]) -> Result<Tables> {
        self.open(&expected_headers(rules, &wanted.iter().map(|wanted| wanted.name.as_str()).collect::<Vec<_>>())?)
    }

    /// Reads them to their ends. `watch` is told the rows read so far.
    pub fn gather(
        &self,
        rules: &Rules,
        wanted: &[ColumnRequest],
        watch: &dyn Fn(usize) -> Result<()>,
    ) -> Result<Gathered> {
        let file = StatementFile::requested(self.open_for(rules, wanted)?, rules, wanted, |_| false);
        file.and_then(|file| file.require(wanted).and_then(|_| file.gather(watch))).map_err(in_file(&self.data_name()))
    }

    /// A watch that tells `progress` of the rows read.
    pub fn telling(&self, progress: &dyn Fn(&str)) -> impl Fn(usize) -> Result<()> {
        let name = self.data_name();
        move |rows| {
            progress(&format!("reading {name}: {rows} rows"));
            Ok(())
        }
    }

    /// How to name the data to a person.
    pub fn data_name(&self) -> String {
        match &self.opener {
            Some(opener) => opener.name.into(),
            None => self.data.iter().map(|path| name_of(path)).collect::<Vec<_>>().join(", "),
        }
    }
}

impl Scenario {
    /// From a table of dates and values. Gives what had to be assumed about it.
    pub fn add_series(&mut self, name: &str, open: impl FnOnce(Expected) -> Result<Opened>) -> Result<Vec<String>> {
        let (points, notices) = table::read_series(name, open)?;
        let points = points.into_iter().map(|(month, value)| (month.0, Scalar::Number(value))).collect();
        if self.0.insert(name.to_owned(), Given::Series(Keys::Calendar, points)).is_some() {
            return Err(Error::invalid(
                Code::RepeatedKey,
                format!("the series {} is given twice; keep one", quoted(name)),
            ));
        }
        Ok(notices)
    }
}

impl From<Opened> for Tables {
    fn from(data: Opened) -> Self {
        Self { data, applications: None }
    }
}

fn name_of(path: &Path) -> String {
    if path == Path::new("-") { "standard input".into() } else { path.display().to_string() }
}
