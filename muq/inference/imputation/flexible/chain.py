"""Set up and run one chain of the flexible sampler."""

import numpy as np
from numpy.random import Generator

from muq.exceptions import CannotAnalyse, listing
from muq.inference.families.kernels.likelihoods import KERNELS, TALLIED, Likelihood
from muq.inference.families.kernels.models import Space
from muq.inference.imputation.flexible.conditionals import MEAN
from muq.inference.imputation.flexible.kernels import state as s
from muq.inference.imputation.flexible.kernels.sweep import (
    FlexibleRecord,
    FlexibleUpdates,
    run_gaussian,
)
from muq.inference.imputation.flexible.observed import Observed, padded, whole_blocks
from muq.inference.imputation.flexible.structure import Structure
from muq.inference.model.space import first_model, padded_width
from muq.inference.numerics.arrays import Array, aligned_zeros
from muq.inference.posterior.completed import Completed
from muq.inference.sampling.driver import Stretch

_SETTLING_SWEEPS = 5
_STARTS = 200  # tries at finding cells for which every term is defined


def first_values(target: Observed, rng: Generator) -> Array:
    """(variable, row), with observed values in the missing cells."""
    data, missing = target.data, target.missing
    values, again = target.cells.copy(), np.ones(len(target.y), bool)
    for _ in range(_STARTS):
        for line, seen, absent in zip(values, target.cells, missing, strict=True):
            line[absent & again] = rng.choice(seen[~absent], (absent & again).sum())
        x = data.standardised(target.completed(values)[0])[:, : data.n_columns]
        again[:] = ~np.isfinite(x).all(axis=1)
        if not again.any():
            return values
    names = np.array(data.names[: data.n_columns])[~np.isfinite(x).all(axis=0)]
    raise CannotAnalyse(
        f"In some incomplete rows no observed value makes {listing(names)} defined. Change the "
        "term, or leave out those rows."
    )


def _imputation(
    structure: Structure, values: Array, x: Array, rng: Generator | None
) -> s.Imputation:
    """With coefficients from the posterior of the observed rows; without `rng`, at its mode."""
    own, rows, shape = structure.conditionals, structure.rows, structure.entries.spread.shape
    coefficients, inverse_sigma = aligned_zeros(*shape), np.zeros(shape[1])
    for k, fit in enumerate(structure.fits):
        pairs, start = fit.of(MEAN)
        if rng:
            sizes, axes = np.linalg.eigh(fit.covariance[np.ix_(*[fit.roles == MEAN] * 2)])
            start = start + (axes * sizes.clip(0) ** 0.5) @ axes.T @ rng.standard_normal(len(start))
        coefficients[structure.entries_of(pairs), k], inverse_sigma[k] = start, 1.0
    counts = np.diff(rows.listed_start).reshape(-1, 2)
    steps = np.column_stack([np.ones(len(counts)), (rows.n_summed + counts[:, 0] + 1) ** -0.5])
    table = s.Table(
        *structure.table(values, x),
        coefficients,
        inverse_sigma,
        np.full(len(values), 0.5),
        np.full(values.shape[1], 0.5),
        steps,
    )
    size, most = (
        whole_blocks(own.entries.shape[1]),
        counts[own.joint_rate.any(axis=1), 1].max(initial=0),
    )
    work = s.Scratch(
        aligned_zeros(2, size, size),
        aligned_zeros(s.CHUNK, size),
        np.zeros((2, max(size, shape[1]))),
        aligned_zeros(shape[1]),
        aligned_zeros(shape[1]),
        np.zeros(len(values), np.uint32),
        np.zeros(np.diff(structure.entries.start).max(initial=0)),
        np.zeros(most),
        np.zeros((most, shape[0])),
        aligned_zeros(most, s.PARTS, shape[1]),
    )
    return s.Imputation(structure.entries, own, rows, table, work)


def _summed_rows(target: Observed) -> tuple[Array, int]:
    rows, incomplete = np.flatnonzero(target.counted & target.fitted), target.needed.sum(axis=0) > 0
    return rows[np.argsort(incomplete[rows], kind="stable")], int((~incomplete[rows]).sum())


