//! Results as CSV: one row an account, and columns named `<output>_<horizon>`.

use super::{Account, Include, Plan, Scored};
use crate::error::Error;
use crate::model::{Forecast, Grid};
use crate::table::write;

#[derive(Clone, Copy)]
enum Field {
    Probability(usize),
    Points(usize),
    Band(usize),
    /// A column of one of the forecast's grids.
    Number(fn(&Forecast) -> &Grid, usize),
    PredictedState,
    Reasons,
}

/// (name, horizon's position, field) for each column between `id` and `warnings`.
pub struct Layout(Vec<(String, usize, Field)>);

impl Layout {
    pub fn new(plan: &Plan) -> Self {
        let distinct =
            plan.horizons.iter().enumerate().filter(|(horizon, months)| !plan.horizons[..*horizon].contains(months));
        let columns = distinct.flat_map(|(horizon, &months)| {
            fields(plan, months).into_iter().map(move |(name, field)| (format!("{name}_{months}"), horizon, field))
        });
        Self(columns.collect())
    }

    pub fn write_header(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(b"id,");
        for (name, ..) in &self.0 {
            write::text(out, name);
            out.push(b',');
        }
        out.extend_from_slice(b"warnings,error\n");
    }

    pub fn write_scored(&self, out: &mut Vec<u8>, scored: &Scored) {
        let model = scored.plan.model();
        write::text(out, &scored.account.id_text);
        // Digits are copied some time after they are made: copying them at once stalls the processor.
        for columns in self.0.chunks(16) {
            let mut buffers = std::array::from_fn::<_, 16, _>(|_| zmij::Buffer::new());
            let mut digits = [""; 16];
            for ((&(_, horizon, field), buffer), digits) in columns.iter().zip(&mut buffers).zip(&mut digits) {
                *digits = match field {
                    Field::Probability(score) => buffer.format(scored.probability(horizon, score)),
                    Field::Number(grid, column) => {
                        scored.value(grid(scored.forecast), horizon, column).map_or("", |value| buffer.format(value))
                    }
                    _ => "",
                };
            }
            for (&(_, horizon, field), digits) in columns.iter().zip(digits) {
                out.push(b',');
                match field {
                    Field::Probability(_) | Field::Number(..) => write::digits(out, digits),
                    Field::Points(score) => write::integer(out, scored.points(horizon, score).into()),
                    Field::Band(score) => write::text(out, scored.band(horizon, score).unwrap_or_default()),
                    Field::PredictedState => {
                        let name = scored
                            .predicted_state(horizon)
                            .zip(model.states())
                            .map(|(state, states)| states.names[state].as_str());
                        write::text(out, name.unwrap_or_default());
                    }
                    Field::Reasons => {
                        let names: Vec<&str> = scored
                            .reasons(horizon)
                            .iter()
                            .flatten()
                            .map(|reason| model.inputs[reason.0].name.as_str())
                            .collect();
                        write::text(out, &names.join(" | "));
                    }
                }
            }
        }
        out.push(b',');
        for (index, code) in scored.warning_codes().enumerate() {
            out.extend_from_slice(if index > 0 { b" " } else { b"" });
            out.extend_from_slice(code.name().as_bytes());
        }
        out.extend_from_slice(b",\n");
    }

    pub fn write_failure(&self, out: &mut Vec<u8>, account: &Account, error: &Error) {
        write::text(out, &account.id_text);
        out.resize(out.len() + self.0.len() + 2, b',');
        write::text(out, &format!("{}: {error}", error.code));
        out.push(b'\n');
    }
}

fn fields(plan: &Plan, months: f64) -> Vec<(String, Field)> {
    let model = plan.model();
    let states = model.states().map_or(&[][..], |states| &states.names);
    let mut fields = Vec::new();
    let mut scores: Vec<usize> = (0..model.scores.len()).filter(|&score| model.has_score(score, months)).collect();
    scores.sort_by_key(|&score| model.scores[score] != "default");
    for score in scores {
        let name = if model.scores[score] == "default" { "pd" } else { &model.scores[score] };
        fields.extend([(name.to_owned(), Field::Probability(score)), (format!("{name}_points"), Field::Points(score))]);
        if model.scale.bands(score, months).next().is_some() {
            fields.push((format!("{name}_band"), Field::Band(score)));
        }
        if plan.includes(Include::Ever) && !states.is_empty() {
            fields.push((format!("{name}_ever"), Field::Number(|forecast| &forecast.ever, states.len() + score)));
        }
    }
    let singles = [
        ("hazard", model.gives_hazard() && months > 0.0, Field::Number(|forecast| &forecast.hazard, 0)),
        ("ead", model.gives_ead(), Field::Number(|forecast| &forecast.ead, 0)),
        ("ecl", model.parts().is_some(), Field::Number(|forecast| &forecast.ecl, 0)),
        ("predicted_state", model.states().is_some_and(|states| states.has_cutoffs(months)), Field::PredictedState),
        ("reasons", plan.yardstick.is_some(), Field::Reasons),
    ];
    fields.extend(singles.into_iter().filter(|single| single.1).map(|(name, _, field)| (name.to_owned(), field)));
    let mut add = |include, prefix: &str, grid: fn(&Forecast) -> &Grid, names: &[String]| {
        let columns = names.iter().enumerate().filter(|_| plan.includes(include));
        fields.extend(columns.map(|(column, name)| (format!("{prefix}_{name}"), Field::Number(grid, column))));
    };
    add(Include::Distribution, "state", |forecast| &forecast.distribution, states);
    add(Include::Ever, "ever", |forecast| &forecast.ever, states);
    add(Include::MonthsInState, "months_in", |forecast| &forecast.months_in_state, states);
    let moves: Vec<String> =
        states.iter().flat_map(|from| states.iter().map(move |to| format!("{from}_to_{to}"))).collect();
    add(Include::Matrix, "matrix", |forecast| &forecast.matrix, &moves);
    fields
}
