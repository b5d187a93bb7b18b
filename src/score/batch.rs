//! Many accounts, on all cores, in order, in flat memory.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::read::{Accounts, Reader};
use super::{Answer, Plan, Scorer};
use crate::error::{Code, Error, Result};
use crate::numeric::LANES;
use crate::parallel::{self, Watch};
use crate::table::{IdWatch, SeenId};

/// Some consecutive accounts.
pub struct Piece<'a> {
    reader: Arc<dyn Reader>,
    range: Range<usize>,
    pub has_segments: bool,
    watch: Watch<'a>,
    /// Noted when it is first scored.
    ids: OnceLock<Vec<SeenId>>,
}

impl Accounts {
    /// Runs `work` on each piece in parallel, and `consume` on the results in order. Where pieces are cut depends on
    /// the data and `size` alone, so sums do not depend on the number of threads.
    pub fn in_pieces<T: Send>(
        mut self,
        plan: &Plan,
        size: usize,
        watch: Watch,
        work: impl Fn(&Piece) -> Result<T> + Sync,
        mut consume: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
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
                ids: OnceLock::new(),
            };
            waiting = (0..reader.len()).step_by(size).map(piece).collect::<Vec<_>>().into_iter();
        };
        let mut ids = IdWatch::default();
        let work = |piece: Piece| Ok((work(&piece)?, piece.ids.into_inner().unwrap_or_default()));
        parallel::in_order(next_piece, work, |(result, seen)| {
            seen.into_iter().filter(|_| self.place.is_some()).for_each(|id| ids.add(id));
            consume(result)
        })?;
        if let Some(place) = &self.place {
            ids.report_accounts(place, &self.notices);
        }
        match self.notices.first_doubt().filter(|_| plan.is_strict) {
            Some(doubt) => Err(Error::invalid(Code::GraveWarning, doubt)),
            None => Ok(()),
        }
    }
}

impl Piece<'_> {
    /// Delivers each answer, its error placed in the file or the list.
    pub fn score(&self, plan: &Plan, mut deliver: impl FnMut(Answer)) -> Result<()> {
        self.score_under(&[plan], |_, answer| deliver(answer))
    }

    /// The same under plans that differ only in their scenarios. Each few accounts come under one plan after another, with
    /// its position.
    pub fn score_under(&self, plans: &[&Plan], mut deliver: impl FnMut(usize, Answer)) -> Result<()> {
        const BETWEEN_WATCHES: usize = 256;
        let mut scorers: Vec<_> = plans.iter().map(|plan| Scorer::new(*plan)).collect();
        let mut ids = Vec::with_capacity(self.range.len());
        let mut fatal = None;
        let step = if plans.len() > 1 { LANES } else { BETWEEN_WATCHES };
        for first in self.range.clone().step_by(step) {
            if (first - self.range.start).is_multiple_of(BETWEEN_WATCHES) {
                (self.watch)()?;
            }
            for position in 0..scorers.len() {
                if let [.., earlier, scorer] = &mut scorers[..=position] {
                    scorer.reuse_exposure(earlier);
                }
                scorers[position].run_on(&*self.reader, first..self.range.end.min(first + step), |answer| {
                    match answer.result {
                        Ok(_) if position == 0 && !answer.account.id_text.is_empty() => {
                            ids.push(SeenId::new(&answer.account.id_text, self.row_number(&answer)))
                        }
                        Err(error) if error.code == Code::ConflictingNumbers => fatal = Some(error.clone()),
                        _ => {}
                    }
                    deliver(position, answer)
                });
            }
        }
        self.ids.get_or_init(|| ids);
        fatal.map_or(Ok(()), Err)
    }

    /// The same for the accounts at some positions, each with its position and its row of the file or place in the list.
    pub fn score_some(
        &self,
        plan: &Plan,
        positions: &[usize],
        mut deliver: impl FnMut(usize, u64, Answer),
    ) -> Result<()> {
        if positions.is_empty() {
            return Ok(());
        }
        let mut scorer = Scorer::new(plan);
        for positions in positions.chunks(256) {
            (self.watch)()?;
            let index = |chosen: usize| self.range.start + positions[chosen];
            scorer.run(
                0..positions.len(),
                |plan, chosen, account| self.reader.read(plan, index(chosen), account),
                |answer| deliver(positions[answer.index], self.reader.row_number(index(answer.index)), answer),
            );
        }
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.range.len()
    }

    /// Where in the piece an answer of [`Self::score`] is.
    pub fn position(&self, answer: &Answer) -> usize {
        answer.index - self.range.start
    }

    /// The row of the file, or the position in the list, that an answer of [`Self::score`] came from.
    pub fn row_number(&self, answer: &Answer) -> u64 {
        self.reader.row_number(answer.index)
    }
}
