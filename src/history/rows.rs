//! One account's rows.

/// In month order. It is reused from account to account.
#[derive(Clone, Debug, Default)]
pub struct History {
    /// Months on book.
    pub month: Vec<f64>,
    /// Equal for equal states, and no more.
    pub state: Vec<u32>,
    /// For each of a recipe's ingredients. NaN is missing, and an empty column is one that was not given.
    pub columns: Vec<Vec<f64>>,
}

impl History {
    pub fn len(&self) -> usize {
        self.month.len()
    }

    pub fn clear(&mut self, columns: usize) {
        self.month.clear();
        self.state.clear();
        self.columns.resize(columns, vec![]);
        self.columns.iter_mut().for_each(Vec::clear);
    }
}
