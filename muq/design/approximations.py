"""Name the incomplete columns that a normal imputation model can only approximate."""

from collections.abc import Sequence

import numpy as np

from muq.design.terms import Design, Term
from muq.exceptions import listing
from muq.inference.arrays import Array
from muq.inference.regression import Regression

_SAMPLE_ROWS = 300


def _plainly_not_normal(values: Array) -> bool:
    """For standardised values: few of them, or skewed, long-tailed or two-humped beyond chance."""
    chance = 3 * (6 / len(values)) ** 0.5
    skewness, kurtosis = (values**3).mean(), (values**4).mean()
    humped = (skewness**2 + 1) / kurtosis > 0.7 and len(values) > 30
    return (
        len(np.unique(values)) <= min(5, len(values) / 2)
        or abs(skewness) > max(1.0, chance)
        or kurtosis - 3 > max(3.0, 3 * chance)
        or humped
    )


def _is_derived(raw: Array, j: int) -> bool:
    """Whether column j is a monotone function of another column, or a product of two."""
    rows = raw[~np.isnan(raw[:, j])][:_SAMPLE_ROWS]
    rows = rows[np.argsort(rows[:, j])]
    target, others = rows[:, j], np.delete(rows, j, axis=1)
    for column in others.T:
        steps = np.sign(np.diff(column[~np.isnan(column)]))
        if np.count_nonzero(steps) > 20 and abs(steps.sum()) == np.count_nonzero(steps):
            return True
    if not 0 < others.shape[1] <= 60:
        return False
    some = np.flatnonzero(target)[:: max(1, len(target) // 40)]
    ratios = others[some, :, None] * others[some, None, :] / target[some, None, None]
    low, high = np.fmin.reduce(ratios), np.fmax.reduce(ratios)
    return bool(((high - low < 1e-3 * np.abs(high)) & ((~np.isnan(ratios)).sum(axis=0) >= 8)).any())


def approximation_warnings(data: Regression, design: Design, owners: Sequence[Term]) -> list[str]:
    """Name the incomplete columns that a normal imputation model can only approximate."""
    raw = data.x * data.scale[:-1] + data.centre[:-1]
    raw[np.abs(raw) < 1e-12 * data.scale[:-1]] = 0.0
    uses = [
        name for term in design.terms for factor in term.factors for name in set(factor.columns)
    ]
    found: dict[str, dict[str, None]] = {
        "categorical": {},
        "derived from other columns": {},
        "plainly non-normal": {},
    }
    for j in np.flatnonzero(np.isnan(data.x).any(axis=0)).tolist():
        term, values = owners[j], data.x[~np.isnan(data.x[:, j]), j]
        if any(factor in design.categorical for factor in term.factors):
            found["categorical"][term.name] = None
        elif any(
            f.degree > 1 or any(uses.count(name) > 1 for name in f.columns)
            for f in term.factors
            if not f.plain or len(term.products[0]) > 1
        ) or _is_derived(raw, j):
            found["derived from other columns"][data.names[j]] = None
        elif _plainly_not_normal(values):
            found["plainly non-normal"][data.names[j]] = None
    return [
        f"Incomplete and {fault}: {listing(names)}. The normal imputation model only approximates "
        "such columns; compare the result with deletion's."
        for fault, names in found.items()
        if names
    ]
