//! Consecutive rows of one account with the same texts, as bytes.
//!
//! A stretch is its first row's number, its count of rows, their doubles column by column, and the length of its texts.
//! If that is not 0, four texts follow, each after its own length: the fault, the customer, the segment and the carried
//! cells. A row with a fault is a stretch of its own.

use std::ops::Range;

use crate::error::{Code, Error, Result};

const CELL_END: &str = "\u{1f}";

#[derive(Clone, Copy)]
pub struct Stretch<'b> {
    /// All of it.
    pub bytes: &'b [u8],
    first_number: u64,
    pub len: usize,
    values: &'b [[u8; 8]],
    texts: &'b [u8],
}

/// One row of a stretch.
#[derive(Clone, Copy)]
pub struct Record<'b> {
    pub stretch: Stretch<'b>,
    pub index: usize,
}

/// `texts` are empty, or from [`write_texts`].
#[inline]
pub fn write(out: &mut Vec<u8>, first_number: u64, columns: &[Vec<f64>], rows: Range<usize>, texts: &[u8]) {
    out.extend_from_slice(&first_number.to_le_bytes());
    out.extend_from_slice(&(rows.len() as u32).to_le_bytes());
    for column in columns {
        out.extend(column[rows.clone()].iter().flat_map(|value| value.to_le_bytes()));
    }
    push_counted(out, texts);
}

pub fn write_texts(out: &mut Vec<u8>, fault: Option<Error>, [customer, segment]: [&str; 2], carried: &str) {
    let fault = fault.map(|error| serde_json::json!([error.code, error.detail, error.column]).to_string());
    for text in [fault.as_deref().unwrap_or_default(), customer, segment, carried] {
        push_counted(out, text.as_bytes());
    }
}

pub fn carry(carried: &mut String, cell: &str) {
    carried.push_str(&cell.replace(CELL_END, " "));
    carried.push_str(CELL_END);
}

#[inline]
fn push_counted(out: &mut Vec<u8>, bytes: &[u8]) {
    out.extend_from_slice(&(bytes.len() as u32).to_le_bytes());
    if !bytes.is_empty() {
        out.extend_from_slice(bytes);
    }
}

#[inline]
fn take_count(bytes: &mut &[u8]) -> Option<usize> {
    Some(u32::from_le_bytes(*bytes.split_off(..4)?.first_chunk()?) as usize)
}

#[inline]
fn take_counted<'b>(bytes: &mut &'b [u8]) -> Option<&'b [u8]> {
    let length = take_count(bytes)?;
    bytes.split_off(..length)
}

impl<'b> Stretch<'b> {
    /// Takes the first one off `rest`.
    #[inline]
    pub fn take(rest: &mut &'b [u8], columns: usize) -> Option<Self> {
        let all = *rest;
        let first_number = u64::from_le_bytes(*rest.split_off(..8)?.first_chunk()?);
        let len = take_count(rest)?;
        let (values, _) = rest.split_off(..8 * len * columns)?.as_chunks();
        let texts = take_counted(rest)?;
        Some(Self { bytes: &all[..all.len() - rest.len()], first_number, len, values, texts })
    }

    pub fn numbers(&self) -> Range<u64> {
        self.first_number..self.first_number + self.len as u64
    }

    #[inline]
    pub fn column(&self, position: usize) -> impl Iterator<Item = f64> + use<'b> {
        self.values[position * self.len..][..self.len].iter().map(|bytes| f64::from_le_bytes(*bytes))
    }

    #[inline]
    pub fn records(self) -> impl Iterator<Item = Record<'b>> {
        (0..self.len).map(move |index| Record { stretch: self, index })
    }

    #[inline]
    fn text(&self, position: usize) -> &'b str {
        let mut texts = self.texts;
        let text = std::iter::from_fn(|| take_counted(&mut texts)).nth(position).filter(|text| !text.is_empty());
        text.and_then(|text| std::str::from_utf8(text).ok()).unwrap_or_default()
    }
}

impl<'b> Record<'b> {
    /// As a spreadsheet numbers the row.
    pub fn number(&self) -> u64 {
        self.stretch.first_number + self.index as u64
    }

    #[inline]
    pub fn value(&self, position: usize) -> f64 {
        f64::from_le_bytes(self.stretch.values[position * self.stretch.len + self.index])
    }

    #[inline]
    pub fn customer(&self) -> &'b str {
        self.stretch.text(1)
    }

    pub fn segment(&self) -> &'b str {
        self.stretch.text(2)
    }

    pub fn carried(&self, position: usize) -> &'b str {
        self.stretch.text(3).split(CELL_END).nth(position).unwrap_or_default()
    }

    /// The error of its first bad cell, with the column but not the row.
    #[inline]
    pub fn check(&self) -> Result<()> {
        let fault = self.stretch.text(0);
        if fault.is_empty() {
            return Ok(());
        }
        let (code, detail, column): (Code, String, Option<String>) =
            serde_json::from_str(fault).map_err(Error::internal)?;
        let error = Error::invalid(code, detail);
        Err(if let Some(column) = column { error.in_column(&column) } else { error })
    }
}
