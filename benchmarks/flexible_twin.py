"""The flexible model in plain NumPy, run forwards: parameters from the prior, and then a table.

A pair of the two is a draw from the posterior given that table. So if a chain starts there, its
sweeps must leave the expectation of every statistic as it is. That is the joint-distribution test
of Geweke (2004), in the form with independent replicates.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from benchmarks.family_twin import LARGEST_COUNT, SIGMA, OtherResponse
from muq.inference.imputation.flexible.kernels import state as s
from muq.inference.imputation.flexible.observed import Observed
from muq.inference.imputation.flexible.sampler import FlexibleSampler
from muq.inference.imputation.flexible.structure import RESPONSE, Structure


def _line(knots: np.ndarray, heights: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Linear interpolation that goes on beyond the ends."""
    first, last = np.diff(heights)[[0, -1]] / np.diff(knots)[[0, -1]]
    beyond = first * np.minimum(x - knots[0], 0) + last * np.maximum(x - knots[-1], 0)
    return np.interp(x, knots, heights) + beyond


def _pick(log_chances: np.ndarray, rng: Generator) -> np.ndarray:
    return (log_chances + rng.gumbel(size=log_chances.shape)).argmax(axis=-1)


@dataclass
class ConditionalDraw:
    linear_scale: np.ndarray
    group_scale: np.ndarray
    linear: np.ndarray  # its coefficients
    sigma: float
    spread: np.ndarray
    shape: np.ndarray
    height: np.ndarray
    precision: np.ndarray
    score: np.ndarray
    latent: np.ndarray


def _draw_conditional(
    k: int, structure: Structure, features: np.ndarray, rng: Generator
) -> ConditionalDraw:
    conditionals, basis, n_linear = (
        structure.conditionals,
        structure.basis,
        structure.conditionals.n_linear[k],
    )
    sigma = np.sqrt(conditionals.noise_rate[k] / rng.exponential())
    linear_scale = _pick(conditionals.linear_prior[k, np.minimum(np.arange(n_linear), 1)], rng)
    group_scale = _pick(basis.group_prior[: conditionals.n_groups[k]], rng)
    scales = np.zeros(len(basis.left))
    scales[:n_linear] = s.LINEAR_SCALES[linear_scale]
    for group, level in enumerate(group_scale):
        scales[basis.group_start[group] : basis.group_start[group + 1]] = s.GROUP_SCALES[level]
    coefficients = sigma * scales * rng.standard_normal(len(scales))
    mean = coefficients @ (features[basis.left] * features[basis.right])
    count = conditionals.n_spread[k]
    spread = np.full(count, np.inf)
    while np.abs(spread).sum() > s.MOST_SPREAD:
        spread = rng.normal(0, s.SPREAD_SCALE, count) * (
            rng.logistic(size=count) < basis.spread_odds
        )
    precision = np.exp(-spread @ features[basis.spread[:count]])
    count, n_bins = conditionals.n_shapes[k], conditionals.n_bins[k]
    shape = rng.normal(0, conditionals.shape_scale[k, :count])
    shape *= rng.logistic(size=count) < conditionals.shape_odds[k, :count]
    knots = conditionals.knots[k, : n_bins + 1]
    slopes = np.exp(conditionals.offset[k] + shape @ conditionals.shapes[k, :count])[:n_bins]
    height = np.append(0, np.cumsum(slopes * np.diff(knots)))
    height -= height[conditionals.anchor[k]]
    score = mean + sigma * rng.standard_normal(len(mean)) / np.sqrt(precision)
    return ConditionalDraw(
        linear_scale, group_scale, coefficients[:n_linear], sigma, spread, shape, height,
        precision, score, _line(height, knots, score),
    )  # fmt: skip


