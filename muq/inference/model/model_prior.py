"""The prior over models: by their size, with a probability of its own for any term."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from muq.exceptions import MuqError
from muq.inference.model.constraints import Constraints
from muq.inference.numerics.arrays import Array, softmax

_MOST_LISTED_TERMS = 20


@dataclass(frozen=True, eq=False)
class ModelPrior:
    """A model's log prior is `by_size` at the sum of its terms' `steps`, plus their `log_odds`.

    A term with its own probability steps by more than all the others together, so that the sum
    counts both kinds.
    """

    steps: Array
    log_odds: Array
    by_size: Array
    sizes: Array  # the number of terms behind each entry of `by_size`
    own: list[int]  # the terms with a probability of their own

    @classmethod
    def build(cls, p: int, of_the_rest: Array, chances: dict[int, float]) -> "ModelPrior":
        """`of_the_rest` is the log prior, by their number, of the terms without a chance."""
        own, values = list(chances), np.array(list(chances.values()))
        steps, log_odds = np.ones(p, np.int64), np.zeros(p)
        steps[own], log_odds[own] = len(of_the_rest), np.log(values / (1 - values))
        sizes = np.add.outer(np.arange(len(own) + 1), np.arange(len(of_the_rest))).ravel()
        by_size = np.tile(of_the_rest + np.log1p(-values).sum(), len(own) + 1)
        return cls(steps, log_odds, by_size, sizes, own)

    @property
    def exchangeable(self) -> bool:
        """Whether a model's size is all that matters."""
        return not self.own

    @functools.cached_property
    def bounds(self) -> tuple[float, float]:
        """Of any model's log prior."""
        low, high = self.log_odds.clip(max=0).sum(), self.log_odds.clip(min=0).sum()
        return self.by_size.min() + low, self.by_size.max() + high

    def of(self, models: Array) -> Array:
        """For (model, term) flags."""
        return self.by_size[models @ self.steps] + models @ self.log_odds

    def of_codes(self, codes: Array) -> Array:
        """For models whose bit t says whether they hold term t."""
        index, total = np.zeros(codes.shape, np.int64), np.zeros(codes.shape)
        for term, (step, log_odds) in enumerate(zip(self.steps, self.log_odds, strict=True)):
            held = (codes >> term) & 1
            index += step * held
            total += log_odds * held
        return self.by_size[index] + total

    def require_countable(self, constraints: Constraints) -> None:
        constraints.require_countable()
        if constraints.requires and not self.exchangeable and len(self.steps) > _MOST_LISTED_TERMS:
            raise MuqError(
                f"Heredity and prior_inclusion go together for {_MOST_LISTED_TERMS} candidates at "
                "most. Leave out one of the two, or some candidates."
            )

    def margins(self, constraints: Constraints, models: Array | None) -> tuple[Array, Array]:
        """The probability of each size and of each term, among the allowed or the given models."""
        p = len(self.steps)
        if models is None and self.exchangeable:
            counts, by_term = constraints.counts(p)
            with np.errstate(divide="ignore"):
                by_size = softmax(self.by_size + np.log(counts))
            return by_size, by_term / np.maximum(counts, 1) @ by_size
        if models is None and not constraints.requires:
            return self._without_heredity(constraints.most_terms or p)
        if models is None:
            codes = np.arange(1 << p, dtype=np.int32)
            models = (codes[constraints.allows(codes), None] >> np.arange(p, dtype=np.int32)) & 1
        weights = softmax(self.of(models))
        return np.bincount(models.sum(axis=1), weights, p + 1), weights @ models

    def _without_heredity(self, most: int) -> tuple[Array, Array]:
        p, n_rest = len(self.steps), len(self.steps) - len(self.own)
        counts = np.array([float(math.comb(n_rest, k)) for k in range(n_rest + 1)])
        rest = softmax(self.by_size[: n_rest + 1] + np.log(counts))
        chances = 1 / (1 + np.exp(-self.log_odds))

        def sizes(first: Array, held: int | None = None) -> Array:
            """The chance of each size, together with the term `held`."""
            parts = ([(1 - chances[t]) * (t != held), chances[t]] for t in self.own)
            return functools.reduce(np.convolve, parts, first) * (np.arange(p + 1) <= most)

        by_term = np.full(p, sizes(rest * np.arange(n_rest + 1) / max(n_rest, 1)).sum())
        by_term[self.own] = [sizes(rest, t).sum() for t in self.own]
        total = sizes(rest)
        return total / total.sum(), by_term / total.sum()
