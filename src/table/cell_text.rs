//! Arrow values as the text that a CSV would hold.

use arrow_array::cast::AsArray;
use arrow_array::temporal_conversions::{as_date, as_datetime, as_datetime_with_timezone};
use arrow_array::types::{self, ArrowTemporalType, DecimalType};
use arrow_array::{Array, ArrowPrimitiveType};
use arrow_schema::{DataType, TimeUnit};

use super::Rows;
use super::meaning::Meaning;
use crate::calendar::YearMonth;

/// Stands for a date past any calendar, such as Postgres's `infinity`. It does harm only if something reads it.
const NO_DATE: &str = "out of range";

/// Pushes one row's cell.
pub type CellWriter<'a> = Box<dyn Fn(usize, &mut Rows) + 'a>;

pub fn cell_writer(column: &dyn Array, meaning: Meaning) -> CellWriter<'_> {
    let write = value_writer(column, meaning);
    match column.nulls() {
        None => write,
        Some(nulls) => {
            Box::new(move |row, rows| if nulls.is_null(row) { rows.push_cell("", false) } else { write(row, rows) })
        }
    }
}

fn value_writer(column: &dyn Array, meaning: Meaning) -> CellWriter<'_> {
    match (column.data_type(), meaning) {
        (DataType::Int64, Meaning::Period) => values::<types::Int64Type>(column, |months, rows| {
            rows.push_cell(
                &YearMonth(i32::try_from(months.saturating_add(1970 * 12)).unwrap_or_default()).to_string(),
                false,
            )
        }),
        (DataType::FixedSizeBinary(16), Meaning::Uuid) => Box::new(|row, rows| {
            let bytes = column.as_fixed_size_binary().value(row);
            rows.push_cell(&[0..4, 4..6, 6..8, 8..10, 10..16].map(|group| hex::encode(&bytes[group])).join("-"), false)
        }),
        (DataType::Dictionary(..), _) if !column.as_any_dictionary().values().is_empty() => {
            let keys = column.as_any_dictionary().normalized_keys();
            let write = cell_writer(column.as_any_dictionary().values(), meaning);
            Box::new(move |row, rows| write(keys[row], rows))
        }
        (DataType::Boolean, _) => texts(|row| if column.as_boolean().value(row) { "true" } else { "false" }),
        (DataType::Utf8, _) => texts(|row| column.as_string::<i32>().value(row)),
        (DataType::LargeUtf8, _) => texts(|row| column.as_string::<i64>().value(row)),
        (DataType::Utf8View, _) => texts(|row| column.as_string_view().value(row)),
        (DataType::Binary, _) => bytes(|row| column.as_binary::<i32>().value(row)),
        (DataType::LargeBinary, _) => bytes(|row| column.as_binary::<i64>().value(row)),
        (DataType::BinaryView, _) => bytes(|row| column.as_binary_view().value(row)),
        (DataType::FixedSizeBinary(_), _) => bytes(|row| column.as_fixed_size_binary().value(row)),
        (DataType::Int8, _) => integers::<types::Int8Type>(column),
        (DataType::Int16, _) => integers::<types::Int16Type>(column),
        (DataType::Int32, _) => integers::<types::Int32Type>(column),
        (DataType::Int64, _) => integers::<types::Int64Type>(column),
        (DataType::UInt8, _) => integers::<types::UInt8Type>(column),
        (DataType::UInt16, _) => integers::<types::UInt16Type>(column),
        (DataType::UInt32, _) => integers::<types::UInt32Type>(column),
        (DataType::UInt64, _) => integers::<types::UInt64Type>(column),
        (DataType::Float16, _) => {
            values::<types::Float16Type>(column, |value, rows| rows.push_cell(&value.to_string(), true))
        }
        (DataType::Float32, _) => floats::<types::Float32Type>(column),
        (DataType::Float64, _) => floats::<types::Float64Type>(column),
        (DataType::Decimal32(..), _) => decimals::<types::Decimal32Type>(column),
        (DataType::Decimal64(..), _) => decimals::<types::Decimal64Type>(column),
        (DataType::Decimal128(..), _) => decimals::<types::Decimal128Type>(column),
        (DataType::Decimal256(..), _) => decimals::<types::Decimal256Type>(column),
        (DataType::Date32, _) => dates::<types::Date32Type>(column, meaning),
        (DataType::Date64, _) => dates::<types::Date64Type>(column, meaning),
        (DataType::Timestamp(TimeUnit::Second, _), _) => dates::<types::TimestampSecondType>(column, meaning),
        (DataType::Timestamp(TimeUnit::Millisecond, _), _) => dates::<types::TimestampMillisecondType>(column, meaning),
        (DataType::Timestamp(TimeUnit::Microsecond, _), _) => dates::<types::TimestampMicrosecondType>(column, meaning),
        (DataType::Timestamp(TimeUnit::Nanosecond, _), _) => dates::<types::TimestampNanosecondType>(column, meaning),
        _ => texts(|_| ""),
    }
}

pub fn texts<'a>(text: impl Fn(usize) -> &'a str + 'a) -> CellWriter<'a> {
    Box::new(move |row, rows| rows.push_cell(text(row), false))
}

fn bytes<'a>(bytes: impl Fn(usize) -> &'a [u8] + 'a) -> CellWriter<'a> {
    Box::new(move |row, rows| rows.push_cell(&String::from_utf8_lossy(bytes(row)), false))
}

fn values<T: ArrowPrimitiveType>(column: &dyn Array, write: impl Fn(T::Native, &mut Rows) + 'static) -> CellWriter<'_> {
    let values = column.as_primitive::<T>().values();
    Box::new(move |row, rows| write(values[row], rows))
}

fn integers<T: ArrowPrimitiveType<Native: itoa::Integer>>(column: &dyn Array) -> CellWriter<'_> {
    values::<T>(column, |value, rows| rows.push_cell(itoa::Buffer::new().format(value), true))
}

/// A whole number is written in full and without a point, as it may be an id or a code.
fn floats<T: ArrowPrimitiveType<Native: zmij::Float + std::fmt::Display>>(column: &dyn Array) -> CellWriter<'_> {
    values::<T>(column, |value, rows| match zmij::Buffer::new().format(value) {
        digits if digits.contains('e') => rows.push_cell(&value.to_string(), true),
        digits => rows.push_cell(digits.strip_suffix(".0").unwrap_or(digits), true),
    })
}

/// The same for a whole number here, whatever the scale.
fn decimals<T: DecimalType>(column: &dyn Array) -> CellWriter<'_> {
    let column = column.as_primitive::<T>();
    Box::new(move |row, rows| {
        let text = column.value_as_string(row);
        let whole = text.split_once('.').filter(|(_, fraction)| fraction.bytes().all(|digit| digit == b'0'));
        rows.push_cell(whole.map_or(&text, |(whole, _)| whole), true)
    })
}

fn dates<T: ArrowTemporalType<Native: Into<i64>>>(column: &dyn Array, meaning: Meaning) -> CellWriter<'_> {
    values::<T>(column, move |value, rows| {
        let text = match meaning {
            Meaning::Utc => as_datetime::<T>(value.into()).map(|moment| format!("{moment} +00:00")),
            Meaning::Zoned(zone) => {
                as_datetime_with_timezone::<T>(value.into(), zone).map(|moment| moment.date_naive().to_string())
            }
            _ => as_date::<T>(value.into()).map(|date| date.to_string()),
        };
        rows.push_cell(text.as_deref().unwrap_or(NO_DATE), false)
    })
}
