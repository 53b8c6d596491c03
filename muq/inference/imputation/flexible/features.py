"""The functions of a column that the later columns' models may use, as values at knots."""

from dataclasses import dataclass, field, replace

import numpy as np

from muq.inference.imputation.flexible.column_models import NOMINAL, ColumnModel
from muq.inference.imputation.flexible.scales import robust_deviation
from muq.inference.numerics.arrays import Array

_SPLINES = 7
_REACH = 5.0  # deviations; only the column itself goes on growing beyond this


@dataclass(eq=False)
class Features:
    """The lists hold positions in `table`."""

    knots: Array
    table: list[Array] = field(default_factory=list)
    linear: list[int] = field(default_factory=list)  # always in the mean
    groups: list[list[int]] = field(default_factory=list)  # in it if the data call for them
    factors: list[int] = field(default_factory=list)  # of products with other columns
    spread: list[int] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)  # for formulas; {} stands for the name

    def only_linear(self) -> "Features":
        """Return the same features, of which no optional one may be used."""
        return replace(self, groups=[], factors=[], spread=[])

    def add(self, label: str, *lines: Array) -> list[int]:
        self.table += lines
        self.labels += [label] * len(lines)
        return list(range(len(self.table) - len(lines), len(self.table)))


def interpolate(knots: Array, table: Array, values: Array) -> Array:
    """Each line of `table` at these values; the end pieces go on for ever."""
    b = np.clip(np.searchsorted(knots, values, side="right") - 1, 0, len(knots) - 2)
    share = (values - knots[b]) / (knots[b + 1] - knots[b])
    return table[:, b] + share * (table[:, b + 1] - table[:, b])


def _weights(knots: Array, values: Array) -> Array:
    """The share of the values that lie at each knot."""
    place = np.interp(values, knots, np.arange(len(knots)))
    b = np.minimum(place.astype(int), len(knots) - 2)
    above = np.bincount(b + 1, place - b, len(knots))
    return (above + np.bincount(b, 1 - place + b, len(knots))) / len(values)


def without(lines: Array, others: Array, weights: Array) -> Array:
    """What weighted least squares on `others` leaves of each line."""
    root = np.sqrt(weights)
    return lines - np.linalg.lstsq((others * root).T, (lines * root).T)[0].T @ others


def _unit(line: Array, weights: Array) -> Array:
    centred = line - weights @ line
    return centred / (np.sqrt(weights @ centred**2) or 1.0)


def _splines(places: Array, weights: Array, count: int) -> Array:
    """The smoothest bends of a curve whose slope is a random walk; their variances sum to 1."""
    lengths = np.sqrt(np.gradient(places).clip(0))
    hinges = lengths[:, None] * np.abs(places - places[:, None])
    # The tails get some weight too: they are where missing cells gather.
    evened = 0.8 * weights + 0.2 * (weights > 0) / np.count_nonzero(weights)
    bends = without(hinges, np.array([np.ones(len(places)), places]), evened)
    directions, sizes, _ = np.linalg.svd(bends * np.sqrt(evened), full_matrices=False)
    count = min(count, int((sizes > 1e-6 * sizes[0]).sum()))
    lines = (directions[:, :count].T @ bends) / sizes[:count, None] ** 0.25
    # A decomposition may give either sign, and a seed must give one result everywhere.
    lines *= np.where(lines @ (evened * np.exp(places / 2 + places**2 / 10)) < 0, -1, 1)[:, None]
    return lines / np.sqrt((lines**2 @ weights).sum())


def _of_levels(model: ColumnModel, values: Array) -> Features:
    assert model.levels is not None
    count = len(model.levels)
    if count < 2:
        return Features(model.levels[0] + np.arange(2.0))
    features, weights = Features(model.levels), _weights(model.levels, values)
    if model.kind == NOMINAL or count == 2:
        all_but_commonest = model.by_frequency(values)[:-1]
        indicators = (np.eye(count) - weights[:, None])[all_but_commonest]
        features.linear = features.spread = features.add("{}", *(2 * indicators))
        features.factors = features.linear
        return features
    line = _unit(model.levels, weights).clip(-_REACH, _REACH)
    features.linear = features.factors = features.spread = features.add("{}", line)
    places = _unit(np.arange(count, dtype=float), weights).clip(-_REACH, _REACH)
    bends = list(_splines(places, weights, min(count - 2, _SPLINES)))
    uneven = np.ptp(np.diff(model.levels)) > 1e-9 * np.ptp(model.levels)
    features.groups = [
        features.add("spline({})", *bends),
        *([features.add("rank({})", places)] if uneven else []),
    ]
    return features


def features_of(model: ColumnModel, values: Array) -> Features:
    """From the observed values."""
    if model.levels is not None:
        return _of_levels(model, values)
    if model.kind == "hazard":
        return _of_hazard(values)
    scale = model.scale(values)
    grid, grid_places = scale.knots(values)
    near = 1e-3 * np.diff(np.unique(values)).min()
    point_masses = [mass + side * near for mass in model.point_masses for side in (-1, 0, 1)]
    knots = np.unique([2 * grid[0] - grid[1], *grid, *point_masses, 2 * grid[-1] - grid[-2]])
    places = np.interp(knots, grid, grid_places).clip(-_REACH, _REACH)
    features, weights = Features(knots), _weights(knots, values)
    straight = features.add("{}", (knots - np.median(values)) / robust_deviation(values))
    # Far values of a skewed column get their leverage only if the data call for it.
    tamed = not model.normal and bool(scale.bent or np.abs(scale(values)).max() > _REACH)
    features.factors = features.add("t({})" if tamed else "{}", places)
    features.linear = features.factors if tamed else straight
    square = without(places[None] ** 2, np.array([np.ones(len(knots)), places]), weights)[0]
    features.groups = [
        *([straight] if tamed else []),
        features.add("square({})", _unit(square, weights)),
        features.add("spline({})", *_splines(places, weights, _SPLINES)),
        *(
            features.add(f"I({{}} == {mass:g})", 2 * ((knots == mass) - (values == mass).mean()))
            for mass in model.point_masses
        ),
    ]
    features.spread = [
        *features.factors,
        *features.add("tails({})", _unit(np.hypot(1, places), weights)),
    ]
    return features


def _of_hazard(values: Array) -> Features:
    """The event, which is the sign, and the cumulative hazard (White and Royston 2009)."""
    sizes = np.unique(np.quantile(np.abs(values), np.linspace(0, 1, 12)))
    knots = np.concatenate([-sizes[::-1], sizes])
    features, weights = Features(knots), _weights(knots, values)
    event, hazard, root = (
        _unit(v, weights) for v in (1.0 * (knots > 0), abs(knots), abs(knots) ** 0.5)
    )
    features.linear = features.factors = features.spread = features.add("{}", event, hazard)
    features.groups = [
        features.add("event:hazard({})", event * hazard),
        features.add("sqrt(hazard({}))", root),
    ]
    return features
