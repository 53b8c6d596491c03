"""A scale on which a column's values look about normal. It treats a column and its negative alike.

Nothing is modelled as normal on it. It places the knots, and gives the model a curve to try.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from muq.inference.numerics.arrays import Array

Curve = Callable[[Array], Array]
_QUANTILES = 200
_KNOTS = 24
_KNOT_MARGIN = 1e-6
_BEYOND = np.array([0.5, 1.1, 2.0])  # deviations past the extremes, for further knots


def robust_deviation(values: Array) -> float:
    """The standard deviation, unless a few far values have blown it up."""
    low, high = np.quantile(values, [0.05, 0.95])
    deviation = float(values.std())
    return min(deviation, 0.6 * (high - low) or deviation) or 1.0


@dataclass(frozen=True, eq=False)
class Scale:
    forward: Curve
    inverse: Curve
    bent: bool = True
    centre: float = 0.0
    deviation: float = 1.0

    def __call__(self, values: Array) -> Array:
        return (self.forward(values) - self.centre) / self.deviation

    def knots(self, values: Array) -> tuple[Array, Array]:
        """Increasing values that span these and go further, and their places on the scale."""
        low, high = self(np.array([values.min(), values.max()]))
        # An extreme value on a knot would fall into either bin, by rounding.
        low -= _KNOT_MARGIN
        high += _KNOT_MARGIN
        inner = 3 * np.sinh(np.linspace(np.arcsinh(low / 3), np.arcsinh(high / 3), _KNOTS))
        places = np.concatenate([low - _BEYOND[::-1], inner, high + _BEYOND])
        with np.errstate(over="ignore"):
            knots = self.inverse(self.centre + self.deviation * places)
        apart = np.diff(knots, prepend=-np.inf) > 1e-12 * np.abs(knots)
        return knots[apart & np.isfinite(knots)], places[apart & np.isfinite(knots)]


def _logarithm(origin: float, sign: float) -> Scale:
    return Scale(
        lambda x: sign * np.log(sign * (x - origin)), lambda t: origin + sign * np.exp(sign * t)
    )


def _logit(top: float) -> Scale:
    return Scale(lambda x: np.log(x / (top - x)), lambda t: top / (1 + np.exp(-t)))


def _arcsinh(middle: float, width: float) -> Scale:
    return Scale(lambda x: np.arcsinh((x - middle) / width), lambda t: middle + width * np.sinh(t))


@functools.cache
def _normal_scores(count: int) -> Array:
    return np.array([NormalDist().inv_cdf((i + 0.5) / count) for i in range(count)])


def even_scale(values: Array, *, bend: bool = True) -> Scale:
    """The one whose normal quantile plot is straightest, with a preference for the simplest."""
    count = min(len(values), _QUANTILES)
    quantiles = np.quantile(values, (np.arange(count) + 0.5) / count, method="hazen")
    low, middle, high = values.min(), float(np.median(values)), values.max()
    deviation, distinct = robust_deviation(values), np.unique(values)
    # Each has a handicap, by which its misfit is multiplied.
    candidates = [(Scale(np.positive, np.positive, bent=False), 0.5)]
    for sign, edge, beside in ((1.0, low, distinct[:2]), (-1.0, high, distinct[-2:])):
        if sign * edge > 0:
            candidates.append((_logarithm(0.0, sign), 0.7))
        tied = np.ptp(beside) / 2 if (values == edge).sum() > 1 else 0.0
        gaps = np.unique(np.maximum(deviation * 2.0 ** np.arange(-9, 3), tied))
        candidates += [(_logarithm(edge - sign * gap, sign), 1.0) for gap in gaps]
    candidates += [(_logit(top), 0.7) for top in (1.0, 100.0) if low > 0 and top / 2 < high < top]
    candidates += [(_arcsinh(middle, width * deviation), 1.0) for width in (0.1, 0.3, 1.0)]
    best = candidates[0][0]
    if bend and len(distinct) > 2:
        with np.errstate(all="ignore"):
            bent = np.array([scale.forward(quantiles) for scale, _ in candidates])
            misfit = 1 - np.corrcoef(_normal_scores(count), bent)[0, 1:] ** 2
        if len(values) * misfit[0] > 4:  # normal values give about 1.5 to 2
            best = candidates[int(np.nanargmin(misfit * [one for _, one in candidates]))][0]
    places = best.forward(values)
    return Scale(best.forward, best.inverse, best.bent, np.median(places), robust_deviation(places))
