//! What the scoring routes share: finding the model and the scenario.

use std::collections::BTreeMap;
use std::sync::Arc;

use utoipa::ToSchema;

use super::Service;
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Place, Result};
use crate::json::Json;
use crate::model::{Identity, Reference, Version};
use crate::registry::Catalog;

use crate::score::Id;
use crate::terms::{Scalar, Scenario};

// Accounts and scenarios are read by hand, for speed and for errors that never quote a value. These types only
// describe them.

/// Null is a missing value.
#[derive(ToSchema, serde::Serialize)]
#[serde(untagged)]
#[expect(dead_code)]
pub enum MaybeScalar {
    Given(Scalar),
    Missing,
}

/// One value, which holds through time, or a series keyed by months from now ("-3") or by "YYYY-MM".
#[derive(ToSchema, serde::Serialize)]
#[serde(untagged)]
#[expect(dead_code)]
pub enum InputValue {
    Constant(MaybeScalar),
    Series(BTreeMap<String, MaybeScalar>),
}

#[derive(ToSchema)]
#[expect(dead_code)]
pub struct Account<'a> {
    /// Returned as given.
    id: Option<Id<'a>>,
    /// The state now, for a model that has states.
    state: Option<String>,
    /// Months on book now, for a model that reads them.
    month: Option<f64>,
    /// The calendar month now, for series keyed by calendar month.
    #[schema(pattern = r"^\d{4}-\d{2}$")]
    as_of: Option<String>,
    inputs: Option<BTreeMap<String, InputValue>>,
    /// Its statements in any order, from which the model works out the state, the months on book, lags and derived
    /// inputs. `GET /models/{ref}` lists their columns. Those after `as_of` are not read.
    history: Option<Vec<BTreeMap<String, MaybeScalar>>>,
    /// With `history`: the month in which the account opened.
    opened: Option<String>,
}

/// Inputs shared by all accounts: a stored scenario's name (`name` or `name@2`), or the inputs themselves.
#[derive(ToSchema, serde::Serialize)]
#[serde(untagged)]
#[expect(dead_code)]
pub enum ScenarioChoice {
    Stored(String),
    Inline(BTreeMap<String, InputValue>),
}

pub async fn find_model(service: &Service, catalog: &Catalog, reference: &str) -> Result<Version> {
    service.registry.model(catalog, &Reference::parse(reference).at("model")?).await.at("model")
}

pub async fn find_scenario(
    service: &Service,
    catalog: &Catalog,
    choice: &Json<'_>,
) -> Result<(Arc<Scenario>, Option<Identity>)> {
    let Json::Text(reference) = choice else { return Ok((Scenario::from_json(choice)?.into(), None)) };
    let stored = service.registry.scenario(catalog, &Reference::parse(reference)?).await?;
    Ok((stored.content.clone(), Some((&stored).into())))
}

/// No choice is an empty scenario.
pub async fn find_any_scenario(
    service: &Service,
    catalog: &Catalog,
    choice: Option<&Json<'_>>,
) -> Result<(Arc<Scenario>, Option<Identity>)> {
    match choice {
        Some(choice) => find_scenario(service, catalog, choice).await.at("scenario"),
        None => Ok(Default::default()),
    }
}

pub fn read_as_of(text: Option<&str>) -> Result<Option<YearMonth>> {
    let invalid = || Error::invalid(Code::NotAMonth, "write `as_of` as YYYY-MM, like \"2026-03\"").at("as_of");
    text.map(|text| YearMonth::parse(text).ok_or_else(invalid)).transpose()
}
