//! What a result carries on request, besides its scores: where it came from, and columns of its input.

use crate::model::Identity;
use crate::score::{Account, Plan};
use crate::table::output::{ColumnType, Value};

pub const MONTH: &str = "as_of";

#[derive(Debug)]
pub struct Labels {
    stamp: Option<Identity>,
    pub carried: Vec<String>,
}

impl Labels {
    pub fn new(plan: &Plan) -> Self {
        Self { stamp: plan.is_stamped.then(|| (&plan.version).into()), carried: plan.carry.clone() }
    }

    pub fn is_stamped(&self) -> bool {
        self.stamp.is_some()
    }

    pub fn columns(&self) -> impl Iterator<Item = (String, ColumnType)> {
        let stamp = [
            ("model", ColumnType::Text),
            ("model_version", ColumnType::Integer),
            ("model_digest", ColumnType::Text),
            (MONTH, ColumnType::Text),
        ];
        let carried = self.carried.iter().map(|name| (name.as_str(), ColumnType::Text));
        stamp.into_iter().filter(|_| self.is_stamped()).chain(carried).map(|(name, kind)| (name.to_owned(), kind))
    }

    /// Gives `cell` the value for each of [`Self::columns`].
    #[inline]
    pub fn for_each_cell(&self, account: &Account, mut cell: impl FnMut(Value)) {
        if let Some(model) = &self.stamp {
            cell(Value::Text(&model.name));
            cell(Value::Integer(model.version));
            cell(Value::Text(&model.digest));
            cell(account.as_of.map(|month| month.to_string()).as_deref().into());
        }
        (0..self.carried.len()).for_each(|position| cell(account.carried.get(position).map(String::as_str).into()));
    }
}
