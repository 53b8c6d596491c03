"""Who is at risk at each event, within each stratum."""

import numpy as np

from muq.exceptions import MuqError
from muq.inference.families.family import Outcome
from muq.inference.numerics.arrays import Array

_MOST_KEPT_TIMES = 256


def _running_sums(values: Array, strata: Array) -> Array:
    """They start afresh in each run of one stratum. Differences of sums would lose the digits."""
    if strata[0] == strata[-1]:
        return np.cumsum(values, axis=0)
    sums, step = values.copy(), 1
    while (same := np.flatnonzero(strata[step:] == strata[:-step])).size:
        sums[same + step] += sums[same]
        step *= 2
    return sums


class RiskSets:
    """An axis called event or time is in order of stratum, and then of time."""

    def __init__(self, outcome: Outcome) -> None:
        assert outcome.times is not None
        keys, strata = outcome.times, np.zeros(len(outcome.y), np.int64)
        if outcome.strata is not None:
            strata = outcome.strata.astype(np.int64)
            keys = strata * len(keys) + np.unique(keys, return_inverse=True)[1]
        self.order, self.row_strata = np.lexsort((-outcome.y, keys)), strata
        self.events = self.order[outcome.y[self.order] == 1]
        own, self.first, self.tie, self.counts = np.unique(
            keys[self.events], return_index=True, return_inverse=True, return_counts=True
        )
        self.times, self.strata = (
            line[self.events[self.first]] for line in (outcome.times, strata)
        )
        self.starts = np.searchsorted(keys[self.order], own)
        last = np.searchsorted(own, keys, side="right") - 1
        self.last = np.where(self.strata[last] == strata, last, -1)  # time of each row at risk
        # The share of its own tie that has left before each event.
        self.gone = (np.arange(len(self.tie)) - self.first[self.tie]) / self.counts[self.tie]

    def at_risk(self, values: Array) -> Array:
        """From (row, …) to the sums (time, …) over those at risk."""
        backwards = self.order[::-1]
        return _running_sums(values[backwards], self.row_strata[backwards])[::-1][self.starts]

    def tied(self, values: Array) -> Array:
        """From (row, …) to the sums (time, …) over those with an event."""
        return np.add.reduceat(values[self.events], self.first)

    def sums(self, values: Array) -> Array:
        """From (row, column) to Efron's sums (event, column)."""
        return self.at_risk(values)[self.tie] - self.gone[:, None] * self.tied(values)[self.tie]

    def cumulative(self, hazards: Array) -> Array:
        """From a hazard for each time, to each row's sum up to its own."""
        return np.append(_running_sums(hazards, self.strata), 0)[self.last]

    def exposures(self, hazards: Array) -> Array:
        """From a hazard for each event, to the sum of those that each row was open to."""
        result = self.cumulative(np.add.reduceat(hazards, self.first))
        result[self.events] -= np.add.reduceat(self.gone * hazards, self.first)[self.tie]
        return result

    @property
    def _ends(self) -> Array:
        """The last time of each stratum that has an event."""
        return np.flatnonzero(np.diff(self.strata, append=-1))

    @property
    def kept(self) -> Array:
        """The times at which draws keep the cumulative hazard."""
        count = len(self.times)
        even = np.linspace(0, count - 1, min(count, _MOST_KEPT_TIMES)).round().astype(np.int64)
        return np.union1d(even, self._ends) if len(self._ends) <= _MOST_KEPT_TIMES else even

    def groups(self, events: Array) -> tuple[Array, ...]:
        """As `Family.risk_sets` has them, given which rows have one."""
        places = np.arange(len(self.times)) + np.searchsorted(
            self._ends, np.arange(len(self.times))
        )
        places = np.append(places[-1] - places, places[-1] + 1)
        counts = np.zeros(places[-1], np.int64)
        counts[places[:-1]] = self.counts
        return 2 * places[self.last] + events, counts, 2 * places[self.kept]

    def hazard_at(self, time: float, kept: Array) -> Array:
        """The cumulative hazards (draw, stratum), from those (draw, kept time) that were kept."""
        if len(self._ends) > _MOST_KEPT_TIMES:
            raise MuqError(
                f"There are {len(self._ends):,} strata with events, and survival is predicted for "
                f"{_MOST_KEPT_TIMES} at most. Use fewer strata, or read the hazard ratios."
            )
        result, places = np.zeros((len(kept), self.row_strata.max() + 1)), self.kept
        for stratum in self.strata[self._ends]:
            counts, own = self.counts * (self.strata == stratum), self.strata[places] == stratum
            knots = np.append(0, counts.cumsum()[places[own]])
            place = np.interp(counts @ (self.times <= time), knots, np.arange(len(knots)))
            shares = np.maximum(1 - np.abs(np.arange(1, len(knots)) - place), 0)
            result[:, stratum] = kept[:, own] @ shares
        return result
