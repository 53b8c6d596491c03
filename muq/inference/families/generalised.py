"""What the families share that have an exact likelihood and no σ: prior, mode and checks.

Their linear predictor η has no variance, since missing cells are imputed. `size` is the negative
binomial's, or else 1.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from muq.exceptions import CodedWarning, listing
from muq.inference.families.family import CHECK_LEVEL, Family, Outcome, Sample, curvature_warning
from muq.inference.numerics.arrays import Array, schur
from muq.inference.numerics.classical import critical

# Columns in every model have this g′, since a flat prior would be improper under separation.
ALWAYS_G = 100.0
_WEAK_G, _FLAT_G = 100.0, 1e8
_PINNED = 1e12  # the precision of the intercept of a family that has none
_LEAST_CORRELATION = 0.1
_LEAST_DISPERSION = 1.2


def bounded_exp(eta: Array) -> Array:
    return np.exp(np.clip(eta, -200, 200))


@dataclass(frozen=True, eq=False)
class PosteriorMode:
    design: Array  # (row, column), with a constant last
    coefficients: Array
    eta: Array
    size: float
    log_likelihood: float
    precision: Array  # of the prior

    def score_tests(self, score: Array, information: Array) -> Array:
        """A deviate for each further column. Those come after the fit's own."""
        k = len(self.coefficients)
        own, side = information[:k, :k] + self.precision, information[:k, k:]
        slopes = np.linalg.solve(own + 1e-9 * np.eye(k), side)
        whole = information.diagonal()[k:]
        variance = whole - (side * slopes).sum(axis=0)
        variance[variance <= 1e-4 * whole + 1e-9] = np.inf  # the fit has that column already
        rest = score[k:] - (score[:k] - self.precision @ self.coefficients) @ slopes
        return rest / np.sqrt(variance)


def worst_column(deviates: Array, n_informing: float) -> int | None:
    j = int(np.abs(deviates).argmax())
    limit = max(critical(CHECK_LEVEL, len(deviates)), _LEAST_CORRELATION * n_informing**0.5)
    return j if abs(deviates[j]) > limit else None


