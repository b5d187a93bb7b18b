use super::*;

/// A hazard of 0.1, and an EAD of 0.4 of the limit, losing half.
fn suite(holdout: Value) -> Value {
    let number = |name| json!({"name": name, "type": "number"});
    let pd = json!({"format": 1, "kind": "survival", "event": ["default"], "intercept": (1.0f64 / 9.0).ln(), "coefficients": {}, "holdout": holdout});
    let ead = json!({"format": 1, "kind": "landmark_exposure", "inputs": [number("balance"), number("limit")],
        "timing": {"fades": [], "furthest_step": 1}, "ceiling": 1, "lasting": {"intercept": 0.4, "coefficients": {}}});
    json!({"format": 1, "kind": "suite", "pd": pd, "ead": ead, "lgd": 0.5, "annual_discount_rate": 0})
}

/// Of 1,000 accounts, 200 default in month 2 owing 600, and 160 in month 3 owing 800.
fn backtested(holdout: Value, observe: &str, horizon: f64, forecasts: &mut Vec<u8>) -> Value {
    let mut panel = "id,month,state,limit,balance\n".to_owned();
    for id in 0..1000 {
        let default_month = if id < 200 {
            2
        } else if id < 360 {
            3
        } else {
            9
        };
        for month in 1..=default_month.min(3) {
            let (state, balance) = if month == default_month { ("default", 200 + 200 * month) } else { ("open", 100) };
            writeln!(panel, "{id},{month},{state},1000,{balance}").unwrap();
        }
    }
    let (files, _folder) = files_of(&panel);
    let observe = Some(observe.parse().unwrap());
    let settings = Settings {
        observe,
        economy: Economy::AsKnown,
        horizons: vec![horizon],
        leavers: Leavers::Dropped,
        all_accounts: false,
        spec: None,
    };
    let study = Study::new(vec![("m".into(), version_of(&suite(holdout)))], &files, settings, &|_| {}).unwrap();
    let validation = study.validate(Some(forecasts)).unwrap();
    assert!(validation.report(&study).unwrap().to_string().contains("the forecast of loss in all is too low"));
    json!(validation)
}

#[test]
fn forecasts_and_outcomes_are_summed_as_by_hand() {
    let mut forecasts = Vec::new();
    let result = backtested(json!({}), "1..2", 1.0, &mut forecasts);
    let backtest = &result["backtests"][0];
    let owed = 200.0 * 600.0 + 160.0 * 800.0;
    for (name, forecast, outcome) in
        [("defaults", 180.0, 360.0), ("exposure_at_default", 360.0 * 400.0, owed), ("loss", 180.0 * 200.0, owed / 2.0)]
    {
        assert_close(backtest["all"][name]["forecast"].as_f64().unwrap(), forecast, 1e-9);
        assert_close(backtest["all"][name]["outcome"].as_f64().unwrap(), outcome, 1e-9);
    }
    assert_eq!(backtest["by_month"][1]["account_months"], 800.0);
    // SciPy's beta.cdf(0.1, 160.5, 640.5).
    assert_close(backtest["by_month"][1]["jeffreys_p"].as_f64().unwrap(), 1.55830e-17, 1e-5);
    let forecasts = String::from_utf8(forecasts).unwrap();
    assert_eq!(forecasts.lines().count(), 1801);
    assert!(
        forecasts.lines().nth(1).is_some_and(|line| line.starts_with("0,1,m,1,open,") && line.ends_with(",300.0")),
        "{}",
        &forecasts[..300]
    );
}

#[test]
fn exposure_is_measured_only_where_it_was_asked_and_held_out() {
    let defaults = |holdout, observe| {
        backtested(holdout, observe, 1.0, &mut vec![])["exposure"][0]["models"][0]["at_default"]["rows"].clone()
    };
    assert_eq!(
        [defaults(json!({}), "1..2"), defaults(json!({}), "1"), defaults(json!({"from": 3}), "1..2")],
        [360, 200, 160]
    );
}

#[test]
fn the_benchmarks_are_those_of_a_spreadsheet() {
    let result = backtested(json!({}), "1..2", 1.0, &mut vec![]);
    let [first, second] = [0, 1].map(|month| &result["backtests"][0]["trials"][month]);
    assert!(first["roll_matrix"].is_null() && second["range"].is_null());
    // A fifth defaulted in the one month before, and 800 are left.
    for benchmark in ["roll_matrix", "default_rate"] {
        assert_close(second[benchmark]["defaults"].as_f64().unwrap(), 160.0, 1e-12);
    }
    let missed = &result["exposure"][0]["todays_balance"]["at_default"]["mae"];
    assert_close(missed.as_f64().unwrap(), (200.0 * 500.0 + 160.0 * 700.0) / 360.0, 1e-12);
}
