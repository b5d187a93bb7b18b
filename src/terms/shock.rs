//! A jump at the end of a series. Where nothing says what follows, it fades, and the level before it holds.

use super::Path;

/// The months before now in which a jump counts as recent.
pub const SHOCK_MONTHS: i32 = 6;
/// In months.
pub const SHOCK_HALF_LIFE: f64 = 6.0;
/// A month's change is a shock where it passes so many times the usual one.
const UNUSUAL: f64 = 3.0;

#[derive(Clone, Copy, Debug)]
pub struct Shock {
    /// Where the series would stand had it moved at no unusual pace.
    settled: f64,
    excess: f64,
    /// The series' last key.
    key: i32,
}

impl Shock {
    /// None if the series runs on past `now`, as it is then a scenario, or if it ends calmly.
    pub fn ending(points: &[(i32, f64)], now: i32, usual_change: f64) -> Option<Self> {
        let &(key, last) = points.last().filter(|(key, _)| *key <= now)?;
        let recent = &points[points.partition_point(|point| point.0 <= now - SHOCK_MONTHS).saturating_sub(1)..];
        let settled = recent.windows(2).fold(recent[0].1, |settled, pair| {
            let most = UNUSUAL * usual_change.abs() * f64::from(pair[1].0 - pair[0].0);
            pair[1].1.max(settled - most).min(settled + most)
        });
        ((last - settled).abs() > 0.0).then_some(Self { settled, excess: last - settled, key })
    }

    /// A copy of `path`, put after the `points`, that goes on to the key `last`.
    pub fn continue_path(self, path: Path, last: i32, points: &mut Vec<(i32, f64)>) -> Path {
        let start = points.len() as u32;
        points.extend_from_within(path.start as usize..path.end as usize);
        let left = |key: i32| libm::exp2(-f64::from(key - self.key) / SHOCK_HALF_LIFE);
        points.extend((self.key + 1..=last).map(|key| (key, self.settled + self.excess * left(key))));
        Path { start, end: points.len() as u32, now: path.now }
    }
}
