"""The values of numeric factors."""

import numpy as np

from muq.design.formula import Factor
from muq.exceptions import MuqError, option
from muq.inference.model.sources import evaluate
from muq.inference.numerics.arrays import Array
from muq.reading.cells import is_number
from muq.reading.columns import Column, Columns


def own_numbers(column: Column, coded: bool = False) -> Array:
    if coded and column.codes:
        return np.append(column.codes, np.nan)[np.nan_to_num(column.values, nan=-1).astype(int)]
    if column.labels:
        cells = column.checked().values
        text = [k for k, label in enumerate(column.labels) if not is_number(label)]
        position = int(np.argmax(np.isin(cells, text) if text else ~column.missing))
        numeric = column.codes or not text
        remedy = (
            f"Pass {option('--numeric', column.name)}."
            if numeric
            else "Correct it, or use another column."
        )
        raise MuqError(
            f"Column '{column.name}' must hold numbers, but {column.where(position)} has "
            f"'{column.labels[int(cells[position])]}'. {remedy}",
            blamed=[column.name],
        )
    return column.values


def numbers(columns: Columns, factor: Factor, *, coded: bool = False) -> Array:
    """The values of a numeric factor, which must be finite wherever its columns are observed.

    With `coded`, a labelled column counts by its codes.
    """
    inputs = {name: own_numbers(columns[name], coded) for name in factor.columns}
    values = evaluate(factor.expression, inputs)
    absent = np.isnan(list(inputs.values())).any(axis=0)
    bad = np.flatnonzero(~np.isfinite(values) & ~absent)
    if len(bad):
        fault = "infinite" if np.isinf(values[bad[0]]) else "undefined"
        raise MuqError(
            f"'{factor.label}' is {fault} on {columns[factor.columns[0]].where(bad[0])}. Correct "
            "the cell, declare it missing with --na, or change the term.",
            blamed=factor.columns[-1:],
        )
    return np.where(absent, np.nan, values)
