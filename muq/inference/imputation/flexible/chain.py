"""Set up and run one chain of the flexible sampler."""

import numpy as np
from numpy.random import Generator

from muq.exceptions import CannotAnalyse, listing
from muq.inference.families.kernels.glm_state import Glm
from muq.inference.families.kernels.likelihoods import KERNELS, TALLIED, Likelihood
from muq.inference.families.kernels.models import Space
from muq.inference.imputation.flexible.features import interpolate
from muq.inference.imputation.flexible.kernels import state as s
from muq.inference.imputation.flexible.kernels.means import MOST_OFFERED, MOST_OPTIONAL
from muq.inference.imputation.flexible.kernels.sweep import (
    FlexibleRecord,
    FlexibleUpdates,
    run_gaussian,
)
from muq.inference.imputation.flexible.observed import Observed, padded
from muq.inference.imputation.flexible.structure import LARGEST_GROUP, Structure
from muq.inference.model.space import first_model, padded_width
from muq.inference.numerics.arrays import Array, aligned_zeros
from muq.inference.posterior.completed import Completed
from muq.inference.sampling.driver import Stretch

_SETTLING_SWEEPS = 20
_STARTS = 200  # tries at finding cells for which every term is defined


def _first_values(target: Observed, rng: Generator) -> tuple[Array, Array, Array]:
    """Observed values in the missing cells (variable, row); and from those, x and y."""
    data, missing = target.data, np.isnan(target.cells)
    values, again = target.cells.copy(), np.ones(len(target.y), bool)
    for _ in range(_STARTS):
        for line, seen, absent in zip(values, target.cells, missing, strict=True):
            line[absent & again] = rng.choice(seen[~absent], (absent & again).sum())
        sources, y = target.completed(values[missing])
        x = data.standardised(sources)[:, : data.n_columns]
        again[:] = ~np.isfinite(x).all(axis=1)
        if not again.any():
            return values, x, y
    names = np.array(data.names[: data.n_columns])[~np.isfinite(x).all(axis=0)]
    raise CannotAnalyse(
        f"In some incomplete rows no observed value makes {listing(names)} defined. Change the "
        "term, or leave out those rows."
    )


def _first_parameters(structure: Structure, capacity: int) -> s.Parameters:
    conditionals, count = structure.conditionals, len(structure.conditionals.kind)
    slope = np.exp(conditionals.offset)
    rise = (slope[:, :-1] * np.diff(conditionals.knots, axis=1)).cumsum(axis=1)
    height = np.column_stack([np.zeros(count), rise])
    return s.Parameters(
        linear_scale=np.full((count, conditionals.n_linear.max(initial=1)), 2),
        group_scale=np.zeros((count, len(structure.basis.group_prior)), np.int64),
        entries=np.zeros((count, capacity), np.int64),
        n_entries=np.zeros(count, np.int64),
        coefficients=np.zeros((count, capacity)),
        sigma=np.ones(count),
        spread=np.zeros((count, len(structure.basis.spread))),
        shape=np.zeros(conditionals.shape_scale.shape),
        height=height - height[np.arange(count), conditionals.anchor, None],
        slope=slope,
        cursor=np.zeros((count, 2), np.int64),
        stride=np.full(len(structure.order), 0.7),
    )


def _first_table(target: Observed, values: Array, state: s.Parameters) -> s.Table:
    variables = target.structure.variables
    conditionals = target.structure.conditionals
    width = target.width
    features = [np.ones((1, values.shape[1]))]
    for v, line in enumerate(values):
        count, (first, stop) = variables.n_knots[v], variables.feature_start[v : v + 2]
        table = variables.table[first:stop, :count]
        features.append(interpolate(variables.knots[v, :count], table, line))
    active, latent = (padded(lines, width) for lines in target.latents[:2])
    bins = np.zeros(latent.shape, np.uint8)
    score, mean, precision = aligned_zeros(3, *latent.shape)
    precision[:] = 1.0
    for k, (knots, count) in enumerate(zip(conditionals.knots, conditionals.n_bins, strict=True)):
        b = bins[k] = np.searchsorted(knots[1:count], latent[k], side="right")
        score[k] = state.height[k, b] + state.slope[k, b] * (latent[k] - knots[b])
    lines = padded(values, width), padded(np.concatenate(features), width)
    return s.Table(*lines, latent, bins, score, active, mean, precision)


def _scratch(target: Observed, capacity: int) -> s.Scratch:
    structure, c = target.structure, target.data.n_columns
    variables, size = structure.variables, max(capacity, c + 2) + 4
    knots = max(structure.conditionals.knots.shape[1], len(s.LINEAR_SCALES))
    listed, owner, order, offered = np.zeros((4, size), np.int64)
    return s.Scratch(
        aligned_zeros(size, s.CHUNK),
        np.zeros((size, size)),
        np.zeros((size, size)),
        np.zeros(size),
        listed,
        owner,
        order,
        offered,
        np.zeros((size, 2, knots)),
        np.zeros((3, knots)),
        aligned_zeros(2, target.width),
        aligned_zeros(s.CELL_LINES, s.CHUNK),
        np.zeros(s.CHUNK, np.uint32),
        np.zeros((np.diff(variables.conditional_start).max(), 3, s.CHUNK)),
        np.zeros((np.diff(variables.feature_start).max(), s.CHUNK)),
        np.zeros((len(structure.conditionals.kind), 2, s.CHUNK)),
        np.zeros((c + 1, s.CHUNK)),
        np.zeros((np.diff(structure.terms.start).max(initial=1), s.CHUNK)),
    )


