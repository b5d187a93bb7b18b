//! UTC times that are a date of another month in the zone that they came from.
//!
//! Exports turn a local date into UTC and drop the zone: 1 December in Berlin becomes `2025-11-30T23:00:00Z`.

use std::ops::RangeInclusive;

use crate::calendar::{Date, YearMonth};

const HOUR: u32 = 3600;
/// Every zone is a whole number of these from UTC.
const QUARTER_HOUR: u32 = 900;
/// When midnight falls, on the UTC day before, in the zones up to 14 hours ahead.
const EASTERN_MIDNIGHTS: RangeInclusive<u32> = 10 * HOUR..=24 * HOUR - QUARTER_HOUR;
/// When midnight falls in the zones up to 12 hours behind.
const WESTERN_MIDNIGHTS: RangeInclusive<u32> = QUARTER_HOUR..=12 * HOUR;

/// The first day of the next month if `text` is its first second somewhere, or the last day of the month before if
/// `text` is its last second. `date` is the one written.
pub(super) fn local_date(text: &str, (month, day): Date) -> Option<Date> {
    let second = utc_second_of_day(text)?;
    let is_among = |midnights: RangeInclusive<u32>, second: u32| {
        second.is_multiple_of(QUARTER_HOUR) && midnights.contains(&second)
    };
    if day == month.days() && is_among(EASTERN_MIDNIGHTS, second) {
        return Some((YearMonth(month.0 + 1), 1));
    }
    let before = YearMonth(month.0 - 1);
    (day == 1 && is_among(WESTERN_MIDNIGHTS, second + 1)).then(|| (before, before.days()))
}

/// None unless the text ends in a time that is marked as UTC.
fn utc_second_of_day(text: &str) -> Option<u32> {
    let marks = ["Z", "UTC", "GMT", "+00:00", "+0000", "+00"];
    let (start, rest) = marks.iter().find_map(|mark| text.strip_suffix(mark))?.trim_end().split_once(':')?;
    let hour = start.rsplit([' ', 'T']).next()?;
    let (minute, second) = rest.split_once(':').unwrap_or((rest, "0"));
    let [hour, minute, second] = [hour, minute, second.split('.').next()?].map(|part| part.parse::<u8>().ok());
    Some(u32::from(hour?) * HOUR + u32::from(minute?) * 60 + u32::from(second?))
}
