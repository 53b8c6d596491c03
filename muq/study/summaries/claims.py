"""Judge a claim about an experiment by a measure with its Monte Carlo error."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import stdtrit

from muq.exceptions import require_choice
from muq.study.config.grid import combinations, matches, narrowed, present
from muq.study.config.outline import Claim, Side
from muq.study.config.output_files import PrintedCell
from muq.study.generating.dataset import INTERCEPT
from muq.study.summaries.contrasts import Contrast, MeasuredBlock, Operand, Series, contrast
from muq.study.summaries.measures import RETURNED, Requirement, measure, of_numbers
from muq.study.summaries.moments import mean_ignoring_nan
from muq.study.summaries.printed import SNR
from muq.study.summaries.results import Block

REPRODUCED, NOT_REPRODUCED, INCONCLUSIVE = "reproduced", "not reproduced", "inconclusive"
FEWEST = 10  # replicates; the error of fewer is itself too uncertain


def _slack(difference: float, relation: str, margin: float) -> float:
    signed = difference if relation == "greater" else -difference
    return margin - abs(difference) if relation == "similar" else signed


def verdict(
    difference: float, mcse: float, count: int, relation: str, margin: float, cells: int
) -> str:
    """Support needs a 95 % interval on the claim's side; refuting allows for the other cells."""
    if not np.isfinite(mcse) or count < FEWEST:
        return INCONCLUSIVE
    slack = _slack(difference, relation, margin)
    if slack > stdtrit(count - 1, 0.975) * mcse:
        return REPRODUCED
    return NOT_REPRODUCED if -slack > stdtrit(count - 1, 1 - 0.025 / cells) * mcse else INCONCLUSIVE


@dataclass(frozen=True, eq=False)
class _Sides:
    """The two sides of a claim, in each of its cases."""

    claim: Claim
    block: Block
    printed: list[PrintedCell]

    @cached_property
    def _measured(self) -> MeasuredBlock:
        return MeasuredBlock(self.block, measure(self.claim.measure))

    @cached_property
    def names(self) -> list[str]:
        about = self.block.about
        of_coefficients = measure(self.claim.measure).needs is Requirement.COEFFICIENTS
        return about.coefficients if of_coefficients else about.terms

    @property
    def terms(self) -> list[str]:
        return self.claim.terms or [name for name in self.names if name != INTERCEPT]

    @cached_property
    def _ideal(self) -> float | None:
        """What the sides are measured from, if their distance from it is meant."""
        best = measure(self.claim.measure).best(self.block.about.level)
        return best if self.claim.relation == "nearer" else None

    def _quoted(self, method: str, scenarios: list[int], terms: list[str]) -> Series:
        """Return the printed means of a method that was not run, as if each replicate gave them."""
        wanted = {"snr": [SNR], "value": terms}.get(self.claim.measure, [])
        cells = [cell for cell in self.printed if cell.method == method and cell.term in wanted]
        width = len(set(terms) & set(self.names)) if self._measured.by_term else 1
        values = np.empty((len(self.block.value), len(scenarios), width))
        for k, s in enumerate(scenarios):
            factors = self.block.about.scenarios[s].factors
            means = np.array([cell.mean for cell in cells if matches(factors, cell.where)])
            values[:, k] = mean_ignoring_nan(means, 0)
        return Series(scenarios, (values,) * len(self._measured.parts), ~np.isnan(values[0]))

    def _series(self, method: str, scenarios: list[int], terms: list[str]) -> Series:
        if method not in self.block.about.methods:
            return self._quoted(method, scenarios, terms)
        return self._measured.series(method, scenarios, np.isin(self.names, terms))

    def _operand(self, side: Side | float, cell: dict[str, Any]) -> Operand:
        if not isinstance(side, Side):
            return Operand(number=side if self._ideal is None else abs(side - self._ideal))
        terms = [cell["term"]] if "term" in cell else self.terms
        levels = {name: level for name, level in cell.items() if name != "term"}
        scenarios = self.block.scenarios(self.claim.where, side.where, levels)
        methods = [side.method, self.claim.minus] if self.claim.minus else [side.method]
        return Operand([self._series(method, scenarios, terms) for method in methods])

    def at(self, cell: dict[str, Any]) -> Contrast:
        left = self._operand(self.claim.left, cell)
        right = self._operand(self.claim.right, cell)
        return contrast(self._measured, left, right, self._ideal)


