"""The table of performance measures. Tables, figures, claims and `muq check` all read it."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING

import numpy as np

from muq.inference.numerics.arrays import Array
from muq.study.summaries.averages import (
    Absolute,
    Deviation,
    Excess,
    Gain,
    Mean,
    Root,
    Share,
    Variance,
)
from muq.study.summaries.moments import Moments, mean_ignoring_nan

if TYPE_CHECKING:
    from muq.study.summaries.results import Block

_MEAN = Mean()
RETURNED = "returned."  # before the name of a number from a user's method


class Requirement(StrEnum):
    """What a measure needs, and the remedy."""

    NOTHING = ""
    ORACLE = "the oracle. Remove `oracle: false`"
    TRUTH = "the true terms of a selection. Give `true_terms` or `data.truth`"
    COEFFICIENTS = "coefficients. Set `analysis.coefficients: true`"
    FRESH_ROWS = "fresh rows. Set `data.fresh_rows`"
    OWN_METHOD = "a method of your own. Add one"


@dataclass(frozen=True)
class Measure:
    label: str
    needs: Requirement
    of: Callable[["Block"], Array | tuple[Array, ...]]  # (replicate, scenario, method[, term])
    average: Mean = _MEAN
    digits: int = 3
    logarithmic: bool = False
    ideal: float | None = None  # of a measure that can err on either side
    nominal: bool = False  # its ideal is the intervals' level
    per_cent: bool = False

    def best(self, level: float) -> float | None:
        return level if self.nominal else self.ideal

    def parts(self, block: "Block") -> tuple[Array, ...]:
        found = self.of(block)
        return found if isinstance(found, tuple) else (found,)

    def of_block(self, block: "Block") -> tuple[Array, Array]:
        """Its value and error on these replicates alone."""
        return self.average.summary(*(Moments().add(part) for part in self.parts(block)))


def _share(block: "Block", counted: Array, among: Array) -> Array:
    return mean_ignoring_nan(np.where(among == 1, counted + 0 * block.true, np.nan), -1)


def _over_terms(values: Array) -> Array:
    return mean_ignoring_nan(values, -1)


def _flag(condition: Array, known: Array) -> Array:
    return np.where(np.isnan(known), np.nan, condition)


def _fdr(block: "Block") -> Array:
    """0 where nothing is selected."""
    return np.nan_to_num(_share(block, 1 - block.true, block.chosen)) + 0 * _over_terms(block.true)


def _exact(block: "Block") -> Array:
    wrong = _over_terms(np.abs(block.chosen - block.true))
    return _flag(wrong == 0, wrong)


def _size(block: "Block") -> Array:
    return _flag(np.nansum(block.chosen, axis=-1), _over_terms(block.chosen))


def _miss(block: "Block") -> Array:
    return block.coefficients["estimate"] - block.coefficients["truth"]


def _spread(block: "Block") -> Array:
    """The truth is taken off where it is known, since it may vary between replicates."""
    return block.coefficients["estimate"] - np.nan_to_num(block.coefficients["truth"])


def _holds(block: "Block", value: Array | float) -> Array:
    lower, upper = block.coefficients["lower"], block.coefficients["upper"]
    return _flag((lower <= value) & (value <= upper), lower + upper + value)


def _relative(block: "Block") -> Array:
    truth = block.coefficients["truth"]
    return 100 * _miss(block) / np.where(truth == 0, np.nan, truth)


def _beside_baseline(block: "Block") -> tuple[Array, ...]:
    own = _spread(block)
    other = own[:, :, [block.baseline]] + 0 * own
    return own + 0 * other, other, own - other


def _holds_mean(block: "Block") -> Array:
    return _holds(block, np.nan_to_num(block.coefficients["truth"]) + block.coefficients["centre"])


def _rejects(block: "Block") -> Array:
    p = block.coefficients["p_value"]
    return np.where(np.isnan(p), 1 - _holds(block, 0.0), p <= 1 - block.about.level)


def _number(name: str) -> Callable[["Block"], Array]:
    return lambda block: block.numbers.get(name, np.full(block.failed.shape, np.nan))


def _stored(name: str) -> Callable[["Block"], Array]:
    return lambda block: block.columns[name]


_NONE = Requirement.NOTHING
_ORACLE = Requirement.ORACLE
_TRUTH = Requirement.TRUTH
_COEFFICIENTS = Requirement.COEFFICIENTS
# fmt: off
MEASURES = {
    "value": Measure("mean value", _NONE, lambda b: b.value),
    "variance": Measure("variance between replicates", _NONE, lambda b: b.value, Variance()),
    "seed_sd": Measure("deviation between seeds", _NONE,
        lambda b: _over_terms((b.value - b.columns["value_second_seed"]) ** 2 / 2), Root(),
        logarithmic=True),
    "effective_draws": Measure("effective draws", _NONE, _stored("effective_draws"), digits=0,
        logarithmic=True),
    "missing_cells": Measure("share of missing cells", _NONE, _stored("missing_cells")),
    "missing_rows": Measure("share of incomplete rows", _NONE, _stored("missing_rows")),
    "seconds": Measure("CPU seconds per dataset", _NONE, _stored("seconds"), digits=4,
        logarithmic=True),
    "model_size": Measure("terms selected", _NONE, _size, digits=2),
    "failed": Measure("share that failed", _NONE, lambda b: 1.0 * b.failed, Share()),
    "warned": Measure("share that warned", _NONE, _stored("warned"), Share()),

    "bias": Measure("bias against the oracle", _ORACLE, lambda b: b.error, ideal=0),
    "distance": Measure("mean distance from the oracle", _ORACLE, lambda b: np.abs(b.error)),
    "rmse": Measure("RMSE against the oracle", _ORACLE, lambda b: _over_terms(b.error**2), Root()),
    "agreement": Measure("share selecting the oracle's model", _ORACLE, lambda b: b.agreement(),
        digits=2),
    "agreement_highest": Measure("share with the oracle's best model", _ORACLE,
        lambda b: b.agreement(highest=True), digits=2),

    "sensitivity": Measure("sensitivity", _TRUTH, lambda b: _share(b, b.chosen, b.true)),
    "specificity": Measure("specificity", _TRUTH, lambda b: _share(b, 1 - b.chosen, 1 - b.true)),
    "fdr": Measure("false discovery rate", _TRUTH, _fdr),
    "exact_model": Measure("exact model rate", _TRUTH, _exact, Share(), 2),
    "separation": Measure("true terms ranked first", _TRUTH,
        lambda b: _flag(b.snr() > 1, b.snr()), Share(), 2),
    "snr": Measure("signal-to-noise ratio", _TRUTH, lambda b: b.snr(), digits=1),
    "brier": Measure("Brier score", _TRUTH, lambda b: _over_terms((b.value - b.true) ** 2)),
    "calibration": Measure("probability minus true share", _TRUTH,
        lambda b: _over_terms(b.value - b.true), ideal=0),

    "coefficient_bias": Measure("bias", _COEFFICIENTS, _miss, ideal=0),
    "empirical_se": Measure("empirical SE", _COEFFICIENTS, _spread, Deviation()),
    "model_se": Measure("model SE", _COEFFICIENTS, lambda b: b.coefficients["se"] ** 2, Root()),
    "se_error": Measure("error of the model SE, %", _COEFFICIENTS,
        lambda b: (b.coefficients["se"] ** 2, _spread(b) + 0 * b.coefficients["se"]), Excess(), 1,
        ideal=0, per_cent=True),
    "coefficient_rmse": Measure("RMSE", _COEFFICIENTS, lambda b: _miss(b) ** 2, Root()),
    "coverage": Measure("coverage", _COEFFICIENTS, lambda b: _holds(b, b.coefficients["truth"]),
        Share(), nominal=True),
    "width": Measure("interval width", _COEFFICIENTS,
        lambda b: b.coefficients["upper"] - b.coefficients["lower"]),
    "power": Measure("power", _COEFFICIENTS, _rejects, Share()),
    "mean_estimate": Measure("mean estimate", _COEFFICIENTS, lambda b: b.coefficients["estimate"]),
    "absolute_bias": Measure("absolute bias", _COEFFICIENTS, _miss, Absolute()),
    "relative_bias": Measure("relative bias, %", _COEFFICIENTS, _relative, digits=1, ideal=0,
        per_cent=True),
    "relative_precision": Measure("gain in precision, %", _COEFFICIENTS, _beside_baseline, Gain(),
        1, per_cent=True),
    "bias_eliminated_coverage": Measure("bias-eliminated coverage", _COEFFICIENTS, _holds_mean,
        Share(), nominal=True),

    "prediction_error": Measure(
        "prediction error", Requirement.FRESH_ROWS, _number("prediction_error")
    ),
}
# fmt: on
# It is the ratio of two others, so it has a value in tables and figures, and none in a claim.
EFFICIENCY = "efficiency"


def measure(name: str) -> Measure:
    if name == EFFICIENCY:
        label = "1 / (seed variance × seconds)"
        return Measure(label, _NONE, MEASURES["seed_sd"].of, digits=0, logarithmic=True)
    own = name.removeprefix(RETURNED)
    return MEASURES.get(name) or Measure(own, Requirement.OWN_METHOD, _number(own))


def of_numbers(names: list[str]) -> list[str]:
    """The measures of a file's further numbers."""
    return [name if name == "prediction_error" else RETURNED + name for name in names]


def needing(needs: Requirement) -> list[str]:
    return [name for name, one in MEASURES.items() if one.needs is needs]
