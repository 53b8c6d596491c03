"""Estimate the Bayes factor between two error distributions, with the normal imputation model.

The regression is y = α + β′x + ε, on the columns that `Regression` holds in every model. There are
no candidate terms. The errors ε have the scale σ, and θ = (α, β, log σ) has a flat prior. The
covariates are x ~ N(μ, Σ). Each estimator takes the *pair* of the alternative and the null
distribution of ε, and is named in the table of `inference/methods.py`:

- `deletion` uses the complete rows only.
- `imputed` averages each distribution's marginal likelihood over imputations that ignore y.
- `joint` integrates the missing values out exactly, and the rest by importance sampling. It
  estimates the same Bayes factor as `imputed`, and stays accurate if y predicts those values well.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from muq.exceptions import CannotAnalyse
from muq.inference.enumeration.averaging import log_ratio_of_means
from muq.inference.enumeration.datasets import statistics_of_complete_data
from muq.inference.error_models.distributions import ErrorModel, ErrorPair, pair_on
from muq.inference.error_models.precision import (
    BUDGET_MICROSECONDS,
    checked_estimate,
    log_bayes_factor_goal,
)
from muq.inference.imputation.normal.burn_in import short_burn_in_warnings
from muq.inference.imputation.normal.chain import NormalChain, NormalModel
from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array, batches, logsumexp, softmax
from muq.inference.posterior.estimates import ErrorEstimate
from muq.inference.sampling.diagnostics import ENOUGH_DRAWS, effective_draws, mean_error
from muq.inference.sampling.marginals import Proposal
from muq.inference.sampling.settings import Settings
from muq.inference.sampling.stopping_messages import few_effective_draws_warnings

# The covariates fit y exactly if the covariance matrix of all of them, standardised, has an
# eigenvalue below this, which is of the size of rounding errors.
_EXACT_FIT = 1e-13
_ROUND = 500  # the draws of the pilot round, and the fewest of a later one
_DRAWS_FOR_TYPICAL_COVARIATES = 50  # of μ and Σ, whose means are used to find the mode of θ
# The pilot's weighted draws replace the Laplace approximation if they are worth this many for each
# element of θ.
_EFFECTIVE_DRAWS_PER_PARAMETER = 10
_LARGEST_LOG_SIGMA = 40  # in size; keeps σ² finite and positive far out in the proposal's tails

# The proposal for θ is wider than the Laplace approximation and has heavier tails, because
# importance sampling needs it to cover the posterior.
_PROPOSAL_DF = 6
_PROPOSAL_VARIANCE_FACTOR = 1.3
# These four are in units in which the standard errors of θ are about 1.
_GRADIENT_STEP = 1e-4
_HESSIAN_STEP = 1e-3
_GRADIENT_TOLERANCE = 0.05  # loose, since the weights correct for a mode that is a little off
_LEAST_CURVATURE = 0.01  # so a flat direction widens at most tenfold in each pass


class _MarginalEstimate(NamedTuple):
    """The marginal likelihood under one distribution of the errors."""

    log_value: float
    mcse: float  # the Monte Carlo standard error of `log_value`
    effective_draws: float  # NaN if the value is exact


def _design_and_y(data: Regression, x: Array) -> Array:
    """Return [1 X y] on the rows that have a response, for covariates `x` (…, row, column)."""
    matrices = np.ones((*x.shape[:-2], data.n_observed, data.n_columns + 2))
    matrices[..., 1:-1] = x[..., data.has_response, : data.n_columns]
    matrices[..., -1] = data.y[data.has_response]
    return matrices


class _Likelihood:
    """The likelihood of θ (draw, parameter), with the missing covariates integrated out.

    It depends on μ and Σ, which a chain draws given the observed covariates and ignoring y.
    """

    def __init__(
        self, target: NormalModel, errors: ErrorModel, burn_in: int, rng: Generator
    ) -> None:
        self.target = target
        self.errors = errors
        self.chain = None
        if np.isnan(target.data.x).any():
            self.chain = NormalChain(target, rng).warm_up(burn_in)
        means, covariances = self._draw_covariate_parameters(_DRAWS_FOR_TYPICAL_COVARIATES)
        self.typical_mean = means.mean(axis=0)
        self.typical_covariance = covariances.mean(axis=0)

    def _draw_covariate_parameters(self, n_draws: int) -> tuple[Array, Array]:
        """Return new draws of μ and Σ. Complete data do not use them, and get zeros."""
        if self.chain is None:
            q = self.target.data.x.shape[1]
            return np.zeros((n_draws, q)), np.zeros((n_draws, q, q))
        record = self.chain.run(n_draws, keep_every=1)
        return record.mean, record.covariance

    def _repeat_typical_parameters(self, n_draws: int) -> tuple[Array, Array]:
        """Return the typical μ and Σ in the shapes of so many draws."""
        means = np.repeat(self.typical_mean[None], n_draws, axis=0)
        covariances = np.repeat(self.typical_covariance[None], n_draws, axis=0)
        return means, covariances

    def _log_values(
        self, theta: Array, covariate_parameters: Callable[[int], tuple[Array, Array]]
    ) -> Array:
        """Return the log likelihoods, taking μ and Σ for each batch from the given function."""
        data, layout = self.target.data, self.target.layout
        n, q = data.x.shape
        log_values = []
        for batch in batches(len(theta), n + q * q):
            alpha = theta[batch, 0]
            beta = np.zeros((len(alpha), q))  # the auxiliary columns keep a coefficient of 0
            beta[:, : data.n_columns] = theta[batch, 1:-1]
            sigma = np.exp(np.clip(theta[batch, -1], -_LARGEST_LOG_SIGMA, _LARGEST_LOG_SIGMA))
            mean, covariance = covariate_parameters(len(alpha))
            residuals, added_variances = layout.residuals(mean, covariance, beta, alpha)
            log_values.append(self.errors.log_likelihood(residuals, added_variances, sigma))
        return np.concatenate(log_values)

    def log_at_new_draws(self, theta: Array) -> Array:
        """Return the log likelihood of each θ with its own new draw of μ and Σ."""
        return self._log_values(theta, self._draw_covariate_parameters)

    def log_at_typical(self, theta: Array) -> Array:
        """Return the log likelihood of each θ at a fixed μ and Σ, which is smooth in θ."""
        return self._log_values(theta, self._repeat_typical_parameters)


def _least_squares_start(design_and_y: Array) -> tuple[Array, Array]:
    """Return the least squares estimate of θ, and a square root of its covariance matrix."""
    design = design_and_y[:, :-1]
    y = design_and_y[:, -1]
    inverse = np.linalg.inv(design.T @ design)
    coefficients = inverse @ design.T @ y
    sigma = (y - design @ coefficients).std()
    theta = np.append(coefficients, math.log(sigma))
    root = np.zeros((len(theta), len(theta)))
    root[:-1, :-1] = sigma * np.linalg.cholesky(inverse)
    root[-1, -1] = (2 * len(y)) ** -0.5  # the standard error of log σ
    return theta, root


def _laplace_proposal(log_density: Callable[[Array], Array], design_and_y: Array) -> Proposal:
    """Return a t distribution for θ from the mode of `log_density` and its curvature there.

    The search starts from the least squares fit of `design_and_y`, which must be whitened. It works
    on z in θ = centre + root·z, where root·root′ is the current estimate of the covariance of θ, so
    that the problem is well scaled.
    """
    from scipy.optimize import minimize  # slow to import

    centre, root = _least_squares_start(design_and_y)
    size = len(centre)

    def loss_and_gradient(z: Array, step: float = _GRADIENT_STEP) -> tuple[float, Array]:
        """Return minus the log density, and its gradient by central differences."""
        offsets = step * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        losses = -log_density(centre + (z + offsets) @ root.T)
        forward = losses[1 : size + 1]
        backward = losses[size + 1 :]
        return losses[0], (forward - backward) / (2 * step)

    def hessian_at_centre() -> Array:
        rows = []
        for offset in _HESSIAN_STEP * np.eye(size):
            _, forward = loss_and_gradient(offset, _HESSIAN_STEP)
            _, backward = loss_and_gradient(-offset, _HESSIAN_STEP)
            rows.append((forward - backward) / (2 * _HESSIAN_STEP))
        hessian = np.array(rows)
        return (hessian + hessian.T) / 2

    # An outlier or a missing covariate makes the least squares scales poor. So the search is
    # repeated on the scales that its first pass has found.
    options = {"gtol": _GRADIENT_TOLERANCE}
    for _ in range(2):
        mode = minimize(loss_and_gradient, np.zeros(size), jac=True, method="BFGS", options=options)
        centre = centre + root @ mode.x
        curvatures, directions = np.linalg.eigh(hessian_at_centre())
        root = root @ directions / np.sqrt(np.maximum(curvatures, _LEAST_CURVATURE))
    scale_matrix = _PROPOSAL_VARIANCE_FACTOR * root @ root.T
    return Proposal(centre, np.linalg.cholesky(scale_matrix), df=_PROPOSAL_DF)


def _log_weights(likelihood: _Likelihood, proposal: Proposal, theta: Array) -> Array:
    """Return the log importance weights of draws of θ from `proposal`, given its flat prior."""
    return likelihood.log_at_new_draws(theta) - proposal.log_density(theta)


def _fit_proposal(likelihood: _Likelihood, rng: Generator) -> Proposal:
    """Return a t distribution for θ: a Laplace approximation, refined by a pilot round."""
    data = likelihood.target.data
    mean_imputed = np.nan_to_num(data.x)  # the columns are centred
    whitened = likelihood.errors.whiten(_design_and_y(data, mean_imputed))
    proposal = _laplace_proposal(likelihood.log_at_typical, whitened)
    theta = proposal.draw(_ROUND, rng)
    weights = softmax(_log_weights(likelihood, proposal, theta))
    if effective_draws(weights) > _EFFECTIVE_DRAWS_PER_PARAMETER * theta.shape[1]:
        return Proposal.fit(theta, proposal.df, weights)
    return proposal


def _estimate_marginal(
    target: NormalModel,
    errors: ErrorModel,
    goal: float,
    most_draws: float,
    settings: Settings,
    rng: Generator,
) -> _MarginalEstimate:
    """Estimate the log marginal likelihood to an error of `goal`, within `most_draws` draws.

    Importance sampling pairs draws of (μ, Σ | observed covariates) with draws of θ from a fitted t
    distribution. Complete data with normal errors have a closed form instead.
    """
    data = target.data
    if errors.df is None and not np.isnan(data.x).any():
        exact = float(errors.log_marginal(_design_and_y(data, data.x)))
        return _MarginalEstimate(exact, mcse=0.0, effective_draws=math.nan)

    likelihood = _Likelihood(target, errors, settings.burn_in, rng)
    proposal = _fit_proposal(likelihood, rng)
    log_weights = np.empty(0)
    while True:
        settings.progress(f"integrating, {len(log_weights):,} draws")
        wanted = max(_ROUND, len(log_weights) // 2)
        remaining = math.ceil(most_draws) - len(log_weights)
        theta = proposal.draw(min(wanted, remaining), rng)
        log_weights = np.concatenate([log_weights, _log_weights(likelihood, proposal, theta)])
        n_draws = len(log_weights)
        weights = softmax(log_weights)
        mcse = float(mean_error(n_draws * weights))  # the mean's relative error is that of its log
        n_effective = effective_draws(weights)
        if (mcse <= goal and n_effective >= ENOUGH_DRAWS) or n_draws >= most_draws:
            log_mean_weight = float(logsumexp(log_weights)) - math.log(n_draws)
            return _MarginalEstimate(log_mean_weight, mcse, n_effective)


def _affordable_draws(target: NormalModel, errors: ErrorModel) -> float:
    """Return the number of draws that fit in the default budget of time, or two rounds if more."""
    # Integrating the missing values out is counted as a second sweep.
    microseconds_per_draw = errors.cost + 2 * target.sweep_cost
    return max(2 * _ROUND, BUDGET_MICROSECONDS / microseconds_per_draw)


def _by_integration(
    target: NormalModel, pair: ErrorPair, settings: Settings, rng: Generator
) -> ErrorEstimate:
    """Estimate the two marginal likelihoods independently, and return their ratio."""
    goal = log_bayes_factor_goal(settings)
    goal_of_each = goal / math.sqrt(2)
    default_limits = [_affordable_draws(target, errors) for errors in pair]
    alternative, null = (
        _estimate_marginal(
            target, errors, goal_of_each, settings.max_sweeps or limit, settings, rng
        )
        for errors, limit in zip(pair, default_limits, strict=True)
    )
    return checked_estimate(
        alternative.log_value - null.log_value,
        mcse=math.hypot(alternative.mcse, null.mcse),
        effective_draws=float(np.fmin(alternative.effective_draws, null.effective_draws)),
        goal=goal,
        sweeps=settings.max_sweeps or min(default_limits),
        default_sweeps=min(default_limits),
    )


def _by_averaging(
    target: NormalModel, pair: ErrorPair, settings: Settings, rng: Generator
) -> ErrorEstimate:
    """Return the ratio of the two closed-form marginal likelihoods' means over imputations."""
    if any(errors.df for errors in pair):
        raise CannotAnalyse(
            "Student-t errors have no closed form for `imputed` to average. Use the method `joint`."
        )
    chain = NormalChain(target, rng).warm_up(settings.burn_in)
    log_marginals = np.empty((len(pair), settings.draws))
    for batch in batches(settings.draws, target.layout.padded.size):
        settings.progress(f"imputing, draw {batch.start} of {settings.draws}")
        completed = chain.complete(batch.stop - batch.start)
        design_and_y = _design_and_y(target.data, completed.x)
        log_marginals[:, batch] = [errors.log_marginal(design_and_y) for errors in pair]
    log_alternative, log_null = log_marginals
    log_bayes_factor, mcse = log_ratio_of_means(log_alternative, log_null)
    n_effective = min(effective_draws(softmax(log_alternative)), effective_draws(softmax(log_null)))
    warnings = few_effective_draws_warnings(n_effective, settings.draws)
    warnings += short_burn_in_warnings(target.data, settings.burn_in)
    return ErrorEstimate(float(log_bayes_factor), float(mcse), n_effective, warnings)


