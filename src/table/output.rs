//! Typed rows into a table: CSV, Parquet or an Arrow stream.

use std::io::Write;
use std::sync::Arc;

use arrow_array::builder::{Float64Builder, Int32Builder, StringBuilder};
use arrow_array::{ArrayRef, RecordBatch};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;

use super::write;
use crate::error::{Error, Result};

/// In a tidy table, for a total over all segments or scenarios.
pub const ALL: &str = "(all)";

/// A row group is held in memory until it is full.
const ROW_GROUP_BYTES: usize = 32 << 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ColumnType {
    Text,
    Integer,
    Number,
}

/// A cell. It is empty, or of its column's type. Empty text is an empty cell.
#[derive(Clone, Copy, Debug, serde::Serialize)]
#[serde(untagged)]
pub enum Value<'a> {
    Empty,
    Text(&'a str),
    Integer(i32),
    Number(f64),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Encoding {
    /// Text that a spreadsheet would run gets an apostrophe before it.
    Csv,
    /// For a program.
    VerbatimCsv,
    Parquet,
    ArrowStream,
}

pub type Columns = Vec<(String, ColumnType)>;

/// Some rows, which any thread may fill.
pub enum RowBuffer {
    /// Each cell has a comma after it, until its row ends.
    Csv {
        text: Vec<u8>,
        is_verbatim: bool,
    },
    Arrow {
        builders: Vec<Builder>,
        next: usize,
    },
}

pub enum Builder {
    Text(StringBuilder),
    Integer(Int32Builder),
    Number(Float64Builder),
}

impl From<Option<f64>> for Value<'_> {
    #[inline]
    fn from(number: Option<f64>) -> Self {
        number.map_or(Self::Empty, Self::Number)
    }
}

impl<'a> From<Option<&'a str>> for Value<'a> {
    #[inline]
    fn from(text: Option<&'a str>) -> Self {
        text.map_or(Self::Empty, Self::Text)
    }
}

impl RowBuffer {
    pub fn new(columns: &Columns, encoding: Encoding, rows: usize) -> Self {
        let builder = |(_, kind): &(String, ColumnType)| match kind {
            ColumnType::Text => Builder::Text(StringBuilder::with_capacity(rows, 0)),
            ColumnType::Integer => Builder::Integer(Int32Builder::with_capacity(rows)),
            ColumnType::Number => Builder::Number(Float64Builder::with_capacity(rows)),
        };
        match encoding {
            Encoding::Parquet | Encoding::ArrowStream => {
                Self::Arrow { builders: columns.iter().map(builder).collect(), next: 0 }
            }
            _ => Self::Csv {
                text: Vec::with_capacity(rows * 16 * columns.len()),
                is_verbatim: encoding == Encoding::VerbatimCsv,
            },
        }
    }

    /// The row's next cells.
    #[inline]
    pub fn extend(&mut self, values: &[Value]) {
        match self {
            Self::Csv { text, is_verbatim } => {
                values.chunks(16).for_each(|values| write_cells(text, values, *is_verbatim))
            }
            Self::Arrow { builders, next } => {
                builders[*next..].iter_mut().zip(values).for_each(|(builder, value)| builder.append(*value));
                *next += values.len();
            }
        }
    }

    #[inline]
    pub fn push(&mut self, value: Value) {
        match self {
            Self::Csv { text, is_verbatim } => write_cell(text, value, *is_verbatim),
            Self::Arrow { .. } => self.extend(&[value]),
        }
    }

    #[inline]
    pub fn end_row(&mut self) {
        match self {
            Self::Csv { text, .. } => {
                text.pop();
                text.push(b'\n');
            }
            Self::Arrow { next, .. } => *next = 0,
        }
    }

    pub fn push_row(&mut self, values: &[Value]) {
        self.extend(values);
        self.end_row();
    }
}

/// Up to 16. Digits are copied some time after they are made: copying them at once stalls the processor.
#[inline]
fn write_cells(out: &mut Vec<u8>, values: &[Value], is_verbatim: bool) {
    let mut buffers = std::array::from_fn::<_, 16, _>(|_| zmij::Buffer::new());
    let mut digits = [""; 16];
    for ((value, buffer), digits) in values.iter().zip(&mut buffers).zip(&mut digits) {
        if let Value::Number(number) = value {
            *digits = buffer.format(*number);
        }
    }
    for (value, digits) in values.iter().zip(digits) {
        if let Value::Number(_) = value {
            write::digits(out, digits);
            out.push(b',');
        } else {
            write_cell(out, *value, is_verbatim);
        }
    }
}

#[inline(always)]
fn write_cell(out: &mut Vec<u8>, value: Value, is_verbatim: bool) {
    match value {
        Value::Empty | Value::Text("") => {}
        Value::Text(text) if is_verbatim => write::verbatim(out, text),
        Value::Text(text) => write::text(out, text),
        Value::Integer(integer) => write::integer(out, integer.into()),
        Value::Number(number) => write::number(out, number),
    }
    out.push(b',');
}

impl Builder {
    fn append(&mut self, value: Value) {
        match (self, value) {
            (Self::Text(builder), Value::Text(text)) if !text.is_empty() => builder.append_value(text),
            (Self::Integer(builder), Value::Integer(integer)) => builder.append_value(integer),
            (Self::Number(builder), Value::Number(number)) => builder.append_value(number),
            (Self::Text(builder), _) => builder.append_null(),
            (Self::Integer(builder), _) => builder.append_null(),
            (Self::Number(builder), _) => builder.append_null(),
        }
    }

