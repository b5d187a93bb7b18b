//! Several files, or a folder of them, as one table.
//!
//! Columns are matched by name. A folder named `name=value` adds that column, as Spark and Hive write them, and a month
//! in a file's name adds [`FILE_MONTH`].

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use super::typed::{TypedColumn, TypedRows};
use super::{Batch, Content, Expected, Notices, Opened, Options, RowSource, Rows, Table};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, quoted};
use crate::names::fold;

pub const FILE_MONTH: &str = "month in the file's name";

/// Rows are numbered on from file to file. This turns such a number back into a file and a row of it.
#[derive(Clone, Debug, Default)]
pub struct Origins(Arc<Mutex<Vec<Origin>>>);

#[derive(Debug)]
struct Origin {
    rows_before: u64,
    name: String,
}

impl Origins {
    fn find(&self, number: u64) -> Option<(u64, String)> {
        let files = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        files.iter().rfind(|file| file.rows_before < number).map(|file| (number - file.rows_before, file.name.clone()))
    }

    pub fn place(&self, number: u64, error: Error) -> Error {
        match self.find(number) {
            Some((row, name)) => error.with_context(format_args!("in {name}")).in_row(row),
            None => error.in_row(number),
        }
    }

    pub fn describe(&self, number: u64) -> String {
        self.find(number).map_or(format!("row {number}"), |(row, name)| format!("row {row} of {name}"))
    }
}

/// The files themselves, and those in any folders by name. Hidden files and Spark's markers are passed over.
pub fn files_under(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths {
        if !path.is_dir() {
            files.push(path.clone());
            continue;
        }
        let mut inside = files_within(path)?;
        super::delta::keep_live(path, &mut inside)?;
        files.extend(inside);
    }
    Ok(files)
}

fn files_within(path: &Path) -> Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let entries = std::fs::read_dir(path).map_err(|cause| Error::file("read the folder", path, cause))?;
    let mut inside = entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    inside.retain(|path| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        !name.starts_with(['.', '_', '~']) || (name.starts_with('_') && name.contains('=') && path.is_dir())
    });
    inside.sort();
    Ok(inside.iter().map(|path| files_within(path)).collect::<Result<Vec<_>>>()?.concat())
}

struct Part {
    path: PathBuf,
    /// The columns that its path holds, each (header, value).
    constants: Vec<(String, String)>,
}

impl Part {
    fn new(path: PathBuf, roots: &[PathBuf]) -> Self {
        let within =
            roots.iter().find_map(|root| path.strip_prefix(root).ok()).and_then(Path::parent).unwrap_or(Path::new(""));
        let partition = |folder: &std::ffi::OsStr| {
            // Such names are percent-encoded, and a plus sign is itself.
            let text = folder.to_str().filter(|text| text.contains('='))?.replace('+', "%2B").replace('&', "%26");
            let (name, value) = form_urlencoded::parse(text.as_bytes()).next()?;
            Some((name.into_owned(), value.replace("__HIVE_DEFAULT_PARTITION__", "")))
        };
        let mut constants: Vec<_> = within.iter().filter_map(partition).collect();
        constants.extend(month_in(&path).map(|month| (FILE_MONTH.to_owned(), month.to_string())));
        Self { path, constants }
    }

    fn in_file(&self, error: Error) -> Error {
        super::in_file(&self.path.display().to_string())(error)
    }

    fn open(&self, options: &Options, expected: Expected) -> Result<(Table, Notices)> {
        let opened = super::open(&self.path, options, expected).map_err(|error| self.in_file(error))?;
        Ok((opened.content.into_table().map_err(|error| self.in_file(error))?, opened.notices))
    }

