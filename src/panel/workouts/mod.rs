//! What came back after each default, month by month.
//!
//! Cures come from the statements. Cash comes from their later rows, or from a file of its own, which `file.rs` reads.

mod file;

use super::{Fate, Panel};
use crate::error::{Code, Error, Result, quoted};
use crate::history::Rules;
use crate::statements::{ColumnRequest, Files, Layout, Timeline};

/// In the order of preference.
const RECOVERY_COLUMNS: [&str; 2] = ["recovery", "payment"];
const COST_COLUMN: &str = "cost";

/// What is known to have followed a default. Months are counted from it.
#[derive(Clone, Debug, Default)]
pub struct Aftermath {
    cured: Option<usize>,
    cash: Vec<Cash>,
}

#[derive(Clone, Copy, Debug)]
struct Cash {
    month: usize,
    recovery: f64,
    cost: f64,
}

#[derive(Clone)]
pub struct Workout {
    /// Of the default.
    pub row: usize,
    /// Each month after it for which it was seen.
    pub months: Vec<WorkoutMonth>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct WorkoutMonth {
    /// At its start.
    pub owed: f64,
    pub recovered: f64,
    pub cost: f64,
}

/// How many workouts needed each treatment.
#[derive(Default)]
pub struct Treatments {
    pub cured: usize,
    pub refunded: usize,
    pub overpaid: usize,
}

/// The columns of the statements that may hold the cash, unless a file does.
pub fn cash_columns(files: &Files) -> impl Iterator<Item = ColumnRequest> {
    let names = RECOVERY_COLUMNS.into_iter().chain([COST_COLUMN]);
    names.filter(|_| files.recoveries.is_none()).map(ColumnRequest::optional_number)
}

impl Aftermath {
    /// None unless the history ends in a default that has later statements.
    pub(super) fn of(layout: &Layout, timeline: &Timeline) -> Option<Self> {
        let form = &layout.form;
        let later = &timeline.after_ending;
        if later.is_empty() || !form.is_default(*timeline.history.state.last()?) {
            return None;
        }
        let states: Vec<u32> = later.iter().map(|statement| statement.state).collect();
        let for_good = || {
            let after_last_default =
                states.iter().rposition(|state| form.is_default(*state)).map_or(0, |last| last + 1);
            states.get(after_last_default).filter(|state| !form.is_absorbing(**state)).map(|_| after_last_default)
        };
        let cure = if form.rules.cured_after.is_some() { form.cure_among(&states) } else { for_good() };
        let field = |name: &str| form.requested(name).filter(|&field| layout.has(field));
        // Other work may read payments too.
        let recovery = form.requested(RECOVERY_COLUMNS[0]).and(RECOVERY_COLUMNS.into_iter().find_map(field));
        let amount = |field: Option<usize>, statement| {
            field.map(|field| timeline.flow_after_ending(field, statement)).filter(|own| !own.is_nan()).unwrap_or(0.0)
        };
        let cash = |statement: usize| Cash {
            month: later[statement].months as usize,
            recovery: amount(recovery, statement),
            cost: amount(field(COST_COLUMN), statement),
        };
        Some(Self {
            cured: cure.map(|statement| later[statement].months as usize),
            cash: (0..later.len()).filter(|_| recovery.is_some()).map(cash).collect(),
        })
    }

    /// A refund undoes the latest recoveries before it, and what is left of it is a cost.
    fn netted(&self, months_seen: usize) -> (Vec<WorkoutMonth>, bool) {
        let mut months = vec![WorkoutMonth::default(); months_seen];
        for cash in &self.cash {
            if let Some(month) = months.get_mut(cash.month.max(1) - 1) {
                month.recovered += cash.recovery;
                month.cost += cash.cost;
            }
        }
        let has_refund = months.iter().any(|month| month.recovered < 0.0);
        for index in 0..months.len() {
            let mut refund = (-months[index].recovered).max(0.0);
            months[index].recovered += refund;
            for earlier in months[..index].iter_mut().rev() {
                let undone = refund.min(earlier.recovered);
                earlier.recovered -= undone;
                refund -= undone;
            }
            months[index].cost += refund;
        }
        (months, has_refund)
    }
}

impl Panel {
    /// Joins the file of recoveries, or else makes sure that the statements hold them.
    pub fn add_recoveries(&mut self, files: &Files, rules: &Rules) -> Result<()> {
        if let Some(path) = &files.recoveries {
            return file::join(self, path, files, rules);
        }
        let column = RECOVERY_COLUMNS.into_iter().find(|name| self.column(name).is_ok());
        let Some(column) = column.filter(|_| self.aftermaths.values().any(|own| !own.cash.is_empty())) else {
            let detail = "nothing says what came back after each default; give --recoveries FILE, or statements that go on after the default with a `recovery` or `payment` column";
            return Err(Error::invalid(Code::MissingColumn, detail));
        };
        self.notices.push(format!("recoveries are the {} of the statements after each default", quoted(column)));
        Ok(())
    }

    /// Of the defaults at `rows`, whose balances are above 0, for at most `longest` months. One is followed to the end of
    /// the data even if its own rows stop, since a month without a row brought nothing.
    pub fn workouts(&self, rows: &[u32], longest: usize) -> Result<(Vec<Workout>, Treatments)> {
        let balance = self.column("balance")?;
        let nothing = Aftermath::default();
        let mut treatments = Treatments::default();
        let mut follow = |row: usize| {
            let aftermath = self.aftermaths.get(&self.account[row]).unwrap_or(&nothing);
            let seen = (1..=longest).take_while(|&months| self.fate(row, months as f64) != Fate::TooRecent).count();
            let cured = aftermath.cured.filter(|month| *month <= seen);
            let (mut months, has_refund) = aftermath.netted(cured.unwrap_or(seen));
            let mut owed = self.value(balance, row, 0);
            let paid: f64 = months.iter().map(|month| month.recovered).sum();
            treatments.overpaid += usize::from(paid > owed + 0.005);
            treatments.refunded += usize::from(has_refund);
            treatments.cured += usize::from(cured.is_some());
            for (number, month) in (1..).zip(&mut months) {
                month.owed = owed;
                month.recovered = if cured == Some(number) { owed } else { month.recovered.min(owed) };
                owed -= month.recovered;
            }
            months.resize(seen, WorkoutMonth::default());
            Workout { row, months }
        };
        let workouts = rows.iter().map(|&row| follow(row as usize)).collect();
        Ok((workouts, treatments))
    }

    /// The rows in which a history ends in default.
    pub fn defaults(&self, rules: &Rules) -> Vec<u32> {
        let is_default = |row: &usize| rules.is_default(&self.state_names[usize::from(self.state[*row])]);
        self.histories().map(|rows| rows.end - 1).filter(is_default).map(|row| row as u32).collect()
    }
}
