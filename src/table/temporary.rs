//! Unnamed files in `TMPDIR`.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::sync::{Arc, Mutex, PoisonError};

use tempfile::SpooledTempFile;

use crate::error::{Class, Code, Error, Result};

pub fn file() -> Result<File> {
    tempfile::tempfile().map_err(failure)
}

pub fn failure(cause: impl std::fmt::Display) -> Error {
    let detail = "a large file passes through temporary files, and one cannot be written; point TMPDIR at a writable folder with room";
    Error::new(Class::Unavailable, Code::NoTemporarySpace, detail).caused_by(cause)
}

/// Bytes that move from memory to a file as they grow. Its clones share them, each at a position of its own.
#[derive(Clone)]
pub struct Spool {
    /// With the file's own position.
    shared: Arc<Mutex<(SpooledTempFile, u64)>>,
    position: u64,
}

impl Spool {
    pub fn new(most_in_memory: usize) -> Self {
        Self { shared: Arc::new(Mutex::new((SpooledTempFile::new(most_in_memory), 0))), position: 0 }
    }

    /// `act` gives the number of bytes that it moved on.
    fn advance(&mut self, act: impl FnOnce(&mut SpooledTempFile) -> std::io::Result<usize>) -> std::io::Result<usize> {
        let (file, position) = &mut *self.shared.lock().unwrap_or_else(PoisonError::into_inner);
        if *position != self.position {
            *position = file.seek(SeekFrom::Start(self.position))?;
        }
        let count = act(file)?;
        self.position += count as u64;
        *position = self.position;
        Ok(count)
    }
}

impl Read for Spool {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.advance(|file| file.read(buffer))
    }
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.advance(|file| file.write(bytes))
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

impl Seek for Spool {
    fn seek(&mut self, to: SeekFrom) -> std::io::Result<u64> {
        let (file, position) = &mut *self.shared.lock().unwrap_or_else(PoisonError::into_inner);
        let to = match to {
            SeekFrom::Current(offset) => SeekFrom::Start(self.position.saturating_add_signed(offset)),
            fixed => fixed,
        };
        self.position = file.seek(to)?;
        *position = self.position;
        Ok(self.position)
    }
}
