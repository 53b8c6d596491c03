"""The bases of R's ns() and bs(), as piecewise cubics with knots at the observed quantiles."""

import numpy as np

from muq.design.formula import Factor
from muq.exceptions import MuqError
from muq.inference.model.sources import Expression, Operand, piecewise
from muq.inference.numerics.arrays import Array


def _knots(factor: Factor, seen: Array) -> Array:
    """With the boundary knots."""
    count = factor.degree + (1 if factor.basis == "ns" else -1)
    knots = np.quantile(seen, np.linspace(0, 1, count)) if len(seen) else np.zeros(count)
    if len(np.unique(seen)) <= factor.degree or not np.diff(knots).all():
        raise MuqError(
            f"'{factor.label}' needs more distinct values, or fewer tied ones, than its column "
            "has. Lower its degrees of freedom, or use poly() or C().",
            blamed=factor.columns[-1:],
        )
    return knots


def _pieces(knots: Array, *, natural: bool) -> tuple[Array, Array]:
    """Where each piece starts, and the coefficients (function, piece, power) about that place."""
    from scipy.interpolate import BSpline

    splines = BSpline(np.pad(knots, 3, mode="edge"), np.eye(len(knots) + 2)[:, 1:], 3)
    starts = np.append(knots[0], knots) if natural else knots[:-1]
    taylor = np.array([splines(starts, k) / scale for k, scale in enumerate((1, 1, 2, 6))]).T
    if natural:  # the combinations that are straight at both ends, and go on so
        straight = np.linalg.qr(splines(knots[[0, -1]], 2).T, mode="complete")[0][:, 2:]
        taylor = np.tensordot(straight.T, taylor, 1)
        taylor[:, [0, -1], 2:] = 0.0
    return starts, taylor


def _table(starts: Array, coefficients: Array) -> list[float]:
    return list(np.column_stack([starts, coefficients]).ravel().tolist())


def _nonlinear(starts: Array, taylor: Array, seen: Array) -> Array:
    """One function fewer, each uncorrelated with the column."""
    basis = np.column_stack([piecewise(seen, *_table(starts, one)) for one in taylor])
    x, basis = seen - seen.mean(), basis - basis.mean(axis=0)
    slopes = x @ basis / (x @ x)
    taylor[:, :, 0] -= np.outer(slopes, starts - seen.mean())
    taylor[:, :, 1] -= slopes[:, None]
    return np.delete(taylor, np.abs(np.linalg.lstsq(basis, x)[0]).argmax(), axis=0)


def spline_columns(factor: Factor, argument: Operand, values: Array) -> list[Operand]:
    """For an `argument` that has these values in the fit."""
    seen = values[~np.isnan(values)]
    starts, taylor = _pieces(_knots(factor, seen), natural=factor.basis == "ns")
    taylor = _nonlinear(starts, taylor, seen) if factor.nonlinear else taylor
    return [Expression("piecewise", (argument, *_table(starts, one))) for one in taylor]
