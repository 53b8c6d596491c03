"""Read further rows as the fitted table was read."""

from collections.abc import Sequence

import pandas as pd

from muq.analysis.inputs import typed, with_derived
from muq.analysis.problem import Problem
from muq.design.applicability import emptied
from muq.design.arrays import new_rows
from muq.exceptions import MuqError, listing
from muq.inference.numerics.arrays import Array
from muq.reading.columns import Kind
from muq.reading.declarations import ByColumn, Declarations, hints_of
from muq.reading.kinds import TypedColumns
from muq.reading.messages import Messages


def declarations_for_new_rows(problem: Problem, na: ByColumn = ()) -> Declarations:
    """So that their columns are read as the fit's were."""
    response = problem.design.response
    labels = (name for one in (*response.strata, response.cluster) if one for name in one.columns)
    used = [problem.columns[name] for name in (*problem.design.sources, *labels)]
    return Declarations(
        na,
        {name: hint["kept"] for name, hint in hints_of(problem.frame).items() if "kept" in hint},
        numeric=[c.name for c in used if c.declared and c.kind == Kind.NUMERIC],
        categorical=[c.name for c in used if c.labels is not None],
        lenient=True,
        origins={
            n: hint["origin"] for n, hint in hints_of(problem.frame).items() if "origin" in hint
        },
    )


def read_new_rows(
    problem: Problem, table: pd.DataFrame, na: ByColumn, also: Sequence[str], lenient: bool = False
) -> tuple[TypedColumns, Array, Messages]:
    """The columns that the terms use and those named `also`; and the values (row, source)."""
    design = problem.design
    given, messages = typed(table, declarations_for_new_rows(problem, na))
    derived = {
        name: factor
        for name, factor in problem.derived.items()
        if (name in given.frame or name in also) and set(factor.columns) <= set(given.frame)
    }
    absent = [
        n for n in (*design.model_sources, *also) if n not in given.frame and n not in derived
    ]
    if absent:
        offset = design.response.offset
        advice = "Add it, with empty cells if it is unknown."
        if offset and set(absent) <= set(offset.columns):
            advice = "Add it, or give `predict` each row's offset."
        raise MuqError(f"The new rows lack the column {listing(absent)}. {advice}")
    given = with_derived(given, derived, messages, problem.columns)
    frame = given.frame.reindex(columns=list(dict.fromkeys([*design.sources, *also])))
    columns = TypedColumns(frame, emptied(TypedColumns(frame), design.applies, messages))
    sources = new_rows(design, problem.data.recipe, columns, messages if lenient else None)
    return columns, sources, messages