def _case(claim: Claim, compared: Contrast, moved: list[Contrast], n_cases: int) -> dict[str, Any]:
    """Judge one case. `moved` has the contrasts with a simulated truth moved by its error."""
    shifts = [(other.difference - compared.difference) / math.sqrt(2) for other in moved]
    mcse = math.hypot(compared.mcse, *shifts)
    count = compared.replicates
    error = mcse
    if mcse < 1e-9 and compared.is_share and count >= FEWEST:
        # If all replicates of a share are alike, its exact interval still has a width.
        error = (1 - 0.025 ** (1 / count)) / stdtrit(count - 1, 0.975)

    def verdict_at(difference: float) -> str:
        return verdict(difference, error, count, claim.relation, claim.margin, n_cases)

    outcome = verdict_at(compared.difference)
    possible = set(map(verdict_at, compared.possible_differences))
    failures_decide = outcome != INCONCLUSIVE and possible != {outcome}
    return {
        "verdict": INCONCLUSIVE if failures_decide else outcome,
        "left": compared.left,
        "right": compared.right,
        "difference": compared.difference,
        "mcse": mcse,
        "datasets": compared.datasets - compared.left_out,
        "left_out": compared.left_out,
        "failures_decide": failures_decide,
    }


def _cells(claim: Claim, block: Block, printed: list[PrintedCell]) -> list[dict[str, Any]]:
    """Judge each case of a claim: each combination of the levels in its `each`."""
    about = block.about
    sides = _Sides(claim, block, printed)
    moved = [_Sides(claim, other, printed) for other in block.with_truth_moved()]
    factors = [name for name in claim.each if name != "term"]
    grid = narrowed(about.grid, claim.where)
    cells = [
        {name: (levels | term)[name] for name in claim.each}
        for levels in present((scenario.factors for scenario in about.scenarios), grid, factors)
        for term in combinations({"term": sides.terms} if "term" in claim.each else {})
    ]
    return [
        {"cell": cell}
        | _case(claim, sides.at(cell), [other.at(cell) for other in moved], len(cells))
        for cell in cells
    ]


def _overall(rows: list[dict[str, Any]]) -> str:
    verdicts = {row["verdict"] for row in rows}
    return next(v for v in (NOT_REPRODUCED, INCONCLUSIVE, REPRODUCED) if v in verdicts)


def _by_size(claim: Claim, block: Block, printed: list[PrintedCell]) -> str | None:
    """The verdict on the sizes of two biases, where a claim about their signs may mean that."""
    unsaid = not (claim.signed or claim.minus) and claim.relation in ("less", "greater")
    if not (unsaid and isinstance(claim.right, Side) and measure(claim.measure).ideal is not None):
        return None
    left, right = (claim.left, claim.right)[:: 1 if claim.relation == "less" else -1]
    sizes = claim.model_copy(update={"relation": "nearer", "left": left, "right": right})
    return _overall(_cells(sizes, block, printed))


def judge(claim: Claim, block: Block, printed: list[PrintedCell]) -> dict[str, Any]:
    """The claim with its cells. It is reproduced if all are, and not reproduced if any is not."""
    if claim.measure.startswith(RETURNED):
        require_choice("number in a claim", claim.measure, of_numbers(block.about.numbers))
    rows, note = _cells(claim, block, printed), None
    overall = _overall(rows)

    def support(k: int) -> float:
        slack = _slack(rows[k]["difference"], claim.relation, claim.margin)
        return float(np.nan_to_num(slack / (rows[k]["mcse"] + 1e-12), nan=np.inf))

    deciding = min((k for k, row in enumerate(rows) if row["verdict"] == overall), key=support)
    if (by_size := _by_size(claim, block, printed)) not in (None, overall):
        note = (
            f"With their signs this is {overall}, but by their sizes it is {by_size}. Write "
            "`relation: nearer` for the sizes, or add `signed: true`."
        )
        overall = INCONCLUSIVE
    found = {"cells": rows, "verdict": overall, "deciding": deciding, "note": note}
    return claim.model_dump() | found
