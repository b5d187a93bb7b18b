//! Reading JSON strictly: repeated keys are refused and every error has a pointer.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::Value;
use serde_path_to_error::Segment;

use crate::error::{Code, Error, Place, Result, quoted};

/// A borrowed JSON tree. Unlike `serde_json::Value` it keeps repeated keys, so that they can be refused.
#[derive(Clone, Debug, PartialEq)]
pub enum Json<'a> {
    Null,
    Bool(bool),
    Integer(i128),
    Float(f64),
    Text(Cow<'a, str>),
    List(Vec<Json<'a>>),
    Object(Vec<(Cow<'a, str>, Json<'a>)>),
}

impl<'a> Json<'a> {
    pub fn parse(text: &'a str) -> Result<Self> {
        serde_json::from_str(text).map_err(|cause| syntax_error(&cause))
    }

    pub fn number(&self) -> Option<f64> {
        match *self {
            Json::Integer(whole) => Some(whole as f64),
            Json::Float(number) => Some(number),
            _ => None,
        }
    }

    /// Names the type without the value, which may be account data.
    pub fn type_name(&self) -> &'static str {
        match self {
            Json::Null => "null",
            Json::Bool(_) => "true or false",
            Json::Integer(_) | Json::Float(_) => "a number",
            Json::Text(_) => "text",
            Json::List(_) => "a list",
            Json::Object(_) => "an object",
        }
    }

    pub fn into_value(self) -> Result<Value> {
        Ok(match self {
            Json::Null => Value::Null,
            Json::Bool(flag) => flag.into(),
            Json::Integer(whole) => i64::try_from(whole).map_or_else(|_| (whole as f64).into(), Value::from),
            Json::Float(number) => number.into(),
            Json::Text(text) => text.into(),
            Json::List(items) => {
                items.into_iter().enumerate().map(|(index, item)| item.into_value().at(index)).collect::<Result<_>>()?
            }
            Json::Object(fields) => {
                let mut map = serde_json::Map::new();
                for (key, value) in fields {
                    if map.insert(key.to_string(), value.into_value().at(&key)?).is_some() {
                        return Err(repeated_key(&key));
                    }
                }
                map.into()
            }
        })
    }
}

pub fn repeated_key(key: &str) -> Error {
    Error::invalid(Code::RepeatedKey, format!("{} is given twice; keep one", quoted(key))).at(key)
}

/// The text of a JSON body, less the byte-order mark that Windows tools write.
pub fn text_of(bytes: &[u8]) -> Result<&str> {
    match std::str::from_utf8(bytes) {
        Ok(text) => Ok(text.strip_prefix('\u{feff}').unwrap_or(text)),
        Err(cause) => {
            let detail = format!("byte {} is not UTF-8; save or send JSON as UTF-8", cause.valid_up_to() + 1);
            Err(Error::malformed(Code::MalformedJson, detail))
        }
    }
}

pub fn from_text<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T> {
    serde_json::from_str(text).map_err(|cause| {
        // Tracking the path costs time, so only a failed parse is repeated with it.
        if let Err(syntax) = serde_json::from_str::<serde::de::IgnoredAny>(text) {
            return syntax_error(&syntax);
        }
        match serde_path_to_error::deserialize::<_, T>(&mut serde_json::Deserializer::from_str(text)) {
            Err(located) => shape_error(&located),
            Ok(_) => syntax_error(&cause),
        }
    })
}

pub fn from_value<T: serde::de::DeserializeOwned>(value: &Value) -> Result<T> {
    serde_path_to_error::deserialize(value).map_err(|cause| shape_error(&cause))
}

/// The keys of a struct that derives `Deserialize`.
pub fn fields_of<T: serde::de::DeserializeOwned>() -> &'static [&'static str] {
    struct Probe<'a>(&'a mut &'static [&'static str]);

    impl<'de> Deserializer<'de> for Probe<'_> {
        type Error = serde::de::value::Error;

        fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Self::Error> {
            Err(serde::de::Error::custom("only the keys are wanted"))
        }

        fn deserialize_struct<V: Visitor<'de>>(
            self,
            _: &str,
            fields: &'static [&'static str],
            visitor: V,
        ) -> Result<V::Value, Self::Error> {
            *self.0 = fields;
            self.deserialize_any(visitor)
        }

        serde::forward_to_deserialize_any! {
            bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit unit_struct
            newtype_struct seq tuple tuple_struct map enum identifier ignored_any
        }
    }

    let mut fields: &[&str] = &[];
    drop(T::deserialize(Probe(&mut fields)));
    fields
}

fn syntax_error(cause: &serde_json::Error) -> Error {
    if cause.to_string().starts_with("number out of range") {
        return Error::invalid(Code::NotFinite, format!("{cause}; a number must lie within ±1.8e308"));
    }
    Error::malformed(Code::MalformedJson, format!("this is not valid JSON: {cause}"))
}

fn shape_error(cause: &serde_path_to_error::Error<serde_json::Error>) -> Error {
    let message = cause.inner().to_string();
    let message = message.rsplit_once(" at line ").map_or(message.as_str(), |(message, _)| message);
    // serde quotes the offending value, which may be account data.
    let detail = match message.rsplit_once(", expected ") {
        Some((_, expected)) if message.starts_with("invalid ") => format!("expected {}", in_plain_words(expected)),
        _ => message.chars().take(500).collect(),
    };
    let code = if message.starts_with("unknown field") { Code::UnknownField } else { Code::InvalidField };
    cause.path().iter().rev().fold(Error::invalid(code, detail), |error, segment| match segment {
        Segment::Seq { index } => error.at(index),
        Segment::Map { key } | Segment::Enum { variant: key } => error.at(key),
        Segment::Unknown => error,
    })
}

fn in_plain_words(rust_type: &str) -> &str {
    match rust_type {
        "f64" => "a finite number",
        "i32" | "i64" => "a whole number",
        "u32" | "u64" | "usize" => "a whole number, 0 or more",
        "a sequence" => "a list",
        other if other == "a map" || other.starts_with("struct ") => "an object",
        other => other,
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for Json<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(JsonVisitor)
    }
}

struct JsonVisitor;

impl<'de> Visitor<'de> for JsonVisitor {
    type Value = Json<'de>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("any JSON")
    }

    fn visit_unit<E>(self) -> Result<Json<'de>, E> {
        Ok(Json::Null)
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Json<'de>, E> {
        Ok(Json::Bool(flag))
    }

    fn visit_i64<E>(self, whole: i64) -> Result<Json<'de>, E> {
        Ok(Json::Integer(whole.into()))
    }

    fn visit_u64<E>(self, whole: u64) -> Result<Json<'de>, E> {
        Ok(Json::Integer(whole.into()))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Json<'de>, E> {
        Ok(Json::Float(number))
    }

    fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Json<'de>, E> {
        Ok(Json::Text(text.into()))
    }

    fn visit_str<E>(self, text: &str) -> Result<Json<'de>, E> {
        Ok(Json::Text(text.to_owned().into()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut sequence: A) -> Result<Json<'de>, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = sequence.next_element()? {
            items.push(item);
        }
        Ok(Json::List(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Json<'de>, A::Error> {
        #[derive(Deserialize)]
        struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

        let mut fields = Vec::with_capacity(8);
        while let Some((Key(key), value)) = map.next_entry()? {
            fields.push((key, value));
        }
        Ok(Json::Object(fields))
    }
}
