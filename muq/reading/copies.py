"""Know completed copies of a table by their cells: one below another, or column beside column."""

import functools
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from muq.inference.numerics.arrays import Array

# By a file's ending, the columns that number the copies and their rows: in mice, Stata and SPSS.
MICE = ".imp", ".id"
NUMBERINGS = {".rds": MICE, ".dta": ("_mj", "_mi"), ".sav": ("Imputation_", "")}
FEWEST_ROWS, _MOST_COPIES = 20, 1001
_COMPARED = 2000  # rows


class Copies(NamedTuple):
    rows: Array  # (copy, row): positions in the table
    numbering: list[str]  # the columns that only count the copies, or all the rows
    repeated: set[str]  # those whose copies plainly are copies
    imputed: list[str]  # those that are the same in some rows, and not in others
    unrelated: set[str]  # the rest, which are no more alike than different rows are


def _n_distinct(rows: Array) -> int:
    return len(set(map(bytes, np.ascontiguousarray(rows))))


def _arrangements(codes: Array) -> Iterator[Array]:
    """In blocks, in runs, by a column that numbers the copies, or sorted by the whole columns."""
    n, counts = len(codes), [np.unique(column, return_counts=True)[1] for column in codes.T]
    sizes = [m for m in range(min(n // FEWEST_ROWS, _MOST_COPIES), 1, -1) if n % m == 0]
    divisors = np.array([np.gcd.reduce(one) for one in counts])
    for m in sizes:
        yield np.arange(n).reshape(m, -1)
        yield np.arange(n).reshape(-1, m).T
        numbers = [j for j, one in enumerate(counts) if len(one) == m and not np.ptp(one)]
        whole = [j for j, one in enumerate(divisors) if one % m == 0 and j not in numbers]
        for j in numbers:
            yield np.argsort(codes[:, j], kind="stable").reshape(m, -1)
        if m in divisors and whole and _n_distinct(codes[:, whole]) >= n / m / 2:
            yield np.lexsort(codes[:, [*numbers, *whole]].T).reshape(-1, m).T


def _as_stack(table: pd.DataFrame, codes: Array, rows: Array) -> Copies | None:
    """A sorted table has like neighbours too, so copies are set against the rows next to them."""
    first, before, last = (codes[rows[k, :_COMPARED]] for k in (1 - (len(rows) == 2), -2, -1))
    chance, agreeing = (last[:-1] == first[1:]).mean(axis=0), (before == last).mean(axis=0)
    beyond = (agreeing - chance) / np.maximum(1 - chance, 1e-9)
    if (beyond > 0.5).sum() < 2:
        return None
    cells, names = codes[rows], np.array(table.columns, object)
    alike = (cells == cells[-1]).all(axis=0)
    same, held = alike.mean(axis=0), np.where(alike, cells[-1], 0)
    distinct = np.array([len(np.unique(one)) for one in held.T])
    numbering = (same == 0) & (cells == cells[:, :1]).all(axis=(0, 1))
    numbering |= [_counts_rows(column) for _, column in table.items()]
    unrelated = ~numbering & (same < 1) & ((beyond < 0.1) | (same < 0.05))
    identified = _n_distinct(last[:, same > 0.4])
    if (beyond > 0.5).sum() < 2 * unrelated.sum() or identified < len(last) / 2:
        return None
    # An imputed cell changes from copy to copy, where a panel's would stay for a while.
    drawn = agreeing - alike[:_COMPARED].mean(axis=0) <= 0.2 * (1 - same)
    fine = (distinct > FEWEST_ROWS / 2) & drawn & ((held > 0).mean(axis=0) > 0.3)
    return Copies(
        rows,
        list(names[numbering]),
        set(names[(same == 1) | fine]),
        list(names[(same < 1) & ~unrelated & ~numbering]),
        set(names[unrelated]),
    )


def _counts_rows(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" and bool(column.diff().iloc[1:].eq(1).all())


def stacked(table: pd.DataFrame) -> Copies | None:
    """The most copies that its rows can be taken for."""
    try:
        codes = 1 + np.column_stack([pd.factorize(column)[0] for _, column in table.items()])
    except TypeError:  # cells that hold lists
        return None
    found = (_as_stack(table, codes, rows) for rows in _arrangements(codes))
    return max(
        filter(None, found), key=lambda one: (len(one.repeated), len(one.rows)), default=None
    )


def side_by_side(table: pd.DataFrame) -> dict[str, list[str]]:
    """By incomplete column, the numbered columns that have its cells and fill its gaps."""
    series, holes, found = defaultdict(list), table.isna().sum(), dict[str, list[str]]()
    for name in table.columns if table.columns.is_unique else ():
        for number in re.finditer(r"\d+", str(name)):
            series[str(name)[: number.start()], str(name)[number.end() :]].append(name)
    cells = functools.cache(lambda name: table[name].to_numpy(object, na_value=None))
    seen = functools.cache(lambda name: np.flatnonzero(table[name].notna())[:10])
    for names in (names for names in series.values() if len(names) > 1):
        for name in table.columns[holes.between(holes[names].max() + 1, len(table) - 5)]:
            own = cells(name)[seen(name)]
            copied = all((cells(one)[seen(name)] == own).all() for one in names)
            if copied and (cells(names[0]) != cells(names[-1])).any():
                rows = table[name].notna().to_numpy()
                whole = all((cells(one)[rows] == cells(name)[rows]).all() for one in names)
                found |= {name: names} if whole and table[name].nunique() > 1 else {}
    return found if len({len(names) for names in found.values()}) == 1 else {}
