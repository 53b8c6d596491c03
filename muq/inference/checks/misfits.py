"""Find what the response's model lacks, by forward selection among the cures that muq has.

Each step takes the cure that raises the likelihood most, so that a fault is not named by its
symptoms: a product as a curve, say, or excess zeros as overdispersion. A cure counts if its effect
is both beyond chance and large enough to matter.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from muq.inference.checks.clustering import given_intercepts
from muq.inference.checks.fractional import WorkingModel, standardised, transformed, users_model
from muq.inference.checks.residuals import (
    LEVEL,
    long_tails,
    lopsided_skewness,
    overdispersion,
    strong_skewness,
)
from muq.inference.families.family import (
    EXCESS_ZEROS,
    OUTLIERS,
    OVERDISPERSION,
    TIED_TIMES,
    Dispersion,
)
from muq.inference.families.generalised import Generalised
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array
from muq.inference.numerics.classical import critical, from_chi_square, skewness

CURVE, PRODUCT, VARIANCE, SKEWNESS = "curvature", "interaction", "unequal-variance", "skewed-errors"
HAZARDS, VARYING_ZEROS = "non-proportional-hazards", "varying-zeros"
CODES = (
    *(CURVE, PRODUCT, VARIANCE, SKEWNESS, OUTLIERS),
    *(OVERDISPERSION, EXCESS_ZEROS, VARYING_ZEROS, TIED_TIMES, HAZARDS),
)
SQUARE, SMOOTH, STRATA, NO_CURE = "square", "smooth", "strata", "none"
TRANSFORMATIONS = {"log": 0.0, "sqrt": 0.5, SQUARE: 2.0}  # with their powers

# The least effects: twice the log likelihood ratio, for each row.
_LEAST_OF_MEAN, _LEAST_OF_LINK = 0.0225, 0.01
_LEAST = {VARIANCE: 0.04, OUTLIERS: 0.04, OVERDISPERSION: 0.017, EXCESS_ZEROS: 0.017}
_LEAST_SHRINKAGE = 0.05
_MARGIN = 0.65  # of those limits, for more of a kind already found, lest the next call find it
_MOST_CURES, _MOST_IN_PRODUCTS, _WIDEST_PRODUCT, _MOST_LEVELS = 8, 8, 6, 10


class MainEffect(NamedTuple):
    """One factor of the formula that is in the model by itself."""

    columns: Array
    curves: bool  # its first column is a number, which has no spline
    multiplies: bool


class Misfit(NamedTuple):
    code: str
    variables: tuple[int, ...] = ()  # by position; for the variance, none means the fitted mean
    cure: str = ""  # which of several, or NO_CURE
    effect: float = 0.0
    figure: float = math.nan  # what its message quotes


def _spline(x: Array) -> Array:
    """The square, and then the curved columns of a natural spline with up to five knots."""
    distinct = np.unique(x[:: len(x) // 1000 + 1])
    knots = np.quantile(distinct, np.linspace(0.03, 0.97, 5)) if len(distinct) > 5 else distinct
    cubes = np.maximum(x - knots[:, None], 0)
    cubes = (cubes[:-1] ** 2 * cubes[:-1] - cubes[-1] ** 2 * cubes[-1]) / (
        knots[-1] - knots[:-1, None]
    )
    return standardised(np.vstack([x * x, cubes[:-1] - cubes[-1:]]))


@dataclass(frozen=True, eq=False)
class _ForwardSelection:
    """From one `base` model."""

    base: WorkingModel
    variables: Sequence[MainEffect]
    errors: bool  # whether their distribution is in question

    def columns(self, v: int) -> Array:
        return self.base.stack.x[self.variables[v].columns]

    @cached_property
    def splines(self) -> dict[int, Array]:
        found = {
            v: _spline(self.columns(v)[0]) for v, one in enumerate(self.variables) if one.curves
        }
        return {v: columns for v, columns in found.items() if len(columns) > 1}

    @cached_property
    def pairs(self) -> list[tuple[int, ...]]:
        """Of the variables with the strongest effects."""
        fit, able = self.base, [v for v, one in enumerate(self.variables) if one.multiplies]
        if len(able) > _MOST_IN_PRODUCTS:
            inverse = np.linalg.inv(fit.design @ fit.design.T + np.eye(len(fit.design)))
            wald = (inverse @ (fit.design @ fit.eta)) ** 2 / inverse.diagonal()
            able.sort(key=lambda v: -wald[self.variables[v].columns].max())
        return [
            pair
            for pair in itertools.combinations(sorted(able[:_MOST_IN_PRODUCTS]), 2)
            if math.prod(len(self.variables[v].columns) for v in pair) <= _WIDEST_PRODUCT
        ]

    def product(self, pair: tuple[int, ...]) -> Array:
        one, other = map(self.columns, pair)
        return np.concatenate(one[:, None] * other)

    def cured(self, fit: WorkingModel, misfit: Misfit) -> WorkingModel:
        """Not yet fitted."""
        code, variables, cure = misfit[:3]
        if code in (CURVE, PRODUCT):
            more = self.product(variables) if code == PRODUCT else self.splines[variables[0]]
            more = more[:1] if cure == SQUARE else more
            return fit.at(design=np.vstack([fit.design, more]))
        if code == VARIANCE:
            more = self.columns(*variables) if variables else standardised(fit.eta)
            return fit.at(spread=np.vstack([fit.spread, more]))
        if code == HAZARDS:
            own = fit.stack.table(self.columns(*variables), 0)
            own = own if fit.outcome.strata is None else np.vstack([own, fit.outcome.strata])
            strata = np.unique(own, axis=1, return_inverse=True)[1].ravel()
            return replace(fit, outcome=fit.outcome._replace(strata=strata))
        family = fit.family.widened(code)
        assert family
        size, shape = fit.dispersion
        if code == OVERDISPERSION:
            size = 3.0
        elif code != TIED_TIMES:
            shape = 6.0 if family.linear else 0.01 + np.mean(fit.outcome.y == 0) / 4
        return replace(fit, family=family, dispersion=Dispersion(size, shape))

    def least(self, code: str) -> float:
        """The χ² of a complete table from which a misfit matters."""
        family, n = self.base.family, self.base.n
        if code in _LEAST:
            return _LEAST[code] * n
        if not isinstance(family, Generalised):
            return _LEAST_OF_MEAN * n
        share = 1 / family.unit_variance(self.base.outcome) / family.most_information
        return _LEAST_OF_LINK * n * min(share, 1.0)

    def _strongest(self, tests: dict[Misfit, Array], found: Sequence[Misfit]) -> Iterator[Misfit]:
        """Of each kind, if any counts: by its χ² less a penalty for its columns."""
        for code in dict.fromkeys(one.code for one in tests):
            own = {m: test[:, ~np.isnan(test[0])] for m, test in tests.items() if m.code == code}
            margin = _MARGIN if any(one.code == code for one in found) else 1.0
            z, passed = margin**0.5 * critical(2 * LEVEL, len(own)), []
            for misfit, test in own.items():
                (square, whole), k = test.sum(axis=1), test.shape[1]
                if k and whole - k > margin * self.least(code) and from_chi_square(square, k) > z:
                    # A term says more than the fitted mean, which stands in for the strongest.
                    merit = whole * (1 if misfit.variables else 0.8) - 4 * k
                    passed.append((merit, misfit))
            if passed:
                yield max(passed)[1]

    def _of_mean(self, fit: WorkingModel) -> dict[Misfit, Array]:
        groups = {Misfit(CURVE, (v,), SMOOTH): one for v, one in self.splines.items()}
        groups |= {Misfit(PRODUCT, pair): self.product(pair) for pair in self.pairs}
        if not groups:
            return {}
        found = fit.score_tests(fit.design, fit.terms[1], fit.terms[2], list(groups.values()))
        tests = dict(zip(groups, found, strict=True))
        for v in self.splines:
            # The square of a skewed column would rest on its far values, and extrapolate wildly.
            test, line = tests[Misfit(CURVE, (v,), SMOOTH)], self.columns(v)[0]
            if test[0, 0] > 6 and abs(skewness(line)) < 1:
                rest, whole = np.nansum(test[:, 1:], axis=1)
                if rest < 8 or whole < 0.3 * self.least(CURVE):
                    del tests[Misfit(CURVE, (v,), SMOOTH)]
                    tests[Misfit(CURVE, (v,), SQUARE)] = test[:, :1]
        return tests

    def _of_second_predictor(
        self, fit: WorkingModel, code: str, score: Array, information: float
    ) -> dict[Misfit, Array]:
        groups = {
            Misfit(code, (v,)): self.columns(v)
            for v, one in enumerate(self.variables)
            if len(one.columns) < _MOST_LEVELS
        }
        groups[Misfit(code)] = standardised(fit.eta)[None]
        found = fit.score_tests(fit.spread, score, information, list(groups.values()))
        return dict(zip(groups, found, strict=True))

    def _offers(
        self, fit: WorkingModel, found: Sequence[Misfit]
    ) -> Iterator[tuple[WorkingModel, Misfit]]:
        """The best cure of each kind that counts, fitted."""
        tests = self._of_mean(fit)
        if self.errors and fit.family.linear:
            tests |= self._of_second_predictor(fit, VARIANCE, *fit.variance_terms)
        for misfit in self._strongest(tests, found):
            # The test of a curve loses more to missing cells than that of a product in its column.
            curves = (m for m in tests if m.code == CURVE and m.variables[0] in misfit.variables)
            for one in (misfit, *(curves if misfit.code == PRODUCT else ())):
                yield self.cured(fit, one).fitted(), one
        for code in (OUTLIERS, OVERDISPERSION, EXCESS_ZEROS):
            possible = self.errors and bool(fit.family.widened(code))
            if code == OUTLIERS:
                possible = possible and long_tails(fit) and not lopsided_skewness(fit, least=0.3)
            if possible and (code != EXCESS_ZEROS or (fit.outcome.y == 0).any()):
                wider = self.cured(fit, Misfit(code)).fitted()
                gain = _gain(wider, fit) * (1 - len(fit.design) / fit.n)
                # Imputations under the wrong family absorb most of the overdispersion that is left.
                hidden = fit.family is not self.base.family and fit.stack.n_complete < fit.n
                hidden &= code == OVERDISPERSION
                if gain > max(critical(LEVEL, 1) ** 2, 0 if hidden else self.least(code)):
                    sized = code == OVERDISPERSION
                    figure = overdispersion(fit)[0] if sized else wider.dispersion.shape
                    yield wider, Misfit(code, figure=figure)

    def _of_ties(self) -> Iterator[Misfit]:
        fit, times = self.base, self.base.outcome.times
        if times is not None and fit.family.widened(TIED_TIMES):
            distinct, counts = np.unique(times[fit.outcome.y == 1], return_counts=True)
            at_risk = fit.n - np.searchsorted(np.sort(times), distinct)
            if np.average((counts - 1) / at_risk, weights=counts) > 0.1:
                ratio = fit.eta.std() / self.cured(fit, Misfit(TIED_TIMES)).fitted().eta.std()
                if ratio < 1 - _LEAST_SHRINKAGE:
                    yield Misfit(TIED_TIMES, (), "", 1 - ratio, ratio)

    def _of_hazards(self, fit: WorkingModel, found: Sequence[Misfit]) -> Misfit | None:
        """The tables' deviates have variance 1, and what differs between them is not observed."""
        stack, eta = fit.stack, fit.eta + fit.copies.offset
        deviates = np.array(
            [
                fit.family.trends(fit.outcome, stack.table(fit.design, m).T, stack.table(eta, m))
                for m in range(min(stack.n_tables, 8))
            ]
        )
        mean = np.abs(deviates.mean(axis=0)) / np.sqrt(np.maximum(1 - deviates.var(axis=0), 0.5))
        each = [mean[one.columns].max() for one in self.variables]
        limit = max(critical(LEVEL, len(stack.x)) ** 2, _LEAST_OF_LINK * fit.outcome.y.sum())
        limit *= _MARGIN if any(one.code == HAZARDS for one in found) else 1.0
        if max(each, default=0) ** 2 <= limit:
            return None
        v = int(np.argmax(each))
        own = self.columns(v)
        known = (own == stack.table(own, 0)[:, stack.rows]).all()
        few = known and np.unique(own, axis=1).shape[1] <= _MOST_LEVELS
        return Misfit(HAZARDS, (v,), STRATA if few else NO_CURE, each[v] ** 2 / fit.outcome.y.sum())

    def _incurable(self, fit: WorkingModel) -> Iterator[Misfit]:
        family = fit.family
        if family.linear and self.errors and (skew := lopsided_skewness(fit)):
            yield Misfit(SKEWNESS, (), NO_CURE, skew**2 / 6, skew)
        if not family.widened(OVERDISPERSION) and (found := overdispersion(fit))[1]:
            yield Misfit(OVERDISPERSION, (), NO_CURE, found[0] - 1 - math.log(found[0]), found[0])
        if family.shape and not family.linear and family is self.base.family:
            eta = fit.eta + fit.copies.offset
            score = family.derivatives(fit.copies, eta, fit.dispersion, "shape")[0]
            tests = self._of_second_predictor(
                fit, VARYING_ZEROS, score, score**2 @ fit.weights / fit.n
            )
            yield from (one._replace(cure=NO_CURE) for one in self._strongest(tests, ()))

    def _with(self, cures: Sequence[Misfit]) -> WorkingModel:
        fit = self.base
        for misfit in cures:
            fit = self.cured(fit, misfit)
        return fit.fitted()

    def run(self) -> tuple[list[Misfit], float]:
        """The misfits, and the `_penalised_likelihood` of the model with their cures."""
        found, rest = list(self._of_ties()), list[Misfit]()
        fit = self._with(found) if found else self.base
        while len(found) < _MOST_CURES and fit.n > len(fit.design) + 15:
            if not (offers := list(self._offers(fit, found))):
                break
            before, (fit, misfit) = (
                fit,
                max(offers, key=lambda offer: _penalised_likelihood(offer[0])),
            )
            found.append(misfit._replace(effect=_gain(fit, before) / fit.n))
        while fit.outcome.times is not None and (trend := self._of_hazards(fit, found)):
            if trend.cure != STRATA or trend[:2] in [one[:2] for one in found]:
                rest.append(trend._replace(cure=NO_CURE))
                break
            found = [*(one for one in found if trend.variables[0] not in one.variables), trend]
            fit = self._with(found)
        # An early cure may have stood in for a later one.
        for misfit in (one for one in found[:-1] if one.code not in (TIED_TIMES, HAZARDS)):
            others = [one for one in found if one is not misfit]
            gain = _gain(fit, without := self._with(others))
            if gain < max(0.3 * self.least(misfit.code), 4):
                found, fit = others, without
            else:
                found[found.index(misfit)] = misfit._replace(effect=gain / fit.n)
        return [*found, *rest, *self._incurable(fit)], _penalised_likelihood(fit)