class FlexibleChain:
    """One chain over the imputation model and, given a `model` to start with, the regression.

    Parameters
    ----------
    covariance
        S in the prior of the coefficients.
    search
        Whether the model may change; or the (model, term) flags of those that it may be.
    """

    kernel = run_gaussian
    glm: Glm | None = None

    def __init__(
        self,
        target: Observed,
        space: Space,
        rng: Generator,
        *,
        model: Array | None = None,
        covariance: Array | None = None,
        search: bool | Array = False,
    ) -> None:
        self.target, self.space, self.rng = target, space, rng
        c, width = target.data.n_columns, target.width
        models = search if isinstance(search, np.ndarray) else np.empty((0, 0), bool)
        self.updates = FlexibleUpdates(True, model is not None, search is not False, models, False)
        linear = int(target.structure.conditionals.n_linear.max(initial=1))
        capacity = linear + MOST_OPTIONAL + MOST_OFFERED + LARGEST_GROUP
        values, x, y = _first_values(target, rng)
        self.state = _first_parameters(target.structure, capacity)
        self.table = _first_table(target, values, self.state)
        self.model, self.work = first_model(space, c, model), _scratch(target, capacity)
        residual, known, weight, weighted_residual = aligned_zeros(4, width)
        known[: len(y)] = target.counted
        if target.data.weights is not None:
            known[: len(target.data.y)] *= target.data.weights
        weight[:] = known
        columns = padded(np.array([*x.T, np.nan_to_num(y), np.ones(len(y))]), width)
        data, offset = target.data, padded(target.offset, width)
        order, stops, events, self.times = data.family.risk_sets(data.outcome(data.has_response))
        like = Likelihood(
            KERNELS.index(data.family.kernel), data.family.has_size, columns[c],
            known * target.rows.fitted, offset, padded(np.ones(width), width), np.ones(1),
            np.zeros(TALLIED), np.flatnonzero(data.has_response)[order], stops, events,
            np.zeros((2, len(stops))),
        )  # fmt: skip
        covariance = padded(np.eye(c) if covariance is None else covariance, padded_width(c))
        sums, gram = aligned_zeros(2, c + 2, padded_width(c))
        self.response = s.ResponseState(
            columns, residual, known, weight, 0.0, np.empty((0, 0)), weighted_residual, covariance,
            sums, gram, like,
        )  # fmt: skip

    def set_errors(self, psi: Array, df: float | None) -> None:
        """Their variances or covariance, for the rows of the regression."""
        rows, width = np.flatnonzero(self.target.counted), self.target.width
        inverse = np.empty((0, 0))
        if psi.ndim == 2:
            inverse = aligned_zeros(width, width)
            inverse[np.ix_(rows, rows)] = np.linalg.inv(psi)
        weights = inverse.diagonal()[rows] if len(inverse) else 1 / psi
        self.response.known_weight[rows] = self.response.weight[rows] = weights
        self.response = self.response._replace(df=float(df or 0), inverse_psi=inverse)

    def warm_up(self, sweeps: int) -> "FlexibleChain":
        """Fit the observed cells alone, then search hard with all, then discard `sweeps` sweeps."""
        updates = self.updates
        self.updates = updates._replace(cells=False, regression=False, search=False, warming=True)
        self.run(_SETTLING_SWEEPS)
        self.updates = updates._replace(warming=True)
        self._discard(_SETTLING_SWEEPS + sweeps // 10)
        self.updates = updates
        self._discard(sweeps)
        return self

    def _discard(self, sweeps: int) -> None:
        self.run(sweeps)

    def advance(self, sweeps: int, keep_every: int) -> Stretch:
        record = self.run(sweeps, keep_every=keep_every)
        probability, models = record.probability, self.updates.models
        if len(models):
            probability = np.column_stack([probability @ models, probability])
        traces = record.traces[:, np.diff(self.target.rows.cell_start) > 0]
        kept = {"parameters": record.parameters, "hazards": record.hazards}
        return Stretch(probability, record.included, record.coefficient_sum, kept, traces)

    def complete(self, count: int, thinning: int = 1) -> Completed:
        record, data = self.run(count * thinning, keep_every=thinning, cells=True), self.target.data
        sources, y = map(np.array, zip(*map(self.target.completed, record.cells), strict=True))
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
        target, structure, c = self.target, self.target.structure, self.target.data.n_columns
        kept, p = sweeps // keep_every if keep_every else 0, target.data.n_terms
        traced = sweeps if self.updates.search else 0
        probes = np.empty((0, 0, 0)) if probes is None else probes
        record = FlexibleRecord(
            np.empty((traced, len(self.updates.models) or p)),
            np.empty((traced, p), bool),
            np.empty((sweeps, len(structure.order))),
            np.zeros(c),
            np.empty((kept, c + 2)),
            np.empty((kept * cross, c + 1, c + 1)),
            np.empty((kept * cells, len(target.rows.cell_rows))),
            np.empty((kept * residuals, len(target.y))),
            np.empty((kept, len(self.times))),
            self.times,
            probes,
            np.empty((len(probes), probes.shape[1] + 1)),
        )
        regular = self.kernel(
            self.updates, structure.variables, structure.basis, structure.conditionals,
            target.terms, target.rows, self.space, self.table, self.state, self.response,
            self.model, self.glm, self.work, record, int(sweeps), int(keep_every),
            self.rng.bit_generator,
        )  # fmt: skip
        if not (regular and np.isfinite(self.model.contrast).all()):
            raise CannotAnalyse(
                "The flexible imputation model broke down: some columns determine others exactly. "
                "Leave out the redundant ones, or declare them with --derived."
            )
        return record
