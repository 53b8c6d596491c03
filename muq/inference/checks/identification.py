"""Find out, before any sampling, whether a table can support the imputation model."""

from typing import NamedTuple

import numpy as np

from muq.exceptions import CannotAnalyse, listing
from muq.inference.arrays import Array
from muq.inference.regression import COLLINEAR, Regression


def _null_support(block: Array) -> Array:
    """The columns of a complete block that take part in an exact linear relation."""
    if len(block) <= block.shape[1] or not block.shape[1]:
        return np.empty(0, int)
    centred = block - block.mean(axis=0)
    values, vectors = np.linalg.eigh(centred.T @ centred / len(block))
    return np.flatnonzero((np.abs(vectors[:, values < COLLINEAR]) > 1e-4).any(axis=1))


class _Pairs(NamedTuple):
    together: Array  # the number of rows that have both columns
    spread: Array  # [a, b]: the sum of squares of column a over those rows
    collinear: Array  # (pair, 2)


def _pairs(table: Array) -> _Pairs:
    flags, zeroed = 1.0 * ~np.isnan(table), np.nan_to_num(table)
    together, totals = flags.T @ flags, zeroed.T @ flags
    spread = (zeroed**2).T @ flags - totals**2 / np.maximum(together, 1)
    cross = zeroed.T @ zeroed - totals * totals.T / np.maximum(together, 1)
    return _Pairs(
        together, spread, np.argwhere(np.triu(cross**2 > (1 - 1e-8) * spread * spread.T, 1))
    )


def require_distinct(data: Regression) -> None:
    """Raise if columns are redundant. The flexible model asks no more of a table."""
    table = np.column_stack([data.x, data.y])
    seen, q = ~np.isnan(table), data.x.shape[1]
    full = np.flatnonzero(seen[:, :q].all(axis=0))
    each = [np.append(full, j) for j in np.flatnonzero(~seen[:, :q].all(axis=0))]
    for columns in (np.arange(q), np.arange(q + 1), full, *each, *_pairs(table).collinear):
        rows = seen[:, columns].all(axis=1)
        block = table[np.ix_(rows, columns)]
        # Among a few rows, the indicators of rare levels are constant or alike by chance.
        graded = ((block != block[:1]).sum(axis=0) > 2) & ((block != block[-1:]).sum(axis=0) > 2)
        _refuse_collinear(table, data.names, columns[graded | (rows.sum() == len(rows))])


def _refuse_collinear(table: Array, labels: tuple[str, ...], columns: Array) -> None:
    seen, names, q = ~np.isnan(table), np.array(labels), table.shape[1] - 1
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


def require_identified(data: Regression, *, imputing: bool) -> None:
    """Raise if columns are redundant, or if the normal model cannot tell how some relate."""
    table, q = np.column_stack([data.x, data.y]), data.x.shape[1]
    seen, names = ~np.isnan(table), np.array(data.names)
    for columns in (np.arange(q), np.arange(q + 1)):
        _refuse_collinear(table, data.names, columns)
    if not imputing:
        return
    pairs = _pairs(table)
    for a, b in np.argwhere(np.triu(pairs.together == 0)):
        raise CannotAnalyse(
            f"Columns '{names[a]}' and '{names[b]}' are never observed together, so nothing shows "
            "how they relate. Leave one out with --exclude."
        )
    for a, b in np.argwhere(pairs.spread < COLLINEAR * pairs.together):
        raise CannotAnalyse(
            f"Column '{names[a]}' is constant wherever '{names[b]}' is observed, so nothing shows "
            "how they relate. Leave one out with --exclude, or merge rare levels."
        )
    for pair in pairs.collinear:
        _refuse_collinear(table, data.names, pair)
    full = np.flatnonzero(seen[:, :q].all(axis=0))
    _refuse_collinear(table, data.names, full)
    for j in np.flatnonzero(~seen[:, :q].all(axis=0)):
        if pairs.together[j, j] < q + 2:
            raise CannotAnalyse(
                f"Too few rows: column '{names[j]}' is observed in {pairs.together[j, j]:.0f}, and "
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
