"""Completed tables, as either imputation model gives them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from muq.inference.families.family import Dispersion
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Completed:
    data: Regression
    x: Array  # (table, row, column), standardised
    y: Array  # (table, row), standardised; NaN where the chain did not impute it
    parameters: Array  # (table, …): β, α and the dispersion, if the chain has a regression
    imputed_sources: Array | None = None  # None if it is the columns of x that were imputed
    shapes: Array | float = 0.0  # (table, 1)
    log_variances: Array | float = 0.0  # (table, row)
    intercepts: Array | float = 0.0  # (table, row): that of its cluster

    @property
    def dispersion(self) -> Dispersion:
        return Dispersion(self.parameters[:, -1:] * np.exp(self.log_variances / 2), self.shapes)

    @cached_property
    def sources(self) -> Array:
        """(table, row, source). From the normal model, the incomplete ones must be plain."""
        if self.imputed_sources is not None:
            return self.imputed_sources
        data, recipe = self.data, self.data.recipe
        values = np.tile(recipe.values, (len(self.x), 1, 1))
        for j, missing in enumerate(np.isnan(recipe.values).T):
            if missing.any():
                c = recipe.columns.index(recipe.sources[j].name)
                values[:, missing, j] = self.x[:, missing, c] * data.scale[c] + data.centre[c]
        return values

    def imputed(self) -> dict[str, tuple[Array, Array]]:
        """The observed values of each column that was imputed, and its imputed (table, cell)."""
        data, values = self.data, self.imputed_sources
        names, missing = [one.name for one in data.recipe.sources], np.isnan(data.recipe.values)
        if values is None:
            names, missing = list(data.names[:-1]), np.isnan(data.x)
            values = self.x * data.scale[:-1] + data.centre[:-1]

        def applies(j: int) -> Array | bool:
            return self.imputed_sources is None or data.recipe.applies(j)

        return {
            name: (values[0, ~rows & applies(j), j], values[:, rows, j])
            for j, (name, rows) in enumerate(zip(names, missing.T, strict=True))
            if rows.any()
        }
