"""Impute new rows from the flexible model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from muq.inference.imputation.flexible.basis import RESPONSE
from muq.inference.imputation.flexible.sampler import FlexibleSampler
from muq.inference.model.priors import Prior
from muq.inference.numerics.arrays import Array, batches
from muq.inference.posterior.draws import Draws, LinearPredictor, NewRows

_MOST_TABLES, _FEWEST_TABLES = 1000, 200
_BUDGET_MICROSECONDS = 10e6
_MOST_CELLS = 40_000_000
_THINNING = 2


@dataclass(frozen=True, eq=False)
class FlexibleCovariates:
    """New rows may lack columns that the fit had whole, so a chain is run for them."""

    prior: Prior
    new: NewRows  # those that are incomplete

    def _impute(self, draws: Draws, rng: Generator) -> Array:
        """(table, cell): their missing cells, row by row. An unused source's stay NaN."""
        data, n = draws.data, len(draws.data.y)
        sampler = FlexibleSampler.build(data, self.prior, self.new)
        observed, missing = sampler.observed, np.isnan(self.new.sources)
        variable, row = np.nonzero(observed.missing)
        source = np.array(observed.order)[variable]
        wanted = (row >= n) & (source != RESPONSE)
        places = (missing.cumsum() - 1).reshape(missing.shape)[row[wanted] - n, source[wanted]]
        count = min(
            _BUDGET_MICROSECONDS / _THINNING / sampler.sweep_cost, _MOST_CELLS / len(places)
        )
        count = int(min(max(count, _FEWEST_TABLES), _MOST_TABLES))
        chain = sampler.held_at(np.full(data.n_terms, not data.wide), rng).warm_up(100)
        cells = np.full((count, missing.sum()), np.nan)
        for part in batches(count, len(row)):
            record = chain.run(
                _THINNING * (part.stop - part.start), keep_every=_THINNING, cells=True
            )
            cells[part, places] = record.cells[:, wanted]
        return cells

    def integrate(
        self, draws: Draws, used: Array, sources: Array, rng: Generator
    ) -> LinearPredictor:
        data, c = draws.data, draws.data.n_columns
        lines, alpha = draws.lines(used), draws.alpha[used]
        incomplete = np.asarray(np.isnan(data.standardised(sources)[:, :c]).any(axis=1))
        missing = np.isnan(sources) & incomplete[:, None]
        cells = self._impute(draws, rng)
        starts = np.append(0, missing.sum(axis=1).cumsum())
        table = np.arange(len(used)) % len(cells)

        def linear_predictor(rows: slice) -> tuple[Array, Array]:
            fitted = lines @ data.standardised(sources[rows])[:, :c].T
            for i in rows.start + np.flatnonzero(incomplete[rows]):
                filled = np.tile(sources[i], (len(cells), 1))
                filled[:, missing[i]] = cells[:, starts[i] : starts[i + 1]]
                x = data.standardised(filled)[table, :c]
                fitted[:, :, i - rows.start] = (x * lines).sum(axis=2)
            fitted[0] += alpha[:, None]
            return fitted, np.zeros((len(used), 1))

        return linear_predictor

    def pooled(
        self, parts: Sequence["FlexibleCovariates"], picks: Sequence[Array]
    ) -> "FlexibleCovariates":
        return self
