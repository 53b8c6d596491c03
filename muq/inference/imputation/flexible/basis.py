"""Put the columns in order, and list all that their conditional models may hold.

Each modelled column is regressed on all before it. First come the offset, weights, strata and the
regression's complete sources, which are only conditioned on; then its incomplete ones, by their
number of missing cells, and the collapsed ones after the others; then a censoring time. Auxiliary
columns come last and depend on the response too, so they may cause it or follow from it.

With clusters, the means of complete columns in each come first. A column that has one value in each
cluster comes before the others of its kind, and is regressed only on columns that have one too.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from muq.inference.imputation.flexible.column_models import (
    BINARY,
    CONTINUOUS,
    ColumnModel,
    column_model,
)
from muq.inference.imputation.flexible.conditionals import (
    MEAN,
    SHAPE,
    VARIANCE,
    Conditional,
    Part,
    conditionals_of,
)
from muq.inference.imputation.flexible.features import Features, features_of, interpolate
from muq.inference.imputation.flexible.kernels.state import PROBIT
from muq.inference.model.clusters import Variances, means_by
from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.model.sources import Expression, Operand, Source, evaluate
from muq.inference.numerics.arrays import Array

# In place of a source's position. MEAN_OF - j is column j's mean in each cluster, and y is −1.
MEAN_OF, _, STRATUM, RESPONSE, OFFSET, WEIGHT, CENSORING = range(-7, 0)
_MOST_MEANS = 10
MOST_LINEAR = 40  # beyond this many linear entries each must earn its place, and no product can
_LARGEST_PRODUCT = 8  # entries
_CONSTANT_SCALE, _SLOPE_SCALE, _SPREAD_SCALE = 3.0, 0.45, 0.6
_FEWEST_CENSORED = 20


@dataclass(frozen=True, eq=False)
class Variable:
    source: int  # its position among the recipe's sources, or one of the codes above
    model: ColumnModel
    features: Features
    conditionals: list[Conditional]
    fallback: float  # the value if all its conditionals are probits, and none is above 0
    by_cluster: bool = False
    indicator: Expression | None = None  # of one level, if it stands for that and not the source


def _log_odds(count: int) -> float:
    """That one of `count` optional parts is in: about one is, at most."""
    return -math.log(max(count, 10) - 1)


def censored(data: Regression) -> Array:
    """The rows whose censoring time is known. Those at the very last time are taken to go on."""
    assert data.times is not None
    return (data.y == 0) & (data.times < data.times[data.has_response].max())


def _censoring_informs(data: Regression) -> bool:
    """Whether its martingale residuals go with an incomplete column, by three standard errors."""
    if data.times is None or len(np.unique(data.times[censored(data)])) < _FEWEST_CENSORED:
        return False
    rows = data.has_response
    residuals = data.family.scores(data.outcome(rows)._replace(y=1.0 * censored(data)[rows]))
    x = data.x[rows][:, np.isnan(data.x[rows]).any(axis=0)]
    x = x[:, ~np.isnan(x).all(axis=0)]
    products = residuals[:, None] * np.nan_to_num(x - np.nanmean(x, axis=0))
    return bool((products.sum(axis=0) ** 2 > 9 * (products**2).sum(axis=0)).any())


def cells_of(data: Regression, source: int) -> Array:
    if source >= 0:
        return data.recipe.values[:, source]
    if source == RESPONSE:
        return data.family.as_covariate(data.outcome(slice(None)))[0]
    if source < STRATUM:
        assert data.clusters is not None
        column = data.x[:, MEAN_OF - source] if source <= MEAN_OF else data.response_scores
        means = means_by(data.clusters, column[:, None])[data.clusters, 0]
        return np.nan_to_num(means - np.nanmean(means)) / (np.nanstd(means) or 1.0)
    lines = {OFFSET: data.offset, WEIGHT: data.weights, CENSORING: data.times, STRATUM: data.strata}
    line = lines[source]
    assert line is not None
    return 1.0 * line if source in (OFFSET, STRATUM) else np.where(data.has_response, line, np.nan)


def _means(data: Regression) -> list[int]:
    """Of the complete columns that vary within clusters, and between them beyond chance."""
    if data.clusters is None:
        return []
    columns = np.flatnonzero(~np.isnan(data.x[:, : data.n_columns]).any(axis=0))
    found = Variances.of(data.clusters, data.x[:, columns])
    excess = found.size * found.between / (found.within + 1e-300) * (found.within > 1e-9)
    order = np.argsort(-excess)[: min((excess > 1).sum(), _MOST_MEANS)]
    return (MEAN_OF - columns[order]).tolist()


def _variable(data: Regression, j: int, prior: Prior, *, modelled: bool) -> Variable:
    if j < STRATUM:
        line = Features(np.arange(2.0), [np.arange(2.0)], [0])
        return Variable(j, ColumnModel("", CONTINUOUS, ""), line, [], 0.0, by_cluster=True)
    cells = data.distinct_cells(j) if j >= 0 else cells_of(data, j)
    seen = cells[~np.isnan(cells)]
    if j == RESPONSE:
        kind = data.family.as_covariate(data.outcome(slice(None)))[1]
        model = ColumnModel(data.names[-1], kind, "", np.arange(2.0) if kind == BINARY else None)
    elif j == CENSORING:
        model, modelled = ColumnModel("", CONTINUOUS, ""), True
    else:
        levels = {str(k): k for k in np.unique(seen).tolist()} if j == STRATUM else {}
        source = data.recipe.sources[j] if j >= 0 else Source("", levels)
        model = column_model(source, cells, dict(prior.kinds).get(source.name))
        if source.name in (prior.simplified or ()):
            model = model.simplified(cells, plain=source.name in data.recipe.columns)
    features = Features(np.arange(2.0)) if j == CENSORING else features_of(model, seen)
    if model.linear:
        features = replace(features, groups=[], factors=[], spread=[])
    own = conditionals_of(model, seen) if modelled else ([], 0.0)
    return Variable(j, model, features, *own, j >= 0 and data.recipe.sources[j].by_cluster)


def _collapsed(data: Regression, j: int, column: Operand) -> Variable:
    """One of the regression's columns that are made of this source, as a normal variable."""
    source, cells = data.recipe.sources[j], data.recipe.cells(j)
    model = column_model(source, cells).as_normal()
    seen = evaluate(column, {source.name: cells[~np.isnan(cells)]})
    indicator = column if isinstance(column, Expression) else None
    features = replace(features_of(model, seen), groups=[], factors=[], spread=[])
    return Variable(j, model, features, *conditionals_of(model, seen), indicator=indicator)


