//! Files as people save them, into rows of cells that read as numbers, months and names.
//!
//! [`open`] tells a container by its content. Each container is one file that yields [`Rows`] of text cells, and a
//! [`Table`] learns its conventions from the first of them. A new container is such a file and a variant of [`Container`].

mod arrow;
mod batch;
mod cell_text;
mod delimited;
mod delta;
mod folder;
pub mod grouping;
mod header;
mod ids;
mod meaning;
mod month;
mod notices;
mod number;
mod options;
pub mod output;
mod parquet;
mod reshape;
mod rows;
mod series;
mod sheet;
pub mod temporary;
mod text;
mod typed;
pub mod write;
mod zone;

use std::fs::File;
use std::io::{Cursor, Read, Seek};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::names::{fold, is_missing};
pub use batch::{Batch, Cells, RowFaults};
pub use folder::{FILE_MONTH, Origins, files_under, open_all};
pub use ids::{IdWatch, SeenId};
pub use month::MonthFormat;
pub use notices::Notices;
pub use number::NumberFormat;
pub use options::Options;
pub use reshape::year_and_month;
pub use rows::{Cell, RowSource, Rows};
pub use series::read_series;
pub use text::read_text;

use crate::error::{Class, Code, Error, Result, choices, quoted};

/// Says whether a folded name is one that the header row is expected to hold.
pub type Expected<'a> = &'a (dyn Fn(&str) -> bool + Sync);

#[expect(clippy::large_enum_variant, reason = "there is one for each open file")]
pub enum Content {
    Table(Table),
    /// Newline-delimited JSON: one cell a row.
    Lines(Box<dyn RowSource>),
}

/// An open file, with what is known of its size.
pub struct Opened {
    pub content: Content,
    pub notices: Notices,
    pub size: Option<u64>,
    pub bytes_read: Arc<AtomicU64>,
}

pub struct Table {
    pub header: Vec<String>,
    /// The first rows, from which the file's conventions are learnt.
    sample: Option<Rows>,
    rest: Box<dyn RowSource>,
    /// Cells in a well-formed row, for a format where a stray delimiter shifts them.
    width: Option<usize>,
    point_is_usual: bool,
    options: Options,
    pub origins: Origins,
}

/// Opens a file of any format, told by its content rather than its name. `-` is standard input.
pub fn open(path: &Path, options: &Options, expected: Expected) -> Result<Opened> {
    if path.is_dir() {
        return open_all(&[path.to_owned()], options, expected);
    }
    let file = (path != Path::new("-"))
        .then(|| File::open(path))
        .transpose()
        .map_err(|cause| Error::file("open", path, cause))?;
    let size =
        file.as_ref().and_then(|file| file.metadata().ok()).filter(|about| about.is_file()).map(|about| about.len());
    let source: Box<dyn Read + Send> = match file {
        Some(file) => Box::new(file),
        None => Box::new(std::io::stdin()),
    };
    let bytes_read = Arc::new(AtomicU64::new(0));
    let (magic, mut source) =
        peek(Box::new(Counted(source, bytes_read.clone()))).map_err(|cause| Error::file("read", path, cause))?;
    let notices = Notices::default();
    let mut seekable = || -> Result<File> {
        if size.is_some() {
            return Ok(File::open(path)?);
        }
        let mut copy = temporary::file()?;
        std::io::copy(&mut source, &mut copy)?;
        copy.rewind()?;
        Ok(copy)
    };
    let (content, size) = match Container::of(&magic)? {
        Some(container) => (Content::Table(container.open(seekable()?, options, expected, u64::MAX)?), None),
        None => (from_text(gunzipped(source)?, options, expected, &notices)?, size),
    };
    Ok(Opened { content, notices, size, bytes_read })
}

/// A format that is not text.
#[derive(Clone, Copy)]
pub enum Container {
    Workbook,
    Parquet,
    ArrowStream,
    /// Also known as Feather.
    ArrowFile,
}

