"""Make each warning's remedy one that the call it came from can take as it stands.

A check says only what should change. The call's other options, and the names of the table's own
columns, are known here.
"""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from muq.analysis.options import DEFAULTS, TAKES, Options
from muq.analysis.problem import Problem
from muq.design.derived import by_name
from muq.design.expressions import written
from muq.design.terms import sources_of
from muq.exceptions import CodedWarning
from muq.inference.methods import DEFAULT, METHODS
from muq.inference.model.priors import AUTO, FLEXIBLE, NORMAL
from muq.reading.declarations import as_list, several

Remedy = dict[str, Any]
# The codes of the warnings that say that the probabilities are not as exact as they should be.
UNCONVERGED = (
    *("not-converged", "imputations-not-mixing", "models-not-mixing", "interrupted"),
    *("few-effective-draws", "few-tables", "rough-probabilities"),
    "depends-on-imputation-model",
)
_DECLARED = {"derived", "not_applicable"}
_OF_ERRORS = "errors", "variance"


def _joined(one: Any, other: Any) -> Any:
    if isinstance(one, dict) and isinstance(other, dict):
        return one | {key: _joined(one.get(key, value), value) for key, value in other.items()}
    if isinstance(one, list) and isinstance(other, list):
        return one + [item for item in other if item not in one]
    return max(one, other) if type(one) is type(other) is int else one


def merged(warnings: Iterable[CodedWarning]) -> Remedy:
    """Lists are joined, and of two limits the larger holds."""
    remedy: Remedy = {}
    for warning in warnings:
        remedy = _joined(remedy, warning.remedy or {})
    return remedy


def as_formula(problem: Problem) -> Remedy:
    """The call's own, in place of a response and covariates. A comparison has none."""
    options = problem.options
    if options.formula is not None or options.function == "compare":
        return {"formula": options.formula or "~"}

    def spelt(text: str) -> str:
        return written(text) if text in problem.columns else text

    listed = ["."] if options.covariates is None else as_list(options.covariates)
    left = spelt(as_list(str(options.response), problem.columns)[0])
    return {
        "formula": f"{left} ~ {' + '.join(map(spelt, listed))}",
        "response": None,
        "covariates": None,
    }


def fitted(remedy: Remedy | None, options: Options) -> Remedy | None:
    """With what the call had in the same lists, and without what would stand in the way."""
    if not remedy or not remedy.keys() <= TAKES[options.function]:
        return None
    remedy, own_tables = dict(remedy), options.saw_response is not None
    if (own_tables and "method" in remedy) or (options.weights and "family" in remedy):
        return None
    for key in remedy.keys() & {"exclude", "categorical", "always"}:
        remedy[key] = _joined(as_list(getattr(options, key)), remedy[key])
    excluded = remedy.get("exclude", as_list(options.exclude))
    if set(excluded) & set(remedy.get("always", ())):  # leaving it out would override that role
        remedy["exclude"] = [name for name in excluded if name not in remedy["always"]]
    for key in remedy.keys() & _DECLARED:
        remedy[key] = by_name(getattr(options, key)) | remedy[key]
    if "na" in remedy and (before := several(options.na)):
        remedy["na"] = [*([options.na] if hasattr(options.na, "items") else before), remedy["na"]]
    if "family" in remedy:
        remedy |= {key: DEFAULTS[key] for key in _OF_ERRORS if key in options.given}
    smooth = re.search(r"\bs\(", remedy.get("formula", ""))
    sampled = smooth or remedy.keys() & {"family", "cluster", *_OF_ERRORS}
    if sampled and options.saw_response is False and remedy.keys() != {"family"}:
        return None
    if sampled or remedy.get("imputation") == FLEXIBLE:
        if "imputation" not in METHODS[options.method].selection.options and not own_tables:
            remedy["method"] = DEFAULT
        remedy |= {
            key: DEFAULTS[key] for key in ("covariate_prior", "search") if key in options.given
        }
        if options.imputation == NORMAL:
            remedy.setdefault("imputation", AUTO)
    if "method" in remedy:
        used = options.ability(remedy["method"]).options
        remedy |= {key: DEFAULTS[key] for key in options.given if key not in used}
    return remedy


def _can_leave_out(problem: Problem, names: set[str]) -> bool:
    """Not if the models, the response or another option need them."""
    options, design = problem.options, problem.design
    needed = {*design.response.columns, design.response.label, *(options.impute_as or ())}
    needed |= {name for one in problem.derived.values() for name in one.columns}
    needed |= set(sources_of(design.candidates[t] for t, _ in problem.prior.chances))
    needed |= set(design.model_sources if options.function == "compare" else ())
    left = [term for term in design.candidates if not names & set(sources_of([term]))]
    return not names & needed and (bool(left) or options.compares_errors)


def for_the_call(
    warnings: Sequence[CodedWarning], problem: Problem, needed: Iterable[str] = ()
) -> list[CodedWarning]:
    """`needed` names the columns that the call cannot do without, beyond those of its options."""
    data, response, found, gone = problem.data, problem.design.response, [], set[str]()
    sources = {name: sources_of([t]) for name, t in zip(data.names, problem.owners, strict=False)}
    sources[response.label] = list(response.value.columns)
    # A column that a declaration can mend need not go.
    remedies = [one.remedy or {} for one in warnings]
    declared = {name for one in remedies for key in _DECLARED for name in one.get(key, ())}
    for warning in warnings:
        remedy = warning.remedy
        if remedy and remedy.keys() == {"exclude"}:
            remedy = {"exclude": [name for name in remedy["exclude"] if name not in declared]}
            names = set(remedy["exclude"])
            if warning.code in UNCONVERGED and any("family" in one for one in remedies):
                names = set()  # under the wrong family the imputations can have several modes
            if names and names.isdisjoint(needed) and _can_leave_out(problem, gone | names):
                gone |= names
            else:
                remedy = None
        columns = [
            source
            for name in warning.columns
            for source in ([name] if name in problem.columns else sources.get(name, [name]))
        ]
        found.append(warning.replaced(columns=columns, remedy=fitted(remedy, problem.options)))
    return found
