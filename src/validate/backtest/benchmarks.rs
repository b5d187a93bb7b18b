//! What a spreadsheet would have forecast from the year up to a month.

use nalgebra::{DMatrix, DVector};

use crate::error::Result;
use crate::history::When;
use crate::panel::Panel;

const YEAR: f64 = 12.0;

pub struct Benchmarks {
    /// For each state now: the chance of default by the horizon, at the year's monthly roll rates.
    pub roll_matrix: Vec<f64>,
    /// The same for any open account, from the share that defaulted of those that were open a year ago.
    pub default_rate: f64,
}

impl Benchmarks {
    /// Shorter data serve as far as they go. None if they have no step up to `now`.
    pub fn new(panel: &Panel, is_default: &[bool], now: When, horizon: f64) -> Result<Option<Self>> {
        let offset = now.offsets(panel)?;
        let count = panel.state_names.len();
        let state = |row: usize| usize::from(panel.state[row]);
        let mut moves = DMatrix::<f64>::zeros(count, count);
        let mut months: f64 = 0.0;
        for row in (0..panel.len()).filter(|&row| panel.follows_on(row) && -YEAR < offset(row) && offset(row) <= 0.0) {
            moves[(state(row - 1), state(row))] += panel.weight(row);
            months = months.max(1.0 - offset(row));
        }
        if months == 0.0 {
            return Ok(None);
        }
        for (from, mut row) in moves.row_iter_mut().enumerate() {
            // A state that no account was in is not left.
            row[from] += f64::from(row.sum() == 0.0);
            row /= row.sum();
        }
        let in_default = DVector::from_iterator(count, is_default.iter().map(|is_default| f64::from(*is_default)));
        let by_horizon = (0..horizon.ceil() as u32).fold(in_default, |chances, _| &moves * chances);

        let was_open = |&row: &usize| offset(row) == -months && !panel.is_absorbed(row) && !is_default[state(row)];
        let cohort: Vec<u32> = (0..panel.len()).filter(was_open).map(|row| row as u32).collect();
        let (mut accounts, mut defaults) = (0.0, 0.0);
        for (&row, weight) in cohort.iter().zip(panel.outcome_weights(&cohort, months)) {
            let row = row as usize;
            accounts += weight * panel.weight(row);
            defaults += weight * panel.weight(row) * f64::from(is_default[state(panel.follow_up(row, months).row)]);
        }
        let rate = defaults / accounts.max(f64::MIN_POSITIVE);
        Ok(Some(Self {
            roll_matrix: by_horizon.as_slice().to_vec(),
            default_rate: 1.0 - (1.0 - rate).powf(horizon / months),
        }))
    }
}
