"""The table of performance measures. Tables, figures, claims and `muq check` all read it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING

import numpy as np

from muq.inference.numerics.arrays import Array
from muq.study.summaries.averages import (
    Absolute,
    CoversMean,
    Deviation,
    Excess,
    Gain,
    Mean,
    Root,
    Share,
    Variance,
)
from muq.study.summaries.moments import Moments, mean_ignoring_nan, missing_where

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
    limits: tuple[float, float] | None = None  # of a replicate, if the values are probabilities

    def best(self, level: float) -> float | None:
        return level if self.nominal else self.ideal

    @np.errstate(over="ignore", invalid="ignore")
    def parts(self, block: "Block") -> tuple[Array, ...]:
        """Return each replicate's inputs to the average. They are NaN in the same places."""
        parts = self.of(block)
        return parts if isinstance(parts, tuple) else (parts,)

    @np.errstate(over="ignore", invalid="ignore")
    def summary(self, moments: Iterable[Moments]) -> tuple[Array, Array]:
        """Return the value and its Monte Carlo error. An infinite value has no error."""
        value, error = self.average.summary(*moments)
        return value, np.where(np.isfinite(value), error, np.nan)

    def of_block(self, block: "Block") -> tuple[Array, Array]:
        """Return the value and its Monte Carlo error on these replicates alone."""
        return self.summary(Moments().add(part) for part in self.parts(block))

    def count(self, block: "Block") -> Array:
        """Return the number of these replicates that the value rests on."""
        return np.count_nonzero(~np.isnan(self.parts(block)[0]), axis=0)


def _share(block: "Block", counted: Array, among: Array) -> Array:
    """Return the share that is `counted`, of each replicate's terms that are flagged in `among`."""
    return _over_terms(np.where(among == 1, missing_where(counted, block.true), np.nan))


def _over_terms(values: Array) -> Array:
    return mean_ignoring_nan(values, -1)


def _false_discovery_rate(block: "Block") -> Array:
    """Return the share of the selected terms that is spurious, or 0 if none is selected."""
    spurious = np.nan_to_num(_share(block, 1 - block.true, block.chosen))
    return missing_where(spurious, _over_terms(block.true))


def _is_exact(block: "Block") -> Array:
    wrong = _over_terms(np.abs(block.chosen - block.true))
    return missing_where(wrong == 0, wrong)


def _model_size(block: "Block") -> Array:
    return missing_where(np.nansum(block.chosen, axis=-1), _over_terms(block.chosen))


def _estimation_errors(block: "Block") -> Array:
    return block.coefficients["estimate"] - block.coefficients["truth"]


def _centred_estimates(block: "Block") -> Array:
    """Subtract the truth where it is known, since a user's generator may vary it by replicate."""
    return block.coefficients["estimate"] - np.nan_to_num(block.coefficients["truth"])


def _covers(block: "Block", value: Array | float) -> Array:
    """Return 1 where the interval holds the value. An infinite limit is a limit like any other."""
    lower = block.coefficients["lower"]
    upper = block.coefficients["upper"]
    return missing_where((lower <= value) & (value <= upper), lower, upper, value)


def _covers_mean_estimate(block: "Block") -> tuple[Array, ...]:
    """Return the parts of `CoversMean`, each without the truth where that is known."""
    truth = np.nan_to_num(block.coefficients["truth"])
    centred = [block.coefficients[key] - truth for key in ("estimate", "lower", "upper")]
    covers = _covers(block, truth + block.coefficients["centre"])
    return tuple(missing_where(part, covers, *centred) for part in (covers, *centred))


def _relative_errors(block: "Block") -> Array:
    truth = block.coefficients["truth"]
    return 100 * _estimation_errors(block) / np.where(truth == 0, np.nan, truth)


def _variances_and_estimates(block: "Block") -> tuple[Array, Array]:
    """Return the squared standard errors and the estimates, of the replicates that have both."""
    variances = block.coefficients["se"] ** 2
    estimates = _centred_estimates(block)
    return missing_where(variances, estimates), missing_where(estimates, variances)


def _paired_with_baseline(block: "Block") -> tuple[Array, Array, Array]:
    """Return each method's estimates, the baseline's, and their difference, where both exist."""
    estimates = _centred_estimates(block)
    baseline = estimates[:, :, [block.baseline]]
    differences = estimates - baseline
    return missing_where(estimates, differences), missing_where(baseline, differences), differences


def _rejects_zero(block: "Block") -> Array:
    """Return 1 where the p-value, or else the interval, rejects 0 at the study's level."""
    p_values = block.coefficients["p_value"]
    significance = round(1 - block.about.level, 12)  # so that p = 0.1 rejects at the level 0.9
    return np.where(np.isnan(p_values), 1 - _covers(block, 0.0), p_values <= significance)


def _number(name: str) -> Callable[["Block"], Array]:
    return lambda block: block.numbers.get(name, np.full(block.failed.shape, np.nan))


