"""Settle all that the chains then hold: each conditional's parts, shape, spread and τ; and S.

These belong to the prior, so the pilot has a seed of its own.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from muq.exceptions import CannotAnalyse
from muq.inference.families.kernels.models import Space
from muq.inference.imputation.flexible.basis import CENSORING, RESPONSE
from muq.inference.imputation.flexible.chain import BROKE_DOWN, first_values
from muq.inference.imputation.flexible.column_models import COUNT
from muq.inference.imputation.flexible.conditionals import MEAN, SHAPE, Part
from muq.inference.imputation.flexible.fitting import ConditionalFit, ScoredRows
from muq.inference.imputation.flexible.generalised_chain import new_chain
from muq.inference.imputation.flexible.kernels.state import CONTINUOUS
from muq.inference.imputation.flexible.limits import with_limits
from muq.inference.imputation.flexible.observed import ObservedData
from muq.inference.imputation.flexible.packing import PackedModel
from muq.inference.imputation.flexible.tuning import Tuning, choose_tuning
from muq.inference.model.priors import Prior
from muq.inference.model.regression import COLLINEAR
from muq.inference.model.space import model_space
from muq.inference.numerics.arrays import Array

_SEED = 0
_WILDEST = 1e6  # times the largest observed value: no imputation of a sound model is near that
_BLIND_TABLES = 40
_MOST_ROWS = 100_000  # of one fit
_MOST_PRODUCTS = 1_500_000  # of rows and candidates, in a choice among them
_SLIGHT = 0.1  # a share of imputed rows that changes a fit too little to repeat it
_FAR = 0.25  # residual deviations between the means of a column's missing and observed cells
_SLIGHT_SCALE = 0.15  # of the prior of a part that was not chosen


def regression_space(observed: ObservedData, prior: Prior) -> Space:
    n = int((observed.counted & observed.fitted).sum())
    return model_space(observed.data, prior)._replace(dof=n - 1 - observed.data.n_always)


def _sample(
    observed: ObservedData, k: int, features: Array, latents: Array, most: int
) -> ScoredRows:
    """Of the tables that lie side by side in `features` and `latents`."""
    (v, conditional), count = observed.basis.conditionals[k], features.shape[1] // len(observed.y)
    rows = np.flatnonzero((latents[0, k] > 0) & np.tile(observed.fitted, count))
    rows = rows[:: len(rows) // most + 1]
    earlier = features[: np.searchsorted(observed.basis.owners, v)]
    return ScoredRows(conditional, earlier.take(rows, axis=1), latents[2:, k, rows], 1 / count)


def _for_extrapolation(
    observed: ObservedData, k: int, fit: ConditionalFit, features: Array
) -> list[Part]:
    """A count's further parts: of the column that takes its missing cells furthest from the rest.

    No scale gives a count both a linear mean and an even spread. What is left may be too slight
    for the observed cells to establish, and still bias the imputations beyond them.
    """
    basis, (pairs, b) = observed.basis, fit.of(MEAN)
    v, own = basis.conditionals[k]
    seen, absent = observed.observed_latents[0, k] > 0, observed.needed[v] & observed.fitted
    if basis.variables[v].model.kind != COUNT or own.kind != CONTINUOUS or not absent.any():
        return []
    entries = features[pairs].prod(axis=1)
    shifts = b * (entries[:, absent].mean(axis=1) - entries[:, seen].mean(axis=1))
    by_owner = np.abs(np.bincount(basis.owners[pairs[:, 0]] + 1, shifts))
    if by_owner.max() < _FAR:
        return []
    owners = [[by_owner.argmax() - 1, -1]]
    return [
        one._replace(scale=_SLIGHT_SCALE)
        for one in basis.parts(k)
        if one.role != SHAPE and one not in fit.parts
        if basis.owners[np.array(one.pairs)].tolist() == owners
    ]


def _fits(observed: ObservedData, prior: Prior, rng: Generator) -> PackedModel:
    """(F6) Choose the parts on the observed cells, then correct their values by stochastic EM.

    The observed cells alone are a biased sample where the response drives the missingness.
    """
    basis, data, needed = observed.basis, observed.data, observed.needed[:, observed.fitted]
    space, latents = regression_space(observed, prior), observed.observed_latents
    own, parts = [v for v, _ in basis.conditionals], list(map(basis.parts, range(len(latents[0]))))
    values = first_values(observed, rng)
    features = basis.features(values)
    fits = [
        _sample(observed, k, features, latents, _MOST_ROWS).mode(
            ConditionalFit.start(its), steps=12
        )
        for k, its in enumerate(parts)
    ]
    moves = replace(choose_tuning(observed, fits, features), joint_rate=np.zeros((len(fits), 2)))

    def imputed(count: int) -> list[Array]:
        chain = new_chain(
            PackedModel(observed, fits, moves), space, rng, covariance=np.eye(data.n_columns),
            model=None if data.wide else np.ones(data.n_terms, bool), values=values,
        )  # fmt: skip
        cells = chain.warm_up(0).run(3 * count, keep_every=3, cells=True).cells
        tables = list(map(observed.filled, cells))
        limits = _WILDEST * (1 + np.nanmax(np.abs(observed.cells), axis=1, keepdims=True))
        if not (np.abs(tables) <= limits).all():
            raise CannotAnalyse(BROKE_DOWN)
        return tables

    earlier = (np.logical_or.accumulate(needed, axis=0) & ~observed.missing[:, observed.fitted])[
        own
    ]
    borrowed = earlier.sum(axis=1) / np.maximum(latents[0].sum(axis=1), 1)
    chosen = list(range(len(fits)))
    for _ in range(2):
        values = imputed(1)[0] if borrowed[chosen].any() else values
        features, before = basis.features(values), [len(fit.parts) for fit in fits]
        for k in chosen:
            most = max(_MOST_PRODUCTS // sum(len(one.pairs) for one in parts[k]), 2000)
            sample = _sample(observed, k, features, latents, most)
            fits[k] = sample.select(sample.mode(fits[k]), parts[k])
        moves = replace(moves, carried=choose_tuning(observed, fits, features).carried)
        chosen = [k for k in chosen if len(fits[k].parts) > before[k] and borrowed[k] > _SLIGHT]
    for k, fit in enumerate(fits):
        if more := _for_extrapolation(observed, k, fit, features):
            fits[k] = _sample(observed, k, features, latents, _MOST_ROWS).mode(fit.plus(more))
    observed = with_limits(observed, fits, values)
    shares = needed[own].sum(axis=1) / (needed[own].sum(axis=1) + latents[0].sum(axis=1) + 1)
    free = [k for k, fit in enumerate(fits) if (fit.roles != MEAN).sum() > 1]
    # Each round leaves about the missing share of the bias.
    rounds = {k: min(math.log(0.03) / math.log(shares[k]), 6) for k in free if shares[k] > _SLIGHT}
    for turn in range(math.ceil(max(rounds.values(), default=0))):
        tables = imputed(min(2000 // len(observed.y) + 1, 4))
        values, features = tables[-1], basis.features(np.hstack(tables))
        completed = np.concatenate(list(map(observed.latents, tables)), axis=2)
        for k in (k for k in rounds if turn < rounds[k]):
            sample = _sample(observed, k, features, completed, _MOST_ROWS)
            fits[k] = replace(fits[k], values=sample.mode(fits[k], rescale=False, steps=3).values)
    return PackedModel(observed, fits, choose_tuning(observed, fits, basis.features(values)))


def _blind_tables(packed: PackedModel, prior: Prior, rng: Generator) -> tuple[Array, Array]:
    """The columns' cross-products (table, column, column) and their mean, without y's help."""
    observed, moves, data = packed.observed, packed.tuning, packed.observed.data
    count = min([*observed.order, j].index(j) for j in (CENSORING, RESPONSE))
    blind = replace(
        observed, basis=replace(observed.basis, variables=observed.basis.variables[:count])
    )
    k, c, n = len(blind.basis.conditionals), data.n_columns, len(data.y)
    moves = Tuning(
        moves.rate[:k], moves.joint_rate[:k], moves.carried[:count, :count], moves.direction
    )
    packed = PackedModel(blind, packed.fits[:k], moves)
    chain = new_chain(packed, model_space(data, prior), rng, covariance=np.eye(c)).warm_up(0)
    cross, mean = np.empty((_BLIND_TABLES, c, c)), np.zeros((n, c))
    for table in cross:
        chain.run(2)
        x = chain.response.columns[:c, :n].T
        table[:], mean = data.prior_products(x), mean + x / len(cross)
    return cross, mean


def settle(observed: ObservedData, prior: Prior) -> tuple[PackedModel, Array]:
    """And S (F7): the terms' covariance on the rows with a response, over blind imputations."""
    data, rng, count = observed.data, np.random.default_rng(_SEED), len(observed.order)
    c, rows = data.n_columns, data.has_response
    if observed.missing.any():
        packed = _fits(observed, prior, rng)
    else:
        k = len(observed.basis.conditionals)
        fits = [ConditionalFit.start(observed.basis.parts(one)) for one in range(k)]
        moves = Tuning(
            np.ones(k), np.zeros((k, 2)), np.zeros((count, count), bool), np.zeros(len(observed.y))
        )
        packed = PackedModel(observed, fits, moves)
    if np.isnan(data.x[rows, :c]).any():
        cross, _ = _blind_tables(packed, prior, rng)
        # A few tables with a wild cell in a long tail would otherwise decide it.
        tame = np.argsort(np.trace(cross, axis1=1, axis2=2))[: _BLIND_TABLES * 9 // 10]
        covariance = cross[tame].mean(axis=0)
    else:
        covariance = data.prior_products(data.x)
    covariance = covariance / data.outcome(rows).trials.sum()
    # Too many columns, or a level that no row with a response has, leave S singular.
    # It then gets one more row's worth.
    singular = c and np.linalg.eigvalsh(covariance)[0] < COLLINEAR
    return packed, covariance + np.eye(c) / rows.sum() if singular else covariance
