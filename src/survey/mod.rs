//! A first look at a lender's file, and a spec to start from.
//!
//! `columns.rs` profiles the first rows, `roles.rs` guesses which column is which, `states.rs` loads the panel by those
//! guesses to see how its states run, and `draft.rs` writes the spec. Every doubt becomes a question in it.

mod columns;
mod draft;
mod roles;
mod states;

use crate::error::{Result, listed};
use crate::fit::Progress;
use crate::history::Rules;
use crate::panel::Files;
use crate::text_table::{TextTable, printable};
use columns::Profile;
pub use draft::QUESTION;
use roles::Roles;
use states::StateGuess;

pub struct Survey {
    columns: Vec<Profile>,
    applications: Vec<Profile>,
    roles: Roles,
    states: StateGuess,
}

impl Survey {
    pub fn new(files: &Files, progress: Progress) -> Result<Self> {
        let columns = columns::profile(&files.data, &files.options)?;
        let applications = files
            .applications
            .iter()
            .map(|path| columns::profile(std::slice::from_ref(path), &files.options))
            .next()
            .transpose()?
            .unwrap_or_default();
        let roles = Roles::guess(&columns, &applications);
        let states = StateGuess::new(files, &roles, progress);
        Ok(Self { columns, applications, roles, states })
    }

    /// What [`Self::into_rules`] rests on.
    pub fn assumptions(&self) -> Vec<String> {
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

    pub fn into_rules(self) -> Rules {
        let mut rules = self.states.rules;
        rules.complete(&[], &[]);
        rules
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
