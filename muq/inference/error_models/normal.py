"""The Bayes factor between two distributions for the errors of one regression.

The regressors are the columns that `Regression` holds in every model; there are no candidates.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from muq.exceptions import CannotAnalyse, CodedWarning
from muq.inference.enumeration.averaging import log_ratio_of_means
from muq.inference.enumeration.tables import complete_table
from muq.inference.error_models.distributions import ErrorModel
from muq.inference.imputation.normal.chain import NormalChain
from muq.inference.imputation.normal.sampler import NormalSampler
from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array, batches, logsumexp, softmax
from muq.inference.posterior.estimates import ErrorEstimate
from muq.inference.sampling.diagnostics import (
    ENOUGH_DRAWS,
    collapse_warnings,
    effective_draws,
    mean_error,
    more_sweeps,
)
from muq.inference.sampling.marginals import Proposal
from muq.inference.sampling.settings import Settings

BUDGET_MICROSECONDS = 30e6
_ROUND = 500


ErrorPair = tuple[ErrorModel, ErrorModel]  # the alternative, and the null


def _on(pair: ErrorPair, rows: Array) -> ErrorPair:
    return pair[0].on(rows), pair[1].on(rows)


def deletion(
    data: Regression, prior: Prior, pair: ErrorPair, settings: Settings, rng: Generator
) -> ErrorEstimate:
    """On the complete rows."""
    pair, data = _on(pair, data.complete_rows), data.listwise()
    if np.linalg.eigvalsh(complete_table(data).cross[0])[0] < 1e-13 * len(data.y):
        raise CannotAnalyse(
            "The covariates fit the response exactly, so there are no errors to compare."
        )
    return _integrated(NormalSampler(data, prior), pair, settings, rng)


def _imputing(estimator: Callable[..., ErrorEstimate]) -> Callable[..., ErrorEstimate]:
    def estimate(
        data: Regression, prior: Prior, pair: ErrorPair, settings: Settings, rng: Generator
    ) -> ErrorEstimate:
        if data.complete_rows[data.has_response].all():
            return deletion(data, prior, pair, settings, rng)
        return estimator(NormalSampler(data, prior), _on(pair, data.has_response), settings, rng)

    return estimate


def _integrated(
    target: NormalSampler, pair: ErrorPair, settings: Settings, rng: Generator
) -> ErrorEstimate:
    """Aim at an error of 4 × `target_error`: `target_error` in the probability at even odds."""
    goal = 4 * settings.target_error
    usual = [max(2 * _ROUND, BUDGET_MICROSECONDS / (m.cost + 2 * target.sweep_cost)) for m in pair]
    above, below = (
        _marginal(target, model, goal / math.sqrt(2), settings.max_sweeps or own, settings, rng)
        for model, own in zip(pair, usual, strict=True)
    )
    error, effective = math.hypot(above[1], below[1]), float(np.fmin(above[2], below[2]))
    budget = settings.max_sweeps or min(usual)
    return judged(above[0] - below[0], error, effective, goal, budget, min(usual))


def judged(
    log_bayes_factor: float, error: float, effective: float, goal: float, done: float, usual: float
) -> ErrorEstimate:
    """With a warning if it is less exact than was asked, after `done` of the `usual` sweeps."""
    if not (error > goal or effective < ENOUGH_DRAWS):
        return ErrorEstimate(log_bayes_factor, error, effective)
    text = (
        f"The estimate fell short: its Monte Carlo error is {error:.3f} (target {goal:g}), from "
        f"{effective:.0f} effective draws. Raise max_sweeps (--max-sweeps) before relying on it."
    )
    remedy = more_sweeps(done, min(error / goal, 30) ** 2, usual)
    return ErrorEstimate(
        log_bayes_factor, error, effective, [CodedWarning("not-converged", text, (), remedy)]
    )


def _design(data: Regression, x: Array) -> Array:
    """[1 X y] on the rows with a response, for covariates (…, row, column)."""
    table = np.ones((*x.shape[:-2], data.n_observed, data.n_columns + 2))
    table[..., 1:-1] = x[..., data.has_response, : data.n_columns]
    table[..., -1] = data.y[data.has_response]
    return table


def _plain_average(
    target: NormalSampler, pair: ErrorPair, settings: Settings, rng: Generator
) -> ErrorEstimate:
    """The paper's estimator: a ratio of two means of closed forms over imputations."""
    if any(model.df for model in pair):
        raise CannotAnalyse(
            "Student-t errors have no closed form for `imputed` to average. Use the method `joint`."
        )
    chain, parts = NormalChain(target, rng).warm_up(settings.burn_in), []
    for part in batches(settings.draws, target.layout.table.size):
        settings.progress(f"imputing, draw {part.start} of {settings.draws}")
        tables = _design(target.data, chain.complete(part.stop - part.start).x)
        parts.append([model.log_marginal(tables) for model in pair])
    above, below = np.concatenate(parts, axis=1)
    estimate, error = log_ratio_of_means(above, below)
    effective = min(effective_draws(softmax(side)) for side in (above, below))
    return ErrorEstimate(
        float(estimate), float(error), effective, collapse_warnings(effective, settings.draws)
    )


