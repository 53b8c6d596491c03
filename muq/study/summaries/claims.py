"""Judge a claim about an experiment by a measure with its Monte Carlo error."""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from muq.exceptions import require_choice
from muq.inference.numerics.arrays import Array
from muq.study.config.grid import combinations, matches, narrowed, present
from muq.study.config.output_files import PrintedCell
from muq.study.config.spec import Claim, Side
from muq.study.generating.dataset import INTERCEPT
from muq.study.summaries.measures import RETURNED, Requirement, of_numbers
from muq.study.summaries.measures import measure as find_measure
from muq.study.summaries.moments import Moments, mean_ignoring_nan
from muq.study.summaries.printed import SNR
from muq.study.summaries.results import Block

REPRODUCED, NOT_REPRODUCED, INCONCLUSIVE = "reproduced", "not reproduced", "inconclusive"


def verdict(
    difference: float, mcse: float, count: int, relation: str, margin: float, cells: int
) -> str:
    """Support needs a 95 % interval on the claim's side; refuting allows for the other cells."""
    if not np.isfinite(mcse):
        return INCONCLUSIVE
    slack = {"less": -difference, "greater": difference, "similar": margin - abs(difference)}[
        relation
    ]
    if slack > stdtrit(count - 1, 0.975) * mcse:
        return REPRODUCED
    return NOT_REPRODUCED if -slack > stdtrit(count - 1, 1 - 0.025 / cells) * mcse else INCONCLUSIVE


def judge(claim: Claim, block: Block, printed: list[PrintedCell]) -> dict[str, Any]:
    """The claim with its cells. It is reproduced if all are, and not reproduced if any is not."""
    about, judged = block.about, find_measure(claim.measure)
    if claim.measure.startswith(RETURNED):
        require_choice("number in a claim", claim.measure, of_numbers(about.numbers))
    names = about.coefficients if judged.needs is Requirement.COEFFICIENTS else about.terms
    measure = judged.average.pseudo(*judged.parts(block))
    grid = narrowed(about.grid, claim.where)
    levels = {"term": claim.terms or [name for name in names if name != INTERCEPT]}
    by_factor = present(
        (one.factors for one in about.scenarios), grid, (f for f in claim.each if f != "term")
    )
    cells = [
        {name: (one | other)[name] for name in claim.each}
        for one in by_factor
        for other in combinations(levels if "term" in claim.each else {})
    ]

    def series(method: str, scenarios: list[int], terms: list[str]) -> Array:
        """(replicate, scenario); a method that was not run is quoted from the printed table."""
        if method not in about.methods:
            wanted = {"snr": [SNR], "value": terms}.get(claim.measure, [])
            rows = [cell for cell in printed if cell.method == method and cell.term in wanted]
            quoted = [
                np.array([c.mean for c in rows if matches(about.scenarios[s].factors, c.where)])
                for s in scenarios
            ]
            return np.tile([mean_ignoring_nan(values, 0) for values in quoted], (len(measure), 1))
        values = measure[:, scenarios, block.method(method)]
        return (
            values
            if values.ndim == 2
            else mean_ignoring_nan(values[..., np.isin(names, terms)], -1)
        )

    def side(spec: Side | float, cell: dict[str, Any]) -> tuple[list[int], Array]:
        if not isinstance(spec, Side):
            return [], np.full((len(measure), 1), float(spec))
        terms = [cell["term"]] if "term" in cell else levels["term"]
        scenarios = block.scenarios(
            claim.where, spec.where, {k: v for k, v in cell.items() if k != "term"}
        )
        baseline = series(claim.minus, scenarios, terms) if claim.minus else 0.0
        with np.errstate(invalid="ignore"):
            return scenarios, series(spec.method, scenarios, terms) - baseline

    rows = []
    for cell in cells:
        (these, left), (those, right) = side(claim.left, cell), side(claim.right, cell)
        if these == those:  # compare on the datasets that both could analyse
            left, right = np.where(np.isnan(left) | np.isnan(right), np.nan, [left, right])
        left, right = mean_ignoring_nan(left, 1), mean_ignoring_nan(right, 1)
        with np.errstate(invalid="ignore"):  # two infinite ratios have no difference
            gap = Moments().add(np.where(np.isinf(left) & np.isinf(right), np.inf, left - right))
        numbers = {
            "left": mean_ignoring_nan(left, 0),
            "right": mean_ignoring_nan(right, 0),
            "difference": gap.mean,
            "mcse": gap.mcse,
        }
        outcome = verdict(
            float(gap.mean),
            float(gap.mcse),
            int(gap.count),
            claim.relation,
            claim.margin,
            len(cells),
        )
        rows.append(
            {"cell": cell, "verdict": outcome}
            | {name: float(value) for name, value in numbers.items()}
        )
    verdicts = {row["verdict"] for row in rows}
    overall = next(v for v in (NOT_REPRODUCED, INCONCLUSIVE, REPRODUCED) if v in verdicts)
    return claim.model_dump() | {"cells": rows, "verdict": overall}
