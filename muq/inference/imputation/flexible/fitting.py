"""The posterior mode of one conditional model on given rows, and the choice of its optional parts.

A row's score is known or lies in an interval. Each Gauss–Newton step is a least-squares problem
with two lines for a row: one for where that interval lies, and one for its width (F6).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from muq.inference.imputation.flexible.conditionals import MEAN, SHAPE, VARIANCE, Conditional, Part
from muq.inference.imputation.flexible.kernels.state import CONTINUOUS, PROBIT
from muq.inference.numerics.arrays import Array, logsumexp

MOST_SPREAD = 1.5  # of each coefficient, or the variance of rows with tied values would fall to 0
_MOST_SPREADS, _MOST_PARTS = 3, 16  # optional ones, in a conditional
# Rows that are near-copies of each other would otherwise support any number of optional entries.
_ROWS_PER_ENTRY, _FEWEST_ENTRIES = 25, 9
# The least residual deviation of a continuous score, in its own deviations. Where a column follows
# from others, a smaller one would hold their missing cells too tightly to move.
_LEAST_NOISE = 0.05
_TAILS = 3.0  # the degrees of freedom of a coefficient's t prior
_LARGEST_IN_PROBIT = 3.0  # a τ that keeps it finite under separation
_SCALES, _CHANCES = np.array([0.15, 0.6, 2.5, 12.0]), np.array([0.4, 0.4, 0.17, 0.03])


@dataclass(frozen=True, eq=False)
class ConditionalFit:
    """The scores' residual deviation is 1. Arrays are by coefficient, in the order of the parts."""

    parts: tuple[Part, ...]
    values: Array
    scales: Array  # the prior deviations
    covariance: Array

    @classmethod
    def start(cls, parts: list[Part]) -> "ConditionalFit":
        """With those that are always in, at 0."""
        return cls((), np.zeros(0), np.zeros(0), np.zeros((0, 0))).plus(
            [one for one in parts if one.odds == math.inf]
        )

    def plus(self, parts: list[Part]) -> "ConditionalFit":
        more = [one.scale for one in parts for _ in one.pairs]
        values, scales = np.append(self.values, np.zeros(len(more))), np.append(self.scales, more)
        return ConditionalFit(
            (*self.parts, *parts), values, scales, np.pad(self.covariance, (0, len(more)))
        )

    @cached_property
    def roles(self) -> Array:
        return np.array([one.role for one in self.parts for _ in one.pairs])

    @cached_property
    def pairs(self) -> Array:
        return _pairs(self.parts)

    def of(self, role: int) -> tuple[Array, Array]:
        """The pairs (coefficient, 2) and values in one role."""
        return self.pairs[self.roles == role], self.values[self.roles == role]

    def slopes(self, conditional: Conditional) -> Array:
        """T′ in each bin."""
        pairs, values = self.of(SHAPE)
        return np.exp(conditional.offset + values @ conditional.lines[pairs[:, 0]])

    def rate(self, conditional: Conditional, n: float) -> float:
        """r of (F5), for n rows."""
        return 1 + _rate(conditional, n) * float(
            np.exp(2 * self.values[np.isinf(self.scales)]).sum()
        )


def _rate(conditional: Conditional, n: float) -> float:
    return 1e-3 + n * _LEAST_NOISE**2 / 2 if conditional.kind == CONTINUOUS else 0.1


def _pairs(parts: tuple[Part, ...] | list[Part]) -> Array:
    return np.array([pair for one in parts for pair in one.pairs], np.int64).reshape(-1, 2)


class _Point(NamedTuple):
    """The rows at some values of the coefficients."""

    log_likelihood: float
    slopes: Array
    root: Array  # √w
    ends: Array  # (2, row): standardised; an infinite one is replaced by the other
    blend: Array  # how much of the width goes into the first line
    weights: Array  # (2, row): the roots of the two lines' information
    residuals: Array  # (2 × row)


