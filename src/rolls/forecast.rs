//! A model's forecast of the open accounts, in the terms of what was observed.
//!
//! A model forecasts states, not balances. An account's balance k months on, in a state, is taken to be its balance now
//! times the growth that the file's own accounts showed over k months, of those that were then in that state.

use serde::Serialize;
use utoipa::ToSchema;

use super::book::Book;
use super::months::{Ledger, add};
use super::vintages::Defaults;
use crate::error::{Code, Error, Result};
use crate::model::{Identity, Version};
use crate::panel::Files;
use crate::score::batch::{Piece, Watch};
use crate::score::failures::{FailedRow, Failures};
use crate::score::read::{AccountFile, Accounts, RowKind, expected_headers};
use crate::score::warning_counts::{CountedWarning, WarningCounts};
use crate::score::{Plan, Question, Scored};
use crate::table;

/// Growth is measured up to each of so many last months.
const GROWTH_MONTHS: i32 = 24;
/// With fewer pairs of statements than this, the growth over a month less serves.
const FEWEST_PAIRS: usize = 10;

#[derive(Serialize, ToSchema)]
pub struct ForecastSource {
    pub model: Identity,
    /// The open accounts that are forecast.
    pub scored: u64,
    #[serde(flatten)]
    pub failures: Failures,
    pub warnings: Vec<CountedWarning>,
}

/// One segment's expected months and defaults.
#[derive(Clone, Default)]
pub struct Ahead {
    pub months: Ledger,
    pub defaults: Defaults,
}

impl Ahead {
    pub fn add(&mut self, more: &Self) {
        self.months.add(&more.months);
        self.defaults.add(&more.defaults);
    }
}

#[derive(Default)]
struct Totals {
    segments: Vec<Ahead>,
    scored: u64,
    failures: Failures,
    warnings: WarningCounts,
}

struct Continuation<'a> {
    book: &'a Book<'a>,
    plan: &'a Plan,
    /// For each month ahead from 0, and each state then.
    growth: Vec<Vec<f64>>,
}

/// The book was read by the model's rules, so it has the model's states. The statements are read again, as scoring does.
pub fn run(
    book: &Book,
    files: &Files,
    version: &Version,
    horizon: u32,
    watch: Watch,
) -> Result<(ForecastSource, Vec<Ahead>)> {
    let cannot = |detail: &str| Err(Error::invalid(Code::InvalidOption, detail));
    if version.model.states().is_none_or(|states| states.names != book.state_names()) {
        return cannot("this model has no states to roll between; choose one that has");
    }
    if book.panel.calendar.is_empty() {
        return cannot("the statements have no dates; add a column `as_of`");
    }
    if files.data.iter().chain(&files.applications).any(|path| !path.is_file() && !path.is_dir()) {
        return cannot("that reads the statements a second time; give a file, and not a pipe");
    }
    let horizons: Vec<f64> = (1..=horizon).map(f64::from).collect();
    let plan = Plan::new(
        version.clone(),
        &Question {
            horizons: Some(&horizons),
            scenario: Some(&files.series),
            is_for_sums: true,
            ..Question::default()
        },
    )?;
    let expected = expected_headers(plan.model())?;
    let opened = files.open(&expected)?;
    let open_applications = |path: &std::path::PathBuf| {
        table::open(path, &files.options.for_joined_file(), &expected)?.content.into_table()
    };
    let applications = files.applications.as_ref().map(open_applications).transpose()?;
    let file = AccountFile { content: opened.content, rows: Some(RowKind::Statements), applications };
    let accounts = Accounts::from_file(&plan, file, None, &opened.notices, watch)?;
    let continuation = Continuation { book, plan: &plan, growth: growth(book, horizon) };
    let mut totals = continuation.no_totals();
    accounts.in_pieces(
        &plan,
        1024,
        watch,
        |piece| continuation.sum(piece),
        |more| {
            totals.segments.iter_mut().zip(&more.segments).for_each(|(ahead, more)| ahead.add(more));
            totals.scored += more.scored;
            totals.failures.merge(more.failures);
            totals.warnings.merge(&more.warnings);
            Ok(())
        },
    )?;
    if totals.scored == 0 {
        let first =
            totals.failures.failures.first().map_or(String::new(), |row| format!(". The first: {}", row.error.detail));
        return cannot(&format!("no open account could be scored{first}"));
    }
    let source = ForecastSource {
        model: version.into(),
        scored: totals.scored,
        failures: totals.failures,
        warnings: totals.warnings.listed(plan.model()),
    };
    Ok((source, totals.segments))
}

