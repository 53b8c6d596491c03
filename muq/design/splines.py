"""The bases of s(), and of R's ns() and bs(), as piecewise cubics with knots at quantiles."""

import numpy as np

from muq.design.formula import Factor
from muq.exceptions import MuqError
from muq.inference.model.sources import Expression, Operand, piecewise
from muq.inference.numerics.arrays import Array


def _knots(factor: Factor, seen: Array) -> Array:
    """With the boundary knots."""
    count = factor.degree + (1 if factor.basis == "ns" else -1)
    if factor.straight:  # as many as there is room for, among the distinct values
        seen = np.unique(seen)
        if len(seen) < 3:
            raise MuqError(
                f"'{factor.straight.label}' has fewer than three values, so it cannot be curved. "
                "Write it without s().",
                blamed=factor.columns[-1:],
            )
        # Even shares would leave each long tail to a single cubic.
        angles = np.linspace(0, np.pi, min(factor.degree + 1, len(seen)))
        return np.quantile(seen, (1 - np.cos(angles)) / 2 if len(seen) > 30 else angles / np.pi)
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


def _by_roughness(starts: Array, taylor: Array, seen: Array) -> Array:
    """Demmler and Reinsch's (1975) basis: uncorrelated, and each with the same ∫f″².

    The smoothest has mean 0 and variance 1, so the rougher ones have less.
    """
    basis = np.column_stack([piecewise(seen, *_table(starts, one)) for one in taylor])
    taylor[:, :, 0] -= basis.mean(axis=0)[:, None]
    widths = np.diff(starts)
    # f″ is linear in each piece, so its middle and its rise give the integral.
    middle, rise = (
        2 * taylor[:, :-1, 2] + 3 * taylor[:, :-1, 3] * widths,
        6 * taylor[:, :-1, 3] * widths,
    )
    root = np.linalg.qr(
        np.hstack([middle, rise / 12**0.5]).T * np.tile(widths, 2)[:, None] ** 0.5, "r"
    )
    unit = np.linalg.inv(root)
    _, deviations, axes = np.linalg.svd((basis - basis.mean(axis=0)) @ unit, full_matrices=False)
    change = axes @ unit.T * len(seen) ** 0.5 / deviations[0]
    taylor = np.tensordot(change, taylor, 1)[deviations > 1e-6 * deviations[0]]
    return taylor * np.sign(taylor[:, :1, :1])  # the same on every machine


def spline_columns(factor: Factor, argument: Operand, values: Array) -> list[Operand]:
    """For an `argument` that has these values in the fit."""
    seen = values[~np.isnan(values)]
    starts, taylor = _pieces(_knots(factor, seen), natural=factor.basis != "bs")
    taylor = _nonlinear(starts, taylor, seen) if factor.nonlinear else taylor
    taylor = _by_roughness(starts, taylor, seen) if factor.nonlinear and factor.straight else taylor
    return [Expression("piecewise", (argument, *_table(starts, one))) for one in taylor]
