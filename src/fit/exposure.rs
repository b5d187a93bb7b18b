//! `exposure`: among accounts that default, a logit for being at the limit, and panel models of limit and balance.

use serde::Deserialize;

use super::Estimator;
use super::common::{CommonSpec, invalid};
use super::design::Design;
use super::formula::Case;
use super::logit::Logit;
use super::{Estimated, Fitter, least_squares};
use crate::error::{Code, Error, Result};
use crate::history::{OnFault, SINCE_OVERSTRETCHED, TIMES_OVERSTRETCHED};
use crate::model::Stored;
use crate::model::exposure::{Clock, Exposure};
use crate::panel::{Column, Grain, Panel, Values};
use crate::statements::{Faults, MISSING_CURE};

/// Balances and limits by row. A balance in credit counts as 0.
#[derive(Clone, Copy)]
pub struct Amounts<'a> {
    panel: &'a Panel,
    balance: &'a Column,
    limit: &'a Column,
}

impl<'a> Amounts<'a> {
    pub fn new(panel: &'a Panel) -> Result<Self> {
        Ok(Self { panel, balance: panel.column("balance")?, limit: panel.column("limit")? })
    }

    pub fn balance(&self, row: usize) -> f64 {
        self.panel.value(self.balance, row, 0).clamp(0.0, f64::INFINITY)
    }

    pub fn limit(&self, row: usize) -> f64 {
        self.panel.value(self.limit, row, 0)
    }

    fn is_over(&self, row: usize) -> bool {
        self.balance(row) >= self.limit(row)
    }

    /// For each account, whether `holds` in any of its rows.
    fn ever(&self, holds: impl Fn(usize) -> bool) -> Vec<bool> {
        (0..self.panel.ids.len()).map(|account| self.panel.rows_of(account).any(&holds)).collect()
    }
}

impl<'a> Fitter<'a> {
    /// The steps of accounts that default and never have a limit of 0.
    pub(super) fn defaulters_steps(&mut self) -> Result<(Amounts<'a>, Vec<u32>)> {
        let panel = self.panel;
        let amounts = Amounts::new(self.panel)?;
        let is_event = self.panel.state_set(self.spec.event())?;
        let defaults = amounts.ever(|row| is_event[usize::from(panel.state[row])]);
        let has_no_limit = amounts.ever(|row| amounts.limit(row) <= 0.0);
        let mut rows = self.steps(true)?;
        self.retain(&mut rows, "never_defaults", |row| defaults[panel.account[row] as usize]);
        self.retain(&mut rows, "zero_limit", |row| !has_no_limit[panel.account[row] as usize]);
        if rows.iter().any(|&row| panel.weight(row as usize) != 1.0) {
            return Err(invalid(
                "this kind is fitted on the accounts that default, unweighted, and some have a weight other than 1; remove `weight`, or use landmark_exposure",
            ));
        }
        Ok((amounts, rows))
    }

