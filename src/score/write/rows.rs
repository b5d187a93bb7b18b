//! Results as the rows of a table: one an account, with columns named `<output>_<horizon>`.

use super::inputs::InputColumn;
use super::labels::Labels;
use crate::error::{Code, Error, Result};
use crate::model::outputs::{self, InCsv, Shape};
use crate::model::{Forecast, Model, Output};
use crate::numeric::Grid;
use crate::score::{Account, Include, Plan, Scored};
use crate::table::output::{ColumnType, Columns, RowBuffer, Value};
use crate::terms::Scalar;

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

struct OutputColumn {
    name: String,
    /// A position in [`Plan::horizons`].
    horizon: usize,
    field: Field,
}

pub struct RowWriter {
    /// Those between `id` and `warnings`.
    outputs: Vec<OutputColumn>,
    /// They follow those, on request.
    inputs: Vec<InputColumn>,
    labels: Labels,
    pub columns: Columns,
}

impl RowWriter {
    pub fn new(plan: &Plan) -> Result<Self> {
        if plan.includes(Include::Statements) {
            return Err(Error::invalid(Code::InvalidField, "a row has no room for statements; ask for JSON or NDJSON")
                .at("include"));
        }
        let distinct =
            plan.horizons.iter().enumerate().filter(|(horizon, months)| !plan.horizons[..*horizon].contains(months));
        let columns = distinct.flat_map(|(horizon, &months)| {
            fields(plan, months).into_iter().map(move |(name, field)| OutputColumn {
                name: format!("{name}_{months}"),
                horizon,
                field,
            })
        });
        let mut inputs = if plan.includes(Include::Inputs) { InputColumn::all(plan) } else { vec![] };
        inputs.retain(|column| !(plan.is_stamped && matches!(column, InputColumn::AsOf)));
        let mut writer = Self { outputs: columns.collect(), inputs, labels: Labels::new(plan), columns: vec![] };
        writer.columns = writer.list_columns(plan.model());
        plan.check_carried(&writer.columns).map(|()| writer)
    }

    fn list_columns(&self, model: &Model) -> Columns {
        let text = |name: &str| (name.to_owned(), ColumnType::Text);
        let outputs = self.outputs.iter().map(|column| match column.field {
            Field::Probability(_) | Field::Number(..) => (column.name.clone(), ColumnType::Number),
            Field::Points(_) => (column.name.clone(), ColumnType::Integer),
            Field::Band(_) | Field::PredictedState | Field::Reasons => text(&column.name),
        });
        let input = |column: &InputColumn| {
            (column.header(), if column.is_number(model) { ColumnType::Number } else { ColumnType::Text })
        };
        let middle = outputs.chain(self.inputs.iter().map(input)).chain(self.labels.columns());
        [text("id")].into_iter().chain(middle).chain(["warnings", "error"].map(text)).collect()
    }

    pub fn scored(&self, rows: &mut RowBuffer, scored: &Scored) {
        rows.push(Value::Text(&scored.account.id_text));
        if scored.plan.yardstick.is_some() {
            self.outputs.iter().for_each(|column| column.push_with_reasons(rows, scored));
        } else {
            for columns in self.outputs.chunks(16) {
                let mut values = [Value::Empty; 16];
                values.iter_mut().zip(columns).for_each(|(value, column)| *value = column.value(scored));
                rows.extend(&values[..columns.len()]);
            }
        }
        for column in &self.inputs {
            match column.value(scored.plan.model(), scored.account) {
                Some(Scalar::Number(number)) => rows.push(Value::Number(number)),
                Some(Scalar::Text(text)) => rows.push(Value::Text(&text)),
                None => rows.push(Value::Empty),
            }
        }
        self.labels.for_each_cell(scored.account, |value| rows.push(value));
        rows.push(Value::Text(&scored.warning_codes_in_words()));
        rows.push(Value::Empty);
        rows.end_row();
    }

    pub fn failed(&self, rows: &mut RowBuffer, account: &Account, error: &Error) {
        rows.push(Value::Text(&account.id_text));
        (0..self.outputs.len() + self.inputs.len()).for_each(|_| rows.push(Value::Empty));
        self.labels.for_each_cell(account, |value| rows.push(value));
        rows.push_row(&[Value::Empty, Value::Text(&format!("{}: {error}", error.code))]);
    }
}