    /// Its table under `header`, with rows numbered after `rows_before`. A column that it lacks and nothing reads is blank.
    fn aligned(&self, table: Table, header: &[String], expected: &[String], rows_before: u64) -> Result<Aligned> {
        let mut sources = Vec::new();
        for name in header {
            let is_read = expected.contains(&fold(name));
            let column = if is_read {
                table.find(name).map_err(|error| self.in_file(error))?
            } else {
                table.find(name).unwrap_or(None)
            };
            let constant =
                self.constants.iter().find(|constant| constant.0 == *name).map(|constant| constant.1.clone());
            if column.is_none() && constant.is_none() && is_read {
                let detail = format!(
                    "the first file has a column {} and this one does not; add it, or move the file away",
                    quoted(name)
                );
                return Err(self.in_file(Error::invalid(Code::MissingColumn, detail)));
            }
            sources.push((column, constant.unwrap_or_default()));
        }
        Ok(Aligned { table, sources, rows_before })
    }
}

/// One file's rows, in the columns of the whole.
struct Aligned {
    table: Table,
    /// For each of those: the file's own column, or else a constant.
    sources: Vec<(Option<usize>, String)>,
    rows_before: u64,
}

impl Aligned {
    fn text(&self, rows: &Rows) -> Rows {
        rows.rewritten(self.table.width, |rows, row, out| {
            for (column, constant) in &self.sources {
                match column {
                    Some(column) => out.copy_cell(rows.cell(row, *column)),
                    None => out.push_cell(constant, false),
                }
            }
            out.end_row(self.rows_before + rows.number(row));
        })
    }

    fn typed(&self, rows: &TypedRows) -> TypedRows {
        let column = |(column, constant): &(Option<usize>, String)| {
            column
                .map_or_else(|| TypedColumn::Constant(constant.as_str().into()), |column| rows.columns[column].clone())
        };
        TypedRows {
            columns: self.sources.iter().map(column).collect(),
            first_number: self.rows_before + rows.first_number,
            len: rows.len,
        }
    }

    fn next_batch(&mut self, as_text: bool) -> Result<Option<Batch>> {
        let batch = if as_text { self.table.next_rows()?.map(Batch::Text) } else { self.table.next_batch()? };
        Ok(batch.map(|batch| match batch {
            Batch::Text(rows) => Batch::Text(self.text(&rows)),
            Batch::Typed(rows) => Batch::Typed(self.typed(&rows)),
        }))
    }

    fn read_only(&mut self, columns: &[usize]) {
        self.table.read_only(&columns.iter().filter_map(|&column| self.sources[column].0).collect::<Vec<_>>());
    }
}

/// The one `2026-03`, `2026_03` or `202603` in a file's name, with or without a day.
fn month_in(path: &Path) -> Option<YearMonth> {
    let name = path.file_name()?.to_str()?;
    let runs: Vec<&str> = name.split(|c: char| !c.is_ascii_digit()).filter(|run| !run.is_empty()).collect();
    let month = |(index, run): (usize, &&str)| match (run.len(), runs.get(index + 1)) {
        (6 | 8, _) => YearMonth::parse(&format!("{}-{}", &run[..4], &run[4..6])),
        (4, Some(next)) => YearMonth::parse(&format!("{run}-{next}")),
        _ => None,
    };
    let found: Vec<YearMonth> =
        runs.iter().enumerate().filter_map(month).filter(|month| (1950 * 12..2100 * 12).contains(&month.0)).collect();
    if let [only] = found[..] { Some(only) } else { None }
}

struct Chained {
    header: Vec<String>,
    /// The header, and the name that a month in a file's name would have.
    known: Vec<String>,
    wanted: Vec<usize>,
    current: Aligned,
    current_notices: Notices,
    waiting: std::vec::IntoIter<Part>,
    /// The folded headers that are read.
    expected: Vec<String>,
    last_number: u64,
    notices: Notices,
    origins: Origins,
}

impl Origins {
    fn add(&self, part: &Part, rows_before: u64) {
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push(Origin { rows_before, name: part.path.display().to_string() });
    }
}

impl RowSource for Chained {
    fn next_rows(&mut self) -> Result<Option<Rows>> {
        match self.next_from_any_file(true)? {
            Some(Batch::Text(rows)) => Ok(Some(rows)),
            Some(Batch::Typed(_)) => Err(Error::internal("typed rows came in place of text")),
            None => Ok(None),
        }
    }

