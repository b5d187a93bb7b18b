//! How a challenger's answers differ from a champion's, on the same accounts.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use serde::Serialize;
use serde_json::Value;

use crate::report::{Exhibit, Report, fixed, percent};

const LARGEST_SHOWN: usize = 10;
const SUMMED: [&str; 3] = ["pd", "ead", "ecl"];

#[derive(Default, Serialize)]
pub struct Movement {
    /// Those that both score.
    pub accounts: u64,
    /// Those that only the champion scores, and only the challenger.
    pub scored_by_one: [u64; 2],
    pub first_error: Option<String>,
    /// By months.
    pub horizons: IndexMap<String, HorizonMovement>,
}

#[derive(Default, Serialize)]
pub struct HorizonMovement {
    /// For each output that both give: its sum under the champion, and under the challenger.
    pub totals: IndexMap<&'static str, [f64; 2]>,
    /// Accounts by the champion's band, then the challenger's.
    pub bands: BTreeMap<String, BTreeMap<String, u64>>,
    /// By the change in PD.
    pub largest: Vec<Move>,
}

#[derive(Serialize)]
pub struct Move {
    pub id: Value,
    pub pd: [f64; 2],
}

impl Movement {
    /// Each is a result as `/score` gives it, or has an `error`.
    pub fn add(&mut self, answers: [&Value; 2]) {
        match answers.map(|answer| answer["horizons"].as_array()) {
            [Some(old), Some(new)] => {
                self.accounts += 1;
                for (old, new) in old.iter().zip(new) {
                    self.horizons.entry(old["months"].to_string()).or_default().add(&answers[0]["id"], [old, new]);
                }
            }
            [None, None] => {}
            [old, _] => {
                let failed = usize::from(old.is_some());
                self.scored_by_one[1 - failed] += 1;
                self.first_error
                    .get_or_insert_with(|| answers[failed]["error"]["detail"].as_str().unwrap_or_default().to_owned());
            }
        }
    }

    pub fn report(&self, report: &mut Report) {
        report.headline(format!("{} accounts are scored by both.", self.accounts));
        if let Some(error) = &self.first_error {
            let [champion, challenger] = self.scored_by_one;
            report.headline(format!("{champion} fail only under the challenger, and {challenger} only under the champion. They are in no total. The first: {error}."));
        }
        self.horizons.iter().for_each(|(months, horizon)| horizon.report(months, report));
    }
}

impl HorizonMovement {
    fn add(&mut self, id: &Value, pair: [&Value; 2]) {
        let both = |name: &str| Some([pair[0][name].as_f64()?, pair[1][name].as_f64()?]);
        for (name, values) in SUMMED.into_iter().filter_map(|name| Some((name, both(name)?))) {
            self.totals.entry(name).or_default().iter_mut().zip(values).for_each(|(total, value)| *total += value);
        }
        if let [Some(old), Some(new)] = pair.map(|horizon| horizon["scores"]["default"]["band"].as_str()) {
            *self.bands.entry(old.into()).or_default().entry(new.into()).or_default() += 1;
        }
        let size = |[old, new]: [f64; 2]| (new - old).abs();
        if let Some(pd) = both("pd").filter(|pd| size(*pd) > 0.0) {
            self.largest
                .insert(self.largest.partition_point(|other| size(other.pd) >= size(pd)), Move { id: id.clone(), pd });
            self.largest.truncate(LARGEST_SHOWN);
        }
    }

    fn report(&self, months: &str, report: &mut Report) {
        let total = |(name, [old, new]): (&&str, &[f64; 2])| {
            vec![name.to_string(), fixed(*old, 2), fixed(*new, 2), fixed((*old > 0.0).then(|| new / old), 3)]
        };
        report.headline_table(Exhibit::new(
            format!("Sums at {months} months"),
            ["", "champion", "challenger", "ratio"],
            self.totals.iter().map(total),
        ));
        let bands: std::collections::BTreeSet<&String> = self.bands.values().flat_map(BTreeMap::keys).collect();
        let row = |(old, counts): (&String, &BTreeMap<String, u64>)| {
            [old.clone()]
                .into_iter()
                .chain(bands.iter().map(|new| counts.get(*new).unwrap_or(&0).to_string()))
                .collect()
        };
        report.headline_table(Exhibit::new(
            "Accounts by the champion's band, down, and the challenger's",
            [&String::new()].into_iter().chain(bands.iter().copied()),
            self.bands.iter().map(row),
        ));
        let largest = |Move { id, pd }: &Move| {
            vec![id.as_str().map_or(id.to_string(), Into::into), percent(pd[0]), percent(pd[1])]
        };
        report.headline_table(Exhibit::new(
            "The largest changes in PD",
            ["id", "champion", "challenger"],
            self.largest.iter().map(largest),
        ));
    }
}
