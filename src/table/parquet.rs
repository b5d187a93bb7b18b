//! Parquet files, a batch of columns at a time. A page that fails its checksum is an error.

use std::fs::File;

use arrow_schema::{DataType, Field};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use parquet::basic::{LogicalType, Type as PhysicalType};
use parquet::file::metadata::RowGroupMetaData;
use parquet::schema::types::Type;

use super::arrow::{self, Meaning, PandasNotes};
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
    let entries = metadata.metadata().file_metadata().key_value_metadata().into_iter().flatten();
    let notes = PandasNotes::new(entries.filter(|entry| entry.key == "pandas").find_map(|entry| entry.value.as_ref()));
    let stored = metadata.parquet_schema().root_schema().get_fields();
    let fields = metadata.schema().fields();
    let readable: Vec<usize> =
        (0..fields.len()).filter(|&column| arrow::is_readable(fields[column].data_type())).collect();
    let columns = readable
        .iter()
        .map(|&column| (fields[column].name().clone(), meaning(&fields[column], &stored[column], &notes, options)))
        .collect();
    let mask = ProjectionMask::roots(metadata.parquet_schema(), readable);
    let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(file, metadata);
    let batches = reader.with_projection(mask).with_batch_size(arrow::BATCH_ROWS).build().map_err(damaged)?;
    arrow::table(columns, batches, &notes, options)
}

fn meaning(field: &Field, stored: &Type, notes: &PandasNotes, options: &Options) -> Meaning {
    match (stored.get_basic_info().logical_type_ref(), field.data_type()) {
        (Some(LogicalType::Uuid), _) => Meaning::Uuid,
        // The old timestamps of Spark and Hive are in UTC, although they do not say so.
        (_, DataType::Timestamp(_, None)) if stored.get_physical_type() == PhysicalType::INT96 => Meaning::Utc,
        _ => Meaning::of(field, notes, options),
    }
}
