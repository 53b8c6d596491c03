"""Array helpers. They stand in for SciPy's, whose import would double the time to start."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def logsumexp(values: Array, axis: int | None = None) -> Any:
    """log Σ exp(values), without overflow."""
    top = np.max(values, axis=axis, keepdims=True)
    top = np.where(np.isfinite(top), top, 0.0)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(values - top).sum(axis=axis)) + np.squeeze(top, axis=axis)


def softmax(values: Array) -> Array:
    """exp(values), scaled to sum to one along the last axis."""
    weights = np.exp(values - values.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def aligned_zeros(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = 1
    for length in shape:
        size *= length
    buffer = np.zeros(size + 8)
    offset = -buffer.__array_interface__["data"][0] % 64 // 8
    return buffer[offset : offset + size].reshape(shape)


def schur(matrix: Array, count: int) -> Array:
    """Eliminate the first `count` columns from a stack of symmetric matrices."""
    if not count:
        return matrix
    head, side = matrix[..., :count, :count], matrix[..., :count, count:]
    return matrix[..., count:, count:] - side.mT @ np.linalg.solve(head, side)


def distinct_rows(flags: Array) -> tuple[Array, Array]:
    """Of a boolean matrix: one index for each distinct row, and which of them each row equals."""
    packed = np.ascontiguousarray(np.packbits(flags, axis=1))
    keys = packed.view(f"S{packed.shape[1]}") if packed.shape[1] > 1 else packed
    _, first, which = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    return first, which


def batches(count: int, cost: int, budget: int = 500_000) -> list[slice]:
    """Cut `count` items of `cost` numbers each into slices of about `budget` numbers."""
    step = max(1, budget // max(1, cost))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def varies(values: Array) -> bool:
    """Return whether the values that are not missing differ."""
    return len(np.unique(values[~np.isnan(values)])) > 1
