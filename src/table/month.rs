//! Calendar months, from the usual spellings of a month or a date.

use super::options::{DateOrder, settled_by};
use super::{Cell, Options, fold, is_missing, zone};
use crate::calendar::{Date, YearMonth};
use crate::error::{Code, Error, Result};

/// English, then other spellings that Excel writes: German, French, Spanish, Portuguese, Italian and Dutch.
const NAMES: [&str; 12] = [
    "january januar janvier janv enero ene janeiro gennaio gen januari jän",
    "february februar février févr febrero fevereiro fev febbraio februari",
    "march märz mär mrz mars marzo março maart mrt",
    "april avril avr abril abr aprile",
    "may mai mayo maio maggio mag mei",
    "june juni juin junio junho giugno giu",
    "july juli juillet juil julio julho luglio lug",
    "august août agosto ago augustus",
    "september sept septembre septiembre setembro settembre set",
    "october oktober okt octobre octubre outubro out ottobre ott",
    "november novembre noviembre novembro",
    "december dezember dez décembre déc diciembre dicembre dic dezembro",
];

const YEARS: std::ops::RangeInclusive<u32> = 1600..=2200;

#[derive(Clone, Copy, Debug, Default)]
pub struct MonthFormat {
    order: Option<DateOrder>,
    times_are_local: Option<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Part {
    /// The value and its number of digits.
    Number(u32, usize),
    Named(u32),
}

impl MonthFormat {
    /// The order is known if just one fits all the dates that any order fits.
    pub(super) fn settle<'a>(options: &Options, cells: impl Iterator<Item = Cell<'a>>) -> Self {
        let mut orders = vec![DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];
        let mut previous = "";
        for cell in cells.filter(|cell| std::mem::replace(&mut previous, cell.text) != cell.text) {
            let found = readings(cell.text);
            if found.iter().any(|reading| reading.0.is_some()) {
                orders.retain(|order| found.iter().any(|reading| reading.0 == Some(*order)));
            }
        }
        let order = options.dates.or(if let [only] = orders[..] { Some(only) } else { None });
        Self { order, times_are_local: options.times_are_local }
    }

    /// Whether the text is some spelling of a month, even an ambiguous one.
    pub fn recognises(text: &str) -> bool {
        !readings(text).is_empty()
    }

    /// None for a missing value.
    #[inline]
    pub fn read(&self, cell: Cell) -> Result<Option<YearMonth>> {
        match YearMonth::parse(cell.text).or_else(|| month_of_iso_date(cell.text)) {
            Some(month) => Ok(Some(month)),
            None => Ok(self.read_date(cell.text)?.map(|date| date.0)),
        }
    }

    pub fn read_date(&self, text: &str) -> Result<Option<Date>> {
        let mut found = self.year_first(text).map_or_else(|| readings(text), |date| vec![(None, date)]);
        let cure = || settled_by("dates", "dmy", "mdy") + "; ymd is also offered";
        if found.is_empty() {
            let detail = "this is not a month; write it like 2026-03 or 2026-03-31, and in a spreadsheet format the cell as a date";
            return if is_missing(text) { Ok(None) } else { Err(Error::invalid(Code::NotAMonth, detail)) };
        }
        found.retain(|reading| reading.0.is_none() || self.order.is_none() || reading.0 == self.order);
        match &found[..] {
            [] => Err(Error::invalid(
                Code::AmbiguousDate,
                format!(
                    "this date does not fit the order of day and month in the rest of the column; correct it, or {}",
                    cure()
                ),
            )),
            [first, others @ ..] if others.iter().all(|other| other.1.0 == first.1.0) => {
                self.in_zone(text, first.1).map(Some)
            }
            _ => Err(Error::invalid(
                Code::AmbiguousDate,
                format!("a date written like 03/04/2026 may have its day or its month first; {}", cure()),
            )),
        }
    }

    /// The day of the month, which is 1 for a bare month. NaN for what is no date.
    pub fn read_day(&self, text: &str) -> f64 {
        if YearMonth::parse(text).is_some() {
            return 1.0;
        }
        self.read_date(text).ok().flatten().map_or(f64::NAN, |(_, day)| day.into())
    }

    /// `24-Jan-31` has its day first, unless the user says otherwise.
    fn year_first(&self, text: &str) -> Option<Date> {
        let parts = parts(without_time(Some(text).filter(|_| self.order == Some(DateOrder::Ymd))?))?;
        let [Part::Number(year, 2), Part::Named(month), Part::Number(day, 1 | 2)] = parts[..] else { return None };
        Some((YearMonth::new(in_full(year), month)?, day))
    }

    fn in_zone(&self, text: &str, written: Date) -> Result<Date> {
        match (zone::local_date(text, written), self.times_are_local) {
            (None, _) | (_, Some(false)) => Ok(written),
            (Some(local), Some(true)) => Ok(local),
            (Some(_), None) => Err(Error::invalid(
                Code::AmbiguousDate,
                format!(
                    "this UTC time may be a local date in another month, as 30 November at 23:00 is 1 December in Berlin; {}",
                    settled_by("times", "local", "utc")
                ),
            )),
        }
    }
}

