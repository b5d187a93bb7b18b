//! A first look at a lender's file, and a spec to start from.
//!
//! `columns.rs` profiles the first rows, `roles.rs` guesses which column is which, `states.rs` loads the panel by those
//! guesses to see how its states run, and `draft.rs` writes the spec. Every doubt becomes a question in it.

mod columns;
mod draft;
mod preview;
mod roles;
mod states;

use crate::error::{Result, listed};
use crate::fit::Progress;
use crate::history::Rules;
use crate::panel::{self, ColumnRequest, Files, Panel};
use crate::table::{self, Opened};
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
        Self::reading(files, &[], progress)
    }

    /// The panel with the `wanted` columns, the rules that were guessed for it, and what those rest on.
    pub fn load(files: &Files, wanted: &[ColumnRequest], progress: Progress) -> Result<(Panel, Rules, Vec<String>)> {
        let mut survey = Self::reading(files, wanted, progress)?;
        let assumptions = survey.assumptions();
        survey.states.rules.complete(&[], &[]);
        let rules = survey.states.rules;
        let panel = match survey.states.panel {
            Some(mut panel) => panel.end_histories_at(&rules.absorbing).map(|()| panel),
            None => panel::load(files, &rules, wanted, progress),
        };
        let panel = panel?;
        let is_new = |text: &String| panel.notices.iter().all(|notice| text.strip_suffix('.') != Some(notice));
        let assumptions = assumptions.into_iter().filter(is_new).collect();
        Ok((panel, rules, assumptions))
    }

    fn reading(files: &Files, wanted: &[ColumnRequest], progress: Progress) -> Result<Self> {
        let profile = |opened: Result<Opened>| columns::profile(opened?.content.into_table()?);
        let columns = profile(files.open(&is_known_header))?;
        let open = |path: &std::path::PathBuf| table::open(path, &files.options.for_joined_file(), &is_known_header);
        let applications = files.applications.as_ref().map(open).map(profile).transpose()?.unwrap_or_default();
        let roles = Roles::guess(&columns, &applications);
        let states = StateGuess::new(files, &roles, wanted, progress);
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
