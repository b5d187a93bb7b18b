//! Gathered statements that can also be looked up by id.

use std::sync::{Mutex, PoisonError};

use super::file::Gathered;
use super::parcel::Parcel;
use crate::error::Result;
use crate::table::grouping::Lookup;

pub struct Indexed {
    gathered: Gathered,
    /// For the statements and any applications. One that has been used keeps its index in memory.
    idle: Mutex<Vec<(Lookup, Option<Lookup>)>>,
}

impl std::fmt::Debug for Indexed {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} statements", self.gathered.rows)
    }
}

impl Indexed {
    pub fn new(gathered: Gathered) -> Result<Self> {
        let statements = gathered.statements.indexed()?;
        let applications = gathered.applications.as_ref().map(|grouped| grouped.indexed()).transpose()?;
        Ok(Self { gathered: Gathered { statements, applications, ..gathered }, idle: Mutex::default() })
    }

    pub fn layout(&self) -> &super::Layout {
        &self.gathered.layout
    }

    /// To stream, with notices of its own that start from those of the reading.
    pub fn gathered(&self) -> Gathered {
        Gathered { notices: self.gathered.notices.copy(), ..self.gathered.clone() }
    }

    /// A parcel of that one account. None if there is no such id.
    pub fn find(&self, id: &str) -> Result<Option<Parcel>> {
        let pool = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let idle = pool().pop();
        let (mut statements, mut applications) = match idle {
            Some(lookups) => lookups,
            None => (
                self.gathered.statements.lookup()?,
                self.gathered.applications.as_ref().map(|own| own.lookup()).transpose()?,
            ),
        };
        let bytes = statements.get(id)?;
        let is_there = !id.is_empty() && !bytes.is_empty();
        let parcel =
            is_there.then(|| Parcel::of_one(&self.gathered.layout, id, bytes, applications.as_mut())).transpose()?;
        pool().push((statements, applications));
        Ok(parcel)
    }
}
