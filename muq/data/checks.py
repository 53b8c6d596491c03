"""Find out, before any sampling, whether a table can support the imputation model."""

from collections.abc import Sequence

import numpy as np

from muq.data.design import Design, Term
from muq.exceptions import CannotAnalyse, listing
from muq.inference.arrays import Array
from muq.inference.regression import COLLINEAR, Regression

_SAMPLE_ROWS = 300


def _null_support(block: Array) -> Array:
    """The columns of a complete block that take part in an exact linear relation."""
    if len(block) <= block.shape[1] or not block.shape[1]:
        return np.empty(0, int)
    centred = block - block.mean(axis=0)
    values, vectors = np.linalg.eigh(centred.T @ centred / len(block))
    return np.flatnonzero((np.abs(vectors[:, values < COLLINEAR]) > 1e-4).any(axis=1))


def require_identified(data: Regression, *, imputing: bool) -> None:
    """Raise if columns are redundant, or if the data say nothing of how some of them relate."""
    q = data.x.shape[1]
    table = np.column_stack([data.x, data.y])
    seen, names = ~np.isnan(table), np.array(data.names)

    def refuse_collinear(columns: Array) -> None:
        rows = seen[:, columns].all(axis=1)
        involved = columns[_null_support(table[np.ix_(rows, columns)])]
        if not len(involved) or not len(
            _null_support(table[np.ix_(seen[:, involved].all(axis=1), involved)])
        ):
            return
        if q in involved and len(involved) > 1:
            raise CannotAnalyse(
                f"The response '{names[q]}' is an exact linear function of "
                f"{listing(names[involved[:-1]])}. Leave such columns out with --exclude."
            )
        raise CannotAnalyse(
            f"Columns {listing(names[involved])} are duplicates or collinear: one is a linear "
            "function of the others. Leave one out with --exclude."
        )

    refuse_collinear(np.arange(q))
    refuse_collinear(np.arange(q + 1))
    if not imputing:
        return
    flags, zeroed = seen.astype(float), np.nan_to_num(table)
    together = flags.T @ flags
    for a, b in np.argwhere(np.triu(together == 0)):
        raise CannotAnalyse(
            f"Columns '{names[a]}' and '{names[b]}' are never observed together, so nothing shows "
            "how they relate. Leave one out with --exclude."
        )
    # spread[a, b] is the sum of squares of column a over the rows that also have column b.
    totals = zeroed.T @ flags
    spread = (zeroed**2).T @ flags - totals**2 / together
    for a, b in np.argwhere(spread < COLLINEAR * together):
        raise CannotAnalyse(
            f"Column '{names[a]}' is constant wherever '{names[b]}' is observed, so nothing shows "
            "how they relate. Leave one out with --exclude, or merge rare levels."
        )
    cross = zeroed.T @ zeroed - totals * totals.T / together
    for pair in np.argwhere(np.triu(cross**2 > (1 - 1e-8) * spread * spread.T, 1)):
        refuse_collinear(pair)
    full = np.flatnonzero(seen[:, :q].all(axis=0))
    refuse_collinear(full)
    for j in np.flatnonzero(~seen[:, :q].all(axis=0)):
        if together[j, j] < q + 2:
            raise CannotAnalyse(
                f"Too few rows: column '{names[j]}' is observed in {together[j, j]:.0f}, and "
                f"imputing it from {q - 1} others needs {q + 2}. Leave it out with --exclude, or "
                "use fewer covariates."
            )
        columns = np.append(full, j)
        involved = columns[_null_support(table[np.ix_(seen[:, j], columns)])]
        if len(involved):
            raise CannotAnalyse(
                f"Columns {listing(names[involved])} are collinear wherever '{names[j]}' is "
                "observed. Leave one out with --exclude, or merge rare levels."
            )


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
        if any(factor in design.levels for factor in term.factors):
            found["categorical"][term.name] = None
        elif any(
            f.degree > 1 or any(uses.count(name) > 1 for name in f.columns)
            for f in term.factors
            if f.expression or len(term.products[0]) > 1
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
