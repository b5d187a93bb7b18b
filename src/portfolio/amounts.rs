//! The outputs that add up over accounts, for one account and for many. The model's list says which there are.

use indexmap::IndexMap;
use serde::Serialize;
use utoipa::openapi::{RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

use crate::model::outputs::{self, Sum};
use crate::model::{Model, Output};
use crate::score::write::schema::{number, object};

/// One account's, by each output's name.
#[derive(Clone, Serialize)]
pub struct Amounts(IndexMap<&'static str, f64>);

/// Many accounts', by the name of each output's sum.
#[derive(Serialize)]
pub struct Sums(IndexMap<&'static str, f64>);

/// `values` has one for each of the model's measures.
fn summed(model: &Model, values: &[f64]) -> impl Iterator<Item = (&'static Output, &'static Sum, f64)> {
    model
        .measures
        .iter()
        .zip(values)
        .filter_map(|(measure, value)| Some((measure.output, measure.output.sum.as_ref()?, *value)))
}

impl Amounts {
    pub fn of(model: &Model, values: &[f64]) -> Self {
        Self(summed(model, values).map(|(output, _, value)| (output.name, value)).collect())
    }

    pub fn get(&self, output: &Output) -> Option<f64> {
        self.0.get(output.name).copied()
    }
}

impl Sums {
    pub fn of(model: &Model, values: &[f64]) -> Self {
        Self(summed(model, values).map(|(_, sum, value)| (sum.name, value)).collect())
    }

    pub fn each(&self) -> impl Iterator<Item = (&'static str, f64)> {
        self.0.iter().map(|(name, sum)| (*name, *sum))
    }

    pub fn get(&self, output: &Output) -> Option<f64> {
        self.0.get(output.sum.as_ref()?.name).copied()
    }
}

impl PartialSchema for Amounts {
    fn schema() -> RefOr<Schema> {
        let summed = outputs::ALL.iter().filter(|output| output.sum.is_some());
        object(summed.map(|output| (output.name, output.description, number()))).into()
    }
}

impl PartialSchema for Sums {
    fn schema() -> RefOr<Schema> {
        let sums = outputs::ALL.iter().filter_map(|output| output.sum.as_ref());
        object(sums.map(|sum| (sum.name, sum.description, number()))).into()
    }
}

impl ToSchema for Amounts {}

impl ToSchema for Sums {}
