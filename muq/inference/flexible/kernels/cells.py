"""Metropolis moves of the missing cells, one variable and CHUNK rows at a time.

A cell's state is the scores of its nodes. A proposal says how it differs from their own
distribution, and is then judged by the later nodes and by the response.
"""

import math

from numpy.random import BitGenerator

from muq.inference.arrays import Array
from muq.inference.families.kernels.likelihoods import GAUSSIAN, of_row
from muq.inference.flexible.kernels.pieces import locate_block
from muq.inference.flexible.kernels.proposals import (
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
from muq.inference.flexible.kernels.state import (
    AMOUNT,
    CHANGE,
    CHUNK,
    LOG_RATIO,
    SETTLED,
    VALUE,
    Dictionary,
    Nodes,
    Parameters,
    Response,
    Rows,
    Scratch,
    Table,
    Terms,
    Variables,
)
from muq.inference.flexible.kernels.terms import evaluate_column
from muq.inference.kernels.jit import helper
from muq.inference.kernels.simd import BLOCK, block, store
from muq.inference.kernels.variates import standard_exponential, uniform

_FARTHEST = 1e6  # deviations from its mean that a column of the regression may go


@helper
def _consult_later_nodes(
    v: int,
    cells: Array,
    variables: Variables,
    words: Dictionary,
    nodes: Nodes,
    table: Table,
    state: Parameters,
    work: Scratch,
) -> None:
    """Find the change in the variable's features, and what that does to each later node."""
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
    for k in range(variables.node_start[v + 1], len(table.mean)):
        shift, widening = work.shifts[k, 0], work.shifts[k, 1]
        for c in range(count):
            shift[c] = widening[c] = 0.0
        for i in range(state.n_entries[k]):
            own, other = words.left[state.entries[k, i]], words.right[state.entries[k, i]]
            if first <= other < stop:
                own, other = other, own
            if first <= own < stop:
                coefficient, change = state.coefficients[k, i], work.change[own - first]
                partner = features[other]
                for c in range(count):
                    shift[c] += coefficient * change[c] * (partner[cells[c]] if other else 1.0)
        for j in range(nodes.n_spread[k]):
            if state.spread[k, j] != 0.0 and first <= words.spread[j] < stop:
                coefficient, change = state.spread[k, j], work.change[words.spread[j] - first]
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
    terms: Terms,
    table: Table,
    response: Response,
    contrast: Array,
    work: Scratch,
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
    cells: Array, response: Response, sigma: float, work: Scratch, rng: BitGenerator
) -> int:
    """List the accepted moves in `work.taken`, and count them. σ = 0 leaves y out.

    The rows go one after another, since correlated errors tie them together.
    """
    inverse = 1.0 / (sigma * sigma) if sigma > 0.0 else 0.0
    changes, log_ratios, taken = work.cells[CHANGE], work.cells[LOG_RATIO], work.taken
    residual, n_correlated, accepted = response.residual, len(response.inverse_psi), 0
    for c in range(len(cells)):
        row, change = cells[c], changes[c]
        weight = response.weight[row]
        log_ratio = log_ratios[c]
        if response.like.family == GAUSSIAN:
            pull = response.pull[row] if n_correlated else weight * residual[row]
            log_ratio -= inverse * change * (pull + 0.5 * weight * change)
        elif change and weight:
            gain = of_row(response.like, row, -residual[row] - change)[0]
            log_ratio += weight * (gain - of_row(response.like, row, -residual[row])[0])
        if log_ratio > -1e-9 or log_ratio > -standard_exponential(rng):
            taken[accepted] = c
            accepted += 1
            residual[row] += change
            for other in range(n_correlated):
                response.pull[other] += change * response.inverse_psi[row, other]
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
    variables: Variables,
    terms: Terms,
    table: Table,
    response: Response,
    work: Scratch,
) -> None:
    first, stop = variables.node_start[v], variables.node_start[v + 1]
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
    variables: Variables,
    words: Dictionary,
    nodes: Nodes,
    terms: Terms,
    rows: Rows,
    table: Table,
    state: Parameters,
    response: Response,
    contrast: Array,
    sigma: float,
    work: Scratch,
    rng: BitGenerator,
) -> None:
    """Offer each missing cell of a variable a move or two. `contrast` is the row (−β, 1, −α)."""
    first, stop, last = rows.cell_start[v], rows.cell_start[v + 1], variables.node_start[v + 1] - 1
    if first == stop:
        return
    is_y, n_own = v == variables.response, last + 1 - variables.node_start[v]
    smooth = n_own > 0 and nodes.kind[last] == AMOUNT and sigma > 0.0
    # One move a sweep is enough for a plain amount that nothing holds tightly.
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
                propose(v, how, cells, variables, nodes, table, state, work, rng)
                _consult_terms(v, cells, terms, table, response, contrast, work)
            if how == GUIDED:
                find_gradients(v, cells, variables, terms, table, contrast, work)
                weigh_return(last, n_own - 1, cells, table, state, response, sigma, work)
            if last + 1 < len(table.mean):
                _consult_later_nodes(v, cells, variables, words, nodes, table, state, work)
            count = _decide(cells, response, sigma, work, rng)
            _store(v, cells, work.taken[:count], variables, terms, table, response, work)
            accepted += move * count
    if tuning:
        factor = math.exp(0.3 * (accepted / (stop - first) - 0.4))
        state.stride[v] = min(max(state.stride[v] * factor, 0.02), 1.0)