    /// Reports the rows where one of `columns` is missing at its lag, or leaves them out if the spec says so.
    pub(super) fn settle_missing(&mut self, rows: &mut Vec<u32>, columns: &[(&Column, i32)]) -> Result<()> {
        let panel = self.panel;
        let gap = |row: usize| columns.iter().find(|(column, lag)| panel.value(column, row, *lag).is_nan());
        let mut faults = Faults::default();
        for (row, (column, lag)) in rows
            .iter()
            .filter_map(|&row| Some((row as usize, gap(row as usize)?)))
            .filter(|_| self.spec.rules.missing == OnFault::Stop)
        {
            faults.add(|| {
                panel.place(
                    panel.earlier(row, *lag).unwrap_or(row),
                    Error::invalid(Code::MissingValue, "the value is missing").in_column(&column.name),
                )
            });
        }
        faults.check(MISSING_CURE)?;
        self.retain(rows, "missing_value", |row| gap(row).is_none());
        Ok(())
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct ExposureSpec {
    event: Vec<String>,
    overstretched: OwnTerms,
    limit: OwnTerms,
    balance: OwnTerms,
    balance_floor: Option<f64>,
    clock: ClockCaps,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OwnTerms {
    pub terms: Option<Vec<String>>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct ClockCaps {
    pub max_since: u32,
    pub max_count: u32,
}

impl Default for ClockCaps {
    fn default() -> Self {
        Self { max_since: 24, max_count: 6 }
    }
}

impl Estimator for ExposureSpec {
    fn declare(&self, spec: &mut CommonSpec) -> Result<()> {
        spec.declare_event(&self.event);
        for part in [&self.overstretched, &self.limit, &self.balance] {
            spec.declare_predictor(part.terms.as_ref());
        }
        let clock = [SINCE_OVERSTRETCHED, TIMES_OVERSTRETCHED];
        if spec.inputs()?.iter().any(|input| clock.contains(&input.name.as_str())) {
            spec.implied_inputs.extend(clock);
        }
        spec.responses.extend(["balance", "limit"]);
        Ok(())
    }

    fn estimate(&self, fitter: &mut Fitter) -> Result<Estimated> {
        fit(self, fitter)
    }
}

fn fit(own: &ExposureSpec, fitter: &mut Fitter) -> Result<Estimated> {
    let (amounts, mut rows) = fitter.defaulters_steps()?;
    let names = [SINCE_OVERSTRETCHED, TIMES_OVERSTRETCHED];
    let clock = fitter.panel.column(names[0]).is_ok().then(|| Clock {
        since: names[0].into(),
        count: names[1].into(),
        max_since: own.clock.max_since,
        max_count: own.clock.max_count,
    });
    fitter.settle_missing(&mut rows, &[(amounts.balance, 0), (amounts.limit, 0)])?;
    let seen = clock.as_ref().map(|clock| clock_as_seen(fitter.panel, clock)).transpose()?;
    let prepared = fitter.prepare_with(&mut rows, seen.as_ref().map_or(&[], |columns| &columns[..]))?;
    if prepared.formulas[1..]
        .iter()
        .flat_map(|formula| &formula.terms)
        .flat_map(|term| &term.reads)
        .any(|read| names.contains(&prepared.view.inputs[read.slot].name.as_str()))
    {
        return Err(invalid(format!(
            "{} and {} are carried forward only in the logit; list them under [overstretched] alone",
            names[0], names[1]
        )));
    }
    fitter.warn_of_unlagged(&prepared.view, &prepared.all_terms(), &names);

    let logit = prepared.formulas[0].estimable(&prepared.view, &rows, &|row| Case::event(amounts.is_over(row)))?;
    let design = Design::new(&prepared.view, &logit.terms, &rows, &|_| 0)?;
    let response = |row| f64::from(amounts.is_over(row));
    let mut parts = vec![
        Logit { name: "overstretched", design: &design, response: &response, progress: fitter.progress }
            .fit(&rows, None, true)?,
    ];
    let ever_over = amounts.ever(|row| amounts.is_over(row));
    let (limit_rows, mut balance_rows): (Vec<u32>, Vec<u32>) =
        rows.iter().partition(|&&row| ever_over[fitter.panel.account[row as usize] as usize]);
    fitter.retain(&mut balance_rows, "below_balance_floor", |row| {
        own.balance_floor.is_none_or(|floor| amounts.balance(row) > floor)
    });
    for ((name, rows), formula) in
        [("limit", limit_rows), ("balance", balance_rows)].into_iter().zip(&prepared.formulas[1..])
    {
        (fitter.progress)(name);
        fitter.require_rows(&rows).map_err(|error| error.about(format_args!("the {name} model")))?;
        let response = |row| if name == "limit" { amounts.limit(row) } else { amounts.balance(row) };
        let formula = formula.estimable(&prepared.view, &rows, &|_| Case::default())?;
        parts.push(least_squares::random_effects(
            name,
            &Design::new(&prepared.view, &formula.terms, &rows, &|_| 0)?,
            &response,
        )?);
    }
    let [overstretched, limit, balance] = [0, 1, 2].map(|part| parts[part].predictor());
    rows.iter_mut().for_each(|row| *row -= 1);
    Ok(Estimated::new(
        Stored::Exposure(Exposure { clock, overstretched, limit, balance }),
        prepared.view.inputs.to_vec(),
        parts,
        rows,
    ))
}

/// The clock as each month's logit sees it, which is how scoring carries it forward: last month's, moved on and capped.
fn clock_as_seen(panel: &Panel, clock: &Clock) -> Result<[Column; 2]> {
    let seen = |name: &String, advance: f64, cap: u32| {
        let column = panel.column(name)?;
        let values =
            (0..panel.len()).map(|row| (panel.value(column, row, 1) + advance).clamp(0.0, cap.into())).collect();
        Ok::<_, Error>(Column { name: name.clone(), grain: Grain::Row, values: Values::Numbers(values) })
    };
    Ok([seen(&clock.since, 1.0, clock.max_since)?, seen(&clock.count, 0.0, clock.max_count)?])
}
