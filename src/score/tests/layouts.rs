//! Whatever a fit reads, scoring reads too, and to the same inputs.

use proptest::prelude::*;
use serde_json::{Value, json};

use super::version_of;
use crate::fit::{self, Spec};
use crate::score::read::{Accounts, RowKind};
use crate::score::write::{Format, write_results};
use crate::score::{Include, Plan, Question};
use crate::statements::Files;
use crate::testing::seeded;

/// A way to keep statements: the spec's keys, the header, and a row from its account, month, state and balance.
struct Layout {
    keys: &'static str,
    header: &'static str,
    row: fn(usize, usize, &str, u8) -> String,
    applications: &'static str,
}

const BY_ID: &str = "id,opened,limit\n2,2024-05,80\n0,2024-11,100\n1,2024-12,50\n";

const LAYOUTS: [Layout; 7] = [
    Layout {
        keys: "",
        header: "id,month,state,balance",
        row: |id, month, state, balance| format!("{id},2025-{month:02},{state},{balance}"),
        applications: BY_ID,
    },
    Layout {
        keys: "columns = { balance = 'OWED', state = 'Status' }",
        header: "ID,Month,status,balance",
        row: |id, month, state, balance| format!("{id},{month},{},{balance}", state.to_uppercase()),
        applications: BY_ID,
    },
    Layout {
        keys: "",
        header: "id,month,state,balance",
        row: |id, month, state, balance| format!("{id},{},{state},{balance}", month as i32 - 7),
        applications: BY_ID,
    },
    Layout {
        keys: "columns = { year = 'yr' }",
        header: "id,yr,month,state,balance",
        row: |id, month, state, balance| format!("{id},2025,{month},{state},{balance}"),
        applications: BY_ID,
    },
    Layout {
        keys: "columns = { customer = 'holder' }",
        header: "id,holder,month,as_of,state,balance",
        row: |id, month, state, balance| format!("{id},h{},{},2025-{month:02},{state},{balance}", id % 2, month + id),
        applications: "holder,limit\nh1,40\nh0,90\n",
    },
    Layout {
        keys: "missing = 'drop'",
        header: "id,month,state,balance",
        row: |id, month, state, balance| format!("{id},2025-{month:02},{state},{balance}\n{id},,{state},1"),
        applications: BY_ID,
    },
    Layout {
        keys: "fill_forward = true",
        header: "id,month,state,balance",
        row: |id, month, state, balance| {
            format!("{id},2025-{month:02}-20,{state},{balance}\n{id},2025-{month:02}-03,current,7")
        },
        applications: BY_ID,
    },
];

proptest! {
    #![proptest_config(seeded(70))]

    #[test]
    fn whatever_fits_also_scores_with_the_same_inputs(
        layout in 0..LAYOUTS.len(),
        cells in prop::collection::vec((prop::bool::weighted(0.8), prop::sample::select(vec!["current", "late"]), 0..120u8), 18),
        order in Just((0..18usize).collect::<Vec<_>>()).prop_shuffle(),
    ) {
        let Layout { keys, header, row, applications } = LAYOUTS[layout];
        // Each of three accounts has the last of six months.
        let kept = order.into_iter().filter(|&index| cells[index].0 || index % 6 == 5);
        let rows: Vec<String> = kept.map(|index| row(index / 6, 1 + index % 6, cells[index].1, cells[index].2)).collect();
        let folder = tempfile::tempdir().unwrap();
        let [data, joined] = ["statements.csv", "applications.csv"].map(|name| folder.path().join(name));
        std::fs::write(&data, format!("{header}\n{}\n", rows.join("\n"))).unwrap();
        std::fs::write(&joined, applications).unwrap();
        let files = Files { data: vec![data], applications: Some(joined), ..Files::default() };
        let text = format!("kind = 'survival'\nterms = ['x']\nderive = {{ x = 'mean(balance / limit, 3) + sum(state == \"late\")' }}\n{keys}");
        let spec = Spec::parse(&text).unwrap();
        let panel = fit::load(&spec, &files, &|_| {}).unwrap();

        let rules = crate::history::Rules { seen: panel.seen.clone(), ..spec.common.rules.clone() };
        let version = version_of(&json!({"format": 1, "kind": "survival", "inputs": [{"name": "x", "type": "number"}],
            "intercept": -5, "coefficients": {"x": 0.1}, "statements": rules}));
        let plan = Plan::new(version, &Question { include: &[Include::Inputs], ..Question::default() }).unwrap();
        let tables = files.open_for(&rules, &[]).unwrap();
        let accounts = Accounts::from_tables(&plan, tables, Some(RowKind::Statements), None, &|| Ok(())).unwrap();
        let mut out = Vec::new();
        write_results(&plan, accounts, Format::Ndjson, None, &|| Ok(()), &mut out).unwrap();
        let results: Vec<Value> = serde_json::Deserializer::from_slice(&out).into_iter().map(Result::unwrap).collect();
        prop_assert_eq!(results.len(), 3);
        for (result, rows) in results.iter().zip(panel.histories()) {
            let last = rows.end - 1;
            let inputs = &result["inputs"];
            prop_assert_eq!(inputs["month"].as_f64(), Some(panel.month[last]), "{}", result);
            prop_assert_eq!(inputs["inputs"]["x"].as_f64(), Some(panel.value(panel.column("x").unwrap(), last, 0)));
        }
    }
}
