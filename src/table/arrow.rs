//! Batches of Arrow columns as a table.

use std::collections::VecDeque;
use std::fs::File;
use std::sync::Arc;

use arrow_array::{Int64Array, RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::{ArrowError, DataType, Fields};

use super::meaning::{Meaning, PandasNotes, RangeIndex};
use super::rows::{Producer, damaged};
use super::typed::{TypedColumn, TypedRows};
use super::{Batch, Options, RowSource, Rows, Table};
use crate::error::Result;

pub(super) const BATCH_ROWS: usize = 8192;

/// Others, such as lists and intervals, are no input to any model.
pub(super) fn is_readable(kind: &DataType) -> bool {
    use DataType::*;
    match kind {
        Dictionary(_, values) => is_readable(values),
        Null | Boolean | Date32 | Date64 | Timestamp(..) | Float16 | Float32 | Float64 => true,
        Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => true,
        _ => kind.is_integer() || kind.is_decimal(),
    }
}

pub(super) fn open_stream(file: File, options: &Options) -> Result<Table> {
    open_batches(StreamReader::try_new_buffered(file, None).map_err(damaged)?, options)
}

pub(super) fn open_file(file: File, options: &Options) -> Result<Table> {
    open_batches(FileReader::try_new_buffered(file, None).map_err(damaged)?, options)
}

fn open_batches(batches: impl RecordBatchReader + Send + 'static, options: &Options) -> Result<Table> {
    let schema = batches.schema();
    let notes = PandasNotes::new(schema.metadata().get("pandas"));
    let readable: Vec<usize> =
        (0..schema.fields().len()).filter(|&column| is_readable(schema.field(column).data_type())).collect();
    let columns = readable
        .iter()
        .map(|&column| schema.field(column))
        .map(|field| (field.name().clone(), Meaning::of(field, &notes, options)))
        .collect();
    let stage: Stage = Box::new(move |_| {
        let present = (0..readable.len()).collect();
        Ok((present, Box::new(batches.map(move |batch| batch?.project(&readable)))))
    });
    table(columns, schema.fields(), vec![stage], notes.range_index(), options)
}

type RecordBatches = Box<dyn Iterator<Item = Result<RecordBatch, ArrowError>> + Send>;

/// Starts on a stretch of the file, given the columns that are wanted. It says which columns its batches have.
pub(super) type Stage = Box<dyn FnOnce(Vec<usize>) -> Result<(Vec<usize>, RecordBatches)> + Send>;

struct Source {
    meanings: Vec<Meaning>,
    /// What each cell says of the columns that follow those, so that one which is needed is an error and not a missing one.
    unreadable: Vec<Arc<str>>,
    /// A last column, which is not stored.
    range_index: Option<RangeIndex>,
    wanted: Vec<usize>,
    stages: std::vec::IntoIter<Stage>,
    /// The stage under way, with the columns that its batches have.
    decoding: Option<(Vec<usize>, Producer<RecordBatch>)>,
    ready: VecDeque<TypedRows>,
    rows_read: u64,
}

/// `columns` are the readable ones of all the `fields`.
pub(super) fn table(
    columns: Vec<(String, Meaning)>,
    fields: &Fields,
    stages: Vec<Stage>,
    index: Option<RangeIndex>,
    options: &Options,
) -> Result<Table> {
    let (mut header, meanings): (Vec<String>, Vec<Meaning>) =
        columns.into_iter().map(|(name, meaning)| (name.trim().to_owned(), meaning)).unzip();
    let unreadable = fields.iter().filter(|field| !is_readable(field.data_type()) && !header.contains(field.name()));
    let (names, unreadable): (Vec<String>, _) = unreadable
        .map(|field| (field.name().clone(), format!("a value of the type {}", field.data_type()).into()))
        .unzip();
    header.extend(names);
    let range_index = index.filter(|index| !header.contains(&index.name));
    header.extend(range_index.as_ref().map(|index| index.name.clone()));
    let mut rest = Source {
        wanted: (0..meanings.len()).collect(),
        meanings,
        unreadable,
        range_index,
        stages: stages.into_iter(),
        decoding: None,
        ready: VecDeque::new(),
        rows_read: 0,
    };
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

impl Source {
    fn next_typed(&mut self) -> Result<Option<TypedRows>> {
        while self.ready.is_empty() {
            let Some((present, producer)) = &mut self.decoding else {
                let Some(stage) = self.stages.next() else {
                    return self.range_index.iter().try_for_each(|index| index.check(self.rows_read)).map(|()| None);
                };
                let (present, batches) = stage(self.wanted.clone())?;
                self.decoding = Some((present, decode(batches)));
                continue;
            };
            let Some(batch) = producer.next_item()? else {
                self.decoding = None;
                continue;
            };
            let mut columns = vec![TypedColumn::Constant("".into()); self.meanings.len()];
            for (&column, array) in present.iter().zip(batch.columns()) {
                columns[column] = TypedColumn::Stored(array.clone(), self.meanings[column]);
            }
            let len = batch.num_rows();
            columns.extend(self.unreadable.iter().cloned().map(TypedColumn::Constant));
            if let Some(RangeIndex { start, step, .. }) = self.range_index {
                let rows = (self.rows_read as i64..).take(len);
                let values =
                    Int64Array::from_iter_values(rows.map(|row| start.saturating_add(step.saturating_mul(row))));
                columns.push(TypedColumn::Stored(Arc::new(values), Meaning::Plain));
            }
            let rows = TypedRows { columns, first_number: self.rows_read + 1, len };
            self.ready.extend(rows.in_batches(BATCH_ROWS).flat_map(TypedRows::without_blanks));
            self.rows_read += len as u64;
        }
        Ok(self.ready.pop_front())
    }
}

fn decode(batches: RecordBatches) -> Producer<RecordBatch> {
    Producer::spawn(move |sender| {
        for batch in batches {
            // A closed channel means that the rows are no longer wanted.
            if sender.send(batch.map_err(damaged)?).is_err() {
                break;
            }
        }
        Ok(())
    })
}

impl RowSource for Source {
    fn next_rows(&mut self) -> Result<Option<Rows>> {
        let Some((rows, rest)) = self.next_typed()?.map(|typed| typed.split_text()) else { return Ok(None) };
        rest.into_iter().for_each(|rest| self.ready.push_front(rest));
        Ok(Some(rows))
    }

    fn next_batch(&mut self) -> Result<Option<Batch>> {
        Ok(self.next_typed()?.map(Batch::Typed))
    }

    fn read_only(&mut self, columns: &[usize]) {
        let wanted: Vec<usize> = (0..self.meanings.len()).filter(|column| columns.contains(column)).collect();
        if !wanted.is_empty() {
            self.wanted = wanted;
        }
    }
}
