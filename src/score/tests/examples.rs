//! A small artefact of each kind, with invented numbers.

use serde_json::{Value, json};

fn numbers(names: &[&str]) -> Value {
    names.iter().map(|name| json!({"name": name, "type": "number"})).collect()
}

/// The absorbing state is not last, so the kernels' order differs from the artefact's.
pub fn markov() -> Value {
    json!({"format": 1, "kind": "markov", "inputs": numbers(&["x"]),
        "states": ["current", "default", "late"], "scores": {"default": ["default"], "delay": ["late"]},
        "transitions": [
            {"from": "current", "to": "late", "baseline": 0.1, "coefficients": {"x": 0.5}},
            {"from": "late", "to": "current", "baseline": 0.4, "coefficients": {"x": -0.25}},
            {"from": "late", "to": "default", "baseline": 0.2, "coefficients": {}}]})
}

pub fn intensity() -> Value {
    let baseline = |increments: [f64; 2]| json!({"first_month": 2, "increments": increments});
    json!({"format": 1, "kind": "intensity", "inputs": numbers(&["x"]),
        "states": ["current", "late", "default"], "scores": {"default": ["default"]},
        "transitions": [
            {"from": "current", "to": "late", "baseline": baseline([0.1, 0.3]), "coefficients": {}},
            {"from": "late", "to": "current", "baseline": baseline([0.5, 0.25]), "coefficients": {}},
            {"from": "late", "to": "default", "baseline": baseline([0.125, 0.25]), "coefficients": {"log(lag(x,1))": 1}}]})
}

pub fn survival() -> Value {
    json!({"format": 1, "kind": "survival", "intercept": -4.0,
        "inputs": [{"name": "x", "type": "number", "range": [0, 10], "description": "Utilisation"},
            {"name": "job", "type": "category", "levels": ["paid", "none"], "default": "paid"}],
        "coefficients": {"month": 0.01, "diff(x,1)": 0.5, "job=none": 1.0}})
}

pub fn logistic() -> Value {
    json!({"format": 1, "kind": "logistic", "inputs": numbers(&["x"]), "outcomes": [
        {"score": "default", "horizon": 6, "intercept": 0, "coefficients": {"log(x)": 1}},
        {"score": "default", "horizon": 12, "intercept": 0, "coefficients": {"log(x)": 2}},
        {"score": "attrition", "horizon": 12, "intercept": 0, "coefficients": {}}]})
}

pub fn exposure() -> Value {
    json!({"format": 1, "kind": "exposure", "inputs": numbers(&["x", "since", "count"]),
        "clock": {"since": "since", "count": "count", "max_since": 4, "max_count": 2},
        "overstretched": {"intercept": -0.5, "coefficients": {"x": 0.2, "log(since)": -0.7, "count": 0.4}},
        "limit": {"intercept": 1000, "coefficients": {"month": 10}},
        "balance": {"intercept": -100, "coefficients": {"x": 300}}})
}

pub fn ratio(method: &str) -> Value {
    json!({"format": 1, "kind": "exposure_ratio", "inputs": numbers(&["balance", "limit", "x"]),
        "method": method, "balance": "balance", "limit": "limit", "intercept": 0, "coefficients": {"log(x)": 1}})
}

pub fn regime() -> Value {
    serde_json::from_str(include_str!("../../../models/quirini-vannucci-regimes.json")).unwrap()
}

/// `x` is a series, and has no logarithm where it is not above 0.
pub fn landmark() -> Value {
    let transition = |from: &str, to: &str, intercept: f64| {
        json!({"from": from, "to": to,
            "lasting": {"intercept": intercept, "coefficients": {"log(x)": 0.3, "month": -0.05, "count:month": 0.01}},
            "fading": [{"intercept": 0.5, "coefficients": {"count": 0.2}}]})
    };
    json!({"format": 1, "kind": "landmark", "inputs": numbers(&["x", "count"]),
        "states": ["current", "default", "late"], "scores": {"default": ["default"], "delay": ["late"]},
        "timing": {"fades": [3], "furthest_step": 10, "month_range": [2, 11], "series": ["x"]},
        "transitions": [transition("current", "late", -3.0), transition("late", "current", -0.5), transition("late", "default", -1.0)]})
}

pub fn all() -> Vec<Value> {
    vec![markov(), intensity(), survival(), logistic(), exposure(), ratio("ccf"), ratio("leq"), regime()]
}
