"""What every family of responses can do, and what most of them do alike."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from muq.exceptions import CodedWarning, MuqError
from muq.inference.families import NUMERIC, find_family
from muq.inference.numerics.arrays import Array

# Takes which rows are good and a remedy. It raises for the first row that is not.
Require = Callable[[Array, str], None]
# The codes of the misfits that another family can cure.
OUTLIERS, OVERDISPERSION, EXCESS_ZEROS, TIED_TIMES = (
    "outlying-errors", "overdispersion", "excess-zeros", "tied-times",
)  # fmt: skip
_STEP = 1e-3  # of a numerical derivative


class Outcome(NamedTuple):
    """The response of some rows."""

    y: Array  # a number, a share of the trials, a count, or 1 for an event
    trials: Array
    offset: Array
    times: Array | None
    strata: Array | None = None  # numbered from 0

    def at(self, rows: Array) -> "Outcome":
        return Outcome(*(None if line is None else line[rows] for line in self))  # type: ignore[arg-type]


class Dispersion(NamedTuple):
    """A family's parameters beside η. Each is a number, or an array that broadcasts with η."""

    scale: Any = 1.0  # σ, a negative binomial's size, or a cumulative hazard
    shape: Any = 0.0  # degrees of freedom, or the share of excess zeros


class Sample(NamedTuple):
    """Rows without a missing cell, to check a model on."""

    outcome: Outcome
    x: Array
    names: Sequence[str]  # of the columns of x


class Simulation(NamedTuple):
    """What a study says of a simulated response. Arrays by row end with the fresh rows."""

    eta: Array
    population_eta: Array  # of survival times: equally likely values, the same in every replicate
    variances: Array
    df: float | None
    dispersion: Dispersion
    censoring: float


class Family(ABC):
    name: str
    model: str  # as in "a logistic regression"
    assumption: str  # for the report
    ratio = ""  # what the exponential of a coefficient is
    link: str
    kernel: str  # its likelihood, among those of kernels/likelihoods.py
    responses: tuple[str, ...] = (NUMERIC,)  # the kinds that it takes
    weights = ""  # what a row's weight is, if it takes one
    linear = False  # y is η plus an error, so it may be shifted and scaled
    has_intercept = True
    has_size = False  # a parameter of dispersion that is sampled beside the coefficients
    shape = ""  # what `Dispersion.shape` is, if it has one
    shape_limits = 0.0, 1.0
    grouped = False  # its times are known only to an interval
    imputable = True  # whether a missing response can be drawn
    simulation_keys: tuple[str, ...] = ()  # those of a study's `data` that are for it alone
    wider: Mapping[str, str] = {}  # by the code of a misfit, the family that allows for it

    def __reduce__(self) -> tuple[Any, ...]:
        return find_family, (self.name,)

    def widened(self, misfit: str) -> "Family | None":
        return find_family(self.wider[misfit]) if misfit in self.wider else None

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
    def row_terms(self, outcome: Outcome, eta: Array, dispersion: Dispersion) -> tuple[Array, ...]:
        """Each row's log likelihood, its derivative in η, and its information about η."""

    def working_terms(
        self, outcome: Outcome, eta: Array, dispersion: Dispersion
    ) -> tuple[Array, ...]:
        """Each row's score and information, with any hazards at their best."""
        return self.row_terms(outcome, eta, dispersion)[1:]

    @abstractmethod
    def latent_variance(self, eta: Array, dispersion: Dispersion) -> Array | float:
        """That of a row's own error on the scale of η, for an intraclass correlation."""

    def varies(self, y: Array) -> bool:
        return bool(np.ptp(y))

    def null_intercept(self, outcome: Outcome) -> float:
        """About that of the model with no term."""
        return 0.0

    def first_dispersion(self, outcome: Outcome, eta: Array) -> Dispersion:
        """A value to start from."""
        return Dispersion()

    def nudged(self, dispersion: Dispersion, field: str, step: float) -> Dispersion:
        """With one parameter moved on the scale of the log odds between its limits."""
        low, high = self.shape_limits if field == "shape" else (1e-4, 1e7)
        share = np.clip((getattr(dispersion, field) - low) / (high - low), 1e-12, 1 - 1e-6)
        odds = share / (1 - share) * np.exp(step)
        return dispersion._replace(**{field: low + (high - low) * odds / (1 + odds)})

    def derivatives(
        self, outcome: Outcome, eta: Array, dispersion: Dispersion, field: str
    ) -> tuple[Array, Array]:
        """Each row's first and second in one parameter, on the scale of `nudged`."""
        below, at, above = (
            self.row_terms(outcome, eta, self.nudged(dispersion, field, step))[0]
            for step in (-_STEP, 0.0, _STEP)
        )
        return (above - below) / (2 * _STEP), (above - 2 * at + below) / _STEP**2

    def refined(
        self, outcome: Outcome, eta: Array, dispersion: Dispersion, rows: Array, weights: Array
    ) -> Dispersion:
        """After a Newton step in the size and in the shape, where it has them.

        η belongs to the outcome's `rows`, which may repeat, and which count by their `weights`.
        """
        for field in ["scale"] * self.has_size + ["shape"] * bool(self.shape):
            found = self.derivatives(outcome.at(rows), eta, dispersion, field)
            first, second = np.array(found) @ weights
            step = np.clip(first / max(-second, 1e-6), -1.5, 1.5)
            dispersion = self.nudged(dispersion, field, step)
        return dispersion

    def dispersion_test(self, outcome: Outcome, variance: Array) -> tuple[Array, Array] | None:
        """By row: what estimates the square of its score, and the variance of their difference.

        None if the family leaves no room for overdispersion.
        """
        return None

    def trends(self, outcome: Outcome, design: Array, eta: Array) -> Array:
        """For each column, a deviate for a change of its effect with time."""
        return np.zeros(design.shape[1])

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

    def scales(self, outcome: Outcome, kept: Array, times: Sequence[float]) -> list[Array]:
        """`Dispersion.scale` as (draw, stratum), for each thing that is predicted of a row."""
        return [kept[:, None]]

    @abstractmethod
    def moments(
        self, fitted: Array, variance: Array, dispersion: Dispersion
    ) -> tuple[Array, Array]:
        """The mean and variance of what is predicted."""

    def limits(
        self,
        fitted: Array,
        variance: Array,
        dispersion: Dispersion,
        deviates: Array,
        tails: list[float],
    ) -> Array:
        """Its quantiles (tail, row) over all draws, which each have a standard normal deviate."""
        return np.quantile(self.moments(fitted, variance, dispersion)[0], tails, axis=0)

    def point_prediction(self, eta: Array, dispersion: Dispersion) -> Array:
        """What `prediction_error` judges."""
        return self.moments(eta, 0 * eta, dispersion)[0].mean(axis=0)

    def prediction_error(self, y: Array, times: Array | None, predictions: Array) -> float:
        return float(np.mean((y - predictions) ** 2))

    # Simulating

    @abstractmethod
    def draw(self, eta: Array, dispersion: Dispersion, rng: Generator) -> Array:
        """One response at each linear predictor."""

    def simulate(self, design: Simulation, rows: slice, rng: Generator) -> list[Array]:
        """The columns of the response in these rows."""
        return [self.draw(design.eta[rows], design.dispersion, rng)]
