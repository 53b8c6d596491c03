"""Draw completed tables, from whichever imputation model the prior names."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.random import Generator

from muq.inference.imputation.normal.chain import NormalChain
from muq.inference.imputation.normal.sampler import NormalSampler
from muq.inference.model.priors import NORMAL, Prior
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array
from muq.inference.sampling.settings import Settings

if TYPE_CHECKING:
    from muq.inference.imputation.flexible.chain import FlexibleChain
    from muq.inference.imputation.flexible.sampler import FlexibleSampler


def flexible_sampler(data: Regression, prior: Prior, rng: Generator) -> "FlexibleSampler":
    """Return the sampler for one pilot of the flexible model."""
    from muq.inference.imputation.flexible.sampler import FlexibleSampler  # slow to import

    return FlexibleSampler.build(data, prior, rng)


def _ready_chain(
    sampler: "NormalSampler | FlexibleSampler", rng: Generator, burn_in: int, *, search: bool = True
) -> "NormalChain | FlexibleChain":
    """Start a chain with every term in, or as `imputing_chain` says if there are too few rows."""
    every_term = np.ones(sampler.data.n_terms, bool)
    if not sampler.data.wide:
        return sampler.held_at(every_term, rng).warm_up(burn_in)
    chain = sampler.start(every_term, rng) if search else sampler.held_at(~every_term, rng)
    return chain.warm_up(burn_in)


def imputing_chain(
    data: Regression,
    prior: Prior,
    rng: Generator,
    burn_in: int,
    *,
    response: Literal["regression", "variable", "unseen"] = "regression",
    search: bool = True,
) -> "NormalChain | FlexibleChain":
    """A chain that is ready to `complete` tables.

    It sees the `response` through the regression on every term. The normal model can instead have
    it among its variables, or leave it unseen. Where there are too few rows for every term, the
    chain will `search` the models, or else hold none.
    """
    if prior.imputation == NORMAL and response != "regression":
        table = data.with_response_imputed() if response == "variable" else data
        return NormalChain(NormalSampler(table, prior), rng).warm_up(burn_in)
    if prior.imputation == NORMAL:
        return _ready_chain(NormalSampler(data, prior), rng, burn_in, search=search)
    return _ready_chain(flexible_sampler(data, prior, rng), rng, burn_in, search=search)


def _samplers(
    data: Regression, prior: Prior, rng: Generator
) -> Sequence["NormalSampler | FlexibleSampler"]:
    """Return the normal model's sampler, or one for each pilot of the flexible model."""
    if prior.imputation == NORMAL:
        return [NormalSampler(data, prior)]
    from muq.inference.imputation.flexible.pilots import PilotSamplers

    pilots = PilotSamplers(data, prior, rng)
    return pilots.take(len(pilots.model.pilots))


def independent_tables(
    data: Regression, prior: Prior, count: int, settings: Settings, rng: Generator
) -> Iterator[tuple[Array, Array]]:
    """Sources and y in their own units, each from a chain of its own."""
    c, offset = data.n_columns, data.outcome(slice(None)).offset
    samplers = _samplers(data, prior, rng)
    for k, stream in enumerate(rng.spawn(count), 1):
        settings.progress(f"completing table {k} of {count}")
        sampler = samplers[k % len(samplers)]
        table = _ready_chain(sampler, stream, 2 * settings.burn_in).complete(1)
        y, parameters = table.y[0], table.parameters[0]
        if data.family.imputable:
            eta = table.x[0, :, :c] @ parameters[:c] + parameters[-2] + offset + table.intercepts
            y = np.where(
                np.isnan(y), data.family.draw(np.atleast_2d(eta), table.dispersion, stream)[0], y
            )
        yield table.sources[0], y * data.scale[-1] + data.centre[-1]
