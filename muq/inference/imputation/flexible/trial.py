"""Short chains, which show whether the imputations mix."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from muq.inference.imputation.flexible.chain import FlexibleChain
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array
from muq.inference.posterior.completed import Completed
from muq.inference.sampling.diagnostics import summarise_chains

_SEED = 0  # the outcome belongs to the prior, like the pilot's
_FIRST, _LAST, _SEARCH = 64, 512, 128  # sweeps of each chain


class Trial(NamedTuple):
    autocorrelation_times: Array  # of each traced column's mean imputation, in sweeps
    beta: Array  # (draw, column)
    tables: list[Completed]  # one from each chain
    checked: list[Array]  # tables (row, column) for the checks of the response


def _for_checks(chains: list[FlexibleChain], beta: Array, count: int, mixed: bool) -> list[Array]:
    """They must share one fit. So of chains (chain, draw, column) that differ, the most central."""
    means = beta.mean(axis=1)
    if not mixed:
        chains = [chains[np.abs(means - np.median(means, axis=0)).sum(axis=1).argmin()]]
    each = (chain.complete(-(-count // len(chains)), 3).x for chain in chains)
    return [x for tables in zip(*each, strict=True) for x in tables]


def try_out(
    held_at: Callable[[Array, Generator], FlexibleChain], data: Regression, limit: float
) -> Trial:
    """With every term in. Double their length until it is clear whether a time passes `limit`."""
    every, streams = np.full(data.n_terms, not data.wide), np.random.default_rng(_SEED).spawn(4)
    chains = [held_at(every, rng).warm_up(20) for rng in streams]
    traces, beta, length = [], [], 0
    while True:
        more = [chain.advance(length or _FIRST, 1) for chain in chains]
        traces.append(np.array([one.traces for one in more]))
        beta.append(np.array([one.kept["parameters"][:, :-2] for one in more]))
        length += length or _FIRST
        first = length // 4 * (length > _FIRST)  # those before are a longer warm-up
        kept = np.concatenate(traces, axis=1)[:, first:]
        times = kept[..., 0].size / summarise_chains(kept).ess
        worst = times.max()
        slow = worst > 3 * limit and length > 2 * _FIRST
        if worst <= min(limit, length / 8) or slow or length >= _LAST:
            draws = np.concatenate(beta, axis=1)[:, first:]
            tables = [chain.complete(1) for chain in chains]
            checked = _for_checks(chains, draws, data.tables_to_check, mixed=worst <= limit)
            return Trial(times, np.concatenate(draws), tables, checked)


def search_time(start: Callable[[Array, Generator], FlexibleChain], data: Regression) -> float:
    """The longest autocorrelation time of a term's probability, in chains that search the models.

    It counts up to five times where the probability varies much, since that needs more draws.
    """
    streams = enumerate(np.random.default_rng(_SEED).spawn(4))
    chains = [start(np.full(data.n_terms, k % 2 == 0), rng).warm_up(20) for k, rng in streams]
    found = summarise_chains(np.array([one.advance(_SEARCH, 0).probability for one in chains]))
    times = 4 * _SEARCH / found.ess * np.maximum(20 * found.deviation**2, 1)
    return float(times[found.deviation > 0.05].max(initial=0))
