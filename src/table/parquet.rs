//! Parquet files, a batch of columns at a time. A page that fails its checksum is an error.

use std::fs::File;
use std::ops::Range;

use arrow_schema::{DataType, Field, Schema};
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
    let metadata = with_views(&metadata).unwrap_or(metadata);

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
    arrow::table(columns, stretches.map(stage).collect::<Result<_>>()?, &notes, options)
}

/// Text is read as views, which repeat a dictionary's entries without copying them.
fn with_views(metadata: &ArrowReaderMetadata) -> Option<ArrowReaderMetadata> {
    let as_view = |field: &Field| match field.data_type() {
        DataType::Utf8 | DataType::LargeUtf8 => field.clone().with_data_type(DataType::Utf8View),
        _ => field.clone(),
    };
    let schema = Schema::new(metadata.schema().fields().iter().map(|field| as_view(field)).collect::<Vec<_>>());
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
