//! What changes between two versions of a model or a scenario, and which of that breaks a caller.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::Value;

use super::climate::Climate;
use super::suite::roles::ROLES;
use super::{Model, Requirements};
use crate::error::{listed, quoted};
use crate::terms::{Given, Input, Scenario};

#[derive(Debug, Default, Serialize)]
pub struct Diff {
    /// A request that worked may now fail, or its answer lack something.
    pub breaks: Vec<String>,
    /// Other changes in what is read and given.
    pub changes: Vec<String>,
    /// How the belief about the climate changes. Its numbers are not among the others.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recalibration: Option<String>,
    /// Each stored number that differs, by its place. None where a version lacks it.
    pub numbers: BTreeMap<String, [Option<f64>; 2]>,
}

pub fn of_models(old: &Model, new: &Model) -> Diff {
    let mut diff = Diff::default();
    if old.kind_name() != new.kind_name() {
        diff.changes.push(format!("the kind changes from {} to {}", old.kind_name(), new.kind_name()));
    }
    diff.compare_answers(old, new);
    diff.compare_requests(old, new);
    for (side, model) in [old, new].into_iter().enumerate() {
        let parts = model.suite_parts().iter().map(|part| (&*part.model, part.role.name));
        for (part, prefix) in parts.chain([(model, "")]) {
            gather_numbers(&part.document.artefact.to_value(), prefix.into(), &mut |place, number| {
                diff.numbers.entry(place).or_default()[side] = Some(number)
            });
        }
    }
    diff.numbers.retain(|_, [old, new]| old != new);
    if let Some((before, after)) = old.climate().zip(new.climate()) {
        diff.recalibration = describe_belief(&before.stored, &after.stored, diff.numbers.is_empty());
    }
    diff
}

fn describe_belief(old: &Climate, new: &Climate, is_all: bool) -> Option<String> {
    let lead = &new.factors[0];
    let [before, after] = [old, new].map(|climate| climate.belief.paths[0].climate(0).exp());
    let (opening, ending) =
        if is_all { ("recalibrated", "; no coefficient changes") } else { ("the climate is learnt afresh", "") };
    (old.belief != new.belief).then(|| {
        format!(
            "{opening} from {} to {}: the climate multiplies the odds of {} -> {} by {after:.2}, where it was {before:.2}{ending}",
            old.belief.as_of, new.belief.as_of, lead.from, lead.to
        )
    })
}

impl Diff {
    fn compare_names(&mut self, what: &str, old: &[String], new: &[String]) {
        let only = |these: &[String], those: &[String]| {
            Some(these.iter().filter(|name| !those.contains(name)).cloned().collect::<Vec<_>>())
                .filter(|names| !names.is_empty())
        };
        self.breaks.extend(only(old, new).map(|names| format!("the {what} lose {}", listed(names))));
        self.changes.extend(only(new, old).map(|names| format!("the {what} gain {}", listed(names))));
    }

    fn compare_answers(&mut self, old: &Model, new: &Model) {
        let outputs = |model: &Model| {
            let pd = model.score_index("default").map(|_| "pd");
            model
                .outputs
                .iter()
                .map(|output| output.name)
                .chain(pd)
                .map(String::from)
                .collect::<indexmap::IndexSet<_>>()
                .into_iter()
                .collect::<Vec<_>>()
        };
        self.compare_names("outputs", &outputs(old), &outputs(new));
        self.compare_names("scores", &old.scores, &new.scores);
        let [before, after] = [old, new].map(|model| model.states().map_or(&[][..], |states| &states.names));
        self.compare_names("states", before, after);
        if before.iter().all(|state| after.contains(state)) && !after.starts_with(before) {
            self.breaks.push("the states, and so a matrix's rows, come in another order".into());
        }
        match (old.fixed_horizons(), new.fixed_horizons()) {
            (before, Some(after))
                if before.as_ref().is_none_or(|before| before.iter().any(|months| !after.contains(months))) =>
            {
                self.breaks.push(format!("only the horizons {} are answered", listed(after.iter().map(f64::to_string))))
            }
            _ if old.is_continuous() && !new.is_continuous() => {
                self.breaks.push("horizons must be whole months".into())
            }
            _ => {}
        }
    }

