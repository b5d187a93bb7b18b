//! One account at a time, from JSON to JSON.

use super::read::json::{self, Style};
use super::write::json::JsonWriter;
use super::{Account, Answer, Plan, Scored, Scorer};
use crate::error::Result;
use crate::json::Json;

pub struct SingleScorer {
    scorer: Scorer<Plan>,
    writer: JsonWriter,
}

impl SingleScorer {
    pub fn new(plan: Plan) -> Self {
        Self { writer: JsonWriter::new(&plan), scorer: Scorer::new(plan) }
    }

    pub fn plan(&self) -> &Plan {
        self.scorer.plan()
    }

    pub fn score_one(&mut self, account: &Json) -> Result<Vec<u8>> {
        self.score_and(account, |_| {})
    }

    /// Also hands a result to `witness`.
    pub fn score_and(&mut self, account: &Json, mut witness: impl FnMut(&Scored)) -> Result<Vec<u8>> {
        let mut text = Vec::with_capacity(2048);
        let mut outcome = Ok(());
        let read = |plan: &Plan, _, target: &mut Account| json::read(plan, account, &Style::default(), target);
        self.scorer.run(0..1, read, |Answer { result, .. }| {
            outcome =
                result.inspect(&mut witness).map(|scored| self.writer.scored(&mut text, &scored)).map_err(Clone::clone)
        });
        outcome.map(|()| text)
    }
}
