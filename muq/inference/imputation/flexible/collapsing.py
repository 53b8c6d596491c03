"""(F25) The columns whose missing cells are integrated out, and the arrays for their moves."""

import numpy as np

from muq.inference.imputation.flexible.kernels import state as s
from muq.inference.imputation.flexible.observed import whole_blocks
from muq.inference.imputation.flexible.structure import Structure
from muq.inference.model.regression import Regression
from muq.inference.model.space import padded_width
from muq.inference.numerics.arrays import Array, aligned_zeros

_MOST_COLLAPSED = 8  # of the regression's columns: the work grows with the cube of their number


def collapsible(data: Regression) -> list[str]:
    """The sources that lack over a third of their cells, if one of them lacks most.

    Each must be a term as it stands, so that it is jointly normal with y once it is normal.
    """
    weighted = data.weights is not None or data.variance or data.family.shape
    helped = data.x.shape[1] > data.n_columns
    if not data.family.linear or weighted or helped or data.n_clusters or data.wide:
        return []
    shares = np.isnan(data.recipe.values[data.has_response]).mean(axis=0)
    found, room = [], _MOST_COLLAPSED
    for j in np.argsort(-shares, kind="stable")[: (shares > 1 / 3).sum()].tolist():
        own = data.recipe.as_it_stands(j)
        if data.recipe.made_of(j) == own and len(own) <= room:
            found, room = [*found, j], room - len(own)
    return [data.recipe.sources[j].name for j in found if shares[found[0]] > 0.5]


def _owners(structure: Structure, first: int) -> tuple[Array, Array]:
    """(entry): which of the conditionals from `first` on it follows, or −1; and its slope."""
    entries, own = structure.entries, structure.conditionals
    owner, slope = np.full(len(entries.centre), -1), entries.inverse_scale.copy()
    for j, v in enumerate(own.variable[first:]):
        its = entries.dependants[slice(*entries.dependant_start[v : v + 2])]
        features = its[its < entries.first_term]
        slope[features] = np.diff(entries.table[features, :2])[:, 0] / np.diff(entries.knots[v, :2])
        owner[its], slope[its] = j, slope[its] * own.run[first + j, 0]
    return owner, slope


def _information(data: Regression, columns: Array) -> Array:
    """The cross-products of what the other columns leave of these, in the rows that have them."""
    x = data.x[data.has_response]
    others = np.column_stack([np.ones(len(x)), np.nan_to_num(np.delete(x, columns, axis=1))])
    residuals = np.zeros((len(columns), len(x)))
    for line, cells in zip(residuals, x.T[columns], strict=True):
        seen = ~np.isnan(cells)
        line[seen] = cells[seen] - others[seen] @ np.linalg.lstsq(others[seen], cells[seen])[0]
    return residuals @ residuals.T + np.eye(len(columns))


def collapsed_arrays(structure: Structure) -> s.Collapsed:
    """For one chain."""
    target, own, data = structure.target, structure.conditionals, structure.target.data
    count, c, constant = target.basis.n_collapsed, data.n_columns, len(target.order)
    first, lanes = len(own.kind) - count, np.arange(count + 1)
    used = [own.entries[k, : own.n_entries[k]] for k in range(first, len(own.kind))]
    used.append(np.append(structure.entries.first_term + np.arange(c), constant))
    ends, every = np.cumsum(list(map(len, used))), np.concatenate(used).astype(np.int64)
    (entries, line), (owner, slope) = (
        np.unique(every, return_inverse=True),
        _owners(structure, first),
    )
    term, ridge = np.full(len(every), -1), np.zeros(len(every))
    term[len(every) - 1 - c + data.n_always : -1] = data.columns_of(np.arange(data.n_terms))
    for k, end in enumerate(ends[:-1]):
        ridge[end - len(used[k]) : end] = own.ridge[first + k, : len(used[k])]
    lane, line, owner, slope, term, ridge = (
        np.insert(of_coefficients, ends, of_scores)
        for of_coefficients, of_scores in (
            (np.repeat(lanes, list(map(len, used))), lanes),
            (line, len(entries) + lanes),
            (owner[every], lanes),
            (slope[every], 1),
            (term, -1),
            (ridge, 0),
        )
    )
    rows = np.flatnonzero(target.fitted & (target.depth > constant - count) & bool(count))
    lacking = np.column_stack([target.missing[constant - count :].T, np.isnan(target.y)])[rows]
    absent, pattern = np.unique(lacking, axis=0, return_inverse=True)
    size, n_lines, patterns = len(lane), len(entries) + count + 1, whole_blocks(len(absent))
    width, lines, narrow = padded_width(size), padded_width(n_lines), padded_width(2 * count)
    slopes = np.flatnonzero((lane == count) & (owner >= 0))[:-1]
    slopes = slopes[np.argsort(owner[slopes])]
    information = aligned_zeros(count + 1, narrow)
    information[:count, :count] = _information(data, slopes - (size - c - 2))
    own_terms = np.unique(term[slopes])
    offers = np.concatenate([np.arange(data.n_terms), *[own_terms, [-1] * len(own_terms)] * 2])
    log_sigmas = aligned_zeros(2, narrow)
    return s.Collapsed(
        first, entries, rows[np.argsort(pattern, kind="stable")],
        np.cumsum([0, *np.bincount(pattern)]), np.ascontiguousarray(absent), lane, line, owner,
        slope, term, np.flatnonzero(owner >= 0), slopes, information, offers.astype(np.int64),
        np.diag(ridge), aligned_zeros(2, width),
        log_sigmas, log_sigmas[0, : count + 1], np.zeros(data.n_terms, bool),
        aligned_zeros(s.CHUNK, lines),
        aligned_zeros(lines, lines), aligned_zeros(n_lines, n_lines, patterns),
        aligned_zeros(count + 1, narrow), aligned_zeros(len(absent) + 1, 2 * count + 2, narrow),
        aligned_zeros(count + 1, count + 1, patterns), *aligned_zeros(2, size, width),
        np.zeros(size, np.int64), np.zeros(count + 1),
    )  # fmt: skip