class Generalised(Family):
    row_cost = 0.0  # microseconds that its likelihood takes for a row, beyond the usual
    most_information = 1.0  # that a row counts for in a check
    overdispersion_advice, overdispersion_family = "", ""

    @abstractmethod
    def terms(self, outcome: Outcome, eta: Array, size: float) -> tuple[float, Array, Array]:
        """The log likelihood, its derivative in each η, and minus the second one."""

    @abstractmethod
    def null_intercept(self, outcome: Outcome) -> float:
        """About that of the model with no term."""

    @abstractmethod
    def unit_variance(self, outcome: Outcome) -> float:
        """The inverse of one trial's information under that model: σ² in the prior of β."""

    def information(self, outcome: Outcome, design: Array, eta: Array, size: float) -> Array:
        return (design.T * self.terms(outcome, eta, size)[2]) @ design

    def best_size(self, outcome: Outcome, eta: Array) -> float:
        return 1.0

    def log_size_prior(self, size: Array) -> Array | float:
        """The density of log size."""
        return 0.0

    def prior_precisions(self, covariance: Array, n_always: int) -> tuple[Array, Array]:
        """Times σ², of the columns and the intercept: what is fixed, and what g′ divides."""
        c = len(covariance)
        fixed, unit = np.zeros((2, c + 1, c + 1))
        fixed[:n_always, :n_always] = covariance[:n_always, :n_always] / ALWAYS_G
        fixed[c, c] = 0.0 if self.has_intercept else _PINNED
        unit[n_always:c, n_always:c] = schur(covariance, n_always)
        return fixed, unit

    def mode(self, outcome: Outcome, x: Array, g: float) -> PosteriorMode:
        """By Newton's method, with all of the columns x (row, column) as candidates."""
        design, c = np.column_stack([x, np.ones(len(x))]), x.shape[1]
        centred = x - x.mean(axis=0)
        fixed, unit = self.prior_precisions(centred.T @ centred / len(x) + 1e-6 * np.eye(c), 0)
        precision = (fixed + unit / g) / self.unit_variance(outcome)
        start, beta = outcome.offset + self.null_intercept(outcome), np.zeros(c + 1)
        size = self.best_size(outcome, start)

        def height(at: Array) -> float:
            return (
                self.terms(outcome, start + design @ at, size)[0] - float(at @ precision @ at) / 2
            )

        for _ in range(100):
            eta, before = start + design @ beta, height(beta)
            gradient = design.T @ self.terms(outcome, eta, size)[1] - precision @ beta
            curvature = self.information(outcome, design, eta, size) + precision
            step = np.linalg.solve(curvature + 1e-12 * np.eye(c + 1), gradient)
            while not height(beta + step) >= before and np.abs(step).max() > 1e-9:
                step /= 2
            beta, size = beta + step, self.best_size(outcome, start + design @ (beta + step))
            if np.abs(step).max() < 1e-4:
                break
        eta = start + design @ beta
        return PosteriorMode(design, beta, eta, size, self.terms(outcome, eta, size)[0], precision)

    def maximum_likelihood(self, outcome: Outcome, x: Array) -> tuple[Array, Array]:
        fit = self.mode(outcome, x, _FLAT_G)
        information = self.information(outcome, fit.design, fit.eta, fit.size) + fit.precision
        beta = np.append(fit.coefficients[:-1], fit.coefficients[-1] + self.null_intercept(outcome))
        return beta, np.linalg.inv(information)

    def r_squared(self, sample: Sample, cross: Array, columns: Array) -> Array:
        """Cox and Snell's, which for a Gaussian response is the usual one."""
        null, *others = (
            self.mode(sample.outcome, sample.x[:, own], _WEAK_G).log_likelihood
            for own in (columns[0] & False, *columns)
        )
        return -np.expm1(2 * (null - np.array(others)) / sample.outcome.trials.sum())

    def varies(self, y: Array) -> bool:
        return bool(np.ptp(y))

    def notes(self, sample: Sample) -> list[str]:
        """Of the columns whose coefficients go on growing as the prior fades."""
        outcome, x = sample[:2]
        if len(x) < x.shape[1] + 3 or not self.varies(outcome.y):
            return []
        near, far = (self.mode(outcome, x, g) for g in (1e5, 1e7))
        if np.ptp(far.eta - near.eta) < 2:
            return []
        growth = np.abs(far.coefficients - near.coefficients)[:-1] * np.ptp(x, axis=0)
        names = np.array(sample.names)[growth > 0.25 * growth.max()]
        verb = "predicts" if len(names) == 1 else "predict"
        return [
            f"There is separation: in some rows {listing(names)} {verb} the response perfectly, so "
            "maximum likelihood has no finite estimate. The prior keeps it finite here, and the "
            f"size of such {self.ratio}s rests on that prior."
        ]

    def squared_scores(self, outcome: Outcome, variance: Array) -> tuple[Array, float] | None:
        """To test the dispersion: what estimates each score's square, and the variance of their
        difference's sum. None if the family leaves no room for overdispersion."""
        return None

    def own_misfits(self, sample: Sample, fit: PosteriorMode) -> list[CodedWarning]:
        return []

    def misfits(self, sample: Sample, *, errors: bool) -> list[CodedWarning]:
        (outcome, x), name, (n, c) = sample[:2], sample.response, sample.x.shape
        if n < c + 15 or not c or not self.varies(outcome.y):
            return []
        fit, found, ratio = self.mode(outcome, x, _WEAK_G), [], 1.0
        _, score, variance = self.terms(outcome, fit.eta, fit.size)
        if test := self.squared_scores(outcome, variance):
            excess = (score**2 * n / (n - c - 1) - test[0]).sum()
            ratio = 1 + excess / max(variance.sum(), 1e-9)
            if ratio > _LEAST_DISPERSION and excess > critical(CHECK_LEVEL, 1) * test[1] ** 0.5:
                text = (
                    f"The response '{name}' is overdispersed: its variance is {ratio:.1f} times "
                    f"what the family '{self.name}' allows. Spurious terms are then chosen, and "
                    f"intervals are too narrow. {self.overdispersion_advice}"
                )
                remedy = {"family": other} if (other := self.overdispersion_family) else None
                found.append(CodedWarning("overdispersion", text, [name], remedy))
        wider = np.column_stack([fit.design, x**2])
        information = self.information(outcome, wider, fit.eta, fit.size)
        deviates = fit.score_tests(wider.T @ score, information) / max(ratio, 1) ** 0.5
        j = worst_column(deviates, min(n, n / self.unit_variance(outcome) / self.most_information))
        if j is not None:
            found.append(curvature_warning(name, sample.names[j]))
        return found + self.own_misfits(sample, fit)
