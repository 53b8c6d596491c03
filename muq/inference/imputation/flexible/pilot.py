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
from muq.inference.imputation.flexible.fitting import Mode, ScoredRows
from muq.inference.imputation.flexible.generalised_chain import new_chain
from muq.inference.imputation.flexible.kernels.state import CONTINUOUS, PROBIT
from muq.inference.imputation.flexible.limits import with_limits
from muq.inference.imputation.flexible.observed import Observed
from muq.inference.imputation.flexible.structure import Moves, Structure
from muq.inference.model.priors import Prior
from muq.inference.model.regression import COLLINEAR
from muq.inference.model.space import model_space
from muq.inference.numerics.arrays import Array

_SEED = 0
_WILDEST = 1e6  # times the largest observed value: no imputation of a sound model is near that
_BLIND_TABLES = 40
_MOST_ROWS = 100_000  # of one fit
_MOST_PRODUCTS = 1_500_000  # of rows and candidates, in a choice among them
_JOINT_SHARE = 1.0  # the cells that move by columns, for each that moves on its own
# The rows that a nearly separated probit may go through in one sweep, unless more cells are needed.
_REPEATED_ROWS = 3000
_SLIGHT = 0.1  # a share of imputed rows that changes a fit too little to repeat it
_FAR = 0.25  # residual deviations between the means of a column's missing and observed cells
_SLIGHT_SCALE = 0.15  # of the prior of a part that was not chosen


def regression_space(target: Observed, prior: Prior) -> Space:
    n = int((target.counted & target.fitted).sum())
    return model_space(target.data, prior)._replace(dof=n - 1 - target.data.n_always)


