"""Proportional hazards for times that are rounded up (Prentice and Gloeckler 1978).

An event lies between the time before and its own. A censored row has survived its own time.
"""

from types import MappingProxyType

import numpy as np
from numpy.random import Generator

from muq.inference.families.cox import Cox
from muq.inference.families.family import Dispersion, Outcome, Simulation
from muq.inference.families.generalised import bounded_exp
from muq.inference.families.kernels.likelihoods import EARLIEST
from muq.inference.families.risk_sets import RiskSets
from muq.inference.numerics.arrays import Array

_INTERVALS = 2  # of a simulation, in the median time


def _of_event(rate: Array) -> tuple[Array, Array, Array]:
    """(F20) The log chance of one at this hazard, its derivative in η, and minus the second."""
    inner = np.maximum((1 - EARLIEST) * rate, 1e-100)
    chance = -np.expm1(-inner)
    slope, early = inner * np.exp(-inner) / chance, EARLIEST * rate
    return np.log(chance) - early, slope - early, slope * (inner / chance - 1) + early


class GroupedCox(Cox):
    """Outside the sampler the hazards are profiled out."""

    name, model = "grouped-cox", "Cox regression for grouped times"
    grouped, wider = True, MappingProxyType({})
    assumption = f"{Cox.assumption} Each event's time was rounded up to the end of an interval."

    def _hazards(self, outcome: Outcome, sets: RiskSets, risk: Array) -> Array:
        """Of each time, by Newton's method in their logarithms."""
        tied, own = sets.tied(risk), risk[sets.events]
        surviving = np.maximum(sets.at_risk(risk) - tied, 0)
        hazards = sets.counts / (surviving + tied / 2)
        for _ in range(100):
            found = np.array(_of_event(hazards[sets.tie] * own)[1:])
            slope, curvature = np.add.reduceat(found, sets.first, axis=1)
            step = (slope - hazards * surviving) / (curvature + hazards * surviving)
            hazards = hazards * np.exp(step.clip(-1, 1))
            if np.abs(step).max() < 1e-7:
                break
        return hazards

    def baseline(self, outcome: Outcome, sets: RiskSets, risk: Array) -> Dispersion:
        """The hazard that each row has survived, and that of its event's interval."""
        hazards = self._hazards(outcome, sets, risk)
        own = outcome.y * hazards[sets.last]
        return Dispersion(np.maximum(sets.cumulative(hazards) - own, 0), own)

    def row_terms(self, outcome: Outcome, eta: Array, dispersion: Dispersion) -> tuple[Array, ...]:
        risk = bounded_exp(eta)
        value, slope, curvature = (outcome.y * one for one in _of_event(dispersion.shape * risk))
        survived = dispersion.scale * risk
        return value - survived, slope - survived, curvature + survived

    def terms(self, outcome: Outcome, eta: Array, dispersion: Dispersion) -> tuple[float, Array]:
        baseline = self.baseline(outcome, RiskSets(outcome), bounded_exp(eta))
        values, scores, _ = self.row_terms(outcome, eta, baseline)
        return float(values.sum()), scores

    def by_event(
        self, outcome: Outcome, sets: RiskSets, design: Array, eta: Array, weights: Array
    ) -> tuple[Array, Array]:
        risk, whole = bounded_exp(eta), np.column_stack([design, np.ones(len(eta))])
        hazards = self._hazards(outcome, sets, risk)
        rate, own = hazards[sets.last] * risk, outcome.y * weights[sets.last]
        _, slope, curvature = _of_event(rate)
        survived = risk * sets.cumulative(weights * hazards) - own * rate
        sums = hazards[:, None] * sets.at_risk(risk[:, None] * whole)
        sums += sets.tied((curvature - rate)[:, None] * whole)
        between = (sums[:, :-1].T * weights / np.maximum(sums[:, -1], 1e-9)) @ sums[:, :-1]
        within = (design.T * (survived + own * curvature)) @ design
        return (own * slope - survived) @ design, within - between

    def simulate(self, design: Simulation, rows: slice, rng: Generator) -> list[Array]:
        """A row is censored at the end of the interval in which it would have been."""
        width = np.log(2) * bounded_exp(-np.median(design.population_eta)) / _INTERVALS
        event, censoring = np.ceil(self.times(design, rows, rng) / width)
        return [np.minimum(event, censoring), event <= censoring]


FAMILY = GroupedCox()
