"""The steps that every analysis of a user's table begins and ends with."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from muq.design.derived import derived_values
from muq.design.formula import Factor
from muq.exceptions import MuqError
from muq.reading.declarations import Declarations
from muq.reading.kinds import TypedColumns
from muq.reading.messages import Messages
from muq.reading.values import interpret

Seed = int | Generator | np.random.RandomState | None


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
