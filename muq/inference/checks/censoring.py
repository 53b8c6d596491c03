"""What survival data show of which rows are the censored ones."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from muq.inference.families.family import Outcome
from muq.inference.numerics.arrays import Array
from muq.inference.numerics.classical import from_chi_square

_PLAIN, _ABSENT = 3.7, 1.64  # deviates, for one-sided levels of 1e-4 and 0.05


class Signs(Enum):
    RIGHT, REVERSED = 1, -1


class Censoring(NamedTuple):
    last: Signs | None  # whether the rows at the longest time pile up as censored, or as events
    n_last: int
    terms: Signs | None  # whether the terms explain only the events, or only the censoring


def _score_deviate(times: Array, events: Array, x: Array) -> float:
    """Of all columns together, against the martingale residuals of a model without them."""
    _, which, counts = np.unique(times, return_inverse=True, return_counts=True)
    hazards = np.bincount(which, events) / counts[::-1].cumsum()[::-1]
    residuals = events - hazards.cumsum()[which]
    beta, _, rank, _ = np.linalg.lstsq(x, residuals)
    square = np.sum((x @ beta) ** 2) / max(residuals.var(), 1e-12)
    return from_chi_square(float(square), max(int(rank), 1))


def censoring_signs(outcome: Outcome, x: Array) -> Censoring:
    """`x` is standardised, and may be incomplete."""
    times, y = outcome.times, outcome.y
    assert times is not None
    last, counts = y[times == times.max()], np.unique(times, return_counts=True)[1]
    alike = np.mean(y == last[0]) ** len(last) < 0.02 and not np.ptp(last)
    pile = alike and len(last) >= max(5, 3 * np.median(counts))
    x = np.nan_to_num(x)
    events, others = (_score_deviate(times, one, x - x.mean(axis=0)) for one in (y, 1 - y))
    one_sided = max(events, others) > _PLAIN and min(events, others) < _ABSENT
    return Censoring(
        Signs(1 - 2 * last[0]) if pile else None,
        len(last),
        Signs(np.sign(events - others)) if one_sided else None,
    )


def lacks_more_often(these: Array, those: Array) -> bool:
    """Whether one group's share of flags is above 10 %, and plainly over twice another's."""
    if not len(those) or these.sum() < 5 or these.mean() < max(0.1, 2 * those.mean()):
        return False
    from scipy.stats import hypergeom

    total, flagged = len(these) + len(those), these.sum() + those.sum()
    return bool(hypergeom.sf(these.sum() - 1, total, flagged, len(these)) < 1e-3)
