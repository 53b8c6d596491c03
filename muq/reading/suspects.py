"""Find cells that are probably not what they seem."""

import numpy as np

from muq.exceptions import listing
from muq.reading.columns import Column

_MISSING_CODES = (-99999, -9999, -999, -99, -9, 99, 999, 9999, 99999)
_MISSING_LABELS = ("-", "--", "?", "missing", "n.a.", "-999", "-99")


def suspicious_values(column: Column) -> list[str]:
    """Warnings of codes for missing values, gross outliers and near-duplicate levels."""
    if column.labels is not None:
        return _labels(column, column.labels)
    return _codes(column) or _outliers(column)


def _outliers(column: Column) -> list[str]:
    """A few values that are far from the middle, and several times as far as any other."""
    seen = np.flatnonzero(np.isfinite(column.values))
    values = column.values[seen]
    if len(np.unique(values)) < 8:
        return []
    middle = np.median(values)
    distance = np.abs(values - middle)
    order = np.argsort(-distance, kind="stable")[: max(3, len(values) // 200) + 1]
    far, usual = distance[order], np.quantile(distance[distance > 0], 0.75, method="lower")
    apart = np.flatnonzero((far[:-1] > 4 * far[1:]) & (far[:-1] > 10 * usual))
    if not len(apart):
        return []
    count = apart[-1] + 1
    rest = np.delete(values, order[:count])
    cells = ", ".join(f"{values[i]:g} on {column.where(seen[i])}" for i in order[: min(count, 5)])
    cells += f" and {count - 5} more such cells" * int(count > 5)
    return [
        f"Column '{column.name}' has {cells}, while its other values lie between {rest.min():.4g} "
        f"and {rest.max():.4g}. Such a cell can decide the result: correct it if it is a mistake, "
        "or declare it missing with --na."
    ]


def _labels(column: Column, levels: tuple[str, ...]) -> list[str]:
    found = []
    counts = np.bincount(column.values[~column.missing].astype(int), minlength=len(levels))
    lone = [level for level, count in zip(levels, counts, strict=True) if count == 1]
    if lone:
        found.append(
            f"In column '{column.name}', only one row has the level {listing(lone)}. Correct "
            "it if it is a typo."
        )
    folded = [level.casefold() for level in levels]
    twins = [level for level, key in zip(levels, folded, strict=True) if folded.count(key) > 1]
    if twins:
        found.append(
            f"Column '{column.name}' has the separate levels '{twins[0]}' and '{twins[1]}'. "
            "If they are one, spell them alike."
        )
    return found + [
        f"Column '{column.name}' has a level '{level}'. If it means missing, pass --na '{level}'."
        for level in levels
        if level.lower() in _MISSING_LABELS
    ]


def _codes(column: Column) -> list[str]:
    values, found = column.values[~column.missing], []
    rest = values[~np.isin(values, _MISSING_CODES)]
    for code in np.intersect1d(values, _MISSING_CODES) if len(rest) else []:
        count = int((values == code).sum())
        gap = max(rest.min() - code, code - rest.max())
        pile = (
            code <= -999 and count > 1 and (gap > 0 or count > 3 * len(rest) / len(np.unique(rest)))
        )
        if pile or gap > (2 if count > 1 else 6) * rest.std() > 0:
            found.append(
                f"Column '{column.name}' has {count} cell(s) equal to {code:.0f}, which were used "
                f"as numbers. If that code means missing, pass --na {code:.0f} (in Python, "
                f"na=[{code:.0f}])."
            )
    return found
