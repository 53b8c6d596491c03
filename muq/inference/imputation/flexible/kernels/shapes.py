"""A conditional's transformation T, and the latent values of the rows that only bound them.

T moves with the mean's coefficients and σ integrated out. Sums by bin are all that it needs of
the rows, so one pass over them pays for many moves.
"""

import math

from numpy.random import BitGenerator

from muq.inference.imputation.flexible.kernels import state as s
from muq.inference.imputation.flexible.kernels.means import log_fit
from muq.inference.imputation.flexible.kernels.pieces import locate, truncated_normal
from muq.inference.kernels.jit import helper
from muq.inference.kernels.variates import standard_exponential, standard_normal, uniform
from muq.inference.numerics.arrays import Array


@helper
def _sum_by_bin(
    k: int,
    conditionals: s.Conditionals,
    basis: s.Basis,
    rows: s.Rows,
    table: s.Table,
    state: s.Parameters,
    work: s.Scratch,
) -> None:
    """With d the distance into its bin: Σw·entry·(1, d), whitened; then Σ(1, w·d²)."""
    size, n_bins, sums = state.n_entries[k], conditionals.n_bins[k], work.by_bin
    for i in range(size + 2):
        for b in range(n_bins):
            sums[i, 0, b] = sums[i, 1, b] = 0.0
    weights, distances, bins = work.line[0], work.line[1], table.bins[k]
    for row in range(rows.n_fitted):
        counted, b = table.active[k, row] * rows.fitted[row], bins[row]
        weights[row] = counted * table.precision[k, row]
        distances[row] = table.latent[k, row] - conditionals.knots[k, b]
        sums[size, 0, b] += counted
        sums[size, 1, b] += weights[row] * distances[row] ** 2
    for i in range(size):
        left = table.features[basis.left[state.entries[k, i]]]
        right = table.features[basis.right[state.entries[k, i]]]
        plain, distant = sums[i, 0], sums[i, 1]
        for row in range(rows.n_fitted):
            value = weights[row] * left[row] * right[row]
            plain[bins[row]] += value
            distant[bins[row]] += value * distances[row]
    for side in range(2):
        for b in range(n_bins):
            sums[size + 1, side, b] = sums[0, side, b]
        for i in range(size):
            for j in range(i):
                for b in range(n_bins):
                    sums[i, side, b] -= work.root[i, j] * sums[j, side, b]
            for b in range(n_bins):
                sums[i, side, b] /= work.root[i, i]


@helper
def _try_shape(
    k: int, size: int, n: float, conditionals: s.Conditionals, shape: Array, work: s.Scratch
) -> tuple[float, float]:
    """The log likelihood and the residual sum of squares. T and the score's line stay in `work`."""
    n_bins, sums, knots = conditionals.n_bins[k], work.by_bin, conditionals.knots[k]
    log_slope, slope, height = work.trial[0], work.trial[1], work.trial[2]
    for b in range(n_bins):
        log_slope[b] = conditionals.offset[k, b]
    for j in range(conditionals.n_shapes[k]):
        if shape[j] != 0.0:
            for b in range(n_bins):
                log_slope[b] += shape[j] * conditionals.shapes[k, j, b]
    jacobian = squares = height[conditionals.anchor[k]] = 0.0
    for b in range(n_bins):
        slope[b] = math.exp(log_slope[b])
        jacobian += sums[size, 0, b] * log_slope[b]
    for b in range(conditionals.anchor[k], n_bins):
        height[b + 1] = height[b] + slope[b] * (knots[b + 1] - knots[b])
    for b in range(conditionals.anchor[k] - 1, -1, -1):
        height[b] = height[b + 1] - slope[b] * (knots[b + 1] - knots[b])
    for b in range(n_bins):
        cross = height[b] * sums[size + 1, 0, b] + 2.0 * slope[b] * sums[size + 1, 1, b]
        squares += height[b] * cross + slope[b] ** 2 * sums[size, 1, b]
    for i in range(size):
        value = 0.0
        for b in range(n_bins):
            value += height[b] * sums[i, 0, b] + slope[b] * sums[i, 1, b]
        work.root[size, i] = value
        squares -= value * value
    squares = max(squares, 0.0)
    return jacobian + log_fit(squares, n, conditionals.noise_rate[k]), squares


