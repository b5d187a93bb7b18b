//! A result as JSON, in the shape of [`super::schema`]. It is written by hand because printing is most of a score's cost.

use std::ops::Range;

use serde_json::json;

use super::result::write_json;
use super::{Plan, Scored};
use crate::model::{Grid, Identity};
use crate::table::write;

/// The text that is the same for every account of a plan.
#[derive(Debug)]
pub struct Fixed {
    /// From `"model"` to the opening of `horizons`.
    head: String,
    /// From the end of `horizons` to the name of `warnings`.
    tail: String,
    /// `{"months":12` for each horizon.
    openings: Vec<String>,
    /// `"name":` for each.
    states: Vec<String>,
    regimes: Vec<String>,
    /// `"name":{"probability":` for each.
    scores: Vec<String>,
    default_score: Option<usize>,
}

impl Fixed {
    fn new(plan: &Plan) -> Self {
        let model = plan.model();
        let states = model.states().map(|states| &states.names);
        let regimes = model.regime().map(|regime| &regime.names);
        let keys = |names: Option<&Vec<String>>, then: &str| {
            names.into_iter().flatten().map(|name| format!("{}:{then}", json!(name))).collect()
        };
        let optional = |name: &str, value: Option<serde_json::Value>| {
            value.map_or(String::new(), |value| format!(",\"{name}\":{value}"))
        };
        let reference = plan.yardstick.as_ref().map(|yardstick| {
            model
                .inputs
                .iter()
                .zip(&yardstick.values)
                .map(|(input, value)| (&input.name, json!(input.decode(*value))))
                .collect()
        });
        let scenario = optional("scenario", plan.scenario.as_ref().map(|stored| json!(stored)));
        let listed = optional("states", states.map(|names| json!(names)));
        Self {
            head: format!("\"model\":{}{scenario}{listed},\"horizons\":[", json!(Identity::from(&plan.version))),
            tail: format!("]{},\"warnings\":", optional("reference", reference)),
            openings: plan.horizons.iter().map(|months| format!("{{\"months\":{months}")).collect(),
            states: keys(states, ""),
            regimes: keys(regimes, ""),
            scores: keys(Some(&model.scores), "{\"probability\":"),
            default_score: model.score_index("default"),
        }
    }
}

struct Writer<'a> {
    out: &'a mut Vec<u8>,
    /// The last few numbers, and where their digits are. The PD and most scores repeat an entry of the distribution.
    written: [(f64, Range<usize>); 8],
    count: usize,
}

impl Writer<'_> {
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

    fn horizon(&mut self, scored: &Scored, fixed: &Fixed, horizon: usize) {
        let plan = scored.plan;
        let forecast = scored.forecast;
        let model = scored.plan.model();
        let states = fixed.states.len();
        let months = plan.horizons[horizon];
        let value = |grid: &Grid, column| scored.value(grid, horizon, column);
        let by_name = |writer: &mut Self, opening: &str, keys: &[String], grid: &Grid| {
            if !grid.is_empty() {
                writer
                    .text(opening)
                    .each(keys.iter().zip(scored.row(grid, horizon)), |writer, (key, value)| {
                        writer.field(key, Some(value))
                    })
                    .text("}");
            }
        };
        self.text(&fixed.openings[horizon]);
        self.field(
            ",\"pd\":",
            fixed
                .default_score
                .filter(|&score| model.has_score(score, months))
                .map(|score| scored.probability(horizon, score)),
        );
        by_name(self, ",\"distribution\":{", &fixed.states, &forecast.distribution);
        if !fixed.scores.is_empty() {
            let score = |writer: &mut Self, score: usize| {
                write::integer(
                    writer
                        .text(&fixed.scores[score])
                        .number(scored.probability(horizon, score))
                        .text(",\"points\":")
                        .out,
                    scored.points(horizon, score).into(),
                );
                writer.named(",\"band\":", scored.band(horizon, score));
                writer.field(",\"ever\":", value(&forecast.ever, states + score));
                writer.text("}");
            };
            self.text(",\"scores\":{")
                .each((0..fixed.scores.len()).filter(|&score| model.has_score(score, months)), score)
                .text("}");
        }
        if !forecast.matrix.is_empty() {
            let row = |writer: &mut Self, from: usize| {
                writer
                    .text("[")
                    .each(from * states..(from + 1) * states, |writer, cell| {
                        writer.field("", value(&forecast.matrix, cell))
                    })
                    .text("]");
            };
            self.text(",\"matrix\":[").each(0..states, row).text("]");
        }
        by_name(self, ",\"ever\":{", &fixed.states, &forecast.ever);
        by_name(self, ",\"months_in_state\":{", &fixed.states, &forecast.months_in_state);
        self.named(
            ",\"predicted_state\":",
            scored.predicted_state(horizon).zip(model.states()).map(|(state, states)| &states.names[state]),
        );
        self.field(",\"hazard\":", value(&forecast.hazard, 0).filter(|_| months > 0.0));
        by_name(self, ",\"regimes\":{", &fixed.regimes, &forecast.regimes);
        self.field(",\"ead\":", value(&forecast.ead, 0));
        if !forecast.exposure.is_empty() {
            let parts = [",\"exposure\":{\"overstretched\":", ",\"limit\":", ",\"balance\":"];
            parts.iter().enumerate().for_each(|(part, name)| self.field(name, value(&forecast.exposure, part)));
            self.text("}");
        }
        self.field(",\"ecl\":", value(&forecast.ecl, 0));
        if let Some((reasons, yardstick)) = scored.reasons(horizon).zip(plan.yardstick.as_ref()) {
            let reason = |writer: &mut Self, (slot, by): (usize, f64)| {
                writer.named("{\"input\":", Some(&model.inputs[slot].name));
                writer.named(",\"description\":", model.inputs[slot].description.as_ref());
                writer.named(",\"raises\":", Some(yardstick.measure(plan)));
                writer.text(",\"by\":").number(by).text("}");
            };
            self.text(",\"reasons\":[").each(reasons, reason).text("]");
        }
        self.text("}");
    }
}

pub fn write(out: &mut Vec<u8>, scored: &Scored) {
    let fixed = scored.plan.fixed_json.get_or_init(|| Fixed::new(scored.plan));
    let mut writer = Writer { out, written: [const { (f64::NAN, 0..0) }; 8], count: 0 };
    writer.text("{");
    if let Some(id) = scored.account.id() {
        writer.named("\"id\":", Some(id));
        writer.text(",");
    }
    writer.text(&fixed.head).each(0..fixed.openings.len(), |writer, horizon| writer.horizon(scored, fixed, horizon));
    writer.named(&fixed.tail, Some(scored.notices()));
    writer.text("}");
}
