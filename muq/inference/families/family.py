"""What every family of responses can do."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from numpy.random import Generator

from muq.inference.arrays import Array


class Outcome(NamedTuple):
    """The response of some rows."""

    y: Array  # a share of the trials, a count, or 1 for an event
    trials: Array
    offset: Array
    times: Array | None


class Family(ABC):
    """Arrays are (draw, row). The linear predictor is normal, with mean `fitted` and `variance`."""

    name: str
    model: str  # as in "a logistic regression"
    assumption: str  # for the report
    ratio = ""  # what the exponential of a coefficient is
    has_units = False  # whether the response may be shifted and scaled without changing the model

    @abstractmethod
    def moments(self, fitted: Array, variance: Array, dispersion: Array) -> tuple[Array, Array]:
        """The mean and variance of what is predicted."""

    @abstractmethod
    def limits(
        self, fitted: Array, variance: Array, dispersion: Array, deviates: Array, tails: list[float]
    ) -> Array:
        """Its quantiles (tail, row) over all draws, which each have a standard normal deviate."""

    @abstractmethod
    def draw(self, eta: Array, dispersion: float, rng: Generator) -> Array:
        """One response at each linear predictor."""
