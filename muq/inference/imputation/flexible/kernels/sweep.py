"""One Markov chain: the conditionals, then the regression, then the missing cells."""

import functools
import math
from typing import NamedTuple

from numpy.random import BitGenerator

from muq.inference.families.kernels.blocks import Blocks, update_blocks
from muq.inference.families.kernels.gaussian import update_among, update_coefficients, update_terms
from muq.inference.families.kernels.generalised import (
    close_intercepts,
    face_cells,
    open_intercepts,
    probe,
    update_glm,
)
from muq.inference.families.kernels.glm_state import Glm
from muq.inference.families.kernels.intercepts import VALUE, Intercepts
from muq.inference.families.kernels.likelihoods import Likelihood
from muq.inference.families.kernels.models import (
    SIGMA,
    Model,
    Space,
    arrange,
    prepare,
    signal,
    update_g,
)
from muq.inference.imputation.flexible.kernels import state as s
from muq.inference.imputation.flexible.kernels.cells import update_row
from muq.inference.imputation.flexible.kernels.clusters import move_clusters, share_intercepts
from muq.inference.imputation.flexible.kernels.collapsed import move_collapsed, record_probabilities
from muq.inference.imputation.flexible.kernels.columns import move_column
from muq.inference.imputation.flexible.kernels.errors import sum_columns, update_errors
from muq.inference.imputation.flexible.kernels.means import update_conditional
from muq.inference.imputation.flexible.kernels.rows import prefetch_row
from muq.inference.imputation.flexible.kernels.state import ROTATING
from muq.inference.imputation.flexible.kernels.variances import share_slopes
from muq.inference.kernels.compiler import by_reference
from muq.inference.kernels.jit import Kernel, helper, inlined
from muq.inference.kernels.move_log import (
    COLLAPSED_MOVE,
    CONDITIONAL_MODEL,
    GAUSSIAN_REGRESSION,
    OTHER,
    ROTATION,
    SHIFT,
    TERM_FLIP,
    charge_time,
    log_move,
    start_clock,
)
from muq.inference.kernels.variates import uniform
from muq.inference.numerics.arrays import Array


@by_reference
class FlexibleUpdates(NamedTuple):
    """Which updates a sweep makes."""

    conditionals: bool
    regression: bool  # if not, the imputations do not see y
    search: int  # passes over the terms
    models: Array  # (model, term): those to search among; of length 0 for all subsets
    collapsed: int = 0  # passes over the parameters of (F25)
    warming: bool = False  # search harder
    tuning: bool = False  # the steps of the columns' moves
    held: bool = False  # the coefficients stay as they are; not for a Gaussian response


@by_reference
class FlexibleRecord(NamedTuple):
    """Where results go. An array of length 0 is not wanted."""

    probability: Array  # (sweep, term or given model): conditional probabilities
    included: Array  # (sweep, term)
    traces: Array  # (sweep, variable): the mean place of its imputed cells among its knots
    coefficient_sum: Array
    parameters: Array  # (kept sweep, column + 2): β, α, and σ or the size
    scales: Array  # (kept sweep, …): those of the response
    intercepts: Array  # (kept sweep, cluster)
    cross: Array  # (kept sweep, …): centred cross-products of the columns and y
    cells: Array  # (kept sweep, cell): the last so many
    residuals: Array  # (kept sweep, row)
    hazards: Array  # (kept sweep, time): cumulative, at `times`
    times: Array  # as groups of `Likelihood`
    probes: Array  # (kept sweep, probe, …): β, α and scales, to try on that sweep's table
    log_likelihoods: Array  # (kept sweep, probe + 1): at those, and at the sweep's own


@helper
def _update_gaussian(
    updates: FlexibleUpdates,
    space: Space,
    model: Model,
    response: s.ResponseState,
    record: FlexibleRecord,
    step: int,
    rng: BitGenerator,
) -> None:
    """(F13) The model, its coefficients, σ and g′."""
    prepare(space, model, response.gram, response.covariance)
    charge_time(response.moves, GAUSSIAN_REGRESSION)
    if updates.search and len(updates.models):
        update_among(space, model, updates.models, record.probability[step], rng)
    for _ in range(0 if len(updates.models) else updates.search):
        response.moves.acceptances[TERM_FLIP] += update_terms(
            space, model, response.probability, rng
        )
        response.moves.attempts[TERM_FLIP] += len(model.included)
        charge_time(response.moves, TERM_FLIP)
        for term in range(len(model.included)):
            record.probability[step, term] += response.probability[term] / updates.search
    count, n_always = arrange(space, model), space.starts[0]
    update_coefficients(space, model, count, response.sums, record.coefficient_sum, rng)
    if len(space.g_nodes) > 1:
        strength = signal(model, response.covariance, n_always) / model.scalars[SIGMA] ** 2
        update_g(space, model, count - n_always, strength, rng)
    update_errors(response, response.errors, model, updates.warming, rng)
    log_move(response.moves, GAUSSIAN_REGRESSION, True)


