"""Simulated books, each with one of the faults that real books have. Every number is invented.

Risk follows a lasting trait and a passing distress. Neither is in the file, so no model is exactly right.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit

Array = NDArray[np.float64]
STATES = np.array(["current", "late_1", "late_2", "closed", "default", "idle"])
CURRENT, LATE_1, LATE_2, CLOSED, DEFAULT, IDLE = range(6)


@dataclass(frozen=True)
class Design:
    accounts: int = 15_000
    months: int = 84
    oldest: int = 48  # months by which an account may be older than the file
    growth: float = 0.0  # of the log of each month's openings
    risk: float = -5.0  # the log-odds that a usual account misses a payment
    swing: float = 0.25  # the climate's standard deviation
    vintage_change: float = 0.08  # the standard deviation of a quarter's change in underwriting
    jump: float = 0.0  # in the log-odds, from the middle of the file on
    are_loans: bool = False
    has_amounts: bool = True


def calendar(month: int) -> str:
    """Month 1 is January 2019."""
    year, index = divmod(2019 * 12 + month - 1, 12)
    return f"{year}-{index + 1:02}"


def drifted(values: Array, persistence: float, spread: float, random: np.random.Generator) -> Array:
    """One month of an AR(1) whose standard deviation is `spread`."""
    return np.asarray(persistence * values + random.normal(0, spread * np.sqrt(1 - persistence**2), values.shape))


class Book:
    def __init__(self, design: Design, seed: int) -> None:
        self.design = design
        self.random = random = np.random.default_rng(seed)
        size = design.accounts
        openings = np.arange(-design.oldest, design.months)
        shares = np.exp(design.growth * openings)
        self.opened = random.choice(openings, size, p=shares / shares.sum())
        underwriting = random.normal(0, design.vintage_change, len(openings) // 3 + 1).cumsum()
        underwriting -= underwriting.mean()
        self.bureau = random.normal(0, 1, size).round(2)
        self.trait = underwriting[(self.opened + design.oldest) // 3] - 0.5 * self.bureau + random.normal(0, 0.7, size)
        self.distress = random.normal(0, 0.8, size)
        self.climate = random.normal(0, design.swing, 1)
        self.limit = 100 * np.round(30 * np.exp(random.normal(0, 0.5, size)))
        self.term = random.choice([24, 36, 60], size)
        self.balance = np.zeros(size)
        self.is_idle = np.zeros(size, dtype=bool)
        self.state = np.full(size, CURRENT)

    def step(self, month: int) -> pd.DataFrame:
        """Moves the open accounts on by a month, and gives their statements."""
        design, random = self.design, self.random
        self.climate = drifted(self.climate, 0.95, design.swing, random)
        self.distress = drifted(self.distress, 0.9, 0.8, random)
        age = np.maximum(month - self.opened, 0)
        is_open = (age > 0) & (self.state < CLOSED)
        risk = self.trait + self.distress + self.climate + 0.1 * age * np.exp(-age / 10)
        risk += design.jump * (month > design.months / 2)
        state, balance = self.loans(risk, age) if design.are_loans else self.cards(risk)
        self.state = np.where(is_open, state, self.state)
        self.balance = np.where(is_open, balance * (state != CLOSED), self.balance)
        shown = np.where(self.is_idle & (self.state == CURRENT) & (not design.has_amounts), IDLE, self.state)
        columns = {"id": np.arange(design.accounts), "as_of": calendar(month), "month": age, "state": STATES[shown]}
        if design.has_amounts:
            columns |= {"limit": self.limit, "balance": self.balance.round(2), "bureau": self.bureau}
        if design.are_loans:
            columns["term"] = self.term
        return pd.DataFrame(columns)[is_open]

    def cards(self, risk: Array) -> tuple[NDArray[np.int64], Array]:
        random, size = self.random, self.design.accounts
        risk = risk + self.balance / self.limit
        draw = random.random(size)
        self.is_idle ^= random.random(size) < np.where(self.is_idle, 0.05, 0.02 * np.exp(-0.5 * self.trait))
        missed = expit(risk + self.design.risk - 2 * self.is_idle)
        closing = np.where(self.is_idle, 0.015, 0.004)
        from_current = np.select([draw < missed, draw > 1 - closing], [LATE_1, CLOSED], CURRENT)
        worsening = expit(0.4 * risk + np.where(self.state == LATE_1, -1.6, -0.7))
        worse = np.where(self.state == LATE_1, LATE_2, DEFAULT)
        from_late = np.select([draw < worsening, draw > 0.85 + 0.15 * worsening], [worse, self.state], CURRENT)
        state = np.where(self.state == CURRENT, from_current, from_late)
        wanted = self.limit * expit(self.distress + 0.5 * self.trait - 0.5) * ~self.is_idle
        return state, np.where(state == CURRENT, 0.7 * self.balance + 0.3 * wanted, 1.03 * self.balance + 20)

    def loans(self, risk: Array, age: NDArray[np.int64]) -> tuple[NDArray[np.int64], Array]:
        """A loan that falls behind never cures."""
        draw = self.random.random(self.design.accounts)
        is_repaid = (draw > 0.988) | (age >= self.term)
        from_current = np.select([draw < expit(risk + self.design.risk), is_repaid], [LATE_1, CLOSED], CURRENT)
        from_late = np.where(draw < 0.8, np.where(self.state == LATE_1, LATE_2, DEFAULT), self.state)
        state = np.where(self.state == CURRENT, from_current, from_late)
        paid_up_to = age - (state != CURRENT)
        return state, np.where(self.state == CURRENT, self.limit * (1 - paid_up_to / self.term), self.balance)


def write(design: Design, seed: int, path: Path) -> pd.DataFrame:
    book = Book(design, seed)
    months = [book.step(month) for month in range(1 - design.oldest, design.months + 1)]
    statements = pd.concat(months[design.oldest :]).sort_values(["id", "month"], ignore_index=True)
    statements.to_csv(path, index=False)
    return statements
