"""Draw completed tables, from whichever imputation model the prior names."""

from collections.abc import Iterator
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


def flexible_sampler(data: Regression, prior: Prior) -> "FlexibleSampler":
    from muq.inference.imputation.flexible.sampler import FlexibleSampler  # slow to import

    return FlexibleSampler.build(data, prior)


def sampler_of(data: Regression, prior: Prior) -> "NormalSampler | FlexibleSampler":
    return (
        NormalSampler(data, prior) if prior.imputation == NORMAL else flexible_sampler(data, prior)
    )


def simplified_columns(data: Regression, prior: Prior) -> dict[str, str]:
    """Those to which the flexible model gave a simpler regression, each with its description."""
    if prior.imputation == NORMAL:
        return {}
    models = [one.model for one in flexible_sampler(data, prior).observed.basis.variables]
    return {one.name: one.description for one in models if one.linear}


def settled_prior(data: Regression, prior: Prior) -> Prior:
    """With the columns that the flexible model simplifies or collapses on this table."""
    return prior if prior.imputation == NORMAL else flexible_sampler(data, prior).prior


def uncollapsed(data: Regression, prior: Prior) -> frozenset[str]:
    """The columns that the flexible model could have collapsed, and has not."""
    if prior.imputation == NORMAL:
        return frozenset()
    from muq.inference.imputation.flexible.collapsing import collapsible

    return collapsible(data, prior) - settled_prior(data, prior).collapsed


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
    sampler, every = sampler_of(data, prior), np.ones(data.n_terms, bool)
    if data.wide and search:
        return sampler.start(every, rng).warm_up(burn_in)
    return sampler.held_at(every & (not data.wide), rng).warm_up(burn_in)


def independent_tables(
    data: Regression, prior: Prior, count: int, settings: Settings, rng: Generator
) -> Iterator[tuple[Array, Array]]:
    """Sources and y in their own units, each from a chain of its own."""
    c, offset = data.n_columns, data.outcome(slice(None)).offset
    for k, stream in enumerate(rng.spawn(count), 1):
        settings.progress(f"completing table {k} of {count}")
        table = imputing_chain(data, prior, stream, 2 * settings.burn_in).complete(1)
        y, parameters = table.y[0], table.parameters[0]
        if data.family.imputable:
            eta = table.x[0, :, :c] @ parameters[:c] + parameters[-2] + offset + table.intercepts
            y = np.where(
                np.isnan(y), data.family.draw(np.atleast_2d(eta), table.dispersion, stream)[0], y
            )
        yield table.sources[0], y * data.scale[-1] + data.centre[-1]
