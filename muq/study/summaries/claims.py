"""Judge a claim about an experiment by a measure with its Monte Carlo error."""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from muq.inference.arrays import Array
from muq.study.config.grid import combinations, matches, narrowed
from muq.study.config.output_files import PrintedCell
from muq.study.config.spec import Claim, Side
from muq.study.summaries.printed import SNR
from muq.study.summaries.results import Block, mean_ignoring_nan
from muq.study.summaries.summary import Moments

REPRODUCED, NOT_REPRODUCED, INCONCLUSIVE = "reproduced", "not reproduced", "inconclusive"
MEASURES = {
    "distance": "mean absolute distance from the oracle",
    "variance": "variance between replicates",
    "value": "mean estimate",
    "bias": "mean difference from the oracle",
    "snr": "mean signal-to-noise ratio",
    "agreement": "share that selects the oracle's model",
    "missing_rows": "share of incomplete rows",
}


def _measure(block: Block, name: str, true_terms: list[str]) -> Array:
    """Per replicate, as (replicate, scenario, method, term) or (replicate, scenario, method)."""
    if name == "variance":
        found = Moments().add(block.value)
        return (
            (block.value - found.mean) ** 2
            * found.count
            / np.where(found.count > 1, found.count - 1, np.nan)
        )
    return {
        "distance": lambda: np.abs(block.error),
        "value": lambda: block.value,
        "bias": lambda: block.error,
        "snr": lambda: block.snr(true_terms),
        "agreement": block.agreement,
        "missing_rows": lambda: block.columns["missing_rows"],
    }[name]()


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


def judge(
    claim: Claim, block: Block, true_terms: list[str], printed: list[PrintedCell]
) -> dict[str, Any]:
    """The claim with its cells. It is reproduced if all are, and not reproduced if any is not."""
    about, measure = block.about, _measure(block, claim.measure, true_terms)
    levels = narrowed(about.grid, claim.where) | {"term": claim.terms or about.terms}
    cells = combinations({name: levels[name] for name in claim.each})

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
            else mean_ignoring_nan(values[..., np.isin(about.terms, terms)], -1)
        )

    def side(spec: Side | float, cell: dict[str, Any]) -> tuple[list[int], Array]:
        if not isinstance(spec, Side):
            return [], np.full((len(measure), 1), float(spec))
        terms = [cell["term"]] if "term" in cell else levels["term"]
        scenarios = block.scenarios(
            claim.where, spec.where, {k: v for k, v in cell.items() if k != "term"}
        )
        baseline = series(claim.minus, scenarios, terms) if claim.minus else 0.0
        return scenarios, series(spec.method, scenarios, terms) - baseline

    rows = []
    for cell in cells:
        (these, left), (those, right) = side(claim.left, cell), side(claim.right, cell)
        if these == those:  # compare on the datasets that both could analyse
            left, right = left + 0 * right, right + 0 * left
        left, right = mean_ignoring_nan(left, 1), mean_ignoring_nan(right, 1)
        gap = Moments().add(left - right)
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
