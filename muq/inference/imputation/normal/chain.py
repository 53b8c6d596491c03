"""Set up and run the compiled Markov chain."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from muq.exceptions import CannotAnalyse
from muq.inference.families.kernels.models import Space
from muq.inference.imputation.normal.kernels.covariance import JEFFREYS, REFERENCE, Normal
from muq.inference.imputation.normal.kernels.gibbs import (
    NormalRecord,
    NormalUpdates,
    Sums,
    run_chain,
)
from muq.inference.imputation.normal.patterns import PatternLayout
from muq.inference.model.priors import COVARIATE_PRIORS, Prior
from muq.inference.model.regression import Regression
from muq.inference.model.space import first_model, model_space
from muq.inference.numerics.arrays import Array, aligned_zeros
from muq.inference.posterior.completed import Completed
from muq.inference.sampling import cost
from muq.inference.sampling.chains import Stretch

_MOST_SETTLING_SWEEPS = 1000


@dataclass(frozen=True, eq=False)
class NormalModel:
    """The data and priors that the chains of one analysis share."""

    data: Regression
    prior: Prior

    @cached_property
    def layout(self) -> PatternLayout:
        n, q = self.data.x.shape
        if n < q + 3 and not self.data.wide:
            raise CannotAnalyse(
                f"Too few rows: the imputation model for {q} columns needs at least {q + 3}, "
                f"and there are {n}. Use fewer covariates or more rows."
            )
        return PatternLayout.build(self.data.x, self.data.y, self.data.column_shifts)

    @cached_property
    def space(self) -> Space:
        return model_space(self.data, self.prior)

    @cached_property
    def observed_sums(self) -> Array:
        layout, size = self.layout, self.data.x.shape[1] + 2
        sums = aligned_zeros(3, size, layout.table.shape[1])
        complete = layout.has_response & ~layout.missing.any(axis=1)
        for k, rows in enumerate(
            [layout.table[layout.has_response], layout.table, layout.table[complete]]
        ):
            sums[k] = rows[:, :size].T @ rows
        return sums

    @property
    def draws_to_keep(self) -> int:
        """How many draws of the covariance matrix are worth their memory."""
        return min(max(6_000_000 // self.data.x.shape[1] ** 2, 500), 8000)

    @property
    def sweep_cost(self) -> float:
        layout = self.layout
        return cost.normal_sweep(
            self.data.x.shape[1], layout.patterns.columns.size, layout.n_factors
        )


def _first_sums(target: NormalModel, rng: Generator) -> Sums:
    """The cross-products of a table whose missing cells are noise of the right size."""
    layout, q = target.layout, target.data.x.shape[1]
    table, one = layout.table.copy(), q + 1
    table[:, :q][layout.missing] = rng.standard_normal(len(layout.cell_places))
    sums = Sums(target.observed_sums, *aligned_zeros(4, q + 2, table.shape[1]))
    for rows, raw, centred in (
        (table[layout.has_response], sums.with_response, sums.gram),
        (table, sums.all_rows, sums.scatter),
    ):
        raw[:] = rows[:, : q + 2].T @ rows
        centred[:] = raw - raw[:, one, None] * raw[one] / len(rows)
    sums.gram[:, one] = sums.scatter[:, q:] = 0.0
    return sums


def _first_normal(scatter: Array, n: int) -> Normal:
    """Σ starts at the sample covariance, and the first proposal is always accepted."""
    q, width = len(scatter) - 2, scatter.shape[1]
    covariance, precision, root = aligned_zeros(3, q, width)
    covariance[:] = scatter[:q] / n
    mean, proposal = aligned_zeros(1, width), aligned_zeros(5, q, width)
    return Normal(mean, covariance, precision, root, np.array([-np.inf]), proposal)


class NormalChain:
    """One chain over any of: the imputation model, the regression's parameters, the model.

    Parameters
    ----------
    model
        The terms to start with. None leaves the regression out: imputations then ignore y.
    search
        Whether the model may change.
    zellner
        Hold Σ at the sample covariance of complete data, which gives Zellner's prior.
    """

    def __init__(
        self,
        target: NormalModel,
        rng: Generator,
        *,
        model: Array | None = None,
        search: bool = False,
        zellner: bool = False,
    ) -> None:
        self.target, self.rng = target, rng
        covariate_prior = COVARIATE_PRIORS.index(target.prior.covariates)
        self.updates = NormalUpdates(not zellner, model is not None, search, covariate_prior)
        self.cells = target.layout.new_cells()
        self.sums = _first_sums(target, rng)
        self.normal = _first_normal(self.sums.scatter, len(target.data.x))
        self.model = first_model(target.space, target.data.x.shape[1], model)

    def warm_up(self, sweeps: int) -> "NormalChain":
        """Discard `sweeps` sweeps, or more if Σ is slow to settle from its noisy start.

        Among collinear columns the starting noise takes a while to die down, and until then the
        reference prior's Metropolis test can hold the chain still. So it settles without the test.
        """
        updates, done = self.updates, 0
        if sweeps and updates.covariates and len(self.cells.values):
            if updates.covariate_prior == REFERENCE:
                self.updates = updates._replace(covariate_prior=JEFFREYS)
            volume = np.inf
            while done < _MOST_SETTLING_SWEEPS:
                last, done = self.run(20, keep_every=20).covariance[0], done + 20
                previous, volume = volume, np.linalg.slogdet(last)[1]
                if volume > previous:
                    break
            self.updates, self.normal.log_factor[0] = updates, -np.inf
        self.run(max(sweeps - done, sweeps // 4))
        return self

    def advance(self, sweeps: int, keep_every: int) -> Stretch:
        record = self.run(sweeps, keep_every=keep_every)
        kept = {name: getattr(record, name) for name in ("parameters", "mean", "covariance")}
        return Stretch(record.probability, record.included, record.coefficient_sum, kept)

    def complete(self, count: int, thinning: int = 1) -> Completed:
        record, data = self.run(count * thinning, keep_every=thinning, cells=True), self.target.data
        x, y = self.target.layout.completed(record.cells), np.tile(data.y, (count, 1))
        return Completed(data, x, y, record.parameters)

    def _sweep(self, record: NormalRecord, sweeps: int, stride: int) -> Any:
        return run_chain(
            self.updates, self.target.layout.patterns, self.target.space, self.sums, self.cells,
            self.normal, self.model, record, sweeps, stride, self.rng.bit_generator,
        )  # fmt: skip

    def run(
        self, sweeps: int, *, keep_every: int = 0, tables: bool = False, cells: bool = False
    ) -> NormalRecord:
        """Advance the chain. With `keep_every`, keep parameters, and the rest if asked."""
        target = self.target
        q, p = target.data.x.shape[1], target.data.n_terms
        size = target.data.n_columns + 1
        kept = sweeps // keep_every if keep_every else 0
        traced = sweeps if self.updates.search else 0
        record = NormalRecord(
            np.empty((traced, p), np.float32),
            np.empty((traced, p), bool),
            np.zeros(q),
            np.empty((kept if tables else 0, size, size)),
            np.empty((kept if tables else 0, size)),
            np.empty((kept, q, q)),
            np.empty((kept, q)),
            np.empty((kept, q + 2)),
            np.empty((kept if cells else 0, self.cells.values.size)),
        )
        regular = self._sweep(record, int(sweeps), int(keep_every))
        if not (
            regular and np.isfinite(self.sums.gram).all() and np.isfinite(self.model.contrast).all()
        ):
            raise CannotAnalyse(
                "The imputation model became singular: some covariates are collinear, or too few "
                "rows observe them together. Leave out the most incomplete or redundant ones, or "
                "use the covariate prior 'ridge' (--covariate-prior ridge)."
            )
        return record
