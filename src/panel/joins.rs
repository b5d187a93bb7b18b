//! Application data, joined by account or customer, and macro series, joined by calendar month.

use std::collections::HashMap;

use super::read::Parsed;
use super::{Column, Faults, Grain, Panel, Values};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, quoted};
use crate::terms::{Given, Keys, Scalar};

const NO_ROW: u32 = u32::MAX;

impl Panel {
    /// `customers` gives each account's key, where that is not its id.
    pub(super) fn join_applications(
        &mut self,
        parsed: &Parsed,
        mut columns: Vec<Column>,
        customers: &HashMap<String, String>,
    ) -> Result<()> {
        let keys: Vec<&String> = self.ids.iter().map(|id| customers.get(id).unwrap_or(id)).collect();
        let mut rows: HashMap<&String, u32> = keys.iter().map(|key| (*key, NO_ROW)).collect();
        let mut faults = Faults::default();
        for (row, key) in (0..).zip(parsed.account.iter().map(|&account| &parsed.ids[account as usize])) {
            let Some(earlier) =
                rows.get_mut(key).map(|found| std::mem::replace(found, row)).filter(|earlier| *earlier != NO_ROW)
            else {
                continue;
            };
            let [earlier, row] = [earlier, row].map(|row| parsed.source_row[row as usize].into());
            faults.add(|| {
                let detail = format!("account {} is already in {}", quoted(key), parsed.origins.describe(earlier));
                parsed.origins.place(row, Error::invalid(Code::DuplicateAccount, detail))
            });
        }
        faults.check("keep one row for each account")?;
        let order: Vec<u32> = keys.iter().map(|key| rows[key]).collect();
        if let Some(key) = keys.first().filter(|_| order.iter().all(|row| *row == NO_ROW)) {
            let detail = format!(
                "none of the panel's ids, such as {}, is in this file; ids are text, so write them alike in both",
                quoted(key)
            );
            return Err(Error::invalid(Code::MissingValue, detail));
        }
        columns.iter_mut().for_each(|column| column.values = column.values.selected(&order));
        self.columns.extend(columns);
        Ok(())
    }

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
