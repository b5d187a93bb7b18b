//! What a result carries on request, besides its scores: where it came from, and columns of its input.

use crate::calendar::YearMonth;
use crate::error::Result;
use crate::model::Identity;
use crate::score::{Account, Plan};
use crate::table::output::{ColumnType, Columns, Tabular, Value, named};

pub const MONTH: &str = "as_of";

const STAMP: [(&str, ColumnType); 4] = [
    ("model", ColumnType::Text),
    ("model_version", ColumnType::Integer),
    ("model_digest", ColumnType::Text),
    (MONTH, ColumnType::Text),
];

#[derive(Debug)]
pub struct Labels {
    /// A run's rows are kept under its month, even those of an account whose latest statement is earlier.
    is_for_table: bool,
    is_of_book: bool,
    stamp: Option<Identity>,
    pub carried: Vec<String>,
}

impl Labels {
    pub fn new(plan: &Plan) -> Self {
        Self {
            is_for_table: plan.is_for_table,
            is_of_book: plan.book.is_some(),
            stamp: plan.is_stamped.then(|| (&plan.version).into()),
            carried: plan.carry.clone(),
        }
    }

    /// Whether an account's JSON gives its month.
    pub fn dates(&self, account: &Account) -> bool {
        self.is_stamped() || self.is_of_book || account.is_behind()
    }

    fn is_stamped(&self) -> bool {
        self.stamp.is_some()
    }

    pub fn columns(&self) -> impl Iterator<Item = (String, ColumnType)> {
        let carried = self.carried.iter().map(|name| (name.as_str(), ColumnType::Text));
        STAMP.into_iter().filter(|_| self.is_stamped()).chain(carried).map(|(name, kind)| (name.to_owned(), kind))
    }

    /// Gives `cell` the value for each of [`Self::columns`].
    #[inline]
    pub fn for_each_cell(&self, account: &Account, mut cell: impl FnMut(Value)) {
        if let Some(model) = &self.stamp {
            cell(Value::Text(&model.name));
            cell(Value::Integer(model.version));
            cell(Value::Text(&model.digest));
            let later = i32::from(self.is_for_table && account.is_behind());
            cell(account.as_of.map(|month| YearMonth(month.0 + later).to_string()).as_deref().into());
        }
        (0..self.carried.len()).for_each(|position| cell(account.carried.get(position).map(String::as_str).into()));
    }
}

/// A table with its model and its month in each row.
pub struct Stamped<'a, T> {
    pub rows: &'a T,
    pub model: Identity,
    pub month: Option<YearMonth>,
}

impl<T: Tabular> Tabular for Stamped<'_, T> {
    fn columns(&self) -> Columns {
        [self.rows.columns(), named(&STAMP)].concat()
    }

    fn for_each_row(&self, row: &mut dyn FnMut(&[Value]) -> Result<()>) -> Result<()> {
        let (model, month) = (&self.model, self.month.map(|month| month.to_string()).unwrap_or_default());
        let stamp =
            [Value::Text(&model.name), Value::Integer(model.version), Value::Text(&model.digest), Value::Text(&month)];
        self.rows.for_each_row(&mut |own| row(&[own, &stamp].concat()))
    }
}
