"""Methods compared on the same datasets, and probabilities compared with the truth."""

import numpy as np
import pandas as pd

from muq.inference.numerics.arrays import Array
from muq.study.summaries.measures import Requirement, measure, needing, of_numbers
from muq.study.summaries.moments import Moments, mean_ignoring_nan, missing_where
from muq.study.summaries.results import Block
from muq.study.summaries.summary import SELECTION, tidy, with_errors

BINS = 10


@np.errstate(over="ignore", invalid="ignore")
def _differences(block: Block, name: str, methods: list[int], baseline: int) -> dict[str, Array]:
    """Return each method's measure minus the baseline's, on the datasets where both have it."""
    parts = measure(name).parts(block)
    average = measure(name).average
    of_methods = [part[:, :, methods] for part in parts]
    of_baseline = [part[:, :, [baseline]] for part in parts]
    left = average.pseudo(*(missing_where(part, of_baseline[0]) for part in of_methods))
    right = average.pseudo(*(missing_where(part, of_methods[0]) for part in of_baseline))
    # The means are subtracted, because two infinite replicates would drop out of the differences.
    difference = mean_ignoring_nan(left, 0) - mean_ignoring_nan(right, 0)
    error = np.where(np.isfinite(difference), Moments().add(left - right).mcse, np.nan)
    shared = ~np.isnan(of_methods[0]) & ~np.isnan(of_baseline[0])
    return {"datasets": shared.sum(axis=0)} | with_errors("difference", (difference, error))


def pairs(block: Block, baseline: str) -> pd.DataFrame:
    """A row for each scenario, method, measure and, if it is of one, coefficient."""
    about, base = block.about, block.method(baseline)
    others = [m for m in range(len(about.methods)) if m != base]
    selects = not np.isnan(block.true).all()
    names = ["rmse", *(SELECTION if selects else ()), *of_numbers(about.numbers)]
    frames = []
    for name in names + (needing(Requirement.COEFFICIENTS) if about.coefficients else []):
        columns = {"measure": np.array(name)} | _differences(block, name, others, base)
        last = "coefficients" if columns["datasets"].ndim == 3 else ""
        frames.append(tidy(about, columns, last, [about.methods[m] for m in others]))
    frame = pd.concat(frames, ignore_index=True)
    order = [name for name in frames[0] if name != "term"]
    order.insert(order.index("measure"), "term")
    frame = frame.reindex(columns=order, fill_value="").fillna({"term": ""})
    return frame[frame["datasets"].to_numpy() > 0]


def calibration(block: Block) -> dict[str, Array]:
    """By scenario, method and tenth of probability. The terms of one dataset form a cluster."""
    place = missing_where(np.floor(np.minimum(block.value * BINS, BINS - 1)), block.true)
    found = np.full((4, *block.value.shape[1:3], BINS), np.nan)
    for k in range(BINS):
        count, stated, true = (
            np.where(place == k, one, 0).sum(axis=-1) for one in (1, block.value, block.true)
        )
        total = count.sum(axis=0)
        mean, share = (one.sum(axis=0) / np.where(total, total, np.nan) for one in (stated, true))
        clusters = (count > 0).sum(axis=0)
        squares = (
            ((true - share * count) ** 2).sum(axis=0)
            * clusters
            / np.where(clusters > 1, clusters - 1, np.nan)
        )
        found[..., k] = total, mean, share, np.sqrt(squares) / np.maximum(total, 1)
    return dict(zip(("terms", "probability", "true_share", "true_share_mcse"), found, strict=True))


def calibration_table(block: Block) -> pd.DataFrame:
    found = calibration(block)
    frames = (
        tidy(block.about, {name: one[..., k] for name, one in found.items()}) for k in range(BINS)
    )
    frame = pd.concat(frames).sort_index(kind="stable")
    return frame[frame["terms"].to_numpy() > 0]
