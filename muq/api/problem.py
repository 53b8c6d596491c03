"""A user's table, checked and made ready for one method."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from muq.api.imputation import GIVEN, Choice, check_kinds, choose_imputation
from muq.api.model_space import constrained
from muq.api.request import Request
from muq.design.arrays import owners, regression, term_columns
from muq.design.derived import from_sources
from muq.design.formula import Factor
from muq.design.remarks import remark_on
from muq.design.terms import Design, Term, sources_of
from muq.exceptions import MuqError, listing
from muq.inference.arrays import Array
from muq.inference.checks.derivations import undeclared_derivations
from muq.inference.checks.holes import unseen_regions
from muq.inference.checks.identification import require_distinct
from muq.inference.diagnostics import collapse_warnings
from muq.inference.methods import (
    DELETION,
    IMPUTED,
    ITS,
    METHODS,
    Ability,
    require_family,
    unused_options,
)
from muq.inference.normal.estimators import of_given_tables
from muq.inference.posterior import Posterior
from muq.inference.priors import FLEXIBLE, NORMAL, Prior
from muq.inference.regression import Regression
from muq.reading.kinds import TypedColumns
from muq.reading.limits import MOST_MODEL_COLUMNS
from muq.reading.remarks import Remarks

_ROUGH = 0.05


def _require_few_columns(terms: list[Term]) -> None:
    """Blame the terms with the most columns, if leaving out a few of them will do."""
    excess = len(terms) - MOST_MODEL_COLUMNS
    blamed: list[str] = []
    if excess <= 0:
        return
    for term, count in Counter(terms).most_common():
        if excess > 0 and count > 2:
            excess, blamed = excess - count, [*blamed, *term.factors[-1].columns[-1:]]
    raise MuqError(
        f"The terms make {len(terms):,} columns, and muq takes no more than {MOST_MODEL_COLUMNS} "
        "columns. "
        + (
            f"{listing(blamed)} make the most."
            if excess <= 0
            else "Choose fewer with --covariates."
        ),
        blamed=blamed * (excess <= 0),
    )


@contextmanager
def _blaming_sources(design: Design, columns: TypedColumns) -> Iterator[None]:
    """Inference blames the regression's columns, and a user can leave out only the table's."""
    try:
        yield
    except MuqError as error:
        made = {name: t for t in design.terms for name, _ in term_columns(design, columns, t)}
        # Leaving out a source would take other terms with it.
        uses = Counter(name for term in design.terms for name in sources_of([term]))
        error.blamed = [
            name
            for term in (made[label] for label in error.blamed if label in made)
            for name in [n for n in sources_of([term]) if uses[n] == 1][-1:]
        ]
        raise


def _usable_rows(
    design: Design, columns: TypedColumns, request: Request, remarks: Remarks
) -> tuple[Regression, Array]:
    data = regression(design, columns, wide=request.may_be_wide)
    rows = data.has_response | ~np.isnan(data.x).all(axis=1)
    lack = "have no value in any column used"
    if design.response.time and design.auxiliary:  # these are modelled given the response
        rows, lack = data.has_response, "lack the time or the event"
    if rows.all():
        return data, rows
    remarks.notes.append(f"{(~rows).sum()} row(s) {lack}, and were left out.")
    return regression(design, columns, rows, wide=request.may_be_wide), rows


def _method_for(data: Regression, request: Request, remarks: Remarks) -> tuple[str, Choice]:
    check_kinds(data, request.prior)
    imputes = METHODS[request.method].imputes
    if not data.gaussian:
        if request.errors:
            raise MuqError(
                f"The response's family is '{data.family.name}', which has no errors to compare. "
                "Choose a numeric response."
            )
        require_family(request.method, METHODS[request.method].selection, data.family.name)
    if request.saw_response is not None:
        require_distinct(data)
        reason = (
            f"you supplied tables that {'saw' if request.saw_response else 'did not see'} the "
            "response"
        )
        return ITS if request.saw_response else IMPUTED, Choice(GIVEN, reason)
    if imputes and not data.complete_rows.all():
        require_distinct(data)
        choice = choose_imputation(data, request, remarks)
        remarks.warnings += [*undeclared_derivations(data), *unseen_regions(data)]
        if not data.has_response.all():
            remarks.notes.append(
                f"{(~data.has_response).sum():,} row(s) without a response inform the "
                "imputation model only."
            )
        return request.method, choice
    require_distinct(data.listwise())
    dropped = (~data.complete_rows).sum()
    remarks.notes.append(
        f"Deletion dropped {dropped:,} incomplete rows."
        if dropped
        else "The model's columns have no missing cell, so nothing was imputed."
    )
    return DELETION if imputes else request.method, Choice()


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
    tables: Sequence[Regression] = ()  # the user's own imputations of `data`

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
        design = from_sources(design, derived)
        remark_on(columns, design, remarks)
        terms = owners(design, columns)
        _require_few_columns(terms)
        with _blaming_sources(design, columns):
            data, rows = _usable_rows(design, columns, request, remarks)
            request = constrained(request, design, data, remarks)
            method, choice = _method_for(data, request, remarks)
        problem = cls(
            columns, design, derived, data, terms, rows, request, method, choice, remarks, source
        )
        abilities = list(map(problem._ability, (request.method, method)))
        if choice.model == GIVEN:  # each table is analysed as a complete one
            abilities = [problem._ability(DELETION)]
        remarks.warnings += unused_options(request.method, request.given, *abilities)
        return problem

    def _ability(self, method: str) -> Ability:
        ability = METHODS[method].errors if self.request.errors else METHODS[method].selection
        assert ability
        return ability

    def solve(self, alternatives: Any, rng: Generator) -> Any:
        """Run the method: see `Method` for what it weighs and returns."""
        if self.tables:
            return self._pooled(alternatives, rng)
        function = self._ability(self.method).function
        return function(self.data, self.prior, alternatives, self.request.settings, rng)

    def _pooled(self, models: Array | None, rng: Generator) -> Posterior:
        blind, count = not self.request.saw_response, len(self.tables)
        posterior = of_given_tables(
            self.data, self.tables, self.prior, models, self.request.settings, rng, blind=blind
        )
        if blind:
            posterior.warnings += collapse_warnings(posterior.effective_draws, count)
        elif posterior.inclusion_mcse.max() > _ROUGH:
            posterior.warnings.append(
                f"These {count} tables leave Monte Carlo errors of up to "
                f"{posterior.inclusion_mcse.max():.2f} in the probabilities. Give more tables."
            )
        return posterior

    def by_deletion(self) -> "Problem":
        return replace(self, method=DELETION, choice=Choice(), tables=())

    @property
    def prior(self) -> Prior:
        """With the imputation model that was chosen."""
        return replace(
            self.request.prior, imputation=FLEXIBLE if self.choice.model == FLEXIBLE else NORMAL
        )

    @property
    def frame(self) -> pd.DataFrame:
        return self.columns.frame

    @property
    def imputes(self) -> bool:
        return METHODS[self.method].imputes

    @property
    def n_used(self) -> int:
        if self.tables:
            return self.tables[0].n_observed
        return len(self.data.y) if self.imputes else int(self.data.complete_rows.sum())

    @property
    def missing(self) -> pd.DataFrame:
        """Where the holes are, in the columns that the analysis uses."""
        return self.frame[
            list(dict.fromkeys([*self.design.response.columns, *self.design.sources]))
        ].isna()
