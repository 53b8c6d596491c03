"""One Markov chain: the conditionals, then the regression, then the missing cells."""

import math
from typing import NamedTuple

from numpy.random import BitGenerator

from muq.inference.families.kernels.gaussian import (
    centre_sums,
    update_among,
    update_coefficients,
    update_terms,
)
from muq.inference.families.kernels.generalised import face_cells, probe, update_glm
from muq.inference.families.kernels.glm_state import Glm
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
from muq.inference.imputation.flexible.kernels.cells import update_cells
from muq.inference.imputation.flexible.kernels.means import (
    MOST_OFFERED,
    choose_groups,
    draw_coefficients,
)
from muq.inference.imputation.flexible.kernels.pieces import add_gram
from muq.inference.imputation.flexible.kernels.shapes import draw_latents, update_shape
from muq.inference.imputation.flexible.kernels.spreads import update_spread
from muq.inference.imputation.flexible.kernels.state import CHUNK
from muq.inference.kernels.compiler import by_reference
from muq.inference.kernels.jit import Kernel, helper
from muq.inference.kernels.linalg import line_dot
from muq.inference.kernels.simd import BLOCK, block, sqrt, store
from muq.inference.kernels.variates import standard_gamma, uniform
from muq.inference.numerics.arrays import Array

# A sweep offers at least so many entries of the groups, and all of them in about so many turns.
_OFFERED, _TURNS = 8, 6


@by_reference
class FlexibleUpdates(NamedTuple):
    """Which updates a sweep makes."""

    cells: bool
    regression: bool  # if not, the imputations do not see y
    search: bool
    models: Array  # (model, term): those to search among; of length 0 for all subsets
    warming: bool  # search harder, and tune the cells' moves
    held: bool = False  # the coefficients stay as they are; not for a Gaussian response


@by_reference
class FlexibleRecord(NamedTuple):
    """Where results go. An array of length 0 is not wanted."""

    probability: Array  # (sweep, term or given model): conditional probabilities
    included: Array  # (sweep, term)
    traces: Array  # (sweep, variable): the mean place of its imputed cells among its knots
    coefficient_sum: Array
    parameters: Array  # (kept sweep, column + 2): β, α, and σ or the size
    cross: Array  # (kept sweep, …): centred cross-products of the columns and y
    cells: Array  # (kept sweep, cell): the last so many
    residuals: Array  # (kept sweep, row)
    hazards: Array  # (kept sweep, time): cumulative, at `times`
    times: Array  # positions among the times of events
    probes: Array  # (kept sweep, probe, column + 2): parameters to try on that sweep's table
    log_likelihoods: Array  # (kept sweep, probe + 1): at those, and at the sweep's own


