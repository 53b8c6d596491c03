"""Test whether an offset should have been on another scale."""

import numpy as np

from muq.inference.model.clusters import mixed_fit
from muq.inference.model.regression import MOST_CHECKED, Regression
from muq.inference.numerics.arrays import Array
from muq.inference.numerics.classical import Fit

_LEAST_Z = 3.0
_FEWEST_SPARE_ROWS = 15  # beyond the number of coefficients


def fits_better(data: Regression, alternative: Array) -> bool:
    """Return whether the data reject the regression's offset, and favour the `alternative` (row).

    The offset is written as alternative + λ (offset − alternative), and λ is estimated beside all
    the coefficients. Its standard error is the sandwich one, which allows for overdispersion.
    The alternative is favoured if λ is nearer to 0 than to 1. Missing covariates are set to their
    means, which is enough for so gross a question.
    """
    assert data.offset is not None
    rows = data.usable_rows(alternative[:, None], MOST_CHECKED)
    x = np.nan_to_num(data.x[rows, : data.n_columns])
    if len(rows) < x.shape[1] + _FEWEST_SPARE_ROWS or not data.family.varies(data.y[rows]):
        return False
    difference = (data.offset - alternative)[rows]
    own_part = Fit(x, difference).residuals
    scale = own_part.std()
    if scale <= 1e-6 * np.abs(difference).max():  # the other terms make up for any difference
        return False
    direction = own_part / scale

    outcome = data.outcome(rows)._replace(offset=alternative[rows])
    no_clusters = np.zeros(len(rows), np.int64)
    fit = mixed_fit(data.family, outcome, np.column_stack([x, direction]), no_clusters)
    estimate = fit.eta @ direction / len(rows) / scale

    roots = np.sqrt(fit.information)
    others = roots[:, None] * np.column_stack([np.ones(len(rows)), x])
    adjusted = roots * direction - others @ np.linalg.lstsq(others, roots * direction)[0]
    contributions = adjusted * fit.scores / np.maximum(roots, 1e-150)
    standard_error = np.linalg.norm(contributions) / (adjusted @ adjusted) / scale
    return bool(estimate < 0.5 and 1 - estimate > _LEAST_Z * standard_error)
