//! A result as JSON, in the shape of [`super::schema`]. It is written by hand because printing is most of a score's cost.

use std::ops::Range;
use std::sync::Arc;

use serde_json::json;

use super::labels::Labels;
use super::{Tally, inputs};
use crate::error::Error;
use crate::model::outputs::Shape;
use crate::model::{Identity, Output};
use crate::score::reasons::Reason;
use crate::score::result::{Failure, write_json};
use crate::score::yardstick::Candidate;
use crate::score::{Account, Include, Plan, Scored};
use crate::table::write;

/// Holds the text that is the same for every account of a plan.
#[derive(Debug)]
pub struct JsonWriter {
    model: Identity,
    /// From `"model"` to the opening of `horizons`.
    head: String,
    /// From the end of `horizons` to the name of `warnings`.
    tail: String,
    horizons: Vec<HorizonText>,
    /// `"name":{"probability":` for each score.
    scores: Vec<String>,
    default_score: Option<usize>,
    states: usize,
    labels: Labels,
}

#[derive(Debug)]
struct HorizonText {
    /// `{"months":12`.
    opening: String,
    outputs: Vec<Arc<OutputText>>,
}

#[derive(Debug)]
struct OutputText {
    output: &'static Output,
    /// `,"name":`.
    key: String,
    /// `"label":` for each of its numbers, if it has several.
    labels: Vec<String>,
}

impl JsonWriter {
    /// Ends an account's object, with its labels.
    fn close(&self, out: &mut Vec<u8>, account: &Account) {
        if let Some(month) = account.as_of.filter(|_| self.labels.dates(account)) {
            out.extend_from_slice(format!(",\"as_of\":\"{month}\"").as_bytes());
        }
        if !self.labels.carried.is_empty() {
            out.extend_from_slice(b",\"carried\":");
            write_json(out, &self.labels.carried.iter().zip(&account.carried).collect::<indexmap::IndexMap<_, _>>());
        }
        out.push(b'}');
    }

    pub fn new(plan: &Plan) -> Self {
        let model = plan.model();
        let keys = |names: &[String], then: &str| names.iter().map(|name| format!("{}:{then}", json!(name))).collect();
        let optional = |name: &str, value: Option<serde_json::Value>| {
            value.map_or(String::new(), |value| format!(",\"{name}\":{value}"))
        };
        let reference = plan.yardstick.as_ref().map(|yardstick| {
            yardstick
                .candidates
                .iter()
                .map(|Candidate { input, value, .. }| (&input.name, json!(input.decode(*value))))
                .collect()
        });
        let text_of = |output: &'static Output| {
            let labels = keys(&model.labels(output.shape), "");
            Arc::new(OutputText { output, key: format!(",\"{}\":", output.name), labels })
        };
        let texts: Vec<_> = plan.outputs_at(f64::INFINITY).map(text_of).collect();
        let horizon = |months: &f64| HorizonText {
            opening: format!("{{\"months\":{months}"),
            outputs: texts.iter().filter(|text| *months >= text.output.first_month).cloned().collect(),
        };
        let identity = Identity::from(&plan.version);
        let scenario = optional("scenario", plan.scenario.as_ref().map(|stored| json!(stored)));
        let states = optional("states", model.states().map(|states| json!(states.names)));
        Self {
            head: format!("\"model\":{}{scenario}{states},\"horizons\":[", json!(identity)),
            tail: format!("]{},\"warnings\":", optional("reference", reference)),
            model: identity,
            horizons: plan.horizons.iter().map(horizon).collect(),
            scores: keys(&model.scores, "{\"probability\":"),
            default_score: model.score_index("default"),
            labels: Labels::new(plan),
            states: model.states().map_or(0, |states| states.len()),
        }
    }

    fn output(&self, pen: &mut Pen, scored: &Scored, horizon: usize, text: &OutputText) {
        let model = scored.plan.model();
        let months = scored.plan.horizons[horizon];
        let grid = (text.output.grid)(scored.forecast);
        match text.output.shape {
            Shape::Number => pen.field(&text.key, scored.value(grid, horizon, 0)),
            Shape::Parts(_) | Shape::ByState | Shape::ByRegime => {
                let values = text.labels.iter().zip(scored.row(grid, horizon));
                pen.text(&text.key)
                    .text("{")
                    .each(values, |pen, (label, value)| pen.field(label, Some(value)))
                    .text("}");
            }
            Shape::Matrix => {
                let row = |pen: &mut Pen, from: usize| {
                    let values = scored.row(grid, horizon).skip(from * self.states).take(self.states);
                    pen.text("[").each(values, |pen, value| pen.field("", Some(value))).text("]");
                };
                pen.text(&text.key).text("[").each(0..self.states, row).text("]");
            }
            Shape::DefaultScore => {
                let score = self.default_score.filter(|&score| model.has_score(score, months));
                pen.field(&text.key, score.map(|score| scored.probability(horizon, score)));
            }
            Shape::Scores if self.scores.is_empty() => {}
            Shape::Scores => {
                let given = (0..self.scores.len()).filter(|&score| model.has_score(score, months));
                pen.text(&text.key)
                    .text("{")
                    .each(given, |pen, score| self.score(pen, scored, horizon, score))
                    .text("}");
            }
            Shape::PredictedState => {
                let state = scored.predicted_state(horizon).zip(model.states());
                pen.named(&text.key, state.map(|(state, states)| &states.names[state]));
            }
            Shape::Reasons => {
                let Some((reasons, yardstick)) = scored.reasons(horizon).zip(scored.plan.yardstick.as_ref()) else {
                    return;
                };
                let reason = |pen: &mut Pen, reason: Reason| {
                    pen.named("{\"input\":", Some(&reason.input.name));
                    pen.named(",\"description\":", reason.input.description.as_ref());
                    pen.named(",\"raises\":", Some(yardstick.measure.label()));
                    pen.field(",\"by\":", Some(reason.by));
                    pen.named(",\"value\":", reason.value.as_ref());
                    pen.named(",\"reference\":", Some(&reason.reference));
                    pen.named(",\"text\":", Some(reason.in_words()));
                    pen.named(",\"protected\":", reason.input.protected.then_some(true));
                    pen.text("}");
                };
                pen.text(&text.key).text("[").each(reasons, reason).text("]");
            }
        }
    }

    fn score(&self, pen: &mut Pen, scored: &Scored, horizon: usize, score: usize) {
        pen.text(&self.scores[score]).number(scored.probability(horizon, score)).text(",\"points\":");
        write::integer(pen.out, scored.points(horizon, score).into());
        pen.named(",\"band\":", scored.band(horizon, score));
        pen.field(",\"ever\":", scored.value(&scored.forecast.ever, horizon, self.states + score));
        pen.text("}");
    }
}

