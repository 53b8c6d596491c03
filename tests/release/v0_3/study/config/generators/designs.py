"""Simulated tables on which a normal imputation model misleads, and on which deletion is valid.

u, w and e are independent N(0, 1), and v is N(0, 1) with correlation 0.7 to u. Unless a design
says otherwise a = v and z = u, and a is missing with probability expit(−0.58 + 1.5u): about 40 %.
The term z is spurious.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

import muq


class Noise:
    def __init__(self, n: int, rng: Generator) -> None:
        self.rng = rng
        self.u, self.w, self.e, self.noise, self.other = rng.standard_normal((5, n))
        self.v = 0.7 * self.u + np.sqrt(1 - 0.49) * self.noise


@dataclass(frozen=True)
class Design:
    columns: Callable[[Noise], dict[str, np.ndarray]]  # those that differ from the default
    truth: dict[str, float]  # each coefficient that is not 0, by its column of the regression
    formula: str = "y ~ a + z + w"
    spurious: str = "z"
    against: str | None = None  # compare the formula with this one, in place of a selection
    auxiliary: tuple[str, ...] = ()
    missingness: Callable[[Noise], np.ndarray] = lambda d: expit(-0.58 + 1.5 * d.u)
    signal: Callable[[pd.DataFrame], pd.Series] | None = None  # by default a times its coefficient
    after: Callable[[pd.DataFrame, Noise], pd.DataFrame] = lambda table, d: table

    def table(self, n: int, rng: Generator) -> pd.DataFrame:
        d = Noise(n, rng)
        table = pd.DataFrame({"a": d.v, "z": d.u, "w": d.w} | self.columns(d))
        signal = self.signal(table) if self.signal else self.truth["a"] * table["a"]
        table = self.after(table.assign(y=signal + d.e), d)
        return table.assign(a=table["a"].mask(rng.random(n) < self.missingness(d)))

    def analyse(self, table: pd.DataFrame, **options: Any) -> muq.Selection:
        if self.against:
            return muq.compare(table, [self.formula, self.against], **options)
        return muq.select(table, self.formula, auxiliary=self.auxiliary, **options)


def _nominal(d: Noise) -> np.ndarray:
    utility = np.outer(d.u, [0, 1.0, -0.8, 0.4]) + d.rng.gumbel(size=(len(d.u), 4))
    return np.array(list("pqrs"))[utility.argmax(axis=1)]


def _stray_row(table: pd.DataFrame, d: Noise) -> pd.DataFrame:
    table.loc[d.u.argmin(), ["a", "y"]] = 170.0, np.nan
    return table


def _by_chance(d: Noise) -> np.ndarray:
    return np.full(len(d.u), 0.4)


_LATER = Design(
    lambda d: {"a": d.noise, "b": d.u},
    {"b": 0.5},
    "y ~ a + b",
    spurious="a",
    auxiliary=("c",),
    missingness=_by_chance,
    signal=lambda t: 0.5 * t["b"],
    after=lambda t, d: t[["a", "b", "y"]].assign(c=t["a"] + t["y"] + 0.5 * d.other),
)
ONE, HALF = {"a": 1.0}, {"a": 0.5}
DESIGNS = {
    "normal": Design(lambda d: {}, ONE),
    "skewed neighbour": Design(lambda d: {"z": np.exp(d.u)}, ONE),
    "U shape": Design(lambda d: {"a": 0.6 * (d.u**2 - 1) + 0.6 * d.noise}, ONE),
    "unequal spread": Design(lambda d: {"a": 0.7 * d.u + 0.6 * np.exp(0.6 * d.u) * d.noise}, ONE),
    "log-normal": Design(lambda d: {"a": np.exp(d.v)}, HALF),
    "square": Design(
        lambda d: {},
        {"a": 1.0, "I(a ** 2)": 0.5},
        "y ~ a + I(a^2) + z + w",
        signal=lambda t: t["a"] + 0.5 * t["a"] ** 2,
    ),
    "product": Design(
        lambda d: {"w": 0.6 * d.u + 0.8 * d.w},
        {"a": 1.0, "w": 1.0, "a:w": 0.5},
        "y ~ a * w + z",
        signal=lambda t: t["a"] + t["w"] + 0.5 * t["a"] * t["w"],
    ),
    "rare binary": Design(lambda d: {"a": 1.0 * (d.v > 1.645)}, {"a": 2.0}),
    "count": Design(lambda d: {"a": 1.0 * d.rng.poisson(np.exp(0.7 * d.v))}, HALF),
    "left-skewed": Design(lambda d: {"a": 3 - np.exp(d.v)}, HALF),
    "of a product": Design(lambda d: {"a": 0.7 * d.u * d.w + 0.6 * d.noise}, ONE),
    "ordered": Design(lambda d: {"a": 1.0 + np.digitize(d.v, [-1.2, -0.2, 0.3, 1.4])}, {"a": 0.7}),
    "nominal": Design(
        lambda d: {"a": _nominal(d)},
        {"a[q]": 1.5, "a[r]": -1.0, "a[s]": 0.8},
        signal=lambda t: t["a"].map({"p": 0.0, "q": 1.5, "r": -1.0, "s": 0.8}).astype(float),
    ),
    "piled at zero": Design(
        lambda d: {"a": (d.other < 0.3 + 0.5 * d.u) * np.exp(0.6 * d.v)}, {"a": 0.8}
    ),
    "cut off at zero": Design(lambda d: {"a": np.maximum(d.v, 0)}, {"a": 1.5}),
    "heavy tails": Design(lambda d: {"a": 0.7 * d.u + 0.5 * d.rng.standard_t(3, len(d.u))}, ONE),
    "skewed noise": Design(lambda d: {"a": 0.7 * d.u + d.rng.exponential(0.7, len(d.u))}, ONE),
    "two humps": Design(lambda d: {"a": 0.5 * d.v + np.sign(d.other)}, ONE),
    "bounded": Design(lambda d: {"a": expit(2 * d.v)}, {"a": 3.0}),
    "wave": Design(lambda d: {"a": np.sin(2 * d.u) + 0.5 * d.noise}, ONE),
    "later outcome": _LATER,
    "later outcome, compared": replace(_LATER, against="y ~ b"),
    "auxiliary cause": Design(
        lambda d: {"a": 0.6 * d.w + 0.8 * d.noise, "b": d.other},
        {"a": 0.6, "b": 0.7},
        "y ~ a + b + z",
        auxiliary=("w",),
        missingness=_by_chance,
        signal=lambda t: t["w"] + 0.7 * t["b"],
    ),
    "stray row": Design(
        lambda d: {"a": 1.7 + 0.1 * d.noise},
        {"a": 5.0},
        missingness=lambda d: 0 * d.u,
        after=_stray_row,
    ),
}


def design(rng: Generator, name: str, n: int) -> dict[str, Any]:
    """As a study's generator: an incomplete table, and its true coefficients."""
    return {"table": DESIGNS[name].table(n, rng), "truth": DESIGNS[name].truth}
