"""Recompute the regression's columns from proposed cells."""

import math

from muq.inference.imputation.flexible.kernels.state import Terms
from muq.inference.kernels.jit import helper, inlined
from muq.inference.kernels.simd import BLOCK, block, store
from muq.inference.numerics.arrays import Array

# Operations of two arguments come first. The names are those of `sources.OPERATIONS`.
CODES = (
    *("add", "sub", "mul", "truediv", "pow", "equals"),
    *("neg", "log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos"),
    *("variable", "number"),
)
_FIRST_UNARY, _VARIABLE, _NUMBER = (CODES.index(name) for name in ("neg", "variable", "number"))


@inlined
def _binary(code: int, left: Array, right: Array, count: int) -> None:
    """The result replaces `left`."""
    squares = code == 4
    for c in range(count if squares else 0):
        squares &= right[c] == 2.0
    if code < 4 or squares:
        for part in range(-(-count // BLOCK)):
            a, b = block(left, part), block(left if squares else right, part)
            store(
                left,
                part,
                a + b if code == 0 else a - b if code == 1 else a / b if code == 3 else a * b,
            )
    else:
        for c in range(count):
            left[c] = left[c] ** right[c] if code == 4 else 1.0 * (left[c] == right[c])


@helper
def _unary(code: int, a: float) -> float:
    if code == 0:
        return -a
    if code <= 3:
        return math.log(a) / (1.0 if code == 1 else math.log(2.0) if code == 2 else math.log(10.0))
    if code == 4:
        return math.log1p(a)
    if code == 5:
        return math.exp(a)
    if code == 6:
        return math.sqrt(a)
    if code == 7:
        return abs(a)
    return math.sin(a) if code == 8 else math.cos(a)


@helper
def evaluate_column(
    terms: Terms,
    column: int,
    variable: int,
    proposed: Array,
    values: Array,
    rows: Array,
    stack: Array,
    result: Array,
) -> None:
    """The standardised column in these rows, if `variable` had the `proposed` values there."""
    depth, count = 0, len(rows)
    for step in range(terms.start[column], terms.start[column + 1]):
        code, argument = terms.code[step], terms.argument[step]
        if code == _VARIABLE:
            source = int(argument)
            for c in range(count):
                stack[depth, c] = proposed[c] if source == variable else values[source, rows[c]]
            for c in range(count if source == terms.shifted else 0):
                stack[depth, c] += terms.shift[rows[c]]
            depth += 1
        elif code == _NUMBER:
            for c in range(count):
                stack[depth, c] = argument
            depth += 1
        elif code >= _FIRST_UNARY:
            for c in range(count):
                stack[depth - 1, c] = _unary(code - _FIRST_UNARY, stack[depth - 1, c])
        else:
            depth -= 1
            _binary(code, stack[depth - 1], stack[depth], count)
    centre, inverse = terms.centre[column], 1.0 / terms.scale[column]
    for c in range(count):
        result[c] = (stack[0, c] - centre) * inverse
