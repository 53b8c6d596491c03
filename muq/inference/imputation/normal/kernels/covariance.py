"""The mean and covariance of the covariates, given a completed table.

Under Jeffreys' prior Σ is inverse Wishart: Σ = T′T with T = A⁻ᵀU, where U′U is the scatter
matrix and A is Bartlett's lower triangle. The prior of β tilts this law by
|Σ_γγ|^½ exp(−β′Σ_γγβ / 2g′σ²). With the model's columns first and U rotated so that Uβ lies
along one axis, the tilt takes one degree of freedom from each of the model's diagonal entries
of A, and turns the first of them into a generalised inverse Gaussian. So the draw is exact
however strong the signal. The reference prior adds a Metropolis test with this proposal.

With many covariates that test would nearly always fail. The part of the reference prior's
log density that is linear in Ω, −½ tr(ΛΩ), then goes into the proposal, by adding Λ to the
scatter matrix. The ridge prior is the same thing with Λ = I and no test.
"""

import math
from typing import NamedTuple

from numpy.random import BitGenerator

from muq.inference.kernels.compiler import by_reference
from muq.inference.kernels.elementary import ONE, log_of, times
from muq.inference.kernels.jit import helper, inlined
from muq.inference.kernels.linalg import (
    add_row,
    cholesky,
    dot,
    hadamard,
    invert,
    multiply,
    set_matrix,
    set_row,
)
from muq.inference.kernels.variates import standard_gamma, standard_normal, uniform
from muq.inference.numerics.arrays import Array

# A covariate that the others explain beyond this has no usable conditional variance.
SINGULAR = 1e-12
REFERENCE, JEFFREYS, RIDGE = range(3)  # in the order of priors.COVARIATE_PRIORS


@by_reference
class Normal(NamedTuple):
    """The imputation model of one chain. Matrices are (q, padded column)."""

    mean: Array  # one row
    covariance: Array
    precision: Array  # Ω, and −Ωμ in the column of the constant
    root: Array  # T
    log_factor: Array  # one number: the reference prior's log density against Jeffreys'
    proposal: Array  # (5, q, padded column): a proposed T, Σ and Ω, scratch, and Λ


@inlined
def _log_gig(t: float, shape: float, tilt: float) -> float:
    return shape * t - 0.5 * (math.exp(t) + tilt * math.exp(-t))


@helper
def tilted_chisquare(dof: float, tilt: float, rng: BitGenerator) -> float:
    """Draw from the χ² density times exp(−tilt / 2a).

    The density of log a is log-concave, so its maximum and two tangents bound it for rejection.
    """
    shape = 0.5 * dof
    curvature = math.sqrt(shape * shape + tilt)
    mode, reach = math.log(shape + curvature), math.sqrt(2.0 / curvature)
    top = _log_gig(mode, shape, tilt)
    left, right = mode - reach, mode + reach
    rise = shape - 0.5 * (math.exp(left) - tilt * math.exp(-left))
    fall = 0.5 * (math.exp(right) - tilt * math.exp(-right)) - shape
    left += (top - _log_gig(left, shape, tilt)) / rise
    right -= (top - _log_gig(right, shape, tilt)) / fall
    while True:
        where = uniform(rng) * (right - left + 1.0 / rise + 1.0 / fall)
        t, drop = left + where, 0.0
        if t > right:
            drop = -math.log(1.0 - uniform(rng))
            t = right + drop / fall if t < right + 1.0 / fall else left - drop / rise
        if not math.log(uniform(rng)) > _log_gig(t, shape, tilt) - top + drop:
            return math.exp(t)


@helper
def _rotate(root: Array, first: int, stop: int, contrast: Array, scratch: Array) -> float:
    """Reflect these rows of `root` so that only the first sees β; return |root β|²."""
    length = 0.0
    for r in range(first, stop):
        length += dot(root, r, contrast, 0) ** 2
    if stop - first > 1 and length > 0.0:
        head = dot(root, first, contrast, 0)
        shift = math.copysign(math.sqrt(length), head)
        set_row(scratch, 0, shift, root, first)
        for r in range(first, stop):
            add_row(scratch, 0, dot(root, r, contrast, 0), root, r)
        for r in range(first, stop):
            weight = dot(root, r, contrast, 0) + (shift if r == first else 0.0)
            add_row(root, r, -weight / (length + shift * head), scratch, 0)
    return length


