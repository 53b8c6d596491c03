"""Run the chains of any sampler until the inclusion probabilities are exact enough."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from muq.exceptions import CodedWarning, duration, listing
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
_APART = 2.0  # the same, of chains that are in different modes rather than slow
_PATIENCE = 2048  # sweeps of each chain before a run can be judged hopeless
_CHEAP_ROUND = 2048
_FEWEST_SWEEPS = 16  # of each chain, for any estimate of the errors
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
        self.discarded = 0
        self.stride = 1 if settings.detail else 0
        self.cost = sampler.sweep_cost
        self.affordable = min(settings.budget / self.cost, 40e6 / (p + 10))
        most = int(settings.max_sweeps or max(self.affordable, 4000))
        self.budget = max(8, most // settings.chains)
        settings.progress("warming up")
        list(settings.map(lambda chain: chain.warm_up(settings.burn_in), self.chains))
        self._began, self._shown = time.monotonic(), (0, 0.0, 0.0)

    @property
    def length(self) -> int:
        return sum(len(step[0].included) for step in self.steps)

    def discard(self, sweeps: int) -> None:
        """At least so many of each chain's first ones."""
        left, self._shown = self.length - sweeps, (0, 0.0, 0.0)
        while self.length > left:
            self.discarded += len(self.steps.pop(0)[0].included)

    def assess(self) -> "_Precision":
        summary = summarise_chains(self.series("probability"))
        error, r_hat, ess = _assess(summary)
        shortfall = max((error.max() / self.settings.target_error) ** 2, LEAST_ESS / ess)
        return _Precision(summary, error, r_hat, ess, shortfall)

    def _report(self, wanted: int) -> None:
        """The clock serves only this message."""
        length, seconds = self.length, time.monotonic() - self._began
        text = f"sampling, {length * len(self.chains):,} sweeps"
        if self.settings.progress is not Settings.progress and length >= _FEWEST_SWEEPS:
            if length >= 1.25 * self._shown[0]:
                now = self.assess()
                self._shown = length, now.error.max(), min(now.shortfall * length, self.budget)
            left = duration(
                seconds * (max(wanted, self._shown[2]) - length) / (length + self.discarded)
            )
            text += f", largest error {self._shown[1]:.4f} (target {self.settings.target_error:g})"
            text += f", about {left} left"
        self.settings.progress(text)

    def _step(self, sweeps: int, stride: int) -> list[Stretch]:
        step = list(self.settings.map(lambda chain: chain.advance(sweeps, stride), self.chains))
        for k, stretch in enumerate(step) if stride else ():
            own = stretch.probability[stride - 1 :: stride, : self.sampler.data.n_terms]
            stretch.kept.update(inclusion=own.copy(), chain=np.full(len(own), k))
        return step

    def extend(self, wanted: int) -> None:
        """Run each chain to this length, thinning the kept parameters to bound their memory."""
        room = self.sampler.draws_to_keep / len(self.chains)
        while self.stride and wanted > room * self.stride:
            self.stride *= 2
            self.steps = [[_halve(stretch) for stretch in step] for step in self.steps]
        most = max(16, 1 << int(math.log2(max(1, _STEP_MICROSECONDS / self.cost))), 8 * self.stride)
        for part in batches(wanted - self.length, 1, most):
            self._report(wanted)
            self.steps.append(self._step(part.stop - part.start, self.stride))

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
        chain, inclusion = kept.pop("chain"), kept.pop("inclusion")
        draws = self.sampler.draws(kept, total / (self.length * len(self.chains)))
        return replace(draws, chain=chain, inclusion=inclusion)


def _halve(stretch: Stretch) -> Stretch:
    return stretch._replace(kept={name: kept[::2].copy() for name, kept in stretch.kept.items()})


def _assess(summary: ChainSummary) -> tuple[Array, float, float]:
    """The errors to report, and the worst R-hat and sample size among the terms that vary."""
    varies = summary.deviation > 1e-3
    ess = summary.ess[varies].min(initial=summary.ess.max())
    # States that m effective draws never met can still hold a probability of about 1/m.
    return np.hypot(summary.mcse, 1 / ess), summary.r_hat[varies].max(initial=1.0), ess


class _Precision(NamedTuple):
    """Of the probabilities that the chains record."""

    summary: ChainSummary
    error: Array
    r_hat: float
    ess: float
    shortfall: float  # how many times the sweeps so far are needed

    @property
    def suffices(self) -> bool:
        return self.shortfall <= 1 and self.r_hat <= R_HAT_LIMIT


def _stuck(run: Chains) -> dict[str, float]:
    """With their R-hat."""
    names = run.sampler.traced
    r_hat = summarise_chains(run.series("traces")).r_hat if names else ()
    return {name: value for name, value in zip(names, r_hat, strict=True) if value > _TRACE_LIMIT}


