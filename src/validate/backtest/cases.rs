//! One account's forecast from one month, beside what then happened to it.

use std::io::Write;

use crate::error::{Error, Result};
use crate::history::Months;
use crate::model::{Version, outputs};
use crate::panel::Fate;
use crate::score::Scored;
use crate::score::read::panel::score_rows;
use crate::table::write as csv;
use crate::validate::study::{Study, plan};

pub const HEADER: &str =
    "id,observed_in,model,horizon,state,weight,pd,defaulted,p_closed,closed,ead,balance_at_default,ecl,loss";
/// Accounts whose monthly curves are held at once.
const CHUNK: usize = 1 << 14;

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

/// The tested accounts that were open in each month, in the panel's order.
pub fn collect(
    study: &Study,
    version: &Version,
    months: Months,
    horizon: f64,
    notes: &mut Vec<String>,
) -> Result<Vec<Case>> {
    let panel = &study.panel;
    let is_default = &study.events["default"];
    let in_default = |row: usize| is_default[usize::from(panel.state[row])];
    let has_closed = |row: usize| match study.events.get("attrition") {
        Some(is_closed) => is_closed[usize::from(panel.state[row])],
        None => panel.is_absorbed(row) && !in_default(row),
    };
    let has_loss = version.model.gives(&outputs::ECL) && horizon.fract() == 0.0;
    let balance = has_loss.then(|| panel.column("balance")).transpose()?;
    let earlier = (1..horizon as u32).map(f64::from).filter(|_| has_loss);
    let plan = plan(version, &earlier.chain([horizon]).collect::<Vec<_>>())?;

    let mut cases = Vec::new();
    let mut failures: Vec<Error> = Vec::new();
    let mut without_balance = 0;
    for (month, when) in months.each().enumerate() {
        let mut rows = when.rows(panel)?;
        let is_open = |row: usize| !panel.is_absorbed(row) && !in_default(row);
        rows.retain(|&row| {
            study.is_tested_row(row) && is_open(row as usize) && panel.fate(row as usize, horizon) != Fate::TooRecent
        });
        let weights = panel.outcome_weights(&rows, horizon);
        for (rows, weights) in rows.chunks(CHUNK).zip(weights.chunks(CHUNK)) {
            for ((&row, &weight), said) in
                rows.iter().zip(weights).zip(score_rows(&plan, panel, rows, study.settings.economy, Said::new)?)
            {
                let Ok(said) = said.map_err(|error| failures.push(error)) else { continue };
                let end = panel.follow_up(row as usize, horizon).row;
                let default_row = (row as usize..=end).find(|&later| in_default(later)).filter(|_| in_default(end));
                let mut exposure = None;
                let mut loss = said.ecl.map(|forecast| Paired { forecast, outcome: 0.0 }).filter(|_| has_loss);
                if let (Some(at), Some(balance), Some(loss)) = (default_row, balance, &mut loss) {
                    let elapsed = (panel.month[at] - panel.month[row as usize]).ceil() as usize;
                    let [ead, share] = said.monthly[elapsed - 1];
                    let owed =
                        Some(panel.value(balance, at, 0)).filter(|owed| !owed.is_nan()).map(|owed| owed.max(0.0));
                    without_balance += usize::from(owed.is_none());
                    exposure = owed.map(|outcome| Paired { forecast: ead, outcome });
                    loss.outcome = owed.unwrap_or(ead) * share;
                }
                let defaults = Paired { forecast: said.pd, outcome: f64::from(in_default(end)) };
                let closures = said.closure.map(|forecast| Paired { forecast, outcome: f64::from(has_closed(end)) });
                cases.push(Case {
                    row,
                    account: panel.account[row as usize],
                    month,
                    band: said.band,
                    weight,
                    defaults,
                    closures,
                    exposure,
                    loss,
                });
            }
        }
    }
    let about = format!("The back-test of {} at {horizon} months", version.name);
    notes.extend(failures.first().map(|first| {
        format!("{about} leaves out {} account-months that cannot be scored. The first: {first}.", failures.len())
    }));
    notes.extend((without_balance > 0).then(|| {
        format!("{about} has {without_balance} defaults with no balance, whose loss is taken from their forecast EAD.")
    }));
    cases.sort_by_key(|case| case.row);
    Ok(cases)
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
