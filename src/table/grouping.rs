//! Bytes gathered by an id, in any order and any amount, through temporary files.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::convert::Infallible;

use grenad::{ChunkCreator, MergeFunction, Merger, MergerIter, ReaderCursor, Sorter, Writer};

use super::temporary::{self, Spool};
use crate::error::Result;

/// Held in memory before a sorted run goes to a file.
const BUFFER_BYTES: usize = 64 << 20;
const BLOCK_BYTES: usize = 64 << 10;
/// Small data never touches the disk.
const SPOOLED_BYTES: usize = 4 << 20;
/// An id keeps no more than about this, however many rows it has.
pub const MOST_BYTES_AN_ID: usize = 8 << 20;

struct Joined;

impl MergeFunction for Joined {
    type Error = Infallible;

    fn merge<'a>(&self, _: &[u8], values: &[Cow<'a, [u8]>]) -> Result<Cow<'a, [u8]>, Infallible> {
        if let [only] = values {
            return Ok(only.clone());
        }
        let mut joined = Vec::new();
        values.iter().for_each(|value| join(&mut joined, value));
        Ok(joined.into())
    }
}

fn join(joined: &mut Vec<u8>, more: &[u8]) {
    if joined.len() < MOST_BYTES_AN_ID {
        joined.extend_from_slice(more);
    }
}

struct Spooled;

impl ChunkCreator for Spooled {
    type Chunk = Spool;
    type Error = std::io::Error;

    fn create(&self) -> std::io::Result<Spool> {
        Ok(Spool::new(SPOOLED_BYTES))
    }
}

/// Shorter ids come first, which puts numbers in their order.
fn write_key(id: &str, key: &mut Vec<u8>) {
    key.clear();
    key.extend((id.len() as u32).to_be_bytes());
    key.extend(id.as_bytes());
}

/// Ids that come in order are written straight out, and only the others are sorted.
pub struct Grouping {
    ordered: Writer<Spool>,
    /// The highest key so far and its bytes, which may still grow. The key is empty at first.
    highest: (Vec<u8>, Vec<u8>),
    sorter: Sorter<Joined, Spooled>,
    key: Vec<u8>,
}

impl Grouping {
    pub fn new() -> Self {
        let mut builder = Sorter::builder(Joined).chunk_creator(Spooled);
        builder.dump_threshold(BUFFER_BYTES).max_nb_chunks(200).block_size(BLOCK_BYTES);
        let ordered = Writer::builder().block_size(BLOCK_BYTES).build(Spool::new(SPOOLED_BYTES));
        Self { ordered, highest: Default::default(), sorter: builder.build(), key: vec![] }
    }

    /// An id's bytes are joined in the order that they are added.
    pub fn add(&mut self, id: &str, bytes: &[u8]) -> Result<()> {
        write_key(id, &mut self.key);
        match self.key.cmp(&self.highest.0) {
            Ordering::Less => return self.sorter.insert(&self.key, bytes).map_err(temporary::failure),
            Ordering::Equal => {}
            Ordering::Greater => {
                self.write_highest()?;
                self.highest.0.clone_from(&self.key);
                self.highest.1.clear();
            }
        }
        join(&mut self.highest.1, bytes);
        Ok(())
    }

    fn write_highest(&mut self) -> Result<()> {
        let (key, bytes) = &self.highest;
        if key.is_empty() { Ok(()) } else { self.ordered.insert(key, bytes).map_err(temporary::failure) }
    }

    pub fn finish(mut self) -> Result<Grouped> {
        self.write_highest()?;
        let mut runs = vec![read_back(self.ordered)?];
        runs.extend(self.sorter.into_reader_cursors().map_err(temporary::failure)?);
        Ok(Grouped { runs, is_indexed: false })
    }
}

/// It can be read any number of times, from any thread.
#[derive(Clone)]
pub struct Grouped {
    /// Each is in order, and has not been read from.
    runs: Vec<ReaderCursor<Spool>>,
    is_indexed: bool,
}

