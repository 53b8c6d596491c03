"""The steps that every analysis of a user's table begins and ends with."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from muq.data.checks import approximation_warnings, require_identified
from muq.data.design import Design, Term
from muq.data.remarks import Remarks
from muq.data.values import interpret
from muq.exceptions import MuqError, MuqWarning
from muq.inference.arrays import Array
from muq.inference.regression import Regression

Seed = int | Generator | None


def generator(seed: Seed) -> Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise MuqError(f"The seed is {seed!r}. Give a whole number that is not negative.") from None


def source_of(table: Any) -> str:
    """The file that a table came from, for messages."""
    return str(getattr(table, "attrs", {}).get("source", ""))


def typed(table: pd.DataFrame, na: Iterable[object] = ()) -> tuple[pd.DataFrame, Remarks]:
    """The table with typed columns, and what was remarked when it was read."""
    if not isinstance(table, pd.DataFrame):
        raise MuqError(
            f"The table is a {type(table).__name__}. Give a pandas DataFrame; muq.read_table "
            "reads files."
        )
    if table.empty:
        raise MuqError("The table is empty. Give one with rows and columns.")
    remarks = Remarks(list(table.attrs.get("notes", [])), list(table.attrs.get("warnings", [])))
    return interpret(table, remarks, na), remarks


@dataclass(frozen=True, eq=False)
class Problem:
    """A table made ready for one method."""

    frame: pd.DataFrame
    design: Design
    data: Regression
    owners: list[Term]  # of each column of `data.x`
    rows: Array  # which of the frame's rows `data` holds
    method: str  # what will run: complete data need no imputation, whatever was asked for
    remarks: Remarks
    source: str

    @classmethod
    def build(
        cls, frame: pd.DataFrame, design: Design, method: str, remarks: Remarks, source: str
    ) -> "Problem":
        data, owners = design.regression(frame)
        rows = data.has_response | ~np.isnan(data.x).all(axis=1)
        if not rows.all():
            remarks.notes.append(
                f"{(~rows).sum()} row(s) have no value in any column used, and were left out."
            )
            data, owners = design.regression(frame[rows])
        if data.complete_rows.all():
            method = "deletion"
            remarks.notes.append(
                "The model's columns have no missing cell, so nothing was imputed."
            )
        elif method == "deletion":
            remarks.notes.append(
                f"Deletion dropped {(~data.complete_rows).sum():,} incomplete rows."
            )
        else:
            remarks.warnings += approximation_warnings(data, design, owners)
            if (~np.isnan(data.x).any(axis=1)).sum() <= data.x.shape[1]:
                remarks.notes.append(
                    "There are no more complete rows than columns, so the imputation model leans "
                    "on its prior. Check the result with the covariate prior 'ridge'."
                )
            if not data.has_response.all():
                remarks.notes.append(
                    f"{(~data.has_response).sum():,} row(s) without a response inform the "
                    "imputation model only."
                )
        require_identified(
            data.listwise() if method == "deletion" else data, imputing=method != "deletion"
        )
        return cls(frame, design, data, owners, rows, method, remarks, source)

    @property
    def n_used(self) -> int:
        return int(self.data.complete_rows.sum()) if self.method == "deletion" else len(self.data.y)

    @property
    def missing(self) -> pd.DataFrame:
        """Where the holes are, in the columns that the analysis uses."""
        return self.frame[
            list(dict.fromkeys([*self.design.response.columns, *self.design.sources]))
        ].isna()


def announce(messages: Iterable[str]) -> None:
    """Raise a result's warnings at the caller of the public function."""
    for message in messages:
        warnings.warn(message, MuqWarning, stacklevel=3)
