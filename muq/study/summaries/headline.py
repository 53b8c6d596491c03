"""An experiment in a few numbers: each method's main measures over all scenarios."""

import numpy as np
from pydantic import BaseModel
from scipy.special import stdtrit

from muq.inference.methods import DELETION, ORACLE
from muq.inference.numerics.arrays import Array
from muq.study.generating.dataset import INTERCEPT
from muq.study.summaries.claims import FEWEST
from muq.study.summaries.comparisons import difference
from muq.study.summaries.measures import measure
from muq.study.summaries.moments import Moments, mean_ignoring_nan
from muq.study.summaries.results import Block, truth_error


class Headline(BaseModel, defer_build=True):
    measure: str
    values: dict[str, tuple[float, float]]  # by method, with the Monte Carlo error
    reference: str  # the method that the others are set against
    signs: dict[str, int]  # of each other method's difference from it; 0 if that may be chance


def _over_scenarios(values: Array) -> tuple[Array, Array]:
    """From pseudo-values (replicate, scenario, method). All methods get the same scenarios."""
    own = Moments().add(values)
    known = own.count > 0
    shared = known[:, known.any(axis=0)].all(axis=1)
    weights = known * (shared[:, None] if shared.any() else True)
    weights = weights / np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)
    influence = np.nan_to_num((values - own.mean) * len(values) / np.maximum(own.count, 1))
    error = Moments().add((influence * weights).sum(axis=1)).mcse
    return (np.nan_to_num(own.mean) * weights).sum(axis=0), error


def _averaged(block: Block, values: Array) -> tuple[Array, Array]:
    if values.ndim == 4:
        values = mean_ignoring_nan(values[..., np.array(block.about.coefficients) != INTERCEPT], -1)
    return _over_scenarios(values)


def _headline(block: Block, name: str) -> Headline:
    one, methods = measure(name), block.about.methods

    def found(own: Block) -> tuple[Array, Array]:
        return _averaged(own, one.average.pseudo(*one.parts(own)))

    value, error = found(block)
    error = np.hypot(error, truth_error(block, lambda own: found(own)[0]))
    reference = DELETION if DELETION in methods else methods[block.baseline]
    count, every = len(block.value), list(range(len(methods)))
    gap, spread = _averaged(block, difference(block, name, every, block.method(reference)))
    clear = np.abs(gap) > stdtrit(count - 1, 0.975) * spread if count >= FEWEST else gap != gap
    shown = [m for m in every if np.isfinite(value[m]) and (methods[m], name) != (ORACLE, "rmse")]
    return Headline(
        measure=name,
        values={methods[m]: (value[m], error[m]) for m in shown},
        reference=reference,
        signs={
            methods[m]: int(np.sign(gap[m])) if clear[m] else 0
            for m in shown
            if methods[m] not in (reference, ORACLE) and np.isfinite(gap[m])
        },
    )


def headlines(block: Block) -> list[Headline]:
    about = block.about
    names = ["absolute_bias", "coverage"]
    if any(one.selects for one in about.scenarios):
        names = ["rmse" if ORACLE in about.methods else "brier"]
    return [one for name in names if (one := _headline(block, name)).values]