@dataclass(frozen=True, eq=False)
class ScoredRows:
    """The rows that reach a conditional, each counted `weight` times."""

    conditional: Conditional
    features: Array  # (feature, row)
    bounds: Array  # (2, row), of x
    weight: float = 1.0

    @property
    def size(self) -> int:
        return self.bounds.shape[1]

    @cached_property
    def _places(self) -> tuple[Array, Array, Array]:
        """Of each end: its bin and how far into that it lies. And the rows with an interval."""
        ends = np.nan_to_num(
            np.where(np.isinf(self.bounds), self.bounds[::-1], self.bounds), posinf=0, neginf=0
        )
        bins = np.searchsorted(self.conditional.knots[1:-1], ends, side="right")
        return bins, ends - self.conditional.knots[bins], self.bounds[0] < self.bounds[1]

    def _integrals(self, slopes: Array) -> Array:
        """(…, end, row)"""
        bins, distances, _ = self._places
        return self.conditional.heights(slopes)[..., bins] + slopes[..., bins] * distances

    def entries(self, pairs: Array) -> Array:
        return self.features[pairs[:, 0]] * self.features[pairs[:, 1]]

    def _at(self, fit: ConditionalFit, entries: Array) -> _Point:
        (bins, _, wide), slopes = self._places, fit.slopes(self.conditional)
        log_root = -0.5 * (fit.values * (fit.roles == VARIANCE)) @ entries
        root = np.exp(log_root)
        ends = root * (self._integrals(slopes) - (fit.values * (fit.roles == MEAN)) @ entries)
        each = np.log(slopes)[bins[0]] + log_root - 0.5 * ends[0] ** 2
        blend, weights = np.zeros(len(root)), np.ones(ends.shape)
        residuals = np.array([-ends[0], weights[0]])
        if wide.any():
            found = _intervals(ends[:, wide], np.isinf(self.bounds[:, wide]))
            each[wide], blend[wide], weights[:, wide], residuals[:, wide] = found
        unit = math.sqrt(self.weight)
        value = self.weight * float(each.sum())
        return _Point(value, slopes, root, ends, blend, unit * weights, unit * residuals.ravel())

    def _design(self, point: _Point, role: int, pairs: Array, entries: Array) -> Array:
        """(coefficient, 2 × row). In the mean the second half is 0, and is left off."""
        if role == MEAN:
            return entries * (-point.root * point.weights[0])
        bins, _, wide = self._places
        if role == VARIANCE:
            ends, exact = -0.5 * entries[:, None] * point.ends, -0.5 * entries
        else:
            lines = self.conditional.lines[pairs[:, 0]]
            ends, exact = point.root * self._integrals(lines * point.slopes), lines[:, bins[0]]
        width = np.where(wide, ends[:, 1] - ends[:, 0], exact)
        first = (ends[:, 0] + point.blend * width) * point.weights[0]
        return np.hstack([first, width * point.weights[1]])

    def _entries_of(self, fit: ConditionalFit) -> Array:
        return self.entries(fit.pairs * (fit.roles != SHAPE)[:, None])

    def _prior(self, fit: ConditionalFit) -> tuple[float, Array, Array]:
        """Its log density, gradient and precision. The scale of T has that of 1/σ in (F5)."""
        precision, whole = fit.scales**-2.0, np.isinf(fit.scales)
        value, gradient = -0.5 * precision @ fit.values**2, -precision * fit.values
        rate = np.exp(2 * fit.values[whole]) * _rate(self.conditional, self.weight * self.size)
        gradient[whole], precision[whole] = 2 - 2 * rate, 2 + 2 * rate
        return value + (2 * fit.values[whole] - rate).sum(), gradient, precision

    def _linearise(
        self, fit: ConditionalFit, point: _Point, entries: Array
    ) -> tuple[Array, Array, Array]:
        """The design, the covariance, and the step to the mode."""
        design = np.zeros((len(fit.values), len(point.residuals)))
        for role in set(fit.roles.tolist()):
            own = fit.roles == role
            lines = self._design(point, role, fit.pairs[own], entries[own])
            design[own, : lines.shape[1]] = lines
        _, gradient, precision = self._prior(fit)
        gradient += design @ point.residuals
        stuck = (fit.roles == VARIANCE) & (fit.values * np.sign(gradient) >= MOST_SPREAD)
        information = design @ design.T
        precision += information.diagonal() * (1e-12 + 1e6 * stuck)
        covariance = np.linalg.inv(information + np.diag(precision))
        return design, covariance, covariance @ gradient

    def _rescaled(self, fit: ConditionalFit) -> ConditionalFit:
        """An EM step for the τ of each part of the mean, which a t prior leaves free."""
        sizes = np.array([len(one.pairs) for one in fit.parts])
        squares = np.add.reduceat(fit.values**2 + fit.covariance.diagonal(), sizes.cumsum() - sizes)
        usual = np.array([one.scale for one in fit.parts])
        scales = np.repeat(np.sqrt((_TAILS * usual**2 + squares) / (_TAILS + sizes)), sizes)
        scales = scales.clip(max=_LARGEST_IN_PROBIT if self.conditional.kind == PROBIT else np.inf)
        return replace(fit, scales=np.where(fit.roles == MEAN, scales, fit.scales))

    def mode(self, fit: ConditionalFit, *, rescale: bool = True, steps: int = 30) -> ConditionalFit:
        entries, whole = self._entries_of(fit), np.isinf(fit.scales)
        limit = np.where(fit.roles == VARIANCE, MOST_SPREAD, np.inf)
        point = self._at(fit, entries)
        for _ in range(steps):
            _, covariance, step = self._linearise(fit, point, entries)
            fit, before = replace(fit, covariance=covariance), point.log_likelihood
            before += self._prior(fit)[0]
            longest = max(1.0, np.abs(step[fit.roles != MEAN]).max(initial=0), *-2 * step[whole])
            for length in 0.3 ** np.arange(6) / longest:
                # The likelihood is concave in the scale of T itself (Olsen 1978).
                change = np.where(whole, np.log1p(length * step * whole), length * step)
                trial = replace(fit, values=(fit.values + change).clip(-limit, limit))
                with np.errstate(all="ignore"):
                    there = self._at(trial, entries)
                gain = there.log_likelihood + self._prior(trial)[0] - before
                if gain > 0:
                    fit, point = trial, there
                    break
            scales, fit = fit.scales[~whole], self._rescaled(fit) if rescale else fit
            if not gain > 0.2 and (fit.scales[~whole] < 1.2 * scales).all():
                break
        return fit

    def select(self, fit: ConditionalFit, parts: list[Part]) -> ConditionalFit:
        """(F6) Add the likeliest of the other parts, one by one, while its odds are above 1."""
        others = sorted((one for one in parts if one not in fit.parts), key=_alike)
        batches = [list(same) for _, same in groupby(others, _alike)]
        pairs = [_pairs(batch) for batch in batches]
        entries = [
            self.entries(p * (b[0].role != SHAPE)) for b, p in zip(batches, pairs, strict=True)
        ]
        while sum(one.odds < math.inf for one in fit.parts) < _MOST_PARTS:
            own = self._entries_of(fit)
            point = self._at(fit, own)
            problem = _LeastSquares(*self._linearise(fit, point, own), point.residuals)
            found, noisy = [], np.mean(point.ends**2) > 0.3  # else `_LEAST_NOISE` has set σ
            spent = sum(
                len(one.pairs) for one in fit.parts if one.role == MEAN and one.odds < math.inf
            )
            room = max(_FEWEST_ENTRIES, self.size / _ROWS_PER_ENTRY) - spent
            for batch, its_pairs, its_entries in zip(batches, pairs, entries, strict=True):
                role = batch[0].role
                full = role == VARIANCE and (fit.roles == VARIANCE).sum() == _MOST_SPREADS
                if len(batch[0].pairs) <= room if role == MEAN else noisy and not full:
                    lines = self._design(point, role, its_pairs, its_entries)
                    lines = lines.reshape(len(batch), -1, lines.shape[1])
                    odds = problem.log_odds(batch, lines)
                    found += [(odds[i], batch[i], lines[i]) for i in np.flatnonzero(odds > 0)]
            for _, part, lines in sorted(found, key=lambda one: -one[0]):
                if part not in fit.parts and (part.role == SHAPE or problem.robust(part, lines)):
                    fit = self.mode(fit.plus([part]))
                    break
            else:
                break
        return fit


