"""Find out, before any sampling, whether a table can support the imputation model."""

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
