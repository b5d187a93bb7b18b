//! Brings a model's belief up to the last month of newer statements. No other number changes.

use serde_json::{Value, json};

use super::belief::{Contest, Evidence, Span, believe};
use super::cells::{Cell, Steps};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result};
use crate::fit::Progress;
use crate::fit::landmark::departures::Departures;
use crate::fit::landmark::maturity;
use crate::fit::record::hash_files;
use crate::history::Rules;
use crate::model::landmark::Landmark;
use crate::model::{Document, Model, Stored};
use crate::panel::{self, Panel, View};
use crate::statements::{ColumnRequest, Files};
use crate::terms::InputType;

/// After so many months, the coefficients are too old to keep.
const MOST_MONTHS: i32 = 120;

pub struct Recalibrated {
    pub artefact: Value,
    pub warnings: Vec<String>,
}

pub fn recalibrate(model: &Model, files: &Files, progress: Progress) -> Result<Recalibrated> {
    let part = model.pd_part();
    let (Stored::Landmark(landmark), Some(climate), Some(states)) =
        (&part.document.artefact.stored, model.climate(), model.states())
    else {
        let detail = "this model has no climate; fit a landmark model on statements with dates, and leave `climate` on";
        return Err(Error::invalid(Code::NoClimate, detail));
    };
    let earlier = &climate.stored.belief;
    let rules = part.rules()?;
    let panel = load(part, &rules, files, progress)?;
    let last_month = last_month(&panel, earlier.as_of)?;
    progress("comparing the new months with the model");
    let view = View::new(&panel, part.inputs.clone())?;
    let is_before_maturity = maturity::is_before(&panel, landmark.maturity.is_some())?;
    let is_new =
        |row: &usize| panel.follows_on(*row) && panel.calendar[*row] > earlier.as_of.0 && is_before_maturity(*row);
    let steps: Vec<u32> = (0..panel.len()).filter(is_new).map(|row| row as u32).collect();

    let mut tallies: Vec<(Departures, usize, Vec<Cell>)> = Vec::new();
    for departures in Departures::of(states, &panel, &steps) {
        let has_factor = |outcome: &usize| climate.outcomes.contains(&(departures.from, departures.state_of(*outcome)));
        let reference = (0..departures.counts.len()).find(|outcome| !has_factor(outcome)).unwrap_or(0);
        let cells = tally(landmark, &view, &departures, &states.names[departures.from], reference)?;
        tallies.push((departures, reference, cells));
    }
    let counted: f64 = tallies.iter().flat_map(|(.., cells)| cells).flat_map(|cell| &cell.observed).sum();
    if counted == 0.0 {
        let detail = format!(
            "no account has a usable statement after {} and one for the month before it; give each account's history, not only the new month",
            earlier.as_of
        );
        return Err(Error::invalid(Code::NoRows, detail));
    }
    let evidence = climate.stored.factors.iter().zip(&climate.outcomes).filter_map(|(factor, &(from, to))| {
        let (departures, reference, cells) = tallies.iter().find(|(departures, ..)| departures.from == from)?;
        Some(Evidence {
            factor,
            cells,
            contest: Contest { outcome: departures.outcome_of(to)?, reference: *reference },
        })
    });
    let span = Span::new(earlier.as_of, last_month, last_month);
    let belief = believe(&evidence.collect::<Vec<_>>(), span, Some(earlier))?;

    let mut warnings = panel.notices.clone();
    warnings.extend(doubts(&panel, &steps, counted, earlier.as_of, last_month));
    let record = json!({"from": earlier.as_of, "to": last_month, "rows": steps.len(), "data": hash_files(files)?, "warnings": warnings});
    let mut changed: Value = crate::json::from_text(&part.document.canonical)?;
    changed["climate"]["belief"] = json!(belief);
    changed["fit"]["recalibration"] = record;
    let artefact = in_place_of_pd(model, changed)?;
    Ok(Recalibrated { artefact, warnings })
}

/// As the fit read its own, with the same weights.
fn load(part: &Model, rules: &Rules, files: &Files, progress: Progress) -> Result<Panel> {
    let weight = part.weight_column();
    let inputs =
        part.inputs.iter().map(|input| ColumnRequest::new(&input.name, Some(input.kind == InputType::Category)));
    let weights = weight.map(ColumnRequest::optional_number);
    let mut panel = panel::load(files, rules, &inputs.chain(weights).collect::<Vec<_>>(), progress)?;
    panel.weigh_like_the_fit(weight)?;
    Ok(panel)
}

fn last_month(panel: &Panel, believed: YearMonth) -> Result<YearMonth> {
    let refuse = |detail: String| Err(Error::invalid(Code::NoRows, detail));
    match panel.calendar.iter().max().copied().map(YearMonth) {
        None => refuse("the statements have no dates; add a column `as_of`".into()),
        Some(last) if last <= believed => {
            refuse(format!("the statements end in {last}, and the model has seen up to {believed}; give later months"))
        }
        Some(last) if last.0 - believed.0 > MOST_MONTHS => refuse(format!(
            "the statements run to {last}, over {MOST_MONTHS} months past {believed}; fit the model again"
        )),
        Some(last) => Ok(last),
    }
}

fn tally(landmark: &Landmark, view: &View, departures: &Departures, from: &str, reference: usize) -> Result<Vec<Cell>> {
    let moves: Vec<_> = landmark.transitions.iter().filter(|own| own.from == from).cloned().collect();
    let outcome = |row: usize| departures.outcome_at(view.panel, row);
    Steps { view, timing: &landmark.timing, rows: &departures.rows, outcome: &outcome }.tally(&moves, reference, &[])
}

/// What would make the new months pass for a change of climate.
fn doubts(panel: &Panel, steps: &[u32], counted: f64, believed: YearMonth, last_month: YearMonth) -> Vec<String> {
    /// The months that the default terms look back over.
    const RECENT_MONTHS: i32 = 12;
    let mut doubts = Vec::new();
    let total: f64 = steps.iter().map(|&row| panel.weight(row as usize)).sum();
    if counted < 0.99 * total {
        doubts.push(format!(
            "{:.0}% of the new statements have a value or a move that the model does not know, and are left out",
            100.0 * (1.0 - counted / total)
        ));
    }
    let first_month = panel.calendar.iter().min().map_or(believed.0, |month| *month);
    if first_month > believed.0 - RECENT_MONTHS && panel.histories().any(|rows| panel.month[rows.start] > 1.0) {
        doubts.push(format!("the statements start in {}, so the accounts' earlier arrears are not seen, and their risk is taken for a worse climate; give the histories that scoring gets", YearMonth(first_month)));
    }
    let rows_in = |month: i32| panel.calendar.iter().filter(|own| **own == month).count();
    if 2 * rows_in(last_month.0) < rows_in(last_month.0 - 1) {
        doubts.push(format!("{last_month} has under half the statements of the month before; if it is still under way, leave it out, since a month is read only once"));
    }
    doubts
}

/// A suite that named its PD part holds the changed one whole.
fn in_place_of_pd(model: &Model, part: Value) -> Result<Value> {
    let part = Document::from_value(&part)?.artefact.to_value();
    let [pd, others @ ..] = model.suite_parts() else { return Ok(part) };
    let mut suite = model.document.artefact.to_value();
    suite[pd.role.name] = part;
    others.iter().for_each(|other| suite[other.role.name] = other.model.document.artefact.to_value());
    Ok(suite)
}
