//! A table of [`Lanes`].

use std::ops::{Index, IndexMut};

use super::Lanes;

/// It stays empty until it is resized.
#[derive(Clone, Debug, Default)]
pub struct Grid {
    width: usize,
    values: Vec<Lanes>,
}

impl Grid {
    pub fn resize(&mut self, rows: usize, width: usize) {
        self.width = width;
        self.values.resize(rows * width, Lanes::ZERO);
    }
}

impl Index<usize> for Grid {
    type Output = [Lanes];

    #[inline]
    fn index(&self, row: usize) -> &[Lanes] {
        &self.values[row * self.width..][..self.width]
    }
}

impl IndexMut<usize> for Grid {
    #[inline]
    fn index_mut(&mut self, row: usize) -> &mut [Lanes] {
        &mut self.values[row * self.width..][..self.width]
    }
}
