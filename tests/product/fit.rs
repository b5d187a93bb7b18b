//! `rollrate simulate` and `rollrate fit`. R's numbers come from tests/r/reference.R.

use serde_json::Value;

use crate::support::*;

fn simulated() -> Folder {
    let folder = Folder::new();
    folder.run("simulate --accounts 1500 --months 36 --seed 7 --out .").ok();
    folder
}

/// Rewrites the panel, asking `change` for each row's new month, given its id and month.
fn alter_panel(folder: &Folder, change: impl Fn(u32, u32) -> Option<String>) {
    let panel = folder.read("panel.csv");
    let (header, rows) = panel.split_once('\n').unwrap();
    let alter = |row: &str| {
        let [id, month, rest] = row.splitn(3, ',').collect::<Vec<_>>()[..] else { panic!("{row}") };
        change(id.parse().unwrap(), month.parse().unwrap()).map(|month| format!("{id},{month},{rest}\n"))
    };
    folder.write("panel.csv", format!("{header}\n{}", rows.lines().filter_map(alter).collect::<String>()));
}

fn fit(folder: &Folder, spec: &str) -> Value {
    folder
        .write("spec.toml", spec)
        .run("fit spec.toml --data panel.csv --applications applications.csv --out model.json")
        .ok();
    serde_json::from_str(&folder.read("model.json")).unwrap()
}

fn from_r(name: &str) -> Value {
    serde_json::from_slice::<Value>(&project_file("tests/data/from_r.json")).unwrap()[name].clone()
}

#[track_caller]
fn assert_agrees(got: &Value, want: &Value, relative: f64) {
    let got = got.as_f64().unwrap();
    let want = want.as_f64().unwrap();
    assert!((got - want).abs() <= relative * want.abs(), "got {got}, and R {want}");
}

/// `terms` are in R's order, less any intercept. Estimates must lie within `tolerance` standard errors.
#[track_caller]
fn assert_predictor(got: &Value, name: &str, terms: &[&str], tolerance: f64) {
    let want = from_r(name);
    let intercept = got["intercept"].as_f64().or(got["baseline"].as_f64().map(f64::ln));
    let estimates: Vec<f64> =
        intercept.into_iter().chain(terms.iter().map(|term| got["coefficients"][term].as_f64().unwrap())).collect();
    assert_eq!(
        (estimates.len(), got["coefficients"].as_object().unwrap().len()),
        (want["estimates"].as_array().unwrap().len(), terms.len())
    );
    for (index, estimate) in estimates.iter().enumerate() {
        let distance =
            (estimate - want["estimates"][index].as_f64().unwrap()) / want["errors"][index].as_f64().unwrap();
        assert!(distance.abs() < tolerance, "{name}: estimate {index} is {distance} standard errors from R's");
    }
    for (index, term) in terms.iter().enumerate() {
        assert_agrees(
            &got["standard_errors"][term],
            &want["errors"][index + usize::from(intercept.is_some())],
            tolerance,
        );
    }
}

