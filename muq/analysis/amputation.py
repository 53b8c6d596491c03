"""Remove cells from a user's table, and say what became of it."""

import numpy as np
import pandas as pd

from muq.amputation.mechanisms import Amputation
from muq.analysis.inputs import Seed, as_pandas, generator, typed
from muq.exceptions import CodedWarning
from muq.inference.numerics.arrays import Array
from muq.reading.columns import Kind


def amputed(
    table: pd.DataFrame, design: Amputation, seed: Seed
) -> tuple[pd.DataFrame, list[CodedWarning]]:
    frame = as_pandas(table)
    columns, messages = typed(frame)
    every = list(columns.values())
    mask = design.mask(every, [c.name for c in every if c.kind == Kind.NUMERIC], generator(seed))
    if any(column.missing.any() for column in every):
        text = "The table had missing cells already; the share comes on top of them."
        messages.warn("already-incomplete", text)
    if design.share != 0 and not mask.any():
        text = "By chance no cell was removed. Raise the share, or use more rows."
        messages.warn("nothing-removed", text)
    given = [
        key for key in ("drivers", "weights", "type") if getattr(design, key) not in (None, "RIGHT")
    ]
    given += ["strength"] if design.strength != 1 else []
    for key in given if design.mechanism == "MCAR" else ():
        text = (
            f"The mechanism is MCAR, so {key} had no effect. Choose MAR or MNAR to use that option."
        )
        messages.warn("unused-option", text)
    if design.mechanism != "MCAR" and given[:2] == ["drivers", "weights"]:
        text = "The weights take the place of the drivers, which had no effect."
        messages.warn("unused-option", text)
    return _masked(frame, mask & frame.notna().to_numpy()), messages.warnings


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