@helper
def _update_generalised(
    updates: FlexibleUpdates,
    space: Space,
    model: Model,
    glm: Glm,
    response: s.ResponseState,
    record: FlexibleRecord,
    step: int,
    rng: BitGenerator,
) -> None:
    open_intercepts(space, model, glm, response.like, glm.intercepts, step == 0, rng)
    if not updates.held:
        update_glm(
            space, model, glm, response.like, response.covariance, updates.warming,
            updates.search, updates.models, record.probability[step if updates.search else 0], rng,
        )  # fmt: skip
    face_cells(space, model, glm, response.like, glm.intercepts, rng)
    for column in range(len(record.coefficient_sum)):
        record.coefficient_sum[column] -= model.contrast[0, column]


@helper
def _update_conditionals(
    updates: FlexibleUpdates,
    m: s.Imputation,
    space: Space,
    model: Model,
    response: s.ResponseState,
    like: Likelihood | None,
    rng: BitGenerator,
) -> None:
    own, step = m.conditionals, m.table.step
    charge_time(m.moves, OTHER)
    for k in range(len(own.kind) if updates.conditionals else 0):
        repeats, n = max(int(own.rate[k] + uniform(rng)), int(updates.warming)), 0.0
        for _ in range(repeats):
            n = update_conditional(m, k, rng)
            log_move(m.moves, CONDITIONAL_MODEL, True)
        for how in range(ROTATING + updates.regression if repeats else 0):
            if uniform(rng) < own.joint_rate[k, how]:
                moved = move_column(
                    m, space, model, response, like, k, how, n, updates.regression, rng
                )
                log_move(m.moves, ROTATION if how == ROTATING else SHIFT, moved)
                if updates.tuning:
                    step[k, how] = min(step[k, how] * math.exp(0.25 * (moved - 0.35)), 1.0)


@helper
def _share_coefficients(m: s.Imputation, model: Model) -> None:
    """Put the regression's in its lane."""
    lane, c, first = len(m.conditionals.kind), len(model.prior), m.entries.first_term
    for column in range(c):
        m.table.coefficients[first + column, lane] = -model.contrast[0, column]
    m.table.coefficients[len(m.entries.n_knots), lane] = -model.contrast[0, c + 1]


@helper
def _record_cells(record: FlexibleRecord, step: int, kept: int, m: s.Imputation) -> None:
    """In a trace far cells count as the outer knots, so that a long tail does not hide a drift."""
    rows, knots = m.rows, m.entries.knots
    for v in range(len(knots)):
        low, high, total = knots[v, 0], knots[v, m.entries.n_knots[v] - 1], 0.0
        for cell in range(rows.cell_start[v], rows.cell_start[v + 1]):
            row = rows.cell_rows[cell]
            value = m.table.entries[row, v]
            total += (min(max(value, low), high) - low) * (v < rows.depth[row])
            if kept >= 0 and len(record.cells):
                record.cells[kept, cell] = value
        record.traces[step, v] = total / (high - low)


@helper
def _keep_generalised(
    record: FlexibleRecord,
    kept: int,
    glm: Glm,
    response: s.ResponseState,
    sigma: float,
    rng: BitGenerator,
) -> None:
    like, n_probes, count = response.like, record.probes.shape[1], len(glm.columns) - 1
    record.parameters[kept, count] = like.dispersion[0]
    for i in range(len(record.times)):
        record.hazards[kept, i] = like.hazards[record.times[i]]
    for i in range(n_probes + 1 if n_probes else 0):
        beta = record.probes[kept, i] if i < n_probes else record.parameters[kept]
        scales = beta[count:] if i < n_probes else record.scales[kept]
        record.log_likelihoods[kept, i] = probe(glm, like, glm.intercepts, sigma, beta, scales, rng)


@inlined
def _keep_intercepts(record: FlexibleRecord, kept: int, own: Intercepts | None) -> None:
    if own is not None:
        for j in range(record.intercepts.shape[1]):
            record.intercepts[kept, j] = own.lines[VALUE, j]


