"""New values for missing cells.

FRESH draws all of a variable's conditionals from their own distribution. LOCAL moves one of them: a
probit by a wider draw, any other by a step that keeps that distribution. SHORT is such a step of a
random small length, which frees a cell in a steep tail. GUIDED takes a Newton step for a continuous
one, towards where y wants it. With linear terms and T that is an exact draw.
"""

import math

from numpy import uint64
from numpy.random import BitGenerator

from muq.inference.families.kernels.likelihoods import CONJUGATE, draw_response, of_row
from muq.inference.imputation.flexible.kernels import state as s
from muq.inference.imputation.flexible.kernels.pieces import locate_block
from muq.inference.imputation.flexible.kernels.state import (
    CHANGE,
    CHUNK,
    DEVIATION,
    GRADIENT,
    LOG_RATIO,
    NEW,
    NUDGED,
    OLD,
    ORDERED_PROBIT,
    PRECISION,
    PROBIT,
    RESIDUAL,
    SETTLED,
    SLOPE,
    VALUE,
    WEIGHT,
)
from muq.inference.imputation.flexible.kernels.terms import evaluate_column
from muq.inference.kernels.elementary import logarithm
from muq.inference.kernels.jit import helper, inlined
from muq.inference.kernels.simd import BLOCK, block, sqrt, store
from muq.inference.kernels.variates import standard_normal, uniform
from muq.inference.numerics.arrays import Array

FRESH, LOCAL, SHORT, GUIDED = range(4)
_WIDE = 2.5  # how much wider, to reach a rare level


@helper
def find_gradients(
    v: int,
    cells: Array,
    variables: s.Variables,
    terms: s.Terms,
    table: s.Table,
    contrast: Array,
    work: s.Scratch,
) -> None:
    """Of each row's residual with respect to its cell, at the line VALUE."""
    value, nudged, gradient = work.cells[VALUE], work.cells[NUDGED], work.cells[GRADIENT]
    middle, line = variables.n_knots[v] // 2, work.new_terms[-1]
    step = 0.01 * (variables.knots[v, middle] - variables.knots[v, middle - 1])
    for c in range(len(cells)):
        nudged[c], gradient[c] = value[c] + step, 0.0
    for column in range(terms.uses.shape[1]):
        if terms.uses[v, column] and contrast[0, column] != 0.0:
            weight = contrast[0, column] / step
            if terms.start[column + 1] - terms.start[column] == 1:  # the column is the cell itself
                for c in range(len(cells)):
                    gradient[c] += contrast[0, column] / terms.scale[column]
                continue
            for place in (nudged, value):
                evaluate_column(terms, column, v, place, table.values, cells, work.stack, line)
                for c in range(len(cells)):
                    gradient[c] += weight * line[c]
                weight = -weight
    for c in range(len(cells)):
        gradient[c] = gradient[c] if abs(gradient[c]) < 1e100 else 0.0