@helper
def update_shape(
    k: int,
    n: float,
    rounds: int,
    conditionals: s.Conditionals,
    basis: s.Basis,
    rows: s.Rows,
    table: s.Table,
    state: s.Parameters,
    work: s.Scratch,
    rng: BitGenerator,
) -> float:
    """(F9) Offer each shape a switch and a step. Returns the new residual sum of squares."""
    _sum_by_bin(k, conditionals, basis, rows, table, state, work)
    size, shape = state.n_entries[k], state.shape[k]
    current, _ = _try_shape(k, size, n, conditionals, shape, work)
    for move in range(2 * rounds * conditionals.n_shapes[k]):
        j = (move >> 1) % conditionals.n_shapes[k]
        old, scale = shape[j], conditionals.shape_scale[k, j]
        reach = min(scale, 4.0 / math.sqrt(n + 1.0))
        if move & 1 == 0:
            if conditionals.shape_odds[k, j] == math.inf:
                continue
            shape[j] = reach * standard_normal(rng) if old == 0.0 else 0.0
            weight = old + shape[j]
            log_ratio = conditionals.shape_odds[k, j] + math.log(reach / scale)
            log_ratio += 0.5 * ((weight / reach) ** 2 - (weight / scale) ** 2)
            log_ratio *= 1.0 if old == 0.0 else -1.0
        elif old != 0.0 or conditionals.shape_odds[k, j] == math.inf:
            shape[j] += reach * math.exp(1.0 - 3.0 * uniform(rng)) * standard_normal(rng)
            log_ratio = 0.5 * (old * old - shape[j] ** 2) / (scale * scale)
        else:
            continue
        proposed, _ = _try_shape(k, size, n, conditionals, shape, work)
        if proposed - current + log_ratio > -standard_exponential(rng):
            current = proposed
        else:
            shape[j] = old
    _, squares = _try_shape(k, size, n, conditionals, shape, work)
    height, slope, knots = state.height[k], state.slope[k], conditionals.knots[k]
    for b in range(conditionals.n_bins[k] + 1):
        slope[b], height[b] = work.trial[1, b], work.trial[2, b]
    for row in range(table.score.shape[1]):
        b = table.bins[k, row]
        table.score[k, row] = height[b] + slope[b] * (table.latent[k, row] - knots[b])
    return squares


@helper
def draw_latents(
    k: int,
    conditionals: s.Conditionals,
    rows: s.Rows,
    table: s.Table,
    state: s.Parameters,
    rng: BitGenerator,
) -> None:
    """(F12) For the observed cells that only bound x."""
    n_bins, knots, height, slope = (
        conditionals.n_bins[k],
        conditionals.knots[k],
        state.height[k],
        state.slope[k],
    )
    lows, highs = rows.low[k], rows.high[k]
    for row in range(len(lows)):
        low, high = lows[row], highs[row]
        if low < high:
            first, last = locate(knots, n_bins, low), locate(knots, n_bins, high)
            low = height[first] + slope[first] * (low - knots[first])
            high = height[last] + slope[last] * (high - knots[last])
            mean = table.mean[k, row]
            inverse = math.sqrt(table.precision[k, row]) / state.sigma[k]
            z = truncated_normal((low - mean) * inverse, (high - mean) * inverse, rng)
            z = mean + z / inverse
            while first < last and height[first + 1] <= z:
                first += 1
            table.score[k, row], table.bins[k, row] = z, first
            table.latent[k, row] = knots[first] + (z - height[first]) / slope[first]
