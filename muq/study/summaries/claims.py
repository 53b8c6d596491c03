"""Judge a claim about an experiment by a measure with its Monte Carlo error."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import stdtrit

from muq.exceptions import require_choice
from muq.inference.numerics.arrays import Array
from muq.study.config.grid import combinations, matches, narrowed, present
from muq.study.config.outline import Claim, Side
from muq.study.config.output_files import PrintedCell
from muq.study.generating.dataset import INTERCEPT
from muq.study.summaries.averages import Absolute
from muq.study.summaries.measures import RETURNED, Requirement, measure, of_numbers
from muq.study.summaries.moments import Moments, mean_ignoring_nan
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
    claim: Claim
    block: Block
    printed: list[PrintedCell]

    @cached_property
    def names(self) -> list[str]:
        about, needs = self.block.about, measure(self.claim.measure).needs
        return about.coefficients if needs is Requirement.COEFFICIENTS else about.terms

    @property
    def terms(self) -> list[str]:
        return self.claim.terms or [name for name in self.names if name != INTERCEPT]

    @cached_property
    def _ideal(self) -> float | None:
        """What the sides are measured from, if their distance from it is meant."""
        best = measure(self.claim.measure).best(self.block.about.level)
        return best if self.claim.relation == "nearer" else None

    @cached_property
    def values(self) -> Array:
        one = measure(self.claim.measure)
        found = one.average.pseudo(*one.parts(self.block))
        return found if self._ideal is None else Absolute().pseudo(found - self._ideal)

    @cached_property
    def is_share(self) -> bool:
        first = measure(self.claim.measure).parts(self.block)[0]
        return bool(np.isin(first[~np.isnan(first)], (0, 1)).all())

    def _series(self, method: str, scenarios: list[int], terms: list[str]) -> Array:
        """(replicate, scenario); a method that was not run is quoted from the printed table."""
        about = self.block.about
        if method not in about.methods:
            wanted = {"snr": [SNR], "value": terms}.get(self.claim.measure, [])
            rows = [cell for cell in self.printed if cell.method == method and cell.term in wanted]
            quoted = [
                np.array([c.mean for c in rows if matches(about.scenarios[s].factors, c.where)])
                for s in scenarios
            ]
            return np.tile([mean_ignoring_nan(one, 0) for one in quoted], (len(self.values), 1))
        values = self.values[:, scenarios, self.block.method(method)]
        if values.ndim == 2:
            return values
        return mean_ignoring_nan(values[..., np.isin(self.names, terms)], -1)

    def _side(self, side: Side | float, cell: dict[str, Any]) -> tuple[list[int], Array]:
        if not isinstance(side, Side):
            value = side if self._ideal is None else abs(side - self._ideal)
            return [], np.full((len(self.values), 1), float(value))
        claim, terms = self.claim, [cell["term"]] if "term" in cell else self.terms
        own = {name: level for name, level in cell.items() if name != "term"}
        scenarios = self.block.scenarios(claim.where, side.where, own)
        baseline = self._series(claim.minus, scenarios, terms) if claim.minus else 0.0
        with np.errstate(invalid="ignore"):
            return scenarios, self._series(side.method, scenarios, terms) - baseline

    def at(self, cell: dict[str, Any]) -> tuple[float, float, Moments]:
        """The two sides, and the replicates' differences."""
        (these, left), (those, right) = (
            self._side(side, cell) for side in (self.claim.left, self.claim.right)
        )
        if these == those:  # compare on the datasets that both could analyse
            left, right = np.where(np.isnan(left) | np.isnan(right), np.nan, [left, right])
        left, right = mean_ignoring_nan(left, 1), mean_ignoring_nan(right, 1)
        with np.errstate(invalid="ignore"):  # two infinite ratios have no difference
            gap = Moments().add(np.where(np.isinf(left) & np.isinf(right), np.inf, left - right))
        return float(mean_ignoring_nan(left, 0)), float(mean_ignoring_nan(right, 0)), gap


def _cells(claim: Claim, block: Block, printed: list[PrintedCell]) -> list[dict[str, Any]]:
    about = block.about
    sides, *moved = (_Sides(claim, one, printed) for one in (block, *block.with_truth_moved()))
    factors = [name for name in claim.each if name != "term"]
    grid = narrowed(about.grid, claim.where)
    cells = [
        {name: (one | other)[name] for name in claim.each}
        for one in present((one.factors for one in about.scenarios), grid, factors)
        for other in combinations({"term": sides.terms} if "term" in claim.each else {})
    ]
    rows = []
    for cell in cells:
        left, right, gap = sides.at(cell)
        difference, count = float(gap.mean), int(gap.count)
        of_truth = sum((one.at(cell)[2].mean - difference) ** 2 for one in moved) / 2
        mcse = float(np.sqrt(gap.mcse**2 + of_truth))
        # If all replicates of a share are alike, its exact interval still has a width.
        alike = mcse < 1e-9 and sides.is_share and count >= FEWEST
        error = (1 - 0.025 ** (1 / count)) / stdtrit(count - 1, 0.975) if alike else mcse
        outcome = verdict(difference, error, count, claim.relation, claim.margin, len(cells))
        numbers = {"left": left, "right": right, "difference": difference, "mcse": mcse}
        rows.append({"cell": cell, "verdict": outcome} | numbers)
    return rows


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
