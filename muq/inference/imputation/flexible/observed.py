"""What the rows show of each variable, and which of their missing cells matter."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from muq.inference.imputation.flexible.basis import (
    CENSORING,
    OFFSET,
    RESPONSE,
    STRATUM,
    WEIGHT,
    Basis,
    cells_of,
    censored,
)
from muq.inference.imputation.flexible.column_models import BINARY, ORDERED
from muq.inference.imputation.flexible.conditionals import observe
from muq.inference.kernels.simd import BLOCK
from muq.inference.model.clusters import means_by
from muq.inference.model.regression import Regression
from muq.inference.model.sources import evaluate
from muq.inference.numerics.arrays import Array, aligned_zeros
from muq.inference.posterior.draws import NewRows

_LEAST_RATE = 0.15


def whole_blocks(count: int) -> int:
    return -(-count // BLOCK) * BLOCK


def padded(values: Array, width: int) -> Array:
    """(…, row) padded with zeros."""
    result = aligned_zeros(*values.shape[:-1], width)
    result[..., : values.shape[-1]] = values
    return result


@dataclass(frozen=True, eq=False)
class ObservedData:
    """Rows beyond those of `data` inform nothing."""

    data: Regression
    basis: Basis
    sources: Array  # (row, source)
    y: Array
    new: NewRows | None = None  # the rows beyond those of `data`

    @cached_property
    def cells(self) -> Array:
        """(variable, row). Only a source or the response can have missing ones."""
        lines, n = np.full((len(self.order), len(self.y)), np.nan), len(self.data.y)
        for line, one, j in zip(lines, self.basis.variables, self.order, strict=True):
            if j >= 0:
                name = one.model.name
                line[:] = evaluate(one.indicator or name, {name: self.sources[:, j]})
                continue
            if j == OFFSET:
                line[:] = self.offset
                continue
            line[:n] = cells_of(replace(self.data, y=self.y[:n]), j)
            if j < STRATUM:
                line[n:] = np.nan_to_num(means_by(self.clusters, line[:, None]))[
                    self.clusters[n:], 0
                ]
            elif j == STRATUM and self.new:
                line[n:] = self.new.strata
            elif j != RESPONSE:  # a new row's weight is imputed
                known = line[:n] if j == WEIGHT else line
                known[np.isnan(known)] = np.nanmedian(known)
        return lines

    @property
    def order(self) -> list[int]:
        return self.basis.order

    @property
    def offset(self) -> Array:
        offset = np.zeros(len(self.y))
        if self.data.offset is not None:
            offset[self.fitted] = self.data.offset
            if self.new and self.new.offset is not None:
                offset[~self.fitted] = self.new.offset
        return offset

    @cached_property
    def clusters(self) -> Array:
        """(row), or of length 0."""
        parts = (
            one for one in (self.data.clusters, self.new and self.new.clusters) if one is not None
        )
        return np.concatenate([np.empty(0, np.int64), *parts])

    @cached_property
    def first_rows(self) -> Array:
        """(row): the first of its cluster."""
        _, first, own = np.unique(self.clusters, return_index=True, return_inverse=True)
        return first[own]

    @cached_property
    def by_cluster(self) -> Array:
        """(variable)"""
        return np.array([one.by_cluster for one in self.basis.variables], bool)

    @cached_property
    def fitted(self) -> Array:
        return np.arange(len(self.y)) < len(self.data.y)

    @cached_property
    def missing(self) -> Array:
        return np.isnan(self.cells)

    @cached_property
    def applies(self) -> Array:
        """(variable, row): where it has a model, and a cell that is observed or missing."""
        lines = np.zeros(self.cells.shape, bool)
        for line, one in zip(lines, self.basis.variables, strict=True):
            if one.source == CENSORING:
                line[:] = ~np.isnan(self.y)
            elif one.source == WEIGHT:
                line[:] = bool(one.conditionals)
            elif one.conditionals:
                line[:] = self.data.recipe.applies(one.source, self.sources)
                if one.by_cluster:
                    line &= self.first_rows == np.arange(len(line))
        return lines

    @cached_property
    def depth(self) -> Array:
        """(row): the missing cells of so many variables are needed (`kernels.state.Rows`)."""
        places = np.arange(1, len(self.order) + 1)[:, None]
        shared = self.missing & self.by_cluster[:, None]  # a cluster's rows need it together
        last = (places * (shared | (self.applies & ~self.missing))).max(axis=0, initial=0)
        return np.maximum(last, [*self.order, RESPONSE].index(RESPONSE) * ~np.isnan(self.y))

    @cached_property
    def needed(self) -> Array:
        """(variable, row)"""
        return self.missing & (np.arange(len(self.order))[:, None] < self.depth)

    @cached_property
    def counted(self) -> Array:
        """The rows of the regression: those with a y, observed or imputed."""
        return ~np.isnan(self.y) | (self.depth > [*self.order, RESPONSE].index(RESPONSE))

    @cached_property
    def row_rates(self) -> Array:
        """Where events are rare, the other rows' cells hardly move the likelihood, and can wait."""
        rates, scores = np.ones(len(self.y)), self.data.response_scores
        if not self.data.family.linear:
            sizes = 2 * np.abs(scores - np.nanmean(scores)) / np.nanstd(scores)
            rates[: len(scores)] = np.nan_to_num(sizes, nan=1.0).clip(_LEAST_RATE, 1)
        return rates

    def latents(self, values: Array) -> Array:
        """(4, conditional, row), as `conditionals.observe` gives it for these (variable, row)."""
        parts = [np.empty((0, 4, len(self.y)))]
        matters = self.applies & (self.needed | ~self.missing)
        for one, line, rows in zip(self.basis.variables, values, matters, strict=True):
            parts.append(observe(one.conditionals, one.model, np.where(rows, line, np.nan)))
            if one.source == CENSORING:
                parts[-1][0, 3, np.flatnonzero(self.data.has_response & ~censored(self.data))] = (
                    np.inf
                )
        return np.concatenate(parts).transpose(1, 0, 2)

    @cached_property
    def observed_latents(self) -> Array:
        return self.latents(self.cells)

    @cached_property
    def shift(self) -> Array:
        """(row): what the terms add to the source that `data` shifts."""
        source, amount = self.data.shift or (0, 0.0)
        return amount * np.isnan(self.sources[:, source : source + 1]).sum(axis=1)

    def filled(self, cells: Array) -> Array:
        """(variable, row), with one draw of the missing `cells`."""
        values = self.cells.copy()
        values[self.missing] = cells
        return values

    def plausible(self, values: Array) -> Array:
        """With a normal model's numbers at the nearest level, or else in range and maybe whole."""
        values = values.copy()
        for one, line, cells in zip(self.basis.variables, values, self.cells, strict=True):
            if one.model.normal and not one.indicator:
                seen = np.unique(cells[~np.isnan(cells)])
                if one.model.kind in (BINARY, ORDERED):
                    line[:] = seen[np.searchsorted((seen[1:] + seen[:-1]) / 2, line)]
                else:
                    line[:] = (line if (seen % 1).any() else line.round()).clip(seen[0], seen[-1])
        return values

    def completed(self, values: Array) -> tuple[Array, Array]:
        """The sources (row, source) and y, from the variables. Of indicators, the largest wins."""
        sources, y = self.sources.copy(), self.y
        for one, j, line in zip(self.basis.variables, self.order, values, strict=True):
            if j == RESPONSE:
                y = np.where(np.isnan(y), line, y)
            elif one.indicator:
                own = values[np.equal(self.order, j)]
                levels = np.array(list(self.data.recipe.sources[j].levels.values()))
                sources[:, j] = levels[np.argmax([1 - own.sum(axis=0), *own], axis=0)]
            elif j >= 0:
                sources[:, j] = line
        if self.data.shift:
            sources[:, self.data.shift[0]] += self.shift
        return sources, y

    def columns(self, values: Array) -> Array:
        """Those of x (row, column), from the variables."""
        data, x = self.data, self.data.standardised(self.completed(values)[0])
        for one, line in zip(self.basis.variables, values, strict=True):
            if one.indicator:
                j = data.recipe.columns.index(one.indicator)
                x[:, j] = (line - data.centre[j]) / data.scale[j]
        return x
