"""Run the chains of any sampler until the inclusion probabilities are exact enough."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from muq.exceptions import CodedWarning, listing
from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array, batches, distinct_rows
from muq.inference.posterior.draws import Draws
from muq.inference.posterior.estimates import Posterior
from muq.inference.sampling.diagnostics import ChainSummary, more_sweeps, summarise_chains
from muq.inference.sampling.settings import Settings

R_HAT_LIMIT = 1.01
LEAST_ESS = 400
_TRACE_LIMIT = 1.05  # R-hat of a column's imputations
_PATIENCE = 2048  # sweeps of each chain before a run can be judged hopeless
_CHEAP_ROUND = 2048
_STEP_MICROSECONDS = 1e6  # between progress reports and chances to interrupt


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


class Chains:
    """The chains of one analysis and what they have recorded."""

    def __init__(self, sampler: Sampler, settings: Settings, rng: Generator) -> None:
        self.sampler, self.settings = sampler, settings
        p = sampler.data.n_terms
        starts = [np.zeros(p, bool), np.ones(p, bool)]
        starts += [rng.random(p) < 0.5 for _ in range(settings.chains - 2)]
        self.chains = list(map(sampler.start, starts, rng.spawn(len(starts))))
        self.steps: list[Sequence[Stretch]] = []  # each holds one stretch per chain
        self.length = 0
        self.stride = 1 if settings.detail else 0
        self.cost = sampler.sweep_cost
        settings.progress("warming up")
        list(settings.map(lambda chain: chain.warm_up(settings.burn_in), self.chains))

    def _step(self, sweeps: int, stride: int) -> list[Stretch]:
        return list(self.settings.map(lambda chain: chain.advance(sweeps, stride), self.chains))

    def extend(self, sweeps: int, status: str) -> None:
        """Run each chain further, thinning the kept parameters to bound their memory."""
        room = self.sampler.draws_to_keep / len(self.chains)
        while self.stride and self.length + sweeps > room * self.stride:
            self.stride *= 2
            self.steps = [[_halve(stretch) for stretch in step] for step in self.steps]
        most = max(16, 1 << int(math.log2(max(1, _STEP_MICROSECONDS / self.cost))), 8 * self.stride)
        for part in batches(sweeps, 1, most):
            self.settings.progress(f"sampling, {self.length * len(self.chains):,} sweeps{status}")
            self.steps.append(self._step(part.stop - part.start, self.stride))
            self.length += part.stop - part.start

    def series(self, name: str) -> Array:
        """A field of the stretches as (chain, sweep, …)."""
        return np.concatenate(
            [[getattr(stretch, name) for stretch in step] for step in self.steps], axis=1
        )

    def draws(self) -> Draws:
        stretches = [stretch for step in self.steps for stretch in step]
        kept = {
            name: np.concatenate([stretch.kept[name] for stretch in stretches])
            for name in stretches[0].kept
        }
        total = np.asarray(sum(stretch.coefficient_sum for stretch in stretches))
        return self.sampler.draws(kept, total / (self.length * len(self.chains)))


def _halve(stretch: Stretch) -> Stretch:
    return stretch._replace(kept={name: kept[::2].copy() for name, kept in stretch.kept.items()})


def _assess(summary: ChainSummary) -> tuple[Array, float, float]:
    """The errors to report, and the worst R-hat and sample size among the terms that vary."""
    varies = summary.deviation > 1e-3
    ess = summary.ess[varies].min(initial=summary.ess.max())
    # States that m effective draws never met can still hold a probability of about 1/m.
    return np.hypot(summary.mcse, 1 / ess), summary.r_hat[varies].max(initial=1.0), ess


@dataclass(frozen=True, eq=False)
class _Convergence:
    """Of each of the probabilities that the chains record."""

    run: Chains
    summary: ChainSummary
    error: Array
    ess: float
    warnings: list[CodedWarning]


def _stuck(run: Chains) -> list[str]:
    names = run.sampler.traced
    r_hat = summarise_chains(run.series("traces")).r_hat if names else ()
    return [name for name, value in zip(names, r_hat, strict=True) if value > _TRACE_LIMIT]


def _run_chains(sampler: Sampler, settings: Settings, rng: Generator) -> _Convergence:
    """Until they are exact enough, the budget is spent, or it plainly would not suffice."""
    run = Chains(sampler, settings, rng)
    affordable = min(settings.budget / run.cost, 40e6 / (sampler.data.n_terms + 10))
    budget = max(8, int(settings.max_sweeps or max(affordable, 4000)) // settings.chains)
    # Listed models and intervals need more draws than inclusion probabilities; take them if cheap.
    wanted = _CHEAP_ROUND if settings.detail and run.cost < 50 else sampler.first_round
    status = ""
    while True:
        run.extend(min(wanted, budget) - run.length, status)
        summary = summarise_chains(run.series("probability"))
        (error, r_hat, ess), stuck = _assess(summary), _stuck(run)
        shortfall = max((error.max() / settings.target_error) ** 2, LEAST_ESS / ess)
        converged = shortfall <= 1 and r_hat <= R_HAT_LIMIT
        judged = not settings.max_sweeps and run.length >= max(_PATIENCE, budget / 32)
        hopeless = judged and bool(stuck or shortfall * run.length > 4 * budget)
        if (converged and not stuck) or hopeless or run.length >= budget:
            break
        growth = min(max(1.1 * shortfall, 1.5 if r_hat > R_HAT_LIMIT or stuck else 1.15), 8.0)
        wanted = 64 * math.ceil((min(growth, 4.0) if stuck else growth) * run.length / 64)
        status = f", largest error {error.max():.4f}"
    warnings, done = [], run.length * settings.chains
    if stuck:
        text = (
            f"The imputations of {listing(stuck)} do not mix: the chains disagree about them, "
            "because the observed cells say little of the missing ones, or fit several rules for "
            "them. Leave such a column out, or the rows where it is never seen."
        )
        leave_out = {"exclude": stuck} if run.length >= _PATIENCE else None
        warnings.append(CodedWarning("imputations-not-mixing", text, stuck, leave_out))
    if not converged:
        advice = (
            "It stopped early, because its whole budget would not have sufficed. Do not rely on "
            "these numbers; max_sweeps (--max-sweeps) forces a longer run."
            if hopeless and run.length < budget
            else "Raise max_sweeps (--max-sweeps) before relying on these numbers."
        )
        text = (
            f"The sampler fell short after {done:,} sweeps: the largest Monte Carlo error is "
            f"{error.max():.4f} (target {settings.target_error:g}), R-hat {r_hat:.3f} (limit "
            f"{R_HAT_LIMIT}) and the effective sample size {ess:.0f} (at least {LEAST_ESS}). "
            f"{advice}"
        )
        # Imputations that do not mix are the cause, unless it was the user who cut the run short.
        helps = not stuck or run.length < _PATIENCE
        remedy = more_sweeps(done, shortfall, affordable) if helps else None
        warnings.append(CodedWarning("not-converged", text, remedy=remedy))
    return _Convergence(run, summary, error, float(ess), warnings)


def sample_models(
    sampler: Sampler, settings: Settings, rng: Generator, named: Array | None = None
) -> Posterior:
    """The posterior over all models or the `named` ones, without Bayes factors.

    A sampler of named models records their conditional probabilities after those of the terms.
    """
    found, p = _run_chains(sampler, settings, rng), sampler.data.n_terms
    visits, summary = found.run.series("included").reshape(-1, p), found.summary
    if named is None:
        first, which = distinct_rows(visits)
        counts = np.bincount(which)
        best = np.argsort(-counts, kind="stable")[: settings.top]
        size = np.bincount(visits.sum(axis=1), minlength=p + 1) / len(visits)
        models, probability = visits[first[best]], counts[best] / len(visits)
        posterior = Posterior(summary.mean, found.error, models, probability, size, "sampling")
    else:
        best = p + np.argsort(-summary.mean[p:], kind="stable")
        posterior = Posterior.of_list(named, summary.mean[p:], found.error[:p], "sampling")
    posterior.effective_draws, posterior.sweeps = found.ess, len(visits)
    posterior.r_hat, posterior.ess = summary.r_hat[:p], summary.ess[:p]
    posterior.warnings = found.warnings
    if settings.detail:
        if named is None:
            in_model = which.reshape(settings.chains, -1, 1) == best
        else:
            in_model = found.run.series("probability")[:, :, best]
        relative = in_model / np.maximum(posterior.probability, 1e-300)
        posterior.probability_mcse = np.hypot(summarise_chains(in_model).mcse, 1 / found.ess)
        posterior.log_ratio_mcse = summarise_chains(relative - relative[:, :, :1]).mcse
        posterior.draws = found.run.draws()
    return posterior
