//! Roll rates continued by a model. `tests/python/test_rolls.py` holds the observed ones to SQL.

use serde_json::{Value, json};

use crate::support::{Folder, Server, assert_figure, three_states};

/// Twenty accounts from January. In February half of them fall late, and their balances double.
fn statements() -> String {
    let account = |id: u32| {
        let (state, balance) = if id < 10 { ("late", 200) } else { ("current", 100) };
        format!("{id},2026-01,current,100\n{id},2026-02,{state},{balance}\n")
    };
    format!("id,month,state,balance\n{}", (0..20).map(account).collect::<String>())
}

#[test]
fn the_forecast_continues_each_line_as_worked_by_hand() {
    let folder = Folder::new();
    let mut model = three_states();
    model["statements"] = json!({"seen": {"counts_from_first_row": true}});
    folder.write("chain.json", model.to_string()).write("rows.csv", statements());
    let rolls: Value =
        serde_json::from_str(&folder.run("rolls --data rows.csv -m chain.json --horizon 2 --json").ok().out).unwrap();
    let [march, april] = [0, 1].map(|month| &rolls["forecast"][month]);
    assert_eq!(march["month"], "2026-03");
    for (flow, accounts, money) in [("into_arrears", 1.0, 100.0), ("cures", 5.0, 1000.0), ("charge_offs", 2.0, 400.0)] {
        assert_figure(&march["accounts"][flow], accounts);
        assert_figure(&march["balances"][flow], money);
    }
    // In March one of the current accounts is late, and three of the late ones. Such balances double in a month.
    assert_figure(&march["balances"]["in_state"][1], 2.0 * (100.0 + 3.0 * 200.0));
    assert_figure(&april["accounts"]["charge_offs"], 0.2 * 4.0);
    assert_figure(&april["balances"]["charge_offs"], 0.2 * 1400.0);

    let server = Server::start(&[("ROLLRATE_MODELS", folder.path("").to_str().unwrap())]);
    assert_eq!(
        server.post_csv("/rolls?model=chain&horizon=2", statements()).expect(200).json()["forecast"],
        rolls["forecast"]
    );
}

#[test]
fn a_vintage_goes_on_by_its_open_accounts_pds() {
    let folder = Folder::new();
    let rows = "id,month,as_of,state\na,1,2026-02,late\na,2,2026-03,default\nb,1,2026-02,current\nb,2,2026-03,late\nc,1,2026-03,current\n";
    folder.write("chain.json", three_states().to_string()).write("rows.csv", rows);
    let rolls: Value =
        serde_json::from_str(&folder.run("rolls --data rows.csv -m chain.json --horizon 2 --json").ok().out).unwrap();
    let vintage = &rolls["vintages"][0];
    assert_eq!(vintage["defaulted"], json!([0.0]));
    // By 2 months on book `a` has defaulted. By 3, `b` may have in one month, and `c` in two.
    assert_figure(&vintage["forecast"]["defaulted"][0], 1.0 / 3.0);
    assert_figure(&vintage["forecast"]["defaulted"][1], (1.0 + 0.2 + 0.02) / 3.0);
}

#[test]
fn what_happened_needs_no_model_and_outlives_one_that_lacks_an_input() {
    let server = Server::start(&[]);
    let guessed = server.post_csv("/rolls", statements()).expect(200).json();
    assert_eq!((&guessed["standings"], &guessed["forecast"]), (&json!(["up_to_date", "in_arrears"]), &json!([])));
    assert_eq!(guessed["months"][1]["balances"]["into_arrears"], 1000.0);
    let lacking = server
        .post_csv("/rolls?model=simulated-landmark", crate::support::project_file("examples/sample/panel.csv"))
        .expect(200)
        .json();
    assert!(
        lacking["notices"].to_string().contains("there is no forecast")
            && lacking["months"].as_array().unwrap().len() == 60
    );
    server.post_csv("/rolls?horizon=61", statements()).problem(422, "invalid_horizon");
    let twice = server.post_csv("/rolls", statements() + "3,2026-02,late,1\n").problem(422, "duplicate_month");
    assert!(twice["detail"].as_str().unwrap().contains("row 42"), "{twice}");
}
