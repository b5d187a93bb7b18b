//! Results as JSON, an account on each line.

use super::Writer;
use super::json::JsonWriter;
use crate::error::Error;
use crate::score::{Account, Plan, Scored};

pub struct NdjsonWriter(JsonWriter);

impl NdjsonWriter {
    pub fn new(plan: &Plan) -> Self {
        Self(JsonWriter::new(plan))
    }
}

impl Writer for NdjsonWriter {
    fn scored(&self, out: &mut Vec<u8>, scored: &Scored) {
        self.0.scored(out, scored);
        out.push(b'\n');
    }

    fn failed(&self, out: &mut Vec<u8>, account: &Account, error: &Error) {
        self.0.failed(out, account, error);
        out.push(b'\n');
    }
}
