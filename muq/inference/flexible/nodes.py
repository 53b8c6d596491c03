"""The latent regressions that make up one column's model, and what each cell says of them."""

from dataclasses import dataclass, field

import numpy as np

from muq.inference.arrays import Array
from muq.inference.flexible.column_models import ORDERED, ColumnModel
from muq.inference.flexible.features import without
from muq.inference.flexible.kernels.state import AMOUNT, GATE, LADDER
from muq.inference.flexible.scales import even_scale, robust_deviation

_BUMPS = (-1.8, -0.9, 0.0, 0.9, 1.8)  # where on the even scale T may be steeper or flatter
_LIKELY, _UNLIKELY = np.log(1 / 3), np.log(1 / 30)  # the prior odds of a shape


@dataclass(frozen=True, eq=False)
class Node:
    kind: int
    limits: tuple[float, float, float]
    knots: Array
    offset: Array  # the log slope in each bin, before the shapes
    anchor: int = 0
    shapes: list[tuple[Array, float, float]] = field(default_factory=list)  # with scale and odds
    coarse: bool = True  # whether an observed value only bounds x


def _gate(value: float) -> Node:
    return Node(GATE, (value, value, 0.0), np.array([0.0, 1.0]), np.zeros(1))


def _ladder(counts: Array) -> Node:
    """Each inner level's width is free, about that which its share suggests."""
    from scipy.special import ndtri

    cuts = ndtri(np.cumsum(counts + 0.5)[:-1] / (counts + 0.5).sum())
    offset = np.log(np.pad(np.diff(cuts), 1, constant_values=1.0))
    shapes = [(line, 1.0, np.inf) for line in np.eye(len(counts))[1:-1]]
    anchor = int(np.abs(cuts).argmin()) + 1
    knots = np.arange(len(counts) + 1) - 0.5
    return Node(LADDER, (0.0, len(counts) - 1.0, 1.0), knots, offset, anchor, shapes)


def _amount(model: ColumnModel, values: Array) -> Node:
    scale = even_scale(values)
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
        *[(evening, 0.8, 0.0)] * scale.bent,
        *[(middles, 0.4, _LIKELY)] * (not alike),
        (np.hypot(1, middles), 0.8, _UNLIKELY),
        *((np.exp(-2 * (middles - at) ** 2), 0.8, _UNLIKELY) for at in _BUMPS),
    ]
    # No shape can stand in for the first, so that chains agree on what each one does.
    weights = np.bincount(np.searchsorted(knots[1:-1], values), minlength=len(middles))
    lines = np.array([np.ones(len(middles)), *(line for line, _, _ in shapes)])
    lines[1:2], lines[2:] = (
        without(lines[1:2], lines[:1], weights),
        without(lines[2:], lines[:2], weights),
    )
    return Node(
        AMOUNT,
        (model.least, model.most, float(model.whole)),
        knots,
        np.full(len(middles), -np.log(robust_deviation(values))),
        int(np.abs(at_knots).argmin()),
        [(line, size, odds) for line, (_, size, odds) in zip(lines[1:], shapes, strict=True)],
        model.coarse,
    )


def nodes_of(model: ColumnModel, values: Array) -> tuple[list[Node], float]:
    """From the observed values: the nodes, and the value if all are gates and none opens."""
    if model.levels is None:
        rest = values[~np.isin(values, model.piles)]
        return [*map(_gate, model.piles), _amount(model, rest)], np.nan
    counts = np.bincount(np.searchsorted(model.levels, values), minlength=len(model.levels))
    if model.kind == ORDERED and len(counts) > 2:
        return [_ladder(counts)], np.nan
    *gated, commonest = model.levels[np.argsort(counts, kind="stable")]
    return list(map(_gate, gated)), commonest


def observe(nodes: list[Node], model: ColumnModel, cells: Array) -> Array:
    """(node, 4, row): whether each row reaches the node, an x that fits it, and its bounds."""
    result, unsettled = np.full((len(nodes), 4, len(cells)), np.nan), ~np.isnan(cells)
    for node, (active, x, low, high) in zip(nodes, result, strict=True):
        least, most, _ = node.limits
        active[:] = unsettled
        if node.kind == GATE:
            opens = cells == least
            x[:] = np.where(opens, 0.7, -0.7)
            low[:], high[:] = np.where(opens, 0, -np.inf), np.where(opens, np.inf, 0)
            unsettled = unsettled & ~opens
        else:
            x[:] = cells if model.levels is None else np.searchsorted(model.levels, cells)
            low[:] = np.where(x <= least, -np.inf, x - 0.5 * node.coarse)
            high[:] = np.where(x >= most, np.inf, x + 0.5 * node.coarse)
        x[active == 0] = node.knots[node.anchor]
        low[active == 0] = high[active == 0] = np.nan
    return result
