"""Know the summary rows below a table by their arithmetic, whatever their labels."""

import math
from collections.abc import Sequence

import numpy as np

from muq.inference.numerics.arrays import Array
from muq.reading.cells import is_number
from muq.reading.numbers import to_number

_MOST_ROWS = 12
_FEWEST_DATA = 4
_ODDS = math.log(2000)  # against a row of data that matches by chance
_SUSPICION = math.log(30)
_OF_RANKS = "medians", "minima", "maxima", "lower quartiles", "upper quartiles", "ranges"
_FINE = 10  # distinct values
_LARGEST = 1e150  # whose square can be summed


def _statistics(values: Array) -> dict[str, float]:
    deviation = float(values.std(ddof=1))
    return {
        "sums": values.sum(),
        "means": values.mean(),
        "standard deviations": deviation,
        "population standard deviations": values.std(),
        "variances": deviation**2,
        "standard errors": deviation / math.sqrt(len(values)),
        "medians": float(np.median(values)),
        "minima": values.min(),
        "maxima": values.max(),
        "lower quartiles": float(np.quantile(values, 0.25)),
        "upper quartiles": float(np.quantile(values, 0.75)),
        "ranges": np.ptp(values),
        "counts": len(values),
    }


def _rounding(text: str, mark: str) -> float:
    digits = text.partition(mark)[2]
    return 0.5 * 10.0 ** -len(digits) if digits.isdigit() or not digits else 0.0


def _match(cells: Sequence[str], columns: dict[int, tuple[Array, str]]) -> tuple[str, float]:
    """The statistic that all of a row's numbers are, and the log odds against chance."""
    evidence: dict[str, float] | None = None
    for j, (values, mark) in columns.items():
        text = cells[j].strip() if j < len(cells) else ""
        if not is_number(text, mark) or len(values) < _FEWEST_DATA:
            continue
        number = to_number(text, mark)
        slack = _rounding(text, mark) * 1.001 + 1e-9 * abs(number)
        # How rare a row of data is that comes as near to this number.
        reach = max(4 * slack, 0.3 * values.std())
        nearby = (np.abs(values - number) <= reach).mean() * slack / (reach or 1)
        remote = slack / (abs(number - values.mean()) + 2 * reach or 1)
        chance = max(nearby, remote, (np.abs(values - number) <= slack).mean(), 1e-4)
        # Rows of data have such values too, where a table is sorted or a column is coarse.
        telling = values[-1] != number and chance <= 0.15 and len(np.unique(values)) >= _FINE
        odds = {"counts": 0.0} | dict.fromkeys(_OF_RANKS, -math.log(max(chance, 0.04)) * telling)
        own = {
            k: odds.get(k, -math.log(chance))
            for k, v in _statistics(values).items()
            if abs(v - number) <= slack
        }
        evidence = (
            own if evidence is None else {k: evidence[k] + own[k] for k in evidence.keys() & own}
        )
    return max(sorted((evidence or {"": 0.0}).items(), reverse=True), key=lambda pair: pair[1])


def summary_rows(body: Sequence[Sequence[str]]) -> tuple[list[str], bool]:
    """What each of the last rows holds, as far as they are summaries; and if that is certain."""
    tail, columns = body[-_MOST_ROWS - 50 :], {}
    for j in range(max(map(len, tail))):
        texts = [cells[j].strip() for cells in tail if j < len(cells) and cells[j].strip()]
        mark = max(".,", key=lambda mark: sum(is_number(text, mark) for text in texts))
        if sum(is_number(text, mark) for text in texts) > 0.5 * len(texts):
            columns[j] = (
                _numbers([cells[j] if j < len(cells) else "" for cells in body], mark),
                mark,
            )
    doubtful: list[str] = []
    for count in range(min(_MOST_ROWS, len(body) - _FEWEST_DATA), 0, -1):
        above = {j: (v[:-count][np.isfinite(v[:-count])], mark) for j, (v, mark) in columns.items()}
        found = []
        for cells in body[-count:]:
            found.append(_match(cells, above))
            if not found[-1][0]:
                break
        names = [name for name, _ in found]
        # One column alone can have its least or greatest value twice.
        odds = sum(max(own - _SUSPICION * (name in _OF_RANKS), 0) for name, own in found)
        if all(names) and len(set(names)) == count:
            if odds > _ODDS:
                return names, True
            doubtful = names if odds > _SUSPICION else doubtful
    return doubtful, False


def _numbers(texts: list[str], mark: str) -> Array:
    known = {
        t: to_number(t.strip(), mark) if is_number(t.strip(), mark) else np.nan for t in set(texts)
    }
    values = np.array([known[text] for text in texts])
    return np.where(np.abs(values) < _LARGEST, values, np.nan)
