//! What a result carries on request, besides its scores: where it came from, and columns of its input.

use crate::score::{Account, Plan};

pub const MONTH: &str = "as_of";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ColumnType {
    Text,
    Integer,
    Number,
}

#[derive(Debug)]
pub struct Labels {
    /// The model's name, version and digest.
    stamp: Option<[String; 3]>,
    pub carried: Vec<String>,
}

impl Labels {
    pub fn new(plan: &Plan) -> Self {
        let version = &plan.version;
        let stamp = plan
            .is_stamped
            .then(|| [version.name.clone(), version.number.to_string(), version.model.document.digest.clone()]);
        Self { stamp, carried: plan.carry.clone() }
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

    /// Gives `cell` the text for each of [`Self::columns`].
    #[inline]
    pub fn for_each_cell(&self, account: &Account, mut cell: impl FnMut(&str)) {
        if let Some(stamp) = &self.stamp {
            stamp.iter().for_each(|text| cell(text));
            cell(&account.as_of.map(|month| month.to_string()).unwrap_or_default());
        }
        (0..self.carried.len()).for_each(|position| cell(account.carried.get(position).map_or("", String::as_str)));
    }
}
