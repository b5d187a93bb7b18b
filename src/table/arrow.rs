//! Batches of Arrow columns as a table.

use std::collections::VecDeque;
use std::fs::File;
use std::sync::Arc;

use arrow_array::{Int64Array, RecordBatch};
use arrow_ipc::reader::StreamReader;
use arrow_schema::{ArrowError, DataType};

use super::meaning::{Meaning, PandasNotes};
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
        Null | Boolean | Date32 | Date64 | Timestamp(..) | Float32 | Float64 => true,
        Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => true,
        _ => kind.is_integer() || kind.is_decimal(),
    }
}

pub(super) fn open_stream(file: File, options: &Options) -> Result<Table> {
    let stream = StreamReader::try_new_buffered(file, None).map_err(damaged)?;
    let schema = stream.schema();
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
        Ok((present, Box::new(stream.map(move |batch| batch?.project(&readable)))))
    });
    table(columns, vec![stage], &notes, options)
}

type RecordBatches = Box<dyn Iterator<Item = Result<RecordBatch, ArrowError>> + Send>;

/// Starts on a stretch of the file, given the columns that are wanted. It says which columns its batches have.
pub(super) type Stage = Box<dyn FnOnce(Vec<usize>) -> Result<(Vec<usize>, RecordBatches)> + Send>;

struct Source {
    meanings: Vec<Meaning>,
    /// The first value and the step of a last column that is not stored.
    range_index: Option<(i64, i64)>,
    wanted: Vec<usize>,
    stages: std::vec::IntoIter<Stage>,
    /// The stage under way, with the columns that its batches have.
    decoding: Option<(Vec<usize>, Producer<RecordBatch>)>,
    ready: VecDeque<TypedRows>,
    rows_read: u64,
}

pub(super) fn table(
    columns: Vec<(String, Meaning)>,
    stages: Vec<Stage>,
    notes: &PandasNotes,
    options: &Options,
) -> Result<Table> {
    let (mut header, meanings): (Vec<String>, Vec<Meaning>) =
        columns.into_iter().map(|(name, meaning)| (name.trim().to_owned(), meaning)).unzip();
    let index = notes.range_index().filter(|(name, ..)| !header.contains(name));
    header.extend(index.as_ref().map(|(name, ..)| name.clone()));
    let mut rest = Source {
        wanted: (0..meanings.len()).collect(),
        meanings,
        range_index: index.map(|(_, start, step)| (start, step)),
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
                let Some(stage) = self.stages.next() else { break };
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
            if let Some((start, step)) = self.range_index {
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