impl Container {
    /// By a file's first six bytes.
    pub fn of(magic: &[u8]) -> Result<Option<Self>> {
        Ok(match magic {
            [b'P', b'K', 3, 4, ..] => Some(Self::Workbook),
            [b'P', b'A', b'R', b'1', ..] => Some(Self::Parquet),
            b"ARROW1" => Some(Self::ArrowFile),
            [0xff, 0xff, 0xff, 0xff, ..] => Some(Self::ArrowStream),
            [0xd0, 0xcf, 0x11, 0xe0, ..] => {
                let detail = "this is an old or password-protected Excel file; save it as .xlsx or CSV";
                return Err(Error::new(Class::Unsupported, Code::UnsupportedFormat, detail));
            }
            _ => None,
        })
    }

    /// Parquet that says it expands past `most_bytes` is refused.
    pub fn open(self, file: File, options: &Options, expected: Expected, most_bytes: u64) -> Result<Table> {
        match self {
            Self::Workbook => sheet::open(file, options, &header::or_renamed(expected, options)),
            Self::Parquet => parquet::open(file, options, most_bytes),
            Self::ArrowStream => arrow::open_stream(file, options),
            Self::ArrowFile => arrow::open_file(file, options),
        }
        .and_then(Table::renamed)
    }
}

/// Reads delimited text or newline-delimited JSON.
pub fn from_text(
    source: Box<dyn Read + Send>,
    options: &Options,
    expected: Expected,
    notices: &Notices,
) -> Result<Content> {
    let reader = text::TextReader::new(source, options.encoding, notices.clone());
    match delimited::open(reader, options, &header::or_renamed(expected, options))? {
        Content::Table(table) => table.renamed().map(Content::Table),
        lines => Ok(lines),
    }
}

/// Reads newline-delimited JSON, whatever it starts with.
pub fn from_lines(source: Box<dyn Read + Send>, options: &Options, notices: &Notices) -> Content {
    delimited::lines(text::TextReader::new(source, options.encoding, notices.clone()))
}

pub fn peek(mut source: Box<dyn Read + Send>) -> std::io::Result<(Vec<u8>, Box<dyn Read + Send>)> {
    let mut magic = Vec::new();
    source.by_ref().take(6).read_to_end(&mut magic)?;
    Ok((magic.clone(), Box::new(Cursor::new(magic).chain(source))))
}

/// Decompresses gzip, and passes anything else through.
pub fn gunzipped(source: Box<dyn Read + Send>) -> Result<Box<dyn Read + Send>> {
    let (magic, source) = peek(source)?;
    Ok(if magic.starts_with(&[0x1f, 0x8b]) {
        Box::new(Gunzip(flate2::read::MultiGzDecoder::new(source)))
    } else {
        source
    })
}

struct Gunzip(flate2::read::MultiGzDecoder<Box<dyn Read + Send>>);

impl Read for Gunzip {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.0.read(buffer).map_err(|cause| {
            let detail = format!("the gzip data is damaged or cut short ({cause}); compress or copy it again");
            std::io::Error::other(Error::malformed(Code::DamagedFile, detail))
        })
    }
}

struct Counted(Box<dyn Read + Send>, Arc<AtomicU64>);

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}

impl Content {
    pub fn into_table(self) -> Result<Table> {
        match self {
            Content::Table(table) => Ok(table),
            Content::Lines(_) => Err(Error::new(
                Class::Unsupported,
                Code::UnsupportedFormat,
                "this is JSON; give a table: CSV, .xlsx or Parquet",
            )),
        }
    }
}

impl Table {
    /// The column with this name: as spelt, or else in any case and spacing.
    pub fn find(&self, name: &str) -> Result<Option<usize>> {
        pick_column(name, self.header.iter().map(String::as_str).enumerate())
    }

    pub fn require(&self, name: &str) -> Result<usize> {
        self.find(name)?.ok_or_else(|| self.missing_column(name))
    }

    pub fn missing_column(&self, name: &str) -> Error {
        self.missing_column_besides(name, |_| false)
    }

    /// The headers for which `is_taken` holds are not offered in its place.
    pub fn missing_column_besides(&self, name: &str, is_taken: impl Fn(&str) -> bool) -> Error {
        if let Some(error) = self.lacks_header() {
            return error;
        }
        let found = choices(name, self.header.iter().filter(|header| !header.is_empty() && !is_taken(header)));
        Error::invalid(
            Code::MissingColumn,
            format!("the file has no column {}; add or rename one. Of its columns, {found}", quoted(name)),
        )
        .in_column(name)
    }