    fn next_batch(&mut self) -> Result<Option<Batch>> {
        self.next_from_any_file(false)
    }

    fn read_only(&mut self, columns: &[usize]) {
        self.wanted = columns.to_vec();
        self.current.read_only(columns);
    }
}

impl Chained {
    fn next_from_any_file(&mut self, as_text: bool) -> Result<Option<Batch>> {
        loop {
            match self.current.next_batch(as_text)? {
                Some(batch) if batch.len() == 0 => continue,
                Some(batch) => {
                    self.last_number = batch.number(batch.len() - 1);
                    return Ok(Some(batch));
                }
                None => self.current_notices.take().into_iter().for_each(|notice| self.notices.add(notice)),
            }
            let Some(part) = self.waiting.next() else { return Ok(None) };
            let (table, notices) =
                part.open(&self.current.table.options, &|header| self.expected.iter().any(|name| name == header))?;
            let is_new = |name: &&String| self.known.iter().all(|known| fold(known) != fold(name));
            for name in table.header.iter().chain(part.constants.iter().map(|constant| &constant.0)).filter(is_new) {
                self.notices.add(format!(
                    "the column {} is in neither the first file nor the last, so it is not read",
                    quoted(name)
                ));
            }
            self.origins.add(&part, self.last_number);
            self.current = part.aligned(table, &self.header, &self.expected, self.last_number)?;
            self.current.read_only(&self.wanted);
            self.current_notices = notices;
        }
    }
}

/// Opens files and folders as one table, which has the columns of the first file and the last.
pub fn open_all(paths: &[PathBuf], options: &Options, expected: Expected) -> Result<Opened> {
    if let [only] = paths
        && !only.is_dir()
    {
        return super::open(only, options, expected);
    }
    let parts: Vec<Part> = files_under(paths)?.into_iter().map(|path| Part::new(path, paths)).collect();
    let mut waiting = parts.into_iter();
    let first = waiting.next().ok_or_else(|| Error::malformed(Code::EmptyFile, "the folder holds no file"))?;
    let (table, current_notices) = first.open(options, expected)?;
    let mut header = table.header.clone();
    header.extend(
        first.constants.iter().map(|constant| constant.0.clone()).filter(|name| matches!(table.find(name), Ok(None))),
    );
    let in_every_file: Vec<String> = header.iter().map(|name| fold(name)).filter(|name| expected(name)).collect();
    let notices = Notices::default();
    let mut known = vec![FILE_MONTH.to_owned()];
    // A table's columns grow over time, and its earlier files leave the new ones blank.
    if let Some(last) = waiting.as_slice().last().filter(|last| last.path.is_file()) {
        let (latest, _) = last.open(options, expected)?;
        let constants = last.constants.iter().map(|constant| &constant.0).filter(|name| *name != FILE_MONTH);
        let added: Vec<&String> = latest
            .header
            .iter()
            .chain(constants)
            .filter(|name| header.iter().all(|own| fold(own) != fold(name)))
            .collect();
        for name in added.iter().filter(|name| expected(&fold(name))) {
            notices
                .add(format!("only later files have the column {}, so it is empty in the earlier ones", quoted(name)));
        }
        header.extend(added.into_iter().cloned());
    }
    known.extend(header.iter().cloned());
    let expected = in_every_file;
    let point_is_usual = table.point_is_usual;
    let origins = Origins::default();
    origins.add(&first, 0);
    let current = first.aligned(table, &header, &expected, 0)?;
    let mut rest = Chained {
        header: header.clone(),
        known,
        wanted: (0..header.len()).collect(),
        current,
        current_notices,
        waiting,
        expected,
        last_number: 0,
        notices: notices.clone(),
        origins: origins.clone(),
    };
    let table = Table {
        header,
        sample: rest.next_rows()?,
        rest: Box::new(rest),
        width: None,
        point_is_usual,
        options: options.clone(),
        origins,
    };
    Ok(Opened { content: Content::Table(table), notices, size: None, bytes_read: Arc::default() })
}