class FlexibleChain:
    """One chain over the imputation model and, given a `model` to start with, the regression.

    Parameters
    ----------
    covariance
        S in the prior of the coefficients.
    passes
        Over the terms in each sweep; with 0 the model stays as it is.
    models
        The (model, term) flags of the only ones to visit.
    values
        A completed table (variable, row) that suits the structure's fits, to go on from.
    """

    def __init__(
        self,
        structure: Structure,
        space: Space,
        rng: Generator,
        *,
        covariance: Array,
        model: Array | None = None,
        passes: int = 0,
        models: Array | None = None,
        values: Array | None = None,
    ) -> None:
        target = self.target = structure.target
        data, c, width = target.data, target.data.n_columns, whole_blocks(len(target.y))
        self.space, self.rng, self.n_cells = space, rng, int(target.missing.sum())
        models = np.empty((0, 0), bool) if models is None else models
        self.updates = FlexibleUpdates(True, model is not None, passes, models)
        start = first_values(target, rng) if values is None else values
        sources, y = target.completed(start)
        x = data.standardised(sources)[:, :c]
        self.imputation = None
        if self.n_cells or data.family.conjugate:
            self.imputation = _imputation(structure, start, x, rng if values is None else None)
        self.model = first_model(space, c, model)
        residual, known, weight, weighted_residual = aligned_zeros(4, width)
        known[: len(y)], fitted = target.counted, padded(target.fitted, width)
        if data.weights is not None:
            known[: len(data.y)] *= data.weights
        weight[:] = known
        columns = padded(np.array([*x.T, np.nan_to_num(y), np.ones(len(y))]), width)
        own, events, self.times = data.family.risk_sets(data.outcome(data.has_response))
        groups = np.full(width, 2 * len(events), np.uint32)
        groups[np.flatnonzero(data.has_response)] = own
        like = Likelihood(
            KERNELS.index(data.family.kernel), data.family.has_size, columns[c], known * fitted,
            padded(target.offset, width), padded(np.ones(width), width), np.ones(1),
            np.zeros(TALLIED), groups, events, np.zeros(2 * len(events) + 1),
        )  # fmt: skip
        (rows, n_complete), wide = _summed_rows(target), padded_width(c)
        sums, gram = aligned_zeros(2, c + 2, wide)
        self.response = s.ResponseState(
            columns, residual, known, weight, rows, n_complete, 0.0, np.empty((0, 0)),
            weighted_residual, padded(covariance, wide), sums, gram, aligned_zeros(s.CHUNK, wide),
            aligned_zeros(2, wide, wide), np.zeros(data.n_terms), like,
        )  # fmt: skip

    def set_errors(self, psi: Array, df: float | None) -> None:
        """Their variances or covariance, for the rows of the regression."""
        rows, width = np.flatnonzero(self.target.counted), len(self.response.weight)
        inverse = np.empty((0, 0))
        if psi.ndim == 2:
            inverse = aligned_zeros(width, width)
            inverse[np.ix_(rows, rows)] = np.linalg.inv(psi)
        weights = inverse.diagonal()[rows] if len(inverse) else 1 / psi
        self.response.known_weight[rows] = self.response.weight[rows] = weights
        self.response = self.response._replace(df=float(df or 0), inverse_psi=inverse)

    def warm_up(self, sweeps: int) -> "FlexibleChain":
        """Let the cells follow the first parameters, then search hard, then discard `sweeps`."""
        updates = self.updates
        self.updates = updates._replace(conditionals=False, regression=False, search=0)
        self.run(_SETTLING_SWEEPS)
        self.updates = updates._replace(warming=True, tuning=True)
        self.discard(3 * _SETTLING_SWEEPS + sweeps // 10)
        self.updates = updates._replace(tuning=True)
        self.discard(sweeps)
        self.updates = updates
        return self

    def discard(self, sweeps: int) -> None:
        self.run(sweeps)

    def advance(self, sweeps: int, keep_every: int) -> Stretch:
        record = self.run(sweeps, keep_every=keep_every)
        probability, models = record.probability, self.updates.models
        if len(models):
            probability = np.column_stack([probability @ models, probability])
        traces = record.traces[:, self.target.needed.any(axis=1)]
        kept = {"parameters": record.parameters, "hazards": record.hazards}
        return Stretch(probability, record.included, record.coefficient_sum, kept, traces)

    def complete(self, count: int, thinning: int = 1) -> Completed:
        record, data = self.run(count * thinning, keep_every=thinning, cells=True), self.target.data
        values = map(self.target.plausible, map(self.target.filled, record.cells))
        tables = map(self.target.completed, values)
        sources, y = map(np.array, zip(*tables, strict=True))
        x = np.array(list(map(data.standardised, sources)))
        return Completed(data, x, y, record.parameters, sources)

    def run(
        self,
        sweeps: int,
        *,
        keep_every: int = 0,
        cross: bool = False,
        cells: bool = False,
        residuals: bool = False,
        probes: Array | None = None,
    ) -> FlexibleRecord:
        """Advance the chain. With `keep_every`, keep parameters, and the rest if asked."""
        target, c = self.target, self.target.data.n_columns
        kept, p = sweeps // keep_every if keep_every else 0, target.data.n_terms
        traced = sweeps if self.updates.search else 0
        probes = np.empty((0, 0, 0)) if probes is None else probes
        record = FlexibleRecord(
            np.zeros((traced, len(self.updates.models) or p)),
            np.empty((traced, p), bool),
            np.empty((sweeps, len(target.order))),
            np.zeros(c),
            np.empty((kept, c + 2)),
            np.empty((kept * cross, c + 1, c + 1)),
            np.empty((kept * cells, self.n_cells)),
            np.empty((kept * residuals, len(target.y))),
            np.empty((kept, len(self.times))),
            self.times,
            probes,
            np.empty((len(probes), probes.shape[1] + 1)),
        )
        self._sweep(record, int(sweeps), int(keep_every))
        if not np.isfinite(self.model.contrast).all():
            raise CannotAnalyse(
                "The flexible imputation model broke down: some columns determine others exactly. "
                "Leave out the redundant ones, or declare them with --derived."
            )
        return record

    def _sweep(self, record: FlexibleRecord, sweeps: int, stride: int) -> None:
        run_gaussian(
            self.updates, self.imputation, self.space, self.response, self.model, None, None,
            record, sweeps, stride, self.rng.bit_generator,
        )  # fmt: skip
