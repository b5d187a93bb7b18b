"""Back-tests on simulated books that drift and break, beside the simple benchmarks."""

import json
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd
from harness import PROJECT, ROLLRATE, Command, timed
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from books import Design, calendar, write

SEEDS = [1, 2, 3]
YEARLY = [24, 36, 48, 60, 72]
STATUSES = Design(accounts=8_000, oldest=0, risk=-5.3, has_amounts=False)
# Each with its origins, in months of the file.
BOOKS = {
    "Stands still": (Design(swing=0, vintage_change=0), YEARLY),
    "Drifts": (Design(), YEARLY),
    "Young and growing fast": (Design(months=48, oldest=0, growth=0.05), [12, 18, 24, 30, 36]),
    "Loans with no cures": (Design(risk=-6.6, are_loans=True), YEARLY),
    "Few defaults, statuses only": (STATUSES, YEARLY),
    "Breaks in month 43": (Design(jump=0.7), YEARLY),
}
SPEC = 'kind = "landmark"\nscores = { default = ["default"], attrition = ["closed"], delay = ["late_1", "late_2"] }\n'
STATES = ["current", "late_1", "late_2", "closed", "default"]


def spec(design: Design) -> str:
    if not design.has_amounts:
        return f"{SPEC}states = {['idle', *STATES]}\n"
    common = f"{SPEC}states = {STATES}\n"
    if design.are_loans:
        return common + 'contract_term = "term"\nterms = ["bureau"]\n'
    return common + 'derive = { used = "balance / limit" }\nterms = ["bureau", "used"]\n'


def trials(folder: Path, design: Design, origins: list[int], horizons: str) -> list[dict[str, Any]]:
    """Of the statements in the folder."""
    (folder / "spec.toml").write_text(spec(design))
    files: Command = [folder / "spec.toml", "--data", folder / "book.csv", "--report", folder / "report.html"]
    until = ",".join(map(calendar, origins))
    run = timed([ROLLRATE, "backtest", *files, "--until", until, "--horizons", horizons, "--json"])
    backtests = [backtest for origin in json.loads(run.output)["origins"] for backtest in origin["backtests"]]
    return [trial | {"horizon": backtest["horizon"]} for backtest in backtests for trial in backtest["trials"]]


def accuracy(folder: Path) -> None:
    print("| Book | Defaults a year | Model | Roll matrix | Default rate | Gini | Matrix's Gini | In the 90% range |")
    for name, (design, origins) in BOOKS.items():
        found = []
        for seed in SEEDS:
            write(design, seed, folder / "book.csv")
            found += trials(folder, design, origins, "12")
        cells = [name, f"{fmean(trial['outcome'] for trial in found):.0f}"]
        for rival in ["model", "roll_matrix", "default_rate"]:
            cells.append(f"{fmean(abs(trial[rival]['defaults'] / trial['outcome'] - 1) for trial in found):.0%}")
        cells += [f"{fmean(trial[rival]['gini'] for trial in found):.2f}" for rival in ["model", "roll_matrix"]]
        cells.append(f"{sum(trial['defaults_in_range'] for trial in found)} of {len(found)}")
        print(f"| {' | '.join(cells)} |")


def plain_features(statements: pd.DataFrame) -> pd.DataFrame:
    """What an analyst would make of statuses alone."""
    late, idle = statements["state"].str.startswith("late"), statements["state"] == "idle"

    def count(flags: pd.Series, months: int) -> pd.Series:
        so_far = flags.groupby(statements["id"]).cumsum()
        return so_far - so_far.groupby(statements["id"]).shift(months, fill_value=0)

    age = statements["month"]
    columns = [late, idle, statements["state"] == "late_2", count(late, 3), np.log1p(count(late, 12))]
    columns += [count(late, 999) > 0, count(idle, 6) / np.minimum(age, 6), count(idle, 999) / age]
    columns += [age, np.log(age), statements["now"] - age]
    return pd.concat(columns, axis=1, ignore_index=True).astype(float)


def logit_gini(statements: pd.DataFrame, origin: int, horizon: int) -> float:
    """Of a logit for this horizon alone, fitted on each month whose outcome is known at the origin."""
    now, features = statements["now"], plain_features(statements)
    default_month = now.where(statements["state"] == "default").groupby(statements["id"]).transform("max")
    defaults = default_month <= now + horizon
    is_open = ~statements["state"].isin(["closed", "default"])
    training, test = is_open & (now + horizon <= origin), is_open & (now == origin)
    logit = make_pipeline(StandardScaler(), LogisticRegression()).fit(features[training], defaults[training])
    return float(2 * roc_auc_score(defaults[test], logit.decision_function(features[test])) - 1)


def ranking(folder: Path) -> None:
    origins = [48, 54, 60]
    ginis: dict[int, list[tuple[float, float]]] = {12: [], 24: []}
    numbers = {calendar(month): month for month in range(1, STATUSES.months + 1)}
    for seed in range(1, 9):
        statements = write(STATUSES, seed, folder / "book.csv")
        statements["now"] = statements["as_of"].map(numbers)
        for trial in trials(folder, STATUSES, origins, "12,24"):
            horizon = int(trial["horizon"])
            rival = logit_gini(statements, numbers[trial["observed_in"]], horizon)
            ginis[horizon].append((trial["model"]["gini"], rival))
    for horizon, pairs in ginis.items():
        ours, logit = np.mean(pairs, axis=0)
        print(f"{horizon} months, statuses only: Gini {ours:.3f}, a logit for that horizon {logit:.3f}")


def money(folder: Path) -> None:
    """A year of the rolls' forecast over what then happened to the accounts that were open, under the true economy."""
    timed([ROLLRATE, "simulate", "--accounts", "40000", "--seed", "7", "--out", folder])
    statements = pd.read_csv(folder / "panel.csv")
    known = statements[statements["as_of"] <= "2024-12"]
    known.to_csv(folder / "known.csv", index=False)
    statements[statements["id"].isin(known["id"])].to_csv(folder / "followed.csv", index=False)
    model, spec = folder / "model.json", PROJECT / "examples/specs/landmark.toml"
    files: Command = ["--applications", folder / "applications.csv", "--series", f"unemployment={folder}/economy.csv"]
    timed([ROLLRATE, "fit", spec, "--data", folder / "known.csv", *files, "--out", model])
    rolls: Command = [
        ROLLRATE,
        "rolls",
        "--model",
        model,
        *files,
        "--json",
        "--report",
        folder / "rolls.html",
        "--data",
    ]
    said, seen = (json.loads(timed([*rolls, folder / name]).output) for name in ["known.csv", "followed.csv"])
    late = [state for state, standing in enumerate(said["standings"]) if standing == "in_arrears"]

    def figures(months: list[dict[str, Any]], unit: str) -> list[float]:
        flows = [sum(month[unit][flow] for month in months) for flow in ["into_arrears", "cures", "charge_offs"]]
        return flows + [months[-1][unit]["in_state"][state] for state in late]

    for unit in ["accounts", "balances"]:
        ratios = np.divide(figures(said["forecast"], unit), figures(seen["months"][-12:], unit))
        print(f"{unit}: into arrears, cures, charge-offs, and each state of arrears in month 12: {ratios.round(2)}")
