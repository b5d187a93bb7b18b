//! The same accounts through every reader.

use super::*;
use crate::fit::tests::files_of;
use crate::panel;
use crate::score::Scored;
use crate::score::batch::Piece;
use crate::score::read::panel::{Economy, score_rows};
use crate::score::read::{Accounts, RowKind, json};
use crate::statements::ColumnRequest;

/// (state, x, job), spelt as people spell them.
const ACCOUNTS: [(&str, f64, &str); 3] =
    [("Default", 0.1, "paid"), ("CURRENT", 1.0 / 3.0, "None"), ("default", 7.25, "PAID")];

fn bits(scored: &Scored) -> u64 {
    scored.probability(0, 0).to_bits()
}

fn through(plan: &Plan, accounts: Accounts) -> Vec<u64> {
    let mut all = Vec::new();
    let work = |piece: &Piece| {
        let mut own = Vec::new();
        piece.score(plan, |answer| own.push(bits(&answer.result.unwrap()))).map(|()| own)
    };
    let keep = |own| {
        all.extend(own);
        Ok(())
    };
    accounts.in_pieces(plan, plan.piece_size(), &|| Ok(()), work, keep).unwrap();
    all
}

fn from_text(plan: &Plan, text: String, rows: Option<RowKind>) -> Accounts {
    Accounts::from_tables(plan, super::tables(text), rows, None, &|| Ok(())).unwrap()
}

#[test]
fn every_reader_gives_the_same_bits() {
    let mut survival = examples::survival();
    survival["event"] = json!(["default"]);
    survival["coefficients"] = json!({"x": 0.5, "job=none": 1.0});
    let mut markov = examples::markov();
    markov["inputs"] = survival["inputs"].clone();
    markov["transitions"][0]["coefficients"] = survival["coefficients"].clone();

    let objects = ACCOUNTS.map(|(state, x, job)| json!({"state": state, "inputs": {"x": x, "job": job}}).to_string());
    let rows = (1..).zip(ACCOUNTS).map(|(id, (state, x, job))| format!("{id},3,{state},{x},{job}\n"));
    let csv = format!("id,month,state,x,job\n{}", rows.collect::<String>());
    for version in [survival, markov].iter().map(version_of) {
        let plan = plan_of(&version, &json!({})).unwrap();
        let want = through(&plan, from_text(&plan, csv.clone(), None));
        assert!(want[0] == 1f64.to_bits() && want[1] != want[0] && want[2] == want[0]);

        assert_eq!(through(&plan, from_text(&plan, objects.join("\n"), None)), want);
        assert_eq!(through(&plan, from_text(&plan, csv.clone(), Some(RowKind::Statements))), want);
        let list = format!("[{}]", objects.join(","));
        assert_eq!(through(&plan, json::from_list(&serde_json::from_str::<Vec<_>>(&list).unwrap(), None)), want);
        let alone = objects.iter().map(|account| {
            let answer = ask(&version, &json!({"account": serde_json::from_str::<Value>(account).unwrap()})).unwrap();
            at(&answer, "0/pd").to_bits()
        });
        assert_eq!(alone.collect::<Vec<_>>(), want);
        let wanted = [ColumnRequest::number("x"), ColumnRequest::new("job", Some(true))];
        let (files, _folder) = files_of(&csv);
        let panel = panel::load(&files, &version.model.rules().unwrap(), &wanted, &|_| {}).unwrap();
        let from_panel = score_rows(&plan, &panel, &[0, 1, 2], Economy::AsKnown, bits).unwrap();
        assert_eq!(from_panel.into_iter().flatten().collect::<Vec<_>>(), want);
    }
}
