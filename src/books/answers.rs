//! An answer about a book, as it is kept and sent.

use std::io::Write;
use std::ops::Range;

use serde::Serialize;
use utoipa::ToSchema;

use crate::calendar::YearMonth;
use crate::error::Result;
use crate::model::Identity;
use crate::score::write::labels::Stamped;
use crate::table::output::{Encoding, Tabular};

/// What an answer is of.
#[derive(Clone, Serialize, ToSchema)]
pub struct BookStamp {
    pub name: String,
    /// Null if the statements have no dates.
    #[schema(value_type = Option<String>)]
    pub month: Option<YearMonth>,
    pub model: Identity,
    pub read_at: String,
}

pub trait Pages: Serialize + Tabular + Sized + Send + Sync {
    /// With only these of the accounts that it lists. None if it is no list.
    fn page(&self, _accounts: Range<usize>) -> Option<Self> {
        None
    }

    fn accounts_held(&self) -> usize {
        0
    }
}

pub trait Served: Send + Sync {
    /// As JSON where there is no `encoding`.
    fn write(
        &self,
        stamp: &BookStamp,
        page: Option<Range<usize>>,
        encoding: Option<Encoding>,
        out: &mut dyn Write,
    ) -> Result<()>;

    fn accounts_held(&self) -> usize;
}

#[derive(Serialize)]
struct Named<'a, T> {
    book: &'a BookStamp,
    #[serde(flatten)]
    answer: &'a T,
}

impl<T: Pages> Served for T {
    fn write(
        &self,
        stamp: &BookStamp,
        page: Option<Range<usize>>,
        encoding: Option<Encoding>,
        out: &mut dyn Write,
    ) -> Result<()> {
        let page = page.and_then(|accounts| self.page(accounts));
        let answer = page.as_ref().unwrap_or(self);
        match encoding {
            Some(encoding) => {
                Stamped { rows: answer, model: stamp.model.clone(), month: stamp.month }.write_table(encoding, out)
            }
            None => Ok(serde_json::to_writer(out, &Named { book: stamp, answer }).map_err(std::io::Error::from)?),
        }
    }

    fn accounts_held(&self) -> usize {
        Pages::accounts_held(self)
    }
}
