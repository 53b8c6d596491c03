"""Small dense linear algebra on matrices whose rows are padded to a multiple of STRETCH.

At the sizes met here, a call to LAPACK costs more than the work itself.
"""

import math

from muq.inference.kernels.jit import helper, inlined
from muq.inference.kernels.simd import BLOCK, STRETCH, block, store, stretch, total
from muq.inference.numerics.arrays import Array

# Most rows are one stretch long, so these three take the first outside their loops.


@inlined
def dot(a: Array, i: int, b: Array, j: int) -> float:
    """a[i] · b[j]"""
    width = a.shape[1] // STRETCH
    products = stretch(a, i * width) * stretch(b, j * width)
    for part in range(1, width):
        products = products + stretch(a, i * width + part) * stretch(b, j * width + part)
    return total(products)


@inlined
def add_row(target: Array, i: int, factor: float, source: Array, j: int) -> None:
    """target[i] += factor * source[j]"""
    width = target.shape[1] // STRETCH
    to, start = i * width, j * width
    store(target, to, stretch(target, to) + factor * stretch(source, start))
    for part in range(1, width):
        store(
            target, to + part, stretch(target, to + part) + factor * stretch(source, start + part)
        )


@inlined
def set_row(target: Array, i: int, factor: float, source: Array, j: int) -> None:
    """target[i] = factor * source[j]"""
    width = target.shape[1] // STRETCH
    store(target, i * width, factor * stretch(source, j * width))
    for part in range(1, width):
        store(target, i * width + part, factor * stretch(source, j * width + part))


@helper
def line_dot(a: Array, b: Array) -> float:
    """Of two lines that are padded to a multiple of BLOCK."""
    products = 0.0 * block(a, 0)
    for part in range(len(a) // BLOCK):
        products = products + block(a, part) * block(b, part)
    return total(products)


@helper
def set_matrix(target: Array, factor: float, source: Array) -> None:
    """target = factor * source"""
    for part in range(target.size // STRETCH):
        store(target, part, factor * stretch(source, part))


@helper
def sweep(matrix: Array, size: int, column: int) -> None:
    """Sweep `column` into the leading `size` rows of a symmetric matrix, or out if it is in.

    With the columns J swept, the matrix holds −M_JJ⁻¹, the coefficients of the other columns
    on J, and their Schur complement. A swept column is known by its negative diagonal.
    """
    inverse = 1.0 / matrix[column, column]
    for i in range(size):
        if i != column:
            entry = matrix[i, column]
            add_row(matrix, i, -entry * inverse, matrix, column)
            matrix[i, column] = entry * abs(inverse)
    set_row(matrix, column, abs(inverse), matrix, column)
    matrix[column, column] = -inverse


@helper
def invert(target: Array, source: Array) -> None:
    """target = source⁻¹, for a positive definite matrix. The two may be one."""
    set_matrix(target, 1.0, source)
    for i in range(len(target)):
        sweep(target, len(target), i)
    set_matrix(target, -1.0, target)


@helper
def multiply(target: Array, left: Array, right: Array) -> None:
    """target = left′ right, for square matrices."""
    for i in range(len(target)):
        set_row(target, i, left[0, i], right, 0)
        for r in range(1, len(target)):
            add_row(target, i, left[r, i], right, r)


@helper
def hadamard(target: Array, a: Array, b: Array, diagonal: float) -> None:
    """target = a ∘ b + diagonal · I"""
    for part in range(target.size // STRETCH):
        store(target, part, stretch(a, part) * stretch(b, part))
    for i in range(len(target)):
        target[i, i] += diagonal


@helper
def cholesky(matrix: Array, order: Array, count: int, root: Array, done: int = 0) -> float:
    """Fill `root` so that root′root = matrix on the columns `order[:count]`, in that order.

    Returns the smallest share of a column's diagonal that the earlier columns leave over. The
    first `done` rows may be there already.
    """
    smallest = 1.0
    for r in range(done, count):
        column = order[r]
        set_row(root, r, 1.0, matrix, column)
        for earlier in range(r):
            add_row(root, r, -root[earlier, column], root, earlier)
        pivot = root[r, column]
        if not pivot > smallest * matrix[column, column]:
            smallest = pivot / matrix[column, column] if pivot > 0.0 else 0.0
        set_row(root, r, 1.0 / math.sqrt(pivot), root, r)
    return smallest
