"""The landmark kinds, served beside FastAPI and fitted beside scikit-learn."""

import json
import statistics
import sys
import time
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pandas as pd
from harness import CURL, ROLLRATE, SERVE, Server, load, require, serving, timed
from landmark_peer import Array, compiled, fade_weights
from scipy.special import logsumexp
from sklearn.linear_model import LogisticRegression
from sql_peer import INPUTS

STEPS = 12
RIDGE = 20
SPEC = """kind = "landmark"
states = ["paid", "revolving", "one_month", "two_months", "closed", "default"]
scores = { default = ["default"], attrition = ["closed"], delay = ["one_month", "two_months"] }
derive = { limit_used = "balance / limit", repaid = "payment / limit" }
terms = ["limit_used", "repaid"]
climate = false
"""


def request(statements: int) -> str:
    states = ["paid", "revolving", "revolving", "one_month", "revolving"]
    history = [
        {
            "month": month,
            "state": states[month % 5],
            "limit": 3000,
            "balance": 900.5 + 70 * (month % 24),
            "payment": 90.25,
        }
        for month in range(1, statements + 1)
    ]
    account = {
        "id": "A-1",
        "inputs": {"income": 32000, "employment": "employed", "unemployment": 5},
        "history": history,
    }
    return json.dumps({"model": "simulated-landmark", "horizons": [12, 60], "account": account})


def figures(server: Server) -> list[float]:
    reply = timed([*CURL, f"{server.url}/score", "--header", "Content-Type: application/json", "--data", request(24)])
    return [at[name] for at in json.loads(reply.output)["horizons"] for name in ["pd", "ead", "ecl"]]


def landmark_http(_: Path) -> None:
    fastapi = [sys.executable, "-m", "uvicorn", "landmark_peer:app", "--port", "{port}", "--no-access-log"]
    with serving(SERVE) as ours, serving(fastapi) as python:
        require(np.allclose(figures(ours), figures(python), rtol=1e-9, atol=0), "landmark_http")
        rounds = [[load(server, request(24)) for server in [ours, python]] for _round in range(3)]
        longer = load(ours, request(240))
    rates = [statistics.median(run.per_second for run in runs) for runs in zip(*rounds, strict=True)]
    p99 = [statistics.median(run.p99_ms for run in runs) for runs in zip(*rounds, strict=True)]
    print(f"24 statements: {rates[0]:.0f} a second, p99 {p99[0]:.1f} ms", end="; ")
    print(f"FastAPI {rates[1]:.0f}, p99 {p99[1]:.0f} ms: {rates[0] / rates[1]:.1f}x")
    print(f"240 statements: {longer.per_second:.0f} a second, time a row {rates[0] / longer.per_second / 10:.2f}x")


def all_pairs(panel: Path) -> pd.DataFrame:
    """Each step, with its account's inputs 1 to 12 months before."""
    database = duckdb.connect()
    database.read_csv(str(panel)).create_view("panel")
    return database.sql(f"""
        WITH inputs AS ({INPUTS}),
            steps AS (SELECT id, month, state, lag(state) OVER (PARTITION BY id ORDER BY month) AS start FROM panel)
        SELECT inputs.* REPLACE (steps.month AS month), steps.month - inputs.month AS step, start, steps.state AS finish
        FROM steps JOIN inputs ON inputs.id = steps.id AND steps.month - inputs.month BETWEEN 1 AND {STEPS}""").df()


def design(pairs: pd.DataFrame, model: dict[str, Any], moves: list[dict[str, Any]]) -> tuple[Array, Array]:
    """A column for each term and fade, and the model's coefficients on them, with the intercepts first in each part."""
    inputs = {name: pairs[name].to_numpy() for name in pairs.columns}
    inputs["month"] = np.clip(inputs["month"], *model["timing"]["month_range"])
    columns, coefficients = [], []
    for part, weight in enumerate(fade_weights(model["timing"], inputs["step"]).T):
        own = [[move["lasting"], *move["fading"]][part] for move in moves]
        terms = list(own[0]["coefficients"])
        values = np.column_stack(compiled(terms, on_arrays=True)(inputs)).astype(float)
        centre, scale = values.mean(axis=0), values.std(axis=0)
        columns += [weight[:, None], weight[:, None] * (values - centre) / scale]
        raw = np.array([[each["coefficients"][term] for term in terms] for each in own])
        coefficients += [(np.array([each["intercept"] for each in own]) + raw @ centre)[:, None], raw * scale]
    return np.hstack(columns), np.hstack(coefficients)


def landmark_fit(folder: Path) -> None:
    """So few accounts that every pair is drawn. Only scikit-learn's own fit is timed, by its quicker solver."""
    timed([ROLLRATE, "simulate", "--accounts", "2000", "--out", folder])
    (folder / "spec.toml").write_text(f"{SPEC}steps = {STEPS}\nridge = {RIDGE}\npairs = 4000000000\n")
    ours = timed([ROLLRATE, "fit", folder / "spec.toml", "--data", folder / "panel.csv", "--out", "-"], 3)
    model, pairs = json.loads(ours.output), all_pairs(folder / "panel.csv")
    nearness = sum(1 / (step + 3) for step in range(1, STEPS + 1))
    seconds = {"lbfgs": 0.0, "newton-cholesky": 0.0}
    likelihoods = dict.fromkeys([*seconds, "ours"], 0.0)
    for start, own in pairs.groupby("start"):
        moves = [move for move in model["transitions"] if move["from"] == start]
        outcome = pd.Categorical(own["finish"], [start, *(move["to"] for move in moves)]).codes
        weights = 1 / (own["step"].to_numpy() + 3) / nearness
        columns, coefficients = design(own, model, moves)
        logits = {"ours": np.column_stack([np.zeros(len(own)), columns @ coefficients.T])}
        varying = np.ascontiguousarray(columns[:, 1:])
        for solver in seconds:
            began = time.perf_counter()
            fitted = LogisticRegression(C=1 / RIDGE, solver=solver, tol=1e-6, max_iter=5000).fit(
                varying, outcome, weights
            )
            seconds[solver] += time.perf_counter() - began
            logits[solver] = fitted.predict_log_proba(varying)
        for name, values in logits.items():
            likelihoods[name] += weights @ (values[np.arange(len(own)), outcome] - logsumexp(values, axis=1))
    require(np.isclose(likelihoods["ours"], model["fit"]["log_likelihood"], rtol=1e-6), "the pairs")
    # scikit-learn spreads its ridge over all the outcomes, where ours is on the odds against staying.
    require(np.allclose(list(likelihoods.values()), likelihoods["ours"], rtol=0.005), f"the fits, {likelihoods}")
    solver = min(seconds, key=lambda name: seconds[name])
    print(f"{len(pairs)} pairs: {ours.seconds:.2f} s, scikit-learn's {solver} {seconds[solver]:.1f} s", end=": ")
    print(
        f"{seconds[solver] / ours.seconds:.1f}x; log-likelihoods {likelihoods['ours']:.1f}, {likelihoods[solver]:.1f}"
    )

    (folder / "spec.toml").write_text(f"{SPEC}steps = {STEPS}\npairs = 4000000000\n")
    timed([ROLLRATE, "simulate", "--accounts", "20000", "--out", folder, "--force"])
    large = timed([ROLLRATE, "fit", folder / "spec.toml", "--data", folder / "panel.csv", "--out", "-"])
    print(f"ten times the accounts: {large.seconds:.1f} s, time a row {large.seconds / ours.seconds / 10:.2f}x")
