//! Parquet files, a row at a time.

use std::fs::File;

use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::file::metadata::FileMetaData;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use parquet::schema::types::Type;
use serde_json::Value;

use super::rows::{Producer, damaged};
use super::{Options, RowSource, Rows, Table};
use crate::calendar::YearMonth;
use crate::error::Result;

pub(super) fn open(file: File, options: &Options) -> Result<Table> {
    let reader = SerializedFileReader::new(file).map_err(damaged)?;
    let metadata = reader.metadata().file_metadata();
    let mut fields = metadata.schema().get_fields().to_vec();
    // The record reader panics on an interval, which no model takes as an input.
    fields.retain(|field| field.get_basic_info().converted_type() != ConvertedType::INTERVAL);
    let header: Vec<String> = fields.iter().map(|field| field.name().trim().to_owned()).collect();
    let periods = monthly_periods(metadata);
    let meanings: Vec<Meaning> = fields.iter().map(|field| Meaning::of(field, &periods)).collect();
    let readable = Type::group_type_builder(metadata.schema().name()).with_fields(fields).build().map_err(damaged)?;
    let mut rest = Producer::spawn(move |sender| {
        let mut rows = Rows::default();
        for (number, record) in (1..).zip(reader.get_row_iter(Some(readable)).map_err(damaged)?) {
            for ((_, field), meaning) in record.map_err(damaged)?.get_column_iter().zip(&meanings) {
                push(field, *meaning, &mut rows);
            }
            rows.end_row(number);
            if rows.is_full() && sender.send(std::mem::take(&mut rows)).is_err() {
                return Ok(());
            }
        }
        // A closed channel means that the rows are no longer wanted.
        drop(sender.send(rows));
        Ok(())
    });
    Ok(Table {
        header,
        sample: rest.next_rows()?,
        rest: Box::new(rest),
        width: None,
        point_is_usual: false,
        options: options.clone(),
        origins: Default::default(),
    })
}

/// What the schema says of a column, and the record reader does not pass on.
#[derive(Clone, Copy)]
enum Meaning {
    Plain,
    Uuid,
    /// Nanoseconds come as plain integers.
    Timestamp {
        is_utc: bool,
        in_nanoseconds: bool,
    },
    /// Months since January 1970.
    Period,
}

impl Meaning {
    fn of(field: &Type, periods: &[String]) -> Self {
        match field.get_basic_info().logical_type_ref() {
            _ if periods.iter().any(|name| name == field.name()) => Self::Period,
            Some(LogicalType::Uuid) => Self::Uuid,
            Some(LogicalType::Timestamp(timestamp)) => Self::Timestamp {
                is_utc: timestamp.is_adjusted_to_u_t_c,
                in_nanoseconds: timestamp.unit == TimeUnit::NANOS,
            },
            _ => Self::Plain,
        }
    }
}

/// The columns that pandas wrote from `Period[M]`, which only its own notes in the file show.
fn monthly_periods(metadata: &FileMetaData) -> Vec<String> {
    let notes = metadata.key_value_metadata().into_iter().flatten().find(|entry| entry.key == "pandas");
    let notes: Value = notes.and_then(|entry| serde_json::from_str(entry.value.as_ref()?).ok()).unwrap_or_default();
    let columns = notes["columns"].as_array().into_iter().flatten();
    let periods = columns.filter(|column| column["numpy_type"] == "period[M]");
    periods.filter_map(|column| Some(column["field_name"].as_str()?.to_owned())).collect()
}

fn push(field: &Field, meaning: Meaning, rows: &mut Rows) {
    match (field, meaning) {
        (Field::Null, _) => rows.push_cell("", false),
        (Field::Str(text), _) => rows.push_cell(text, false),
        (Field::Bytes(bytes), Meaning::Uuid) if bytes.len() == 16 => {
            let groups = [0..4, 4..6, 6..8, 8..10, 10..16].map(|group| hex::encode(&bytes.data()[group]));
            rows.push_cell(&groups.join("-"), false);
        }
        (Field::Bytes(bytes), _) => rows.push_cell(&String::from_utf8_lossy(bytes.data()), false),
        (Field::Float(number), _) => rows.push_cell(&number.to_string(), true),
        (Field::Double(number), _) => rows.push_cell(&number.to_string(), true),
        (Field::Decimal(_), _) => rows.push_cell(field.to_string().trim_end_matches('.'), true),
        (Field::Long(months), Meaning::Period) => {
            let month = i32::try_from(months.saturating_add(1970 * 12)).unwrap_or_default();
            rows.push_cell(&YearMonth(month).to_string(), false);
        }
        (Field::Long(moment), Meaning::Timestamp { in_nanoseconds: true, .. }) => {
            push(&Field::TimestampMicros(moment.div_euclid(1000)), meaning, rows);
        }
        (Field::Date(_), _)
        | (Field::TimestampMillis(_) | Field::TimestampMicros(_), Meaning::Timestamp { is_utc: false, .. }) => {
            rows.push_cell(field.to_string().split(' ').next().unwrap_or_default(), false);
        }
        // The time is kept, as it may show that the local date was another. The older timestamp types are all UTC.
        (Field::TimestampMillis(_) | Field::TimestampMicros(_), _) => rows.push_cell(&field.to_string(), false),
        _ => rows.push_cell(&field.to_string(), true),
    }
}