@helper
def _sum_columns(rows: s.Rows, response: s.ResponseState, work: s.Scratch) -> None:
    count, width = len(response.columns), response.columns.shape[1] // BLOCK
    for i in range(count):
        for j in range(i + 1):
            work.gram[i, j] = 0.0
    if len(response.inverse_psi):
        for i in range(count):
            for row in range(len(response.inverse_psi)):
                value = line_dot(response.inverse_psi[row], response.columns[i])
                for j in range(i + 1):
                    work.gram[i, j] += value * response.columns[j, row]
    else:
        lines = CHUNK // BLOCK
        for first in range(0, rows.n_fitted // BLOCK, lines):
            n_blocks = min(lines, rows.n_fitted // BLOCK - first)
            for part in range(n_blocks):
                at = first + part
                root = sqrt(block(response.weight, at) * block(rows.fitted, at))
                for i in range(count):
                    value = root * block(response.columns, i * width + at)
                    store(work.chunk, i * lines + part, value)
            add_gram(work.gram, work.chunk, count, n_blocks)
    for i in range(count):
        for j in range(i + 1):
            response.sums[i, j] = response.sums[j, i] = work.gram[i, j]
    centre_sums(response.gram, response.sums)
    for i in range(count - 2):
        response.gram[i, count - 1] = 0.0


@helper
def _update_errors(response: s.ResponseState, model: Model, rng: BitGenerator) -> None:
    """(F13) Find the residuals, and draw the latent precisions of Student-t errors."""
    width = len(response.residual) // BLOCK
    for part in range(width):
        value = 0.0 * block(response.columns, part)
        for i in range(len(response.columns)):
            value = value + model.contrast[0, i] * block(response.columns, i * width + part)
        store(response.residual, part, value)
    for row in range(len(response.inverse_psi)):
        response.weighted_residual[row] = line_dot(response.inverse_psi[row], response.residual)
    if response.df:
        for row in range(len(response.residual)):
            known = response.known_weight[row]
            rate = response.df + known * (response.residual[row] / model.scalars[SIGMA]) ** 2
            response.weight[row] = known * 2.0 * standard_gamma(rng, 0.5 * response.df + 0.5) / rate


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
    if updates.search:
        if len(updates.models):
            update_among(space, model, updates.models, record.probability[step], rng)
        else:
            update_terms(space, model, record.probability[step], rng)
    count, n_always = arrange(space, model), space.starts[0]
    update_coefficients(space, model, count, response.sums, record.coefficient_sum, rng)
    if len(space.g_nodes) > 1:
        strength = signal(model, response.covariance, n_always) / model.scalars[SIGMA] ** 2
        update_g(space, model, count - n_always, strength, rng)
    _update_errors(response, model, rng)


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
    if not updates.held:
        update_glm(
            space, model, glm, response.like, response.covariance, updates.warming, updates.search,
            updates.models, record.probability[step], rng,
        )  # fmt: skip
    face_cells(space, model, glm, response.like, response.residual, rng)
    for column in range(len(record.coefficient_sum)):
        record.coefficient_sum[column] -= model.contrast[0, column]


@helper
def _keep_generalised(
    record: FlexibleRecord,
    kept: int,
    glm: Glm,
    response: s.ResponseState,
    sigma: float,
    rng: BitGenerator,
) -> None:
    like, n_probes = response.like, record.probes.shape[1]
    record.parameters[kept, -1] = like.size[0]
    for i in range(len(record.times)):
        record.hazards[kept, i] = like.hazards[0, record.times[i]]
    for i in range(n_probes + 1 if n_probes else 0):
        parameters = record.probes[kept, i] if i < n_probes else record.parameters[kept]
        record.log_likelihoods[kept, i] = probe(glm, like, sigma, parameters, rng)


@helper
def _keep(
    record: FlexibleRecord,
    kept: int,
    rows: s.Rows,
    table: s.Table,
    response: s.ResponseState,
    model: Model,
) -> None:
    y = len(response.columns) - 2
    for i in range(y):
        record.parameters[kept, i] = -model.contrast[0, i]
    record.parameters[kept, y] = -model.contrast[0, y + 1]
    record.parameters[kept, y + 1] = model.scalars[SIGMA]
    if len(record.cross):
        for i in range(y + 1):
            for j in range(y + 1):
                record.cross[kept, i, j] = response.gram[i, j]
    if len(record.cells):
        for v in range(len(table.values)):
            for cell in range(rows.cell_start[v], rows.cell_start[v + 1]):
                record.cells[kept, cell] = table.values[v, rows.cell_rows[cell]]
    if len(record.residuals):
        for row in range(record.residuals.shape[1]):
            record.residuals[kept, row] = response.residual[row]


@helper
def _trace(v: int, variables: s.Variables, rows: s.Rows, table: s.Table) -> float:
    """Far cells count as the outer knots, so that a long tail does not hide a drift."""
    low, high = variables.knots[v, 0], variables.knots[v, variables.n_knots[v] - 1]
    value, count = 0.0, rows.cell_start[v + 1] - rows.cell_start[v]
    for cell in range(rows.cell_start[v], rows.cell_start[v + 1]):
        value += min(max(table.values[v, rows.cell_rows[cell]], low), high) - low
    return value / (max(count, 1) * (high - low))


def run_flexible(
    updates: FlexibleUpdates,
    variables: s.Variables,
    basis: s.Basis,
    conditionals: s.Conditionals,
    terms: s.Terms,
    rows: s.Rows,
    space: Space,
    table: s.Table,
    state: s.Parameters,
    response: s.ResponseState,
    model: Model,
    glm: Glm | None,
    work: s.Scratch,
    record: FlexibleRecord,
    sweeps: int,
    stride: int,
    rng: BitGenerator,
) -> bool:
    """(F1) Make `sweeps` sweeps and keep every `stride`-th. False if a number overflowed."""
    rounds = 4 if updates.warming else 1
    gaussian = glm is None
    if gaussian:
        _sum_columns(rows, response, work)
    for step in range(sweeps):
        for k in range(len(conditionals.kind)):
            if (
                conditionals.rate[k] < 1.0
                and not updates.warming
                and uniform(rng) > conditionals.rate[k]
            ):
                continue
            # The groups and the shape take turns at random: neither limits the mixing.
            groups = updates.warming or uniform(rng) < 0.5
            size = basis.group_start[conditionals.n_groups[k]] - basis.group_start[0]
            budget = min(max(size // _TURNS, _OFFERED), MOST_OFFERED) * groups
            budget = MOST_OFFERED if updates.warming else budget
            n, squares = choose_groups(
                k, budget, conditionals, basis, rows, table, state, work, rng
            )
            if conditionals.n_shapes[k] and (updates.warming or not groups):
                squares = update_shape(
                    k, n, rounds, conditionals, basis, rows, table, state, work, rng
                )
            draw_coefficients(k, n, squares, conditionals, basis, table, state, work, rng)
            if not math.isfinite(state.sigma[k]):
                return False
            if conditionals.n_spread[k]:
                update_spread(k, rounds, conditionals, basis, rows, table, state, work, rng)
            draw_latents(k, conditionals, rows, table, state, rng)
        if updates.regression and gaussian:
            _update_gaussian(updates, space, model, response, record, step, rng)
            if not math.isfinite(model.scalars[SIGMA]):
                return False
        if glm is not None and updates.regression:
            _update_generalised(updates, space, model, glm, response, record, step, rng)
        for term in range(len(model.included) if updates.search else 0):
            record.included[step, term] = model.included[term]
        for v in range(len(table.values) if updates.cells else 0):
            update_cells(
                v, updates.warming, variables, basis, conditionals, terms, rows, table, state,
                response, model.contrast, model.scalars[SIGMA], work, rng,
            )  # fmt: skip
            record.traces[step, v] = _trace(v, variables, rows, table)
        if gaussian or len(record.cross):
            _sum_columns(rows, response, work)
        if len(record.parameters) and (step + 1) % stride == 0:
            _keep(record, step // stride, rows, table, response, model)
            if glm is not None:
                _keep_generalised(record, step // stride, glm, response, model.scalars[SIGMA], rng)
    return True


# Where `glm` is None, Numba drops the branches that need it, and has less to compile.
run_gaussian, run_generalised = Kernel(run_flexible), Kernel(run_flexible)