@helper
def _log_reference_factor(covariance: Array, precision: Array, scratch: Array) -> float:
    """−½ log|I + Σ∘Ω|"""
    hadamard(scratch, covariance, precision, 1.0)
    product = ONE
    for i in range(len(scratch)):
        product = times(product, scratch[i, i])
        inverse = 1.0 / scratch[i, i]
        for j in range(i + 1, len(scratch)):
            add_row(scratch, j, -scratch[j, i] * inverse, scratch, i)
    return -0.5 * log_of(product)


@helper
def _linearise_reference(scatter: Array, n: int, proposal: Array) -> None:
    """Λ = W∘Σ − Σ(W∘Ω)Σ with W = (I + Σ∘Ω)⁻¹, at the sample covariance.

    Relative to Σ its eigenvalues lie within ±q, so scatter + Λ stays positive definite.
    """
    a, covariance, b, w, slope = proposal[0], proposal[1], proposal[2], proposal[3], proposal[4]
    set_matrix(covariance, 1.0 / n, scatter)
    invert(b, covariance)
    hadamard(w, covariance, b, 1.0)
    invert(w, w)
    hadamard(slope, w, covariance, 0.0)
    hadamard(b, w, b, 0.0)
    multiply(a, b, covariance)
    multiply(b, covariance, a)
    for i in range(len(slope)):
        add_row(slope, i, -1.0, b, i)


@helper
def update_covariance(
    normal: Normal,
    scatter: Array,
    n: int,
    order: Array,
    first: int,
    stop: int,
    contrast: Array,
    tilt: float,
    prior: int,
    rng: BitGenerator,
) -> bool:
    """Update Σ, where the model's columns are `order[first:stop]` and `tilt` is 1 / g′σ².

    Returns False if the completed table is singular.
    """
    proposal, q = normal.proposal, len(normal.root)
    root, covariance, precision = proposal[0], proposal[1], proposal[2]
    scratch, slope = proposal[3], proposal[4]
    if prior == REFERENCE and q * q > n:
        _linearise_reference(scatter, n, proposal)
    for i in range(q):
        if prior == RIDGE:
            slope[i, i] = 1.0
        set_row(scratch, i, 1.0, scatter, i)
        add_row(scratch, i, 1.0, slope, i)
    if not cholesky(scratch, order, q, root) > SINGULAR:
        return False
    tilt *= _rotate(root, first, stop, contrast, scratch)
    for r in range(q - 1, -1, -1):
        dof = n - q + r - (1.0 if first <= r < stop else 0.0)
        for later in range(r + 1, q):
            add_row(root, r, standard_normal(rng), root, later)
        if r == first and stop > first:
            diagonal = tilted_chisquare(dof, tilt, rng)
        else:
            diagonal = 2.0 * standard_gamma(rng, 0.5 * dof)
        set_row(root, r, 1.0 / math.sqrt(diagonal), root, r)
    multiply(covariance, root, root)
    invert(precision, covariance)
    log_factor = log_ratio = 0.0
    if prior == REFERENCE:
        log_factor = _log_reference_factor(covariance, precision, scratch)
        log_ratio = log_factor - normal.log_factor[0]
        for i in range(q):
            log_ratio += 0.5 * (dot(slope, i, precision, i) - dot(slope, i, normal.precision, i))
    if math.log(uniform(rng)) < log_ratio:
        normal.log_factor[0] = log_factor
        set_matrix(normal.root, 1.0, root)
        set_matrix(normal.covariance, 1.0, covariance)
        set_matrix(normal.precision, 1.0, precision)
    return True


@helper
def update_mean(normal: Normal, sums: Array, n: int, rng: BitGenerator) -> None:
    """Draw μ given Σ. Row q + 1 of `sums`, that of the constant, holds the column totals."""
    q = len(normal.root)
    set_row(normal.mean, 0, 1.0 / n, sums, q + 1)
    for r in range(q):
        add_row(normal.mean, 0, standard_normal(rng) / math.sqrt(n), normal.root, r)
    normal.mean[0, q] = normal.mean[0, q + 1] = 0.0
    for i in range(q):
        normal.precision[i, q + 1] = -dot(normal.precision, i, normal.mean, 0)
