//! Which files of a lakehouse table are part of it. Its folder also keeps the files that it has replaced.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::error::{Class, Code, Error, Result};

const LOG: &str = "_delta_log";

fn refusal(table: &Path, what: &str) -> Error {
    let detail = format!("{} is {what}; write its rows out as plain Parquet, or give a query", table.display());
    Error::new(Class::Unsupported, Code::UnsupportedFormat, detail)
}

/// Removes from the `files` under `folder` those that are no longer in its table.
pub(super) fn keep_live(folder: &Path, files: &mut Vec<PathBuf>) -> Result<()> {
    if folder.join(".hoodie").is_dir() || has_file(&folder.join("metadata"), ".metadata.json") {
        return Err(refusal(folder, "a Hudi or Iceberg table, whose replaced files would be read too"));
    }
    let whole_path = folder.canonicalize()?;
    let Some(table) = whole_path.ancestors().find(|ancestor| ancestor.join(LOG).is_dir()) else { return Ok(()) };
    let live = replay(table)?;
    files.retain(|file| file.strip_prefix(folder).is_ok_and(|within| live.contains(&whole_path.join(within))));
    match live.iter().find(|file| !file.is_file()) {
        Some(_) => Err(refusal(table, "a Delta table whose log names files that are not in its folder")),
        None => Ok(()),
    }
}

fn has_file(folder: &Path, ending: &str) -> bool {
    let mut entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    entries.any(|entry| entry.file_name().to_string_lossy().ends_with(ending))
}

/// The files that the commits have added and not removed.
fn replay(table: &Path) -> Result<HashSet<PathBuf>> {
    let commit = |version: u64| table.join(LOG).join(format!("{version:020}.json"));
    if !commit(0).is_file() {
        return Err(refusal(table, "a Delta table whose log starts at a checkpoint, which is not read"));
    }
    let mut live = HashSet::new();
    for path in (0..).map(commit).take_while(|path| path.is_file()) {
        let text = std::fs::read_to_string(&path).map_err(|cause| Error::file("read", &path, cause))?;
        let actions: Vec<Value> = serde_json::Deserializer::from_str(&text)
            .into_iter()
            .collect::<Result<_, _>>()
            .map_err(|_| refusal(table, "a Delta table whose log is damaged"))?;
        let file = |action: &Value| {
            Some(table.join(&*percent_encoding::percent_decode_str(action["path"].as_str()?).decode_utf8_lossy()))
        };
        for action in &actions {
            let mapping = action["metaData"]["configuration"]["delta.columnMapping.mode"].as_str();
            if !action["add"]["deletionVector"].is_null() || mapping.is_some_and(|mode| mode != "none") {
                return Err(refusal(
                    table,
                    "a Delta table with deletion vectors or mapped columns, which are not read",
                ));
            }
        }
        actions.iter().filter_map(|action| file(&action["remove"])).for_each(|removed| _ = live.remove(&removed));
        live.extend(actions.iter().filter_map(|action| file(&action["add"])));
    }
    Ok(live)
}
