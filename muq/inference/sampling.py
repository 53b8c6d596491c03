"""Sample the models with several chains, until the inclusion probabilities are exact enough."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from muq.inference.arrays import Array, batches, distinct_rows
from muq.inference.chain import Chain, Target
from muq.inference.diagnostics import ChainSummary, summarise_chains
from muq.inference.kernels.gibbs import Record
from muq.inference.posterior import Draws, Posterior, Settings

R_HAT_LIMIT = 1.01
LEAST_ESS = 400
_FIRST_ROUND = 256  # sweeps of each chain; a power of two, like the strides
_BUDGET_MICROSECONDS = 120e6
_STEP_MICROSECONDS = 1e6  # between progress reports and chances to interrupt


def draws_to_keep(q: int) -> int:
    """How many draws of a q × q covariance are worth their memory."""
    return min(max(6_000_000 // (q * q), 500), 8000)


class _Run:
    """The chains of one analysis and what they have recorded."""

    def __init__(self, target: Target, settings: Settings, rng: Generator, zellner: bool) -> None:
        self.target, self.settings = target, settings
        p = target.data.n_terms
        starts = [np.zeros(p, bool), np.ones(p, bool)]
        starts += [rng.random(p) < 0.5 for _ in range(settings.chains - 2)]
        self.chains = [
            Chain(target, stream, model=start, search=True, zellner=zellner)
            for start, stream in zip(starts, rng.spawn(len(starts)), strict=True)
        ]
        self.steps: list[Sequence[Record]] = []  # each holds one record per chain
        self.length = 0
        self.stride = 1 if settings.detail else 0
        self.cost = target.sweep_cost
        settings.progress("warming up")
        list(settings.map(lambda chain: chain.warm_up(settings.burn_in), self.chains))

    def _step(self, sweeps: int, stride: int) -> list[Record]:
        return list(
            self.settings.map(lambda chain: chain.run(sweeps, keep_every=stride), self.chains)
        )

    def extend(self, sweeps: int, status: str) -> None:
        """Run each chain further, thinning the kept parameters to bound their memory."""
        room = draws_to_keep(self.target.data.x.shape[1]) / len(self.chains)
        while self.stride and self.length + sweeps > room * self.stride:
            self.stride *= 2
            self.steps = [[_halve(record) for record in step] for step in self.steps]
        most = max(16, 1 << int(math.log2(_STEP_MICROSECONDS / self.cost)), 8 * self.stride)
        for part in batches(sweeps, 1, most):
            self.settings.progress(f"sampling, {self.length * len(self.chains):,} sweeps{status}")
            self.steps.append(self._step(part.stop - part.start, self.stride))
            self.length += part.stop - part.start

    def series(self, name: str) -> Array:
        """A field of the records as (chain, sweep, …)."""
        return np.concatenate(
            [[getattr(record, name) for record in step] for step in self.steps], axis=1
        )

    def draws(self, zellner: bool) -> Draws:
        parameters, mean, covariance = (
            np.concatenate([getattr(record, name) for step in self.steps for record in step])
            for name in ("parameters", "mean", "covariance")
        )
        total = sum(record.coefficient_sum for step in self.steps for record in step)
        normal = () if zellner else (np.arange(len(mean)), mean, covariance)
        beta_mean = np.asarray(total) / (self.length * len(self.chains))
        return Draws(
            self.target.data,
            parameters[:, :-2],
            parameters[:, -2],
            parameters[:, -1],
            beta_mean,
            *normal,
        )


def _halve(record: Record) -> Record:
    kept = {
        name: getattr(record, name)[::2].copy() for name in ("parameters", "mean", "covariance")
    }
    return record._replace(**kept)


def _assess(summary: ChainSummary) -> tuple[Array, float, float]:
    """The errors to report, and the worst R-hat and sample size among the terms that vary."""
    varies = summary.deviation > 1e-3
    ess = summary.ess[varies].min(initial=summary.ess.max())
    # States that m effective draws never met can still hold a probability of about 1/m.
    return np.hypot(summary.mcse, 1 / ess), summary.r_hat[varies].max(initial=1.0), ess


def sample_models(
    target: Target, settings: Settings, rng: Generator, *, zellner: bool
) -> Posterior:
    """The posterior over all models, without Bayes factors."""
    run = _Run(target, settings, rng, zellner)
    p = target.data.n_terms
    affordable = min(_BUDGET_MICROSECONDS / run.cost, 40e6 / (p + 10))
    budget = max(8, int(settings.max_sweeps or max(affordable, 4000)) // settings.chains)
    # Listed models and intervals need more draws than inclusion probabilities; take them if cheap.
    cheap = settings.detail and run.cost < 50
    wanted, status = _FIRST_ROUND * (8 if cheap else 1), ""
    while True:
        run.extend(min(wanted, budget) - run.length, status)
        summary = summarise_chains(run.series("probability"))
        error, r_hat, ess = _assess(summary)
        shortfall = max((error.max() / settings.target_error) ** 2, LEAST_ESS / ess)
        converged = shortfall <= 1 and r_hat <= R_HAT_LIMIT
        if converged or run.length >= budget:
            break
        growth = min(max(1.1 * shortfall, 1.5 if r_hat > R_HAT_LIMIT else 1.15), 8.0)
        wanted = 64 * math.ceil(growth * run.length / 64)
        status = f", largest error {error.max():.4f}"

    visits = run.series("included").reshape(-1, p)
    first, which = distinct_rows(visits)
    counts = np.bincount(which)
    best = np.argsort(-counts, kind="stable")[: settings.top]
    posterior = Posterior(
        summary.mean,
        error,
        visits[first[best]],
        counts[best] / len(visits),
        np.bincount(visits.sum(axis=1), minlength=p + 1) / len(visits),
        "sampling",
        effective_draws=float(ess),
        sweeps=len(visits),
        r_hat=summary.r_hat,
        ess=summary.ess,
    )
    if not converged:
        posterior.warnings.append(
            f"The sampler fell short after {len(visits):,} sweeps: the largest Monte Carlo error "
            "is "
            f"{error.max():.4f} (target {settings.target_error:g}), R-hat {r_hat:.3f} (limit "
            f"{R_HAT_LIMIT}) and the effective sample size {ess:.0f} (at least {LEAST_ESS}). "
            "Raise max_sweeps (--max-sweeps) before relying on these numbers."
        )
    if settings.detail:
        in_model = which.reshape(settings.chains, -1, 1) == best
        relative = in_model / posterior.probability
        posterior.probability_mcse = np.hypot(summarise_chains(in_model).mcse, 1 / ess)
        posterior.log_ratio_mcse = summarise_chains(relative - relative[:, :, :1]).mcse
        posterior.draws = run.draws(zellner)
    return posterior
