"""What every method of variable selection takes and returns."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from muq.exceptions import MuqError, require_choice
from muq.inference.arrays import Array
from muq.inference.regression import Regression

T = TypeVar("T")


def _silent(message: str) -> None:
    """The default for `Settings.progress`."""


@dataclass(frozen=True)
class Settings:
    """How hard to work. No number depends on `threads` or `progress`."""

    draws: int = 500  # completed tables, for `imputed` and `its`
    burn_in: int = 100  # sweeps that each chain discards
    target_error: float = 0.005  # samplers stop when every inclusion probability is this exact
    max_sweeps: int | None = None  # over all chains; by default about two minutes' work
    chains: int = 4
    search: str = "auto"  # over the models of a complete table: auto, enumerate or sample
    top: int = 10  # models to list
    detail: bool = True  # also find Bayes factors and draw the coefficients
    threads: int | None = 1  # None: MUQ_THREADS, or else every core that this process may use
    progress: Callable[[str], None] = _silent

    def __post_init__(self) -> None:
        require_choice("search", self.search, ("auto", "enumerate", "sample"))
        least = {"draws": 2, "burn_in": 0, "max_sweeps": 100, "chains": 2, "top": 1, "threads": 1}
        for name, bound in least.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, int | np.integer) and value >= bound):
                raise MuqError(f"{name} is {value!r}. Give a whole number of at least {bound}.")
        if not 0 < self.target_error < 1:
            raise MuqError(f"target_error is {self.target_error}. Give a number between 0 and 1.")

    def map(self, function: Callable[[Any], T], items: Iterable[Any]) -> Iterator[T]:
        """Apply `function` to the items on several threads, keeping their order."""
        items = list(items)
        threads = min(len(items), self.threads or _usable_cores())
        if threads < 2:
            yield from map(function, items)
            return
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(threads) as pool:
            yield from pool.map(function, items)


def _usable_cores() -> int:
    if os.environ.get("MUQ_THREADS", "").isdigit():
        return int(os.environ["MUQ_THREADS"])
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True, eq=False)
class Draws:
    """Model-averaged posterior draws, in the standardised units of `data`."""

    data: Regression
    beta: Array  # (draw, column), 0 for a column outside the draw's model
    alpha: Array
    sigma: Array
    beta_mean: Array  # more exact than the mean of `beta`
    # Each draw's imputation model is (mean[i], covariance[i]) with i = normal_index[draw].
    # A complete table needs none until a new row has missing cells.
    normal_index: Array | None = None
    mean: Array | None = None
    covariance: Array | None = None

    def rescaled(self, data: Regression) -> "Draws":
        """The regression's parameters in the units of `data`, which may have more columns."""
        old, c = self.data, self.beta.shape[1]
        y_ratio = old.scale[-1] / data.scale[-1]
        beta, beta_mean = np.zeros((len(self.beta), data.x.shape[1])), np.zeros(data.x.shape[1])
        ratio = y_ratio * data.scale[:c] / old.scale[:c]
        beta[:, :c], beta_mean[:c] = ratio * self.beta, ratio * self.beta_mean
        shift = (old.centre[:c] - data.centre[:c]) / data.scale[:c]
        alpha = (old.centre[-1] - data.centre[-1]) / data.scale[-1] + y_ratio * self.alpha
        return Draws(data, beta, alpha - beta[:, :c] @ shift, y_ratio * self.sigma, beta_mean)


@dataclass(eq=False)
class Posterior:
    """The posterior over models. An exact number has a Monte Carlo standard error of 0."""

    inclusion: Array  # (term)
    inclusion_mcse: Array
    models: Array  # (model, term), the most probable first
    probability: Array  # (model)
    size: Array  # the probability of 0, 1, …, p terms
    algorithm: str
    probability_mcse: Array | None = None  # this and the next three need `Settings.detail`
    log_bayes_factor: Array | None = None  # against the model with no candidate term
    log_bayes_factor_mcse: Array | None = None
    draws: Draws | None = None
    effective_draws: float = np.nan
    sweeps: int = 0
    r_hat: Array | None = None  # (term), for Markov chains over models
    ess: Array | None = None
    log_ratio_mcse: Array | None = None  # (model): of log(probability / the best one's)
    warnings: list[str] = field(default_factory=list)

    @property
    def median_model(self) -> Array:
        """The terms that are more likely in than out."""
        return self.inclusion > 0.5

    @property
    def highest_model(self) -> Array:
        return self.models[0]

    @classmethod
    def of_list(
        cls, models: Array, probability: Array, inclusion_mcse: Array, algorithm: str
    ) -> "Posterior":
        """Summarise the probabilities of the given models."""
        order = np.argsort(-probability, kind="stable")
        size = np.bincount(models.sum(axis=1), probability, models.shape[1] + 1)
        inclusion = np.minimum(probability @ models, 1.0)
        return cls(inclusion, inclusion_mcse, models[order], probability[order], size, algorithm)


def signal_to_noise(inclusion: Array, active: Array) -> Array:
    """The least inclusion probability of a true term over the greatest of a spurious one."""
    return inclusion[..., active].min(axis=-1) / inclusion[..., ~active].max(axis=-1)


def pool_draws(parts: list[Draws], weights: Array) -> Draws:
    """Mix sets of draws, taking evenly from each in proportion to its weight."""
    counts = np.rint(weights * len(parts[0].beta)).astype(int)
    picks = [
        np.arange(count) * len(part.beta) // max(count, 1)
        for part, count in zip(parts, counts, strict=True)
    ]

    def gather(name: str) -> Array:
        return np.concatenate(
            [getattr(part, name)[rows] for part, rows in zip(parts, picks, strict=True)]
        )

    normal = (
        ()
        if parts[0].mean is None
        else (np.arange(counts.sum()), gather("mean"), gather("covariance"))
    )
    beta_mean = weights @ np.array([part.beta_mean for part in parts])
    return Draws(
        parts[0].data, gather("beta"), gather("alpha"), gather("sigma"), beta_mean, *normal
    )
