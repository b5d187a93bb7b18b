//! `rollrate keys`.

use std::time::Duration;

use clap::Subcommand;

use super::sources;
use crate::error::Result;
use crate::registry::Role;
use crate::text_table::TextTable;

#[derive(Subcommand)]
pub enum Command {
    /// Make a key and print it, once. When any key exists, scoring needs one
    Create {
        /// Who or what holds it, as the history will show
        name: String,
        /// score may score and read; admin may also write
        #[arg(long, default_value = "score", value_parser = ["score", "admin"])]
        role: String,
        /// It stops working after so many days
        #[arg(long, value_name = "DAYS", value_parser = days)]
        expires_in: Option<Duration>,
    },
    /// List the keys by name
    List,
    /// Stop a key working, on every replica within a second
    Revoke { name: String },
}

fn days(text: &str) -> Result<Duration, &'static str> {
    let days = text.parse::<f64>().ok().filter(|days| *days > 0.0 && *days <= 36_500.0);
    days.map(|days| Duration::from_secs_f64(days * 86_400.0)).ok_or("give a number of days above 0, like 90")
}

pub async fn run(command: Command) -> Result<()> {
    let registry = if matches!(command, Command::List) {
        sources::registry().await?
    } else {
        sources::registry_to_change().await?
    };
    match command {
        Command::Create { name, role, expires_in } => {
            say!(
                "{}",
                registry.create_key(&name, if role == "admin" { Role::Admin } else { Role::Score }, expires_in).await?
            );
            eprintln!("created the {role} key {name}; only its hash is stored, so keep it now");
        }
        Command::List => {
            let mut table = TextTable::new(["name", "role", "created", "revoked", "expires", "last used"]);
            for key in registry.keys().await? {
                let times = [key.revoked_at, key.expires_at, key.last_used_at].map(Option::unwrap_or_default);
                table.row([key.name, key.role, key.created_at].into_iter().chain(times));
            }
            say!("{}", table.to_string().trim_end());
        }
        Command::Revoke { name } => {
            registry.revoke_key(&name).await?;
            say!("revoked {name}");
        }
    }
    Ok(())
}
