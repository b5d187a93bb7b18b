//! The inputs of eight accounts through time.

use crate::numeric::{LANES, Lanes};

/// A step function: a run of [`Frame::points`], each value holding until the next key.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Path {
    pub start: u32,
    pub end: u32,
    /// The key that means "now": 0, or the account's calendar month.
    pub now: i32,
}

#[derive(Clone, Debug)]
pub struct Track {
    /// Each lane's constant, or the last value of its path.
    last: Lanes,
    paths: [Path; LANES],
    /// All the lanes have the same, as under a scenario.
    is_one_path: bool,
    /// Months from now after which no lane changes; `i32::MIN` when all are constants.
    settles: i32,
}

#[derive(Clone, Debug)]
pub struct Frame {
    pub month: Lanes,
    /// (key, value), in key order within each path.
    pub points: Vec<(i32, f64)>,
    pub columns: Vec<Track>,
    /// Some input of some lane is a series.
    pub has_paths: bool,
}

impl Track {
    pub fn constant(value: f64) -> Self {
        Self { last: Lanes::splat(value), paths: [Path::default(); LANES], is_one_path: false, settles: i32::MIN }
    }

    pub fn settles(&self) -> i32 {
        self.settles
    }
}

impl Frame {
    pub fn new(slots: usize, shared_points: Vec<(i32, f64)>) -> Self {
        Self { month: Lanes::ZERO, points: shared_points, columns: vec![Track::constant(0.0); slots], has_paths: false }
    }

    /// Forgets all paths, and all points but the first `shared_points`.
    pub fn clear(&mut self, shared_points: usize) {
        self.points.truncate(shared_points);
        self.has_paths = false;
        for column in self.columns.iter_mut().filter(|column| column.settles != i32::MIN) {
            *column = Track::constant(0.0);
        }
    }

    #[inline]
    pub fn set_constant(&mut self, slot: usize, lane: usize, value: f64) {
        self.columns[slot].last[lane] = value;
    }

    /// Makes `slot` one constant for all lanes, and returns what it was.
    pub fn replace(&mut self, slot: usize, value: f64) -> Track {
        std::mem::replace(&mut self.columns[slot], Track::constant(value))
    }

    pub fn set_path(&mut self, slot: usize, lane: usize, path: Path) {
        let (last_key, last_value) = self.points[path.end as usize - 1];
        self.has_paths = true;
        let column = &mut self.columns[slot];
        column.last[lane] = last_value;
        column.paths[lane] = path;
        column.is_one_path = lane == LANES - 1 && column.paths == [path; LANES];
        column.settles = column.settles.max(last_key - path.now);
    }

    /// Fills the lanes from `used` on with harmless numbers.
    pub fn pad(&mut self, used: usize) {
        for lanes in self.columns.iter_mut().map(|column| &mut column.last).chain([&mut self.month]) {
            let first = lanes[0];
            lanes.0[used..].fill(first);
        }
    }

    /// The values `offset` months from now. That each path reaches back so far was checked when it was set.
    #[inline]
    pub fn read(&self, slot: usize, offset: i32) -> Lanes {
        let column = &self.columns[slot];
        if offset >= column.settles { column.last } else { self.read_paths(column, offset) }
    }

    fn read_paths(&self, column: &Track, offset: i32) -> Lanes {
        let read = |path: &Path| {
            let points = &self.points[path.start as usize..path.end as usize];
            points[points.partition_point(|point| point.0 <= path.now + offset).saturating_sub(1)].1
        };
        if column.is_one_path {
            return Lanes::splat(read(&column.paths[0]));
        }
        Lanes::from_fn(|lane| if column.paths[lane].end > 0 { read(&column.paths[lane]) } else { column.last[lane] })
    }
}
