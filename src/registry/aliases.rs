//! Moving and removing aliases, and what that does to callers.

use serde::Serialize;
use utoipa::ToSchema;

use super::{Author, Catalog, LIVE, Registry, queries};
use crate::error::{Class, Code, Error, Result, quoted};
use crate::model::{Reference, check_alias, diff};

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Moved {
    pub name: String,
    pub alias: String,
    pub version: i32,
    /// Move the alias back to this to undo.
    pub previous_version: Option<i32>,
    /// What callers of the previous version could rely on, and now cannot.
    pub breaks: Vec<String>,
    /// Aliased suites that still have the previous version as a part.
    pub pinned_by: Vec<String>,
}

pub(super) fn refuse_if(check: bool, breaks: &[String]) -> Result<()> {
    if check && !breaks.is_empty() {
        return Err(Error::new(
            Class::Conflict,
            Code::WouldBreak,
            format!("nothing was changed, as this would break callers: {}", breaks.join("; ")),
        ));
    }
    Ok(())
}

/// An earlier version that cannot be loaded must not pass for one that nothing breaks.
pub(super) fn breaks_against(compared: Result<Vec<String>>) -> Vec<String> {
    compared.unwrap_or_else(|error| match error.class {
        Class::NotFound => vec![],
        _ => vec![format!("the version before cannot be compared ({error})")],
    })
}

fn suites_pinning(catalog: &Catalog, part: &Reference) -> Vec<String> {
    let mut suites = Vec::new();
    for (name, entry) in &catalog.models {
        for (alias, number) in &entry.aliases {
            let parts = entry
                .version(Some(*number))
                .and_then(|(_, listing)| catalog.in_memory(listing)?.document.artefact.parts().ok());
            suites.extend(parts.into_iter().flatten().any(|(_, own)| own == *part).then(|| format!("{name}@{alias}")));
        }
    }
    suites
}

impl Registry {
    /// With `check`, it is refused if it would break callers.
    pub async fn move_alias(
        &self,
        name: &str,
        alias: &str,
        number: i32,
        check: bool,
        author: &Author,
    ) -> Result<Moved> {
        self.check_reachable()?;
        check_alias(alias)?;
        self.refresh().await?;
        let catalog = self.catalog()?;
        // An alias must not be pointed at a version that cannot be read.
        let new = self.model(&catalog, &Reference::exact(name, number)).await?;
        let checked = catalog.entry(name)?.aliases.get(alias).copied();
        let mut breaks = Vec::new();
        let mut pinned_by = Vec::new();
        if let Some(old) = checked.filter(|old| *old != number).map(|old| Reference::exact(name, old)) {
            breaks = breaks_against(
                self.model(&catalog, &old).await.map(|old| diff::of_models(&old.model, &new.model).breaks),
            );
            pinned_by = suites_pinning(&catalog, &old);
        }
        refuse_if(check, &breaks)?;
        let change =
            async |connection: &mut _| match queries::move_alias(connection, name, alias, number, author).await? {
                previous if check && previous != checked => Err(Error::new(
                    Class::Conflict,
                    Code::WouldBreak,
                    "the alias moved while it was being checked; try again",
                )),
                previous => Ok(previous),
            };
        let previous_version = self.change(change).await?;
        Ok(Moved {
            name: name.to_owned(),
            alias: alias.to_owned(),
            version: number,
            previous_version,
            breaks,
            pinned_by,
        })
    }

    /// Undoes the alias's last move or removal.
    pub async fn roll_back(&self, name: &str, alias: &str, author: &Author) -> Result<Moved> {
        let last = self.history(name).await?.into_iter().rfind(|event| event.alias.as_deref() == Some(alias));
        let earlier =
            last.and_then(
                |event| if event.action == "remove_alias" { Some(event.version) } else { event.previous_version },
            );
        let never_moved = || {
            Error::invalid(
                Code::InvalidOption,
                format!(
                    "{name}@{alias} has never pointed at another version; `rollrate models history {name}` shows its moves"
                ),
            )
        };
        self.move_alias(name, alias, earlier.ok_or_else(never_moved)?, false, author).await
    }

    /// With None it removes them all, which retires the name. Its versions can still be asked for by number.
    pub async fn remove_aliases(&self, name: &str, alias: Option<&str>, author: &Author) -> Result<Vec<String>> {
        self.check_reachable()?;
        self.refresh().await?;
        self.catalog()?.entry(name)?;
        alias.map(check_alias).transpose()?;
        if alias == Some(LIVE) {
            let detail = format!("`live` is what the name {} means; move it, or retire the name", quoted(name));
            return Err(Error::invalid(Code::InvalidOption, detail));
        }
        self.change(async |connection| queries::remove_aliases(connection, name, alias, author).await).await
    }
}
