"""The checks that follow a fit: the response's own model, and imputation beside deletion."""

from dataclasses import dataclass, field
from functools import partial

from muq.api.problem import Problem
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
from muq.report.tables import significant

_MOST_NAMED = 3


@dataclass(frozen=True, eq=False)
class Review:
    warnings: list[str]
    fit: FullFit | None = None
    disagreements: list[Disagreement] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def _of_disagreement(
    problem: Problem, found: list[Disagreement], *, by_response: bool, misfit: bool
) -> str:
    data = problem.data
    both = "; ".join(
        f"'{data.names[one.column]}' has {significant(one.imputed)} by imputation and "
        f"{significant(one.deleted)} (± {significant(one.deleted_error)}) by deletion"
        for one in found[:_MOST_NAMED]
    )
    if misfit and not by_response:
        verdict = (
            "does not seem to depend on the response, but the response's model misfits. The "
            "complete rows can then have other coefficients than the whole table, and deletion "
            "speaks only for them. Mend that model before you believe either."
        )
    elif not by_response:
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


def _misfits(problem: Problem, fit: FullFit | None, *, by_response: bool) -> list[str]:
    """Imputations that saw y hide some of its misfit, and those of a wrong model add their own.

    So the complete rows are tested too, or instead, unless the response has selected them.
    """
    data, errors = problem.data, not problem.request.errors and problem.data.weights is None
    tables = [fit.x] if fit else []
    if not (tables and by_response):
        tables = [data.x] if problem.choice.doubtful else [*tables, data.x]
    check = partial(misfits, errors=errors) if data.gaussian else generalised.misfits
    return next(filter(None, (check(data, x) for x in tables)), [])


def review(problem: Problem) -> Review:
    data, fit, found = problem.data, None, []
    if problem.tables:
        fit = fit_of_tables(data, problem.tables)
    elif problem.imputes:
        problem.request.settings.progress("checking the model")
        fit = fit_all_terms(data, problem.prior)
        found = disagreements(data, problem.prior, fit)
    imputed = fit is not None and not data.complete_rows.all()
    by_response = bool(imputed or found) and holes_depend_on_response(data)
    own = _misfits(problem, fit if imputed else None, by_response=by_response)
    notes = [] if data.gaussian else generalised.separation(data, fit.x if fit else data.x)
    if found:
        own = [_of_disagreement(problem, found, by_response=by_response, misfit=bool(own)), *own]
    return Review(own, fit, found, notes)
