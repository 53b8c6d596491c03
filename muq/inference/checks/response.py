"""Whether a linear model with normal errors of one variance suits the response.

Each warning needs an effect that is both beyond chance and large enough to matter.
"""

import numpy as np

from muq.inference.arrays import Array
from muq.inference.checks.classical import (
    Fit,
    critical,
    from_correlation,
    skewness,
    skewness_deviate,
)
from muq.inference.regression import Regression

_LEVEL = 0.005
_LEAST_CORRELATION = 0.15
_MOST_ROWS = 50_000


def _worst(correlations: Array, dof: int) -> int | None:
    j = int(np.abs(correlations).argmax())
    plain = abs(from_correlation(correlations, dof)[j]) > critical(_LEVEL, len(correlations))
    return j if plain and abs(correlations[j]) > _LEAST_CORRELATION else None


def misfits(data: Regression, x: Array, *, errors: bool = True) -> list[str]:
    """Warnings, from the whole rows of `x`. Without `errors`, only those about the mean."""
    c, name = data.n_columns, data.names[-1]
    rows = np.flatnonzero(data.has_response & ~np.isnan(x[:, :c]).any(axis=1))
    rows = rows[:: -(-len(rows) // _MOST_ROWS) or 1]
    x, y = x[rows, :c], data.y[rows]
    found: list[str] = []
    raw = y * data.scale[-1] + data.centre[-1]
    values = np.unique(raw.round(6))
    if len(values) < 3:
        return found
    if (values % 1 == 0).all() and values[0] == 0 and raw.mean() < 10 and skewness(raw) > 0.5:
        found.append(
            f"The response '{name}' looks like a count. The model is linear with normal errors; "
            "the family 'poisson' (--family poisson) or 'negative-binomial' fits counts."
        )
    if len(y) < c + 15:
        return found
    fit, labels = Fit(x, y), [f"'{label}'" for label in data.names[:c]]
    columns = np.column_stack([x, fit.fitted])
    j = _worst(fit.partial_correlations(columns**2), fit.dof - 1)
    if j is not None:
        found.append(
            f"The response '{name}' is curved in {[*labels, 'the fitted values'][j]}, which the "
            "terms do not follow. Other terms can stand in for the curve and be chosen wrongly: "
            "add a power with poly(), or transform a column."
        )
    j = _worst(fit.spread_correlations(columns), fit.dof) if errors else None
    if j is not None:
        found.append(
            f"The variance of '{name}' changes with {[*labels, 'its mean'][j]}, and the model "
            "takes it as constant, so probabilities and intervals can mislead. Try a "
            "transformation of it."
        )
    residuals = fit.studentised
    if (
        errors
        and abs(skewness(residuals)) > 1
        and abs(skewness_deviate(residuals)) > critical(_LEVEL, 1)
    ):
        found.append(
            f"The errors of '{name}' are strongly skewed (skewness {skewness(residuals):.1f}), and "
            "the model takes them as normal. Try a transformation of it, such as its logarithm."
        )
    return found
