//! `rollrate validate`, `compare` and `drift`.

use serde_json::Value;

use crate::support::*;

const SAMPLE: &str = "--data ~/examples/sample/panel.csv --applications ~/examples/sample/applications.csv --series unemployment=~/examples/sample/economy.csv";

fn json(folder: &Folder, command: &str) -> Value {
    serde_json::from_str(&folder.run(&format!("{command} --json")).ok().out).unwrap()
}

#[test]
fn models_stand_side_by_side_on_the_accounts_that_they_held_out() {
    let folder = Folder::new();
    folder.run(&format!("fit ~/examples/specs/logistic.toml {SAMPLE} --out <b>rival.json")).ok();
    let command = format!("validate -m simulated-suite -m <b>rival.json --observe 6 {SAMPLE}");
    let held_out = json(&folder, &command);
    let all = json(&folder, &format!("{command} --all-accounts"));
    assert!((100..150).contains(&held_out["accounts"].as_u64().unwrap()) && all["accounts"].as_u64().unwrap() > 450);
    assert_eq!(held_out["scores"][0]["models"][1]["model"], "<b>rival");
    assert!(held_out["exposure"][0]["models"][0]["at_default"]["mae"].is_f64());
    let report = folder.read("validation.html");
    assert!(
        ["ROC curve", "PD term structure", "Baseline intensities", "Confusion", "Balance at default", "&lt;b&gt;rival"]
            .iter()
            .all(|part| report.contains(part))
    );
    assert!(report.contains("Made on 20") && report.matches(": sha256:").count() == 2);
    assert!(!report.contains("<b>") && !report.contains("src=") && !report.contains("href="));
    folder.run(&format!("validate -m simulated-suite {SAMPLE}")).fails_with("--observe");
}

#[test]
fn calibrated_cutoffs_and_bands_go_into_an_artefact_that_scores() {
    let folder = Folder::new();
    folder
        .run(&format!(
            "validate -m simulated-intensity --observe 6 --all-accounts --leavers C --calibrate new.json {SAMPLE}"
        ))
        .ok();
    let checks = json(&folder, &format!("validate -m new.json --observe 6 --all-accounts {SAMPLE}"));
    let stored = &checks["predicted_states"][0];
    // On the accounts that they were calibrated on, predicted counts equal the observed ones.
    assert!(
        stored["is_stored"] == true
            && stored["cohort_ratios"][0].as_array().unwrap().iter().all(|ratio| ratio == 1.0 || ratio.is_null()),
        "{stored}"
    );
    assert_eq!(checks["scores"][0]["models"][0]["bands"].as_array().unwrap().len(), 5);
    let header = folder
        .run("score -m new.json --scenario ~/examples/scenarios/base.json ~/examples/sample/accounts.csv")
        .ok()
        .out;
    assert!(header.contains("pd_band_12") && header.contains("predicted_state_12"));
}

#[test]
fn drift_names_the_input_that_moved() {
    let folder = Folder::new();
    let accounts = String::from_utf8(project_file("examples/sample/accounts.csv")).unwrap();
    folder.write("accounts.csv", accounts.replace(",employed,", ",student,"));
    let drift = json(&folder, "drift -m simulated-survival --scenario ~/examples/scenarios/base.json accounts.csv");
    let mark = |name: &str| {
        drift["drift"].as_array().unwrap().iter().find(|entry| entry["name"] == name).unwrap()["mark"].clone()
    };
    assert_eq!([mark("employment"), mark("housing")], ["shifted", "stable"]);
    assert!(folder.read("drift.html").contains("class=\"bars\""));
    folder.run("drift -m regis-artes accounts.csv").fails_with("no distributions");
}

#[test]
fn every_kind_with_terms_can_be_compared() {
    let folder = Folder::new();
    folder.run("simulate --accounts 5000 --out .").ok();
    for (kind, method) in [("intensity", "likelihood_ratio"), ("exposure", "wald"), ("exposure_ratio", "wald")] {
        let comparison = json(
            &folder,
            &format!(
                "compare ~/examples/specs/{kind}.toml --split 2023-06 --data panel.csv --applications applications.csv --series unemployment=economy.csv"
            ),
        );
        assert_eq!(
            (&comparison["chow"]["method"], &comparison["chow"]["degrees_of_freedom"]),
            (&method.into(), &comparison["coefficients"].as_array().unwrap().len().into())
        );
    }
    assert!(folder.read("comparison.html").contains("Chow test"));
}

#[test]
fn from_a_file_of_statements_to_a_checked_forecast_with_no_glue() {
    let folder = Folder::new();
    folder.run("simulate --out . --accounts 4000").ok();
    assert!(folder.run("init panel.csv --applications applications.csv").ok().out.contains("4000 accounts"));
    folder.run("init panel.csv").fails_with("--force");
    folder.write("spec.toml", format!("pairs = 50000\n{}", folder.read("spec.toml")));
    let backtest = "backtest spec.toml --data panel.csv --until 2024-06 --horizons 3,12";
    let ran = folder.run(&format!("{backtest} --observe 2024-06..2024-09 --forecasts forecasts.csv --json")).ok();
    assert!(ran.err.contains("questions left") && ran.out.contains("no fit saw the months that followed"));
    let figures: serde_json::Value = serde_json::from_str(&ran.out).unwrap();
    let year = &figures["backtests"][1];
    assert!((0.6..1.4).contains(&year["all"]["loss"]["ratio"].as_f64().unwrap()), "{}", year["all"]);
    assert_eq!([&year["by_fifth"], &year["by_month"]].map(|groups| groups.as_array().unwrap().len()), [5, 4]);
    assert!(
        folder.read("backtest.html").contains("loss by fifth of risk")
            && folder.read("forecasts.csv").lines().count() > 10_000
    );
    folder.run(&format!("{backtest} --observe 2024-01")).fails_with("would know its own outcome");
}
