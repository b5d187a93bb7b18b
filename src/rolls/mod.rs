//! What happened, from statements alone: roll rates month by month, and default by vintage.
//!
//! `months.rs` counts the moves between one month and the next, `vintages.rs` follows each quarter's accounts, and
//! `report.rs` lays both out.

mod months;
mod report;
mod vintages;

use std::collections::BTreeMap;

use serde::Serialize;

use crate::error::{Code, Error, Result, quoted};
use crate::history::Rules;
use crate::panel::{Column, Panel};
use months::MonthRolls;
use vintages::Vintage;

const MOST_SEGMENTS: usize = 100;

#[derive(Serialize)]
pub struct Rolls {
    /// The order of every list and matrix by state.
    pub states: Vec<String>,
    pub notices: Vec<String>,
    #[serde(flatten)]
    pub total: Observed,
    pub segments: BTreeMap<String, Observed>,
}

#[derive(Serialize)]
pub struct Observed {
    pub months: Vec<MonthRolls>,
    pub vintages: Vec<Vintage>,
}

/// A panel, with what each of its states means.
struct Book<'p> {
    panel: &'p Panel,
    balance: Option<&'p Column>,
    in_arrears: Vec<bool>,
    in_default: Vec<bool>,
}

impl Book<'_> {
    fn state(&self, row: usize) -> usize {
        self.panel.state[row].into()
    }

    /// A balance that is missing, or in credit, adds nothing.
    fn owed(&self, row: usize) -> f64 {
        self.balance.map_or(0.0, |column| self.panel.value(column, row, 0).max(0.0))
    }

    fn observe(&self, is_member: &dyn Fn(usize) -> bool) -> Observed {
        Observed { months: months::count(self, is_member), vintages: vintages::follow(self, is_member) }
    }
}

impl Rolls {
    /// The panel has a category `segment`, if one is named, and may have a `balance`.
    pub fn new(panel: &Panel, rules: &Rules, segment: Option<&str>) -> Result<Self> {
        let book = Book {
            panel,
            balance: panel.column("balance").ok(),
            in_arrears: panel.state_set(&rules.arrears)?,
            in_default: panel.state_set(rules.scores.get("default").map_or(&[], Vec::as_slice))?,
        };
        let mut notices = panel.notices.clone();
        let unknown = book
            .balance
            .map_or(0, |column| (0..panel.len()).filter(|&row| panel.value(column, row, 0).is_nan()).count());
        notices
            .extend((unknown > 0).then(|| format!("{unknown} rows have no balance, and add nothing to the amounts")));
        let mut segments = BTreeMap::new();
        if let Some(column) = segment.map(|name| panel.column(name)).transpose()? {
            let names = column.values.levels().filter(|names| names.len() <= MOST_SEGMENTS).ok_or_else(|| {
                Error::invalid(
                    Code::InvalidOption,
                    format!(
                        "{} is no category of up to {MOST_SEGMENTS} values; segment by another column",
                        quoted(&column.name)
                    ),
                )
            })?;
            let level = |row: usize| {
                Some(panel.value(column, row, 0)).filter(|level| !level.is_nan()).map(|level| level as usize)
            };
            for own in
                (0..names.len()).map(Some).chain([None]).filter(|own| (0..panel.len()).any(|row| level(row) == *own))
            {
                segments.insert(
                    own.map_or(String::new(), |own| names[own].clone()),
                    book.observe(&|row| level(row) == own),
                );
            }
        }
        Ok(Self { states: panel.state_names.clone(), notices, total: book.observe(&|_| true), segments })
    }
}
