"""One replicate's table, before and after amputation."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from muq.inference.arrays import Array

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Dataset:
    """A complete table whose last column is the response."""

    names: list[str]
    values: Array  # (row, column); a categorical column holds the numbers of its levels
    levels: dict[str, list[str]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)

    def masked(self, mask: Array) -> "Dataset":
        return Dataset(self.names, np.where(mask, np.nan, self.values), self.levels)

    def column(self, name: str) -> Array:
        return self.values[:, self.names.index(name)]

    def design_columns(self, name: str) -> list[tuple[str, Array]]:
        """A variable's named columns in a regression: indicators if it is categorical."""
        values = self.column(name)
        if name not in self.levels:
            return [(name, values)]
        return [
            (f"{name}[{level}]", np.where(np.isnan(values), np.nan, values == k))
            for k, level in enumerate(self.levels[name])
            if k
        ]

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        frame = pd.DataFrame(self.values, columns=self.names)
        for name, levels in self.levels.items():
            frame[name] = pd.Categorical.from_codes(frame[name].fillna(-1).astype(int), levels)
        return frame
