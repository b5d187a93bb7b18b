//! Who to call: the open accounts, filtered and ranked over a whole file, with those in default apart.
//!
//! Every account is scored once. Last month's PD and the reasons, which cost far more, are worked out only for those
//! that may end on the list.

mod output;
mod report;
mod unscored;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use output::WorklistResult;

use crate::error::{Code, Error, Place, Result, choices, quoted};
use crate::job::{Asked, Audience, Job};
use crate::parallel::Watch;
use crate::report::Report;
use crate::score::batch::Piece;
use crate::score::failures::{FailedRow, Failures};
use crate::score::read::Accounts;
use crate::score::shortlist::{Contenders, Shortlist};
use crate::score::standing::{Standing, Standings};
use crate::score::warning_counts::WarningCounts;
use crate::score::{Account, Include, Plan, Question};
use output::{Call, Counts};
use unscored::Unscored;

/// The highest comes first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Ranking {
    #[default]
    AtRisk,
    Pd,
    PdChange,
    Cure,
    Balance,
    MonthsInArrears,
    Ecl,
}

impl std::str::FromStr for Ranking {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        crate::json::from_value(&name.into())
    }
}

#[derive(Default, clap::Args, Deserialize, ToSchema)]
pub struct WorklistOptions {
    /// The months over which the PD and the cure are taken. The default is 12
    #[arg(long)]
    pub horizon: Option<f64>,
    /// Only accounts in these states
    #[arg(long, value_delimiter = ',', value_name = "STATES")]
    pub state: Option<Vec<String>>,
    /// Only accounts in arrears, or in default
    #[arg(long)]
    #[serde(default)]
    pub late: bool,
    /// Only accounts in this segment. May be repeated
    #[arg(long, value_name = "VALUE", requires = "segment")]
    pub in_segment: Option<Vec<String>>,
    /// Only accounts whose id holds this
    #[arg(long, value_name = "TEXT")]
    pub search: Option<String>,
    /// at_risk, which is the default, pd, pd_change, cure, balance, months_in_arrears or ecl; the highest comes first
    #[arg(long)]
    pub rank_by: Option<Ranking>,
    /// How many accounts to list. The default is 20 in a summary, and else all of them; over HTTP, up to 500,000
    #[arg(long)]
    pub top: Option<usize>,
    /// Columns of the input to repeat for each account, such as a telephone number
    #[arg(long, value_delimiter = ',', value_name = "COLUMNS")]
    pub carry: Option<Vec<String>>,
}

const USUALLY_SHOWN: usize = 20;
const MOST_ROWS_SENT: usize = 500_000;
/// A row with its reasons, in memory.
const ROW_BYTES: u64 = 800;

/// An empty list of states or segments lets all through.
struct Selection {
    states: Vec<String>,
    is_late: bool,
    segments: Vec<String>,
    /// Part of an id, in lower case.
    search: Option<String>,
    rank_by: Ranking,
    top: usize,
}

pub struct Worklist {
    now: Plan,
    month_before: Plan,
    reasons: Plan,
    standings: Standings,
    selection: Selection,
    /// More rows than this in the two lists are refused.
    most_rows: usize,
    /// In a report.
    rows_shown: usize,
}

/// What a piece adds, besides its contenders.
#[derive(Default)]
struct Totals {
    counts: Counts,
    matched: u64,
    unscored: Vec<Unscored>,
    failures: Failures,
    warnings: WarningCounts,
}

impl Job for Worklist {
    const NAME: &'static str = "worklist";
    const SUMMARY: &'static str = "List the accounts to call";
    const DESCRIPTION: &'static str = "Takes accounts as a batch does, and ranks the open ones. Those in default are counted \
        and listed apart. `Accept` chooses JSON or CSV.";
    const WEIGHS_SCENARIOS: bool = false;
    const LISTS_ACCOUNTS: bool = true;
    const OWN_COLUMN: &'static str = "at_risk";

    type Options = WorklistOptions;
    type Answer = WorklistResult;