/// Σ balance then / Σ balance k months before, for each k and each state then.
fn growth(book: &Book, horizon: u32) -> Vec<Vec<f64>> {
    let states = book.standings.len();
    let mut sums = vec![vec![(0, [0.0; 2]); states]; horizon as usize];
    for row in (0..book.panel.len()).filter(|&row| book.month(row) > book.last_month - GROWTH_MONTHS) {
        let (state, owed) = (book.state(row), book.owed(row));
        for (months, sums) in (1..).zip(&mut sums) {
            let Some(earlier) = book.panel.earlier(row, months) else { continue };
            sums[state].0 += 1;
            add(&mut sums[state].1, [owed, book.owed(earlier)]);
        }
    }
    let mut growth = vec![vec![1.0; states]];
    for sums in sums {
        let ratio = |(&(pairs, [then, before]), shorter): (&(usize, [f64; 2]), &f64)| {
            if pairs >= FEWEST_PAIRS && before > 0.0 { then / before } else { *shorter }
        };
        growth.push(sums.iter().zip(&growth[growth.len() - 1]).map(ratio).collect());
    }
    growth
}

impl Continuation<'_> {
    fn no_totals(&self) -> Totals {
        Totals { segments: vec![Ahead::default(); self.book.segment_names.len()], ..Totals::default() }
    }

    fn sum(&self, piece: &Piece) -> Result<Totals> {
        let panel = self.book.panel;
        let mut totals = self.no_totals();
        piece.score(self.plan, |answer| {
            let rows = panel.find_account(&answer.account.id_text).map(|account| panel.rows_of(account));
            let is_open = |rows: &std::ops::Range<usize>| !rows.is_empty() && !panel.is_absorbed(rows.end - 1);
            match (rows.filter(is_open), answer.result) {
                (None, _) => {}
                (Some(_), Err(error)) => totals.failures.add(FailedRow::new(answer.account, error)),
                (Some(rows), Ok(scored)) => {
                    totals.scored += 1;
                    scored.own_warnings().for_each(|warning| totals.warnings.add(warning, 1));
                    self.add_account(&scored, rows.start, rows.end - 1, &mut totals.segments);
                }
            }
        })?;
        Ok(totals)
    }

    /// `first` and `now` are its rows of the panel.
    fn add_account(&self, scored: &Scored, first: usize, now: usize, segments: &mut [Ahead]) {
        let book = self.book;
        let states = book.standings.len();
        let owed = book.owed(now);
        let (quarter, _) = book.opening(first);
        for (step, growth) in self.growth.windows(2).enumerate() {
            let months = step as i32 + 1;
            let sums = segments[book.segment(now)].months.month(book.last_month + months, states);
            let flows = &scored.forecast.flows[self.plan.stop_of[step]];
            let mut defaults = [0.0; 2];
            for from in (0..states).filter(|&from| !book.ends_history(from)) {
                for to in 0..states {
                    let chance = flows[from * states + to][scored.lane];
                    let arriving = [chance, chance * owed * growth[1][to]];
                    add(&mut sums.moves[from * states + to], [chance, chance * owed * growth[0][from]]);
                    add(&mut sums.in_state[to], arriving);
                    if book.is_default(to) {
                        add(&mut defaults, arriving);
                    }
                }
            }
            segments[book.segment(first)].defaults.record(quarter, book.panel.month[now] as i32 + months, defaults);
        }
    }
}
