"""The generator `simulate`."""

import math
from statistics import NormalDist

import numpy as np
from numpy.random import Generator

from muq.exceptions import MuqError, require_choice
from muq.inference.arrays import Array
from muq.inference.families import COX, FAMILIES, GAUSSIAN, NEGATIVE_BINOMIAL
from muq.reading.limits import require_size
from muq.study.config.spec import Correlation, Margin, Simulate
from muq.study.generating.dataset import Dataset


def _correlation_root(spec: Correlation, p: int) -> Array:
    distance = np.abs(np.arange(p)[:, None] - np.arange(p))
    if spec.matrix is None:
        matrix = spec.rho ** (distance if spec.structure == "autoregressive" else distance > 0)
        remedy = (
            f"With {p} equally correlated covariates, rho must exceed {-1 / max(p - 1, 1):.3g}."
        )
    elif [len(row) for row in spec.matrix] == [p] * p:
        matrix, remedy = np.array(spec.matrix), "Correct its entries."
    else:
        raise MuqError(
            f"Give {p} rows of {p} numbers, one for each covariate.", key="correlation.matrix"
        )
    if (
        not np.allclose(matrix, matrix.T)
        or np.linalg.eigvalsh(matrix)[0] <= 1e-12 * np.abs(matrix).max()
    ):
        key = "correlation.rho" if spec.matrix is None else "correlation.matrix"
        raise MuqError(
            f"The covariance matrix is not symmetric and positive definite. {remedy}", key=key
        )
    return np.linalg.cholesky(matrix)


def _bend(z: Array, margin: Margin) -> Array:
    """Standard normal values to the margin's family: 0 or 1 if binary, otherwise standardised."""
    if margin.family == "skewed":
        variance = margin.sigma**2
        return np.expm1(margin.sigma * z - variance / 2) / math.sqrt(math.expm1(variance))
    if margin.family == "heavy-tailed":
        from scipy.special import ndtr, stdtrit

        return -np.sign(z) * stdtrit(margin.df, ndtr(-np.abs(z))) * math.sqrt(1 - 2 / margin.df)
    return 1.0 * (z > NormalDist().inv_cdf(1 - margin.share)) if margin.family == "binary" else z


def _censoring_times(eta: Array, share: float, rng: Generator) -> Array:
    """Exponential ones, at the rate that censors this share on average."""
    low, high = eta.min() - 40, eta.max() + 40
    for _ in range(50):
        log_rate = (low + high) / 2
        too_few = (0.5 + 0.5 * np.tanh((log_rate - eta) / 2)).mean() < share
        low, high = (log_rate, high) if too_few else (low, log_rate)
    return COX.draw(np.full(len(eta), low), 1.0, rng)


def simulate(spec: Simulate, rng: Generator) -> Dataset:
    """A regression on correlated covariates."""
    n, given = spec.n, spec.covariates
    names = [f"x{j + 1}" for j in range(given)] if isinstance(given, int) else given
    own = ["time", "y"] if spec.family == COX.name else ["y"]
    if not names or len({*names, *own}) < len(names) + len(own):
        raise MuqError(
            f"Give each covariate its own name, other than {' and '.join(own)}.", key="covariates"
        )
    require_size(n, len(names) + 1)

    def position(name: str, key: str) -> int:
        require_choice("column", name, names, key=key)
        return names.index(name)

    root = _correlation_root(spec.correlation, len(names))
    x, deviations = rng.standard_normal((n, len(names))) @ root.T, np.linalg.norm(root, axis=1)
    bent = [
        (position(name, "margins"), margin) for margin in spec.margins for name in margin.columns
    ]
    if len({j for j, _ in bent}) < len(bent):
        raise MuqError("A column has two margins. Give it one.", key="margins")
    for j, margin in bent:
        x[:, j] = _bend(x[:, j] / deviations[j], margin) * (
            1 if margin.family == "binary" else deviations[j]
        )
    if spec.standardise:
        x = (x - x.mean(axis=0)) / np.maximum(x.std(axis=0, ddof=1), 1e-300)
    for name, mean in spec.means.items():
        x[:, position(name, "means")] += mean
    beta = np.zeros(len(names))
    for name, coefficient in spec.coefficients.items():
        beta[position(name, "coefficients")] = coefficient

    for key, family in (
        ("errors", GAUSSIAN),
        ("r_squared", GAUSSIAN),
        ("size", NEGATIVE_BINOMIAL),
        ("censoring", COX),
    ):
        if spec.family != family.name and getattr(spec, key) != Simulate.model_fields[key].default:
            raise MuqError(f"This is for the family '{family.name}'. Remove it.", key=key)
    if spec.family != GAUSSIAN.name:
        drawn = FAMILIES[spec.family].draw(spec.intercept + x @ beta, spec.size, rng)
        if spec.family != COX.name:
            return Dataset([*names, *own], np.column_stack([x, drawn]))
        censored = _censoring_times(spec.intercept + x @ beta, spec.censoring, rng)
        values = np.column_stack([x, np.minimum(drawn, censored), drawn <= censored])
        return Dataset([*names, *own], values, time=own[0])
    errors, df = spec.errors, spec.errors.df
    variances = np.full(n, errors.variance)
    if errors.variance_column is not None:
        variances *= (
            np.abs(x[:, position(errors.variance_column, "errors.variance_column")]) ** errors.power
        )
    noise = (
        rng.standard_normal(n)
        if df is None
        else rng.standard_t(df, n) * math.sqrt(1 - 2 / df if df > 2 else 1)
    )
    signal = x @ beta
    if spec.r_squared is not None:
        if not beta.any():
            raise MuqError(
                "r_squared scales the coefficients, and all are 0. Give some.", key="r_squared"
            )
        signal *= math.sqrt(spec.r_squared / (1 - spec.r_squared) * variances.mean() / signal.var())
    return Dataset(
        [*names, "y"], np.column_stack([x, spec.intercept + signal + np.sqrt(variances) * noise])
    )
