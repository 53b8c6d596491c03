"""Compare two sides of a claim by one measure, when some replicates lack a result.

The difference is estimated on the datasets that both sides share. Those datasets may be the easy
ones, so the difference is also bounded: each missing result is replaced by the most and the least
favourable value that the compared methods have given in that scenario.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from muq.inference.numerics.arrays import Array
from muq.study.estimands import INCLUSION
from muq.study.summaries.averages import Absolute, Mean
from muq.study.summaries.measures import Measure
from muq.study.summaries.moments import Moments, mean_ignoring_nan
from muq.study.summaries.results import Block

# Where no compared method has a result, nothing shows how extreme a dataset is: it is likely to lie
# outside the observed range. If such datasets exceed the share that a claim's own test may get
# wrong, the missing results may take any possible value.
MOST_UNSEEN = 0.05


def _difference(left: float, right: float) -> float:
    """Subtract, so that sides which differ only by rounding have a difference of exactly 0."""
    if math.isfinite(left) and math.isclose(left, right, rel_tol=1e-10):
        return 0.0
    return left - right


@dataclass(frozen=True, eq=False)
class Series:
    """One method's inputs to a measure, in some scenarios."""

    scenarios: list[int]
    parts: tuple[Array, ...]  # each (replicate, scenario, term)
    expected: Array  # (scenario, term): whether a result is due there, so that NaN is a failure

    @property
    def present(self) -> Array:
        return ~np.isnan(self.parts[0])


@dataclass(frozen=True, eq=False)
class Operand:
    """One side of a comparison: a series, a series minus a second one, or a number."""

    series: list[Series] = field(default_factory=list)
    number: float = 0.0


@dataclass(frozen=True)
class Contrast:
    """The left side minus the right side."""

    left: float
    right: float
    mcse: float
    replicates: int  # that contribute to the difference
    datasets: int  # in the compared scenarios
    left_out: int  # those datasets for which some result is lacking
    bounds: tuple[float, float]  # of the difference, if no result were lacking
    is_share: bool  # every replicate gives 0 or 1

    @property
    def difference(self) -> float:
        return _difference(self.left, self.right)

    @property
    def possible_differences(self) -> list[float]:
        """Return the bounds, and the value between them that is nearest to 0."""
        low, high = self.bounds
        return [low, high, min(max(0.0, low), high)]


class MeasuredBlock:
    """A block's inputs to one measure, from which series are cut."""

    def __init__(self, block: Block, measure: Measure) -> None:
        self.block = block
        self.measure = measure
        has_probabilities = block.about.threshold == INCLUSION.threshold
        self.limits = measure.limits if has_probabilities else None
        parts = measure.parts(block)
        self.by_term = parts[0].ndim == 4
        self.parts = parts if self.by_term else tuple(part[..., None] for part in parts)
        has_results = np.asarray(~np.isnan(self.parts[0]).all(axis=0))  # (scenario, method, term)
        # A result is due if the method gives it somewhere, and the scenario allows it. A method
        # that fails throughout a scenario may be the only one that would have shown the latter.
        method_gives = has_results.any(axis=0, keepdims=True)
        scenario_allows = np.asarray(has_results.any(axis=1, keepdims=True))
        always_fails = block.failed[..., None].all(axis=0)
        is_unknown = always_fails & ~scenario_allows.any(axis=2, keepdims=True)
        self.expected: Array = method_gives & (scenario_allows | is_unknown)

    def series(self, method: str, scenarios: list[int], terms: Array) -> Series:
        """Cut out one method. `terms` flags those to keep, if the measure has a value for each."""
        m = self.block.method(method)
        kept = terms if self.by_term else slice(None)
        parts = tuple(part[:, scenarios, m][..., kept] for part in self.parts)
        return Series(scenarios, parts, self.expected[scenarios, m][..., kept])


def _weights(included: Array) -> Array:
    """Weigh the included (scenario, term) equally by scenario, and equally within a scenario."""
    per_scenario = included.sum(axis=1, keepdims=True)
    return included / np.maximum(per_scenario * np.count_nonzero(per_scenario), 1)


def _average(values: Array, included: Array) -> float:
    if not included.any():
        return math.nan
    return float(_weights(included)[included] @ values[included])


