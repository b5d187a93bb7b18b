//! One account's forecast from one month, beside what then happened to it.

use std::io::Write;

use super::trials::RANGE_LEVEL;
use crate::error::{Error, Result};
use crate::history::Months;
use crate::model::{Version, outputs};
use crate::panel::{Column, Fate};
use crate::range::{Prospect, Range, RangeSums, Ranger};
use crate::score::read::panel::fold_rows;
use crate::score::warning_counts::{CountedWarning, WarningCounts};
use crate::score::{Plan, Question, Scored};
use crate::table::write as csv;
use crate::validate::study::Study;

pub const HEADER: &str =
    "id,observed_in,model,horizon,state,weight,pd,defaulted,p_closed,closed,ead,balance_at_default,ecl,loss";

#[derive(Clone, Copy)]
pub struct Paired {
    pub forecast: f64,
    pub outcome: f64,
}

pub struct Case {
    pub row: u32,
    pub account: u32,
    /// Positions among the observation months, and the model's bands.
    pub month: usize,
    pub band: Option<usize>,
    /// How many accounts its outcome stands for. It is 0 if the account was lost from sight before the horizon.
    pub weight: f64,
    pub defaults: Paired,
    pub closures: Option<Paired>,
    /// For an account that defaulted: the EAD forecast for that month, and its balance then.
    pub exposure: Option<Paired>,
    pub loss: Option<Paired>,
}

/// What a model said of one account.
struct Said {
    pd: f64,
    closure: Option<f64>,
    band: Option<usize>,
    ecl: Option<f64>,
    /// For each month up to the horizon: the EAD, and the share of it that a default loses.
    monthly: Vec<[f64; 2]>,
}

impl Said {
    /// The horizon is the last of the plan's.
    fn new(scored: &Scored) -> Self {
        let model = scored.plan.model();
        let forecast = scored.forecast;
        let last = scored.plan.horizons.len() - 1;
        let horizon = scored.plan.horizons[last];
        let score = |name| model.score_index(name).filter(|&score| model.has_score(score, horizon));
        let default = score("default").unwrap_or(0);
        let pd = scored.probability(last, default);
        let neither_open_nor_defaulted = || Some(1.0 - pd - scored.value(&forecast.open, last, 0)?);
        let month = |stop| Some([scored.value(&forecast.ead, stop, 0)?, scored.value(&forecast.loss_share, stop, 0)?]);
        Self {
            pd,
            closure: score("attrition")
                .map(|score| scored.probability(last, score))
                .or_else(neither_open_nor_defaulted),
            band: model
                .scale
                .bands(default, horizon)
                .position(|band| Some(band.name.as_str()) == scored.band(last, default)),
            ecl: scored.value(&forecast.ecl, last, 0),
            monthly: (0..=last).filter_map(month).collect(),
        }
    }
}

/// What a model said of the tested accounts that were open in each month, and what followed.
pub struct Collected {
    /// In the panel's order.
    pub cases: Vec<Case>,
    /// For each month.
    pub ranges: Vec<Option<Range>>,
    pub warnings: Vec<CountedWarning>,
}

/// The same, of some accounts in one month.
#[derive(Default)]
struct Gathered {
    cases: Vec<Result<Case>>,
    range_sums: Option<RangeSums>,
    warnings: WarningCounts,
    /// Defaults.
    without_balance: usize,
}

/// Pairs one model's forecasts at one horizon with their outcomes.
struct Follower<'a> {
    study: &'a Study,
    horizon: f64,
    /// None where the model gives no loss.
    balance: Option<&'a Column>,
}

