"""Exact relations among columns, up to rounding and a few stray rows."""

import math
from typing import NamedTuple

import numpy as np

from muq.inference.numerics.arrays import Array

_STRAYS = 0.05  # of the rows; and twice that share of those with another value than the commonest
_MOST_ROWS, _MOST_MEMBERS = 400, 30
_NOISE = 0.1  # in the column's deviations: what rounding may leave unexplained
_PRECISION = 2e-6  # relative, as of numbers that were stored in 32 bits


class Line(NamedTuple):
    """A column or the logarithm of its size, with how far rounding may have moved each value."""

    values: Array
    slack: Array

    @classmethod
    def of(cls, values: Array, *, logarithm: bool) -> "Line":
        values = np.where(np.isfinite(values), values, np.nan)
        scaled = values[~np.isnan(values)][:_MOST_ROWS] * 10.0 ** np.arange(7)[:, None]
        whole = (np.abs(scaled - scaled.round()) <= 1e-7 * np.abs(scaled)).mean(axis=1) > 0.98
        slack = 0.5 * 0.1 ** whole.argmax() * whole.any() + _PRECISION * np.abs(values)
        if not logarithm:
            return cls(values, slack)
        size = np.where(values, np.abs(values), np.nan)
        return cls(np.log(size), slack / size + _PRECISION)


def few_strays(values: Array, wrong: Array) -> bool:
    others = len(values) - np.unique(values, return_counts=True)[1].max()
    return bool(wrong.sum() <= _STRAYS * min(len(values), 2 * others) and others >= 8)


def _trimmed(x: Array, y: Array) -> tuple[Array, Array]:
    """Least squares without the worst rows: the coefficients, and the rows that were kept."""
    kept = np.ones(len(y), bool)
    for _ in range(3):
        errors = np.abs(y - x @ np.linalg.lstsq(x[kept], y[kept])[0])
        kept = errors <= np.quantile(errors, 1 - _STRAYS, method="higher")
    return np.linalg.lstsq(x[kept], y[kept])[0], kept


def _squares(x: Array, y: Array) -> float:
    return float(((y - x @ np.linalg.lstsq(x, y)[0]) ** 2).sum())


