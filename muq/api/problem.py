"""A user's table, checked and made ready for one method."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from muq.api.imputation import Choice, check_kinds, choose_imputation
from muq.api.request import Request
from muq.design.arrays import owners, regression
from muq.design.derived import from_sources
from muq.design.formula import Factor
from muq.design.roles import remark_on
from muq.design.terms import Design, Term
from muq.exceptions import MuqError
from muq.inference.arrays import Array
from muq.inference.checks.derivations import undeclared_derivations
from muq.inference.checks.holes import unseen_regions
from muq.inference.checks.identification import require_identified
from muq.inference.methods import DELETION, METHODS, Ability, unused_options
from muq.inference.priors import NORMAL, Prior
from muq.inference.regression import Regression
from muq.reading.kinds import TypedColumns
from muq.reading.limits import MOST_MODEL_COLUMNS
from muq.reading.remarks import Remarks


@dataclass(frozen=True, eq=False)
class Problem:
    columns: TypedColumns
    design: Design
    derived: Mapping[str, Factor]
    data: Regression
    owners: list[Term]  # of each column of `data.x`
    rows: Array  # which of the table's rows `data` holds
    request: Request
    method: str  # what will run: complete data need no imputation, whatever was asked for
    choice: Choice
    remarks: Remarks
    source: str

    @classmethod
    def build(
        cls,
        columns: TypedColumns,
        design: Design,
        derived: Mapping[str, Factor],
        request: Request,
        remarks: Remarks,
        source: str,
    ) -> "Problem":
        design, method, choice = from_sources(design, derived), request.method, Choice()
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
        check_kinds(data, request.prior)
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
            choice = choose_imputation(data, request, remarks)
            remarks.warnings += [*undeclared_derivations(data), *unseen_regions(data)]
            if not data.has_response.all():
                remarks.notes.append(
                    f"{(~data.has_response).sum():,} row(s) without a response inform the "
                    "imputation model only."
                )
        if not choice.model:
            require_identified(data.listwise(), imputing=False)
        problem = cls(
            columns, design, derived, data, terms, rows, request, method, choice, remarks, source
        )
        abilities = map(problem._ability, (request.method, method))
        remarks.warnings += unused_options(request.method, request.given, *abilities)
        return problem

    def _ability(self, method: str) -> Ability:
        ability = METHODS[method].errors if self.request.errors else METHODS[method].selection
        assert ability
        return ability

    def solve(self, alternatives: Any, rng: Generator) -> Any:
        """Run the method: see `Method` for what it weighs and returns."""
        function = self._ability(self.method).function
        return function(self.data, self.prior, alternatives, self.request.settings, rng)

    def by_deletion(self) -> "Problem":
        return replace(self, method=DELETION, choice=Choice())

    @property
    def prior(self) -> Prior:
        """With the imputation model that was chosen."""
        return replace(self.request.prior, imputation=self.choice.model or NORMAL)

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
