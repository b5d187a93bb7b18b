"""Rank candidate models by their Gini within the training ids. The ids divisible by 3 are never read.

usage: choose.py PANEL.csv (with rollrate on the PATH)
"""

import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
BASIC = ["log(limit)", "utilisation", "age"]
PAYMENTS = ["payment:limit^-1", "lag(payment,1):limit^-1"]
HISTORY = ["state", "lag(state,1)", *BASIC]
RICH = [*HISTORY, *PAYMENTS, "diff(utilisation,1)", "utilisation^2", "log(limit)^2", "state:utilisation"]
RICH += ["state:log(limit)"]
CANDIDATES = {
    "markov": ("markov", BASIC, False),
    "markov with payments": ("markov", [*BASIC, "payment:limit^-1"], False),
    "logistic": ("logistic", ["state", *BASIC], False),
    "logistic without age": ("logistic", ["state", *BASIC[:2]], False),
    "logistic with utilisation by state": ("logistic", ["state", *BASIC[:2], "state:utilisation"], False),
    "logistic with last month's state": ("logistic", HISTORY, False),
    "logistic with that and payments": ("logistic", [*HISTORY, *PAYMENTS], False),
    "logistic with curves and interactions too": ("logistic", RICH, False),
    "the same, stepwise": ("logistic", RICH, True),
    "landmark with states alone": ("landmark", [], False),
    "landmark": ("landmark", BASIC[:2], False),
    "landmark with age and payments": ("landmark", [*BASIC, "payment:limit^-1"], False),
}
SPLITS = 20


def gini(folder: Path, kind: str, terms: list[str], is_stepwise: bool, seed: int) -> float:
    """Fit on 70% of the training ids, and measure on the rest of them."""
    spec = (HERE / f"{kind}.toml").read_text().split("terms =")[0]
    spec += f"terms = {json.dumps(terms)}\nholdout = {{ share = 0.3, seed = {seed} }}\n"
    (folder / "spec.toml").write_text(spec + is_stepwise * "stepwise = { enter = 0.05, stay = 0.05 }")

    def run(arguments: str) -> bytes:
        command = ["rollrate", *arguments.split(), "--data", "training.csv"]
        return subprocess.run(command, cwd=folder, check=True, capture_output=True).stdout

    run("fit spec.toml --out model.json")
    figures = json.loads(run("validate --model model.json --observe 2 --horizons 4 --json"))
    return float(figures["scores"][0]["models"][0]["gini"])


def main(panel: str) -> None:
    header, *rows = Path(panel).read_text().splitlines(True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "training.csv").write_text(header + "".join(row for row in rows if int(row.split(",")[0]) % 3))
        for label, candidate in CANDIDATES.items():
            print(f"{statistics.mean(gini(folder, *candidate, seed) for seed in range(SPLITS)):.4f}  {label}")


if __name__ == "__main__":
    main(sys.argv[1])
