"""What if a column's cells are not missing at random?"""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import pandas as pd

from muq.analysis.early_warnings import early_warnings
from muq.analysis.inputs import generator, source_of
from muq.analysis.options import Options
from muq.analysis.preparation import prepare
from muq.analysis.sensitivity import Shifts
from muq.exceptions import announce, in_file
from muq.results.sensitivity import Sensitivity


def sensitivity(
    table: pd.DataFrame,
    formula: str | None = None,
    *,
    column: str | None = None,
    shifts: Sequence[float] | None = None,
    **options: Any,
) -> Sensitivity:
    """Repeat a selection with one column's missing cells shifted, and find where it tips.

    Under a shift δ, a missing cell is δ higher than the imputation model would have it from the
    other covariates. The regression is the same in both kinds of row. δ is assumed, not estimated;
    `select` assumes 0, which is missing at random.

    Parameters
    ----------
    column
        A numeric covariate with missing cells. It can be left out if there is only one.
    shifts
        In the column's own units; 0 is added. By default from −2 to 2 standard deviations.
    options
        Those of `select`.

    Examples
    --------
    >>> import muq
    >>> masked = muq.datasets.masked_ozone()
    >>> found = muq.sensitivity(masked, "y ~ x4 + x6", shifts=[-20, 20])
    >>> found.inclusion.index[found.inclusion.index % 20 == 0].tolist()
    [-20.0, 0.0, 20.0]
    """
    seed = options.get("seed", Options.seed)
    seed = int(seed if isinstance(seed, Integral) else generator(seed).integers(2**63))
    each = replace(Options(formula=formula, **options), seed=seed, bayes_factors=False)
    with in_file(source_of(table)):
        problem = prepare(table, each)
        announced = announce(early_warnings(problem, [column] if column else []))
        result = Sensitivity._of(Shifts(problem, column, shifts))
    announce(result.warnings, announced)
    return result
