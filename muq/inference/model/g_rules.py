"""Quadrature rules for the priors on g′."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from muq.inference.numerics.arrays import Array, logsumexp

_REACH = 30.0  # of log g′


@dataclass(frozen=True, eq=False)
class GRule:
    nodes: Array
    log_weights: Array
    by_size: Array | None = None  # (a model's candidate columns, node): added to the log weights

    def given(self, columns: Array | int) -> Array:
        """The log weights for models of so many candidate columns."""
        return self.log_weights + (0.0 if self.by_size is None else self.by_size[columns])


def fixed(g: float) -> GRule:
    return GRule(np.array([g]), np.zeros(1))


def _step(n_columns: int, a: float = 3.0) -> float:
    """The trapezoid rule in log g′ errs by exp(−2π²s²/h²) for a step h.

    The posterior deviation s is at least √(2/(k + 1)) for a model of k columns.
    """
    return min(0.4, 1.4 / math.sqrt(n_columns + a))


def zellner_siow(n_columns: int) -> GRule:
    t = np.arange(-7.0, _REACH, _step(n_columns))
    log_density = -0.5 * (t + np.exp(-t))
    return GRule(np.exp(t), log_density - logsumexp(log_density))


def hyper_g(n_columns: int, a: float) -> GRule:
    step = _step(n_columns, a)
    t = np.arange(-20.0 - math.log(a), _REACH, step)
    log_density = t - 0.5 * a * np.logaddexp(0.0, t)
    # For a near 2 the tail beyond the last node is heavy; that node stands for all of it.
    log_density[-1] -= math.log(-math.expm1((1 - 0.5 * a) * step))
    return GRule(np.exp(t), log_density - logsumexp(log_density))


def robust(n_columns: int, n_always: int, n: int) -> GRule:
    """Bayarri, Berger, Forte and García-Donato (2012), with g = n·g′.

    For a model of k columns in all, log(1 + g) is log((1 + n)/k) plus an exponential of mean 2.
    Each such lower limit is the edge of a Gauss–Legendre panel, so no panel holds a jump.
    """
    sizes = np.minimum(np.arange(n_always + 1, n_columns + 2), n)
    limits, widest = np.log((1 + n) / sizes), 3 * _step(n_columns)
    edges, places, weights = np.append(np.unique(limits), limits[0] + _REACH), [], []
    for low, high in itertools.pairwise(edges):
        count = math.ceil((high - low) / widest)
        width = (high - low) / count
        roots, shares = np.polynomial.legendre.leggauss(5 if width > widest / 4 else 3)
        places.append((low + width * (np.arange(count)[:, None] + (roots + 1) / 2)).ravel())
        weights.append(np.tile(width / 2 * shares, count))
    t = np.concatenate(places)
    by_size = np.where(t > limits[:, None], limits[:, None] / 2, -np.inf)
    return GRule(np.expm1(t) / n, np.log(np.concatenate(weights) / 2) - t / 2, by_size)