def _has_nothing_to_impute(data: Regression) -> bool:
    """Return whether every row with a response has all of the regression's covariates."""
    return data.has_complete_covariates


def deletion(
    data: Regression, prior: Prior, pair: ErrorPair, settings: Settings, rng: Generator
) -> ErrorEstimate:
    """Compare the error distributions on the complete rows. For normal errors this is exact."""
    complete = data.listwise()
    (cross_products,) = statistics_of_complete_data(complete).cross  # of the covariates and y
    if np.linalg.eigvalsh(cross_products)[0] < _EXACT_FIT * len(complete.y):
        raise CannotAnalyse(
            "The covariates fit the response exactly, so there are no errors to compare."
        )
    pair = pair_on(pair, data.complete_rows)
    return _by_integration(NormalModel(complete, prior), pair, settings, rng)


def joint(
    data: Regression, prior: Prior, pair: ErrorPair, settings: Settings, rng: Generator
) -> ErrorEstimate:
    """Compare the error distributions with the missing covariates integrated out."""
    if _has_nothing_to_impute(data):
        return deletion(data, prior, pair, settings, rng)
    pair = pair_on(pair, data.has_response)
    return _by_integration(NormalModel(data, prior), pair, settings, rng)


def imputed(
    data: Regression, prior: Prior, pair: ErrorPair, settings: Settings, rng: Generator
) -> ErrorEstimate:
    """Compare normal error distributions by the estimator of García-Donato et al. (2025)."""
    if _has_nothing_to_impute(data):
        return deletion(data, prior, pair, settings, rng)
    pair = pair_on(pair, data.has_response)
    return _by_averaging(NormalModel(data, prior), pair, settings, rng)