@dataclass(frozen=True, eq=False)
class Basis:
    """Its features are numbered from 1, in the variables' order. Feature 0 is the constant."""

    variables: list[Variable]
    clustered: bool = False
    n_collapsed: int = 0  # the last so many variables are those of (F25)

    @classmethod
    def build(
        cls,
        data: Regression,
        prior: Prior,
        n_missing: Array,
        known: list[int],
        collapsed: list[int],
    ) -> "Basis":
        """Model the sources that have any `n_missing`, a count for each, and the auxiliary ones.

        `known` lists those of the response, offset, weights and strata that may be conditioned on.
        The `collapsed` sources are normal, and there are then no auxiliary ones.
        """
        by_cluster = np.array([one.by_cluster for one in data.recipe.sources], bool)
        in_model = data.model_sources
        by_missing = np.lexsort((n_missing, ~by_cluster, in_model & (n_missing > 0))).tolist()
        helps = data.sources_in(data.x.shape[1]) & ~in_model & (RESPONSE in known)
        helpers = [j for j in by_missing if helps[j]]
        given = [j for j in known if j != RESPONSE and np.nanstd(cells_of(data, j)) > 1e-9]
        order = [
            *(_means(data) if n_missing.any() else []),
            *given,
            *(j for j in by_missing if in_model[j] and j not in collapsed),
            *([CENSORING] if _censoring_informs(data) else []),
            *([RESPONSE] if helpers else []),
            *([MEAN_OF + 1] if by_cluster[helpers].any() else []),
            *helpers,
        ]
        modelled = [j >= 0 and bool(n_missing[j] or helps[j]) for j in order]
        pairs = zip(order, modelled, strict=True)
        variables = [_variable(data, j, prior, modelled=m) for j, m in pairs]
        last = (j for j in by_missing if j in collapsed)
        variables += [_collapsed(data, j, one) for j in last for one in data.recipe.made_of(j)]
        return cls(variables, bool(data.n_clusters), len(variables) - len(order))

    @cached_property
    def order(self) -> list[int]:
        return [one.source for one in self.variables]

    @cached_property
    def conditionals(self) -> list[tuple[int, Conditional]]:
        """Each with its variable."""
        return [(v, one) for v, own in enumerate(self.variables) for one in own.conditionals]

    @cached_property
    def owners(self) -> Array:
        """Each feature's variable; −1 for the constant."""
        sizes = [1, *(len(one.features.table) for one in self.variables)]
        return np.repeat(np.arange(-1, len(self.variables)), sizes)

    @property
    def n_covariates(self) -> int:
        """The number of variables that come before the censoring time and the response."""
        return min([*self.order, code].index(code) for code in (CENSORING, RESPONSE))

    def linear_features(self, n_variables: int) -> list[int]:
        """Return the constant and the linear features of the first `n_variables` variables."""
        return [0, *(feature for pairs in self._linear[:n_variables] for feature, _ in pairs)]

    def features(self, values: Array) -> Array:
        """(feature, row), from (variable, row)."""
        lines = [np.ones((1, values.shape[1]))]
        for one, line in zip(self.variables, values, strict=True):
            if one.features.table:
                lines.append(interpolate(one.features.knots, np.array(one.features.table), line))
        return np.concatenate(lines)

    @cached_property
    def _starts(self) -> list[int]:
        """Each variable's first feature."""
        return np.searchsorted(self.owners, np.arange(len(self.variables))).tolist()

    @cached_property
    def _linear(self) -> list[tuple[tuple[int, int], ...]]:
        """Each variable's linear entries."""
        return [
            tuple((start + f, 0) for f in one.features.linear)
            for one, start in zip(self.variables, self._starts, strict=True)
        ]

    @cached_property
    def _parts(self) -> list[tuple[int, Part]]:
        """(F5) Each with the last variable that it uses."""
        features = [one.features for one in self.variables]
        starts = self._starts
        sparse = sum(len(one.linear) for one in features) > MOST_LINEAR
        kinds: list[list[tuple[int, list[tuple[int, int]]]]] = [[], [], [], []]
        linear, curves, products, spreads = kinds
        for v, (own, start) in enumerate(zip(features, starts, strict=True)):
            linear.append((v, list(self._linear[v])))
            curves += [(v, [(start + f, 0) for f in group]) for group in own.groups]
            spreads += [(v, [(start + f, 0)]) for f in own.spread]
            for u in range(0 if sparse else v):
                pairs = [
                    (start + f, starts[u] + g) for f in own.factors for g in features[u].factors
                ]
                products += [(v, pairs)] * (len(pairs) <= _LARGEST_PRODUCT)
        parts = [(-1, Part(MEAN, ((0, 0),), _CONSTANT_SCALE, math.inf))]
        for kind in kinds:
            filled = [(v, tuple(pairs)) for v, pairs in kind if pairs]
            odds = math.inf if kind is linear and not sparse else _log_odds(len(filled))
            role, scale = (VARIANCE, _SPREAD_SCALE) if kind is spreads else (MEAN, _SLOPE_SCALE)
            parts += [(v, Part(role, pairs, scale, odds)) for v, pairs in filled]
        return parts

    def _suits_level(self, part: Part, v: int) -> bool:
        """The pilot counts rows, so for them it must not choose among features of clusters."""
        used = set(self.owners[np.ravel(part.pairs)].tolist()) - {-1}
        of_clusters = all(self.variables[u].by_cluster for u in used)
        if self.variables[v].by_cluster:
            return of_clusters
        return not of_clusters or not used or (part.role == MEAN and part.pairs in self._linear)

    def parts(self, k: int) -> list[Part]:
        """All that a conditional may hold."""
        v, conditional = self.conditionals[k]
        roles = (MEAN,) if conditional.kind == PROBIT else (MEAN, VARIANCE)
        parts = [one for u, one in self._parts if u < v and one.role in roles] + conditional.parts
        if self.clustered:
            parts = [one for one in parts if one.role == SHAPE or self._suits_level(one, v)]
        if not self.variables[v].model.linear:
            return parts
        return [
            one
            for one in parts
            if one.odds == math.inf or (one.role == MEAN and one.pairs in self._linear)
        ]
