"""Set up and run the compiled Markov chain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from muq.exceptions import CannotAnalyse
from muq.inference.arrays import Array, aligned_zeros
from muq.inference.kernels.covariance import JEFFREYS, REFERENCE, Normal
from muq.inference.kernels.gibbs import Mode, Record, Sums, run_chain
from muq.inference.kernels.model import Model, Space
from muq.inference.patterns import Layout
from muq.inference.priors import COVARIATE_PRIORS, Prior
from muq.inference.regression import Regression

_MOST_SETTLING_SWEEPS = 1000


@dataclass(frozen=True, eq=False)
class Target:
    """The data and priors that the chains of one analysis share."""

    data: Regression
    prior: Prior

    @cached_property
    def layout(self) -> Layout:
        n, q = self.data.x.shape
        if n < q + 3:
            raise CannotAnalyse(
                f"Too few rows: the imputation model for {q} columns needs at least {q + 3}, "
                f"and there are {n}. Use fewer covariates or more rows."
            )
        return Layout.build(self.data.x, self.data.y)

    @cached_property
    def space(self) -> Space:
        nodes, log_weights = self.prior.g_rule(self.data.n_columns)
        log_size_prior = self.prior.log_model_prior(self.data.n_terms)
        return Space(
            self.data.starts, log_size_prior, nodes, np.log(nodes), log_weights, self.data.dof
        )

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
    def sweep_cost(self) -> float:
        """About how many microseconds a sweep takes. Budgets use it, and never the clock."""
        q = self.data.x.shape[1]
        cells = self.layout.patterns.columns.size * (0.012 + 0.0002 * q)
        return 1 + 0.3 * q + 0.0006 * q**3 + cells + 0.02 * self.layout.n_factors


class Chain:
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
        target: Target,
        rng: Generator,
        *,
        model: Array | None = None,
        search: bool = False,
        zellner: bool = False,
    ) -> None:
        self.target, self.rng = target, rng
        covariate_prior = COVARIATE_PRIORS.index(target.prior.covariates)
        self.mode = Mode(not zellner, model is not None, search, covariate_prior)
        layout, (n, q) = target.layout, target.data.x.shape
        width = layout.table.shape[1]
        self.cells = layout.new_cells()

        # Start from missing cells that are noise of the right size.
        table = layout.table.copy()
        table[:, :q][layout.missing] = rng.standard_normal(len(layout.cell_places))
        sums = aligned_zeros(4, q + 2, width)
        for k, rows in enumerate([table[layout.has_response], table]):
            sums[k] = rows[:, : q + 2].T @ rows
        sums[2:] = (
            sums[:2]
            - sums[:2, :, q + 1, None] * sums[:2, None, q + 1] / sums[:2, q + 1, q + 1, None, None]
        )
        sums[2, :, q + 1] = sums[3, :, q:] = 0.0
        self.sums = Sums(target.observed_sums, *sums)

        square = aligned_zeros(9, q, width)
        square[0] = sums[3, :q] / n
        self.normal = Normal(
            aligned_zeros(1, width),
            square[0],
            square[1],
            square[2],
            np.array([-np.inf]),
            square[3:8],
        )
        contrast, bordered = aligned_zeros(1, width), aligned_zeros(2, q + 1, width)
        contrast[0, q] = 1.0
        nodes = target.space.g_nodes
        self.model = Model(
            np.zeros(target.data.n_terms, bool) if model is None else np.array(model, bool),
            np.arange(q, dtype=np.int64),
            contrast,
            np.array([0.0, nodes[0] if len(nodes) == 1 else 1.0]),
            bordered[0],
            square[8],
            bordered[1],
            np.zeros(q + 1, dtype=np.int64),
            np.zeros(len(nodes)),
        )

    def warm_up(self, sweeps: int) -> "Chain":
        """Discard `sweeps` sweeps, or more if Σ is slow to settle from its noisy start.

        Among collinear columns the starting noise takes a while to die down, and until then the
        reference prior's Metropolis test can hold the chain still. So it settles without the test.
        """
        mode, done = self.mode, 0
        if sweeps and mode.covariates and len(self.cells.values):
            if mode.covariate_prior == REFERENCE:
                self.mode = mode._replace(covariate_prior=JEFFREYS)
            volume = np.inf
            while done < _MOST_SETTLING_SWEEPS:
                last, done = self.run(20, keep_every=20).covariance[0], done + 20
                previous, volume = volume, np.linalg.slogdet(last)[1]
                if volume > previous:
                    break
            self.mode, self.normal.log_factor[0] = mode, -np.inf
        self.run(max(sweeps - done, sweeps // 4))
        return self

    def run(
        self, sweeps: int, *, keep_every: int = 0, tables: bool = False, cells: bool = False
    ) -> Record:
        """Advance the chain. With `keep_every`, keep parameters, and the rest if asked."""
        target = self.target
        q, p = target.data.x.shape[1], target.data.n_terms
        size = target.data.n_columns + 1
        kept = sweeps // keep_every if keep_every else 0
        traced = sweeps if self.mode.search else 0
        record = Record(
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
        regular = run_chain(
            self.mode, target.layout.patterns, target.space, self.sums, self.cells,
            self.normal, self.model, record, int(sweeps), int(keep_every), self.rng.bit_generator,
        )  # fmt: skip
        if not (
            regular and np.isfinite(self.sums.gram).all() and np.isfinite(self.model.contrast).all()
        ):
            raise CannotAnalyse(
                "The imputation model became singular: some covariates are collinear, or too few "
                "rows observe them together. Leave out the most incomplete or redundant ones, or "
                "use the covariate prior 'ridge' (--covariate-prior ridge)."
            )
        return record
