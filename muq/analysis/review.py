"""The checks that follow a fit: the response's own model, and imputation beside deletion."""

from dataclasses import dataclass, field

from muq.analysis.clusters import cluster_warnings
from muq.analysis.events import event_warnings
from muq.analysis.given_imputations import stack_warnings
from muq.analysis.misfits import misfit_warnings
from muq.analysis.problem import Problem
from muq.analysis.ranking import UNSUITED
from muq.exceptions import CodedWarning, listing, significant
from muq.inference.checks.agreement import (
    Disagreement,
    FullFit,
    disagreements,
    fit_all_terms,
    fit_of_tables,
)
from muq.inference.checks.missingness import depends_on_response
from muq.inference.imputation.completing import settled_prior, simplified_columns
from muq.inference.model.priors import NORMAL

_MOST_NAMED = 3


@dataclass(frozen=True, eq=False)
class Review:
    warnings: list[CodedWarning]
    fit: FullFit | None = None
    disagreements: list[Disagreement] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    simplified: dict[str, str] = field(default_factory=dict)  # see `simplified_columns`


def _of_disagreement(
    problem: Problem, found: list[Disagreement], *, by_response: bool, misfit: bool
) -> CodedWarning:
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
    elif misfit:
        verdict = (
            "depends on the response. That biases deletion, and the response's model misfits, "
            "which biases imputation. Mend that model before you believe either."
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
    text = (
        "Imputation and deletion disagree beyond chance. Among the coefficients of the model with "
        f"every term, {both}. Whether a row is incomplete {verdict}"
    )
    return CodedWarning("deletion-disagrees", text, (data.names[one.column] for one in found))


def _of_simplified(columns: dict[str, str]) -> str:
    normal = [name for name, model in columns.items() if model == NORMAL]
    return (
        f"The imputations of {listing(columns)} mixed too slowly, so they come from regressions "
        "without curves, products or unequal spreads"
        + (f", and with normal errors for {listing(normal)}" if normal else "")
        + ". A column named in impute_as (--impute-as) keeps the richer model."
    )


def _of_collapsed(columns: list[str]) -> CodedWarning:
    text = (
        f"So many cells of {listing(columns)} are missing that the chains mixed only with a linear "
        "normal model for them. That can mislead where the rows that lack such a column differ "
        "from those that have it. Compare with an analysis without it, or declare where it does "
        "not apply. A column named in impute_as (--impute-as) keeps its own model, in a far "
        "longer run that may fall short."
    )
    return CodedWarning("mostly-missing", text, columns)


def review(problem: Problem) -> Review:
    misread = stack_warnings(problem) + event_warnings(problem)
    data, fit, found, simplified, collapsed = problem.data, None, [], {}, []
    if problem.tables:
        fit = fit_of_tables(data, problem.tables)
    elif problem.imputes:
        problem.settings.progress("checking the model")
        fit = fit_all_terms(data, problem.prior)
        found = disagreements(data, problem.prior, fit)
        simplified = simplified_columns(data, problem.prior)
        collapsed = [
            one for one in simplified if one in settled_prior(data, problem.prior).collapsed
        ]
    imputed = fit is not None and not data.complete_rows.all()
    by_response = bool(imputed or found) and depends_on_response(data)
    # A doubtful imputation model adds misfits of its own, and the response selects complete rows.
    tables = (
        fit.tables if fit and imputed and (by_response or not problem.choice.doubtful) else [data.x]
    )
    unsuited = any(one.code in UNSUITED for one in problem.messages.warnings)
    clustered = [] if data.n_clusters else cluster_warnings(problem, tables[0])
    at_risk = {name for one in clustered for name in one.columns}
    own = clustered + ([] if unsuited else misfit_warnings(problem, tables, at_risk))
    notes = data.family.notes(data.sample(fit.tables[0] if fit else data.x))
    if others := {name: model for name, model in simplified.items() if name not in collapsed}:
        notes.append(_of_simplified(others))
    if found:
        said = _of_disagreement(
            problem, found, by_response=by_response, misfit=unsuited or bool(own)
        )
        if own:  # they have one cause
            own[0] = own[0].replaced(text=f"{own[0]} {said}")
        elif by_response and not (unsuited or problem.choice.doubtful):
            notes.append(str(said))
        else:
            own = [said]
    own += [_of_collapsed(collapsed)] if collapsed else []
    return Review(misread + own, fit, found, notes, simplified)
