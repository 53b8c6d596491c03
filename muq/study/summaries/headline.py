"""An experiment in a few numbers: each method's main measures over all scenarios."""

import numpy as np
from pydantic import BaseModel

from muq.inference.methods import DELETION, ORACLE
from muq.inference.numerics.arrays import Array
from muq.study.generating.dataset import INTERCEPT
from muq.study.summaries.claims import NOT_REPRODUCED, REPRODUCED, verdict
from muq.study.summaries.contrasts import Contrast, MeasuredBlock, Operand, contrast
from muq.study.summaries.measures import measure
from muq.study.summaries.moments import Moments, mean_ignoring_nan
from muq.study.summaries.results import Block, truth_error


class Headline(BaseModel, defer_build=True):
    measure: str
    values: dict[str, tuple[float, float]]  # by method, with the Monte Carlo error
    reference: str  # the method that the others are set against
    signs: dict[str, int]  # of each other method's difference from it; 0 if that may be chance
    ratios: dict[str, float] = {}  # of each other method's value to the reference's, in pairs
    incomplete: list[str] = []  # the methods that lack the measure on some datasets


@np.errstate(over="ignore", invalid="ignore")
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


def _sign(compared: Contrast) -> int:
    """Return the difference's sign, or 0 if chance or the lacking results could explain it."""
    differences = [compared.difference, *compared.possible_differences]
    verdicts = {
        verdict(difference, compared.mcse, compared.replicates, "greater", margin=0.0, cells=1)
        for difference in differences
    }
    if verdicts == {REPRODUCED}:
        return 1
    return -1 if verdicts == {NOT_REPRODUCED} else 0


def _headline(block: Block, name: str) -> Headline:
    """Average one measure over the scenarios, and set each method against the reference."""
    chosen = measure(name)
    methods = block.about.methods

    @np.errstate(over="ignore", invalid="ignore")
    def averaged(results: Block) -> tuple[Array, Array]:
        return _averaged(results, chosen.average.pseudo(*chosen.parts(results)))

    value, error = averaged(block)
    error = np.hypot(error, truth_error(block, lambda moved: averaged(moved)[0]))
    values = {
        method: (value[m], error[m])
        for m, method in enumerate(methods)
        if np.isfinite(value[m]) and (method, name) != (ORACLE, "rmse")
    }
    reference = DELETION if DELETION in methods else methods[block.baseline]
    headline = Headline(measure=name, values=values, reference=reference, signs={})
    measured = MeasuredBlock(block, chosen)
    slopes = np.array([term != INTERCEPT for term in block.about.coefficients])
    of_reference = Operand([measured.series(reference, block.scenarios(), slopes)])
    for method in values:
        series = measured.series(method, block.scenarios(), slopes)
        if (series.expected & ~series.present).any():
            headline.incomplete.append(method)
        if method not in (reference, ORACLE):
            compared = contrast(measured, Operand([series]), of_reference)
            if np.isfinite(compared.difference):
                headline.signs[method] = _sign(compared)
                headline.ratios[method] = compared.left / (compared.right or np.nan)
    return headline


def headlines(block: Block) -> list[Headline]:
    about = block.about
    names = ["absolute_bias", "coverage"]
    if any(one.selects for one in about.scenarios):
        names = ["rmse" if ORACLE in about.methods else "brier"]
    return [one for name in names if (one := _headline(block, name)).values]