def _gain(fit: WorkingModel, narrower: WorkingModel) -> float:
    """Twice the log likelihood ratio."""
    return 2 * (fit.weighed[0] - narrower.weighed[0])


def _penalised_likelihood(fit: WorkingModel) -> float:
    """Twice the log likelihood, less Akaike's penalty doubled."""
    count = len(fit.design) + len(fit.spread) + fit.family.has_size + bool(fit.family.shape)
    return 2 * fit.weighed[0] - 4 * count


def _by_transformation(
    base: WorkingModel,
    y: Array,
    variables: Sequence[MainEffect],
    found: Sequence[Misfit],
    merit: float,
) -> list[Misfit]:
    """The likeliest power of a skewed y, with its own cures, if it does better than those `found`.

    Unless the bulk of the errors is plainly lopsided, it must need fewer cures too.
    """
    incurable = next((one.figure for one in found if one.code == SKEWNESS), 0.0)
    skew = incurable or strong_skewness(base)
    tried = {
        name: transformed(base, y, power)
        for name, power in TRANSFORMATIONS.items()
        if skew and (power < 1) == (skew > 0) and (y.min() >= 0 if power else y.min() > 0)
    }
    if not tried:
        return []
    name = max(tried, key=lambda one: _penalised_likelihood(tried[one][0]) + tried[one][1])
    others, own = _ForwardSelection(tried[name][0], variables, errors=True).run()
    if (
        all(one.code != SKEWNESS for one in others)
        and own + tried[name][1] > merit - 10 * bool(incurable)
        and (incurable or lopsided_skewness(base) or len(others) < len(found))
    ):
        return [Misfit(SKEWNESS, (), name, math.inf, skew), *others]
    return []


