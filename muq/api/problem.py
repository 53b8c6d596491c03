"""A user's table, checked and made ready for one method."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from muq.design.approximations import approximation_warnings
from muq.design.arrays import owners, regression
from muq.design.roles import remark_on
from muq.design.terms import Design, Term
from muq.exceptions import MuqError
from muq.inference.arrays import Array
from muq.inference.identification import require_identified
from muq.inference.methods import DELETION, METHODS
from muq.inference.regression import Regression
from muq.reading.kinds import TypedColumns
from muq.reading.limits import MOST_MODEL_COLUMNS
from muq.reading.remarks import Remarks


@dataclass(frozen=True, eq=False)
class Problem:
    columns: TypedColumns
    design: Design
    data: Regression
    owners: list[Term]  # of each column of `data.x`
    rows: Array  # which of the table's rows `data` holds
    method: str  # what will run: complete data need no imputation, whatever was asked for
    remarks: Remarks
    source: str

    @classmethod
    def build(
        cls, columns: TypedColumns, design: Design, method: str, remarks: Remarks, source: str
    ) -> "Problem":
        remark_on(columns, design, remarks)
        terms = owners(design, columns)
        if len(terms) > MOST_MODEL_COLUMNS:
            raise MuqError(
                f"The terms make more than {MOST_MODEL_COLUMNS} columns, which is the limit. "
                "Choose fewer with --covariates or --exclude."
            )
        data = regression(design, columns)
        rows = data.has_response | ~np.isnan(data.x).all(axis=1)
        if not rows.all():
            remarks.notes.append(
                f"{(~rows).sum()} row(s) have no value in any column used, and were left out."
            )
            data = regression(design, columns, rows)
        if data.complete_rows.all():
            method = DELETION if METHODS[method].imputes else method
            remarks.notes.append(
                "The model's columns have no missing cell, so nothing was imputed."
            )
        elif not METHODS[method].imputes:
            remarks.notes.append(
                f"Deletion dropped {(~data.complete_rows).sum():,} incomplete rows."
            )
        else:
            remarks.warnings += approximation_warnings(data, design, terms)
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
        imputes = METHODS[method].imputes
        require_identified(data if imputes else data.listwise(), imputing=imputes)
        return cls(columns, design, data, terms, rows, method, remarks, source)

    @property
    def frame(self) -> pd.DataFrame:
        return self.columns.frame

    @property
    def imputes(self) -> bool:
        return METHODS[self.method].imputes

    @property
    def n_used(self) -> int:
        return len(self.data.y) if self.imputes else int(self.data.complete_rows.sum())

    @property
    def missing(self) -> pd.DataFrame:
        """Where the holes are, in the columns that the analysis uses."""
        return self.frame[
            list(dict.fromkeys([*self.design.response.columns, *self.design.sources]))
        ].isna()