impl OutputColumn {
    /// Reasons are left empty, as their text has to be made.
    #[inline(always)]
    fn value<'a>(&self, scored: &'a Scored) -> Value<'a> {
        let horizon = self.horizon;
        match self.field {
            Field::Probability(score) => Value::Number(scored.probability(horizon, score)),
            Field::Number(grid, column) => scored.value(grid(scored.forecast), horizon, column).into(),
            Field::Points(score) => Value::Integer(scored.points(horizon, score)),
            Field::Band(score) => scored.band(horizon, score).into(),
            Field::PredictedState => {
                let found = scored.predicted_state(horizon).zip(scored.plan.model().states());
                found.map(|(state, states)| states.names[state].as_str()).into()
            }
            Field::Reasons => Value::Empty,
        }
    }

    fn push_with_reasons(&self, rows: &mut RowBuffer, scored: &Scored) {
        let Field::Reasons = self.field else { return rows.push(self.value(scored)) };
        let reasons = scored.reasons(self.horizon).unwrap_or_default();
        let names: Vec<&str> = reasons.iter().map(|reason| reason.input.name.as_str()).collect();
        rows.push(Value::Text(&names.join(" | ")));
    }
}

fn fields(plan: &Plan, months: f64) -> Vec<(String, Field)> {
    let prefix = |output: &Output| match output.in_csv {
        InCsv::Never => None,
        InCsv::Always => Some(output.name),
        InCsv::OnRequest(include, prefix) => plan.includes(include).then_some(prefix),
    };
    let mut outputs: Vec<_> = plan.outputs_at(months).filter_map(|output| Some((output, prefix(output)?))).collect();
    // Narrow before wide, so that the columns most read come first.
    outputs.sort_by_key(|(output, _)| match output.shape {
        Shape::DefaultScore | Shape::Scores => 0,
        Shape::Number => 1,
        Shape::PredictedState | Shape::Reasons => 2,
        Shape::Parts(_) | Shape::ByState | Shape::ByRegime => 3,
        Shape::Matrix => 4,
    });
    outputs.into_iter().flat_map(|(output, prefix)| fields_of(plan, output, prefix, months)).collect()
}

fn fields_of(plan: &Plan, output: &Output, prefix: &str, months: f64) -> Vec<(String, Field)> {
    let model = plan.model();
    let only_if = |is_given: bool, field| is_given.then(|| (prefix.to_owned(), field)).into_iter().collect();
    let numbers = |labels: Vec<String>| {
        let field = |(column, label)| (format!("{prefix}_{label}"), Field::Number(output.grid, column));
        labels.into_iter().enumerate().map(field).collect()
    };
    let states = model.labels(Shape::ByState);
    match output.shape {
        Shape::DefaultScore | Shape::Scores => score_fields(plan, months),
        Shape::Number => only_if(true, Field::Number(output.grid, 0)),
        Shape::PredictedState => {
            only_if(model.states().is_some_and(|states| states.has_cutoffs(months)), Field::PredictedState)
        }
        Shape::Reasons => only_if(plan.yardstick.is_some(), Field::Reasons),
        Shape::Parts(_) | Shape::ByState | Shape::ByRegime => numbers(model.labels(output.shape)),
        Shape::Matrix => {
            numbers(states.iter().flat_map(|from| states.iter().map(move |to| format!("{from}_to_{to}"))).collect())
        }
    }
}

fn score_fields(plan: &Plan, months: f64) -> Vec<(String, Field)> {
    let model = plan.model();
    let mut scores: Vec<usize> = (0..model.scores.len()).filter(|&score| model.has_score(score, months)).collect();
    scores.sort_by_key(|&score| model.scores[score] != "default");
    let mut fields = Vec::new();
    for score in scores {
        let name = model.measures[score].label();
        fields.push((name.to_owned(), Field::Probability(score)));
        fields.push((format!("{name}_points"), Field::Points(score)));
        if model.scale.bands(score, months).next().is_some() {
            fields.push((format!("{name}_band"), Field::Band(score)));
        }
        if let Some(states) = model.states().filter(|_| plan.includes(Include::Ever)) {
            fields.push((format!("{name}_ever"), Field::Number(outputs::EVER.grid, states.len() + score)));
        }
    }
    fields
}
