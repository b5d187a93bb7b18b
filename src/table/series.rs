//! A macro series from a file of dates and values.

use std::collections::BTreeMap;

use super::{Expected, MonthFormat, Notices, Opened, RowSource, fold};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, listed, quoted};

const DATE_HEADERS: [&str; 7] = ["date", "month", "period", "time", "asof", "observationdate", "datechanged"];

/// How official statistics mark a missing value.
const GAP_MARKS: [&str; 9] = ["..", "...", "…", ":", "-", "–", "—", "ND", "n.a."];

/// The value in force at the end of each month that has a row, and notices for the user. Rows may come in
/// any order. A missing value is passed over, so the one before it holds.
pub fn read_series(
    name: &str,
    open: impl FnOnce(Expected) -> Result<Opened>,
) -> Result<(BTreeMap<YearMonth, f64>, Vec<String>)> {
    let opened = open(&|header| DATE_HEADERS.contains(&header) || header == fold(name))?;
    let mut table = opened.content.into_table()?;
    let named: Vec<usize> = (0..table.header.len()).filter(|&column| !table.header[column].is_empty()).collect();
    let holds_dates =
        |column: &&usize| table.sample_of(**column).take(20).any(|cell| MonthFormat::recognises(cell.text));
    let by_header = named.iter().find(|&&column| DATE_HEADERS.contains(&fold(&table.header[column]).as_str()));
    let dates = *by_header.or(named.iter().find(holds_dates)).ok_or_else(|| table.missing_column("date"))?;
    if MonthFormat::recognises(&table.header[dates]) {
        return Err(Error::invalid(
            Code::MissingColumn,
            "the file has no header; add a first row such as `date,value`",
        ));
    }
    let others: Vec<usize> = named.into_iter().filter(|&column| column != dates).collect();
    let values = match (table.find(name)?, &others[..]) {
        (Some(column), _) | (None, &[column]) => column,
        _ => {
            let found = listed(others.iter().map(|&column| &table.header[column]));
            return Err(Error::invalid(
                Code::MissingColumn,
                format!("the values could be in any of {found}; name one of them {}", quoted(name)),
            ));
        }
    };
    let date_format = table.month_format(dates);
    let number_format = table.number_format(values);
    let width = table.width();
    let mut by_date = BTreeMap::new();
    let mut gaps = Vec::new();
    let mut dated = std::collections::BTreeSet::new();
    while let Some(rows) = table.next_rows()? {
        for row in 0..rows.len() {
            rows.check(row, width)?;
            let place = |error: Error, column: usize| error.in_row(rows.number(row)).in_column(&table.header[column]);
            let date = date_format.read_date(rows.cell(row, dates).text).map_err(|error| place(error, dates))?;
            let date = date.ok_or_else(|| {
                place(Error::invalid(Code::NotAMonth, "the date is missing; add it, or remove the row"), dates)
            })?;
            dated.insert(date.0);
            let cell = Some(rows.cell(row, values)).filter(|cell| !GAP_MARKS.contains(&cell.text)).unwrap_or_default();
            let Some(value) = number_format.read(cell).map_err(|error| place(error, values))? else {
                gaps.push(date.0.to_string());
                continue;
            };
            if let Some((_, earlier)) =
                by_date.insert(date, (value, rows.number(row))).filter(|earlier| earlier.0 != value)
            {
                return Err(place(
                    Error::invalid(Code::RepeatedKey, format!("row {earlier} gives this date another value; keep one")),
                    dates,
                ));
            }
        }
    }
    let by_month: BTreeMap<YearMonth, f64> =
        by_date.into_iter().map(|((month, _), (value, _))| (month, value)).collect();
    if by_month.is_empty() {
        return Err(Error::invalid(Code::InvalidSeries, "the file holds no values; add a row for each month"));
    }
    if !gaps.is_empty() {
        opened.notices.add(format!("{} has no value for {}; the one before holds", quoted(name), listed(gaps)));
    }
    describe_spacing(name, &dated.into_iter().collect::<Vec<_>>(), &opened.notices);
    Ok((by_month, opened.notices.take()))
}

/// `months` are in order.
fn describe_spacing(name: &str, months: &[YearMonth], notices: &Notices) {
    let name = quoted(name);
    let gaps = || months.windows(2).map(|pair| pair[1].0 - pair[0].0);
    let periods = [(12, "yearly", "year"), (6, "half-yearly", "half-year"), (3, "quarterly", "quarter")];
    if let Some((_, frequency, period)) =
        periods.iter().find(|(length, ..)| gaps().min() == Some(*length) && gaps().all(|gap| gap % length == 0))
    {
        notices.add(format!(
            "{name} is {frequency}, and each value holds from the month of its date until the next. One dated at its {period}'s start is so used before it was known, and one dated at its end serves the {period} after"
        ));
    }
    if let Some(pair) = months.windows(2).find(|pair| pair[1].0 - pair[0].0 > 20 * 12) {
        notices.doubt(format!(
            "{name} jumps from {} to {}; a year of two digits is read as 1969 to 2068, so write its years in full",
            pair[0], pair[1]
        ));
    }
}
