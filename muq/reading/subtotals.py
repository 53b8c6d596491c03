"""Find rows among the data that are the sums or means of groups of other rows."""

import math
from collections.abc import Iterator

import numpy as np

from muq.exceptions import CodedWarning
from muq.inference.numerics.arrays import Array
from muq.reading.columns import Column, Kind
from muq.reading.kinds import TypedColumns

_MOST_CELLS = 300_000  # that are searched
_ODDS = math.log(1e5)  # against a chance match, after allowing for the rows that were tried
_BETWEEN = 4  # rows that may part a summary from the next group, such as further summaries
_LAST = 60  # rows, among which a group's summary may stand apart from it
Found = dict[int, float]  # by row, the log odds against chance


def _constants(values: Array) -> Array:
    """Down to each row: a column's value if it has had only one."""
    low, high = np.fmin.accumulate(values), np.fmax.accumulate(values)
    return np.where(low == high, low, np.nan)


class _Numbers:
    def __init__(self, values: Array) -> None:
        self.values = np.where(np.abs(values) < 1e150, values, np.nan)
        self.seen = ~np.isnan(self.values)
        self.filled = np.where(self.seen, self.values, 0.0)
        self.slack = np.zeros_like(values)  # half of each cell's last digit
        for digits in range(4, -1, -1):
            self.slack[self.filled.round(digits) == self.filled] = 0.501 * 10.0**-digits
        self.slack += 1e-5 * np.abs(self.filled) * (self.slack == 0)

    def matching(self, rows: Array, sums: Array, counts: Array, labels: Array) -> Array:
        """Those whose every number is the sum, the mean or, as a group's number, a label."""
        own, slack = self.values[rows], self.slack[rows]
        near = (np.abs(own - sums) <= slack) | (np.abs(own - sums / counts.clip(1)) <= slack)
        good = (near | (own == labels) | ~self.seen[rows]).all(axis=1)
        return np.flatnonzero(good & (near & (counts > 1) & (own != labels)).any(axis=1))

    def odds(self, row: int, group: Array) -> float:
        """By the columns that vary in the group, and in which the row's value is no common one."""
        own, slack, cells = self.values[row], self.slack[row], self.values[group]
        low, high = np.fmin.reduce(cells), np.fmax.reduce(cells)
        span = np.fmax(high, own) - np.fmin(low, own)
        common = ((np.abs(self.values - own) <= slack).sum(axis=0) - 1) / self.seen.sum(axis=0)
        telling = self.seen[row] & (high > low)
        chance = np.maximum(common[telling], 6 * slack[telling] / span[telling])
        return float(-np.log(chance.clip(1e-4, 1)).sum())

    def after_runs(self, order: Array) -> Found:
        """Each summary follows its group's rows, in this order."""
        found, start, reach = Found(), 0, len(order)
        while best := self._next(order[start : start + reach], 1 + _BETWEEN * bool(found)):
            place, odds = best
            found[int(order[start + place])] = odds
            start, reach = start + place + 1, 200 + 20 * place
        return found

    def _next(self, rows: Array, starts: int) -> tuple[int, float] | None:
        for skipped in range(min(starts, len(rows) - 2)):
            above, own = rows[skipped:-1], rows[skipped + 1 :]
            sums, counts = self.filled[above].cumsum(axis=0), self.seen[above].cumsum(axis=0)
            for k in self.matching(own, sums, counts, _constants(self.values[above]))[:20]:
                if (odds := self.odds(own[k], above[: k + 1]) - math.log(starts * (k + 1))) > 2:
                    return skipped + k + 1, odds
        return None

    def by_label(self, labels: Array) -> Found:
        """Most groups have a summary, among their own rows or at the table's end."""
        found, last = Found(), np.arange(len(labels))[-_LAST:]
        groups = [np.flatnonzero(labels == one) for one in np.unique(labels)]
        groups = [group for group in groups if len(group) > 2]
        for k, group in enumerate(groups):
            rows = np.union1d(group, last)
            inside = np.isin(rows, group)[:, None]
            sums = self.filled[group].sum(axis=0) - inside * self.filled[rows]
            counts = self.seen[group].sum(axis=0) - inside * self.seen[rows]
            for row in rows[self.matching(rows, sums, counts, _constants(self.values[group])[-1])][
                :20
            ]:
                if (odds := self.odds(row, group[group != row]) - math.log(len(rows))) > 2:
                    found[int(row)] = odds
            if k > 2 * len(found) + 1:
                return {}
        return found if 2 * len(found) > len(groups) else {}


def _searches(numbers: _Numbers, labels: list[Array]) -> Iterator[Found]:
    order = np.arange(len(numbers.values))
    yield from map(numbers.after_runs, (order, order[::-1]))
    yield from map(numbers.by_label, labels)


def _warning(column: Column, rows: list[int]) -> CodedWarning:
    lines = ",".join(str(column.rows[row]) for row in rows)
    how = f", as --skip {lines} does" if column.rows.name in ("line", "row") else ""
    text = (
        f"{len(rows):,} row(s) hold the sums or means of other rows, first "
        f"{column.where(rows[0])}, and were used as data. If they are summaries, leave them "
        f"out{how}."
    )
    if not how:
        text += f" Their index is {lines}."
    return CodedWarning("summary-rows", text)


def subtotal_rows(table: TypedColumns) -> list[CodedWarning]:
    """A file's very last rows have been judged as its footer."""
    used = [table[name] for name, cells in table.frame.items() if cells.dtype.kind in "fO"]
    numeric = [one for one in used if one.kind == Kind.NUMERIC and one.labels is None]
    if not numeric:
        return []
    head = slice(_MOST_CELLS // len(numeric))
    numbers = _Numbers(np.column_stack([one.values[head] for one in numeric]))
    labels = [one.values[head] for one in used if one.labels and len(one.labels) > 1]
    with np.errstate(all="ignore"):
        found = max(_searches(numbers, labels), key=lambda one: sum(one.values()))
    in_file = table.frame.index.name in ("line", "row")
    footer = in_file and len(found) == 1 and min(found) >= len(table.frame) - _LAST // 5
    return [] if footer or sum(found.values()) < _ODDS else [_warning(numeric[0], sorted(found))]
