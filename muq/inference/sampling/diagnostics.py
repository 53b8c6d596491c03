"""Monte Carlo errors and convergence diagnostics.

R-hat and the effective sample size are the split-chain ones of Vehtari, Gelman, Simpson,
Carpenter and Bürkner (2021), for a mean: probabilities are bounded and need no ranks.
"""

import math
from dataclasses import dataclass

import numpy as np

from muq.exceptions import CodedWarning
from muq.inference.methods import DEFAULT
from muq.inference.numerics.arrays import Array, batches


@dataclass(frozen=True, eq=False)
class ChainSummary:
    """One entry per quantity."""

    mean: Array
    deviation: Array
    ess: Array
    r_hat: Array

    @property
    def mcse(self) -> Array:
        return self.deviation / np.sqrt(self.ess)


def summarise_chains(series: Array) -> ChainSummary:
    """Summarise `series` (chain, draw, quantity)."""
    chains, length, count = series.shape
    parts = [_summarise(series[:, :, part]) for part in batches(count, 4 * chains * length)]
    return ChainSummary(*np.concatenate(parts, axis=1))


def _summarise(series: Array) -> Array:
    values = np.ascontiguousarray(series.transpose(2, 0, 1), dtype=float)
    n = values.shape[2] // 2
    halves = np.concatenate([values[:, :, :n], values[:, :, -n:]], axis=1)
    means = halves.mean(axis=2)
    length = 1 << (2 * n - 1).bit_length()
    spectrum = np.fft.rfft(halves - means[:, :, None], length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    autocovariance = np.fft.irfft(power, length)[:, :n] / n
    within = autocovariance[:, 0] * n / (n - 1)
    pooled = autocovariance[:, 0] + means.var(axis=1, ddof=1)
    constant = pooled < 1e-28
    pooled[constant] = 1.0
    rho = 1.0 - (within[:, None] - autocovariance) / pooled[:, None]
    rho[:, 0] = 1.0

    # Geyer's rule: add pairs of autocorrelations, made decreasing, while they are positive.
    n_pairs = max(1, (n - 1) // 2)
    pairs = np.minimum.accumulate(rho[:, : 2 * n_pairs : 2] + rho[:, 1 : 2 * n_pairs : 2], axis=1)
    pairs[:, -1] = 0.0
    stop = (pairs <= 0).argmax(axis=1)
    tau = (
        2 * np.maximum(pairs, 0).sum(axis=1) - 1 + np.maximum(rho[np.arange(len(rho)), 2 * stop], 0)
    )
    size = n * halves.shape[1]
    ess = np.where(constant, size, size / np.maximum(tau, 1 / math.log10(size)))
    r_hat = np.where(constant, 1.0, np.sqrt(pooled / np.maximum(within, 1e-300)))
    return np.array([values.mean(axis=(1, 2)), values.std(axis=(1, 2), ddof=1), ess, r_hat])


def mean_error(series: Array) -> Array:
    """The standard error of the mean of one chain (draw, …), by batch means."""
    if len(series) < 2:
        return np.zeros(series.shape[1:])
    length = max(1, int(math.sqrt(len(series)) / 2))
    count = len(series) // length
    means = series[: count * length].reshape(count, length, *series.shape[1:]).mean(axis=1)
    return means.std(axis=0, ddof=1) * math.sqrt(length / len(series))


def weighted_mean_error(weights: Array, values: Array) -> Array:
    """The standard error of `weights @ values`, where the weights are estimated and sum to 1."""
    return mean_error(len(weights) * weights[:, None] * (values - weights @ values))


def effective_draws(weights: Array) -> float:
    """(Σw)² / Σw²"""
    return float(weights.sum() ** 2 / (weights @ weights))


ENOUGH_DRAWS = 100


def collapse_warnings(effective: float, draws: int) -> list[CodedWarning]:
    """What to tell the user of a plain average over imputations."""
    if effective >= ENOUGH_DRAWS:
        return []
    text = (
        f"The `imputed` estimate rests on {effective:.1f} effective draws of {draws}, fewer than "
        f"{ENOUGH_DRAWS}: it may change a lot with the seed, and its standard errors may be too "
        "small. Use the method `joint`, which computes the same posterior accurately."
    )
    return [CodedWarning("few-effective-draws", text, remedy={"method": DEFAULT})]


def more_sweeps(done: float, shortfall: float, usual: float) -> dict[str, int] | None:
    """The remedy for a run that needs `shortfall` times the sweeps, unless that would take hours.

    A run stops once it is exact enough, so a generous limit costs nothing.
    """
    wanted = max(4 * done, 2 * shortfall * done, usual)
    if not wanted <= 30 * max(usual, done):
        return None
    unit = 10 ** int(math.log10(wanted))
    return {"max_sweeps": unit * math.ceil(wanted / unit)}
