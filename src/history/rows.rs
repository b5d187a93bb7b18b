//! One account's rows.

/// Times nearer than this are one.
pub const SAME_MONTH: f64 = 1e-9;

/// The position of `wanted` among the ascending `months`, or else that of the first month after it.
pub fn find_month(months: &[f64], wanted: f64) -> Result<usize, usize> {
    let found = months.partition_point(|month| *month < wanted - SAME_MONTH);
    if months.get(found).is_some_and(|month| *month <= wanted + SAME_MONTH) { Ok(found) } else { Err(found) }
}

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

    /// Each row is a month after the one before.
    pub fn is_unbroken(&self) -> bool {
        self.month.windows(2).fold(true, |so_far, pair| so_far & (pair[1] - pair[0] == 1.0))
    }

    /// The row exactly `lag` months before `row`.
    #[inline]
    pub fn earlier(&self, row: usize, lag: i32) -> Option<usize> {
        let wanted = self.month[row] - f64::from(lag);
        // Most histories have no gap.
        let unbroken = row.checked_sub(lag as usize).filter(|&earlier| self.month[earlier] == wanted);
        unbroken.or_else(|| find_month(&self.month, wanted).ok())
    }

    /// The first row that is at most `months` before `row`.
    pub fn first_within(&self, row: usize, months: u32) -> usize {
        if row == 0 {
            return 0;
        }
        find_month(&self.month, self.month[row] - f64::from(months)).unwrap_or_else(|after| after)
    }

    pub fn clear(&mut self, columns: usize) {
        self.month.clear();
        self.state.clear();
        self.columns.resize(columns, vec![]);
        self.columns.iter_mut().for_each(Vec::clear);
    }
}

/// For rows that each hold until the next: (row, months after it) for every month, to `after_last` past the last row.
pub fn filled_forward(months: &[f64], after_last: f64) -> impl Iterator<Item = (usize, f64)> {
    months.iter().enumerate().flat_map(move |(row, month)| {
        let span = months.get(row + 1).map_or(after_last + 1.0, |next| next - month);
        (0..(span.ceil() as u32).max(1)).map(move |later| (row, f64::from(later)))
    })
}

/// Months on book in a calendar month. The month of opening is 0; where it is not known, the first row is 1.
pub fn on_book(month: f64, opened: Option<f64>, first_row: f64) -> f64 {
    month - opened.unwrap_or(first_row - 1.0)
}
