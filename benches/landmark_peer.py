"""The bundled landmark suite as it would be served in Python, with NumPy and FastAPI.

usage: uvicorn landmark_peer:app
"""

import json
import math
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from fastapi import FastAPI
from numpy.typing import NDArray
from pydantic import BaseModel

Array = NDArray[np.float64]
SUITE = json.loads((Path(__file__).parents[1] / "models/simulated-landmark.json").read_text())
STATES: list[str] = SUITE["pd"]["states"]
FROM, TO = ([STATES.index(move[end]) for move in SUITE["pd"]["transitions"]] for end in ["from", "to"])
DIAGONAL = np.arange(len(STATES))
SCORES = {name: [STATES.index(state) for state in states] for name, states in SUITE["pd"]["scores"].items()}


def compiled(terms: Iterable[str], *, on_arrays: bool) -> Callable[[dict[str, Any]], list[Any]]:
    """An artefact's terms as one Python expression. Plain floats are quicker than NumPy for one account."""
    least: Any = np.minimum if on_arrays else min
    greatest: Any = np.maximum if on_arrays else max

    def spline(x: float | Array, knots: list[float], part: int) -> object:
        knot, near, last = knots[part - 1], knots[-2], knots[-1]
        within = least(x, last)
        curve = greatest(within - knot, 0) ** 3 - greatest(within - near, 0) ** 3 * (last - knot) / (last - near)
        return (curve + greatest(x - last, 0) * 3 * (last - knot) * (near - knot)) / (last - knots[0]) ** 2

    functions = {
        "inf": math.inf,
        "log": np.log if on_arrays else math.log,
        "clip": lambda x, low, high: least(greatest(x, low), high),
        "between": lambda x, low, high: (low < x) & (x <= high),
        "spline": spline,
        # The economy is held constant.
        "lag": lambda x, _: x,
        "diff": lambda x, _: x - x,
    }
    expressions = [re.sub(r'^(\w+)="?([\w ]+)"?$', r'\1 == "\2"', term) for term in terms]
    code = compile(f"[{', '.join(expressions)}]", "terms", "eval")
    return lambda inputs: list(eval(code, functions, inputs))


def fade_weights(timing: dict[str, Any], steps: NDArray[np.int64]) -> Array:
    """For each step, the weight of the lasting part and of each fading one."""
    elapsed = np.minimum(steps, timing["furthest_step"]) - 1
    return np.column_stack([np.ones(len(steps)), *(np.exp(-elapsed / fade) for fade in timing["fades"])])


class Predictors:
    """Several fading predictors, evaluated for all steps at once."""

    def __init__(self, timing: dict[str, Any], predictors: list[dict[str, Any]]) -> None:
        parts = [[each["lasting"], *each["fading"]] for each in predictors]
        terms = sorted({term for own in parts for term in own[0]["coefficients"]})
        moves_on = re.compile(r"(?<![\w=])(month|unemployment)\b")
        now, ahead = ([term for term in terms if bool(moves_on.search(term)) == wanted] for wanted in [False, True])
        self.timing = timing
        self.read_now, self.read_ahead = compiled(now, on_arrays=False), compiled(ahead, on_arrays=True)
        self.intercepts = np.array([[part["intercept"] for part in own] for own in parts])
        self.now = np.array([[[part["coefficients"].get(term, 0) for term in now] for part in own] for own in parts])
        self.ahead = np.array([[own[0]["coefficients"].get(term, 0) for own in parts] for term in ahead])

    def at(self, inputs: dict[str, Any], steps: NDArray[np.int64]) -> Array:
        parts = self.intercepts + self.now @ np.array(self.read_now(inputs), dtype=float)
        month = np.clip(inputs["month"] + steps, *self.timing["month_range"])
        ahead = self.read_ahead({"month": month, "unemployment": np.full(len(steps), inputs["unemployment"])})
        return np.asarray(fade_weights(self.timing, steps) @ parts.T + np.array(ahead).T @ self.ahead)


MOVES = Predictors(SUITE["pd"]["timing"], SUITE["pd"]["transitions"])
DRAWN = Predictors(SUITE["ead"]["timing"], [SUITE["ead"]])


