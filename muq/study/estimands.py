"""What the numbers that a study stores are estimates of."""

from dataclasses import dataclass

import numpy as np

from muq.inference.numerics.arrays import Array


@dataclass(frozen=True)
class Estimand:
    label: str  # for an axis
    description: str  # of one value, for a message
    threshold: float  # a value above it counts as a choice of the term
    by_term: bool  # there is one value for each candidate term, and not one in all
    bounds: tuple[float, float] | None = None

    def admits(self, values: Array) -> bool:
        low, high = self.bounds or (-np.inf, np.inf)
        return bool((np.isfinite(values) & (values >= low - 1e-9) & (values <= high + 1e-9)).all())


INCLUSION = Estimand("Posterior inclusion probability", "a probability", 0.5, True, (0.0, 1.0))
DECLARED = Estimand("Estimate", "a number", 0.5, True)  # its value is 1, beside the estimates
LOG_BAYES_FACTOR = Estimand("Log Bayes factor", "a finite number", 0.0, False)
