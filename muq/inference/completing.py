"""Independent completed tables, from the posterior of the model with every term."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from muq.inference.arrays import Array
from muq.inference.normal.chain import Chain, Target
from muq.inference.priors import NORMAL, Prior
from muq.inference.regression import Regression
from muq.inference.settings import Settings


class Completed(NamedTuple):
    sources: Array  # (row, source)
    y: Array  # in its own units; a survival time's event is never filled in


def _by_normal(
    data: Regression, prior: Prior, burn_in: int, rng: Generator
) -> tuple[Array, Array, Array]:
    """For plain sources: their values, y, and the regression's parameters."""
    target, sources = Target(data, prior), data.recipe.values.copy()
    chain = Chain(target, rng, model=np.ones(data.n_terms, bool)).warm_up(burn_in)
    record = chain.run(1, keep_every=1, cells=True)
    x = target.layout.completed(record.cells)[0] * data.scale[:-1] + data.centre[:-1]
    for source, line in zip(data.recipe.sources, sources.T, strict=True):
        if np.isnan(line).any():
            line[np.isnan(line)] = x[np.isnan(line), data.recipe.columns.index(source.name)]
    return sources, data.y, record.parameters[0]


def _by_flexible(
    data: Regression, prior: Prior, burn_in: int, rng: Generator
) -> tuple[Array, Array, Array]:
    from muq.inference.flexible.sampler import FlexibleSampler

    sampler, every = FlexibleSampler.build(data, prior), np.ones(data.n_terms, bool)
    chain = (sampler.start if data.wide else sampler.held_at)(every, rng).warm_up(burn_in)
    record, target = chain.run(1, keep_every=1, cells=True), sampler.target
    y = np.where(target.counted, chain.response.columns[data.n_columns, : len(data.y)], np.nan)
    return target.completed(record.cells[0]), y, record.parameters[0]


def complete(
    data: Regression, prior: Prior, count: int, settings: Settings, rng: Generator
) -> list[Completed]:
    """Each has a chain of its own."""
    draw, c = _by_normal if prior.imputation == NORMAL else _by_flexible, data.n_columns
    found: list[Completed] = []
    for stream in rng.spawn(count):
        settings.progress(f"completing table {len(found) + 1} of {count}")
        sources, y, parameters = draw(data, prior, 2 * settings.burn_in, stream)
        if data.times is None:
            eta = data.standardised(sources)[:, :c] @ parameters[:c] + parameters[-2]
            fresh = data.family.draw(
                eta + (0.0 if data.offset is None else data.offset), parameters[-1], stream
            )
            y = np.where(np.isnan(y), fresh, y)
        found.append(Completed(sources, y * data.scale[-1] + data.centre[-1]))
    return found
