"""How many replicates a wanted Monte Carlo error needs."""

import math

import numpy as np

from muq.study.summaries.measures import Requirement, measure, needing, of_numbers
from muq.study.summaries.summary import SELECTION, Summary


def for_a_share(share: float, error: float) -> int:
    return math.ceil(round(share * (1 - share) / error**2, 6))


def replicates_needed(summary: Summary, error: float) -> dict[str, int]:
    """By measure, in its worst scenario and method. An error falls as the root of their number."""
    about, found = summary.about, {}
    of_coefficients = [
        one for one in needing(Requirement.COEFFICIENTS) if not measure(one).per_cent
    ]
    names = "rmse", "agreement", *SELECTION, *(of_coefficients if about.coefficients else [])
    for name in (*names, *of_numbers(about.numbers)):
        errors = summary.of(name)[1]
        worst = np.max(errors, where=np.isfinite(errors), initial=0)
        if worst > 0:
            found[name] = math.ceil(about.replicates * (worst / error) ** 2)
    return found