def _decode(v: int, structure: Structure, draws: list[ConditionalDraw]) -> tuple[np.ndarray, list]:
    """A variable's values, and in which rows each of its conditionals is active."""
    variables, conditionals = structure.variables, structure.conditionals
    values = np.full(len(draws[-1].score), variables.fallback[v])
    open_rows, active = np.ones(len(values), bool), []
    for k in range(*variables.conditional_start[v : v + 2]):
        x, (least, most, rounds) = draws[k].latent, conditionals.limits[k]
        active.append(open_rows)
        if conditionals.kind[k] == s.PROBIT:
            values[open_rows & (x > 0)] = least
            open_rows = open_rows & (x <= 0)
        else:
            x = np.rint(x.clip(least, most)) if rounds else x.clip(least, most)
            x = variables.knots[v, x.astype(int)] if conditionals.kind[k] == s.ORDERED_PROBIT else x
            values[open_rows] = x[open_rows]
    return values, active


def _statistics(
    target: Observed, conditionals: list, model: np.ndarray, effects: np.ndarray, values: np.ndarray
) -> dict[str, float]:
    """Bounded functions of the parameters and the missing cells."""
    found = {"terms in": model.sum(), "effects": np.arctan(effects**2).sum()}
    for k, (sigma, linear, linear_scale, groups, spread, shape) in enumerate(conditionals):
        relative = np.arctan(linear / sigma)
        found |= {
            f"{name} of conditional {k}": value
            for name, value in {
                "log sigma": np.log(sigma),
                "constant": relative[0],
                "slopes": (relative[1:] ** 2).sum(),
                "scales": linear_scale.sum(),
                "groups": groups.sum(),
                "spreads in": np.count_nonzero(spread),
                "spreads": spread @ spread,
                "shapes in": np.count_nonzero(shape),
                "shapes": shape @ shape,
                "first shape": shape[:1].sum(),
            }.items()
        }
    y = np.tanh(np.nan_to_num((target.y - np.nanmean(target.y)) / (np.nanstd(target.y) or 1)))
    for v, (line, seen) in enumerate(zip(values, target.cells, strict=True)):
        absent = np.isnan(seen)
        place = np.tanh((line[absent] - np.nanmean(seen)) / (np.nanstd(seen) or 1))
        along = np.sign(effects @ target.structure.terms.uses[v])
        found |= {
            f"cells of variable {v}": place.sum(),
            f"squared cells of variable {v}": place @ place,
            f"cells of variable {v} times y": along * place @ y[absent],
        }
    return found


