//! Many accounts, on all cores, in order, in flat memory.

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use super::read::{Accounts, Reader};
use super::write::{Format, Tally};
use super::{Answer, Plan, Scorer};
use crate::error::{Code, Error, Result};
use crate::parallel;

/// Called between pieces of work; an error stops the batch.
pub type Watch<'a> = &'a (dyn Fn() -> Result<()> + Sync);

/// Some consecutive accounts.
pub struct Piece<'a> {
    reader: Arc<dyn Reader>,
    range: Range<usize>,
    pub has_segments: bool,
    watch: Watch<'a>,
}

impl Accounts {
    /// Runs `work` on each piece in parallel, and `consume` on the results in order. Where pieces are cut depends on
    /// the data and the plan alone, so sums do not depend on the number of threads.
    pub fn in_pieces<T: Send>(
        mut self,
        plan: &Plan,
        watch: Watch,
        work: impl Fn(&Piece) -> Result<T> + Sync,
        consume: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        // A piece writes at most a few megabytes, and holds a core for a few milliseconds.
        let size =
            (200_000 / plan.values_per_account()).min((0.16 / plan.estimated_seconds(8)) as usize).clamp(8, 4096);
        let mut waiting = Vec::new().into_iter();
        let next_piece = || loop {
            if let Some(piece) = waiting.next() {
                return Ok(Some(piece));
            }
            watch()?;
            let Some(reader) = (self.next_batch)()? else { return Ok(None) };
            let piece = |first| Piece {
                reader: reader.clone(),
                range: first..reader.len().min(first + size),
                has_segments: self.has_segments,
                watch,
            };
            waiting = (0..reader.len()).step_by(size).map(piece).collect::<Vec<_>>().into_iter();
        };
        parallel::in_order(next_piece, |piece| work(&piece), consume)
    }
}

impl Piece<'_> {
    /// Delivers each answer, its error placed in the file or the list.
    pub fn score(&self, plan: &Plan, mut deliver: impl FnMut(Answer)) -> Result<()> {
        let mut scorer = Scorer::new(plan);
        for first in self.range.clone().step_by(256) {
            (self.watch)()?;
            scorer.run_on(&*self.reader, first..self.range.end.min(first + 256), &mut deliver);
        }
        Ok(())
    }

    /// The row of the file, or the position in the list, that an answer came from.
    pub fn row_number(&self, answer: &Answer) -> u64 {
        self.reader.row_number(answer.index)
    }
}

/// Writes a result for each account. If the batch stops early, the results end in a way that shows it.
pub fn write_results(
    plan: &Plan,
    accounts: Accounts,
    format: Format,
    watch: Watch,
    out: &mut dyn Write,
) -> Result<Tally> {
    let writer = format.writer(plan);
    let separator = writer.separator();
    let mut opening = Vec::new();
    writer.opening(&mut opening);
    out.write_all(&opening)?;
    let work = |piece: &Piece| {
        let mut text = Vec::with_capacity(piece.range.len() * 256);
        let mut failed = 0;
        piece.score(plan, |answer| {
            failed += u64::from(answer.result.is_err());
            text.extend(separator);
            match answer.result {
                Ok(scored) => writer.scored(&mut text, &scored),
                Err(error) => writer.failed(&mut text, answer.account, error),
            }
        })?;
        Ok((text, Tally { scored: piece.range.len() as u64 - failed, failed }))
    };
    let mut tally = Tally::default();
    let finished = accounts.in_pieces(plan, watch, work, |(text, counted)| {
        let skipped = if tally == Tally::default() { separator.len() } else { 0 };
        tally = Tally { scored: tally.scored + counted.scored, failed: tally.failed + counted.failed };
        Ok(out.write_all(&text[skipped..])?)
    });
    let mut ending = Vec::new();
    if let Err(cause) = finished {
        writer.cut_short(
            &mut ending,
            &Error::new(cause.class, Code::Incomplete, format!("the results stop here: {cause}")),
        );
        // The cause may be that nothing more can be written.
        drop(out.write_all(&ending));
        return Err(cause);
    }
    writer.closing(&mut ending, tally);
    out.write_all(&ending)?;
    Ok(tally)
}