#[test]
fn cox_fits_with_delayed_entry_agree_with_survival() {
    let folder = simulated();
    alter_panel(&folder, |id, month| (id % 4 != 0 || month >= 7).then(|| month.to_string()));
    // All transitions share their rows, so a longer lag in any would leave out rows that R keeps.
    let example = String::from_utf8(project_file("examples/specs/intensity.toml")).unwrap().replace(",3)", ",1)");
    for ties in ["breslow", "efron"] {
        let own_terms = r#"{ from = "paid", to = "revolving", terms = ["age", "employment", "lag(utilisation,1)"] }"#;
        let chain = example.split_once("\nterms =").unwrap().0.replace(r#"["paid", "revolving"]"#, own_terms);
        let model = fit(&folder, &format!("{chain}\nties = '{ties}'\npool_below = 0"));
        let transition = &model["transitions"][0];
        let want = from_r(ties);
        assert_predictor(
            transition,
            ties,
            &["age", "employment=\"self employed\"", "employment=retired", "employment=student", "lag(utilisation,1)"],
            1e-5,
        );
        assert_agrees(&model["fit"]["parts"][0]["log_likelihood"], &want["log_likelihood"], 1e-12);
        let got = transition["baseline"]["increments"].as_array().unwrap();
        let want = want["increments"].as_array().unwrap();
        assert_eq!(got.len(), want.len());
        got.iter().zip(want).for_each(|(got, want)| assert_agrees(got, want, 1e-6));
    }
}

#[test]
fn the_exposure_models_agree_with_plm_glm_and_lm() {
    let folder = simulated();
    let model = fit(
        &folder,
        "kind = 'exposure'\nterms = ['lag(limit,3)', 'lag(balance,3)', 'age']\nbalance_floor = 200\n\
        clock = { max_since = 12, max_count = 3 }\noverstretched.terms = ['since_overstretched', 'times_overstretched', 'age']",
    );
    assert_predictor(
        &model["overstretched"],
        "overstretched",
        &["since_overstretched", "times_overstretched", "age"],
        1e-5,
    );
    for (index, part) in [(1, "limit"), (2, "balance")] {
        assert_predictor(&model[part], part, &["lag(limit,3)", "lag(balance,3)", "age"], 1e-8);
        ["sigma_u", "sigma_e"]
            .iter()
            .for_each(|sigma| assert_agrees(&model["fit"]["parts"][index][sigma], &from_r(part)[sigma], 1e-9));
    }
    for method in ["eadf", "ccf", "leq"] {
        let model =
            fit(&folder, &format!("kind = 'exposure_ratio'\nmethod = '{method}'\nlag = 3\nterms = ['age', 'balance']"));
        assert_predictor(&model, method, &["age", "balance"], 1e-5);
    }
}

#[test]
fn a_markov_fit_at_irregular_times_agrees_with_msm() {
    let folder = simulated();
    alter_panel(&folder, |id, month| {
        ((id + month * month) % 5 != 0 && id <= 500).then(|| format!("{month}.{}", id * month % 7))
    });
    let model = fit(
        &folder,
        "kind = 'markov'\nstates = ['ok', 'late', 'default']\n\
        transitions = [{ from = 'ok', to = 'late', terms = ['utilisation', 'cards'] }, ['late', 'ok'], { from = 'late', to = 'default', terms = ['utilisation'] }]\n\
        state_rule = { from = 'codes', codes = { ok = ['paid', 'revolving', 'closed'], late = ['one_month', 'two_months'], default = ['default'] } }",
    );
    assert_agrees(&model["fit"]["log_likelihood"], &from_r("markov")["log_likelihood"], 1e-10);
    assert_predictor(&model["transitions"][0], "ok -> late", &["utilisation", "cards"], 1e-3);
    assert_predictor(&model["transitions"][2], "late -> default", &["utilisation"], 1e-3);
}

#[test]
fn states_from_payments_equal_those_from_days_past_due() {
    let folder = simulated();
    let counted = |rule: &str| {
        let model = fit(
            &folder,
            &format!(
                "kind = 'regime'\nregimes = 1\nstates = ['current', 'one', 'two', 'default']\nstate_rule = {{ {rule} }}"
            ),
        );
        (model["regimes"].clone(), model["fit"]["rows"].clone())
    };
    assert_eq!(
        counted("from = 'payments', rate = 0.025, floor = 5, cap = true"),
        counted("from = 'days_past_due', days = [30, 60, 90]")
    );
}

#[test]
fn every_example_spec_fits_the_sample_the_same_on_any_machine_and_scores() {
    let folder = Folder::new();
    for name in ["panel.csv", "applications.csv", "economy.csv", "accounts.csv"] {
        folder.write(name, project_file(&format!("examples/sample/{name}")));
    }
    for kind in ["markov", "intensity", "survival", "logistic", "exposure", "exposure_ratio", "regime"] {
        let command = format!(
            "fit ~/examples/specs/{kind}.toml --data panel.csv --applications applications.csv --series unemployment=economy.csv --out"
        );
        let printed = folder.run(&format!("{command} a.json --threads 3")).ok().out;
        assert!(
            printed.contains(if kind == "regime" { "BIC" } else { "std. error" }) && printed.contains("converged on"),
            "{printed}"
        );
        folder
            .run(&format!("{command} b.json --threads 1{}", if kind == "markov" { "" } else { " --simd portable" }))
            .ok();
        assert!(folder.read("a.json") == folder.read("b.json"), "{kind}");
        folder.run("score --model a.json --series unemployment=economy.csv accounts.csv").ok();
    }
}

#[test]
fn a_fit_that_fails_writes_nothing() {
    let folder = simulated();
    folder.write("spec.toml", "kind = 'survival'\nterms = ['days_past_due']");
    let files = || std::fs::read_dir(folder.path("")).unwrap().count();
    let before = files();
    folder.run("fit spec.toml --data panel.csv --out model.json").fails_with("did not converge");
    assert_eq!(files(), before);
    folder.run("simulate --out .").fails_with("--force");
}

/// Numbers may differ in their last digits between processors.
fn assert_same_artefact(got: &Value, want: &Value) {
    match (got, want) {
        (Value::Number(_), Value::Number(_)) => assert_agrees(got, want, 1e-6),
        (Value::Array(got), Value::Array(want)) if got.len() == want.len() => {
            got.iter().zip(want).for_each(|(got, want)| assert_same_artefact(got, want))
        }
        (Value::Object(got), Value::Object(want)) if got.keys().eq(want.keys()) => {
            got.values().zip(want.values()).for_each(|(got, want)| assert_same_artefact(got, want))
        }
        _ => assert_eq!(got, want, "run scripts/bundle"),
    }
}

#[test]
fn the_bundled_models_and_the_sample_are_what_their_script_makes() {
    let folder = Folder::new();
    let mut script = std::process::Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/bundle"));
    run(script.arg(folder.path("")).env("ROLLRATE", env!("CARGO_BIN_EXE_rollrate"))).ok();
    for name in
        ["landmark", "intensity", "survival", "exposure", "suite"].map(|kind| format!("models/simulated-{kind}.json"))
    {
        assert_same_artefact(
            &serde_json::from_str(&folder.read(&name)).unwrap(),
            &serde_json::from_slice(&project_file(&name)).unwrap(),
        );
    }
    assert!(folder.read("examples/sample/accounts.csv").as_bytes() == project_file("examples/sample/accounts.csv"));
}

#[test]
fn a_join_that_cannot_work_names_its_cause() {
    let folder = Folder::new();
    folder.write("spec.toml", "kind = 'survival'\nterms = ['age', 'rate']").write("rate.csv", "date,rate\n2026-01,4");
    let fit = "fit spec.toml --data panel.csv --applications ages.csv --series rate=rate.csv --out model.json";
    folder.write("ages.csv", "id,age\n1.0,40").write("panel.csv", "id,month,as_of,state\n1,1,2026-01,paid");
    folder.run(fit).fails_with("none of the ids, such as `1`, is in the applications");
    folder.write("panel.csv", "id,month,as_of,state\n").run(fit).fails_with("no usable rows");
}

#[test]
fn a_landmark_fit_does_not_depend_on_the_threads_and_scores_alike_alone_and_in_a_file() {
    let folder = simulated();
    let spec = String::from_utf8(project_file("examples/specs/landmark.toml")).unwrap();
    folder.write("spec.toml", format!("pairs = 20000\n{spec}"));
    let data = "--data panel.csv --applications applications.csv --series unemployment=economy.csv";
    let [one, three] =
        [1, 3].map(|threads| folder.run(&format!("--threads {threads} fit spec.toml {data} --out -")).ok().out);
    assert!(one == three);

    folder.write("model.json", one);
    let all = folder.run(&format!("score -m model.json {data} --include matrix --simd portable")).ok().out;
    let last = all.lines().last().unwrap();
    let id = format!("{},", last.split(',').next().unwrap());
    let panel = folder.read("panel.csv");
    folder.write(
        "panel.csv",
        panel.split_inclusive('\n').filter(|row| row.starts_with("id,") || row.starts_with(&id)).collect::<String>(),
    );
    assert_eq!(folder.run(&format!("score -m model.json {data} --include matrix")).ok().out.lines().last(), Some(last));
}