def find_misfits(
    data: Regression,
    tables: Sequence[Array],
    variables: Sequence[MainEffect],
    *,
    errors: bool = True,
    transformable: bool = True,
    blind: bool = False,
) -> list[Misfit]:
    """The worst first, from completed `tables` (row, column), or `[data.x]` for the complete rows.

    Without `errors`, their distribution is not in question. Tables may be `blind` to the response.
    """
    if data.n_clusters:
        # The intercepts suit one table's values of the clusters, and the response as it stands.
        shared = any(one.by_cluster for one in data.recipe.sources)
        given = given_intercepts(data, tables[0]), tables[: 1 if shared else None], variables
        found = find_misfits(*given, transformable=False)
        if transformable and any(one.code == SKEWNESS for one in found):
            others = find_misfits(replace(data, clusters=None), tables, variables)
            return [
                one for one in others if one.cure in TRANSFORMATIONS and one.code == SKEWNESS
            ] or found
        return found
    with np.errstate(all="ignore"):
        if (base := users_model(data, tables, blind=blind)) is None:
            return []
        found, merit = _ForwardSelection(base, variables, errors).run()
        if found and errors and transformable and data.family.linear:
            y = base.outcome.y * data.scale[-1] + data.centre[-1]
            y[np.abs(y) < 1e-9 * data.scale[-1]] = 0.0
            found = _by_transformation(base, y, variables, found, merit) or found
    return sorted(found, key=lambda one: -one.effect)