class Climate:
    """For an account that stands in the month of the model's belief."""

    def __init__(self, stored: dict[str, Any]) -> None:
        factors, self.paths = stored["factors"], stored["belief"]["paths"]
        moves = SUITE["pd"]["transitions"]

        def reach(factor: dict[str, Any]) -> list[int]:
            sign = -1 if factor["to"] == factor["from"] else 1
            return [
                sign * (move["from"] == factor["from"] and factor["to"] in (move["from"], move["to"])) for move in moves
            ]

        self.reaches = np.array([reach(factor) for factor in factors], dtype=float)
        self.reaches[0] += np.array([factor["loading"] for factor in factors[1:]]) @ self.reaches[1:]
        year, month = map(int, stored["belief"]["as_of"].split("-"))
        self.month = 12 * year + month - 1
        steps = np.arange(601)[:, None]
        persistence = np.array([factor["dynamics"]["persistence"] for factor in factors])
        self.climate = np.array([path["months"][-1] for path in self.paths]) * persistence**steps
        now, kept = self.paths[0]["covariance"][0][0], persistence[0] ** (2 * steps[:, 0])
        variance = now * kept + factors[0]["dynamics"]["monthly_change"] ** 2 * (1 - kept) / (1 - persistence[0] ** 2)
        self.climate[:, 0] += 0.5 * np.minimum(variance, now + np.mean(np.square(self.paths[0]["months"])))

    def at(self, months_on_book: int, steps: NDArray[np.int64]) -> Array:
        quarters = self.month // 3 - (self.month - months_on_book) // 3
        vintages = [path["vintages"][max(len(path["vintages"]) - 1 - quarters, 0)] for path in self.paths]
        return np.asarray((self.climate[steps] + vintages) @ self.reaches)


CLIMATE = Climate(SUITE["pd"]["climate"])


class Statement(BaseModel):
    month: int
    state: str
    limit: float
    balance: float
    payment: float


class Account(BaseModel):
    id: str
    inputs: dict[str, float | str]
    history: list[Statement]


class Request(BaseModel):
    model: str
    horizons: list[int]
    account: Account


def inputs_of(account: Account) -> dict[str, Any]:
    """For statements with no gap."""
    rows = sorted(account.history, key=lambda row: row.month)
    inputs: dict[str, Any] = {**account.inputs, **rows[-1].model_dump(), "months_seen": len(rows)}
    amounts = {
        "limit_used": [row.balance / row.limit for row in rows],
        "repaid": [row.payment / row.limit for row in rows],
    }
    for name, values in amounts.items():
        inputs |= {name: values[-1]} | {f"{name}_mean_{n}": sum(values[-n:]) / len(values[-n:]) for n in [3, 12]}
    for name, states in [("arrears", ["one_month", "two_months"]), ("revolving", ["revolving"])]:
        flags = [row.state in states for row in rows]
        inputs |= {f"{name}_share_{n}": sum(flags[-n:]) / len(flags[-n:]) for n in [3, 12]}
        spells = sum(now and not before for now, before in zip(flags, [False, *flags], strict=False))
        inputs[f"{name}_spells"] = math.log1p(spells)
    return inputs


app = FastAPI()


@app.post("/score")
async def score(request: Request) -> dict[str, Any]:
    inputs = inputs_of(request.account)
    steps = np.arange(1, max(request.horizons) + 1)
    matrices = np.zeros((len(steps), len(STATES), len(STATES)))
    matrices[:, FROM, TO] = np.exp(MOVES.at(inputs, steps) + CLIMATE.at(inputs["month"], steps))
    matrices[:, DIAGONAL, DIAGONAL] = 1
    matrices /= matrices.sum(axis=2, keepdims=True)
    path = [np.eye(len(STATES))[STATES.index(inputs["state"])]]
    for matrix in matrices:
        path.append(path[-1] @ matrix)
    pd = np.array(path)[:, STATES.index("default")]
    base = max(inputs["limit"], inputs["balance"])
    ead = base * np.clip(inputs["balance"] / base + DRAWN.at(inputs, steps)[:, 0], 0, SUITE["ead"]["ceiling"])
    ecl = np.cumsum(np.diff(pd) * ead * SUITE["lgd"] * (1 + SUITE["annual_discount_rate"]) ** (-steps / 12))

    def horizon(months: int) -> dict[str, Any]:
        chances = path[months].tolist()
        sums = {name: sum(chances[state] for state in states) for name, states in SCORES.items()}
        points = {name: round(600 + 20 * math.log2((1 - chance) / chance / 50)) for name, chance in sums.items()}
        return {
            "months": months,
            "pd": sums["default"],
            "distribution": dict(zip(STATES, chances, strict=True)),
            "scores": {name: {"probability": sums[name], "points": points[name]} for name in sums},
            "ead": float(ead[months - 1]),
            "ecl": float(ecl[months - 1]),
        }

    return {"id": request.account.id, "states": STATES, "horizons": [horizon(months) for months in request.horizons]}
