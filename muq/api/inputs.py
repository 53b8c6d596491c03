"""The steps that every analysis of a user's table begins and ends with."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from muq.exceptions import MuqError, MuqWarning
from muq.inference.methods import METHODS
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


def changed_options(function: Callable[..., Any], arguments: Mapping[str, Any]) -> list[str]:
    """Which priors and settings of a call to `function` differ from their defaults."""
    of_methods = {option for method in METHODS.values() for option in method.selection.options}
    return [
        name
        for name, parameter in inspect.signature(function).parameters.items()
        if name in of_methods and arguments[name] != parameter.default
    ]