def _marginal(
    target: NormalSampler,
    model: ErrorModel,
    goal: float,
    budget: float,
    settings: Settings,
    rng: Generator,
) -> tuple[float, float, float]:
    """One model's log marginal, its error and its effective draws.

    Given (μ, Σ) the missing cells integrate out, which leaves θ = (α, β, log σ). Importance
    sampling pairs draws of (μ, Σ | x_obs) with draws of θ from a fitted t distribution.
    """
    data = target.data
    (n, q), k = data.x.shape, data.n_columns
    incomplete = bool(np.isnan(data.x).any())
    if not incomplete and model.df is None:
        return float(model.log_marginal(_design(data, data.x))), 0.0, math.nan
    chain = NormalChain(target, rng).warm_up(settings.burn_in) if incomplete else None

    def normals(count: int) -> tuple[Array, Array]:
        if chain is None:
            return np.zeros((count, q)), np.zeros((count, q, q))
        record = chain.run(count, keep_every=1)
        return record.mean, record.covariance

    def log_likelihood(theta: Array, mean: Array, covariance: Array) -> Array:
        beta = np.zeros((len(theta), q))
        beta[:, :k] = theta[:, 1:-1]
        residuals, variances = target.layout.residuals(mean, covariance, beta, theta[:, 0])
        return model.log_likelihood(residuals, variances, np.exp(np.clip(theta[:, -1], -40, 40)))

    def at_typical_normal(theta: Array) -> Array:
        return np.concatenate(
            [
                log_likelihood(
                    theta[part], *(np.repeat(v[None], len(theta[part]), axis=0) for v in typical)
                )
                for part in batches(len(theta), n + q * q)
            ]
        )

    def weigh(count: int) -> tuple[Array, Array]:
        theta = proposal.draw(count, rng)
        parts = batches(count, n + q * q)
        values = [log_likelihood(theta[part], *normals(part.stop - part.start)) for part in parts]
        return theta, np.concatenate(values) - proposal.log_density(theta)

    typical = [values.mean(axis=0) for values in normals(50)]
    proposal = _laplace(at_typical_normal, model.whiten(_design(data, np.nan_to_num(data.x))))
    theta, log_weights = weigh(_ROUND)
    if effective_draws(softmax(log_weights)) > 10 * (k + 2):
        proposal = Proposal.fit(theta, proposal.df, softmax(log_weights))
    log_weights = np.empty(0)
    while True:
        settings.progress(f"integrating, {len(log_weights):,} draws")
        count = min(max(_ROUND, len(log_weights) // 2), math.ceil(budget) - len(log_weights))
        log_weights = np.concatenate([log_weights, weigh(count)[1]])
        weights = softmax(log_weights)
        error, effective = float(mean_error(len(weights) * weights)), effective_draws(weights)
        if (error <= goal and effective >= ENOUGH_DRAWS) or len(weights) >= budget:
            return float(logsumexp(log_weights)) - math.log(len(weights)), error, effective


def _laplace(log_density: Callable[[Array], Array], table: Array) -> Proposal:
    """A t distribution at the mode, found from the least squares fit of the whitened `table`."""
    from scipy.optimize import minimize

    design, y = table[:, :-1], table[:, -1]
    inverse = np.linalg.inv(design.T @ design)
    start = inverse @ design.T @ y
    deviation = (y - design @ start).std()
    # In units of the least squares standard errors the problem is well scaled.
    centre, d = np.append(start, math.log(deviation)), len(start) + 1
    basis = np.zeros((d, d))
    basis[:-1, :-1], basis[-1, -1] = deviation * np.linalg.cholesky(inverse), (2 * len(y)) ** -0.5

    def descent(point: Array, step: float = 1e-4) -> tuple[float, Array]:
        offsets = step * np.vstack([np.zeros(d), np.eye(d), -np.eye(d)])
        values = -log_density(centre + (point + offsets) @ basis.T)
        return values[0], (values[1 : d + 1] - values[d + 1 :]) / (2 * step)

    # An outlier or a missing covariate makes least squares a poor ruler, so measure twice.
    for _ in range(2):
        mode = minimize(descent, np.zeros(d), jac=True, method="BFGS", options={"gtol": 0.05}).x
        centre = centre + basis @ mode
        hessian = (
            np.array([descent(e, 1e-3)[1] - descent(-e, 1e-3)[1] for e in 1e-3 * np.eye(d)]) / 2e-3
        )
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        basis = basis @ vectors / np.sqrt(np.maximum(values, 0.01))
    return Proposal(centre, np.linalg.cholesky(1.3 * basis @ basis.T), df=6)


joint, imputed = _imputing(_integrated), _imputing(_plain_average)