impl Grouped {
    fn merger(&self) -> Merger<Spool, Joined> {
        let mut merger = Merger::builder(Joined);
        merger.extend(self.runs.iter().cloned());
        merger.build()
    }

    pub fn groups(&self) -> Result<Groups> {
        self.merger().into_stream_merger_iter().map(Groups).map_err(temporary::failure)
    }

    /// The same, laid out so that ids can be looked up in any order.
    pub fn indexed(&self) -> Result<Self> {
        if self.is_indexed {
            return Ok(self.clone());
        }
        let mut writer = grenad::WriterBuilder::new().block_size(8 << 10).index_levels(2).build(Spool::new(32 << 20));
        self.merger().write_into_stream_writer(&mut writer).map_err(temporary::failure)?;
        Ok(Self { runs: vec![read_back(writer)?], is_indexed: true })
    }

    /// Unless it is indexed, ids are to be asked for in the order of [`Groups`], which is far quicker.
    pub fn lookup(&self) -> Result<Lookup> {
        let source = if self.is_indexed {
            Source::Indexed(self.runs[0].clone().into())
        } else {
            // This key is before that of any id.
            Source::Sequential(self.groups()?, vec![0], vec![])
        };
        Ok(Lookup { source, key: vec![] })
    }
}

fn read_back(writer: Writer<Spool>) -> Result<ReaderCursor<Spool>> {
    let file = writer.into_inner().map_err(temporary::failure)?;
    grenad::Reader::new(file).and_then(grenad::Reader::into_cursor).map_err(temporary::failure)
}

/// Each id with its bytes, in order.
pub struct Groups(MergerIter<Spool, Joined>);

impl Groups {
    pub fn next_group(&mut self) -> Result<Option<(&str, &[u8])>> {
        let Some((key, bytes)) = self.0.next().map_err(temporary::failure)? else { return Ok(None) };
        Ok(Some((std::str::from_utf8(&key[4..]).map_err(temporary::failure)?, bytes)))
    }
}

pub struct Lookup {
    source: Source,
    key: Vec<u8>,
}

enum Source {
    Indexed(Box<ReaderCursor<Spool>>),
    /// With the key and the bytes of the first group that has not been passed. The key is empty after the last.
    Sequential(Groups, Vec<u8>, Vec<u8>),
}

impl Lookup {
    /// Empty for an id that was never added.
    pub fn get(&mut self, id: &str) -> Result<&[u8]> {
        write_key(id, &mut self.key);
        match &mut self.source {
            Source::Indexed(cursor) => {
                Ok(cursor.move_on_key_equal_to(&self.key).map_err(temporary::failure)?.map_or(&[], |(_, bytes)| bytes))
            }
            Source::Sequential(groups, key, bytes) => {
                while !key.is_empty() && *key < self.key {
                    let (next_key, next_bytes) = groups.0.next().map_err(temporary::failure)?.unwrap_or_default();
                    next_key.clone_into(key);
                    next_bytes.clone_into(bytes);
                }
                Ok(if *key == self.key { bytes } else { &[] })
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(100))]
        #[test]
        fn each_id_gets_its_bytes_in_the_order_added(ids in prop::collection::vec(0u32..30, 0..100)) {
            let mut grouping = Grouping::new();
            let mut wanted: BTreeMap<u32, Vec<u8>> = BTreeMap::new();
            for (byte, id) in (0..).zip(ids) {
                grouping.add(&id.to_string(), &[byte]).unwrap();
                wanted.entry(id).or_default().push(byte);
            }
            let grouped = grouping.finish().unwrap();
            // One stream leaves another where it was.
            let mut earlier = grouped.groups().unwrap();
            while earlier.next_group().unwrap().is_some() {}
            let mut groups = grouped.groups().unwrap();
            for (id, bytes) in wanted {
                let id = id.to_string();
                prop_assert_eq!(groups.next_group().unwrap(), Some((id.as_str(), &bytes[..])));
            }
            prop_assert_eq!(groups.next_group().unwrap(), None);
        }
    }
}
