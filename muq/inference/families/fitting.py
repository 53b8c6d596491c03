"""The prior of a generalised family's coefficients, and its posterior mode on a completed table."""

from dataclasses import dataclass

import numpy as np

from muq.inference.arrays import Array, schur
from muq.inference.families.family import Outcome
from muq.inference.families.generalised import Generalised

# Columns in every model have this g′, since a flat prior would be improper under separation.
ALWAYS_G = 100.0
_PINNED = 1e12  # the precision of the intercept of a family that has none


def prior_precisions(family: Generalised, covariance: Array, n_always: int) -> tuple[Array, Array]:
    """Times σ², of the columns and the intercept: what is fixed, and what g′ divides."""
    c = len(covariance)
    fixed, unit = np.zeros((2, c + 1, c + 1))
    fixed[:n_always, :n_always] = covariance[:n_always, :n_always] / ALWAYS_G
    fixed[c, c] = 0.0 if family.has_intercept else _PINNED
    unit[n_always:c, n_always:c] = schur(covariance, n_always)
    return fixed, unit


@dataclass(frozen=True, eq=False)
class Mode:
    design: Array  # (row, column), with a constant last
    coefficients: Array
    eta: Array
    size: float
    log_likelihood: float
    precision: Array  # of the prior


def find_mode(family: Generalised, outcome: Outcome, x: Array, g: float) -> Mode:
    """By Newton's method, with all of the columns x (row, column) as candidates."""
    design, c = np.column_stack([x, np.ones(len(x))]), x.shape[1]
    centred = x - x.mean(axis=0)
    fixed, unit = prior_precisions(family, centred.T @ centred / len(x) + 1e-6 * np.eye(c), 0)
    precision = (fixed + unit / g) / family.unit_variance(outcome)
    start, beta = outcome.offset + family.null_intercept(outcome), np.zeros(c + 1)
    size = family.best_size(outcome, start)

    def height(at: Array) -> float:
        return family.terms(outcome, start + design @ at, size)[0] - float(at @ precision @ at) / 2

    for _ in range(100):
        eta, before = start + design @ beta, height(beta)
        gradient = design.T @ family.terms(outcome, eta, size)[1] - precision @ beta
        curvature = family.information(outcome, design, eta, size) + precision
        step = np.linalg.solve(curvature + 1e-12 * np.eye(c + 1), gradient)
        while not height(beta + step) >= before and np.abs(step).max() > 1e-9:
            step /= 2
        beta, size = beta + step, family.best_size(outcome, start + design @ (beta + step))
        if np.abs(step).max() < 1e-4:
            break
    eta = start + design @ beta
    return Mode(design, beta, eta, size, family.terms(outcome, eta, size)[0], precision)