def _run_chains(run: Chains) -> tuple[_Precision, list[CodedWarning]]:
    """Until they are exact enough, the budget is spent, or it plainly would not suffice."""
    settings, budget, traced = run.settings, run.budget, run.sampler.traced
    # Listed models and intervals need more draws than inclusion probabilities; take them if cheap.
    wanted = _CHEAP_ROUND if settings.detail and run.cost < 50 else run.sampler.first_round
    while True:
        run.extend(min(wanted, budget - run.discarded))
        now, stuck, length = run.assess(), _stuck(run), run.length
        spent = length + run.discarded
        slow = traced and max(stuck.values(), default=1) < _APART
        patient = spent < max(_PATIENCE, min(budget / 4, 4 * _PATIENCE) if slow else 0, budget / 32)
        hopeless = not (settings.max_sweeps or patient) and bool(
            stuck or now.shortfall * length > 4 * budget
        )
        if (now.suffices and not stuck) or hopeless or spent >= budget:
            return now, _shortcomings(run, now, list(stuck), hopeless and spent < budget)
        least = 1.5 if now.r_hat > R_HAT_LIMIT or stuck else 1.15
        growth = min(max(1.1 * now.shortfall, least), 2.0 if traced else 8.0)
        wanted = 64 * math.ceil(growth * length / 64)
        # A chain that was still on its way there would spoil every later look.
        if traced and (stuck or now.r_hat > _TRACE_LIMIT) and spent + wanted <= budget:
            run.discard(length // 2)


def _shortcomings(
    run: Chains, now: _Precision, stuck: list[str], early: bool
) -> list[CodedWarning]:
    """One warning, which names the cause if the run was long enough to tell it."""
    spent, texts = run.length + run.discarded, []
    if stuck:
        texts.append(
            f"The imputations of {listing(stuck)} do not mix: the chains disagree about them, "
            "because the observed cells say little of the missing ones, or fit several rules for "
            "them. Leave such a column out, or the rows where it is never seen."
        )
    if not now.suffices:
        advice = (
            "It stopped early, because its whole budget would not have sufficed. Do not rely on "
            "these numbers; max_sweeps (--max-sweeps) forces a longer run."
            if early
            else "Raise max_sweeps (--max-sweeps) before relying on these numbers."
        )
        texts.append(f"The sampler fell short after {_in_words(run, now)}. {advice}")
    if stuck and (now.suffices or spent >= _PATIENCE):
        leave_out = {"exclude": stuck} if spent >= _PATIENCE else None
        return [CodedWarning("imputations-not-mixing", " ".join(texts), stuck, leave_out)]
    if now.suffices:
        return []
    remedy = more_sweeps(spent * len(run.chains), now.shortfall, run.affordable)
    return [CodedWarning("not-converged", " ".join(texts[::-1]), stuck, remedy)]


def _in_words(run: Chains, now: _Precision) -> str:
    return (
        f"{run.length * len(run.chains):,} sweeps: the largest Monte Carlo error is "
        f"{now.error.max():.4f} (target {run.settings.target_error:g}), R-hat {now.r_hat:.3f} "
        f"(limit {R_HAT_LIMIT}) and the effective sample size {now.ess:.0f} (at least {LEAST_ESS})"
    )


def interrupted(when: str) -> CodedWarning:
    text = f"The run was interrupted {when}. This is the answer so far, without Bayes factors."
    return CodedWarning("interrupted", text)


def sample_models(
    sampler: Sampler, settings: Settings, rng: Generator, named: Array | None = None
) -> Posterior:
    """The posterior over all models or the `named` ones, without Bayes factors.

    A sampler of named models records their conditional probabilities after those of the terms.
    """
    run, p = Chains(sampler, settings, rng), sampler.data.n_terms
    try:
        found, warnings = _run_chains(run)
    except KeyboardInterrupt:
        if not settings.interruptible or run.length < _FEWEST_SWEEPS:
            raise
        found = run.assess()
        warnings = [interrupted(f"after {_in_words(run, found)}")]
    visits, summary = run.series("included").reshape(-1, p), found.summary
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
    posterior.effective_draws, posterior.sweeps = float(found.ess), len(visits)
    posterior.r_hat, posterior.ess = summary.r_hat[:p], summary.ess[:p]
    posterior.warnings = warnings
    if settings.detail:
        if named is None:
            in_model = which.reshape(settings.chains, -1, 1) == best
        else:
            in_model = run.series("probability")[:, :, best]
        relative = in_model / np.maximum(posterior.probability, 1e-300)
        posterior.probability_mcse = np.hypot(summarise_chains(in_model).mcse, 1 / found.ess)
        posterior.log_ratio_mcse = summarise_chains(relative - relative[:, :, :1]).mcse
        posterior.draws = run.draws()
    return posterior
