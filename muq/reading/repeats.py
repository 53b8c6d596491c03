"""Find rows that were entered twice, which would count their evidence twice."""

import numpy as np
import pandas as pd

from muq.exceptions import CodedWarning
from muq.reading.kinds import TypedColumns


def _chance_of_a_tie(column: pd.Series) -> float:
    """That two rows agree in this column, with missing cells as one more value."""
    counts = column.value_counts(dropna=False).to_numpy(float)
    return float(max(counts @ (counts - 1), 2) / (len(column) * (len(column) - 1)))


def repeated_rows(table: TypedColumns) -> list[CodedWarning]:
    """A warning if far more rows are alike than would tie in the finest column alone."""
    frame = table.frame.reset_index(drop=True)
    if any(column.is_unique for _, column in frame.items()):
        return []
    rows = frame[frame.notna().mean(axis=1) > 0.5]
    repeats = rows.duplicated().to_numpy()
    distinct, count = rows[~repeats], int(repeats.sum())
    if not count or len(distinct) < 2 or frame.shape[1] < 2:
        return []
    chance = min(_chance_of_a_tie(column) for _, column in distinct.items())
    if count <= 1 + 3 * chance * len(rows) * (len(rows) - 1) / 2:
        return []
    first = table[frame.columns[0]].where(int(rows.index[np.argmax(repeats)]))
    text = (
        f"{count:,} rows repeat an earlier row in every column, first on {first}. Each was counted "
        "as a further observation. If they were entered twice, remove them."
    )
    return [CodedWarning("repeated-rows", text)]
