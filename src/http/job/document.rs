//! A job's entry in the OpenAPI document.

use serde_json::{Value, json};
use utoipa::openapi::path::ParameterIn;
use utoipa::{IntoParams, PartialSchema, ToSchema};

use super::{JobRequest, fields, on_book, path};
use crate::http::batch::{FileQuery, ReadingQuery};
use crate::http::books;
use crate::job::Job;
use crate::score::write::Format;

pub fn describe<J: Job>(document: &mut Value) {
    let request_name = format!("{}{}Request", J::NAME[..1].to_uppercase(), &J::NAME[1..]);
    let mut request = json!(JobRequest::schema());
    request["properties"] = fields::<J>().properties();
    request["additionalProperties"] = false.into();
    let mut schemas = vec![(J::Answer::name().into_owned(), J::Answer::schema())];
    JobRequest::schemas(&mut schemas);
    J::Options::schemas(&mut schemas);
    J::Answer::schemas(&mut schemas);
    for (name, schema) in
        schemas.into_iter().map(|(name, schema)| (name, json!(schema))).chain([(request_name.clone(), request)])
    {
        document["components"]["schemas"][name] = schema;
    }

    let in_query = || Some(ParameterIn::Query);
    let shared = FileQuery::into_params(in_query).into_iter().chain(ReadingQuery::into_params(in_query));
    let mut parameters: Vec<Value> = shared.map(|parameter| json!(parameter)).collect();
    let is_own = |own: &Value| parameters.iter().all(|shared| shared["name"] != own["name"]);
    let own: Vec<Value> = fields::<J>().without("accounts").without("book").parameters().filter(is_own).collect();
    parameters.extend(own);

    let named = |name: &str| json!({"schema": {"$ref": format!("#/components/schemas/{name}")}});
    let text = json!({"schema": {"type": "string"}});
    let mut body = json!({"application/json": named(&request_name), "text/csv": text});
    for format in [Format::Ndjson, Format::Parquet, Format::Arrow] {
        body[format.media_type()] = text.clone();
    }
    let mut answer = json!({"application/json": named(&J::Answer::name())});
    if J::LISTS_ACCOUNTS {
        answer["text/csv"] = text;
    }
    books::describe_view(document, J::NAME, &J::Answer::name(), on_book::own_fields::<J>());
    document["paths"][path::<J>()] = json!({"post": {
        "tags": ["scoring"],
        "summary": J::SUMMARY,
        "description": J::DESCRIPTION,
        "operationId": format!("score_{}", J::NAME),
        "parameters": parameters,
        "requestBody": {"content": body, "required": true},
        "responses": {"200": {"description": "The answer", "content": answer}},
    }});
}
