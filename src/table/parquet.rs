//! Parquet files, a row at a time.

use std::fs::File;

use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;

use super::rows::{Producer, damaged};
use super::{Options, RowSource, Rows, Table};
use crate::error::Result;

pub(super) fn open(file: File, options: &Options) -> Result<Table> {
    let reader = SerializedFileReader::new(file).map_err(damaged)?;
    let fields = reader.metadata().file_metadata().schema().get_fields();
    let header: Vec<String> = fields.iter().map(|field| field.name().trim().to_owned()).collect();
    let in_nanoseconds: Vec<bool> = fields.iter().map(|field| is_nanosecond_timestamp(field)).collect();
    let mut rest = Producer::spawn(move |sender| {
        let mut rows = Rows::default();
        for (number, record) in (1..).zip(reader.get_row_iter(None).map_err(damaged)?) {
            for ((_, field), in_nanoseconds) in record.map_err(damaged)?.get_column_iter().zip(&in_nanoseconds) {
                match field {
                    Field::Long(moment) if *in_nanoseconds => {
                        push(&Field::TimestampMicros(moment.div_euclid(1000)), &mut rows)
                    }
                    _ => push(field, &mut rows),
                }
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
    })
}

/// pandas writes these, and the record reader hands them over as plain integers.
fn is_nanosecond_timestamp(field: &parquet::schema::types::Type) -> bool {
    use parquet::basic::{LogicalType, TimeUnit};
    matches!(field.get_basic_info().logical_type_ref(), Some(LogicalType::Timestamp(timestamp)) if timestamp.unit == TimeUnit::NANOS)
}

fn push(field: &Field, rows: &mut Rows) {
    match field {
        Field::Null => rows.push_cell("", false),
        Field::Str(text) => rows.push_cell(text, false),
        Field::Bytes(bytes) => rows.push_cell(&String::from_utf8_lossy(bytes.data()), false),
        Field::Float(number) => rows.push_cell(&number.to_string(), true),
        Field::Double(number) => rows.push_cell(&number.to_string(), true),
        Field::Decimal(_) => rows.push_cell(field.to_string().trim_end_matches('.'), true),
        Field::Date(_) | Field::TimestampMillis(_) | Field::TimestampMicros(_) => {
            rows.push_cell(field.to_string().split(' ').next().unwrap_or_default(), false);
        }
        _ => rows.push_cell(&field.to_string(), true),
    }
}
