//! The commented spec.

use serde::Serialize;

use super::Survey;
use crate::error::{Error, Result};
use crate::history::OnFault;
use crate::terms::written_name;
use crate::text_table::printable;

/// What starts each line that a person must settle.
pub const QUESTION: &str = "# QUESTION:";

fn line(key: &str, value: &impl Serialize) -> Result<String> {
    Ok(format!("{key} = {}\n", toml::Value::try_from(value).map_err(Error::internal)?))
}

fn question(text: &str) -> String {
    format!("{QUESTION} {}\n", printable(text))
}

fn section<'a, V: Serialize + 'a>(
    name: &str,
    about: &str,
    entries: impl IntoIterator<Item = (&'a String, &'a V)>,
) -> Result<String> {
    let lines = entries.into_iter().map(|(key, value)| line(key, value)).collect::<Result<String>>()?;
    Ok(format!("\n# {about}\n[{name}]\n{lines}"))
}

impl Survey {
    pub fn spec(&self) -> Result<String> {
        let rules = &self.states.rules;
        let has_loss = self.roles.has("balance");
        let mut text = String::from("# A spec to start from. Settle each question, and then delete its line.\n");
        text.extend(self.roles.questions.iter().chain(&self.states.questions).map(|text| question(text)));
        if has_loss {
            text += "\n# PD, exposure and loss in one model.\nkind = \"suite\"\n";
            text += &question(
                "what share of a balance does a default lose, and at what yearly rate is a loss discounted? These are invented.",
            );
            text += "lgd = 0.7\nannual_discount_rate = 0.1\n";
        } else {
            text += "\n# With a `balance` column, a suite would give exposure and loss too.\nkind = \"landmark\"\n";
        }
        if let Some(rule) = &rules.state_rule {
            text += &(line("states", &rules.states)? + &line("state_rule", rule)?);
        }
        if rules.missing == OnFault::Drop {
            text += "missing = \"drop\"\n";
        }
        if rules.fill_forward {
            text += "fill_forward = true\n";
        }
        let behaviours = [
            ("utilisation", "balance", "Share of the credit limit in use"),
            ("paid", "payment", "Payment as a share of the credit limit"),
        ]
        .into_iter()
        .filter(|(_, column, _)| has_loss && self.roles.has(column));
        let mut derive: indexmap::IndexMap<String, String> =
            behaviours.clone().map(|(name, column, _)| (name.into(), format!("{column} / limit"))).collect();
        let terms = line("terms", &derive.keys().collect::<Vec<_>>())?;
        if has_loss && !self.roles.has("limit") {
            text += &question("is there no limit? The highest balance so far stands for it, as suits a loan.");
            derive.insert("limit".into(), "greatest(highest(balance), 1)".into());
        }
        text += &if has_loss {
            format!(
                "\n[pd]\nkind = \"landmark\"\n{}{terms}\n[ead]\nkind = \"landmark_exposure\"\n{terms}",
                self.other_terms()
            )
        } else {
            self.other_terms() + &terms
        };
        text += &section("columns", "The file's header for each name that differs.", &rules.columns)?;
        if !rules.wide.is_empty() {
            text += &section("wide", "Each monthly column's headers, oldest first.", &rules.wide)?;
        }
        text += &section(
            "scores",
            "The states that each score stands for: default, attrition, delay and revolving.",
            &rules.scores,
        )?;
        text += &section(
            "derive",
            "Inputs that are worked out from the statements, at fit time and when scoring.",
            &derive,
        )?;
        let described =
            behaviours.clone().map(|(name, _, description)| (name.to_owned(), description)).collect::<Vec<_>>();
        let entries = || described.iter().map(|(name, description)| (name, description));
        text += &section("descriptions", "How a reason names each input.", entries())?;
        text += &section("units", "A share is said as a percentage.", entries().map(|(name, _)| (name, &"share")))?;
        Ok(text + "\n# Kept out of the fit, for `rollrate validate`.\n[holdout]\nshare = 0.2\n")
    }

    /// They are only offered: a column may be forbidden, or be written after the outcome.
    fn other_terms(&self) -> String {
        let mut text = String::from("# The fit adds the states' history, recent means, curves and months on book.\n");
        let unused = self
            .columns
            .iter()
            .chain(&self.applications)
            .filter(|column| self.roles.of(&column.header).is_none() && !column.holds_dates);
        let usable = unused.filter(|column| column.is_numeric() || column.has_few_values());
        let names: Vec<String> =
            usable.map(|column| toml::Value::from(written_name(&column.header)).to_string()).collect();
        if !names.is_empty() {
            text += &question(
                "which of these are known in their month, and may be used to judge a customer? Add those to `terms`.",
            );
            text += &format!("#   {}\n", printable(&names.join(", ")));
        }
        text
    }
}
