"""Hold the Markov chains of one analysis, and what they have recorded."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array, batches
from muq.inference.posterior.draws import Draws, join_draws
from muq.inference.sampling.diagnostics import ChainSummary, summarise_chains
from muq.inference.sampling.settings import Settings

_STEP_MICROSECONDS = 1e6  # between progress reports and chances to interrupt
_FEWEST_STEP_SWEEPS = 16


class Stretch(NamedTuple):
    """What some sweeps of one chain have recorded."""

    probability: Array  # (sweep, term): conditional inclusion probabilities
    included: Array  # (sweep, term)
    coefficient_sum: Array  # of the conditional means of β
    kept: dict[str, Array]  # (kept sweep, …): whatever the sampler makes its draws from
    traces: Array | None = None  # (sweep, column of `Sampler.traced`): a summary of its imputations


class MarkovChain(Protocol):
    def warm_up(self, sweeps: int) -> object: ...

    def advance(self, sweeps: int, keep_every: int) -> Stretch:
        """With `keep_every` at 0, keep nothing."""


class Sampler(Protocol):
    """A posterior over models, and a way to walk it."""

    @property
    def data(self) -> Regression: ...

    @property
    def prior(self) -> Prior: ...

    @property
    def sweep_cost(self) -> float:
        """About how many microseconds a sweep takes. Budgets use it, and never the clock."""

    @property
    def draws_to_keep(self) -> int: ...

    @property
    def first_round(self) -> int:
        """The sweeps of each chain before any look at them: a power of two, like the strides."""

    @property
    def traced(self) -> list[str]:
        """The columns whose imputations must mix too."""

    def start(self, model: Array, rng: Generator) -> MarkovChain: ...

    def draws(self, kept: dict[str, Array], beta_mean: Array) -> Draws: ...


class Pilots(Protocol):
    """Samplers whose posteriors differ by a random estimate, and are to be averaged."""

    @property
    def count(self) -> int:
        """How many have been estimated so far."""

    def take(self, count: int) -> Sequence[Sampler]:
        """Return the first `count` samplers, estimating those that are still lacking."""


def _halve(stretch: Stretch) -> Stretch:
    return stretch._replace(kept={name: kept[::2].copy() for name, kept in stretch.kept.items()})


class Chains:
    """The chains of one analysis, which all have the same length.

    A single sampler gets `settings.chains` chains. With `pilots`, each pilot gets two, from the
    empty and the full model: a stuck chain can then be told from a pilot that differs.
    """

    def __init__(
        self, sampler: Sampler, settings: Settings, rng: Generator, pilots: Pilots | None = None
    ) -> None:
        self.sampler = sampler
        self.settings = settings
        self.pilots = pilots
        self.samplers: Sequence[Sampler] = []
        self.chains: list[MarkovChain] = []
        self.steps: list[list[Stretch]] = []  # each holds one stretch for each chain
        self.discarded = 0  # sweeps of each chain, beyond the warm-up
        self.stride = 1 if settings.detail else 0  # between the draws that are kept
        self._rng = rng
        settings.progress("warming up")
        if pilots:
            self.add_pilots(pilots.count)
            return
        n_terms = sampler.data.n_terms
        models = [np.zeros(n_terms, bool), np.ones(n_terms, bool)]
        models += [rng.random(n_terms) < 0.5 for _ in range(settings.chains - 2)]
        self.samplers = [sampler]
        self._add_chains([(sampler, model) for model in models])

    def _add_chains(self, starts: list[tuple[Sampler, Array]]) -> None:
        """Start chains at these models, and run them until they are as long as the others."""
        streams = self._rng.spawn(len(starts))
        chains = [
            sampler.start(model, stream)
            for (sampler, model), stream in zip(starts, streams, strict=True)
        ]
        warm_up = self.settings.burn_in + self.discarded
        list(self.settings.map(lambda chain: chain.warm_up(warm_up), chains))
        caught_up = [self._step(chains, len(step[0].included)) for step in self.steps]
        self.steps = [old + new for old, new in zip(self.steps, caught_up, strict=True)]
        self.chains += chains

    def add_pilots(self, count: int) -> None:
        """Have at least `count` pilots: a multiple of the number of chains that the draws show."""
        assert self.pilots
        count = self.settings.chains * math.ceil(count / self.settings.chains)
        samplers = self.pilots.take(count)
        n_terms = self.sampler.data.n_terms
        models = np.zeros(n_terms, bool), np.ones(n_terms, bool)
        self._add_chains([(new, model) for new in samplers[self.n_pilots :] for model in models])
        self.samplers = samplers

    @property
    def n_pilots(self) -> int:
        return len(self.samplers)

    @property
    def length(self) -> int:
        """The number of sweeps of each chain that count."""
        return sum(len(step[0].included) for step in self.steps)

    def discard(self, sweeps: int) -> None:
        """Drop at least so many of each chain's first sweeps."""
        left = self.length - sweeps
        while self.length > left:
            self.discarded += len(self.steps.pop(0)[0].included)

    def _step(self, chains: list[MarkovChain], sweeps: int) -> list[Stretch]:
        stride = self.stride
        step = list(self.settings.map(lambda chain: chain.advance(sweeps, stride), chains))
        if stride:
            for stretch in step:
                kept = stretch.probability[stride - 1 :: stride, : self.sampler.data.n_terms]
                stretch.kept["inclusion"] = kept.copy()
        return step

    def extend(self, length: int, report: Callable[[], None]) -> None:
        """Run each chain to this length, thinning the kept parameters to bound their memory."""
        room = self.sampler.draws_to_keep / len(self.chains)
        while self.stride and length > room * self.stride:
            self.stride *= 2
            self.steps = [[_halve(stretch) for stretch in step] for step in self.steps]
        affordable = 1 << int(math.log2(max(1, _STEP_MICROSECONDS / self.sampler.sweep_cost)))
        longest = max(_FEWEST_STEP_SWEEPS, affordable, 8 * self.stride)
        for part in batches(length - self.length, 1, longest):
            report()
            self.steps.append(self._step(self.chains, part.stop - part.start))

    def series(self, name: str) -> Array:
        """Return a field of the stretches as (chain, sweep, …)."""
        return np.concatenate(
            [[getattr(stretch, name) for stretch in step] for step in self.steps], axis=1
        )

    def summarise(self, series: Array) -> ChainSummary:
        """Summarise some `series` (chain, sweep, quantity) of these chains."""
        return summarise_chains(series, self.n_pilots)

    def _draws_of(self, pilot: int) -> Draws:
        """Return one pilot's draws. With several pilots, they take turns to be the chains shown."""
        count = len(self.chains) // self.n_pilots
        chains = range(pilot * count, (pilot + 1) * count)
        stretches = [step[chain] for step in self.steps for chain in chains]
        labels = [pilot % self.settings.chains] * count if self.pilots else list(chains)
        sizes = [len(stretch.kept["inclusion"]) for stretch in stretches]
        kept = {
            name: np.concatenate([stretch.kept[name] for stretch in stretches])
            for name in stretches[0].kept
        }
        inclusion = kept.pop("inclusion")
        total = np.asarray(sum(stretch.coefficient_sum for stretch in stretches))
        draws = self.samplers[pilot].draws(kept, total / (self.length * count))
        return replace(draws, chain=np.repeat(labels * len(self.steps), sizes), inclusion=inclusion)

    def draws(self) -> Draws:
        """Return the draws that were kept, of all pilots together."""
        return join_draws([self._draws_of(pilot) for pilot in range(self.n_pilots)])
