mod by_hand;
mod climate;
mod faults;
mod landmark;
mod mended;
mod panels;
mod recovery;
mod regimes;
mod shapes;
mod slips;

use serde_json::Value;

use super::{Fitted, Spec};
use crate::error::Result;
use crate::statements::Files;

/// The files of a panel held as text. They last as long as the folder.
pub fn files_of(panel: &str) -> (Files, tempfile::TempDir) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("panel.csv"), panel).unwrap();
    (Files { data: vec![folder.path().join("panel.csv")], ..Files::default() }, folder)
}

pub fn fit(spec: &str, panel: &str) -> Result<(Fitted, Value)> {
    super::run(&Spec::parse(spec)?, &files_of(panel).0, &|_| {})
}

/// Two-month histories that start in `open`: for each (x, last state, count).
fn two_months(groups: &[(f64, &str, usize)]) -> String {
    let accounts = groups.iter().flat_map(|&(x, state, count)| std::iter::repeat_n((x, state), count));
    accounts.enumerate().fold("id,month,state,x\n".to_owned(), |text, (id, (x, state))| {
        text + &format!("{id},1,open,{x}\n{id},2,{state},{x}\n")
    })
}

const TWO_STATES: &str = "states = ['open', 'default']\ntransitions = [['open', 'default']]";
