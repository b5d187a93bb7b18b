//! A query's rows as a table.

use std::io::Read;
use std::sync::mpsc::{Receiver, sync_channel};

use bytes::{Buf, Bytes};
use futures_util::TryStreamExt;

use super::{Session, failure};
use crate::error::{Error, Result};
use crate::table::{self, Expected, Notices, Opened, Options};

const CHUNK_BYTES: usize = 256 << 10;

/// The query runs in a read-only transaction, and so sees one instant.
pub fn open_query(url: &str, query: &str, options: &Options, expected: Expected) -> Result<Opened> {
    let Session { mut connection, runtime } = Session::open(url)?;
    // The line end keeps a closing comment from swallowing the bracket.
    let copy = format!("COPY ({}\n) TO STDOUT (FORMAT csv, HEADER)", query.trim().trim_end_matches(';'));
    let (sender, chunks) = sync_channel(4);
    std::thread::spawn(move || {
        let stream = async {
            sqlx::raw_sql("BEGIN READ ONLY; SET LOCAL extra_float_digits = 3").execute(&mut connection).await?;
            let mut rows = connection.copy_out_raw(&copy).await?;
            let mut chunk = Vec::new();
            while let Some(row) = rows.try_next().await? {
                chunk.extend_from_slice(&row);
                if chunk.len() >= CHUNK_BYTES && sender.send(Ok(Some(std::mem::take(&mut chunk).into()))).is_err() {
                    break;
                }
            }
            Ok(chunk)
        };
        let last = runtime.block_on(stream).map(|chunk| Some(chunk.into())).map_err(failure);
        // A closed channel means that the rows are no longer wanted.
        drop(sender.send(last).and_then(|()| sender.send(Ok(None))));
    });
    let options = Options {
        delimiter: Some(b','),
        encoding: Some(encoding_rs::UTF_8),
        decimal: options.decimal.or(Some('.')),
        ..options.clone()
    };
    let notices = Notices::default();
    let content =
        table::from_text(Box::new(Chunks { chunks, current: Some(Bytes::new()) }), &options, expected, &notices)?;
    Ok(Opened { content, notices, size: None, bytes_read: Default::default() })
}

/// The end is sent as None, so that a thread that died cannot pass for it.
struct Chunks {
    chunks: Receiver<Result<Option<Bytes>>>,
    current: Option<Bytes>,
}

impl Read for Chunks {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        while self.current.as_ref().is_some_and(Bytes::is_empty) {
            self.current = self.chunks.recv().map_err(Error::internal).flatten().map_err(std::io::Error::other)?;
        }
        self.current.as_mut().map_or(Ok(0), |bytes| bytes.reader().read(buffer))
    }
}