def _alike(part: Part) -> tuple[int, int]:
    return part.role, len(part.pairs)


def _intervals(ends: Array, infinite: Array) -> tuple[Array, Array, Array, Array]:
    """For a standard normal score between its ends: the log chance, and the rest of a `_Point`."""
    from scipy.special import log_ndtr

    low, high = np.where(infinite, [[-np.inf], [np.inf]], ends)
    flipped = low > -high
    near, far = log_ndtr(np.where(flipped, -low, high)), log_ndtr(np.where(flipped, -high, low))
    log_chance = near + np.log(-np.expm1(np.minimum(far - near, -1e-12)))
    slopes = np.exp(-0.5 * (ends**2 + math.log(2 * math.pi)) - log_chance) * ~infinite
    slopes[0] *= -1
    gradient, upper = slopes.sum(axis=0), slopes[1]
    first = (gradient**2 + (ends * slopes).sum(axis=0)).clip(1e-10, 1)
    blend = upper * (gradient + ends[1]) / first
    weights = np.sqrt([first, (upper * (upper + ends[1]) - first * blend**2).clip(1e-10)])
    return log_chance, blend, weights, np.array([gradient, upper - blend * gradient]) / weights


class _LeastSquares(NamedTuple):
    """A fit's Gauss–Newton step, to judge further parts by."""

    design: Array
    covariance: Array
    step: Array
    residuals: Array

    def log_odds(self, parts: list[Part], lines: Array, share: float = 1.0) -> Array:
        """By Laplace's method, for `lines` (part, coefficient, row) and a `share` of their χ²."""
        count, size, n = lines.shape
        flat = lines.reshape(-1, n)
        cross = flat @ self.design[:, :n].T
        scores = (flat @ self.residuals[:n] - cross @ self.step).reshape(count, size, 1)
        explained = (cross @ self.covariance).reshape(count, size, -1)
        sizes, axes = np.linalg.eigh(
            lines @ lines.mT - explained @ cross.reshape(count, size, -1).mT
        )
        own = np.array([[[one.scale]] for one in parts])
        scales, chances = (_SCALES, _CHANCES) if parts[0].role == MEAN else (own, np.ones(1))
        ratios = 1 + sizes.clip(0)[:, :, None] * scales**2
        each = (share * (axes.mT @ scores * scales) ** 2 / ratios - np.log(ratios)).sum(axis=1) / 2
        return logsumexp(each + np.log(chances), axis=1) + [one.odds for one in parts]

    def robust(self, part: Part, lines: Array) -> bool:
        """Whether the odds stay above 1 with a jackknifed variance, so that no few rows decide."""
        whole = np.pad(lines, ((0, 0), (0, len(self.residuals) - lines.shape[1])))
        whole -= whole @ self.design.T @ self.covariance @ self.design
        residuals = self.residuals - self.step @ self.design
        ridge, scores = np.eye(len(whole)) / _SCALES[-1] ** 2, whole @ residuals
        inverse = np.linalg.inv(whole @ whole.T + ridge)
        leverage = (whole * (inverse @ whole)).sum(axis=0).reshape(2, -1).sum(axis=0)
        each = (
            (whole * (residuals - scores @ inverse @ whole)).reshape(len(whole), 2, -1).sum(axis=1)
        )
        each /= np.maximum(1 - leverage, 1e-3)
        share = (
            scores @ np.linalg.solve(each @ each.T + ridge, scores) / (scores @ inverse @ scores)
        )
        return bool(self.log_odds([part], lines[None], min(share, 1.0))[0] > 0)