class _Comparison:
    """The series of both sides, which decide together what each is estimated from."""

    def __init__(
        self, measured: MeasuredBlock, ideal: float | None, every: Sequence[Series]
    ) -> None:
        self.every = every
        self.average = measured.measure.average
        self.ideal = ideal
        if isinstance(self.average, Absolute):
            self.average = Mean()
            self.ideal = 0.0
        values = np.concatenate([series.parts[0][series.present] for series in every])
        self.is_share = self.average.is_linear and bool(np.isin(values, (0, 1)).all())
        self.limits = measured.limits

    def _alongside(self, series: Series) -> list[Series]:
        """Return the series that have the same scenarios, including this one."""
        return [other for other in self.every if other.scenarios == series.scenarios]

    def due(self, series: Series) -> Array:
        """Flag the (scenario, term) in which all the series alongside should have results."""
        return np.all([other.expected for other in self._alongside(series)], axis=0)

    def shared(self, series: Series) -> Array:
        """Flag the (replicate, scenario, term) that enter the comparison.

        Two lists of scenarios of one length are paired in order, as they share their datasets if
        they differ only in the analysis.
        """
        paired = [other for other in self.every if len(other.scenarios) == len(series.scenarios)]
        lacking = np.any([self.due(other) & ~other.present for other in paired], axis=0)
        return self.due(series) & ~lacking

    def estimate(self, series: Series) -> tuple[float, Array]:
        """Return the measure on the shared datasets, and each replicate's part in its error."""
        shared = self.shared(series)
        parts = [np.where(shared, part, np.nan) for part in series.parts]
        pseudo = self.average.pseudo(*parts)
        if self.ideal is not None:
            pseudo = Absolute().pseudo(pseudo - self.ideal)
        counts = shared.sum(axis=0)
        means = mean_ignoring_nan(pseudo, 0)
        influence = np.where(shared, (pseudo - means) / np.sqrt(counts * (counts - 1)), 0.0)
        return _average(means, counts > 0), (influence * _weights(counts > 0)).sum(axis=(1, 2))

    def _extremes(self, series: Series) -> list[tuple[Any, Any]] | None:
        """Return the extremes of each part's missing results, or None if they have no bounds."""
        alongside = self._alongside(series)
        if self.is_share:
            return [(0.0, 1.0)] * len(series.parts)
        unseen = ~np.any([other.present for other in alongside], axis=0)
        if _average(unseen.mean(axis=0), self.due(series)) > MOST_UNSEEN:
            return [self.limits] if self.limits else None
        observed = np.concatenate([other.parts for other in alongside], axis=1)
        return [(np.fmin.reduce(part), np.fmax.reduce(part)) for part in observed]

    def _completions(self, series: Series, part: Array, low: Any, high: Any) -> list[Array]:
        """Return versions of a part with extreme values in place of the missing ones."""
        fillers = [low, high]
        if not self.average.is_linear:  # a variance is least at the mean, and greatest if split
            alternate = (~series.present).cumsum(axis=0) % 2 == 0
            fillers += [mean_ignoring_nan(part, 0), np.where(alternate, low, high)]
        return [np.where(series.present, part, filler) for filler in fillers]

    def bounds(self, series: Series) -> tuple[float, float]:
        """Return the least and the greatest value that the measure could have on all datasets."""
        due = self.due(series)
        extremes = self._extremes(series)
        if extremes is None:
            return -math.inf, math.inf
        completions = [
            self._completions(series, part, low, high)
            for part, (low, high) in zip(series.parts, extremes, strict=True)
        ]
        values = [
            self.average.summary(*(Moments().add(part) for part in parts))[0]
            for parts in itertools.product(*completions)
        ]
        low = np.fmin.reduce(values)
        high = np.fmax.reduce(values)
        if self.ideal is not None:
            nearest = np.abs(np.clip(self.ideal, low, high) - self.ideal)
            high = np.maximum(np.abs(low - self.ideal), np.abs(high - self.ideal))
            low = nearest
        return _average(low, due), _average(high, due)

    def dataset_counts(self) -> tuple[int, int]:
        """Return the number of datasets, and the number that are left out for some term."""
        datasets = left_out = 0
        for series in {tuple(series.scenarios): series for series in self.every}.values():
            due = self.due(series)
            datasets += len(series.present) * int(due.any(axis=1).sum())
            left_out += int((due & ~self.shared(series)).any(axis=2).sum())
        return datasets, left_out


def _signed_series(left: Operand, right: Operand) -> list[tuple[int, Series]]:
    """Return each series with its sign in the difference. One that both sides subtract cancels."""
    signed = [
        *zip((1, -1), left.series, strict=False),
        *zip((-1, 1), right.series, strict=False),
    ]
    if len(signed) == 4 and left.series[1].scenarios == right.series[1].scenarios:
        return signed[::2]
    return signed


@np.errstate(all="ignore")  # an infinite or undefined result leaves the error NaN
def contrast(
    measured: MeasuredBlock, left: Operand, right: Operand, ideal: float | None = None
) -> Contrast:
    """Compare the two sides by the measure, or by its distance from an `ideal` value."""
    every = [*left.series, *right.series]
    comparison = _Comparison(measured, ideal, every)
    values = []
    influence = np.zeros(len(every[0].present))
    for side_sign, side in ((1, left), (-1, right)):
        value = side.number
        for sign, series in zip((1, -1), side.series, strict=False):
            estimate, errors = comparison.estimate(series)
            value += sign * estimate
            influence += side_sign * sign * errors
        values.append(value)
    datasets, left_out = comparison.dataset_counts()
    low = high = _difference(*values)
    if left_out:
        low = high = left.number - right.number
        for sign, series in _signed_series(left, right):
            least, greatest = comparison.bounds(series)
            low += least if sign > 0 else -greatest
            high += greatest if sign > 0 else -least
    contributes = np.all([comparison.shared(series).any(axis=(1, 2)) for series in every], axis=0)
    is_finite = math.isfinite(values[0] - values[1])
    return Contrast(
        left=values[0],
        right=values[1],
        mcse=float(np.linalg.norm(influence)) if is_finite else math.nan,
        replicates=int(contributes.sum()),
        datasets=datasets,
        left_out=left_out,
        bounds=(low, high),
        is_share=comparison.is_share,
    )
