"""(F25) The columns whose missing cells are integrated out, and the arrays for their moves."""

import numpy as np

from muq.inference.imputation.flexible.kernels import state as s
from muq.inference.imputation.flexible.observed import whole_blocks
from muq.inference.imputation.flexible.packing import PackedModel
from muq.inference.model.regression import Regression
from muq.inference.model.space import padded_width
from muq.inference.numerics.arrays import Array, aligned_zeros


def _owners(packed: PackedModel, first: int) -> tuple[Array, Array]:
    """(entry): which of the conditionals from `first` on it follows, or −1; and its slope."""
    entries, own = packed.entries, packed.conditionals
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


def _places(packed: PackedModel, count: int) -> tuple[Array, ...]:
    """The entries in use; and each place's lane, line, owner, slope, term and prior precision."""
    own, data, lanes = packed.conditionals, packed.observed.data, np.arange(count + 1)
    first, c = len(own.kind) - count, data.n_columns
    sizes = own.n_entries[first:]
    used = np.arange(own.entries.shape[1]) < sizes[:, None]
    of_y = np.append(packed.entries.first_term + np.arange(c), len(packed.observed.order))
    every = np.append(own.entries[first:][used], of_y)
    entries, line = np.unique(every, return_inverse=True)
    owner, slope = _owners(packed, first)
    terms = np.append(data.columns_of(np.arange(data.n_terms)), -1)
    of_coefficients_and_scores = (
        (np.repeat(lanes, [*sizes, c + 1]), lanes),
        (line, len(entries) + lanes),
        (owner[every], lanes),
        (slope[every], 1),
        (np.pad(terms, (len(every) - len(terms), 0), constant_values=-1), -1),
        (np.append(own.ridge[first:][used], np.zeros(c + 1)), 0),
    )
    ends = np.cumsum([*sizes, c + 1])
    return entries, *(np.insert(one, ends, last) for one, last in of_coefficients_and_scores)


def collapsed_arrays(packed: PackedModel) -> s.Collapsed:
    """For one chain."""
    observed, data, count = (
        packed.observed,
        packed.observed.data,
        packed.tuning.n_collapsed,
    )
    entries, lane, line, owner, slope, term, ridge = _places(packed, count)
    first, size, n_lines = len(observed.order) - count, len(lane), len(entries) + count + 1
    rows = np.flatnonzero(observed.fitted & (observed.depth > first) & bool(count))
    lacking = np.column_stack([observed.missing[first:].T, np.isnan(observed.y)])[rows]
    absent, pattern = np.unique(lacking, axis=0, return_inverse=True)
    width, lines, narrow = map(padded_width, (size, n_lines, 2 * count))
    slopes = np.flatnonzero((lane == count) & (owner >= 0))[:-1]
    slopes, terms = slopes[np.argsort(owner[slopes])], np.unique(term[slopes])
    information, effects = aligned_zeros(2, count + 1, narrow)
    if count:
        information[:count, :count] = _information(data, slopes - (size - data.n_columns - 2))
    log_sigmas, patterns = aligned_zeros(2, narrow), whole_blocks(len(absent))
    return s.Collapsed(
        first=len(packed.fits) - count,
        entries=entries,
        rows=rows[np.argsort(pattern, kind="stable")],
        start=np.cumsum([0, *np.bincount(pattern)]),
        absent=np.ascontiguousarray(absent),
        lane=lane,
        line=line,
        owner=owner,
        slope=slope,
        term=term,
        explicit=np.flatnonzero(owner >= 0),
        slopes=slopes,
        information=information,
        offers=np.concatenate([np.arange(data.n_terms), *[terms, np.full_like(terms, -1)] * 2]),
        prior=np.diag(ridge),
        contrast=aligned_zeros(2, width),
        log_sigmas=log_sigmas,
        log_sigma=log_sigmas[0, : count + 1],
        included=np.zeros(data.n_terms, bool),
        tallies=aligned_zeros(2, padded_width(data.n_terms)),
        chunk=aligned_zeros(s.CHUNK, lines),
        gram=aligned_zeros(lines, lines),
        cross=aligned_zeros(n_lines, n_lines, patterns),
        effects=effects,
        swept=aligned_zeros(len(absent) + 1, 2 * count + 2, narrow),
        precision=aligned_zeros(count + 1, count + 1, patterns),
        matrix=aligned_zeros(size, width),
        root=aligned_zeros(size, width),
        order=np.zeros(size, np.int64),
        work=np.zeros(count + 1),
    )
