"""Mean inclusion probabilities in the layout of a published table, and how they compare with it."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtrit

from muq.inference.methods import ORACLE
from muq.study.config.output_files import TableFile
from muq.study.summaries.moments import Moments
from muq.study.summaries.results import Block

SNR = "SNR"
_Z = 3.0  # a table has hundreds of cells, so two standard errors would flag some by chance


def _values(block: Block, where: dict[str, Any], method: str, term: str) -> np.ndarray:
    """Of all the selected scenarios, pooled."""
    values = block.snr() if term == SNR else block.value[..., block.about.terms.index(term)]
    return values[:, block.scenarios(where), block.method(method)].ravel()


def inclusion_table(block: Block, true_terms: list[str], table: TableFile) -> pd.DataFrame:
    """One row per cell. The oracle does not depend on the blocks, so it pools them."""
    grid, across = block.about.grid, table.table.columns[0]
    cells = [({across: level}, ORACLE) for level in grid[across] if ORACLE in table.methods]
    cells += [
        (factors, method)
        for factors in (one.factors for one in block.about.scenarios)
        for method in table.methods
        if method != ORACLE
    ]
    rows = []
    for where, method in cells:
        for term in (*true_terms, SNR):
            values = _values(block, where, method, term)
            found = Moments().add(values)
            numbers = {"mean": float(found.mean), "sd": float(found.sd), "mcse": float(found.mcse)}
            rows.append(
                where
                | {"method": method, "term": term}
                | numbers
                | {"failed": len(values) - int(found.count), "quoted": False}
            )
    for cell in table.printed:
        if cell.method not in block.about.methods:
            rows.append(
                cell.where
                | {
                    "method": cell.method,
                    "term": cell.term,
                    "mean": cell.mean,
                    "quoted": True,
                }
            )
    columns = [*grid, "method", "term", "mean", "sd", "mcse", "failed", "quoted"]
    return pd.DataFrame(rows, columns=columns, dtype=object).astype(
        dict.fromkeys(["mean", "sd", "mcse", "failed"], float)
    )


def compare_with_printed(block: Block, table: TableFile) -> list[dict[str, Any]]:
    """Each printed number beside ours.

    A mean agrees if it lies within the printed rounding plus three standard errors of the
    difference, where the published run's error comes from its own deviation if it gives one. With
    under half of that run's replicates, nearly anything would; so a mean then can only differ.
    """
    rows, theirs = [], table.table.printed_replicates
    for cell in (cell for cell in table.printed if cell.method in block.about.methods):
        found = Moments().add(_values(block, cell.where, cell.method, cell.term))
        mean, sd, mcse, count = map(float, (found.mean, found.sd, found.mcse, found.count))
        is_snr, enough = cell.term == SNR, 2 * count >= theirs
        # A probability printed without a bracket had a deviation below 0.01.
        their_sd = sd if is_snr else cell.bracket or 0.01
        ours = _Z * mcse
        if not enough:  # a few replicates can be alike by chance
            ours = stdtrit(count - 1, ndtr(_Z)) * max(sd, their_sd) / math.sqrt(max(count, 1))
        tolerance = (0.05 if is_snr else 0.005) + math.hypot(ours, _Z * their_sd / theirs**0.5)
        near = abs(mean - cell.mean) <= tolerance
        agrees = near if math.isfinite(tolerance) and (enough or not near) else None
        rows.append(
            cell.model_dump()
            | {"ours": mean, "mcse": mcse, "our_bracket": mcse if is_snr else sd, "agrees": agrees}
            | {"printed_mcse": their_sd / theirs**0.5}
        )
    return rows