def _sample(target: Observed, k: int, features: Array, latents: Array, most: int) -> ScoredRows:
    """Of the tables that lie side by side in `features` and `latents`."""
    (v, conditional), count = target.basis.conditionals[k], features.shape[1] // len(target.y)
    rows = np.flatnonzero((latents[0, k] > 0) & np.tile(target.fitted, count))
    rows = rows[:: len(rows) // most + 1]
    earlier = features[: np.searchsorted(target.basis.owners, v)]
    return ScoredRows(conditional, earlier.take(rows, axis=1), latents[2:, k, rows], 1 / count)


def _moves(target: Observed, fits: list[Mode], values: Array) -> Moves:
    """Spend on each move as much as the cells' own moves leave to be done."""
    basis, features, count = target.basis, target.basis.features(values), len(target.order)
    needed, own = target.needed & target.fitted, [v for v, _ in basis.conditionals]
    ties, variances = np.zeros((count, count)), np.ones(count)
    lags, odds, separation = np.zeros((3, len(fits)))
    for k, (v, fit) in enumerate(zip(own, fits, strict=True)):
        (pairs, b), ridge = fit.of(MEAN), np.diag(fit.scales[fit.roles == MEAN] ** -2.0)
        entries = features[pairs[:, 0]] * features[pairs[:, 1]]
        variances[v] = 1 + np.var(b @ entries)
        for u in set(basis.owners[pairs].ravel().tolist()) - {-1}:
            its = (basis.owners[pairs] == u).any(axis=1)
            ties[u, v] = max(ties[u, v], np.var(b[its] @ entries[its]) / variances[u])
        seen = entries[:, (target.observed_latents[0, k] > 0) & target.fitted]
        absent = entries[:, needed[v]]
        # Drawing the parameters and the cells in turn takes about so many sweeps to forget.
        lags[k] = np.linalg.eigvals(
            np.linalg.solve(seen @ seen.T + ridge, absent @ absent.T)
        ).real.max()
        if basis.conditionals[k][1].kind == PROBIT:  # the same for its parameters and its scores
            slowest = np.linalg.eigvals(fit.covariance @ seen @ seen.T).real.max()
            separation[k] = slowest * math.sqrt(needed[v].mean())
        answered = (needed[v] & ~np.isnan(target.y)).sum()
        odds[k] = answered / (len(target.y) - target.missing[v].sum()) * (answered > 10)
    carried = ties > 0.5
    for u in range(count):
        carried |= carried[:, u, None] & carried[u]
    joint = np.column_stack([(lags - 3) / 10, (odds - 1.5) / 3 * target.data.family.linear])
    joint = joint.clip(0, 0 if target.data.n_clusters else 1)  # they know of no intercepts
    joint *= min(
        1, _JOINT_SHARE * (needed.sum() + 100) / (joint.sum(axis=1) @ needed[own].sum(axis=1) + 1)
    )
    shares = np.maximum.accumulate(needed.mean(axis=1))[own]
    rate = np.max([0.7 * shares, lags / 6, joint.max(axis=1)], axis=0)
    rate = rate.clip(min(0.02 + 10 / len(target.y), 1), 1)
    most = min(6, max(_REPEATED_ROWS, needed.sum()) / len(target.y))
    rate = np.maximum(rate, (separation / 12).clip(max=most))
    return Moves(rate, joint, carried, np.zeros(len(target.y)))


def _for_extrapolation(target: Observed, k: int, fit: Mode, features: Array) -> list[Part]:
    """A count's further parts: of the column that takes its missing cells furthest from the rest.

    No scale gives a count both a linear mean and an even spread. What is left may be too slight
    for the observed cells to establish, and still bias the imputations beyond them.
    """
    basis, (pairs, b) = target.basis, fit.of(MEAN)
    v, own = basis.conditionals[k]
    seen, absent = target.observed_latents[0, k] > 0, target.needed[v] & target.fitted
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


def _fits(target: Observed, prior: Prior, rng: Generator) -> Structure:
    """(F6) Choose the parts on the observed cells, then correct their values by stochastic EM.

    The observed cells alone are a biased sample where the response drives the missingness.
    """
    basis, data, needed = target.basis, target.data, target.needed[:, target.fitted]
    space, latents = regression_space(target, prior), target.observed_latents
    own, parts = [v for v, _ in basis.conditionals], list(map(basis.parts, range(len(latents[0]))))
    values = first_values(target, rng)
    features = basis.features(values)
    fits = [
        _sample(target, k, features, latents, _MOST_ROWS).mode(Mode.start(its), steps=12)
        for k, its in enumerate(parts)
    ]
    moves = _moves(target, fits, values)._replace(joint_rate=np.zeros((len(fits), 2)))

    def imputed(count: int) -> list[Array]:
        chain = new_chain(
            Structure(target, fits, moves), space, rng, covariance=np.eye(data.n_columns),
            model=None if data.wide else np.ones(data.n_terms, bool), values=values,
        )  # fmt: skip
        cells = chain.warm_up(0).run(3 * count, keep_every=3, cells=True).cells
        tables = list(map(target.filled, cells))
        limits = _WILDEST * (1 + np.nanmax(np.abs(target.cells), axis=1, keepdims=True))
        if not (np.abs(tables) <= limits).all():
            raise CannotAnalyse(BROKE_DOWN)
        return tables

    earlier = (np.logical_or.accumulate(needed, axis=0) & ~target.missing[:, target.fitted])[own]
    borrowed = earlier.sum(axis=1) / np.maximum(latents[0].sum(axis=1), 1)
    chosen = list(range(len(fits)))
    for _ in range(2):
        values = imputed(1)[0] if borrowed[chosen].any() else values
        features, before = basis.features(values), [len(fit.parts) for fit in fits]
        for k in chosen:
            most = max(_MOST_PRODUCTS // sum(len(one.pairs) for one in parts[k]), 2000)
            sample = _sample(target, k, features, latents, most)
            fits[k] = sample.select(sample.mode(fits[k]), parts[k])
        moves = moves._replace(carried=_moves(target, fits, values).carried)
        chosen = [k for k in chosen if len(fits[k].parts) > before[k] and borrowed[k] > _SLIGHT]
    for k, fit in enumerate(fits):
        if more := _for_extrapolation(target, k, fit, features):
            fits[k] = _sample(target, k, features, latents, _MOST_ROWS).mode(fit.plus(more))
    target = with_limits(target, fits, values)
    shares = needed[own].sum(axis=1) / (needed[own].sum(axis=1) + latents[0].sum(axis=1) + 1)
    free = [k for k, fit in enumerate(fits) if (fit.roles != MEAN).sum() > 1]
    # Each round leaves about the missing share of the bias.
    rounds = {k: min(math.log(0.03) / math.log(shares[k]), 6) for k in free if shares[k] > _SLIGHT}
    for turn in range(math.ceil(max(rounds.values(), default=0))):
        tables = imputed(min(2000 // len(target.y) + 1, 4))
        values, features = tables[-1], basis.features(np.hstack(tables))
        completed = np.concatenate(list(map(target.latents, tables)), axis=2)
        for k in (k for k in rounds if turn < rounds[k]):
            sample = _sample(target, k, features, completed, _MOST_ROWS)
            fits[k] = replace(fits[k], values=sample.mode(fits[k], rescale=False, steps=3).values)
    return Structure(target, fits, _moves(target, fits, values))


def _blind_tables(structure: Structure, prior: Prior, rng: Generator) -> tuple[Array, Array]:
    """The columns' cross-products (table, column, column) and their mean, without y's help."""
    target, moves, data = structure.target, structure.moves, structure.target.data
    count = min([*target.order, j].index(j) for j in (CENSORING, RESPONSE))
    blind = replace(target, basis=replace(target.basis, variables=target.basis.variables[:count]))
    k, c, n = len(blind.basis.conditionals), data.n_columns, len(data.y)
    moves = Moves(
        moves.rate[:k], moves.joint_rate[:k], moves.carried[:count, :count], moves.direction
    )
    structure = Structure(blind, structure.fits[:k], moves)
    chain = new_chain(structure, model_space(data, prior), rng, covariance=np.eye(c)).warm_up(0)
    cross, mean = np.empty((_BLIND_TABLES, c, c)), np.zeros((n, c))
    for table in cross:
        chain.run(2)
        x = chain.response.columns[:c, :n].T
        table[:], mean = data.prior_products(x), mean + x / len(cross)
    return cross, mean


def settle(target: Observed, prior: Prior) -> tuple[Structure, Array]:
    """And S (F7): the terms' covariance on the rows with a response, over blind imputations."""
    data, rng, count = target.data, np.random.default_rng(_SEED), len(target.order)
    c, rows = data.n_columns, data.has_response
    if target.missing.any():
        structure = _fits(target, prior, rng)
    else:
        k = len(target.basis.conditionals)
        fits = [Mode.start(target.basis.parts(one)) for one in range(k)]
        moves = Moves(
            np.ones(k), np.zeros((k, 2)), np.zeros((count, count), bool), np.zeros(len(target.y))
        )
        structure = Structure(target, fits, moves)
    if np.isnan(data.x[rows, :c]).any():
        cross, mean = _blind_tables(structure, prior, rng)
        # A few tables with a wild cell in a long tail would otherwise decide it.
        tame = np.argsort(np.trace(cross, axis1=1, axis2=2))[: _BLIND_TABLES * 9 // 10]
        covariance = cross[tame].mean(axis=0)
        design, direction = (
            np.column_stack([np.ones(len(mean)), mean])[rows],
            np.zeros(len(target.y)),
        )
        direction[np.flatnonzero(rows)] = (
            data.y[rows] - design @ np.linalg.lstsq(design, data.y[rows])[0]
        )
        structure = replace(structure, moves=structure.moves._replace(direction=direction))
    else:
        covariance = data.prior_products(data.x)
    covariance = covariance / data.outcome(rows).trials.sum()
    # Too many columns, or a level that no row with a response has, leave S singular.
    # It then gets one more row's worth.
    singular = c and np.linalg.eigvalsh(covariance)[0] < COLLINEAR
    return structure, covariance + np.eye(c) / rows.sum() if singular else covariance