@helper
def _keep(record: FlexibleRecord, kept: int, response: s.ResponseState, model: Model) -> None:
    y = len(response.columns) - 2
    for i in range(y):
        record.parameters[kept, i] = -model.contrast[0, i]
    record.parameters[kept, y] = -model.contrast[0, y + 1]
    record.parameters[kept, y + 1] = model.scalars[SIGMA]
    for i in range(len(response.scales)):
        record.scales[kept, i] = response.scales[i]
    _keep_intercepts(record, kept, response.intercepts)
    for i in range(y + 1 if len(record.cross) else 0):
        for j in range(y + 1):
            record.cross[kept, i, j] = response.gram[i, j]
    for row in range(record.residuals.shape[1] if len(record.residuals) else 0):
        record.residuals[kept, row] = response.residual[row]


def run_flexible(
    updates: FlexibleUpdates,
    m: s.Imputation | None,
    space: Space,
    response: s.ResponseState,
    model: Model,
    glm: Glm | None,
    like: Likelihood | None,
    blocks: Blocks | None,
    collapsed: s.Collapsed | None,
    record: FlexibleRecord,
    sweeps: int,
    stride: int,
    rng: BitGenerator,
) -> None:
    """(F1) Make `sweeps` sweeps and keep every `stride`-th. It stops if a number overflows."""
    start_clock(response.moves)
    if glm is None:
        sum_columns(response, True)
    for step in range(sweeps):
        kept = step // stride if stride and (step + 1) % stride == 0 else -1
        drawn = 0  # so many of the last variables have had their cells drawn
        if (
            collapsed is not None
            and updates.collapsed
            and updates.regression
            and model.scalars[SIGMA]
        ):
            drawn, search, models = len(collapsed.slopes), updates.search > 0, updates.models
            move_collapsed(
                m, collapsed, space, model, response, updates.collapsed, search, models, rng
            )
            sum_columns(response, False)
            charge_time(response.moves, COLLAPSED_MOVE)
        if m is not None and glm is None:
            _update_conditionals(updates, m, space, model, response, like, rng)
        if glm is None and updates.regression:
            _update_gaussian(updates, space, model, response, record, step, rng)
            if m is not None:
                m.table.inverse_sigma[len(m.conditionals.kind)] = 1.0 / model.scalars[SIGMA]
                share_slopes(m, response.errors)
            if collapsed is not None and drawn and updates.search and not len(updates.models):
                record_probabilities(collapsed, record.probability[step])
            if blocks is not None:
                update_blocks(blocks, model, response.covariance, response.covariance, rng)
        if glm is not None and updates.regression:
            _update_generalised(updates, space, model, glm, response, record, step, rng)
            if blocks is not None:
                update_blocks(blocks, model, response.covariance, glm.unit, rng)
        if not math.isfinite(model.contrast[0, len(model.prior) + 1]):
            return
        for term in range(len(model.included) if updates.search else 0):
            record.included[step, term] = model.included[term]
        if m is not None:
            _share_coefficients(m, model)
            sigma = model.scalars[SIGMA] if glm is None else 1.0
            share_intercepts(m, m.clustering, response.intercepts, sigma)
            if glm is not None:
                _update_conditionals(updates, m, space, model, response, like, rng)
            output = kept >= 0 and len(record.cells) > 0
            intercepts = response.intercepts
            charge_time(response.moves, OTHER)
            move_clusters(m, m.clustering, response, intercepts, like, updates.regression, rng)
            for i, row in enumerate(m.rows.incomplete):
                if m.rows.variables[m.rows.variable_start[row]] + drawn * (not output) >= len(
                    m.entries.knots
                ):
                    continue
                prefetch_row(m, m.rows.incomplete[min(i + 2, len(m.rows.incomplete) - 1)])
                update_row(m, response, like, row, updates.regression, updates.tuning, output, rng)
            _record_cells(record, step, kept, m)
        if glm is None:
            sum_columns(response, False)
        if glm is not None and updates.regression:
            close_intercepts(model, glm, response.like, glm.intercepts, updates.held, rng)
        if kept >= 0:
            _keep(record, kept, response, model)
            if glm is not None:
                _keep_generalised(record, kept, glm, response, model.scalars[SIGMA], rng)
        charge_time(response.moves, OTHER)


@functools.cache
def flexible_kernel(gaussian: bool, imputing: bool, extended: bool, collapsing: bool) -> Kernel:
    """Where an argument is None, Numba drops the branches that need it, and has less to compile."""
    name = "the flexible sampler" if imputing else "the sampler for complete tables"
    name += "" if gaussian else " of other families"
    name += ", with its extensions" if extended else ", for mostly missing columns" * collapsing
    return Kernel(run_flexible, name)
