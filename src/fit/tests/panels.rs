//! States, derived variables, joins and holdouts.

use super::super::load;
use super::*;
use crate::json::Json;
use crate::panel::Panel;
use crate::terms::Scenario;

fn loaded(spec: &str, files: &Files) -> Result<Panel> {
    load(&Spec::parse(&format!("kind = 'survival'\n{spec}"))?, files, &|_| {})
}

fn values(panel: &Panel, name: &str, lag: i32) -> Vec<f64> {
    (0..panel.len()).map(|row| panel.value(panel.column(name).unwrap(), row, lag)).collect()
}

/// `months` are (payment, closing balance).
fn states(rule: &str, months: &[(f64, f64)]) -> Vec<u8> {
    let rows: String = months
        .iter()
        .enumerate()
        .map(|(month, (payment, balance))| format!("1,{month},{payment},{balance}\n"))
        .collect();
    let spec = format!("states = ['current', 'one', 'two', 'default']\nstate_rule = {{ from = 'payments', {rule} }}");
    loaded(&spec, &files_of(&format!("id,month,payment,balance\n{rows}")).0).unwrap().state
}

#[test]
fn payments_move_an_account_as_in_leow_and_crooks_footnote() {
    // Minimums of 56, 84 and 62: leaving arrears takes 84 + 62.
    for (last_payment, last_state) in [(120.0, 1), (146.0, 0), (61.99, 2)] {
        assert_eq!(
            states("rate = 0.01, floor = 5", &[(0.0, 5600.0), (0.0, 8400.0), (84.0, 6200.0), (last_payment, 0.0)]),
            [0, 1, 1, last_state]
        );
    }
    let rule = "rate = 0.025, floor = 5, cap = true";
    assert_eq!(
        states(rule, &[(0.0, 100.0), (4.0, 100.0), (0.0, 100.0), (100.0, -20.0), (0.0, 200.2), (5.005, 9.0)]),
        [0, 1, 2, 0, 0, 0]
    );
    assert_eq!(states(rule, &[(0.0, 100.0); 6]), [0, 1, 2, 3]);
}

#[test]
fn behavioural_variables_use_only_the_months_so_far() {
    let data = "id,month,state,balance,limit\n1,1,ok,5,10\n1,2,late,10,10\n1,3,late,12,10\n1,4,ok,1,10\n2,3,ok,1,10\n";
    let panel = loaded(
        "arrears = ['late']\nterms = ['jump_rate', 'arrears_share', 'since_overstretched', 'times_overstretched']",
        &files_of(data).0,
    )
    .unwrap();
    assert_eq!(values(&panel, "jump_rate", 0), [0.0, 0.5, 1.0 / 3.0, 0.5, 0.0]);
    assert_eq!(values(&panel, "arrears_share", 0), [0.0, 0.5, 2.0 / 3.0, 0.5, 0.0]);
    assert_eq!(values(&panel, "since_overstretched", 0), [1.0, 0.0, 0.0, 1.0, 3.0]);
    assert_eq!(values(&panel, "times_overstretched", 0), [0.0, 1.0, 2.0, 2.0, 0.0]);
}

