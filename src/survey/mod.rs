//! A first look at a lender's file, and a spec to start from.
//!
//! `columns.rs` profiles the first rows, `roles.rs` guesses which column is which, `states.rs` reads the file by those
//! guesses to see how its states run, and `draft.rs` writes the spec. Every doubt becomes a question in it.

mod columns;
mod draft;
mod preview;
mod roles;
mod states;

use crate::error::{Result, listed};
use crate::fit::Progress;
use crate::statements::{ColumnRequest, Files, Gathered};
use crate::text_table::{TextTable, printable};
use columns::Profile;
pub use draft::QUESTION;
pub use preview::Preview;
use roles::{Roles, is_known_header};
use states::StateGuess;

pub struct Survey {
    columns: Vec<Profile>,
    applications: Vec<Profile>,
    roles: Roles,
    states: StateGuess,
}

impl Survey {
    pub fn new(files: &Files, progress: Progress) -> Result<Self> {
        Self::reading(files, &[], &files.telling(progress))
    }

    /// The statements with the `wanted` columns, by the rules that were guessed for them, and what those rest on.
    pub fn gather(
        files: &Files,
        wanted: &[ColumnRequest],
        watch: &dyn Fn(usize) -> Result<()>,
    ) -> Result<(Gathered, Vec<String>)> {
        let survey = Self::reading(files, wanted, watch)?;
        let assumptions = survey.assumptions();
        let StateGuess { mut rules, gathered, .. } = survey.states;
        rules.complete(&[], &[]);
        let Some(mut gathered) = gathered else { return Ok((files.gather(&rules, wanted, watch)?, assumptions)) };
        gathered.reread_by(rules)?;
        Ok((gathered, assumptions))
    }

    fn reading(files: &Files, wanted: &[ColumnRequest], watch: &dyn Fn(usize) -> Result<()>) -> Result<Self> {
        let tables = files.open(&is_known_header)?;
        let columns = columns::profile(tables.data.content.into_table()?)?;
        let applications =
            tables.applications.map(|(table, _)| columns::profile(table)).transpose()?.unwrap_or_default();
        let roles = Roles::guess(&columns, &applications);
        let states = StateGuess::new(files, &roles, wanted, watch);
        Ok(Self { columns, applications, roles, states })
    }

    fn assumptions(&self) -> Vec<String> {
        let scores = self.states.rules.scores.iter().map(|(score, states)| format!("{score} is {}", listed(states)));
        let taken = format!(
            "the file is read by guesses, in which {}. To settle them, run `rollrate init` and give its spec as --spec",
            scores.collect::<Vec<_>>().join("; ")
        );
        [taken]
            .into_iter()
            .chain(self.roles.questions.iter().chain(&self.states.questions).cloned())
            .map(|text| printable(&text))
            .collect()
    }

    /// What was found, for a terminal.
    pub fn findings(&self) -> String {
        let mut table = TextTable::new(["column", "taken as", "holds", "missing"]);
        for column in self.columns.iter().chain(&self.applications) {
            let missing = format!("{:.0}%", 100.0 * column.missing_share());
            table.row([
                column.header.as_str(),
                self.roles.of(&column.header).unwrap_or("-"),
                &column.describe(),
                &missing,
            ]);
        }
        format!("{table}\n{}", self.states.findings)
    }
}

#[cfg(test)]
mod tests;
