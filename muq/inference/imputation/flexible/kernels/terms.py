"""Recompute a product of features, or one of the regression's columns, from a row's entries."""

import math

from muq.inference.imputation.flexible.kernels.state import Imputation
from muq.inference.kernels.jit import helper
from muq.inference.numerics.arrays import Array

# Operations of two arguments come first. The names are those of `sources.OPERATIONS`.
CODES = (
    *("add", "sub", "mul", "truediv", "pow", "equals"),
    *("neg", "log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos", "positive"),
    *("piecewise", "entry", "number"),
)
_FIRST_UNARY, _PIECEWISE, _ENTRY = map(CODES.index, ("neg", "piecewise", "entry"))


@helper
def _operate(code: int, a: float, b: float) -> float:
    if code < 4:
        return a + b if code == 0 else a - b if code == 1 else a * b if code == 2 else a / b
    if code == 4:
        return a * a if b == 2.0 else a**b
    if code <= 6:
        return 1.0 * (a == b) if code == 5 else -a
    if code <= 9:
        return math.log(a) / (1.0 if code == 7 else math.log(2.0) if code == 8 else math.log(10.0))
    if code <= 11:
        return math.log1p(a) if code == 10 else math.exp(a)
    if code <= 13:
        return math.sqrt(a) if code == 12 else abs(a)
    return math.sin(a) if code == 14 else math.cos(a) if code == 15 else 1.0 * (a > 0.0)


@helper
def _cubic(table: Array, first: int, stop: int, x: float) -> float:
    """`sources.piecewise`, of the table between these positions."""
    at = first
    for start in range(first + 5, stop, 5):
        at += 5 * (x >= table[start])
    x -= table[at]
    return table[at + 1] + x * (table[at + 2] + x * (table[at + 3] + x * table[at + 4]))


@helper
def evaluate(m: Imputation, row: int, entry: int) -> float:
    entries, stack, depth, top = m.entries, m.work.stack, 0, 0.0
    step = entries.start[entry]
    while step < entries.start[entry + 1]:
        code, argument = entries.code[step], entries.argument[step]
        step += 1
        if code >= _ENTRY:
            stack[depth] = top
            depth += 1
            top = m.table.entries[row, int(argument)] if code == _ENTRY else argument
        elif code == _PIECEWISE:  # so many numbers follow, which are its table
            top = _cubic(entries.argument, step, step + int(argument), top)
            step += int(argument)
        else:
            depth -= code < _FIRST_UNARY
            top = _operate(code, stack[depth] if code < _FIRST_UNARY else top, top)
    return (top - entries.centre[entry]) * entries.inverse_scale[entry]