/// The commonest spelling of a date, `2026-03-31`, without the search that others need.
fn month_of_iso_date(text: &str) -> Option<YearMonth> {
    let (month, day) = text.split_at_checked(7)?;
    let [b'-', tens @ b'0'..=b'3', units @ b'0'..=b'9'] = day.as_bytes() else { return None };
    let is_day = (1..=31).contains(&(10 * (tens - b'0') + units - b'0'));
    YearMonth::parse(month).filter(|month| is_day && YEARS.contains(&(month.0 as u32 / 12)))
}

fn in_full(two_digits: u32) -> u32 {
    two_digits + if two_digits < 69 { 2000 } else { 1900 }
}

/// Every date that the text can mean, each with the order that it assumes, if it assumes one.
fn readings(text: &str) -> Vec<(Option<DateOrder>, Date)> {
    use Part::{Named, Number};
    let text = without_time(text.strip_suffix(".0").filter(|whole| whole.len() >= 6).unwrap_or(text));
    let date = |(year, digits): (u32, usize), month: u32, day: u32| {
        let year = if digits == 4 { year } else { in_full(year) };
        YearMonth::new(year, month)
            .filter(|_| (1..=31).contains(&day) && YEARS.contains(&year))
            .map(|month| (month, day))
    };
    let certain = match parts(text).unwrap_or_default()[..] {
        [Number(digits, 6)] => date((digits / 100, 4), digits % 100, 1),
        [Number(digits, 8)] => date((digits / 10_000, 4), digits / 100 % 100, digits % 100),
        [Number(year, 4), Number(month, 1 | 2) | Named(month)] => date((year, 4), month, 1),
        // 3.2026 is a number, and 03.2026 a month.
        [Number(month, width @ (1 | 2)), Number(year, 4)] if width == 2 || !text.contains('.') => {
            date((year, 4), month, 1)
        }
        [Named(month), Number(year, digits @ (2 | 4))] => date((year, digits), month, 1),
        [Number(year, 4), Number(month, 1 | 2) | Named(month), Number(day, 1 | 2)] => date((year, 4), month, day),
        [Number(day, 1 | 2), Named(month), Number(year, digits @ (2 | 4))]
        | [Named(month), Number(day, 1 | 2), Number(year, digits @ (2 | 4))] => date((year, digits), month, day),
        [Number(first, width @ (1 | 2)), Number(second, 1 | 2), Number(last, digits @ (2 | 4))] => {
            let candidates = [
                (DateOrder::Dmy, date((last, digits), second, first)),
                // No locale puts the month first between full stops.
                (DateOrder::Mdy, date((last, digits), first, second).filter(|_| !text.contains('.'))),
                (
                    DateOrder::Ymd,
                    date((first, 2), second, last).filter(|_| width == 2 && digits == 2 && !text.contains('.')),
                ),
            ];
            return candidates.into_iter().filter_map(|(order, date)| Some((Some(order), date?))).collect();
        }
        _ => None,
    };
    // 2026.1 is October once a spreadsheet has read 2026.10 as a number.
    let is_decimal = text.len() == 6 && text.as_bytes()[4] == b'.';
    certain.filter(|_| !is_decimal).map(|date| (None, date)).into_iter().collect()
}

/// Drops ` 00:00`, `T00:00:00Z` and SAS's `:00:00:00`.
fn without_time(text: &str) -> &str {
    let Some(colon) = text.find(':') else { return text };
    let date = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
    if colon - date.len() <= 2 { date.trim_end_matches([' ', 'T', ',']) } else { &text[..colon] }
}

fn parts(mut text: &str) -> Option<Vec<Part>> {
    let mut parts = Vec::new();
    while let Some(first) = text.chars().next() {
        let length = |belongs: fn(char) -> bool| text.find(|c| !belongs(c)).unwrap_or(text.len());
        let taken = if first.is_ascii_digit() {
            let length = length(|c| c.is_ascii_digit());
            parts.push(Part::Number(text[..length].parse().ok()?, length));
            length
        } else if first.is_alphabetic() {
            let length = length(char::is_alphabetic);
            let word = fold(&text[..length]);
            // The M of 2026M03, and the endings of 1st and 2nd.
            if !["m", "st", "nd", "rd", "th", "年", "月", "日"].contains(&word.as_str()) {
                let names_month = |names: &&str| names[..3] == word || names.split(' ').any(|name| name == word);
                parts.push(Part::Named(NAMES.iter().position(names_month)? as u32 + 1));
            }
            length
        } else {
            (first.is_whitespace() || "-/.,_".contains(first)).then_some(first.len_utf8())?
        };
        text = &text[taken..];
    }
    Some(parts)
}
