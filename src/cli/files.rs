//! Options for reading files, output that is whole or absent, and progress.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, Once, PoisonError};

use clap::Args;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::Value;

use crate::error::{Code, Error, Result};
use crate::table::Options;
use crate::table::write::WholeFile;

/// As a shell reports SIGINT.
const INTERRUPTED: i32 = 130;

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Reading files (needed only where a file is ambiguous)")]
pub struct ReadingFlags {
    /// The decimal mark
    #[arg(long, value_parser = ["point", "comma"])]
    decimal: Option<String>,
    /// The order within dates such as 03/04/2026
    #[arg(long, value_parser = ["dmy", "mdy", "ymd"])]
    dates: Option<String>,
    /// Read 2025-11-30T23:00:00Z as midnight on 1 December (local) or as written (utc)
    #[arg(long, value_parser = ["local", "utc"])]
    times: Option<String>,
    /// Read 45% as 0.45 (fraction) or as 45 (points)
    #[arg(long, value_parser = ["fraction", "points"])]
    percent: Option<String>,
    /// The code page, such as windows-1252
    #[arg(long)]
    encoding: Option<String>,
    /// What separates cells
    #[arg(long, value_parser = ["comma", "semicolon", "tab", "pipe"])]
    delimiter: Option<String>,
    /// The sheet of a workbook
    #[arg(long)]
    sheet: Option<String>,
    /// The names of the columns, for a file with no header row
    #[arg(long, value_name = "NAME,NAME,...")]
    header: Option<String>,
    /// Read the file's column HEADER as if it were headed NAME. May be repeated
    #[arg(long, value_name = "NAME=HEADER")]
    column: Vec<String>,
}

impl ReadingFlags {
    pub fn options(&self) -> Result<Options> {
        let mut options = Options::default();
        for (name, value) in Options::NAMES.into_iter().zip([
            &self.decimal,
            &self.dates,
            &self.times,
            &self.percent,
            &self.encoding,
            &self.delimiter,
            &self.sheet,
            &self.header,
        ]) {
            value.as_ref().map(|value| options.set(name, value)).transpose()?;
        }
        self.column.iter().try_for_each(|pair| options.set("column", pair))?;
        Ok(options)
    }
}

/// Runs `write` on standard output, or on a file that appears only if it succeeds. A `.gz` name is compressed.
pub fn write_to<T>(path: Option<&Path>, write: impl FnOnce(&mut dyn Write) -> Result<T>) -> Result<T> {
    let Some(path) = path.filter(|path| *path != Path::new("-")) else {
        // Each write takes the lock anew, so that an interruption can come between two.
        let mut out = std::io::stdout();
        return write(&mut out).and_then(|outcome| Ok(out.flush().map(|()| outcome)?));
    };
    let mut file = create(path)?;
    let outcome = if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz")) {
        let mut encoder = flate2::write::GzEncoder::new(&mut file, flate2::Compression::fast());
        write(&mut encoder).and_then(|outcome| Ok(encoder.finish().map(|_| outcome)?))?
    } else {
        write(&mut file)?
    };
    file.finish().map(|()| outcome)
}

pub fn create(path: &Path) -> Result<WholeFile> {
    WholeFile::create(path).inspect(|file| {
        file.draft_path().into_iter().for_each(|draft| if_interrupted(Farewell::Remove(draft.to_owned())))
    })
}

pub fn write_text(path: &Path, text: &str) -> Result<()> {
    write_to(Some(path), |out| Ok(out.write_all(text.as_bytes())?))
}

/// Refuses an output that would replace one of the inputs.
pub fn check_distinct<'a>(output: Option<&Path>, inputs: impl IntoIterator<Item = &'a Path>) -> Result<()> {
    let target = output.and_then(|path| path.canonicalize().ok()).filter(|path| path.is_file());
    match inputs.into_iter().find(|input| target.is_some() && input.canonicalize().ok() == target) {
        Some(input) => Err(Error::invalid(
            Code::InvalidOption,
            format!("the output would replace {}; choose another name", input.display()),
        )),
        None => Ok(()),
    }
}

