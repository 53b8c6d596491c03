"""Remove cells from a table, by design."""

from collections.abc import Mapping, Sequence

import pandas as pd

from muq.amputation.mechanisms import Amputation, Weights
from muq.analysis.amputation import amputed
from muq.analysis.inputs import Seed, source_of
from muq.exceptions import announce, in_file
from muq.reading.declarations import Names, as_list


def ampute(
    table: pd.DataFrame,
    share: float | Mapping[str, float] | None = None,
    *,
    mechanism: str = "MCAR",
    columns: Names = None,
    drivers: str | Weights | None = None,
    type: str | Sequence[str] = "RIGHT",
    by: str | None = None,
    patterns: Sequence[Sequence[str]] | None = None,
    frequencies: Sequence[float] | None = None,
    weights: Sequence[Weights] | None = None,
    column_share: float | None = None,
    cluster: str | None = None,
    strength: float = 1.0,
    coefficients: Mapping[str, float] | None = None,
    intercept: float | None = None,
    seed: Seed = 1,
) -> pd.DataFrame:
    """A copy of `table` with cells removed (Schouten, Lugtig and Vink 2018).

    Its ``attrs["shares"]`` holds the share that each column did lose.

    Parameters
    ----------
    share
        The expected share missing of each column or, by pattern, of the rows.
    mechanism
        ``"MCAR"``, ``"MAR"`` or ``"MNAR"``. A design that would in fact be another is refused.
    columns
        What to ampute; by default the numeric columns, other than identifiers and MAR's drivers.
    drivers
        The columns whose standardised sum drives the missingness, or ``{column: weight}``. By
        default the other numeric columns for MAR, and the amputed ones for MNAR.
    type
        Which rows lose cells: those with high scores (``"RIGHT"``), low (``"LEFT"``), middling
        (``"MID"``) or extreme ones (``"TAIL"``). One for all, or one per pattern.
    by
        ``"column"``: each column on its own; ``"cell"``: the same, for MCAR; ``"pattern"``: each
        row is offered one pattern. By pattern is the default if patterns are given, and for MAR
        with neither columns nor drivers.
    patterns, frequencies, weights
        Lists of columns that go missing together, how often each is offered, and its drivers.
    column_share
        Build patterns of `columns` so that each loses this share while `share` of the rows are hit.
    cluster
        A column that groups the rows. Its groups then lose their cells as wholes, driven by their
        means, and the shares are of them.
    strength
        The log odds ratio of losing a cell, for one standard deviation of the drivers' sum.
    coefficients, intercept
        The logistic model of being missing, outright and in the columns' own units, as in
        ``{"age": 0.04, "I(age^2)": 0.001, "sex[m]": 1}``. Give its intercept, or a `share`.

    Examples
    --------
    >>> import muq
    >>> ozone = muq.datasets.ozone()
    >>> incomplete = muq.ampute(ozone, 0.3, mechanism="MAR", columns=["x6"], drivers=["x4"])
    >>> list(incomplete.columns[incomplete.isna().any()])
    ['x6']
    """
    design = Amputation(
        share=share,
        mechanism=mechanism.upper(),
        by=by,
        columns=None if columns is None else as_list(columns),
        drivers=drivers if drivers is None or isinstance(drivers, Mapping) else as_list(drivers),
        type=type.upper() if isinstance(type, str) else type,
        patterns=patterns and [as_list(pattern) for pattern in patterns],
        frequencies=frequencies,
        weights=weights,
        column_share=column_share,
        cluster=cluster,
        strength=strength,
        coefficients=coefficients,
        intercept=intercept,
    )
    with in_file(source_of(table)):
        result, warnings = amputed(table, design, seed)
    announce(warnings)
    return result
