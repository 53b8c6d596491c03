"""Choose the columns that help to impute: those that tell of missing values or of missingness."""

import numpy as np

from muq.design.arrays import regression
from muq.design.terms import Design
from muq.inference.checks.missingness import as_predictors
from muq.inference.numerics.arrays import Array
from muq.inference.numerics.classical import Fit, critical, from_chi_square
from muq.reading.columns import Column, Columns

_MOST, _MOST_LEVELS, _MOST_ROWS = 10, 15, 5000
_LEVEL = 0.05  # the chance of taking any of the columns, if none tells anything
_OF_VALUES, _OF_MISSINGNESS = 0.2, 0.1  # the least partial correlations
_LEAST_SEEN = 0.25  # of the rows that lack the column which it is to help


def _telling(given: Array, targets: Array, blocks: list[Array], least: float) -> Array:
    """For each block, the largest deviate of its partial correlation with one of the targets."""
    fit, found = Fit(given, targets), np.zeros(len(blocks))
    for i, block in enumerate(blocks):
        axes, sizes, _ = np.linalg.svd(fit.rest(block), full_matrices=False)
        axes = axes[:, sizes > 1e-6]
        if (k := axes.shape[1]) and (dof := fit.dof - k) >= 10:
            shares = ((axes.T @ fit.residuals) ** 2).sum(axis=0)
            share = (shares / ((fit.residuals**2).sum(axis=0) + 1e-9)).max(initial=0)
            deviate = from_chi_square(-dof * np.log1p(-min(share, 1 - 1e-12)), k)
            found[i] = deviate * (share - k / dof >= least**2)
    return found


def informative(columns: Columns, design: Design, others: list[Column]) -> list[str]:
    """Of the `others`, one by one: each beyond the model's columns, y and the ones before it."""
    data = regression(design, columns, wide=True)
    rows = slice(None, None, len(data.y) // _MOST_ROWS + 1)
    others = [one for one in others if len(one.labels or ()) <= _MOST_LEVELS]
    blocks = [as_predictors(c.values[rows], bool(c.labels) and not c.ordered) for c in others]
    values, response = data.recipe.values[rows], as_predictors(data.response_scores[rows], False)
    own = [
        as_predictors(line, bool(source.levels) and not source.ordered)
        for line, source in zip(values.T, data.recipe.sources, strict=True)
    ]
    incomplete, chosen = np.flatnonzero(np.isnan(values).any(axis=0)), list[int]()
    limit = critical(2 * _LEVEL, 2 * len(others) * len(incomplete))
    while others and len(chosen) < _MOST:
        best = np.zeros(len(others))
        for j in incomplete:
            absent = np.isnan(values[:, j])
            given = np.column_stack(
                [
                    response,
                    *own[:j],
                    *own[j + 1 :],
                    *(blocks[i] for i in chosen),
                ]
            )
            seen = [block[~absent] for block in blocks]
            tells = np.maximum(
                _telling(given[~absent], own[j][~absent], seen, _OF_VALUES),
                _telling(given, 1.0 * absent[:, None], blocks, _OF_MISSINGNESS),
            )
            there = [(~one.missing[rows][absent]).mean() >= _LEAST_SEEN for one in others]
            best = np.maximum(best, tells * there)
        if best.max() <= limit:
            break
        chosen.append(int(best.argmax()))
    return [others[i].name for i in sorted(chosen)]