    fn finish(&mut self) -> ArrayRef {
        match self {
            Self::Text(builder) => Arc::new(builder.finish()),
            Self::Integer(builder) => Arc::new(builder.finish()),
            Self::Number(builder) => Arc::new(builder.finish()),
        }
    }
}

/// Each writes to memory, which is emptied after every batch.
enum Container {
    Csv,
    Parquet(Box<ArrowWriter<Vec<u8>>>),
    Stream(Box<StreamWriter<Vec<u8>>>),
}

pub struct TableWriter<'a> {
    schema: SchemaRef,
    container: Container,
    out: &'a mut dyn Write,
}

impl<'a> TableWriter<'a> {
    /// Writes the header.
    pub fn new(columns: &Columns, encoding: Encoding, out: &'a mut dyn Write) -> Result<Self> {
        let field = |(name, kind): &(String, ColumnType)| match kind {
            ColumnType::Text => Field::new(name, DataType::Utf8, true),
            ColumnType::Integer => Field::new(name, DataType::Int32, true),
            ColumnType::Number => Field::new(name, DataType::Float64, true),
        };
        let schema = Arc::new(Schema::new(columns.iter().map(field).collect::<Vec<_>>()));
        let container = match encoding {
            Encoding::Csv | Encoding::VerbatimCsv => Container::Csv,
            Encoding::ArrowStream => {
                Container::Stream(StreamWriter::try_new(vec![], &schema).map_err(Error::internal)?.into())
            }
            Encoding::Parquet => {
                let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
                Container::Parquet(
                    ArrowWriter::try_new(vec![], schema.clone(), Some(properties)).map_err(Error::internal)?.into(),
                )
            }
        };
        let mut writer = Self { schema, container, out };
        if matches!(writer.container, Container::Csv) {
            let mut header = RowBuffer::new(columns, Encoding::Csv, 1);
            header.push_row(&columns.iter().map(|(name, _)| Value::Text(name)).collect::<Vec<_>>());
            writer.write(header)?;
        }
        writer.pass_on().map(|()| writer)
    }

    pub fn write(&mut self, rows: RowBuffer) -> Result<()> {
        let mut builders = match rows {
            RowBuffer::Csv { text, .. } => return Ok(self.out.write_all(&text)?),
            RowBuffer::Arrow { builders, .. } => builders,
        };
        let arrays = builders.iter_mut().map(Builder::finish).collect();
        let batch = RecordBatch::try_new(self.schema.clone(), arrays).map_err(Error::internal)?;
        match &mut self.container {
            Container::Csv => return Err(Error::internal("typed columns came in place of text")),
            Container::Stream(writer) => writer.write(&batch).map_err(Error::internal)?,
            Container::Parquet(writer) => {
                writer.write(&batch).map_err(Error::internal)?;
                if writer.memory_size() > ROW_GROUP_BYTES {
                    writer.flush().map_err(Error::internal)?;
                }
            }
        }
        self.pass_on()
    }

    pub fn finish(mut self) -> Result<()> {
        match &mut self.container {
            Container::Csv => {}
            Container::Stream(writer) => writer.finish().map_err(Error::internal)?,
            Container::Parquet(writer) => drop(writer.finish().map_err(Error::internal)?),
        }
        self.pass_on()
    }

    fn pass_on(&mut self) -> Result<()> {
        let bytes = match &mut self.container {
            Container::Csv => return Ok(()),
            Container::Parquet(writer) => writer.inner_mut(),
            Container::Stream(writer) => writer.get_mut(),
        };
        Ok(self.out.write_all(&std::mem::take(bytes))?)
    }
}

/// The bytes that would add `rows` to a table that is under way.
pub fn continuation(columns: &Columns, encoding: Encoding, rows: RowBuffer) -> Result<Vec<u8>> {
    let (mut header, mut whole) = (Vec::new(), Vec::new());
    TableWriter::new(columns, encoding, &mut header)?;
    TableWriter::new(columns, encoding, &mut whole)?.write(rows)?;
    Ok(whole.split_off(header.len()))
}

/// An answer that can be laid out flat.
pub trait Tabular {
    fn columns(&self) -> Columns;

    fn for_each_row(&self, row: &mut dyn FnMut(&[Value]) -> Result<()>) -> Result<()>;

    fn write_table(&self, encoding: Encoding, out: &mut dyn Write) -> Result<()> {
        const BATCH_ROWS: usize = 4096;
        let columns = self.columns();
        let empty = || RowBuffer::new(&columns, encoding, BATCH_ROWS);
        let mut writer = TableWriter::new(&columns, encoding, out)?;
        let (mut rows, mut count) = (empty(), 0);
        self.for_each_row(&mut |values| {
            rows.push_row(values);
            count += 1;
            if count % BATCH_ROWS == 0 { writer.write(std::mem::replace(&mut rows, empty())) } else { Ok(()) }
        })?;
        writer.write(rows)?;
        writer.finish()
    }
}

pub fn named(columns: &[(&str, ColumnType)]) -> Columns {
    columns.iter().map(|&(name, kind)| (name.to_owned(), kind)).collect()
}