    fn compare_requests(&mut self, old: &Model, new: &Model) {
        let [before, after] = [old, new].map(|model| model.requirements(&[1.0, 12.0]));
        self.breaks.extend((after.month && !before.month).then(|| "`month` is now needed".into()));
        self.breaks.extend((new.states().is_some() && old.states().is_none()).then(|| "`state` is now needed".into()));
        let rules = [old, new].map(|model| model.rules().unwrap_or_default());
        for input in new.inputs.distinct() {
            let name = quoted(&input.name);
            let Some(earlier) = old.inputs.slots(&input.name).first().map(|&slot| &old.inputs[slot]) else {
                let cure = if rules[1].derive.contains_key(&input.name) { ", unless statements are sent" } else { "" };
                if is_required(input) {
                    self.breaks.push(format!("the input {name} is now needed{cure}"))
                } else {
                    self.changes.push(format!("the input {name} is new, and may be left out"))
                }
                continue;
            };
            self.breaks.extend(
                (is_required(input) && !is_required(earlier))
                    .then(|| format!("the input {name} may no longer be left out")),
            );
            self.breaks.extend(
                (input.kind != earlier.kind).then(|| format!("the input {name} changes between number and category")),
            );
            let levels = |input: &Input| [&input.levels[..], &input.pooled].concat();
            self.compare_names(&format!("levels of {name}"), &levels(earlier), &levels(input));
            let first = earliest_month(new, &after, &input.name);
            self.breaks.extend(
                (first < earliest_month(old, &before, &input.name))
                    .then(|| format!("a series of {name} must now start by month {first}")),
            );
        }
        let unread: Vec<&String> =
            old.inputs.distinct().map(|input| &input.name).filter(|name| new.inputs.slots(name).is_empty()).collect();
        self.changes.extend((!unread.is_empty()).then(|| format!("the inputs {} are no longer read", listed(unread))));
        for (name, formula) in rules[1]
            .derive
            .iter()
            .filter(|(name, formula)| rules[0].derive.get(*name).is_some_and(|earlier| earlier != *formula))
        {
            self.changes.push(format!("{} is now worked out as {}", quoted(name), quoted(formula)));
        }
        let renames =
            rules[0].columns.iter().any(|(name, header)| header != name && rules[1].columns.get(name) != Some(header));
        self.breaks.extend(
            (renames || rules[0].state_rule != rules[1].state_rule)
                .then(|| "statements are read under other headers or another state rule".into()),
        );
    }
}

fn is_required(input: &Input) -> bool {
    input.default.is_none() && input.if_missing.is_none() && !input.is_optional
}

fn earliest_month(model: &Model, requirements: &Requirements, name: &str) -> i32 {
    model
        .inputs
        .slots(name)
        .iter()
        .filter_map(|&slot| requirements.windows[slot])
        .map(|window| window.first)
        .fold(0, i32::min)
}

/// A list's entries are named by what they are of, so that a new transition does not shift the others.
fn gather_numbers(value: &Value, place: String, found: &mut impl FnMut(String, f64)) {
    const NOT_PARAMETERS: [&str; 5] = ["format", "fit", "inputs", "statements", "holdout"];
    let within = |key: &str| {
        if key == "coefficients" { place.clone() } else { format!("{place} {key}").trim_start().to_owned() }
    };
    match value {
        Value::Number(number) => found(place.clone(), number.as_f64().unwrap_or(f64::NAN)),
        Value::Object(fields) => {
            // A suite's parts are gathered by themselves.
            let is_part = |key: &str| ROLES.iter().any(|role| role.name == key) && !fields[key].is_number();
            let is_left_out = |key: &str| {
                (fields.contains_key("kind") && (NOT_PARAMETERS.contains(&key) || is_part(key)))
                    || ["standard_errors", "belief"].contains(&key)
            };
            fields
                .iter()
                .filter(|(key, _)| !is_left_out(key))
                .for_each(|(key, field)| gather_numbers(field, within(key), found))
        }
        Value::Array(items) => {
            for (index, item) in items.iter().enumerate() {
                let label = match (item["from"].as_str().zip(item["to"].as_str()), item["score"].as_str()) {
                    (Some((from, to)), _) => format!("{from}->{to}"),
                    (_, Some(score)) => format!("{score}@{}", item["horizon"]),
                    _ => index.to_string(),
                };
                gather_numbers(item, within(&label), found);
            }
        }
        _ => {}
    }
}

/// What callers of `old` would lose.
pub fn of_scenarios(old: &Scenario, new: &Scenario) -> Vec<String> {
    let loss = |(name, before): (&String, &Given)| {
        let name_of = quoted(name);
        match (before, new.0.get(name)) {
            (_, None) => Some(format!("the input {name_of} is dropped")),
            (_, Some(Given::Constant(_))) => None,
            (Given::Series(keys, before), Some(Given::Series(new_keys, after))) if keys == new_keys => {
                let start = after.first()?.0;
                (start > before.first()?.0)
                    .then(|| format!("the series {name_of} now starts later, at {}", keys.written(start)))
            }
            _ => Some(format!("{name_of} is now a series with other keys, which may need `as_of` or start too late")),
        }
    };
    old.0.iter().filter_map(loss).collect()
}
