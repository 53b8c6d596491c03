"""The checks that follow a fit: the response's own model, and imputation beside deletion."""

from dataclasses import dataclass, field

from muq.api.problem import Problem
from muq.inference.arrays import Array
from muq.inference.checks import generalised
from muq.inference.checks.agreement import (
    Disagreement,
    FullFit,
    disagreements,
    fit_all_terms,
    fit_of_tables,
)
from muq.inference.checks.holes import holes_depend_on_response
from muq.inference.checks.response import misfits
from muq.inference.regression import Regression
from muq.report.tables import significant

_MOST_NAMED = 3


@dataclass(frozen=True, eq=False)
class Review:
    warnings: list[str]
    fit: FullFit | None = None
    disagreements: list[Disagreement] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def _of_disagreement(problem: Problem, found: list[Disagreement]) -> str:
    data = problem.data
    both = "; ".join(
        f"'{data.names[one.column]}' has {significant(one.imputed)} by imputation and "
        f"{significant(one.deleted)} (± {significant(one.deleted_error)}) by deletion"
        for one in found[:_MOST_NAMED]
    )
    if not holes_depend_on_response(data):
        verdict = (
            "does not seem to depend on the response. Deletion is then valid if the terms suit the "
            "response, so believe it: the imputation model is wrong, or the cells are not missing "
            "at random."
        )
    elif problem.choice.doubtful:
        verdict = (
            "depends on the response. That biases deletion, and the imputation model is doubtful "
            "too, so believe neither."
        )
    else:
        verdict = (
            "depends on the response. That biases deletion, so believe imputation, unless the "
            "missing values themselves are what makes them missing."
        )
    return (
        "Imputation and deletion disagree beyond chance. Among the coefficients of the model with "
        f"every term, {both}. Whether a row is incomplete {verdict}"
    )


def _of_generalised(data: Regression, x: Array) -> tuple[list[str], list[str]]:
    """Imputations that saw y hide some of its misfit, so the complete rows are tested too."""
    found = generalised.misfits(data, x)
    if not (found or data.complete_rows.all()) and not holes_depend_on_response(data):
        found = generalised.misfits(data, data.x)
    return found, generalised.separation(data, x)


def review(problem: Problem) -> Review:
    data, fit, found = problem.data, None, []
    if problem.tables:
        fit = fit_of_tables(data, problem.tables)
    elif problem.imputes:
        problem.request.settings.progress("checking the model")
        fit = fit_all_terms(data, problem.prior)
        found = disagreements(data, problem.prior, fit)
    x, errors = fit.x if fit else data.x, not problem.request.errors and data.weights is None
    own, notes = (
        (misfits(data, x, errors=errors), []) if data.gaussian else _of_generalised(data, x)
    )
    return Review([*([_of_disagreement(problem, found)] if found else []), *own], fit, found, notes)