    fn new(asked: Asked, options: &WorklistOptions) -> Result<Self> {
        let Asked { version, audience, .. } = asked;
        let horizons = options.horizon.as_ref().map(std::slice::from_ref);
        let question = asked.scenarios[0].asking(Question {
            horizons,
            standing: true,
            carry: options.carry.as_deref().unwrap_or_default(),
            ..asked.question
        });
        let is_summary = audience == Audience::Terminal;
        let mut selection = Selection {
            is_late: options.late,
            states: options.state.clone().unwrap_or_default(),
            segments: options.in_segment.clone().unwrap_or_default(),
            search: options.search.as_ref().map(|text| text.trim().to_lowercase()),
            rank_by: options.rank_by.unwrap_or_default(),
            top: options.top.unwrap_or(if is_summary { USUALLY_SHOWN } else { usize::MAX }),
        };
        let plain = Question { reference: None, ..question };
        let now = Plan::new(version.clone(), &plain)?;
        now.check_carried(&output::columns(&now.carry))?;
        let model = now.model();
        if !model.score_index("default").is_some_and(|score| model.has_score(score, now.horizons[0])) {
            let detail =
                "a worklist needs a PD, and this model gives none at that horizon; choose one with a `default` score";
            return Err(Error::invalid(Code::InvalidField, detail).at("model"));
        }
        for state in &mut selection.states {
            *state = model.spelling("state", state).to_owned();
            model.states().map(|states| states.index(state)).transpose().at("state")?;
        }
        Ok(Self {
            month_before: Plan::new(version.clone(), &Question { is_month_before: true, is_strict: false, ..plain })?,
            reasons: Plan::new(version.clone(), &Question { include: &[Include::Reasons], ..question })?,
            standings: Standings::new(model),
            now,
            most_rows: if audience == Audience::Http { MOST_ROWS_SENT } else { usize::MAX },
            rows_shown: if is_summary { selection.top } else { USUALLY_SHOWN },
            selection,
        })
    }

    fn plan(&self) -> &Plan {
        &self.now
    }

    fn answer_bytes(&self, accounts: u64) -> u64 {
        ROW_BYTES * accounts.min(self.selection.top.min(self.most_rows) as u64)
    }

    fn report(&self, answer: &WorklistResult) -> Report {
        answer.report(self.rows_shown)
    }

    fn estimated_seconds(&self, accounts: u64) -> f64 {
        [&self.now, &self.month_before, &self.reasons].map(|plan| plan.computing_seconds(accounts)).iter().sum()
    }

    fn sum(&self, accounts: Accounts, watch: Watch) -> Result<WorklistResult> {
        if !self.selection.segments.is_empty() && !accounts.has_segments {
            return Err(Error::invalid(
                Code::InvalidField,
                "to filter by segment, name the column that holds it as `segment`",
            )
            .at("in_segment"));
        }
        let month = accounts.month;
        let lists = [(); 2].map(|()| Shortlist::new(self.selection.top));
        let mut totals = Totals::default();
        let consume = |(more, contenders): (Totals, [Vec<_>; 2])| {
            totals.counts.merge(more.counts)?;
            totals.matched += more.matched;
            totals.unscored.extend(more.unscored);
            Unscored::keep_largest(&mut totals.unscored, self.selection.top.min(self.most_rows));
            totals.failures.merge(more.failures);
            totals.warnings.merge(&more.warnings);
            if lists.iter().zip(contenders).map(|(list, contenders)| list.add(contenders)).sum::<usize>()
                > self.most_rows
            {
                let detail = format!(
                    "this list holds at most {} rows; filter it, give `top`, or use the command line",
                    self.most_rows
                );
                return Err(Error::too_large(detail));
            }
            Ok(())
        };
        accounts.in_pieces(
            &self.now,
            self.reasons.piece_size(),
            watch,
            |piece| self.list_piece(piece, &lists),
            consume,
        )?;
        let segments = &totals.counts.segments;
        if let Some(name) =
            self.selection.segments.iter().find(|name| !segments.is_empty() && !segments.contains_key(*name))
        {
            let detail = format!("no account is in the segment {}; {}", quoted(name), choices(name, segments.keys()));
            return Err(Error::invalid(Code::InvalidField, detail).at("in_segment"));
        }
        Ok(self.result(month, totals, lists.map(Shortlist::finish)))
    }
}

