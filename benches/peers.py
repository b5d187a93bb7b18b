"""Scoring as it is done today in Python: pandas, SciPy and FastAPI.

usage: peers.py file|suite|bare ACCOUNTS.csv OUT.csv, or uvicorn peers:app
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from fastapi import FastAPI
from numpy.typing import NDArray
from pydantic import BaseModel
from scipy.linalg import expm
from scipy.special import expit

Array = NDArray[np.float64]


def bundled(name: str) -> dict[str, Any]:
    return dict(json.loads((Path(__file__).parents[1] / "models" / f"{name}.json").read_text()))


MODEL = bundled("regis-artes")
STATES: list[str] = MODEL["states"]
INPUTS = [described["name"] for described in MODEL["inputs"]]
FROM, TO = ([STATES.index(move[end]) for move in MODEL["transitions"]] for end in ["from", "to"])
BASELINES = np.array([move["baseline"] for move in MODEL["transitions"]])
COEFFICIENTS = np.array([[move["coefficients"][name] for move in MODEL["transitions"]] for name in INPUTS])
SCORES = {name: STATES.index(states[0]) for name, states in MODEL["scores"].items()}
DIAGONAL = np.arange(len(STATES))


def generators_of(inputs: Array) -> Array:
    generators = np.zeros((len(inputs), len(STATES), len(STATES)))
    generators[:, FROM, TO] = BASELINES * np.exp(inputs @ COEFFICIENTS)
    generators[:, DIAGONAL, DIAGONAL] = -generators.sum(axis=2)
    return generators


def bare_seconds(accounts: pd.DataFrame) -> float:
    """The time in two exponentials a row, and in nothing else."""
    generators = generators_of(accounts[INPUTS].to_numpy())
    half, whole = 6 * generators, 12 * generators
    start = time.perf_counter()
    expm(half)
    expm(whole)
    return time.perf_counter() - start


def six_and_twelve_months(inputs: Array) -> dict[int, Array]:
    """Each account's two matrices. The second is the square of the first, which halves the work."""
    half = expm(6 * generators_of(inputs))
    return {6: half, 12: half @ half}


def points(chances: Array) -> NDArray[np.int64]:
    return np.asarray(np.clip(np.rint(600 + 20 * np.log2((1 - chances) / chances / 50)), 0, 1000), dtype=np.int64)


def score_file(accounts: pd.DataFrame) -> pd.DataFrame:
    out = accounts[["id"]].copy()
    now = pd.Categorical(accounts["state"], STATES).codes
    for months, matrices in six_and_twelve_months(accounts[INPUTS].to_numpy()).items():
        for name, state in SCORES.items():
            label, chances = name.replace("default", "pd"), matrices[np.arange(len(now)), now, state]
            out[f"{label}_{months}"], out[f"{label}_points_{months}"] = chances, points(chances)
    return out


def lifetime_loss(accounts: pd.DataFrame) -> pd.DataFrame:
    """The simulated suite at 60 months, for inputs that hold constant."""
    chain, exposure, suite = (bundled(f"simulated-{kind}") for kind in ["intensity", "exposure", "suite"])
    states, month, each = chain["states"], accounts["month"].to_numpy(), np.arange(len(accounts))
    terms = {f"lag({name},{lag})": accounts[name] for name in ["utilisation", "limit", "balance"] for lag in [3, 6]}
    terms |= {"age": accounts["age"], "log(income)": np.log(accounts["income"])}
    for level in ["self employed", "retired", "student"]:
        terms[f"employment={json.dumps(level) if ' ' in level else level}"] = accounts["employment"] == level

    def fixed(part: dict[str, Any]) -> Array:
        """The part of a predictor that does not change with the month or the clock."""
        weights = part["coefficients"].items()
        return np.asarray(part.get("intercept", 0) + sum(terms[t] * w for t, w in weights if t in terms), dtype=float)

    factors = [np.exp(fixed(move)) for move in chain["transitions"]]
    distribution = np.eye(len(states))[pd.Categorical(accounts["state"], states).codes]
    most_since, most_count = exposure["clock"]["max_since"], exposure["clock"]["max_count"]
    since, count = np.arange(1, most_since + 1), np.arange(most_count + 1)[:, None]
    slopes = exposure["overstretched"]["coefficients"]
    clock = slopes["since_overstretched"] * since + slopes["since_overstretched^2"] * since**2
    chances = expit(fixed(exposure["overstretched"])[:, None, None] + clock + slopes["times_overstretched"] * count)
    mass = np.zeros_like(chances)
    counts, waits = accounts["times_overstretched"], accounts["since_overstretched"]
    mass[each, np.minimum(counts, most_count), np.minimum(waits, most_since - 1)] = 1
    amounts = [(fixed(exposure[name]), exposure[name]["coefficients"]["month"]) for name in ["limit", "balance"]]
    loss = np.zeros(len(accounts))
    for step in range(1, 61):
        rates = np.zeros((len(accounts), len(states), len(states)))
        for move, factor in zip(chain["transitions"], factors, strict=True):
            first, steps = move["baseline"]["first_month"], move["baseline"]["increments"]
            increments = np.append(steps, move["baseline"]["after"])[np.clip(month + step - first, 0, len(steps))]
            rates[:, states.index(move["from"]), states.index(move["to"])] = increments * factor
        flows = distribution[:, :, None] * rates / np.maximum(rates.sum(axis=2, keepdims=True), 1)
        distribution += flows.sum(axis=1) - flows.sum(axis=2)
        events = mass * chances
        waiting, by_count = mass - events, events.sum(axis=2)
        mass[:, :, 1:], mass[:, 0, 0], mass[:, 1:, 0] = waiting[:, :, :-1], 0, by_count[:, :-1]
        mass[:, :, -1] += waiting[:, :, -1]
        mass[:, -1, 0] += by_count[:, -1]
        over = by_count.sum(axis=1)
        limit, balance = (np.maximum(base + slope * (month + step), 0) for base, slope in amounts)
        discount = suite["lgd"] * (1 + suite["annual_discount_rate"]) ** (-step / 12)
        loss += flows[:, :, states.index("default")].sum(axis=1) * (over * limit + (1 - over) * balance) * discount
    return pd.DataFrame({"id": accounts["id"], "ecl_60": loss})


class Account(BaseModel):
    id: str
    state: str
    inputs: dict[str, float]


class Request(BaseModel):
    model: str
    horizons: list[int]
    account: Account


app = FastAPI()


@app.post("/score")
async def score(request: Request) -> dict[str, Any]:
    account, horizons = request.account, []
    matrices = six_and_twelve_months(np.array([[account.inputs[name] for name in INPUTS]]))
    for months in request.horizons:
        row = matrices[months][0, STATES.index(account.state)]
        chances = dict(zip(STATES, row.tolist(), strict=True))
        own = row[list(SCORES.values())]
        pairs = zip(SCORES, own.tolist(), points(own).tolist(), strict=True)
        scores = {name: {"probability": chance, "points": scaled} for name, chance, scaled in pairs}
        horizons.append({"months": months, "pd": chances["default"], "distribution": chances, "scores": scores})
    return {"id": account.id, "states": STATES, "horizons": horizons}


if __name__ == "__main__":
    job, source, target = sys.argv[1:]
    table = pd.read_csv(source, dtype={"id": str})
    # Pieces that fit in the cache are faster than one array of everything.
    pieces = (table[start : start + 2000] for start in range(0, len(table), 2000))
    if job == "bare":
        print(sum(map(bare_seconds, pieces)))
    else:
        pd.concat(map(score_file if job == "file" else lifetime_loss, pieces)).to_csv(target, index=False)
