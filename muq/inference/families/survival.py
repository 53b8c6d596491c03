"""Times to an event, some of them censored, by Cox's model with Efron's (1977) rule for ties."""

import numpy as np
from numpy.random import Generator

from muq.inference.arrays import Array
from muq.inference.families.family import Outcome
from muq.inference.families.generalised import Generalised, bounded_exp

_MOST_KEPT_TIMES = 256


class RiskSets:
    """Who is at risk at each event. An axis called event is in order of time."""

    def __init__(self, outcome: Outcome) -> None:
        assert outcome.times is not None
        self.order = np.lexsort((-outcome.y, outcome.times))
        self.events = self.order[outcome.y[self.order] == 1]
        self.times, self.first, self.tie, self.counts = np.unique(
            outcome.times[self.events], return_index=True, return_inverse=True, return_counts=True
        )
        self.starts = np.searchsorted(outcome.times[self.order], self.times)
        self.passed = np.searchsorted(outcome.times[self.events], outcome.times, side="right")
        # The share of its own tie that has left before each event.
        self.gone = (np.arange(len(self.tie)) - self.first[self.tie]) / self.counts[self.tie]

    def sums(self, values: Array) -> Array:
        """From (row, column) to the sums (event, column) over those at risk."""
        later = np.cumsum(values[self.order][::-1], axis=0)[::-1][self.starts]
        tied = np.add.reduceat(values[self.events], self.first)
        return later[self.tie] - self.gone[:, None] * tied[self.tie]

    def exposures(self, hazards: Array) -> Array:
        """From a hazard for each event, to the sum of those that each row was open to."""
        result = np.append(0, hazards.cumsum())[self.passed]
        result[self.events] -= np.add.reduceat(self.gone * hazards, self.first)[self.tie]
        return result

    @property
    def kept(self) -> Array:
        """The positions in `times` at which draws keep the cumulative hazard."""
        count = len(self.times)
        return np.linspace(0, count - 1, min(count, _MOST_KEPT_TIMES)).round().astype(np.int64)

    def hazard_at(self, time: float, kept: Array) -> Array:
        """Each draw's cumulative hazard, from those (draw, kept time) that were kept."""
        passed = np.append(0, self.counts.cumsum())
        knots = np.append(0, passed[self.kept + 1])
        place = np.interp(passed[(self.times <= time).sum()], knots, np.arange(len(knots)))
        return kept @ np.maximum(1 - np.abs(np.arange(1, len(knots)) - place), 0)


class Cox(Generalised):
    """It predicts the chance of surviving a time, whose cumulative hazard is the `dispersion`."""

    name, model, ratio, has_intercept = "cox", "Cox regression", "hazard ratio", False
    assumption = (
        "The log hazard is a function of time plus a weighted sum of some of the terms, so hazard "
        "ratios are constant. Rows are independent, and censoring says nothing more of the risk."
    )

    def terms(self, outcome: Outcome, eta: Array, size: float) -> tuple[float, Array, Array]:
        sets, risk = RiskSets(outcome), bounded_exp(eta)
        totals = sets.sums(risk[:, None])[:, 0]
        mean = risk * sets.exposures(1 / totals)
        return float(outcome.y @ eta - np.log(totals).sum()), outcome.y - mean, mean

    def by_event(
        self, outcome: Outcome, design: Array, eta: Array, weights: Array | float
    ) -> tuple[Array, Array]:
        """The score and the information, with a weight for each event."""
        sets, risk = RiskSets(outcome), bounded_exp(eta)
        sums = sets.sums(risk[:, None] * np.column_stack([design, np.ones(len(eta))]))
        means, expected = sums[:, :-1] / sums[:, -1:], risk * sets.exposures(weights / sums[:, -1])
        score = ((design[sets.events] - means).T * weights).sum(axis=1)
        return score, (design.T * expected) @ design - (means.T * weights) @ means

    def information(self, outcome: Outcome, design: Array, eta: Array, size: float) -> Array:
        return self.by_event(outcome, design, eta, 1.0)[1]

    def null_intercept(self, outcome: Outcome) -> float:
        return 0.0

    def unit_variance(self, outcome: Outcome) -> float:
        return float(1 / outcome.y.mean())

    def scores(self, outcome: Outcome) -> Array:
        """The martingale residuals of the model with no term."""
        return self.terms(outcome, np.zeros(len(outcome.y)), 1.0)[1]

    def moments(self, fitted: Array, variance: Array, dispersion: Array) -> tuple[Array, Array]:
        return np.exp(-dispersion * bounded_exp(fitted)), variance

    def draw(self, eta: Array, dispersion: float, rng: Generator) -> Array:
        """Times under a baseline hazard of 1."""
        return rng.exponential(bounded_exp(-eta))


COX = Cox()
