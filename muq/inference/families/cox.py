"""Times to an event, some of them censored, by Cox's model with Efron's (1977) rule for ties."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from muq.exceptions import CannotAnalyse, CodedWarning, MuqError, listing
from muq.inference.families import SURVIVAL
from muq.inference.families.family import Outcome, Sample, Simulation
from muq.inference.families.generalised import Generalised, PosteriorMode, bounded_exp, worst_column
from muq.inference.numerics.arrays import Array

_MOST_KEPT_TIMES = 256
_EVENT = re.compile(r"(?i)true|t|yes|y|1|dead|died|death|deceased|event|failed|failure|relapsed?")
_NO_EVENT = re.compile(r"(?i)false|f|no|n|0|alive|living|survived|censored|no event|none")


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


def _censoring_rate(eta: Array, share: float) -> float:
    """The log rate of exponential times that censor this share on average."""
    low, high = eta.min() - 40, eta.max() + 40
    for _ in range(50):
        log_rate = (low + high) / 2
        too_few = (0.5 + 0.5 * np.tanh((log_rate - eta) / 2)).mean() < share
        low, high = (log_rate, high) if too_few else (low, log_rate)
    return float(low)


class Cox(Generalised):
    """It predicts the chance of surviving a time, whose cumulative hazard is the `dispersion`."""

    name, model, ratio, link, kernel = "cox", "Cox regression", "hazard ratio", "log", "cox"
    responses, simulation_keys = (SURVIVAL,), ("censoring",)
    has_intercept, imputable, row_cost = False, False, 0.002
    assumption = (
        "The log hazard is a function of time plus a weighted sum of some of the terms, so hazard "
        "ratios are constant. Rows are independent, and censoring says nothing more of the risk."
    )

    def event(self, levels: dict[str, float], text: bool, name: str, time: str) -> str:
        if not text and list(levels) == ["1", "2"]:
            return "2"  # as R's survival package has it
        events = [label for label in levels if _EVENT.fullmatch(label)]
        if len(events) == 1 and all(_NO_EVENT.fullmatch(v) for v in levels if v not in events):
            return events[0]
        example = (events or list(levels) or ["1"])[-1]
        raise MuqError(
            f"Column '{name}' has the values {listing(levels)}, which do not show what the event "
            f"is. Say so, as in Surv({time}, {name} == {repr(example) if text else example}); all "
            "others then count as censored."
        )

    def span(self, y: Array, times: Array | None, name: str) -> tuple[float, float]:
        """Every row may have an event."""
        assert times is not None
        if not self.varies(y):
            raise CannotAnalyse(
                f"'{name}' has {y.sum():.0f} event(s) in the usable rows. A Cox model needs more."
            )
        if y[times >= times[y == 1].min()].all() and not np.ptp(times[y == 1]):
            raise CannotAnalyse(
                f"All at risk in '{name}' have their event at one time. Check the column of times."
            )
        return 0.0, 1.0

    def varies(self, y: Array) -> bool:
        return bool(y.sum() >= 2)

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

    def normal_covariates(self, y: Array, scores: Array) -> list[Array]:
        return [y, scores]

    def as_covariate(self, outcome: Outcome) -> tuple[Array, str]:
        """The cumulative hazard at each row's time, negative if that is censored."""
        y = outcome.y
        return (2 * y - 1) * (y - self.scores(outcome) + 1 / len(y)), "hazard"

    def risk_sets(self, outcome: Outcome) -> tuple[Array, ...]:
        sets = RiskSets(outcome)
        assert outcome.times is not None
        later = len(sets.times) - np.searchsorted(sets.times, outcome.times, side="right")
        groups, kept = 2 * later + (outcome.y == 1), 2 * (len(sets.times) - 1 - sets.kept)
        return groups, sets.counts[::-1].copy(), kept

    def own_misfits(self, sample: Sample, fit: PosteriorMode) -> list[CodedWarning]:
        """Grambsch and Therneau's (1994) test of each coefficient for a trend in time's rank."""
        sets = RiskSets(sample.outcome)
        rank = (sets.first + sets.counts / 2)[sets.tie] / len(sets.tie) - 0.5
        (s0, i0), (s1, i1), (_, i2) = (
            self.by_event(sample.outcome, fit.design, fit.eta, rank**m) for m in range(3)
        )
        deviates = fit.score_tests(np.append(s0, s1), np.block([[i0, i1], [i1, i2]]))
        if (j := worst_column(deviates[:-1], len(rank))) is None:
            return []
        text = (
            f"The hazards are not proportional: the effect of '{sample.names[j]}' changes with "
            "time. Its hazard ratio is then an average over the follow-up, and it can be missed. "
            "Analyse a shorter follow-up, or its groups apart."
        )
        return [CodedWarning("non-proportional-hazards", text, [sample.names[j]])]

    def prediction_times(self, outcome: Outcome, times: Any) -> list[float]:
        """By default the quartiles of the events' times."""
        assert outcome.times is not None
        if times is None:
            events = outcome.times[outcome.y == 1]
            return list(np.unique(np.quantile(events, [0.25, 0.5, 0.75], method="lower")))
        last = outcome.times.max()
        try:
            wanted = np.ravel(np.asarray(times, float))
        except (TypeError, ValueError):
            wanted = np.empty(0)
        if not (len(wanted) and ((wanted >= 0) & (wanted <= last)).all()):
            raise MuqError(
                f"The times are {times}. Give numbers from 0 to {last:g}, where the follow-up ends."
            )
        return list(wanted)

    def dispersions(self, outcome: Outcome, kept: Array, times: Sequence[float]) -> list[Array]:
        sets = RiskSets(outcome)
        return [sets.hazard_at(time, kept) for time in times]

    def point_prediction(self, eta: Array) -> Array:
        """The log hazard."""
        return eta.mean(axis=0)

    def prediction_error(self, y: Array, times: Array | None, predictions: Array) -> float:
        """1 − Harrell's C."""
        assert times is not None
        wrong, pairs = 0.0, 0
        for time, risk in zip(times[y == 1], predictions[y == 1], strict=True):
            later = predictions[(times > time) | ((times == time) & (y == 0))]
            wrong, pairs = wrong + (1 + np.sign(later - risk)).sum() / 2, pairs + len(later)
        return wrong / pairs if pairs else math.nan

    def moments(self, fitted: Array, variance: Array, dispersion: Array) -> tuple[Array, Array]:
        return np.exp(-dispersion * bounded_exp(fitted)), variance

    def draw(self, eta: Array, dispersion: float, rng: Generator) -> Array:
        """Times under a baseline hazard of 1."""
        return rng.exponential(bounded_exp(-eta))

    def simulate(self, design: Simulation, rows: slice, rng: Generator) -> list[Array]:
        eta, rate = design.eta[rows], _censoring_rate(design.eta[: design.n], design.censoring)
        event, censoring = self.draw(eta, 1.0, rng), self.draw(np.full(len(eta), rate), 1.0, rng)
        return [np.minimum(event, censoring), event <= censoring]


FAMILY = Cox()
