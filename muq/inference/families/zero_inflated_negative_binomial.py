"""Negative binomial counts of which a share are 0 whatever their terms."""

from types import MappingProxyType

import numpy as np

from muq.inference.families.family import Dispersion, Outcome
from muq.inference.families.generalised import bounded_exp
from muq.inference.families.negative_binomial import NegativeBinomial
from muq.inference.families.zero_inflated_poisson import ZeroInflatedPoisson
from muq.inference.numerics.arrays import Array


class ZeroInflatedNegativeBinomial(ZeroInflatedPoisson, NegativeBinomial):
    name, model = "zero-inflated-negative-binomial", "zero-inflated negative binomial regression"
    simulation_keys, wider = ("size", "zero_share"), MappingProxyType({})

    def unit_variance(self, outcome: Outcome) -> float:
        """At the best size beside the excess zeros. Without them the size would explain those."""
        from scipy.optimize import minimize

        def model(values: Array) -> tuple[Array, Dispersion]:
            """The share of excess zeros, and the log size. The mean count stays as it is."""
            return start - np.log1p(-values[0]), Dispersion(np.exp(values[1]), values[0])

        start, first = outcome.offset + self.null_intercept(outcome), np.mean(outcome.y == 0) / 2
        best = minimize(
            lambda values: -self.terms(outcome, *model(values))[0] / len(start),
            [first, 0.0],
            bounds=[(1e-6, 0.999), (-8, 8)],
        )
        eta, (size, share) = model(best.x)
        return float(1 / ((1 - share) * np.mean(1 / (bounded_exp(-eta) + 1 / size))))


FAMILY = ZeroInflatedNegativeBinomial()
