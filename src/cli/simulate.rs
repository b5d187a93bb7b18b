//! `rollrate simulate`.

use std::io::Write;
use std::path::PathBuf;

use clap::Args;

use super::files;
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result};
use crate::panel::simulate::{FILES, Portfolio};

#[derive(Args)]
#[command(
    after_help = "Writes panel.csv (one row an account-month), applications.csv, economy.csv (with the hidden regime), \
    recoveries.csv and accounts.csv (the accounts still open at the end, ready to score)."
)]
pub struct Arguments {
    /// The folder to write into
    #[arg(long, short, value_name = "DIR")]
    out: PathBuf,
    /// How many accounts open, over the first two thirds of the months
    #[arg(long, default_value_t = 20_000, value_parser = clap::value_parser!(u32).range(1..))]
    accounts: u32,
    /// How many calendar months the data covers
    #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u16).range(2..=600))]
    months: u16,
    /// The month in which the first accounts open
    #[arg(long, default_value = "2020-12", value_name = "YYYY-MM", value_parser = super::year_month)]
    start: YearMonth,
    /// The same seed gives the same files
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Replace files that are already there
    #[arg(long)]
    force: bool,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let Arguments { ref out, accounts, months, start, seed, force } = *arguments;
    let paths = FILES.map(|name| out.join(name));
    // These are just the names that a lender's real files would have.
    if let Some(path) = paths.iter().find(|path| !force && path.exists()) {
        return Err(Error::invalid(
            Code::InvalidOption,
            format!("{} exists; choose another folder, or pass --force to replace it", path.display()),
        ));
    }
    std::fs::create_dir_all(out).map_err(|cause| Error::file("create the folder", out, cause))?;
    let mut outputs = paths.iter().map(|path| files::create(path)).collect::<Result<Vec<_>>>()?;
    let rows = files::with_status(|progress| {
        progress("simulating");
        Portfolio { accounts, months: months.into(), start, seed }.write(|texts| {
            Ok(outputs.iter_mut().zip(texts).try_for_each(|(file, text)| file.write_all(text.as_bytes()))?)
        })
    })?;
    outputs.into_iter().try_for_each(|file| file.finish())?;
    say!("simulated {accounts} accounts and {rows} account-months into {}: {}", out.display(), FILES.join(", "));
    Ok(())
}
