"""Rubin's (1987) rules for the estimates from several completed tables."""

from typing import NamedTuple

import numpy as np

from muq.inference.numerics.arrays import Array


class Combined(NamedTuple):
    estimate: Array
    se: Array
    dof: Array
    lost: Array  # the share of the variance that is due to the missing cells


def rubin(estimates: Array, variances: Array, dof: Array | float) -> Combined:
    """From (table, estimand). `dof` is that of a complete table, and may be infinite.

    The degrees of freedom are those of Barnard and Rubin (1999).
    """
    m, mean = len(estimates), estimates.mean(axis=0)
    between = (1 + 1 / m) * ((estimates - mean) ** 2).sum(axis=0) / max(m - 1, 1)
    total = variances.mean(axis=0) + between
    with np.errstate(divide="ignore", invalid="ignore"):
        lost = np.where(total == 0, 0.0, between / total)
        inverse = (1 + 2 / (np.add(dof, 1.0))) / (dof * np.maximum(1 - lost, 1e-300))
        pooled = 1 / (lost**2 / (m - 1) + inverse) if m > 1 else dof + 0 * lost
    return Combined(mean, np.sqrt(total), pooled, lost)
