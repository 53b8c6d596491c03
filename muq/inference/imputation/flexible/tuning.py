"""Decide how often the chains make each move. Nothing here changes the posterior."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from muq.inference.imputation.flexible.collapsible import count_collapsed
from muq.inference.imputation.flexible.conditionals import MEAN
from muq.inference.imputation.flexible.fitting import ConditionalFit
from muq.inference.imputation.flexible.kernels.state import PROBIT
from muq.inference.imputation.flexible.observed import ObservedData
from muq.inference.numerics.arrays import Array

_JOINT_SHARE = 1.0  # the cells that move by columns, for each that moves on its own
# The rows that a nearly separated probit may go through in one sweep, unless more cells are needed.
_REPEATED_ROWS = 3000


@dataclass(frozen=True, eq=False)
class Tuning:
    """How the chains move. See `kernels.state` for the fields."""

    rate: Array
    joint_rate: Array  # as a share of all sweeps
    carried: Array  # (variable, variable)
    direction: Array
    n_collapsed: int = 0  # the last so many variables are integrated out as in (F25)
    collapsed_passes: int = 0  # over the parameters of (F25), in each sweep
    search_passes: int = 1  # over the regression's terms, in each sweep


def _residuals_of_response(observed: ObservedData, features: Array) -> Array:
    """Return the residuals of y on the linear features, with 0 in the rows that have no y."""
    rows = np.flatnonzero(observed.data.has_response)
    predictors = features[observed.basis.linear_features(observed.basis.n_covariates)]
    design = predictors[:, rows].T
    y = observed.y[rows]
    residuals = np.zeros(len(observed.y))
    residuals[rows] = y - design @ np.linalg.lstsq(design, y)[0]
    return residuals


def choose_tuning(
    observed: ObservedData, fits: Sequence[ConditionalFit], features: Array
) -> Tuning:
    """Spend on each move as much as the cells' own moves leave to be done.

    `features` (feature, row) has no missing values: they may be predicted or imputed.
    """
    basis, count = observed.basis, len(observed.order)
    needed, own = observed.needed & observed.fitted, [v for v, _ in basis.conditionals]
    ties, variances = np.zeros((count, count)), np.ones(count)
    lags, odds, separation = np.zeros((3, len(fits)))
    for k, (v, fit) in enumerate(zip(own, fits, strict=True)):
        (pairs, b), ridge = fit.of(MEAN), np.diag(fit.scales[fit.roles == MEAN] ** -2.0)
        entries = features[pairs[:, 0]] * features[pairs[:, 1]]
        variances[v] = 1 + np.var(b @ entries)
        for u in set(basis.owners[pairs].ravel().tolist()) - {-1}:
            its = (basis.owners[pairs] == u).any(axis=1)
            ties[u, v] = max(ties[u, v], np.var(b[its] @ entries[its]) / variances[u])
        seen = entries[:, (observed.observed_latents[0, k] > 0) & observed.fitted]
        absent = entries[:, needed[v]]
        # Drawing the parameters and the cells in turn takes about so many sweeps to forget.
        lags[k] = np.linalg.eigvals(
            np.linalg.solve(seen @ seen.T + ridge, absent @ absent.T)
        ).real.max()
        if basis.conditionals[k][1].kind == PROBIT:  # the same for its parameters and its scores
            slowest = np.linalg.eigvals(fit.covariance @ seen @ seen.T).real.max()
            separation[k] = slowest * math.sqrt(needed[v].mean())
        answered = (needed[v] & ~np.isnan(observed.y)).sum()
        odds[k] = answered / (len(observed.y) - observed.missing[v].sum()) * (answered > 10)
    carried = ties > 0.5
    for u in range(count):
        carried |= carried[:, u, None] & carried[u]
    joint = np.column_stack([(lags - 3) / 10, (odds - 1.5) / 3 * observed.data.family.linear])
    joint = joint.clip(0, 0 if observed.data.n_clusters else 1)  # they know of no intercepts
    joint *= min(
        1, _JOINT_SHARE * (needed.sum() + 100) / (joint.sum(axis=1) @ needed[own].sum(axis=1) + 1)
    )
    shares = np.maximum.accumulate(needed.mean(axis=1))[own]
    rate = np.max([0.7 * shares, lags / 6, joint.max(axis=1)], axis=0)
    rate = rate.clip(min(0.02 + 10 / len(observed.y), 1), 1)
    most = min(6, max(_REPEATED_ROWS, needed.sum()) / len(observed.y))
    rate = np.maximum(rate, (separation / 12).clip(max=most))
    direction = _residuals_of_response(observed, features)
    return Tuning(rate, joint, carried, direction, count_collapsed(observed))
