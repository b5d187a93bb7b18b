//! Parquet files, a batch of columns at a time. A page that fails its checksum is an error.

use std::fs::File;
use std::ops::Range;
use std::sync::Arc;

use arrow_schema::{DataType, Field, Schema, TimeUnit};
use base64::prelude::{BASE64_STANDARD, Engine};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use parquet::basic::{LogicalType, Type as PhysicalType};
use parquet::file::metadata::RowGroupMetaData;
use parquet::schema::types::Type;

use super::arrow::{self, BATCH_ROWS, Stage};
use super::meaning::{Meaning, PandasNotes};
use super::rows::damaged;
use super::{Options, Table};
use crate::error::{Error, Result};

pub(super) fn open(file: File, options: &Options, most_bytes: u64) -> Result<Table> {
    let metadata = ArrowReaderMetadata::load(&file, ArrowReaderOptions::new()).map_err(damaged)?;
    // A cell takes a few bytes as text, however well it is packed.
    let size = |group: &RowGroupMetaData| {
        (group.total_byte_size() as u64).max((group.num_rows() as u64).saturating_mul(2 * group.num_columns() as u64))
    };
    if metadata.metadata().row_groups().iter().map(size).fold(0, u64::saturating_add) > most_bytes {
        return Err(Error::too_large(format!("the file expands past {} MiB; send less at a time", most_bytes >> 20)));
    }
    let entry = |key: &str| {
        let entries = metadata.metadata().file_metadata().key_value_metadata().into_iter().flatten();
        entries.filter(|entry| entry.key == key).find_map(|entry| entry.value.as_ref())
    };
    let notes = PandasNotes::new(entry("pandas"));
    let written = entry("ARROW:schema").and_then(|text| written_schema(text));
    // The reader drops a column's zone if its unit was changed to store it.
    let zoned = |field: &'_ Field| {
        let own = written.as_ref().and_then(|schema| schema.field_with_name(field.name()).ok());
        let is_zoned = |field: &Field| matches!(field.data_type(), DataType::Timestamp(_, Some(_)));
        own.filter(|own| is_zoned(own) && is_zoned(field)).unwrap_or(field).clone()
    };
    let stored = metadata.parquet_schema().root_schema().get_fields();
    let fields = metadata.schema().fields();
    let readable: Vec<usize> =
        (0..fields.len()).filter(|&column| arrow::is_readable(fields[column].data_type())).collect();
    let columns = readable
        .iter()
        .map(|&column| {
            (fields[column].name().clone(), meaning(&zoned(&fields[column]), &stored[column], &notes, options))
        })
        .collect();
    let rows = metadata.metadata().file_metadata().num_rows() as u64;
    let metadata = with_views(&metadata).unwrap_or_else(|| metadata.clone());

    let stage = |stretch: Range<usize>| -> Result<Stage> {
        let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(file.try_clone()?, metadata.clone());
        let readable = readable.clone();
        Ok(Box::new(move |wanted| {
            let mask = ProjectionMask::roots(reader.parquet_schema(), wanted.iter().map(|&column| readable[column]));
            let reader = reader.with_offset(stretch.start).with_limit(stretch.len());
            let batches = reader.with_projection(mask).with_batch_size(BATCH_ROWS).build().map_err(damaged)?;
            Ok((wanted, Box::new(batches)))
        }))
    };
    // The first rows have every column, as it is they that show which are wanted.
    let stretches = [0..BATCH_ROWS, BATCH_ROWS..usize::MAX].into_iter();
    let index = notes.range_index().filter(|index| index.rows == rows);
    arrow::table(columns, fields, stretches.map(stage).collect::<Result<_>>()?, index, options)
}

fn written_schema(text: &str) -> Option<Schema> {
    arrow_ipc::convert::try_schema_from_ipc_buffer(&BASE64_STANDARD.decode(text).ok()?).ok()
}

/// Text is read as views, which repeat a dictionary's entries without copying them. Spark's old timestamps are read in
/// microseconds, since nanoseconds overflow after the year 2262.
fn with_views(metadata: &ArrowReaderMetadata) -> Option<ArrowReaderMetadata> {
    let stored = metadata.parquet_schema().root_schema().get_fields();
    let as_read = |(field, stored): (&Arc<Field>, &Arc<Type>)| match field.data_type() {
        DataType::Utf8 | DataType::LargeUtf8 => Field::clone(field).with_data_type(DataType::Utf8View),
        DataType::Timestamp(_, zone) if stored.get_physical_type() == PhysicalType::INT96 => {
            Field::clone(field).with_data_type(DataType::Timestamp(TimeUnit::Microsecond, zone.clone()))
        }
        _ => Field::clone(field),
    };
    let schema = Schema::new(metadata.schema().fields().iter().zip(stored).map(as_read).collect::<Vec<_>>());
    ArrowReaderMetadata::try_new(metadata.metadata().clone(), ArrowReaderOptions::new().with_schema(schema.into())).ok()
}

fn meaning(field: &Field, stored: &Type, notes: &PandasNotes, options: &Options) -> Meaning {
    match (stored.get_basic_info().logical_type_ref(), field.data_type()) {
        (Some(LogicalType::Uuid), _) => Meaning::Uuid,
        // The old timestamps of Spark and Hive are in UTC, although they do not say so.
        (_, DataType::Timestamp(_, None)) if stored.get_physical_type() == PhysicalType::INT96 => Meaning::Utc,
        _ => Meaning::of(field, notes, options),
    }
}
