//! A query's rows as a table.

use std::io::Read;
use std::sync::mpsc::{Receiver, sync_channel};

use bytes::{Buf, Bytes};
use futures_util::TryStreamExt;

use super::{Session, dates, failure};
use crate::error::{Error, Result};
use crate::table::{self, Expected, Notices, Opened, Options};

const CHUNK_BYTES: usize = 256 << 10;

/// The query runs in a read-only transaction, and so sees one instant.
pub fn open_query(query: &str, options: &Options, expected: Expected) -> Result<Opened> {
    let Session { mut connection, runtime } = Session::open()?;
    // The line end keeps a closing comment from swallowing the bracket.
    let copy = format!("COPY ({}\n) TO STDOUT (FORMAT csv, HEADER)", without_ending(query));
    let notices = Notices::default();
    let begin = async {
        sqlx::raw_sql("BEGIN READ ONLY; SET LOCAL extra_float_digits = 3").execute(&mut connection).await?;
        dates::adopt(&mut connection, query, &notices).await
    };
    let zone = runtime.block_on(begin).map_err(failure)?;
    let is_utc = ["UTC", "Etc/UTC", "GMT"].contains(&zone.as_str());
    let (sender, chunks) = sync_channel(4);
    std::thread::spawn(move || {
        let stream = async {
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
        // Times are printed in the database's zone. Only one that keeps UTC leaves open where they came from.
        times_are_local: options.times_are_local.or((!is_utc).then_some(false)),
        header: None,
        ..options.clone()
    };
    let content =
        table::from_text(Box::new(Chunks { chunks, current: Some(Bytes::new()) }), &options, expected, &notices)?;
    Ok(Opened { content, notices, size: None, bytes_read: Default::default() })
}

/// Without a semicolon that only comments follow.
fn without_ending(query: &str) -> &str {
    let mut ending = None;
    let mut position = 0;
    while let Some(next) = query[position..].chars().next() {
        let rest = &query[position..];
        let pairs = [("--", "\n"), ("/*", "*/"), ("'", "'"), ("\"", "\""), ("$$", "$$")];
        let pair = pairs.into_iter().find(|(opening, _)| rest.starts_with(opening));
        let is_comment = rest.starts_with("--") || rest.starts_with("/*");
        if next == ';' {
            ending = ending.or(Some(position));
        } else if !is_comment && !next.is_whitespace() {
            ending = None;
        }
        position += pair.map_or(next.len_utf8(), |(opening, closing)| {
            rest[opening.len()..].find(closing).map_or(rest.len(), |end| opening.len() + end + closing.len())
        });
    }
    &query[..ending.unwrap_or(query.len())]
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

#[test]
fn only_a_closing_semicolon_is_removed() {
    assert_eq!(without_ending("SELECT 1; -- it's done\n/* ; */ ;"), "SELECT 1");
    for whole in ["SELECT 'a; -- b'", "SELECT 1 -- a;", "SELECT 1; SELECT 2"] {
        assert_eq!(without_ending(whole), whole);
    }
}
