"""The checks that follow a fit: the response's own model, and imputation beside deletion."""

from dataclasses import dataclass, field

from muq.api.problem import Problem
from muq.inference.checks.agreement import Disagreement, FullFit, disagreements, fit_all_terms
from muq.inference.checks.holes import holes_depend_on_response
from muq.inference.checks.response import misfits
from muq.report.tables import significant

_MOST_NAMED = 3


@dataclass(frozen=True, eq=False)
class Review:
    warnings: list[str]
    fit: FullFit | None = None
    disagreements: list[Disagreement] = field(default_factory=list)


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


def review(problem: Problem) -> Review:
    data, errors = problem.data, not problem.request.errors and problem.data.weights is None
    if not problem.imputes:
        return Review(misfits(data, data.x, errors=errors))
    problem.request.settings.progress("checking the model")
    fit = fit_all_terms(data, problem.prior)
    found = disagreements(data, problem.prior, fit)
    warnings = [_of_disagreement(problem, found)] if found else []
    return Review([*warnings, *misfits(data, fit.x, errors=errors)], fit, found)
