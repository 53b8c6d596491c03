"""The conditional models that make up one column's, with their transformations (F4)."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from muq.inference.imputation.flexible.column_models import ORDERED, ColumnModel
from muq.inference.imputation.flexible.features import without
from muq.inference.imputation.flexible.kernels.state import CONTINUOUS, ORDERED_PROBIT, PROBIT
from muq.inference.imputation.flexible.scales import robust_deviation
from muq.inference.numerics.arrays import Array

_BUMPS = (-1.8, -0.9, 0.0, 0.9, 1.8)  # where on the even scale T may be steeper or flatter
_LIKELY, _UNLIKELY = np.log(1 / 3), np.log(1 / 30)  # the prior odds of a shape
MEAN, VARIANCE, SHAPE = range(3)


class Part(NamedTuple):
    """Coefficients that enter a conditional together: of its mean, its log variance or log T′."""

    role: int
    pairs: tuple[tuple[int, int], ...]  # for each, the features that it multiplies; or its shape, 0
    scale: float  # of their prior; infinite for the scale of T as a whole
    odds: float  # the log prior odds that they are in


@dataclass(frozen=True, eq=False)
class Conditional:
    kind: int
    limits: tuple[float, float, float]
    knots: Array
    offset: Array  # the log slope in each bin, before the shapes
    anchor: int = 0
    shapes: list[tuple[Array, float, float]] = field(default_factory=list)  # with scale and odds
    coarse: bool = True  # whether an observed value only bounds x

    @cached_property
    def lines(self) -> Array:
        """(shape, bin), of which the first is constant."""
        return np.array([np.ones(len(self.offset)), *(line for line, _, _ in self.shapes)])

    @property
    def parts(self) -> list[Part]:
        priors = [(np.inf, np.inf), *(one[1:] for one in self.shapes)] * (self.kind != PROBIT)
        return [Part(SHAPE, ((j, 0),), *prior) for j, prior in enumerate(priors)]

    def heights(self, slopes: Array) -> Array:
        """At the knots, of the functions (…, bin) with these slopes that are 0 at the anchor."""
        heights = np.zeros((*slopes.shape[:-1], len(self.knots)))
        heights[..., 1:] = (slopes * np.diff(self.knots)).cumsum(axis=-1)
        return heights - heights[..., self.anchor, None]


def _probit(value: float) -> Conditional:
    return Conditional(PROBIT, (value, value, 0.0), np.array([0.0, 1.0]), np.zeros(1))


def _ordered_probit(counts: Array) -> Conditional:
    """Each inner level's width is free, about that which its share suggests."""
    from scipy.special import ndtri

    cuts = ndtri(np.cumsum(counts + 0.5)[:-1] / (counts + 0.5).sum())
    offset = np.log(np.pad(np.diff(cuts), 1, constant_values=1.0))
    shapes = [(line, 1.0, np.inf) for line in np.eye(len(counts))[1:-1]]
    anchor = int(np.abs(cuts).argmin()) + 1
    knots = np.arange(len(counts) + 1) - 0.5
    return Conditional(ORDERED_PROBIT, (0.0, len(counts) - 1.0, 1.0), knots, offset, anchor, shapes)


def _continuous(model: ColumnModel, values: Array) -> Conditional:
    scale = model.scale(values)
    grid, grid_places = scale.knots(values)
    knots = grid
    if model.coarse:
        ends = np.array([values.min() - 0.5, values.max() + 0.5])
        knots = np.floor(grid.clip(model.least - 0.5, model.most + 0.5)) + 0.5
        knots = np.unique(np.concatenate([knots, ends]))
    at_knots = np.interp(knots, grid, grid_places)
    middles = ((at_knots[1:] + at_knots[:-1]) / 2).clip(-4, 4)
    steepness = np.log(np.diff(grid_places) / np.diff(grid))
    evening = np.interp(middles, (grid_places[1:] + grid_places[:-1]) / 2, steepness)
    # On a logarithmic scale the first two are one, and give the Box–Cox family.
    alike = scale.bent and abs(np.corrcoef(evening, middles)[0, 1]) > 0.9
    shapes = [
        *([(evening, 0.8, np.inf)] if scale.bent else []),
        *([(middles, 0.4, _LIKELY)] if not alike else []),
        (np.hypot(1, middles), 0.8, _UNLIKELY),
        *((np.exp(-2 * (middles - at) ** 2), 0.8, _UNLIKELY) for at in _BUMPS),
    ]
    # No shape can stand in for the first.
    weights = np.bincount(np.searchsorted(knots[1:-1], values), minlength=len(middles))
    lines = np.array([np.ones(len(middles)), *(line for line, _, _ in shapes)])
    lines[1:2], lines[2:] = (
        without(lines[1:2], lines[:1], weights),
        without(lines[2:], lines[:2], weights),
    )
    return Conditional(
        CONTINUOUS,
        (model.least, model.most, float(model.whole)),
        knots,
        np.full(len(middles), -np.log(robust_deviation(values))),
        int(np.abs(at_knots).argmin()),
        [(line, size, odds) for line, (_, size, odds) in zip(lines[1:], shapes, strict=True)],
        model.coarse,
    )


def conditionals_of(model: ColumnModel, values: Array) -> tuple[list[Conditional], float]:
    """(F3), from the observed values; and the value if all are probits and none is above 0."""
    if model.levels is None:
        rest = values[~np.isin(values, model.point_masses)]
        return [*map(_probit, model.point_masses), _continuous(model, rest)], np.nan
    counts = np.bincount(np.searchsorted(model.levels, values), minlength=len(model.levels))
    if model.kind == ORDERED and len(counts) > 2:
        return [_ordered_probit(counts)], np.nan
    *others, commonest = model.levels[model.by_frequency(values)]
    return list(map(_probit, others)), commonest


def observe(conditionals: list[Conditional], model: ColumnModel, cells: Array) -> Array:
    """(conditional, 4, row): whether each row reaches it, an x that fits, and its bounds."""
    result, unsettled = np.full((len(conditionals), 4, len(cells)), np.nan), ~np.isnan(cells)
    for conditional, (active, x, low, high) in zip(conditionals, result, strict=True):
        least, most, _ = conditional.limits
        active[:] = unsettled
        if conditional.kind == PROBIT:
            opens = cells == least
            x[:] = np.where(opens, 0.7, -0.7)
            low[:], high[:] = np.where(opens, 0, -np.inf), np.where(opens, np.inf, 0)
            unsettled = unsettled & ~opens
        else:
            x[:] = cells if model.levels is None else np.searchsorted(model.levels, cells)
            low[:] = np.where(x <= least, -np.inf, x - 0.5 * conditional.coarse)
            high[:] = np.where(x >= most, np.inf, x + 0.5 * conditional.coarse)
        x[active == 0] = conditional.knots[conditional.anchor]
        low[active == 0] = high[active == 0] = np.nan
    return result
