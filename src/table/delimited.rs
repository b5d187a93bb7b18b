//! Splits text into rows and cells.
//!
//! CSV libraries let one unclosed quote swallow the rows after it. This splitter marks that row and carries on with
//! the next line.

use memchr::{memchr, memchr2};

use super::rows::{Flaw, Row, Span, trimmed};
use super::text::TextReader;
use super::{Content, Expected, Options, RowSource, Rows, Table, header};
use crate::error::{Class, Code, Error, Result};
use crate::limits;

struct Splitter {
    reader: TextReader,
    /// Text not yet part of a whole row.
    pending: String,
    /// None takes each line whole, quotes and all.
    delimiter: Option<u8>,
    next_number: u64,
}

pub(super) fn lines(reader: TextReader) -> Content {
    Content::Lines(Box::new(Splitter { reader, pending: String::new(), delimiter: None, next_number: 1 }))
}

pub(super) fn open(mut reader: TextReader, options: &Options, expected: Expected) -> Result<Content> {
    let mut pending = String::new();
    // A long sample gives more evidence on decimal marks and dates.
    while !reader.at_end && pending.len() < limits::LINE_BYTES {
        reader.read_into(&mut pending)?;
    }
    let mut splitter = Splitter { reader, pending, delimiter: None, next_number: 1 };
    if splitter.pending.trim_start().starts_with('{') {
        return Ok(Content::Lines(Box::new(splitter)));
    }
    if splitter.pending.trim_start().strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with('{')) {
        let detail = "this is one JSON array; write an account on each line, as `jq -c '.[]'` does";
        return Err(Error::new(Class::Unsupported, Code::UnsupportedFormat, detail));
    }
    let top = &splitter.pending[..splitter.pending.floor_char_boundary(1 << 17)];
    let fitness = |delimiter: &u8| {
        header::find(&split(top.to_owned(), Some(*delimiter), true, &mut 1).0, expected).map(|found| found.fitness)
    };
    // The last of equals wins.
    splitter.delimiter = options.delimiter.or(b"|\t;,".iter().copied().max_by_key(fitness));
    let mut sample = splitter.next_rows()?.unwrap_or_default();
    let header = header::take(&mut sample, options, expected)?;
    let width = Some(usual_width(&header, &sample));
    let point_is_usual = splitter.delimiter == Some(b',');
    Ok(Content::Table(Table {
        header,
        sample: Some(sample),
        rest: Box::new(splitter),
        width,
        point_is_usual,
        options: options.clone(),
        origins: Default::default(),
    }))
}

/// The header's width, unless only the header or only the rows end with a spare delimiter.
fn usual_width(header: &[String], sample: &Rows) -> usize {
    let named = header.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
    let first = sample.rows.first().map_or(0, |row| row.cells as usize);
    let agrees = |row| sample.texts(row).count() == first && sample.texts(row).skip(named).all(str::is_empty);
    if first >= named && (sample.len() > 1 || first < header.len()) && (0..sample.len()).all(agrees) {
        first
    } else {
        header.len()
    }
}

impl RowSource for Splitter {
    fn next_rows(&mut self) -> Result<Option<Rows>> {
        loop {
            if !self.reader.at_end {
                self.reader.read_into(&mut self.pending)?;
            } else if self.pending.is_empty() {
                return Ok(None);
            }
            let (rows, rest) =
                split(std::mem::take(&mut self.pending), self.delimiter, self.reader.at_end, &mut self.next_number);
            self.pending = rest;
            let too_long = |detail: String, row| {
                Err(Error::too_large(format!("{detail}; check that the file is text, with line ends")).in_row(row))
            };
            if let Some(row) = rows.rows.iter().find(|row| row.cells as usize > limits::COLUMNS) {
                return too_long(format!("a row holds at most {} cells", limits::COLUMNS), row.number);
            }
            if rows.len() > 0 {
                return Ok(Some(rows));
            }
            if self.pending.len() > limits::LINE_BYTES {
                return too_long(format!("a line holds at most {} bytes", limits::LINE_BYTES), self.next_number);
            }
        }
    }
}

enum Quoted {
    /// The closing quote, and the end of the cell.
    Closed(usize, usize),
    Stray,
    NeedsMoreText,
}

fn quoted_cell(bytes: &[u8], opening: usize, delimiter: u8, at_end: bool) -> Quoted {
    let mut position = opening + 1;
    while let Some(distance) = memchr(b'"', &bytes[position..]) {
        let closing = position + distance;
        if bytes.get(closing + 1) == Some(&b'"') {
            position = closing + 2;
            continue;
        }
        let end = closing + 1 + bytes[closing + 1..].iter().take_while(|byte| **byte == b' ').count();
        return match bytes.get(end) {
            Some(&byte) if byte != delimiter && byte != b'\n' && byte != b'\r' => Quoted::Stray,
            _ => Quoted::Closed(closing, end),
        };
    }
    if at_end || bytes.len() - opening > limits::LINE_BYTES / 2 { Quoted::Stray } else { Quoted::NeedsMoreText }
}