def _stored(name: str) -> Callable[["Block"], Array]:
    return lambda block: block.columns[name]


_NONE = Requirement.NOTHING
_ORACLE = Requirement.ORACLE
_TRUTH = Requirement.TRUTH
_COEFFICIENTS = Requirement.COEFFICIENTS
_UNIT = (0.0, 1.0)
_SIGNED_UNIT = (-1.0, 1.0)
# fmt: off
MEASURES = {
    "value": Measure("mean value", _NONE, lambda b: b.value, limits=_UNIT),
    "variance": Measure("variance between replicates", _NONE, lambda b: b.value, Variance(),
        limits=_UNIT),
    "seed_sd": Measure("deviation between seeds", _NONE,
        lambda b: _over_terms((b.value - b.columns["value_second_seed"]) ** 2 / 2), Root(),
        logarithmic=True),
    "effective_draws": Measure("effective draws", _NONE, _stored("effective_draws"), digits=0,
        logarithmic=True),
    "missing_cells": Measure("share of missing cells", _NONE, _stored("missing_cells")),
    "missing_rows": Measure("share of incomplete rows", _NONE, _stored("missing_rows")),
    "seconds": Measure("CPU seconds per dataset", _NONE, _stored("seconds"), digits=4,
        logarithmic=True),
    "model_size": Measure("terms selected", _NONE, _model_size, digits=2),
    "failed": Measure("share that failed", _NONE, lambda b: 1.0 * b.failed, Share()),
    "warned": Measure("share that warned", _NONE, _stored("warned"), Share()),

    "bias": Measure("bias against the oracle", _ORACLE, lambda b: b.error, ideal=0,
        limits=_SIGNED_UNIT),
    "distance": Measure("mean distance from the oracle", _ORACLE, lambda b: np.abs(b.error),
        limits=_UNIT),
    "rmse": Measure("RMSE against the oracle", _ORACLE, lambda b: _over_terms(b.error**2), Root(),
        limits=_UNIT),
    "agreement": Measure("share selecting the oracle's model", _ORACLE, lambda b: b.agreement(),
        digits=2),
    "agreement_highest": Measure("share with the oracle's best model", _ORACLE,
        lambda b: b.agreement(highest=True), digits=2),

    "sensitivity": Measure("sensitivity", _TRUTH, lambda b: _share(b, b.chosen, b.true),
        limits=_UNIT),
    "specificity": Measure("specificity", _TRUTH, lambda b: _share(b, 1 - b.chosen, 1 - b.true),
        limits=_UNIT),
    "fdr": Measure("false discovery rate", _TRUTH, _false_discovery_rate, limits=_UNIT),
    "exact_model": Measure("exact model rate", _TRUTH, _is_exact, Share(), 2),
    "separation": Measure("true terms ranked first", _TRUTH,
        lambda b: missing_where(b.snr() > 1, b.snr()), Share(), 2),
    "snr": Measure("signal-to-noise ratio", _TRUTH, lambda b: b.snr(), digits=1),
    "brier": Measure("Brier score", _TRUTH, lambda b: _over_terms((b.value - b.true) ** 2),
        limits=_UNIT),
    "calibration": Measure("probability minus true share", _TRUTH,
        lambda b: _over_terms(b.value - b.true), ideal=0, limits=_SIGNED_UNIT),

    "coefficient_bias": Measure("bias", _COEFFICIENTS, _estimation_errors, ideal=0),
    "empirical_se": Measure("empirical SE", _COEFFICIENTS, _centred_estimates, Deviation()),
    "model_se": Measure("model SE", _COEFFICIENTS, lambda b: b.coefficients["se"] ** 2, Root()),
    "se_error": Measure("error of the model SE, %", _COEFFICIENTS,
        _variances_and_estimates, Excess(), 1,
        ideal=0, per_cent=True),
    "coefficient_rmse": Measure("RMSE", _COEFFICIENTS, lambda b: _estimation_errors(b) ** 2,
        Root()),
    "coverage": Measure("coverage", _COEFFICIENTS, lambda b: _covers(b, b.coefficients["truth"]),
        Share(), nominal=True),
    "width": Measure("interval width", _COEFFICIENTS,
        lambda b: b.coefficients["upper"] - b.coefficients["lower"]),
    "power": Measure("power", _COEFFICIENTS, _rejects_zero, Share()),
    "mean_estimate": Measure("mean estimate", _COEFFICIENTS, lambda b: b.coefficients["estimate"]),
    "absolute_bias": Measure("absolute bias", _COEFFICIENTS, _estimation_errors, Absolute()),
    "relative_bias": Measure("relative bias, %", _COEFFICIENTS, _relative_errors, digits=1,
        ideal=0, per_cent=True),
    "relative_precision": Measure("gain in precision, %", _COEFFICIENTS, _paired_with_baseline,
        Gain(), 1, per_cent=True),
    "bias_eliminated_coverage": Measure("bias-eliminated coverage", _COEFFICIENTS,
        _covers_mean_estimate, CoversMean(), nominal=True),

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