    pub fn sample_of(&self, column: usize) -> impl Iterator<Item = Cell<'_>> {
        let sound = |rows: &Rows, row| rows.check(row, self.width).is_ok();
        self.sample.iter().flat_map(move |rows| {
            (0..rows.len()).filter(move |&row| sound(rows, row)).map(move |row| rows.cell(row, column))
        })
    }

    /// How each of `columns` writes its numbers: by its own evidence, else by that of them all.
    pub fn number_formats(&self, columns: &[usize]) -> Vec<NumberFormat> {
        let evidence: Vec<_> = columns.iter().map(|&column| number::Evidence::of(self.sample_of(column))).collect();
        let pooled = evidence.iter().copied().sum();
        let sightings = Arc::default();
        evidence
            .iter()
            .map(|own| NumberFormat::settle(&self.options, *own, pooled, self.point_is_usual, &sightings))
            .collect()
    }

    pub fn number_format(&self, column: usize) -> NumberFormat {
        self.number_formats(&[column]).remove(0)
    }

    /// Ledgers write what is owed, or what is paid, as negative. `name` is what the column is read as.
    pub fn check_sign(&self, name: &str, column: usize, notices: &Notices) {
        if !["balance", "limit", "payment", "minimum_due"].contains(&name) {
            return;
        }
        let format = self.number_format(column);
        let amounts = self.sample_of(column).filter_map(|cell| format.read(cell).ok()?).filter(|amount| *amount != 0.0);
        let (negative, positive): (Vec<f64>, Vec<f64>) = amounts.partition(|amount| *amount < 0.0);
        if negative.len() > positive.len().max(1) {
            notices.doubt(format!("most amounts in the column {} are negative, and a {name} is read as a positive amount; if that is a ledger's sign, reverse it", quoted(&self.header[column])));
        }
    }

    /// By what most of the column's first cells are.
    pub fn holds_dates(&self, column: usize) -> bool {
        let sample = self.sample_of(column).filter(|cell| !is_missing(cell.text)).take(500);
        let (dates, others): (Vec<_>, Vec<_>) = sample.partition(|cell| MonthFormat::recognises(cell.text));
        dates.len() > others.len()
    }

    pub fn month_format(&self, column: usize) -> MonthFormat {
        MonthFormat::settle(&self.options, self.sample_of(column))
    }

    /// What to pass to [`Rows::check`].
    pub fn width(&self) -> Option<usize> {
        self.width
    }
}

impl RowSource for Table {
    fn next_rows(&mut self) -> Result<Option<Rows>> {
        self.sample.take().map_or_else(|| self.rest.next_rows(), |sample| Ok(Some(sample)))
    }

    fn next_batch(&mut self) -> Result<Option<Batch>> {
        self.sample.take().map_or_else(|| self.rest.next_batch(), |sample| Ok(Some(Batch::Text(sample))))
    }

    fn read_only(&mut self, columns: &[usize]) {
        self.rest.read_only(columns);
    }
}

/// The one of `headers` (position, text) that means `name`.
pub fn pick_column<'a>(name: &str, headers: impl Iterator<Item = (usize, &'a str)>) -> Result<Option<usize>> {
    let folded = fold(name);
    let mut alike: Vec<_> = headers.filter(|(_, header)| fold(header) == folded).collect();
    if alike.iter().any(|(_, header)| *header == name) {
        alike.retain(|(_, header)| *header == name);
    }
    match alike[..] {
        [(first, _), (second, _), ..] => {
            let detail = format!(
                "columns {} and {} are both named {}; remove or rename one",
                first + 1,
                second + 1,
                quoted(name)
            );
            Err(Error::invalid(Code::RepeatedColumn, detail).in_column(name))
        }
        _ => Ok(alike.first().map(|found| found.0)),
    }
}

/// Says which file an error is about, unless it names one itself.
pub fn in_file(name: &str) -> impl Fn(Error) -> Error + use<> {
    let name = name.to_owned();
    move |error| if error.class == Class::Internal { error } else { error.about(&name) }
}

#[cfg(test)]
mod tests;
