//! `rollrate scenarios`.

use clap::Subcommand;

use super::files::ReadingFlags;
use super::sources::{self, SeriesFiles};
use crate::error::{Code, Error, Result};
use crate::json::Json;
use crate::terms::Scenario;
use crate::text_table::TextTable;

#[derive(Subcommand)]
pub enum Command {
    /// List the stored versions
    List,
    /// Print a scenario as JSON
    Show {
        /// name (its newest version) or name@2
        scenario: String,
    },
    /// Store a scenario as the next version of NAME
    Publish {
        name: String,
        /// A JSON file of inputs
        file: Option<String>,
        /// Refuse if it drops or shortens an input of the version before
        #[arg(long)]
        check: bool,
        #[command(flatten)]
        series: SeriesFiles,
        #[command(flatten)]
        reading: Box<ReadingFlags>,
    },
}

pub async fn run(command: Command) -> Result<()> {
    match command {
        Command::List => {
            let mut table = TextTable::new(["name", "version", "when", "who", "digest"]);
            for (name, entry) in &sources::registry().await?.catalog()?.scenarios {
                for listing in entry.versions.iter().cloned() {
                    table.row([
                        name.clone(),
                        listing.version.to_string(),
                        listing.published_at.unwrap_or_default(),
                        listing.published_by.unwrap_or_default(),
                        listing.digest,
                    ]);
                }
            }
            say!("{}", table.to_string().trim_end());
        }
        Command::Show { scenario } => say!("{:#}", sources::find_scenario(&scenario).await?.0.to_value()),
        Command::Publish { name, file, check, series, reading } => {
            let mut scenario = match &file {
                Some(file) => sources::find_scenario(file).await?.0,
                None if series.files.is_empty() => {
                    return Err(Error::invalid(Code::InvalidOption, "give a JSON file, or --series NAME=FILE"));
                }
                None => Scenario::default(),
            };
            series.add_to(&mut scenario, &reading.options()?)?;
            // What is stored must pass the checks that it will meet when it is read back.
            let scenario = Scenario::from_json(&Json::parse(&scenario.to_value().to_string())?)?;
            super::models::report(
                &sources::registry_to_change()
                    .await?
                    .publish_scenario(&name, &scenario, check, &sources::author("rollrate scenarios publish"))
                    .await?,
            )?;
        }
    }
    Ok(())
}
