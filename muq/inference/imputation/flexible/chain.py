"""Set up and run one chain of the flexible sampler."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from muq.exceptions import CannotAnalyse, listing
from muq.inference.families.kernels.blocks import BLOCK_SCALE, Blocks
from muq.inference.families.kernels.glm_state import Glm
from muq.inference.families.kernels.likelihoods import KERNELS, TALLIED, Likelihood
from muq.inference.families.kernels.models import Space
from muq.inference.imputation.flexible.clustering import (
    FIRST_RATIO,
    clustering,
    response_intercepts,
)
from muq.inference.imputation.flexible.collapsing import collapsed_arrays
from muq.inference.imputation.flexible.conditionals import MEAN
from muq.inference.imputation.flexible.kernels import state as s
from muq.inference.imputation.flexible.kernels.sweep import (
    FlexibleRecord,
    FlexibleUpdates,
    flexible_kernel,
)
from muq.inference.imputation.flexible.observed import ObservedData, padded, whole_blocks
from muq.inference.imputation.flexible.packing import PackedModel
from muq.inference.kernels.move_log import MoveLog, MoveStatistics
from muq.inference.model.regression import Regression
from muq.inference.model.space import first_model, padded_width
from muq.inference.model.variance import variance_directions
from muq.inference.numerics.arrays import Array, aligned_zeros
from muq.inference.posterior.completed import Completed
from muq.inference.sampling.driver import Stretch

BROKE_DOWN = (
    "The flexible imputation model broke down: some columns determine others exactly. Leave out "
    "the redundant ones, or declare them with --derived."
)
_SETTLING_SWEEPS = 5
_STARTS = 200  # tries at finding cells for which every term is defined


class Scales(NamedTuple):
    """Views of `ResponseState.scales`, or of many (…, scale)."""

    dispersion: Array  # (…, 2)
    ratio: Array  # (…, 1): ρ of the random intercepts
    blocks: Array  # (…, 2, block)
    variance: Array  # (…, direction)

    @classmethod
    def of(cls, data: Regression, scales: Array) -> "Scales":
        count = len(data.blocks)
        dispersion, ratio, blocks, variance = np.split(scales, [2, 3, 3 + 2 * count], axis=-1)
        return cls(dispersion, ratio, blocks.reshape(*blocks.shape[:-1], 2, count), variance)


def first_values(observed: ObservedData, rng: Generator) -> Array:
    """(variable, row), with observed values in the missing cells."""
    data, missing = observed.data, observed.missing
    values, again = observed.cells.copy(), np.ones(len(observed.y), bool)
    for _ in range(_STARTS):
        for line, seen, absent in zip(values, observed.cells, missing, strict=True):
            line[absent & again] = rng.choice(seen[~absent], (absent & again).sum())
        for v in np.flatnonzero(observed.by_cluster):
            values[v] = np.where(missing[v], values[v, observed.first_rows], values[v])
        x = observed.columns(values)[:, : data.n_columns]
        again[:] = ~np.isfinite(x).all(axis=1)
        again[observed.first_rows[again[: len(observed.first_rows)]]] = True
        if not again.any():
            return values
    names = np.array(data.names[: data.n_columns])[~np.isfinite(x).all(axis=0)]
    raise CannotAnalyse(
        f"In some incomplete rows no observed value makes {listing(names)} defined. Change the "
        "term, or leave out those rows."
    )


def _imputation(
    packed: PackedModel,
    values: Array,
    x: Array,
    varying: Array,
    rng: Generator | None,
    moves: MoveLog,
) -> s.Imputation:
    """With coefficients from the posterior of the observed rows; without `rng`, at its mode."""
    own, rows, shape = packed.conditionals, packed.rows, packed.entries.spread.shape
    coefficients, inverse_sigma = aligned_zeros(*shape), np.zeros(shape[1])
    for k, fit in enumerate(packed.fits):
        pairs, start = fit.of(MEAN)
        if rng:
            sizes, axes = np.linalg.eigh(fit.covariance[np.ix_(*[fit.roles == MEAN] * 2)])
            start = start + (axes * sizes.clip(0) ** 0.5) @ axes.T @ rng.standard_normal(len(start))
        coefficients[packed.entries_of(pairs), k], inverse_sigma[k] = start, 1.0
    counts = np.diff(rows.listed_start).reshape(-1, 2)
    steps = np.column_stack([np.ones(len(counts)), (rows.n_summed + counts[:, 0] + 1) ** -0.5])
    table = s.Table(
        *packed.table(values, x),
        coefficients,
        inverse_sigma,
        np.full(len(values), 0.5),
        np.full(values.shape[1], 0.5),
        steps,
    )
    size, most = whole_blocks(own.entries.shape[1]), 0
    clustered = clustering(packed) if packed.observed.data.extended else None
    if clustered:
        most = np.diff(clustered.start)[clustered.absent[:, 0]].max(initial=0)
    most = counts[own.joint_rate.any(axis=1), 1].max(initial=most)
    work = s.Scratch(
        aligned_zeros(2, size, size),
        aligned_zeros(s.CHUNK, size),
        np.zeros((2, max(size, shape[1]))),
        aligned_zeros(shape[1]),
        aligned_zeros(shape[1]),
        np.zeros(len(values), np.uint32),
        np.zeros(np.diff(packed.entries.start).max(initial=0)),
        np.zeros(most),
        np.zeros((most, shape[0])),
        aligned_zeros(most, s.PARTS, shape[1]),
    )
    # The response's lane has this chain's own slopes of the log variance.
    entries = packed.entries
    spreads = entries.spreads.copy()
    spreads[entries.first_term + varying] = True
    entries = entries._replace(spread=padded(entries.spread, shape[1]), spreads=spreads)
    return s.Imputation(entries, own, rows, table, work, clustered, moves)


def _errors(known: Array, informs: Array, directions: Array, coefficients: Array) -> s.ErrorState:
    given, log_variance, scores, precision_sum = aligned_zeros(4, len(known))
    given[:], (count, c) = known, directions.shape
    return s.ErrorState(
        given, informs, np.ascontiguousarray(directions), np.flatnonzero(directions.any(axis=0)),
        coefficients, np.zeros((2, 2, count)), np.zeros(c), log_variance, scores, precision_sum,
    )  # fmt: skip


def _likelihood(
    observed: ObservedData, y: Array, weight: Array, dispersion: Array
) -> tuple[Likelihood, Array]:
    """And the groups whose hazards the draws keep."""
    data, family, width = observed.data, observed.data.family, len(y)
    own, events, kept = family.risk_sets(data.outcome(data.has_response))
    groups, inflated, places = np.full(width, 2 * len(events), np.uint32), None, None
    groups[np.flatnonzero(data.has_response)] = own
    if data.extended and not family.linear:
        inflated, places = bool(family.shape), 1 - 0.5 * (groups % 2)[: width * family.grouped]
    like = Likelihood(
        KERNELS.index(family.kernel), family.has_size, y, weight, padded(observed.offset, width),
        padded(np.ones(width), width), dispersion, np.zeros(TALLIED), groups, events,
        np.zeros(2 * len(events) + 1), inflated, places,
    )  # fmt: skip
    return like, kept


def _summed_rows(observed: ObservedData) -> tuple[Array, int]:
    rows, incomplete = (
        np.flatnonzero(observed.counted & observed.fitted),
        observed.needed.sum(axis=0) > 0,
    )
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
        A completed table (variable, row) that suits the packed's fits, to go on from.
    directions
        Those of the errors' log variance (direction, column); by default from the first table.
    """

    glm: Glm | None = None

    def __init__(
        self,
        packed: PackedModel,
        space: Space,
        rng: Generator,
        *,
        covariance: Array,
        model: Array | None = None,
        passes: int = 0,
        models: Array | None = None,
        values: Array | None = None,
        directions: Array | None = None,
    ) -> None:
        observed = self.observed = packed.observed
        data, c, width = observed.data, observed.data.n_columns, whole_blocks(len(observed.y))
        self.space, self.rng, self.n_cells = space, rng, int(observed.missing.sum())
        self.moves = MoveLog.empty()
        models = np.empty((0, 0), bool) if models is None else models
        self.updates = FlexibleUpdates(
            True, model is not None, passes, models, packed.tuning.collapsed_passes
        )
        start = first_values(observed, rng) if values is None else values
        x, y = observed.columns(start)[:, :c], observed.completed(start)[1]
        if directions is None:
            directions = variance_directions(data, x[None, : len(data.y)]).columns
        self.imputation, varying = None, np.flatnonzero(directions.any(axis=0))
        if self.n_cells or data.family.linear:
            self.imputation = _imputation(
                packed, start, x, varying, rng if values is None else None, self.moves
            )
        self.model = first_model(space, c, model)
        residual, known, weight, weighted_residual = aligned_zeros(4, width)
        known[: len(y)], fitted = observed.counted, padded(observed.fitted, width)
        if data.weights is not None:
            known[: len(data.y)] *= data.weights
        weight[:] = known
        columns = padded(np.array([*x.T, np.nan_to_num(y), np.ones(len(y))]), width)
        outcome = data.outcome(data.has_response)
        eta = outcome.offset + data.family.null_intercept(outcome)
        dispersion = data.family.first_dispersion(outcome, eta)
        scales = np.zeros(3 + 2 * len(data.blocks) + len(directions))
        own, self.directions = Scales.of(data, scales), directions
        own.dispersion[:], own.ratio[:], own.blocks[0] = dispersion, FIRST_RATIO, BLOCK_SCALE**-2
        like, self.times = _likelihood(observed, columns[c], known * fitted, own.dispersion)
        self.blocks = errors = intercepts = self.collapsed = None
        if data.family.linear and (
            packed.tuning.collapsed_passes or data.extended
        ):  # one kernel fewer
            self.collapsed = collapsed_arrays(packed)
        reweighted = bool(data.variance or data.family.shape)
        if data.extended:
            intercepts = response_intercepts(observed, weight, own.ratio)
            bounds = np.array([data.starts[t : t + 2] for t, _ in data.blocks], np.int64)
            self.blocks = Blocks(bounds.reshape(-1, 2), data.penalties, own.blocks)
            covariance = data.with_blocks(covariance, own.blocks[0])
        if data.extended and data.family.linear:
            errors = _errors(known, 1.0 * (like.weight > 0), directions, own.variance)
        (rows, n_complete), wide = _summed_rows(observed), padded_width(c)
        sums, gram = aligned_zeros(2, c + 2, wide)
        self.response = s.ResponseState(
            columns, residual, known, weight, rows, n_complete, reweighted, scales,
            np.empty((0, 0)), weighted_residual, padded(covariance, wide), sums, gram,
            aligned_zeros(s.CHUNK, wide), aligned_zeros(2, wide, wide), np.zeros(data.n_terms),
            like, errors, intercepts, self.moves,
        )  # fmt: skip

    def set_errors(self, psi: Array, df: float | None) -> None:
        """Their variances or covariance, for the rows of the regression."""
        rows, width = np.flatnonzero(self.observed.counted), len(self.response.weight)
        inverse = np.empty((0, 0))
        if psi.ndim == 2:
            inverse = aligned_zeros(width, width)
            inverse[np.ix_(rows, rows)] = np.linalg.inv(psi)
        weights = inverse.diagonal()[rows] if len(inverse) else 1 / psi
        self.response.known_weight[rows] = self.response.weight[rows] = weights
        self.response.scales[s.DF] = df or 0
        self.response = self.response._replace(reweighted=bool(df), inverse_psi=inverse)
        self.updates = self.updates._replace(collapsed=0)

    def hold_blocks(self, precisions: Array) -> None:
        """Of a Gaussian response: keep each 1/τ² at this value from now on."""
        if self.blocks:
            own = self.response.covariance[:, : self.observed.data.n_columns]
            own[:] = self.observed.data.with_blocks(own, precisions)
            self.blocks = self.blocks._replace(bounds=np.empty((0, 2), np.int64))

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

    def reset_move_statistics(self, *, timed: bool = False) -> None:
        """Start counting the moves afresh. With `timed`, later sweeps also time each move."""
        self.moves.reset(timed=timed)

    def move_statistics(self) -> dict[str, MoveStatistics]:
        """Return each move's attempts, acceptance rate and share of the time, by its name."""
        return self.moves.statistics()

    def discard(self, sweeps: int) -> None:
        self.run(sweeps)

    def advance(self, sweeps: int, keep_every: int) -> Stretch:
        if errors := self.response.errors:
            errors.precision_sum[:] = 0
        record = self.run(sweeps, keep_every=keep_every)
        probability, models = record.probability, self.updates.models
        if len(models):
            probability = np.column_stack([probability @ models, probability])
        traces = record.traces[:, self.observed.needed.any(axis=1)]
        kept = {"parameters": record.parameters, "hazards": record.hazards, "scales": record.scales}
        kept["intercepts"] = record.intercepts
        if errors:  # one mean for the stretch, which thinning leaves as it is
            kept["precisions"] = errors.precision_sum[None] / sweeps
        return Stretch(probability, record.included, record.coefficient_sum, kept, traces)

    def complete(self, count: int, thinning: int = 1) -> Completed:
        record, data = (
            self.run(count * thinning, keep_every=thinning, cells=True),
            self.observed.data,
        )
        values = list(map(self.observed.filled, record.cells))
        tables = map(self.observed.completed, map(self.observed.plausible, values))
        sources, y = map(np.array, zip(*tables, strict=True))
        x = np.array(list(map(self.observed.columns, values)))
        scales = Scales.of(data, record.scales)
        slopes = (scales.variance @ self.directions)[:, :, None]
        log_variances = (x[:, :, : data.n_columns] @ slopes)[:, :, 0] if data.variance else 0.0
        shapes = scales.dispersion[:, 1:]
        intercepts = record.intercepts[:, data.clusters] if data.n_clusters else 0.0
        return Completed(data, x, y, record.parameters, sources, shapes, log_variances, intercepts)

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
        observed, c = self.observed, self.observed.data.n_columns
        kept, p = sweeps // keep_every if keep_every else 0, observed.data.n_terms
        traced = sweeps if self.updates.search else 0
        probes = np.empty((0, 0, 0)) if probes is None else probes
        record = FlexibleRecord(
            np.zeros((traced or 1, len(self.updates.models) or p)),
            np.empty((traced, p), bool),
            np.empty((sweeps, len(observed.order))),
            np.zeros(c),
            np.empty((kept, c + 2)),
            np.empty((kept, len(self.response.scales))),
            np.empty((kept, observed.data.n_clusters)),
            np.empty((kept * cross, c + 1, c + 1)),
            np.empty((kept * cells, self.n_cells)),
            np.empty((kept * residuals, len(observed.y))),
            np.empty((kept, len(self.times))),
            self.times,
            probes,
            np.empty((len(probes), probes.shape[1] + 1)),
        )
        flexible_kernel(not self.glm, *map(bool, (self.imputation, self.blocks, self.collapsed)))(
            self.updates, self.imputation, self.space, self.response, self.model, self.glm,
            self.glm and self.response.like, self.blocks, self.collapsed, record, int(sweeps),
            int(keep_every), self.rng.bit_generator,
        )  # fmt: skip
        if not np.isfinite(self.model.contrast).all():
            raise CannotAnalyse(BROKE_DOWN)
        return record
