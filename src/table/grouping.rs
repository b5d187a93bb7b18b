//! Bytes gathered by an id, in any order and any amount, through temporary files.

use std::borrow::Cow;
use std::convert::Infallible;

use grenad::{ChunkCreator, MergeFunction, MergerIter, ReaderCursor, Sorter};
use tempfile::SpooledTempFile;

use super::temporary;
use crate::error::Result;

/// Held in memory before a sorted run goes to a file.
const BUFFER_BYTES: usize = 64 << 20;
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
        for value in values {
            if joined.len() < MOST_BYTES_AN_ID {
                joined.extend_from_slice(value);
            }
        }
        Ok(joined.into())
    }
}

/// Small data never touches the disk.
struct Spooled;

impl ChunkCreator for Spooled {
    type Chunk = SpooledTempFile;
    type Error = std::io::Error;

    fn create(&self) -> std::io::Result<SpooledTempFile> {
        Ok(SpooledTempFile::new(4 << 20))
    }
}

/// Shorter ids come first, which puts numbers in their order.
fn write_key(id: &str, key: &mut Vec<u8>) {
    key.clear();
    key.extend((id.len() as u32).to_be_bytes());
    key.extend(id.as_bytes());
}

pub struct Grouping {
    sorter: Sorter<Joined, Spooled>,
    key: Vec<u8>,
}

impl Grouping {
    pub fn new() -> Self {
        let mut builder = Sorter::builder(Joined).chunk_creator(Spooled);
        builder.dump_threshold(BUFFER_BYTES).max_nb_chunks(200).block_size(64 << 10);
        Self { sorter: builder.build(), key: vec![] }
    }

    /// An id's bytes are joined in the order that they are added.
    pub fn add(&mut self, id: &str, bytes: &[u8]) -> Result<()> {
        write_key(id, &mut self.key);
        self.sorter.insert(&self.key, bytes).map_err(temporary::failure)
    }

    pub fn into_groups(self) -> Result<Groups> {
        self.sorter.into_stream_merger_iter().map(Groups).map_err(temporary::failure)
    }

    /// With `in_order`, ids are to be asked for in the order of [`Groups`], which is far quicker.
    pub fn into_lookup(self, in_order: bool) -> Result<Lookup> {
        if in_order {
            return self.into_groups().map(Lookup::following);
        }

        let mut writer =
            grenad::WriterBuilder::new().block_size(1024).index_levels(2).build(SpooledTempFile::new(32 << 20));
        self.sorter.write_into_stream_writer(&mut writer).map_err(temporary::failure)?;
        let file = writer.into_inner().map_err(temporary::failure)?;
        let cursor = grenad::Reader::new(file).and_then(grenad::Reader::into_cursor).map_err(temporary::failure)?;
        Ok(Lookup { source: Source::Indexed(cursor.into()), key: self.key })
    }
}

/// Each id with its bytes, in order.
pub struct Groups(MergerIter<SpooledTempFile, Joined>);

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
    Indexed(Box<ReaderCursor<SpooledTempFile>>),
    /// With the key and the bytes of the first group that has not been passed. The key is empty after the last.
    Sequential(Groups, Vec<u8>, Vec<u8>),
}

impl Lookup {
    fn following(groups: Groups) -> Self {
        // This key is before that of any id.
        Self { source: Source::Sequential(groups, vec![0], vec![]), key: vec![] }
    }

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