impl Worklist {
    fn passes(&self, account: &Account) -> bool {
        let Selection { states, segments, search, .. } = &self.selection;
        let is_current = || self.standings.of_account(account, self.now.model()) == Standing::UpToDate;
        if self.selection.is_late && is_current() {
            return false;
        }
        let is_among = |names: &[String], name: &str| names.is_empty() || names.iter().any(|own| own == name);
        is_among(states, account.state_name(self.now.model()).unwrap_or_default())
            && is_among(segments, &account.segment)
            && search.as_ref().is_none_or(|text| account.id_text.to_lowercase().contains(text))
    }

    /// `lists` are of the open accounts, and of those in default.
    fn list_piece(&self, piece: &Piece, lists: &[Shortlist<Call>; 2]) -> Result<(Totals, [Contenders<Call>; 2])> {
        let mut totals = Totals::default();
        let mut calls: Vec<Option<Call>> = vec![None; piece.len()];
        piece.score(&self.now, |answer| match answer.result {
            Err(error) => {
                let standing = self.standings.of_account(answer.account, self.now.model());
                let row = piece.row_number(&answer);
                let debtor = Unscored::new(answer.account, &self.now, standing, row, error);
                totals.unscored.extend(debtor.filter(|_| self.passes(answer.account)));
                totals.failures.add(FailedRow::new(answer.account, error));
            }
            Ok(scored) => {
                let standing = self.standings.of(&scored);
                totals.counts.add(&scored, standing, piece.has_segments);
                scored.own_warnings().for_each(|warning| totals.warnings.add(warning, 1));
                if standing != Standing::Closed && self.passes(scored.account) {
                    totals.matched += u64::from(standing.is_open());
                    calls[piece.position(&answer)] =
                        Some(Call::new(&scored, standing, piece.row_number(&answer), piece.has_segments));
                }
            }
        })?;
        let ranks_by_change = self.selection.rank_by == Ranking::PdChange;
        if ranks_by_change {
            self.add_changes(piece, 0..piece.len(), &mut calls)?;
        }
        let listed = || calls.iter().enumerate().filter_map(|(position, call)| Some((position, call.as_ref()?)));
        let ranks = |is_open: bool, by: Ranking| {
            listed()
                .filter(move |(_, call)| call.standing.is_open() == is_open)
                .map(move |(position, call)| (position, call.rank(by)))
        };
        let contenders = [
            lists[0].contenders(ranks(true, self.selection.rank_by)),
            lists[1].contenders(ranks(false, Ranking::Balance)),
        ];
        let open: Vec<usize> = contenders[0].iter().map(|(position, _)| *position).collect();
        if !ranks_by_change {
            self.add_changes(piece, open.iter().copied(), &mut calls)?;
        }
        piece.score_some(&self.reasons, &open, |position, _, answer| {
            let reasons = answer.result.ok().and_then(|scored| scored.reasons_in_words(0));
            calls[position].iter_mut().for_each(|call| call.reasons = reasons.clone().unwrap_or_default());
        })?;
        Ok((
            totals,
            contenders.map(|list| {
                list.into_iter().filter_map(|(position, rank)| Some((rank, calls[position].take()?))).collect()
            }),
        ))
    }

    /// An account that could not have been scored a month ago has no change.
    fn add_changes(
        &self,
        piece: &Piece,
        positions: impl Iterator<Item = usize>,
        calls: &mut [Option<Call>],
    ) -> Result<()> {
        let has_statements =
            |position: &usize| calls[*position].as_ref().is_some_and(|call| call.months_in_arrears.is_some());
        let positions: Vec<usize> = positions.filter(has_statements).collect();
        piece.score_some(&self.month_before, &positions, |position, _, answer| {
            let before = answer.result.ok().and_then(|scored| scored.pd(0));
            calls[position].iter_mut().for_each(|call| call.pd_change = before.map(|before| call.pd - before));
        })
    }
}