#[test]
fn applications_join_by_id_and_series_by_calendar_month() {
    let (mut files, folder) = files_of("Account;Statement;State\n007;31.01.2026;ok\n7;Feb-26;ok\n007;28.02.2026;ok\n");
    std::fs::write(
        folder.path().join("applications.csv"),
        "account,opened,Age at start\n7,2025-12,30\n8,2025-01,99\n007,2025-02-14,40\n",
    )
    .unwrap();
    files.series =
        Scenario::from_json(&Json::parse(r#"{"rate": {"2025-06": 1, "2026-01": 2, "2026-09": 3}}"#).unwrap()).unwrap();
    let columns =
        "columns = { id = 'account', month = 'statement', age = 'Age at start' }\nterms = ['age', 'lag(rate,1)']";
    assert!(loaded(columns, &files).is_err());
    files.applications = Some(folder.path().join("applications.csv"));
    let panel = loaded(columns, &files).unwrap();
    assert_eq!((panel.ids.join(" "), &panel.month), ("7 007".into(), &vec![2.0, 11.0, 12.0]));
    assert_eq!([values(&panel, "age", 0), values(&panel, "rate", 1)], [[30.0, 40.0, 40.0], [2.0, 1.0, 2.0]]);
}

#[test]
fn a_holdout_takes_accounts_by_seed_or_months_by_window() {
    let rows = |ids: std::ops::Range<u32>| {
        ids.flat_map(|id| (1..=3).map(move |month| format!("{id},{month},2026-0{month},ok\n"))).collect::<String>()
    };
    let kept = |holdout: &str, ids| {
        loaded(&format!("holdout = {{ {holdout} }}"), &files_of(&format!("id,month,as_of,state\n{}", rows(ids))).0)
            .unwrap()
    };
    let ids = |panel: Panel| panel.histories().map(|rows| panel.id(rows.start).to_owned()).collect::<Vec<_>>();
    let first = ids(kept("share = 0.25, seed = 1", 0..2000));
    assert!((1440..1560).contains(&first.len()) && first != ids(kept("share = 0.25, seed = 2", 0..2000)));
    assert!(first.ends_with(&ids(kept("share = 0.25, seed = 1", 1000..2000))));
    assert_eq!(ids(kept("ids_divisible_by = 3", 1..5)), ["1", "2", "4"]);
    assert_eq!(
        [kept("from = '2026-02', to = '2026-02'", 0..1).month, kept("from = 3", 0..1).month],
        [[1.0, 3.0], [1.0, 2.0]]
    );
}

/// Each row as `id month state`.
fn rows(panel: &Panel) -> Vec<String> {
    let row =
        |row| format!("{} {} {}", panel.id(row), panel.month[row], panel.state_names[usize::from(panel.state[row])]);
    (0..panel.len()).map(row).collect()
}

#[test]
fn a_panel_reads_alike_however_it_is_kept() {
    let want = ["1 1 ok", "1 2 ok", "1 3 late", "2 1 late", "2 2 late"];
    let kept = [
        ("", "id,month,state\n1,-1,late\n1,-3,ok\n1,-2,ok\n2,-2,late\n2,-1,late\n"),
        (
            "columns = { year = 'yr' }",
            "id,yr,month,state\n1,2025,11,ok\n1,2025,12,ok\n1,2026,1,late\n2,2025,Dec,late\n2,2026.0,1.0,late\n",
        ),
        ("wide = { state = ['s{3..2}', 's0'] }", "id,s0,s2,s3\n1,late,ok,ok\n2,,late,late\n"),
        ("wide = { state = ['s{1..3}'] }", "id,as_of,s1,s2,s3\n1,2026-01,ok,ok,late\n2,2026-01,NA,late,late\n"),
        ("fill_forward = true", "id,month,state\n1,2025-11,ok\n1,2026-01,late\n2,2025-12,late\n"),
    ];
    for (spec, file) in kept {
        assert_eq!(rows(&loaded(spec, &files_of(file).0).unwrap()), want, "{file}");
    }

    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    write("cards_2025-11.csv", "id,state\n1,ok\n");
    write("cards_2025-12.csv", "State;ID\nok;1\nlate;2\n");
    write("cards_202601.csv", "id,note,state\n2,x,late\n1,y,late\n");
    let files = Files { data: vec![folder.path().into()], ..Files::default() };
    assert_eq!(rows(&loaded("", &files).unwrap()), want);
    write("cards_2026-02.csv", "id,state\n1,ok\n2,\n");
    let refusal = loaded("", &files).unwrap_err().to_string();
    assert!(refusal.contains("row 3, column state") && refusal.contains("cards_2026-02.csv"), "{refusal}");
}

#[test]
fn a_file_of_changes_alone_draws_a_warning() {
    let rows: String = (0..10).map(|id| format!("{id},1,ok\n{id},7,late\n{id},8,ok\n{id},20,default\n")).collect();
    let (files, _folder) = files_of(&format!("id,month,state\n{rows}"));
    assert!(loaded("", &files).unwrap().notices[0].contains("fill_forward"));
    assert!(loaded("fill_forward = true", &files).unwrap().notices.is_empty());
}

#[test]
fn applications_join_by_customer_and_only_the_panels_duplicates_matter() {
    let (mut files, folder) = files_of("id,client,month,state\n1,a,1,ok\n2,a,1,ok\n3,b,1,ok\n");
    let spec = "columns = { customer = 'client' }\nterms = ['age']";
    files.applications = Some(folder.path().join("clients.csv"));
    std::fs::write(folder.path().join("clients.csv"), "client,age\nb,50\nz,1\nz,2\na,30\n").unwrap();
    assert_eq!(values(&loaded(spec, &files).unwrap(), "age", 0), [30.0, 30.0, 50.0]);
    std::fs::write(folder.path().join("clients.csv"), "client,age\nb,50\na,31\na,30\n").unwrap();
    assert_eq!(loaded(spec, &files).unwrap_err().code.name(), "duplicate_account");
}

#[test]
fn a_payment_meets_the_minimum_due_on_the_statement_before() {
    let file =
        "id,month,balance,payment,minimum_due\n1,1,900,0,50\n1,2,900,49,70\n1,3,900,70,20\n1,4,900,90,0\n1,5,900,0,0\n";
    let spec = "states = ['current', 'one', 'two', 'default']\nstate_rule = { from = 'minimum_due' }";
    assert_eq!(loaded(spec, &files_of(file).0).unwrap().state, [0, 1, 1, 0, 0]);
}
