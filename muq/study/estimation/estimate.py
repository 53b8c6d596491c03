"""One method's answer on one dataset."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from muq.inference.numerics.arrays import Array

SUMMARIES = ("estimate", "se", "lower", "upper", "degrees_of_freedom", "p_value")
PREDICTION_ERROR = "prediction_error"


@dataclass
class Estimate:
    """One `value` per term; NaN, with a `reason`, if the method could not analyse the dataset."""

    value: Array | float = math.nan
    mcse: Array | float = math.nan
    in_best_model: Array | float = math.nan
    value_second_seed: Array | float = math.nan
    effective_draws: float = math.nan
    warnings: Sequence[str] = ()
    reason: str = ""
    coefficients: dict[str, Array] = field(default_factory=dict)  # the first `SUMMARIES`, by name
    predictions: Array | None = None  # of the fresh rows
    numbers: dict[str, float] = field(default_factory=dict)

    @property
    def has_estimates(self) -> bool:
        return any(np.isfinite(line[0]) for line in self.coefficients.values())

    def by_term(self, terms: list[str]) -> dict[str, dict[str, float]]:
        values, errors = (np.broadcast_to(v, len(terms)).tolist() for v in (self.value, self.mcse))
        return {
            term: {"value": v, "mcse": e} for term, v, e in zip(terms, values, errors, strict=True)
        }
