//! `rollrate keys`.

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
    },
    /// List the keys by name
    List,
    /// Stop a key working, on every replica within a second
    Revoke { name: String },
}

pub async fn run(command: Command) -> Result<()> {
    let registry = sources::registry().await?;
    match command {
        Command::Create { name, role } => {
            say!("{}", registry.create_key(&name, if role == "admin" { Role::Admin } else { Role::Score }).await?);
            eprintln!("created the {role} key {name}; only its hash is stored, so keep it now");
        }
        Command::List => {
            let mut table = TextTable::new(["name", "role", "created", "revoked"]);
            for key in registry.keys().await? {
                table.row([key.name, key.role, key.created_at, key.revoked_at.unwrap_or_default()]);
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
