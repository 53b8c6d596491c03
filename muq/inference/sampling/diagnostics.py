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

# Pilots disagree if the standard error from their spread is so many times that from their chains.
DISAGREEMENT = 1.5


@dataclass(frozen=True, eq=False)
class ChainSummary:
    """Statistics of some chains, with one entry for each quantity.

    Chains of different pilots have slightly different posteriors. `ess` and `r_hat` compare only
    the chains of one pilot, and the differences between pilots enter `mcse`.
    """

    mean: Array
    deviation: Array
    ess: Array
    r_hat: Array
    pilot_means: Array  # (pilot, quantity)

    @property
    def within_error(self) -> Array:
        """The standard error if all pilots had the same posterior."""
        return self.deviation / np.sqrt(self.ess)

    @property
    def between_error(self) -> Array:
        """The standard error from the spread of the pilots' means, which has both sources."""
        n_pilots = len(self.pilot_means)
        if n_pilots == 1:
            return np.zeros(len(self.mean))
        return self.pilot_means.std(axis=0, ddof=1) / math.sqrt(n_pilots)

    @property
    def mcse(self) -> Array:
        """The larger of the two standard errors: that from few pilots can be small by chance."""
        return np.maximum(self.within_error, self.between_error)


def summarise_chains(series: Array, n_pilots: int = 1) -> ChainSummary:
    """Summarise `series` (chain, draw, quantity), whose chains come in one run for each pilot."""
    chains, length, count = series.shape
    parts = [
        _summarise(series[:, :, part], n_pilots) for part in batches(count, 4 * chains * length)
    ]
    statistics = np.concatenate(parts, axis=1)
    mean, deviation, ess, r_hat = statistics[:4]
    return ChainSummary(mean, deviation, ess, r_hat, pilot_means=statistics[4:])


def _variance_within_pilots(means: Array, n_pilots: int) -> Array:
    """Return the variance of the half chains' means (quantity, half), pooled over the pilots."""
    by_pilot = means.reshape(len(means), 2, n_pilots, -1).transpose(0, 2, 1, 3)
    return by_pilot.reshape(len(means), n_pilots, -1).var(axis=2, ddof=1).mean(axis=1)


def _summarise(series: Array, n_pilots: int) -> Array:
    """Return the fields of a `ChainSummary`, one below the other."""
    values = np.ascontiguousarray(series.transpose(2, 0, 1), dtype=float)
    n = values.shape[2] // 2
    halves = np.concatenate([values[:, :, :n], values[:, :, -n:]], axis=1)
    means = halves.mean(axis=2)
    length = 1 << (2 * n - 1).bit_length()
    spectrum = np.fft.rfft(halves - means[:, :, None], length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    autocovariance = np.fft.irfft(power, length)[:, :n] / n
    within = autocovariance[:, 0] * n / (n - 1)
    pooled = autocovariance[:, 0] + _variance_within_pilots(means, n_pilots)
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
    by_pilot = values.reshape(len(values), n_pilots, -1)
    deviation = np.sqrt(by_pilot.var(axis=2, ddof=1).mean(axis=1))
    return np.vstack([values.mean(axis=(1, 2)), deviation, ess, r_hat, by_pilot.mean(axis=2).T])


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


def depends_on_imputation_model(
    ranges: str, n_pilots: int, error: float, columns: list[str], remedy: dict[str, int] | None
) -> CodedWarning:
    """Return the warning that the pilots disagree. `ranges` says about what, and how much."""
    text = (
        f"The answer depends on the imputation model. Over {n_pilots} independent estimates of "
        f"that model, {ranges}. The result is their average, and its Monte Carlo error of up to "
        f"{error:.3f} includes their spread. Report it with that error"
    )
    text += ", or raise max_sweeps (--max-sweeps) to average over more." if remedy else "."
    return CodedWarning("depends-on-imputation-model", text, columns, remedy)
