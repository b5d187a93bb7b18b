//! Writing CSV cells, and files that appear whole or not at all.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;

use crate::error::{Error, Result};

/// Text that a spreadsheet would run as a formula gets a leading apostrophe.
#[inline]
pub fn text(out: &mut Vec<u8>, text: &str) {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.');
    if text.bytes().all(is_plain) && !text.starts_with('-') {
        return out.extend_from_slice(text.as_bytes());
    }
    let triggers = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];
    let is_negative_integer =
        text.len() > 1 && text.starts_with('-') && text.bytes().skip(1).all(|byte| byte.is_ascii_digit());
    let is_formula =
        (text.trim_start().starts_with(triggers) || text.starts_with(['\t', '\r'])) && !is_negative_integer;
    // A spreadsheet in another locale splits at `;` or a tab, even inside quotes that do not start its cell.
    let mut guarded = String::from(if is_formula { "'" } else { "" });
    for (index, character) in text.char_indices() {
        guarded.push(character);
        if matches!(character, ';' | '\t' | '\r' | '\n')
            && text[index + 1..].trim_start_matches([' ', '"']).starts_with(triggers)
        {
            guarded.push('\'');
        }
    }
    verbatim(out, &guarded);
}

/// Quoted where CSV needs it, and otherwise unchanged.
pub fn verbatim(out: &mut Vec<u8>, text: &str) {
    if text.contains([',', '"', ';', '\t', '\r', '\n']) {
        out.extend_from_slice(format!("\"{}\"", text.replace('"', "\"\"")).as_bytes());
    } else {
        out.extend_from_slice(text.as_bytes());
    }
}

/// The shortest digits that read back to the same double.
#[inline]
pub fn number(out: &mut Vec<u8>, value: f64) {
    digits(out, zmij::Buffer::new().format(value));
}

#[inline(always)]
pub fn digits(out: &mut Vec<u8>, digits: &str) {
    let digits = digits.as_bytes();
    // Copies of a fixed size need no call, and most doubles take 16 to 24 characters.
    if let (Some(head), Some(tail), ..=24) = (digits.first_chunk::<16>(), digits.last_chunk::<8>(), digits.len()) {
        out.extend_from_slice(head);
        out.truncate(out.len() + digits.len() - 24);
        out.extend_from_slice(tail);
    } else {
        out.extend_from_slice(digits);
    }
}

#[inline]
pub fn integer(out: &mut Vec<u8>, value: i64) {
    match value {
        // Nearly all points.
        100..1000 => out.extend_from_slice(&[value / 100, value / 10 % 10, value % 10].map(|digit| b'0' + digit as u8)),
        _ => out.extend_from_slice(itoa::Buffer::new().format(value).as_bytes()),
    }
}

/// A file written beside its destination, and moved there by [`Self::finish`].
pub struct WholeFile {
    destination: PathBuf,
    file: File,
    /// None for a device or a pipe, which is written directly.
    draft: Option<tempfile::TempPath>,
    unsynced_bytes: usize,
    /// Writes out what is there so far, so that `finish` has little left to wait for.
    syncing: Option<JoinHandle<std::io::Result<()>>>,
}

impl WholeFile {
    pub fn create(path: &Path) -> Result<Self> {
        let failed = |cause| Error::file("write", path, cause);
        let existing = std::fs::metadata(path).ok();
        if existing.as_ref().is_some_and(|about| !about.is_file()) {
            return Ok(Self {
                destination: path.to_owned(),
                file: File::create(path).map_err(failed)?,
                draft: None,
                unsynced_bytes: 0,
                syncing: None,
            });
        }
        // A link keeps pointing at the file.
        let destination = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let folder = destination.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        std::fs::metadata(folder).map_err(failed)?;
        let draft = tempfile::Builder::new()
            .prefix(".rollrate-")
            .suffix(".partial")
            .make_in(folder, |path| File::create_new(path));
        let (file, draft) = draft.map_err(failed)?.into_parts();
        existing.map(|about| file.set_permissions(about.permissions())).transpose().map_err(failed)?;
        Ok(Self { destination, file, draft: Some(draft), unsynced_bytes: 0, syncing: None })
    }

    pub fn draft_path(&self) -> Option<&Path> {
        self.draft.as_deref()
    }

    fn finish_syncing(&mut self) -> std::io::Result<()> {
        self.syncing
            .take()
            .map_or(Ok(()), |thread| thread.join().unwrap_or_else(|_| Err(std::io::ErrorKind::Other.into())))
    }

    fn write_and_sync(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.unsynced_bytes += bytes.len();
        if self.draft.is_some()
            && self.unsynced_bytes > 16 << 20
            && self.syncing.as_ref().is_none_or(JoinHandle::is_finished)
        {
            let file = self.finish_syncing().and_then(|()| self.file.try_clone())?;
            (self.syncing, self.unsynced_bytes) = (Some(std::thread::spawn(move || file.sync_data())), 0);
        }
        self.file.write(bytes)
    }

    pub fn finish(mut self) -> Result<()> {
        let Some(draft) = self.draft.take() else { return Ok(()) };
        let moved = self
            .finish_syncing()
            .and_then(|()| self.file.sync_all())
            .and_then(|()| draft.persist(&self.destination).map_err(|failure| failure.error));
        moved.map_err(|cause| Error::file("write", &self.destination, cause))
    }
}

impl Write for WholeFile {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.write_and_sync(bytes)
            .map_err(|cause| std::io::Error::other(Error::file("write", &self.destination, cause)))
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.file.flush()
    }
}
