//! A query string as the JSON request that asks the same. Each field's schema says how its text is read.

use serde_json::{Map, Value, json};
use utoipa::PartialSchema;

use crate::error::{Code, Error, Place, Result, choices, quoted};
use crate::json::Json;
use crate::table::Options;

/// Their values are JSON, or else a name.
const NESTED: [&str; 5] = ["scenario", "scenarios", "regime", "reference", "policy"];
/// A list whose values may hold commas, so it is repeated and not split.
const REPEATED: &str = "in_segment";

/// A request's fields, each with its JSON schema.
#[derive(Clone, Default)]
pub struct Fields(Map<String, Value>);

fn has_type(schema: &Value, wanted: &str) -> bool {
    schema["type"] == wanted || schema["type"].as_array().is_some_and(|types| types.iter().any(|own| own == wanted))
}

impl Fields {
    pub fn of<T: PartialSchema>() -> Self {
        Self(json!(T::schema())["properties"].as_object().cloned().unwrap_or_default())
    }

    pub fn texts(names: &[&str]) -> Self {
        Self(names.iter().map(|name| (name.to_string(), json!({"type": "string"}))).collect())
    }

    pub fn and(mut self, more: Self) -> Self {
        self.0.extend(more.0);
        self
    }

    pub fn without(mut self, name: &str) -> Self {
        self.0.shift_remove(name);
        self
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    pub fn properties(self) -> Value {
        self.0.into()
    }

    /// As OpenAPI describes a query string.
    pub fn parameters(self) -> impl Iterator<Item = Value> {
        self.0.into_iter().map(|(name, mut schema)| {
            let description = schema.as_object_mut().and_then(|schema| schema.shift_remove("description"));
            let mut description = description.as_ref().and_then(Value::as_str).unwrap_or_default().to_owned();
            if NESTED.contains(&name.as_str()) || (has_type(&schema, "array") && name != REPEATED) {
                description += if NESTED.contains(&name.as_str()) { " As JSON." } else { " Comma-separated." };
                schema = json!({"type": "string"});
            }
            json!({"name": name, "in": "query", "required": false, "description": description.trim(), "schema": schema})
        })
    }

    /// The JSON body that asks the same, less its accounts, and how the file is to be read.
    pub fn read(&self, query: &str) -> Result<(Map<String, Value>, Options)> {
        let mut body = Map::new();
        let mut options = Options::default();
        for (name, text) in form_urlencoded::parse(query.as_bytes()) {
            if Options::NAMES.contains(&&*name) {
                options.set(&name, &text)?;
                continue;
            }
            let unknown = || {
                invalid(format!(
                    "{} is not a parameter; {}",
                    quoted(&name),
                    choices(&name, self.names().chain(Options::NAMES))
                ))
            };
            let value = read_value(&name, self.0.get(&*name).ok_or_else(unknown)?, &text)?;
            match (body.get_mut(&*name), value) {
                (None, value) => drop(body.insert(name.into(), value)),
                (Some(Value::Array(earlier)), Value::Array(more)) => earlier.extend(more),
                _ => return Err(invalid(format!("{} is given twice; keep one", quoted(&name)))),
            }
        }
        Ok((body, options))
    }
}

fn invalid(detail: String) -> Error {
    Error::invalid(Code::InvalidOption, format!("in the query string, {detail}"))
}

fn read_value(name: &str, schema: &Value, text: &str) -> Result<Value> {
    if NESTED.contains(&name) {
        return if text.starts_with(['{', '[']) {
            Json::parse(text).and_then(Json::into_value).at(name)
        } else {
            Ok(text.into())
        };
    }
    if name == REPEATED {
        return Ok(vec![text].into());
    }
    if has_type(schema, "array") {
        let is_given = |item: &&str| !item.is_empty() || has_type(&schema["items"], "number");
        return text
            .split(',')
            .map(str::trim)
            .filter(is_given)
            .map(|item| read_value(name, &schema["items"], item))
            .collect();
    }
    if has_type(schema, "boolean") {
        return text.parse().map(Value::Bool).map_err(|_| invalid(format!("{} is true or false", quoted(name))));
    }
    if has_type(schema, "number") || has_type(schema, "integer") {
        let no_number = |_| invalid(format!("{} takes numbers, and {} is not one", quoted(name), quoted(text)));
        return text.trim().parse().map(Value::Number).map_err(no_number);
    }
    Ok(text.into())
}
