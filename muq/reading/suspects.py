"""Find cells that are probably not what they seem."""

import numpy as np

from muq.exceptions import listing
from muq.reading.columns import Column

_MISSING_CODES = (-99999, -9999, -999, -99, -9, 99, 999, 9999, 99999)
_MISSING_LABELS = ("-", "--", "?", "missing", "n.a.", "-999", "-99")


def suspicious_values(column: Column) -> list[str]:
    """Warnings of codes for missing values that were read as data, and of near-duplicate levels."""
    return _codes(column) if column.labels is None else _labels(column, column.labels)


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
