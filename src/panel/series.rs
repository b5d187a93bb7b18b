//! Macro series, joined by calendar month.

use super::{Column, Grain, Panel, Values};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, quoted};
use crate::terms::{Given, Keys, Scalar};

impl Panel {
    pub(super) fn join_series(&mut self, column: Column) -> Result<()> {
        let (Grain::Calendar { first }, Some(&latest)) =
            (column.grain, self.calendar.iter().max().filter(|latest| **latest > 0))
        else {
            let detail = format!(
                "the series {} is joined by calendar month; add an `as_of` column to the data, or give its months as dates",
                quoted(&column.name)
            );
            return Err(Error::invalid(Code::MissingColumn, detail));
        };
        let last = first + column.values.len() as i32 - 1;
        if latest > last {
            self.notices.push(format!(
                "the series {} ends at {} and the data at {}; its last value is held",
                quoted(&column.name),
                YearMonth(last),
                YearMonth(latest)
            ));
        }
        self.columns.push(column);
        Ok(())
    }
}

pub(super) fn series_column(name: &str, given: &Given) -> Result<Column> {
    let not_dated = || {
        Error::invalid(Code::InvalidSeries, format!("the series {} must be numbers by calendar month", quoted(name)))
    };
    let Given::Series(Keys::Calendar, points) = given else { return Err(not_dated()) };
    let first = points[0].0;
    let mut values = Vec::new();
    for (month, value) in points {
        let Scalar::Number(value) = value else { return Err(not_dated()) };
        values.resize((month - first) as usize, *values.last().unwrap_or(value));
        values.push(*value);
    }
    Ok(Column { name: name.to_owned(), grain: Grain::Calendar { first }, values: Values::Numbers(values) })
}
