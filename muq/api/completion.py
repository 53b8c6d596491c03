"""Hand a user's table back with its holes filled."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.random import Generator

from muq.api.given_imputations import MICE
from muq.api.problem import Problem
from muq.design.numbers import numbers
from muq.exceptions import MuqError, listing
from muq.inference.arrays import Array
from muq.inference.completing import Completed, complete
from muq.inference.priors import FLEXIBLE, NORMAL
from muq.inference.sources import Expression
from muq.reading.columns import Column
from muq.reading.kinds import TypedColumns
from muq.reading.limits import require_size

_INVERSES: dict[str, Callable[[Array], Array]] = {
    "log": np.exp,
    "log1p": np.expm1,
    "log2": np.exp2,
    "log10": lambda y: 10**y,
}


def _response_cells(problem: Problem, y: Array) -> Array | None:
    """From y to the values of its column, if that can be done."""
    design, response = problem.design, problem.design.response
    column = problem.columns[response.value.columns[0]]
    if response.time or design.weights or response.offset:
        return None
    if response.event is not None:
        levels = column.levels
        if not response.value.plain or len(levels) > 2:
            return None
        event = levels.pop(response.event)
        return np.where(y == 1, event, *levels.values())
    match response.value.expression:
        case str() if column.labels is None:
            return y
        case Expression(name, (str(),)) if name in _INVERSES and column.labels is None:
            return _INVERSES[name](y)
    return None


def _fill(frame: pd.DataFrame, column: Column, rows: Array, values: Array) -> None:
    """A categorical column gets the very cells that stand for its levels elsewhere."""
    holes, cells = np.flatnonzero(column.missing & rows), frame[column.name].array.copy()
    wanted = values[column.missing[rows]]
    if column.labels is None:
        cells[holes] = wanted
    else:
        seen = np.flatnonzero(~column.missing)
        levels, first = np.unique(column.values[seen], return_index=True)
        cells[holes] = cells[seen[first][np.searchsorted(levels, wanted)]]
    frame[column.name] = cells


def _as_frame(problem: Problem, table: Completed) -> pd.DataFrame:
    frame, columns = problem.frame.copy(), problem.columns
    for source, values in zip(problem.data.recipe.sources, table.sources.T, strict=True):
        _fill(frame, columns[source.name], problem.rows, values)
    cells = _response_cells(problem, table.y)
    if cells is not None:
        _fill(frame, columns[problem.design.response.columns[0]], problem.rows, cells)
    for name, factor in problem.derived.items():
        frame[name] = numbers(TypedColumns(frame), factor)
    return frame


def completed_tables(
    problem: Problem, count: int, rng: Generator
) -> tuple[list[pd.DataFrame], list[str]]:
    """The tables, and the warnings that go with them."""
    data, prior = problem.data, problem.prior
    warnings: list[str] = []
    if not (isinstance(count, Integral) and count >= 1):
        raise MuqError(f"The number of tables is {count!r}. Give a whole number of at least 1.")
    if problem.tables or not problem.imputes:
        raise MuqError(
            "muq imputed no cell in this analysis, so it has no completed tables. They need a "
            "table with holes in the columns used, and a method that imputes."
        )
    require_size(count * len(problem.frame), problem.frame.shape[1])
    holed = np.flatnonzero(np.isnan(data.recipe.values).any(axis=0))
    if prior.imputation == NORMAL and not all(map(data.is_plain, holed)):
        prior = replace(prior, imputation=FLEXIBLE)
        warnings.append(
            "The normal model imputes terms and not the columns behind them, so these tables come "
            "from the flexible model."
        )
    tables = [
        _as_frame(problem, one)
        for one in complete(data, prior, count, problem.request.settings, rng)
    ]
    left = tables[0].columns[tables[0].isna().any()]
    if len(left):
        warnings.append(
            f"Holes remain in {listing(left)}. muq fills the columns that the analysis uses, and a "
            "response that is one column or its logarithm, without times, weights or an offset. "
            "Name other columns as auxiliary."
        )
    return tables, warnings


def long_format(incomplete: pd.DataFrame, tables: list[pd.DataFrame]) -> pd.DataFrame:
    stack, n = pd.concat([incomplete, *tables], ignore_index=True), len(incomplete)
    for position, (name, values) in enumerate(
        zip(MICE, divmod(np.arange(len(stack)), n), strict=True)
    ):
        stack.insert(position, name, values + position)
    return stack
