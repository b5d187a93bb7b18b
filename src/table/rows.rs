//! A batch of rows whose cells share one buffer.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::JoinHandle;

use super::Batch;
use crate::error::{Code, Error, Result};

pub trait RowSource: Send {
    fn next_rows(&mut self) -> Result<Option<Rows>>;

    /// The same rows, left typed if the file has them so.
    fn next_batch(&mut self) -> Result<Option<Batch>> {
        Ok(self.next_rows()?.map(Batch::Text))
    }

    /// From now on, other columns may come blank.
    fn read_only(&mut self, _columns: &[usize]) {}
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Cell<'a> {
    /// Without outer spaces.
    pub text: &'a str,
    /// The file stored a number here rather than text, so a point is its decimal mark.
    pub is_typed: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Span {
    pub start: u32,
    /// With [`TYPED`] in the top bit.
    pub end: u32,
}

const TYPED: u32 = 1 << 31;

#[derive(Clone, Copy, Debug)]
pub(super) struct Row {
    /// As a spreadsheet numbers it.
    pub number: u64,
    pub first_cell: u32,
    pub cells: u32,
    pub flaw: Option<Flaw>,
}

/// Why a row's cells may have shifted out of their columns.
#[derive(Clone, Copy, Debug)]
pub(super) enum Flaw {
    StrayQuote,
    Width { cells: u16, header: u16 },
}

#[derive(Clone, Debug, Default)]
pub struct Rows {
    pub(super) text: String,
    pub(super) cells: Vec<Span>,
    pub(super) rows: Vec<Row>,
}

impl Rows {
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn number(&self, row: usize) -> u64 {
        self.rows[row].number
    }

    /// Empty past the end of the row.
    #[inline(always)]
    pub fn cell(&self, row: usize, column: usize) -> Cell<'_> {
        let row = &self.rows[row];
        if column >= row.cells as usize {
            return Cell::default();
        }
        self.cell_at(row.first_cell as usize + column)
    }

    #[inline(always)]
    pub(super) fn cell_at(&self, position: usize) -> Cell<'_> {
        let span = self.cells[position];
        Cell {
            text: trimmed(&self.text[span.start as usize..(span.end & !TYPED) as usize]),
            is_typed: span.end & TYPED != 0,
        }
    }

    pub(super) fn texts(&self, row: usize) -> impl Iterator<Item = &str> {
        (0..self.rows[row].cells as usize).map(move |column| self.cell(row, column).text)
    }

    #[inline]
    pub(super) fn flaw(&self, row: usize, width: Option<usize>) -> Option<Flaw> {
        let Row { cells, flaw, .. } = self.rows[row];
        flaw.or(width
            .filter(|width| *width != cells as usize)
            .map(|header| Flaw::Width { cells: cells as u16, header: header as u16 }))
    }

    /// Refuses a row whose cells may have shifted out of their columns.
    #[inline]
    pub fn check(&self, row: usize, width: Option<usize>) -> Result<()> {
        let detail = match self.flaw(row, width) {
            None => return Ok(()),
            Some(Flaw::StrayQuote) => {
                "a quote opens a cell and does not close it; close it, and double any quote inside the cell".into()
            }
            Some(Flaw::Width { cells, header }) if cells > header => format!(
                "it has {cells} cells and the header has {header}; put quotes around any value that holds the delimiter"
            ),
            Some(Flaw::Width { cells, header }) => format!(
                "it has {cells} cells and the header has {header}; complete the row, or check that the file is whole"
            ),
        };
        Err(Error::invalid(Code::MalformedRow, detail).in_row(self.number(row)))
    }

    pub(super) fn copy_cell(&mut self, cell: Cell) {
        self.push_cell(cell.text, cell.is_typed);
    }

    pub fn push_cell(&mut self, text: &str, is_typed: bool) {
        let start = self.text.len() as u32;
        self.text.push_str(text);
        self.cells.push(Span { start, end: self.text.len() as u32 | if is_typed { TYPED } else { 0 } });
    }

    /// Closes the row of the cells pushed since the last one. A blank row is dropped.
    pub fn end_row(&mut self, number: u64) {
        let first_cell = self.rows.last().map_or(0, |row| row.first_cell + row.cells);
        self.rows.push(Row { number, first_cell, cells: self.cells.len() as u32 - first_cell, flaw: None });
        if self.texts(self.len() - 1).all(str::is_empty) {
            self.rows.pop();
            self.cells.truncate(first_cell as usize);
        }
    }

    /// Large enough to be worth a core's while, and small enough to stay in its cache.
    pub fn is_full(&self) -> bool {
        self.text.len() + self.cells.len() >= super::text::CHUNK_BYTES
    }
}

#[inline(always)]
pub(super) fn trimmed(text: &str) -> &str {
    let is_plain = |byte: Option<&u8>| byte.is_none_or(u8::is_ascii_graphic);
    if is_plain(text.as_bytes().first()) && is_plain(text.as_bytes().last()) { text } else { trimmed_slowly(text) }
}

/// Fixed-width exports pad with NUL, old DOS tools end with SUB, and joined files keep their byte-order marks.
fn trimmed_slowly(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\0' | '\x1a' | '\u{feff}' | '\u{200b}'))
}

/// Rows made on a thread of their own, for readers that borrow their file or panic on a damaged one.
pub(super) struct Producer<T> {
    receiver: Receiver<T>,
    thread: Option<JoinHandle<Result<()>>>,
}

impl<T: Send + 'static> Producer<T> {
    pub fn spawn(produce: impl FnOnce(&SyncSender<T>) -> Result<()> + Send + 'static) -> Self {
        let (sender, receiver) = sync_channel(2);
        Self { receiver, thread: Some(std::thread::spawn(move || produce(&sender))) }
    }

    pub fn next_item(&mut self) -> Result<Option<T>> {
        if let Ok(item) = self.receiver.recv() {
            return Ok(Some(item));
        }
        let outcome = self.thread.take().map_or(Ok(Ok(())), JoinHandle::join);
        outcome.unwrap_or_else(|_| Err(damaged("its reader gave up"))).map(|()| None)
    }
}

impl RowSource for Producer<Rows> {
    fn next_rows(&mut self) -> Result<Option<Rows>> {
        self.next_item()
    }
}

pub(super) fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::malformed(
        Code::DamagedFile,
        format!("the file cannot be read ({cause}); export it again, or save it as CSV"),
    )
}

impl RowSource for std::vec::IntoIter<Rows> {
    fn next_rows(&mut self) -> Result<Option<Rows>> {
        Ok(self.next())
    }
}
