//! A file of statements as its keeper has it, into one row an account-month with one column for the month.

use crate::error::{Result, quoted};
use crate::history::{Recipe, Rules, StateRule};
use crate::names::fold;
use crate::table::{FILE_MONTH, Notices, Table};

/// Recognises the folded headers that the rules and the inputs `names` read.
pub fn expected_headers(rules: &Rules, names: &[&str]) -> Result<impl Fn(&str) -> bool + Sync + use<>> {
    let ingredients = Recipe::of_all(rules)?.ingredients;
    let mut known: Vec<String> =
        names.iter().chain(&["id", "month", "state", "as_of"]).map(|name| fold(rules.header(name))).collect();
    known.extend(ingredients.iter().map(|ingredient| fold(rules.header(&ingredient.name))));
    if let Some(StateRule::Conditions { .. }) = rules.state_rule {
        known.extend(super::Form::learning(rules.clone(), &[])?.fields.iter().map(|field| fold(&field.header)));
    }
    known.extend(rules.columns.values().map(|header| fold(header)));
    known.extend(rules.wide_headers()?.iter().flat_map(|(_, headers)| headers).map(|header| fold(header)));
    Ok(move |header: &str| known.iter().any(|name| name == header))
}

/// A wide file gains a column each month. The rules gain those that carry on from their last ones.
pub fn with_later_months(table: &Table, rules: &Rules, notices: &Notices) -> Result<Rules> {
    let mut rules = rules.clone();
    loop {
        let groups = rules.wide_headers()?;
        let is_there = |header: &String| matches!(table.find(header), Ok(Some(_)));
        let later: Vec<String> =
            groups.iter().filter_map(|(_, headers)| header_after(headers).filter(is_there)).collect();
        let Some(first) = later.first() else { return Ok(rules) };
        if later.len() < groups.len() {
            notices.doubt(format!(
                "the column {} seems to be of a later month, and is not read, as other monthly columns lack that month",
                quoted(first)
            ));
            return Ok(rules);
        }
        notices.add(format!(
            "the column {} carries on from those of the fit, so it is read as a later month",
            quoted(first)
        ));
        rules.wide.values_mut().zip(later).for_each(|(headers, header)| headers.push(header));
    }
}

/// `BILL7` after `BILL5` and `BILL6`, and `M202601` after `M202511` and `M202512`.
fn header_after(headers: &[String]) -> Option<String> {
    let [.., before, last] = headers else { return None };
    let end = last.rfind(|c: char| c.is_ascii_digit())? + 1;
    let start = last[..end].trim_end_matches(|c: char| c.is_ascii_digit()).len();
    let (stem, ending, width) = (&last[..start], &last[end..], end - start);
    let number: i64 = last[start..end].parse().ok()?;
    let earlier: i64 = before.strip_prefix(stem)?.strip_suffix(ending)?.parse().ok()?;
    let ends_year = width >= 4 && number % 100 == 12 && number > earlier;
    let next = if ends_year { number + 89 } else { number + (number - earlier).signum() };
    Some(format!("{stem}{next:0width$}{ending}"))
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
