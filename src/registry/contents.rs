//! The stored bytes of versions. Many are fetched in one round trip, as a distant database allows few.

use std::collections::HashMap;

use sqlx::{PgConnection, Row};

use super::database::query;
use crate::error::{Error, Result};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Shelf {
    Models,
    Scenarios,
}

pub struct Contents<'c> {
    connection: &'c mut PgConnection,
    fetched: HashMap<(Shelf, String, i32), Vec<u8>>,
}

impl<'c> Contents<'c> {
    pub fn new(connection: &'c mut PgConnection) -> Self {
        Self { connection, fetched: HashMap::new() }
    }

    /// `versions` are names and numbers.
    pub async fn fetch(&mut self, shelf: Shelf, mut versions: Vec<(String, i32)>) -> Result<()> {
        versions.retain(|(name, number)| !self.fetched.contains_key(&(shelf, name.clone(), *number)));
        if versions.is_empty() {
            return Ok(());
        }
        let select = match shelf {
            Shelf::Models => {
                "SELECT name, version, content FROM model_versions WHERE (name, version) IN (SELECT * FROM unnest($1::text[], $2::int[]))"
            }
            Shelf::Scenarios => {
                "SELECT name, version, content FROM scenario_versions WHERE (name, version) IN (SELECT * FROM unnest($1::text[], $2::int[]))"
            }
        };
        let (names, numbers): (Vec<String>, Vec<i32>) = versions.into_iter().unzip();
        for row in query(select).bind(names).bind(numbers).fetch_all(&mut *self.connection).await? {
            self.fetched.insert((shelf, row.try_get(0)?, row.try_get(1)?), row.try_get(2)?);
        }
        Ok(())
    }

    pub async fn get(&mut self, shelf: Shelf, name: &str, number: i32) -> Result<&[u8]> {
        self.fetch(shelf, vec![(name.to_owned(), number)]).await?;
        let bytes = self.fetched.get(&(shelf, name.to_owned(), number));
        bytes.map(Vec::as_slice).ok_or_else(|| Error::from(sqlx::Error::RowNotFound))
    }
}
