"""Make holes in a table, by design."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from muq.amputation.mechanisms import Amputation, Weights
from muq.api.inputs import Seed, announce, as_pandas, generator, source_of, typed
from muq.exceptions import in_file
from muq.inference.arrays import Array
from muq.reading.columns import Kind
from muq.reading.declarations import Names, as_list


def ampute(
    table: pd.DataFrame,
    share: float | Mapping[str, float],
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

    Examples
    --------
    >>> import muq
    >>> ozone = muq.datasets.ozone()
    >>> holes = muq.ampute(ozone, 0.3, mechanism="MAR", columns=["x6"], drivers=["x4"])
    >>> list(holes.columns[holes.isna().any()])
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
    )
    with in_file(source_of(table)):
        frame = as_pandas(table)
        typed_columns, remarks = typed(frame)
        every = list(typed_columns.values())
        defaults = [column.name for column in every if column.kind == Kind.NUMERIC]
        mask = design.mask(every, defaults, generator(seed))
    if any(column.missing.any() for column in every):
        remarks.warnings.append(
            "The table had missing cells already; the share comes on top of them."
        )
    if share and not mask.any():
        remarks.warnings.append("By chance no cell was removed. Raise the share, or use more rows.")
    given = {
        "drivers": drivers,
        "weights": weights,
        "type": None if design.type == "RIGHT" else type,
    }
    if design.mechanism == "MCAR":
        remarks.warnings += [
            f"The mechanism is MCAR, so {name} had no effect. Choose MAR or MNAR to use that "
            "option."
            for name, value in given.items()
            if value is not None
        ]
    elif weights is not None and drivers is not None:
        remarks.warnings.append("The weights take the place of the drivers, which had no effect.")
    announce(remarks.warnings)
    return _masked(frame, mask & frame.notna().to_numpy())


def _masked(frame: pd.DataFrame, mask: Array) -> pd.DataFrame:
    """With the realised shares in its `attrs`. No cell that stays is changed."""
    exact = frame.copy()
    for j in np.flatnonzero(mask.any(axis=0)):
        if frame.dtypes.iloc[j].kind in "iu" and (frame.iloc[:, j].abs() > 2**53).any():
            exact.isetitem(j, frame.iloc[:, j].astype("Int64"))
    result = exact.mask(mask)
    shares = {
        str(name): float(one) for name, one in zip(frame, mask.mean(axis=0), strict=True) if one
    }
    note = f"Removed {mask.sum():,} cells from {mask.any(axis=1).mean():.1%} of the rows" + "".join(
        f"{', ' if k else ': '}{one:.1%} of '{name}'"
        for k, (name, one) in enumerate(shares.items())
    )
    result.attrs |= {"shares": shares, "notes": [*frame.attrs.get("notes", []), f"{note}."]}
    return result
