"""The distribution of the response, given its linear predictor."""

from typing import Protocol

from muq.inference.arrays import Array


class Family(Protocol):
    """Arrays are (draw, row). The linear predictor is normal, with mean `fitted` and `variance`."""

    name: str
    has_units: bool  # whether the response may be shifted and scaled without changing the model

    def moments(self, fitted: Array, variance: Array, dispersion: Array) -> tuple[Array, Array]:
        """The mean and variance of a new response."""

    def sample(self, fitted: Array, variance: Array, dispersion: Array, deviates: Array) -> Array:
        """New responses, one for each draw's standard normal deviate."""
