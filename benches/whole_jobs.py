"""Whole jobs on a simulated book of 13.7 million statements, and on ten times that."""

import json
import sys
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
from harness import PROJECT, ROLLRATE, Command, Run, require, timed

PEER = [sys.executable, str(PROJECT / "benches/sql_peer.py")]
SCENARIOS = PROJECT / "examples/scenarios"
ACCOUNTS = 400_000
REPEATS = 3
SPEC = """kind = "exposure_ratio"
method = "eadf"
terms = ["utilisation"]"""


def book(folder: Path) -> dict[str, Path]:
    """The statements as the simulator writes them, and as DuckDB does in Parquet."""
    timed([ROLLRATE, "simulate", "--accounts", str(ACCOUNTS), "--out", folder])
    duckdb.read_csv(str(folder / "panel.csv")).write_parquet(str(folder / "panel.parquet"))
    return {"Parquet": folder / "panel.parquet", "CSV": folder / "panel.csv"}


def tenfold(source: Path) -> Path:
    """Ten copies, with other ids."""
    target = source.with_name(f"ten-{source.name}")
    copies = " UNION ALL ".join(
        f"SELECT * REPLACE (id + {copy * ACCOUNTS} AS id) FROM '{source}'" for copy in range(10)
    )
    duckdb.sql(f"COPY ({copies}) TO '{target}'")
    return target


def compare(name: str, ours: Run, theirs: Run, peer: str) -> None:
    print(f"{name}: {ours.seconds:.2f} s, {peer} {theirs.seconds:.2f} s: {theirs.seconds / ours.seconds:.2f}x")


def grow(name: str, small: Run, large: Run) -> None:
    growth = large.seconds / small.seconds / 10
    print(f"{name}, ten times: {large.seconds:.1f} s, time a row {growth:.2f}x", end="; ")
    print(f"{small.megabytes:.0f} MB, then {large.megabytes:.0f} MB")


def scores(folder: Path, panels: dict[str, Path], large: Path) -> None:
    out, inputs = folder / "scores.csv", folder / "inputs.parquet"
    score: Command = [
        ROLLRATE,
        "score",
        "--model",
        "simulated-landmark",
        "--scenario",
        SCENARIOS / "base.json",
        "--out",
        out,
    ]
    joined: Command = [*score, "--applications", folder / "applications.csv"]
    runs = {}
    for name, panel in panels.items():
        runs[name] = timed([*joined, "--data", panel], REPEATS)
        compare(f"scores from {name}", runs[name], timed([*PEER, "inputs", panel, inputs], REPEATS), "DuckDB's inputs")
        timed([*joined, "--data", panel, "--include", "inputs"])
        want = pd.read_parquet(inputs).set_index("id").drop(columns=["as_of", "state"]).sort_index()
        got = pd.read_csv(out, index_col="id", low_memory=False)[want.columns]
        require(got.index.equals(want.index) and np.allclose(got, want, rtol=1e-9, atol=1e-12), "inputs")
    grow(
        "scores",
        runs["Parquet"],
        timed([*score, "--applications", tenfold(folder / "applications.csv"), "--data", large]),
    )


def rolls(folder: Path, panels: dict[str, Path], large: Path) -> None:
    count: Command = [ROLLRATE, "rolls", "--json", "--report", folder / "rolls.html", "--data"]
    runs = {}
    for name, panel in panels.items():
        runs[name] = timed([*count, panel], REPEATS)
        compare(
            f"rolls from {name}",
            runs[name],
            timed([*PEER, "rolls", panel, folder / "moves.parquet"], REPEATS),
            "DuckDB",
        )
        got = json.loads(runs[name].output)
        following = {before["month"]: month for before, month in zip(got["months"], got["months"][1:], strict=False)}
        for move in pd.read_parquet(folder / "moves.parquet").dropna().itertuples():
            start, end = (got["states"].index(state) for state in [move.state, move.next_state])
            ours = [following[move.as_of][unit]["moves"][start][end] for unit in ["accounts", "balances"]]
            require(np.allclose(ours, [move.accounts, move.balance], rtol=1e-9, atol=0), "rolls")
    grow("rolls", runs["Parquet"], timed([*count, large], REPEATS))


def reading(folder: Path, panels: dict[str, Path]) -> None:
    """A fit that does little but read its panel."""
    (folder / "spec.toml").write_text(SPEC)
    fit: Command = [ROLLRATE, "fit", folder / "spec.toml", "--out", "-", "--data"]
    runs = [timed([*fit, panel], REPEATS) for panel in panels.values()]
    parquet, text = (json.loads(run.output)["coefficients"] for run in runs)
    require(parquet == text, "reading")
    compare("a panel from Parquet", runs[0], runs[1], "from CSV")


def portfolio(folder: Path) -> None:
    accounts, out = folder / "accounts.csv", folder / "scores.csv"
    base, recession = SCENARIOS / "base.json", SCENARIOS / "recession.json"
    once = timed(
        [ROLLRATE, "score", "-m", "simulated-suite", "--horizons", "60", "--scenario", base, accounts, "-o", out],
        REPEATS,
    )
    total: Command = [
        ROLLRATE,
        "portfolio",
        "-m",
        "simulated-suite",
        "--scenario",
        f"{base}=0.7",
        "--scenario",
        f"{recession}=0.3",
    ]
    total = [*total, "--segment", "housing", "--top", "500", "--reasons", "--json"]
    whole = timed([*total, accounts], REPEATS)
    loss = json.loads(whole.output)["scenarios"][0]["outlook"]["loss_lifetime"]
    require(np.isclose(loss, pd.read_csv(out)["ecl_60"].sum(), rtol=1e-9, atol=0), "portfolio")
    ratio = whole.seconds / once.seconds
    print(f"portfolio: {whole.seconds:.2f} s, scoring once {once.seconds:.2f} s: {ratio:.2f} times that")
    grow("portfolio", whole, timed([*total, tenfold(accounts)]))


def jobs(folder: Path) -> None:
    panels = book(folder)
    large = tenfold(panels["Parquet"])
    scores(folder, panels, large)
    reading(folder, panels)
    rolls(folder, panels, large)
    portfolio(folder)
