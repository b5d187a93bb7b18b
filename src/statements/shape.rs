//! A file of statements as its keeper has it, into one row an account-month with one column for the month.

use crate::error::Result;
use crate::history::{Recipe, Rules};
use crate::names::fold;
use crate::table::{FILE_MONTH, Table};

/// Recognises the folded headers that the rules and the inputs `names` read.
pub fn expected_headers(rules: &Rules, names: &[&str]) -> Result<impl Fn(&str) -> bool + Sync + use<>> {
    let ingredients = Recipe::of_all(rules)?.ingredients;
    let mut known: Vec<String> =
        names.iter().chain(&["id", "month", "state", "as_of"]).map(|name| fold(rules.header(name))).collect();
    known.extend(ingredients.iter().map(|ingredient| fold(rules.header(&ingredient.name))));
    known.extend(rules.columns.values().map(|header| fold(header)));
    known.extend(rules.wide_headers()?.iter().flat_map(|(_, headers)| headers).map(|header| fold(header)));
    Ok(move |header: &str| known.iter().any(|name| name == header))
}

/// A file that is long already is left so, even for a model that was fitted on a wide one.
pub fn in_long_shape(mut table: Table, rules: &Rules) -> Result<Table> {
    let month = rules.header("month");
    if let Some((year, month)) =
        rules.columns.get("year").map(|year| table.find(year)).transpose()?.flatten().zip(table.find(month)?)
    {
        table = table.with_year(year, month)?;
    }
    let wide = rules.wide_headers()?;
    if wide.iter().flat_map(|(_, headers)| headers).any(|header| !matches!(table.find(header), Ok(None))) {
        let columns =
            |headers: &[String]| headers.iter().map(|header| table.require(header)).collect::<Result<Vec<_>>>();
        let groups = wide
            .iter()
            .map(|(name, headers)| Ok((rules.header(name).to_owned(), columns(headers)?)))
            .collect::<Result<_>>()?;
        return table.lengthened(groups, month, rules.header("as_of"));
    }
    if let Some(column) = table.find(FILE_MONTH)?.filter(|_| matches!(table.find(month), Ok(None))) {
        table.header[column] = month.to_owned();
    }
    Ok(table)
}
