//! One row an account. The rows wait in a temporary file, so that a book of any size takes flat memory.

use std::io::{Read, Seek, SeekFrom, Write};
use std::ops::Range;

use serde::ser::{Error as _, SerializeSeq};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::basis::Basis;
use super::reference::ReferenceSource;
use crate::error::{Error, Result};
use crate::table::output::{ColumnType, Columns, Value, named};
use crate::table::temporary::{self, Spool};

/// An account that could not be scored has its id, its balance and the cause, and no stage.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[schema(as = AllowanceRow)]
pub struct Row {
    pub id: String,
    pub stage: Option<u8>,
    pub stage_reason: String,
    pub balance: Option<f64>,
    pub pd_12: Option<f64>,
    pub pd_lifetime: Option<f64>,
    pub pd_reference: Option<f64>,
    pub ecl_12: Option<f64>,
    pub ecl_lifetime: Option<f64>,
    pub overlay: Option<f64>,
    /// To the cent.
    pub allowance: Option<f64>,
    /// The part of the allowance that is on the limit not yet drawn. The rest is on the balance.
    pub undrawn: Option<f64>,
    pub reference_from: Option<ReferenceSource>,
    /// In stage 2 or 3: the months since it last had a cause to be there.
    pub months_clear: Option<u32>,
    pub segment: String,
    /// In the order of `carry`.
    pub carried: Vec<String>,
}

pub const ID: &str = "id";
pub const STAGE: &str = "stage";
pub const OVERLAY: &str = "overlay";
pub const ALLOWANCE: &str = "allowance";
pub const MONTHS_CLEAR: &str = "months_clear";
pub const MONTH: &str = "month_end";
pub const BASIS: &str = "basis";

pub fn columns(carried: &[String]) -> Columns {
    use ColumnType::{Integer, Number, Text};
    let figures = [
        "balance",
        "pd_12",
        "pd_lifetime",
        "pd_reference",
        "ecl_12",
        "ecl_lifetime",
        OVERLAY,
        ALLOWANCE,
        "drawn",
        "undrawn",
    ];
    let last = [("reference_from", Text), (MONTHS_CLEAR, Integer), ("segment", Text), (MONTH, Text), (BASIS, Text)];
    let carried: Vec<_> = carried.iter().map(|name| (name.as_str(), Text)).collect();
    let first = [(ID, Text), (STAGE, Integer), ("stage_reason", Text)];
    named(&[&first[..], &figures.map(|name| (name, Number)), &last, &carried].concat())
}

impl Row {
    fn cells<'a>(&'a self, month: &'a str, basis: &'a str, carried: usize) -> Vec<Value<'a>> {
        let whole = |number: Option<u32>| number.map_or(Value::Empty, |number| Value::Integer(number as i32));
        let drawn = self.allowance.zip(self.undrawn).map(|(all, undrawn)| (100.0 * (all - undrawn)).round() / 100.0);
        let Self {
            balance, pd_12, pd_lifetime, pd_reference, ecl_12, ecl_lifetime, overlay, allowance, undrawn, ..
        } = *self;
        let figures =
            [balance, pd_12, pd_lifetime, pd_reference, ecl_12, ecl_lifetime, overlay, allowance, drawn, undrawn];
        let mut cells = vec![Value::Text(&self.id), whole(self.stage.map(u32::from)), Value::Text(&self.stage_reason)];
        cells.extend(figures.map(Value::from));
        cells.extend([self.reference_from.map(ReferenceSource::name).into(), whole(self.months_clear)]);
        cells.extend([&*self.segment, month, basis].map(Value::Text));
        cells.extend((0..carried).map(|position| Value::from(self.carried.get(position).map(String::as_str))));
        cells
    }
}

/// Some consecutive rows, as bytes.
pub struct Packed {
    bytes: Vec<u8>,
    rows: usize,
}

impl Packed {
    pub fn new(rows: &[Row]) -> Result<Self> {
        Ok(Self { bytes: postcard::to_stdvec(rows).map_err(Error::internal)?, rows: rows.len() })
    }
}

#[derive(Clone)]
pub struct Rows {
    spool: Spool,
    /// The bytes and the rows of each pack.
    packs: Vec<(usize, usize)>,
    /// The positions of those that are given.
    pub shown: Range<usize>,
}

impl Rows {
    pub fn new() -> Self {
        Self { spool: Spool::new(1 << 20), packs: vec![], shown: 0..usize::MAX }
    }

    pub fn add(&mut self, packed: &Packed) -> Result<()> {
        self.packs.push((packed.bytes.len(), packed.rows));
        self.spool.write_all(&packed.bytes).map_err(temporary::failure)
    }

    pub fn showing(&self, shown: Range<usize>) -> Self {
        Self { shown, ..self.clone() }
    }

    pub fn for_each(&self, mut visit: impl FnMut(&Row) -> Result<()>) -> Result<()> {
        let mut spool = self.spool.clone();
        let (mut offset, mut first) = (0, 0);
        for &(length, count) in &self.packs {
            if first < self.shown.end && first + count > self.shown.start {
                let mut bytes = vec![0; length];
                spool
                    .seek(SeekFrom::Start(offset))
                    .and_then(|_| spool.read_exact(&mut bytes))
                    .map_err(temporary::failure)?;
                let rows: Vec<Row> = postcard::from_bytes(&bytes).map_err(Error::internal)?;
                (first..)
                    .zip(&rows)
                    .filter(|(position, _)| self.shown.contains(position))
                    .try_for_each(|(_, row)| visit(row))?;
            }
            offset += length as u64;
            first += count;
        }
        Ok(())
    }

    /// In the order of [`columns`].
    pub fn for_each_line(
        &self,
        month: &str,
        basis: Basis,
        carried: usize,
        line: &mut dyn FnMut(&[Value]) -> Result<()>,
    ) -> Result<()> {
        let basis = basis.to_string();
        self.for_each(|row| line(&row.cells(month, &basis, carried)))
    }
}

impl Serialize for Rows {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut list = serializer.serialize_seq(None)?;
        self.for_each(|row| list.serialize_element(row).map_err(Error::internal)).map_err(S::Error::custom)?;
        list.end()
    }
}
