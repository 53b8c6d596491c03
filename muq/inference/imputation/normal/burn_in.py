"""Lengthen the burn-in of an imputing chain where the missing values hold most of the information.

Data augmentation forgets its starting values at the rate λ per sweep, where λ is the largest
fraction of missing information of any parameter (Schafer 1997, section 3.5). If a variable is
missing in most rows, and those rows are unlike the others, λ can exceed 0.99. Imputations from a
chain of the usual length are then biased towards the starting values, which ignore every relation.

`imputed` and `its` keep the burn-in that they are given, as the paper does, and warn if it is too
short. `joint` runs until its diagnostics pass, and needs none of this.
"""

import math

import numpy as np

from muq.exceptions import CodedWarning
from muq.formatting import keyword_and_flag
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array
from muq.inference.sampling.settings import Settings

# The influence of the starting values at the end of the burn-in. In a large dataset, they can be a
# hundred standard errors from the posterior mean.
_REMAINING_INFLUENCE = 1e-4
_MOST_SWEEPS = 5000  # enough for λ = 0.998
_RANK_TOLERANCE = 1e-8  # an eigenvalue below this share of the largest possible one counts as 0


def _missing_information(predictors: Array, is_missing: Array) -> float:
    """Return λ for the coefficients of one variable's regression on `predictors` (row, column).

    The observed rows hold the shares of the information that are the eigenvalues of (X′X)⁻¹X₀′X₀,
    where X₀ has only those rows. A direction in which they hold none is left out: the data say
    nothing about it, however long the chain runs.
    """
    variances, directions = np.linalg.eigh(predictors.T @ predictors)
    varies = variances > _RANK_TOLERANCE * variances[-1]
    whitened = predictors[~is_missing] @ (directions[:, varies] / np.sqrt(variances[varies]))
    observed_shares = np.linalg.eigvalsh(whitened.T @ whitened)
    return 1 - observed_shares[observed_shares > _RANK_TOLERANCE].min(initial=1.0)


def sweeps_to_forget_start(columns: Array) -> int:
    """Return the burn-in that a normal chain needs on standardised `columns` (row, column).

    λ is taken from the slowest regression of one incomplete column on the others, whose own missing
    values are replaced by their mean of 0.
    """
    is_missing = np.isnan(columns)
    with_intercept = np.column_stack([np.nan_to_num(columns), np.ones(len(columns))])
    rate = 0.0
    for j in np.flatnonzero(is_missing.any(axis=0)):
        predictors = np.delete(with_intercept, j, axis=1)
        rate = max(rate, _missing_information(predictors, is_missing[:, j]))
    if rate <= 0:
        return 0
    return min(math.ceil(math.log(_REMAINING_INFLUENCE) / math.log(rate)), _MOST_SWEEPS)


def short_burn_in_warnings(data: Regression, burn_in: int) -> list[CodedWarning]:
    """Return a warning if a normal chain needs more than `burn_in` sweeps to forget its start."""
    needed = sweeps_to_forget_start(np.column_stack([data.x, data.y])[data.has_response])
    if needed <= max(burn_in, Settings.burn_in):  # a shorter one is the user's own choice
        return []
    text = (
        f"The missing values hold so much of the information that a burn-in of {burn_in:,} sweeps "
        "is too short. The imputations may be biased towards their starting values. Raise "
        f"{keyword_and_flag('burn_in')} to {needed:,}."
    )
    return [CodedWarning("short-burn-in", text, remedy={"burn_in": needed})]