@inlined
def _get(lines: Array, line: int, part: int) -> Array:
    return block(lines, line * (CHUNK // BLOCK) + part)


@inlined
def _set(lines: Array, line: int, part: int, values: Array) -> None:
    store(lines, line * (CHUNK // BLOCK) + part, values)


@inlined
def _newton(lines: Array, part: int, score: Array) -> tuple[Array, Array]:
    """The precision of a standardised score, and its mean times that, if y were linear in it."""
    gradient = _get(lines, GRADIENT, part) * _get(lines, DEVIATION, part) / _get(lines, SLOPE, part)
    weighted_residual = _get(lines, WEIGHT, part) * gradient
    return 1.0 + weighted_residual * gradient, weighted_residual * (
        gradient * score - _get(lines, RESIDUAL, part)
    )


@inlined
def _as_normal(
    response: s.ResponseState, row: int, residual: float, inverse: float
) -> tuple[float, float]:
    """The residual and precision of the normal likelihood that is most like the row's own."""
    if response.like.kernel == CONJUGATE:
        return residual, response.weight[row] * inverse
    _, slope, curvature = of_row(response.like, row, -residual)
    return slope / (curvature + 1e-12), response.weight[row] * (curvature + 1e-12)


@helper
def guide(
    k: int,
    cells: Array,
    table: s.Table,
    state: s.Parameters,
    response: s.ResponseState,
    sigma: float,
    work: s.Scratch,
    rng: BitGenerator,
) -> None:
    """(F17) Draw the new standardised scores, and note the density of doing so."""
    lines, score, mean, precision = work.cells, table.score[k], table.mean[k], table.precision[k]
    bins, slope, active, own = table.bins[k], state.slope[k], table.active[k], state.sigma[k]
    inverse = 1.0 / sigma**2
    for c in range(len(cells)):
        row = cells[c]
        residual, weight = _as_normal(response, row, response.residual[row], inverse)
        lines[RESIDUAL, c], lines[WEIGHT, c] = residual, active[row] * weight
        lines[OLD, c], lines[SLOPE, c] = score[row] - mean[row], slope[bins[row]]
        lines[DEVIATION, c] = precision[row]
        if not active[row]:
            lines[OLD, c] = standard_normal(rng) * own / math.sqrt(precision[row])
    noises = lines[NEW]
    for c in range(len(cells)):
        noises[c] = standard_normal(rng)
    for part in range(-(-len(cells) // BLOCK)):
        root = sqrt(_get(lines, DEVIATION, part))
        old, noise = _get(lines, OLD, part) * root * (1.0 / own), _get(lines, NEW, part)
        _set(lines, DEVIATION, part, own / root)
        forth, shift = _newton(lines, part, old)
        new = (shift + noise * sqrt(forth)) / forth
        _set(lines, OLD, part, old)
        _set(lines, NEW, part, new)
        _set(lines, PRECISION, part, forth)
        _set(lines, LOG_RATIO, part, 0.5 * (noise * noise + old * old - new * new))


@helper
def weigh_return(
    k: int,
    position: int,
    cells: Array,
    table: s.Table,
    state: s.Parameters,
    response: s.ResponseState,
    sigma: float,
    work: s.Scratch,
) -> None:
    """(F17) Add the density of the guided move that would lead back."""
    lines, bins, slope = work.cells, work.latents[position, 2], state.slope[k]
    active, inverse = table.active[k], 1.0 / sigma**2
    for c in range(len(cells)):
        row = cells[c]
        residual, weight = _as_normal(
            response, row, response.residual[row] + lines[CHANGE, c], inverse
        )
        lines[RESIDUAL, c], lines[WEIGHT, c] = residual, active[row] * weight
        lines[SLOPE, c] = slope[uint64(bins[c])]
    for part in range(-(-len(cells) // BLOCK)):
        back, shift = _newton(lines, part, _get(lines, NEW, part))
        gap = back * _get(lines, OLD, part) - shift
        gain = logarithm(back / _get(lines, PRECISION, part)) - gap * gap / back
        _set(lines, LOG_RATIO, part, _get(lines, LOG_RATIO, part) + 0.5 * gain)


@helper
def _invert(
    height: Array,
    slope: Array,
    knots: Array,
    n_bins: int,
    count: int,
    zs: Array,
    xs: Array,
    bins: Array,
) -> None:
    """From scores to x and its bin."""
    for part in range(-(-count // BLOCK)):
        store(bins, part, locate_block(height, n_bins, block(zs, part)))
    for c in range(count):
        b = uint64(bins[c])
        xs[c] = knots[b] + (zs[c] - height[b]) / slope[b]


@helper
def propose(
    v: int,
    how: int,
    cells: Array,
    variables: s.Variables,
    conditionals: s.Conditionals,
    table: s.Table,
    state: s.Parameters,
    work: s.Scratch,
    rng: BitGenerator,
) -> None:
    """(F16) Fill in each conditional's score, x and bin, and the value that they decode to."""
    first, stop = variables.conditional_start[v], variables.conditional_start[v + 1]
    value, log_ratio, settled = work.cells[VALUE], work.cells[LOG_RATIO], work.cells[SETTLED]
    moved = stop - 1 if how >= SHORT else first + int(uniform(rng) * (stop - first))
    guided, deviations, levels = work.cells[NEW], work.cells[DEVIATION], variables.knots[v]
    stride = math.exp(-0.5 - 2.5 * uniform(rng)) if how == SHORT else state.stride[v]
    for c in range(len(cells)):
        value[c], settled[c] = variables.fallback[v], stop
        log_ratio[c] = log_ratio[c] if how == GUIDED else 0.0
    for k in range(first, stop):
        kind, knots, height, slope = (
            conditionals.kind[k],
            conditionals.knots[k],
            state.height[k],
            state.slope[k],
        )
        least, most, rounds = (
            conditionals.limits[k, 0],
            conditionals.limits[k, 1],
            conditionals.limits[k, 2],
        )
        score, mean, precision = table.score[k], table.mean[k], table.precision[k]
        zs, xs, bins = (
            work.latents[k - first, 0],
            work.latents[k - first, 1],
            work.latents[k - first, 2],
        )
        active, sigma, n_bins = table.active[k], state.sigma[k], conditionals.n_bins[k]
        known = how == GUIDED and k == moved
        for c in range(len(cells) if known else 0):
            zs[c] = mean[cells[c]] + deviations[c] * guided[c]
        for c in range(0 if known else len(cells)):
            row = cells[c]
            deviation = sigma / math.sqrt(precision[row])
            if how == FRESH:
                new = standard_normal(rng)
            else:
                # An inactive conditional was integrated out until now.
                old = (score[row] - mean[row]) / deviation if active[row] else standard_normal(rng)
                new = old
                if k == moved and kind == PROBIT:
                    new = _WIDE * standard_normal(rng)
                    log_ratio[c] = 0.5 * (old * old - new * new) * (1.0 - 1.0 / _WIDE**2)
                elif k == moved:
                    new = math.sqrt(1.0 - stride * stride) * old + stride * standard_normal(rng)
            zs[c] = mean[row] + deviation * new
        _invert(height, slope, knots, n_bins, len(cells), zs, xs, bins)
        for c in range(len(cells)):
            if kind == PROBIT:
                opens = settled[c] == stop and xs[c] > 0.0
                value[c], settled[c] = least if opens else value[c], k if opens else settled[c]
            elif settled[c] == stop:
                x = xs[c] if xs[c] > least else least
                x = x if x < most else most
                x = float(math.floor(x + 0.5)) if rounds else x
                value[c] = levels[int(x)] if kind == ORDERED_PROBIT else x


@helper
def propose_responses(
    cells: Array, response: s.ResponseState, sigma: float, work: s.Scratch, rng: BitGenerator
) -> None:
    """(F16) A missing y is drawn afresh."""
    y = response.columns[len(response.columns) - 2]
    for c in range(len(cells)):
        row = cells[c]
        if response.like.kernel != CONJUGATE:
            work.cells[VALUE, c] = draw_response(response.like, -response.residual[row], rng)
            work.cells[CHANGE, c] = work.cells[LOG_RATIO, c] = 0.0
            continue
        deviation = sigma / math.sqrt(response.weight[row])
        old, new = response.residual[row] / deviation, standard_normal(rng)
        work.cells[CHANGE, c] = deviation * (new - old)
        work.cells[VALUE, c] = y[row] + work.cells[CHANGE, c]
        work.cells[LOG_RATIO, c] = 0.5 * (new * new - old * old)
