//! Unnamed files in `TMPDIR`.

use std::fs::File;

use crate::error::{Class, Code, Error, Result};

pub fn file() -> Result<File> {
    tempfile::tempfile().map_err(failure)
}

pub fn failure(cause: impl std::fmt::Display) -> Error {
    let detail = "a large file passes through temporary files, and one cannot be written; point TMPDIR at a writable folder with room";
    Error::new(Class::Unavailable, Code::NoTemporarySpace, detail).caused_by(cause)
}