def members(target: Array, others: Array) -> list[int]:
    """The fewest of the `others` (row, column) that a column is all but linear in, if any."""
    rows, chosen = ~np.isnan(target), list[int]()
    seen, least = ~np.isnan(others), min(rows.sum() / 2, 100)
    for j in np.argsort(-seen[rows].sum(axis=0), kind="stable").tolist():
        if (rows & seen[:, j]).sum() >= max(2 * len(chosen) + 12, least):
            rows, chosen = rows & seen[:, j], [*chosen, j]
    some = np.flatnonzero(rows)[:: rows.sum() // max(_MOST_ROWS, 3 * len(chosen)) + 1]
    if not chosen:
        return []
    x, y = others[some][:, chosen], target[some]
    x = np.column_stack([np.ones(len(y)), (x - x.mean(axis=0)) / x.std(axis=0).clip(1e-100)])
    kept = _trimmed(x, y)[1]
    x, y = x[kept], y[kept] - y[kept].mean()
    floor = _squares(x, y) * len(y) / (len(y) - x.shape[1])
    if not floor < (_NOISE / 2) ** 2 * (y @ y):
        return []
    enough, held, left = 1.5 * floor + 1e-12 * (y @ y), [0], x - x.mean(axis=0)
    while _squares(x[:, held], y) > enough and len(held) <= min(_MOST_MEMBERS, len(chosen)):
        lengths = (left**2).sum(axis=0) + 1e-9
        held.append(int(((y @ left) ** 2 / lengths).argmax()))
        left = left - np.outer(left[:, held[-1]], left[:, held[-1]] @ left / lengths[held[-1]])
    for j in held[:0:-1]:
        if _squares(x[:, [k for k in held if k != j]], y) <= enough:
            held.remove(j)
    return sorted({chosen[j - 1] for j in held if j})


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def coefficients(target: Line, others: list[Line], *, logarithm: bool) -> list[float] | None:
    """With the fewest digits that fit, and the constant last: a factor, for a `logarithm`."""
    x, slack = (np.column_stack(part) for part in zip(*others, strict=True))
    rows = ~np.isnan(target.values + x.sum(axis=1))
    x, y = x[rows], target.values[rows]
    if len(y) < 2 * len(others) + 10:
        return None
    slopes = _trimmed(np.column_stack([x - x.mean(axis=0), np.ones(len(y))]), y)[0][:-1]
    for digits in range(1, 8):
        short = np.array([_rounded(one, digits) for one in slopes])
        gaps, room = y - x @ short, target.slack[rows] + slack[rows] @ np.abs(short)
        middle, room = float(np.median(gaps)), np.minimum(room, _NOISE * y.std())
        if logarithm and abs(middle) > 200:
            return None
        for more in range(8):
            constant = (
                _rounded(math.exp(middle) if logarithm else middle, more)
                if more
                else 1.0 * logarithm
            )
            if few_strays(y, np.abs(gaps - (math.log(constant) if logarithm else constant)) > room):
                return [*short.tolist(), constant]
    return None


def beyond_chance(counts: Array, tries: int) -> bool:
    """Whether rows of these classes would not fall apart so neatly by luck, in so many tries.

    A rare class is easily set apart by a column that is merely correlated, so the margin is wide.
    """
    orders = math.lgamma(counts.sum() + 1) - sum(math.lgamma(count + 1) for count in counts)
    return orders > math.log(tries) + 25 and counts.min() >= 3


def _roundest(low: float, high: float) -> float:
    for digits in range(-12, 13):
        cut = round(math.ceil(round(low * 10.0**digits, 6)) / 10.0**digits, max(digits, 0))
        if low <= cut <= high:
            return cut + 0.0
    return low


def thresholds(classes: Array, values: Array) -> tuple[Array, list[tuple[float, bool]]] | None:
    """The classes in the order of the values; and each cut, with whether it is in the one below."""
    count = int(classes.max()) + 1
    order = np.argsort([np.median(values[classes == k]) for k in range(count)])
    ranks, (distinct, place) = np.argsort(order)[classes], np.unique(values, return_inverse=True)
    if len(distinct) < count:
        return None
    cuts = []
    for k in range(1, count):
        cuts.append(int(np.bincount(place, np.where(ranks < k, 1, -1)).cumsum()[:-1].argmax()))
    wrong = np.searchsorted(cuts, place) != ranks
    if len(set(cuts)) < len(cuts) or not few_strays(classes, 2.5 * wrong):
        return None
    found = [_roundest(distinct[cut], distinct[cut + 1]) for cut in cuts]
    return order, [(cut, bool(cut < distinct[at + 1])) for cut, at in zip(found, cuts, strict=True)]


def recoding(classes: Array, levels: Array, count: int) -> Array | None:
    """The class of each of `count` levels, if it has only one."""
    table = np.zeros((count, int(classes.max()) + 1))
    np.add.at(table, (levels, classes), 1)
    found = table.argmax(axis=1)
    fits = (
        table.any(axis=1).all() and len(classes) >= 4 * count and len(set(found)) == table.shape[1]
    )
    return found if fits and few_strays(classes, 2.5 * (found[levels] != classes)) else None


def monotone(one: Array, other: Array) -> bool:
    """Whether the two put the rows in one order, or in opposite ones, apart from ties."""
    rows = ~np.isnan(one + other)
    for values in (one[rows], -one[rows]):
        order = np.lexsort((values, other[rows]))
        steps = np.diff(values[order])[np.diff(other[rows][order]) > 0]
        if (steps > 0).sum() > 20 and (steps < 0).sum() <= _STRAYS * (steps > 0).sum():
            return True
    return False
