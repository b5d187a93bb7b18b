"""Fitting, side by side with R, and at the size of Leow & Crook's stability study."""

import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from harness import PROJECT, ROLLRATE, Run, require, timed

SPECS = PROJECT / "examples/specs"
PEER = PROJECT / "benches/peers.R"
APPLICATION = ["age", "age^2", "log(income)", "cards", "employment", "housing"]
BEHAVIOUR = ["utilisation", "utilisation^2", "log(limit)", "balance", "payment", "spend", "cash", "jump_rate"]
MACRO = ["lag(diff(unemployment,12),3)", "lag(diff(bank_rate,12),3)"]
PRODUCTS = [f"{own}:{macro}" for own in ["age", "log(income)", "cards"] for macro in MACRO]
# The two categories give five indicators between them, which makes 25 terms.
TERMS = [*APPLICATION, *(f"lag({term},3)" for term in BEHAVIOUR), *MACRO, *PRODUCTS]


def fit(spec: str, folder: Path, repeats: int, panel: Path | None = None) -> tuple[Run, Any]:
    (folder / "spec.toml").write_text(spec)
    joined = [f"--series={name}={folder}/economy.csv" for name in ["unemployment", "bank_rate"]]
    joined += [f"--applications={folder}/applications.csv", f"--data={folder}/panel.csv"]
    data = [f"--data={panel}"] if panel else joined
    run = timed([ROLLRATE, "fit", folder / "spec.toml", "--out", folder / "model.json", *data], repeats)
    return run, json.loads((folder / "model.json").read_text())


def example(kind: str, terms: list[str] | None = None) -> str:
    """An example spec without its holdout, and with the same terms for all its transitions or parts."""
    spec = re.split(r"\n\[(?:descriptions|holdout|overstretched)\]", (SPECS / f"{kind}.toml").read_text())[0]
    spec = re.sub(r'\{ from = ("\w+"), to = ("\w+"), terms = .* \}', r"[\1, \2]", spec)
    return re.sub(r"(?ms)^terms = \[.*?\]$", f"terms = {json.dumps(terms)}", spec) if terms else spec


def markov(folder: Path) -> None:
    if "UCI_PANEL" not in os.environ:
        print("markov: skipped; set UCI_PANEL to the file that examples/uci/make_panel.py writes")
        return
    header, *rows = Path(os.environ["UCI_PANEL"]).read_text().splitlines(True)
    (folder / "first.csv").write_text(header + "".join(row for row in rows if int(row.split(",")[0]) <= 1500))
    spec = (PROJECT / "examples/uci/markov.toml").read_text().split("holdout")[0]
    ours, model = fit(spec, folder, 9, folder / "first.csv")
    theirs = timed(["Rscript", PEER, "markov", folder / "first.csv"])
    gain = model["fit"]["log_likelihood"] - json.loads(theirs.output)["log_likelihood"]
    require(-1e-3 < gain < 0.05, f"markov, where our log-likelihood is higher by {gain}")
    ratio = theirs.seconds / ours.seconds
    print(
        f"markov: {ours.seconds:.3f} s, msm {theirs.seconds:.0f} s: {ratio:.0f}x; log-likelihood higher by {gain:.4f}"
    )


def regressions(folder: Path) -> None:
    timed([ROLLRATE, "simulate", "--accounts", "58200", "--out", folder])
    for kind in ["intensity", "survival"]:
        ours, model = fit(example(kind), folder, 5)
        theirs = timed(
            ["Rscript", PEER, kind, *(folder / f"{name}.csv" for name in ["panel", "applications", "economy"])]
        )
        want = json.loads(theirs.output)
        parts = model["transitions"] if kind == "intensity" else [model, model["closure"]["hazard"]]
        ages = [part["coefficients"]["age"] for part in parts]
        require(abs(model["fit"]["log_likelihood"] - want["log_likelihood"]) < 1e-3, kind)
        require(np.allclose(sorted(ages), want["age"], rtol=1e-4, atol=0), kind)
        rows, ratio = model["fit"]["data"]["rows"], theirs.seconds / ours.seconds
        print(f"{kind}, {rows} rows: {ours.seconds:.2f} s, R {theirs.seconds:.1f} s: {ratio:.0f}x")


def scale(folder: Path) -> None:
    sizes = {"54000": folder / "tenth", "540000": folder / "whole"}
    for accounts, place in sizes.items():
        timed([ROLLRATE, "simulate", "--accounts", accounts, "--months", "66", "--out", place])
    for kind in ["survival", "intensity", "markov", "logistic", "exposure", "exposure_ratio", "regime"]:
        spec = example(kind, TERMS).replace("stepwise", "# stepwise")
        (small, few), (large, many) = (fit(spec, place, 1 if kind == "markov" else 3) for place in sizes.values())
        rows = [model["fit"]["data"]["rows"] for model in [few, many]]
        growth = large.seconds / small.seconds / (rows[1] / rows[0])
        print(f"{kind}: {rows[0]} rows {small.seconds:.2f} s, {rows[1]} rows {large.seconds:.1f} s", end=" ")
        print(f"and {large.megabytes:.0f} MB; time a row {growth:.2f}x", flush=True)