pub fn collect(
    study: &Study,
    version: &Version,
    months: Months,
    horizon: f64,
    notes: &mut Vec<String>,
) -> Result<Collected> {
    let (panel, model) = (&study.panel, &version.model);
    let has_loss = model.gives(&outputs::ECL) && horizon.fract() == 0.0;
    let follower = Follower { study, horizon, balance: has_loss.then(|| panel.column("balance")).transpose()? };
    let ranger = Ranger::new(model, RANGE_LEVEL).ok().filter(|_| !panel.is_weighted());
    let earlier = (1..horizon as u32).map(f64::from).filter(|_| has_loss || ranger.is_some());
    let horizons: Vec<f64> = earlier.chain([horizon]).collect();
    let question = Question { horizons: Some(&horizons), is_for_range: ranger.is_some(), ..Question::default() };
    let plan = Plan::new(version.clone(), &question).map_err(|error| error.without_pointer().about(&version.name))?;

    let mut all = Gathered::default();
    let mut ranges = Vec::new();
    for (month, when) in months.each().enumerate() {
        let mut rows = when.rows(panel)?;
        rows.retain(|&row| study.is_tested_row(row) && follower.can_follow(row as usize));
        let weights = panel.outcome_weights(&rows, horizon);
        let empty = || Gathered {
            range_sums: ranger.as_ref().map(|ranger| ranger.no_sums(horizons.len())),
            ..Gathered::default()
        };
        let add = |piece: &mut Gathered, index: usize, scored: Result<&Scored>| {
            let case = scored.map(|scored| {
                scored.own_warnings().for_each(|warning| piece.warnings.add(warning, 1));
                ranger.iter().zip(&mut piece.range_sums).for_each(|(ranger, sums)| ranger.add(scored, sums));
                follower.case(
                    &Said::new(scored),
                    rows[index],
                    month,
                    weights[index] * panel.weight(rows[index] as usize),
                )
            });
            piece.without_balance += usize::from(has_loss && case.as_ref().is_ok_and(Case::lacks_balance));
            piece.cases.push(case);
        };
        let mut range_sums = empty().range_sums;
        for piece in fold_rows(&plan, panel, &rows, study.settings.economy, empty, add)? {
            range_sums.iter_mut().zip(&piece.range_sums).for_each(|(sums, more)| sums.merge(more));
            all.cases.extend(piece.cases);
            all.warnings.merge(&piece.warnings);
            all.without_balance += piece.without_balance;
        }
        let range = |(ranger, sums): (&Ranger, &RangeSums)| {
            ranger.range(&[Prospect { weight: 1.0, sums, whole: None }], horizons.len(), 0.0)
        };
        ranges.push(ranger.as_ref().zip(range_sums.as_ref()).map(range));
    }
    let about = format!("The back-test of {} at {horizon} months", version.name);
    let failures: Vec<&Error> = all.cases.iter().filter_map(|case| case.as_ref().err()).collect();
    notes.extend(failures.first().map(|first| {
        format!("{about} leaves out {} account-months that cannot be scored. The first: {first}.", failures.len())
    }));
    notes.extend((all.without_balance > 0).then(|| {
        format!(
            "{about} has {} defaults with no balance, whose loss is taken from their forecast EAD.",
            all.without_balance
        )
    }));
    let mut cases: Vec<Case> = all.cases.into_iter().flatten().collect();
    cases.sort_by_key(|case| case.row);
    let mut warnings = all.warnings.listed(model);
    warnings.extend(plan.notices.iter().map(|notice| CountedWarning::new(notice.clone(), None, cases.len() as u64)));
    Ok(Collected { cases, ranges, warnings })
}

impl Case {
    fn lacks_balance(&self) -> bool {
        self.defaults.outcome > 0.0 && self.exposure.is_none()
    }
}

impl Follower<'_> {
    fn is_in(&self, score: &str, row: usize) -> Option<bool> {
        Some(self.study.events.get(score)?[usize::from(self.study.panel.state[row])])
    }

    fn in_default(&self, row: usize) -> bool {
        self.is_in("default", row) == Some(true)
    }

    /// The account is open, and the data reach the horizon.
    fn can_follow(&self, row: usize) -> bool {
        let panel = &self.study.panel;
        !panel.is_absorbed(row) && !self.in_default(row) && panel.fate(row, self.horizon) != Fate::TooRecent
    }

    fn case(&self, said: &Said, row: u32, month: usize, weight: f64) -> Case {
        let panel = &self.study.panel;
        let end = panel.follow_up(row as usize, self.horizon).row;
        let default_row = (row as usize..=end).find(|&later| self.in_default(later)).filter(|_| self.in_default(end));
        let mut exposure = None;
        let mut loss = said.ecl.map(|forecast| Paired { forecast, outcome: 0.0 }).filter(|_| self.balance.is_some());
        if let (Some(at), Some(balance), Some(loss)) = (default_row, self.balance, &mut loss) {
            let elapsed = (panel.month[at] - panel.month[row as usize]).ceil() as usize;
            let [ead, share] = said.monthly[elapsed - 1];
            let owed = Some(panel.value(balance, at, 0)).filter(|owed| !owed.is_nan()).map(|owed| owed.max(0.0));
            exposure = owed.map(|outcome| Paired { forecast: ead, outcome });
            loss.outcome = owed.unwrap_or(ead) * share;
        }
        let has_closed = self.is_in("attrition", end).unwrap_or(panel.is_absorbed(end) && !self.in_default(end));
        Case {
            row,
            account: panel.account[row as usize],
            month,
            band: said.band,
            weight,
            defaults: Paired { forecast: said.pd, outcome: f64::from(self.in_default(end)) },
            closures: said.closure.map(|forecast| Paired { forecast, outcome: f64::from(has_closed) }),
            exposure,
            loss,
        }
    }
}

/// An outcome that is not known is left empty.
pub fn write(
    out: &mut dyn Write,
    study: &Study,
    model: &str,
    horizon: f64,
    months: Months,
    cases: &[Case],
) -> Result<()> {
    let panel = &study.panel;
    let month_names: Vec<String> = months.each().map(|month| month.to_string().replace("month ", "")).collect();
    let mut line = Vec::new();
    for case in cases {
        let row = case.row as usize;
        line.clear();
        csv::text(&mut line, &panel.ids[case.account as usize]);
        write!(line, ",{},", month_names[case.month])?;
        csv::text(&mut line, model);
        write!(line, ",{horizon},")?;
        csv::text(&mut line, &panel.state_names[usize::from(panel.state[row])]);
        let both = |paired: Option<Paired>| {
            [paired.map(|paired| paired.forecast), paired.filter(|_| case.weight > 0.0).map(|paired| paired.outcome)]
        };
        let figures = [Some(case.defaults), case.closures, case.exposure, case.loss].into_iter().flat_map(both);
        for value in [Some(case.weight)].into_iter().chain(figures) {
            line.push(b',');
            value.into_iter().for_each(|value| csv::number(&mut line, value));
        }
        line.push(b'\n');
        out.write_all(&line)?;
    }
    Ok(())
}
