"""The steps that every analysis of a user's table begins and ends with."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from muq.analysis.options import Options
from muq.design.derived import derived_values
from muq.design.formula import Factor
from muq.exceptions import MuqError
from muq.reading.declarations import Declarations
from muq.reading.kinds import TypedColumns
from muq.reading.messages import Messages
from muq.reading.values import interpret

Seed = int | Generator | np.random.RandomState | None
Values = Any  # a column's name, or a value for each row


def generator(seed: Seed) -> Generator:
    if isinstance(seed, np.random.RandomState):
        seed = int(seed.randint(2**63, dtype=np.int64))
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise MuqError(f"The seed is {seed!r}. Give a whole number that is not negative.") from None
    # One that wraps a RandomState cannot give each chain a stream of its own.
    spawns = isinstance(rng.bit_generator.seed_seq, np.random.SeedSequence)
    return rng if spawns else np.random.default_rng(rng.integers(2**63))


def source_of(table: Any) -> str:
    """The file that a table came from, for messages."""
    return str(getattr(table, "attrs", {}).get("source", ""))


def as_pandas(table: Any) -> pd.DataFrame:
    """Also from polars, pyarrow and any other frame that speaks Arrow."""
    if isinstance(table, pd.DataFrame):
        return table
    if hasattr(table, "__arrow_c_stream__") and (
        hasattr(table, "columns") or hasattr(table, "schema")
    ):
        import pyarrow as pa

        from muq.reading.typed_files import from_arrow

        return from_arrow(pa.table(table))
    remedy = "Collect it first." if hasattr(table, "collect") else "muq.read_table reads files."
    raise MuqError(
        f"The table is a {type(table).__name__}. Give a pandas or polars DataFrame. {remedy}"
    )


def by_row(values: Any, table: pd.DataFrame, what: str) -> Any:
    """A Series by its index, and any other array by position."""
    if isinstance(values, pd.Series) and not values.index.equals(table.index):
        if not (values.index.is_unique and table.index.isin(values.index).all()):
            raise MuqError(
                f"The index of the {what} does not have each row of the table once. Give it the "
                "table's index, or pass an array to go by position."
            )
        values = values.reindex(table.index)
    cells = values.array if isinstance(values, pd.Series) else np.asarray(values, object)
    cells = cells[:, 0] if cells.shape[1:] == (1,) else cells
    if cells.shape != (len(table),):
        raise MuqError(
            f"The {what} must have one value for each of the {len(table):,} rows, and has the "
            f"shape {cells.shape}. Give such an array, or a column's name."
        )
    return pd.Series(cells).infer_objects().array


def with_arrays(table: Any, options: Options) -> tuple[Any, Options]:
    """Where weights, an offset or clusters come as values, they become a column."""
    given = options.of("weights", "offset", "cluster")
    given = {k: v for k, v in given.items() if np.ndim(v) and len(v) > 2}  # fewer are names
    if not given:
        return table, options

    def extended(one: Any) -> pd.DataFrame:
        frame = as_pandas(one)
        return frame.assign(**{f"({k})": by_row(v, frame, k) for k, v in given.items()})

    table = list(map(extended, table)) if isinstance(table, list | tuple) else extended(table)
    return table, replace(options, **{key: f"({key})" for key in given})  # type: ignore[arg-type]


def typed(table: Any, declarations: Declarations | None = None) -> tuple[TypedColumns, Messages]:
    """The table with typed columns, and the messages of its reading."""
    table = as_pandas(table)
    if table.empty:
        raise MuqError("The table is empty. Give one with rows and columns.")
    messages, attrs = Messages.of(table), table.attrs
    if messages.notes and "read_as" in attrs and attrs.get("shape") != list(table.shape):
        messages.notes[0] = (
            f"Read as {attrs['read_as']}, and changed since: it now has {len(table):,} rows and "
            f"{table.shape[1]} columns."
        )
    frame = interpret(table, messages, declarations)
    messages = Messages([*dict.fromkeys(messages.notes)], [*dict.fromkeys(messages.warnings)])
    return TypedColumns(frame), messages


def with_derived(
    columns: TypedColumns,
    definitions: Mapping[str, Factor],
    messages: Messages,
    fitted: TypedColumns | None = None,
) -> TypedColumns:
    """With the derived columns computed. New rows come with the table that was `fitted`."""
    if not definitions:
        return columns
    frame = columns.frame.copy()
    for name, column in derived_values(columns, definitions, fitted or columns, messages).items():
        frame[name] = column.cells
    return TypedColumns(frame)