def _replicate(
    sampler: FlexibleSampler, believed: Structure, sweeps: int, rng: Generator
) -> tuple[dict[str, float], dict[str, float]]:
    """The statistics at a draw from the model, and after some sweeps from there."""
    template, data = sampler.target, sampler.data
    structure, variables, c = template.structure, template.structure.variables, data.n_columns
    n, sources = len(data.y), template.sources.copy()
    sizes = np.arange(data.n_terms + 1)
    model = rng.permutation(sizes[:-1] < rng.choice(sizes))  # Scott–Berger
    beta, own = np.zeros(c), np.flatnonzero(data.columns_of(model))
    root = np.linalg.cholesky(sampler.covariance[np.ix_(own, own)])
    beta[own] = np.linalg.solve(root.T, rng.standard_normal(len(own)))
    # The prior of α and log σ is flat. Only a model with y among its variables can tell.
    alpha, sigma = rng.uniform(-1, 1), np.exp(rng.uniform(-1.5, 0.5))
    other = None if data.family.conjugate else OtherResponse(data, rng)
    features, draws, active, values = np.zeros((len(variables.table), n)), [], [], []
    features[0], noise = 1, rng.standard_normal(n)

    def response() -> np.ndarray:
        signal = data.standardised(sources)[:, :c] @ beta
        return other.draw(signal) if other else alpha + sigma * (signal + noise)

    for v, j in enumerate(structure.order):
        for k in range(*variables.conditional_start[v : v + 2]):
            draws.append(_draw_conditional(k, structure, features, rng))
        if structure.column_conditionals[v]:
            sources[:, j], reached = _decode(v, structure, draws)
            active += reached
        line = response() if j == RESPONSE else sources[:, j].copy()
        values.append(
            data.family.as_covariate(other.data.outcome(slice(None)))[0]
            if j == RESPONSE and other and other.timed
            else line
        )
        count = variables.n_knots[v]
        for f in range(*variables.feature_start[v : v + 2]):
            features[f] = _line(variables.knots[v, :count], variables.table[f, :count], values[-1])

    hidden = np.where(np.isnan(template.sources), np.nan, sources)
    y = np.where(data.has_response, response(), np.nan)
    if np.nanmax(y) > LARGEST_COUNT and other:
        return _replicate(sampler, believed, sweeps, rng)
    target = Observed(other.data if other else data, believed, hidden, y)
    chain = replace(sampler, target=target).start(model, rng)
    if other:
        other.place(chain, beta)
    table, state = chain.table, chain.state
    table.values[:, :n], table.features[:, :n], table.active[:, :n] = values, features, active
    chain.response.columns[: c + 1, :n] = *data.standardised(sources)[:, :c].T, response()
    for k, draw in enumerate(draws):
        knots = structure.conditionals.knots[k, : len(draw.height)]
        for name in ("linear_scale", "group_scale", "spread", "shape", "height"):
            getattr(state, name)[k, : len(getattr(draw, name))] = getattr(draw, name)
        state.slope[k, : len(knots) - 1] = np.diff(draw.height) / np.diff(knots)
        table.bins[k, :n] = np.searchsorted(knots[1:-1], draw.latent, side="right")
        for name in ("precision", "score", "latent"):
            getattr(table, name)[k, :n] = getattr(draw, name)
    state.stride[:] = rng.choice([0.4, 1.0])
    last = chain.run(sweeps, keep_every=sweeps).parameters[0]
    before = [(d.sigma, d.linear, d.linear_scale, d.group_scale, d.spread, d.shape) for d in draws]
    after = [
        (
            state.sigma[k], state.coefficients[k, :count], state.linear_scale[k, :count],
            state.group_scale[k], state.spread[k], state.shape[k],
        )
        for k, count in enumerate(structure.conditionals.n_linear)
    ]  # fmt: skip
    effects = last[:c] / (SIGMA if other else last[-1])
    own = other.statistics(last) if other else ({}, {})
    return (
        _statistics(target, before, model, beta, np.array(values)) | own[0],
        _statistics(target, after, chain.model.included, effects, table.values[:, :n]) | own[1],
    )


def busy(sampler: FlexibleSampler) -> FlexibleSampler:
    """With priors under which every optional part is often in, and values stay near the knots."""
    structure = sampler.target.structure
    conditionals, basis = structure.conditionals, structure.basis
    with np.errstate(divide="ignore"):
        linear, group = np.log([0.5, 0.5, 0, 0, 0]), np.log([0.7, 0.2, 0.1, 0, 0])
    conditionals = conditionals._replace(
        linear_prior=np.broadcast_to(linear, conditionals.linear_prior.shape).copy(),
        noise_rate=np.full(len(conditionals.kind), 0.4),
        shape_scale=conditionals.shape_scale / 2,
        shape_odds=np.maximum(conditionals.shape_odds, -0.5),
    )
    basis = basis._replace(
        group_prior=np.tile(group, (len(basis.group_prior), 1)), spread_odds=-0.5
    )
    structure = replace(structure, conditionals=conditionals, basis=basis)
    return replace(sampler, target=replace(sampler.target, structure=structure))


def drifts(
    sampler: FlexibleSampler,
    replicates: int,
    sweeps: int = 12,
    mistake: Callable[[Structure], Structure] = lambda structure: structure,
) -> dict[str, float]:
    """A z score for each statistic that moves. A `mistake` gives the chain another model."""
    rng, believed = np.random.default_rng(0), mistake(sampler.target.structure)
    pairs = [_replicate(sampler, believed, sweeps, rng) for _ in range(replicates)]
    changes = {name: np.array([b[name] - a[name] for a, b in pairs]) for name in pairs[0][0]}
    return {
        name: change.mean() / change.std() * np.sqrt(replicates)
        for name, change in changes.items()
        if change.any()
    }
