"""Metropolis moves of the missing cells, one variable and CHUNK rows at a time.

A cell's state is the scores of its conditionals. A proposal says how it differs from their own
distribution, and is then judged by the later conditionals and by the response.
"""

import math

from numpy.random import BitGenerator

from muq.inference.families.kernels.likelihoods import CONJUGATE, of_row
from muq.inference.imputation.flexible.kernels import state as s
from muq.inference.imputation.flexible.kernels.pieces import locate_block
from muq.inference.imputation.flexible.kernels.proposals import (
    FRESH,
    GUIDED,
    LOCAL,
    SHORT,
    find_gradients,
    guide,
    propose,
    propose_responses,
    weigh_return,
)
from muq.inference.imputation.flexible.kernels.state import (
    CHANGE,
    CHUNK,
    CONTINUOUS,
    LOG_RATIO,
    SETTLED,
    VALUE,
)
from muq.inference.imputation.flexible.kernels.terms import evaluate_column
from muq.inference.kernels.jit import helper
from muq.inference.kernels.simd import BLOCK, block, store
from muq.inference.kernels.variates import standard_exponential, uniform
from muq.inference.numerics.arrays import Array

_FARTHEST = 1e6  # deviations from its mean that a column of the regression may go


@helper
def _consult_later_conditionals(
    v: int,
    cells: Array,
    variables: s.Variables,
    basis: s.Basis,
    conditionals: s.Conditionals,
    table: s.Table,
    state: s.Parameters,
    work: s.Scratch,
) -> None:
    """(F18) The change in the variable's features, and what that does to each later conditional."""
    first, stop, count = variables.feature_start[v], variables.feature_start[v + 1], len(cells)
    knots, log_ratio, features = variables.knots[v], work.cells[LOG_RATIO], table.features
    values, shares, bins = work.cells[VALUE], work.stack[0], work.taken
    for part in range(-(-count // BLOCK)):
        store(shares, part, locate_block(knots, variables.n_knots[v] - 1, block(values, part)))
    for c in range(count):
        b = bins[c] = int(shares[c])
        shares[c] = (values[c] - knots[b]) / (knots[b + 1] - knots[b])
    for f in range(first, stop):
        line, after = variables.table[f], variables.table[f, 1:]
        old, change = features[f], work.change[f - first]
        for c in range(count):
            below = line[bins[c]]
            change[c] = below + shares[c] * (after[bins[c]] - below) - old[cells[c]]
    for k in range(variables.conditional_start[v + 1], len(table.mean)):
        shift, widening = work.shifts[k, 0], work.shifts[k, 1]
        for c in range(count):
            shift[c] = widening[c] = 0.0
        for i in range(state.n_entries[k]):
            own, other = basis.left[state.entries[k, i]], basis.right[state.entries[k, i]]
            if first <= other < stop:
                own, other = other, own
            if first <= own < stop:
                coefficient, change = state.coefficients[k, i], work.change[own - first]
                partner = features[other]
                for c in range(count):
                    shift[c] += coefficient * change[c] * (partner[cells[c]] if other else 1.0)
        for j in range(conditionals.n_spread[k]):
            if state.spread[k, j] != 0.0 and first <= basis.spread[j] < stop:
                coefficient, change = state.spread[k, j], work.change[basis.spread[j] - first]
                for c in range(count):
                    widening[c] += coefficient * change[c]
        inverse, score, mean = 1.0 / state.sigma[k] ** 2, table.score[k], table.mean[k]
        precision, active = table.precision[k], table.active[k]
        for c in range(count):
            row, log_change = cells[c], widening[c]
            widening[c] = 1.0 if log_change == 0.0 else math.exp(-log_change)
            old = score[row] - mean[row]
            gain = (old * old - widening[c] * (old - shift[c]) ** 2) * inverse * precision[row]
            log_ratio[c] += 0.5 * active[row] * (gain - log_change)


@helper
def _consult_terms(
    v: int,
    cells: Array,
    terms: s.Terms,
    table: s.Table,
    response: s.ResponseState,
    contrast: Array,
    work: s.Scratch,
) -> None:
    """Find the new columns and the change in the residuals. Refuse a term that is undefined."""
    change, value, log_ratio = work.cells[CHANGE], work.cells[VALUE], work.cells[LOG_RATIO]
    for c in range(len(cells)):
        change[c] = 0.0
    for column in range(terms.uses.shape[1]):
        if terms.uses[v, column]:
            new, old, weight = work.new_terms[column], response.columns[column], contrast[0, column]
            evaluate_column(terms, column, v, value, table.values, cells, work.stack, new)
            for c in range(len(cells)):
                change[c] += weight * (new[c] - old[cells[c]])
                if not abs(new[c]) < _FARTHEST:
                    log_ratio[c] = -math.inf


@helper
def _decide(
    cells: Array, response: s.ResponseState, sigma: float, work: s.Scratch, rng: BitGenerator
) -> int:
    """(F18) List the accepted moves in `work.taken`, and count them. σ = 0 leaves y out.

    The rows go one after another, since correlated errors tie them together.
    """
    inverse = 1.0 / (sigma * sigma) if sigma > 0.0 else 0.0
    changes, log_ratios, taken = work.cells[CHANGE], work.cells[LOG_RATIO], work.taken
    residual, n_correlated, accepted = response.residual, len(response.inverse_psi), 0
    for c in range(len(cells)):
        row, change = cells[c], changes[c]
        weight = response.weight[row]
        log_ratio = log_ratios[c]
        if response.like.kernel == CONJUGATE:
            weighted_residual = (
                response.weighted_residual[row] if n_correlated else weight * residual[row]
            )
            log_ratio -= inverse * change * (weighted_residual + 0.5 * weight * change)
        elif change and weight:
            gain = of_row(response.like, row, -residual[row] - change)[0]
            log_ratio += weight * (gain - of_row(response.like, row, -residual[row])[0])
        if log_ratio > -1e-9 or log_ratio > -standard_exponential(rng):
            taken[accepted] = c
            accepted += 1
            residual[row] += change
            for other in range(n_correlated):
                response.weighted_residual[other] += change * response.inverse_psi[row, other]
    return accepted


@helper
def _put(target: Array, cells: Array, taken: Array, source: Array) -> None:
    for c in taken:
        target[cells[c]] = source[c]


@helper
def _store(
    v: int,
    cells: Array,
    taken: Array,
    variables: s.Variables,
    terms: s.Terms,
    table: s.Table,
    response: s.ResponseState,
    work: s.Scratch,
) -> None:
    first, stop = variables.conditional_start[v], variables.conditional_start[v + 1]
    feature, n_columns = variables.feature_start[v], terms.uses.shape[1]
    _put(table.values[v], cells, taken, work.cells[VALUE])
    for k in range(first, stop):
        _put(table.score[k], cells, taken, work.latents[k - first, 0])
        _put(table.latent[k], cells, taken, work.latents[k - first, 1])
        bins, active = table.bins[k], table.active[k]
        new_bins, settled = work.latents[k - first, 2], work.cells[SETTLED]
        for c in taken:
            bins[cells[c]], active[cells[c]] = int(new_bins[c]), k <= settled[c]
    for f in range(feature, variables.feature_start[v + 1] if stop < len(table.mean) else feature):
        line, change = table.features[f], work.change[f - feature]
        for c in taken:
            line[cells[c]] += change[c]
    for k in range(stop, len(table.mean)):
        mean, precision = table.mean[k], table.precision[k]
        shift, factor = work.shifts[k, 0], work.shifts[k, 1]
        for c in taken:
            mean[cells[c]] += shift[c]
            precision[cells[c]] *= factor[c]
    for column in range(n_columns):
        if terms.uses[v, column]:
            _put(response.columns[column], cells, taken, work.new_terms[column])
    if v == variables.response:
        _put(response.columns[n_columns], cells, taken, work.cells[VALUE])


@helper
def update_cells(
    v: int,
    tuning: bool,
    variables: s.Variables,
    basis: s.Basis,
    conditionals: s.Conditionals,
    terms: s.Terms,
    rows: s.Rows,
    table: s.Table,
    state: s.Parameters,
    response: s.ResponseState,
    contrast: Array,
    sigma: float,
    work: s.Scratch,
    rng: BitGenerator,
) -> None:
    """(F18) Offer each missing cell of a variable a move or two. `contrast` is (−β, 1, −α)."""
    first, stop, last = (
        rows.cell_start[v],
        rows.cell_start[v + 1],
        variables.conditional_start[v + 1] - 1,
    )
    if first == stop:
        return
    is_y, n_own = v == variables.response, last + 1 - variables.conditional_start[v]
    smooth = n_own > 0 and conditionals.kind[last] == CONTINUOUS and sigma > 0.0
    # One move a sweep is enough for a plain continuous column that nothing holds tightly.
    plain = smooth and n_own == 1 and state.stride[v] > 0.7 and not tuning
    accepted = 0
    for start in range(first, stop, CHUNK):
        cells = rows.cell_rows[start : min(start + CHUNK, stop)]
        for move in range(1 if plain or is_y else 2):
            how, lot = LOCAL if move else FRESH, uniform(rng) * n_own
            if smooth and not move and lot < 0.85:
                how = SHORT if lot < (0.4 if tuning else 0.1) else GUIDED
            if how == GUIDED:
                for c in range(len(cells)):
                    work.cells[VALUE, c] = table.values[v, cells[c]]
                find_gradients(v, cells, variables, terms, table, contrast, work)
                guide(last, cells, table, state, response, sigma, work, rng)
            if is_y:
                propose_responses(cells, response, sigma, work, rng)
            else:
                propose(v, how, cells, variables, conditionals, table, state, work, rng)
                _consult_terms(v, cells, terms, table, response, contrast, work)
            if how == GUIDED:
                find_gradients(v, cells, variables, terms, table, contrast, work)
                weigh_return(last, n_own - 1, cells, table, state, response, sigma, work)
            if last + 1 < len(table.mean):
                _consult_later_conditionals(
                    v, cells, variables, basis, conditionals, table, state, work
                )
            count = _decide(cells, response, sigma, work, rng)
            _store(v, cells, work.taken[:count], variables, terms, table, response, work)
            accepted += move * count
    if tuning:
        factor = math.exp(0.3 * (accepted / (stop - first) - 0.4))
        state.stride[v] = min(max(state.stride[v] * factor, 0.02), 1.0)
