"""Methods compared on the same datasets, and probabilities compared with the truth."""

import numpy as np
import pandas as pd

from muq.inference.numerics.arrays import Array
from muq.study.summaries.measures import Requirement, measure, needing, of_numbers
from muq.study.summaries.moments import Moments
from muq.study.summaries.results import Block
from muq.study.summaries.summary import SELECTION, tidy, with_errors

BINS = 10


def difference(block: Block, name: str, methods: list[int], baseline: int) -> Array:
    """Pseudo-values of each method's from the baseline's, where both have the measure."""
    one = measure(name)
    pairs = [(part[:, :, methods], part[:, :, [baseline]]) for part in one.parts(block)]
    both = np.where(np.isnan(pairs[0][0]) | np.isnan(pairs[0][1]), np.nan, 0.0)
    own, theirs = (one.average.pseudo(*(pair[side] + both for pair in pairs)) for side in (0, 1))
    return np.asarray(own - theirs)


def pairs(block: Block, baseline: str) -> pd.DataFrame:
    """A row for each scenario, method, measure and, if it is of one, coefficient."""
    about, base = block.about, block.method(baseline)
    others = [m for m in range(len(about.methods)) if m != base]
    selects = not np.isnan(block.true).all()
    names = ["rmse", *(SELECTION if selects else ()), *of_numbers(about.numbers)]
    frames = []
    for name in names + (needing(Requirement.COEFFICIENTS) if about.coefficients else []):
        gap = Moments().add(difference(block, name, others, base))
        columns = {"measure": np.array(name), "datasets": gap.count}
        columns |= with_errors("difference", (gap.mean, gap.mcse))
        last = "coefficients" if gap.count.ndim == 3 else ""
        frames.append(tidy(about, columns, last, [about.methods[m] for m in others]))
    frame = pd.concat(frames, ignore_index=True)
    order = [name for name in frames[0] if name != "term"]
    order.insert(order.index("measure"), "term")
    frame = frame.reindex(columns=order, fill_value="").fillna({"term": ""})
    return frame[frame["datasets"].to_numpy() > 0]


def calibration(block: Block) -> dict[str, Array]:
    """By scenario, method and tenth of probability. The terms of one dataset form a cluster."""
    place = np.minimum(block.value * BINS, BINS - 1e-9) // 1 + 0 * block.true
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
