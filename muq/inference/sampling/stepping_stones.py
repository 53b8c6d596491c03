"""A ratio of marginal likelihoods, by stepping-stone sampling (Xie et al. 2011).

The steps of a path are posteriors, and neighbours are joined by a geometric bridge (Meng and Wong
1996). One chain walks up the path and one down, so their lags cancel, and what is left of them
shows in the error.
"""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.random import Generator

from muq.inference.numerics.arrays import Array, logsumexp, softmax
from muq.inference.sampling.diagnostics import effective_draws, summarise_chains
from muq.inference.sampling.settings import Settings

_STEP_SWEEPS = 60  # of each chain on each step, at least
_MOST_STEPS = 40
_DISCARDED = 8


class Path(Protocol):
    """Posteriors from place 0 to place 1."""

    def start(self, place: float, rng: Generator) -> Any: ...

    def log_densities(self, chain: Any, place: float, sweeps: int, at: Array) -> Array:
        """Run the chain at `place`; give its draws' log densities (sweep, place) `at` others."""


@dataclass(frozen=True)
class Goal:
    """The error to aim at in a log ratio."""

    error: float
    share: float = 0.0  # or this share of the log ratio, if larger
    first_pass: int = 800  # sweeps

    def of_each(self, count: int) -> "Goal":
        """Return the goal for each of `count` independent estimates that are to be averaged."""
        root = math.sqrt(count)
        return Goal(self.error * root, self.share * root, self.first_pass // count)

    def at(self, log_ratio: float) -> float:
        return max(self.error, self.share * abs(log_ratio))


@dataclass(frozen=True)
class Ratio:
    log_ratio: float
    mcse: float
    effective_draws: float  # on the worst step


def _error(influence: Array) -> float:
    """Of the sum over steps, from each draw's influence (step, chain, sweep).

    A stay on one step is too short to show what changes slowly. That shows instead in the gaps
    between the two chains, which then persist from one step to the next.
    """
    within = float(np.linalg.norm(summarise_chains(influence.transpose(1, 2, 0)).mcse))
    gaps = np.diff(influence.mean(axis=2))[:, 0] / 2
    between = gaps @ gaps + 2 * max(gaps[1:] @ gaps[:-1], 0)
    return max(within, math.sqrt(between))


def _walk(path: Path, chains: list[Any], sweeps: int, settings: Settings) -> Ratio:
    count = min(max(sweeps // (2 * _STEP_SWEEPS), 4), _MOST_STEPS)
    places, each = np.linspace(0, 1, count), max(sweeps // (2 * count), 20)

    def cross(upward: int) -> Array:
        found = np.empty((count, each, 2))
        for k in range(count) if upward else reversed(range(count)):
            settings.progress(f"finding Bayes factors, step {k + 1} of {count}")
            near = places[[max(k - 1, 0), k, min(k + 1, count - 1)]]
            logs = path.log_densities(chains[upward], places[k], _DISCARDED + each, near)
            found[k] = (logs[_DISCARDED:, ::2] - logs[_DISCARDED:, 1:2]) / 2
        return found

    halves = np.array(list(settings.map(cross, (0, 1)))).transpose(1, 3, 0, 2)
    chains.reverse()  # each now stands where the other began
    down, up = halves.reshape(count, 2, -1).transpose(1, 0, 2)
    estimate = float((logsumexp(up, axis=1) - logsumexp(down, axis=1)).sum())
    influence = 2 * each * (softmax(up) - softmax(down))
    error = _error(influence.reshape(count, 2, each))
    effective = min(map(effective_draws, softmax(np.concatenate([up, down]))))
    # A step that a handful of draws carry has no error worth quoting.
    return Ratio(estimate, error if effective > 3 else math.inf, effective)


def log_ratio(path: Path, goal: Goal, budget: float, settings: Settings, rng: Generator) -> Ratio:
    """(F16) Of place 1 against place 0, until the `goal` is met or for about `budget` sweeps."""
    chains = list(
        settings.map(lambda pair: path.start(*pair), zip((1, 0), rng.spawn(2), strict=True))
    )
    sweeps = int(min(goal.first_pass, budget))
    while True:
        found, budget = _walk(path, chains, sweeps, settings), budget - sweeps
        wanted = goal.at(found.log_ratio)
        if found.mcse <= wanted or budget < 1.5 * sweeps:
            return found
        # A short pass has few steps and overstates the need, so a large budget is taken in steps.
        most = budget if budget < 12 * sweeps else 5 * sweeps
        sweeps = int(min(sweeps * max(1.3 * (found.mcse / wanted) ** 2, 2), most))
