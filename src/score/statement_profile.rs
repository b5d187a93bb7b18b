//! What a caller needs to know to send a model statements, with a request that it is known to answer.

use std::collections::BTreeMap;

use indexmap::IndexSet;
use serde::Serialize;
use serde_json::{Map, Value, json};
use utoipa::ToSchema;

use super::{Plan, Question, SingleScorer};
use crate::calendar::YearMonth;
use crate::history::Ingredient;
use crate::json::Json;
use crate::model::Version;
use crate::statements::{Content, Form};

/// The example's last statement.
const EXAMPLE_MONTH: YearMonth = YearMonth(2026 * 12 + 2);

#[derive(Serialize, ToSchema)]
pub struct StatementProfile {
    /// The columns read, under the headers that the model was fitted on. One that does not change from month to month
    /// may come from the applications, the account's `inputs` or a scenario instead.
    pub columns: Vec<String>,
    /// The statements that its lags and windows cover, this month's included.
    pub months: u32,
    /// It also counts over all the statements that it is given, so send them from the account's opening.
    pub whole_life: bool,
    /// Statements that are dated need `opened` too.
    pub needs_opened: bool,
    /// The inputs that it works out itself, each with its formula.
    pub derived: BTreeMap<String, String>,
    /// A body for `POST /score`, with invented statements.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<BTreeMap<String, Value>>)]
    pub example: Option<Value>,
}

impl StatementProfile {
    /// `flat` is the model's example request with plain inputs.
    pub fn new(version: &Version, flat: Option<&Value>) -> Option<Self> {
        let model = &version.model;
        let form = model.statement_form().ok()?;
        let requirements = model.requirements(&[1.0, 12.0]);
        let ingredients = &form.recipe.ingredients;
        // With no states to tell arrears by, the caller must give their share.
        let is_made = |ingredient: &Ingredient| {
            ingredient.can_be_made() && !(ingredient.name == "arrears_share" && form.rules.arrears.is_empty())
        };
        let mut months = 1;
        for (window, field) in requirements.windows.iter().zip(&form.of_slots) {
            let reach = field.and_then(|field| ingredients.get(field)?.reach()).unwrap_or(0);
            months = months.max(1 + reach + window.map_or(0, |window| window.first.min(0).unsigned_abs()));
        }
        let reads_state = model.needs_state() || ingredients.iter().any(|ingredient| ingredient.reads_state());
        let is_read = |field: &usize| match form.fields[*field].content {
            Content::State => reads_state,
            Content::InState(_) | Content::Date | Content::Month | Content::Day => false,
            _ => ingredients.get(*field).is_none_or(|ingredient| !is_made(ingredient)),
        };
        let read: Vec<usize> = [form.month].into_iter().chain((0..form.fields.len()).filter(is_read)).collect();
        let made = ingredients.iter().filter(|ingredient| is_made(ingredient));
        let formula = |name: &String| form.rules.derive.get(name).cloned().unwrap_or_else(|| "built in".into());
        let headers: IndexSet<String> = read.iter().map(|&field| form.fields[field].header.clone()).collect();
        Some(Self {
            columns: headers.into_iter().collect(),
            months,
            whole_life: form.states.counts_over_life() || made.clone().any(|ingredient| ingredient.reach().is_none()),
            needs_opened: requirements.month || made.clone().any(|ingredient| ingredient.reads_month()),
            derived: made.map(|ingredient| (ingredient.name.clone(), formula(&ingredient.name))).collect(),
            example: flat.and_then(|flat| example(version, form, &read, months, flat)),
        })
    }
}

/// A young account that has been the reference account all its life.
fn example(version: &Version, form: &Form, read: &[usize], months: u32, flat: &Value) -> Option<Value> {
    let model = &version.model;
    let is_live = |state: &u32| !form.is_absorbing(*state);
    let mut row = Map::new();
    let mut inputs = Map::new();
    for field in read[1..].iter().map(|&field| &form.fields[field]) {
        let value = match (&field.content, field.name.as_str()) {
            (Content::State, _) => {
                json!(form.spelling_of((0..form.state_names.len() as u32).find(is_live)).unwrap_or("current"))
            }
            (Content::Is(level), name) => {
                flat["account"]["inputs"].get(name).cloned().unwrap_or(json!(level.names()[0]))
            }
            (_, "limit") => json!(3000),
            (_, "balance" | "payment") => json!(1200),
            (_, "days_past_due") => json!(0),
            (_, name) => flat["account"]["inputs"].get(name).cloned().unwrap_or(json!(1)),
        };
        let is_monthly =
            ["state", "limit", "balance", "payment", "days_past_due", "minimum_due"].contains(&field.name.as_str());
        if is_monthly || model.inputs.slots(&field.name).is_empty() {
            row.insert(field.header.clone(), value);
        } else {
            inputs.insert(field.name.clone(), value);
        }
    }
    let months = months.clamp(2, 3) as i32;
    let statement = |back: i32| {
        let month = (form.fields[form.month].header.clone(), json!(YearMonth(EXAMPLE_MONTH.0 - back).to_string()));
        [month].into_iter().chain(row.clone()).collect::<Value>()
    };
    let history: Value = (0..months).rev().map(statement).collect();
    let account = json!({"id": "example", "opened": YearMonth(EXAMPLE_MONTH.0 - months).to_string(), "inputs": inputs, "history": history});
    let horizons: Vec<f64> = serde_json::from_value(flat["horizons"].clone()).ok()?;
    let plan = Plan::new(version.clone(), &Question { horizons: Some(&horizons), ..Question::default() }).ok()?;
    SingleScorer::new(plan).score_one(&Json::parse(&account.to_string()).ok()?).ok()?;
    Some(json!({"model": flat["model"], "horizons": flat["horizons"], "include": ["inputs"], "account": account}))
}
