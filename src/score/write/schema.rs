//! The shape of a result, for the OpenAPI file. `json.rs` writes it, and a test holds the two together.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::openapi::{ArrayBuilder, KnownFormat, ObjectBuilder, Ref, RefOr, Schema, SchemaFormat, Type};
use utoipa::{PartialSchema, ToSchema};

use crate::model::Identity;
use crate::model::outputs::{self, Shape};
use crate::score::Id;
use crate::score::result::Notice;
use crate::terms::Scalar;

/// A field that the model cannot produce is left out.
#[derive(Serialize, ToSchema)]
pub struct AccountResult<'a> {
    #[schema(nullable = false)]
    id: Option<Id<'a>>,
    model: Identity,
    /// The stored scenario that was used.
    #[schema(nullable = false)]
    scenario: Option<&'a Identity>,
    /// The order of a matrix's rows and columns.
    #[schema(nullable = false)]
    states: Option<&'a [String]>,
    /// In the order asked.
    horizons: Vec<Horizon>,
    /// The account that reasons are measured against.
    #[schema(nullable = false)]
    reference: Option<BTreeMap<String, Scalar>>,
    warnings: Vec<Notice>,
    /// With `include: ["inputs"]`: an `account` that scores the same, with all that was worked out.
    #[schema(nullable = false)]
    inputs: Option<BTreeMap<String, serde_json::Value>>,
    /// With `include: ["statements"]`: those of the account, oldest first.
    #[schema(nullable = false)]
    statements: Option<Vec<BTreeMap<String, serde_json::Value>>>,
    /// In a batch with `stamp`: the month scored.
    #[schema(nullable = false)]
    as_of: Option<String>,
    /// In a batch with `carry`: those fields of the account, as text.
    #[schema(nullable = false)]
    carried: Option<BTreeMap<String, String>>,
}

/// Every output that some model gives.
#[derive(Serialize)]
struct Horizon;

impl PartialSchema for Horizon {
    fn schema() -> RefOr<Schema> {
        let fields = outputs::ALL.iter().map(|output| (output.name, output.description, of_shape(output.shape)));
        object(fields).property("months", number()).required("months").into()
    }
}

impl ToSchema for Horizon {
    fn schemas(schemas: &mut Vec<(String, RefOr<Schema>)>) {
        schemas.extend([(Score::name().into(), Score::schema()), (Reason::name().into(), Reason::schema())]);
    }
}

pub fn number() -> Schema {
    ObjectBuilder::new()
        .schema_type(Type::Number)
        .format(Some(SchemaFormat::KnownFormat(KnownFormat::Double)))
        .build()
        .into()
}

/// An object of optional fields, each (name, description, schema).
pub fn object<'a>(fields: impl Iterator<Item = (&'a str, &'a str, Schema)>) -> ObjectBuilder {
    fields.fold(ObjectBuilder::new(), |object, (name, description, mut schema)| {
        match &mut schema {
            Schema::Object(field) => field.description = Some(description.into()),
            Schema::Array(field) => field.description = Some(description.into()),
            _ => {}
        }
        object.property(name, schema)
    })
}

fn of_shape(shape: Shape) -> Schema {
    let map = |values: RefOr<Schema>| ObjectBuilder::new().additional_properties(Some(values)).build().into();
    let list = |items: RefOr<Schema>| Schema::from(ArrayBuilder::new().items(items).build());
    match shape {
        Shape::Number | Shape::DefaultScore => number(),
        Shape::Parts(parts) => {
            let fields = object(parts.iter().map(|(name, description)| (*name, *description, number())));
            parts.iter().fold(fields, |fields, (name, _)| fields.required(*name)).build().into()
        }
        Shape::ByState | Shape::ByRegime => map(number().into()),
        Shape::Matrix => list(list(number().into()).into()),
        Shape::Scores => map(Ref::from_schema_name(Score::name()).into()),
        Shape::PredictedState => ObjectBuilder::new().schema_type(Type::String).build().into(),
        Shape::Reasons => list(Ref::from_schema_name(Reason::name()).into()),
    }
}

#[derive(Serialize, ToSchema)]
struct Score<'a> {
    probability: f64,
    /// Higher is safer.
    points: i32,
    #[schema(nullable = false)]
    band: Option<&'a str>,
    /// The chance of being in the score's states at any time from now to the horizon.
    #[schema(nullable = false)]
    ever: Option<f64>,
}

#[derive(Serialize, ToSchema)]
struct Reason<'a> {
    input: &'a str,
    #[schema(nullable = false)]
    description: Option<&'a str>,
    /// What the input raises: `pd`, or for a model without one, `ead` or its first score.
    raises: &'a str,
    /// How much lower that would be with this input at its reference value.
    by: f64,
    /// The account's value now. Left out if it is missing.
    #[schema(nullable = false)]
    value: Option<Scalar>,
    /// The reference account's.
    reference: Scalar,
    /// The description and the two values, to say aloud.
    text: String,
    /// Present, and true, if the model marks the input as protected.
    #[schema(nullable = false)]
    protected: Option<bool>,
}