/// Finds delimiters and line ends, 64 bytes at a time.
struct CellEnds<'a> {
    bytes: &'a [u8],
    delimiter: u8,
    start: usize,
    /// A bit for each of the bytes from `start`. The end of the text counts as a line end.
    marks: u64,
}

impl<'a> CellEnds<'a> {
    fn new(bytes: &'a [u8], delimiter: u8) -> Self {
        let mut ends = Self { bytes, delimiter, start: 0, marks: 0 };
        ends.mark_from(0);
        ends
    }

    fn mark_from(&mut self, start: usize) {
        let rest = &self.bytes[start..];
        let block = rest.first_chunk::<64>().copied();
        let block = block.unwrap_or_else(|| std::array::from_fn(|index| *rest.get(index).unwrap_or(&b'\n')));
        let mut flags = [0; 64];
        for (flag, byte) in flags.iter_mut().zip(block) {
            *flag = u8::from((byte == self.delimiter) | (byte == b'\n') | (byte == b'\r'));
        }
        // The product gathers the lowest bit of each byte in the top byte.
        let packed = |word: &[u8; 8]| u64::from_le_bytes(*word).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        self.marks = flags.as_chunks().0.iter().rev().fold(0, |marks, word| marks << 8 | packed(word));
        self.start = start;
    }

    /// The first at or after `position`, which never goes back.
    #[inline(always)]
    fn first_from(&mut self, mut position: usize) -> usize {
        loop {
            let ahead = self.marks.unbounded_shr((position - self.start) as u32);
            if ahead != 0 {
                return position + ahead.trailing_zeros() as usize;
            }
            position = position.max(self.start + 64);
            self.mark_from(position);
        }
    }
}

/// The whole rows of `text`, and what is left over.
fn split(mut text: String, delimiter: Option<u8>, at_end: bool, next_number: &mut u64) -> (Rows, String) {
    let bytes = text.as_bytes();
    let mut cells = Vec::with_capacity(bytes.len() / 5);
    let mut rows = Vec::with_capacity(bytes.len() / 40);
    // Cells with doubled quotes are rewritten after the end of the text.
    let mut rewritten = String::new();
    let line_end = |from: usize| memchr2(b'\n', b'\r', &bytes[from..]).map_or(bytes.len(), |distance| from + distance);
    let span = |start: usize, end: usize| Span { start: start as u32, end: end as u32 };
    let has_quotes = memchr(b'"', bytes).is_some();
    let mut ends = CellEnds::new(bytes, delimiter.unwrap_or(b'\n'));
    let mut row_start = 0;
    'rows: while row_start < bytes.len() {
        let first_cell = cells.len();
        let mut position = row_start;
        let mut has_stray_quote = false;
        loop {
            let start = position;
            let Some(delimiter) = delimiter else {
                position = line_end(start);
                cells.push(span(start, position));
                break;
            };
            let first_letter = || start + bytes[start..].iter().take_while(|byte| **byte == b' ').count();
            if let Some(opening) = has_quotes.then(first_letter).filter(|&opening| bytes.get(opening) == Some(&b'"')) {
                match quoted_cell(bytes, opening, delimiter, at_end) {
                    Quoted::NeedsMoreText => break 'rows,
                    Quoted::Stray => (position, has_stray_quote) = (line_end(opening), true),
                    Quoted::Closed(closing, end) if text[opening + 1..closing].contains('"') => {
                        let from = bytes.len() + rewritten.len();
                        rewritten.push_str(&text[opening + 1..closing].replace("\"\"", "\""));
                        cells.push(span(from, bytes.len() + rewritten.len()));
                        position = end;
                    }
                    Quoted::Closed(closing, end) => {
                        cells.push(span(opening + 1, closing));
                        position = end;
                    }
                }
            } else {
                position = ends.first_from(start);
                cells.push(span(start, position));
            }
            if bytes.get(position) != Some(&delimiter) {
                break;
            }
            position += 1;
        }
        row_start = match &bytes[position..] {
            [] | [b'\r'] if !at_end => break,
            [] => position,
            [b'\r', b'\n', ..] => position + 2,
            _ => position + 1,
        };
        let is_blank =
            |cell: &Span| text.get(cell.start as usize..cell.end as usize).is_some_and(|text| trimmed(text).is_empty());
        if has_stray_quote || !cells[first_cell..].iter().all(is_blank) {
            rows.push(Row {
                number: *next_number,
                first_cell: first_cell as u32,
                cells: (cells.len() - first_cell) as u32,
                flaw: has_stray_quote.then_some(Flaw::StrayQuote),
            });
        }
        *next_number += 1;
    }
    let rest = text[row_start..].to_owned();
    text.push_str(&rewritten);
    (Rows { text, cells, rows }, rest)
}