/// What to do on Ctrl-C or SIGTERM, before exiting.
pub enum Farewell {
    Remove(PathBuf),
    /// On standard output, after whatever is being written.
    Print(Vec<u8>),
}

pub fn if_interrupted(farewell: Farewell) {
    static FAREWELLS: Mutex<Vec<Farewell>> = Mutex::new(Vec::new());
    static WATCHER: Once = Once::new();
    FAREWELLS.lock().unwrap_or_else(PoisonError::into_inner).push(farewell);
    let watch = async {
        super::interrupted()?.await;
        // Standard output may be a pipe that nobody reads.
        std::thread::spawn(|| {
            std::thread::sleep(std::time::Duration::from_secs(2));
            std::process::exit(INTERRUPTED)
        });
        let farewells = FAREWELLS.lock().unwrap_or_else(PoisonError::into_inner);
        let mut out = None;
        for farewell in farewells.iter() {
            // A draft that was finished is no longer there, and a reader may have gone.
            drop(match farewell {
                Farewell::Remove(draft) => std::fs::remove_file(draft),
                Farewell::Print(ending) => {
                    let out = out.insert(std::io::stdout().lock());
                    out.write_all(ending).and_then(|()| out.flush())
                }
            });
        }
        std::process::exit(INTERRUPTED)
    };
    WATCHER.call_once(|| drop(std::thread::spawn(|| super::block_on::<()>(watch))));
}

/// Shown only when standard error is a terminal. `bytes` is the size of the file being read, if known.
pub fn progress(bytes: Option<u64>) -> ProgressBar {
    let (bar, template) = match bytes {
        Some(bytes) => (ProgressBar::new(bytes), "{bar:30} {percent}% of {total_bytes}, {eta} left"),
        None => (ProgressBar::new_spinner(), "{spinner} {elapsed} {msg}"),
    };
    if !bar.is_hidden() {
        bar.enable_steady_tick(std::time::Duration::from_millis(100));
    }
    bar.with_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner()))
        .with_finish(ProgressFinish::AndClear)
}

/// Runs `work` with a way to say what it is doing: a status line on a terminal, else a line every ten seconds.
pub fn with_status<T>(work: impl FnOnce(&dyn Fn(&str)) -> T) -> T {
    let bar = progress(None);
    let last_line = std::cell::Cell::new(std::time::Instant::now());
    let outcome = work(&|status| {
        bar.set_message(status.to_owned());
        if bar.is_hidden() && last_line.get().elapsed().as_secs() >= 10 {
            last_line.set(std::time::Instant::now());
            eprintln!("{status}");
        }
    });
    bar.finish_and_clear();
    outcome
}

/// Indented JSON in which a list of plain values stays on one line.
pub fn readable_json(value: &Value) -> String {
    fn write(value: &Value, indent: &str) -> String {
        let deeper = format!("{indent}  ");
        let block = |open, items: Vec<String>, close| {
            format!("{open}\n{deeper}{}\n{indent}{close}", items.join(&format!(",\n{deeper}")))
        };
        match value {
            Value::Object(fields) if !fields.is_empty() => block(
                '{',
                fields
                    .iter()
                    .map(|(key, field)| format!("{}: {}", Value::from(&**key), write(field, &deeper)))
                    .collect(),
                '}',
            ),
            Value::Array(items) if items.iter().any(|item| item.is_object() || item.is_array()) => {
                block('[', items.iter().map(|item| write(item, &deeper)).collect(), ']')
            }
            Value::Array(items) => format!("[{}]", items.iter().map(Value::to_string).collect::<Vec<_>>().join(", ")),
            plain => plain.to_string(),
        }
    }
    write(value, "") + "\n"
}
