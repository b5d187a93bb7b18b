//! A model's forecast of the open accounts, in the terms of what was observed.

use serde::Serialize;
use utoipa::ToSchema;

use super::balances::Balances;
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
    balances: Balances,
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
    let continuation = Continuation { book, plan: &plan, balances: Balances::new(book, horizon) };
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
        for (step, lines) in self.balances.lines(book, now).windows(2).enumerate() {
            let months = step as i32 + 1;
            let sums = segments[book.segment(now)].months.month(book.last_month + months, states);
            let flows = &scored.forecast.flows[self.plan.stop_of[step]];
            let mut defaults = [0.0; 2];
            for from in (0..states).filter(|&from| !book.ends_history(from)) {
                for to in 0..states {
                    let chance = flows[from * states + to][scored.lane];
                    let arriving = [chance, chance * lines[1][to].at(owed)];
                    add(&mut sums.moves[from * states + to], [chance, chance * lines[0][from].at(owed)]);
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
