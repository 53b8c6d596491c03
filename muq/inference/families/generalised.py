"""Binary responses and counts. Their linear predictor η has no variance: holes are imputed."""

from abc import abstractmethod

import numpy as np
from numpy.random import Generator

from muq.inference.arrays import Array
from muq.inference.families.family import Family, Outcome

_MIXED_DRAWS = 500
_LOG_SIZES = -8.0, 16.0


def bounded_exp(eta: Array) -> Array:
    return np.exp(np.clip(eta, -200, 200))


class Generalised(Family):
    """A family with an exact likelihood and no σ. `size` is the negative binomial's, or else 1."""

    has_intercept = True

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

    def scores(self, outcome: Outcome) -> Array:
        """One number for each row that tells how high its response is."""
        return outcome.y

    def limits(
        self, fitted: Array, variance: Array, dispersion: Array, deviates: Array, tails: list[float]
    ) -> Array:
        return np.quantile(self.moments(fitted, variance, dispersion)[0], tails, axis=0)


class Binomial(Generalised):
    """It predicts the probability, since the interval of a 0 or 1 would say nothing."""

    name, model, ratio = "binomial", "logistic regression", "odds ratio"
    assumption = "The log odds are a weighted sum of some of the terms, and trials are independent."

    def terms(self, outcome: Outcome, eta: Array, size: float) -> tuple[float, Array, Array]:
        y, trials, chance = outcome.y, outcome.trials, 1 / (1 + bounded_exp(-eta))
        value = float(trials @ (y * eta - np.logaddexp(0, eta)))
        return value, trials * (y - chance), trials * chance / (1 + bounded_exp(eta))

    def null_intercept(self, outcome: Outcome) -> float:
        share = np.average(outcome.y, weights=outcome.trials)
        return float(np.log(share / (1 - share)) - outcome.offset.mean())

    def unit_variance(self, outcome: Outcome) -> float:
        share = np.average(outcome.y, weights=outcome.trials)
        return float(1 / (share * (1 - share)))

    def moments(self, fitted: Array, variance: Array, dispersion: Array) -> tuple[Array, Array]:
        return 1 / (1 + bounded_exp(-fitted)), variance

    def draw(self, eta: Array, dispersion: float, rng: Generator) -> Array:
        return 1.0 * (rng.logistic(size=eta.shape) < eta)


class Poisson(Generalised):
    name, model, ratio = "poisson", "Poisson regression", "rate ratio"
    assumption = (
        "The log of the mean count is a weighted sum of some of the terms. Counts are independent, "
        "and their variance equals their mean."
    )

    def terms(self, outcome: Outcome, eta: Array, size: float) -> tuple[float, Array, Array]:
        mean = bounded_exp(eta)
        return float(outcome.y @ eta - mean.sum()), outcome.y - mean, mean

    def null_intercept(self, outcome: Outcome) -> float:
        return float(np.log(outcome.y.sum() / bounded_exp(outcome.offset).sum()))

    def unit_variance(self, outcome: Outcome) -> float:
        return float(1 / outcome.y.mean())

    def scores(self, outcome: Outcome) -> Array:
        return outcome.y / bounded_exp(outcome.offset - outcome.offset.mean())

    def moments(self, fitted: Array, variance: Array, dispersion: Array) -> tuple[Array, Array]:
        return (bounded_exp(fitted),) * 2

    def _at_most(self, count: Array, mean: Array, dispersion: Array) -> Array:
        from scipy.special import pdtr

        return pdtr(count, mean)

    def limits(
        self, fitted: Array, variance: Array, dispersion: Array, deviates: Array, tails: list[float]
    ) -> Array:
        """By bisection on the mixture's distribution function, within Cantelli's bound."""
        few = slice(None, None, max(1, len(fitted) // _MIXED_DRAWS))
        means, variances = self.moments(fitted[few].clip(max=34), variance, dispersion[few])
        spread, found = np.sqrt(means.var(axis=0) + variances.mean(axis=0)), []
        for tail in tails:
            low = np.full(len(spread), -1.0)
            high = np.ceil(means.mean(axis=0) + spread * np.sqrt(tail / (1 - tail)))
            while (high - low > np.maximum(1, 1e-9 * high)).any():
                middle = np.ceil((low + high) / 2)
                enough = self._at_most(middle, means, dispersion[few]).mean(axis=0) >= tail
                low, high = np.where(enough, low, middle), np.where(enough, middle, high)
            found.append(high)
        return np.array(found)

    def draw(self, eta: Array, dispersion: float, rng: Generator) -> Array:
        return 1.0 * rng.poisson(np.exp(eta.clip(max=34)))


class NegativeBinomial(Poisson):
    name, model = "negative-binomial", "negative binomial regression"
    assumption = (
        "The log of the mean count μ is a weighted sum of some of the terms. Counts are "
        "independent, with the variance μ + μ²/size."
    )

    def terms(self, outcome: Outcome, eta: Array, size: float) -> tuple[float, Array, Array]:
        from scipy.special import gammaln

        y, psi = outcome.y, eta - np.log(size)
        value = y * psi - (y + size) * np.logaddexp(0, psi) + gammaln(y + size) - gammaln(size)
        pull = (y + size) / (1 + bounded_exp(-psi))
        return float(value.sum()), y - pull, pull / (1 + bounded_exp(psi))

    def best_size(self, outcome: Outcome, eta: Array) -> float:
        from scipy.optimize import minimize_scalar

        def loss(log_size: float) -> float:
            return -self.terms(outcome, eta, np.exp(log_size))[0]

        return float(np.exp(minimize_scalar(loss, bounds=_LOG_SIZES, method="bounded").x))

    def unit_variance(self, outcome: Outcome) -> float:
        eta = outcome.offset + self.null_intercept(outcome)
        return float(1 / np.mean(1 / (bounded_exp(-eta) + 1 / self.best_size(outcome, eta))))

    def moments(self, fitted: Array, variance: Array, dispersion: Array) -> tuple[Array, Array]:
        mean = bounded_exp(fitted)
        return mean, mean + mean**2 / dispersion

    def _at_most(self, count: Array, mean: Array, dispersion: Array) -> Array:
        from scipy.special import betainc

        return betainc(dispersion, count + 1, dispersion / (dispersion + mean))

    def draw(self, eta: Array, dispersion: float, rng: Generator) -> Array:
        frailty = rng.gamma(dispersion, 1 / dispersion, eta.shape)
        return super().draw(eta + np.log(frailty + 1e-300), dispersion, rng)


BINOMIAL, POISSON, NEGATIVE_BINOMIAL = Binomial(), Poisson(), NegativeBinomial()
