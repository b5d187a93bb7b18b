//! Bytes in any encoding, into UTF-8.

use std::io::Read;
use std::path::Path;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Decoder, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::Notices;
use crate::error::{Code, Error, Result};

const POUND: u8 = 0xa3;
pub(super) const CHUNK_BYTES: usize = 256 << 10;

pub(super) struct TextReader {
    source: Box<dyn Read + Send>,
    /// None while all has been ASCII, which every candidate reads alike.
    decoder: Option<Decoder>,
    bytes: Vec<u8>,
    at_start: bool,
    pub at_end: bool,
    notices: Notices,
}

impl TextReader {
    pub fn new(source: Box<dyn Read + Send>, stated: Option<&'static Encoding>, notices: Notices) -> Self {
        let decoder = stated.map(Encoding::new_decoder);
        Self { source, decoder, bytes: Vec::new(), at_start: true, at_end: false, notices }
    }

    /// Appends the next chunk. Bytes that do not decode become U+FFFD, which no number, level or id accepts.
    pub fn read_into(&mut self, text: &mut String) -> Result<()> {
        self.bytes.clear();
        self.at_end = self.source.by_ref().take(CHUNK_BYTES as u64).read_to_end(&mut self.bytes)? < CHUNK_BYTES;
        if std::mem::take(&mut self.at_start) && self.decoder.is_none() {
            self.decoder = marked_encoding(&self.bytes).map(Encoding::new_decoder);
        }
        if self.decoder.is_none() && !self.bytes.is_ascii() {
            self.decoder = Some(self.guess().new_decoder_without_bom_handling());
        }
        match &mut self.decoder {
            None => text.push_str(std::str::from_utf8(&self.bytes).map_err(Error::internal)?),
            Some(decoder) => {
                text.reserve(3 * self.bytes.len() + 16);
                // With that much room the decoder takes every byte.
                let _ = decoder.decode_to_string(&self.bytes, text, self.at_end);
            }
        }
        Ok(())
    }

    fn has_pound_amounts(&self) -> bool {
        self.bytes.windows(3).any(|bytes| {
            bytes[0].is_ascii()
                && !bytes[0].is_ascii_alphabetic()
                && bytes[1] == POUND
                && (bytes[2].is_ascii_digit() || bytes[2] == b'-')
        })
    }

    fn guess(&self) -> &'static Encoding {
        let mut sound = 0;
        let mut stray = 0;
        for piece in self.bytes.utf8_chunks() {
            sound += piece.valid().chars().filter(|c| !c.is_ascii()).count();
            let is_cut_by_chunk = !self.at_end && piece.invalid().as_ptr_range().end == self.bytes.as_ptr_range().end;
            stray += usize::from(!piece.invalid().is_empty() && !is_cut_by_chunk);
        }
        if sound >= stray {
            return UTF_8;
        }
        // Currency signs and hard spaces alone tell the detector nothing.
        let has_letters = self.bytes.iter().any(|byte| !byte.is_ascii() && ![0x80, 0xa0, POUND, 0xa5].contains(byte));
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(&self.bytes, self.at_end);
        let mut encoding = detector.guess(None, Utf8Detection::Deny);
        // The detector knows languages, and takes a pound sign for a letter of one of them.
        if !has_letters || (self.has_pound_amounts() && encoding.decode(&[POUND]).0 != "£") {
            encoding = WINDOWS_1252;
        }
        self.notices.add(format!(
            "the text is not UTF-8 and was read as {}; if letters look wrong, name the code page with --encoding (over HTTP, encoding=)",
            encoding.name()
        ));
        encoding
    }
}

/// By its byte-order mark, or by the zero bytes that UTF-16 puts beside ASCII.
fn marked_encoding(start: &[u8]) -> Option<&'static Encoding> {
    let start = &start[..start.len().min(200)];
    let mostly_zero =
        |parity| 4 * start.iter().skip(parity).step_by(2).filter(|byte| **byte == 0).count() > start.len();
    Encoding::for_bom(start).map(|found| found.0).or(match (mostly_zero(0), mostly_zero(1)) {
        (false, true) => Some(UTF_16LE),
        (true, false) => Some(UTF_16BE),
        _ => None,
    })
}

/// A whole JSON or TOML file, in UTF-8 or UTF-16.
pub fn read_text(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path).map_err(|cause| Error::file("read", path, cause))?;
    match marked_encoding(&bytes).unwrap_or(UTF_8).decode(&bytes) {
        (text, _, false) => Ok(text.into_owned()),
        (text, _, true) => {
            let line = text.lines().take_while(|line| !line.contains('\u{fffd}')).count() + 1;
            Err(Error::malformed(
                Code::DamagedFile,
                format!("{}: line {line} is not UTF-8; save the file as UTF-8", path.display()),
            ))
        }
    }
}
