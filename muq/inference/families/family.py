"""What every family of responses can do, and what most of them do alike."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from muq.exceptions import CodedWarning, MuqError
from muq.inference.families import NUMERIC, find_family
from muq.inference.numerics.arrays import Array

# Takes which rows are good and a remedy. It raises for the first row that is not.
Require = Callable[[Array, str], None]
CHECK_LEVEL = 0.005  # of each test for a misfit


class Outcome(NamedTuple):
    """The response of some rows."""

    y: Array  # a number, a share of the trials, a count, or 1 for an event
    trials: Array
    offset: Array
    times: Array | None


class Sample(NamedTuple):
    """Rows without a missing cell, to check a model on."""

    outcome: Outcome
    x: Array
    names: Sequence[str]  # of the columns of x
    response: str
    own_y: Array  # in its own units


class Simulation(NamedTuple):
    """What a study says of a simulated response. Arrays go on past `n` with the fresh rows."""

    n: int
    eta: Array
    variances: Array
    df: float | None
    size: float
    censoring: float


def curvature_warning(response: str, column: str | None) -> CodedWarning:
    place = "the fitted values" if column is None else f"'{column}'"
    return CodedWarning(
        "curvature",
        f"The response '{response}' is curved in {place}, which the terms do not follow. Other "
        "terms can stand in for the curve and be chosen wrongly: add a power with poly(), or "
        "transform a column.",
        [response if column is None else column],
    )


class Family(ABC):
    name: str
    model: str  # as in "a logistic regression"
    assumption: str  # for the report
    ratio = ""  # what the exponential of a coefficient is
    link: str
    kernel: str  # its likelihood, among those of kernels/likelihoods.py
    responses: tuple[str, ...] = (NUMERIC,)  # the kinds that it takes
    weights = ""  # what a row's weight is, if it takes one
    conjugate = False  # its coefficients integrate out, and y may be shifted and scaled
    has_intercept = True
    has_size = False  # a parameter of dispersion that is sampled beside the coefficients
    imputable = True  # whether a missing response can be drawn
    simulation_keys: tuple[str, ...] = ()  # those of a study's `data` that are for it alone

    def __reduce__(self) -> tuple[Any, ...]:
        return find_family, (self.name,)

    # Reading the response

    def event(self, levels: dict[str, float], text: bool, name: str, time: str) -> str | None:
        """The level that counts as 1 where the user has named none, if it is not only numeric."""
        return None

    def read(self, y: Array, trials: Array | float, of_y: Require, of_trials: Require) -> Array:
        """The values to model. They are NaN where they are missing."""
        return y

    def span(self, y: Array, times: Array | None, name: str) -> tuple[float, float]:
        """Of the observed responses. If it is empty they are refused as constant."""
        return y.min(), y.max()

    # The response as a predictor of missing cells

    def scores(self, outcome: Outcome) -> Array:
        """One number for each row that tells how high its response is."""
        return outcome.y

    def normal_covariates(self, y: Array, scores: Array) -> list[Array]:
        """What stands for it among the variables of a normal imputation model."""
        return [y]

    def as_covariate(self, outcome: Outcome) -> tuple[Array, str]:
        """What the flexible model regresses auxiliary columns on, and its kind of basis."""
        return outcome.y, "continuous"

    def risk_sets(self, outcome: Outcome) -> tuple[Array, ...]:
        """`Likelihood`'s groups and events; and the groups whose hazards the draws keep."""
        return np.zeros(len(outcome.y), np.int64), *np.zeros((2, 0), np.int64)

    # Fitting and checking

    @abstractmethod
    def maximum_likelihood(self, outcome: Outcome, x: Array) -> tuple[Array, Array]:
        """The coefficients, with the intercept last, and their covariance."""

    @abstractmethod
    def r_squared(self, sample: Sample, cross: Array, columns: Array) -> Array:
        """Of each model, given its (model, column) flags and `Regression.cross_products`."""

    @abstractmethod
    def misfits(self, sample: Sample, *, errors: bool) -> list[CodedWarning]:
        """Each needs an effect that is both beyond chance and large enough to matter.

        Without `errors`, the distribution of the errors is not in question.
        """

    def unsuited(self, values: Array, name: str) -> list[CodedWarning]:
        """A warning if the observed responses alone call for another family."""
        return []

    def notes(self, sample: Sample) -> list[str]:
        return []

    # Predicting. Arrays are (draw, row), and η is normal with the mean `fitted` and a `variance`.

    def prediction_times(self, outcome: Outcome, times: Any) -> list[float]:
        if times is not None:
            raise MuqError(
                f"Times are for survival, and this family is '{self.name}'. Leave them out."
            )
        return []

    def dispersions(self, outcome: Outcome, kept: Array, times: Sequence[float]) -> list[Array]:
        """Each draw's dispersion, for each thing that is predicted of a row."""
        return [kept]

    @abstractmethod
    def moments(self, fitted: Array, variance: Array, dispersion: Array) -> tuple[Array, Array]:
        """The mean and variance of what is predicted."""

    def limits(
        self, fitted: Array, variance: Array, dispersion: Array, deviates: Array, tails: list[float]
    ) -> Array:
        """Its quantiles (tail, row) over all draws, which each have a standard normal deviate."""
        return np.quantile(self.moments(fitted, variance, dispersion)[0], tails, axis=0)

    def point_prediction(self, eta: Array) -> Array:
        """What `prediction_error` judges."""
        one = np.ones((len(eta), 1))
        return self.moments(eta, 0 * one, one)[0].mean(axis=0)

    def prediction_error(self, y: Array, times: Array | None, predictions: Array) -> float:
        return float(np.mean((y - predictions) ** 2))

    # Simulating

    @abstractmethod
    def draw(self, eta: Array, dispersion: float, rng: Generator) -> Array:
        """One response at each linear predictor."""

    def simulate(self, design: Simulation, rows: slice, rng: Generator) -> list[Array]:
        """The columns of the response in these rows."""
        return [self.draw(design.eta[rows], design.size, rng)]
