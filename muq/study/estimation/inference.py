"""An estimate with what goes with it, as a line of `SUMMARIES`: completed, and pooled."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from muq.inference.numerics.arrays import Array
from muq.inference.numerics.rubin import rubin
from muq.study.estimation.estimate import SUMMARIES

Lines = dict[str, Array]
ESTIMATE, SE, LOWER, UPPER, DOF, P = range(len(SUMMARIES))


class Transform(NamedTuple):
    """On which an estimate is taken to be normal. A test is of the value 0 there."""

    to: Callable[[Array], Array]
    back: Callable[[Array], Array]
    slope: Callable[[Array], Array]


SCALES = {
    "identity": Transform(np.positive, np.positive, np.ones_like),
    "log": Transform(np.log, np.exp, np.reciprocal),
    "logit": Transform(
        lambda p: np.log(p / (1 - p)), lambda x: 1 / (1 + np.exp(-x)), lambda p: 1 / (p * (1 - p))
    ),
    "fisher": Transform(np.arctanh, np.tanh, lambda r: 1 / (1 - r * r)),
}


def line_of(estimate: float, se: float = np.nan, dof: float = np.nan) -> Array:
    return np.array([estimate, se, np.nan, np.nan, dof, np.nan])


@np.errstate(all="ignore")
def with_interval(line: Array, level: float, name: str = "identity") -> Array:
    """From its standard error, unless it has one: by t if it has degrees of freedom."""
    if np.isnan(line[SE]) or not np.isnan(line[LOWER:DOF]).any():
        return line
    from scipy.special import stdtr, stdtrit

    scale, found = SCALES[name], line.copy()
    centre, se = scale.to(line[ESTIMATE]), line[SE] * scale.slope(line[ESTIMATE])
    dof = np.inf if np.isnan(line[DOF]) else line[DOF]
    reach = stdtrit(dof, (1 + level) / 2) * se * np.array([-1, 1])
    found[LOWER:DOF] = scale.back(centre + reach) if line[SE] else line[ESTIMATE]
    found[P] = 2 * stdtr(dof, -abs(centre / se))
    return np.where(np.isnan(line), found, line)


@np.errstate(all="ignore")
def pooled(lines: Array, name: str = "identity") -> Array:
    """Of the completed tables' lines. Their own intervals and p-values cannot be pooled."""
    if len(lines) == 1:
        return lines[0]
    estimates, scale = lines[:, ESTIMATE], SCALES[name]
    if not np.isfinite(scale.to(estimates)).all():  # such as a risk of 0
        scale = SCALES["identity"]
    dof = np.nan_to_num(lines[:, DOF], nan=np.inf, posinf=np.inf).min()
    found = rubin(scale.to(estimates), (lines[:, SE] * scale.slope(estimates)) ** 2, dof)
    estimate = scale.back(found.estimate)
    return line_of(float(estimate), float(found.se / scale.slope(estimate)), float(found.dof))
