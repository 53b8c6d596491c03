"""The steps that every analysis of a user's table begins and ends with."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from muq.design.derived import derived_values
from muq.design.formula import Factor
from muq.exceptions import MuqError, MuqWarning
from muq.reading.kinds import TypedColumns
from muq.reading.remarks import Remarks
from muq.reading.values import interpret

Seed = int | Generator | None


def generator(seed: Seed) -> Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise MuqError(f"The seed is {seed!r}. Give a whole number that is not negative.") from None


def source_of(table: Any) -> str:
    """The file that a table came from, for messages."""
    return str(getattr(table, "attrs", {}).get("source", ""))


def typed(table: pd.DataFrame, na: Iterable[object] = ()) -> tuple[TypedColumns, Remarks]:
    """The table with typed columns, and what was remarked when it was read."""
    if not isinstance(table, pd.DataFrame):
        raise MuqError(
            f"The table is a {type(table).__name__}. Give a pandas DataFrame; muq.read_table "
            "reads files."
        )
    if table.empty:
        raise MuqError("The table is empty. Give one with rows and columns.")
    remarks = Remarks(list(table.attrs.get("notes", [])), list(table.attrs.get("warnings", [])))
    return TypedColumns(interpret(table, remarks, na)), remarks


def announce(messages: Iterable[str]) -> None:
    """Raise a result's warnings at the caller of the public function."""
    for message in messages:
        warnings.warn(message, MuqWarning, stacklevel=3)


def with_derived(
    columns: TypedColumns,
    definitions: Mapping[str, Factor],
    remarks: Remarks,
    fitted: TypedColumns | None = None,
) -> TypedColumns:
    """With the derived columns computed. New rows come with the table that was `fitted`."""
    if not definitions:
        return columns
    frame = columns.frame.copy()
    for name, values in derived_values(columns, definitions, fitted or columns, remarks).items():
        frame[name] = values
    return TypedColumns(frame)
