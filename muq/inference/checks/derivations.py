"""Find incomplete columns that are functions of others, though nobody said so."""

import numpy as np

from muq.exceptions import CodedWarning, listing
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array

_SAMPLE_ROWS = 300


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


def undeclared_derivations(data: Regression) -> list[CodedWarning]:
    """A warning, if there are any."""
    values, sources = data.recipe.values, data.recipe.sources
    numeric = [j for j, source in enumerate(sources) if not source.levels]
    numbers = values[:, numeric]
    names = [
        sources[j].name
        for place, j in enumerate(numeric)
        if np.isnan(values[:, j]).any() and _is_derived(numbers, place)
    ]
    if not names:
        return []
    text = (
        f"Incomplete and derived from other columns: {listing(names)}. Imputed on its own, such a "
        "column will not match them. Declare it, as in --derived 'bmi = weight / height^2', or "
        "write it as a term of the formula."
    )
    return [CodedWarning("undeclared-derivation", text, names)]
