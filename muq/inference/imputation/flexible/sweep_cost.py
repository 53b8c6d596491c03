"""Estimate what a sweep costs, and share it out among its passes. The posterior is not affected."""

from dataclasses import replace

import numpy as np

from muq.inference.imputation.flexible.collapsing import collapsed_arrays
from muq.inference.imputation.flexible.observed import ObservedData
from muq.inference.imputation.flexible.packing import PackedModel
from muq.inference.imputation.flexible.tuning import Tuning
from muq.inference.model.sources import names_in
from muq.inference.sampling import cost

_MOST_COLLAPSED_PASSES = 8


def _curved(observed: ObservedData) -> list[int]:
    """(variable): how many columns of blocks follow from it."""
    data = observed.data
    used = [set(names_in(data.recipe.columns[j])) for j in np.flatnonzero(data.block_of >= 0)]
    return [sum(one.model.name in names for names in used) for one in observed.basis.variables]


def _cost(packed: PackedModel) -> tuple[float, int]:
    """Of a sweep, and its passes over the terms: more of them where imputing costs more."""
    observed, data = packed.observed, packed.observed.data
    shape = data.family, len(observed.y), data.n_columns, data.n_terms
    each, own = cost.pass_over_terms(*shape), 0.0
    if observed.missing.any():
        rows, conditionals = packed.rows, packed.conditionals
        listed = np.diff(rows.listed_start).reshape(-1, 2)
        bounded = (rows.low < rows.high).sum(axis=0)
        own = cost.flexible_sweep(
            data.family,
            cells=observed.needed.sum(axis=0) @ observed.row_rates,
            rows=observed.row_rates[observed.needed.any(axis=0)].sum(),
            moved=packed.tuning.joint_rate.sum(axis=1) @ listed[:, 1],
            entries=len(packed.entries.centre),
            conditionals=(conditionals.n_entries, listed.sum(axis=1), bounded, conditionals.rate),
        )
    own += cost.extensions(data, observed.needed.sum(axis=1) @ _curved(observed))
    passes = int(min(1 + (0.2 if data.family.linear else 0.7) * own / each, 16))
    return own + cost.regression_sweep(*shape) + (passes - 1) * each, passes


def share_out_passes(packed: PackedModel) -> tuple[Tuning, float]:
    """Return the tuning with its numbers of passes, and the microseconds of one sweep."""
    tuning, more = packed.tuning, 0.0
    if count := tuning.n_collapsed:  # (F25) replaces their shift and rotation
        joint_rate = np.pad(tuning.joint_rate[:-count], ((0, count), (0, 0)))
        tuning = replace(tuning, joint_rate=joint_rate)
        packed = replace(packed, tuning=tuning)
        own = collapsed_arrays(packed)
        each = cost.collapsed_pass(
            len(own.equation), count + 1, len(own.absent), len(own.proposals), len(own.n_flips)
        )
        repeats = int(min(1 + _cost(packed)[0] / each, _MOST_COLLAPSED_PASSES))
        tuning = replace(tuning, collapsed_passes=repeats)
        more = repeats * each
    sweep_cost, passes = _cost(packed)
    return replace(tuning, search_passes=passes), sweep_cost + more
