//! What was read of a file, and which of its columns a model would take.

use serde::Serialize;
use utoipa::ToSchema;

use super::columns::profile;
use super::roles::{Roles, is_known_header};
use crate::error::Result;
use crate::model::Version;
use crate::names::{are_near, fold};
use crate::score::read::{RowKind, expected_headers, looks_like_statements};
use crate::score::{Profile, StatementProfile};
use crate::table::{Expected, Opened, Table};

const ROWS_SHOWN: usize = 5;

#[derive(Serialize, ToSchema)]
pub struct Preview {
    /// What each row seems to be.
    pub rows: RowKind,
    /// Judged by the first 100,000 rows.
    pub columns: Vec<PreviewColumn>,
    /// What the model reads of such rows, other than its macro series. With no model, what `/rolls` reads.
    pub needs: Vec<Need>,
    pub notices: Vec<String>,
}

#[derive(Serialize, ToSchema)]
pub struct PreviewColumn {
    pub header: String,
    /// In words.
    pub holds: String,
    /// The share of its cells that are empty.
    pub missing: f64,
    /// It has few enough values to segment by.
    pub is_category: bool,
    pub first_cells: Vec<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Need {
    /// The header that is looked for, and so the NAME for the option `column`.
    pub name: String,
    /// The file's column of that name.
    pub column: Option<String>,
    /// Where there is none: one whose name or values suggest it.
    pub guess: Option<String>,
}

impl Preview {
    pub fn new(
        open: impl FnOnce(Expected) -> Result<Opened>,
        version: Option<&Version>,
        rows: Option<RowKind>,
    ) -> Result<Self> {
        let of_model = version.map(|version| expected_headers(&version.model)).transpose()?;
        let opened =
            open(&|header| is_known_header(header) || of_model.as_ref().is_some_and(|expects| expects(header)))?;
        let table = opened.content.into_table()?;
        let named = (0..table.header.len()).filter(|&column| !table.header[column].is_empty());
        let samples: Vec<Sample> = named.map(|column| Sample::of(&table, column)).collect();
        let is_models_statements = version.is_some_and(|version| looks_like_statements(&version.model, &table));
        let profiles = profile(table)?;
        let roles = Roles::guess(&profiles, &[]);
        let position = |role: &str| profiles.iter().position(|column| Some(&column.header) == roles.columns.get(role));
        let is_dated = position("month").is_some_and(|column| profiles[column].holds_dates);
        let ids_repeat = position("id").is_some_and(|column| samples[column].repeats);
        let is_statements =
            is_models_statements || !roles.wide.is_empty() || is_dated || (ids_repeat && roles.has("month"));
        let rows = rows.unwrap_or(if is_statements { RowKind::Statements } else { RowKind::Accounts });

        let wanted = wanted(version, rows, is_dated, &roles);
        let is_wanted = |header: &str| wanted.iter().any(|(name, own)| [fold(name), fold(own)].contains(&fold(header)));
        let headers = || profiles.iter().map(|column| &column.header);
        let need = |(name, header): &(String, String)| {
            let column = [header, name]
                .into_iter()
                .find_map(|name| headers().find(|own| fold(own.split('@').next().unwrap_or(own)) == fold(name)));
            let guess = roles
                .columns
                .get(name)
                .into_iter()
                .chain(headers().filter(|own| are_near(own, header)))
                .find(|own| !is_wanted(own));
            Need { name: header.clone(), column: column.cloned(), guess: guess.filter(|_| column.is_none()).cloned() }
        };
        let needs = wanted.iter().map(need).collect();
        let columns = profiles.iter().zip(samples).map(|(column, sample)| PreviewColumn {
            header: column.header.clone(),
            holds: column.describe(),
            missing: column.missing_share(),
            is_category: column.has_few_values() && !column.holds_dates,
            first_cells: sample.first_cells,
        });
        Ok(Self { rows, columns: columns.collect(), needs, notices: opened.notices.take() })
    }
}

struct Sample {
    first_cells: Vec<String>,
    repeats: bool,
}

impl Sample {
    fn of(table: &Table, column: usize) -> Self {
        let mut seen = std::collections::HashSet::new();
        let first_cells =
            table.sample_of(column).take(ROWS_SHOWN).map(|cell| cell.text.chars().take(80).collect()).collect();
        Self { first_cells, repeats: table.sample_of(column).any(|cell| !seen.insert(cell.text)) }
    }
}

/// Each column that is read, as (the model's own name, its header).
fn wanted(version: Option<&Version>, rows: RowKind, is_dated: bool, roles: &Roles) -> Vec<(String, String)> {
    let plain = |name: &str| (name.to_owned(), name.to_owned());
    let Some(version) = version else {
        let state = if roles.has("days_past_due") && !roles.has("state") { "days_past_due" } else { "state" };
        return ["id", "month", state, "balance"].map(plain).into();
    };
    let aliases = Default::default();
    let profile = Profile::new(version, &aliases);
    let mut wanted = match (&profile.statements, version.model.statement_form(), rows) {
        (Some(StatementProfile { columns, needs_opened, .. }), Ok(form), RowKind::Statements) => {
            let opened = (is_dated && *needs_opened && !form.rules.seen.counts_from_first_row).then_some("opened");
            let read =
                form.fields.iter().filter(|field| columns.contains(&field.header)).map(|field| field.name.as_str());
            let names: indexmap::IndexSet<&str> = ["id", "month"].into_iter().chain(read).chain(opened).collect();
            let is_wide =
                |name: &&str| !roles.wide.is_empty() && (*name == "month" || form.rules.wide.contains_key(*name));
            names
                .into_iter()
                .filter(|name| !is_wide(name))
                .map(|name| (name.to_owned(), form.rules.header(name).to_owned()))
                .collect()
        }
        _ => {
            let own = [("id", true), ("state", !profile.states.is_empty()), ("month", profile.needs_month)];
            let inputs = profile.inputs.iter().filter(|input| !input.is_optional && input.default.is_none());
            let names: indexmap::IndexSet<&str> = own
                .into_iter()
                .filter(|own| own.1)
                .map(|own| own.0)
                .chain(inputs.map(|input| input.name.as_str()))
                .collect();
            names.into_iter().map(plain).collect::<Vec<_>>()
        }
    };
    wanted.retain(|(name, _)| !profile.series.contains(&name.as_str()));
    wanted
}
