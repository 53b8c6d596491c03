"""Show a table as it is understood, before any model is fitted."""

import pandas as pd

from muq.analysis.inputs import source_of
from muq.analysis.options import Options
from muq.exceptions import in_file
from muq.reading.declarations import ByColumn, Levels, Names
from muq.results.description import Description, description_of


def describe(
    table: pd.DataFrame,
    *,
    na: ByColumn = (),
    not_na: ByColumn = (),
    numeric: Names = None,
    categorical: Names = None,
    levels: Levels = None,
) -> Description:
    """Each column's kind, values and missing cells, and everything that looks suspicious.

    The parameters are those of `select`.

    Examples
    --------
    >>> import muq
    >>> muq.describe(muq.datasets.airquality()).columns["missing"].tolist()
    [37, 7, 0, 0, 0, 0]
    """
    options = Options(
        function="describe", na=na, not_na=not_na, numeric=numeric, categorical=categorical,
        levels=levels,
    )  # fmt: skip
    with in_file(source_of(table)):
        return description_of(table, options)
