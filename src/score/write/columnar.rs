//! Results as Parquet or an Arrow stream. They have the CSV's columns, with types, and are made from its rows.

use std::io::Write;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, Int32Array, RecordBatch, StringArray};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;

use super::Encoder;
use super::labels::ColumnType;
use crate::error::{Error, Result};

/// A row group is held in memory until it is full.
const ROW_GROUP_BYTES: usize = 32 << 20;

/// Each writes to memory, which is emptied after every batch.
enum Container {
    Parquet(Box<ArrowWriter<Vec<u8>>>),
    Stream(Box<StreamWriter<Vec<u8>>>),
}

pub struct Columnar<'a> {
    schema: SchemaRef,
    container: Container,
    out: &'a mut dyn Write,
}

fn schema_of(columns: Vec<(String, ColumnType)>) -> SchemaRef {
    let data_type = |kind| match kind {
        ColumnType::Text => DataType::Utf8,
        ColumnType::Integer => DataType::Int32,
        ColumnType::Number => DataType::Float64,
    };
    Arc::new(Schema::new(
        columns.into_iter().map(|(name, kind)| Field::new(name, data_type(kind), true)).collect::<Vec<_>>(),
    ))
}

impl<'a> Columnar<'a> {
    pub fn parquet(columns: Vec<(String, ColumnType)>, out: &'a mut dyn Write) -> Result<Self> {
        let schema = schema_of(columns);
        let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
        let writer = ArrowWriter::try_new(Vec::new(), schema.clone(), Some(properties)).map_err(Error::internal)?;
        Ok(Self { schema, container: Container::Parquet(writer.into()), out })
    }

    pub fn stream(columns: Vec<(String, ColumnType)>, out: &'a mut dyn Write) -> Result<Self> {
        let schema = schema_of(columns);
        let writer = StreamWriter::try_new(Vec::new(), &schema).map_err(Error::internal)?;
        Ok(Self { schema, container: Container::Stream(writer.into()), out })
    }

    /// An empty cell is null. Numbers were written with the digits that read back exactly.
    fn batch(&self, rows: &[u8]) -> Result<RecordBatch> {
        let records = csv::ReaderBuilder::new().has_headers(false).from_reader(rows).into_records();
        let records: Vec<csv::StringRecord> = records.collect::<Result<_, _>>().map_err(Error::internal)?;
        let array = |(column, field): (usize, &Arc<Field>)| -> ArrayRef {
            let cells = records.iter().map(|record| record.get(column).filter(|cell| !cell.is_empty()));
            match field.data_type() {
                DataType::Int32 => Arc::new(cells.map(|cell| cell?.parse::<i32>().ok()).collect::<Int32Array>()),
                DataType::Float64 => {
                    Arc::new(cells.map(|cell| fast_float2::parse::<f64, _>(cell?).ok()).collect::<Float64Array>())
                }
                _ => Arc::new(cells.collect::<StringArray>()),
            }
        };
        RecordBatch::try_new(self.schema.clone(), self.schema.fields().iter().enumerate().map(array).collect())
            .map_err(Error::internal)
    }

    fn pass_on(&mut self) -> Result<()> {
        let bytes = match &mut self.container {
            Container::Parquet(writer) => writer.inner_mut(),
            Container::Stream(writer) => writer.get_mut(),
        };
        Ok(self.out.write_all(&std::mem::take(bytes))?)
    }
}

impl Encoder for Columnar<'_> {
    fn opening(&mut self, _: &[u8]) -> Result<()> {
        Ok(())
    }

    fn results(&mut self, rows: &[u8]) -> Result<()> {
        let batch = self.batch(rows)?;
        match &mut self.container {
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

    fn closing(&mut self, _: &[u8]) -> Result<()> {
        match &mut self.container {
            Container::Stream(writer) => writer.finish().map_err(Error::internal)?,
            Container::Parquet(writer) => drop(writer.finish().map_err(Error::internal)?),
        }
        self.pass_on()
    }
}
