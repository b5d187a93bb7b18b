//! Results as CSV: one row an account, and columns named `<output>_<horizon>`.

use super::Writer;
use super::inputs::InputColumn;
use super::labels::{ColumnType, Labels};
use crate::error::{Code, Error, Result, quoted};
use crate::model::outputs::{self, InCsv, Shape};
use crate::model::{Forecast, Model, Output};
use crate::numeric::Grid;
use crate::score::{Account, Include, Plan, Scored};
use crate::table::write;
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

struct CsvColumn {
    name: String,
    /// A position in [`Plan::horizons`].
    horizon: usize,
    field: Field,
}

pub struct CsvWriter {
    /// Those between `id` and `warnings`.
    columns: Vec<CsvColumn>,
    /// They follow those, on request.
    inputs: Vec<InputColumn>,
    labels: Labels,
    /// For the text that came with an account.
    write_text: fn(&mut Vec<u8>, &str),
}

impl CsvWriter {
    /// `is_verbatim` puts no apostrophe before text that a spreadsheet would run.
    pub fn new(plan: &Plan, is_verbatim: bool) -> Result<Self> {
        if plan.includes(Include::Statements) {
            return Err(Error::invalid(Code::InvalidField, "a row has no room for statements; ask for JSON or NDJSON")
                .at("include"));
        }
        let distinct =
            plan.horizons.iter().enumerate().filter(|(horizon, months)| !plan.horizons[..*horizon].contains(months));
        let columns = distinct.flat_map(|(horizon, &months)| {
            fields(plan, months).into_iter().map(move |(name, field)| CsvColumn {
                name: format!("{name}_{months}"),
                horizon,
                field,
            })
        });
        let mut inputs = if plan.includes(Include::Inputs) { InputColumn::all(plan) } else { vec![] };
        inputs.retain(|column| !(plan.is_stamped && matches!(column, InputColumn::AsOf)));
        let writer = Self {
            columns: columns.collect(),
            write_text: if is_verbatim { write::verbatim } else { write::text },
            inputs,
            labels: Labels::new(plan),
        };
        let names: Vec<String> = writer.names().collect();
        match plan.carry.iter().find(|carried| names.iter().filter(|name| name == carried).count() > 1) {
            Some(name) => Err(Error::invalid(
                Code::RepeatedColumn,
                format!("the results have a column {} already; do not carry it", quoted(name)),
            )
            .at("carry")),
            None => Ok(writer),
        }
    }

    fn names(&self) -> impl Iterator<Item = String> {
        let own =
            self.columns.iter().map(|column| column.name.clone()).chain(self.inputs.iter().map(InputColumn::header));
        ["id".into()]
            .into_iter()
            .chain(own)
            .chain(self.labels.columns().map(|(name, _)| name))
            .chain(["warnings", "error"].map(String::from))
    }

    /// Each column, for a format that has types.
    pub fn typed_columns(&self, model: &Model) -> Vec<(String, ColumnType)> {
        let own = self.columns.iter().map(|column| match column.field {
            Field::Probability(_) | Field::Number(..) => ColumnType::Number,
            Field::Points(_) => ColumnType::Integer,
            Field::Band(_) | Field::PredictedState | Field::Reasons => ColumnType::Text,
        });
        let inputs = self
            .inputs
            .iter()
            .map(|column| if column.is_number(model) { ColumnType::Number } else { ColumnType::Text });
        let types = [ColumnType::Text]
            .into_iter()
            .chain(own)
            .chain(inputs)
            .chain(self.labels.columns().map(|(_, kind)| kind))
            .chain([ColumnType::Text; 2]);
        self.names().zip(types).collect()
    }

    #[inline]
    fn write_labels(&self, out: &mut Vec<u8>, account: &Account) {
        self.labels.for_each_cell(account, |text| {
            out.push(b',');
            (self.write_text)(out, text);
        });
    }
}

impl Writer for CsvWriter {
    fn opening(&self, out: &mut Vec<u8>) {
        for name in self.names() {
            write::text(out, &name);
            out.push(b',');
        }
        out.pop();
        out.push(b'\n');
    }

    fn scored(&self, out: &mut Vec<u8>, scored: &Scored) {
        let model = scored.plan.model();
        (self.write_text)(out, &scored.account.id_text);
        // Digits are copied some time after they are made: copying them at once stalls the processor.
        for columns in self.columns.chunks(16) {
            let mut buffers = std::array::from_fn::<_, 16, _>(|_| zmij::Buffer::new());
            let mut digits = [""; 16];
            for ((&CsvColumn { horizon, field, .. }, buffer), digits) in
                columns.iter().zip(&mut buffers).zip(&mut digits)
            {
                *digits = match field {
                    Field::Probability(score) => buffer.format(scored.probability(horizon, score)),
                    Field::Number(grid, column) => {
                        scored.value(grid(scored.forecast), horizon, column).map_or("", |value| buffer.format(value))
                    }
                    _ => "",
                };
            }
            for (&CsvColumn { horizon, field, .. }, digits) in columns.iter().zip(digits) {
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
                        let reasons = scored.reasons(horizon).unwrap_or_default();
                        let names: Vec<&str> = reasons.iter().map(|reason| reason.input.name.as_str()).collect();
                        write::text(out, &names.join(" | "));
                    }
                }
            }
        }
        for column in &self.inputs {
            out.push(b',');
            match column.value(model, scored.account) {
                Some(Scalar::Number(number)) => write::number(out, number),
                Some(Scalar::Text(text)) => (self.write_text)(out, &text),
                None => {}
            }
        }
        self.write_labels(out, scored.account);
        out.push(b',');
        for (index, code) in scored.warning_codes().enumerate() {
            out.extend_from_slice(if index > 0 { b" " } else { b"" });
            out.extend_from_slice(code.name().as_bytes());
        }
        out.extend_from_slice(b",\n");
    }

    fn failed(&self, out: &mut Vec<u8>, account: &Account, error: &Error) {
        (self.write_text)(out, &account.id_text);
        out.resize(out.len() + self.columns.len() + self.inputs.len(), b',');
        self.write_labels(out, account);
        out.extend_from_slice(b",,");
        write::text(out, &format!("{}: {error}", error.code));
        out.push(b'\n');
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