impl JsonWriter {
    /// Of a batch.
    pub fn opening(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(b"{\"model\":");
        write_json(out, &self.model);
        out.extend_from_slice(b",\"results\":[");
    }

    pub fn scored(&self, out: &mut Vec<u8>, scored: &Scored) {
        let mut pen = Pen { out, written: [const { (f64::NAN, 0..0) }; 8], count: 0 };
        pen.text("{");
        if let Some(id) = scored.account.id() {
            pen.named("\"id\":", Some(id));
            pen.text(",");
        }
        pen.text(&self.head).each(self.horizons.iter().enumerate(), |pen, (horizon, text)| {
            pen.text(&text.opening);
            text.outputs.iter().for_each(|output| self.output(pen, scored, horizon, output));
            pen.text("}");
        });
        pen.named(&self.tail, Some(scored.notices()));
        if scored.plan.includes(Include::Inputs) {
            pen.named(",\"inputs\":", Some(inputs::as_json(scored.plan.model(), scored.account)));
        }
        pen.named(",\"statements\":", Some(&scored.account.statements).filter(|statements| !statements.is_empty()));
        self.close(out, scored.account);
    }

    pub fn failed(&self, out: &mut Vec<u8>, account: &Account, error: &Error) {
        write_json(out, &Failure { id: account.id(), error: error.into() });
        out.pop();
        self.close(out, account);
    }

    pub fn closing(out: &mut Vec<u8>, tally: &Tally) {
        out.extend_from_slice(format!("],\"scored\":{},\"failed\":{}}}\n", tally.scored, tally.failed).as_bytes());
    }
}

/// Appends JSON text.
struct Pen<'a> {
    out: &'a mut Vec<u8>,
    /// The last few numbers, and where their digits are. The PD and most scores repeat an entry of the distribution.
    written: [(f64, Range<usize>); 8],
    count: usize,
}

impl Pen<'_> {
    #[inline(always)]
    fn text(&mut self, text: &str) -> &mut Self {
        self.out.extend_from_slice(text.as_bytes());
        self
    }

    fn number(&mut self, value: f64) -> &mut Self {
        if let Some((_, digits)) = self.written.iter().find(|earlier| earlier.0 == value) {
            self.out.extend_from_within(digits.clone());
            return self;
        }
        let start = self.out.len();
        write::number(self.out, value);
        self.written[self.count % 8] = (value, start..self.out.len());
        self.count += 1;
        self
    }

    /// Writes `name` and the value, if there is one.
    #[inline(always)]
    fn field(&mut self, name: &str, value: Option<f64>) {
        if let Some(value) = value {
            self.text(name).number(value);
        }
    }

    fn named(&mut self, name: &str, value: Option<impl serde::Serialize>) {
        if let Some(value) = value {
            write_json(self.text(name).out, &value);
        }
    }

    #[inline(always)]
    fn each<T>(&mut self, items: impl IntoIterator<Item = T>, mut write: impl FnMut(&mut Self, T)) -> &mut Self {
        for (index, item) in items.into_iter().enumerate() {
            if index > 0 {
                self.out.push(b',');
            }
            write(self, item);
        }
        self
    }
}
